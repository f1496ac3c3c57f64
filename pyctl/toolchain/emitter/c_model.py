"""Write a model's sorted equations as C, in the form that `fmus/core.h` describes.

`model.h` has the equations, and `start.c` the default values. In the C code, `x` is the solver's
state vector and `dx` its derivative. `values` holds every variable that an importer can read or
set, and a variable's slot is its index there.
"""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence

from pyctl.toolchain.emitter.c_code import (
    Printer,
    function_definition,
    identifier,
    indent,
    string_literal,
)
from pyctl.toolchain.emitter.expressions import Const, Expr, Op, Ref, references, walk
from pyctl.toolchain.emitter.model import Assertion, Variable, element_name
from pyctl.toolchain.emitter.sorting import Block, required_blocks
from pyctl.toolchain.emitter.system import KINDS, System, elements_of_kind

_COMMON_PARAMETERS = "Fault *fault, double t, double *restrict values"
# In characters of code. A larger model is compiled for fewer SIMD instruction sets, and its seldom
# run functions are not optimised, as either would take minutes.
_LARGE_MODEL = 180_000


def model_source(system: System) -> str:
    """Return the text of `model.h`."""
    lines = list(_Writer(system).lines())
    body = "\n".join(lines) + "\n"
    large = sum(len(line) for line in lines if not line.startswith("static const")) > _LARGE_MODEL
    return (
        "/* Generated from Modelica by pyctl. Edit the Modelica source instead. */\n"
        f"#define MODEL_IS_LARGE {int(large)}\n{body}"
    )


def start_source(system: System, token: str, events: Sequence[float]) -> str:
    """Return the text of `start.c`, which holds all that differs between two FMUs of one model.

    That is the default values, the `token` (the GUID of FMI 2.0) and the times of the `events`.
    """
    # C has no empty arrays, so each ends in a spare entry: for the events, a time never reached.
    values = ", ".join(map(repr, [*system.defaults.values(), 0.0]))
    times = ", ".join(map(repr, [*sorted(events), sys.float_info.max]))
    return (
        "#ifdef START_IS_INCLUDED\n#define START static const\n#else\n#define START const\n#endif\n"
        f"START char model_token[] = {string_literal(token)};\n"
        f"START double model_defaults[] = {{{values}}};\n"
        f"START double model_events[] = {{{times}}};\n"
    )


