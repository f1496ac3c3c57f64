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
from pyctl.tuning.modes import slowest_mode
from pyctl.tuning.operating_range import NOMINAL, conditions, linearise_at
from pyctl.tuning.order import search_orders
from pyctl.tuning.plant import Layout, Pools
from pyctl.tuning.sequential import Draft
from pyctl.tuning.stability import check_loop, is_stable

Progress = Callable[[float], None]


def design_controllers(study: Study, *, progress: Progress | None = None) -> Controllers:
    """Design the study's controllers, or read those in `control.gains`, and check the whole loop.

    An unstable loop is no error here: see `stable`. `progress` is told the share that is done.
    """
    control, weights = study.control, tuple(study.weights.tolist())
    if not gate_kinds(study):
        return Controllers(stable=True, order=(), weights=weights, gates=())
    progress = progress or (lambda share: None)
    pools, layout, stored = linearise(study), layout_of(study), stored_controllers(study)
    if stored:
        controllers = replace(stored, weights=weights, limits_met=None, sequential=None)
        controllers = checked(pools, layout, controllers, control.order)
    elif control.tuning == "sequential":
        controllers = _sequential(study, progress)
    else:
        from pyctl.tuning.retuning import retuned, with_closed_margins  # It needs much of SciPy.

        start = _sequential(study, lambda share: progress(0.2 * share))
        tuned, unmet = retuned(study, start, lambda share: progress(0.2 + 0.8 * share))
        tuned = checked(pools, layout, tuned, control.order)
        controllers = replace(with_closed_margins(tuned), warnings=(*unmet, *tuned.warnings))
    return _checked_under_changes(study, _checked_over_range(study, controllers))


def _sequential(study: Study, progress: Progress) -> Controllers:
    pools, layout, control = linearise(study), layout_of(study), study.control
    found = designed(
        pools, layout, gate_kinds(study), control.order, control.phase_margin, progress
    )
    found = replace(found, weights=tuple(study.weights.tolist()))
    return checked(pools, layout, found, control.order)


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
    balancing = [verdict.loops[gate] for gate in layout.balancing]
    controllers = replace(
        controllers,
        stable=verdict.stable,
        gates=tuple(
            replace(gate, all_closed=verdict.margins[gate.gate])
            for gate in sorted(controllers.gates, key=lambda gate: gate.gate)
        ),
        tail_amplification=amplification(pools.sampled, layout, others) if others else None,
        slowest_mode=slowest_mode(verdict.omega, balancing)
        if balancing and verdict.stable
        else None,
    )
    return replace(controllers, warnings=tuple(cautions(controllers, pools.delay, order == "auto")))


def _checked_over_range(study: Study, controllers: Controllers) -> Controllers:
    """Joint tuning has kept its limits over the range. Any other gains are only held against it."""
    points = [point for part in conditions(study) for point in part if point != NOMINAL]
    if not controllers.stable or controllers.limits_met:
        return controllers
    gains, least = gains_of(controllers), []
    remedy = "" if controllers.sequential else ' control.tuning = "joint" designs for the range.'
    for point in points:
        verdict = check_loop(linearise_at(study, point), layout_of(study), gains)
        if not verdict.stable:
            warning = f"The loop is unstable at {point.label}.{remedy}"
            return replace(controllers, stable=False, warnings=(warning, *controllers.warnings))
        least += [(own.phase_margin, gate, point.label) for gate, own in verdict.margins.items()]
    if least and min(least)[0] < study.control.phase_margin - 1:
        warning = "Gate {1} has only {0:.0f}° of phase margin at {2}.".format(*min(least)) + remedy
        return replace(controllers, warnings=(*controllers.warnings, warning))
    return controllers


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
