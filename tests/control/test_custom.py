"""A user's function or object as the controller of a run, a comparison, a sweep and a twin."""

import json
import threading
from collections import defaultdict, deque
from dataclasses import dataclass, replace

import numpy as np
import pytest

import pyctl
from pyctl import Flows, InputError, Twin
from pyctl.control.state import PlainAttributes, decode_state, encode_state
from tests.support import POOL, assert_same_result, channel, cut_off, flawed, with_real_gates


def proportional(seen):
    return 2 - 4 * np.diff(seen.level_errors)


class Integrating:
    def __init__(self, gain=0.02):
        self.gain, self.integral = gain, np.zeros(2)

    def step(self, seen):
        self.integral -= self.gain * np.diff(seen.level_errors)
        return proportional(seen) + self.integral


@dataclass(slots=True)
class ResetLoop:
    """Its state changes only in `track`."""

    integral: float = 2.0


class Nested:
    def __init__(self):
        self.study, self.loops = channel(), {"upper": [ResetLoop()], "lower": [ResetLoop()]}

    def step(self, seen):
        return proportional(seen) - 2 + [loop.integral for (loop,) in self.loops.values()]

    def track(self, delivered):
        for (loop,), flow in zip(self.loops.values(), delivered[1:], strict=False):
            loop.integral += 0.01 * (flow - loop.integral)


class Rearranging(Nested):
    """It makes one change after an hour, which no repeated sample shows."""

    def __init__(self, change):
        super().__init__()
        self.change, self.active = change, self.loops["upper"][0]
        self.mixed = {"loop": ResetLoop(), "trips": np.zeros(1), "unset": np.nan}

    def step(self, seen):
        if seen.time == 3600:
            self.change(self)
        return super().step(seen)


class Opaque:
    """Its state is of a type that a twin does not store."""

    def __init__(self):
        self.integrals = defaultdict(float)

    def step(self, seen):
        return proportional(seen) + np.array([self.integrals[1], self.integrals[2]])

    def track(self, delivered):
        for gate in (1, 2):
            self.integrals[gate] += 0.01 * (delivered[gate] - 2 - self.integrals[gate])


class OpaqueWithState(Opaque):
    def get_state(self):
        return dict(self.integrals)

    def set_state(self, state):
        self.integrals = defaultdict(float, state)


def with_latch():
    """No repeated sample shows its state, but a forecast would trip it for the twin."""
    tripped = False

    def law(seen):
        nonlocal tripped
        tripped = tripped or seen.level_errors.min() < -0.4
        return proportional(seen) * (0.8 if tripped else 1)

    return law


def with_closure():
    inner = Integrating()
    return lambda seen: inner.step(seen)


def fails_after_an_hour(seen):
    return proportional(seen) * (1 / (seen.time < 3600))


@pytest.mark.parametrize("study", [channel(), cut_off(), flawed(), with_real_gates()])
def test_a_function_runs_as_in_a_loop_of_ones_own(study):
    setpoints = pyctl.simulate(study, lambda seen: None).setpoints
    with pyctl.CoSimulation(study) as run:
        for setpoint in setpoints[:-1]:
            run.step(2 - 4 * np.diff(run.measured_levels - setpoint))
        expected = run.result()
    assert_same_result(pyctl.simulate(study, proportional), expected)


def test_what_a_law_sees():
    flows = Flows(time=[0, 600], supply=[2, 2.2], gates={3: [2, 1.9]}, offtakes={2: [0, 0.1]})
    study, seen = channel(flows=flows, duration=900, measured_offtakes=[2], weights=[1, 2, 3]), []

    def law(now):
        seen.append(now)
        return {"gates": [2 + now.time / 6000, -1], "supply": 2.5}

    result = pyctl.simulate(study, law)
    assert [now.time for now in seen] == result.time[:-1].tolist()
    np.testing.assert_array_equal([now.levels for now in seen], result.levels[:-1])
    np.testing.assert_array_equal([now.level_errors for now in seen], result.level_errors[:-1])
    np.testing.assert_array_equal([now.gates for now in seen], [[2, 2, 2], *result.gates[:-2]])
    assert [now.supply for now in seen] == [2] * 10 + [2.2] * 5
    np.testing.assert_array_equal(seen[-1].offtakes, [np.nan, 0.1, np.nan])
    assert (seen[-1].weights.tolist(), seen[-1].end_flows.tolist()) == ([1, 2, 3], [1.9])
    assert (result.supply[-1], *result.gates[-1]) == (2.5, 2.14, 0, 1.9)
    assert result.controllers is None