class _Writer:
    """A writer of the macros, tables and functions of one `model.h`."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.model = model = system.model
        self.printer = Printer(model.functions, {v.name: v.shape for v in model.variables.values()})
        self.state_index = {state: number for number, state in enumerate(system.states)}

    def lines(self) -> Iterator[str]:
        """Yield the lines of `model.h`."""
        system, model = self.system, self.model
        yield '#include "modelica.h"'
        ends = itertools.accumulate(len(elements_of_kind(model, kind)) for kind in KINDS)
        for kind, end in zip(KINDS, ends, strict=True):
            yield f"#define MODEL_{kind.upper()}_END {end}"
        yield f"#define MODEL_VALUES {len(system.slots)}"
        yield f"#define MODEL_STATES {len(system.states)}"
        yield f"#define MODEL_CONSTANTS {len(model.constants)}"
        uses_time = any(Op("time") in walk(block.assignment.value) for block in system.continuous)
        yield f"#define MODEL_USES_TIME {int(uses_time)}"
        # C has no empty arrays, so each table ends in a spare entry.
        names = (string_literal(element_name(element)) for element in system.defaults)
        yield f"static const char *const model_names[] = {{{', '.join([*names, '0'])}}};"
        flags = ", ".join(
            str(int(element in system.tunable)) for element in [*system.defaults, None]
        )
        yield f"static const char model_tunable[] = {{{flags}}};"
        yield self._table("model_constants", (constant.value for constant in model.constants))
        type_codes = "".join(constant.type[0] for constant in model.constants)
        yield f'static const char model_constant_types[] = "{type_codes}";'
        yield ""
        for function in model.functions.values():
            yield from function_definition(function, model.functions)

        runtime_checks = [check for check in model.assertions if self._varies(check)]
        yield from self._function(
            f"MO_COLD void model_initialize({_COMMON_PARAMETERS}, double *x, double *nominal)",
            self._initialize_body(),
        )
        yield from self._function(
            f"static void model_retune({_COMMON_PARAMETERS})", self._update_tunables_body()
        )
        yield from self._function(
            f"MO_INLINE void model_derivatives({_COMMON_PARAMETERS}, const double *restrict x, "
            "double *restrict dx)",
            self._derivatives_body(),
        )
        yield from self._function(
            f"MO_INLINE void model_outputs({_COMMON_PARAMETERS}, const double *restrict x)",
            self._outputs_body(runtime_checks),
        )
        yield from self._function(
            f"MO_COLD void model_evaluate({_COMMON_PARAMETERS}, const double *x)",
            self._all_variables_body(),
        )

    def _table(self, name: str, values: Iterable[float]) -> str:
        entries = ", ".join(self.printer.expression(Const(value)) for value in [*values, 0])
        return f"static const double {name}[] = {{{entries}}};"

    @staticmethod
    def _function(header: str, body: Iterable[str]) -> list[str]:
        return [f"{header} {{", *indent(body), "}", ""]

    def _varies(self, check: Assertion) -> bool:
        """Tell whether an assertion's condition can change during a run."""
        kinds = {self.model.variables[ref.name].kind for ref in references(check.condition)}
        return bool(kinds - {"parameter", "calculated"}) or Op("time") in walk(check.condition)

    def _initialize_body(self) -> Iterator[str]:
        """Yield the code that checks the parameters, and sets the states and their scales."""
        model, to_c = self.model, self.printer.expression
        yield from self._declare_in_slots()
        # Check parameters first, so that an error names a bad parameter and not its effects.
        yield from self._bound_checks(model.variables.values())
        checks = [*model.assertions, *model.initial_assertions]
        static_checks = [check for check in checks if not self._varies(check)]
        static_blocks = required_blocks(
            self.system.initial, self._assertion_references(static_checks)
        )
        yield from self._blocks(static_blocks)
        yield from self.printer.statements(static_checks)
        emitted = set(map(id, static_blocks))
        yield from self._blocks(block for block in self.system.initial if id(block) not in emitted)
        yield from self.printer.statements(check for check in checks if self._varies(check))
        yield from self._copy_states("x[{state} + k] = {v}[{offset} + k];", model.variables)
        nominals = {
            element: nominal
            for variable in model.variables.values()
            for element, nominal in zip(variable.elements, variable.nominal, strict=True)
        }
        start = 0
        for nominal, run in itertools.groupby(nominals[state] for state in self.system.states):
            end = start + len(list(run))
            yield f"for (int k = {start}; k < {end}; k++) nominal[k] = {to_c(nominal)};"
            start = end

    def _update_tunables_body(self) -> Iterator[str]:
        """Yield the code that checks tunable parameters' bounds, and updates their dependents."""
        tunable = self.system.tunable
        if tunable:
            yield from self._declare_in_slots()
            variables = self.model.variables.values()
            yield from self._bound_checks(v for v in variables if v.elements[0] in tunable)
            yield from self._blocks(b for b in self.system.initial if b.writes[0] in tunable)

    def _bound_checks(self, variables: Iterable[Variable]) -> Iterator[str]:
        """Yield the code that checks parameters against their `min` and `max`."""
        for variable in (v for v in variables if v.kind == "parameter"):
            first = self.system.slots[variable.elements[0]]
            for test, word, limit in (
                (">=", "least", variable.minimum),
                ("<=", "most", variable.maximum),
            ):
                if limit is not None:
                    message = string_literal(f"%s must be at {word} {limit:g}, but is %g")
                    yield f"for (int k = {first}; k < {first + variable.size}; k++)"
                    yield (
                        f"    if (!(values[k] {test} {self.printer.expression(Const(limit))})) "
                        f"mo_fail(fault, {message}, model_names[k], values[k]);"
                    )

    def _derivatives_body(self) -> Iterator[str]:
        """Yield the code that computes `dx` and nothing else, for the solver's inner loop."""
        blocks = required_blocks(self.system.continuous, self.system.derivatives)
        yield from self._declare_locals(keep_outputs=False)
        partly_states = []
        for variable in self._state_variables():
            name = identifier(variable.name, "d")
            if self._has_only_states(variable):
                yield f"double *const {name} = dx + {self.state_index[variable.elements[0]]};"
            else:
                yield f"double {name}[{variable.size}];"
                partly_states.append(variable.name)
        yield from self._blocks(blocks)
        yield from self._copy_states("dx[{state} + k] = {d}[{offset} + k];", partly_states)

    def _outputs_body(self, checks: Sequence[Assertion]) -> Iterator[str]:
        """Yield the code that computes only the outputs and these assertions, after a step."""
        yield from self._declare_locals(keep_outputs=True)
        for variable in self._state_variables():
            yield f"double {identifier(variable.name, 'd')}[{variable.size}];"
        targets = elements_of_kind(self.model, "output") + self._assertion_references(checks)
        yield from self._blocks(required_blocks(self.system.continuous, targets))
        yield from self.printer.statements(checks)

    def _all_variables_body(self) -> Iterator[str]:
        """Yield the code that computes every variable, for an importer that reads a local one."""
        yield from self._declare_in_slots()
        yield from self._copy_states("{v}[{offset} + k] = x[{state} + k];", self.model.variables)
        yield from self._blocks(self.system.continuous)

    @staticmethod
    def _assertion_references(checks: Iterable[Assertion]) -> list[Ref]:
        """Return the elements that these assertions read."""
        parts: list[Expr] = [part for check in checks for part in (check.condition, check.message)]
        return [ref for part in parts for ref in references(part)]

    def _blocks(self, blocks: Iterable[Block]) -> Iterator[str]:
        for block in blocks:
            yield from self.printer.assignment(block.assignment)

    def _state_variables(self) -> list[Variable]:
        return [
            self.model.variables[name] for name in dict.fromkeys(s.name for s in self.state_index)
        ]

    def _has_only_states(self, variable: Variable) -> bool:
        return all(element in self.state_index for element in variable.elements)

    def _pointer(self, variable: Variable, der: bool = False) -> str:
        slot = self.system.slots[Ref(variable.name, variable.elements[0].args, der)]
        return f"double *const {identifier(variable.name, 'd' if der else 'v')} = values + {slot};"

    def _declare_in_slots(self) -> Iterator[str]:
        """Declare everything at its slot, where the importer can read it."""
        yield from map(self._pointer, self.model.variables.values())
        yield from (self._pointer(variable, der=True) for variable in self._state_variables())

    def _declare_locals(self, keep_outputs: bool) -> Iterator[str]:
        """Declare every variable, and load the states from `x`.

        What is computed is a C local, so that the compiler can hold it in registers. With
        `keep_outputs`, the outputs are written to their slots instead.
        """
        to_load = []
        for variable in self.model.variables.values():
            name = identifier(variable.name)
            if variable.kind != "local" and (keep_outputs or variable.kind != "output"):
                yield self._pointer(variable)
            elif self._has_only_states(variable):
                yield f"const double *const {name} = x + {self.state_index[variable.elements[0]]};"
                continue
            else:
                yield f"double {name}[{variable.size}];"
            to_load.append(variable.name)
        yield from self._copy_states("{v}[{offset} + k] = x[{state} + k];", to_load)

    def _copy_states(self, template: str, names: Iterable[str]) -> Iterator[str]:
        """Yield one copying loop for each run of consecutive states within these variables.

        In the template, `{v}` and `{d}` are the C names of a variable and of its derivative. The
        run starts at the index `{offset}` in those, and at `{state}` in the state vector.
        """
        for name in names:
            numbered = enumerate(self.model.variables[name].elements)
            for is_state, group in itertools.groupby(
                numbered, lambda pair: pair[1] in self.state_index
            ):
                if is_state:
                    (offset, first), *rest = group
                    yield f"for (int k = 0; k < {len(rest) + 1}; k++) " + template.format(
                        v=identifier(name),
                        d=identifier(name, "d"),
                        offset=offset,
                        state=self.state_index[first],
                    )
