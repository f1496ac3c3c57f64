import errno
from pathlib import Path

import pytest

import pyctl
from pyctl import InputError, PyctlError
from pyctl.io.writing import write_together
from tests.support import channel, write_study


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def failing(error):
    yield "half"
    raise error


def test_a_run_under_a_custom_controller_claims_no_stability(tmp_path):
    with pyctl.CoSimulation(channel(2)) as run:
        run.step([2.1])
        result = run.result()
    with pytest.raises(InputError, match="another study"):
        pyctl.save(tmp_path, channel(2, balanced_pools=1), None, result)
    paths = pyctl.save(tmp_path, channel(2), None, result)
    assert [path.name for path in paths] == ["results.csv", "summary.json", "report.html"]
    page = paths[-1].read_text(encoding="utf-8")
    assert "a custom controller" in page and "Stable" not in page


def test_a_studys_path_may_stand_for_the_study(tmp_path):
    path = write_study(tmp_path)
    result = pyctl.simulate(pyctl.load_study(path))
    paths = pyctl.save(tmp_path / "out", path, result.controllers, result, report=False)
    assert [path.name for path in paths] == ["controllers.json", "results.csv", "summary.json"]


@pytest.mark.parametrize(
    ("save", "arguments", "message"),
    [
        (pyctl.save, (channel(), channel()), "controllers must be a pyctl.Controllers or None"),
        (pyctl.save_comparison, (channel(),), "comparison must be a pyctl.Comparison"),
        (pyctl.save_trade, (None,), "comparison must be a pyctl.Comparison"),
        (pyctl.save_sweep, (channel(),), "sweep must be a pyctl.Sweep"),
        (pyctl.save_storage, (channel(),), "curves must be a pyctl.StorageCurves"),
        (pyctl.save_analysis, ([],), "each period must be a pyctl.Analysis"),
        (pyctl.save_analysis, (), "one analysis or more"),
    ],
)
def test_a_wrong_argument_is_told_what_is_expected(tmp_path, save, arguments, message):
    with pytest.raises(InputError, match=message):
        save(tmp_path, *arguments)
    assert contents(tmp_path) == {}


def test_a_full_disk_leaves_the_old_files(tmp_path):
    write_together(tmp_path, {"a": ["old"], "b": ["old"]})
    full = OSError(errno.ENOSPC, "No space left on device")
    with pytest.raises(PyctlError, match="left as it was: No space left"):
        write_together(tmp_path, {"a": ["new"], "b": failing(full)})
    assert contents(tmp_path) == {"a": "old", "b": "old"}


def test_an_interruption_leaves_no_new_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        write_together(tmp_path / "x" / "y", {"a": failing(KeyboardInterrupt())})
    assert contents(tmp_path) == {}


def test_a_file_that_another_program_holds_undoes_the_swap(tmp_path, monkeypatch):
    write_together(tmp_path, {"a": ["old"], "c": ["old"]})
    rename = Path.replace

    def locked(source, target):
        if source == tmp_path / "c":
            raise PermissionError(errno.EACCES, "in use", str(source))
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PyctlError, match="in use"):
        write_together(tmp_path, {"a": ["new"], "b": ["new"], "c": ["new"]})
    assert contents(tmp_path) == {"a": "old", "c": "old"}


def test_a_folder_in_the_way_is_kept(tmp_path):
    (tmp_path / "a" / "mine").mkdir(parents=True)
    with pytest.raises(InputError, match="it is a folder"):
        write_together(tmp_path, {"a": ["new"]})
    assert (tmp_path / "a" / "mine").is_dir()
