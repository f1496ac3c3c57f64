from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Change, Flows, InputError
from pyctl.model.variants import variant
from pyctl.report.comparison import comparison_verdict, plot_level_errors
from tests.support import POOL, channel, scaled, with_control


def test_the_scores_of_a_pool_that_fills_at_a_steady_rate():
    pool = replace(POOL, length=100, side_slope=0, bed_slope=0, bank_height=1.8)
    flows = Flows(time=[0, 20000], supply=[0.02, 0.02], gates={2: [0.01, 0.01]})
    study = channel(2, pool=pool, flows=flows, duration=20000)
    scores = pyctl.compare(study, {"by hand": {"mode": "manual"}}).cases["by hand"].scores
    # 0.01 m³/s over 500 m² reaches the band after 5000 s, and the bank after 15000 s.
    assert scores.time_outside_band == pytest.approx(15000, abs=60)
    assert scores.spill_volume == pytest.approx(50, rel=0.02)
    assert scores.worst_pool == 1
    assert [scores.max_level_error, scores.max_spread] == pytest.approx([0.3, 0.3], abs=0.003)
    assert scores.rms_level_error == pytest.approx(0.3 * np.sqrt(0.5 / 2), rel=0.01)
    assert (scores.gate_travel, scores.shortfall_volume, scores.rms_balanced_spread) == (0, 0, None)


def test_a_case_is_the_run_of_that_study():
    study = channel(feedforward="storage")
    cases = pyctl.compare(study, {"two": {"balanced_pools": 2}}).cases
    alone = pyctl.simulate(with_control(study, balanced_pools=2))
    assert (cases["two"].result.levels == alone.levels).all()
    assert cases["two"].scores.gate_travel == np.abs(np.diff(alone.gates[:, :2], axis=0)).sum()


def test_a_variant_keeps_what_still_fits(tmp_path):
    study = channel(4, balanced_pools=3, weights=[1, 2, 3], order=[2, 1], gains=tmp_path)
    study = replace(study, changes=[Change(time=9, weights={1: 2, 3: 2})])
    assert variant(study, {"feedforward": 0}).control == replace(study.control, feedforward=0)
    assert variant(study, {"phase_margin": 60}).control.gains is None
    assert variant(study, {"balanced_pools": None}).weights.tolist() == [1, 2, 3, 1]
    fewer = variant(study, {"balanced_pools": 2})
    assert (fewer.control.weights, fewer.control.order, fewer.control.gains) == (
        (1, 2),
        "auto",
        None,
    )
    assert fewer.changes[0].weights == {1: 2}


def test_an_unstable_case_is_recorded_and_the_rest_go_on(tmp_path):
    study, path = channel(), tmp_path / "gains.json"
    path.write_text(scaled(pyctl.design_controllers(study), 30).to_json())
    found = pyctl.compare(study, {"wild": {"gains": path}, "own": {}})
    assert "unstable" in found.cases["wild"].failure
    assert found.cases["own"].scores
    pyctl.save_comparison(tmp_path, found)
    assert "wild: the closed loop is unstable" in (tmp_path / "report.html").read_text("utf-8")


def test_a_wrong_case_is_named():
    with pytest.raises(InputError, match=r"case 'b'.*did you mean 'feedforward'"):
        pyctl.compare(channel(), {"a": {}, "b": {"feedforwards": 0}})


@pytest.fixture(scope="module")
def usual():
    """An offtake opens, and the supply with it: a matter of tuning, with no mismatch to share."""
    flows = Flows(time=[0, 600], supply=[2, 2.5], offtakes={3: [0, 0.5]}, gates={4: [2, 2]})
    return replace(channel(4, flows=flows, duration=86400, measured_offtakes=[2]), band=0.05)


def test_the_usual_arrangements_are_tuned_and_informed_alike(usual):
    found, slow = pyctl.compare(usual), pyctl.compare(usual, tuning="sequential")
    for name in ("balancing", "distant-downstream", "upstream"):
        case = found.cases[name]
        assert (case.controllers.tuning, case.study.control.measured_offtakes) == ("joint", (2,))
        assert case.scores.rms_level_error < slow.cases[name].scores.rms_level_error
    assert "not a fair comparison" in " ".join(comparison_verdict(slow).notes)
    notes = " ".join(comparison_verdict(found).notes)
    assert "not a fair comparison" not in notes and "Manual control means frozen flows" in notes
    assert (found.band, found.cases["manual"].scores.verdict) == (0.05, "bad")

    results = {name: case.result for name, case in found.cases.items()}
    panels = plot_level_errors(results, found.band, usual.units.error).axes
    ((low, high),) = {axes.get_ylim() for axes in panels}
    assert low < 100 * results["manual"].level_errors.min() and len(panels) == 4
    assert high > 100 * results["manual"].level_errors.max()


def test_cases_that_know_different_offtakes_are_pointed_out(usual):
    found = pyctl.compare(usual, {"a": {}, "b": {"measured_offtakes": [3]}}, band=0.1)
    assert "differ in their measured offtakes" in " ".join(comparison_verdict(found).notes)
    assert (found.band, found.cases["a"].controllers.tuning) == (0.1, "sequential")
