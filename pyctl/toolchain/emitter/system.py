"""A model as assignments: those that start it, and those that give its derivatives."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

from pyctl.toolchain.emitter.expressions import Const, Expr, Ref, op, substitute
from pyctl.toolchain.emitter.model import Equation, Kind, Model, refusal
from pyctl.toolchain.emitter.sorting import Block, expand, solve

KINDS: tuple[Kind, ...] = ("parameter", "input", "output", "calculated", "local")


@dataclass(frozen=True)
class System:
    """`slots` gives each element's place among an instance's values, and its value reference.

    Slots are grouped by kind in the order of KINDS, so a range check tells a slot's kind.
    `tunable` are the parameters that may change during a run, and those calculated from them.
    """

    model: Model
    states: tuple[Ref, ...]
    initial: tuple[Block, ...]
    continuous: tuple[Block, ...]
    slots: dict[Ref, int]
    defaults: dict[Ref, float]
    tunable: frozenset[Ref]

    @property
    def derivatives(self) -> list[Ref]:
        return [replace(state, der=True) for state in self.states]


def elements(model: Model, *kinds: Kind) -> list[Ref]:
    """All elements of the variables of these kinds."""
    variables = model.variables.values()
    return [e for kind in kinds for v in variables if v.kind == kind for e in v.elements]


def make_system(model: Model, tunable: Collection[str] = ()) -> System:
    rows = expand(model, model.equations)
    # An array may hold states and algebraic variables side by side.
    derived = {replace(e, der=False) for row in rows for e in row.reads if e.der}
    varying = elements(model, "output", "local")
    states = [element for element in varying if element in derived]
    unknowns = [replace(element, der=element in derived) for element in varying]

    fixed, guessed = [], []
    for variable in model.variables.values():
        for element, start, is_fixed in zip(
            variable.elements, variable.start, variable.fixed, strict=True
        ):
            equation = Equation((), op("-", element, start), variable.where)
            if is_fixed and variable.kind in ("output", "local"):
                fixed.append(equation)
            elif element in derived:
                guessed.append(equation)

    continuous = solve(model, rows, unknowns)
    initial = solve(
        model,
        rows + expand(model, [*model.initial_equations, *fixed]),
        [*elements(model, "calculated"), *states, *unknowns],
        optional=expand(model, guessed),
    )
    with_states = dict.fromkeys(state.name for state in states)
    stored = elements(model, *KINDS) + [
        replace(e, der=True) for name in with_states for e in model.variables[name].elements
    ]
    slots = {element: slot for slot, element in enumerate(stored)}
    tuned = {element for name in tunable for element in model.variables[name].elements}
    for block in initial:
        if model.variables[block.writes[0].name].kind == "calculated" and tuned & block.reads:
            tuned.update(block.writes)
    parts = tuple(states), tuple(initial), tuple(continuous)
    return System(model, *parts, slots, _defaults(model), frozenset(tuned))


def _defaults(model: Model) -> dict[Ref, float]:
    """Start values of parameters and inputs, which FMI wants as plain numbers."""
    known: dict[Expr, Expr] = {}
    defaults = {}
    for kind in ("parameter", "input"):
        for variable in (v for v in model.variables.values() if v.kind == kind):
            for element, start in zip(variable.elements, variable.start, strict=True):
                known[element] = value = substitute(start, known)
                if not isinstance(value, Const):
                    what = f"the start value of {variable.name}: it must be a plain number"
                    raise refusal(variable.where, what)
                defaults[element] = float(value.value)
    return defaults
