"""Tables that are easy to misread: each gives the value that its author means, or a message."""

import numpy as np
import pytest

import pyctl
from pyctl import InputError
from pyctl.io.tables import tables
from tests.io.tables.test_records import load, with_series
from tests.support import write_study

CFS = 0.3048**3
# A US gallon is 231 cubic inches.
GALLON = 231 * 0.0254**3
NAN = np.nan


def log(tmp_path, text, **options):
    """A slash between spaces ends a line."""
    (tmp_path / "log.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
    return pyctl.load_log(tmp_path / "log.csv", **options)


def flows(tmp_path, text, keys=""):
    return load(tmp_path, text.replace(" / ", "\n"), tables=keys, duration="duration = 600")


def series(tmp_path, text, keys=""):
    (tmp_path / "farm.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
    return with_series(tmp_path, "farm.csv", keys).flows.offtakes[1]


@pytest.mark.parametrize(
    ("header", "first", "second", "start", "step"),
    [
        ("Year,Month,Day", "2024,3,1", "2024,3,2", "2024-03-01 00:00:00", 86400),
        ("Year,Month,Day,Hour,Minute", "2024,3,1,6,5", "2024,3,1,7,0", "2024-03-01 06:05:00", 3300),
        ("Date,Hour", "2024-03-01,6", "2024-03-01,24", "2024-03-01 06:00:00", 64800),
        ("Datum,Zeit", "13.03.2024,06:00", "13.03.2024,06:30", "2024-03-13 06:00:00", 1800),
        ("Time,Datum", "06:00,13.03.2024", "06:00,14.03.2024", "2024-03-13 06:00:00", 86400),
        ("Date,Time,Half", "3/13/24,1:00,AM", "3/13/24,1:00,PM", "2024-03-13 01:00:00", 43200),
        ("Date,Time", "3/13/24 0:00,6 am", "3/13/24 0:00,7 am", "2024-03-13 06:00:00", 3600),
        ("Time", "06:00 13/03/2024", "1:00 pm 13/03/2024", "2024-03-13 06:00:00", 25200),
        ("Date", "1st March 2024", "2nd March 2024", "2024-03-01 00:00:00", 86400),
        ("Date (yy/mm/dd)", "24/03/12", "24/03/13", "2024-03-12 00:00:00", 86400),
        ("Date (mm/dd/yyyy)", "01/02/2024", "01/03/2024", "2024-01-02 00:00:00", 86400),
        ("Date", "20240331", "20240401", "2024-03-31 00:00:00", 86400),
        ("Time", "202403312330", "202404010000", "2024-03-31 23:30:00", 1800),
        ("Time", "20240331T2330", "20240401T0000", "2024-03-31 23:30:00", 1800),
        ("Time", "1704067200", "1704067260", "2024-01-01 00:00:00+00:00", 60),
        ("Timestamp", "1704067200000", "1704067260000", "2024-01-01 00:00:00+00:00", 60),
        ("Time (AEST)", "2024-01-01", "2024-01-02", "2024-01-01 00:00:00+10:00", 86400),
        ('"Date Time, GMT-07:00"', "2024-01-01", "2024-01-02", "2024-01-01 00:00:00-07:00", 86400),
        ("Time (0-24)", "2024-01-01", "2024-01-02", "2024-01-01 00:00:00", 86400),
        (
            "time,tz",
            "2024-11-03 1:30,PDT",
            "2024-11-03 1:00,PST",
            "2024-11-03 01:30:00-07:00",
            1800,
        ),
        ("time [mm:ss]", "0:00", "1:30", "None", 90),
        ("time [MM:SS]", "0:00", "1:30", "None", 90),
        ("time [min:s]", "0:00", "1:30", "None", 90),
        ("time [mm:ss]", "59:00", "1:00:30", "None", 90),
        ("time [h]", "0:00", "1:30", "None", 5400),
        ("time [hh:mm:ss]", "0:00", "1:30", "None", 5400),
        ("time [s]", "1704067200", "1704067260", "None", 60),
    ],
)
def test_times(tmp_path, header, first, second, start, step):
    read = log(tmp_path, f"{header},level_1 / {first},1 / {second},2")
    assert (str(read.start), np.diff(read.time).tolist()) == (start, [step])
    assert read.levels[1].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "supply"),
    [
        ("time,supply (gpm) / 0,6000", [100 * GALLON]),
        ("time,supply (gallons per minute) / 0,6000", [100 * GALLON]),
        ("time,supply (MGD) / 0,8.64", [100 * GALLON]),
        ("time,supply m3/min / 0,120", [2]),
        ("time,supply [litres per minute] / 0,120000", [2]),
        ("time,supply (gauge 4) (cfs) / 0,100", [100 * CFS]),
        ("time,supply,Unit / 0,100,cfs / 9,50,ft3/s", [100 * CFS, 50 * CFS]),
        ("Units: L/s / time,supply / 0,100", [0.1]),
        ("Flows in m3/s / time,supply / 0,2", [2]),
        ("Flows in ML/d / time,supply [L/s] / 0,2", [0.002]),
        ("time,supply / h,- / 0,2", [2]),
        ("time,supply / 0,2 / 1,#### / 2,3", [2, 2, 3]),
        ("time,supply / 0,2 / 1,-1.#IND / 2,3", [2, 2, 3]),
        ("time,supply / 0,２.５", [2.5]),
        ("time\tsupply / 0\t1.250 / 1\t2", [1.25, 2]),
        ('time,supply,Note / 0,2,"two / lines" / 1,3,', [2, 3]),
        ("time,supply,Note / 0,2,ok, / 1,3,", [2, 3]),
    ],
)
def test_values(tmp_path, text, supply):
    assert flows(tmp_path, text).flows.supply == pytest.approx(supply)


