"""From a study to its controllers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from pyctl.errors import DesignError, InputError
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import error_location
from pyctl.model.note import Note
from pyctl.model.schedule import priority_changes
from pyctl.model.study import Study
from pyctl.model.units import format_duration
from pyctl.tuning.cascade import amplification, design_cascade
from pyctl.tuning.cautions import cautions, scenario_notes, slowing, weakness
from pyctl.tuning.controllers import (
    Controllers,
    GateController,
    Kind,
    gains_for,
    gains_of,
    gate_kinds,
    layout_of,
    load_controllers,
    with_crossing,
    with_notes,
)
from pyctl.tuning.envelope import predicted_envelope
from pyctl.tuning.linearisation import linearise
from pyctl.tuning.margins import loop_margins
from pyctl.tuning.modes import slowest_mode
from pyctl.tuning.operating_point import (
    LinearModel,
    LoopCheck,
    check_on,
    linear_model,
    screen,
    thin_margin,
)
from pyctl.tuning.operating_range import conditions
from pyctl.tuning.order import search_orders
from pyctl.tuning.plant import Layout, Pools, step_plants
from pyctl.tuning.robust_shaping import shape_robustly
from pyctl.tuning.sequential import Draft
from pyctl.tuning.stability import check_loop, is_stable

Progress = Callable[[float], None]
# A margin that misses the one asked for by less than this, in degrees, is taken as kept.
_MARGIN_SLACK = 1.0


def design_controllers(study: Study, *, progress: Progress | None = None) -> Controllers:
    """Design the study's controllers, or read those in `control.gains`, and check the whole loop.

    An unstable loop is no error here: see `stable`, and `notes` for the scenario's envelope.
    `progress` is told the share that is done.
    """
    control, weights = study.control, tuple(study.weights.tolist())
    if not gate_kinds(study):
        return Controllers(stable=True, order=(), weights=weights, gates=())
    progress = progress or (lambda share: None)
    pools, layout, stored = linearise(study), layout_of(study), stored_controllers(study)
    if stored:
        controllers = replace(stored, weights=weights, limits_met=None, sequential=None)
        controllers = checked(pools, layout, with_notes(controllers, ()), control.order)
    elif control.tuning == "sequential":
        controllers = _sequential(study, progress)
    else:
        start = _sequential(study, lambda share: progress(0.2 * share))
        controllers = _joint(study, start, lambda share: progress(0.2 + 0.8 * share))
    controllers = _checked_under_changes(study, _checked_over_range(study, controllers))
    return with_notes(controllers, (*controllers.notes, *scenario_notes(study, controllers)))


def _sequential(study: Study, progress: Progress) -> Controllers:
    pools, layout, control = linearise(study), layout_of(study), study.control
    found = designed(
        pools, layout, gate_kinds(study), control.order, control.phase_margin, progress
    )
    nominal = replace(found, weights=tuple(study.weights.tolist()))
    corners, inner = _range_models(study)

    def robust(more: Sequence[LinearModel]) -> Controllers:
        return _shaped_robustly(study, nominal, [*corners, *inner, *more])

    # Joint tuning keeps the range itself, and measures its travel against the paper's design.
    ranged = _range_checks(study, nominal) if control.tuning == "sequential" else []
    if weakness(ranged, control.phase_margin - _MARGIN_SLACK):
        found = robust(())
        if price := slowing(nominal, found):
            note = Note("slow loop", f"The gains are designed for the study's whole range.{price}")
            found = with_notes(found, (note, *found.notes))
        return _for_the_envelope(study, found, robust)
    return _for_the_envelope(study, checked(pools, layout, nominal, control.order), robust)


def _shaped_robustly(
    study: Study, nominal: Controllers, models: Sequence[LinearModel]
) -> Controllers:
    pools, layout, asked = models[0].pools, models[0].layout, study.control.phase_margin
    # A gate that holds one level was given more margin, so that a swing does not grow at it.
    margins = {
        c.gate: asked if c.kind == "balancing" else max(asked, (c.phase_margin or 0) - 2)
        for c in nominal.gates
    }
    gains = shape_robustly(models, nominal.order, gains_of(nominal), margins, asked)
    plant = pools.sampled
    seen = step_plants(plant, layout, nominal.order, gains)

    def controller(before: GateController) -> GateController:
        k = gains[before.gate]
        loop = loop_margins(plant.omega, k.response(plant.s) * seen[before.gate])
        return with_crossing(replace(before, kp=k.kp, ti=k.ti, tf=k.tf), loop)

    found = replace(nominal, gates=tuple(map(controller, nominal.gates)))
    return checked(pools, layout, found, study.control.order)


def _joint(study: Study, start: Controllers, progress: Progress) -> Controllers:
    from pyctl.tuning.retuning import retuned, with_closed_margins  # It needs much of SciPy.

    corners, inner = _range_models(study)

    def tuned(more: Sequence[LinearModel], guess: Controllers | None = None) -> Controllers:
        found = retuned(study, start, [*corners, *more], inner, progress, guess)
        found = checked(corners[0].pools, corners[0].layout, found, study.control.order)
        return with_closed_margins(found)

    if start.envelope == "nominal":
        nominal = tuned(())

        # The sequential design holds there, so the envelope is mild. Full margins throughout it
        # would give up much of what joint tuning gains.
        def mended(more: Sequence[LinearModel]) -> Controllers:
            return tuned([replace(model, limits="mild envelope") for model in more], nominal)

        return _for_the_envelope(study, nominal, mended)
    found = tuned(_envelope_models(study))
    (reason,) = (note for note in start.notes if note.kind == "envelope")
    return with_notes(found, (reason, *found.notes))


# A range can have more states than there are remembered linearisations.
@functools.lru_cache(maxsize=1)
def _range_models(study: Study) -> tuple[list[LinearModel], list[LinearModel]]:
    """At the corners of the stated range, which begin with the nominal state; and within it."""
    try:
        corners, inner = (
            [linear_model(study, condition.state(study)) for condition in part]
            for part in conditions(study)
        )
    except InputError as error:
        ranges = "control.level_range, flow_range or roughness_range"
        raise InputError(f"{error}; narrow {ranges}") from error
    return corners, inner


def _range_checks(study: Study, controllers: Controllers) -> list[LoopCheck]:
    states = (condition.state(study) for part in conditions(study) for condition in part)
    models = (model for part in _range_models(study) for model in part)
    _, *pairs = zip(models, states, strict=True)
    return [check_on(model, state, gains_of(controllers)) for model, state in pairs]


def _envelope_models(study: Study) -> list[LinearModel]:
    models = []
    for state in predicted_envelope(study).workable:
        with suppress(InputError):  # The design's notes name such a state.
            models.append(replace(linear_model(study, state), limits="envelope"))
    return models


def _for_the_envelope(
    study: Study, nominal: Controllers, redesign: Callable[[Sequence[LinearModel]], Controllers]
) -> Controllers:
    """The nominal design, unless it is weak somewhere in the envelope and another does better."""
    if study.control.envelope == "nominal":
        return nominal

    def checks(controllers: Controllers) -> list[LoopCheck]:
        return screen(study, predicted_envelope(study).workable, controllers)

    if not (weak := weakness(before := checks(nominal), thin_margin(study))):
        return nominal
    try:
        found = replace(redesign(_envelope_models(study)), envelope="scenario")
    except DesignError:
        return nominal  # Its notes say where it fails.
    after = checks(found)
    if not found.stable or (
        weakness(after, thin_margin(study))
        and min(own.phase_margin for own in after) <= min(own.phase_margin for own in before)
    ):
        return nominal
    text = (
        "The gains are designed for the scenario's whole envelope of levels and flows, since the "
        f'nominal design {weak}.{slowing(nominal, found)} control.envelope = "nominal" keeps '
        "the nominal design."
    )
    return with_notes(found, (Note("envelope", text), *found.notes))


def stored_controllers(study: Study) -> Controllers | None:
    """Those that `control.gains` names, if they fit the study."""
    if study.control.gains is None or not gate_kinds(study):
        return None
    stored = load_controllers(study.control.gains)
    with error_location(study.control.gains):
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
    """With the verdict, the margins of the closed loops and the notes on them."""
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
    notes = cautions(controllers, pools.delay, order == "auto")
    return with_notes(controllers, (*controllers.notes, *notes))


def _checked_over_range(study: Study, controllers: Controllers) -> Controllers:
    if not controllers.stable or controllers.limits_met:
        return controllers
    checks = _range_checks(study, controllers)
    if not (weak := weakness(checks, study.control.phase_margin - _MARGIN_SLACK)):
        return controllers
    text = f"Over the study's range the loop {weak}. " + (
        "Leave out control.gains, to design for the range."
        if study.control.gains
        else "Ask for less phase margin, or a narrower range."
    )
    if not all(check.stable for check in checks):
        return _unstable(controllers, text)
    return with_notes(controllers, (*controllers.notes, Note("range", text, "caution")))


def _checked_under_changes(study: Study, controllers: Controllers) -> Controllers:
    """The same gains serve every set of weights that the run takes."""
    gains, seen = gains_of(controllers), [study.weights]
    for time, weights, _ in priority_changes(study) if controllers.stable else ():
        if _is_new(weights, seen) and not is_stable(
            linearise(study), layout_of(study, weights), gains
        ):
            since = format_duration(time)
            text = f"The loop is unstable under the weights from {since} on. Raise them by less."
            return _unstable(controllers, text)
        seen.append(weights)
    return controllers


def _unstable(controllers: Controllers, text: str) -> Controllers:
    notes = Note("instability", text, "bad"), *controllers.notes
    return with_notes(replace(controllers, stable=False), notes)


def _is_new(weights: Floats, seen: Sequence[Floats]) -> bool:
    return all((weights != other).any() for other in seen)
