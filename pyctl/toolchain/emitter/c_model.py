"""Write `model.h`, the sorted equations in the form that `fmus/core.h` describes."""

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
from pyctl.toolchain.emitter.sorting import Block, needed
from pyctl.toolchain.emitter.system import KINDS, System, elements

_CONTEXT = "Fault *fault, double t, double *restrict values"


def model_source(system: System) -> str:
    lines = list(_Writer(system).lines())
    body = "\n".join(lines) + "\n"
    # Then every width of vector, and optimising what seldom runs, would take minutes to compile.
    large = sum(len(line) for line in lines if not line.startswith("static const")) > 180_000
    return (
        "/* Generated from Modelica by pyctl. Edit the Modelica source instead. */\n"
        f"#define MODEL_IS_LARGE {int(large)}\n{body}"
    )


def start_source(system: System, token: str, events: Sequence[float]) -> str:
    """`start.c`: all that differs between two FMUs of one model."""
    values = ", ".join(map(repr, [*system.defaults.values(), 0.0]))
    times = ", ".join(map(repr, [*sorted(events), sys.float_info.max]))
    return (
        "#ifdef START_IS_INCLUDED\n#define START static const\n#else\n#define START const\n#endif\n"
        f"START char model_token[] = {string_literal(token)};\n"
        f"START double model_defaults[] = {{{values}}};\n"
        f"START double model_events[] = {{{times}}};\n"
    )