@pytest.mark.parametrize("count", [4, 5])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_rows_come_whole_from_several_chunks(tmp_path, monkeypatch, count, newline):
    monkeypatch.setattr(tables, "_CHUNK_CELLS", 4)
    cells = ["1,250", " ", "3", "4,5 ", "5 cm"][:count]
    text = newline.join(["time;level_1", *(f"{n};{cell}" for n, cell in enumerate(cells))])
    wanted = [1.25, NAN, 3, 4.5, 0.05][:count]
    assert log(tmp_path, text).levels[1] == pytest.approx(wanted, nan_ok=True)


def test_the_decimal_key_yields_to_a_file_that_leaves_no_doubt(tmp_path):
    study = flows(tmp_path, "time;supply / 0;1,250", 'decimal = ","')
    assert (study.flows.supply[0], study.pools[0].setpoint) == (1.25, 1.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,supply / 24-03-12,1 / 24-03-13,1", r"year first or last.*yy/mm/dd"),
        ("Date,Time,supply / 2024-03-12,630,1 / 2024-03-12,700,1", "'630' is not a time of day"),
        ("time,supply / 2024-03-12T00:00Z,1 / 2024-03-13,1", "row 3, time: only some.*time_zone"),
        ("time,supply / 0024-03-12,1", "not between the years"),
        ("time,supply / 22:00,1 / 23:00,1 / 0:00,1 / 1:00,1", "row 4.*past midnight"),
        ("time,supply / 0,1 / 60,1 / 120,1 / -5,1", "row 5, time: -5 is not later than 120"),
        ("time,supply / 0:00,1 / 90,1", "'90' is not h:mm"),
        ("time [min],supply / 0:00,1 / 1:30,1", r"'0:00' may be.*time \[mm:ss\]"),
        ("day,hour,supply / 1,0,1", "day and hour could each be the time"),
        ("date,supply / 1,1 / 2,1", "may be a spreadsheet's date"),
        ("time,supply (x1000) (L/s) / 0,1", "'x1000' scales the values"),
        ("time,supply (cfs) / h,L/s / 0,1", "several units: cfs, L/s"),
        ("time,supply,Unit / 0,1,cfs / 1,1,L/s", "several units: L/s, cfs"),
        ("Flows in ML/d / time,supply / 0,1", "a line above it speaks of 'ML/d'"),
        ("Time in hours / time,supply / 0,1 / 1,1", "time: .*speaks of 'hours'"),
        ("time\tsupply / 0\t950 / 1\t1.250", "'1.250' may have decimals or thousands"),
        ("time,supply,gate_2 / 0,950, / 1,1,250,", "row 3: 4 cells.*quote a number"),
        ('time,supply,Note / 0,1,"6 inch / 1,2,x / 2,3,x', 'row 2: a cell opens with a "'),
        ("time,Site,supply / 0,A,1 / 1,B,2", "the rows are of 'A', 'B'"),
        ("time,supply,QC / 0,1,Good / 1,1,X", "meaning of 'X'.*tables.bad_quality"),
        ("time,supply,QC / 0,1,0 / 1,1,1", "meaning of '0'"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        flows(tmp_path, text)


def test_a_skipped_hour_is_refused_but_a_date_whose_midnight_is_skipped_is_not(tmp_path):
    text = "time,level_1 / 2024-10-06 01:30,1 / 2024-10-06 02:30,1"
    with pytest.raises(InputError, match="skip 2024-10-06 02:30"):
        log(tmp_path, text, time_zone="Australia/Sydney")
    text = "date,level_1 / 2024-09-07,1 / 2024-09-08,1 / 2024-09-09,1"
    assert log(tmp_path, text, time_zone="America/Santiago").time.tolist() == [0, 86400, 47 * 3600]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("time,level_1 / 0,1 / #old,2 / 9,1", "left out: 3 ('#old')"),
        ("time,level_1,levl_2 / 0,1,1 / 9,1,1", "'levl_2' is not used"),
        ("time,level_1 / 1704067200,1 / 1704067260,1", "seconds from 1970 in UTC"),
        (
            " / ".join(["time,level_1", *(f"2024-01-{day:02},1" for day in (1, 2, 3, 4, 14))]),
            "none for 10 d after row 5",
        ),
    ],
)
def test_notes(tmp_path, text, note):
    assert note in "".join(log(tmp_path, text).notes)


