"""Faults that integrators have met in other tools' FMUs, in both versions of FMI."""

import ctypes
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException

from pyctl.toolchain.builds import cached_fmu
from pyctl.toolchain.recipe import pool_recipe
from tests.support import ROOT


def pool_file(fmi, **settings):
    return str(cached_fmu(replace(pool_recipe(8, None), fmi=fmi, **settings)))


@pytest.fixture(params=[2, 3], ids=["FMI 2", "FMI 3"])
def fmi(request):
    return request.param


class Running:
    """One instance, with the same few calls for either version."""

    def __init__(self, folder, kind="CoSimulation"):
        description = fmpy.read_model_description(folder, validate=False)
        self.references = {v.name: v.valueReference for v in description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(str(folder), description, fmi_type=kind)
        self.old, self.time = description.fmiVersion == "2.0", 0

    def set(self, **values):
        references = [self.references[name] for name in values]
        (self.fmu.setReal if self.old else self.fmu.setFloat64)(references, list(values.values()))

    def get(self, name):
        return (self.fmu.getReal if self.old else self.fmu.getFloat64)([self.references[name]])[0]

    def start(self, time=0, **values):
        self.set(**values)
        if self.old:
            self.fmu.setupExperiment(startTime=time)
        self.fmu.enterInitializationMode(**({} if self.old else {"startTime": time}))
        self.fmu.exitInitializationMode()
        self.time = time
        return self

    def run(self, steps):
        for _ in range(steps):
            self.fmu.doStep(self.time, 60)
            self.time += 60
        return self.get("level")

    def call(self, name, *arguments):
        """FMPy spells these as each standard does."""
        spelled = [n for n in dir(self.fmu) if n.lower() == name.lower()]
        return getattr(self.fmu, spelled[0])(*arguments)

    def state(self):
        handle = self.call("getFMUState")
        serialized = self.call("serializeFMUState", handle)
        self.call("freeFMUState", handle)
        return serialized


@pytest.fixture
def make(fmi, tmp_path):
    folder, made = fmpy.extract(pool_file(fmi), tmp_path / "pool"), []
    yield lambda *kind: made.append(Running(folder, *kind)) or made[-1]
    for instance in made:
        instance.fmu.freeInstance()


@contextmanager
def refused(capsys, message):
    with pytest.raises(FMICallException):
        yield
    assert message in capsys.readouterr().out


def test_a_path_with_spaces_accents_and_percent(fmi, tmp_path, make):
    folder = tmp_path / "Bewässerung 100%20 é"
    folder.mkdir()
    copy = shutil.copy(pool_file(fmi), folder / "pôle %s.fmu")
    result = fmpy.simulate_fmu(fmpy.extract(copy, folder / "ü %d"), start_values={"inflow": 3})
    assert result["level"][-1] == make().start(inflow=3).run(60)


def test_two_instances_keep_apart_when_interleaved_and_on_threads(make):
    settings = [{"inflow": 3, "length": 2000}, {"inflow": 2, "manning": 0.03}]
    alone = [make().start(**values).run(3000) for values in settings]
    pair = [make().start(**values) for values in settings]
    for _ in range(3000):
        levels = [instance.run(1) for instance in pair]
    assert levels == alone
    with ThreadPoolExecutor(4) as threads:
        started = [make().start(**values) for values in 2 * settings]
        assert list(threads.map(lambda instance: instance.run(3000), started)) == 2 * alone


def test_every_parameter_has_an_effect(fmi, make):
    base = {"inflow": 9, "bankHeight": 2.3, "seepage": 1e-6, "lateralFlow": 0.1}
    usual = make().start(**base)
    parameters = fmpy.read_model_description(pool_file(fmi)).modelVariables
    parameters = {v.name: usual.get(v.name) for v in parameters if v.causality == "parameter"}
    level = usual.run(60)
    assert len(parameters) == 10
    for name, value in parameters.items():
        assert abs(make().start(**{**base, name: 1.05 * value}).run(60) - level) > 1e-7, name


def test_harmless_calls_are_let_pass(make):
    instance = make().start(inflow=3)
    instance.fmu.doStep(0, 0)
    instance.set(length=3000)
    assert instance.run(9) == make().start(inflow=3).run(9)


def test_run_reset_run(make):
    instance = make()
    first = instance.start(inflow=3).run(60)
    instance.fmu.reset()
    instance.start(inflow=1, length=900).run(7)
    instance.fmu.terminate()
    instance.fmu.reset()
    assert instance.start(inflow=3).run(60) == first


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize(("start", "span"), [(0, 3600), (-500, 3600), (1.7e9, 3600), (7.5, 1234.5)])
def test_any_start_time_and_a_stop_between_steps(fmi, kind, start, span):
    options = {"fmi_type": kind, "start_values": {"inflow": 3}, "relative_tolerance": 1e-9}
    result = fmpy.simulate_fmu(
        pool_file(fmi), start_time=start, stop_time=start + span, output_interval=60, **options
    )
    options["fmi_type"] = "CoSimulation"
    plain = fmpy.simulate_fmu(pool_file(2), stop_time=span, output_interval=span, **options)
    assert result["time"][-1] == start + span
    assert result["volume"][-1] - result["volume"][0] == pytest.approx(0.5 * span, rel=1e-6)
    assert result["level"][-1] == pytest.approx(plain["level"][-1], abs=1e-6)


def test_a_state_goes_on_in_a_new_process(make, tmp_path):
    instance = make().start(inflow=3, length=2000)
    instance.run(30)
    (tmp_path / "state").write_bytes(pickle.dumps(instance.state()))
    script = (
        "import pickle, sys; from tests.runtime.test_faults import Running\n"
        "it = Running(sys.argv[1]); it.time = 1800\n"
        "saved = pickle.load(open(sys.argv[2], 'rb'))\n"
        "it.call('setFMUState', it.call('deserializeFMUState', saved))\n"
        "print(repr(it.run(30)))"
    )
    command = [sys.executable, "-c", script, tmp_path / "pool", tmp_path / "state"]
    assert float(subprocess.check_output(command, cwd=ROOT)) == instance.run(30)


def test_a_state_undoes_an_error(make, capsys):
    instance = make().start(inflow=3)
    saved, expected = instance.call("getFMUState"), instance.run(9)
    with refused(capsys, "inflow must be finite"):
        instance.set(inflow=np.nan)
    instance.call("setFMUState", saved)
    instance.call("freeFMUState", saved)
    instance.time = 0
    assert instance.run(9) == expected


def test_truncated_damaged_and_foreign_states_are_refused(fmi, make, tmp_path, capsys):
    good = make().start().state()
    other = Running(fmpy.extract(pool_file(fmi, starts=(("length", 9),)), tmp_path / "other"))
    cases = {
        "but should have": good[:-8],
        "damaged": good[:200] + bytes([good[200] ^ 1]) + good[201:],
        "no state that this FMU can read": os.urandom(len(good)),
        "of another FMU": other.state(),
    }
    other.fmu.freeInstance()
    for message, data in cases.items():
        with refused(capsys, message):
            make().call("deserializeFMUState", data)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1, 1e300, 1e-300, -1e300])