class _Writer:
    def __init__(self, system: System) -> None:
        self.system = system
        self.model = model = system.model
        self.printer = Printer(model.functions, {v.name: v.shape for v in model.variables.values()})
        self.place = {state: number for number, state in enumerate(system.states)}

    def lines(self) -> Iterator[str]:
        system, model = self.system, self.model
        yield '#include "modelica.h"'
        ends = itertools.accumulate(len(elements(model, kind)) for kind in KINDS)
        for kind, end in zip(KINDS, ends, strict=True):
            yield f"#define MODEL_{kind.upper()}_END {end}"
        yield f"#define MODEL_VALUES {len(system.slots)}"
        yield f"#define MODEL_STATES {len(system.states)}"
        yield f"#define MODEL_CONSTANTS {len(model.constants)}"
        timed = any(Op("time") in walk(block.assignment.value) for block in system.continuous)
        yield f"#define MODEL_USES_TIME {int(timed)}"
        # C has no empty arrays, so each table ends in a spare entry.
        names = (string_literal(element_name(element)) for element in system.defaults)
        yield f"static const char *const model_names[] = {{{', '.join([*names, '0'])}}};"
        flags = ", ".join(
            str(int(element in system.tunable)) for element in [*system.defaults, None]
        )
        yield f"static const char model_tunable[] = {{{flags}}};"
        yield self._table("model_constants", (constant.value for constant in model.constants))
        initials = "".join(constant.type[0] for constant in model.constants)
        yield f'static const char model_constant_types[] = "{initials}";'
        yield ""
        for function in model.functions.values():
            yield from function_definition(function, model.functions)

        running = [check for check in model.assertions if self._varies(check)]
        yield from self._function(
            f"MO_SELDOM void model_initialize({_CONTEXT}, double *x, double *nominal)",
            self._initialize(),
        )
        yield from self._function(f"static void model_retune({_CONTEXT})", self._retune())
        yield from self._function(
            f"MO_INLINE void model_derivatives({_CONTEXT}, const double *restrict x, "
            "double *restrict dx)",
            self._derivatives(),
        )
        yield from self._function(
            f"MO_INLINE void model_outputs({_CONTEXT}, const double *restrict x)",
            self._outputs(running),
        )
        yield from self._function(
            f"MO_SELDOM void model_evaluate({_CONTEXT}, const double *x)", self._evaluate()
        )

    def _table(self, name: str, values: Iterable[float]) -> str:
        entries = ", ".join(self.printer.expression(Const(value)) for value in [*values, 0])
        return f"static const double {name}[] = {{{entries}}};"

    @staticmethod
    def _function(header: str, body: Iterable[str]) -> list[str]:
        return [f"{header} {{", *indent(body), "}", ""]

    def _varies(self, check: Assertion) -> bool:
        kinds = {self.model.variables[ref.name].kind for ref in references(check.condition)}
        return bool(kinds - {"parameter", "calculated"}) or Op("time") in walk(check.condition)

    def _initialize(self) -> Iterator[str]:
        model, text = self.model, self.printer.expression
        yield from self._in_values()
        # What only parameters decide is checked first, so that it is named before its effects.
        yield from self._bounds(model.variables.values())
        checks = [*model.assertions, *model.initial_assertions]
        early = [check for check in checks if not self._varies(check)]
        first = needed(self.system.initial, self._checked(early))
        yield from self._blocks(first)
        yield from self.printer.statements(early)
        done = set(map(id, first))
        yield from self._blocks(block for block in self.system.initial if id(block) not in done)
        yield from self.printer.statements(check for check in checks if self._varies(check))
        yield from self._copy_states("x[{place} + k] = {v}[{offset} + k];", model.variables)
        nominals = {
            element: nominal
            for variable in model.variables.values()
            for element, nominal in zip(variable.elements, variable.nominal, strict=True)
        }
        place = 0
        for nominal, run in itertools.groupby(nominals[state] for state in self.system.states):
            end = place + len(list(run))
            yield f"for (int k = {place}; k < {end}; k++) nominal[k] = {text(nominal)};"
            place = end

    def _retune(self) -> Iterator[str]:
        tunable = self.system.tunable
        if tunable:
            yield from self._in_values()
            variables = self.model.variables.values()
            yield from self._bounds(v for v in variables if v.elements[0] in tunable)
            yield from self._blocks(b for b in self.system.initial if b.writes[0] in tunable)

    def _bounds(self, variables: Iterable[Variable]) -> Iterator[str]:
        for variable in (v for v in variables if v.kind == "parameter"):
            first = self.system.slots[variable.elements[0]]
            for test, word, limit in (
                (">=", "least", variable.minimum),
                ("<=", "most", variable.maximum),
            ):
                if limit is not None:
                    words = string_literal(f"%s must be at {word} {limit:g}, but is %g")
                    yield f"for (int k = {first}; k < {first + variable.size}; k++)"
                    yield (
                        f"    if (!(values[k] {test} {self.printer.expression(Const(limit))})) "
                        f"mo_fail(fault, {words}, model_names[k], values[k]);"
                    )

    def _derivatives(self) -> Iterator[str]:
        blocks = needed(self.system.continuous, self.system.derivatives)
        yield from self._on_stack(keep_outputs=False)
        mixed = []
        for variable in self._with_states():
            name = identifier(variable.name, "d")
            if self._all_states(variable):
                yield f"double *const {name} = dx + {self.place[variable.elements[0]]};"
            else:
                yield f"double {name}[{variable.size}];"
                mixed.append(variable.name)
        yield from self._blocks(blocks)
        yield from self._copy_states("dx[{place} + k] = {d}[{offset} + k];", mixed)

    def _outputs(self, checks: Sequence[Assertion]) -> Iterator[str]:
        yield from self._on_stack(keep_outputs=True)
        for variable in self._with_states():
            yield f"double {identifier(variable.name, 'd')}[{variable.size}];"
        wanted = elements(self.model, "output") + self._checked(checks)
        yield from self._blocks(needed(self.system.continuous, wanted))
        yield from self.printer.statements(checks)

    def _evaluate(self) -> Iterator[str]:
        yield from self._in_values()
        yield from self._copy_states("{v}[{offset} + k] = x[{place} + k];", self.model.variables)
        yield from self._blocks(self.system.continuous)

    @staticmethod
    def _checked(checks: Iterable[Assertion]) -> list[Ref]:
        parts: list[Expr] = [part for check in checks for part in (check.condition, check.message)]
        return [ref for part in parts for ref in references(part)]

    def _blocks(self, blocks: Iterable[Block]) -> Iterator[str]:
        for block in blocks:
            yield from self.printer.assignment(block.assignment)

    def _with_states(self) -> list[Variable]:
        return [self.model.variables[name] for name in dict.fromkeys(s.name for s in self.place)]

    def _all_states(self, variable: Variable) -> bool:
        return all(element in self.place for element in variable.elements)

    def _pointer(self, variable: Variable, der: bool = False) -> str:
        slot = self.system.slots[Ref(variable.name, variable.elements[0].args, der)]
        return f"double *const {identifier(variable.name, 'd' if der else 'v')} = values + {slot};"

    def _in_values(self) -> Iterator[str]:
        """Declare everything at its slot, where the importer can read it."""
        yield from map(self._pointer, self.model.variables.values())
        yield from (self._pointer(variable, der=True) for variable in self._with_states())

    def _on_stack(self, keep_outputs: bool) -> Iterator[str]:
        """Declare what is computed as local, so that the compiler can hold it in registers."""
        copied = []
        for variable in self.model.variables.values():
            name = identifier(variable.name)
            if variable.kind != "local" and (keep_outputs or variable.kind != "output"):
                yield self._pointer(variable)
            elif self._all_states(variable):
                yield f"const double *const {name} = x + {self.place[variable.elements[0]]};"
                continue
            else:
                yield f"double {name}[{variable.size}];"
            copied.append(variable.name)
        yield from self._copy_states("{v}[{offset} + k] = x[{place} + k];", copied)

    def _copy_states(self, template: str, names: Iterable[str]) -> Iterator[str]:
        """One loop for each run of states within a variable."""
        for name in names:
            numbered = enumerate(self.model.variables[name].elements)
            for is_state, group in itertools.groupby(numbered, lambda pair: pair[1] in self.place):
                if is_state:
                    (offset, first), *rest = group
                    yield f"for (int k = 0; k < {len(rest) + 1}; k++) " + template.format(
                        v=identifier(name),
                        d=identifier(name, "d"),
                        offset=offset,
                        place=self.place[first],
                    )
