"""A sampled control law as a list of vector equations, and the two ways to evaluate them.

Each signal is a vector with one entry for each gate. One that is by pool fills the first entries.
`numpy_form` evaluates the equations in Python. `native_form` expands them into tables of scalar
sums, which `fmus/compiled_law.h` interprets without returning to Python.
"""

from __future__ import annotations

import graphlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from pyctl.model.arrays import Floats

# By signal: a scalar, a vector that multiplies it entry by entry, or a matrix.
Terms: TypeAlias = Mapping[str, float | Floats]

# As in fmus/compiled_law.h.
_TERM = np.dtype([("source", np.int64), ("factor", float)])
_SUM = np.dtype([(name, np.int64) for name in ("target", "term_count", "lower", "upper")])
_UNLIMITED = -1
# In m³/s: the tolerance of a saturation's fixed-point iteration.
_CONVERGED = 1e-13


class Signals:
    """The named vectors of a control law, in one block of memory that native code can address."""

    def __init__(self, names: Sequence[str], size: int) -> None:
        self.size, self.memory = size, np.zeros((len(names), size))
        self._vectors = dict(zip(names, self.memory, strict=True))
        self._offsets = {name: row * size for row, name in enumerate(names)}

    def __getitem__(self, name: str) -> Floats:
        return self._vectors[name]

    def offset(self, name: str) -> int:
        """Return the index of a signal's first entry in the flattened memory."""
        return self._offsets[name]


@dataclass(frozen=True)
class Assignment:
    """``target = Σ factor · signal``. The target may be on the right too, but not with a matrix."""

    target: str
    terms: Terms

    def __post_init__(self) -> None:
        # The native form works entry by entry, and would read entries that it has overwritten.
        if np.ndim(self.terms.get(self.target, 0)) == 2:
            raise ValueError(f"{self.target} cannot be assigned a matrix product with itself")


@dataclass(frozen=True)
class Saturation:
    """Limits each entry, and feeds its deviation from `origin` forward to other entries.

    It solves these equations, in which the matrix `coupling` must have no cycle::

        unsaturated = Σ factor · signal + coupling · deviation
        target = clip(unsaturated, lower, upper)
        deviation = target − origin
    """

    target: str
    terms: Terms
    coupling: Floats
    unsaturated: str
    deviation: str
    origin: str
    lower: str
    upper: str


Equation: TypeAlias = Assignment | Saturation


class ScalarSums(NamedTuple):
    """The native form of some equations: the arrays of `Sum` and `Term` that the C code walks."""

    sums: np.ndarray
    terms: np.ndarray


@dataclass(frozen=True, eq=False)
class CompiledLaw:
    """The native form of a controller's `step` and `track`, and the signals that they exchange.

    Before `step`, the simulator writes the measured levels to `levels`, and the scenario's flows to
    the entries `input_gates` of `inputs`. After it, it reads the entries `output_gates` of `flows`.
    Before `track`, it writes the delivered flows to `delivered`.
    """

    step: ScalarSums
    track: ScalarSums
    memory: Floats
    levels: Floats
    inputs: Floats
    flows: Floats
    delivered: Floats
    input_gates: Sequence[int]
    output_gates: Sequence[int]


def numpy_form(equations: Iterable[Equation], signals: Signals) -> Callable[[], None]:
    """Return a function that evaluates the equations in order, on the signals' memory."""
    evaluators = [
        _numpy_saturation(equation, signals)
        if isinstance(equation, Saturation)
        else _numpy_sum(equation.terms, signals, signals[equation.target])
        for equation in equations
    ]

    def evaluate() -> None:
        for evaluator in evaluators:
            evaluator()

    return evaluate


def _numpy_sum(terms: Terms, signals: Signals, target: Floats) -> Callable[[], None]:
    # Stacking the terms takes fewer NumPy calls than a product and a sum for each.
    matrices = [(np.asarray(m), signals[name]) for name, m in terms.items() if np.ndim(m) == 2]
    diagonal = {name: factor for name, factor in terms.items() if np.ndim(factor) < 2}
    rows = np.array([signals.offset(name) // signals.size for name in diagonal], dtype=np.intp)
    factors = np.array([np.broadcast_to(factor, signals.size) for factor in diagonal.values()])
    ones = np.ones(len(rows))

    def evaluate() -> None:
        total = ones.dot(factors * signals.memory.take(rows, 0)) if diagonal else 0.0
        for matrix, signal in matrices:
            total = total + matrix.dot(signal)
        target[:] = total

    return evaluate


def _numpy_saturation(equation: Saturation, signals: Signals) -> Callable[[], None]:
    target, unsaturated, deviation, origin, lower, upper = (
        signals[getattr(equation, name)]
        for name in ("target", "unsaturated", "deviation", "origin", "lower", "upper")
    )
    uncoupled, coupling = np.zeros(signals.size), equation.coupling
    sum_terms = _numpy_sum(equation.terms, signals, uncoupled)
    inverse = np.linalg.inv(np.eye(signals.size) - coupling)

    def evaluate() -> None:
        sum_terms()
        # Without a limit the equations are linear. That solution is the first guess.
        np.add(inverse.dot(uncoupled - origin), origin, unsaturated)
        # The coupling has no cycle, so each pass settles at least one more entry.
        for _ in target:
            np.clip(unsaturated, lower, upper, out=target)
            np.subtract(target, origin, deviation)
            guess = unsaturated.copy()
            unsaturated[:] = coupling.dot(deviation) + uncoupled
            if np.abs(unsaturated - guess).max() < _CONVERGED:
                break

    return evaluate


def native_form(equations: Iterable[Equation], signals: Signals) -> ScalarSums:
    """Expand the equations into scalar sums, each of which sees the results of those before it."""
    sums, all_terms = [], []
    for equation in equations:
        for entry, target, terms, limits in _scalar_equations(equation, signals.size):
            products = [
                (signals.offset(name) + column, factor)
                for name, factors in terms.items()
                for column, factor in _row_factors(factors, entry)
            ]
            lower, upper = [signals.offset(name) + entry for name in limits] or [_UNLIMITED] * 2
            sums.append((signals.offset(target) + entry, len(products), lower, upper))
            all_terms += products
    return ScalarSums(np.array(sums, _SUM), np.array(all_terms, _TERM))


def _scalar_equations(
    equation: Equation, size: int
) -> Iterator[tuple[int, str, Terms, tuple[str, ...]]]:
    """Yield the entry, the target, the terms and any limits of each scalar sum."""
    if isinstance(equation, Assignment):
        yield from ((entry, equation.target, equation.terms, ()) for entry in range(size))
        return
    sources = {entry: np.flatnonzero(row).tolist() for entry, row in enumerate(equation.coupling)}
    coupled = {equation.deviation: equation.coupling, **equation.terms}
    for entry in graphlib.TopologicalSorter(sources).static_order():
        yield entry, equation.unsaturated, coupled, ()
        yield entry, equation.target, {equation.unsaturated: 1}, (equation.lower, equation.upper)
        yield entry, equation.deviation, {equation.target: 1, equation.origin: -1}, ()


def _row_factors(factors: float | Floats, entry: int) -> list[tuple[int, float]]:
    """Return the column and the value of each non-zero factor in one row of a term."""
    if not isinstance(factors, np.ndarray):
        return [(entry, factors)]
    if factors.ndim == 1:
        return [(entry, factors[entry])] if factors[entry] else []
    return [(column, factors[entry, column]) for column in np.flatnonzero(factors[entry]).tolist()]
