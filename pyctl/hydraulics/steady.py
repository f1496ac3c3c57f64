"""The backwater curve of a pool, with its storage and delay."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyctl.errors import InputError
from pyctl.hydraulics import section
from pyctl.hydraulics.junction import DRY, Junction, Laterals, Side, pass_junction
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import error_location
from pyctl.model.pool import Pool
from pyctl.model.reach import Reach
from pyctl.model.study import Study

# The profile's slope is infinite at critical flow, so stop just short of it.
_CRITICAL = 0.998
# A stretch that would be supercritical is followed in this many steps to a reach.
_CHUTE_STEPS = 40


class Loaded(NamedTuple):
    """A pool with its inflow and its structures' draws, at a level other than its setpoint."""

    pool: Pool
    flow: float
    draws: tuple[float, ...]
    level: float | None = None


@dataclass(frozen=True)
class Span:
    """Gradually varied flow from `start` to `end`, in a reach that begins at `origin`.

    All three are distances from the pool's upstream end, as is the argument of `depth`.
    `critical` marks one that would be supercritical, and is taken at critical depth.
    """

    reach: Reach
    origin: float
    start: float
    end: float
    flow: float
    depth: Callable[[Floats], Floats]
    critical: bool = False


@dataclass(frozen=True)
class Profile:
    """A pool in steady flow.

    flow, draws: into the pool, and taken by each of its structures, in m³/s.
    level: the depth at its downstream end.
    tailwater: the depth that the gate above meets, which includes the first reach's loss.
    storage: c = dV/dh, the volume per downstream depth at constant flow, in m².
    delay: τ = ∫dx / (V + √(gA/T)), the time that a wave takes to come down, in s.
    parts: what a small change passes through, from the downstream end.
    chutes: the short stretches near critical flow, which are junctions among the parts.
    """

    pool: Pool
    flow: float
    draws: tuple[float, ...]
    level: float
    tailwater: float
    volume: float
    storage: float
    delay: float
    parts: tuple[Span | Junction, ...]
    chutes: tuple[Span, ...]

    def depth(self, x: Floats) -> Floats:
        """At distances from the upstream end; in the upper reach where two meet, and 0 if dry."""
        found = np.zeros(np.shape(x))
        spans = [*(part for part in self.parts if isinstance(part, Span)), *self.chutes]
        for span in sorted(spans, key=lambda span: -span.start):
            # The last digit of a distance must not decide whether it is within the pool.
            if (inside := (x >= span.start - 1e-9) & (x <= span.end + 1e-9)).any():
                found[inside] = span.depth(x[inside])
        return found

    def depth_at(self, distance: float) -> float:
        return float(self.depth(np.array([distance]))[0])

    @property
    def surface(self) -> float:
        """The area of the water's surface, in m²."""
        total = 0.0
        for part in self.parts:
            if isinstance(part, Span):
                x = np.linspace(part.start, part.end, 9)
                total += float(np.trapezoid(part.reach.at(x - part.origin, part.depth(x)).width, x))
            else:
                total += part.area
        return total

    def at(self, *, level: float | None = None, flow: float | None = None) -> Profile:
        """The same pool at another level or inflow. Its structures' draws follow the inflow."""
        flow = self.flow if flow is None else flow
        draws = tuple(draw * (flow / self.flow if self.flow else 1) for draw in self.draws)
        return steady_profile(self.pool, flow, draws, self.level if level is None else level)


# The design, the feedforward, the notes and the report all ask for the same profiles.
@functools.lru_cache(maxsize=1024)
def steady_profile(
    pool: Pool,
    flow: float,
    draws: tuple[float, ...] = (),
    level: float | None = None,
    spilling: bool = False,
) -> Profile:
    """Integrate upstream from this level, or else from the setpoint.

    If `spilling`, the inflow is raised by what the spillways then pass.
    """
    level, draws = pool.setpoint if level is None else level, draws or (0.0,) * len(pool.structures)
    placed = defaultdict(list)
    for structure, draw in zip(pool.structures, draws, strict=True):
        placed[pool.place_of(structure)].append((structure, draw))
    outflow = flow - math.fsum(draws)
    outflow *= outflow > 1e-12 * flow
    march = _March(pool, level, outflow, Laterals(placed[pool.length], spilling))
    for place in sorted({*pool.starts, *placed} - {pool.length}, reverse=True):
        march.run_to(place)
        if placed[place] or place or pool.long_section[0].loss:
            march.cross(Laterals(placed[place], spilling))
    found = march.depth, march.volume, march.storage, march.delay
    return Profile(pool, flow, draws, level, *found, tuple(march.parts), tuple(march.chutes))


