"""From a study to its controllers."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Iterator
from dataclasses import replace

from pyctl.study.model import Floats, Study
from pyctl.study.tables import located
from pyctl.tuning.controllers import (
    Controllers,
    GateController,
    gains_for,
    gate_kinds,
    load_controllers,
)
from pyctl.tuning.linearisation import linearise
from pyctl.tuning.sequential import (
    TAIL_AMPLIFICATION_LIMIT,
    design_balancing,
    design_tail,
    tail_amplification,
)
from pyctl.tuning.stability import verify

Progress = Callable[[float], None]

_COLLAPSED = 0.2
_THIN_MARGIN = 30.0


def design_controllers(study: Study, *, progress: Progress | None = None) -> Controllers:
    """Design the study's controllers, or read those in `control.gains`, and check the whole loop.

    An unstable loop is no error here: see `stable`. `progress` is told the share that is done.
    """
    if not gate_kinds(study):
        return Controllers(stable=True, order=(), weights=tuple(study.weights.tolist()), gates=())
    stored = stored_controllers(study)
    return _checked(study, stored or _designed(study, progress or (lambda share: None)))


def stored_controllers(study: Study) -> Controllers | None:
    """Those that `control.gains` names, if they fit the study."""
    if study.control.gains is None or not gate_kinds(study):
        return None
    stored = load_controllers(study.control.gains)
    with located(study.control.gains):
        gains_for(study, stored)
    return stored


def _designed(study: Study, progress: Progress) -> Controllers:
    control, kinds, count = study.control, gate_kinds(study), study.balanced_pools
    order = tuple(range(1, count) if control.order == "auto" else map(int, control.order))
    pools = linearise(study)
    shaped = {}
    for gate, loop in design_balancing(pools, study.weights, order, control.phase_margin):
        shaped[gate] = loop
        progress(len(shaped) / len(kinds))
    shaped |= design_tail(pools, count, control.phase_margin)
    progress(1.0)
    gates = tuple(
        GateController(
            gate=gate,
            kind=kinds[gate],
            kp=loop.gains.kp,
            ti=loop.gains.ti,
            tf=loop.gains.tf,
            crossover=loop.crossover,
            phase_margin=loop.phase_margin,
            fallback=loop.fallback,
        )
        for gate, loop in sorted(shaped.items())
    )
    return Controllers(stable=False, order=order, weights=(), gates=gates)


def _checked(study: Study, controllers: Controllers) -> Controllers:
    pools, gains = linearise(study), gains_for(study, controllers)
    verdict = verify(pools, study.weights, gains)
    tail = {gate: k for gate, k in gains.items() if gate >= study.balanced_pools}
    checked = replace(
        controllers,
        stable=verdict.stable,
        weights=tuple(study.weights.tolist()),
        gates=tuple(
            replace(gate, all_closed=verdict.margins[gate.gate])
            for gate in sorted(controllers.gates, key=lambda gate: gate.gate)
        ),
        tail_amplification=tail_amplification(pools.sampled, tail) if tail else None,
    )
    return replace(checked, warnings=tuple(_warnings(checked, pools.delay)))


def _warnings(controllers: Controllers, delay: Floats) -> Iterator[str]:
    speeds = {
        c.gate: c.crossover for c in controllers.gates if c.kind == "balancing" and c.crossover
    }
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
                    f"pools {gate} and {gate + 1} even out slowly. Another control.order may help."
                )
        if controller.all_closed and controllers.stable:
            margin = controller.all_closed.phase_margin
            if margin < min(_THIN_MARGIN, (controller.phase_margin or _THIN_MARGIN) - 1):
                yield f"Gate {gate} has only {margin:.0f}° of phase margin with all loops closed."
    growth = controllers.tail_amplification
    if growth and growth > TAIL_AMPLIFICATION_LIMIT and controllers.stable:
        yield (
            f"A swing in flow can grow {growth:.1f} times on its way up the distant-downstream "
            "pools. Balancing more pools shortens that string."
        )
