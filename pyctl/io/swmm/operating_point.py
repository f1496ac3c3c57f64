"""Which structures are gates, and the flows and setpoints at which a model is converted."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyctl.errors import InputError
from pyctl.io.swmm.inflows import read_inflows
from pyctl.io.swmm.links import Conduit, Laws, Rating, Regulator
from pyctl.io.swmm.network import Link, Network, Node
from pyctl.io.swmm.notes import Notes, printable
from pyctl.io.swmm.route import Router
from pyctl.io.swmm.rules import Rules
from pyctl.io.swmm.steady import Solver, State
from pyctl.model.diagnostics import quote, suggestion
from pyctl.model.limits import MAX_POOLS, require_at_most

Setpoints = Literal["steady", "initial"]
USUAL_SPEED = 0.2  # m/s
# In m. An initial depth this near the steady one is the same depth, rounded.
_ROUNDING = 0.005
# The share of a section's height that is left when nothing tells its depth.
_USUAL_DEPTH = 0.8
# A level cannot be held where the flow is nearer than this to critical.
_MOST_FROUDE = 0.9
# Settings that still change after this many steady states are those of a regulator.
_ROUNDS = 4
# Each replaced setpoint costs a new steady state, up to this many.
_MOST_SOLVES = 30
_INITIAL = "the initial depth"
_STEADY = "the level at which the model is steady"


@dataclass(frozen=True)
class Extent:
    """A pool's steps in the route, and those of the gate below it, which may be none."""

    steps: range
    gate: range


