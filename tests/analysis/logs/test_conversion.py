"""Logs of elevations and of named flows, against the same logs as depths and sums."""

from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import pyctl
from pyctl import InputError, Log
from pyctl.analysis.logs.conversion import convert_log
from pyctl.analysis.logs.screening import ScreenedLog
from pyctl.cli.app import app
from pyctl.report.results_table import results_lines
from tests.io.tables.support import FOOT, PRISM, ROW, load, placed

POOLS = placed("Head 0 2000 112.4 112 113.6", "Railway 2000 3500 111 110.6 112").replace(
    "_level", "_level (mAHD)"
)
DEPTHS = f"{PRISM} / Head,{ROW},1.6 / Railway,{ROW},1.4"


def read(folder, study, header, *rows):
    lines = [f"{600 * n},{row}" for n, row in enumerate(rows * (1 + (len(rows) == 1)))]
    (folder / "log.csv").write_text("\n".join([f"time,{header}", *lines]), encoding="utf-8")
    return pyctl.load_log(folder / "log.csv", study=study)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("elevation_1,elevation_2", "113.55,112.1"),
        ("Level Head (mAHD),Level Railway (mAHD)", "113.55,112.1"),
        ("Head level (m),Railway level (m)", "113.55,112.1"),
        ("Head level (m),Railway level (m)", "1.55,1.5"),
        ("Head (m AHD),Railway (m)", "113.55,1.5"),
        ("Head WSE [ft],level_2", f"{113.55 / FOOT},112.1 mAHD"),
        ("level_1 [m],level_2 [m],elevation_1 [m],elevation_2 [m]", "1.55,1.5,113.55,112.1"),
    ],
)
def test_elevations_become_depths(tmp_path, header, row):
    study = load(tmp_path, POOLS)
    errors = pyctl.analyze(study, read(tmp_path, study, header, row)).level_errors
    assert errors == pytest.approx(np.array([[-0.05, 0.1]] * 2))


def test_the_command_reads_the_pools_names(tmp_path):
    read(tmp_path, load(tmp_path, POOLS), "Level Head (mAHD),Railway level", "113.55,112.1")
    done = CliRunner().invoke(app, ["analyze", str(tmp_path), str(tmp_path / "log.csv")])
    assert done.exit_code == 0, done.output


@pytest.mark.parametrize(
    ("pools", "header", "row", "message"),
    [
        (DEPTHS, "level_1 (m),level_2 (m)", "113.6,112", "pool table needs upstream_bed_level"),
        (DEPTHS, "Level Head (mAHD),level_2", "113.6,1.4", "pool table needs upstream_bed_level"),
        (POOLS, "level_1 (mAOD),level_2", "113.6,1.4", "datum is AOD, but the pool table's is AHD"),
        (POOLS, "elevation_1,level_2", "1.6,1.4", "elevation_1 reads 1.6 m, but the bed is at 112"),
        (POOLS, "level_1,level_2", "160,140", "Nor does it fit as an elevation"),
        (POOLS, "level_1,level_2,elevation_3", "1.6,1.4,100", "elevation_3 has no pool"),
    ],
)
def test_a_log_that_does_not_fit(tmp_path, pools, header, row, message):
    study = load(tmp_path, pools)
    with pytest.raises(InputError, match=message):
        pyctl.analyze(study, read(tmp_path, study, header, row))


@pytest.mark.parametrize(("logged", "depth"), [(3.05, 1.55), (1.55, 1.55), (2.4, 2.4)])
def test_near_the_datum_only_a_plain_elevation_is_one(tmp_path, logged, depth):
    study = load(tmp_path, placed("A 0 2000 1.9 1.5 3"))
    log = convert_log(Log(time=[0, 1], levels={1: [logged] * 2}), study)
    assert log.levels[1] == pytest.approx([depth] * 2)
    assert convert_log(log, study).levels[1] == pytest.approx(log.levels[1])


@pytest.mark.parametrize("heading", ["setpoint_1 (mAHD)", "setpoint_1"])
def test_a_logged_setpoint_holds_into_a_period(tmp_path, heading):
    study = load(tmp_path, POOLS)
    rows = "113.6,112,113.5", "113.6,112,", "113.6,112,"
    log = read(tmp_path, study, f"elevation_1,elevation_2,{heading}", *rows).period(600, 1200, "x")
    assert pyctl.analyze(study, log).level_errors[:, 0] == pytest.approx([0.1, 0.1])


@pytest.fixture
def named(tmp_path):
    structures = "name,type,pool,sill,width / North,offtake,1,, / South,outlet,1,0.3, / "
    structures += "Drain,inflow,2,, / Escape,spillway,2,1.5,5"
    flows = "time,supply,North,South,Drain,gate_2 / 0,2,0.3,0.2,0.5,2"
    return load(tmp_path, POOLS, flows, structures=structures)


@pytest.mark.parametrize(
    ("header", "row", "outflows"),
    [
        ("offtake_1,North,South,Drain", "0.6,0.4,0.2,0.5", [2.1, 1.5]),
        ("North,South,Drain,Escape", "0.4,0.2,0.5,0.1", [2.1, 1.6]),
        ("North,South,Head [m3/s],Drain,inflow_1", "0.4,0.2,0.1,0.5,0.3", [1.9, 1.5]),
        ("North,South,Drain,offtake Railway A,offtake Railway B", "0,0,0,0.1,0.2", [1.5, 2.3]),
        ("North", "0.4", [None, None]),
    ],
)
def test_named_flows_count_once_in_a_pools_balance(tmp_path, named, header, row, outflows):
    log = read(tmp_path, named, f"level_1,level_2,gate_1,gate_2,{header}", f"1.6,1.4,1.5,2,{row}")
    pool_flows = ScreenedLog(named, convert_log(log, named), 2).pool_flows
    found = [None if flows.outflow is None else flows.outflow[0] for flows in pool_flows]
    assert found == pytest.approx(outflows)


@pytest.mark.slow
def test_results_are_a_log_by_their_sums_or_by_their_parts(tmp_path, named):
    result = pyctl.simulate(named)
    (tmp_path / "results.csv").write_text("".join(results_lines(result)))
    log = pyctl.load_log(tmp_path / "results.csv", study=named)
    for given in (log, replace(log, levels={}, offtakes={})):
        found = convert_log(given, named)
        assert found.levels[2] == pytest.approx(result.levels[:, 1], abs=1e-8)
        assert found.offtakes[1] == pytest.approx(result.offtakes[:, 0], abs=1e-8)
        assert np.ptp(pyctl.analyze(named, given).implied) < 1


def test_meters_that_report_in_turn_are_summed(named):
    nan = np.nan
    flows = {"North": [0.3, nan, 0.4, nan, 0.4], "South": [0.2, 0.1, nan, 0.1, 0.1]}
    log = Log(time=range(5), structures=flows)
    assert convert_log(log, named).offtakes[1] == pytest.approx([0.5, 0.4, 0.5, 0.5, 0.5])
    with pytest.raises(InputError, match="in a log it is the sum"):
        convert_log(replace(log, offtakes={1: [0.1] * 5}), named)
    with pytest.raises(InputError, match="did you mean 'North'"):
        convert_log(replace(log, structures={"Nort": [0] * 5}), named)
