"""However a run is cut up or shared out, it gives the same result."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

import pyctl
from pyctl.cosim import runs
from pyctl.cosim.stepper import Stepper
from tests.support import channel, cut_off, flawed, with_real_gates

TABLES = ("time", "levels", "supply", "gates", "offtakes", "shortfall_flows", "spill_flows")


def assert_same(first, second):
    for name in TABLES:
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), name)


@pytest.mark.parametrize("study", [channel(), cut_off(), flawed(), with_real_gates()])
def test_chunks_join_to_the_whole_run(study):
    controllers = pyctl.design_controllers(study)
    whole = pyctl.simulate(study, controllers)
    recorder = runs.Recorder(1)
    for chunk in runs.run_chunks(study, controllers, runs.Tools(), 37, None):
        recorder.add(chunk)
    assert_same(recorder.result(), whole)
    assert recorder.result().volume_balance_error < 1e-10


@pytest.mark.parametrize("make", [channel, cut_off])
def test_the_thread_count_changes_no_bit(make, monkeypatch):
    study, worked, results = make(18, mode="manual"), [], []
    work = Stepper.work
    monkeypatch.setattr(Stepper, "work", lambda *given: (worked.append(1), work(*given)))
    for threads in "123":
        monkeypatch.setenv("PYCTL_THREADS", threads)
        results.append(pyctl.simulate(study))
        assert bool(worked) == (threads != "1")
    assert results[0].ran_low.any() == (make is cut_off)
    for other in results[1:]:
        assert_same(other, results[0])


def test_threads_under_control_change_no_bit(channel33, monkeypatch):
    study, controllers, alone = channel33
    monkeypatch.setenv("PYCTL_THREADS", "2")
    assert_same(pyctl.simulate(study, controllers), alone)


def test_an_output_interval_keeps_the_volumes_and_the_indices(monkeypatch):
    monkeypatch.setattr(runs, "_CHUNK_SIZE", 600)
    study = cut_off()
    whole, thin = pyctl.simulate(study), pyctl.simulate(replace(study, output_interval=420))
    assert thin.time.tolist() == [*range(0, 86400, 420), 86400]
    np.testing.assert_array_equal(thin.levels[:-1], whole.levels[::7])
    volumes = [np.diff(run.time) @ run.gates[:-1] for run in (whole, thin)]
    np.testing.assert_allclose(*volumes, rtol=1e-12)
    expected, found = (asdict(pyctl.summarise(run)) for run in (whole, thin))
    for own, other in zip(found.pop("losses"), expected.pop("losses"), strict=True):
        assert own == pytest.approx(other)
    for name in ("verdict", "notes", "gate_wear"):
        assert found.pop(name) == expected.pop(name)
    assert found.pop("max_tail_level_error") is expected.pop("max_tail_level_error") is None
    assert found == pytest.approx(expected, rel=1e-10, abs=1e-12)
    with pytest.raises(pyctl.InputError, match="whole number of samples"):
        replace(study, output_interval=90)


@pytest.mark.parametrize("study", [cut_off(), replace(flawed(), output_interval=300)])
def test_streamed_files_are_those_of_a_run_in_memory(study, tmp_path, monkeypatch):
    controllers = pyctl.design_controllers(study)
    pyctl.save(tmp_path / "a", study, controllers, pyctl.simulate(study, controllers), report=False)
    monkeypatch.setattr(runs, "_CHUNK_SIZE", 300)
    pyctl.simulate_to(tmp_path / "b", study, controllers, report=False)
    assert {p.name for p in (tmp_path / "b").iterdir()} == {
        p.name for p in (tmp_path / "a").iterdir()
    }
    assert (tmp_path / "b/results.csv").read_text() == (tmp_path / "a/results.csv").read_text()


def test_an_interrupted_run_leaves_what_it_had_and_the_earlier_results(tmp_path, monkeypatch):
    study = channel()
    pyctl.simulate_to(tmp_path, study, report=False)
    before, run = (tmp_path / "results.csv").read_text(), Stepper.run

    def interrupted(stepper, until, *rest):
        run(stepper, min(until, 100), *rest)
        if until >= 100:
            raise KeyboardInterrupt

    monkeypatch.setattr(Stepper, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pyctl.simulate_to(tmp_path, study, report=False)
    assert (tmp_path / "results.csv").read_text() == before
    assert (tmp_path / "results.partial.csv").read_text().splitlines() == before.splitlines()[:101]
    summary = json.loads((tmp_path / "summary.partial.json").read_text())
    assert (summary["partial"], summary["simulated_time"]) == (True, 6000)

    monkeypatch.undo()
    pyctl.simulate_to(tmp_path, study, report=False)
    assert not list(tmp_path.glob("*partial*"))
