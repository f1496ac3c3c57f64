"""Design a study's controllers, by the method and for the states that the study asks for.

The nominal sequential design comes first. It is detuned if it misses its margins in the stated
range, or has thin margins in the scenario's envelope. Joint tuning then starts from the result.

The stated range is the levels, flows and roughness that the study lists (`operating_range`). The
envelope is the states that its scenario is predicted to reach (`envelope`).
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from pyctl.errors import DesignError, InputError
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.arguments import check_arguments
from pyctl.model.diagnostics import error_location
from pyctl.model.note import Note
from pyctl.model.schedule import priority_changes
from pyctl.model.study import Study, arrangement_of
from pyctl.model.units import format_duration
from pyctl.tuning.chain import flow_amplification
from pyctl.tuning.controllers import (
    Controllers,
    gains_for,
    gains_of,
    load_controllers,
    with_notes,
    with_worst_crossover,
)
from pyctl.tuning.envelope import predicted_envelope
from pyctl.tuning.layout import Layout, layout_of
from pyctl.tuning.linearisation import linearise
from pyctl.tuning.loop_checks import LoopCheck, check_design_point, check_states, thin_phase_margin
from pyctl.tuning.modes import slowest_mode
from pyctl.tuning.notes import (
    describe_detuning,
    describe_weak_margins,
    nominal_notes,
    scenario_notes,
)
from pyctl.tuning.operating_point import DesignPoint, design_point_at
from pyctl.tuning.operating_range import range_conditions
from pyctl.tuning.plant import LinearModel
from pyctl.tuning.progress import Progress, ignore_progress, progress_within
from pyctl.tuning.sequential.nominal import design_sequentially
from pyctl.tuning.sequential.robust import detune_controllers
from pyctl.tuning.stability import analyse_loops, is_stable

# A phase margin counts as met if it is within this many degrees of the required one.
_MARGIN_TOLERANCE = 1.0
# The sequential design takes about this fraction of the time of a joint design.
_SEQUENTIAL_WORK = 0.2


@check_arguments
def design_controllers(study: StudySource, *, progress: Progress | None = None) -> Controllers:
    """Design a study's controllers, and check the stability of the whole loop.

    The study's `Control` sets the method, the phase margin and the states to design for. If it
    names a file in `gains`, those gains are read and checked instead.

    Parameters
    ----------
    study : Study, str or path
        The study, its file or folder, or the name of an example.
    progress : callable, optional
        A function that is called with the completed fraction of the work, from 0 to 1.

    Returns
    -------
    Controllers
        The gains and margins of each controlled gate. An unstable loop raises no error: see
        `Controllers.stable`, and see `Controllers.notes` for the scenario's envelope.

    Raises
    ------
    InputError
        If the study is invalid, its stored gains do not fit it, or a pool has no subcritical steady
        state at the nominal flows or somewhere in the stated range.
    DesignError
        If no controller gives the required phase margin, or joint tuning finds no stable gains.
    """
    study = as_study(study)
    weights = tuple(study.weights.tolist())
    if not arrangement_of(study).loops:
        return Controllers(stable=True, order=(), weights=weights, gates=())
    progress = progress or ignore_progress
    model = linearise(study)
    if stored := stored_controllers(study):
        stored = with_notes(replace(stored, weights=weights, limits_met=None, sequential=None), ())
        controllers = assess_controllers(model, layout_of(study), stored, study.control.order)
    elif study.control.tuning == "sequential":
        controllers = _sequential_design(study, progress)
    else:
        start = _sequential_design(study, progress_within(progress, 0, _SEQUENTIAL_WORK))
        controllers = _joint_design(study, start, progress_within(progress, _SEQUENTIAL_WORK, 1))
    controllers = _assess_under_later_weights(study, _assess_over_range(study, controllers))
    return with_notes(controllers, (*controllers.notes, *scenario_notes(study, controllers)))


def stored_controllers(study: Study) -> Controllers | None:
    """Read the controllers in `control.gains` and check that they fit the study.

    Return None if the study names no such file, or has no controlled gate.
    """
    if study.control.gains is None or not arrangement_of(study).loops:
        return None
    stored = load_controllers(study.control.gains)
    with error_location(study.control.gains):
        gains_for(study, stored)
    return stored


def assess_controllers(
    model: LinearModel, layout: Layout, controllers: Controllers, order: Sequence[int] | str
) -> Controllers:
    """Add what closing all loops shows: stability, margins, slowest mode, amplification and notes.

    `order` is the order of design that was asked for, which decides the advice on a slow loop.
    """
    gains = gains_of(controllers)
    analysis = analyse_loops(model, layout, gains)
    amplification = mode = None
    if layout.single_level:
        amplification = flow_amplification(model.sampled, layout, gains)
    if layout.balancing and analysis.stable:
        mode = slowest_mode(analysis.omega, [analysis.loops[gate] for gate in layout.balancing])
    controllers = replace(
        controllers,
        stable=analysis.stable,
        gates=tuple(
            replace(controller, all_closed=analysis.margins[controller.gate])
            for controller in sorted(controllers.gates, key=lambda controller: controller.gate)
        ),
        tail_amplification=amplification,
        slowest_mode=mode,
    )
    notes = nominal_notes(controllers, layout, model.delay, order_searched=order == "auto")
    return with_notes(controllers, (*controllers.notes, *notes))


def _sequential_design(study: Study, progress: Progress) -> Controllers:
    """Design sequentially, and detune for the stated range and the envelope where necessary."""
    model, layout, control = linearise(study), layout_of(study), study.control
    nominal = design_sequentially(model, layout, control.order, control.phase_margin, progress)
    nominal = replace(nominal, weights=tuple(study.weights.tolist()))
    corners, interior = _range_points(study)

    def detune(extra_points: Sequence[DesignPoint]) -> Controllers:
        points = [*corners, *interior, *extra_points]
        robust = detune_controllers(nominal, points, control.phase_margin)
        return assess_controllers(model, layout, robust, control.order)

    # Joint tuning covers the range itself, and measures its travel against the nominal design.
    checks = _range_checks(study, nominal) if control.tuning == "sequential" else []
    if describe_weak_margins(checks, control.phase_margin - _MARGIN_TOLERANCE):
        controllers = detune(())
        if detuning := describe_detuning(nominal, controllers):
            text = f"The gains are designed for the study's whole range.{detuning}"
            controllers = with_notes(controllers, (Note("slow loop", text), *controllers.notes))
    else:
        controllers = assess_controllers(model, layout, nominal, control.order)
    return _redesign_for_envelope(study, controllers, detune)


def _joint_design(study: Study, start: Controllers, progress: Progress) -> Controllers:
    """Tune jointly from a sequential design, for the stated range and if necessary the envelope."""
    from pyctl.tuning.joint.retuning import retune_jointly  # It imports much of SciPy.

    corners, interior = _range_points(study)
    model, layout = corners[0].model, corners[0].layout

    def tune(extra_points: Sequence[DesignPoint], guess: Controllers | None = None) -> Controllers:
        joint = retune_jointly(study, start, [*corners, *extra_points], interior, progress, guess)
        joint = assess_controllers(model, layout, joint, study.control.order)
        # Joint tuning has no design steps, so each gate shows its margin with all loops closed.
        gates = (with_worst_crossover(gate, gate.all_closed) for gate in joint.gates)
        return replace(joint, gates=tuple(gates))

    if start.envelope == "nominal":
        nominal = tune(())

        # The sequential design needed no detuning, so the envelope is mild. Full margins throughout
        # it would give up much of the benefit of joint tuning.
        def tune_for_mild_envelope(points: Sequence[DesignPoint]) -> Controllers:
            return tune([replace(point, constraints="mild envelope") for point in points], nominal)

        return _redesign_for_envelope(study, nominal, tune_for_mild_envelope)
    controllers = tune(_envelope_points(study))
    (envelope_note,) = (note for note in start.notes if note.kind == "envelope")
    return with_notes(controllers, (envelope_note, *controllers.notes))


def _redesign_for_envelope(
    study: Study, nominal: Controllers, redesign: Callable[[Sequence[DesignPoint]], Controllers]
) -> Controllers:
    """Keep the nominal design, unless it has thin margins in the envelope and a redesign helps."""
    if study.control.envelope == "nominal":
        return nominal
    states, threshold = predicted_envelope(study).design_states, thin_phase_margin(study)
    before = check_states(study, states, nominal)
    if not (description := describe_weak_margins(before, threshold)):
        return nominal
    try:
        robust = replace(redesign(_envelope_points(study)), envelope="scenario")
    except DesignError:
        return nominal  # Its notes say where it fails.
    after = check_states(study, states, robust)
    improved = min(c.phase_margin for c in after) > min(c.phase_margin for c in before)
    if not robust.stable or (describe_weak_margins(after, threshold) and not improved):
        return nominal
    text = (
        "The gains are designed for the scenario's whole envelope of levels and flows, since the "
        f"nominal design {description}.{describe_detuning(nominal, robust)} "
        'control.envelope = "nominal" keeps the nominal design.'
    )
    return with_notes(robust, (Note("envelope", text), *robust.notes))


# A range can have more states than the cache of linearisations holds.
@functools.lru_cache(maxsize=1)
def _range_points(study: Study) -> tuple[list[DesignPoint], list[DesignPoint]]:
    """Return the design point for each of `range_conditions`, grouped in the same way."""
    try:
        corners, interior = (
            [design_point_at(study, condition.state(study)) for condition in group]
            for group in range_conditions(study)
        )
    except InputError as error:
        settings = "control.level_range, flow_range or roughness_range"
        raise InputError(f"{error}; narrow {settings}") from error
    return corners, interior


def _range_checks(study: Study, controllers: Controllers) -> list[LoopCheck]:
    """Check the controllers at each state of the stated range but the nominal one."""
    states = (condition.state(study) for group in range_conditions(study) for condition in group)
    points = (point for group in _range_points(study) for point in group)
    _, *pairs = zip(points, states, strict=True)
    return [check_design_point(point, state, gains_of(controllers)) for point, state in pairs]


def _envelope_points(study: Study) -> list[DesignPoint]:
    """Linearise the envelope's design states, with the constraints that apply in an envelope."""
    points = []
    for state in predicted_envelope(study).design_states:
        with suppress(InputError):  # The design's notes name a state that cannot be linearised.
            points.append(replace(design_point_at(study, state), constraints="envelope"))
    return points


