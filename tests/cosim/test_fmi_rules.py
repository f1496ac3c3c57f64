"""The master against an FMU that enforces the standards' rules, and reports trouble."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import InputError, SimulationError, Twin
from tests.cosim.strict import with_strict_tank
from tests.export.importers import module
from tests.support import grades, note_text

pytestmark = pytest.mark.parametrize("fmi", [2, 3])
WARNING, DISCARD, ERROR, FATAL = 1, 2, 3, 4


@pytest.fixture(autouse=True)
def no_breach(tmp_path):
    yield
    assert not (path := tmp_path / "breaches").exists(), path.read_text()


@pytest.fixture(params=["fmpy", "pyfmi"])
def importer(request, fmi):
    module(request.param)
    if (request.param, fmi) == ("pyfmi", 3):
        pytest.skip("PyFMI runs no Co-Simulation of FMI 3.0")
    return request.param


def test_a_run_needs_no_optional_capability(tmp_path, fmi, importer):
    study = with_strict_tank(tmp_path, fmi, variable_steps=False, states=False)
    result = pyctl.simulate(study, importer=importer)
    stored = np.cumsum(60 * (result.gates[:-1, 0] - result.gates[:-1, 1]))
    assert result.levels[1:, 1] == pytest.approx(1.5 + stored / 20000, abs=1e-12)
    assert "fmu warning" not in grades(pyctl.summarise(result))


def test_a_twin_rolls_back_and_restarts_within_the_rules(tmp_path, fmi):
    study = with_strict_tank(tmp_path, fmi)
    with Twin(study, folder=tmp_path / "state") as twin:
        twin.advance(7230)
        twin.measure([{"time": 3000, "supply": 2.2}])
        twin.forecast(900), twin.forecast(90)
        twin.rewind(100)
    with Twin(study, folder=tmp_path / "state") as twin:
        twin.advance(study.end_time - 100)
        np.testing.assert_array_equal(twin.result().levels, pyctl.simulate(study).levels)
        twin.start_season(200 * 86400)
        assert twin.advance(3600).levels[1] > 1.5


@pytest.mark.parametrize(
    ("lacking", "flag"),
    [("states", "canGetAndSetFMU.tate or canSerialize"), ("variable_steps", "canHandleVariable")],
)
def test_a_twin_names_a_missing_capability_beforehand(tmp_path, fmi, lacking, flag):
    study = with_strict_tank(tmp_path, fmi, **{lacking: False})
    with pytest.raises(InputError, match=rf"tank.fmu \(pool 2\) does not declare {flag}"):
        Twin(study, folder=tmp_path / "state")
    assert not (tmp_path / "state").exists()


def test_a_short_last_step_is_refused_beforehand(tmp_path, fmi):
    study = replace(with_strict_tank(tmp_path, fmi, variable_steps=False), duration=90)
    with pytest.raises(InputError, match="canHandleVariableCommunicationStepSize"):
        pyctl.simulate(study)


@pytest.mark.parametrize(("mute", "text"), [(0, "a <b>wave</b>"), (1, "it gave no message")])
def test_a_warning_is_logged_once_and_graded(tmp_path, fmi, importer, caplog, mute, text):
    study = with_strict_tank(tmp_path, fmi, trouble=WARNING, trouble_time=21000, mute=mute)
    summary = pyctl.summarise(pyctl.simulate(study, importer=importer))
    assert grades(summary)["fmu warning"] == summary.verdict == "caution"
    assert note_text(summary, "fmu warning") == (
        f"The FMU of pool 2 (tank.fmu) warned 10 times, first at 21000 s: {text}"
    )
    assert caplog.messages == [f"pool 2 (tank.fmu) warned at 21000 s: {text}"]


def test_a_twin_shows_warnings_too(tmp_path, fmi):
    with Twin(with_strict_tank(tmp_path, fmi, trouble=WARNING, trouble_time=600)) as twin:
        assert "5 times" in note_text(twin.forecast(900), "fmu warning")
        assert not twin.forecast(300).notes
        twin.advance(1200)
        assert "first at 600 s: a <b>" in note_text(pyctl.summarise(twin.result()), "fmu warning")


@pytest.mark.parametrize(
    ("status", "name"), [(DISCARD, "Discard.*shorter"), (ERROR, "Error"), (FATAL, "Fatal")]
)
def test_a_failed_step_names_its_status(tmp_path, fmi, status, name):
    study = with_strict_tank(tmp_path, fmi, trouble=status, trouble_time=600)
    message = rf"tank.fmu\) failed in the step from 600 s: a <b>wave</b> .*fmi{fmi}{name}"
    with pytest.raises(SimulationError, match=message):
        pyctl.simulate(study)
    with Twin(study) as twin:
        with pytest.raises(SimulationError, match=message):
            twin.advance(1200)
        if status == FATAL:
            with pytest.raises(pyctl.MachineError, match="started again"):
                twin.advance(60)
        else:
            assert twin.advance(60).time == 60
