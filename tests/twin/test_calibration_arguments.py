"""What `calibrate` accepts. A study's path must give the same result as the loaded study."""

import pytest

import pyctl
from tests.support import write_study

LOG = pyctl.Log(time=[0, 600], levels={1: [1.5, 1.5]}, supply=[2.5, 2.5])


def test_a_path_stands_for_its_study(tmp_path):
    path = write_study(tmp_path)
    expected = pyctl.calibrate(pyctl.load_study(path), LOG)
    assert pyctl.calibrate(path, LOG).to_json() == expected.to_json()


def test_a_file_name_in_place_of_a_log_is_refused(tmp_path):
    with pytest.raises(pyctl.InputError, match=r"log must be a pyctl\.Log, but is 'log\.csv'"):
        pyctl.calibrate(write_study(tmp_path), "log.csv")
