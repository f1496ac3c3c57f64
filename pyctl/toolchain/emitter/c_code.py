"""Write expressions, statements and Modelica functions as C.

The C names that start with `mo_` are defined in `fmus/modelica.h`. So is the type of `fault`, which
every generated function takes, and in which it records the first failed assertion.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction

from pyctl.errors import BuildError
from pyctl.toolchain.emitter.expressions import (
    FUNCTIONS,
    ONE,
    Call,
    Const,
    Expr,
    Index,
    Op,
    Output,
    Ref,
    op,
    walk,
)
from pyctl.toolchain.emitter.model import (
    Assertion,
    Assignment,
    For,
    Function,
    Loop,
    Shape,
    Simultaneous,
    Statement,
)

_INFIX = {name: name for name in ("+", "-", "*", "/", "<", "<=", ">", ">=", "==", "!=")}
_INFIX |= {"and": "&&", "or": "||"}
_CALLS = {name: name for name in FUNCTIONS}
_CALLS |= {"abs": "fabs", "min": "mo_min", "max": "mo_max", "sign": "mo_sign", "^": "pow"}
# The range of mo_rational_power, in fmus/modelica.h.
_MAX_EXPONENT = 5


def identifier(name: str, prefix: str = "v") -> str:
    """Return a C name that no other Modelica name maps to, and that is not a keyword.

    Any character but a letter or a digit becomes its code in hexadecimal, so "pool.h" is
    `v_pool_2e_h`. The prefix is "v" for a variable, "d" for its derivative, "f" for a function, "a"
    for a scalar argument and "Result" for the struct of a function's outputs.
    """
    return f"{prefix}_" + re.sub(r"[^A-Za-z0-9]", lambda m: f"_{ord(m[0]):x}_", name)


def string_literal(text: str) -> str:
    """Return text as a C string literal of ASCII characters."""
    # Octal escapes have a fixed length; "?" could start a trigraph.
    plain = {byte for byte in range(32, 127) if chr(byte) not in '"\\?'}
    return '"' + "".join(chr(b) if b in plain else f"\\{b:03o}" for b in text.encode()) + '"'


def indent(lines: Iterable[str]) -> list[str]:
    """Indent lines of C by one level."""
    return [f"    {line}" for line in lines]


def _returns_scalar(function: Function) -> bool:
    return list(function.outputs.values()) == [()]


def _result_type(function: Function) -> str:
    return "double" if _returns_scalar(function) else identifier(function.name, "Result")


class Printer:
    """A printer of C within one scope, where every variable is a `double` array, scalars too.

    With `check_bounds`, an element's offset that is not constant is checked at run time against the
    size of the whole array. The subscripts of a matrix are not checked one by one.
    """

    def __init__(
        self,
        functions: Mapping[str, Function],
        shapes: Mapping[str, Shape],
        check_bounds: bool = False,
    ) -> None:
        self._functions = functions
        self._shapes = shapes
        self._check_bounds = check_bounds
        # The calls that are made before the current assignment's loops, with their C variables.
        self._hoisted: dict[Expr, str] = {}

    def expression(self, expr: Expr) -> str:
        """Return an expression as C."""
        to_c = self.expression
        match expr:
            case Const(str()):
                raise BuildError("the embedded toolchain takes text only as an assert's message")
            case Const(value):
                if not math.isfinite(float(value)):
                    return "HUGE_VAL" if float(value) > 0 else "(-HUGE_VAL)"
                return repr(float(value)) if float(value) >= 0 else f"({float(value)!r})"
            case Index(name):
                return f"(double){name}"
            case Ref(name, subs, der):
                offset = self._offset(subs, self._shapes[name])
                return f"{identifier(name, 'd' if der else 'v')}[{offset}]"
            case Call(name, args):
                arguments = ", ".join(["fault", *map(to_c, args)])
                return self._hoisted.get(expr) or f"{identifier(name, 'f')}({arguments})"
            case Output(name, (Call() as call, *subs)):
                function = self._functions[call.name]
                if _returns_scalar(function):
                    return to_c(call)
                offset = self._offset(subs, function.outputs[name])
                return f"{to_c(call)}.{identifier(name)}[{offset}]"
            case Op("time"):
                return "t"
            case Op("array", items):
                return "(const double[]){" + (", ".join(map(to_c, items)) or "0") + "}"
            case Op("neg" | "not" as name, (x,)):
                return f"({'-' if name == 'neg' else '!'}{to_c(x)})"
            case Op("if", (condition, then, otherwise)):
                return f"({to_c(condition)} ? {to_c(then)} : {to_c(otherwise)})"
            case Op("^", (base, Const(int(power) | float(power)))) if (
                exponent := _rational_exponent(power)
            ):
                return (
                    f"mo_rational_power({to_c(base)}, {exponent.numerator}, {exponent.denominator})"
                )
            case Op(name, (left, right)) if name in _INFIX:
                return f"({to_c(left)} {_INFIX[name]} {to_c(right)})"
            case Op(name, args) if name in _CALLS:
                return f"{_CALLS[name]}({', '.join(map(to_c, args))})"
        raise BuildError(f"the embedded toolchain cannot compile {expr} outside a message")

    def _offset(self, subs: Sequence[Expr], shape: Shape) -> str:
        """Return the C expression for an element's row-major offset in its array."""
        offset: Expr = Const(0)
        for sub, size in zip(subs, shape, strict=True):
            offset = op("+", op("*", offset, Const(size)), op("-", sub, ONE))
        size = math.prod(shape)
        if isinstance(offset, Const) and 0 <= int(offset.value) < size:
            return str(int(offset.value))
        integer = None if self._check_bounds else _integer_expression(offset)
        return integer or f"mo_offset(fault, {self.expression(offset)}, {size})"

    def assignment(self, assignment: Assignment, target: str | None = None) -> list[str]:
        """Return an assignment as lines of C.

        `target` names another array, of the same shape, that takes the values instead.
        """
        lines = []
        # A function that returns a whole array is called once, not once for each element.
        for call in dict.fromkeys(self._invariant_calls(assignment.value)):
            result_type, name = (
                _result_type(self._functions[call.name]),
                f"call{len(self._hoisted)}",
            )
            lines.append(f"const {result_type} {name} = {self.expression(call)};")
            self._hoisted[call] = name
        left = self.expression(assignment.target)
        if target:
            left = target + left[left.index("[") :]
        body = [f"{left} = {self.expression(assignment.value)};"]
        self._hoisted = {}
        body = _wrap_in_loops(assignment.loops, body)
        return ["{", *indent(lines + body), "}"] if lines else body

    def _invariant_calls(self, expr: Expr) -> Iterator[Call]:
        """Yield the calls that can be made once, before an assignment's loops.

        They use no loop index, and return an array or several outputs.
        """
        if isinstance(expr, Const | Index):
            return
        if (
            isinstance(expr, Call)
            and not _returns_scalar(self._functions[expr.name])
            and not any(isinstance(node, Index) for node in walk(expr))
        ):
            yield expr
            return
        # A call in a branch may hold an assertion that the condition guards.
        is_conditional = isinstance(expr, Op) and expr.name == "if"
        for arg in expr.args[:1] if is_conditional else expr.args:
            yield from self._invariant_calls(arg)

    def assertion(self, assertion: Assertion) -> list[str]:
        """Return an assertion as lines of C that record a fault if it fails."""
        template, values = "", []
        for part in _message_parts(assertion.message):
            match part:
                case Const(str(text)):
                    template += text.replace("%", "%%")
                case Op("String", (value,)):
                    template += "%g"
                    values.append(f"(double){self.expression(value)}")
                case _:
                    template += "..."
        arguments = ", ".join(["fault", string_literal(template), *values])
        return [f"if (!{self.expression(assertion.condition)}) mo_fail({arguments});"]

    def statements(self, statements: Iterable[Statement]) -> Iterator[str]:
        """Yield statements as lines of C."""
        for statement in statements:
            match statement:
                case Assertion():
                    yield from self.assertion(statement)
                case For(loops, body):
                    yield from _wrap_in_loops(loops, list(self.statements(body)))
                case Simultaneous((Assignment(loops=()) as only,)):
                    yield from self.assignment(only)
                case Simultaneous(assignments):
                    yield from ["{", *indent(self._simultaneous(assignments)), "}"]

    def _simultaneous(self, assignments: Sequence[Assignment]) -> Iterator[str]:
        """Yield C that computes all new values in temporary arrays, and then copies them over."""
        for number, assignment in enumerate(assignments):
            yield _declaration(f"next{number}", self._shapes[assignment.target.name])
            yield from self.assignment(assignment, f"next{number}")
        for number, assignment in enumerate(assignments):
            name = identifier(assignment.target.name)
            yield f"memcpy({name}, next{number}, sizeof next{number});"


