"""Convert the flows that enter and leave a model's channel into structures and a flow table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pyctl.hydraulics.section import BROAD_CREST
from pyctl.io.studies.flow_columns import is_reserved
from pyctl.io.swmm.links import Conduit, Rating, Regulator
from pyctl.io.swmm.model import Node
from pyctl.io.swmm.notes import ImportNotes, printable
from pyctl.io.swmm.operating_point import PoolExtent, SwmmOperatingPoint
from pyctl.io.swmm.reaches import PoolLongSection
from pyctl.io.swmm.route import SideLink
from pyctl.io.tables.headings import plain_key
from pyctl.model.arrays import Floats
from pyctl.model.structure import StructureType

# A smaller flow than this, in m³/s, is the rounding error of a balance.
FLOW_TOLERANCE = 1e-7
# The step of a finite difference in level, in m.
_LEVEL_STEP = 1e-3
# A spillway is sized to pass the same flow as its weir at this head, in m.
_SPILL_HEAD = 0.15
# With less head than this, in m, the study's slightly different level could leave an outlet dry.
_MIN_OUTLET_HEAD = 0.1
_MAX_NAME_LENGTH = 60


@dataclass(frozen=True)
class StructureRow:
    """A row of the table of structures. `sizes` holds its further values, by column."""

    name: str
    type: StructureType
    pool: int
    distance: float
    sizes: dict[str, float] = field(default_factory=dict)


class LateralTables:
    """The lateral structures of an imported study, and its flow table.

    All flows are in m³/s, at the times of the model's inflows.

    Attributes
    ----------
    structures : list of StructureRow
        The structures, from upstream.
    columns : dict of str to ndarray
        The flow table, by heading.
    pool_inflows : list of ndarray
        By pool, the flow into it if every change passed down the channel at once.
    """

    def __init__(
        self,
        point: SwmmOperatingPoint,
        long_sections: Sequence[PoolLongSection],
        notes: ImportNotes,
    ) -> None:
        self._point, self._notes = point, notes
        self._pool_names = [point.name_of(pool) for pool in point.pools]
        self._used_names = {plain_key(name) for name in self._pool_names}
        self.structures: list[StructureRow] = []
        self._supply = self._supply_flow()
        self.columns: dict[str, Floats] = {"supply": np.maximum(self._supply, 0)}
        self.pool_inflows: list[Floats] = []
        # The flow that is left in the channel, downstream of the structures added so far.
        self._remaining_flow = self.columns["supply"].copy()
        for number, (pool, section) in enumerate(
            zip(point.pools, long_sections, strict=True), start=1
        ):
            self.pool_inflows.append(np.maximum(self._remaining_flow, 0))
            self._pool_number, self._long_section = number, section
            for node in section.distances:
                self._add_node(node, pool)
            self._add_gate_weirs(pool)
            if section.seepage:
                distances, flows = np.transpose(section.seepage)
                distance, flow = float(np.average(distances, weights=flows)), float(flows.sum())
                self._add_structure(
                    f"soakage of pool {number}", "offtake", distance, self._constant_flow(flow)
                )
                notes.add(
                    "Converted: seepage is a steady offtake", f"pool {number}, {flow:.3g} m3/s"
                )
        self.columns[f"gate_{len(long_sections)}"] = np.where(
            self._remaining_flow > FLOW_TOLERANCE, self._remaining_flow, 0
        )
        if (shortfall := -self._remaining_flow.min()) > FLOW_TOLERANCE:
            notes.add(f"Check: the model draws up to {shortfall:.4g} m3/s more than it is given")
        if np.ptp(self._remaining_flow) > FLOW_TOLERANCE:
            notes.add("Assumed: the end flow is, at each time, what the other flows leave over")

    def _supply_flow(self) -> Floats:
        """Return the flow into the first pool, including the inflow at its first node."""
        point, first = self._point, self._point.pools[0].segments.start
        route, state = point.route, point.state
        nodes = [source for node in route.nodes[: first + 1] for source in route.sources(node)]
        steady = state.head_flow if point.supply_origin else 0.0
        for node, segment in zip(route.nodes[:first], route.segments, strict=False):
            steady -= sum(state.draws[side] for side in route.sides[node])
            steady -= state.seepage[segment] if isinstance(segment, Conduit) else 0
        supply = point.inflows.total(nodes)
        self._supply_ratio = np.ones_like(supply)
        if point.uses_mean_flows and point.inflow(nodes) > 0:
            self._supply_ratio = np.clip(supply / point.inflow(nodes), 0, 1)
        supply = supply + self._constant_flow(steady)
        if point.supply_origin:
            self._notes.add(f"Assumed: a supply of {supply[0]:.4g} m3/s, as {point.supply_origin}")
        return supply

    def _constant_flow(self, flow: float) -> Floats:
        """Return a steady flow at each time. In a model that starts dry, it follows the supply."""
        return flow * self._supply_ratio

    def _unique_name(self, preferred: str, kind: str) -> str:
        """Return a name that is unambiguous as a heading, and is not a spreadsheet formula."""
        name = " ".join(re.sub(r"[][()]", " ", printable(preferred)).split())[:_MAX_NAME_LENGTH]
        if not name[:1].isalpha():
            name = f"at {name}".strip()
        candidate, count = name, 1
        while plain_key(candidate) in self._used_names or is_reserved(candidate, self._pool_names):
            candidate = f"{kind} at {name} {count}" if count > 1 else f"{kind} at {name}"
            count += 1
            candidate = (
                f"the {candidate}" if is_reserved(candidate, self._pool_names) else candidate
            )
        self._used_names.add(plain_key(candidate))
        return candidate

    def _add_structure(
        self,
        name: str,
        kind: StructureType,
        distance: float,
        flow: Floats | None = None,
        **sizes: float,
    ) -> None:
        name = self._unique_name(name, kind)
        self.structures.append(StructureRow(name, kind, self._pool_number, distance, sizes))
        if flow is not None:
            self.columns[name] = flow
            self._remaining_flow += flow if kind == "inflow" else -flow

    def _add_node(self, node: Node, pool: PoolExtent) -> None:
        """Add what acts at a node: external flows, a basin, returning bypasses and side links."""
        point, distance = self._point, self._long_section.distances[node]
        level = point.state.levels[node]
        flow = point.inflows.total(point.route.sources(node))
        if node is point.route.nodes[point.pools[0].segments.start]:
            # The supply includes this node's inflow, so only a net withdrawal is left.
            flow = np.minimum(self._supply, 0)
        # A gate may be several structures in series, with nodes between them.
        within_gate = node in point.route.nodes[pool.gate.start + 1 : pool.gate.stop]
        if within_gate and pool is point.pools[-1]:
            return
        if flow.max() > FLOW_TOLERANCE:
            self._add_structure(node.name, "inflow", distance, np.maximum(flow, 0))
        if flow.min() < -FLOW_TOLERANCE and node is point.end_of(pool):
            self.columns[f"offtake_{self._pool_number}"] = np.maximum(-flow, 0)
            self._remaining_flow -= np.maximum(-flow, 0)
        elif flow.min() < -FLOW_TOLERANCE:
            self._add_structure(node.name, "offtake", distance, np.maximum(-flow, 0))
        if node not in self._long_section.basins:
            self._add_basin(node.name, distance, point.model.basin_area(node, level))
        for side, bypassed in point.state.draws.items():
            if side.rejoins is node and bypassed > FLOW_TOLERANCE:
                self._add_structure(
                    f"{side.link.name} return", "inflow", distance, self._constant_flow(bypassed)
                )
        for side in point.route.sides[node]:
            if side.route is None:
                self._add_dead_end(side, distance, level)
            elif within_gate:
                self._add_structure(
                    side.link.name,
                    "offtake",
                    distance,
                    self._constant_flow(point.state.draws[side]),
                )
            else:
                self._add_branch(side, distance, level)

    def _add_basin(self, name: str, distance: float, area: float) -> None:
        if area >= 1:
            self._add_structure(name, "storage", distance, area=area)
            self._notes.add(
                "Converted: a basin keeps the area that it has at the steady level",
                f"{name}, {area:,.0f} m2",
            )

    def _add_dead_end(self, side: SideLink, distance: float, level: float) -> None:
        """Add the basin and spillway of a part of the model that has no outfall.

        Its external flows are already included in those of the node where it joins.
        """
        point = self._point
        if flow := point.inflow(side.nodes):
            self._notes.add(
                "Merged: a branch's inflows and withdrawals act at once where it joins the channel",
                f"{side.link.name}, {flow:+.4g} m3/s",
            )
        # The same nodes may be a bypass, which is converted where it leaves the channel.
        if any(other.nodes is side.nodes and other.route for other in point.state.draws):
            return
        if side.link.kind == "weir" and side.link.end in side.nodes:
            rating = point.link_reader.rating(side.link)
            if rating.raised_crest(point.solver.settings) >= level:
                self._add_spillway(rating, distance, level)
        self._add_basin(side.link.name, distance, self._dead_end_area(side, level))

    def _dead_end_area(self, side: SideLink, level: float) -> float:
        """Return the water surface, in m², of the part of a dead end that this level reaches."""
        point, area = self._point, 0.0
        joint = next(end for end in (side.link.start, side.link.end) if end not in side.nodes)
        queue, seen, members = [(side.link, joint)], {side.link}, set(side.nodes)
        for link, node in queue:
            if isinstance(segment := point.link_reader.read_parallel([link], node), Conduit):
                depths = level - np.linspace(segment.upstream_invert, segment.downstream_invert, 21)
                widths = segment.shape.section.at(np.maximum(depths, 0)).width * (depths > 0)
                area += segment.length * float(np.trapezoid(widths)) / 20 * (depths[0] > 0)
                reached = depths.min() > 0
            else:
                reached = link.kind != "pump" and segment.crest(point.solver.settings) < level
            if reached and (other := link.other_end(node)) in members:
                members.remove(other)
                area += point.model.basin_area(other, level)
                queue += [(onward, other) for onward in other.links if onward not in seen]
                seen.update(other.links)
        return area

    def _add_branch(self, side: SideLink, distance: float, level: float) -> None:
        """Add the outlet, offtake or spillway for a side link by which water can leave.

        Each weir gives a spillway. A steady flow becomes an outlet if it grows with the level, and
        an offtake if it does not, or is pumped or bypassed. A link with no flow is left out, unless
        it is a branch whose sill is under water and that is not a weir.
        """
        assert side.route is not None
        point, name, first = self._point, side.link.name, side.route.segments[0]
        flow = point.state.draws[side]
        ratings = first.ratings if isinstance(first, Regulator) else ()
        for rating in ratings:
            if rating.link.kind == "weir":
                self._add_spillway(rating, distance, level)
        if side.rejoins and flow > FLOW_TOLERANCE:
            self._add_structure(name, "offtake", distance, self._constant_flow(flow))
            self._notes.add(
                "Converted: a bypass is a steady offtake, and an inflow where it returns",
                f"{name}, {flow:.4g} m3/s to {side.rejoins.name}",
            )
            return
        sill = (
            first.crest(point.solver.settings)
            if isinstance(first, Regulator)
            else first.upstream_invert
        )
        if flow <= FLOW_TOLERANCE and all(link.kind == "weir" for link in first.links):
            return
        if flow <= FLOW_TOLERANCE and (sill >= level or side.rejoins):
            self._notes.add(
                "Left out: these links take nothing at the start",
                f"{name}, whose sill is {sill - level:+.3f} m from the water",
            )
            return
        conductance = (
            0
            if flow <= FLOW_TOLERANCE
            else (point.solver.side_flow(side, level + _LEVEL_STEP) - flow) / _LEVEL_STEP
        )
        # An outlet's flow varies as the square root of its head, so this sill gives it the link's
        # dQ/dh.
        sill = level - flow / (2 * conductance) if conductance > 0 else sill
        sill = max(
            min(sill, level - _MIN_OUTLET_HEAD),
            self._long_section.bed_at(distance) - self._setpoint_depth() / 2,
        )
        if side.link.kind == "pump" or (flow > FLOW_TOLERANCE and conductance <= 0):
            self._add_structure(name, "offtake", distance, self._constant_flow(flow))
        else:
            self._add_structure(
                name, "outlet", distance, self._constant_flow(flow), sill_level=sill
            )
        self._notes.add(
            "Converted: these side links and branches are asked for their steady flow",
            f"{name}, {flow:.4g} m3/s",
        )

    def _setpoint_depth(self) -> float:
        end = self._point.end_of(self._point.pools[self._pool_number - 1])
        return self._point.state.levels[end] - self._long_section.rows[-1].downstream_invert

    def _add_spillway(self, rating: Rating, distance: float, level: float) -> None:
        """Add the spillway for a weir.

        A study starts with its spillways dry, so a weir that already flows gets its sill at the
        steady level. Its steady flow is left to `_add_branch`.
        """
        settings, name = self._point.solver.settings, rating.link.name
        crest = rating.raised_crest(settings)
        head = min(_SPILL_HEAD, (rating.height or _SPILL_HEAD) * settings.get(rating.link, 1) / 2)
        if not (flow := rating.flow(crest + head, rating.link.end.invert, settings)):
            return
        width = flow / (BROAD_CREST * head**1.5)
        sill = max(crest, level, self._long_section.bed_at(distance))
        if crest < level:
            name += " spill"
            self._notes.add(
                "Converted: a side weir that flows at the start keeps that flow, "
                "and has a spillway at the steady level for any rise",
                f"{rating.link.name}, under a head of {level - crest:.3f} m",
            )
        else:
            self._notes.add(
                "Converted: these weirs are spillways, whose water is lost",
                f"{name}, {crest - level:.3f} m above the water and {width:.3g} m wide",
            )
        self._add_structure(name, "spillway", distance, sill_level=sill, width=width)

    def _add_gate_weirs(self, pool: PoolExtent) -> None:
        """Add a spillway for each dry, uncontrolled weir beside a pool's gate."""
        point = self._point
        for rating in point.idle_weirs(pool):
            self._add_spillway(
                rating, self._long_section.length, point.state.levels[point.end_of(pool)]
            )
