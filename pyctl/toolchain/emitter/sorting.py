"""Match equations to unknowns, solve each for its unknown, and put them in order."""

from __future__ import annotations

import graphlib
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

from pyctl.toolchain.emitter.expressions import (
    Const,
    Expr,
    Op,
    Ref,
    isolate,
    references,
    substitute,
    walk,
)
from pyctl.toolchain.emitter.model import (
    Assignment,
    Equation,
    Loop,
    Model,
    element_name,
    iterations,
    unsupported,
)


@dataclass(frozen=True)
class Row:
    """One scalar equation: an iteration of an equation's loops.

    `reads` maps each element in it to the reference as written, with symbolic subscripts.
    """

    equation: Equation
    indices: dict[Expr, Expr]
    reads: dict[Ref, Ref]


@dataclass(frozen=True)
class Block:
    """Rows of one equation that are solved by one assignment, in this order."""

    assignment: Assignment
    rows: tuple[Row, ...]
    writes: tuple[Ref, ...]

    @property
    def reads(self) -> set[Ref]:
        """The elements that the block needs from other blocks."""
        return {element for row in self.rows for element in row.reads} - set(self.writes)


def expand(model: Model, equations: Iterable[Equation]) -> list[Row]:
    """Expand equations into scalar rows, each with the elements that it contains."""
    valid = {element for variable in model.variables.values() for element in variable.elements}
    rows: list[Row] = []
    for equation in equations:
        passes = iterations(equation.loops)
        written = references(equation.residual)
        reads = [{_element(ref, indices): ref for ref in written} for indices in passes]
        if equation.loops and (
            _branches_on_index(equation.residual) or any(len(r) < len(written) for r in reads)
        ):
            # The passes hold different sets of elements, so each is an equation of its own.
            single = [
                Equation((), substitute(equation.residual, i), equation.location) for i in passes
            ]
            rows += expand(model, single)
            continue
        for elements in reads:
            for element in elements:
                if not all(isinstance(arg, Const) for arg in element.args):
                    raise unsupported(equation.location, f"a variable subscript of {element.name}")
                if replace(element, der=False) not in valid:
                    raise unsupported(
                        equation.location, f"{element_name(element)}: it is out of range"
                    )
        rows += [Row(equation, *pair) for pair in zip(passes, reads, strict=True)]
    return rows


def _branches_on_index(residual: Expr) -> bool:
    """Tell whether an equation has a condition that depends on loop indices alone."""
    conditions = (n.args[0] for n in walk(residual) if isinstance(n, Op) and n.name == "if")
    return any(not references(c) and Op("time") not in walk(c) for c in conditions)


def _element(ref: Ref, indices: dict[Expr, Expr]) -> Ref:
    return replace(ref, args=tuple(substitute(arg, indices) for arg in ref.args))


def solve(
    model: Model, rows: Sequence[Row], unknowns: Sequence[Ref], optional: Sequence[Row] = ()
) -> list[Block]:
    """Return sorted assignments that compute every unknown, using the fewest optional rows."""
    matched = _match(model, rows, unknowns, optional)
    runs = itertools.groupby(matched, lambda pair: (id(pair[0].equation), pair[0].reads[pair[1]]))
    return _sort_blocks([block for _, run in runs for block in _make_blocks(list(run))])


def required_blocks(blocks: Sequence[Block], targets: Iterable[Ref]) -> list[Block]:
    """Return those of the sorted blocks on which the target elements depend."""
    missing, kept = set(targets), []
    for block in reversed(blocks):
        if not missing.isdisjoint(block.writes):
            kept.append(block)
            missing |= block.reads
    return kept[::-1]


