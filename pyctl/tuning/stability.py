"""Stability and margins of the whole sampled loop, by the Nyquist criterion on det(I + GK).

A single-level loop disturbs its neighbours in one direction only. So det(I + GK) is the product of
those loops' return differences 1 + GK and of the balanced pools' determinant. That determinant is
in turn the product of the return differences 1 + G^[m] K as the loops are closed from upstream.

Each return difference starts as a double integrator, at a phase of −π, or as a single integrator
where gravity outlets drain its pools. It ends at 1 at the Nyquist frequency. The loop is stable if
the phases sum to zero there, so that no encirclement of the origin is left over.

In every function here, `gains` may leave out all balancing gates or all single-level gates. Those
loops are then open.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.chain import integrator_gain, plants_at_design_steps, plants_with_others_closed
from pyctl.tuning.gains import Gains
from pyctl.tuning.layout import Layout
from pyctl.tuning.margins import Margins, loop_margins, unwrapped_phase
from pyctl.tuning.plant import LinearModel, Plant, merge_plants

# The grid is refined until no phase changes by more than this between two points, so that
# unwrapping it is safe.
_MAX_PHASE_STEP = np.radians(20)
_MAX_REFINEMENTS = 24
# The grid is extended downwards, by up to this many decades, until each return difference is within
# this fraction of its asymptote.
_MAX_EXTRA_DECADES, _ASYMPTOTE_TOLERANCE = 12, 0.1
# A larger common gain margin is reported as None, that is, as unlimited.
_MAX_COMMON_GAIN_MARGIN = 100.0


@dataclass(frozen=True)
class LoopAnalysis:
    """The stability of the whole loop, and the response and margins of each gate's loop.

    `loops` and `margins` are by gate. Each loop is broken at its gate, with all others closed, and
    is given at the frequencies `omega`.
    """

    stable: bool
    omega: Floats
    loops: dict[int, Complexes]
    margins: dict[int, Margins]


def analyse_loops(model: LinearModel, layout: Layout, gains: Mapping[int, Gains]) -> LoopAnalysis:
    """Decide whether the whole loop is stable, and find the margins at each gate."""

    def loop_responses(plant: Plant) -> dict[int, Complexes]:
        plants = plants_with_others_closed(plant, layout, gains)
        return {gate: k.response(plant.s) * plants[gate] for gate, k in gains.items()}

    stable, plant = _nyquist_test(
        model, layout, gains, lambda plant: [1 + loop for loop in loop_responses(plant).values()]
    )
    loops = loop_responses(plant)
    margins = {gate: loop_margins(plant.omega, loop) for gate, loop in loops.items()}
    return LoopAnalysis(stable, plant.omega, loops, margins)


def is_stable(model: LinearModel, layout: Layout, gains: Mapping[int, Gains]) -> bool:
    """Tell whether the whole loop is stable, without the cost of finding its margins."""
    return _nyquist_test(model, layout, gains, lambda plant: [])[0]


def common_gain_margin(
    model: LinearModel, layout: Layout, gains: Mapping[int, Gains]
) -> float | None:
    """Return the factor by which all gains of a stable loop may rise together.

    It is found by bisection to within 1 %, and is None if it exceeds 100.
    """

    def is_stable_at(factor: float) -> bool:
        scaled = {gate: replace(k, kp=factor * k.kp) for gate, k in gains.items()}
        return is_stable(model, layout, scaled)

    low = 1.0
    while is_stable_at(high := 1.35 * low):
        low = high
        if low > _MAX_COMMON_GAIN_MARGIN:
            return None
    while high > 1.01 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if is_stable_at(middle) else (low, middle)
    return low


def _nyquist_test(
    model: LinearModel,
    layout: Layout,
    gains: Mapping[int, Gains],
    extra_curves: Callable[[Plant], list[Complexes]],
) -> tuple[bool, Plant]:
    """Return whether the loop is stable, and the plant on the grid that decided it.

    The grid is bisected until it resolves the phase of each return difference, and of each of the
    responses that `extra_curves` computes from a plant. Those do not enter the sum of the phases.
    """
    plant = _extend_to_asymptote(model, layout, gains)
    for _ in range(_MAX_REFINEMENTS):
        factors = _return_differences(plant, layout, gains)
        curves = np.array([*factors, *extra_curves(plant)])
        phase_steps = np.abs(np.angle(curves[:, 1:] / curves[:, :-1]))
        coarse = np.flatnonzero(np.any(phase_steps > _MAX_PHASE_STEP, axis=0))
        if not coarse.size:
            break
        midpoints = np.sqrt(plant.omega[coarse] * plant.omega[coarse + 1])
        plant = merge_plants(plant, model.interpolate_sampled(midpoints))
    final_phase = sum(unwrapped_phase(factor, -np.pi)[-1] for factor in factors)
    # A phase jump that no grid resolves is a pole on the stability boundary.
    return bool(abs(final_phase) < np.pi and not coarse.size), plant


def _return_differences(plant: Plant, layout: Layout, gains: Mapping[int, Gains]) -> Complexes:
    """Return the factors of det(I + GK), by gate from upstream and by frequency."""
    order = (gate for gate in layout.balancing if gate in gains)
    plants = plants_at_design_steps(plant, layout, order, gains)
    return np.array([1 + gains[gate].response(plant.s) * plants[gate] for gate in sorted(gains)])


def _extend_to_asymptote(model: LinearModel, layout: Layout, gains: Mapping[int, Gains]) -> Plant:
    """Return the sampled plant on a grid that starts low enough for each phase to be known.

    Decades are added until every return difference is on its low-frequency asymptote: the
    controller's kp / (ti s) times the plant's integrator, which `integrator_gain` gives.
    """
    plant_gains = {
        gate: integrator_gain(model.storage, layout.weights, gate, set(layout.balancing[:position]))
        for position, gate in enumerate(layout.balancing)
        if gate in gains
    }
    plant_gains |= {
        gate: 1 / model.storage[layout.controlled_index(gate)] for gate in layout.single_level
    }
    # Each factor tends to its entry of these, divided by s².
    asymptotes = [gains[gate].kp / gains[gate].ti * plant_gains[gate] for gate in sorted(gains)]
    plant = model.sampled
    for _ in range(_MAX_EXTRA_DECADES):
        lowest = plant.omega[0]
        first_point = Plant(plant.omega[:1], plant.s[:1], plant.g_in[:, :1], plant.g_out[:, :1])
        factors = _return_differences(first_point, layout, gains)[:, 0]
        on_asymptote = np.abs(factors * lowest**2 / asymptotes + 1) < _ASYMPTOTE_TOLERANCE
        if np.any(np.abs(first_point.g_in.real) > np.abs(first_point.g_in.imag)):
            # An outlet makes its pool self-regulating, which leaves the controller's integrator. So
            # any large factor with a phase of about −180° to −90° will do. The product with
            # −1 + j turns the middle of that sector, −135°, to 0.
            on_asymptote |= (np.abs(factors) > 1e3) & (np.abs(np.angle(factors * (-1 + 1j))) < 0.9)
        if on_asymptote.all():
            break
        decade = np.geomspace(lowest / 10, lowest, 40, endpoint=False)
        plant = merge_plants(plant, model.sampled_at(decade))
    return plant
