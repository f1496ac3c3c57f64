"""How the real channel differs from the one that the controllers were designed for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TypeAlias

from pyctl.errors import InputError
from pyctl.model.checks import require_number, require_whole
from pyctl.model.durations import set_seconds

# One value for all, or values by the number of a pool or gate.
Each: TypeAlias = float | Mapping[int, float]
_PERFECT = {"seepage": 0.0, "roughness": 1.0, "noise": 0.0, "resolution": 0.0, "deadband": 0.0}
_MOST_SEEPAGE = 1e-4  # m/s


@dataclass(frozen=True, kw_only=True)
class StuckGate:
    """From `start` to `end`, in s, a real gate keeps its opening and an ideal one its flow."""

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


@dataclass(frozen=True, kw_only=True)
class Imperfections:
    """These act in a run only. Each of the first five is one value, or values by pool or gate.

    seepage: in m/s through the wetted bed and sides.
    roughness: the real Manning's n as a multiple of the pool table's.
    noise, resolution: of the level sensors, in m: a standard deviation, and the size of a count.
    deadband: in m³/s. A gate ignores a command that is nearer than this to the last that it took.
    """

    seepage: Each = 0.0
    roughness: Each = 1.0
    noise: Each = 0.0
    resolution: Each = 0.0
    deadband: Each = 0.0
    seed: int = 0
    stuck: Sequence[StuckGate] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "stuck", tuple(self.stuck))
        require_whole("imperfections.seed", self.seed, 0, 2**63 - 1)
        for name, perfect in _PERFECT.items():
            given = getattr(self, name)
            if isinstance(given, Mapping):
                if not all(isinstance(number, Integral) for number in given):
                    raise InputError(f"imperfections.{name} must map whole numbers to values")
                object.__setattr__(self, name, dict(given))
            for value in given.values() if isinstance(given, Mapping) else [given]:
                require_number(f"imperfections.{name}", value, zero=not perfect)
                if name in ("noise", "resolution") and value >= 0.5:
                    raise InputError(
                        f'imperfections.{name} is {value:g} m; give its unit, as in "3 mm"'
                    )
                if name == "seepage" and value > _MOST_SEEPAGE:
                    raise InputError(
                        f"imperfections.seepage of {value:g} m/s is {86400 * value:g} m a day; "
                        'give its unit, as in "20 mm/d"'
                    )

    def each(self, name: str, count: int) -> list[float]:
        """One of the first five fields, for pools or gates 1 to `count`."""
        given = getattr(self, name)
        if isinstance(given, Mapping):
            return [float(given.get(n, _PERFECT[name])) for n in range(1, count + 1)]
        return [float(given)] * count

    def check_numbers(self, count: int) -> None:
        for name in _PERFECT:
            given = getattr(self, name)
            for number in given if isinstance(given, Mapping) else ():
                require_whole(f"each number in imperfections.{name}", number, 1, count)
        for stuck in self.stuck:
            require_whole("a stuck gate", stuck.gate, 1, count)
