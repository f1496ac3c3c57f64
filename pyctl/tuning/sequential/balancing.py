"""Design the balancing gates one after another, in a given order or in the best order found.

A contiguous order starts at one gate and grows outwards, so that the closed gates always form an
interval. There are 2^(n−1) such orders for n gates, and a beam search chooses among them. Of the
partial designs that grew into one interval from the same gate it keeps only the best, and of each
size only the most promising few. Its work is therefore proportional to n.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from pyctl.errors import DesignError
from pyctl.tuning.chain import Chain, adjoining_gates
from pyctl.tuning.layout import Layout
from pyctl.tuning.plant import LinearModel
from pyctl.tuning.progress import Progress
from pyctl.tuning.sequential.shaping import ShapedLoop, criteria_for, shape_gate

# The beam's width is the second number divided by the number of gates, but at least the first. Up
# to 6 gates, every start is followed to the end.
_MIN_BEAM_WIDTH, _SEARCH_EFFORT = 3, 100
# The modulus margin is the least |1 + L|. This one is a sensitivity peak of 2, which leaves 29° of
# phase margin and a gain margin of 2.
_MIN_MODULUS_MARGIN = 0.5


@dataclass(frozen=True)
class PartialDesign:
    """A sequential design in which some of the balancing loops have been shaped and closed.

    `loops` holds those by gate, in the order of design. `continuous` and `sampled` are the balanced
    pools with these loops closed, on the model's two plants.
    """

    model: LinearModel
    layout: Layout
    phase_margin: float
    continuous: Chain
    sampled: Chain
    loops: dict[int, ShapedLoop] = field(default_factory=dict)

    @classmethod
    def open_loop(cls, model: LinearModel, layout: Layout, phase_margin: float) -> PartialDesign:
        """Return the design in which no loop is closed yet."""
        chains = Chain(model.continuous, layout.weights), Chain(model.sampled, layout.weights)
        return cls(model, layout, phase_margin, *chains)

    def with_gate(self, gate: int) -> PartialDesign:
        """Return the design with this gate's loop shaped and closed as well."""
        max_crossover = 1 / self.model.delay[self.layout.downstream_index(gate)]
        plants = self.continuous.equivalent_plant(gate), self.sampled.equivalent_plant(gate)
        loop = shape_gate(self.model, gate, *plants, criteria_for(self.phase_margin, max_crossover))
        continuous, sampled = self.continuous.copy(), self.sampled.copy()
        continuous.close(gate, loop.gains)
        sampled.close(gate, loop.gains)
        loops = {**self.loops, gate: loop}
        return replace(self, continuous=continuous, sampled=sampled, loops=loops)

    def with_gates(self, order: Iterable[int]) -> PartialDesign:
        """Return the design with these gates' loops shaped and closed in turn."""
        return functools.reduce(PartialDesign.with_gate, order, self)


def search_orders(start: PartialDesign, progress: Progress) -> PartialDesign:
    """Return the complete design with the smallest integral of squared error that is found.

    The orders from upstream and from downstream always compete. An order is passed over if its
    modulus margin is below both 0.5 and that of the order from upstream.
    """
    gates = start.layout.balancing
    one_way_designs = [start.with_gates(gates)]
    with suppress(DesignError):
        one_way_designs.append(start.with_gates(reversed(gates)))
    # Intervals hold different gates, so each is judged against a one-way design of the same gates.
    baseline = {
        gate: min(_squared_error(design.loops[gate]) for design in one_way_designs)
        for gate in gates
    }

    def cost(design: PartialDesign) -> float:
        return sum(_squared_error(loop) - baseline[gate] for gate, loop in design.loops.items())

    beam = [start]
    for size in range(1, len(gates) + 1):
        # The key is the interval's upstream end, and the gate from which it grew.
        best: dict[tuple[int, int], PartialDesign] = {}
        for design in beam:
            for gate in adjoining_gates(start.layout, design.loops) if design.loops else gates:
                with suppress(DesignError):
                    extended = design.with_gate(gate)
                    key = min(extended.loops), next(iter(extended.loops))
                    best[key] = min(best.get(key, extended), extended, key=cost)
        beam = sorted(best.values(), key=cost)[: max(_MIN_BEAM_WIDTH, _SEARCH_EFFORT // len(gates))]
        progress(size / len(gates))
    complete = sorted([*one_way_designs, *beam], key=cost)
    required = min(_MIN_MODULUS_MARGIN, _modulus_margin(one_way_designs[0]))
    return next(design for design in complete if _modulus_margin(design) >= required)


def _squared_error(loop: ShapedLoop) -> float:
    """Return ∫y² dt after a unit step in flow: ti / (2 kp²) for any integrator under PI control."""
    return loop.gains.ti / (2 * loop.gains.kp**2)


def _modulus_margin(design: PartialDesign) -> float:
    """Return the smallest distance of any loop's Nyquist curve from −1, with all loops closed."""
    s = design.model.sampled.s
    responses = (
        design.sampled.equivalent_plant(gate) * loop.gains.response(s)
        for gate, loop in design.loops.items()
    )
    return min((float(np.abs(1 + response).min()) for response in responses), default=1.0)
