import json
from dataclasses import replace

import pytest

import pyctl
from tests.support import channel

# Format 1 with its required fields alone. Every later release must read it.
FORMAT_1 = {
    "format": 1,
    "stable": True,
    "order": [1],
    "weights": [1, 1],
    "gates": [
        {
            "gate": 1,
            "kind": "balancing",
            "kp": 2.5,
            "ti": 8000,
            "tf": 900,
            "crossover": 4e-4,
            "phase_margin": 50,
        }
    ],
}


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "controllers.json"
    path.write_text(json.dumps(FORMAT_1))
    return path


def test_a_design_survives_its_file(channel33, path):
    controllers = channel33[1]
    path.write_text(controllers.to_json())
    assert pyctl.load_controllers(path) == controllers


def test_stored_gains_replace_the_design_and_are_checked_afresh(path):
    (gate,) = pyctl.design_controllers(channel(2, gains=path)).gates
    assert (gate.kp, gate.ti, gate.tf) == (2.5, 8000, 900)
    assert not pyctl.design_controllers(channel(2, gains=path, weights=[100, 100])).stable


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', '"format" must be 1'),
        ('"format": 1', '"format" 1', "not valid JSON.*line 1"),
        ('"kp": 2.5', '"kp": -2.5', "kp of gate 1 must be positive"),
        ('"kp": 2.5', '"kp": NaN', "kp of gate 1 must be a finite number"),
        ('"kp": 2.5', '"kp": true', r"gates\[0\].kp"),
        ('"kp": 2.5', '"Kp": 2.5', r"gates\[0\].kp: Field required"),
        ("[1, 1]", "[1, NaN]", "each of weights must be a finite number"),
        ('"crossover": 0.0004', '"crossover": NaN', "crossover"),
    ],
)
def test_a_wrong_file_is_refused(path, old, new, message):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(pyctl.InputError, match=f"controllers.json: .*{message}"):
        pyctl.load_controllers(path)


@pytest.mark.parametrize("study", [channel(3), channel(2, balanced_pools=1)])
def test_gains_for_another_arrangement_are_refused(path, study):
    with pytest.raises(pyctl.InputError, match="designed for another channel or arrangement"):
        pyctl.simulate(study, pyctl.load_controllers(path))
    with pytest.raises(pyctl.InputError, match=r"controllers\.json"):
        pyctl.design_controllers(replace(study, control=replace(study.control, gains=path)))
