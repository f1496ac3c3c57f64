"""The pool FMU on its own, as another importer sees it."""

import ctypes
import subprocess
import sys

import fmpy
import numpy as np
import pytest
import rumoca
from fmpy.fmi1 import FMICallException

import pyctl
from pyctl.toolchain.sources import LIBRARY
from tests.support import build_fmu

STEP = np.array([(0, 3.5, 2.0)], dtype=[("time", float), ("inflow", float), ("outflow", float)])


@pytest.fixture(scope="module")
def fmu():
    return str(pyctl.pool_fmu(8))


@pytest.fixture
def instance(fmu, tmp_path):
    description = fmpy.read_model_description(fmu)
    made = fmpy.instantiate_fmu(fmpy.extract(fmu, tmp_path), description)
    made.references = {v.name: v.valueReference for v in description.modelVariables}
    yield made
    made.freeInstance()


def start(instance, time=0):
    instance.setupExperiment(startTime=time, stopTime=time + 600)
    instance.enterInitializationMode()
    instance.exitInitializationMode()


def fmpy_command(*arguments):
    command = [sys.executable, "-m", "fmpy", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_fmpy_validates_it(fmu):
    assert "No problems found" in fmpy_command("validate", fmu)


def test_it_rests_when_fmpy_runs_it_untouched(fmu, tmp_path):
    fmpy_command("simulate", fmu, "--output-file", tmp_path / "out.csv")
    result = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert result["time"][-1] == 3600
    assert result["level"] == pytest.approx(2.1, abs=1e-10)
    assert result["outflowVolume"] == pytest.approx(2.5 * result["time"])


def test_it_has_the_promised_variables_and_no_feedthrough(fmu):
    description = fmpy.read_model_description(fmu)
    names = {}
    for variable in description.modelVariables:
        names.setdefault(variable.causality, set()).add(variable.name)
    assert names["input"] == {"inflow", "outflow"}
    assert names["output"] == {"level", "upstreamLevel", "volume"} | {
        f"{flow}Volume" for flow in ("outflow", "spill", "seepage", "inflow")
    }
    geometry = {"length", "bedWidth", "sideSlope", "bedSlope", "manning"}
    assert names["parameter"] >= geometry | {"initialLevel", "initialFlow"}
    at_start = [u for u in description.initialUnknowns if u.variable.causality == "output"]
    for output in description.outputs + at_start:
        assert all(known.causality != "input" for known in output.dependencies)


def test_the_emitted_code_agrees_with_rumocas_own_simulation():
    source = """
        model Driven
          OpenChannel.Pool pool(cells=3, length=1200, bedSlope=4e-4, bankHeight=2.2);
          output Real level = pool.level;
          output Real upstreamLevel = pool.upstreamLevel;
          output Real spillVolume = pool.spillVolume;
        equation
          pool.inflow = 2.5 + 6*sin(time/500)^2;
          pool.outflow = 2.5 + sin(time/200);
        end Driven;
    """
    model = rumoca.Session(roots=[str(LIBRARY)]).loads(source, model="Driven")
    theirs = model.simulate(t=(0, 1800), dt=60, config=rumoca.SimConfig(rtol=1e-11, atol=1e-11))
    ours = fmpy.simulate_fmu(
        str(build_fmu(source, "Driven", LIBRARY)),
        stop_time=1800,
        output_interval=60,
        relative_tolerance=1e-11,
    )
    assert np.ptp(ours["level"]) > 0.1 and ours["spillVolume"][-1] > 100
    for name in ("level", "upstreamLevel", "spillVolume"):
        assert ours[name] == pytest.approx(np.array(theirs[name]), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("step", [0.5, 60, 7200])
def test_any_communication_step_gives_the_same_level(fmu, step):
    exact = fmpy.simulate_fmu(fmu, stop_time=7200, input=STEP, relative_tolerance=1e-10)
    result = fmpy.simulate_fmu(fmu, stop_time=7200, input=STEP, output_interval=step)
    assert result["level"][-1] == pytest.approx(exact["level"][-1], abs=1e-4)
    assert result["volume"][-1] - result["volume"][0] == pytest.approx(1.5 * 7200, rel=1e-10)


def test_every_vector_width_gives_the_same_bits(fmu, monkeypatch):
    results = set()
    for bits in ("128", "256", "512"):
        monkeypatch.setenv("PYCTL_VECTOR_BITS", bits)
        results.add(fmpy.simulate_fmu(fmu, stop_time=7200, input=STEP).tobytes())
    assert len(results) == 1


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"length": 0}, "length must be positive, but is 0 m"),
        ({"manning": -1}, "manning must be at least 0, but is -1"),
        ({"bedWidth": 0, "sideSlope": 0}, "cannot both be 0"),
        ({"bedSlope": np.nan}, "bedSlope must be finite"),
        ({"initialFlow": 500}, "500 m3/s is supercritical"),
    ],
)
def test_a_wrong_parameter_is_named(fmu, values, message, capsys):
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(fmu, start_values=values)
    assert message in capsys.readouterr().out


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda i: i.doStep(0, -1), "the step must be positive"),
        (lambda i: i.doStep(60, 60), "the model is at 0 s"),
        (lambda i: i.doStep(0, 700), "after the stop time"),
        (lambda i: i.setReal([i.references["length"]], [1]), "length cannot change"),
        (lambda i: i.setReal([i.references["level"]], [1]), "no parameter or input"),
        (lambda i: i.getReal([10**6]), "no variable"),
        (lambda i: i.getBoolean([i.references["cells"]]), "no variable of this type"),
        (lambda i: i.enterInitializationMode(), "not allowed after initialization"),
    ],
)
def test_misuse_is_an_error_from_which_a_reset_recovers(instance, misuse, message, capsys):
    start(instance)
    with pytest.raises(FMICallException):
        misuse(instance)
    assert message in capsys.readouterr().out
    instance.reset()
    start(instance)
    instance.doStep(0, 60)
    assert instance.getReal([instance.references["level"]]) == pytest.approx([2.1])


@pytest.mark.parametrize("tiny", [1e-14, 3e-30])
def test_a_tiny_first_step_does_not_stall_the_next(instance, tiny):
    start(instance)
    instance.doStep(0, tiny)
    instance.doStep(tiny, 600)
    assert instance.getReal([instance.references["outflowVolume"]]) == pytest.approx([1500])
    assert instance.getInteger([instance.references["cells"]]) == [8]


def test_a_repeated_step_is_noticed_on_a_unix_clock(instance):
    start(instance, 1.7e9)
    instance.doStep(1.7e9, 60)
    with pytest.raises(FMICallException):
        instance.doStep(1.7e9, 60)


def test_only_fmi_functions_are_exported(instance):
    library = ctypes.CDLL(instance.dll._name)
    assert hasattr(library, "fmi2DoStep")
    assert not any(hasattr(library, name) for name in ("core_step", "model_initialize", "finish"))