def test_a_law_that_changes_what_it_sees_harms_nothing():
    def careless(seen):
        flows = proportional(seen)
        for array in (seen.levels, seen.setpoints, seen.weights, seen.gates, seen.end_flows):
            array[:] = -7
        return flows

    study = channel()
    assert_same_result(pyctl.simulate(study, careless), pyctl.simulate(study, proportional))


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda seen: [1], "2 finite flows, or 3 with the end flow"),
        (lambda seen: [np.nan, 1], "2 finite flows"),
        (lambda seen: {"gate": [2, 2]}, "'gates' and 'supply', and not 'gate'"),
        (lambda seen: {"supply": "much"}, "supply must be"),
        (lambda seen: proportional, "returned a function"),
        (Integrating, "give an instance"),
        ("mine", "must be a pyctl.Controllers, an object with the method step, a function or None"),
    ],
)
def test_a_bad_law_is_refused(law, message):
    with pytest.raises(InputError, match=message):
        pyctl.simulate(channel(), law)


def test_a_laws_own_error_is_raised_with_its_time_and_leaves_the_rows_before(tmp_path):
    with pytest.raises(ZeroDivisionError) as raised:
        pyctl.simulate_to(tmp_path, channel(), fails_after_an_hour)
    assert "in the controller, at 3600 s" in raised.value.__notes__
    assert json.loads((tmp_path / "summary.partial.json").read_text())["simulated_time"] == 3600


def test_a_streamed_run_has_no_gains_to_write(tmp_path):
    study = replace(channel(), output_interval=600)
    summary = pyctl.simulate_to(tmp_path, study, Integrating())
    assert summary == pyctl.summarise(pyctl.simulate(study, Integrating()))
    assert {p.name for p in tmp_path.iterdir()} == {"results.csv", "summary.json", "report.html"}


def test_a_comparison_runs_a_fresh_copy_for_each_case():
    study, law = channel(), Integrating()
    cases = {"a": law, "b": law, "broken": fails_after_an_hour, "short": lambda seen: [1], "PI": {}}
    comparison = pyctl.compare(study, cases)
    assert not law.integral.any()
    expected = pyctl.simulate(study, law)
    for name in "ab":
        np.testing.assert_array_equal(comparison.cases[name].result.levels, expected.levels)
    assert "ZeroDivisionError in the controller, at 3600 s" in comparison.cases["broken"].failure
    stored = json.loads(comparison.to_json())["cases"]
    assert [case["custom_controller"] for case in stored] == [True] * 4 + [False]
    assert "2 finite flows" in comparison.cases["short"].failure
    with pytest.raises(InputError, match="case 'x': a case must be a mapping"):
        pyctl.compare(study, {"x": 3})


def test_a_comparison_scores_every_sample_whatever_the_output_interval():
    study = cut_off()
    errors = pyctl.simulate(study, proportional).level_errors
    coarse = pyctl.compare(replace(study, output_interval=7200), {"mine": proportional}, band=0.3)
    scores = coarse.cases["mine"].scores
    assert scores.max_level_error == np.abs(errors).max()
    assert scores.rms_spread == pytest.approx(np.sqrt(np.mean(np.ptp(errors, axis=1) ** 2)))
    outside = np.abs(errors).max(axis=1) > 0.3
    assert scores.time_outside_band == pytest.approx(60 * outside.sum(), abs=60)


def test_a_sweep_runs_a_fresh_copy_for_each_member(tmp_path):
    study, grid = channel(), {"control.sample_time": [60, 120]}
    swept = pyctl.sweep(study, grid, controller=Integrating(), workers=1)
    for case in swept.cases:
        expected = pyctl.summarise(pyctl.simulate(case.study, Integrating()))
        assert case.members[0].figures["rms_spread"] == pytest.approx(expected.rms_spread)
    assert json.loads(swept.to_json())["custom_controller"]

    (case,) = pyctl.sweep(study, controller=fails_after_an_hour, workers=1).cases
    assert "ZeroDivisionError in the controller" in case.members[0].failure
    assert not case.members[0].transient
    with pytest.raises(InputError, match="cannot have a journal"):
        pyctl.sweep(study, controller=proportional, journal=tmp_path / "journal")
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to the workers"):
        pyctl.sweep(study, controller=lambda seen: lock and None)


@pytest.mark.parametrize("make", [lambda: proportional, Integrating, Nested, OpaqueWithState])
@pytest.mark.parametrize("study", [cut_off(), flawed(), channel(mode="manual")])
def test_a_twin_with_restarts_and_forecasts_equals_the_batch_run(study, make, tmp_path):
    law = make()
    for seconds in (1000.5, 7000, 59.5):
        with Twin(study, law, folder=tmp_path) as twin:
            twin.advance(seconds)
            assert twin.forecast(3000, offtakes={1: 1}).notes == ()
    with Twin(study, law, folder=tmp_path) as twin:
        twin.advance(study.end_time - twin.state.time)
        assert_same_result(twin.result(), pyctl.simulate(study, law))


