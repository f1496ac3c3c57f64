"""Flows as historians and gauge services give them: their times, gaps and quality codes."""

import csv
from datetime import datetime

import numpy as np
import openpyxl
import pytest

import pyctl
from pyctl import InputError
from tests.support import ROOT, write_study

EXPORTS = ROOT.parent / "shared" / "exports"


def load(tmp_path, text, keys="", tables="", duration=""):
    edit = ("study.toml", 'duration = "3 h"', f"{duration}\n{keys}\n[tables]\n{tables}")
    path = write_study(tmp_path, edit)
    (tmp_path / "flows.csv").write_text(text, encoding="utf-8")
    return pyctl.load_study(path)


def rows(times, flows=None, header="time,supply"):
    flows = flows or range(1, len(times) + 1)
    return "\n".join([header, *(f"{time},{flow}" for time, flow in zip(times, flows, strict=True))])


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", ["2024-03-12T23:00", "2024-03-13T00:30", "2024-03-13T12:00"]),
        (
            "Timestamp",
            ["2024/03/12 23:00:00.000", "2024/03/13 00:30:00.000", "2024/03/13 12:00:00.000"],
        ),
        ("Date/Time", ["12/03/2024 23:00", "13/03/2024 0:30", "13/03/2024 12:00"]),
        ("datetime", ["3/12/24 11:00 PM", "3/13/24 12:30 AM", "3/13/24 12:00 PM"]),
        ("Zeit", ["12.03.2024 23:00", "13.03.2024 00:30", "13.03.2024 12:00"]),
        ("date", ["12-Mar-24 23:00", "13-MAR-24 00:30", "13 March 2024 12:00"]),
        (
            "date",
            ['"Mar 12, 2024 11 pm"', '"Wed, Mar 13, 2024 12:30 a.m."', '"Mar 13, 2024 12 pm"'],
        ),
        ("Date,Time", ["2024-03-12,23:00", "2024-03-12,24:00", "2024-03-13,12:00"]),
        ("date", ["45363.95833", "45364.02083", "45364.5"]),
        ("time [excel]", ["45363.9583", "45364.0208", "45364.5"]),
    ],
)
@pytest.mark.parametrize("newest_first", [False, True])
def test_calendar_times(tmp_path, header, times, newest_first):
    turn = -1 if newest_first else 1
    flows = load(tmp_path, rows(times[::turn], [1, 2, 3][::turn], f"{header},supply")).flows
    assert flows.start == datetime(2024, 3, 12, 23)
    assert flows.time.tolist() == [0, 3600 if "24:00" in times[1] else 5400, 46800]
    assert flows.supply.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", ["0:00", "1:30", "26:00:00"]),
        ("Hours", [0, 1.5, 26]),
        ("time", ["0 h", "90 min", "26 h"]),
        ("t_min", [0, 90, 1560]),
    ],
)
def test_elapsed_times(tmp_path, header, times):
    flows = load(tmp_path, rows(times, header=f"{header},supply")).flows
    assert (flows.start, flows.time.tolist()) == (None, [0, 5400, 93600])


def test_a_workbooks_dates(tmp_path):
    path, book = write_study(tmp_path), openpyxl.Workbook()
    for row in (["Date", "Supply"], [datetime(2024, 2, 1), 1], [datetime(2024, 2, 1, 0, 20), 2]):
        book.active.append(row)
    book.save(tmp_path / "flows.csv")
    flows = pyctl.load_study(path).flows
    assert (flows.start, flows.time.tolist()) == (datetime(2024, 2, 1), [0, 1200])


def test_day_and_month_are_never_guessed(tmp_path):
    text = rows(["01/02/2024", "01/03/2024"])
    with pytest.raises(InputError, match=r"'01/02/2024' may have the day.*tables.date_order"):
        load(tmp_path, text)
    assert load(tmp_path, text, tables='date_order = "dmy"').end_time == 29 * 86400
    assert load(tmp_path, text, tables='date_order = "mdy"').end_time == 86400


