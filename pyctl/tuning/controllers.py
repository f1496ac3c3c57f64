"""The designed controllers of a channel, and their file `controllers.json`."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from pyctl.errors import InputError
from pyctl.io.text import read_text
from pyctl.model.arguments import check_arguments
from pyctl.model.arrangement import DISTANT_DOWNSTREAM, LoopKind
from pyctl.model.checks import require_number
from pyctl.model.control import EnvelopeChoice, Tuning
from pyctl.model.diagnostics import error_location
from pyctl.model.note import Note
from pyctl.model.study import Study, arrangement_of
from pyctl.tuning.gains import TAIL_FEEDFORWARD, Gains
from pyctl.tuning.margins import Margins
from pyctl.tuning.modes import Mode

FORMAT = 1


@check_arguments
@dataclass(frozen=True, kw_only=True)
class GateController:
    """The filtered PI controller K(s) = kp (1 + 1/(ti s)) / (1 + tf s) of one gate.

    Parameters
    ----------
    gate : int
        The gate's number. Gate n is the outlet of pool n, and gate 0 is the supply.
    kind : {"balancing", "distant-downstream", "upstream"}
        Whether the controller acts on the weighted level errors of both adjacent pools, on the
        level of the pool that the gate feeds, or on the level just upstream of the gate.
    kp : float
        The proportional gain, in m²/s: m³/s of flow for each metre of level error.
    ti : float
        The integral time, in s.
    tf : float
        The time constant of the low-pass filter, in s. With 0 there is no filter.
    crossover : float, optional
        The crossover frequency in rad/s, at this gate's step of the sequential design. After joint
        tuning it is the crossover with the smallest phase margin, with all loops closed.
    phase_margin : float, optional
        The phase margin at that crossover, in degrees.
    fallback : bool, default False
        Whether the design criteria could not be met, so that this is a slower, safe controller.
    all_closed : Margins, optional
        The margins of this gate's loop with all other loops closed: its `crossings`,
        `phase_margin`, `gain_margin` and `sensitivity_peak`.
    feedforward : float, optional
        The fraction, from 0 to 1, of a change in its pool's outflow that a distant-downstream gate
        adds to its flow at once. The default, None, means 0.75.

    Raises
    ------
    InputError
        If a value is out of range, or a gate of another kind has a `feedforward`.
    """

    gate: int
    kind: LoopKind
    kp: float
    ti: float
    tf: float
    crossover: float | None = None
    phase_margin: float | None = None
    fallback: bool = False
    all_closed: Margins | None = None
    feedforward: float | None = None

    def __post_init__(self) -> None:
        for name in ("kp", "ti", "tf"):
            require_number(f"{name} of gate {self.gate}", getattr(self, name), zero=name == "tf")
        for name in ("crossover", "phase_margin"):
            if getattr(self, name) is not None:
                require_number(f"{name} of gate {self.gate}", getattr(self, name))
        if self.feedforward is not None:
            require_number(f"feedforward of gate {self.gate}", self.feedforward, zero=True)
            if self.feedforward > 1 or self.kind != DISTANT_DOWNSTREAM:
                raise InputError(
                    f"gate {self.gate} has a feedforward of {self.feedforward:g}, but only a "
                    "distant-downstream gate may have one, and it must be 1 at most"
                )


@check_arguments
@dataclass(frozen=True, kw_only=True)
class Controllers:
    """The controllers of all controlled gates of a channel, with the findings of their design.

    `design_controllers`, `design_string` and `load_controllers` return them.

    Parameters
    ----------
    stable : bool
        Whether the whole loop is stable at the nominal flows, under each set of weights that the
        run takes, and over any range that the study states.
    order : tuple of int
        The balancing gates, in the order in which the sequential design closed their loops.
    weights : tuple of float
        The weight of each balanced pool at the start of the run.
    gates : tuple of GateController
        The controller of each controlled gate, from upstream.
    tail_amplification : float, optional
        The largest factor by which an oscillation in flow can grow along the gates under
        distant-downstream or upstream control. It is None if there are no such gates.
    warnings : tuple of str, default ()
        The texts of the `notes`.
    tuning : {"sequential", "joint"}, default "sequential"
        The method that produced the gains.
    slowest_mode : Mode, optional
        The slowest closed-loop mode of the balanced pools: its `period` and `decay_time` in s, and
        its `damping` ratio. It is None without stable balancing loops.
    limits_met : bool, optional
        Whether joint tuning met all its constraints on the margins and the roll-off. It is None for
        sequential gains, and for gains that a study reads from `control.gains`.
    sequential : Controllers, optional
        The sequential design from which joint tuning started.
    envelope : {"nominal", "scenario"}, default "nominal"
        "scenario" if the gains were designed for all levels and flows that the scenario is
        predicted to reach.
    notes : tuple of Note, default ()
        The findings of the design, each with its `kind`, `text` and `grade`.

    Raises
    ------
    InputError
        If a weight is not a positive number.
    """

    stable: bool
    order: tuple[int, ...]
    weights: tuple[float, ...]
    gates: tuple[GateController, ...]
    tail_amplification: float | None = None
    warnings: tuple[str, ...] = ()
    tuning: Tuning = "sequential"
    slowest_mode: Mode | None = None
    limits_met: bool | None = None
    sequential: Controllers | None = None
    envelope: EnvelopeChoice = "nominal"
    notes: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        for weight in self.weights:
            require_number("each of weights", weight)

    def to_json(self) -> str:
        """Serialise the controllers.

        Returns
        -------
        str
            The text of a `controllers.json`, which `load_controllers` reads.
        """
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=2, allow_nan=False) + "\n"


@check_arguments
def load_controllers(path: str | os.PathLike[str]) -> Controllers:
    """Read controllers from a `controllers.json`.

    Parameters
    ----------
    path : str or path
        The file, as written by `save` or from `Controllers.to_json`.

    Returns
    -------
    Controllers
        The controllers as stored. Their stability and margins are not checked again.

    Raises
    ------
    InputError
        If the file cannot be read, has another format, or has a missing or invalid field.
    """
    text = read_text(Path(path))
    with error_location(path):
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            raise InputError(f"this is not valid JSON: {error}") from error
        version = document.get("format") if isinstance(document, dict) else None
        if version != FORMAT:
            raise InputError(
                f'"format" must be {FORMAT} for this pyctl, but is {json.dumps(version)}'
            )
        try:
            return TypeAdapter(Controllers).validate_json(text, strict=True)
        except ValidationError as error:
            first = error.errors()[0]
            field = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in first["loc"])
            cause = first["msg"].removeprefix("Value error, ")
            raise InputError(f"{field.lstrip('.')}: {cause}" if field else cause) from error


def gate_kinds(study: Study) -> dict[int, LoopKind]:
    """Return the kind of loop at each controlled gate of a study."""
    return {gate: loop.kind for gate, loop in arrangement_of(study).loops.items()}


def gains_for(study: Study, controllers: Controllers) -> dict[int, Gains]:
    """Return the gains by gate, or raise `InputError` if they do not fit the study's loops."""
    in_study = gate_kinds(study)
    in_controllers = {controller.gate: controller.kind for controller in controllers.gates}
    if len(in_controllers) < len(controllers.gates):
        raise InputError("the controllers name a gate twice")
    for gate in sorted(in_study.keys() | in_controllers.keys()):
        expected, actual = in_study.get(gate, "no"), in_controllers.get(gate, "no")
        if expected != actual:
            raise InputError(
                f"the study has {expected} control at gate {gate}, but the controllers have "
                f"{actual} control there; they were designed for another channel or arrangement"
            )
    return gains_of(controllers)


def gains_of(controllers: Controllers) -> dict[int, Gains]:
    """Return the gains by gate, from upstream."""
    gates = sorted(controllers.gates, key=lambda controller: controller.gate)
    return {
        c.gate: Gains(
            c.kp, c.ti, c.tf, TAIL_FEEDFORWARD if c.feedforward is None else c.feedforward
        )
        for c in gates
    }


def with_worst_crossover(controller: GateController, margins: Margins | None) -> GateController:
    """Set `crossover` and `phase_margin` from the crossover with the smallest phase margin."""
    if not (margins and margins.crossings and margins.phase_margin):
        return controller
    worst = min(margins.crossings, key=lambda crossing: crossing.phase_margin)
    return replace(controller, crossover=worst.frequency, phase_margin=worst.phase_margin)


def with_notes(controllers: Controllers, notes: Iterable[Note]) -> Controllers:
    """Replace the controllers' notes, and their warnings to match."""
    notes = tuple(notes)
    return replace(controllers, notes=notes, warnings=tuple(note.text for note in notes))
