"""The steady state that SWMM's dynamic wave equations have, found without running SWMM."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from pyctl.io.swmm.inflows import outfall_stage
from pyctl.io.swmm.links import Conduit, Regulator, crossing
from pyctl.io.swmm.network import Link, Network, Node
from pyctl.io.swmm.route import Route, Side

# In m³/s, above the flow of any river.
_MOST_FLOW = 1e6
# In m. Where no level passes the flow, the search goes on from this depth.
_BLOCKED = 50.0
# Bypasses that overlap are settled in turn, this many times.
_SWEEPS = 3


@dataclass
class State:
    """Levels and flows along a route. `head_flow` is what its first node must be given."""

    levels: dict[Node, float] = field(default_factory=dict)
    flows: dict[Conduit | Regulator, float] = field(default_factory=dict)
    draws: dict[Side, float] = field(default_factory=dict)
    seepage: dict[Conduit, float] = field(default_factory=dict)
    # The nodes above structures that cannot pass their flow.
    blocked: set[Node] = field(default_factory=set)
    head_flow: float = 0.0


class Solver:
    """Marches upstream from a flow at the tail, and adjusts that flow until the head agrees.

    Parameters
    ----------
    network : Network
    inflow : callable
        The steady flow into a list of nodes.
    settings : dict of Link to float
        Of the links that are not fully open.

    Attributes
    ----------
    held : dict of Node to float
        Levels that are imposed, whatever the links below them would give.
    """

    def __init__(
        self, network: Network, inflow: Callable[[list[Node]], float], settings: dict[Link, float]
    ) -> None:
        self._inflow, self.settings = inflow, settings
        self.held: dict[Node, float] = {}
        self._network, self._stages = network, dict[Node, float | None]()
        self._bypassed: dict[Side, float] = {}

    def with_supply(self, route: Route, supply: float) -> State:
        """The state with this flow into the first node, beside that node's own."""
        return self._solve(route, lambda state: state.head_flow - supply)

    def with_head_level(self, route: Route, level: float) -> State:
        """The state in which the first node is at this level."""
        return self._solve(route, lambda state: state.levels[route.nodes[0]] - level)

    def _solve(self, route: Route, excess: Callable[[State], float]) -> State:
        bypasses = [(n, side) for n in route.nodes for side in route.sides[n] if side.rejoins]

        def balanced() -> State:
            flow = crossing(lambda flow: excess(self._march(route, flow)), 0, 1, _MOST_FLOW)
            return self._march(route, flow)

        def settle(node: Node, side: Side) -> None:
            def surplus(flow: float) -> float:
                assert side.route is not None and side.rejoins is not None
                self._bypassed[side] = flow
                levels = balanced().levels
                return (
                    self._march(side.route, flow, levels[side.rejoins]).levels[node] - levels[node]
                )

            self._bypassed[side] = crossing(surplus, 0, 0.1, _MOST_FLOW)

        for node, side in bypasses * (_SWEEPS if len(bypasses) > 1 else 1):
            settle(node, side)
        return balanced()

    def _march(self, route: Route, flow: float, tailwater: float | None = None) -> State:
        """With a `tailwater` the route is a bypass, whose nodes' flows count where it ends."""
        state, returned = State(), defaultdict[Node, float](float)
        for side, bypassed in self._bypassed.items():
            assert side.rejoins is not None
            returned[side.rejoins] += bypassed
        level = self._tailwater(route, flow) if tailwater is None else tailwater
        for index in reversed(range(len(route.nodes))):
            node = route.nodes[index]
            if index < len(route.steps):
                step, below = route.steps[index], level
                state.flows[step] = flow
                level = self.level_above(step, max(flow, 0), below)
                if isinstance(step, Conduit):
                    state.seepage[step] = step.seepage_flow(level, below)
                    flow += state.seepage[step]
            if math.isinf(level):
                state.blocked.add(node)
                level = node.invert + _BLOCKED
            if tailwater is None and (index or not route.is_branch):
                level = self.held.get(node, level)
                for side in route.sides[node]:
                    state.draws[side] = self.drawn(side, level)
                    flow += state.draws[side]
                flow -= returned[node] + self._inflow(route.sources(node))
            state.levels[node] = level
        state.head_flow = flow
        return state

    def level_above(self, step: Conduit | Regulator, flow: float, below: float) -> float:
        """The level at a step's upper node."""
        if isinstance(step, Conduit):
            return step.level_above(flow, below)
        return step.level_above(flow, below, self.settings)

    def stage(self, node: Node) -> float | None:
        """The level of an outfall that has one."""
        if node not in self._stages:
            self._stages[node] = outfall_stage(self._network, node)
        return self._stages[node]

    def _tailwater(self, route: Route, flow: float) -> float:
        node, step = route.nodes[-1], route.steps[-1]
        if node.outfall == "NORMAL" and isinstance(step, Conduit) and not step.hangs:
            return step.foot + min(step.normal_depth(flow), step.shape.height)
        stage = self.stage(node) if node.outfall else node.initial_level
        return node.invert if stage is None else max(stage, node.invert)

    def drawn(self, side: Side, level: float) -> float:
        """What a branch takes from the channel at a level."""
        if side.route is None or side.rejoins:
            return self._bypassed.get(side, 0.0)
        first, *rest = side.route.steps
        if not rest and isinstance(first, Regulator):
            return first.flow(level, self._tailwater(side.route, 0), self.settings)
        if isinstance(first, Regulator) and side.link.kind == "pump":
            return first.flow(level, side.link.end.invert, self.settings)
        if not self.settings.get(side.link, 1) and len(first.links) == 1:
            return 0.0
        return max(self.with_head_level(side.route, level).head_flow, 0)
