"""The Python side of the master's native inner loop, `fmus/stepper.c`.

The ctypes structures mirror those of the C code, which describes their fields. An output's slot is
its index in `_POOL_OUTPUTS` or `_GATE_OUTPUTS`, and so in an FMU's `values`. Laterals are the
offtakes, outlets, inflows and spillways along a pool.
"""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyctl.control.equations import CompiledLaw
from pyctl.cosim.assembly import PoolUnit
from pyctl.cosim.chunk import Chunk, ControllerInputs
from pyctl.cosim.importers.instance import Instance
from pyctl.model.arrays import Floats
from pyctl.model.network import Network
from pyctl.model.structure import Structure
from pyctl.toolchain.builds import stepper_library

# These are in the order of the enumerations in stepper.c.
_POOL_INPUTS = ("inflow", "outflow")
_POOL_OUTPUTS = ("level", "outflowVolume", "spillVolume", "upstreamLevel", "inflowVolume")
_GATE_INPUTS = ("command", "upstreamLevel", "downstreamLevel", "stuck")
_GATE_OUTPUTS = ("passedVolume", "opening", "discharge")
_LATERAL_TYPES = ("offtake", "outlet", "inflow", "spillway")
_LEVEL, _, _SPILL_VOLUME, _UPSTREAM_LEVEL, _ = range(len(_POOL_OUTPUTS))
_OPENING = _GATE_OUTPUTS.index("opening")
_NONE = -1  # In place of an index: no such pool, gate or column.
# In an FMU that is not `PoolUnit.exact`, a smaller relative deficit in a step's outflow is taken as
# its solver's error. CVODE was seen to miss by 0.06 % when it stepped over a jump in its input.
_FOREIGN_TOLERANCE = 1e-2