def _assess_over_range(study: Study, controllers: Controllers) -> Controllers:
    """Note a margin that is missed in the stated range, and mark instability there."""
    if not controllers.stable or controllers.limits_met:
        return controllers
    checks = _range_checks(study, controllers)
    threshold = study.control.phase_margin - _MARGIN_TOLERANCE
    if not (description := describe_weak_margins(checks, threshold)):
        return controllers
    text = f"Over the study's range the loop {description}. " + (
        "Leave out control.gains, to design for the range."
        if study.control.gains
        else "Ask for less phase margin, or a narrower range."
    )
    if not all(check.stable for check in checks):
        return _mark_unstable(controllers, text)
    return with_notes(controllers, (*controllers.notes, Note("range", text, "caution")))


def _assess_under_later_weights(study: Study, controllers: Controllers) -> Controllers:
    """Mark the controllers as unstable if they are so under any weights that the run changes to."""
    gains, assessed = gains_of(controllers), {tuple(study.weights)}
    for time, weights, _ in priority_changes(study) if controllers.stable else ():
        if tuple(weights) in assessed:
            continue
        if not is_stable(linearise(study), layout_of(study, weights), gains):
            since = format_duration(time)
            text = f"The loop is unstable under the weights from {since} on. Raise them by less."
            return _mark_unstable(controllers, text)
        assessed.add(tuple(weights))
    return controllers


def _mark_unstable(controllers: Controllers, text: str) -> Controllers:
    notes = Note("instability", text, "bad"), *controllers.notes
    return with_notes(replace(controllers, stable=False), notes)
