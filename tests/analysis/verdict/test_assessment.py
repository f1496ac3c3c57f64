"""Each grade, and the cause that its note names."""

import json
from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Change, Flows, Gate, Imperfections, InputError, StuckGate
from tests.cli.running import command
from tests.cosim.test_foreign import NAMES, with_tank
from tests.support import (
    POOL,
    channel,
    crisis,
    cut_off,
    grades,
    jittered,
    last_swing,
    note_text,
    scaled,
    write_study,
)

DAY = 86400


def summary_of(study, controllers=None):
    return pyctl.summarise(pyctl.simulate(study, controllers))


def test_a_level_outside_the_band_is_a_caution():
    study = crisis("green-at-any-level")
    summary = summary_of(study)
    assert (summary.verdict, grades(summary)) == ("caution", {"band": "caution"})
    assert "too low, where the band is ±35 cm. More water went out than came in" in note_text(
        summary, "band"
    )
    assert summary_of(replace(study, band=0.9)).verdict == "good"
    assert summary_of(replace(study, band=0.8)).verdict == "caution"
    with pytest.raises(InputError, match=r"scenario\.band must be positive"):
        replace(study, band=0)


def test_a_stuck_gate_is_only_said_to_be_stuck():
    summary = summary_of(crisis("stuck-gate-wording"))
    assert note_text(summary, "stuck gate") == "Gate 5 stuck, as the study says."
    assert "gate limit" not in grades(summary)
    assert "The cause is the stuck gate 5" in note_text(summary, "band")


def test_hunting_by_a_centimetre_is_a_plain_note():
    summary = summary_of(crisis("deadband-false-alarm"))
    assert summary.verdict == "good"
    assert "deadband and noise" in note_text(summary, "hunting")


def test_the_wear_that_noise_causes_is_named():
    study = replace(channel(duration=DAY), imperfections=Imperfections(noise=0.01), band=1)
    summary = summary_of(study)
    assert f"Gates 1, 2 made up to {summary.gate_moves:,.0f} moves" in note_text(
        summary, "gate wear"
    )
    assert summary.verdict == "good"


def swaying(period, size=0.6, **control):
    time = np.arange(0, 4 * DAY, 300)
    supply = 2 + size * np.sin(2 * np.pi * time / period)
    flows = Flows(time=time, supply=supply, gates={3: 2 + 0 * time})
    return channel(flows=flows, duration=4 * DAY, **control)


@pytest.mark.parametrize("interval", [None, DAY])
@pytest.mark.parametrize("hours", [0.7, 3, 12])
def test_levels_that_follow_a_swaying_supply_do_not_oscillate(hours, interval):
    result = pyctl.simulate(replace(swaying(3600 * hours), output_interval=interval))
    summary = pyctl.summarise(result)
    assert summary.max_level_error > 0.02
    assert (summary.verdict, summary.notes) == ("good", ())


def test_a_limit_cycle_of_a_commanded_supply_is_not_graded_good():
    steady = channel(1, flows=Flows(time=[0], supply=[2], gates={1: [2]}), duration=2 * DAY)
    errors = [0.0] * 40

    def relay(seen):
        errors.append(seen.level_errors[0])
        return {"supply": 2 - 0.3 * np.sign(errors[-40] + 1e-9)}

    result = pyctl.simulate(steady, relay)
    assert last_swing(result) > 0.05
    assert grades(pyctl.summarise(result)) == {"commanded swing": "caution"}
    # The same supply from the scenario is a disturbance like any other.
    flows = Flows(time=result.time, supply=result.supply, gates={1: result.gates[:, 0]})
    replayed = pyctl.simulate(replace(steady, flows=flows), lambda seen: None)
    assert pyctl.summarise(replayed).verdict == "good"


def bang_bang(study, size):
    """A relay with a lag makes a limit cycle, of which no linear model knows."""
    with pyctl.CoSimulation(study) as run:
        seen = [0.0] * 20
        while not run.finished:
            seen.append(run.levels[0] - run.levels[1])
            run.step([2 + size * np.sign(seen[-20] + 1e-9), 2])
        return run.result()


@pytest.mark.parametrize("jitter", [0, 0.005, 0.05])
def test_a_limit_cycle_is_found_while_the_supply_keeps_changing(jitter):
    steady = channel(flows=Flows(time=[0], supply=[2], gates={3: [2]}), duration=2 * DAY)
    study = jittered(steady, jitter)
    swinging = bang_bang(study, 0.3)
    assert last_swing(swinging) > 0.05
    assert "your control law" in note_text(pyctl.summarise(swinging), "oscillation")
    assert pyctl.summarise(swinging).verdict == "bad"
    assert pyctl.summarise(bang_bang(study, 0)).verdict == "good"


def test_an_oscillation_counts_although_the_run_ends_calm():
    study = crisis("drawdown10", envelope="nominal")
    flows, rows = study.flows, [0, 1, 2, 2, 2]
    flows = Flows(
        time=[*flows.time, 6 * DAY, 7 * DAY],
        supply=[*flows.supply, 2 * flows.supply[0] - flows.supply[1], flows.supply[0]],
        offtakes={n: np.take(column, rows) for n, column in flows.offtakes.items()},
        gates={10: np.take(flows.gates[10], rows)},
    )
    result = pyctl.simulate(replace(study, flows=flows, output_interval=DAY))
    assert last_swing(result) < 0.005
    assert grades(pyctl.summarise(result))["oscillation"] == "bad"