def test_no_value_of_any_input_or_parameter_crashes_or_hangs(fmi, make, value):
    variables = fmpy.read_model_description(pool_file(fmi)).modelVariables
    for name in (v.name for v in variables if v.causality in ("input", "parameter")):
        try:
            level = make().start(**{name: value}).run(3)
        except FMICallException:
            continue
        assert np.isfinite(value)
        assert level >= 0, name


def test_each_interface_refuses_the_others_calls(make, capsys):
    instance = make().start()
    enter = getattr(instance.fmu.dll, f"fmi{2 if instance.old else 3}EnterContinuousTimeMode")
    assert enter(ctypes.c_void_p(instance.fmu.component)) == 3
    assert "not allowed in Co-Simulation" in capsys.readouterr().out
    exchange = make("ModelExchange").start()
    with refused(capsys, "not allowed in event mode"):
        exchange.fmu.completedIntegratorStep()


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_memory_and_handles_stay_level_over_2000_cycles(fmi, tmp_path):
    folder = fmpy.extract(pool_file(fmi), tmp_path / "pool")
    instance = Running(folder)
    fmu = instance.fmu
    free = fmu.fmi2FreeInstance if instance.old else fmu.fmi3FreeInstance

    def used_after(cycles):
        for _ in range(cycles):
            instance.start(inflow=3).run(1)
            instance.state()
            free(fmu.component)
            fmu.instantiate()
        resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")
        return resident, len(list(Path("/proc/self/fd").iterdir()))

    before, after = used_after(200), used_after(2000)
    fmu.freeInstance()
    # An instance takes some 4 kB, and a state 1.5 kB.
    assert after[0] - before[0] < 1_500_000
    assert after[1] == before[1]