class OperatingPoint:
    """A model's channel in steady flow. Its arguments are those of `import_swmm`.

    Attributes
    ----------
    route : Route
    pools : list of Extent
    state : State
        With each pool's last node at its setpoint.
    averaged : bool
        Whether the state is that of the run's mean flows, as nothing flows at its start.
    """

    def __init__(
        self,
        network: Network,
        notes: Notes,
        ends: tuple[str | None, str | None],
        via: Sequence[str],
        gates: Sequence[str] | None,
        setpoints: Setpoints,
    ) -> None:
        self.network, self._notes = network, notes
        self.inflows, self.rules = read_inflows(network, notes), Rules(network)
        named = None if gates is None else [self._gate(name) for name in gates]
        controlled = [link for link in self.rules.controlled if link.kind != "conduit"]
        self.gates = set(controlled if named is None else named)
        self._chosen, self.laws = set(self.gates), Laws(network)
        router = Router(network, self.laws, self.inflows, self.gates)
        self.route, self.span = router.channel(*ends, via)
        self.gates_assumed = named is None and not len(self.rules)
        self.pools = self._extents(named)
        self._sources = [other for node in self.route.nodes for other in self.route.sources(node)]
        self._take_initial_flows()
        arriving = self.inflows.total([n for n in self._sources if self._brings_water(n)])
        self.averaged = bool(arriving[0] <= 0 < arriving.max())
        self.solver = Solver(network, self.inflow, self.rules.initial_settings())
        self._origins: dict[Node, str] = {}
        self.state = self._settle(setpoints)

    def inflow(self, nodes: list[Node]) -> float:
        """The steady flow into some nodes."""
        if not any(node in self.inflows.by_node for node in nodes):
            return 0.0
        total = self.inflows.total(nodes)
        return self.inflows.mean(total) if self.averaged else float(total[0])

    def _brings_water(self, node: Node) -> bool:
        return bool(self.inflows.total([node]).max() > 0)

    def _gate(self, name: str) -> Link:
        links = {key: link for key, link in self.network.links.items() if link.kind != "conduit"}
        if name.upper() not in links:
            known = suggestion(name, [link.name for link in links.values()][:200]) if links else ""
            raise InputError(
                f"--gate names {quote(name)}, which is no weir, orifice, outlet or pump; "
                + (known or "the model has none")
            )
        return links[name.upper()]

    def _extents(self, named: list[Link] | None) -> list[Extent]:
        """Structures with only junctions between them act as one."""
        nodes, steps = self.route.nodes, self.route.steps
        in_line = [link for index in self.span for link in steps[index].links]
        for link in named or ():
            if link not in in_line:
                raise link.entry.error("--gate names it, but it is not across the channel")
        if self.gates_assumed:
            self.gates.update(link for link in in_line if link.kind != "conduit")
        self.gates.update(link for link in in_line if link.kind == "pump")
        first = next((k for k in self.span if isinstance(steps[k], Conduit)), None)
        if first is None:
            raise InputError("there is no conduit between those nodes")
        found, start, index = [], first, first
        while index < self.span.stop:
            end = index
            while end < len(steps) and isinstance(steps[end], Regulator):
                end += 1
                if end == self.span.stop or nodes[end].entry.section == "STORAGE":
                    break
            gated = any(link in self.gates for step in steps[index:end] for link in step.links)
            if end > index and (gated or end == self.span.stop):
                found.append(Extent(range(start, index), range(index, end)))
                start = end
            index = max(end, index + 1)
        if start < index:
            beyond = index < len(steps) and isinstance(steps[index], Regulator)
            found.append(Extent(range(start, index), range(index, index + beyond)))
        require_at_most(len(found), MAX_POOLS, "pools")
        return found

    def end_of(self, pool: Extent) -> Node:
        """The node at a pool's downstream end."""
        return self.route.nodes[pool.steps.stop]

    def name_of(self, pool: Extent) -> str:
        """A pool is named after its first conduit, or else after its storage node."""
        step = self.route.steps[pool.steps.start] if pool.steps else None
        first = step.links[0] if isinstance(step, Conduit) else self.route.nodes[pool.steps.start]
        return printable(first.name)

    def gate_links(self, pool: Extent) -> list[Link]:
        """The links of the gate below a pool."""
        return [link for index in pool.gate for link in self.route.steps[index].links]

    def gate_parts(self, pool: Extent) -> list[Rating]:
        """The structures side by side at a pool's end, with the gate itself first.

        That is the one that was named or is controlled, or else the one that passes the most.
        """
        if not pool.gate:
            return []
        steps = [self.route.steps[index] for index in pool.gate]
        index = max(range(len(steps)), key=lambda k: bool(self._chosen & {*steps[k].links}))
        step, start = steps[index], pool.gate.start + index
        assert isinstance(step, Regulator)
        above, below = (self.state.levels[node] for node in self.route.nodes[start : start + 2])
        return sorted(
            step.ratings,
            key=lambda r: (r.link not in self._chosen, -r.flow(above, below, {}), r.crest),
        )

    def idle_weirs(self, pool: Extent) -> list[Rating]:
        """The weirs beside a gate that are dry at the setpoint, and that nothing moves."""
        level = self.state.levels[self.end_of(pool)]
        weirs = (rating for rating in self.gate_parts(pool)[1:] if rating.link.kind == "weir")
        return [weir for weir in weirs if weir.crest >= level and weir.link not in self._chosen]

    def _last_conduit(self, pool: Extent) -> Conduit | None:
        step = self.route.steps[pool.steps.stop - 1]
        return step if isinstance(step, Conduit) else None

    def _initial_flow(self, pool: Extent) -> float:
        step = self.route.steps[pool.steps.start]
        flows = (abs(link.entry.number(7, 0)) for link in step.links if link.kind == "conduit")
        return sum(flows) * self.network.flow_unit

    def _take_initial_flows(self) -> None:
        """A model without withdrawals may still show them, in its conduits' initial flows."""
        flows = [self._initial_flow(pool) for pool in self.pools]
        drawn = any(self.route.sides.values()) or any(
            n in self.inflows.by_node for n in self._sources
        )
        if drawn or flows != sorted(flows, reverse=True) or not 0 < flows[-1] < flows[0]:
            return
        for pool, (flow, onward) in zip(self.pools, itertools.pairwise(flows), strict=False):
            self.inflows.by_node[self.end_of(pool)] = np.full_like(self.inflows.time, onward - flow)
        self._notes.add("Assumed: the offtakes are the differences of the conduits' initial flows")

    def _solve(self) -> State:
        route, head = self.route, self.route.nodes[0]
        self.supply_origin = ""
        level = self.solver.stage(head) if head.entry.section != "STORAGE" else head.initial_level
        if level is not None and not any(map(self._brings_water, route.sources(head))):
            self.supply_origin = f"{head.name} gives that at its level of {level:.3f} m"
            return self.solver.with_head_level(route, level)
        if any(map(self._brings_water, self._sources)):
            return self.solver.with_supply(route, 0)
        self.supply_origin = "the model has no inflow"
        conduits = (step for step in route.steps if isinstance(step, Conduit))
        area = min(step.shape.wetted(_USUAL_DEPTH * step.shape.height).area for step in conduits)
        supply = self._initial_flow(self.pools[0]) or -self.inflow(self._sources)
        return self.solver.with_supply(route, supply or USUAL_SPEED * area)

    def _settle(self, setpoints: Setpoints) -> State:
        for pool in self.pools if setpoints == "initial" else self._uphill_pools():
            self._hold_initial(pool)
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
            if node in targets and node not in self._origins and self._fits(pool, targets[node]):
                self._hold(node, targets[node], "the level that the control rules hold")
            elif regulated.intersection(self.gate_links(pool)):
                self._hold_initial(pool)
        state = self._solve()
        # A level that is replaced changes those above it, so the lowest goes first.
        replaced = 0
        for pool in reversed(self.pools):
            if self.end_of(pool) not in self._origins and self._replace_unfit(pool, state):
                replaced += 1
                state = self._solve() if replaced <= _MOST_SOLVES else state
        state = self._solve() if replaced > _MOST_SOLVES else state
        for number, pool in enumerate(self.pools, start=1):
            node, case = self.end_of(pool), f"pool {number}"
            offset = (node.initial_level or state.levels[node]) - state.levels[node]
            if node not in self._origins and abs(offset) > _ROUNDING:
                self._notes.add(
                    "Check: the model does not start steady; to take its initial depths as "
                    "setpoints, give --setpoints initial",
                    f"{node.name} starts {abs(offset):.3f} m too {'high' if offset > 0 else 'low'}",
                )
            elif node not in self._origins and self._fits(pool, node.initial_level):
                state.levels[node] += offset
            depth = state.levels[node] - self._limits(pool)[0]
            origin = self._origins.get(node, _STEADY)
            self._notes.add(f"Assumed: the setpoint is {origin}", f"{case}, {depth:.3f} m")
        return state

    def _uphill_pools(self) -> list[Extent]:
        """Those on either side of a gate that the model starts with the water higher below it.

        Steady levels would hide that the model contradicts itself there.
        """
        found = []
        for upper, lower in itertools.pairwise(self.pools):
            above, below = self.end_of(upper), self.route.nodes[upper.gate.stop]
            if above.initial_level is None or below.initial_level is None:
                continue
            lifts = any(link.kind == "pump" for link in self.gate_links(upper))
            if below.initial_level > above.initial_level + 2 * _ROUNDING and not lifts:
                found += [upper, lower]
        return found

    def _apply_rules(self) -> set[Link]:
        """Set links as the rules do in the steady state, and return those that never settle."""
        if not len(self.rules):
            return set()
        levels, flows, moving = dict[Node, float](), dict[Link, float](), set[Link]()
        for count in range(_ROUNDS + 1):
            settings, unknown = self.rules.apply(self.solver.settings, levels, flows)
            changed = {
                k for k, value in settings.items() if value != self.solver.settings.get(k, 1)
            }
            if count and not changed:
                return unknown
            moving |= changed if count >= _ROUNDS - 1 else set()
            self.solver.settings = settings
            state = self._solve()
            levels = state.levels
            flows = {step.links[0]: flow for step, flow in state.flows.items()}
            flows |= {side.link: flow for side, flow in state.draws.items()}
        return unknown | moving

    def _limits(self, pool: Extent) -> tuple[float, float]:
        """The bed and the bank at a pool's end."""
        node, conduit = self.end_of(pool), self._last_conduit(pool)
        rim = node.invert if node.outfall else self.network.rim(node)
        if conduit is None:
            return node.invert, rim if rim > node.invert else node.invert + 1
        bank = conduit.foot + conduit.shape.height
        if conduit.shape.section.closed:
            bank = max(bank + conduit.shape.height, rim, self.solver.stage(node) or bank)
        return conduit.foot, bank

    def _fits(self, pool: Extent, level: float | None) -> bool:
        bed, bank = self._limits(pool)
        return level is not None and bed + 2 * _ROUNDING < level <= bank + 1e-9

    def _hold(self, node: Node, level: float, origin: str) -> None:
        self.solver.held[node], self._origins[node] = level, origin

    def _hold_initial(self, pool: Extent) -> bool:
        node = self.end_of(pool)
        if node.initial_level is not None and self._fits(pool, node.initial_level):
            self._hold(node, node.initial_level, _INITIAL)
        return node in self._origins

    def _drains(self, pool: Extent, state: State) -> bool:
        """Whether a gate that has no steady flow would let the initial water down to its crest."""
        node, step = self.end_of(pool), self.route.steps[pool.gate.start] if pool.gate else None
        level = state.levels[node]
        if not isinstance(step, Regulator) or (node.initial_level or level) < level:
            return False
        return step.flow(level + _ROUNDING, node.invert, self.solver.settings) > 0

    def _replace_unfit(self, pool: Extent, state: State) -> bool:
        """Hold another level if the steady one cannot be a setpoint."""
        node, conduit = self.end_of(pool), self._last_conduit(pool)
        level, (bed, bank) = state.levels[node], self._limits(pool)
        flow = max(state.flows[self.route.steps[pool.steps.stop - 1]], 0)

        def is_calm(level: float) -> bool:
            fits = self._fits(pool, level)
            return fits and (conduit is None or conduit.froude(flow, level - bed) < _MOST_FROUDE)

        if pool.gate:
            determined = state.flows[self.route.steps[pool.gate.start]] > 1e-9
            determined &= not state.blocked.intersection(self.route.nodes[k] for k in pool.gate)
        else:
            determined = node is not self.route.nodes[-1] or bool(node.outfall)
        if (determined or self._drains(pool, state)) and is_calm(level):
            return False
        if determined:
            depth = conduit.end_depth(flow, level) if conduit else level - bed
            cause = "over the banks" if level > bank else "too shallow to hold"
            self._notes.add(
                "Check: these steady levels of the model cannot be setpoints, and are replaced",
                f"at {node.name} a depth of {depth:.3f} m is {cause}",
            )
        normal = bed + conduit.normal_depth(flow) if conduit and node.outfall else bed
        if node.initial_level is not None and is_calm(node.initial_level):
            self._hold_initial(pool)
        elif is_calm(normal):
            self._hold(node, normal, "the normal depth")
        else:
            height = conduit.shape.height if conduit else bank - bed
            self._hold(node, bed + _USUAL_DEPTH * height, "80 % of the section's height")
        return True
