"""Solve for the steady state of SWMM's dynamic wave equations, without running SWMM."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from pyctl.io.swmm.inflows import outfall_stage
from pyctl.io.swmm.links import Conduit, Regulator
from pyctl.io.swmm.model import Link, Node, SwmmModel
from pyctl.io.swmm.numerics import find_root
from pyctl.io.swmm.route import Route, SideLink

# The search for a flow ends here, in m³/s, which is above the flow of any river.
_MAX_FLOW = 1e6
# Where no level passes the flow, the march continues from this depth, in m.
_BLOCKED_DEPTH = 50.0
# Overlapping bypasses are solved one at a time, in this many sweeps.
_SWEEPS = 3


@dataclass
class RouteState:
    """The steady levels, in m, and flows, in m³/s, along a route.

    Attributes
    ----------
    levels : dict of Node to float
        The water level at each node.
    flows : dict of Conduit or Regulator to float
        The flow at the downstream end of each segment.
    draws : dict of SideLink to float
        The flow that leaves by each side link.
    seepage : dict of Conduit to float
        The flow that each conduit loses by seepage.
    blocked : set of Node
        The nodes upstream of structures that cannot pass their flow.
    head_flow : float
        The flow that must be supplied to the first node.
    """

    levels: dict[Node, float] = field(default_factory=dict)
    flows: dict[Conduit | Regulator, float] = field(default_factory=dict)
    draws: dict[SideLink, float] = field(default_factory=dict)
    seepage: dict[Conduit, float] = field(default_factory=dict)
    blocked: set[Node] = field(default_factory=set)
    head_flow: float = 0.0


class SteadySolver:
    """Solves for a route's steady state by shooting.

    It marches upstream from a trial flow at the route's last node, and adjusts that flow until the
    boundary condition at its first node is met.

    Parameters
    ----------
    model : SwmmModel
        The model.
    inflow : callable
        The steady external flow into a list of nodes, in m³/s.
    settings : dict of Link to float
        The settings of the links that are not fully open.

    Attributes
    ----------
    fixed_levels : dict of Node to float
        Levels that are imposed, whatever the links downstream of them would give.
    """

    def __init__(
        self, model: SwmmModel, inflow: Callable[[list[Node]], float], settings: dict[Link, float]
    ) -> None:
        self._inflow, self.settings = inflow, settings
        self.fixed_levels: dict[Node, float] = {}
        self._model, self._stages = model, dict[Node, float | None]()
        self._bypassed: dict[SideLink, float] = {}

    def solve_for_supply(self, route: Route, supply: float) -> RouteState:
        """Solve with this supply to the first node, in addition to its external inflow."""
        return self._solve(route, lambda state: state.head_flow - supply)

    def solve_for_head_level(self, route: Route, level: float) -> RouteState:
        """Solve with the first node at this level."""
        return self._solve(route, lambda state: state.levels[route.nodes[0]] - level)

    def _solve(self, route: Route, residual: Callable[[RouteState], float]) -> RouteState:
        """Return the state at which `residual` is 0. It must grow with the flow at the last node.

        Each bypass takes the flow that gives it the route's level at the node where it leaves.
        """
        bypasses = [(n, side) for n in route.nodes for side in route.sides[n] if side.rejoins]

        def solve_main_route() -> RouteState:
            flow = find_root(lambda flow: residual(self._march(route, flow)), 0, 1, _MAX_FLOW)
            return self._march(route, flow)

        def solve_bypass(node: Node, side: SideLink) -> None:
            def level_mismatch(flow: float) -> float:
                assert side.route is not None and side.rejoins is not None
                self._bypassed[side] = flow
                levels = solve_main_route().levels
                return (
                    self._march(side.route, flow, levels[side.rejoins]).levels[node] - levels[node]
                )

            self._bypassed[side] = find_root(level_mismatch, 0, 0.1, _MAX_FLOW)

        for node, side in bypasses * (_SWEEPS if len(bypasses) > 1 else 1):
            solve_bypass(node, side)
        return solve_main_route()

    def _march(self, route: Route, flow: float, tailwater: float | None = None) -> RouteState:
        """Compute the state upstream from a flow at the route's last node.

        If a `tailwater` is given, the route is a bypass, whose external flows count where it ends.
        """
        state, returned = RouteState(), defaultdict[Node, float](float)
        for side, bypassed in self._bypassed.items():
            assert side.rejoins is not None
            returned[side.rejoins] += bypassed
        level = self._tailwater(route, flow) if tailwater is None else tailwater
        for index in reversed(range(len(route.nodes))):
            node = route.nodes[index]
            if index < len(route.segments):
                segment, below = route.segments[index], level
                state.flows[segment] = flow
                level = self.level_above(segment, max(flow, 0), below)
                if isinstance(segment, Conduit):
                    state.seepage[segment] = segment.seepage_flow(level, below)
                    flow += state.seepage[segment]
            if math.isinf(level):
                state.blocked.add(node)
                level = node.invert + _BLOCKED_DEPTH
            if tailwater is None and (index or not route.is_branch):
                level = self.fixed_levels.get(node, level)
                for side in route.sides[node]:
                    state.draws[side] = self.side_flow(side, level)
                    flow += state.draws[side]
                flow -= returned[node] + self._inflow(route.sources(node))
            state.levels[node] = level
        state.head_flow = flow
        return state

    def level_above(self, segment: Conduit | Regulator, flow: float, below: float) -> float:
        """Return the level at a segment's upstream node, from that at its downstream node."""
        if isinstance(segment, Conduit):
            return segment.level_above(flow, below)
        return segment.level_above(flow, below, self.settings)

    def stage(self, node: Node) -> float | None:
        """Return an outfall's initial stage, or None if the node has none."""
        if node not in self._stages:
            self._stages[node] = outfall_stage(self._model, node)
        return self._stages[node]

    def _tailwater(self, route: Route, flow: float) -> float:
        """Return the last node's level, from the normal depth, a stage or its initial depth."""
        node, segment = route.nodes[-1], route.segments[-1]
        if (
            node.outfall == "NORMAL"
            and isinstance(segment, Conduit)
            and not segment.has_outlet_offset
        ):
            return segment.downstream_invert + min(segment.normal_depth(flow), segment.shape.height)
        stage = self.stage(node) if node.outfall else node.initial_level
        return node.invert if stage is None else max(stage, node.invert)

    def side_flow(self, side: SideLink, level: float) -> float:
        """Return the flow that a side link takes from the channel at a level."""
        if side.route is None or side.rejoins:
            return self._bypassed.get(side, 0.0)
        first, *rest = side.route.segments
        if not rest and isinstance(first, Regulator):
            return first.flow(level, self._tailwater(side.route, 0), self.settings)
        if isinstance(first, Regulator) and side.link.kind == "pump":
            return first.flow(level, side.link.end.invert, self.settings)
        if not self.settings.get(side.link, 1) and len(first.links) == 1:
            return 0.0
        return max(self.solve_for_head_level(side.route, level).head_flow, 0)
