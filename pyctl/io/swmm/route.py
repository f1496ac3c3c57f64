"""Find the route of the channel through a model, and the side links that join or leave it.

The head and the tail are the nodes at the channel's upstream and downstream ends. A segment is all
that a route passes through between two nodes: parallel conduits, or parallel structures. A side
link leads to a branch, which ends at an outfall; to a bypass, which returns to the route; or to a
dead end, whose external flows are lumped where it joins.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from pyctl.errors import InputError
from pyctl.io.swmm.inflows import Inflows
from pyctl.io.swmm.links import Conduit, LinkReader, Regulator
from pyctl.io.swmm.model import Link, Node, SwmmModel
from pyctl.io.swmm.notes import format_list
from pyctl.model.diagnostics import quote, suggestion

# By kind of link, the cost of going against its drawn direction. A route does so only where it
# must.
_REVERSE_COSTS = {"conduit": 1e4, "weir": 1e8, "orifice": 1e8, "outlet": 1e8}


@dataclass(eq=False)
class SideLink:
    """A link that joins a route at a node, with the part of the model beyond it.

    Parameters
    ----------
    link : Link
        The link.
    nodes : list of Node
        The nodes beyond it. If it has no `route`, their external flows act where it joins.
    route : Route, optional
        If water can leave by it, the branch from that node to an outfall or to `rejoins`.
    rejoins : Node, optional
        For a bypass, the node at which it returns.
    """

    link: Link
    nodes: list[Node]
    route: Route | None = None
    rejoins: Node | None = None


@dataclass(eq=False)
class Route:
    """A path through a model, from upstream.

    `segments[k]` leads from `nodes[k]` to `nodes[k + 1]`. `sides` holds each node's side links.
    """

    nodes: list[Node]
    segments: list[Conduit | Regulator]
    sides: dict[Node, list[SideLink]]
    # A branch's first node belongs to the route that it leaves.
    is_branch: bool = True
    # The links that touch the route, but whose flow is not known.
    unknown_links: list[Link] = field(default_factory=list)

    def sources(self, node: Node) -> list[Node]:
        """Return the nodes whose inflows and withdrawals act at this one."""
        lumped = (other for side in self.sides[node] if not side.route for other in side.nodes)
        return [node, *lumped] if not node.outfall else list(lumped)


class RouteFinder:
    """Finds the channel's route.

    Where conduits and structures lie in parallel, the route takes the conduits, unless one of the
    links is in `gates`.
    """

    def __init__(
        self, model: SwmmModel, link_reader: LinkReader, inflows: Inflows, gates: Collection[Link]
    ) -> None:
        self._model, self._inflows, self._gates = model, inflows, gates
        self._link_reader = link_reader

    def find_channel(
        self, first: str | None, last: str | None, via: Sequence[str]
    ) -> tuple[Route, range]:
        """Return the route, and the range of its segments that is the channel.

        The route continues upstream and downstream of the channel, as far as the nodes that set its
        flow. The arguments are those of `import_swmm`.
        """
        head, tail = self._find_ends(
            *(self._find_node(name) if name else None for name in (first, last))
        )
        path, waypoints = [head], self._waypoints(head, via)
        for waypoint in (*waypoints, tail):
            if waypoint not in path:
                leg = _shortest_paths(path[-1], set(path))
                if waypoint not in leg:
                    raise InputError(f"no links lead down from {path[-1].name} to {waypoint.name}")
                path += _path_to(waypoint, leg)[1:]
        # A path that runs uphill is refused, unless most of its links are drawn in its direction.
        is_forward = [
            any(k.start is a and k.end is b for k in a.links) for a, b in itertools.pairwise(path)
        ]
        if path[-1] is not tail or (
            2 * sum(is_forward) <= len(is_forward) and head.invert < tail.invert
        ):
            raise InputError(f"no links lead down from {head.name} to {tail.name}")
        upstream_nodes = self._extension(head, set(path), upstream=True) if first else []
        downstream_nodes = (
            self._extension(tail, {*path, *upstream_nodes}, upstream=False) if last else []
        )
        route = self._build_route([*upstream_nodes[::-1], *path, *downstream_nodes], set(), 0)
        # A loop leaves the channel in doubt, until `via` says which of its two sides to take.
        for node in path:
            for side in route.sides[node]:
                if side.rejoins in path and side.rejoins and not self._is_parallel_link(side, node):
                    bypassed = path[path.index(node) + 1 : path.index(side.rejoins)]
                    if not via or (bypassed and not {*bypassed} & {*waypoints}):
                        raise self._loop_error(node, side, path[path.index(node) + 1])
        return route, range(len(upstream_nodes), len(upstream_nodes) + len(path) - 1)

    @staticmethod
    def _is_parallel_link(side: SideLink, node: Node) -> bool:
        """Tell whether a bypass is only one structure, or one conduit beside another link."""
        assert side.route is not None
        return len(side.route.segments) == 1 and (
            side.link.kind != "conduit" or len(_links_between(node, side.link.other_end(node))) > 1
        )

    @staticmethod
    def _loop_error(node: Node, side: SideLink, onward: Node) -> InputError:
        assert side.rejoins is not None
        return side.rejoins.entry.error(
            f"two routes from {node.name} meet here; name the channel's with --via "
            f"{_links_between(node, onward)[0].name} or --via {side.link.name}"
        )

    def _find_node(self, name: str) -> Node:
        nodes = self._model.nodes
        if name.upper() not in nodes:
            known = [node.name for node in nodes.values()]
            raise InputError(f"there is no node {quote(name)}; {suggestion(name, known[:200])}")
        return nodes[name.upper()]

    def _waypoints(self, head: Node, via: Sequence[str]) -> list[Node]:
        """Return the nodes of `via` in order from the head. A link's two nodes stay together."""
        model, paths, waypoints = self._model, _shortest_paths(head, set()), []
        for name in via:
            if link := model.links.get(name.upper()):
                waypoints.append([link.start, link.end])
            elif node := model.nodes.get(name.upper()):
                waypoints.append([node])
            else:
                known = [link.name for link in model.links.values()]
                hint = suggestion(name, known[:200])
                raise InputError(f"--via names {quote(name)}, which is no link or node; {hint}")
        waypoints.sort(key=lambda nodes: paths.get(nodes[0], (0, None))[0])
        return [node for nodes in waypoints for node in nodes]

    def _find_ends(self, head: Node | None, tail: Node | None) -> tuple[Node, Node]:
        """Find the channel's head and tail nodes, where they are not given.

        The fringe is the nodes to which only a structure leads. Such a node beside the channel is
        not an end of it. The other nodes are the core, and a leaf is a core node with one neighbour
        in the core. Each leaf is a head or a tail, and there must be one of each. An end then moves
        to the fringe node past its gate, if it has one.
        """
        nodes = [node for node in self._model.nodes.values() if node.links]
        fringe = {
            node
            for node in nodes
            if len(_neighbours(node)) == 1
            and not any(map(self._link_reader.is_channel, node.links))
        }
        core = [node for node in nodes if node not in fringe]
        leaves = [node for node in core if len(_neighbours(node) - fringe) == 1]
        heads = [node for node in leaves if self._is_head(node, fringe)]
        tails = [node for node in leaves if node not in heads]
        # At the end of a loop a node has two neighbours.
        inner = {node: [k for k in node.links if k.other_end(node) not in fringe] for node in core}
        heads = heads or [n for n in core if all(link.start is n for link in inner[n])]
        tails = tails or [n for n in heads if n.outfall and len(heads) > 1][-1:]
        tails = tails or [n for n in core if all(link.end is n for link in inner[n])]
        heads = [node for node in heads if node not in tails]
        heads = [head] if head else [self._node_past_gate(n, fringe, upstream=True) for n in heads]
        tails = [tail] if tail else [self._node_past_gate(n, fringe, upstream=False) for n in tails]
        if len(heads) != 1 or len(tails) != 1:
            candidates = [
                format_list(sorted(n.name for n in ends)) or "none" for ends in (heads, tails)
            ]
            raise InputError(
                "the model is branched, so name the channel's two end nodes with --from and --to. "
                f"It begins at {candidates[0]}, and ends at {candidates[1]}"
            )
        return heads[0], tails[0]

    def _is_head(self, node: Node, fringe: set[Node]) -> bool:
        """Tell whether an end node is upstream, by its flows before its links' directions.

        It is fed by an inflow or a structure from the fringe, and drained by the opposite. A head
        is fed and not drained, and a tail is the reverse. Where that does not decide, or the bed
        contradicts it, the direction in which its link to the core is drawn decides.
        """
        outer = [link for link in node.links if link.other_end(node) in fringe]
        inner = next(link for link in node.links if link not in outer)
        flow = self._inflows.mean(self._inflows.total([node]))
        fed = flow > 0 or any(link.end is node for link in outer)
        drained = flow < 0 or any(link.start is node for link in outer)
        if node.outfall in ("FREE", "NORMAL"):
            return False
        if fed != drained and (fed or inner.other_end(node).invert >= node.invert):
            return fed and (inner.start is node or inner.other_end(node).invert <= node.invert)
        return inner.start is node

    def _node_past_gate(self, node: Node, fringe: set[Node], upstream: bool) -> Node:
        """Return the node beyond the head gate or the last gate, or this node if there is none.

        Among several structures a controlled one is preferred, and then a transverse weir.
        """
        links = [k for k in node.links if (k.start if upstream else k.end) in fringe]
        links.sort(key=lambda k: (k not in self._gates, k.entry.word(3) != "TRANSVERSE"))
        return links[0].other_end(node) if links else node

    def _extension(self, node: Node, visited: set[Node], upstream: bool) -> list[Node]:
        """Return the nodes from an end of the channel to the node that sets its flow.

        Upstream that is the largest inflow, and downstream the farthest outfall. Failing these, it
        is the farthest node. `node` itself is left out.
        """
        paths = _shortest_paths(node, visited, upstream=upstream, as_drawn=True)

        def rank(end: Node) -> tuple[float, float]:
            inflow = self._inflows.mean(self._inflows.total([end]))
            return max(inflow, 0) if upstream else bool(end.outfall), paths[end][0]

        return _path_to(max(paths, key=rank), paths)[1:]

    def _build_route(self, nodes: list[Node], visited: set[Node], nesting: int) -> Route:
        """Build the route through these nodes.

        `nesting` is 0 for the channel, 1 for a branch, and 2 for a bypass or a branch of a branch,
        whose side links are not sought. `visited` holds the nodes of the routes that it leaves.
        """
        segments = []
        for upper, lower in itertools.pairwise(nodes):
            links = _links_between(upper, lower)
            chosen = [link for link in links if self._link_reader.is_channel(link)]
            if not chosen or any(link in self._gates for link in links):
                chosen = [link for link in links if link not in chosen]
            segments.append(self._link_reader.read_parallel(chosen, upper))
        route = Route(nodes, segments, {node: [] for node in nodes}, nesting > 0)
        if nesting < 2:
            self._add_sides(route, visited, nesting)
        return route

    def _add_sides(self, route: Route, visited: set[Node], nesting: int) -> None:
        """Add each other link at a route's nodes to its `sides`, or to its `unknown_links`."""
        positions = {node: index for index, node in enumerate(route.nodes)}
        used = {link for segment in route.segments for link in segment.links}
        blocked = {*visited, *positions}
        for node in route.nodes:
            for link in node.links:
                if link in used or node in visited or (other := link.other_end(node)) in visited:
                    continue
                if other not in positions:
                    used.update(self._add_component(route, other, positions, blocked, nesting))
                    continue
                # The link joins two nodes of the route, so it is a bypass of one segment.
                used.add(link)
                if link.start is node or link.kind == "conduit":
                    segment = self._link_reader.read_parallel([link], node)
                    chord = Route([node, other], [segment], {node: [], other: []})
                    route.sides[node].append(SideLink(link, [], chord, other))
                else:
                    route.unknown_links.append(link)

    def _add_component(
        self,
        route: Route,
        member: Node,
        positions: dict[Node, int],
        blocked: set[Node],
        nesting: int,
    ) -> Iterable[Link]:
        """Add the side links of one connected part of the model, and return their links.

        The part is all that `member` reaches without passing a `blocked` node. It is a bypass if it
        leads from its first joint with the route to its last. Without an outfall, its external
        flows act at its last joint. Each other joint begins a branch to the nearest outfall, or
        else its flow is unknown.
        """
        nodes = _connected_nodes(member, blocked)
        # Each joint is a node of the route, a link, and the node of this part at its other end.
        joints = [
            (k.other_end(n), k, n) for n in nodes for k in n.links if k.other_end(n) in positions
        ]
        joints.sort(key=lambda joint: positions[joint[0]])
        outfalls = [node for node in nodes if node.outfall]
        (upper_joint, link, first_node) = joints[0]
        (lower_joint, return_link, last_node) = joints[-1]
        is_forward = link.start is upper_joint and return_link.end is lower_joint
        by_conduits = link.kind == return_link.kind == "conduit" and not outfalls
        inner = _shortest_paths(first_node, blocked)
        is_bypass = (
            upper_joint is not lower_joint and (is_forward or by_conduits) and last_node in inner
        )
        if is_bypass:
            bypass = self._build_route(
                [upper_joint, *_path_to(last_node, inner), lower_joint], blocked, 2
            )
            route.sides[upper_joint].append(SideLink(link, nodes, bypass, lower_joint))
        if not outfalls:
            route.sides[lower_joint].append(SideLink(return_link, nodes))
        seen = {(upper_joint, first_node)} if is_bypass else set()
        if is_bypass or not outfalls:
            seen.add((lower_joint, last_node))
        for node, link, other in joints:
            if (node, other) in seen:
                continue
            seen.add((node, other))
            paths = _shortest_paths(other, blocked)
            ends = [outfall for outfall in outfalls if outfall in paths]
            can_leave = link.start is node or link.kind == "conduit"
            # A branch of a branch is followed only if it is a single link.
            if ends and can_leave and (not nesting or other.outfall):
                path = _path_to(min(ends, key=lambda end: paths[end][0]), paths)
                branch = self._build_route([node, *path], blocked, nesting + 1)
                route.sides[node].append(SideLink(link, nodes, branch))
                route.unknown_links += branch.unknown_links
            else:
                route.unknown_links.append(link)
        return (link for _, link, _ in joints)


