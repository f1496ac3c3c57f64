"""A channel's controllers, and `controllers.json`."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import TypeAdapter, ValidationError

from pyctl.errors import InputError
from pyctl.io.text import read_text
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number
from pyctl.model.control import EnvelopeChoice, Tuning
from pyctl.model.diagnostics import error_location
from pyctl.model.note import Note
from pyctl.model.study import Study
from pyctl.tuning.margins import Margins
from pyctl.tuning.modes import Mode
from pyctl.tuning.plant import TAIL_FEEDFORWARD, Gains, Layout

FORMAT = 1
Kind = Literal["balancing", "distant-downstream", "upstream"]


@dataclass(frozen=True, kw_only=True)
class GateController:
    """K(s) = kp (1 + 1/(ti s)) / (1 + tf s) at one gate; gate 0 is the supply.

    kp: m²/s. ti, tf: s.
    crossover, phase_margin: in rad/s and degrees, at this gate's step of the design. After joint
        tuning they are those of the crossing with the least margin, with all loops closed.
    fallback: the usual criteria could not be met, and a slower, safe controller stands in.
    all_closed: the loop's margins once all the other loops are closed.
    feedforward: the share of its pool's outflow that a distant-downstream gate takes over at once;
        None stands for 0.75.
    """

    gate: int
    kind: Kind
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
            if self.feedforward > 1 or self.kind != "distant-downstream":
                raise InputError(
                    f"gate {self.gate} has a feedforward of {self.feedforward:g}, but that is a "
                    "share of 1 at most, and only of a distant-downstream gate"
                )


def with_crossing(gate: GateController, margins: Margins | None) -> GateController:
    """With the worst crossing of these margins as its `crossover` and `phase_margin`."""
    if not (margins and margins.crossings and margins.phase_margin):
        return gate
    worst = min(margins.crossings, key=lambda crossing: crossing.phase_margin)
    return replace(gate, crossover=worst.frequency, phase_margin=worst.phase_margin)


@dataclass(frozen=True, kw_only=True)
class Controllers:
    """`gates` run from upstream.

    stable: the verdict on the whole loop, at the nominal flows and over the study's range.
    slowest_mode: of the balanced pools: its `period` and `decay_time` in s, and its `damping`.
    limits_met: whether joint tuning kept all its limits; None for any other gains.
    sequential: the design from which joint tuning started.
    envelope: "scenario" if the gains were designed for the levels and flows that it reaches.
    notes: the `warnings`, each with its kind and grade.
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
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=2, allow_nan=False) + "\n"


def load_controllers(path: str | os.PathLike[str]) -> Controllers:
    """Read a `controllers.json`."""
    text = read_text(Path(path))
    with error_location(path):
        try:
            stored = json.loads(text)
        except json.JSONDecodeError as error:
            raise InputError(f"this is not valid JSON: {error}") from error
        found = stored.get("format") if isinstance(stored, dict) else None
        if found != FORMAT:
            raise InputError(
                f'"format" must be {FORMAT} for this pyctl, but is {json.dumps(found)}'
            )
        try:
            return TypeAdapter(Controllers).validate_json(text, strict=True)
        except ValidationError as error:
            first = error.errors()[0]
            place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in first["loc"])
            cause = first["msg"].removeprefix("Value error, ")
            raise InputError(f"{place.lstrip('.')}: {cause}" if place else cause) from error


def gate_kinds(study: Study) -> dict[int, Kind]:
    """The gates that have a controller in this study."""
    if study.control.mode == "manual":
        return {}
    gates = range(0 if study.controls_supply else 1, len(study.pools))
    if study.control.mode == "upstream":
        return dict.fromkeys(gates, "upstream")
    return {n: "balancing" if n < study.balanced_pools else "distant-downstream" for n in gates}


def layout_of(study: Study, weights: Floats | None = None) -> Layout:
    """Under the study's weights, or these."""
    if study.control.mode == "upstream":
        return Layout(np.zeros(0), upstream=True)
    return Layout(study.weights if weights is None else weights)


def gains_for(study: Study, controllers: Controllers) -> dict[int, Gains]:
    """The gains by gate, once they are known to fit the study's arrangement."""
    kinds, given = gate_kinds(study), {c.gate: c for c in controllers.gates}
    if len(given) < len(controllers.gates):
        raise InputError("the controllers name a gate twice")
    for gate in sorted(kinds.keys() | given.keys()):
        wanted, found = kinds.get(gate, "no"), given[gate].kind if gate in given else "no"
        if wanted != found:
            raise InputError(
                f"the study has {wanted} control at gate {gate}, but the controllers have {found} "
                "control there; they were designed for another channel or arrangement"
            )
    return gains_of(controllers)


def gains_of(controllers: Controllers) -> dict[int, Gains]:
    gates = sorted(controllers.gates, key=lambda c: c.gate)
    return {
        c.gate: Gains(
            c.kp, c.ti, c.tf, TAIL_FEEDFORWARD if c.feedforward is None else c.feedforward
        )
        for c in gates
    }


def with_notes(controllers: Controllers, notes: Iterable[Note]) -> Controllers:
    """These take the place of any others."""
    notes = tuple(notes)
    return replace(controllers, notes=notes, warnings=tuple(note.text for note in notes))
