"""Write a Modelica model whose components are placed, and whose connections are drawn."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping

from numpy.typing import ArrayLike

from pyctl.toolchain.modelica_text import array_literal, number_literal, string_literal

Point = tuple[float, float]
# Each connector's offset from the centre of a component, which is 20 by 20 units with y upwards.
# A key with a class or a package in front takes precedence there over the plain name.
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


def _point_literal(point: Point) -> str:
    return f"{{{point[0]:g},{point[1]:g}}}"


def _wrap(text: str) -> str:
    """Indent and wrap a Modelica statement. From its first string on, it stays on one line."""
    code, quote, rest = text.partition('"')
    lines = textwrap.wrap(code, 96, break_long_words=False, break_on_hyphens=False)
    return "  " + "\n    ".join(lines) + (f" {quote}{rest}" if quote else "")


class Diagram:
    """A Modelica model under construction, with the layout of its diagram."""

    def __init__(self, name: str, description: str) -> None:
        self._header = f"model {name} {string_literal(description)}"
        self._name = name
        self._declarations: list[str] = []
        self._equations: list[str] = []
        self._placed: dict[str, tuple[str, Point]] = {}

    def declare(self, text: str, description: str) -> None:
        """Declare a variable or a parameter, which is not drawn."""
        self._declarations.append(_wrap(f"{text} {string_literal(description)};"))

    def place(
        self,
        class_name: str,
        name: str,
        values: Mapping[str, ArrayLike],
        description: str,
        centre: Point,
    ) -> None:
        """Declare a component of a library class, centred on a point of the diagram.

        A modifier whose value is a string is written as an expression.
        """
        bindings = (
            f"{k}={v if isinstance(v, str) else array_literal(v)}" for k, v in values.items()
        )
        modifiers = f"({', '.join(bindings)})" if values else ""
        corners = (
            _point_literal((centre[0] - 10, centre[1] - 10)),
            _point_literal((centre[0] + 10, centre[1] + 10)),
        )
        self._placed[name] = class_name, centre
        self._declarations.append(
            _wrap(f"OpenChannel.{class_name} {name}{modifiers} {string_literal(description)}")
            + f"\n    annotation (Placement(transformation(extent={{{','.join(corners)}}})));"
        )

    def equate(self, left: str, right: str) -> None:
        """Add an equation, which is not drawn."""
        self._equations.append(_wrap(f"{left} = {right};"))

    def connect(self, start: str, end: str, *via: Point) -> None:
        """Connect two connectors with a line through the points `via`, or with one right angle."""
        first, last = self.connector_position(start), self.connector_position(end)
        if not via and first[0] != last[0] and first[1] != last[1]:
            # A line from a level sensor starts vertically, and any other horizontally.
            via = ((first[0], last[1]) if start.endswith("level") else (last[0], first[1]),)
        is_water = start.endswith(("inlet", "outlet"))
        style = "color={0,127,255}, thickness=0.5" if is_water else "color={0,0,127}"
        points = ",".join(map(_point_literal, (first, *via, last)))
        self._equations.append(
            f"  connect({start}, {end})\n    annotation (Line(points={{{points}}}, {style}));"
        )

    def connector_position(self, reference: str) -> Point:
        """Return where a connector, such as "pool_1.outlet", lies in the diagram."""
        name, _, connector = reference.partition(".")
        class_name, (x, y) = self._placed[name]
        keys = (*(f"{part}.{connector}" for part in class_name.split(".")), connector)
        dx, dy = next(_CONNECTORS[key] for key in keys if key in _CONNECTORS)
        return x + dx, y + dy

    def source(self, stop_time: float, step: float) -> str:
        """Return the model's source, with an experiment of this stop time and interval, in s."""
        xs, ys = zip(*(at for _, at in self._placed.values()), strict=True)
        extent = (
            _point_literal((min(xs) - 40, min(ys) - 40)),
            _point_literal((max(xs) + 40, max(ys) + 40)),
        )
        return "\n".join(
            [
                self._header,
                *self._declarations,
                "equation",
                *self._equations,
                f"  annotation (\n    experiment(StopTime={number_literal(stop_time)}, "
                f"Interval={number_literal(step)}, Tolerance=1e-6),",
                f"    Diagram(coordinateSystem(extent={{{','.join(extent)}}})));",
                f"end {self._name};\n",
            ]
        )
