"""Detune a sequential design until every loop keeps its margins at several steady states.

For given ti and tf, each frequency at which a loop must not cross over rules out an interval of kp.
So the highest kp that suits all the states needs no search, and only ti and tf need a grid.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.chain import Chain, plants_at_design_steps
from pyctl.tuning.controllers import Controllers, GateController, gains_of, with_worst_crossover
from pyctl.tuning.gains import Gains
from pyctl.tuning.margins import log_magnitude, loop_margins, unwrapped_phase
from pyctl.tuning.operating_point import DesignPoint
from pyctl.tuning.plant import Plant

# The grids of ti and tf, as multiples of the nominal design's.
_TI_FACTORS = np.concatenate([1.2 ** np.arange(-2, 16), 1.2**15 * 1.5 ** np.arange(1, 10)])
_TF_FACTORS = 1.4 ** np.arange(-5, 11)
# The grid of kp falls from its ceiling in equal steps of its logarithm.
_KP_STEP, _KP_STEP_COUNT = 0.02, 450
# A fast loop can leave its neighbour no feasible gains. Then the ceiling of every kp is lowered to
# the next of these fractions of its nominal value.
_KP_CEILINGS = (1, 0.5, 0.25, 0.1)
# This gain margin applies where the phase has passed −180°, and at every resonance.
_GAIN_MARGIN = 2.5
# A balancing loop is reshaped, in up to this many passes, while it misses its phase margin by more
# than this many degrees.
_MAX_PASSES, _MARGIN_TOLERANCE = 5, 0.5
# At the nominal state, a single-level loop may lose this many degrees of its designed margin.
_SINGLE_LEVEL_ALLOWANCE = 2


@dataclass(frozen=True)
class _LoopCase:
    """One gate's equivalent plant at one state, and the phase margin that it must keep there.

    `response` is on the grid of `plant`. Resonances lie above `resonance_onset`, in rad/s.
    """

    plant: Plant
    response: Complexes
    phase_margin: float
    resonance_onset: float


def detune_controllers(
    nominal: Controllers, points: Sequence[DesignPoint], phase_margin: float
) -> Controllers:
    """Return controllers that keep the phase margin at all points, of which the first is nominal.

    No gate gets a higher kp than in the `nominal` design. The whole loop is not analysed here.
    """
    plant, layout = points[0].model.sampled, points[0].layout
    # A single-level loop was designed with a larger margin, so that it amplifies flows less.
    nominal_margins = {
        c.gate: phase_margin
        if layout.is_balancing(c.gate)
        else max(phase_margin, (c.phase_margin or 0) - _SINGLE_LEVEL_ALLOWANCE)
        for c in nominal.gates
    }
    attempts = []
    for fraction in _KP_CEILINGS:
        ceilings = {gate: replace(k, kp=fraction * k.kp) for gate, k in gains_of(nominal).items()}
        attempts.append(
            _detune_gains(points, nominal.order, ceilings, nominal_margins, phase_margin)
        )
        if attempts[-1][0] <= _MARGIN_TOLERANCE:
            break
    _, gains = min(attempts, key=lambda attempt: attempt[0])
    plants = plants_at_design_steps(plant, layout, nominal.order, gains)

    def update(controller: GateController) -> GateController:
        k = gains[controller.gate]
        margins = loop_margins(plant.omega, k.response(plant.s) * plants[controller.gate])
        return with_worst_crossover(replace(controller, kp=k.kp, ti=k.ti, tf=k.tf), margins)

    return replace(nominal, gates=tuple(map(update, nominal.gates)))


def _detune_gains(
    points: Sequence[DesignPoint],
    order: Sequence[int],
    ceilings: Mapping[int, Gains],
    nominal_margins: Mapping[int, float],
    phase_margin: float,
) -> tuple[float, dict[int, Gains]]:
    """Return the largest shortfall of a balancing loop's phase margin in degrees, and the gains.

    Each gate must keep its entry of `nominal_margins` at the first point, and `phase_margin` at the
    others. The balancing gates are shaped in `order`, and then again with all other loops closed. A
    gate without feasible gains keeps those that it has, which at first are its `ceilings`.
    """
    gains, layout = dict(ceilings), points[0].layout
    chains = [Chain(point.model.sampled, point.layout.weights) for point in points]

    def cases_of(gate: int) -> list[_LoopCase]:
        cases: list[_LoopCase] = []
        for point, chain in zip(points, chains, strict=True):
            plant = point.model.sampled
            if layout.is_balancing(gate):
                response = chain.equivalent_plant(gate)
            else:
                response = layout.control_path(plant, gate)
            is_nominal_point = not cases
            required = nominal_margins[gate] if is_nominal_point else phase_margin
            onset = 1 / point.model.delay[layout.measured_indices(gate)].max()
            cases.append(_LoopCase(plant, response, required, onset))
        return cases

    def reshape(gate: int) -> None:
        gains[gate] = _best_feasible_gains(cases_of(gate), ceilings[gate]) or gains[gate]
        if layout.is_balancing(gate):
            for chain in chains:
                chain.close(gate, gains[gate])

    def shortfall(gate: int) -> float:
        def shortfall_in(case: _LoopCase) -> float:
            loop = case.response * gains[gate].response(case.plant.s)
            return case.phase_margin - loop_margins(case.plant.omega, loop).phase_margin

        return max(map(shortfall_in, cases_of(gate)))

    for gate in (*order, *layout.single_level):
        reshape(gate)
    for gate in [*order] * _MAX_PASSES:
        if shortfall(gate) > _MARGIN_TOLERANCE:
            reshape(gate)
    return max(map(shortfall, order), default=0.0), gains


def _best_feasible_gains(cases: Sequence[_LoopCase], ceiling: Gains) -> Gains | None:
    """Minimise ∫y² dt after a step in flow, passing no more sensor noise than `ceiling` does.

    For an integrator under filtered PI control, that integral is about ti / (2 kp² (1 − tf/ti)).
    The noise gain is proportional to kp / tf. `ceiling` also sets the highest kp, and the scale of
    the grids of ti and tf. Return None if no gains on the grids keep the margins in all `cases`.
    """
    ti, tf = ceiling.ti * _TI_FACTORS, ceiling.tf * _TF_FACTORS
    feasible = np.logical_and.reduce([_are_feasible(case, ceiling.kp, ti, tf) for case in cases])
    kp = ceiling.kp * np.exp(-_KP_STEP * np.arange(_KP_STEP_COUNT))
    feasible &= kp / tf[:, None] <= ceiling.kp / ceiling.tf * (1 + 1e-9)
    if not feasible.any():
        return None
    effective_ti = ti[:, None] / np.maximum(1 - tf / ti[:, None], 1e-3)
    cost = np.where(feasible, effective_ti[..., None] / kp**2, np.inf)
    ti_index, tf_index, kp_index = np.unravel_index(cost.argmin(), cost.shape)
    return Gains(float(kp[kp_index]), float(ti[ti_index]), float(tf[tf_index]), ceiling.feedforward)


def _are_feasible(case: _LoopCase, kp: float, ti: Floats, tf: Floats) -> NDArray[np.bool_]:
    """Tell whether the loop keeps its margins, by ti, by tf and by grid step down from this kp.

    It does if |L| starts above 1, if the phase margin holds at every frequency from the first
    crossover to the last, and if `_GAIN_MARGIN` holds where it applies. Lowering kp shifts ln |L|
    down and leaves the phase as it is, so one evaluation of L serves all steps.
    """
    s = case.plant.s
    pi_factor, filter_factor = 1 + 1 / (ti[:, None, None] * s), 1 + tf[:, None] * s
    # Rows are pairs of ti and tf. The magnitude is in grid steps of kp, so that a frequency is a
    # crossover when kp has been lowered by that many steps.
    magnitude = log_magnitude(kp * case.response * pi_factor) - log_magnitude(filter_factor)
    magnitude = magnitude.reshape(-1, len(s)) / _KP_STEP
    plant_phase = unwrapped_phase(case.response, -np.pi / 2)
    phase = (plant_phase + np.angle(pi_factor) - np.angle(filter_factor)).reshape(magnitude.shape)
    may_cross = phase >= math.radians(case.phase_margin) - np.pi
    needs_gain_margin = (phase < -np.pi) & np.logical_or.accumulate(may_cross, axis=1)
    resonant = (np.diff(magnitude) > 0) & (case.plant.omega[1:] > case.resonance_onset)
    needs_gain_margin[:, 1:] |= resonant
    min_steps = np.where(needs_gain_margin, magnitude, -np.inf).max(axis=1)
    min_steps += math.log(_GAIN_MARGIN) / _KP_STEP

    # A frequency lies between the first crossover and the last for all steps from the lowest
    # magnitude up to that frequency to the highest magnitude from it on. Where the phase forbids a
    # crossover, that interval of steps is ruled out. A cumulative sum counts the open intervals.
    low = np.minimum.accumulate(magnitude, axis=1)
    high = np.maximum.accumulate(magnitude[:, ::-1], axis=1)[:, ::-1]
    rows, columns = np.nonzero(~(may_cross[:, 1:] & may_cross[:, :-1]))
    interval_ends = np.ceil(low[rows, columns + 1]), np.floor(high[rows, columns]) + 1
    # By row and step, the number of intervals that start there, and the number that have stopped.
    starts, stops = (
        np.bincount(
            rows * (_KP_STEP_COUNT + 1) + np.clip(end, 0, _KP_STEP_COUNT).astype(int),
            minlength=len(magnitude) * (_KP_STEP_COUNT + 1),
        ).reshape(len(magnitude), -1)
        for end in interval_ends
    )
    steps = np.arange(_KP_STEP_COUNT)
    feasible = np.cumsum(starts - stops, axis=1)[:, :-1] == 0
    feasible &= (steps >= min_steps[:, None]) & (steps < magnitude[:, :1])
    return feasible.reshape(len(ti), len(tf), -1)
