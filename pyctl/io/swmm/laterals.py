"""The structures and the flow table of a study, from what enters and leaves a model's channel."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pyctl.hydraulics.section import BROAD_CREST
from pyctl.io.studies.flow_columns import is_reserved
from pyctl.io.swmm.links import Conduit, Rating, Regulator
from pyctl.io.swmm.network import Node
from pyctl.io.swmm.notes import Notes, printable
from pyctl.io.swmm.operating_point import Extent, OperatingPoint
from pyctl.io.swmm.reaches import LongSection
from pyctl.io.swmm.route import Side
from pyctl.io.tables.headers import plain_key
from pyctl.model.arrays import Floats
from pyctl.model.structure import StructureType

# Less than this, in m³/s, is the rounding of a balance.
NO_FLOW = 1e-7
_NUDGE = 1e-3  # m
# A dry weir's spillway passes the weir's flow at this head, in m.
_SPILL_HEAD = 0.15
# In m. With less head, the study's slightly different level could leave an outlet dry.
_LEAST_HEAD = 0.1
_LONGEST_NAME = 60


@dataclass(frozen=True)
class Lateral:
    """A row of the table of structures. `sizes` are by their columns."""

    name: str
    type: StructureType
    pool: int
    distance: float
    sizes: dict[str, float] = field(default_factory=dict)


class Laterals:
    """Gathers the structures, and the flows at the times of the model's inflows.

    Attributes
    ----------
    structures : list of Lateral
    columns : dict of str to ndarray
        The flow table, by heading.
    carried : list of ndarray
        By pool, the flow into it if every change passed down the channel at once.
    """

    def __init__(
        self, point: OperatingPoint, sections: Sequence[LongSection], notes: Notes
    ) -> None:
        self._point, self._notes = point, notes
        self._pool_names = [point.name_of(pool) for pool in point.pools]
        self._taken = {plain_key(name) for name in self._pool_names}
        self.structures: list[Lateral] = []
        self._supply = self._arriving()
        self.columns: dict[str, Floats] = {"supply": np.maximum(self._supply, 0)}
        self.carried: list[Floats] = []
        self._flow = self.columns["supply"].copy()
        for number, (pool, section) in enumerate(zip(point.pools, sections, strict=True), start=1):
            self.carried.append(np.maximum(self._flow, 0))
            self._number, self._section = number, section
            for node in section.places:
                self._add_node(node, pool)
            self._add_gate_weirs(pool)
            if section.seepage:
                places, flows = np.transpose(section.seepage)
                place, flow = float(np.average(places, weights=flows)), float(flows.sum())
                self._add(f"soakage of pool {number}", "offtake", place, self._steady(flow))
                notes.add(
                    "Converted: seepage is a steady offtake", f"pool {number}, {flow:.3g} m3/s"
                )
        self.columns[f"gate_{len(sections)}"] = np.where(self._flow > NO_FLOW, self._flow, 0)
        if self._flow.min() < -NO_FLOW:
            notes.add(
                f"Check: the model draws up to {-self._flow.min():.4g} m3/s more than it is given"
            )
        if np.ptp(self._flow) > NO_FLOW:
            notes.add("Assumed: the end flow is, at each time, what the other flows leave over")

    def _arriving(self) -> Floats:
        """What reaches the first pool from above, with the inflow at its first node."""
        point, first = self._point, self._point.pools[0].steps.start
        route, state = point.route, point.state
        nodes = [source for node in route.nodes[: first + 1] for source in route.sources(node)]
        steady = state.head_flow if point.supply_origin else 0.0
        for node, step in zip(route.nodes[:first], route.steps, strict=False):
            steady -= sum(state.draws[side] for side in route.sides[node])
            steady -= state.seepage[step] if isinstance(step, Conduit) else 0
        supply = point.inflows.total(nodes)
        self._share = np.ones_like(supply)
        if point.averaged and point.inflow(nodes) > 0:
            self._share = np.clip(supply / point.inflow(nodes), 0, 1)
        supply = supply + self._steady(steady)
        if point.supply_origin:
            self._notes.add(f"Assumed: a supply of {supply[0]:.4g} m3/s, as {point.supply_origin}")
        return supply

    def _steady(self, flow: float) -> Floats:
        """A steady flow over time. In a model that starts dry it follows the supply."""
        return flow * self._share

    def _name(self, wanted: str, kind: str) -> str:
        """A name that heads its column unmistakably, and that is no spreadsheet's formula."""
        name = " ".join(re.sub(r"[][()]", " ", printable(wanted)).split())[:_LONGEST_NAME]
        if not name[:1].isalpha():
            name = f"at {name}".strip()
        tried, count = name, 1
        while plain_key(tried) in self._taken or is_reserved(tried, self._pool_names):
            tried, count = f"{kind} at {name}" + f" {count}" * (count > 1), count + 1
            tried = f"the {tried}" if is_reserved(tried, self._pool_names) else tried
        self._taken.add(plain_key(tried))
        return tried

    def _add(
        self,
        name: str,
        kind: StructureType,
        place: float,
        flow: Floats | None = None,
        **sizes: float,
    ) -> None:
        name = self._name(name, kind)
        self.structures.append(Lateral(name, kind, self._number, place, sizes))
        if flow is not None:
            self.columns[name] = flow
            self._flow += flow if kind == "inflow" else -flow

    def _add_node(self, node: Node, pool: Extent) -> None:
        point, place = self._point, self._section.places[node]
        level = point.state.levels[node]
        flow = point.inflows.total(point.route.sources(node))
        if node is point.route.nodes[point.pools[0].steps.start]:
            flow = np.minimum(self._supply, 0)
        within_gate = node in point.route.nodes[pool.gate.start + 1 : pool.gate.stop]
        if within_gate and pool is point.pools[-1]:
            return
        if flow.max() > NO_FLOW:
            self._add(node.name, "inflow", place, np.maximum(flow, 0))
        if flow.min() < -NO_FLOW and node is point.end_of(pool):
            self.columns[f"offtake_{self._number}"] = np.maximum(-flow, 0)
            self._flow -= np.maximum(-flow, 0)
        elif flow.min() < -NO_FLOW:
            self._add(node.name, "offtake", place, np.maximum(-flow, 0))
        if node not in self._section.basins:
            self._add_basin(node.name, place, point.network.basin_area(node, level))
        for side, bypassed in point.state.draws.items():
            if side.rejoins is node and bypassed > NO_FLOW:
                self._add(f"{side.link.name} return", "inflow", place, self._steady(bypassed))
        for side in point.route.sides[node]:
            if side.route is None:
                self._add_dead_end(side, place, level)
            elif within_gate:
                self._add(side.link.name, "offtake", place, self._steady(point.state.draws[side]))
            else:
                self._add_branch(side, place, level)

    def _add_basin(self, name: str, place: float, area: float) -> None:
        if area >= 1:
            self._add(name, "storage", place, area=area)
            self._notes.add(
                "Converted: a basin keeps the area that it has at the steady level",
                f"{name}, {area:,.0f} m2",
            )

    def _add_dead_end(self, side: Side, place: float, level: float) -> None:
        """A part of the model without an outfall. Its flows are already in those of the node."""
        point = self._point
        if flow := point.inflow(side.nodes):
            self._notes.add(
                "Merged: a branch's inflows and withdrawals act at once where it joins the channel",
                f"{side.link.name}, {flow:+.4g} m3/s",
            )
        if any(other.nodes is side.nodes and other.route for other in point.state.draws):
            return
        if side.link.kind == "weir" and side.link.end in side.nodes:
            rating = point.laws.rating(side.link)
            if rating.raised_crest(point.solver.settings) >= level:
                self._add_spillway(rating, place, level)
        self._add_basin(side.link.name, place, self._still_surface(side, level))

    def _still_surface(self, side: Side, level: float) -> float:
        """The area of a dead end that water at a level reaches."""
        point, area = self._point, 0.0
        joint = next(end for end in (side.link.start, side.link.end) if end not in side.nodes)
        queue, seen, members = [(side.link, joint)], {side.link}, set(side.nodes)
        for link, node in queue:
            if isinstance(step := point.laws.between([link], node), Conduit):
                depths = level - np.linspace(step.top, step.foot, 21)
                widths = step.shape.section.at(np.maximum(depths, 0)).width * (depths > 0)
                area += step.length * float(np.trapezoid(widths)) / 20 * (depths[0] > 0)
                reached = depths.min() > 0
            else:
                reached = link.kind != "pump" and step.crest(point.solver.settings) < level
            if reached and (other := link.beyond(node)) in members:
                members.remove(other)
                area += point.network.basin_area(other, level)
                queue += [(onward, other) for onward in other.links if onward not in seen]
                seen.update(other.links)
        return area

    def _add_branch(self, side: Side, place: float, level: float) -> None:
        assert side.route is not None
        point, name, first = self._point, side.link.name, side.route.steps[0]
        flow = point.state.draws[side]
        ratings = first.ratings if isinstance(first, Regulator) else ()
        for rating in ratings:
            if rating.link.kind == "weir":
                self._add_spillway(rating, place, level)
        if side.rejoins and flow > NO_FLOW:
            self._add(name, "offtake", place, self._steady(flow))
            self._notes.add(
                "Converted: a bypass is a steady offtake, and an inflow where it returns",
                f"{name}, {flow:.4g} m3/s to {side.rejoins.name}",
            )
            return
        sill = first.crest(point.solver.settings) if isinstance(first, Regulator) else first.top
        if flow <= NO_FLOW and all(link.kind == "weir" for link in first.links):
            return
        if flow <= NO_FLOW and (sill >= level or side.rejoins):
            self._notes.add(
                "Left out: these links take nothing at the start",
                f"{name}, whose sill is {sill - level:+.3f} m from the water",
            )
            return
        growth = (
            0 if flow <= NO_FLOW else (point.solver.drawn(side, level + _NUDGE) - flow) / _NUDGE
        )
        # An outlet's flow grows as the root of its head, so this sill gives it the link's growth.
        sill = level - flow / (2 * growth) if growth > 0 else sill
        sill = max(min(sill, level - _LEAST_HEAD), self._section.bed_at(place) - self._depth() / 2)
        if side.link.kind == "pump" or (flow > NO_FLOW and growth <= 0):
            self._add(name, "offtake", place, self._steady(flow))
        else:
            self._add(name, "outlet", place, self._steady(flow), sill_level=sill)
        self._notes.add(
            "Converted: these side links and branches are asked for their steady flow",
            f"{name}, {flow:.4g} m3/s",
        )

    def _depth(self) -> float:
        end = self._point.end_of(self._point.pools[self._number - 1])
        return self._point.state.levels[end] - self._section.rows[-1].foot

    def _add_spillway(self, rating: Rating, place: float, level: float) -> None:
        """A study starts with its spillways dry, so a weir that flows spills only a rise."""
        settings, name = self._point.solver.settings, rating.link.name
        crest = rating.raised_crest(settings)
        head = min(_SPILL_HEAD, (rating.height or _SPILL_HEAD) * settings.get(rating.link, 1) / 2)
        if not (flow := rating.flow(crest + head, rating.link.end.invert, settings)):
            return
        width = flow / (BROAD_CREST * head**1.5)
        sill = max(crest, level, self._section.bed_at(place))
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
        self._add(name, "spillway", place, sill_level=sill, width=width)

    def _add_gate_weirs(self, pool: Extent) -> None:
        """A weir beside a gate that is dry, and is no gate itself, is a spillway."""
        point = self._point
        for rating in point.idle_weirs(pool):
            self._add_spillway(rating, self._section.length, point.state.levels[point.end_of(pool)])
