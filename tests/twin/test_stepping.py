"""Advancing, forecasting, checkpoints and the folder, against batch runs."""

import gzip
import json
import shutil
import sqlite3
from dataclasses import asdict, replace

import numpy as np
import pytest

import pyctl
from pyctl import Change, Flows, Imperfections, InputError, Twin
from pyctl.twin.closed_loop import ClosedLoop
from pyctl.twin.level_filter import LevelFilter
from tests.support import ROOT, channel, cut_off, flawed, storages, with_real_gates

STUDIES = {
    "plain": channel(),
    "dry": cut_off(),
    "flawed": flawed(),
    "real gates": with_real_gates(),
    "seeping": replace(channel(), imperfections=Imperfections(seepage=2e-7)),
    "manual": channel(mode="manual"),
    "controlled supply": channel(balanced_pools=0, flows=Flows(time=[0, 99], gates={3: [2, 2.2]})),
    "one pool, with a short last sample": channel(1, duration=20_000.5),
}


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_steps_with_restarts_equal_the_batch_run(study, tmp_path):
    controllers = pyctl.design_controllers(study)
    batch = pyctl.simulate(study, controllers)
    for steps in ([45, 15, 1440], [7000.25, 0.5], [60, 3333]):
        with Twin(study, controllers, folder=tmp_path) as twin:
            for seconds in steps:
                twin.advance(seconds)
                twin.forecast(500, offtakes={1: 1})
    with Twin(study, controllers, folder=tmp_path) as twin, Twin(study, controllers) as other:
        other.restore(twin.checkpoint())
        rest = study.end_time - twin.state.time
        assert twin.advance(rest) == other.advance(rest)
        history = twin.result()
    for name in ("time", "levels", "supply", "gates", "offtakes", "setpoints", "weights"):
        np.testing.assert_array_equal(getattr(history, name), getattr(batch, name), name)
    summary = pyctl.summarise(history)
    for name, value in asdict(pyctl.summarise(batch)).items():
        if isinstance(value, float):
            assert getattr(summary, name) == pytest.approx(value, 1e-9, 1e-11), name


def test_channel33_in_two_steps_is_the_batch_run(channel33, tmp_path):
    study, controllers, batch = channel33
    for seconds in (200_000, study.end_time - 200_000):
        with Twin(study, controllers, folder=tmp_path) as twin:
            state = twin.advance(seconds)
    assert state.levels == batch.levels[-1].tolist()


def test_overrides_are_the_same_as_a_scenario_that_has_them():
    rest = channel(flows=Flows(time=[0], supply=[2], gates={3: [2]}), measured_offtakes=[2])
    flows = Flows(
        time=[0, 600, 4200], supply=[2, 2.3, 2], offtakes={2: [0, 0.1, 0]}, gates={3: [2, 1.9, 2]}
    )
    changes = [Change(time=4200, setpoints={1: 1.45}, weights={3: 2})]
    batch = pyctl.simulate(replace(rest, flows=flows, changes=changes))
    first = {"supply": 2.3, "offtakes": {2: 0.1}, "gates": [None, None, 1.9]}
    second = {"setpoints": {1: 1.45}, "weights": {3: 2}}
    with Twin(rest) as twin:
        undone = {"supply": 2, "offtakes": {2: 0}, "gates": {3: 2}}
        forecast = twin.forecast(
            21600, plan=[{"time": 4200, **second, **undone}, {"time": 600, **first}]
        )
        twin.advance(600)
        twin.advance(3600, **first)
        twin.advance(60, keep=True, **second)
        assert twin.advance(17340).kept == {"setpoint_1": 1.45, "weight_3": 2}
        for run in (forecast, twin.result()):
            np.testing.assert_allclose(run.levels, batch.levels, atol=1e-9)
            np.testing.assert_array_equal(run.setpoints, batch.setpoints)
        assert twin.advance(60, keep=True).setpoints == [1.5] * 3


def test_a_held_gate_passes_its_flow_and_does_not_wind_up():
    with Twin(channel(flows=Flows(time=[0], supply=[2], gates={3: [2]}))) as twin:
        assert twin.advance(6 * 3600, gates={1: 1.8}).gates[0] == 1.8
        errors = twin.forecast(86400).level_errors[:, 0]
    assert errors[0] > 0.15
    assert errors.min() > -0.3 * errors[0]
    assert abs(errors[-1]) < 0.002


