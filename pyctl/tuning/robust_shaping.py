"""Detune a sequential design until every loop keeps its margins at several steady states.

For a given ti and tf, each frequency at which a loop must not cross rules out an interval of kp.
So the highest kp that suits all the states needs no search, and only ti and tf need a grid.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.margins import log_gain, loop_margins, unwrapped_phase
from pyctl.tuning.operating_point import LinearModel
from pyctl.tuning.plant import Gains, Plant, String

# As multiples of the nominal design's. kp falls in equal steps of its logarithm.
_INTEGRAL_TIMES = 1.2 ** np.arange(-2, 16), 1.2**15 * 1.5 ** np.arange(1, 10)
_FILTER_TIMES = 1.4 ** np.arange(-5, 11)
_KP_STEP, _KP_STEPS = 0.02, 450
# Where the phase has passed −180°, and at any resonance.
_GAIN_MARGIN = 2.5
_MOST_SWEEPS, _KP_CEILINGS = 5, (1, 0.5, 0.25, 0.1)
_SLACK = 0.5  # degrees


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
    attempts = []
    # A fast loop can leave its neighbour nothing that fits, so then all are held back.
    for share in _KP_CEILINGS:
        fastest = {gate: replace(k, kp=share * k.kp) for gate, k in nominal.items()}
        attempts.append(_shaped(models, order, fastest, phase_margins, phase_margin))
        if attempts[-1][0] <= _SLACK:
            break
    return min(attempts, key=lambda attempt: attempt[0])[1]


def _shaped(
    models: Sequence[LinearModel],
    order: Sequence[int],
    nominal: Mapping[int, Gains],
    phase_margins: Mapping[int, float],
    phase_margin: float,
) -> tuple[float, dict[int, Gains]]:
    """The most by which a balancing gate misses its margin, in degrees; and the gains."""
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

    def deficit(gate: int) -> float:
        def missed(loop: _Loop) -> float:
            response = loop.response * gains[gate].response(loop.plant.s)
            return loop.phase_margin - loop_margins(loop.plant.omega, response).phase_margin

        return max(map(missed, loops(gate)))

    for gate in (*order, *(gate for gate in gains if gate not in order)):
        reshape(gate)
    for gate in [*order] * _MOST_SWEEPS:
        if deficit(gate) > _SLACK:
            reshape(gate)
    return max(map(deficit, order), default=0.0), gains


def _least_energy(loops: Sequence[_Loop], nominal: Gains) -> Gains | None:
    """The least ∫y² dt after a step in flow, passing no more sensor noise than `nominal`.

    For an integrator under filtered PI control that is about ti / (2 kp² (1 − tf/ti)).
    """
    ti, tf = nominal.ti * np.concatenate(_INTEGRAL_TIMES), nominal.tf * _FILTER_TIMES
    allowed = np.logical_and.reduce([_allowed(loop, nominal.kp, ti, tf) for loop in loops])
    kp = nominal.kp * np.exp(-_KP_STEP * np.arange(_KP_STEPS))
    allowed &= kp / tf[:, None] <= nominal.kp / nominal.tf * (1 + 1e-9)
    if not allowed.any():
        return None
    times = ti[:, None] / np.maximum(1 - tf / ti[:, None], 1e-3)
    energy = np.where(allowed, times[..., None] / kp**2, np.inf)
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