def test_a_run_that_stops_at_an_unstable_state_is_bad_before_it_swings():
    study = replace(crisis("drawdown10", envelope="nominal", tuning="joint"), duration=32 * 3600)
    found = grades(summary_of(study))
    assert found["instability"] == "bad" and "oscillation" not in found


def test_a_wave_that_dies_down_slowly_is_no_oscillation():
    pool = replace(POOL, length=1500, bed_slope=0, manning=0.012, setpoint=3, cells=32)
    flows = Flows(time=[0, 600], supply=[8, 0.8], gates={2: [8, 0.8]})
    result = pyctl.simulate(channel(2, pool=pool, flows=flows, duration=DAY))
    assert np.ptp(result.levels[120:180], axis=0).max() > 0.03
    assert "oscillation" not in grades(pyctl.summarise(result))


def test_a_loop_near_its_gain_margin_is_not_good():
    study = channel(flows=Flows(time=[0, 600], supply=[2.2, 2], gates={3: [2, 2]}), duration=DAY)
    controllers = pyctl.design_controllers(study)
    margin = pyctl.verify(study, controllers, flows=[]).gain_margin
    assert grades(summary_of(study, scaled(controllers, 0.85 * margin))) == {
        "thin margin": "caution"
    }


def test_the_runs_own_roughness_counts_in_its_margins():
    study = channel(tuning="joint")
    assert summary_of(study).verdict == "good"
    smooth = summary_of(replace(study, imperfections=Imperfections(roughness=0.2)))
    assert grades(smooth).keys() & {"thin margin", "instability"}


def test_a_foreign_pool_is_not_covered_by_the_margins():
    study = with_tank()
    assert "do not cover pool 2" in note_text(pyctl.design_controllers(study), "foreign pool")
    assert grades(summary_of(study)) == {"foreign pool": "good"}
    names = {name: own for name, own in NAMES.items() if name != "initialLevel"}
    summary = summary_of(with_tank(variables=names))
    assert "pool 2 starts off its setpoint, by −50.0 cm" in note_text(summary, "foreign start")
    assert "Its FMU started there" in note_text(summary, "band")


def test_a_foreign_pool_that_makes_the_loop_swing_is_blamed():
    study = replace(with_tank(area=100), duration=DAY)
    assert "The FMU of pool 2" in note_text(summary_of(study), "oscillation")


@pytest.mark.parametrize(
    ("gate", "kind", "remedy"),
    [
        ({"height": 0.45}, "gate without head", "widen"),
        ({"speed": 2e-6}, "slow gate", "gate_speed"),
    ],
)
def test_a_gate_that_misses_its_command_is_told_why(gate, kind, remedy):
    sizes = {"type": "undershot", "width": 3, "height": 2, "drop": 0.6} | gate
    flows = Flows(time=[0, 600], supply=[2, 3.2], gates={2: [2, 3.2]})
    study = channel(2, flows=flows)
    study = replace(study, pools=[replace(study.pools[0], gate=Gate(**sizes)), study.pools[1]])
    summary = summary_of(replace(study, duration=7200))
    assert remedy in note_text(summary, kind)
    assert len(grades(summary).keys() & {"gate without head", "slow gate"}) == 1


def test_a_gate_that_is_lifted_clear_of_the_water_lacks_head_and_not_speed():
    gate = Gate(type="undershot", width=1.6, height=2, drop=0.6)
    flows = Flows(time=[0, 600], supply=[2, 1], gates={2: [2, 2]})
    study = channel(2, flows=flows, duration=8 * 3600)
    result = pyctl.simulate(
        replace(study, pools=[replace(study.pools[0], gate=gate), study.pools[1]]), None
    )
    assert "slow gate" not in grades(pyctl.summarise(result))


CAUSES = {
    "Its setpoint changed": {"changes": [Change(time=3600, setpoints={2: 1.75})]},
    "Seepage took the water": {"imperfections": Imperfections(seepage=0.2 / DAY)},
    "the change in flow moved": {
        "flows": Flows(time=[0, 40000], supply=[6, 1], gates={3: [6, 1]}, interpolation="linear")
    },
    "More water came in": {"flows": Flows(time=[0], supply=[2.1], gates={3: [2]})},
}


@pytest.mark.parametrize("cause", CAUSES)
def test_a_level_outside_the_band_gets_its_true_cause(cause):
    steady = channel(flows=Flows(time=[0], supply=[2], gates={3: [2]}), duration=DAY)
    assert cause in note_text(summary_of(replace(steady, band=0.05, **CAUSES[cause])), "band")