def test_a_forecast_tells_when_the_band_is_left_and_changes_nothing():
    study = channel(feedforward="storage", flows=Flows(time=[0], supply=[2], gates={3: [2]}))
    with Twin(study) as twin:
        twin.advance(90)
        before = twin.checkpoint()
        assert twin.forecast(86400).leaves == [None] * 3
        forecast = twin.forecast(2 * 86400, supply=2.1, band=0.08)
        assert twin.checkpoint() == before
    # The surplus fills the storage of all three.
    assert forecast.leaves == pytest.approx([0.08 * storages(study).sum() / 0.1] * 3, rel=0.06)
    assert forecast.time[[0, 1, -1]].tolist() == [90, 120, 90 + 2 * 86400]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda twin: twin.advance(0), "seconds must be positive"),
        (lambda twin: twin.advance("1 h"), "seconds must be a number"),
        (lambda twin: twin.measure(None), "measurements must be a list or a pyctl.Log"),
        (lambda twin: twin.forecast(60, plan=3), "plan must be a list"),
        (lambda twin: twin.restore("twin.json.gz"), "not a checkpoint"),
        (lambda twin: twin.advance(1e7), "56 d at most"),
        (lambda twin: twin.advance(60, suply=2), "did you mean 'supply'"),
        (lambda twin: twin.advance(60, supply=-1), "0 or more"),
        (lambda twin: twin.advance(60, supply=2000), "at most, in SI"),
        (lambda twin: twin.advance(60, gates={4: 1}), "from 1 to 3"),
        (lambda twin: twin.advance(60, setpoints=[1, 1]), "needs 3"),
        (lambda twin: twin.forecast(60, plan=[{"supply": 1}]), "must have a time"),
        (
            lambda twin: twin.measure([{"time": 60, "supply": 2}, {"time": 90, "level": 1.5}]),
            "measurement 2",
        ),
        (lambda twin: twin.measure([{"time": "soon"}]), "neither seconds nor"),
        (lambda twin: twin.rewind(101), "from 0 s to 100 s"),
        (lambda twin: twin.rewind(-1), "from 0 s to 100 s"),
        (lambda twin: twin.start_season(110), "later sample than 100 s"),
        (lambda twin: twin.measure([{"time": 1.7e9, "supply": 2}]), "newest measurement"),
        (lambda twin: twin.advise(86400, ["6 am"]), "not a time of day"),
        (lambda twin: twin.advise(3600, ["06:00"]), "holds 0 changes"),
        (lambda twin: twin.restore(b"nonsense"), "not a checkpoint"),
        (lambda twin: twin.restore(twin.checkpoint()[:-9]), "damaged"),
        (lambda twin: twin.result(500), "no step"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    with Twin(channel(mode="manual")) as twin:
        twin.advance(100)
        before = twin.checkpoint()
        with pytest.raises(InputError, match=message):
            call(twin)
        assert twin.checkpoint() == before


def test_a_step_that_fails_half_way_is_undone(monkeypatch):
    study, original_run = channel(), ClosedLoop.run

    def failing(model, end, *rest):
        table = original_run(model, end, *rest)
        if end > 9000:
            raise pyctl.SimulationError("an FMU failed")
        return table

    with Twin(study) as twin:
        before = twin.advance(1000)
        with monkeypatch.context() as patch:
            patch.setattr(ClosedLoop, "run", failing)
            with pytest.raises(pyctl.SimulationError):
                twin.advance(20_000, supply=3, keep=True)
        assert twin.state == before
        twin.advance(20_600)
        np.testing.assert_array_equal(twin.result().levels, pyctl.simulate(study).levels)


def test_a_restore_keeps_only_the_rows_that_led_to_it():
    study = channel(mode="manual")
    with Twin(study) as twin, Twin(study) as other:
        twin.advance(10 * 3600 + 90, supply=2.1)
        saved, past = twin.checkpoint(), twin.result()
        twin.measure([{"time": 8 * 3600, "levels": {1: 1.4}}, {"time": 12 * 3600}])
        other.advance(12 * 3600, supply=1.9)
        for restored, first in ((twin, 0), (other, 4 * 60)):
            restored.restore(saved)
            np.testing.assert_array_equal(restored.result().levels, past.levels[first:])


def test_a_folder_serves_one_twin_of_one_channel(tmp_path):
    study = channel()
    with Twin(study, folder=tmp_path) as twin:
        before = twin.advance(3000)
        with pytest.raises(InputError, match="another twin"):
            Twin(study, folder=tmp_path)
    with pytest.raises(InputError, match="differs in its sample time"):
        Twin(channel(sample_time=30), folder=tmp_path)
    rougher = replace(study, imperfections=Imperfections(roughness=1.5))
    with Twin(rougher, folder=tmp_path) as twin:
        assert twin.state == before
        after = twin.advance(6 * 3600)
    batch = pyctl.simulate(replace(study, duration=after.time))
    # The new roughness acts: more of the same water now lies upstream.
    assert np.mean(after.levels) < batch.levels[-1].mean() - 0.005
    with sqlite3.connect(tmp_path / "twin.sqlite") as connection:
        connection.execute("PRAGMA user_version = 2")
    connection.close()
    with pytest.raises(InputError, match="format 2"):
        Twin(study, folder=tmp_path)


def test_files_of_format_1_open_with_fmus_of_another_build(tmp_path):
    """They are of `flawed()` at 5000 s, with the FMUs' tokens overwritten."""
    stored, study = ROOT / "tests" / "twin" / "format_1", flawed()
    batch = pyctl.simulate(study)
    shutil.copy(stored / "twin.sqlite", tmp_path)
    saved = (stored / "checkpoint.json.gz").read_bytes()
    with Twin(study, folder=tmp_path) as twin, Twin(study) as other:
        assert other.restore(saved) == twin.state
        assert twin.advance(16_600).levels == pytest.approx(batch.levels[-1], abs=1e-3)
        np.testing.assert_allclose(twin.result().levels, batch.levels, atol=2e-3)
        later = json.loads(gzip.decompress(saved)) | {"format": 2}
        with pytest.raises(InputError, match="format 2"):
            other.restore(gzip.compress(json.dumps(later).encode()))


def test_a_level_filter_is_stored_under_the_keys_of_format_1():
    saved = (ROOT / "tests" / "twin" / "format_1" / "checkpoint.json.gz").read_bytes()
    stored = json.loads(gzip.decompress(saved))["marks"][-1]["follower"]["gauges"][0]
    stored |= {"followed": 7, "noise": 1e-5, "leaning": 0.5, "miss": 0.01, "run": 2}
    level_filter = LevelFilter.from_stored(stored)
    assert level_filter.to_stored() == stored
    assert (level_filter.accepted_count, level_filter.repeat_count) == (7, 2)
    assert (level_filter.innovation_bias, level_filter.residual) == (0.5, 0.01)
