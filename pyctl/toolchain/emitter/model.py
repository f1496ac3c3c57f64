"""A flattened Modelica model, in terms that owe nothing to the compiler that flattened it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from pyctl.errors import BuildError
from pyctl.toolchain.emitter.expressions import Const, Expr, Index, Ref

Shape: TypeAlias = tuple[int, ...]
# A parameter is set from outside; a calculated one follows from those.
Kind: TypeAlias = Literal["parameter", "input", "output", "calculated", "local"]


def refusal(where: str, what: str) -> BuildError:
    return BuildError(f"{where}: the embedded toolchain cannot compile {what}")


def subscripts(shape: Shape) -> Iterator[tuple[Const, ...]]:
    """Every subscript of an array, in row-major order."""
    return itertools.product(*([Const(i + 1) for i in range(size)] for size in shape))


def element_name(element: Ref) -> str:
    """The name of an element with constant subscripts, as Modelica writes it."""
    inside = ",".join(str(arg.value) for arg in element.args if isinstance(arg, Const))
    name = f"{element.name}[{inside}]" if inside else element.name
    return f"der({name})" if element.der else name


@dataclass(frozen=True)
class Loop:
    index: Index
    values: range


def iterations(loops: Sequence[Loop]) -> list[dict[Expr, Expr]]:
    """The indices' values at each pass through nested loops."""
    return [
        {loop.index: Const(value) for loop, value in zip(loops, values, strict=True)}
        for values in itertools.product(*(loop.values for loop in loops))
    ]


@dataclass(frozen=True)
class Variable:
    """`start`, `nominal` and `fixed` hold one entry for each element."""

    name: str
    shape: Shape
    kind: Kind
    start: tuple[Expr, ...]
    nominal: tuple[Expr, ...]
    fixed: tuple[bool, ...]
    minimum: float | None
    maximum: float | None
    unit: str | None
    description: str | None
    protected: bool
    where: str

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def elements(self) -> list[Ref]:
        return [Ref(self.name, subs) for subs in subscripts(self.shape)]


@dataclass(frozen=True)
class Constant:
    """A public scalar whose value is compiled in."""

    name: str
    value: float
    description: str | None

    @property
    def type(self) -> str:
        return {bool: "Boolean", int: "Integer"}.get(type(self.value), "Real")


@dataclass(frozen=True)
class Equation:
    """residual = 0, at each pass through the loops."""

    loops: tuple[Loop, ...]
    residual: Expr
    where: str


@dataclass(frozen=True)
class Assertion:
    condition: Expr
    message: Expr


@dataclass(frozen=True)
class Assignment:
    """target := value, at each pass through the loops."""

    loops: tuple[Loop, ...]
    target: Ref
    value: Expr


@dataclass(frozen=True)
class Simultaneous:
    """Assignments to whole variables that all read the values from before any of them."""

    assignments: tuple[Assignment, ...]


@dataclass(frozen=True)
class For:
    loops: tuple[Loop, ...]
    body: tuple[Statement, ...]


Statement: TypeAlias = Simultaneous | For | Assertion


@dataclass(frozen=True)
class Function:
    name: str
    inputs: dict[str, Shape]
    outputs: dict[str, Shape]
    locals: dict[str, Shape]
    body: tuple[Statement, ...]


@dataclass(frozen=True)
class Model:
    """`functions` lists callees first. `initial_equations` include parameters' bindings."""

    description: str | None
    variables: dict[str, Variable]
    constants: tuple[Constant, ...]
    functions: dict[str, Function]
    equations: tuple[Equation, ...]
    initial_equations: tuple[Equation, ...]
    assertions: tuple[Assertion, ...]
    initial_assertions: tuple[Assertion, ...]