def _rational_exponent(power: float) -> Fraction | None:
    """Return the exponent as a fraction, if products and a square or cube root can raise to it."""
    if not 0 < abs(power) <= _MAX_EXPONENT:
        return None
    fraction = Fraction(power).limit_denominator(3)
    return fraction if abs(fraction - Fraction(power)) < 1e-15 else None


def _integer_expression(expr: Expr) -> str | None:
    """Return an expression as C integer arithmetic, or None if it needs floating point."""
    match expr:
        case Const(int(value)):
            return f"({value})" if value < 0 else str(int(value))
        case Index(name):
            return name
        case Op("neg", (x,)) if inner := _integer_expression(x):
            return f"(-{inner})"
        case Op("+" | "-" | "*" as name, (a, b)) if (i := _integer_expression(a)) and (
            j := _integer_expression(b)
        ):
            return f"({i} {name} {j})"
    return None


def _message_parts(message: Expr) -> list[Expr]:
    """Split an assertion's message at each `+` that joins two strings."""
    if isinstance(message, Op) and message.name == "+":
        return [part for arg in message.args for part in _message_parts(arg)]
    return [message]


def _wrap_in_loops(loops: Sequence[Loop], body: list[str]) -> list[str]:
    for loop in reversed(loops):
        i, values = loop.index.name, loop.values
        test = f"{i} {'<' if values.step > 0 else '>'} {values.stop}"
        header = f"for (int {i} = {values.start}; {test}; {i} += {values.step}) {{"
        body = [header, *indent(body), "}"]
    return body