def _match(
    model: Model, required: Sequence[Row], unknowns: Sequence[Ref], optional: Sequence[Row]
) -> list[tuple[Row, Ref]]:
    """Pair each unknown with the row that determines it, by minimum-weight bipartite matching."""
    rows = [*required, *optional]
    column = {unknown: number for number, unknown in enumerate(unknowns)}
    edges = [(r, column[e]) for r, row in enumerate(rows) for e in row.reads if e in column]
    costs = [1.0 if r < len(required) else 2.0 for r, _ in edges]
    graph = csr_array(
        (costs, ([r for r, _ in edges], [c for _, c in edges])), shape=(len(rows), len(unknowns))
    )
    graph.indices, graph.indptr = graph.indices.astype("int32"), graph.indptr.astype("int32")
    for row, match in zip(
        required, maximum_bipartite_matching(graph[: len(required)], "column"), strict=True
    ):
        if match < 0:
            names = ", ".join(element_name(element) for element in list(row.reads)[:6])
            raise unsupported(
                row.equation.location,
                f"this equation: it is left without an unknown, as states, inputs and other "
                f"equations already fix {names or 'all of it'}",
            )
    for unknown, match in zip(unknowns, maximum_bipartite_matching(graph, "row"), strict=True):
        if match < 0:
            location = model.variables[unknown.name].location
            raise unsupported(location, f"{element_name(unknown)}: no equation is left to give it")
    if not unknowns:
        return []
    chosen = zip(*min_weight_full_bipartite_matching(graph), strict=True)
    return [(rows[r], unknowns[c]) for r, c in sorted(chosen)]


def _make_blocks(run: list[tuple[Row, Ref]]) -> list[Block]:
    """Keep consecutive rows as one loop, if some direction computes values before their use."""
    first, unknown = run[0]
    equation, target = first.equation, first.reads[unknown]
    value = isolate(equation.residual, target)
    if value is None:
        raise unsupported(
            equation.location, f"this equation: it is not linear in {element_name(unknown)}"
        )
    if len(run) == 1:
        assignment = Assignment((), unknown, substitute(value, first.indices))
        return [Block(assignment, (first,), (unknown,))]
    loops = _loops_of([row for row, _ in run])
    for direction in (1, -1):
        rows, writes = zip(*run[::direction], strict=True)
        if loops and _in_order(rows, writes):
            directed = tuple(Loop(loop.index, loop.values[::direction]) for loop in loops)
            return [Block(Assignment(directed, target, value), rows, writes)]
    return [block for pair in run for block in _make_blocks([pair])]


def _loops_of(rows: list[Row]) -> tuple[Loop, ...] | None:
    """Return the equation's loops, with the outer one cut to give exactly these rows, or None."""
    outer, *inner = rows[0].equation.loops
    values: list[Expr] = [Const(value) for value in outer.values]
    first, last = (values.index(row.indices[outer.index]) for row in (rows[0], rows[-1]))
    loops = (Loop(outer.index, outer.values[first : last + 1]), *inner)
    return loops if iterations(loops) == [row.indices for row in rows] else None


def _in_order(rows: Sequence[Row], writes: Sequence[Ref]) -> bool:
    """Tell whether no row reads an element that a later row writes."""
    pending = set(writes)
    for row, written in zip(rows, writes, strict=True):
        pending.remove(written)
        if not pending.isdisjoint(row.reads):
            return False
    return True


def _sort_blocks(blocks: list[Block]) -> list[Block]:
    """Sort blocks topologically, splitting loops into rows where they depend on each other."""
    while True:
        writer = {element: k for k, block in enumerate(blocks) for element in block.writes}
        predecessors = {
            k: sorted({writer[element] for element in block.reads if element in writer})
            for k, block in enumerate(blocks)
        }
        try:
            return [blocks[k] for k in graphlib.TopologicalSorter(predecessors).static_order()]
        except graphlib.CycleError as error:
            cycle = error.args[1][1:]
        if all(len(blocks[k].rows) == 1 for k in cycle):
            names = ", ".join(element_name(blocks[k].writes[0]) for k in cycle)
            location = blocks[cycle[0]].rows[0].equation.location
            raise unsupported(location, f"an algebraic loop, through {names}")
        # Loops that feed each other may still have an order element by element.
        pairs = [p for k in cycle for p in zip(blocks[k].rows, blocks[k].writes, strict=True)]
        blocks = [block for k, block in enumerate(blocks) if k not in cycle]
        blocks += [block for pair in pairs for block in _make_blocks([pair])]