def test_a_number_that_may_be_a_spreadsheets_date_needs_a_unit(tmp_path):
    with pytest.raises(InputError, match=r"time \[excel\]"):
        load(tmp_path, rows([45363, 45363.25]))


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2024-04-07", [0, 1, 2, 2, 3, 4]),
        ("2024-04-07", [1.5, 2, 2.5, 2, 2.5, 3]),
        ("2024-10-06", [0, 1, 3, 4, 5, 6]),
    ],
    ids=["autumn", "autumn by half hours", "spring"],
)
def test_a_clock_change_needs_the_zone_and_then_leaves_even_steps(tmp_path, day, hours):
    text = rows([f"{day} {int(hour):02}:{int(hour % 1 * 60):02}" for hour in hours])
    with pytest.raises(InputError, match=r"tables\.time_zone"):
        load(tmp_path, text)
    flows = load(tmp_path, text, tables='time_zone = "Australia/Melbourne"').flows
    assert set(np.diff(flows.time)) == {3600 * (hours[1] - hours[0])}
    assert flows.supply.tolist() == [1, 2, 3, 4, 5, 6]


def test_rows_with_one_time(tmp_path):
    merged = load(tmp_path, rows([0, 60, 60, 120], [1, 2, 2, 3]))
    assert merged.flows.supply.tolist() == [1, 2, 3]
    assert "repeat a time" in merged.notes[0]
    assert load(
        tmp_path, rows([0, 60, 60, 120]), tables='duplicates = "last"'
    ).flows.supply.tolist() == [1, 3, 4]


@pytest.mark.parametrize("start", ['"2024-03-01 06:00"', "2024-03-01T06:00:00", '"6 h"'])
@pytest.mark.parametrize(("how", "first"), [("hold", 1), ("linear", 1.5)])
def test_a_start_within_the_record(tmp_path, start, how, first):
    text = rows(["2024-03-01 00:00", "2024-03-01 12:00", "2024-03-02 00:00"])
    study = load(tmp_path, text, f'start = {start}\ninterpolation = "{how}"')
    assert (study.flows.start, study.end_time) == (datetime(2024, 3, 1, 6), 18 * 3600)
    assert study.flows.supply.tolist() == [first, 2, 3]
    with pytest.raises(InputError, match=r"scenario.start is not within.*2024-03-02"):
        load(tmp_path, text, "start = 2025-01-01")


def test_linear_flows_bring_their_exact_volume(tmp_path):
    text = rows([0, 1000, 1030, 5000], ["2,2", "3,2", "2.5,2", "2,2"], "time,supply,gate_2")
    result = pyctl.simulate(
        load(tmp_path, text, 'interpolation = "linear"', duration="duration = 6000")
    )
    assert result.supply[:2] == pytest.approx([2.06, 2.18])
    assert 120 * result.supply[:-1].sum() == pytest.approx(2500 + 82.5 + 2.25 * 3970 + 2000)


def test_calendar_flows_give_timestamps_and_the_report_its_units(tmp_path):
    text = rows(["2024-04-07 01:00", "2024-04-07 04:00"], ["2.5,2", "2,2"], "time,supply,gate_2")
    study = load(
        tmp_path, text, '[report]\nflow = "cfs"\nlength = "feet"', 'time_zone = "Australia/Sydney"'
    )
    result = pyctl.simulate(study)
    pyctl.save(tmp_path / "out", study, None, result)
    table = list(csv.DictReader((tmp_path / "out/results.csv").read_text().splitlines()))
    assert [table[row]["timestamp"] for row in (30, 90)] == [
        "2024-04-07T02:00:00+11:00",
        "2024-04-07T03:00:00+10:00",
    ]
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert f"within {result.level_errors.max() / 0.3048:.2f} ft of setpoint" in page
    assert "70.6" in page and " cm" not in page and "m³" not in page
    assert pyctl.load_log(tmp_path / "out/results.csv").time == pytest.approx(result.time)