def _declaration(name: str, shape: Shape, initial: str = "") -> str:
    return f"double {name}[{max(math.prod(shape), 1)}]{initial};"


def function_definition(function: Function, functions: Mapping[str, Function]) -> list[str]:
    """Return a Modelica function as lines of C.

    It is inlined unless it has a loop, so that a loop that calls it can be vectorised.
    """
    variables = function.outputs | function.locals
    printer = Printer(functions, function.inputs | variables, check_bounds=True)
    result_type, outputs = _result_type(function), list(map(identifier, function.outputs))
    parameters, body, lines = ["Fault *fault"], [], []
    for name, shape in function.inputs.items():
        if shape:
            parameters.append(f"const double *{identifier(name)}")
        else:
            parameters.append(f"double {identifier(name, 'a')}")
            body.append(f"const double {identifier(name)}[1] = {{{identifier(name, 'a')}}};")
    body += [_declaration(identifier(name), shape, " = {0}") for name, shape in variables.items()]
    body += printer.statements(function.body)
    if _returns_scalar(function):
        body.append(f"return {outputs[0]}[0];")
    else:
        fields = (_declaration(identifier(name), s) for name, s in function.outputs.items())
        lines += ["typedef struct {", *indent(fields), f"}} {result_type};"]
        body.append(f"{result_type} result;")
        body += [f"memcpy(result.{name}, {name}, sizeof {name});" for name in outputs]
        body.append("return result;")
    storage = "static" if any(isinstance(s, For) for s in function.body) else "MO_INLINE"
    header = f"{storage} {result_type} {identifier(function.name, 'f')}({', '.join(parameters)}) {{"
    return [*lines, header, *indent(body), "}", ""]