def test_a_late_reading_rolls_the_controller_back():
    reading = {"time": 5000, "levels": {2: 1.45}}
    with Twin(channel(), Integrating()) as timely, Twin(channel(), Integrating()) as late:
        timely.measure([reading, {"time": 9000}])
        late.advance(9000)
        late.measure([reading])
        assert late.state == timely.state


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (Opaque, r"perhaps in integrals \(a defaultdict\)"),
        (with_closure, "two different commands"),
        (with_latch, "assigns tripped as nonlocal"),
    ],
)
def test_a_twin_refuses_state_that_it_cannot_restore(make, cause):
    with pytest.raises(InputError, match=f"{cause}.*get_state and set_state"):
        Twin(channel(), make())


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda law: law.loops.update(upper=[ResetLoop()]), "loops"),
        (lambda law: setattr(law, "active", law.loops["lower"][0]), "active"),
        (lambda law: law.mixed["trips"].fill(1), "mixed"),
        (lambda law: law.mixed.update(tripped=True), "mixed"),
    ],
)
def test_a_twin_refuses_a_law_that_rearranges_its_objects(change, name):
    with Twin(channel(), Rearranging(change)) as twin:
        twin.advance(1800)
        assert twin.forecast(600).notes == ()
        with pytest.raises(InputError, match=f"what is held in {name}, but"):
            twin.advance(3600)
        assert twin.state.time == 1800
    # A batch run repeats no sample, so it accepts the same law.
    assert pyctl.simulate(channel(), Rearranging(change)).time[-1] == channel().end_time


def test_an_unsaved_attribute_is_named_beside_one_with_a_longer_name():
    law = Nested()
    law.loop = set()
    assert PlainAttributes(law).unsaved_attributes() == ["loop (a set)"]


def test_a_law_that_never_returns_anything_is_warned_of(caplog):
    pyctl.simulate(channel(), proportional)
    assert not caplog.text
    pyctl.simulate(channel(), lambda seen: None)
    assert "returned None at every sample" in caplog.text


def test_a_twin_finds_hidden_state_that_wakes_later():
    hidden = with_closure()
    with Twin(channel(), lambda seen: hidden(seen) if seen.time > 3000 else None) as twin:
        with pytest.raises(InputError, match="two different commands"):
            twin.advance(4 * 3600)
        assert twin.state.time == 0


def test_overrides_and_fresh_readings_outrank_a_law():
    pool = replace(POOL, max_inflow=2.6)
    with Twin(channel(pool=pool), lambda seen: {"gates": [2.1] * 3, "supply": 2.4}) as twin:
        state = twin.advance(600, supply=1.5, gates={1: 3, 3: 1.7})
        assert (state.supply, state.gates) == (1.5, [2.6, 2.1, 1.7])
        assert twin.advance(60).supply == 2.4
        twin.measure([{"time": 720, "supply": 1.8, "gates": {2: 1.9}}])
        state = twin.advance(1700)
        assert (state.supply, state.gates) == (1.8, [2.1, 1.9, 2.1])
        state = twin.advance(200)
        assert (state.supply, state.gates) == (2.4, [2.1] * 3)


def test_a_stored_twin_is_not_reopened_under_another_kind_of_controller(tmp_path):
    with Twin(channel(), Integrating(), folder=tmp_path) as twin:
        checkpoint = twin.checkpoint()
    for other in (None, proportional):
        with pytest.raises(InputError, match="differs in its controller"):
            Twin(channel(), other, folder=tmp_path)
    with Twin(channel()) as twin, pytest.raises(InputError, match="differs in its controller"):
        twin.restore(checkpoint)


def test_a_reopened_twin_takes_new_parameters_and_keeps_the_state(tmp_path):
    with Twin(channel(), Integrating(), folder=tmp_path) as twin:
        twin.advance(7200)
    with Twin(channel(), Integrating(gain=0), folder=tmp_path) as twin:
        twin.advance(3600)
        result = twin.result(7200)
    integral = result.gates[:-1, :2] - (2 - 4 * np.diff(result.level_errors[:-1]))
    assert np.abs(integral).min() > 0.01
    assert np.ptp(integral, axis=0).max() < 1e-12


def test_a_state_keeps_its_types_through_json():
    state = {1: (2.5, None), "past": deque([np.arange(4).reshape(2, 2)], 3), "on": [np.True_]}
    assert repr(decode_state(json.loads(json.dumps(encode_state(state))))) == repr(
        state | {"on": [True]}
    )
    with pytest.raises(TypeError, match="an object of type set"):
        encode_state([{1}])
