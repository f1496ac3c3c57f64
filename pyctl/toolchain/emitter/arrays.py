"""Modelica's array operations, as rules that give the expression for any one element.

`subs` are the subscripts of an element, counted from 1. They may be loop indices, so an array
equation can become one loop instead of an equation for each element.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pyctl.toolchain.emitter.expressions import ONE, ZERO, Const, Expr, Index, Ref, op, reduce
from pyctl.toolchain.emitter.model import Loop, Shape, subscripts


@dataclass(frozen=True)
class Array:
    """A symbolic array: its shape, and a function that gives the expression of an element.

    `at` takes one subscript for each dimension, so a scalar's value is `at()`.
    """

    shape: Shape
    at: Callable[..., Expr]

    @property
    def elements(self) -> list[Expr]:
        """All elements, in row-major order."""
        return [self.at(*subs) for subs in subscripts(self.shape)]

    @property
    def loops(self) -> tuple[Loop, ...]:
        """Loops that visit every element."""
        return tuple(
            Loop(Index(f"e{axis}"), range(1, size + 1)) for axis, size in enumerate(self.shape)
        )

    @property
    def element(self) -> Expr:
        """The element that `loops` visit."""
        return self.at(*(loop.index for loop in self.loops))


def scalar(value: Expr) -> Array:
    """Wrap an expression as an array of no dimensions."""
    return Array((), lambda: value)


def variable(name: str, shape: Shape, der: bool = False) -> Array:
    """Return the array that refers to a variable, or to its derivative."""
    return Array(shape, lambda *subs: Ref(name, subs, der))


def fill(value: Array, shape: Shape) -> Array:
    """Repeat a value along new leading dimensions, as Modelica's `fill` does."""
    return Array(shape + value.shape, lambda *subs: value.at(*subs[len(shape) :]))


def sequence(values: range) -> Array:
    """Return a range of integers as a vector."""
    offset, step = Const(values.start - values.step), Const(values.step)
    return Array((len(values),), lambda i: op("+", op("*", step, i), offset))


def elementwise(name: str, *args: Array) -> Array:
    """Apply an operator to each element, repeating scalar operands."""
    return Array(
        max((arg.shape for arg in args), key=len),
        lambda *subs: op(name, *(arg.at(*subs) if arg.shape else arg.at() for arg in args)),
    )


def multiply(left: Array, right: Array) -> Array:
    """Apply Modelica's `*`: scaling, or the product of vectors and matrices."""
    if not left.shape or not right.shape:
        return elementwise("*", left, right)
    # The first subscripts of the product belong to `left`: one for a matrix, none for a vector.
    left_count = len(left.shape) - 1

    def at(*subs: Expr) -> Expr:
        terms = [
            op("*", left.at(*subs[:left_count], k), right.at(k, *subs[left_count:]))
            for (k,) in subscripts(right.shape[:1])
        ]
        return reduce("+", terms or [ZERO])

    return Array(left.shape[:-1] + right.shape[1:], at)


def concatenate(axis: int, parts: Sequence[Array]) -> Array:
    """Join arrays along an axis, counted from 0."""
    ends = list(itertools.accumulate(part.shape[axis] for part in parts))

    def pick(first: int, last: int, subs: tuple[Expr, ...]) -> Expr:
        """Find the element among `parts[first]` to `parts[last]`, by bisection."""
        if first == last:
            shifted = op("-", subs[axis], Const(ends[first - 1] if first else 0))
            return parts[first].at(*subs[:axis], shifted, *subs[axis + 1 :])
        middle = (first + last) // 2
        in_first_half = op("<=", subs[axis], Const(ends[middle]))
        if isinstance(in_first_half, Const):
            return (
                pick(first, middle, subs) if in_first_half.value else pick(middle + 1, last, subs)
            )
        return op("if", in_first_half, pick(first, middle, subs), pick(middle + 1, last, subs))

    shape = parts[0].shape
    return Array(
        (*shape[:axis], ends[-1], *shape[axis + 1 :]), lambda *subs: pick(0, len(parts) - 1, subs)
    )


def stack(parts: Sequence[Array]) -> Array:
    """Apply the array constructor {a, b, ...}."""
    if not parts:
        return fill(scalar(ZERO), (0,))
    return concatenate(0, [fill(part, (1,)) for part in parts])


def matrix(value: Array) -> Array:
    """Promote a scalar or a vector to a matrix of one column."""
    rank = len(value.shape)
    return Array(value.shape + (1,) * (2 - rank), lambda *subs: value.at(*subs[:rank]))


def select(base: Array, indices: Sequence[Array | None]) -> Array:
    """Return `base[indices]`, where a vector picks a slice and None a whole dimension."""
    axes = [
        axis or sequence(range(1, size + 1))
        for axis, size in itertools.zip_longest(indices, base.shape)
    ]

    def at(*subs: Expr) -> Expr:
        remaining = iter(subs)
        return base.at(*(axis.at(next(remaining)) if axis.shape else axis.at() for axis in axes))

    return Array(tuple(size for axis in axes for size in axis.shape), at)


def update(base: Array, position: Sequence[Expr], value: Array) -> Array:
    """Return a copy of `base` in which `base[position]` is `value`."""

    def at(*subs: Expr) -> Expr:
        is_target = reduce("and", [op("==", *pair) for pair in zip(subs, position, strict=False)])
        return op("if", is_target, value.at(*subs[len(position) :]), base.at(*subs))

    return Array(base.shape, at)


def reduce_all(name: str, value: Array) -> Array:
    """Reduce all elements to a scalar with the operator "+", "*", "min" or "max"."""
    return scalar(reduce(name, value.elements or [ONE if name == "*" else ZERO]))
