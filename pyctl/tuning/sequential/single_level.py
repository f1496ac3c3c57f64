"""Design the gates under distant-downstream or upstream control, which each hold one level.

Each such gate passes an oscillation in flow on to its neighbour slightly amplified, and along the
channel that compounds. These loops are therefore better damped than they would need to be alone.
"""

from __future__ import annotations

from pyctl.tuning.chain import AMPLIFICATION_LIMIT, flow_amplification
from pyctl.tuning.layout import Layout
from pyctl.tuning.plant import LinearModel
from pyctl.tuning.sequential.shaping import ShapedLoop, criteria_for, shape_gate

# Pairs of the smallest phase margin in degrees and the largest ωc τ, from fastest to safest.
_DISTANT_DOWNSTREAM_SETTINGS = ((65.0, 0.2), (70.0, 0.15), (75.0, 0.1), (80.0, 0.07))
# These gates are next to the level that they hold, so a faster loop amplifies less, not more.
_UPSTREAM_SETTINGS = ((65.0, 1.0), (75.0, 1.0), (80.0, 1.0), (82.0, 1.0), (85.0, 1.0))


def design_single_level_loops(
    model: LinearModel, layout: Layout, phase_margin: float
) -> dict[int, ShapedLoop]:
    """Shape all single-level loops, with the first settings that keep the amplification in bounds.

    If no settings do, return the loops that amplify least.
    """
    is_upstream, attempts = layout.arrangement.is_upstream, []
    settings = _UPSTREAM_SETTINGS if is_upstream else _DISTANT_DOWNSTREAM_SETTINGS
    for min_margin, max_omega_tau in settings:
        loops = {}
        for gate in layout.single_level:
            max_crossover = max_omega_tau / model.delay[layout.controlled_index(gate)]
            criteria = criteria_for(max(min_margin, phase_margin), max_crossover)
            continuous = layout.control_path(model.continuous, gate)
            sampled = layout.control_path(model.sampled, gate)
            loops[gate] = shape_gate(model, gate, continuous, sampled, criteria)
        gains = {gate: loop.gains for gate, loop in loops.items()}
        amplification = flow_amplification(model.sampled, layout, gains)
        if amplification <= AMPLIFICATION_LIMIT:
            return loops
        attempts.append((amplification, loops))
    return min(attempts, key=lambda attempt: attempt[0])[1]
