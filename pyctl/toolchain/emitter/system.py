"""Turn a model into sorted assignments, for its initialization and for its derivatives."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

from pyctl.toolchain.emitter.expressions import Const, Expr, Ref, op, substitute
from pyctl.toolchain.emitter.model import Equation, Kind, Model, unsupported
from pyctl.toolchain.emitter.sorting import Block, expand, solve

KINDS: tuple[Kind, ...] = ("parameter", "input", "output", "calculated", "local")


@dataclass(frozen=True)
class System:
    """A model whose equations are solved and sorted, ready to be written as C.

    Attributes
    ----------
    model : Model
        The flat model.
    states : tuple of Ref
        The elements of the state vector.
    initial, continuous : tuple of Block
        The assignments that initialize the model, and those that evaluate it during a run.
    slots : dict
        Each element's slot: its index in the FMU's array of values, and also its FMI value
        reference. Slots are grouped by kind in the order of `KINDS`, so a range check tells a
        slot's kind. The derivatives come last.
    defaults : dict
        The start values of parameters and inputs.
    tunable : frozenset of Ref
        The parameters that may change during a run, and those calculated from them.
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
        """The derivative of each state, in the order of the state vector."""
        return [replace(state, der=True) for state in self.states]


def elements_of_kind(model: Model, *kinds: Kind) -> list[Ref]:
    """Return all elements of the variables of these kinds."""
    variables = model.variables.values()
    return [e for kind in kinds for v in variables if v.kind == kind for e in v.elements]


def make_system(model: Model, tunable: Collection[str] = ()) -> System:
    """Select a model's states, and solve and sort its initial and its continuous equations."""
    rows = expand(model, model.equations)
    # An array may hold states and algebraic variables side by side.
    differentiated = {replace(e, der=False) for row in rows for e in row.reads if e.der}
    varying = elements_of_kind(model, "output", "local")
    states = [element for element in varying if element in differentiated]
    # The solver supplies each state, so the unknown is its derivative.
    unknowns = [replace(element, der=element in differentiated) for element in varying]

    # A start value with fixed=true must hold. Otherwise it sets a state only if nothing else does.
    fixed_starts, start_guesses = [], []
    for variable in model.variables.values():
        for element, start, is_fixed in zip(
            variable.elements, variable.start, variable.fixed, strict=True
        ):
            equation = Equation((), op("-", element, start), variable.location)
            if is_fixed and variable.kind in ("output", "local"):
                fixed_starts.append(equation)
            elif element in differentiated:
                start_guesses.append(equation)

    continuous = solve(model, rows, unknowns)
    initial = solve(
        model,
        rows + expand(model, [*model.initial_equations, *fixed_starts]),
        [*elements_of_kind(model, "calculated"), *states, *unknowns],
        optional=expand(model, start_guesses),
    )
    state_variables = dict.fromkeys(state.name for state in states)
    stored = elements_of_kind(model, *KINDS) + [
        replace(e, der=True) for name in state_variables for e in model.variables[name].elements
    ]
    slots = {element: slot for slot, element in enumerate(stored)}
    tunable_elements = {element for name in tunable for element in model.variables[name].elements}
    # What is calculated from a tunable parameter changes with it.
    for block in initial:
        if (
            model.variables[block.writes[0].name].kind == "calculated"
            and tunable_elements & block.reads
        ):
            tunable_elements.update(block.writes)
    parts = tuple(states), tuple(initial), tuple(continuous)
    return System(model, *parts, slots, _defaults(model), frozenset(tunable_elements))


def _defaults(model: Model) -> dict[Ref, float]:
    """Return the start values of parameters and inputs, which FMI needs as plain numbers."""
    known: dict[Expr, Expr] = {}
    defaults = {}
    for kind in ("parameter", "input"):
        for variable in (v for v in model.variables.values() if v.kind == kind):
            for element, start in zip(variable.elements, variable.start, strict=True):
                known[element] = value = substitute(start, known)
                if not isinstance(value, Const):
                    construct = f"the start value of {variable.name}: it must be a plain number"
                    raise unsupported(variable.location, construct)
                defaults[element] = float(value.value)
    return defaults
