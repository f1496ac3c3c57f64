"""Real gates in the master."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Flows, Gate, InputError
from pyctl.analysis.losses import missed_commands
from pyctl.report.verdict import run_verdict
from tests.support import POOL, channel, rms, with_control, write_study

SLUICE = Gate(type="undershot", width=4, height=1.5, drop=0.3)
WEIR = Gate(type="overshot", width=4, height=1.5, sill=0.3, drop=0.6)


def with_gate(study, number, gate):
    pools = list(study.pools)
    pools[number - 1] = replace(pools[number - 1], gate=gate)
    return replace(study, pools=pools)


@pytest.fixture(scope="module")
def asce2():
    study = pyctl.load_study("asce2-gates")
    return study, pyctl.design_controllers(study)


@pytest.mark.parametrize("kind", ["undershot", "overshot"])
def test_the_gates_of_asce2_deliver_their_commands(asce2, kind):
    study, controllers = asce2
    pools = [replace(p, gate=p.gate and replace(p.gate, type=kind)) for p in study.pools]
    result = pyctl.simulate(replace(study, pools=pools), controllers)
    assert np.abs(result.level_errors[:20]).max() < 1e-9
    assert rms(result.gates[:, :7] / result.commands[:, :7] - 1) < 0.002
    assert rms(result.levels - pyctl.simulate(pyctl.load_study("asce2"), controllers).levels) < 1e-3
    assert result.volume_balance_error < 1e-12
    assert not missed_commands(result)


@pytest.mark.parametrize("limit", ["travel", "head"])
def test_a_gate_of_asce2_that_runs_out_does_not_wind_up(asce2, limit):
    study, controllers = asce2
    change = {"height": 0.15} if limit == "travel" else {"drop": -0.325, "sill": 1.2}
    study = with_gate(study, 4, replace(study.pools[3].gate, **change))
    offtakes = {n: [flow[0]] * 3 for n, flow in study.flows.offtakes.items()}

    def run(days):
        """More is drawn below the gate than it can pass, and then less."""
        offtakes[5] = [0.2, 1.4, 0.0]
        time = [0, 3600, days * 86400]
        flows = Flows(time=time, supply=[2.7, 3.9, 2.5], offtakes=offtakes)
        return pyctl.simulate(replace(study, flows=flows, duration=(days + 6) * 86400), controllers)

    result, gate = run(1), controllers.gates[3]
    assert missed_commands(result)[4] > 6 * 3600
    # Wound up, the excess would grow with the integral of y. It stays at the proportional part.
    excess, y = result.commands[:, 3] - result.gates[:, 3], result.differences[:, 3]
    assert excess.max() < 1.1 * gate.kp * np.abs(y).max()
    assert gate.kp / gate.ti * np.abs(np.cumsum(y) * 300).max() > 2 * excess.max()
    assert np.nanmax(result.openings[:, 3]) <= study.pools[3].gate.height
    assert abs(excess[-1]) < 1e-3
    assert np.abs(result.differences[-1]).max() < 2e-3


@pytest.mark.parametrize("gate", [SLUICE, WEIR], ids=["undershot", "overshot"])
def test_a_gate_moves_no_faster_than_its_speed_and_opens_again_after_shutting(gate):
    flows = Flows(time=[0, 600, 6000], supply=[2, 0, 2], gates={1: [2, 0, 2], 2: [2, 0, 2]})
    study = with_gate(channel(2, flows=flows, mode="manual"), 1, replace(gate, speed=2e-4))
    result = pyctl.simulate(study)
    assert np.abs(np.diff(result.openings[:, 0])).max() == pytest.approx(2e-4 * 60, rel=1e-6)
    assert result.gates[99, 0] == pytest.approx(0, abs=0.02)
    assert result.gates[-1, 0] == pytest.approx(2, rel=2e-3)


def test_water_goes_back_through_a_stuck_gate_until_the_levels_meet():
    flows = Flows(
        time=[0, 600, 9000], supply=[2, 0, 0], offtakes={1: [0, 2, 0]}, gates={2: [2, 0, 0]}
    )
    study = channel(2, pool=replace(POOL, bed_slope=0), flows=flows, duration=86400, mode="manual")
    study = with_gate(study, 1, replace(SLUICE, drop=0.1))
    stuck = pyctl.Imperfections(stuck=[pyctl.StuckGate(gate=1)])
    result = pyctl.simulate(replace(with_control(study, sample_time=300), imperfections=stuck))
    assert result.gates[:, 0].min() < -0.8
    assert np.ptp(result.openings[:, 0]) == 0
    assert np.diff(result.levels[-50:]).mean() == pytest.approx(0.1, abs=1e-3)
    assert result.volume_balance_error < 1e-12


def test_the_last_gate_discharges_freely():
    result = pyctl.simulate(with_gate(channel(1, duration=600), 1, WEIR))
    head = 1.5 - (0.3 + 1.5 - result.openings[0, 0])
    assert 2 / 3 * 0.61 * 4 * np.sqrt(2 * 9.80665) * head**1.5 == pytest.approx(2)


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (replace(SLUICE, drop=-0.4, sill=0.5), r"gate 1 has no head.*must exceed -0\.2"),
        (replace(WEIR, sill=1.5), "gate 1 cannot pass its 2 m3/s"),
    ],
)
def test_a_gate_that_cannot_start_is_refused(gate, message):
    with pytest.raises(InputError, match=message):
        pyctl.simulate(with_gate(channel(2), 1, gate))


def gated(tmp_path, columns, cells):
    return write_study(
        tmp_path,
        ("pools.csv", "setpoint\n", f"setpoint,{columns}\n"),
        ("pools.csv", "0.02,1.5\n", f"0.02,1.5,{cells}\n"),
        ("pools.csv", "0.02,1.2\n", f"0.02,1.2{',' * len(cells.split(','))}\n"),
    )


def test_gates_are_read_from_the_pool_table_and_reach_the_results(tmp_path):
    columns = "gate_type,gate_width [ft],gate_height,gate_drop [cm],gate_speed [m/min]"
    study = pyctl.load_study(gated(tmp_path, columns, "Overshot,10,1.6,50,0.6"))
    assert study.pools[0].gate == Gate(
        type="overshot", width=3.048, height=1.6, drop=0.5, speed=0.01
    )
    assert study.pools[1].gate is None
    result = pyctl.simulate(study)
    pyctl.save(tmp_path / "out", study, None, result)
    table = np.genfromtxt(tmp_path / "out" / "results.csv", delimiter=",", names=True)
    assert table["opening_1_m"] == pytest.approx(result.openings[:, 0])
    assert "opening_2_m" not in table.dtype.names


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("gate_type,gate_width", "undershot,3", "row 2.*needs a gate_height"),
        ("gate_width,gate_height", "3,1", "no gate_type"),
        (
            "gate_type,gate_width,gate_height",
            "butterfly,3,1",
            "undershot or overshot.*but is 'butterfly'",
        ),
        ("gate_type,gate_width,gate_height,gate_drop", "overshot,3,1,-1", "positive where the bed"),
    ],
)
def test_a_wrong_gate_is_named(tmp_path, columns, cells, message):
    with pytest.raises(InputError, match=message):
        pyctl.load_study(gated(tmp_path, columns, cells))


@pytest.mark.parametrize("fault", ["too small", "stuck"])
def test_end_flow_that_the_last_gate_does_not_pass_is_a_shortfall(fault):
    study = channel(2, flows=Flows(time=[0, 600], supply=[2, 3], gates={2: [2, 3]}))
    if fault == "stuck":
        study = replace(study, imperfections=pyctl.Imperfections(stuck=[pyctl.StuckGate(gate=2)]))
    else:
        study = with_gate(study, 2, replace(SLUICE, width=1.5, height=0.45))
    result = pyctl.simulate(study)
    assert result.shortfall[1] == pytest.approx(60 * np.sum(3 - result.gates[10:-1, 1]), rel=1e-9)
    assert result.shortfall[1] > 10000
    assert "the end flow fell short" in run_verdict(result).headline


def test_a_gate_that_cannot_shut_is_told_from_one_that_cannot_open():
    study = with_gate(channel(2, mode="manual"), 1, replace(WEIR, height=0.3))
    jam = pyctl.Imperfections(stuck=[pyctl.StuckGate(gate=1, start=60, end=120)])
    result = pyctl.simulate(replace(study, imperfections=jam))
    assert missed_commands(result, -1)[1] > 3600
    assert not missed_commands(result)
