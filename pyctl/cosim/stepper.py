"""The Python side of `fmus/stepper.c`."""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pyctl.control.law import ControlLaw
from pyctl.control.readings import Readings
from pyctl.cosim.assembly import PoolUnit
from pyctl.cosim.importer import Instance
from pyctl.cosim.piece import Piece
from pyctl.model.arrays import Floats
from pyctl.model.structure import Structure
from pyctl.toolchain.builds import stepper_library

_POOL_INPUTS = ("inflow", "outflow")
_POOL_OUTPUTS = ("level", "outflowVolume", "spillVolume", "upstreamLevel", "inflowVolume")
_GATE_INPUTS = ("command", "upstreamLevel", "downstreamLevel", "stuck")
_GATE_OUTPUTS = ("passedVolume", "opening", "discharge")
_KINDS = ("offtake", "outlet", "inflow", "spillway")


class _Fmu(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("instance", "set_real", "do_step", "get_real")),
        ("output_count", ctypes.c_size_t),
        ("places", ctypes.c_int * len(_POOL_OUTPUTS)),
        ("inputs", ctypes.c_uint * len(_GATE_INPUTS)),
        ("outputs", ctypes.c_uint * len(_POOL_OUTPUTS)),
        ("values", ctypes.c_double * len(_POOL_OUTPUTS)),
        *((name, ctypes.c_double) for name in ("time", "first_warning")),
        *((name, ctypes.c_int) for name in ("warnings", "status")),
    )

    def bind(self, instance: Instance, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        """Outputs that the FMU lacks are not read."""
        read = {place: name for place, name in enumerate(outputs) if instance.has(name)}
        self.instance, self.output_count = instance.handle, len(read)
        self.set_real, self.do_step, self.get_real = instance.functions()
        instance.log.clock = lambda: self.time
        self.inputs[: len(inputs)] = [instance.reference(name) for name in inputs]
        self.outputs[: len(read)] = [instance.reference(name) for name in read.values()]
        self.places[: len(read)] = list(read)
        self.read(instance)

    def read(self, instance: Instance) -> None:
        values = instance.values(self.outputs[: self.output_count])
        for place, value in zip(self.places, values, strict=False):
            self.values[place] = value


class _Laterals(ctypes.Structure):
    _fields_ = (
        ("count", ctypes.c_size_t),
        *((name, ctypes.c_void_p) for name in ("orders", "volumes", "kinds", "columns", "totals")),
    )

    def bind(self, instance: Instance, laterals: Sequence[tuple[int, Structure]]) -> None:
        """Each comes with its column among the study's structures."""
        numbers = range(1, len(laterals) + 1)
        self.arrays: dict[str, np.ndarray] = {
            "orders": np.array([instance.reference(f"order[{n}]") for n in numbers], np.uintc),
            "volumes": np.array(
                [instance.reference(f"lateralVolume[{n}]") for n in numbers], np.uintc
            ),
            "kinds": np.array([_KINDS.index(structure.type) for _, structure in laterals], np.intc),
            "columns": np.array([column for column, _ in laterals], np.intc),
            "totals": np.zeros(len(laterals)),
        }
        self.count = len(laterals)
        for name, array in self.arrays.items():
            setattr(self, name, array.ctypes.data)

    def read(self, instance: Instance) -> None:
        self.arrays["totals"][:] = instance.values(self.arrays["volumes"].tolist())

    @property
    def spilled(self) -> float:
        return float(self.arrays["totals"][self.arrays["kinds"] == _KINDS.index("spillway")].sum())


class _PoolUnit(ctypes.Structure):
    _fields_ = (
        ("pool", _Fmu),
        ("gate", _Fmu),
        ("laterals", _Laterals),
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
    "upstream_levels",
    "orders",
    "structure_flows",
)


class _Channel(ctypes.Structure):
    _fields_ = (
        ("units", ctypes.POINTER(_PoolUnit)),
        *((name, ctypes.c_int) for name in ("count", "real_gates", "structures", "failed")),
        ("rolls_back", ctypes.c_int),
        ("origin", ctypes.c_double),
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
    """Each FMU's own state, in the order of `Stepper.instances`; and by pool, the volume lacked.

    origin: the study's time at which the FMUs' own clocks started.
    """

    states: list[bytes]
    lack: list[float]
    origin: float = 0.0


@functools.cache
def _load(path: Path) -> ctypes.CDLL:
    library, pointer = ctypes.CDLL(str(path)), ctypes.c_void_p
    library.pyctl_run.argtypes = (pointer, ctypes.c_size_t, pointer, pointer)
    library.pyctl_help.argtypes = (pointer, pointer, ctypes.c_int, ctypes.c_int)
    return library


class Stepper:
    """Steps through the tables of the piece that was last loaded.

    With `upstream_levels`, it reads those of all pools, and not only of those below a real gate.
    Unless it `rolls_back`, it tells the FMUs that no earlier state will be restored.
    """

    def __init__(
        self, units: Sequence[PoolUnit], upstream_levels: bool = False, rolls_back: bool = False
    ) -> None:
        self._units = units
        self.instances = [own for unit in units for own in (unit.pool, unit.gate) if own]
        self._native = (_PoolUnit * len(units))()
        self._fmus: list[_Fmu] = []
        self._laterals: dict[int, _Laterals] = {}
        for n, (native, unit) in enumerate(zip(self._native, units, strict=True)):
            below_a_gate = n > 0 and units[n - 1].gate is not None
            outputs = _POOL_OUTPUTS[: 5 if below_a_gate else 3 + upstream_levels]
            native.pool.values[_POOL_OUTPUTS.index("upstreamLevel")] = math.nan
            native.pool.bind(unit.pool, _POOL_INPUTS, outputs)
            if unit.laterals:
                self._laterals[n] = native.laterals
                self._laterals[n].bind(unit.pool, unit.laterals)
            self._fmus.append(native.pool)
            native.end_area, native.end_area_per_depth = unit.end_surface
            # CVODE, stepping over a jump in its input, was seen to miss by 0.06 %.
            native.slack = 0 if unit.exact else 1e-2
            if unit.gate:
                native.gate.bind(unit.gate, _GATE_INPUTS, _GATE_OUTPUTS)
                self._fmus.append(native.gate)
        self._channel = _Channel(self._native, len(units), len(self._fmus) > len(units))
        self._channel.rolls_back = rolls_back
        self._may_warn = [
            (unit.pool.log, native.pool)
            for unit, native in zip(units, self._native, strict=True)
            if not unit.exact
        ]
        self._pointer = ctypes.addressof(self._channel)
        self._library = _load(stepper_library())

    def load(self, piece: Piece) -> None:
        self._piece, self._channel.row = piece, 0
        for name in _TABLES:
            table = getattr(piece, name)
            setattr(self._channel, name, None if table is None else table.ctypes.data)
        self._channel.structures = piece.orders.shape[1]
        piece.levels[0] = self.levels
        if piece.upstream_levels is not None:
            piece.upstream_levels[0] = [unit.pool.values[3] for unit in self._native]
        for n, unit in enumerate(self._units):
            if unit.gate:
                piece.openings[0, n] = self._native[n].gate.values[1]

    @property
    def row(self) -> int:
        """The row of the present time."""
        return int(self._channel.row)

    @property
    def levels(self) -> Floats:
        return np.array([unit.pool.values[0] for unit in self._native])

    @property
    def spilled(self) -> Floats:
        """By pool, over its banks and its spillways."""
        spilled = np.array([unit.pool.values[2] for unit in self._native])
        for n, laterals in self._laterals.items():
            spilled[n] += laterals.spilled
        return spilled

    @property
    def ran_low(self) -> NDArray[np.bool_]:
        """By pool, whether it ever gave less than was asked of it."""
        return np.array([unit.lack > 0 for unit in self._native])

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
        for log, fmu in self._may_warn:
            if fmu.warnings:
                log.count_warnings(fmu.warnings, fmu.first_warning)
                fmu.warnings = 0
        if outcome < 0:
            n = self._channel.failed
            failed = self._units[n].pool if n >= 0 else self._units[-n - 1].gate
            assert failed is not None
            fmu, time = self._fmus[self.instances.index(failed)], self._piece.time[self.row]
            status, fmu.status = fmu.status, 0
            raise failed.failure(f"failed in the step from {time:.10g} s", status=status)
        return bool(outcome)

    def help(self, team: int, number: int, threads: int) -> None:
        """Step some of the pools of each row that `run` takes, until the team is dismissed."""
        self._library.pyctl_help(self._pointer, team, number, threads)

    def save(self) -> Saved:
        states = [instance.state() for instance in self.instances]
        return Saved(states, [unit.lack for unit in self._native], self._channel.origin)

    def restore(self, saved: Saved, row: int = 0) -> None:
        for instance, fmu, state in zip(self.instances, self._fmus, saved.states, strict=True):
            instance.restore(state)
            fmu.read(instance)
        for n, laterals in self._laterals.items():
            laterals.read(self._units[n].pool)
        for unit, lack in zip(self._native, saved.lack, strict=True):
            unit.lack = lack
        self._channel.row, self._channel.origin = row, saved.origin
