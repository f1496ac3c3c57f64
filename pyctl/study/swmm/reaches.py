"""Merge the conduits between two structures into the values of one pool."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyctl.study.problems import Problems
from pyctl.study.swmm.network import Entry, Network
from pyctl.study.swmm.route import beside

_MERGED = ("bed_width", "side_slope", "manning", "bed_slope")


def pool_values(
    network: Network, conduits: Sequence[Entry], label: str, notes: list[str]
) -> dict[str, float]:
    with Problems() as problems:
        rows = []
        for conduit in conduits:
            with problems.noted():
                rows.append(_conduit(network, conduit, notes))
    lengths = [row["length"] for row in rows]
    values = {
        name: float(np.average([row[name] for row in rows], weights=lengths)) for name in _MERGED
    }
    # Any steps between the conduits count towards the fall of the whole.
    values |= {"length": sum(lengths), "bank_height": min(row["bank_height"] for row in rows)}
    values["bed_slope"] = (rows[0]["top"] - rows[-1]["foot"]) / values["length"]
    if len(conduits) > 1:
        varying = [
            f"{name} from {min(own):.4g} to {max(own):.4g}"
            for name in _MERGED
            if not np.allclose(
                own := [row[name] for row in rows], values[name], rtol=0.01, atol=1e-7
            )
        ]
        notes.append(
            f"Merged: {label} is the {len(conduits)} conduits {conduits[0].name} to "
            f"{conduits[-1].name}"
            + (f"; averaged by length are {', '.join(varying)}." if varying else ".")
        )
    return values | {"top": rows[0]["top"], "foot": rows[-1]["foot"]}


def _conduit(network: Network, conduit: Entry, notes: list[str]) -> dict[str, float]:
    shape, unit = network.shape(conduit), network.length_unit
    kind = shape.word(1)
    if kind not in ("TRAPEZOIDAL", "RECT_OPEN", "RECT_CLOSED", "TRIANGULAR"):
        raise shape.error(
            f"its shape is {kind}, but a pool is trapezoidal, rectangular or triangular"
        )
    if len(beside(network, conduit)) > 1 or shape.number(6, 1) > 1:
        raise conduit.error(
            "it has several barrels or a link in parallel, but a pool is one channel"
        )
    length, height, width = conduit.number(3) * unit, shape.number(2) * unit, shape.number(3) * unit
    if min(length, height) <= 0:
        raise conduit.error("its length and its height must be positive")
    side = 0.0
    if kind == "TRAPEZOIDAL":
        side = (shape.number(4, 0) + shape.number(5, 0)) / 2
        if shape.number(4, 0) != shape.number(5, 0):
            notes.append(f"Assumed: {conduit.name}'s two side slopes are their mean, {side:g}.")
    elif kind == "TRIANGULAR":
        side, width = width / (2 * height), 0.0
    elif kind == "RECT_CLOSED":
        notes.append(f"Assumed: the closed {conduit.name} never runs full.")
    top, foot = (network.elevation(conduit, 4 + end, conduit.word(end)) for end in (1, 2))
    return {
        "length": length,
        "bed_width": width,
        "side_slope": side,
        "manning": conduit.number(4),
        "bed_slope": (top - foot) / length,
        "bank_height": height,
        "top": top,
        "foot": foot,
    }


def setpoint(network: Network, conduit: Entry, values: dict[str, float]) -> tuple[float, str]:
    """SWMM has none. The depth at the end of this last conduit, and where it comes from."""
    node = network.nodes[conduit.word(2)]
    if node.section == "OUTFALLS":
        surface = node.number(3) * network.length_unit if node.word(2) == "FIXED" else -np.inf
    else:
        # A divider's columns depend on its kind.
        depth = node.number(3, 0) if node.section != "DIVIDERS" else 0
        surface = (
            network.invert(conduit.word(2)) + depth * network.length_unit if depth else -np.inf
        )
    if 0 < surface - values["foot"] <= values["bank_height"] * (1 + 1e-9):
        return min(
            surface - values["foot"], values["bank_height"]
        ), "the initial depth at the pool's end"
    return 0.8 * values["bank_height"], "80 % of the section's height"


def gate_sizes(
    network: Network, gate: Entry, foot: float, next_top: float | None
) -> dict[str, float]:
    """Of a rectangular weir or orifice, for a user who makes it a real gate."""
    links = [link for link in beside(network, gate) if link.section == gate.section]
    shapes = [network.shapes.get(link.word(0)) for link in links]
    if gate.section not in ("WEIRS", "ORIFICES") or not all(
        s and s.word(1)[:4] == "RECT" for s in shapes
    ):
        return {}
    return {
        "gate_width": sum(network.shape(link).number(3) for link in links) * network.length_unit,
        "gate_height": network.shape(gate).number(2) * network.length_unit,
        "gate_sill": max(network.elevation(gate, 4, gate.word(1)) - foot, 0),
        "gate_drop": 0.0 if next_top is None else foot - next_top,
    }