@pytest.mark.parametrize("gap", ["", "-9999", "-999.0", "NaN", "Ice", "#DIV/0!", "3.4e38", "9999"])
def test_a_short_gap_is_bridged_and_reported_and_a_long_one_refused(tmp_path, gap):
    held = f"'{gap}'" if gap else "an empty cell"
    study = load(tmp_path, rows(range(5), [1, gap, gap, gap, 5]))
    assert study.flows.supply.tolist() == [1, 1, 1, 1, 5]
    assert f"row 3, supply: a gap that begins with {held} was bridged" in study.notes[0]
    for flows in ([1, gap, gap, gap, gap, 6], [gap, 1, 1, 1, 1, 6]):
        with pytest.raises(InputError, match=r"scenario\.max_gap") as raised:
            load(tmp_path, rows(range(6), flows))
        assert held in str(raised.value)
        assert load(tmp_path, rows(range(6), flows), 'max_gap = "1 h"').flows.supply.tolist() == [
            1
        ] * 5 + [6]


def test_a_gap_outside_the_run_does_not_matter(tmp_path):
    text = rows(range(12), ["", "", 1, 2, 3, "", "", "", "", "", "", 9])
    assert load(tmp_path, text, "start = 2", duration="duration = 3").flows.supply[:3].tolist() == [
        1,
        2,
        3,
    ]


@pytest.mark.parametrize(
    ("above", "codes", "key"),
    [
        ("", (1, 151), ""),
        ("", ("Good", "Bad"), ""),
        ("", (192, 0), ""),
        ("", ("A", "Eqp"), ""),
        ("7,Sensor failed\n", (3, 7), ""),
        ("", (0, 4), "bad_quality = [4]"),
    ],
)
def test_a_bad_quality_never_becomes_a_flow(tmp_path, above, codes, key):
    good, bad = codes
    text = above + rows([0, 1, 2], [f"2,{good}", f"0,{bad}", f"3,{good}"], "time,supply,Quality")
    assert load(tmp_path, text, tables=key).flows.supply.tolist() == [2, 2, 3]
    if key:
        with pytest.raises(InputError, match=r"tables\.bad_quality"):
            load(tmp_path, text)


def with_series(tmp_path, file, keys="", scenario=""):
    text = f"{scenario}\n[scenario.series.offtake_1]\nfile = '{file}'\n{keys}"
    return pyctl.load_study(write_study(tmp_path, ("study.toml", 'duration = "3 h"', text)))


def test_a_series_joins_the_flow_table_on_one_clock(tmp_path):
    (tmp_path / "farm.csv").write_text(
        "Date,Stage,Flow\n2024-01-01 00:00,1,100\n2024-01-01 00:30,1,200\n2024-01-01 02:00,1,0\n"
    )
    with pytest.raises(InputError, match="key column; there are 'Stage', 'Flow'"):
        with_series(tmp_path, "farm.csv")
    with pytest.raises(InputError, match="no unit; set the key unit"):
        with_series(tmp_path, "farm.csv", 'column = "flow"')
    flows = with_series(tmp_path, "farm.csv", 'column = "flow"\nunit = "L/s"').flows
    assert flows.time.tolist() == [0, 1800, 3600, 7200]
    assert flows.offtakes[1].tolist() == [0.1, 0.2, 0.2, 0]
    assert flows.supply.tolist() == [2.5, 2.5, 2.7, 2.7]


def test_a_unit_that_contradicts_the_file_is_refused(tmp_path):
    (tmp_path / "farm.csv").write_text("time,Flow (cfs)\n0,1\n9,1\n")
    with pytest.raises(InputError, match="another unit than L/s"):
        with_series(tmp_path, "farm.csv", 'unit = "L/s"')


