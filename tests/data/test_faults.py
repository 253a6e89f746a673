"""What is missing or ambiguous is refused by file, row and cause, and an option settles it."""

import numpy as np
import pytest

from hybridc.diagnostics import HybridError
from hybridc.quantities import Unit
from hybridlang.data import reading
from hybridlang.data.series import Samples, check_covers, from_file, split_input_option

DAYS = "date,load\n2024-01-13,1\n2024-01-14,2\n2024-01-15,3\n"
GAP = "t,load\n0,2\n1,4\n2,{}\n4,10\n5,12\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t;load\n0;1.234\n1;2.500", "row 2: '1.234' could mean 1.234 or 1234"),
        ('t,load\n0,5\n1,"1,234"', "row 3: '1,234' could mean"),
        ("t,load\n0,1,5\n1,2,5", "row 2: the row has 3 cells"),
        ("t,load\n0,1\n1,about 2", "row 3: 'about 2' is not a number"),
        ("t,load\n0,1 kW\n1,2 MW", "row 3: .* not written in the same unit"),
        ("t,load [kW]\n0,1 W\n1,2 W", "header says 'kW', but the cells say 'W'"),
        ("t,load,unit\n0,1,kW\n1,2,MW", "several units: MW, kW"),
        ("t,load [kWh]\n0,1", "'kWh', cannot be converted to 'kW'"),
        ("t,load [kilowhat]\n0,1", "'kilowhat' is not a known unit"),
        ("t,load [mw]\n0,1", "milli or mega"),
        ("t,load [W],load [kW]\n0,1,2", "fits several columns"),
        ("t,lod\n0,1", "did you mean 'lod'"),
        ("load,x\n0,1", "is the column of times"),
        ("t,load\n0,1\n2,1\n1,1\n3,1", "row 4: the time is out of order after row 3"),
        ("t,load\n0,1\n1,1\n1,2", "row 4: the time repeats"),
        ("t,load\n0,1\n,1\n2,2", "row 3: the time is missing"),
        ("t,load\n0,1\n#REF!,5\n2,2", "row 3: '#REF!' is not a time"),
        ('t,load,note\n0,1,"a\n1,5,b\n2,9,c"\n3,1,d', "row 2: a quotation mark is not closed"),
        ("t,path,load\n0,0,1\n1,0,1\n0,1,1\n1,1,1", "several paths"),
        ("date,load\n01/02/2024,1\n02/02/2024,2", "row 3: '02/02/2024' is an ambiguous date"),
        ("time,load\n45352,1\n45352.25,2", "row 2: .* could be a date or a number of seconds"),
        (DAYS.replace("01-14", "02-30"), "row 3: '2024-02-30' is not a date in the calendar"),
        *((DAYS.replace("2024-01-13", bad), "row 2: .* is not a date") for bad in ("2024-01-1e", "NaT", "#####")),
        ("date,load\n2024-01-15,1\n2024-01-14,2\n2024-01-1e,3", "row 4: .* is not a date"),
        (DAYS + "2024-01-16,4\n2024-01-19,5", "row 6: rows are missing before it"),
        ("t;load\n0;1,234\n1;980", "row 2: '1,234' could mean"),
        ("step (15 min),load\n0,1\n1,2", "leaves the unit in doubt"),
        ("time,load\n1601010000,1\n1601010100,2", "row 2: .* Unix time or a date"),
        ("date;time;load\n1.1.2024;0.00;1\n1.1.2024;0.15;2", "row 3: .* several ways"),
        ("", "no table"),
        ("t,load\n", "no table"),
        ('{"t": [0, 1], "load": [1, 2]}', "JSON"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
    ],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(HybridError, match=f"(?s)data.csv.*{message}"):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("t;load\n0;1.234", decimal=",")[1] == [1234]
    assert read("t;load\n0;1.234", decimal=".")[1] == [1.234]
    days = "date,load\n01/02/2024,1\n02/02/2024,2"
    assert read(days, dates="dmy")[0] == [0, 86_400]
    assert read(days, dates="mdy")[0] == [0, 31 * 86_400]
    assert read("time,load\n45352,1\n45352.25,2", dates="serial")[0] == [0, 21_600]
    assert read("t,load (A)\n0,1500", units="W")[1] == [1.5]


def test_the_rest_of_the_file_shows_the_decimal_mark(read):
    assert read("t;load;other\n0;1.234;0,5")[1] == [1234]
    assert read("t;load;other\n0;1.234;0.5")[1] == [1.234]


