"""Write a study from a SWMM model."""

from __future__ import annotations

import csv
import io
import itertools
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pyctl.errors import InputError
from pyctl.study.limits import MOST_POOLS, require_at_most
from pyctl.study.pool import Pool
from pyctl.study.problems import Problems, located
from pyctl.study.swmm import reaches
from pyctl.study.swmm.network import Entry, Network
from pyctl.study.swmm.route import beside, route
from pyctl.study.writing import write_together

_GEOMETRY = ("length", "bed_width", "side_slope", "bed_slope", "manning", "setpoint", "bank_height")
_SIZES = ("gate_width", "gate_height", "gate_sill", "gate_drop")
_LEFT_OUT = {
    "CONTROLS": "the control rules",
    "LOSSES": "entry, exit and seepage losses",
    "SUBCATCHMENTS": "the runoff",
    "PATTERNS": "the time patterns",
    "RDII": "the rainfall-dependent inflow",
    "STORAGE": "the volume of storage nodes",
}
_USUAL_SPEED = 0.2  # m/s
Run = tuple[list[Entry], list[Entry]]


def import_swmm(
    model: str | os.PathLike[str],
    directory: str | os.PathLike[str],
    *,
    first: str | None = None,
    last: str | None = None,
) -> list[str]:
    """Write a study's three files, and return what was merged, assumed and left out.

    A branched model needs the channel's `first` and `last` node. Nothing is overwritten.
    """
    folder, notes = Path(directory), list[str]()
    for name in ("study.toml", "pools.csv", "flows.csv"):
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} already exists; choose another folder")
    network = Network(Path(model))
    with located(model):
        network.parse()
        path = route(network, first, last)
        runs = _runs(path)
        rows = _pool_rows(network, runs, notes)
        flows = _flows(network, path, runs, rows, notes)
    notes += _left_out(network, path, runs)
    notes.append("Assumed: the flows are steady for a day. Put your scenario in flows.csv.")
    notes.insert(0, f"{len(rows)} pool{'s' * (len(rows) > 1)}, converted from {network.unit_name}.")
    notes = ["".join(c if c.isprintable() else " " for c in note) for note in notes]
    title = next((entry.name for entry in network.sections["TITLE"]), Path(model).stem)
    title = "".join(c if c.isprintable() else " " for c in title)
    study = [
        *(f"# {note}\n" for note in notes),
        f"\nformat = 1\nname = {json.dumps(title, ensure_ascii=False)}\n",
        '\n[channel]\npools = "pools.csv"\n\n[scenario]\nflows = "flows.csv"\nduration = "1 d"\n',
    ]
    write_together(
        folder, {"study.toml": study, "pools.csv": [_csv(rows)], "flows.csv": [_csv([flows])]}
    )
    return notes


def _runs(path: Sequence[Entry]) -> list[Run]:
    """Each pool's conduits, and the structures below them."""
    groups = [
        list(links) for _, links in itertools.groupby(path, lambda link: link.section == "CONDUITS")
    ]
    if groups[0][0].section != "CONDUITS":
        groups.pop(0)
    if not groups:
        raise InputError("there is no conduit between those nodes")
    require_at_most(len(groups[::2]), MOST_POOLS, "pools")
    return list(itertools.zip_longest(groups[::2], groups[1::2], fillvalue=[]))


def _pool_rows(network: Network, runs: Sequence[Run], notes: list[str]) -> list[dict[str, Any]]:
    found, origins = [], defaultdict(list)
    with Problems() as problems:
        for number, (conduits, _) in enumerate(runs, start=1):
            with problems.noted():
                values = reaches.pool_values(network, conduits, f"pool {number}", notes)
                values["setpoint"], origin = reaches.setpoint(network, conduits[-1], values)
                origins[origin].append(str(number))
                with located(f"line {conduits[0].line}, pool {number}"):
                    own: dict[str, Any] = {name: values[name] for name in _GEOMETRY}
                    Pool(**own)
                found.append(values)
    notes += [
        f"Assumed: the setpoint is {origin}, in pools {', '.join(own)}."
        for origin, own in origins.items()
    ]
    rows = []
    for number, ((conduits, gates), values) in enumerate(zip(runs, found, strict=True), start=1):
        row: dict[str, Any] = {"pool": number, "name": conduits[0].name}
        row |= {name: values[name] for name in _GEOMETRY} | {
            "nominal_flow": "",
            "gate_type": "ideal",
        }
        next_top = found[number]["top"] if number < len(found) else None
        sizes = reaches.gate_sizes(network, gates[0], values["foot"], next_top) if gates else {}
        rows.append(row | dict.fromkeys(_SIZES, "") | sizes)
        if gates and len(parts := [own for gate in gates for own in beside(network, gate)]) > 1:
            notes.append(f"Merged: gate {number} is {', '.join(part.name for part in parts)}.")
        if any(gate.section == "PUMPS" for gate in gates):
            notes.append(f"Assumed: the pump below pool {number} acts as its gate.")
    notes.append(
        "Assumed: gates are ideal. To make one real, set its gate_type to overshot or undershot."
    )
    return rows


