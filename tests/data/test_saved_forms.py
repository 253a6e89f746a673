"""One small table, saved in the forms that people, Windows and spreadsheets produce."""

import datetime
import io
import subprocess
import sys
import unicodedata

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hybridc.diagnostics import HybridError

MOMENTS = [datetime.datetime(2024, 3, 1, 22) + datetime.timedelta(hours=hour) for hour in range(4)]
VALUES = [1234.5, -0.25, 15000, 7]
EXPECTED = ([0, 3600, 7200, 10800], VALUES)


def table(header="time,load [kW]", row="{t},{v}", stamp="%Y-%m-%d %H:%M", number=str):
    rows = (
        row.format(t=moment.strftime(stamp), v=number(value), i=index)
        for index, (moment, value) in enumerate(zip(MOMENTS, VALUES, strict=True))
    )
    return "\n".join([header, *rows]) + "\n"


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


CLEAN = table()
LAYOUTS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN.strip(),
    "end-of-file mark": CLEAN + "\x1a",
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ", " ; ", "    ", " ")},
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "all quoted": table('"time","load [kW]"', '"{t}","{v}"'),
    "each line one cell": table('"time,load [kW]"', '"{t},{v}"'),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "offset": ",,\n" + table(",time,load [kW]", ",{t},{v}"),
    "empty rows": CLEAN.replace("\n", "\n\n,\n  \n"),
    "title": "Site 7, north feeder\nExported: 2024-05-01\n\n" + CLEAN,
    "title that looks like data": "2024,7\nLatitude,48.5\n" + CLEAN,
    "legend": CLEAN + "\nload: mean power, in kW\n(c) 2024 Grid Ltd\n",
    "total": CLEAN + "Total,16241.25\n",
    "comments": "# meter 7\n" + CLEAN.replace("\n2024-03-02 00", "\n# serviced, 5 min\n2024-03-02 00"),
    "first row commented out": table("time,load [kW]\n# 2024-03-01 21:00,5"),
    "commented header": "# " + CLEAN,
    "repeated header": CLEAN.replace("\n2024-03-02 00", "\ntime,load [kW]\n2024-03-02 00"),
    "newest first": "\n".join([CLEAN.split("\n")[0], *CLEAN.split("\n")[:0:-1]]),
    "index column": table(",time,load [kW]", "{i},{t},{v}"),
    "index column and hours": table(",hour,load [kW]", "{i},{i},{v}"),
    "time last": table("load [kW],time", "{v},{t}"),
    "temperature first": table("T,time,load", "5,{t},{v}"),
    "label first": table("site,time,load", "north,{t},{v}"),
    "start and end": table("end,start,load", "2030-01-01,{t},{v}"),
    "note over two lines": table("time,note,load", '{t},"fine,\nreally",{v}'),
    "markdown": table("| time | load [kW] |\n|---|---|", "| {t} | {v} |"),
    "row of units": table("time,load\n,W", number=lambda value: 1000 * value),
    "row of dashes": table("time,load [W]\n-,-", number=lambda value: 1000 * value),
    "group above names": table(",Feeder\ntime,load"),
    "hours": table("t [h],load", "{i},{v}"),
    "hours by name": table("Hour,load", "{i},{v}"),
    "hours in cells": table("time,load", "{i} h,{v}"),
    "durations": table("time,load", "{i}:00:00,{v}"),
    "pandas durations": table("time,load", "0 days 0{i}:00:00,{v}"),
    "two columns": table("Date,Time,load", stamp="%d/%m/%Y,%H:%M"),
    "five columns": table("Year,Month,Day,Hour,Minute,load", stamp="%Y,%m,%d,%H,%M"),
    "time as a numeral": table("Date,Time,load", stamp="%d/%m/%Y,%H%M"),
    "hours as ranges": table("Date,Hours,load", stamp="%d-%m-%Y,%H - 00"),
    "labelled units": table("time,load\nUnit,W", number=lambda value: 1000 * value),
    "units above names": table(",W\ntime,load", number=lambda value: 1000 * value),
    "another table below": CLEAN + "\ntime,price\n2024-03-02 02:00,50\n",
    "another table beside": table("time,price,,time,load", "2020-01-1{i},5,,{t},{v}"),
    "24:00": CLEAN.replace("03-02 00:00", "03-01 24:00"),
    "intervals": table(stamp="%d.%m.%Y %H:00 - %d.%m.%Y %H:59"),
    "merged dates": "date,time,load\n2024-03-01,22:00,1234.5\n,23:00,-0.25\n2024-03-02,00:00,15000\n,01:00,7",
    "decimal commas": table("time;load", "{t};{v}", number=german),
    "quoted decimal commas": table(row='{t},"{v}"', number=german),
    "thousands commas": table(row='{t},"{v}"', number="{:,}".format),
    **{
        f"thousands {mark!r}": table(number=lambda value, mark=mark: f"{value:,}".replace(",", mark))
        for mark in " '’\xa0\u202f"
    },
    "exponents": table(number="{:.6E}".format),
    "plus signs": table(number="{:+}".format),
    "true minus": CLEAN.replace("-0.25", "−0.25"),
    "minus last": CLEAN.replace("-0.25", "0.25-"),
    "accountant's minus": CLEAN.replace("-0.25", "(0.25)"),
    "full-width digits": CLEAN.replace("1234.5", "１２３４．５"),
    "kept as text": table(row='{t},="{v}"'),
    "units in cells": table("time,load", number=lambda value: f"{1000 * value} W"),
}


