"""From a study to its controllers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from pyctl.study.model import Floats, Study
from pyctl.study.problems import located
from pyctl.study.schedule import stages
from pyctl.study.units import format_duration
from pyctl.tuning.cascade import amplification, design_cascade
from pyctl.tuning.cautions import cautions
from pyctl.tuning.controllers import (
    Controllers,
    GateController,
    Kind,
    gains_for,
    gains_of,
    gate_kinds,
    layout_of,
    load_controllers,
)
from pyctl.tuning.linearisation import linearise
from pyctl.tuning.order import search_orders
from pyctl.tuning.plant import Layout, Pools
from pyctl.tuning.sequential import Draft
from pyctl.tuning.stability import check_loop, is_stable

Progress = Callable[[float], None]


def design_controllers(study: Study, *, progress: Progress | None = None) -> Controllers:
    """Design the study's controllers, or read those in `control.gains`, and check the whole loop.

    An unstable loop is no error here: see `stable`. `progress` is told the share that is done.
    """
    control, kinds, weights = study.control, gate_kinds(study), tuple(study.weights.tolist())
    if not kinds:
        return Controllers(stable=True, order=(), weights=weights, gates=())
    controllers = stored_controllers(study)
    pools, layout = linearise(study), layout_of(study)
    controllers = controllers or designed(
        pools, layout, kinds, control.order, control.phase_margin, progress or (lambda share: None)
    )
    controllers = checked(pools, layout, replace(controllers, weights=weights), control.order)
    return _checked_under_changes(study, controllers)


def stored_controllers(study: Study) -> Controllers | None:
    """Those that `control.gains` names, if they fit the study."""
    if study.control.gains is None or not gate_kinds(study):
        return None
    stored = load_controllers(study.control.gains)
    with located(study.control.gains):
        gains_for(study, stored)
    return stored


def designed(
    pools: Pools,
    layout: Layout,
    kinds: Mapping[int, Kind],
    order: Sequence[int] | str,
    phase_margin: float,
    progress: Progress,
) -> Controllers:
    """The gains alone, not yet checked as a whole."""
    draft = Draft.start(pools, layout.weights, phase_margin)
    if order == "auto":
        draft = search_orders(draft, len(layout.balancing), progress)
    elif layout.balancing:
        for gate in order:
            draft = draft.then(int(gate))
            progress(len(draft.loops) / len(kinds))
    others = [gate for gate in kinds if gate not in layout.balancing]
    loops = draft.loops | design_cascade(pools, layout, others, phase_margin)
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
        for gate, loop in sorted(loops.items())
    )
    weights = tuple(layout.weights.tolist())
    return Controllers(stable=False, order=tuple(draft.loops), weights=weights, gates=gates)


def checked(
    pools: Pools, layout: Layout, controllers: Controllers, order: Sequence[int] | str
) -> Controllers:
    """With the verdict, the margins of the closed loops and the warnings, all made afresh."""
    gains = gains_of(controllers)
    verdict = check_loop(pools, layout, gains)
    others = {gate: k for gate, k in gains.items() if gate not in layout.balancing}
    controllers = replace(
        controllers,
        stable=verdict.stable,
        gates=tuple(
            replace(gate, all_closed=verdict.margins[gate.gate])
            for gate in sorted(controllers.gates, key=lambda gate: gate.gate)
        ),
        tail_amplification=amplification(pools.sampled, layout, others) if others else None,
    )
    return replace(controllers, warnings=tuple(cautions(controllers, pools.delay, order == "auto")))


def _checked_under_changes(study: Study, controllers: Controllers) -> Controllers:
    """The same gains serve every set of weights that the run takes."""
    gains, seen = gains_of(controllers), [study.weights]
    for time, weights, _ in stages(study) if controllers.stable else ():
        if _is_new(weights, seen) and not is_stable(
            linearise(study), layout_of(study, weights), gains
        ):
            warning = f"The loop is unstable under the weights from {format_duration(time)} on."
            return replace(controllers, stable=False, warnings=(warning, *controllers.warnings))
        seen.append(weights)
    return controllers


def _is_new(weights: Floats, seen: Sequence[Floats]) -> bool:
    return all((weights != other).any() for other in seen)
