"""What is worth a warning in a design."""

from __future__ import annotations

import statistics
from collections.abc import Iterator

from pyctl.study.model import Floats
from pyctl.tuning.cascade import AMPLIFICATION_LIMIT
from pyctl.tuning.controllers import Controllers

_COLLAPSED = 0.2
_THIN_MARGIN = 30.0


def cautions(controllers: Controllers, delay: Floats, searched: bool) -> Iterator[str]:
    """`searched` says that the order is already the best that was found."""
    speeds = {
        c.gate: c.crossover for c in controllers.gates if c.kind == "balancing" and c.crossover
    }
    if controllers.tuning == "joint":
        speeds = {}  # A slow gate is then a choice, and no accident.
    remedy = ' Try control.tuning = "joint"' + ("." if searched else ', or control.order = "auto".')
    for controller in controllers.gates:
        gate = controller.gate
        others = [speed for other, speed in speeds.items() if other != gate]
        if controller.fallback:
            yield (
                f"Gate {gate} has a fallback controller: no gain could be found that falls "
                "steadily to −20 dB. It keeps its phase margin, but is slow."
            )
        # A long pool is slow by nature, so the loop must also be slow for its own delay.
        elif gate in speeds and others and speeds[gate] * delay[gate] < _COLLAPSED:
            ratio = speeds[gate] / statistics.median(others)
            if ratio < _COLLAPSED:
                share = f"only {ratio:.0%}" if ratio >= 0.01 else "under 1%"
                yield (
                    f"Gate {gate}'s crossover is {share} of the other gates' median, so "
                    f"pools {gate} and {gate + 1} even out slowly.{remedy}"
                )
        if controller.all_closed and controllers.stable:
            margin = controller.all_closed.phase_margin
            if margin < min(_THIN_MARGIN, (controller.phase_margin or _THIN_MARGIN) - 1):
                yield f"Gate {gate} has only {margin:.0f}° of phase margin with all loops closed."
    growth = controllers.tail_amplification
    if growth and growth > AMPLIFICATION_LIMIT and controllers.stable:
        way = "up the distant-downstream pools. Balancing more pools shortens that string"
        if controllers.gates[0].kind == "upstream":
            way = "down the channel"
        yield f"A swing in flow can grow {growth:.1f} times on its way {way}."
