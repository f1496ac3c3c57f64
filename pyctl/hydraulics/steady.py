"""The steady water surface profile (backwater curve) of a pool, with its storage and delay.

A level here is the depth at the pool's downstream end, where its gate is, and not an elevation.
"""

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
from pyctl.hydraulics.junction import (
    DRY_DEPTH,
    Junction,
    LateralStructures,
    Station,
    solve_junction,
)
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import error_location
from pyctl.model.pool import Pool
from pyctl.model.reach import Reach
from pyctl.model.study import Study

# The profile's slope is infinite at critical flow, so the integration stops at this square of the
# Froude number.
_MAX_FROUDE_SQUARED = 0.998
# Where the flow would be supercritical, the standard step method takes this many steps per reach.
_CHUTE_STEPS = 40


class SteadyConditions(NamedTuple):
    """The conditions that determine a pool's steady profile, as `steady_profile` takes them."""

    pool: Pool
    flow: float
    draws: tuple[float, ...]
    level: float | None = None


@dataclass(frozen=True)
class ProfileSegment:
    """A length of gradually varied flow within one reach.

    All distances are in m from the pool's upstream end.

    Parameters
    ----------
    reach : Reach
        The reach in which it lies.
    origin : float
        The distance at which that reach begins.
    start, end : float
        The distances of the segment's upstream and downstream ends.
    flow : float
        The flow, in m³/s.
    depth : callable
        The depths, in m, at an array of distances.
    critical : bool
        Whether the flow would be supercritical, and is taken at critical depth instead.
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
    """The water surface profile of a pool in steady flow.

    Attributes
    ----------
    pool : Pool
        The pool.
    flow : float
        The inflow at its upstream end, in m³/s.
    draws : tuple of float
        The withdrawal by each of `Pool.structures`, in m³/s; negative for an inflow.
    level : float
        The depth at its downstream end, in m.
    tailwater : float
        The depth just below the upstream gate, in m. It includes the first reach's local loss.
    volume : float
        The volume of water, in m³.
    storage : float
        c = dV/dh, the change of volume with the downstream depth at constant flow, in m².
    delay : float
        τ = ∫dx / (V + √(gA/T)), the time that a wave takes to travel down the pool, in s.
    parts : tuple of ProfileSegment or Junction
        The elements through which a small disturbance passes, from the downstream end.
    chutes : tuple of ProfileSegment
        The short segments near critical flow. In `parts`, each of them appears as a junction.
    """

    pool: Pool
    flow: float
    draws: tuple[float, ...]
    level: float
    tailwater: float
    volume: float
    storage: float
    delay: float
    parts: tuple[ProfileSegment | Junction, ...]
    chutes: tuple[ProfileSegment, ...]

    def depth(self, x: Floats) -> Floats:
        """Return the depths at distances from the upstream end, in m; 0 where the bed is dry.

        Where two reaches meet, the depth is that in the upstream one.
        """
        depths = np.zeros(np.shape(x))
        segments = [
            *(part for part in self.parts if isinstance(part, ProfileSegment)),
            *self.chutes,
        ]
        for segment in sorted(segments, key=lambda segment: -segment.start):
            # Rounding must not decide whether a distance lies within the pool.
            if (inside := (x >= segment.start - 1e-9) & (x <= segment.end + 1e-9)).any():
                depths[inside] = segment.depth(x[inside])
        return depths

    def depth_at(self, distance: float) -> float:
        """Return the depth at one distance from the upstream end, in m."""
        return float(self.depth(np.array([distance]))[0])

    @property
    def surface(self) -> float:
        """The area of the water's surface, in m²."""
        total = 0.0
        for part in self.parts:
            if isinstance(part, ProfileSegment):
                x = np.linspace(part.start, part.end, 9)
                total += float(np.trapezoid(part.reach.at(x - part.origin, part.depth(x)).width, x))
            else:
                total += part.area
        return total

    def at(self, *, level: float | None = None, flow: float | None = None) -> Profile:
        """Return the profile at another level or inflow; withdrawals scale with the inflow."""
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
    """Compute a pool's steady profile by integrating upstream from its downstream end.

    Parameters
    ----------
    pool : Pool
        The pool.
    flow : float
        Its inflow, in m³/s.
    draws : tuple of float, optional
        The withdrawal by each of `Pool.structures`, in m³/s. The default is none.
    level : float, optional
        The depth at the downstream end, in m. The default is the setpoint.
    spilling : bool, optional
        Whether the spillways' flow is added to the flow upstream of them. `Profile.flow` does not
        include it, and `Profile.at` ignores it.

    Raises
    ------
    InputError
        If the flow is supercritical at the downstream end, or anywhere in a prismatic pool.
    """
    level, draws = pool.setpoint if level is None else level, draws or (0.0,) * len(pool.structures)
    structures_at = defaultdict(list)
    for structure, draw in zip(pool.structures, draws, strict=True):
        structures_at[pool.place_of(structure)].append((structure, draw))
    outflow = flow - math.fsum(draws)
    if outflow <= 1e-12 * flow:  # The withdrawals take all of the inflow, to within rounding.
        outflow = 0.0
    integrator = _BackwaterIntegrator(
        pool, level, outflow, LateralStructures(structures_at[pool.length], spilling)
    )
    for distance in sorted({*pool.starts, *structures_at} - {pool.length}, reverse=True):
        integrator.advance_to(distance)
        # The pool's upstream end is a junction only if it has a structure or a loss.
        if structures_at[distance] or distance or pool.long_section[0].loss:
            integrator.cross_junction(LateralStructures(structures_at[distance], spilling))
    return Profile(
        pool,
        flow,
        draws,
        level,
        tailwater=integrator.depth,
        volume=integrator.volume,
        storage=integrator.storage,
        delay=integrator.delay,
        parts=tuple(integrator.parts),
        chutes=tuple(integrator.chutes),
    )