@pytest.mark.parametrize("form", LAYOUTS)
def test_a_layout_reads_as_the_clean_file(read, form):
    assert read(LAYOUTS[form]) == EXPECTED


@pytest.mark.parametrize(
    "stamp",
    [
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.000+01:00", "%Y/%m/%d %H:%M", "%Y%m%d:%H%M", "%Y%m%d%H"),
        *("%Y%m%dT%H%M%S", "%d.%m.%Y %H:%M", "%d.%m.%y %H:%M", "%d.%m.%Y %H.%M", "%d/%m/%Y %H:%M", "%d/%m/%Y %Hh%M"),
        *("%m/%d/%Y %I:%M %p", "%m/%d/%y %H:%M", "%d-%b-%Y %H:%M:%S", "%a %d %B %Y %H:%M", '"%b %d, %Y %I:%M %p"'),
        *("%Y年%m月%d日 %H:%M", "%Y-%m-%d %H:%M UTC", " %m/%d  %H:%M:%S", "%d. März %Y %H:%M Uhr"),
    ],
)
def test_a_way_to_write_dates(read, stamp):
    assert read(table(stamp=stamp)) == EXPECTED


@pytest.mark.parametrize(
    "header",
    ["LOAD [KW]", "Load (kW)", " load  [ kW ] ", "load_kW", "load_kw", "Load in kW", "load / kW", "Load [K W]", "load"],
)
def test_a_way_to_write_the_header(read, header):
    assert read(table(f"Time,{header}")) == EXPECTED


@pytest.mark.parametrize(
    "name",
    ["load-MW", "loadMW", "load_MW_avg", "MW load", "load..MW.", "P (avg, MW)", "P Megawatts", "load（MW）"],
)
def test_a_unit_within_a_name_is_not_overlooked(read, name):
    assert read(f't,"{name}"\n0,2', name)[1] == [2000]


@pytest.mark.parametrize(
    ("name", "seconds"),
    [("Hours since start", 3600), ("hour_of_day", 3600), ("TimeMinutes", 60), ("time of day", 1), ("Time (local)", 1)],
)
def test_a_unit_within_the_name_of_time(read, name, seconds):
    assert read(f"{name},load\n0,1\n1,2")[0] == [0, seconds]


