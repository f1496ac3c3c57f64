"""The one string of links that is the channel, and what joins it or leaves it."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from pyctl.errors import InputError
from pyctl.io.swmm.inflows import Inflows
from pyctl.io.swmm.links import Conduit, Laws, Regulator
from pyctl.io.swmm.network import Link, Network, Node
from pyctl.io.swmm.notes import listed
from pyctl.model.diagnostics import quote, suggestion

# A route goes against the way that links are drawn only where it must.
_BACKWARDS = {"conduit": 1e4, "weir": 1e8, "orifice": 1e8, "outlet": 1e8}


@dataclass(eq=False)
class Side:
    """A link that joins the route at a node, and the `nodes` beyond it.

    If water can leave by it, `route` leads from that node to an outfall, or to where it `rejoins`.
    Otherwise the flows of `nodes` enter or leave the channel here.
    """

    link: Link
    nodes: list[Node]
    route: Route | None = None
    rejoins: Node | None = None


@dataclass(eq=False)
class Route:
    """Nodes from upstream, the steps between them, and the sides at each node."""

    nodes: list[Node]
    steps: list[Conduit | Regulator]
    sides: dict[Node, list[Side]]
    # A branch's first node belongs to the route that it leaves.
    is_branch: bool = True
    # Links that touch it, but whose flow is not known.
    unknown: list[Link] = field(default_factory=list)

    def sources(self, node: Node) -> list[Node]:
        """The nodes whose inflows and withdrawals act at this one."""
        lumped = (other for side in self.sides[node] if not side.route for other in side.nodes)
        return [node, *lumped] if not node.outfall else list(lumped)


class Router:
    """Finds routes. Of links in parallel, `gates` are the ones that the channel takes."""

    def __init__(
        self, network: Network, laws: Laws, inflows: Inflows, gates: Collection[Link]
    ) -> None:
        self._network, self._inflows, self._gates = network, inflows, gates
        self._laws = laws

    def channel(
        self, first: str | None, last: str | None, via: Sequence[str]
    ) -> tuple[Route, range]:
        """The route, with what lies above and below the channel, and the channel's steps in it."""
        head, tail = self._ends(*(self._named(name) if name else None for name in (first, last)))
        path, marks = [head], self._waypoints(head, via)
        for mark in (*marks, tail):
            if mark not in path:
                leg = _paths(path[-1], set(path))
                if mark not in leg:
                    raise InputError(f"no links lead down from {path[-1].name} to {mark.name}")
                path += _path_to(mark, leg)[1:]
        drawn = [
            any(k.start is a and k.end is b for k in a.links) for a, b in itertools.pairwise(path)
        ]
        if path[-1] is not tail or (2 * sum(drawn) <= len(drawn) and head.invert < tail.invert):
            raise InputError(f"no links lead down from {head.name} to {tail.name}")
        above = self._extension(head, set(path), upstream=True) if first else []
        below = self._extension(tail, {*path, *above}, upstream=False) if last else []
        route = self._route([*above[::-1], *path, *below], set(), 0)
        for node in path:
            for side in route.sides[node]:
                if side.rejoins in path and side.rejoins and not self._is_beside(side, node):
                    span = path[path.index(node) + 1 : path.index(side.rejoins)]
                    if not via or (span and not {*span} & {*marks}):
                        raise self._loop(node, side, path[path.index(node) + 1])
        return route, range(len(above), len(above) + len(path) - 1)

    @staticmethod
    def _is_beside(side: Side, node: Node) -> bool:
        """Whether it is only a structure, or a link between two neighbours."""
        assert side.route is not None
        return len(side.route.steps) == 1 and (
            side.link.kind != "conduit" or len(_between(node, side.link.beyond(node))) > 1
        )

    @staticmethod
    def _loop(node: Node, side: Side, onward: Node) -> InputError:
        assert side.rejoins is not None
        return side.rejoins.entry.error(
            f"two routes from {node.name} meet here; name the channel's with --via "
            f"{_between(node, onward)[0].name} or --via {side.link.name}"
        )

    def _named(self, name: str) -> Node:
        nodes = self._network.nodes
        if name.upper() not in nodes:
            known = [node.name for node in nodes.values()]
            raise InputError(f"there is no node {quote(name)}; {suggestion(name, known[:200])}")
        return nodes[name.upper()]

    def _waypoints(self, head: Node, via: Sequence[str]) -> list[Node]:
        """In order from the head. A link's two nodes stay together."""
        network, paths, marks = self._network, _paths(head, set()), []
        for name in via:
            if link := network.links.get(name.upper()):
                marks.append([link.start, link.end])
            elif node := network.nodes.get(name.upper()):
                marks.append([node])
            else:
                known = [link.name for link in network.links.values()]
                hint = suggestion(name, known[:200])
                raise InputError(f"--via names {quote(name)}, which is no link or node; {hint}")
        marks.sort(key=lambda nodes: paths.get(nodes[0], (0, None))[0])
        return [node for nodes in marks for node in nodes]

    def _ends(self, head: Node | None, tail: Node | None) -> tuple[Node, Node]:
        """A structure that leads out of the model beside the channel is no end of it."""
        nodes = [node for node in self._network.nodes.values() if node.links]
        fringe = {
            node
            for node in nodes
            if len(_neighbours(node)) == 1 and not any(map(self._laws.is_channel, node.links))
        }
        core = [node for node in nodes if node not in fringe]
        leaves = [node for node in core if len(_neighbours(node) - fringe) == 1]
        heads = [node for node in leaves if self._is_head(node, fringe)]
        tails = [node for node in leaves if node not in heads]
        # At the end of a loop a node has two neighbours.
        inner = {node: [k for k in node.links if k.beyond(node) not in fringe] for node in core}
        heads = heads or [n for n in core if all(link.start is n for link in inner[n])]
        tails = tails or [n for n in heads if n.outfall and len(heads) > 1][-1:]
        tails = tails or [n for n in core if all(link.end is n for link in inner[n])]
        heads = [node for node in heads if node not in tails]
        heads = [head] if head else [self._beyond(node, fringe, upstream=True) for node in heads]
        tails = [tail] if tail else [self._beyond(node, fringe, upstream=False) for node in tails]
        if len(heads) != 1 or len(tails) != 1:
            could = [listed(sorted(n.name for n in ends)) or "none" for ends in (heads, tails)]
            raise InputError(
                "the model is branched, so name the channel's two end nodes with --from and --to. "
                f"It begins at {could[0]}, and ends at {could[1]}"
            )
        return heads[0], tails[0]

    def _is_head(self, node: Node, fringe: set[Node]) -> bool:
        """The way that a conduit is drawn counts for less than the water that comes and goes."""
        outer = [link for link in node.links if link.beyond(node) in fringe]
        inner = next(link for link in node.links if link not in outer)
        flow = self._inflows.mean(self._inflows.total([node]))
        fed = flow > 0 or any(link.end is node for link in outer)
        drained = flow < 0 or any(link.start is node for link in outer)
        if node.outfall in ("FREE", "NORMAL"):
            return False
        if fed != drained and (fed or inner.beyond(node).invert >= node.invert):
            return fed and (inner.start is node or inner.beyond(node).invert <= node.invert)
        return inner.start is node

    def _beyond(self, node: Node, fringe: set[Node], upstream: bool) -> Node:
        """The node past the head gate or the last gate, if there is one."""
        links = [k for k in node.links if (k.start if upstream else k.end) in fringe]
        links.sort(key=lambda k: (k not in self._gates, k.entry.word(3) != "TRANSVERSE"))
        return links[0].beyond(node) if links else node

    def _extension(self, node: Node, taken: set[Node], upstream: bool) -> list[Node]:
        """On to the largest inflow or the farthest outfall, which set the channel's flow."""
        paths = _paths(node, taken, upstream=upstream, as_drawn=True)

        def rank(end: Node) -> tuple[float, float]:
            inflow = self._inflows.mean(self._inflows.total([end]))
            return max(inflow, 0) if upstream else bool(end.outfall), paths[end][0]

        return _path_to(max(paths, key=rank), paths)[1:]

    def _route(self, nodes: list[Node], taken: set[Node], depth: int) -> Route:
        steps = []
        for upper, lower in itertools.pairwise(nodes):
            links = _between(upper, lower)
            channels = [link for link in links if self._laws.is_channel(link)]
            if not channels or any(link in self._gates for link in links):
                channels = [link for link in links if link not in channels]
            steps.append(self._laws.between(channels, upper))
        route = Route(nodes, steps, {node: [] for node in nodes}, depth > 0)
        if depth < 2:
            self._add_sides(route, taken, depth)
        return route

    def _add_sides(self, route: Route, taken: set[Node], depth: int) -> None:
        places = {node: index for index, node in enumerate(route.nodes)}
        used, blocked = {link for step in route.steps for link in step.links}, {*taken, *places}
        for node in route.nodes:
            for link in node.links:
                if link in used or node in taken or (other := link.beyond(node)) in taken:
                    continue
                if other not in places:
                    used.update(self._add_part(route, other, places, blocked, depth))
                    continue
                used.add(link)
                if link.start is node or link.kind == "conduit":
                    step = self._laws.between([link], node)
                    chord = Route([node, other], [step], {node: [], other: []})
                    route.sides[node].append(Side(link, [], chord, other))
                else:
                    route.unknown.append(link)

    def _add_part(
        self, route: Route, member: Node, places: dict[Node, int], blocked: set[Node], depth: int
    ) -> Iterable[Link]:
        """Add the sides of one connected part of the model, and return their links."""
        nodes = _connected(member, blocked)
        joints = [(k.beyond(n), k, n) for n in nodes for k in n.links if k.beyond(n) in places]
        joints.sort(key=lambda joint: places[joint[0]])
        outfalls = [node for node in nodes if node.outfall]
        (top, link, entry), (foot, back, exit_) = joints[0], joints[-1]
        drawn = link.start is top and back.end is foot
        channels = link.kind == back.kind == "conduit" and not outfalls
        inner = _paths(entry, blocked)
        looped = top is not foot and (drawn or channels) and exit_ in inner
        if looped:
            bypass = self._route([top, *_path_to(exit_, inner), foot], blocked, 2)
            route.sides[top].append(Side(link, nodes, bypass, foot))
        if not outfalls:
            route.sides[foot].append(Side(back, nodes))
        seen = {(top, entry), (foot, exit_)} if looped else set() if outfalls else {(foot, exit_)}
        for node, link, other in joints:
            if (node, other) in seen:
                continue
            seen.add((node, other))
            paths = _paths(other, blocked)
            ends = [outfall for outfall in outfalls if outfall in paths]
            leaves = link.start is node or link.kind == "conduit"
            # A branch of a branch is followed only if it is a single link.
            if ends and leaves and (not depth or other.outfall):
                path = _path_to(min(ends, key=lambda end: paths[end][0]), paths)
                branch = self._route([node, *path], blocked, depth + 1)
                route.sides[node].append(Side(link, nodes, branch))
                route.unknown += branch.unknown
            else:
                route.unknown.append(link)
        return (link for _, link, _ in joints)


