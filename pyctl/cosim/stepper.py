"""The Python side of `fmus/stepper.c`."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pyctl.control.law import ControlLaw
from pyctl.control.readings import Readings
from pyctl.cosim.assembly import Reach
from pyctl.cosim.importer import Instance
from pyctl.cosim.piece import Piece
from pyctl.study.model import Floats
from pyctl.toolchain.builds import stepper_library

_POOL_INPUTS = ("inflow", "outflow")
_POOL_OUTPUTS = ("level", "outflowVolume", "spillVolume", "upstreamLevel", "inflowVolume")
_GATE_INPUTS = ("command", "upstreamLevel", "downstreamLevel", "stuck")
_GATE_OUTPUTS = ("passedVolume", "opening", "discharge")


class _Unit(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("instance", "set_real", "do_step", "get_real")),
        ("output_count", ctypes.c_size_t),
        ("places", ctypes.c_int * len(_POOL_OUTPUTS)),
        ("inputs", ctypes.c_uint * len(_GATE_INPUTS)),
        ("outputs", ctypes.c_uint * len(_POOL_OUTPUTS)),
        ("values", ctypes.c_double * len(_POOL_OUTPUTS)),
    )

    def bind(self, instance: Instance, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        """Outputs that the FMU lacks are not read."""
        read = {place: name for place, name in enumerate(outputs) if instance.has(name)}
        self.instance, self.output_count = instance.handle, len(read)
        self.set_real, self.do_step, self.get_real = instance.functions()
        self.inputs[: len(inputs)] = [instance.reference(name) for name in inputs]
        self.outputs[: len(read)] = [instance.reference(name) for name in read.values()]
        self.places[: len(read)] = list(read)
        self.read(instance)

    def read(self, instance: Instance) -> None:
        values = instance.values(self.outputs[: self.output_count])
        for place, value in zip(self.places, values, strict=False):
            self.values[place] = value


class _Reach(ctypes.Structure):
    _fields_ = (
        ("pool", _Unit),
        ("gate", _Unit),
        *((name, ctypes.c_double) for name in ("stuck", "slack", "end_area", "end_area_per_depth")),
        ("lack", ctypes.c_double),
        ("scratch", ctypes.c_double * 4),
    )


_TABLES = (
    "time",
    "levels",
    "flows",
    "offtakes",
    "shortfalls",
    "spills",
    "openings",
    "end_shortfalls",
)


class _Channel(ctypes.Structure):
    _fields_ = (
        ("reaches", ctypes.POINTER(_Reach)),
        *((name, ctypes.c_int) for name in ("count", "real_gates", "failed")),
        ("row", ctypes.c_size_t),
        *((name, ctypes.c_void_p) for name in _TABLES),
    )


class _Sums(ctypes.Structure):
    _fields_ = (("count", ctypes.c_int64), ("sums", ctypes.c_void_p), ("terms", ctypes.c_void_p))


class NativeLaw(ctypes.Structure):
    _fields_ = (
        ("command", _Sums),
        ("after_shortage", _Sums),
        *((name, ctypes.c_void_p) for name in ("memory", "levels", "given", "flows", "delivered")),
        *((name, ctypes.c_void_p) for name in ("supply", "end_flow")),
        *((name, ctypes.c_int64) for name in ("first", "last")),
    )


@dataclass(frozen=True)
class Saved:
    """Each FMU's own state, in the order of `Stepper.instances`; and by pool, the volume lacked."""

    states: list[bytes]
    lack: list[float]


@functools.cache
def _load(path: Path) -> ctypes.CDLL:
    library, pointer = ctypes.CDLL(str(path)), ctypes.c_void_p
    library.pyctl_run.argtypes = (pointer, ctypes.c_size_t, pointer, pointer)
    library.pyctl_help.argtypes = (pointer, pointer, ctypes.c_int, ctypes.c_int)
    return library