def _node_flows(
    network: Network, nodes: dict[str, int], notes: list[str]
) -> Iterator[tuple[str, float]]:
    """At the start, positive into the channel."""
    firsts: dict[str, Entry] = {}
    for entry in network.sections["TIMESERIES"]:
        firsts.setdefault(entry.word(0), entry)
    for entry in (*network.sections["INFLOWS"], *network.sections["DWF"]):
        if entry.word(0) not in nodes or entry.word(1) != "FLOW":
            continue
        flow = entry.number(2) if entry.section == "DWF" else entry.number(6, 0)
        if entry.section == "INFLOWS" and entry.word(2):
            series = firsts.get(entry.word(2))
            if series is None or series.word(1) == "FILE":
                notes.append(
                    f"Left out: the series {entry.words[2]} at {entry.name}, which is not in the "
                    f"file."
                )
            else:
                dated = re.search("[/-]", series.word(1)) is not None
                flow += entry.number(5, 1) * series.number(2 + dated)
                notes.append(
                    f"Left out: all but the first value of the series {series.name}, at "
                    f"{entry.name}."
                )
        yield entry.word(0), flow * network.flow_unit


def _flows(
    network: Network,
    path: Sequence[Entry],
    runs: Sequence[Run],
    rows: list[dict[str, Any]],
    notes: list[str],
) -> dict[str, float]:
    # The pool that each node belongs to. Those above the first conduit are the supply's.
    nodes = {link.word(1): 0 for link in path[: path.index(runs[0][0][0]) + 1]}
    for number, (conduits, _) in enumerate(runs, start=1):
        nodes = {link.word(end): number for link in conduits for end in (1, 2)} | nodes
    net = [0.0] * (len(runs) + 1)
    for node, flow in _node_flows(network, nodes, notes):
        net[nodes[node]] += flow
    for number in (n for n, flow in enumerate(net) if n and flow > 0):
        notes.append(
            f"Left out: an inflow of {net[number]:.4g} m3/s into pool {number}; only pool 1 takes "
            f"a supply."
        )
    offtakes = [max(-flow, 0) for flow in net[1:]]
    started = [conduits[0].number(7, 0) * network.flow_unit for conduits, _ in runs]
    supply = net[0]
    if (
        not any(offtakes)
        and min(started) > 0
        and started == sorted(started, reverse=True)
        and started[0] > started[-1]
    ):
        offtakes = [a - b for a, b in itertools.pairwise(started)] + [0.0]
        notes.append(
            "Assumed: the offtakes are the differences between the conduits' initial flows."
        )
    areas = [
        row["setpoint"] * (row["bed_width"] + row["side_slope"] * row["setpoint"]) for row in rows
    ]
    if supply <= 0:
        supply = max(started[0], 0) or sum(offtakes) or _USUAL_SPEED * min(areas)
        notes.append(
            f"Assumed: a supply of {supply:.4g} m3/s, as the model has no inflow at its head."
        )
    end_flow = max(round(supply - sum(offtakes), 9), 0)
    for index, row in enumerate(rows):
        if not end_flow + sum(offtakes[index:]):
            row["nominal_flow"] = _USUAL_SPEED * areas[index] / 4
            notes.append(f"Assumed: a nominal_flow for pool {index + 1}, which carries none.")
    named = {f"offtake_{n}": flow for n, flow in enumerate(offtakes, start=1)}
    return {"time": 0, "supply": supply, **named, f"gate_{len(runs)}": end_flow}


def _left_out(network: Network, path: Sequence[Entry], runs: Sequence[Run]) -> Iterator[str]:
    used = {own for link in path for own in beside(network, link)}
    for number, (conduits, _) in enumerate(runs, start=1):
        nodes = {link.word(end) for link in conduits for end in (1, 2)}
        if sides := [
            link for node in sorted(nodes) for link in network.leaving[node] if link not in used
        ]:
            names = ", ".join(link.name for link in sides)
            yield f"Left out: {names}, which draw on pool {number}. Give that as offtake_{number}."
            used.update(sides)
    if rest := [link.name for link in network.links if link not in used]:
        yield f"Left out: {len(rest)} links off the channel, such as {', '.join(rest[:10])}."
    if above := path[: path.index(runs[0][0][0])]:
        yield f"Left out: {', '.join(link.name for link in above)}, for which the supply stands."
    yield from (
        f"Left out: {what}." for section, what in _LEFT_OUT.items() if network.sections[section]
    )


def _csv(rows: Sequence[dict[str, Any]]) -> str:
    def heading(name: str) -> str:
        if name in ("length", "bed_width", "setpoint", "bank_height", *_SIZES):
            return f"{name} [m]"
        if re.fullmatch(r"supply|nominal_flow|(offtake|gate)_[0-9]+", name):
            return f"{name} [m3/s]"
        return "time [h]" if name == "time" else name

    def cell(value: object) -> str:
        # A spreadsheet would run a name that looks like a formula.
        return re.sub("^(?=[-=+@])", "'", value) if isinstance(value, str) else f"{value:z.10g}"

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [map(heading, rows[0]), *(map(cell, row.values()) for row in rows)]
    )
    return text.getvalue()
