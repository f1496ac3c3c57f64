"""The Modelica source is what runs, and the cache follows it."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl.toolchain.cache import cached_file
from pyctl.toolchain.sources import LIBRARY
from tests.support import channel


def edited(tmp_path, old, new, name="OpenChannel"):
    copy = shutil.copytree(LIBRARY, tmp_path / name)
    law = copy / "frictionSlope.mo"
    assert old in law.read_text()
    law.write_text(law.read_text().replace(old, new))
    return copy


def test_a_changed_friction_law_changes_the_levels(tmp_path):
    study = channel(2, mode="manual")
    changed = pyctl.simulate(study, library=edited(tmp_path, "manning^2*", "9*manning^2*")).levels
    assert np.abs(changed - pyctl.simulate(study).levels).max() > 2e-3
    # Nine times the friction is three times Manning's n.
    rough = replace(study, pools=[replace(pool, manning=0.06, cells=8) for pool in study.pools])
    assert changed == pytest.approx(pyctl.simulate(rough).levels, abs=1e-9)


def test_the_cache_goes_by_content_and_not_by_place(tmp_path):
    assert pyctl.pool_fmu(8, shutil.copytree(LIBRARY, tmp_path / "a")) == pyctl.pool_fmu(8)


@pytest.mark.slow
def test_the_copy_may_have_any_folder_name(tmp_path):
    assert pyctl.pool_fmu(2, edited(tmp_path, "manning^2*", "2*manning^2*", "my lib ü")).is_file()


@pytest.mark.parametrize(
    ("new", "message"),
    [("manning^^2*", r"frictionSlope\.mo:\d+:\d+: unexpected"), ("strickler*", "strickler")],
)
def test_a_mistake_in_the_copy_is_explained_and_leaves_no_scratch(
    tmp_path, monkeypatch, new, message
):
    monkeypatch.setenv("PYCTL_CACHE", str(tmp_path / "cache"))
    with pytest.raises(pyctl.BuildError, match=message):
        pyctl.pool_fmu(8, edited(tmp_path, "manning^2*", new))
    assert {path.suffix for path in (tmp_path / "cache").iterdir()} <= {".lock"}


def test_builders_at_the_same_time_build_once(tmp_path, monkeypatch):
    monkeypatch.setenv("PYCTL_CACHE", str(tmp_path))
    builds = []

    def build(scratch):
        builds.append(scratch)
        (scratch / "file").write_text("half")
        time.sleep(0.2)
        (scratch / "file").write_text("whole")
        return scratch / "file"

    with ThreadPoolExecutor(4) as pool:
        texts = set(pool.map(lambda _: cached_file("file", build).read_text(), range(4)))
    assert (texts, len(builds)) == ({"whole"}, 1)


def test_a_cache_that_cannot_be_written_says_what_to_set(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PYCTL_CACHE", os.fspath(tmp_path / "file" / "cache"))
    with pytest.raises(pyctl.BuildError, match="Set PYCTL_CACHE"):
        pyctl.pool_fmu(8)