class Stepper:
    """Steps through the tables of the piece that was last loaded."""

    def __init__(self, reaches: Sequence[Reach]) -> None:
        self._reaches = reaches
        self.instances = [own for reach in reaches for own in (reach.pool, reach.gate) if own]
        self._native = (_Reach * len(reaches))()
        self._units: list[_Unit] = []
        for n, (native, reach) in enumerate(zip(self._native, reaches, strict=True)):
            below_a_gate = n > 0 and reaches[n - 1].gate is not None
            native.pool.bind(reach.pool, _POOL_INPUTS, _POOL_OUTPUTS[: 5 if below_a_gate else 3])
            self._units.append(native.pool)
            native.end_area, native.end_area_per_depth = reach.end_surface
            # CVODE, stepping over a jump in its input, was seen to miss by 0.06 %.
            native.slack = 0 if reach.exact else 1e-2
            if reach.gate:
                native.gate.bind(reach.gate, _GATE_INPUTS, _GATE_OUTPUTS)
                self._units.append(native.gate)
        self._channel = _Channel(self._native, len(reaches), len(self._units) > len(reaches))
        self._pointer = ctypes.addressof(self._channel)
        self._library = _load(stepper_library())

    def load(self, piece: Piece) -> None:
        self._piece, self._channel.row = piece, 0
        for name in _TABLES:
            setattr(self._channel, name, getattr(piece, name).ctypes.data)
        piece.levels[0] = self.levels
        for n, reach in enumerate(self._reaches):
            if reach.gate:
                piece.openings[0, n] = self._native[n].gate.values[1]

    @property
    def row(self) -> int:
        """The row of the present time."""
        return int(self._channel.row)

    @property
    def levels(self) -> Floats:
        return np.array([reach.pool.values[0] for reach in self._native])

    @property
    def spilled(self) -> Floats:
        return np.array([reach.pool.values[2] for reach in self._native])

    @property
    def ran_low(self) -> NDArray[np.bool_]:
        """By pool, whether it ever gave less than was asked of it."""
        return np.array([reach.lack > 0 for reach in self._native])

    def jam(self, gate: int, stuck: bool) -> None:
        """Hold a real gate where it is, or free it."""
        self._native[gate - 1].stuck = stuck

    @staticmethod
    def native_law(law: ControlLaw, readings: Readings) -> NativeLaw:
        """It points into both, and holds until the law is next changed."""
        lists = (_Sums(len(sums), sums.ctypes.data, terms.ctypes.data) for sums, terms in law.sums)
        vectors = (law.memory, *law.ports, readings.supply, readings.end_flow)
        ends = law.controlled.start, law.controlled.stop - 1
        return NativeLaw(*lists, *(vector.ctypes.data for vector in vectors), *ends)

    def run(self, until: int, law: NativeLaw | None = None, team: int | None = None) -> bool:
        """Advance to this row, which the piece must have. False if every flow was as asked."""
        outcome = self._library.pyctl_run(self._pointer, until, law and ctypes.byref(law), team)
        if outcome < 0:
            n = self._channel.failed
            failed = self._reaches[n].pool if n >= 0 else self._reaches[-n - 1].gate
            assert failed is not None
            raise failed.failure(f"failed in the step from {self._piece.time[self.row]:.10g} s")
        return bool(outcome)

    def help(self, team: int, number: int, threads: int) -> None:
        """Step some of the pools of each row that `run` takes, until the team is dismissed."""
        self._library.pyctl_help(self._pointer, team, number, threads)

    def save(self) -> Saved:
        return Saved([own.state() for own in self.instances], [own.lack for own in self._native])

    def restore(self, saved: Saved, row: int = 0) -> None:
        for instance, unit, state in zip(self.instances, self._units, saved.states, strict=True):
            instance.restore(state)
            unit.read(instance)
        for reach, lack in zip(self._native, saved.lack, strict=True):
            reach.lack = lack
        self._channel.row = row
