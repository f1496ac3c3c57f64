"""The Python side of `fmus/stepper.c`."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pyctl.cosim.assembly import Reach
from pyctl.cosim.importer import Instance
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
        for place, name in read.items():
            self.values[place] = instance.get(name)


class _Reach(ctypes.Structure):
    _fields_ = (
        ("pool", _Unit),
        ("gate", _Unit),
        *((name, ctypes.c_double) for name in ("stuck", "slack", "end_area", "end_area_per_depth")),
        ("gate_lack", ctypes.c_double),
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


@functools.cache
def _load(path: Path) -> ctypes.CDLL:
    return ctypes.CDLL(str(path))


class Stepper:
    """Owns the run's tables. Write a row of `flows` and `offtakes`, then step from it."""

    def __init__(self, reaches: Sequence[Reach], time: Floats) -> None:
        count, real = len(reaches), any(reach.gate for reach in reaches)
        self._reaches = reaches
        self.time = np.ascontiguousarray(time, dtype=float)
        self.flows = np.zeros((len(time), count + 1))
        self.levels, self.offtakes, self.shortfalls, self.spills = (
            np.zeros((len(time), count)) for _ in range(4)
        )
        self.end_shortfalls = np.zeros(len(time))
        self.openings = np.full((len(time), count), np.nan) if real else np.zeros(0)
        self._native = (_Reach * count)()
        for n, (native, reach) in enumerate(zip(self._native, reaches, strict=True)):
            below_a_gate = n > 0 and reaches[n - 1].gate is not None
            native.pool.bind(reach.pool, _POOL_INPUTS, _POOL_OUTPUTS[: 5 if below_a_gate else 3])
            native.end_area, native.end_area_per_depth = reach.end_surface
            # CVODE, stepping over a jump in its input, was seen to miss by 0.06 %.
            native.slack = 0 if reach.exact else 1e-2
            self.levels[0, n] = native.pool.values[0]
            if reach.gate:
                native.gate.bind(reach.gate, _GATE_INPUTS, _GATE_OUTPUTS)
                self.openings[0, n] = native.gate.values[1]
        tables = (getattr(self, name).ctypes.data for name in _TABLES)
        self._channel = _Channel(self._native, count, real, 0, 0, *tables)
        self._pointer = ctypes.byref(self._channel)
        self._step = _load(stepper_library()).pyctl_step

    @property
    def row(self) -> int:
        """The row of the present time."""
        return int(self._channel.row)

    @property
    def starved_gates(self) -> NDArray[np.bool_]:
        """By pool, whether it ever gave its gate less than was asked of it."""
        return np.array([reach.gate_lack > 0 for reach in self._native])

    def jam(self, gate: int, stuck: bool) -> None:
        """Hold a real gate where it is, or free it."""
        self._native[gate - 1].stuck = stuck

    def step(self) -> bool:
        """Advance by one row, of which one must be left. False if every flow was as asked."""
        outcome = self._step(self._pointer)
        if outcome < 0:
            n = self._channel.failed
            failed = self._reaches[n].pool if n >= 0 else self._reaches[-n - 1].gate
            assert failed is not None
            raise failed.failure(f"failed in the step from {self.time[self.row]:.10g} s")
        return bool(outcome)
