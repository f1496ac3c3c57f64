"""Write a Modelica model whose components are placed, and whose connections are drawn."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping

from numpy.typing import ArrayLike

from pyctl.toolchain.modelica_text import array, number, quoted

Point = tuple[float, float]
# Where each connector lies, from the middle of a component of the usual size.
_CONNECTORS: dict[str, Point] = {
    "inlet": (-10, 0),
    "outlet": (10, 0),
    "level": (8, 11),
    "command": (0, 12),
    "discharge": (6, 11),
    "Offtake.inlet": (0, 10),
    "Offtake.demand": (-12, 0),
    "Supply.command": (-12, 0),
    "port": (-10, 0),
    "y": (11, 0),
    "Blocks.command": (0, -11),
    "delivered": (6, -12),
    "levelAbove": (-12, -5),
    "levelBelow": (12, -5),
    "supply": (-12, 5),
    "outflow": (12, 5),
}


def _pair(point: Point) -> str:
    return f"{{{point[0]:g},{point[1]:g}}}"


def _wrapped(text: str) -> str:
    """Broken only at a comma outside a string, which these declarations put before any string."""
    head, mark, tail = text.partition('"')
    lines = textwrap.wrap(head, 96, break_long_words=False, break_on_hyphens=False)
    return "  " + "\n    ".join(lines) + (f" {mark}{tail}" if mark else "")


class Diagram:
    def __init__(self, name: str, description: str) -> None:
        self._header = f"model {name} {quoted(description)}"
        self._name = name
        self._declarations: list[str] = []
        self._equations: list[str] = []
        self._placed: dict[str, tuple[str, Point]] = {}

    def declare(self, text: str, description: str) -> None:
        self._declarations.append(_wrapped(f"{text} {quoted(description)};"))

    def place(
        self, kind: str, name: str, values: Mapping[str, ArrayLike], about: str, at: Point
    ) -> None:
        """A class of the library. A value that is text is an expression."""
        given = (f"{k}={v if isinstance(v, str) else array(v)}" for k, v in values.items())
        modifiers = f"({', '.join(given)})" if values else ""
        corners = _pair((at[0] - 10, at[1] - 10)), _pair((at[0] + 10, at[1] + 10))
        self._placed[name] = kind, at
        self._declarations.append(
            _wrapped(f"OpenChannel.{kind} {name}{modifiers} {quoted(about)}")
            + f"\n    annotation (Placement(transformation(extent={{{','.join(corners)}}})));"
        )

    def equate(self, left: str, right: str) -> None:
        self._equations.append(_wrapped(f"{left} = {right};"))

    def connect(self, start: str, end: str, *via: Point) -> None:
        first, last = self.point(start), self.point(end)
        if not via and first[0] != last[0] and first[1] != last[1]:
            via = ((first[0], last[1]) if start.endswith("level") else (last[0], first[1]),)
        water = start.endswith(("inlet", "outlet"))
        style = "color={0,127,255}, thickness=0.5" if water else "color={0,0,127}"
        points = ",".join(map(_pair, (first, *via, last)))
        self._equations.append(
            f"  connect({start}, {end})\n    annotation (Line(points={{{points}}}, {style}));"
        )

    def point(self, reference: str) -> Point:
        name, _, connector = reference.partition(".")
        kind, (x, y) = self._placed[name]
        keys = (*(f"{part}.{connector}" for part in kind.split(".")), connector)
        across, up = next(_CONNECTORS[key] for key in keys if key in _CONNECTORS)
        return x + across, y + up

    def text(self, stop_time: float, step: float) -> str:
        xs, ys = zip(*(at for _, at in self._placed.values()), strict=True)
        extent = _pair((min(xs) - 40, min(ys) - 40)), _pair((max(xs) + 40, max(ys) + 40))
        return "\n".join(
            [
                self._header,
                *self._declarations,
                "equation",
                *self._equations,
                f"  annotation (\n    experiment(StopTime={number(stop_time)}, "
                f"Interval={number(step)}, Tolerance=1e-6),",
                f"    Diagram(coordinateSystem(extent={{{','.join(extent)}}})));",
                f"end {self._name};\n",
            ]
        )
