"""Clock changes, dates as numbers, and the formats of weather files."""

import datetime

import pytest

from hybridc.diagnostics import HybridError

BERLIN = {"timezone": "Europe/Berlin"}


def rows(day, clocks, header="time,load"):
    return "\n".join([header, *(f"{day} {clock},{value}" for value, clock in enumerate(clocks))])


def steady(count, step=3600):
    return [step * row for row in range(count)], list(range(count))


def test_the_hour_that_repeats(read):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    assert read(rows("29.10.2023", clocks), **BERLIN) == steady(6, 1800)
    assert read(rows("29.10.2023", clocks[::-1]), **BERLIN) == (steady(6, 1800)[0], [5, 4, 3, 2, 1, 0])
    with pytest.raises(HybridError, match=r"(?s)row 5.*timezone"):
        read(rows("29.10.2023", clocks))


def test_the_hour_that_is_skipped(read):
    content = rows("2024-03-31", ["00:00", "01:00", "03:00", "04:00", "05:00"])
    assert read(content, **BERLIN) == steady(5)
    with pytest.raises(HybridError, match=r"row 4: rows are missing.*timezone"):
        read(content)
    assert read(content.replace(",1\n", ",1\n2024-03-31 02:00,\n"), **BERLIN) == steady(5)
    with pytest.raises(HybridError, match="row 4: '2024-03-31 02:00' does not exist in Europe/Berlin"):
        read(content.replace(",1\n", ",1\n2024-03-31 02:00,9\n"), **BERLIN)


def test_offsets_in_the_file_need_no_zone(read):
    assert read(rows("2023-10-29", ["01:00+02:00", "02:00+02:00", "02:00+01:00"])) == steady(3)
    assert read(rows("2023-11-05", ["01:00 EDT", "01:00 EST", "02:00 EST"])) == steady(3)
    assert read(rows("2024-03-31", ["01:00", "02:00", "03:00"], "time (UTC),load"), **BERLIN) == steady(3)


def test_one_day_of_a_clock_change_is_ambiguous_if_day_and_month_are(read):
    content = rows("03/10/2024", ["00:00", "01:00", "03:00"])
    with pytest.raises(HybridError, match="ambiguous"):
        read(content, timezone="America/New_York")
    assert read(content, timezone="America/New_York", dates="mdy") == steady(3)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", [1_700_000_000, 1_700_003_600, 1_700_007_200]),
        ("time", [1_700_000_000_000, 1_700_003_600_000, 1_700_007_200_000]),
        ("time", [45352, 45352.0416666667, 45352.0833333333]),
        ("date", [45352, 45352.04, 45352.08]),
    ],
)
def test_dates_as_numbers(read, header, times):
    assert read(f"{header},load\n" + "".join(f"{time},{row}\n" for row, time in enumerate(times))) == steady(3)


def test_midnight_under_the_old_date(read):
    assert read(rows("13.01.2024", ["22:00", "23:00", "00:00"]) + "\n14.01.2024 01:00,3") == steady(4)
    assert read(rows("13.01.2024", ["02:00", "01:00", "00:00"])) == (steady(3)[0], [2, 1, 0])


def test_months_differ_in_length(read):
    times, _ = read("month,load\n2024-01,1\n2024-02,1\n2024-03,1\n2024-04,1")
    assert times == [86_400 * day for day in (0, 31, 60, 91)]


def typical_year():
    """Each hour's number and start, with every month from another year, and February from a leap year."""
    for hour in range(8760):
        moment = datetime.datetime(2001, 1, 1) + datetime.timedelta(hours=hour)
        yield hour, moment.replace(year=2004 if moment.month == 2 else 1990 + moment.month * 7 % 12)


def test_tmy3(read):
    head = '700000,"SOME FIELD",XX,-5.0,36.1,-79.9,273\n'
    head += "Date (MM/DD/YYYY),Time (HH:MM),ETRN (W/m^2),GHI (W/m^2),GHI source,Dry-bulb (C)\n"
    content = head + "".join(f"{t:%m/%d/%Y},{t.hour + 1:02}:00,0,{hour},1,10.0\n" for hour, t in typical_year())
    assert read(content, "GHI", "W/m^2") == steady(8760)
    assert set(read(content, "dry-bulb", "K")[1]) == {283.15}


def test_epw(read):
    head = "LOCATION,Here,-,-,-,0,45,8,1,250\nDESIGN CONDITIONS,0\nDATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31\n"
    content = head + "".join(
        f"{t.year},{t.month},{t.day},{t.hour + 1},60,?9?9,2.5,1,90,99000,9999,9999,280,{hour},9999{',0' * 20}\n"
        for hour, t in typical_year()
    )
    assert read(content, "ghi", "W/m^2") == steady(8760)
    assert set(read(content, "temp_air", "degC")[1]) == {2.5}
    with pytest.raises(HybridError, match="row 4: the value is missing: 9999 is a code"):
        read(content, "DNI", "W/m^2")


def test_pvgis_typical_year(read):
    head = "Latitude (decimal degrees): 45.000\nmonth,year\n" + "".join(f"{month},2007\n" for month in range(1, 13))
    body = "".join(f"{t:%Y%m%d:%H%M},3.5,{hour},1.0\n" for hour, t in typical_year())
    content = f"{head}time(UTC),T2m,G(h),WS10m\n{body}\nT2m: air temperature (degree Celsius)\n"
    assert read(content, "G(h)", "W/m^2") == read(content, "GHI", "W/m^2") == steady(8760)


def test_pvgis_hourly(read):
    content = "Slope: 30 deg.\ntime,P,G(i),H_sun,T2m,WS10m\n20160101:0010,500,7,0,3,1\n20160101:0110,1500,8,0,3,1\n"
    assert read(content + "\nP: PV system power (W)\n", "P") == ([0, 3600], [0.5, 1.5])
    assert read("time,G(i),T2m\n20160101:0010,7,3", "T2m", "K")[1] == [276.15]