def _neighbours(node: Node) -> set[Node]:
    return {link.other_end(node) for link in node.links}


def _links_between(upper: Node, lower: Node) -> list[Link]:
    return [link for link in upper.links if link.other_end(upper) is lower]


def _connected_nodes(node: Node, blocked: set[Node]) -> list[Node]:
    nodes, seen = [node], {node}
    for member in nodes:
        for other in (link.other_end(member) for link in member.links):
            if other not in seen and other not in blocked:
                seen.add(other)
                nodes.append(other)
    return nodes


def _shortest_paths(
    start: Node, blocked: set[Node], upstream: bool = False, as_drawn: bool = False
) -> dict[Node, tuple[float, Node | None]]:
    """Return each reachable node's cost and predecessor, by Dijkstra's algorithm.

    A link costs 1 in its drawn direction, or against it if the search goes `upstream`. The other
    way it costs its `_REVERSE_COSTS`, and is impassable if it is a pump or if `as_drawn` is set.
    """
    paths: dict[Node, tuple[float, Node | None]] = {}
    order = itertools.count()
    queue: list[tuple[float, int, Node, Node | None]] = [(0, next(order), start, None)]
    while queue:
        cost, _, node, previous = heapq.heappop(queue)
        if node in paths:
            continue
        paths[node] = cost, previous
        for link in node.links:
            forwards = (link.start is node) != upstream
            passable = forwards or (link.kind in _REVERSE_COSTS and not as_drawn)
            if passable and (other := link.other_end(node)) not in blocked:
                link_cost = 1 if forwards else _REVERSE_COSTS[link.kind]
                heapq.heappush(queue, (cost + link_cost, next(order), other, node))
    return paths


def _path_to(end: Node, paths: dict[Node, tuple[float, Node | None]]) -> list[Node]:
    path = [end]
    while previous := paths[path[-1]][1]:
        path.append(previous)
    return path[::-1]
