"""Choose the gates of a model's channel, and the flows and setpoints at which it is converted."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyctl.errors import InputError
from pyctl.io.swmm.inflows import read_inflows
from pyctl.io.swmm.links import Conduit, LinkReader, Rating, Regulator
from pyctl.io.swmm.model import Link, Node, SwmmModel
from pyctl.io.swmm.notes import ImportNotes, printable
from pyctl.io.swmm.route import RouteFinder
from pyctl.io.swmm.rules import ControlRules
from pyctl.io.swmm.steady import RouteState, SteadySolver
from pyctl.model.diagnostics import quote, suggestion
from pyctl.model.limits import MAX_POOLS, require_at_most

Setpoints = Literal["steady", "initial"]
# The velocity, in m/s, from which a flow is assumed where the model gives none.
DEFAULT_VELOCITY = 0.2
# An initial depth within this distance of the steady one, in m, is the same depth, rounded.
_DEPTH_TOLERANCE = 0.005
# The depth that is assumed where nothing else gives one, as a fraction of the section's height.
_DEFAULT_DEPTH_RATIO = 0.8
# A level cannot be a setpoint where the Froude number is higher than this, as it is near critical.
_MAX_FROUDE = 0.9
# A setting that still changes after this many steady states is under feedback control.
_RULE_ITERATIONS = 4
# Each replaced setpoint costs a new steady state, up to this many.
_MAX_SOLVES = 30
# A smaller flow than this through a gate, in m³/s, does not determine the level upstream of it.
_MIN_GATE_FLOW = 1e-9
_INITIAL_ORIGIN = "the initial depth"
_STEADY_ORIGIN = "the level at which the model is steady"


@dataclass(frozen=True)
class PoolExtent:
    """The ranges of the route's segments that are a pool and its gate.

    `gate` is empty where no structure ends the channel, and `segments` where the pool is only a
    storage node.
    """

    segments: range
    gate: range


class SwmmOperatingPoint:
    """A model's channel, divided into pools, in steady flow.

    `ends`, `via`, `gates` and `setpoints` are the options of `import_swmm`. The channel is one
    route through the model, so its pools form a chain, in which each feeds the next. The import
    relies on that order, because there is no `Network` until the study has been read back.

    Attributes
    ----------
    route : Route
        The route of the channel.
    channel_range : range
        The indices of the route's segments that are the channel; the route may extend beyond it.
    pools : list of PoolExtent
        The pools, from upstream.
    gates : set of Link
        The links that are controlled gates.
    gates_assumed : bool
        Whether every structure across the channel is a gate, because nothing says which are.
    state : RouteState
        The steady state, with each pool's last node at its setpoint.
    uses_mean_flows : bool
        Whether that state has the run's mean flows, because nothing flows at its start.
    supply_origin : str
        The reason for an assumed supply, for a note; empty if the model's inflows give the supply.
    """

    def __init__(
        self,
        model: SwmmModel,
        notes: ImportNotes,
        ends: tuple[str | None, str | None],
        via: Sequence[str],
        gates: Sequence[str] | None,
        setpoints: Setpoints,
    ) -> None:
        self.model, self._notes = model, notes
        self.inflows, self.rules = read_inflows(model, notes), ControlRules(model)
        named_gates = None if gates is None else [self._find_gate(name) for name in gates]
        controlled = [link for link in self.rules.controlled if link.kind != "conduit"]
        self.gates = set(controlled if named_gates is None else named_gates)
        self._explicit_gates, self.link_reader = set(self.gates), LinkReader(model)
        route_finder = RouteFinder(model, self.link_reader, self.inflows, self.gates)
        self.route, self.channel_range = route_finder.find_channel(*ends, via)
        self.gates_assumed = named_gates is None and not len(self.rules)
        self.pools = self._divide_into_pools(named_gates)
        self._sources = [other for node in self.route.nodes for other in self.route.sources(node)]
        self._infer_offtakes()
        arriving = self.inflows.total([n for n in self._sources if self._has_inflow(n)])
        self.uses_mean_flows = bool(arriving[0] <= 0 < arriving.max())
        self.solver = SteadySolver(model, self.inflow, self.rules.initial_settings())
        # By node, where a setpoint comes from if it is not the steady level.
        self._setpoint_origins: dict[Node, str] = {}
        self.state = self._choose_setpoints(setpoints)

    def inflow(self, nodes: list[Node]) -> float:
        """Return the steady external flow into these nodes, in m³/s."""
        if not any(node in self.inflows.by_node for node in nodes):
            return 0.0
        total = self.inflows.total(nodes)
        return self.inflows.mean(total) if self.uses_mean_flows else float(total[0])

    def _has_inflow(self, node: Node) -> bool:
        return bool(self.inflows.total([node]).max() > 0)

    def _find_gate(self, name: str) -> Link:
        links = {key: link for key, link in self.model.links.items() if link.kind != "conduit"}
        if name.upper() not in links:
            known = suggestion(name, [link.name for link in links.values()][:200]) if links else ""
            raise InputError(
                f"--gate names {quote(name)}, which is no weir, orifice, outlet or pump; "
                + (known or "the model has none")
            )
        return links[name.upper()]

    def _divide_into_pools(self, named_gates: list[Link] | None) -> list[PoolExtent]:
        """Divide the channel at its gates. Structures with only junctions between act as one."""
        nodes, segments = self.route.nodes, self.route.segments
        in_line = [link for index in self.channel_range for link in segments[index].links]
        for link in named_gates or ():
            if link not in in_line:
                raise link.entry.error("--gate names it, but it is not across the channel")
        if self.gates_assumed:
            self.gates.update(link for link in in_line if link.kind != "conduit")
        self.gates.update(link for link in in_line if link.kind == "pump")
        first = next((k for k in self.channel_range if isinstance(segments[k], Conduit)), None)
        if first is None:
            raise InputError("there is no conduit between those nodes")
        pools, start, index = [], first, first
        while index < self.channel_range.stop:
            # segments[index:end] is a run of structures, or is empty at a conduit.
            end = index
            while end < len(segments) and isinstance(segments[end], Regulator):
                end += 1
                if end == self.channel_range.stop or nodes[end].entry.section == "STORAGE":
                    break
            gated = any(
                link in self.gates for segment in segments[index:end] for link in segment.links
            )
            if end > index and (gated or end == self.channel_range.stop):
                pools.append(PoolExtent(range(start, index), range(index, end)))
                start = end
            index = max(end, index + 1)
        if start < index:
            # A structure just beyond the channel's end serves as the last pool's gate.
            has_gate = index < len(segments) and isinstance(segments[index], Regulator)
            gate = range(index, index + 1 if has_gate else index)
            pools.append(PoolExtent(range(start, index), gate))
        require_at_most(len(pools), MAX_POOLS, "pools")
        return pools

    def end_of(self, pool: PoolExtent) -> Node:
        """Return the node at a pool's downstream end."""
        return self.route.nodes[pool.segments.stop]

    def name_of(self, pool: PoolExtent) -> str:
        """Return a pool's name: that of its first conduit, or else of its storage node."""
        segment = self.route.segments[pool.segments.start] if pool.segments else None
        first = (
            segment.links[0]
            if isinstance(segment, Conduit)
            else self.route.nodes[pool.segments.start]
        )
        return printable(first.name)

    def gate_links(self, pool: PoolExtent) -> list[Link]:
        """Return the links of the gate at a pool's downstream end."""
        return [link for index in pool.gate for link in self.route.segments[index].links]

    def gate_parts(self, pool: PoolExtent) -> list[Rating]:
        """Return the parallel structures at a pool's downstream end, the gate itself first.

        The gate is the one that was named or that the rules set, or else the one with most flow.
        """
        if not pool.gate:
            return []
        segments = [self.route.segments[index] for index in pool.gate]
        index = max(
            range(len(segments)), key=lambda k: bool(self._explicit_gates & {*segments[k].links})
        )
        segment, start = segments[index], pool.gate.start + index
        assert isinstance(segment, Regulator)
        above, below = (self.state.levels[node] for node in self.route.nodes[start : start + 2])
        return sorted(
            segment.ratings,
            key=lambda r: (r.link not in self._explicit_gates, -r.flow(above, below, {}), r.crest),
        )

    def idle_weirs(self, pool: PoolExtent) -> list[Rating]:
        """Return the uncontrolled weirs beside a gate that are dry at the setpoint."""
        level = self.state.levels[self.end_of(pool)]
        weirs = (rating for rating in self.gate_parts(pool)[1:] if rating.link.kind == "weir")
        return [
            weir for weir in weirs if weir.crest >= level and weir.link not in self._explicit_gates
        ]

    def _last_conduit(self, pool: PoolExtent) -> Conduit | None:
        segment = self.route.segments[pool.segments.stop - 1]
        return segment if isinstance(segment, Conduit) else None

    def _initial_flow(self, pool: PoolExtent) -> float:
        """Return the initial flow that [CONDUITS] gives a pool's first segment, in m³/s."""
        segment = self.route.segments[pool.segments.start]
        flows = (abs(link.entry.number(7, 0)) for link in segment.links if link.kind == "conduit")
        return sum(flows) * self.model.flow_unit

    def _infer_offtakes(self) -> None:
        """Infer offtakes from the conduits' initial flows, in a model with no external flows."""
        flows = [self._initial_flow(pool) for pool in self.pools]
        has_external_flows = any(self.route.sides.values()) or any(
            n in self.inflows.by_node for n in self._sources
        )
        if (
            has_external_flows
            or flows != sorted(flows, reverse=True)
            or not 0 < flows[-1] < flows[0]
        ):
            return
        for pool, (flow, next_flow) in zip(self.pools, itertools.pairwise(flows), strict=False):
            self.inflows.by_node[self.end_of(pool)] = np.full_like(
                self.inflows.time, next_flow - flow
            )
        self._notes.add("Assumed: the offtakes are the differences of the conduits' initial flows")

    def _solve(self) -> RouteState:
        """Solve for the steady state, with the boundary condition that the model implies.

        That is the level of a reservoir or an outfall at the first node, if it has no inflow; or
        else the model's inflows; or else an assumed supply. It also sets `supply_origin`.
        """
        route, head = self.route, self.route.nodes[0]
        self.supply_origin = ""
        level = self.solver.stage(head) if head.entry.section != "STORAGE" else head.initial_level
        if level is not None and not any(map(self._has_inflow, route.sources(head))):
            self.supply_origin = f"{head.name} gives that at its level of {level:.3f} m"
            return self.solver.solve_for_head_level(route, level)
        if any(map(self._has_inflow, self._sources)):
            return self.solver.solve_for_supply(route, 0)
        self.supply_origin = "the model has no inflow"
        conduits = (segment for segment in route.segments if isinstance(segment, Conduit))
        area = min(
            segment.shape.wetted(_DEFAULT_DEPTH_RATIO * segment.shape.height).area
            for segment in conduits
        )
        supply = self._initial_flow(self.pools[0]) or -self.inflow(self._sources)
        return self.solver.solve_for_supply(route, supply or DEFAULT_VELOCITY * area)

    def _choose_setpoints(self, setpoints: Setpoints) -> RouteState:
        """Choose each pool's setpoint, note its origin, and return the steady state with them.

        A setpoint is the first of these that applies:

        1. The initial level, if `setpoints` asks for it or the pool is among `_uphill_pools`.
        2. The level that the control rules hold at the pool's end.
        3. The initial level, if the rules give the pool's gate no steady setting.
        4. The steady level, or a replacement if that cannot be a setpoint.
        """
        for pool in self.pools if setpoints == "initial" else self._uphill_pools():
            self._fix_initial_level(pool)
        regulated = self._apply_rules()
        targets = self.rules.targets(regulated)
        sides = (side.link for at_node in self.route.sides.values() for side in at_node)
        for link in filter(regulated.__contains__, sides):
            self._notes.add(
                "Check: the rules give these side links no steady setting, so one is assumed",
                f"{link.name}, {self.solver.settings.get(link, 1):g}",
            )
        for pool in self.pools:
            node = self.end_of(pool)
            if (
                node in targets
                and node not in self._setpoint_origins
                and self._is_within_banks(pool, targets[node])
            ):
                self._fix_level(node, targets[node], "the level that the control rules hold")
            elif regulated.intersection(self.gate_links(pool)):
                self._fix_initial_level(pool)
        state = self._solve()
        # Replacing a level changes those upstream of it, so the last pool goes first.
        replaced = 0
        for pool in reversed(self.pools):
            is_fixed = self.end_of(pool) in self._setpoint_origins
            if not is_fixed and self._replace_unusable_level(pool, state):
                replaced += 1
                state = self._solve() if replaced <= _MAX_SOLVES else state
        state = self._solve() if replaced > _MAX_SOLVES else state
        for number, pool in enumerate(self.pools, start=1):
            node, case = self.end_of(pool), f"pool {number}"
            offset = (node.initial_level or state.levels[node]) - state.levels[node]
            if node not in self._setpoint_origins and abs(offset) > _DEPTH_TOLERANCE:
                self._notes.add(
                    "Check: the model does not start steady; to take its initial depths as "
                    "setpoints, give --setpoints initial",
                    f"{node.name} starts {abs(offset):.3f} m too {'high' if offset > 0 else 'low'}",
                )
            elif node not in self._setpoint_origins and self._is_within_banks(
                pool, node.initial_level
            ):
                # The initial level is the steady one, rounded, so the model's own figure is kept.
                state.levels[node] += offset
            depth = state.levels[node] - self._bed_and_bank(pool)[0]
            origin = self._setpoint_origins.get(node, _STEADY_ORIGIN)
            self._notes.add(f"Assumed: the setpoint is {origin}", f"{case}, {depth:.3f} m")
        return state

    def _uphill_pools(self) -> list[PoolExtent]:
        """Return the pools beside each gate whose initial level is higher downstream.

        Steady levels would hide that the model contradicts itself there.
        """
        pools = []
        for upper, lower in itertools.pairwise(self.pools):
            above, below = self.end_of(upper), self.route.nodes[upper.gate.stop]
            if above.initial_level is None or below.initial_level is None:
                continue
            lifts = any(link.kind == "pump" for link in self.gate_links(upper))
            if below.initial_level > above.initial_level + 2 * _DEPTH_TOLERANCE and not lifts:
                pools += [upper, lower]
        return pools

    def _apply_rules(self) -> set[Link]:
        """Set links as the rules do in the steady state, and return those that never settle."""
        if not len(self.rules):
            return set()
        levels, flows, unsettled = dict[Node, float](), dict[Link, float](), set[Link]()
        for count in range(_RULE_ITERATIONS + 1):
            settings, undetermined = self.rules.apply(self.solver.settings, levels, flows)
            changed = {
                k for k, value in settings.items() if value != self.solver.settings.get(k, 1)
            }
            if count and not changed:
                return undetermined
            unsettled |= changed if count >= _RULE_ITERATIONS - 1 else set()
            self.solver.settings = settings
            state = self._solve()
            levels = state.levels
            flows = {segment.links[0]: flow for segment, flow in state.flows.items()}
            flows |= {side.link: flow for side, flow in state.draws.items()}
        return undetermined | unsettled

    def _bed_and_bank(self, pool: PoolExtent) -> tuple[float, float]:
        """Return the elevations of the bed and the bank at a pool's downstream end.

        A closed conduit has no bank, so it gets the highest of twice its height, the node's rim and
        an outfall's stage.
        """
        node, conduit = self.end_of(pool), self._last_conduit(pool)
        rim = node.invert if node.outfall else self.model.rim(node)
        if conduit is None:
            return node.invert, rim if rim > node.invert else node.invert + 1
        bank = conduit.downstream_invert + conduit.shape.height
        if conduit.shape.section.closed:
            bank = max(bank + conduit.shape.height, rim, self.solver.stage(node) or bank)
        return conduit.downstream_invert, bank

    def _is_within_banks(self, pool: PoolExtent, level: float | None) -> bool:
        bed, bank = self._bed_and_bank(pool)
        return level is not None and bed + 2 * _DEPTH_TOLERANCE < level <= bank + 1e-9

    def _fix_level(self, node: Node, level: float, origin: str) -> None:
        """Impose a level as a node's setpoint. `origin` says, for a note, where it comes from."""
        self.solver.fixed_levels[node], self._setpoint_origins[node] = level, origin

    def _fix_initial_level(self, pool: PoolExtent) -> bool:
        """Impose a pool's initial level if it is within the banks; tell whether any is imposed."""
        node = self.end_of(pool)
        if node.initial_level is not None and self._is_within_banks(pool, node.initial_level):
            self._fix_level(node, node.initial_level, _INITIAL_ORIGIN)
        return node in self._setpoint_origins

    def _drains(self, pool: PoolExtent, state: RouteState) -> bool:
        """Tell whether a gate with no steady flow would drain the initial water to its crest."""
        node = self.end_of(pool)
        segment = self.route.segments[pool.gate.start] if pool.gate else None
        level = state.levels[node]
        if not isinstance(segment, Regulator) or (node.initial_level or level) < level:
            return False
        return segment.flow(level + _DEPTH_TOLERANCE, node.invert, self.solver.settings) > 0

    def _replace_unusable_level(self, pool: PoolExtent, state: RouteState) -> bool:
        """Fix another level if the steady one cannot be a setpoint, and tell whether it did.

        It cannot if it is outside the banks or near critical flow, or if nothing determines it, as
        behind a gate that passes no flow. The replacement is the initial level, the normal depth at
        an outfall, or else a default fraction of the section's height.
        """
        node, conduit = self.end_of(pool), self._last_conduit(pool)
        level, (bed, bank) = state.levels[node], self._bed_and_bank(pool)
        flow = max(state.flows[self.route.segments[pool.segments.stop - 1]], 0)

        def is_usable(level: float) -> bool:
            fits = self._is_within_banks(pool, level)
            return fits and (conduit is None or conduit.froude(flow, level - bed) < _MAX_FROUDE)

        if pool.gate:
            determined = state.flows[self.route.segments[pool.gate.start]] > _MIN_GATE_FLOW
            determined &= not state.blocked.intersection(self.route.nodes[k] for k in pool.gate)
        else:
            determined = node is not self.route.nodes[-1] or bool(node.outfall)
        if (determined or self._drains(pool, state)) and is_usable(level):
            return False
        if determined:
            depth = conduit.end_depth(flow, level) if conduit else level - bed
            cause = "over the banks" if level > bank else "too shallow to hold"
            self._notes.add(
                "Check: these steady levels of the model cannot be setpoints, and are replaced",
                f"at {node.name} a depth of {depth:.3f} m is {cause}",
            )
        normal = bed + conduit.normal_depth(flow) if conduit and node.outfall else bed
        if node.initial_level is not None and is_usable(node.initial_level):
            self._fix_initial_level(pool)
        elif is_usable(normal):
            self._fix_level(node, normal, "the normal depth")
        else:
            height = conduit.shape.height if conduit else bank - bed
            self._fix_level(
                node, bed + _DEFAULT_DEPTH_RATIO * height, "80 % of the section's height"
            )
        return True
