"""Seasons, rewinding, retention and backups."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Flows, InputError, Twin
from tests.cli.running import command, names
from tests.support import ROOT, channel, flawed, with_real_gates
from tests.twin.serving import reading

HOUR, DAY = 3600, 86400
STUDY = channel(2, sample_time=300, flows=Flows(time=[0], supply=[2], gates={2: [2]}))


def operate(twin, start, end):
    """Run a twin with readings, and with an override that changes every few hours."""
    for time in range(start, end, 3 * HOUR):
        twin.advance(HOUR, offtakes={1: 0.01 * (time // HOUR % 7)})
        twin.measure([reading(time + n * HOUR) | {"supply": 2} for n in (2, 3)])


def assert_same(twin, other):
    assert twin.state == other.state
    np.testing.assert_array_equal(twin.result().levels, other.result().levels)


@pytest.mark.parametrize("time", [3 * HOUR, 27 * HOUR, 2 * DAY, 69 * HOUR])
def test_a_rewound_twin_equals_one_that_stopped_at_that_time(tmp_path, time):
    with Twin(STUDY, folder=tmp_path) as twin, Twin(STUDY) as reference:
        operate(twin, 0, 3 * DAY), operate(reference, 0, time)
        latest = twin.state
        twin.rewind(time)
        assert_same(twin, reference)
        for each in (twin, reference):
            assert each.measure(reading(time - 2.5 * HOUR)) == []
            each.advance(DAY, supply=2.05)
        assert_same(twin, reference)
    pyctl.restore_twin(tmp_path / "before-rewind-1.sqlite", tmp_path)
    with Twin(STUDY, folder=tmp_path) as twin:
        assert twin.state == latest


def test_a_restored_checkpoint_can_still_be_rewound():
    with Twin(STUDY) as twin, Twin(STUDY) as reference:
        operate(twin, 0, 2 * DAY), operate(reference, 0, 30 * HOUR)
        saved = twin.checkpoint()
        operate(twin, 2 * DAY, 3 * DAY)
        twin.restore(saved)
        twin.rewind(30 * HOUR)
        assert_same(twin, reference)


def test_a_released_twin_that_a_wrong_date_moved_can_be_rewound(tmp_path):
    """Release 0.1.0 kept no state from before the last six hours."""
    shutil.copy(ROOT / "tests" / "twin" / "format_1" / "twin.sqlite", tmp_path)
    with Twin(flawed(), folder=tmp_path) as twin:
        twin.advance(3 * DAY)
        past = twin.result(0, 4800).levels
    with closing(sqlite3.connect(tmp_path / "twin.sqlite")) as connection, connection:
        connection.execute("DELETE FROM marks WHERE sample < ?", [66 * 60])
    with Twin(flawed(), folder=tmp_path) as twin:
        assert twin.rewind(5000).time == 5000
        assert twin.measure({"time": 5400, "levels": {1: 1.6}}) == []
        assert twin.state.levels[0] == pytest.approx(1.6)
        np.testing.assert_array_equal(twin.result(0, 4800).levels, past)


@pytest.mark.parametrize(
    "study", [STUDY, replace(with_real_gates(), flows=Flows(time=[0], supply=[2], gates={3: [2]}))]
)
def test_a_new_season_runs_as_a_new_twin_and_keeps_the_old_one(tmp_path, study):
    spring = 250 * DAY
    with Twin(study, folder=tmp_path) as twin, Twin(study) as new:
        twin.measure([{"time": 600 * n, "levels": {1: 1.3}} for n in range(60)])
        autumn, past = twin.state, twin.result()
        with pytest.raises(InputError, match="start a new season"):
            twin.measure({"time": spring, "supply": 2.1})
        assert twin.start_season(spring).sensors[0] == "none"
        saved = twin.checkpoint()
        twin.advance(DAY), twin.restore(saved)
    with Twin(study, folder=tmp_path) as twin, Twin(study) as new:
        for each, start in ((twin, spring), (new, 0)):
            each.measure([{"time": start + 600, "levels": {1: 1.55}, "supply": 2.1}])
            each.advance(30 * HOUR)
        np.testing.assert_allclose(twin.result().levels, new.result().levels, atol=1e-6)
        assert pyctl.summarise(twin.result()).volume_balance_error < 1e-9
        assert twin.seasons == [(0, autumn.time), (spring, spring + 600 + 30 * HOUR)]
        for end in (autumn.time, 100 * DAY):
            np.testing.assert_array_equal(twin.result(0, end).levels, past.levels)
        # A season that was started by mistake.
        assert twin.rewind(spring - 1) == autumn
        assert twin.seasons == [(0, autumn.time)]


def test_retention_bounds_the_file_and_spares_an_off_season_and_a_wrong_date(tmp_path):
    sizes = []
    with Twin(STUDY, folder=tmp_path, retention=2 * DAY) as twin, Twin(STUDY) as whole:
        for day in range(12):
            operate(twin, day * DAY, (day + 1) * DAY), operate(whole, day * DAY, (day + 1) * DAY)
            sizes.append((tmp_path / "twin.sqlite").stat().st_size)
        assert twin.seasons == [(10 * DAY, 12 * DAY)]
        assert sizes[-1] <= 1.1 * sizes[5]
        for time in (40 * DAY, 40 * DAY + 600, 12 * DAY + 600):
            twin.measure(reading(time))
        # So many readings with a wrong date are believed, and only the operator can undo them.
        for time in range(45 * DAY, 45 * DAY + 9 * HOUR, HOUR):
            twin.measure(reading(time))
        assert twin.state.time == time
        assert twin.rewind(10 * DAY + 900) == whole.rewind(10 * DAY + 900)
        twin.start_season(200 * DAY), twin.advance(DAY)
        assert twin.seasons[0] == (10 * DAY, 10 * DAY + 900)
        twin.advance(2 * DAY)
        assert twin.seasons == [(201 * DAY, 203 * DAY)]
    with pytest.raises(InputError, match="a day or more"):
        Twin(STUDY, retention=90)


def test_a_plain_copy_of_the_one_file_is_whole(tmp_path):
    (tmp_path / "copy").mkdir()
    with Twin(STUDY, folder=tmp_path / "state") as twin:
        operate(twin, 0, 6 * HOUR)
        shutil.copy(tmp_path / "state" / "twin.sqlite", tmp_path / "copy")
        with Twin(STUDY, folder=tmp_path / "copy") as copy:
            assert_same(twin, copy)


def test_a_restore_keeps_the_twin_that_it_replaces_even_a_damaged_one(tmp_path):
    folder, file = tmp_path / "a #1 ?é%20", tmp_path / "new" / "backup.sqlite"
    with Twin(STUDY, folder=folder) as twin:
        state = twin.advance(HOUR)
        pyctl.backup_twin(folder, file)
    assert names(file.parent) == ["backup.sqlite"]
    (folder / "twin.sqlite").write_text("damaged" * 999)
    with pytest.raises(InputError, match="not a database"):
        Twin(STUDY, folder=folder)
    assert "before-restore-1.sqlite" in command(f"restore '{file}' '{folder}'").stdout
    assert names(folder) == ["before-restore-1.sqlite", "twin.sqlite"]
    with Twin(STUDY, folder=folder) as twin:
        assert twin.state == state


def test_a_bad_backup_or_target_changes_nothing(tmp_path):
    folder = tmp_path / "state"
    with Twin(STUDY, folder=folder) as twin:
        operate(twin, 0, DAY)
        (tmp_path / "checkpoint").write_bytes(twin.checkpoint())
    whole = (folder / "twin.sqlite").read_bytes()
    (tmp_path / "cut").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "empty").touch()
    for line, message in {
        f"restore '{tmp_path}/cut' '{folder}'": "malformed",
        f"restore '{tmp_path}/empty' '{folder}'": "holds no twin",
        f"restore '{tmp_path}/checkpoint' '{folder}'": "not a database",
        f"restore '{tmp_path}/absent' '{folder}'": "no backup",
        f"backup '{tmp_path}' '{tmp_path}/b'": "no twin's folder",
        f"backup '{folder}' '{folder}'": "is a folder",
        f"backup '{folder}' '{folder}/twin.sqlite'": "own database",
    }.items():
        assert message in command(line, 2).output
    assert names(tmp_path) == ["checkpoint", "cut", "empty", "state"]
    assert (names(folder), (folder / "twin.sqlite").read_bytes()) == (["twin.sqlite"], whole)
