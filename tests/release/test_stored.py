"""A release's files open whole, and today's files hold all that the release's did."""

import json

import pytest

import pyctl
from pyctl.analysis.sweeps import running
from tests.release import usage
from tests.release.pins import (
    FITTED,
    LEVEL_TOLERANCE,
    PROSE,
    SIMULATED,
    assert_kept,
    plain,
    read,
)
from tests.support import slow_except

# Reading only converts units, so it may differ by rounding alone.
READ = {"relative": 1e-12, "ignore": {"notes"}}
# A stored twin computes the sample that was under way again.
RESTORED = {"relative": 1e-5, "absolute": 1e-9}
QUICK_COMMANDS = ["run", "survey", "design", "check", "verify", "calibrate", "response"]
QUICK_EXAMPLES = ["asce2", "asce2-gates", "channel33", "long7"]


@pytest.mark.parametrize("name", usage.STUDIES)
def test_a_study_opens_whole(release, name, tmp_path):
    today = usage.read_study(release, name, tmp_path)
    assert_kept(read(release / "read" / f"{name}.json"), today, **READ)


def test_results_open_as_a_log(release):
    assert_kept(read(release / "read" / "log.json"), usage.read_log(release), **READ)


@pytest.mark.parametrize("folder", ["written/run", "written/design", "studies/parts"])
def test_controllers_open_whole(release, folder):
    path = release / folder / "controllers.json"
    controllers = pyctl.load_controllers(path)
    assert_kept(read(path), {"format": 1, **plain(controllers)})
    assert_kept(read(path), json.loads(controllers.to_json()))


def assert_files_kept(released, today, tolerance):
    paths = [path for path in released.iterdir() if path.suffix != ".jsonl"]
    assert paths
    for path in paths:
        limits = FITTED if path.name == "controllers.json" else tolerance
        assert_kept(read(path), read(today / path.name), ignore=PROSE, **limits)


@pytest.mark.parametrize("name", slow_except(usage.COMMANDS, *QUICK_COMMANDS))
def test_a_command_writes_all_that_it_did(release, name, tmp_path):
    usage.run_command(release, name, tmp_path / "out")
    tolerance = FITTED if name in ("verify", "trade", "calibrate") else SIMULATED
    assert_files_kept(release / "written" / name, tmp_path / "out", tolerance)


def test_an_interrupted_sweep_resumes(release, tmp_path, monkeypatch):
    # A member's key covers pyctl's version on purpose. All else in the key must stay.
    monkeypatch.setattr(running, "__version__", release.name)
    released, journal = release / "written" / "sweep", tmp_path / "members.jsonl"
    whole = (released / journal.name).read_bytes()
    journal.write_bytes(whole[:-100])
    assert "3 members were taken from" in usage.run_command(release, "sweep", tmp_path)
    assert_files_kept(released, tmp_path, SIMULATED)
    *_, cut, repeated = journal.read_bytes().splitlines()
    assert whole[:-100].endswith(cut)
    assert_kept(json.loads(whole.splitlines()[-1]), json.loads(repeated), **SIMULATED)


def test_a_twins_folder_opens_whole_and_goes_on(release, tmp_path):
    released = read(release / "twin" / "opened.json")
    with usage.open_twin(release, tmp_path) as twin:
        assert_kept(released["state"], plain(twin.state), **RESTORED)
        assert_kept(released["past"], usage.past(twin), **RESTORED)
        assert_kept(released["later"], usage.go_on(twin), **SIMULATED)


def test_a_checkpoint_opens_whole_and_goes_on(release):
    released = read(release / "twin" / "opened.json")
    with usage.new_twin(release) as twin:
        state = twin.restore((release / "twin" / "checkpoint.json.gz").read_bytes())
        assert_kept(released["state"], plain(state), **RESTORED)
        assert_kept(released["later"], usage.go_on(twin), **SIMULATED)


@pytest.mark.parametrize("name", slow_except(usage.EXAMPLES, *QUICK_EXAMPLES))
def test_an_example_keeps_its_levels_under_stored_gains(release, name):
    released = read(release / "examples" / name / "levels.csv")
    assert_kept(released, usage.example_levels(release, name), absolute=LEVEL_TOLERANCE)