class _Fmu(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("instance", "set_real", "do_step", "get_real")),
        ("output_count", ctypes.c_size_t),
        ("slots", ctypes.c_int * len(_POOL_OUTPUTS)),
        ("inputs", ctypes.c_uint * len(_GATE_INPUTS)),
        ("outputs", ctypes.c_uint * len(_POOL_OUTPUTS)),
        ("values", ctypes.c_double * len(_POOL_OUTPUTS)),
        *((name, ctypes.c_double) for name in ("time", "first_warning")),
        *((name, ctypes.c_int) for name in ("warnings", "status")),
    )

    def bind(self, instance: Instance, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        """Store an instance's functions and value references. Outputs that it lacks are skipped."""
        present = {slot: name for slot, name in enumerate(outputs) if instance.has(name)}
        self.instance, self.output_count = instance.handle, len(present)
        self.set_real, self.do_step, self.get_real = instance.function_pointers()
        instance.log.clock = lambda: self.time
        self.inputs[: len(inputs)] = [instance.reference(name) for name in inputs]
        self.outputs[: len(present)] = [instance.reference(name) for name in present.values()]
        self.slots[: len(present)] = list(present)
        self.read_outputs(instance)

    def read_outputs(self, instance: Instance) -> None:
        values = instance.values(self.outputs[: self.output_count])
        for slot, value in zip(self.slots, values, strict=False):
            self.values[slot] = value


class _Laterals(ctypes.Structure):
    _fields_ = (
        ("count", ctypes.c_size_t),
        *((name, ctypes.c_void_p) for name in ("orders", "volumes", "types", "columns", "totals")),
    )

    def bind(self, instance: Instance, laterals: Sequence[tuple[int, Structure]]) -> None:
        """Store the value references of a pool's laterals, as `lateral_columns` lists them."""

        def references(variable: str) -> np.ndarray:
            names = (f"{variable}[{n}]" for n in range(1, len(laterals) + 1))
            return np.array([instance.reference(name) for name in names], np.uintc)

        types = [_LATERAL_TYPES.index(structure.type) for _, structure in laterals]
        self.arrays: dict[str, np.ndarray] = {
            "orders": references("order"),
            "volumes": references("lateralVolume"),
            "types": np.array(types, np.intc),
            "columns": np.array([column for column, _ in laterals], np.intc),
            "totals": np.zeros(len(laterals)),
        }
        self.count = len(laterals)
        for name, array in self.arrays.items():
            setattr(self, name, array.ctypes.data)

    def read_outputs(self, instance: Instance) -> None:
        self.arrays["totals"][:] = instance.values(self.arrays["volumes"].tolist())

    @property
    def spill_volume(self) -> float:
        spillways = self.arrays["types"] == _LATERAL_TYPES.index("spillway")
        return float(self.arrays["totals"][spillways].sum())


class _PoolUnit(ctypes.Structure):
    _fields_ = (
        ("pool", _Fmu),
        ("gate", _Fmu),
        ("laterals", _Laterals),
        *((name, ctypes.c_int) for name in ("inlet", "outlet", "parent", "child", "end_column")),
        ("stepped", ctypes.c_int),
        *((name, ctypes.c_double) for name in ("stuck", "tolerance")),
        *((name, ctypes.c_double) for name in ("end_area", "end_area_per_depth")),
        ("scratch", ctypes.c_double * 4),
    )

    def connect(self, network: Network, pool: int) -> None:
        """Take this pool's place in the network."""
        self.inlet, self.outlet = network.inlet(pool), network.outlet(pool)
        neighbours = network.parent(pool), network.downstream_pool(self.outlet)
        self.parent, self.child = (_NONE if other is None else other - 1 for other in neighbours)
        ends = network.end_gates
        self.end_column = ends.index(self.outlet) if self.outlet in ends else _NONE


# The attributes of a `Chunk` that the native loop reads and fills.
_TABLES = (
    *("time", "levels", "flows", "offtakes", "deficits", "shortfalls", "end_shortfalls", "spills"),
    *("openings", "upstream_levels", "orders", "structure_flows"),
)


class _Channel(ctypes.Structure):
    _fields_ = (
        ("units", ctypes.POINTER(_PoolUnit)),
        *((name, ctypes.c_int) for name in ("pools", "gates", "end_gates", "structures")),
        *((name, ctypes.c_int) for name in ("has_real_gates", "failed", "rolls_back")),
        ("origin", ctypes.c_double),
        ("row", ctypes.c_size_t),
        *((name, ctypes.c_void_p) for name in _TABLES),
    )


class _ScalarSums(ctypes.Structure):
    _fields_ = (("count", ctypes.c_int64), ("sums", ctypes.c_void_p), ("terms", ctypes.c_void_p))


class NativeLaw(ctypes.Structure):
    """A compiled law and its inputs, as the native loop takes them."""

    _fields_ = (
        *((name, _ScalarSums) for name in ("step", "track")),
        *((name, ctypes.c_void_p) for name in ("memory", "levels", "inputs", "flows", "delivered")),
        *((name, ctypes.c_void_p) for name in ("sensor_levels", "boundary_flows")),
        *((name, ctypes.c_void_p) for name in ("input_gates", "output_gates")),
        *((name, ctypes.c_int64) for name in ("input_count", "output_count")),
    )

    def __init__(self, law: CompiledLaw, sensor_levels: Floats, inputs: ControllerInputs) -> None:
        used = set(law.input_gates)
        input_gates = [gate if gate in used else _NONE for gate in inputs.boundary_gates]
        gates = [np.array(numbers, np.int64) for numbers in (input_gates, law.output_gates)]
        signals = law.memory, law.levels, law.inputs, law.flows, law.delivered
        # The structure has only addresses, so these attributes keep the memory alive.
        self.compiled, self.arrays = law, (*signals, sensor_levels, inputs.boundary_flows, *gates)
        super().__init__(
            *(_ScalarSums(len(s), s.ctypes.data, t.ctypes.data) for s, t in (law.step, law.track)),
            *(array.ctypes.data for array in self.arrays),
            *map(len, gates),
        )


class FmuStates(NamedTuple):
    """The serialised state of each FMU, in the order of `Stepper.instances`.

    `origin` is the study's time, in s, at which the FMUs' clocks started.
    """

    states: list[bytes]
    origin: float


@functools.cache
def _load_library(path: Path) -> ctypes.CDLL:
    library, pointer = ctypes.CDLL(str(path)), ctypes.c_void_p
    library.pyctl_run.argtypes = (pointer, ctypes.c_size_t, pointer, pointer)
    library.pyctl_step_law.argtypes = (pointer, pointer)
    library.pyctl_track.argtypes = (pointer,)
    library.pyctl_work.argtypes = (pointer, pointer, ctypes.c_int, ctypes.c_int)
    return library


class Stepper:
    """Steps the FMUs through the tables of the chunk that was last loaded.

    Parameters
    ----------
    network : Network
        Which gate joins which pools.
    units : sequence of PoolUnit
        The started FMUs, by pool.
    upstream_levels : bool
        Whether to read the upstream level of every pool, and not only of those below a real gate.
    rolls_back : bool
        If false, the FMUs are told that no earlier state will be restored.
    """

    def __init__(
        self,
        network: Network,
        units: Sequence[PoolUnit],
        upstream_levels: bool = False,
        rolls_back: bool = False,
    ) -> None:
        self._network, self._units = network, units
        self.instances = [fmu for unit in units for fmu in (unit.pool, unit.gate) if fmu]
        self._native = (_PoolUnit * len(units))()
        self._fmus: list[_Fmu] = []
        self._laterals: dict[int, _Laterals] = {}
        for index, (native, unit) in enumerate(zip(self._native, units, strict=True)):
            native.connect(network, index + 1)
            below_real_gate = native.parent != _NONE and units[native.parent].gate is not None
            last_slot = _UPSTREAM_LEVEL if upstream_levels else _SPILL_VOLUME
            outputs = _POOL_OUTPUTS[: last_slot + 1]
            native.pool.values[_UPSTREAM_LEVEL] = math.nan
            native.pool.bind(unit.pool, _POOL_INPUTS, _POOL_OUTPUTS if below_real_gate else outputs)
            if unit.laterals:
                self._laterals[index] = native.laterals
                self._laterals[index].bind(unit.pool, unit.laterals)
            self._fmus.append(native.pool)
            native.end_area, native.end_area_per_depth = unit.end_surface
            native.tolerance = 0 if unit.exact else _FOREIGN_TOLERANCE
            if unit.gate:
                native.gate.bind(unit.gate, _GATE_INPUTS, _GATE_OUTPUTS)
                self._fmus.append(native.gate)
        self._channel = _Channel(
            units=self._native,
            pools=len(units),
            gates=len(network.gates),
            end_gates=len(network.end_gates),
            has_real_gates=any(unit.gate for unit in units),
            rolls_back=rolls_back,
        )
        self._may_warn = [
            (unit.pool.log, native.pool)
            for unit, native in zip(units, self._native, strict=True)
            if not unit.exact
        ]
        self._pointer = ctypes.addressof(self._channel)
        self._library = _load_library(stepper_library())

    def load(self, chunk: Chunk) -> None:
        """Go to the first row of a chunk, and write the FMUs' present outputs there."""
        self._chunk, self._channel.row = chunk, 0
        for name in _TABLES:
            table = getattr(chunk, name)
            setattr(self._channel, name, None if table is None else table.ctypes.data)
        self._channel.structures = chunk.orders.shape[1]
        chunk.levels[0] = self.levels
        if chunk.upstream_levels is not None:
            chunk.upstream_levels[0] = self._pool_outputs(_UPSTREAM_LEVEL)
        if chunk.openings is not None:
            chunk.openings[0] = self.openings

    def _pool_outputs(self, slot: int) -> Floats:
        return np.array([unit.pool.values[slot] for unit in self._native])

    @property
    def row(self) -> int:
        """The chunk's row at the present time."""
        return int(self._channel.row)

    @property
    def levels(self) -> Floats:
        """Each pool's downstream depth, in m."""
        return self._pool_outputs(_LEVEL)

    @property
    def openings(self) -> Floats:
        """The opening of each pool's outlet gate, in m; NaN for an ideal gate."""
        gates = (unit.gate for unit in self._native)
        return np.array([gate.values[_OPENING] if gate.instance else math.nan for gate in gates])

    @property
    def spill_volumes(self) -> Floats:
        """What each pool has lost over its banks and spillways, in m³, by its FMU's account."""
        volumes = self._pool_outputs(_SPILL_VOLUME)
        for index, laterals in self._laterals.items():
            volumes[index] += laterals.spill_volume
        return volumes

    def set_stuck(self, gate: int, stuck: bool) -> None:
        """Hold a real gate at its present opening, or free it."""
        pool = self._network.upstream_pool(gate)
        assert pool is not None
        self._native[pool - 1].stuck = stuck

    def run(self, until: int, law: NativeLaw | None = None, threads: int | None = None) -> bool:
        """Advance to this row of the chunk. Return whether any flow may differ from its request.

        `threads` is the address of a thread pool. With one, True means that it gave up part-way
        through a row, so that the caller must restore an earlier state. Without one, an FMU that
        fails raises an error.
        """
        outcome = self._library.pyctl_run(self._pointer, until, law and ctypes.byref(law), threads)
        for log, fmu in self._may_warn:
            if fmu.warnings:
                log.count_warnings(fmu.warnings, fmu.first_warning)
                fmu.warnings = 0
        if outcome < 0:
            index = self._channel.failed  # n for the pool of unit n, or −n − 1 for its gate.
            failed = self._units[index].pool if index >= 0 else self._units[-index - 1].gate
            assert failed is not None
            fmu, time = self._fmus[self.instances.index(failed)], self._chunk.time[self.row]
            status, fmu.status = fmu.status, 0
            raise failed.failure(f"failed in the step from {time:.10g} s", status=status)
        return bool(outcome)

    def step_law(self, law: NativeLaw) -> None:
        """Set the present row's flows by a law, and do not advance."""
        self._library.pyctl_step_law(self._pointer, ctypes.byref(law))

    def track(self, law: NativeLaw, delivered: Floats) -> None:
        """Apply a law's anti-windup with these flows, by gate."""
        law.compiled.delivered[:] = delivered
        self._library.pyctl_track(ctypes.byref(law))

    def work(self, threads: int, worker: int, thread_count: int) -> None:
        """Step some pools of each row that `run` takes, until the thread pool shuts down.

        `threads` is that pool's address, and this is thread number `worker` of `thread_count`.
        """
        self._library.pyctl_work(self._pointer, threads, worker, thread_count)

    def get_state(self) -> FmuStates:
        """Serialise the FMUs."""
        return FmuStates([fmu.get_state() for fmu in self.instances], self._channel.origin)

    def set_state(self, state: FmuStates, row: int = 0) -> None:
        """Go back to what `get_state` returned, at this row."""
        for instance, fmu, data in zip(self.instances, self._fmus, state.states, strict=True):
            instance.set_state(data)
            fmu.read_outputs(instance)
        for index, laterals in self._laterals.items():
            laterals.read_outputs(self._units[index].pool)
        self._channel.row, self._channel.origin = row, state.origin
