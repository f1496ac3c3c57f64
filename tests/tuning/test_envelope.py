"""The predicted envelope against the FMUs' runs, and the designs that hold within it."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Change, Flows, Imperfections, InputError
from pyctl.tuning.envelope import predicted_envelope
from scripts.benchmark_crisis import SETTLED, outcome
from tests.release.pins import FITTED, RELEASES, assert_kept, plain, read
from tests.support import (
    POOL,
    channel,
    crisis,
    cut_off,
    grades,
    jittered,
    last_swing,
    note_text,
    slow_except,
    with_control,
)
from tests.tuning import dense

DAY = 86400


def two_days(supply, end_flow, **fields):
    """Six hours of mismatch, and then other flows that balance."""
    flows = Flows(time=[0, 6 * 3600], supply=[supply, end_flow], gates={3: [2, end_flow]})
    return channel(flows=flows, duration=2 * DAY, **fields)


SETTLING = {
    "deficit": two_days(1.4, 2),
    "surplus, then a tenth of the flow": two_days(2.5, 0.2),
    "weights": two_days(1.6, 3, weights=[1, 2, 0.8]),
    "a tail": two_days(1.7, 1.5, balanced_pools=2, tuning="joint"),
    "upstream control": two_days(2.2, 1.5, mode="upstream"),
    "new priorities": replace(
        two_days(1.3, 2), changes=[Change(time=9000, weights={1: 2}, setpoints={3: 1.2})]
    ),
    "seepage": replace(two_days(2, 2), imperfections=Imperfections(seepage=0.08 / DAY)),
    "spill, then a deficit": channel(
        pool=replace(POOL, bank_height=1.7, bed_slope=2e-4),
        flows=Flows(time=[0, 40000, 60000], supply=[3, 0.8, 2], gates={3: [2, 2, 2]}),
        duration=2 * DAY,
    ),
}


@pytest.mark.parametrize("name", SETTLING)
def test_the_last_predicted_state_is_where_the_fmus_settle(name):
    study = SETTLING[name]
    result, states = pyctl.simulate(study), predicted_envelope(study).states
    assert np.abs(result.level_errors[-1]).max() > 0.08
    # States are told apart by 3 % of the depth.
    assert min(np.abs(state.levels / result.levels[-1] - 1).max() for state in states) < 0.03


@pytest.fixture(scope="module", params=["sequential", "joint"])
def drawdown(request):
    study = crisis("drawdown10", tuning=request.param)
    return study, pyctl.design_controllers(study)


def test_a_deep_drawdown_settles_and_the_design_says_why(drawdown):
    study, controllers = drawdown
    result = pyctl.simulate(study, controllers)
    assert last_swing(result) < 0.001
    assert result.level_errors[-1] == pytest.approx(-0.594, abs=0.003)
    assert (controllers.envelope, grades(controllers)) == ("scenario", {"envelope": "good"})
    assert "nominal design is unstable at a level error of −6" in controllers.warnings[0]
    assert grades(pyctl.summarise(result)) == {"band": "caution", "envelope": "good"}
    assert pyctl.verify(study, controllers).stable


def smallest_margin(study, controllers, level_error=0.0, flow=1.0):
    """With all loops closed, by the dense formula."""
    pools = [
        replace(pool, setpoint=pool.setpoint + level_error, nominal_flow=inflow)
        for pool, inflow in zip(study.pools, flow * study.nominal_flows, strict=True)
    ]
    moved = replace(with_control(study, level_range=None), pools=pools)
    omega = np.geomspace(1e-6, np.pi / study.control.sample_time, 1500)
    plant = dense.matrix(*dense.responses(moved, omega), study.weights)
    k, margins = {gate.gate: dense.controller(gate, omega) for gate in controllers.gates}, []
    for gate in k:
        loop = k[gate] * dense.seen_by(gate, plant, {n: k[n] for n in k if n != gate})
        margins += np.abs(np.angle(-loop[:-1][np.diff(np.abs(loop) > 1)], deg=True)).tolist()
    return min(margins)


@pytest.mark.slow
@pytest.mark.parametrize("level_error", [0, -0.3, -0.6])
def test_the_design_keeps_its_margin_at_every_level(drawdown, level_error):
    # 50° is kept at the envelope's own states, and these lie between them.
    assert smallest_margin(*drawdown, level_error) > 45


@pytest.mark.parametrize("jitter", slow_except([0, 0.005], 0.005))
@pytest.mark.parametrize("tuning", slow_except(["sequential", "joint"], "sequential"))
def test_the_nominal_design_is_known_to_fail_there(tuning, jitter):
    study = jittered(crisis("drawdown10", tuning=tuning, envelope="nominal"), jitter)
    controllers = pyctl.design_controllers(study)
    assert controllers.stable and grades(controllers) == {"predicted margins": "bad"}
    assert not pyctl.verify(study, controllers, flows=[]).stable
    result = pyctl.simulate(study, controllers)
    summary = pyctl.summarise(result)
    assert last_swing(result) > 0.1 and summary.verdict == "bad"
    assert grades(summary).items() >= {("instability", "bad"), ("oscillation", "bad")}
    assert 'control.envelope = "scenario"' in note_text(summary, "instability")


@pytest.mark.slow
def test_a_design_holds_at_the_scenarios_low_flows():
    study = crisis("joint-unstable-at-low-flow")
    controllers = pyctl.design_controllers(study)
    flows = study.flows
    drawn = np.array([*flows.offtakes.values(), flows.gates[10]])
    for row in (2, 5, 7):
        flow_factors = np.cumsum(drawn[::-1, row])[:0:-1] / study.nominal_flows
        assert (
            flow_factors.max() < 0.1 and smallest_margin(study, controllers, flow=flow_factors) > 45
        )
    assert controllers.limits_met
    assert not grades(pyctl.summarise(pyctl.simulate(study, controllers))).keys() & {
        *("instability", "oscillation", "thin margin")
    }
    nominal = pyctl.summarise(pyctl.simulate(with_control(study, envelope="nominal")))
    assert nominal.verdict != "good" and "of the nominal flows" in nominal.notes[0].text


@pytest.mark.parametrize("name", slow_except(["asce1", "asce2", "channel33", "long7"], "asce1"))
def test_an_example_keeps_its_released_gains(name):
    released = read(RELEASES[0] / "examples" / name / "controllers.json")["gates"]
    controllers = pyctl.design_controllers(pyctl.load_study(name))
    assert_kept(released, plain(controllers.gates), **FITTED)
    assert controllers.envelope == "nominal"


@pytest.mark.parametrize("tuning", ["sequential", "joint"])
@pytest.mark.parametrize(
    ("span", "corner"),
    [
        ({"level_range": [-0.95, 0.2]}, {"level_error": -0.95}),
        ({"flow_range": [0.1, 2]}, {"flow": 0.05}),
    ],
)
def test_a_stated_range_binds_the_design(tuning, span, corner):
    study = channel(4, tuning=tuning, envelope="nominal")
    assert smallest_margin(study, pyctl.design_controllers(study), **corner) < 45
    study = with_control(study, **span)
    controllers = pyctl.design_controllers(study)
    assert min(smallest_margin(study, controllers, **at) for at in ({}, corner)) > 48
    assert "range" not in grades(controllers)


def test_stored_gains_are_only_held_against_the_envelope(tmp_path):
    study = crisis("drawdown10", envelope="nominal")
    nominal = pyctl.design_controllers(study)
    (path,) = pyctl.save(tmp_path, study, nominal, report=False)
    assert pyctl.load_controllers(path) == nominal
    stored = pyctl.design_controllers(with_control(study, envelope="scenario", gains=path))
    assert stored.stable and stored.gates == nominal.gates
    assert "Leave out control.gains" in note_text(stored, "predicted margins")


def test_a_channel_that_will_drain_is_named_beforehand():
    study = cut_off()
    controllers = pyctl.design_controllers(study)
    assert "drain pools 1, 2, 3 by" in note_text(controllers, "predicted drawdown")
    (first, *_) = pyctl.summarise(pyctl.simulate(study, controllers)).losses
    assert min(predicted_envelope(study).drained.values()) == pytest.approx(first.start, abs=7200)


@pytest.mark.parametrize("seed", slow_except(range(40), 15, 20))
def test_a_random_crisis_settles_or_was_warned_of(seed):
    found = outcome(seed, "joint" if seed % 3 == 2 else "sequential", "scenario")
    assert found.swing < SETTLED or found.warned
    assert not found.misjudged


@pytest.mark.slow
@pytest.mark.parametrize("seed", [20, 56, 68])
def test_a_random_crisis_that_swings_under_the_nominal_design_is_bad(seed):
    found = outcome(seed, "joint", "nominal")
    assert found.swing > SETTLED and found.warned
    assert [grades(summary)["oscillation"] for summary in found.summaries] == ["bad", "bad"]


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"envelope": "all"}, "one of scenario, nominal"),
        ({"level_range": [0.2, -0.6]}, "the minimum first"),
        ({"level_range": [-60, 20]}, "pool 1's setpoint is 1.5 m deep.*-60 cm"),
        ({"level_range": [-1.3, 0]}, "level error of -1.3 m: pool 1: .*supercritical"),
    ],
)
def test_a_wrong_setting_is_named(control, message):
    with pytest.raises(InputError, match=message):
        pyctl.design_controllers(channel(**control))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "tuning"), [(118, "sequential"), (229, "joint")])
def test_a_slow_tail_or_a_slow_mode_at_the_last_state_is_foreseen(seed, tuning):
    found = outcome(seed, tuning, "scenario")
    # The balanced pools' mode at the nominal state would have died out ten times over.
    assert found.controllers.slowest_mode.decay_time < DAY and found.swing > 0.005
    assert "slow settling" in grades(found.controllers)