def _neighbours(node: Node) -> set[Node]:
    return {link.beyond(node) for link in node.links}


def _between(upper: Node, lower: Node) -> list[Link]:
    return [link for link in upper.links if link.beyond(upper) is lower]


def _connected(node: Node, blocked: set[Node]) -> list[Node]:
    found, seen = [node], {node}
    for member in found:
        for other in (link.beyond(member) for link in member.links):
            if other not in seen and other not in blocked:
                seen.add(other)
                found.append(other)
    return found


def _paths(
    start: Node, blocked: set[Node], upstream: bool = False, as_drawn: bool = False
) -> dict[Node, tuple[float, Node | None]]:
    """Dijkstra's search: for each node that can be reached, its cost and the node before it."""
    found: dict[Node, tuple[float, Node | None]] = {}
    order = itertools.count()
    queue: list[tuple[float, int, Node, Node | None]] = [(0, next(order), start, None)]
    while queue:
        cost, _, node, before = heapq.heappop(queue)
        if node in found:
            continue
        found[node] = cost, before
        for link in node.links:
            forwards = (link.start is node) != upstream
            passable = forwards or (link.kind in _BACKWARDS and not as_drawn)
            if passable and (other := link.beyond(node)) not in blocked:
                step = 1 if forwards else _BACKWARDS[link.kind]
                heapq.heappush(queue, (cost + step, next(order), other, node))
    return found


def _path_to(end: Node, paths: dict[Node, tuple[float, Node | None]]) -> list[Node]:
    path = [end]
    while before := paths[path[-1]][1]:
        path.append(before)
    return path[::-1]
