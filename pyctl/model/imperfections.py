"""How the real channel differs from the one that the controllers were designed for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TypeAlias

from pyctl.errors import InputError
from pyctl.model.arguments import check_arguments
from pyctl.model.checks import require_number, require_whole
from pyctl.model.diagnostics import suggestion
from pyctl.model.durations import set_seconds

# One value for all pools or gates, or a mapping from their numbers to values.
UniformOrByNumber: TypeAlias = float | Mapping[int, float]
# The value at which each imperfection has no effect.
_IDEAL_VALUES = {"seepage": 0.0, "roughness": 1.0, "noise": 0.0, "resolution": 0.0, "deadband": 0.0}
# A larger seepage, in m/s, or sensor error, in m, was almost surely typed without its unit.
_MAX_SEEPAGE = 1e-4
_MAX_SENSOR_ERROR = 0.5


@check_arguments
@dataclass(frozen=True, kw_only=True)
class StuckGate:
    """A period during which a gate ignores its commands.

    A real gate keeps its opening, and an ideal gate keeps its flow.

    Parameters
    ----------
    gate : int
        The gate's number, from 1. Gate n is the outlet of pool n.
    start : float or timedelta, default 0
        The time at which it sticks, in s from the start of the run.
    end : float or timedelta, optional
        The time at which it is freed, in s from the start of the run. By default it stays stuck.

    Raises
    ------
    InputError
        If `start` is negative, or if `end` is not after it.
    """

    gate: int
    start: float = 0.0
    end: float | None = None

    def __post_init__(self) -> None:
        set_seconds(self, "start", "end")
        require_number(f"the start of stuck gate {self.gate}", self.start, zero=True)
        if self.end is not None:
            require_number(f"the end of stuck gate {self.gate}", self.end)
            if self.end <= self.start:
                raise InputError(
                    f"stuck gate {self.gate} ends at {self.end:g} s, "
                    f"but must end after its start at {self.start:g} s"
                )


@check_arguments
@dataclass(frozen=True, kw_only=True)
class Imperfections:
    """The ways in which the simulated channel differs from the design model.

    They act in the simulation. The design ignores them, except that its envelope counts the
    seepage, and joint tuning counts the noise. Each of the first five fields is one value for all
    pools or gates, or a mapping from their numbers to values. A pool or gate that a mapping leaves
    out is ideal.

    Parameters
    ----------
    seepage : float or mapping of int to float, default 0
        The rate of seepage through a pool's wetted bed and sides, in m/s.
    roughness : float or mapping of int to float, default 1
        The true Manning's n of a pool, as a multiple of that in its `Pool`.
    noise : float or mapping of int to float, default 0
        The standard deviation of the noise of a pool's level sensor, in m.
    resolution : float or mapping of int to float, default 0
        The quantisation step of a pool's level sensor, in m.
    deadband : float or mapping of int to float, default 0
        A gate's deadband, in m³/s. The gate ignores a command that differs by less than this from
        the last one that it accepted, unless the command shuts it.
    seed : int, default 0
        The seed of the sensor noise.
    stuck : sequence of StuckGate, optional
        The periods during which gates are stuck.

    Raises
    ------
    InputError
        If a value is out of range, or is so large that its unit was probably left out.
    """

    seepage: UniformOrByNumber = 0.0
    roughness: UniformOrByNumber = 1.0
    noise: UniformOrByNumber = 0.0
    resolution: UniformOrByNumber = 0.0
    deadband: UniformOrByNumber = 0.0
    seed: int = 0
    stuck: Sequence[StuckGate] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "stuck", tuple(self.stuck))
        require_whole("imperfections.seed", self.seed, 0, 2**63 - 1)
        for name, ideal in _IDEAL_VALUES.items():
            setting = getattr(self, name)
            if isinstance(setting, Mapping):
                if not all(isinstance(number, Integral) for number in setting):
                    raise InputError(f"imperfections.{name} must map whole numbers to values")
                object.__setattr__(self, name, dict(setting))
            for value in setting.values() if isinstance(setting, Mapping) else [setting]:
                require_number(f"imperfections.{name}", value, zero=not ideal)
                if name in ("noise", "resolution") and value >= _MAX_SENSOR_ERROR:
                    raise InputError(
                        f'imperfections.{name} is {value:g} m; give its unit, as in "3 mm"'
                    )
                if name == "seepage" and value > _MAX_SEEPAGE:
                    raise InputError(
                        f"imperfections.seepage of {value:g} m/s is {86400 * value:g} m a day; "
                        'give its unit, as in "20 mm/d"'
                    )

    @check_arguments
    def each(self, name: str, count: int) -> list[float]:
        """Return the value of one imperfection for every pool or gate.

        Parameters
        ----------
        name : {"seepage", "roughness", "noise", "resolution", "deadband"}
            The field to expand.
        count : int
            The number of pools.

        Returns
        -------
        list of float
            The values for pools or gates 1 to `count`, in the field's unit.

        Raises
        ------
        InputError
            If `name` is not one of these fields.
        """
        if name not in _IDEAL_VALUES:
            raise InputError(
                f"there is no imperfection '{name}'; {suggestion(name, _IDEAL_VALUES)}"
            )
        setting = getattr(self, name)
        if isinstance(setting, Mapping):
            return [float(setting.get(n, _IDEAL_VALUES[name])) for n in range(1, count + 1)]
        return [float(setting)] * count

    @check_arguments
    def check_numbers(self, count: int) -> None:
        """Check that every pool and gate that is named here exists.

        Parameters
        ----------
        count : int
            The number of pools in the channel.

        Raises
        ------
        InputError
            If a number is not from 1 to `count`.
        """
        for name in _IDEAL_VALUES:
            setting = getattr(self, name)
            for number in setting if isinstance(setting, Mapping) else ():
                require_whole(f"each number in imperfections.{name}", number, 1, count)
        for stuck in self.stuck:
            require_whole("a stuck gate", stuck.gate, 1, count)