@pytest.mark.parametrize("name", ["load_w", "load (x1000 kW)", "kW_or_MW_load", "load_kWh_total"])
def test_a_doubtful_unit_must_be_given(read, name):
    with pytest.raises(HybridError, match="units ="):
        read(f"t,{name}\n0,2", name)
    assert read(f"t,{name}\n0,2", name, units="MW")[1] == [2000]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((each, "Wärme") for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *((each, "Wärme") for each in ("cp1252", "cp850", "mac_roman")),
        ("cp1250", "obciążenie"),
        ("cp1251", "нагрузка"),
        ("cp932", "負荷"),
        ("gbk", "负荷"),
    ],
)
def test_an_encoding(read, encoding, name):
    assert read(table(f"time,{name} [kW]").encode(encoding), name) == EXPECTED


def test_utf8_with_a_stray_byte_or_loose_accents(read):
    text = table("time,Wärme [kW],Température")
    assert read(text.encode() + b"Stra\xdfe", "Wärme") == EXPECTED
    assert read(unicodedata.normalize("NFD", text), "Wärme") == EXPECTED


def test_a_rare_encoding_is_named(read):
    content = table("time,φορτίο").encode("cp1253")
    with pytest.raises(HybridError, match="encoding ="):
        read(content, "φορτίο")
    assert read(content, "φορτίο", encoding="cp1253") == EXPECTED


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_workbook_is_searched_for_the_column(read):
    rows = [["Meter 7"], [], ["time", "load [kW]"], *zip(MOMENTS, VALUES, strict=True)]
    assert read(workbook(Notes=[["See the next sheet"]], Data=rows)) == EXPECTED
    twice = workbook(North=[["t", "load"], [0, 1.125], [1, 2.125]], South=rows)
    with pytest.raises(HybridError, match="'North', 'South' each have"):
        read(twice)
    assert read(twice, sheet="south") == EXPECTED
    assert read(twice, sheet="North") == ([0, 1], [1.125, 2.125])


def test_a_workbook_with_24_00_or_drifting_dates(read):
    first, second = datetime.date(2024, 3, 1), datetime.date(2024, 3, 2)
    clocks = [datetime.time(22), datetime.time(23), datetime.datetime(1900, 1, 1), datetime.time(1)]
    rows = zip([first, first, first, second], clocks, VALUES, strict=True)
    assert read(workbook(Data=[["date", "time", "load"], *rows])) == EXPECTED
    drifting = [moment - datetime.timedelta(milliseconds=5 * row) for row, moment in enumerate(MOMENTS)]
    assert read(workbook(Data=[["time", "load"], *zip(drifting, VALUES, strict=True)])) == EXPECTED


@settings(max_examples=400, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(sorted(LAYOUTS.values())),
    st.integers(0, 150),
    st.integers(0, 12),
    st.text('0129,;.:-"#[]()e \n\t/%ä', max_size=4),
)
def test_a_damaged_file_gives_a_series_or_a_message(read, text, at, lost, added):
    try:
        times, values = read(text[:at] + added + text[at + lost :])
    except HybridError as error:
        assert "data.csv" in str(error)
    else:
        assert times == sorted(set(times)) and len(values) == len(times)


def test_a_clean_file_needs_no_heavy_library(tmp_path):
    (tmp_path / "data.csv").write_text(CLEAN)
    script = """
import sys
from hybridc.quantities import Unit
from hybridlang.data.series import from_file
from hybridlang.results import Column, Run
kW = Unit("kW", 1e3, 0, (("kg", 1), ("m", 2), ("s", -3)))
samples = from_file(sys.argv[1], "load", kW, has_units=True, held=True)
Run(samples.times, samples.values[None, :, None], [Column("load")]).save(sys.argv[1])
print(samples.values[0], *{"pandas", "pint", "xarray", "matplotlib", "openpyxl"} & sys.modules.keys())
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "data.csv"], capture_output=True, text=True)
    assert done.stdout.split() == ["1234500.0"], done.stderr