class _BackwaterIntegrator:
    """Integrates a profile upstream, and accumulates its volume, storage and delay.

    `depth` is the depth at the current distance. `_depth_sensitivity` is the derivative of that
    depth with respect to the depth at the gate.
    """

    def __init__(
        self, pool: Pool, level: float, outflow: float, laterals: LateralStructures
    ) -> None:
        self._pool = pool
        self._reach_index = len(pool.long_section) - 1
        self._distance = pool.length
        self.parts: list[ProfileSegment | Junction] = []
        self.chutes: list[ProfileSegment] = []
        self.depth, self._flow, self._depth_sensitivity = level, outflow, 1.0
        self.volume = self.storage = self.delay = 0.0
        if laterals.structures:
            flow = max(outflow + laterals.outflow(level), 0)
            conductance = laterals.conductance(level)
            self._add_junction(Junction(level, flow, conductance=conductance, area=laterals.area))
        if (froude_squared := self._froude_squared()) >= _MAX_FROUDE_SQUARED:
            at_setpoint = level == pool.setpoint
            depth_name = "the setpoint" if at_setpoint else "a depth"
            remedy = "; raise the setpoint, or check the flow's unit" if at_setpoint else ""
            raise InputError(
                f"{self._flow:g} m3/s is supercritical at {depth_name} of {level:g} m "
                f"(Froude number {math.sqrt(froude_squared):.2f}){remedy}"
            )

    def _station(self, distance: float) -> Station:
        return Station.in_pool(self._pool, self._reach_index, distance)

    def _froude_squared(self) -> float:
        return section.froude_squared(
            self._station(self._distance).wetted_at(self.depth), self._flow
        )

    def _add_junction(self, junction: Junction) -> None:
        self.parts.append(junction)
        self.depth, self._flow = junction.depth, junction.flow
        self._depth_sensitivity *= junction.depth_sensitivity
        self.volume += junction.area * junction.depth
        self.storage += junction.area * self._depth_sensitivity

    def cross_junction(self, laterals: LateralStructures) -> None:
        """Move to the upstream side of the junction at the current distance."""
        lower = self._station(self._distance)
        if self._reach_index > 0 and lower.along == 0:
            self._reach_index -= 1
        self._add_junction(
            solve_junction(self._station(self._distance), lower, self.depth, self._flow, laterals)
        )

    def advance_to(self, end: float) -> None:
        """Move upstream to a distance, with no junction on the way.

        Where the integration stops short, still water has met the bed, which is dry from there on,
        or the flow is critical. A pool of reaches then takes standard steps until the flow is
        subcritical again, and a prismatic pool is refused.
        """
        while self._distance > end:
            if self._froude_squared() < _MAX_FROUDE_SQUARED:
                self._integrate(end)
            if self._distance > end and not self._flow:
                self._distance, self.depth, self._depth_sensitivity = end, 0.0, 0.0
            elif self._distance > end and not self._pool.reaches:
                pool = self._pool
                raise InputError(
                    f"{self._flow:g} m3/s turns supercritical {pool.length - self._distance:.0f} m "
                    f"above the gate, as bed_slope {pool.bed_slope:g} is steep for manning "
                    f"{pool.manning:g}; pools must be subcritical"
                )
            while self._distance > end and not self._standard_step(end):
                pass

    def _standard_step(self, end: float) -> bool:
        """Take one step by the energy equation, where the differential equation is singular.

        The step is recorded as a junction that stores its water. Return whether the flow is
        subcritical again.
        """
        lower = self._station(self._distance)
        lower_distance = self._distance
        depth = self.depth
        flow = self._flow
        reach = lower.reach
        self._distance = max(lower_distance - reach.length / _CHUTE_STEPS, end)
        upper, length = self._station(self._distance), lower_distance - self._distance
        friction = length * section.friction_slope(lower.wetted_at(depth), reach.manning, flow)
        junction = solve_junction(upper, lower, depth, flow, LateralStructures(), friction)
        wetted = upper.wetted_at(junction.depth)
        self._add_junction(replace(junction, area=length * wetted.width))
        self.volume += length * (wetted.area - wetted.width * junction.depth)
        self.delay += length * section.wave_slowness(wetted, flow)

        def linear_depth(x: Floats) -> Floats:
            return depth + (junction.depth - depth) * (lower_distance - x) / length

        is_critical = junction.depth_sensitivity == 0
        self.chutes.append(
            ProfileSegment(
                reach,
                lower_distance - lower.along,
                self._distance,
                lower_distance,
                flow,
                linear_depth,
                is_critical,
            )
        )
        return not is_critical

    def _integrate(self, end: float) -> None:
        """Integrate the gradually varied flow equation until the flow is critical or the bed dry.

        The equation is dh/dx = (S0 − Sf + Fr² ∂A/∂x / T) / (1 − Fr²).
        """
        from scipy.integrate import solve_ivp

        station, flow, lower_distance = self._station(self._distance), self._flow, self._distance
        reach = station.reach

        def derivatives(distance: float, state: Floats) -> list[float]:
            """Return the derivatives of the state with respect to the distance upstream.

            The state is the depth, the derivative of the energy head with respect to the depth at
            the gate, the volume, the storage and the delay.
            """
            depth = max(float(state[0]), DRY_DEPTH / 2)
            wetted = reach.at(station.along - distance, depth)
            friction = section.friction_slope(wetted, reach.manning, flow)
            net_slope = friction - reach.bed_slope
            if reach.end_section:
                widening = reach.section.at(depth).area - reach.end_section.at(depth).area
                net_slope += (
                    2 * section.velocity_head(wetted, flow) * widening / reach.length / wetted.area
                )
            margin = max(1 - section.froude_squared(wetted, flow), (1 - _MAX_FROUDE_SQUARED) / 2)
            sensitivity = state[1] / margin
            return [
                net_slope / margin,
                sensitivity * friction * section.friction_sensitivity(wetted),
                wetted.area,
                wetted.width * sensitivity,
                section.wave_slowness(wetted, flow),
            ]

        def regime_margin(distance: float, state: Floats) -> float:
            """Return a value that falls to 0 where the flow turns critical or the bed dry."""
            if flow == 0:
                return float(state[0]) - DRY_DEPTH
            wetted = reach.at(station.along - distance, max(float(state[0]), DRY_DEPTH))
            return _MAX_FROUDE_SQUARED - section.froude_squared(wetted, flow)

        regime_margin.terminal = True  # type: ignore[attr-defined]
        head_sensitivity = self._depth_sensitivity * (1 - self._froude_squared())
        initial = [max(self.depth, 2 * DRY_DEPTH), head_sensitivity, 0, 0, 0]
        solution = solve_ivp(
            derivatives, (0, lower_distance - end), initial, "LSODA",
            dense_output=True, events=regime_margin, rtol=1e-9, atol=1e-11,
        )  # fmt: skip
        integrated_length = float(solution.t[-1])
        self._distance = lower_distance - integrated_length if solution.status else end
        self.depth, head_sensitivity, volume, storage, delay = map(float, solution.y[:, -1])
        self._depth_sensitivity = head_sensitivity / (
            1 - min(self._froude_squared(), _MAX_FROUDE_SQUARED)
        )
        self.volume, self.storage = self.volume + volume, self.storage + storage
        self.delay += delay

        def depth(x: Floats) -> Floats:
            return solution.sol(np.clip(lower_distance - x, 0, integrated_length))[0]

        if self._distance < lower_distance:
            self.parts.append(
                ProfileSegment(
                    reach,
                    lower_distance - station.along,
                    self._distance,
                    lower_distance,
                    flow,
                    depth,
                )
            )


def nominal_profiles(study: Study) -> list[Profile]:
    """Return each pool's profile at its setpoint and its nominal flow."""
    return steady_profiles(study, study.pools, study.nominal_flows)


def steady_conditions(
    study: Study, pools: Sequence[Pool], inflows: Floats
) -> tuple[SteadyConditions, ...]:
    """Return the steady conditions of a study's pools, or of variants of them, at these inflows.

    `inflows` is by pool, in m³/s. Each pool's withdrawals are scaled to its inflow.
    """
    pairs = enumerate(zip(pools, inflows.tolist(), strict=False), start=1)
    return tuple(
        SteadyConditions(pool, flow, study.draws(number, flow)) for number, (pool, flow) in pairs
    )


def steady_profiles(study: Study, pools: Sequence[Pool], inflows: Floats) -> list[Profile]:
    """Return the profile of each pool under its `steady_conditions`. An error names the pool."""
    pool_profiles = []
    for number, conditions in enumerate(steady_conditions(study, pools, inflows), start=1):
        with error_location(f"pool {number}"):
            pool_profiles.append(steady_profile(*conditions))
    return pool_profiles