def test_a_swing_that_a_cascade_enlarges_is_a_caution():
    pool = replace(POOL, bed_slope=2e-5, manning=0.016)
    study = channel(6, pool=pool, mode="upstream", tuning="joint", gate_travel=3, duration=3 * DAY)
    time = np.arange(0, 3 * DAY, 300)
    found = []
    for hours in (1.5, 2, 3, 4):
        supply = 2 + 0.15 * np.sin(2 * np.pi * time / 3600 / hours)
        flows = Flows(time=time, supply=supply, gates={6: 2 + 0 * time})
        result = pyctl.simulate(replace(study, flows=flows))
        growth = np.ptp(result.gates[-1440:, 4]) / 0.3
        found.append((growth, grades(pyctl.summarise(result))))
    growth, kinds = max(found, key=lambda pair: pair[0])
    assert growth > 4 and (kinds["amplified swing"], kinds["amplification"]) == ("caution", "good")


def test_no_range_is_advised_for_a_drained_pool():
    assert "A pool is drained there" in note_text(summary_of(cut_off()), "instability")


def test_a_run_of_no_step_has_a_summary():
    with pyctl.CoSimulation(channel()) as run:
        assert pyctl.summarise(run.result()).verdict == "good"


def test_like_notes_are_merged():
    stuck = [StuckGate(gate=n) for n in (1, 2, 3, 4, 6)]
    summary = summary_of(replace(channel(7), imperfections=Imperfections(stuck=stuck)))
    assert note_text(summary, "stuck gate").startswith("Gates 1–4, 6 stuck")


def test_the_verdict_is_in_the_summary_the_console_and_the_report(tmp_path):
    edits = (
        ("flows.csv", "1,2.7,500,2", "1,0,500,2"),
        ("study.toml", '"3 h"', '"9 h"\nband = "5 cm"'),
    )
    printed = command(f"run {write_study(tmp_path, *edits)} --out {tmp_path}").stdout
    stored = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    report = (tmp_path / "report.html").read_text("utf-8")
    assert stored["verdict"] == "bad" and stored["gate_moves"] > 0
    assert stored["notes"][0]["kind"] == "shortfall"
    assert "Verdict: bad" in " ".join(printed.split()) and "Verdict: bad" in report
    assert all(note["text"] in printed for note in stored["notes"])
    assert "the band is ±5 cm" in report and "Reversals a day" in report


PI_ADVICE = ("phase margin", "control.", "balance ", "weight", "pyctl grid")


def custom_summary(study):
    """Summarise a run of the PI controllers as if a custom controller had made the same moves."""
    return pyctl.summarise(replace(pyctl.simulate(study), controllers=None))


def advice_for_pi(summary):
    return [words for note in summary.notes for words in PI_ADVICE if words in note.text]


@pytest.mark.parametrize("control", [{"balanced_pools": 2}, {"mode": "upstream"}])
def test_a_custom_controller_is_not_told_to_balance_pools(control):
    flows = Flows(time=[0], supply=[2.1], gates={3: [2]})
    study = replace(channel(flows=flows, duration=DAY, **control), band=0.05)
    assert "or balance" in note_text(summary_of(study), "band")
    assert note_text(custom_summary(study), "band").endswith("went out. Lower the supply.")


def test_the_cause_under_a_custom_controller_does_not_depend_on_the_mode():
    # The gates keep their flows, so pool 1 stores the surplus. Upstream control would pass it on.
    flows = Flows(time=[0], supply=[2.1], gates={3: [2]})
    study = replace(channel(flows=flows, duration=DAY / 2, mode="upstream"), band=0.05)
    text = note_text(summary_of(study, lambda seen: [2, 2]), "band")
    assert text.startswith("Pool 1 was") and "More water came in" in text


def test_wear_and_a_shortage_under_a_custom_controller_get_no_advice_for_pi():
    noisy = replace(channel(duration=DAY, tuning="joint"), imperfections=Imperfections(noise=0.02))
    for study, kind in ((noisy, "gate wear"), (cut_off(), "shortfall")):
        assert advice_for_pi(summary_of(study))
        summary = custom_summary(study)
        assert kind in grades(summary) and not advice_for_pi(summary)


def test_ringing_under_a_custom_controller_asks_for_damping():
    def law(seen):
        swing = 1.2 * np.sin(2 * np.pi * seen.time / 3600) * np.exp(-seen.time / 3600 / 4)
        return [2 + swing, 2]

    steady = channel(flows=Flows(time=[0], supply=[2], gates={3: [2]}), duration=6 * 3600)
    summary = summary_of(steady, law)
    assert "more damping" in note_text(summary, "ringing") and not advice_for_pi(summary)


@pytest.mark.parametrize("mode", ["balancing", "manual"])
@pytest.mark.parametrize(("flow", "state"), [(0, "shut"), (9, "at the flow limit")])
def test_a_gate_that_a_custom_controller_saturates_is_named(mode, flow, state):
    # The end gate is shut throughout, but by the scenario.
    flows = Flows(time=[0], supply=[2], offtakes={3: [2]})
    study = channel(pool=replace(POOL, max_inflow=3), flows=flows, duration=3600, mode=mode)
    summary = summary_of(study, lambda seen: [2, flow if seen.time < 600 else 2])
    (text,) = (note.text for note in summary.notes if note.kind == "gate limit")
    assert text.startswith(f"Gate 2 was {state} for 10 min")