@pytest.mark.parametrize(
    ("header", "row", "levels"),
    [
        ("level_1,Quality,level_2,Quality", "1,Good,2,Bad", [1, NAN]),
        ("Quality,level_1,Quality,level_2", "Bad,1,Good,2", [NAN, 2]),
        ("level_1,level_2,Data quality", "1,2,Bad", [NAN, NAN]),
        ("level_1,level_2,QC1,QC2", "1,2,Good,Bad", [1, NAN]),
        ("level_1,level_2,level_1 flag", "1,2,Bad", [NAN, 2]),
        ("level_1,level_2,Quality of level 2", "1,2,Bad", [1, NAN]),
        ("level_1,QC,level_2,QC,Battery,QC", "1,ok,2,ok,12,Bad", [1, 2]),
        ("level_1,level_2,Pump status", "1,2,Fault", [1, 2]),
        ("level_1,level_2,Status", "1,2,No error", [1, 2]),
        ("level_1,level_2,Status code", "1,2,BadTimeout", [NAN, NAN]),
        ("level_1,QC,level_2,QC", "1,216,2,151.0", [1, NAN]),
        ("level_1,level_2,OPC quality", "1,2,24", [NAN, NAN]),
        ("level_1,level_2,QC", "1,2,Ｂａｄ", [NAN, NAN]),
        ("level_1,level_2,QC", "1,2,No\u00a0data", [NAN, NAN]),
        ("level_1,level_2,QC", "1,2,CommFailure", [NAN, NAN]),
        ("level_1,QC,level_2,QC", "1,Good.,2,NotAvailable", [1, NAN]),
        ("level_1 (inches),level_2 [in]", "100,50", [2.54, 1.27]),
    ],
)
def test_which_levels_a_row_gives(tmp_path, header, row, levels):
    read = log(tmp_path, f"time,{header} / 0,{row} / 1,{row}").levels
    assert [read[1][0], read[2][0]] == pytest.approx(levels, nan_ok=True)


