"""The Python side of `fmus/stepper.c`."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pyctl.cosim.importer import Instance
from pyctl.study.model import Floats
from pyctl.toolchain.embedded import stepper_library


class _Pool(ctypes.Structure):
    _fields_ = (
        ("instance", ctypes.c_void_p),
        ("set_real", ctypes.c_void_p),
        ("do_step", ctypes.c_void_p),
        ("get_real", ctypes.c_void_p),
        ("inputs", ctypes.c_uint * 2),
        ("outputs", ctypes.c_uint * 2),
        ("outflow_volume", ctypes.c_double),
        ("gate_lack", ctypes.c_double),
        ("offtake_lack", ctypes.c_double),
    )


class _Channel(ctypes.Structure):
    _fields_ = (
        ("pools", ctypes.POINTER(_Pool)),
        ("count", ctypes.c_int),
        ("failed", ctypes.c_int),
        ("row", ctypes.c_size_t),
        ("time", ctypes.c_void_p),
        ("levels", ctypes.c_void_p),
        ("flows", ctypes.c_void_p),
        ("offtakes", ctypes.c_void_p),
    )


@functools.cache
def _load(path: Path) -> ctypes.CDLL:
    return ctypes.CDLL(str(path))


class Stepper:
    """Owns the run's tables. Write a row of `flows` and `offtakes`, then step from it."""

    def __init__(self, instances: Sequence[Instance], time: Floats) -> None:
        count = len(instances)
        self._instances = instances
        self.time = np.ascontiguousarray(time, dtype=float)
        self.levels = np.zeros((len(time), count))
        self.flows = np.zeros((len(time), count + 1))
        self.offtakes = np.zeros((len(time), count))
        self.levels[0] = [instance.get("level") for instance in instances]
        self._pools = (_Pool * count)()
        for pool, instance in zip(self._pools, instances, strict=True):
            pool.instance = instance.handle
            pool.set_real = instance.address("fmi2SetReal")
            pool.do_step = instance.address("fmi2DoStep")
            pool.get_real = instance.address("fmi2GetReal")
            pool.inputs[:] = [instance.reference(name) for name in ("inflow", "outflow")]
            pool.outputs[:] = [instance.reference(name) for name in ("level", "outflowVolume")]
            pool.outflow_volume = instance.get("outflowVolume")
        tables = (self.time, self.levels, self.flows, self.offtakes)
        self._channel = _Channel(self._pools, count, 0, 0, *(table.ctypes.data for table in tables))
        self._pointer = ctypes.byref(self._channel)
        self._step = _load(stepper_library()).pyctl_step

    @property
    def row(self) -> int:
        """The row of the present time."""
        return int(self._channel.row)

    @property
    def shortfall(self) -> Floats:
        """By pool, the volume that its offtake, and the end flow, asked for and did not get."""
        volumes = np.array([pool.offtake_lack for pool in self._pools])
        volumes[-1] += self._pools[-1].gate_lack
        return volumes

    @property
    def ran_low(self) -> NDArray[np.bool_]:
        """By pool, whether it ever gave less than was asked of it."""
        return np.array([pool.gate_lack + pool.offtake_lack > 0 for pool in self._pools])

    def step(self) -> bool:
        """Advance every pool by one row, if there is one left. True if some flow fell short."""
        outcome = self._step(self._pointer)
        if outcome < 0:
            failed = self._instances[self._channel.failed]
            raise failed.failure(f"failed in the step from {self.time[self.row]:.10g} s")
        return bool(outcome)
