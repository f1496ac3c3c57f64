"""The intermediate representation of a flat Modelica model, independent of the front end.

A flat model has no components left, only variables and equations. An element is one scalar of a
variable, such as `h[3]`.
"""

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


def unsupported(location: str, construct: str) -> BuildError:
    """Return the error for a construct that the emitter cannot compile, at a source location."""
    return BuildError(f"{location}: the embedded toolchain cannot compile {construct}")


def subscripts(shape: Shape) -> Iterator[tuple[Const, ...]]:
    """Return the subscripts of every element of an array, in row-major order."""
    return itertools.product(*([Const(i + 1) for i in range(size)] for size in shape))


def element_name(element: Ref) -> str:
    """Return the name of an element with constant subscripts, as Modelica writes it."""
    inside = ",".join(str(arg.value) for arg in element.args if isinstance(arg, Const))
    name = f"{element.name}[{inside}]" if inside else element.name
    return f"der({name})" if element.der else name


@dataclass(frozen=True)
class Loop:
    """The index of a for-loop, and the values that it takes."""

    index: Index
    values: range


def iterations(loops: Sequence[Loop]) -> list[dict[Expr, Expr]]:
    """Return the values of the indices at each iteration of nested loops."""
    return [
        {loop.index: Const(value) for loop, value in zip(loops, values, strict=True)}
        for values in itertools.product(*(loop.values for loop in loops))
    ]


@dataclass(frozen=True)
class Variable:
    """A parameter, an input or a continuous variable, of any shape.

    `start`, `nominal` and `fixed` hold one entry for each element. `location` is the file and line
    of the declaration.
    """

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
    location: str

    @property
    def size(self) -> int:
        """The number of elements."""
        return math.prod(self.shape)

    @property
    def elements(self) -> list[Ref]:
        """A reference to each element, in row-major order."""
        return [Ref(self.name, subs) for subs in subscripts(self.shape)]


@dataclass(frozen=True)
class Constant:
    """A public scalar whose value is compiled in."""

    name: str
    value: float
    description: str | None

    @property
    def type(self) -> str:
        """The Modelica type: "Boolean", "Integer" or "Real"."""
        return {bool: "Boolean", int: "Integer"}.get(type(self.value), "Real")


@dataclass(frozen=True)
class Equation:
    """The equation residual = 0, at each iteration of its loops."""

    loops: tuple[Loop, ...]
    residual: Expr
    location: str


@dataclass(frozen=True)
class Assertion:
    """A condition that must hold, and the error message if it does not."""

    condition: Expr
    message: Expr


@dataclass(frozen=True)
class Assignment:
    """The assignment target := value, at each iteration of its loops."""

    loops: tuple[Loop, ...]
    target: Ref
    value: Expr


@dataclass(frozen=True)
class Simultaneous:
    """Assignments to whole variables that all read the values from before any of them."""

    assignments: tuple[Assignment, ...]


@dataclass(frozen=True)
class For:
    """A nest of for-loops in a function's algorithm."""

    loops: tuple[Loop, ...]
    body: tuple[Statement, ...]


Statement: TypeAlias = Simultaneous | For | Assertion


@dataclass(frozen=True)
class Function:
    """A Modelica function: the shapes of its variables by name, and its algorithm."""

    name: str
    inputs: dict[str, Shape]
    outputs: dict[str, Shape]
    locals: dict[str, Shape]
    body: tuple[Statement, ...]


@dataclass(frozen=True)
class Model:
    """A flat Modelica model.

    `functions` lists each function before its callers. `initial_equations` include the bindings of
    calculated parameters.
    """

    description: str | None
    variables: dict[str, Variable]
    constants: tuple[Constant, ...]
    functions: dict[str, Function]
    equations: tuple[Equation, ...]
    initial_equations: tuple[Equation, ...]
    assertions: tuple[Assertion, ...]
    initial_assertions: tuple[Assertion, ...]
