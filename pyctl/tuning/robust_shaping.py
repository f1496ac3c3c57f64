"""Detune a sequential design until every loop keeps its margins at several steady states.

For a given ti and tf, each frequency at which a loop must not cross rules out an interval of kp.
So the highest kp that suits all the states needs no search, and only ti and tf need a grid.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyctl.hydraulics.response import Complexes
from pyctl.study.model import Floats
from pyctl.tuning.margins import log_gain, loop_margins, unwrapped_phase
from pyctl.tuning.operating_point import LinearModel
from pyctl.tuning.plant import Gains, Plant, String

# As multiples of the nominal design's. kp falls in equal steps of its logarithm.
_INTEGRAL_TIMES = 1.2 ** np.arange(-2, 16), 1.2**15 * 1.5 ** np.arange(1, 10)
_FILTER_TIMES = 1.4 ** np.arange(-5, 11)
_KP_STEP, _KP_STEPS = 0.02, 450
# Where the phase has passed −180°, and at any resonance.
_GAIN_MARGIN = 2.5
_MOST_SWEEPS = 5


@dataclass(frozen=True)
class _Loop:
    """What a gate sees at one state. Resonances lie above `waves`, in rad/s."""

    plant: Plant
    response: Complexes
    phase_margin: float
    waves: float


def shape_robustly(
    models: Sequence[LinearModel],
    order: Sequence[int],
    nominal: Mapping[int, Gains],
    phase_margins: Mapping[int, float],
    phase_margin: float,
) -> dict[int, Gains]:
    """The gains, no faster than the `nominal` ones. A gate for which nothing fits keeps those.

    The first of the models is the nominal one. There each gate keeps its own `phase_margins`.
    The balancing gates are shaped in this order, and then again with all other loops closed.
    """
    gains, layout = dict(nominal), models[0].layout
    strings = [String(model.pools.sampled, model.layout.weights) for model in models]

    def loops(gate: int) -> list[_Loop]:
        found: list[_Loop] = []
        for model, string in zip(models, strings, strict=True):
            plant, balancing = model.pools.sampled, gate in layout.balancing
            response = string.plant(gate) if balancing else layout.paths(plant, gate)[0]
            margin = phase_margin if found else phase_margins[gate]
            waves = 1 / model.pools.delay[layout.pools_at(gate)].max()
            found.append(_Loop(plant, response, margin, waves))
        return found

    def reshape(gate: int) -> None:
        gains[gate] = _least_energy(loops(gate), nominal[gate]) or gains[gate]
        for string in strings if gate in layout.balancing else ():
            string.close(gate, gains[gate])

    def eroded(gate: int) -> bool:
        return any(
            loop_margins(
                own.plant.omega, own.response * gains[gate].response(own.plant.s)
            ).phase_margin
            < own.phase_margin - 0.5
            for own in loops(gate)
        )

    for gate in (*order, *(gate for gate in gains if gate not in order)):
        reshape(gate)
    for _ in range(_MOST_SWEEPS):
        for gate in filter(eroded, order):
            reshape(gate)
    return gains


def _least_energy(loops: Sequence[_Loop], nominal: Gains) -> Gains | None:
    """Of ti / kp², as the search for an order. It passes no more sensor noise than `nominal`."""
    ti, tf = nominal.ti * np.concatenate(_INTEGRAL_TIMES), nominal.tf * _FILTER_TIMES
    allowed = np.logical_and.reduce([_allowed(loop, nominal.kp, ti, tf) for loop in loops])
    kp = nominal.kp * np.exp(-_KP_STEP * np.arange(_KP_STEPS))
    allowed &= kp / tf[:, None] <= nominal.kp / nominal.tf * (1 + 1e-9)
    if not allowed.any():
        return None
    # Among equals, the longest filter.
    energy = np.where(allowed, ti[:, None, None] / kp**2 / tf[:, None] ** 0.02, np.inf)
    integral, lag, gain = np.unravel_index(energy.argmin(), energy.shape)
    return Gains(float(kp[gain]), float(ti[integral]), float(tf[lag]), nominal.feedforward)


def _allowed(loop: _Loop, kp: float, ti: Floats, tf: Floats) -> NDArray[np.bool_]:
    """By ti, by tf, and by step down from this kp."""
    s = loop.plant.s
    lead, lag = 1 + 1 / (ti[:, None, None] * s), 1 + tf[:, None] * s
    gain = (log_gain(kp * loop.response * lead) - log_gain(lag)).reshape(-1, len(s)) / _KP_STEP
    phase = unwrapped_phase(loop.response, -np.pi / 2) + np.angle(lead) - np.angle(lag)
    phase = phase.reshape(gain.shape)
    may_cross = phase >= math.radians(loop.phase_margin) - np.pi
    late = (phase < -np.pi) & np.logical_or.accumulate(may_cross, axis=1)
    late[:, 1:] |= (np.diff(gain) > 0) & (loop.plant.omega[1:] > loop.waves)
    fewest = np.where(late, gain, -np.inf).max(axis=1) + math.log(_GAIN_MARGIN) / _KP_STEP

    # A frequency lies between the first crossing and the last for the steps from the least gain
    # up to it, to the most gain from it on.
    low = np.minimum.accumulate(gain, axis=1)
    high = np.maximum.accumulate(gain[:, ::-1], axis=1)[:, ::-1]
    rows, columns = np.nonzero(~(may_cross[:, 1:] & may_cross[:, :-1]))
    ends = np.ceil(low[rows, columns + 1]), np.floor(high[rows, columns]) + 1
    first, after = (
        np.bincount(
            rows * (_KP_STEPS + 1) + np.clip(end, 0, _KP_STEPS).astype(int),
            minlength=len(gain) * (_KP_STEPS + 1),
        ).reshape(len(gain), -1)
        for end in ends
    )
    steps = np.arange(_KP_STEPS)
    allowed = np.cumsum(first - after, axis=1)[:, :-1] == 0
    allowed &= (steps >= fewest[:, None]) & (steps < gain[:, :1])
    return allowed.reshape(len(ti), len(tf), -1)
