"""A run under a custom controller is described as such, whatever the study's control mode."""

from dataclasses import replace

import pytest

import pyctl
from pyctl.report.comparison import comparison_verdict
from pyctl.report.sweep import sweep_verdict
from pyctl.report.trade import plot_trade
from tests.support import channel, with_control

BUILT_IN_CONTROL = (
    *("anual control", "upstream control", "distant-downstream", "are balanced", "all balanced"),
    *("balancing gate", "The last pool stayed", "Gains and margins", "Phase margin", "Stable"),
)


def page(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "control",
    [{"balanced_pools": 2}, {"balanced_pools": 0}, {"mode": "upstream"}, {"mode": "manual"}],
)
def test_a_runs_report_names_no_built_in_control(tmp_path, control):
    study = channel(**control)
    pyctl.save(tmp_path, study, None, pyctl.simulate(study))
    assert "under a custom controller" in page(tmp_path)
    assert [words for words in BUILT_IN_CONTROL if words in page(tmp_path)] == []


def as_custom(case, **control):
    study = with_control(case.study, **control)
    result = replace(case.result, study=study, controllers=None)
    return replace(case, study=study, controllers=None, result=result, custom_controller=True)


@pytest.mark.parametrize("control", [{"mode": "manual"}, {"mode": "upstream"}, {"tuning": "joint"}])
def test_a_custom_case_is_not_called_manual_or_tuned(tmp_path, control):
    comparison = pyctl.compare(channel(), {"built-in": {}})
    built_in = comparison.cases["built-in"]
    cases = {"built-in": built_in, "mine": as_custom(built_in, **control)}
    comparison = replace(comparison, cases=cases)
    notes = " ".join(comparison_verdict(comparison).notes)
    assert "mine: The gates are under a custom controller" in notes
    assert not any(words in notes for words in ("Manual control", "fair", "tuned jointly"))
    pyctl.save_comparison(tmp_path, comparison)
    assert "<b>mine</b>: 3 pools over 7.5 km, under a custom controller." in page(tmp_path)
    assert [line.get_label() for line in plot_trade(comparison).axes[0].lines] == [
        "Built-in",
        "Mine",
    ]


def test_a_custom_sweep_gets_no_advice_on_pi_gains(tmp_path):
    sweep = pyctl.sweep(channel(2), {"control.feedforward": [0]}, workers=1)
    (case,) = sweep.cases
    members = tuple(replace(m, figures={**m.figures, "kept_swinging": 1}) for m in case.members)
    sweep = replace(sweep, cases=(replace(case, members=members),))
    assert "control.envelope" in sweep_verdict(sweep).notes[0]
    pyctl.save_sweep(tmp_path, replace(sweep, custom_controller=True))
    assert "1 case under a custom controller." in page(tmp_path)
    assert "kept oscillating" in page(tmp_path) and "control.envelope" not in page(tmp_path)