@pytest.mark.parametrize("option", ["fill", "decimal", "dates", "encoding", "sheet", "units", "timezone", "colour"])
def test_a_wrong_option_is_refused(read, option):
    with pytest.raises(HybridError, match=r"Mars/Base|colour"):
        read(DAYS, **{option: "Mars/Base"})


@pytest.mark.parametrize("cell", ["", " ", "-", "NaN", "n/a", "#N/A", "#DIV/0!", "inf", "-9999", "null"])
def test_a_gap_is_never_zero(read, cell):
    with pytest.raises(HybridError, match="row 4: the value is missing"):
        read(GAP.format(cell))
    for fill, value in {"linear": 6, "hold": 4, "0.5": 0.5}.items():
        assert read(GAP.format(cell), fill=fill)[1] == [2, 4, value, 10, 12]


def test_only_a_gap_that_the_run_meets_is_an_error(read):
    assert read(GAP.format(""), until=2) == ([0, 1, 2], [2, 4, 4])
    assert read(GAP.format(""), until=1, held=False) == ([0, 1], [2, 4])
    for held, until in ((True, 2.1), (False, 1.1)):
        with pytest.raises(HybridError, match="row 4"):
            read(GAP.format(""), until=until, held=held)


def test_filling_does_not_extrapolate(read):
    with pytest.raises(HybridError, match="no value to go by"):
        read("t,load\n0,\n1,4\n2,5", fill="linear")


def test_missing_rows_are_filled_like_missing_values(read):
    times, values = read(DAYS + "2024-01-16,4\n2024-01-19,7", fill="0")
    assert (np.divide(times, 86_400).tolist(), values) == ([0, 1, 2, 3, 4, 5, 6], [1, 2, 3, 4, 0, 0, 7])


def test_a_code_for_a_gap_is_a_value_among_its_like(read):
    assert read("t,load\n0,-950\n1,-999")[1] == [-950, -999]


def test_units_are_converted_only_in_a_model_that_has_them(read):
    content = "time [min],T (°F),share [%]\n0,32,5\n2,212,50"
    assert read(content, "T", "degC") == ([0, 120], [0, 100])
    assert read(content, "share", "") == ([0, 120], [0.05, 0.5])
    assert read(content, "T", None) == ([0, 2], [32, 212])
    assert read("t;Preis [ct/kWh]\n0;8,5", "preis", "EUR/MWh")[1] == [85]


def test_a_changed_file_is_read_afresh(read):
    assert [read(f"t,load\n0,{value}")[1] for value in (1, 2)] == [[1], [2]]


def test_a_file_that_is_absent_or_too_large(read, tmp_path, monkeypatch):
    with pytest.raises(HybridError, match=r"cannot read the table .*absent\.csv"):
        from_file(tmp_path / "absent.csv", "x", Unit(), has_units=False, held=False)
    monkeypatch.setattr(reading, "LARGEST_FILE", 10)
    with pytest.raises(HybridError, match="past the limit"):
        read(DAYS)


@pytest.mark.parametrize(("held", "end"), [(False, 3), (True, 5)])
def test_a_run_must_lie_within_the_table(held, end):
    samples = Samples(np.array([0.0, 1, 3]), np.zeros(3), "a.csv")
    check_covers(samples, held, end)
    with pytest.raises(HybridError, match=f"ends at t = {end},"):
        check_covers(samples, held, end + 1e-6)
    with pytest.raises(HybridError, match="starts at t = 1,"):
        check_covers(Samples(samples.times + 1, samples.values, "a.csv"), held, 2)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("u=a.csv:P", ("u", "a.csv", "P")),
        ("u=a.csv", ("u", "a.csv", "u")),
        (r"u=C:\data\a.csv:P [W]", ("u", r"C:\data\a.csv", "P [W]")),
        ("u=12:30/a.csv:Meter: P=1", ("u", "12:30/a.csv", "Meter: P=1")),
    ],
)
def test_the_input_option(text, parts):
    assert split_input_option(text) == parts


@pytest.mark.parametrize(
    "content", ["t,load,unit\n0,1,MW\n1,2,MW", "Unit: MW\nt,load\n0,1\n1,2", "Einheit;MW\n\nt;load\n0;1\n1;2"]
)
def test_a_unit_apart_from_the_names_is_heeded(read, content):
    assert read(content)[1][:2] == [1000, 2000]
