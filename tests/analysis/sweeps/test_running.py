import csv
import json
import os
import shutil
import signal
import sys
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

import pyctl
from pyctl import InputError, Uncertainty
from pyctl.analysis.sweeps import tasks
from pyctl.analysis.sweeps.draws import apply_draw, draw_factors
from pyctl.analysis.sweeps.journal import append_member
from pyctl.io.studies.overrides import apply_overrides, read_values
from pyctl.report.sweep import sweep_table, sweep_verdict
from tests.cli.running import command, names
from tests.support import (
    channel,
    crisis,
    free_port,
    listening,
    process,
    storages,
    until,
    write_study,
)

DRAWS = Uncertainty(draws=12, seed=3, demand=0.05, supply=0.03, roughness=0.1)
GRID = {"control.feedforward": [0, "storage"]}


def test_factors_have_the_stated_mean_and_deviation():
    uncertainty = Uncertainty(draws=1, demand=0.3, roughness=0.1)
    factors = draw_factors(uncertainty, 1, 100_000)
    assert factors.supply == 1
    assert [factors.demand.mean(), factors.demand.std()] == pytest.approx([1, 0.3], abs=0.004)
    assert [factors.roughness.mean(), factors.roughness.std()] == pytest.approx([1, 0.1], abs=0.002)
    assert abs(np.corrcoef(factors.demand[:-1], factors.roughness)[0, 1]) < 0.015


def test_a_drawn_study_stores_the_mismatch_of_its_factors():
    study = channel(flows=pyctl.Flows(time=[0], supply=[2], offtakes={3: [2]}), duration=43200)
    factors = draw_factors(Uncertainty(draws=1, demand=0.02, supply=0.02), 1, 3)
    changed = apply_draw(study, factors)
    assert changed.initial_flows.tolist() == study.initial_flows.tolist()
    stored = pyctl.simulate(changed).level_errors[-1] @ storages(study)
    assert stored == pytest.approx(2 * (factors.supply - factors.demand[2]) * 43200, rel=0.1)


def test_members_are_the_runs_that_they_stand_for():
    study, band = channel(), 0.08
    found = pyctl.sweep(study, GRID, DRAWS, band=band, workers=2)
    assert [case.settings for case in found.cases] == [
        {"control.feedforward": v} for v in (0, "storage")
    ]
    case = found.cases[1]
    controllers, left = pyctl.design_controllers(case.study), 0
    for member in case.members:
        result = pyctl.simulate(
            apply_draw(case.study, draw_factors(DRAWS, member.draw, 3)), controllers
        )
        sizes = np.abs(result.level_errors).max(axis=1)
        assert member.figures["worst_level_error"] == sizes.max()
        assert member.figures["rms_spread"] == pytest.approx(pyctl.summarise(result).rms_spread)
        assert member.figures["time_to_leave_band"] == next(iter(result.time[sizes > band]), None)
        assert member.over_time.max() == pytest.approx(result.level_errors.max(), abs=1e-5)
        left += sizes.max() > band
    assert 0 < left < 12
    assert case.chance == left / 12
    assert case.chance_interval == pytest.approx(binomtest(left, 12).proportion_ci(method="wilson"))


