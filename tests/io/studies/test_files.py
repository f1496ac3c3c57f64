import numpy as np
import pytest

import pyctl
from pyctl import InputError
from pyctl.io.studies.study_file import as_study
from tests.support import STUDY_FILES, write_study


def test_units_become_si_and_defaults_are_filled_in(tmp_path):
    study = pyctl.load_study(write_study(tmp_path))
    assert [pool.length for pool in study.pools] == [2000, 1500]
    assert list(study.flows.time) == [0, 3600]
    assert list(study.initial_flows) == [2.5, 2, 2]
    assert (study.control.sample_time, study.end_time, study.balanced_pools) == (120, 10800, 2)
    assert (study.control.phase_margin, study.control.feedforward) == (50, 0.85)


@pytest.mark.parametrize(
    ("unit", "value"), [("ML/d", 43.2), ("cfs", 17.6573334), ("m³/s", 0.5), ("l/s", 500)]
)
def test_flow_units(tmp_path, unit, value):
    path = write_study(tmp_path, ("flows.csv", "L/s", unit), ("flows.csv", "500", str(value)))
    assert pyctl.load_study(path).flows.offtakes[1][0] == pytest.approx(0.5, rel=1e-8)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    plain = pyctl.load_study(write_study(tmp_path))
    for name, text in STUDY_FILES.items():
        (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    study = pyctl.load_study(tmp_path)
    assert study.pools == plain.pools
    assert np.array_equal(study.flows.supply, plain.flows.supply)


def test_the_duration_defaults_to_the_span_of_the_flows(tmp_path):
    path = write_study(tmp_path, ("study.toml", 'duration = "3 h"', ""))
    assert pyctl.load_study(path).end_time == 3600


def test_paths_are_relative_to_the_study_and_not_to_the_working_folder(tmp_path, monkeypatch):
    write_study(tmp_path / "a b")
    monkeypatch.chdir(tmp_path)
    assert len(pyctl.load_study("a b/study.toml").pools) == 2


def test_a_path_or_the_name_of_an_example_stands_for_a_study(tmp_path):
    study = as_study(write_study(tmp_path))
    assert as_study(study) is study
    assert as_study("asce1").pools == pyctl.load_study("asce1").pools


def test_load_study_says_what_it_expects():
    with pytest.raises(InputError, match="study must be a string or a path, but is 3"):
        pyctl.load_study(3)


CONTROL = 'sample_time = "2 min"'


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("pools.csv", "1.5,4", "abc,4", r"pools.csv, row 3, length: 'abc' is not a number"),
        ("pools.csv", "1.5,4", "nan,4", r"pools.csv, row 3, length: 'nan' is not a number"),
        ("pools.csv", "1.5,4", ",4", r"pools.csv, row 3, length: the cell is empty"),
        ("pools.csv", "1.5,4", "-1,4", r"pools.csv, row 3 \(pool 2\): length must be positive"),
        ("pools.csv", "1.5,4", "1,5,4", r"pools.csv, row 3: 8 cells, but the header has 7"),
        ("pools.csv", "4,0,0", "0,0,0", r"pools.csv, row 3 .* holds no water"),
        ("pools.csv", "0.02", "50", r"pools.csv, row 2 .* Strickler coefficient, give 0.02"),
        ("pools.csv", "\n2,", "\n3,", r"pools.csv, row 3, pool: expected 2, but found 3"),
        ("pools.csv", "manning", "maning", r"pools.csv, row 1: .* did you mean 'manning'"),
        ("pools.csv", "manning", "cells", r"pools.csv, row 1: the header lacks manning"),
        ("pools.csv", "manning", "setpoint", r"pools.csv, row 1: .*two columns named setpoint"),
        ("pools.csv", "[km]", "[h]", r"pools.csv, row 1, length: 'h' is not a known unit"),
        ("flows.csv", "\n1,", "\n0,", r"flows.csv, row 3, supply: row 2 has the same time"),
        ("flows.csv", "2.7", "-2.7", r"flows.csv, row 3, supply: must be 0 or more"),
        ("flows.csv", "gate_2", "gate_3", r"flows.csv, row 1: gate_3 has no pool"),
        ("flows.csv", "offtake_1", "oftake_1", r"flows.csv, row 1: .*did you mean 'offtake_1'"),
        ("flows.csv", "supply", "offtake_2", r"study.toml: the flows have no supply"),
        ("study.toml", "pools.csv", "gone.csv", r"gone.csv: cannot be read"),
        ("study.toml", "sample_time", "sampletime", r"toml, line 4: .*mean 'sample_time'"),
        ("study.toml", "duration", "phase_margin", r"line 7: .*mean 'control.phase_margin'"),
        ("study.toml", '"2 min"', "2 min", r"study.toml: this is not valid TOML: .*line 4"),
        ("study.toml", "2 min", "2 m", r"line 4: control.sample_time: 'm' is not a known unit"),
        ("study.toml", '"2 min"', "0", r"study.toml: control.sample_time must be positive"),
        ("study.toml", '"3 h"', "inf", r"study.toml: scenario.duration must be a finite"),
        ("study.toml", CONTROL, "weights = [1]", r"weights has 1 values.* 2 balanced pools"),
        ("study.toml", CONTROL, "weights = [1, 0]", r"control.weights must be positive"),
        ("study.toml", CONTROL, "order = [1, 1]", r"order must name each of the gates 1 to 1"),
        ("study.toml", CONTROL, "balanced_pools = 3", r"balanced_pools .* from 0 to 2, but is 3"),
        ("study.toml", CONTROL, "balanced_pools = true", r"line 4: control.balanced_pools must"),
        ("study.toml", CONTROL, "phase_margin = 90", r"phase_margin must be below 90"),
        ("study.toml", CONTROL, "feedforward = 85", r"feedforward must be 1 at most"),
        ("study.toml", "[channel]", "format = 2\n[channel]", r"line 1: format must be 1"),
    ],
)
def test_a_wrong_file_is_named_with_its_row_and_cause(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=message):
        pyctl.load_study(write_study(tmp_path, (name, old, new)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"pool,length\n", "no rows below the header"),
        (b"pool;length\n1;2,5\n", "the header lacks bed_width"),
        (b"PK\x03\x04", "no readable xlsx"),
        (b"pool\n\xb3\n", "no row is a header"),
    ],
)
def test_a_file_that_is_no_table(tmp_path, content, message):
    path = write_study(tmp_path)
    (tmp_path / "pools.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"pools.csv.*{message}"):
        pyctl.load_study(path)