@pytest.mark.skipif(not EXPORTS.is_dir(), reason="other people's exports are not in the repository")
class TestExports:
    def test_bureau_of_meteorology(self, tmp_path):
        flows = with_series(tmp_path, EXPORTS / "bom_kiwis_405212.csv").flows
        assert flows.start.isoformat() == "2010-01-01T00:00:00+10:00"
        assert flows.offtakes[1][-2:].tolist() == [3.71, 3.211]

    def test_usgs(self, tmp_path):
        study = with_series(tmp_path, EXPORTS / "usgs_RDB1Example.txt")
        assert study.end_time == 30 * 86400
        assert study.flows.offtakes[1][[0, -1]] == pytest.approx(np.array([191, 365]) * 0.3048**3)

    def test_hydstra(self, tmp_path):
        file = EXPORTS / "hydstra_victoria_wmis_406219.csv"
        with pytest.raises(InputError, match=r"12 rows begins with '41.00' with quality '255'"):
            with_series(tmp_path, file)
        flows = with_series(tmp_path, file, scenario='max_gap = "20 d"').flows
        assert flows.offtakes[1][-13:] == pytest.approx(56 / 86.4)

    def test_bureau_of_reclamation(self):
        file = EXPORTS / "usbr_lind_coulee_wasteway_stage.csv"
        log = pyctl.load_log(file, columns={"level_1 [ft]": "value"})
        assert (len(log.time), log.time[1]) == (149, 2421)
        assert log.levels[1][0] == pytest.approx(0.516605377197266 * 0.3048)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Date Time", ["20240513 2300", "20240513 2400", "20240514 0130"]),
        ("Date", ["13May2024  2300", "13May2024  2400", "14May2024  0130"]),
        ("Date", ['"13MAY2024, 23:00"', "14MAY2024:00:00:00", "14May24 013000"]),
        ("Date", ["13/05/2024 2300", "14/05/2024 0000 hrs", "14 May 2024 0130"]),
        ("Date,Time", ["20240513,2300", "20240514,0000", "20240514,0130"]),
        ("Date,Time (hhmm)", ["13May2024,2300", "14May2024,0", "14May2024,130"]),
    ],
)
def test_dates_and_times_without_separators(tmp_path, header, times):
    flows = load(tmp_path, rows(times, header=f"{header},supply")).flows
    assert (flows.start, flows.time.tolist()) == (datetime(2024, 5, 13, 23), [0, 3600, 9000])


def test_numbers_beside_a_date_are_not_guessed_to_be_hours_and_minutes(tmp_path):
    with pytest.raises(InputError, match="'900' is not a time of day"):
        load(tmp_path, rows(["2024-05-13,900", "2024-05-13,1800"], header="Date,Time,supply"))


@pytest.mark.parametrize("heading", ["PARAM", "parameter_cd", "SENSOR_NUMBER", "Data type", "ID"])
def test_rows_of_several_parameters_are_refused(tmp_path, heading):
    with pytest.raises(InputError, match="the rows are of '1', '2'"):
        load(tmp_path, rows(["1,0", "1,60", "2,120"], header=f"{heading},time,supply"))


@pytest.mark.parametrize(("heading", "cells"), [("ID", "1 2 3"), ("Sensor", "4.1 4.1 4.3")])
def test_row_numbers_and_readings_are_no_parameters(tmp_path, heading, cells):
    times = [f"{cell},{60 * row}" for row, cell in enumerate(cells.split())]
    assert len(load(tmp_path, rows(times, header=f"{heading},time,supply")).flows.time) == 3


DAYS = ["2026-01-12", "2026-01-13", "2026-01-14"]


def test_a_last_row_that_never_acts_gets_a_note(tmp_path):
    (note,) = load(tmp_path, rows(DAYS, [1, 1, 1])).notes
    assert "row 4 begins, so its flows never act" in note and 'scenario.duration = "3 d"' in note
    (note,) = load(tmp_path, rows([0, 6, 12], header="time [h],supply")).notes
    assert 'scenario.duration = "18 h"' in note
    assert not load(tmp_path, rows([0, 6, 12], [1, 2, 2], "time [h],supply")).notes
    assert not load(tmp_path, rows(DAYS), duration='duration = "3 d"').notes
    assert not load(tmp_path, rows(DAYS), keys='interpolation = "linear"').notes


def test_a_blank_is_bridged_with_a_note_or_is_no_flow(tmp_path):
    text = rows(DAYS, [40, "", 60], "date,supply [L/s]")
    held = load(tmp_path, text)
    assert held.flows.supply.tolist() == [0.04, 0.04, 0.06]
    assert "bridged with 40 L/s" in held.notes[0] and "scenario.blanks" in held.notes[0]
    assert "from 40 L/s to 60 L/s" in load(tmp_path, text, 'interpolation = "linear"').notes[0]
    assert load(tmp_path, text, 'blanks = "zero"').flows.supply.tolist() == [0.04, 0, 0.06]
    lost = load(tmp_path, text.replace(",\n", ",#REF!\n"), 'blanks = "zero"')
    assert lost.flows.supply[1] == 0.04 and "blanks" not in lost.notes[0]