def test_any_key_of_the_file_can_vary(tmp_path):
    change = "[[scenario.changes]]\ntime = 60\nweights = [1, 2]\n[channel]"
    path = write_study(tmp_path, ("study.toml", "[channel]", change))
    (tmp_path / "rough.csv").write_text(
        (tmp_path / "pools.csv").read_text().replace("0.02", "0.03")
    )
    keys = {"channel.pools": "rough.csv", "scenario.duration": "2 h", "imperfections.noise": "2 mm"}
    study = apply_overrides(
        path, keys | {"scenario.changes.1.time": "1 h", "control.sample_time": 30}
    )
    assert (study.pools[0].manning, study.end_time, study.imperfections.noise) == (
        0.03,
        7200,
        0.002,
    )
    assert apply_overrides(path, {"control.weights.2": 3}).control.weights == (1, 3)
    assert (study.changes[0].time, study.control.sample_time) == (3600, 30)
    assert apply_overrides(study, {"imperfections.seed": 4}).imperfections == replace(
        study.imperfections, seed=4
    )
    assert read_values('[1,2], {1=2,2=3},5 min,"a,b",0.5') == [
        [1, 2],
        {"1": 2, "2": 3},
        "5 min",
        "a,b",
        0.5,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "nothing varies"),
        ("--vary control.feedfoward=0,1", "did you mean 'feedforward'"),
        ("--vary scenario.duraton=1h", "did you mean 'duration'"),
        ("--vary control.feedforward", "KEY=V1,V2"),
        ("--vary control.feedforward=0,,1", "a value is missing"),
        ("--vary control.weights.9=1,2", "no entry of a list"),
        ("--vary control.balanced_pools=0 --supply 5%", "supply is controlled"),
        ("--demand 5", "500 %"),
        ("--demand 5% --draws 0", "number of draws"),
        ("--demand 5% --draws 99999 --vary control.feedforward=0,1", "too many"),
        ("--demand 5% --workers 2 --scheduler 127.0.0.1:1", "not both"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(options, message, tmp_path):
    assert message in command(f"sweep asce2 --out '{tmp_path}/out' {options}", 2).output
    assert not names(tmp_path)


@pytest.mark.slow
def test_failed_members_are_recorded_and_text_stays_text(tmp_path):
    study, out = write_study(tmp_path / "study"), tmp_path / "out"
    vary = "--vary 'channel.pools=pools.csv,=<b>$x$' --vary imperfections.roughness=1,99"
    command(f"sweep '{study}' --out '{out}' {vary} --workers 1")
    assert names(out) == ["members.jsonl", "report.html", "sweep.csv", "sweep.json"]
    rows = list(csv.DictReader((out / "sweep.csv").read_text().splitlines()))
    assert [bool(row["failure"]) for row in rows] == [False, True, True, True]
    assert "manning is 1.98" in rows[1]["failure"]
    assert rows[2]["channel.pools"] == "'=<b>$x$"
    assert "=&lt;b&gt;$x$" in (out / "report.html").read_text(encoding="utf-8")
    assert [case["failed"] for case in json.loads((out / "sweep.json").read_text())["cases"]] == [
        0,
        1,
        1,
        1,
    ]


def test_a_value_that_json_lacks_is_a_failed_case():
    found = pyctl.sweep(channel(), {"control.feedforward": [0.5, np.inf]})
    assert json.loads(found.to_json())["cases"][1]["settings"] == {
        "control.feedforward": "Infinity"
    }


@pytest.mark.slow
def test_a_crashed_process_takes_only_its_own_member(monkeypatch, tmp_path):
    fatal = draw_factors(DRAWS, 2, 3).seed

    def run(portable, controllers, factors, band):
        from pyctl.analysis.sweeps import tasks

        return (
            os._exit(9)
            if factors.seed == fatal
            else tasks.run_member(portable, controllers, factors, band)
        )

    monkeypatch.setattr(tasks, "run_member", run)
    arguments = channel(), None, replace(DRAWS, draws=4)
    (case,) = pyctl.sweep(*arguments, workers=2, journal=tmp_path / "j").cases
    assert [member.figures is None for member in case.members] == [False, True, False, False]
    monkeypatch.undo()
    again = pyctl.sweep(*arguments, workers=1, journal=tmp_path / "j")
    assert again.resumed == 3
    assert all(member.figures for member in again.cases[0].members)


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files")
def test_a_full_disk_fails_no_member_for_good(monkeypatch, tmp_path):
    unlucky = draw_factors(DRAWS, 2, 3).seed

    def run(portable, controllers, factors, band):
        import resource

        from pyctl.analysis.sweeps import tasks

        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(
            resource.RLIMIT_FSIZE, (99, limits[1]) if factors.seed == unlucky else limits
        )
        try:
            return tasks.run_member(portable, controllers, factors, band)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    arguments, journal = (channel(), None, replace(DRAWS, draws=3)), tmp_path / "j"
    monkeypatch.setattr(tasks, "run_member", run)
    found = pyctl.sweep(*arguments, workers=1, journal=journal)
    assert [member.transient for member in found.cases[0].members] == [False, True, False]
    assert "cannot unpack" in found.cases[0].members[1].failure
    assert "The machine was at fault in 1" in sweep_verdict(found).notes[1]
    monkeypatch.undo()
    # As release 0.1.0 recorded it.
    key = json.loads(journal.read_text().splitlines()[1])["key"][:-1] + "2"
    append_member(journal, key, {"failure": "No space left on device"})
    again = pyctl.sweep(*arguments, workers=1, journal=journal)
    assert again.resumed == 2
    assert all(member.figures for member in again.cases[0].members)


def test_a_fault_of_the_input_is_not_tried_again(tmp_path):
    (tmp_path / "broken.fmu").write_text("no archive")
    study = replace(channel(), fmus=[pyctl.PoolFmu(pool=2, file=tmp_path / "broken.fmu")])
    for resumed in (0, 1):
        found = pyctl.sweep(study, {"control.feedforward": [0]}, journal=tmp_path / "j")
        assert "cannot be read as an FMU" in found.cases[0].members[0].failure
        assert found.resumed == resumed


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """A study with gains and an FMU in files of their own, and its sweep on one local worker."""
    folder = tmp_path_factory.mktemp("study")
    study = replace(channel(), duration=10 * 86400, flows=replace(channel().flows, supply=[2, 2]))
    pyctl.save(folder, study, pyctl.design_controllers(study), report=False)
    shutil.copy(pyctl.pool_fmu(8), folder / "own.fmu")
    variables = {name: name for name in ("length", "initialLevel", "initialFlow")}
    study = replace(
        study,
        control=replace(study.control, gains=folder / "controllers.json"),
        fmus=[pyctl.PoolFmu(pool=2, file=folder / "own.fmu", variables=variables)],
    )
    found = pyctl.sweep(study, GRID, DRAWS, workers=1)
    assert all(member.figures for case in found.cases for member in case.members)
    return study, sweep_table(found), folder


@pytest.mark.slow
def test_a_stopped_sweep_resumes(reference, tmp_path):
    study, expected, _ = reference
    journal = tmp_path / "members.jsonl"

    def stop(share):
        if share > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pyctl.sweep(study, GRID, DRAWS, journal=journal, progress=stop)
    journal.write_bytes(journal.read_bytes()[:-40])
    found = pyctl.sweep(study, GRID, DRAWS, journal=journal)
    assert (found.resumed, sweep_table(found)) == (7, expected)
    assert pyctl.sweep(study, GRID, replace(DRAWS, draws=5), journal=journal).resumed == 10
    assert pyctl.sweep(study, GRID, replace(DRAWS, draws=1, seed=4), journal=journal).resumed == 0
    with pytest.raises(InputError, match="no journal"):
        pyctl.sweep(study, GRID, DRAWS, journal=study.control.gains)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_also_when_a_worker_is_killed(reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    study, expected, folder = reference
    port, dask = free_port(), (sys.executable, "-m", "dask")
    address, local = f"tcp://127.0.0.1:{port}", ("--host", "127.0.0.1", "--no-dashboard")
    local += ("--dashboard-address", "127.0.0.1:0")
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    with ExitStack() as cluster:
        scheduler = cluster.enter_context(
            process(*dask, "scheduler", "--port", port, *local, **options)
        )
        worker = (*dask, "worker", address, "--no-nanny", "--nthreads", 2, *local)
        workers = [cluster.enter_context(process(*worker, **options)) for _ in range(2)]
        until(lambda: listening(port))
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        assert sweep_table(pyctl.sweep(study, GRID, DRAWS, scheduler=address)) == expected

        def kill(child):
            return lambda share: share > 0.2 and child.kill()

        def hide_and_kill(share):
            """From the first member on, the study's files are out of the workers' reach."""
            if folder.exists():
                cluster.callback(folder.rename(tmp_path / "hidden").rename, folder)
            kill(workers[0])(share)

        found = pyctl.sweep(study, GRID, DRAWS, scheduler=address, progress=hide_and_kill)
        assert workers[0].poll() in (-signal.SIGKILL, 1)
        assert sweep_table(found) == expected
        with pytest.raises(pyctl.PyctlError, match="connection to the scheduler"):
            pyctl.sweep(
                channel(duration=20 * 86400),
                GRID,
                DRAWS,
                scheduler=address,
                progress=kill(scheduler),
            )


@pytest.mark.slow
def test_each_case_is_designed_for_its_envelope_and_a_swing_is_told():
    study = replace(crisis("drawdown10"), duration=5 * 86400, band=0.7)
    found = pyctl.sweep(study, {"control.envelope": ["scenario", "nominal"]}, workers=1)
    assert [case.values("kept_swinging").tolist() for case in found.cases] == [[0], [1]]
    assert found.band == 0.7 and found.cases[0].chance == 0
    assert "kept oscillating in 1 run of envelope = nominal" in " ".join(sweep_verdict(found).notes)
