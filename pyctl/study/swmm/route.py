"""The one string of links that is the channel."""

from __future__ import annotations

from collections import deque

from pyctl.errors import InputError
from pyctl.study.problems import shown
from pyctl.study.swmm.network import Entry, Network
from pyctl.study.units import suggestion


def is_offtake(network: Network, link: Entry) -> bool:
    """A structure that leads out of the model, beside a link that carries the channel on."""

    def leaves(own: Entry) -> bool:
        return own.section != "CONDUITS" and not network.leaving[own.word(2)]

    return leaves(link) and not all(map(leaves, network.leaving[link.word(1)]))


def route(network: Network, first: str | None, last: str | None) -> list[Entry]:
    """Links in parallel between two nodes are given by the first of them."""
    for name in filter(None, (first, last)):
        if name.upper() not in network.nodes:
            known = [node.name for node in network.nodes.values()]
            raise InputError(f"there is no node {shown(name)}; {suggestion(name, known[:200])}")
    through = [link for link in network.links if not is_offtake(network, link)]
    starts, ends = ({link.word(end) for link in through} for end in (1, 2))
    heads, tails = starts - ends, ends - starts
    if first is not None:
        heads = {first.upper()}
    if last is not None:
        tails = {last.upper()}
    if len(heads) != 1 or len(tails) != 1:
        could = [
            ", ".join(sorted(network.nodes[n].name for n in own)[:12]) or "none"
            for own in (heads, tails)
        ]
        raise InputError(
            "the model is branched, so name the channel's two end nodes with --from and --to. "
            f"It begins at {could[0]}, and ends at {could[1]}"
        )
    (head,), (tail,) = heads, tails
    arrivals: dict[str, Entry] = {}
    rejoined, queue = set(), deque([head])
    while queue:
        for link in network.leaving[queue.popleft()]:
            node = link.word(2)
            if node not in arrivals and node != head:
                arrivals[node] = link
                queue.append(node)
            elif node != head and arrivals[node].word(1) != link.word(1):
                rejoined.add(node)
    if tail not in arrivals:
        raise InputError(
            f"no links lead down from {network.nodes[head].name} to {network.nodes[tail].name}"
        )
    path = [arrivals[tail]]
    while path[-1].word(1) != head:
        path.append(arrivals[path[-1].word(1)])
    for link in path:
        if link.word(2) in rejoined:
            raise network.nodes[link.word(2)].error(
                "two routes meet here; remove the one that is not the channel"
            )
    return path[::-1]


def beside(network: Network, link: Entry) -> list[Entry]:
    """This link, and any in parallel with it."""
    return [other for other in network.leaving[link.word(1)] if other.word(2) == link.word(2)]
