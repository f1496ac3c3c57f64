"""Studies and reference values that several test modules need."""

import csv
import socket
import subprocess
import time
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

import pyctl
from pyctl import Change, Control, Flows, Gate, Imperfections, Pool, StuckGate, Study
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.toolchain.builds import cached_fmu
from pyctl.toolchain.recipe import Recipe

ROOT = Path(__file__).resolve().parents[1]
POOL = Pool(length=2000, bed_width=5, side_slope=1.5, bed_slope=1e-4, manning=0.02, setpoint=1.5)


def reference(name):
    with (ROOT / "tests" / "reference" / name).open(newline="") as file:
        return list(csv.DictReader(file))


def channel(count=3, *, pool=POOL, flows=None, duration=6 * 3600, **control):
    """Pools of growing length that carry 2 m³/s, with 0.2 m³/s more supplied from 600 s on."""
    return Study(
        pools=[replace(pool, length=pool.length * (1 + n / 4)) for n in range(count)],
        flows=flows or Flows(time=[0, 600], supply=[2, 2.2], gates={count: [2, 2]}),
        control=Control(**control),
        duration=duration,
    )


def cut_off(count=3, **control):
    """The supply stops, so that the pools run dry, and then comes back."""
    flows = Flows(time=[0, 630, 50_000], supply=[2, 0, 3], offtakes={count: [2, 2.5, 2]})
    return channel(count, flows=flows, duration=86400, **control)


def flawed():
    study = channel(measured_offtakes=[2])
    flows = replace(study.flows, offtakes={2: [0, 0.3]}, interpolation="linear")
    stuck = [StuckGate(gate=1, start=1500, end=9000)]
    return replace(
        study,
        flows=flows,
        imperfections=Imperfections(noise=0.003, deadband=0.01, stuck=stuck),
        changes=[Change(time=2220, weights={1: 2}, setpoints={3: 1.4})],
    )


def with_real_gates():
    gate = Gate(type="undershot", width=3, height=2, sill=0, drop=0.6)
    return channel(pool=replace(POOL, gate=gate))


def short_deep_pools(flows=None):
    """Their waves are lightly damped, and run to and fro up to three times in a sample."""
    pool = replace(POOL, length=450, bed_slope=0, manning=0.012, setpoint=4, cells=32)
    return channel(pool=pool, flows=flows, duration=30 * 86400, sample_time=500)


def single(pool, time, inflow, outflow, sample_time=60):
    """One pool with a flow given at each end."""
    flows = Flows(time=time, supply=inflow, gates={1: outflow})
    return Study(pools=[pool], flows=flows, control=Control(sample_time=sample_time))


def scaled(controllers, factor):
    gates = tuple(replace(gate, kp=gate.kp * factor) for gate in controllers.gates)
    return replace(controllers, gates=gates)


def with_control(study, **settings):
    return replace(study, control=replace(study.control, **settings))


def storages(study):
    return np.array([profile.storage for profile in nominal_profiles(study)])


def build_fmu(source, name, library=None, **settings):
    return cached_fmu(Recipe(source, name, library, **settings))


def slow_except(cases, *quick):
    """Parameters of a test, all marked as slow but for those in `quick`."""
    assert all(case in cases for case in quick)
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


STUDY_FILES = {
    "study.toml": '[channel]\npools = "pools.csv"\n[control]\nsample_time = "2 min"\n'
    '[scenario]\nflows = "flows.csv"\nduration = "3 h"\n',
    "pools.csv": "pool,length [km],bed_width,side_slope,bed_slope,manning,setpoint\n"
    "1,2,5,1.5,0.0001,0.02,1.5\n2,1.5,4,0,0,0.02,1.2\n",
    "flows.csv": "time [h],supply,offtake_1 [L/s],gate_2\n0,2.5,500,2\n1,2.7,500,2\n",
}


def write_study(folder, *edits):
    """Two pools as files. An edit is a file's name, some text in it, and what replaces that."""
    files = dict(STUDY_FILES)
    for name, old, new in edits:
        assert old in files[name]
        files[name] = files[name].replace(old, new, 1)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "study.toml"


def free_port():
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        return own.getsockname()[1]


def until(condition, seconds=120):
    """Wait for something true, and give it."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return found


def listening(port):
    with socket.socket() as own:
        return not own.connect_ex(("127.0.0.1", port))


@contextmanager
def process(*command, **options):
    child = subprocess.Popen([str(part) for part in command], **options)
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def crisis(name, **control):
    return with_control(pyctl.load_study(ROOT / "tests" / "crises" / name), **control)


def jittered(study, share=0.005):
    """Its supply changes by this share every hour."""
    flows, time = study.flows, np.arange(0, study.end_time, 3600)
    rows = np.searchsorted(flows.time, time, side="right") - 1

    def held(columns):
        return {number: np.asarray(column)[rows] for number, column in columns.items()}

    supply = np.asarray(flows.supply)[rows] * (1 + share / 2 * (-1) ** np.arange(len(time)))
    flows = Flows(time=time, supply=supply, offtakes=held(flows.offtakes), gates=held(flows.gates))
    return replace(study, flows=flows, duration=study.end_time)


def last_swing(result, seconds=86400):
    return np.ptp(result.levels[result.time >= result.time[-1] - seconds], axis=0).max()


def grades(findings):
    """By kind of note, of a summary or of controllers."""
    return {note.kind: note.grade for note in findings.notes}


def note_text(findings, kind):
    (text,) = [note.text for note in findings.notes if note.kind == kind]
    return text


def observation(study, levels, supply, end_flow):
    """What a controller sees at the start of the study, but for these values."""
    return pyctl.Observation(
        time=0.0,
        levels=np.array(levels),
        setpoints=study.setpoints,
        weights=study.weights,
        gates=study.initial_flows[1:],
        supply=supply,
        end_flows=np.array([end_flow]),
        offtakes=study.initial_demands,
    )


def assert_same_result(result, expected):
    """Every field has the same bits, but for two that are summed over the chunks of a run."""
    for field in fields(expected):
        name, value, reference = field.name, *(getattr(r, field.name) for r in (result, expected))
        if name in ("seepage", "volume_balance_error"):
            np.testing.assert_allclose(value, reference, rtol=1e-12, atol=1e-12, err_msg=name)
        elif isinstance(reference, np.ndarray):
            np.testing.assert_array_equal(value, reference, name, strict=True)
        else:
            assert value == reference, name
