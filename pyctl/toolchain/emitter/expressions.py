"""Scalar expressions, and the algebra that the emitter needs on them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Const:
    """A literal: a number, a Boolean or a string."""

    value: float | str


@dataclass(frozen=True)
class Index:
    """The index of a loop."""

    name: str


@dataclass(frozen=True)
class Ref:
    """One element of a variable or of its derivative; `args` are subscripts, from 1."""

    name: str
    args: tuple[Expr, ...] = ()
    der: bool = False


@dataclass(frozen=True)
class Op:
    """An operator or a built-in function.

    `name` is Modelica's, or one of "!=" (its `<>`), "neg" (unary minus), "if" (of a condition and
    two values), "time", and "array" (of the elements that are passed to a function).
    """

    name: str
    args: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Call:
    """A call of a Modelica function. Its outputs are reached through `Output`."""

    name: str
    args: tuple[Expr, ...]


@dataclass(frozen=True)
class Output:
    """One element of the output `name`; `args` are the call, then subscripts."""

    name: str
    args: tuple[Expr, ...]


Expr: TypeAlias = Const | Index | Ref | Op | Call | Output

ZERO, ONE = Const(0), Const(1)

_MATH = ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh")
FUNCTIONS = (*_MATH, "exp", "log", "log10", "floor", "ceil")
# How to evaluate ("fold") each operation if all its operands are constants.
_FOLD: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
    "not": operator.not_,
    "neg": operator.neg,
    "abs": abs,
    "min": min,
    "max": max,
    "sign": lambda x: (x > 0) - (x < 0),
    **{name: getattr(math, name) for name in FUNCTIONS},
}


def op(name: str, *args: Expr) -> Expr:
    """Build an operation, folding constants and dropping what has no effect."""
    if name in _FOLD and all(isinstance(arg, Const) for arg in args):
        try:
            return Const(_FOLD[name](*(arg.value for arg in args if isinstance(arg, Const))))
        except (ArithmeticError, ValueError):
            pass  # The operation may stand in a branch that is never taken.
    match name, args:
        case "if", (Const(condition), then, otherwise):
            return then if condition else otherwise
        case "if", (_, Const() as then, otherwise) if then == otherwise:
            return then
        case ("+", (Const(0), x)) | ("*", (Const(1), x)) | ("neg", (Op("neg", (x,)),)):
            return x
        case ("+" | "-", (x, Const(0))) | ("*" | "/", (x, Const(1))):
            return x
        case ("-", (Const(0), x)) | ("/", (x, Const(-1))):
            return op("neg", x)
        case ("*" | "/", (Const(0), _)) | ("*", (_, Const(0))):
            return ZERO
    return Op(name, args)


def reduce(name: str, terms: list[Expr]) -> Expr:
    """Join terms with the operator `name`, in pairs: (a + b) + (c + d).

    Such a balanced tree stays shallow, and lets the CPU overlap the operations.
    """
    if len(terms) == 1:
        return terms[0]
    half = (len(terms) + 1) // 2
    return op(name, reduce(name, terms[:half]), reduce(name, terms[half:]))


def walk(expr: Expr) -> Iterator[Expr]:
    """Yield an expression and all of its subexpressions, parents first."""
    yield expr
    if not isinstance(expr, Const | Index):
        for arg in expr.args:
            yield from walk(arg)


def references(expr: Expr) -> list[Ref]:
    """Return the distinct variable elements that an expression reads."""
    return list(dict.fromkeys(node for node in walk(expr) if isinstance(node, Ref)))


def substitute(expr: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """Replace loop indices and variable elements."""
    if isinstance(expr, Const | Index):
        return values.get(expr, expr)
    args = tuple(substitute(arg, values) for arg in expr.args)
    if isinstance(expr, Op):
        return op(expr.name, *args)
    changed = replace(expr, args=args)
    return values.get(changed, changed) if isinstance(changed, Ref) else changed


def isolate(residual: Expr, unknown: Ref) -> Expr | None:
    """Solve residual = 0 for an unknown, or return None if it does not enter linearly."""
    parts = _linear_coefficients(residual, unknown)
    if parts is None or parts[0] == ZERO:
        return None
    slope, offset = parts
    return op("/", op("neg", offset), slope)


def _linear_coefficients(expr: Expr, unknown: Ref) -> tuple[Expr, Expr] | None:
    """Write an expression as slope·unknown + offset, and return the two, or None if it cannot be.

    For the unknown x, `a*(x + b)` gives a and `a*b`, and `x*x` gives None.
    """
    if expr == unknown:
        return ONE, ZERO
    if unknown not in walk(expr):
        return ZERO, expr
    if not isinstance(expr, Op):
        return None
    parts = [part for arg in expr.args if (part := _linear_coefficients(arg, unknown))]
    if len(parts) < len(expr.args):
        return None
    slopes, offsets = zip(*parts, strict=True)
    # An operand with a slope of 0 is free of the unknown, and equals its offset.
    match expr.name, slopes:
        case "+" | "-" | "neg", _:
            slope = op(expr.name, *slopes)
        case ("*", (Const(0), _)) | ("if", (Const(0), _, _)):
            slope = op(expr.name, offsets[0], *slopes[1:])
        case "*" | "/", (_, Const(0)):
            slope = op(expr.name, slopes[0], offsets[1])
        case _:
            return None
    return slope, op(expr.name, *offsets)