def test_a_listed_code_is_found_in_any_case(tmp_path):
    read = log(tmp_path, "time,level_1,QC / 0,1,ok / 1,2,OVERRANGE", bad_quality=["OverRange"])
    assert read.levels[1] == pytest.approx([1, NAN], nan_ok=True)


@pytest.mark.parametrize(
    ("text", "keys", "outcome"),
    [
        ("time,Flow in / 0,100", 'unit = "L/s"', 0.1),
        ("time,Flow (Sekundenliter) / 0,100", 'unit = "L/s"', 0.1),
        ("time,Stage [L/s] / 0,100", 'column = "Stage"', 0.1),
        ("time,offtake_1 / 0,0.1", "", 0.1),
        ("time,Site,Flow [L/s] / 0,A,100 / 1,B,100", 'ignore_columns = ["site"]', 0.1),
        ("time,Stage / 0,1", 'unit = "L/s"', "'Stage' seems to be a level"),
        ("time,Value,Unit / 0,1,ft", 'unit = "L/s"', "'ft' is not a known unit here"),
        ("time,Value,Unit / 0,1,cfs", 'unit = "L/s"', "another unit than L/s"),
        ("time,Flow (x1000) / 0,1", 'unit = "L/s"', "scales the values"),
        ("Flows in cfs / time,offtake_1 / 0,1", "", "speaks of 'cfs'"),
    ],
)
def test_a_series_and_its_unit(tmp_path, text, keys, outcome):
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            series(tmp_path, text, keys)
    else:
        assert series(tmp_path, text, keys)[0] == pytest.approx(outcome)


@pytest.mark.parametrize("title", ["All dimensions in feet", "Units: ft", "Main canal (ft)"])
def test_a_title_in_feet_never_leaves_pools_in_metres(tmp_path, title):
    with pytest.raises(InputError, match=r"bed_width: the heading gives no unit.*'f(ee)?t'"):
        pyctl.load_study(write_study(tmp_path, ("pools.csv", "pool,", f"{title}\npool,")))


def test_a_title_in_percent_puts_bare_slopes_in_doubt_but_not_ratios(tmp_path):
    title = ("pools.csv", "pool,", "Slopes in %\npool,")
    with pytest.raises(InputError, match=r"bed_slope: .*speaks of '%'"):
        pyctl.load_study(write_study(tmp_path, title))
    ratios = ("pools.csv", "0.0001", "1:5000"), ("pools.csv", "0,0,", "0,0.01%,")
    pools = pyctl.load_study(write_study(tmp_path, title, *ratios)).pools
    assert [pool.bed_slope for pool in pools] == pytest.approx([2e-4, 1e-4])


def test_a_column_of_units_never_leaves_pools_in_metres(tmp_path):
    edits = [("pools.csv", "setpoint\n", "setpoint,Units\n"), ("pools.csv", "1.5\n", "1.5,ft\n")]
    with pytest.raises(InputError, match=r"bed_width: the heading gives no unit.*'ft'"):
        pyctl.load_study(write_study(tmp_path, *edits))


def test_stray_bytes_leave_the_rest_of_a_file_in_utf_8(tmp_path):
    path = write_study(tmp_path, ("pools.csv", "\n1,", "\nCôte,"), ("pools.csv", "\n2,", "\nX,"))
    table = tmp_path / "pools.csv"
    table.write_bytes(table.read_bytes().replace(b"X", "Pré".encode("cp1252")))
    study = pyctl.load_study(path)
    assert [pool.name for pool in study.pools] == ["Côte", "Pré"]
    assert "Windows-1252" in study.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date_order": "MDY"}, "date_order must be .*'mdy'.*, but is 'MDY'"),
        ({"decimal": "comma"}, "decimal must be '.' or ',', but is 'comma'"),
        ({"duplicates": "latest"}, "duplicates must be 'first' or 'last', but is 'latest'"),
        ({"missing": -1}, "missing must be a list, but is -1"),
    ],
)
def test_an_invalid_option_of_a_log_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        log(tmp_path, "Date,level_1 / 01/02/2024,1.5 / 01/03/2024,1.6", **options)