class _March:
    """The state at `place`, on the way upstream. `backwater` is dh there per dh at the gate."""

    def __init__(self, pool: Pool, level: float, outflow: float, laterals: Laterals) -> None:
        self._pool, self._index, self._place = pool, len(pool.long_section) - 1, pool.length
        self.parts: list[Span | Junction] = []
        self.chutes: list[Span] = []
        self.depth, self._flow, self._backwater = level, outflow, 1.0
        self.volume = self.storage = self.delay = 0.0
        if laterals.structures:
            flow, conductance = max(outflow + laterals.drawn(level), 0), laterals.conductance(level)
            self._take(Junction(level, flow, conductance=conductance, area=laterals.area))
        if (squared := self._froude_squared()) >= _CRITICAL:
            given = level == pool.setpoint
            raise InputError(
                f"{self._flow:g} m3/s is supercritical at {'the setpoint' if given else 'a depth'} "
                f"of {level:g} m (Froude number {math.sqrt(squared):.2f})"
                + "; raise the setpoint, or check the flow's unit"
                * given
            )

    def _side(self, place: float) -> Side:
        return Side.of(self._pool, self._index, place)

    def _froude_squared(self) -> float:
        return section.froude_squared(self._side(self._place).at(self.depth), self._flow)

    def _take(self, junction: Junction) -> None:
        self.parts.append(junction)
        self.depth, self._flow = junction.depth, junction.flow
        self._backwater *= junction.backwater
        self.volume += junction.area * junction.depth
        self.storage += junction.area * self._backwater

    def cross(self, laterals: Laterals) -> None:
        lower = self._side(self._place)
        self._index -= self._index > 0 and lower.along == 0
        self._take(pass_junction(self._side(self._place), lower, self.depth, self._flow, laterals))

    def run_to(self, end: float) -> None:
        while self._place > end:
            if self._froude_squared() < _CRITICAL:
                self._integrate(end)
            if self._place > end and not self._flow:
                self._place, self.depth, self._backwater = end, 0.0, 0.0
            elif self._place > end and not self._pool.reaches:
                pool = self._pool
                raise InputError(
                    f"{self._flow:g} m3/s turns supercritical {pool.length - self._place:.0f} m "
                    f"above the gate, as bed_slope {pool.bed_slope:g} is steep for manning "
                    f"{pool.manning:g}; pools must be subcritical"
                )
            while self._place > end and not self._step(end):
                pass

    def _step(self, end: float) -> bool:
        """One step by the energy equation, where the ODE is singular. False if still critical."""
        lower, foot, depth, flow = self._side(self._place), self._place, self.depth, self._flow
        reach = lower.reach
        self._place = max(foot - reach.length / _CHUTE_STEPS, end)
        upper, length = self._side(self._place), foot - self._place
        friction = length * section.friction_slope(lower.at(depth), reach.manning, flow)
        junction = pass_junction(upper, lower, depth, flow, Laterals(), friction)
        wetted = upper.at(junction.depth)
        self._take(replace(junction, area=length * wetted.width))
        self.volume += length * (wetted.area - wetted.width * junction.depth)
        self.delay += length * section.wave_slowness(wetted, flow)

        def line(x: Floats) -> Floats:
            return depth + (junction.depth - depth) * (foot - x) / length

        free = junction.backwater == 0
        self.chutes.append(Span(reach, foot - lower.along, self._place, foot, flow, line, free))
        return not free

    def _integrate(self, end: float) -> None:
        """dh/dx = (S0 − Sf + Fr² ∂A/∂x / T) / (1 − Fr²), until the flow is critical or dry."""
        from scipy.integrate import solve_ivp

        side, flow, foot = self._side(self._place), self._flow, self._place
        reach = side.reach

        def slopes(distance: float, state: Floats) -> list[float]:
            """Upstream, of the depth, dH/dh at the gate, the volume, the storage and the delay."""
            depth = max(float(state[0]), DRY / 2)
            wetted = reach.at(side.along - distance, depth)
            friction = section.friction_slope(wetted, reach.manning, flow)
            rise = friction - reach.bed_slope
            if reach.end_section:
                widening = reach.section.at(depth).area - reach.end_section.at(depth).area
                rise += (
                    2 * section.velocity_head(wetted, flow) * widening / reach.length / wetted.area
                )
            margin = max(1 - section.froude_squared(wetted, flow), (1 - _CRITICAL) / 2)
            backwater = state[1] / margin
            return [
                rise / margin,
                backwater * friction * section.friction_sensitivity(wetted),
                wetted.area,
                wetted.width * backwater,
                section.wave_slowness(wetted, flow),
            ]

        def limit(distance: float, state: Floats) -> float:
            if flow == 0:
                return float(state[0]) - DRY
            wetted = reach.at(side.along - distance, max(float(state[0]), DRY))
            return _CRITICAL - section.froude_squared(wetted, flow)

        limit.terminal = True  # type: ignore[attr-defined]
        head = self._backwater * (1 - self._froude_squared())
        solution = solve_ivp(
            slopes, (0, foot - end), [max(self.depth, 2 * DRY), head, 0, 0, 0], "LSODA",
            dense_output=True, events=limit, rtol=1e-9, atol=1e-11,
        )  # fmt: skip
        wet = float(solution.t[-1])
        self._place = foot - wet if solution.status else end
        self.depth, head, volume, storage, delay = map(float, solution.y[:, -1])
        self._backwater = head / (1 - min(self._froude_squared(), _CRITICAL))
        self.volume, self.storage = self.volume + volume, self.storage + storage
        self.delay += delay

        def depth(x: Floats) -> Floats:
            return solution.sol(np.clip(foot - x, 0, wet))[0]

        if self._place < foot:
            self.parts.append(Span(reach, foot - side.along, self._place, foot, flow, depth))


def nominal_profiles(study: Study) -> list[Profile]:
    return profiles(study, study.pools, study.nominal_flows)


def loadings(study: Study, pools: Sequence[Pool], flows: Floats) -> tuple[Loaded, ...]:
    """The study's pools, or variants of them, under these inflows."""
    pairs = enumerate(zip(pools, flows.tolist(), strict=False), start=1)
    return tuple(Loaded(pool, flow, study.draws(number, flow)) for number, (pool, flow) in pairs)


def profiles(study: Study, pools: Sequence[Pool], flows: Floats) -> list[Profile]:
    found = []
    for number, loaded in enumerate(loadings(study, pools, flows), start=1):
        with error_location(f"pool {number}"):
            found.append(steady_profile(*loaded))
    return found
