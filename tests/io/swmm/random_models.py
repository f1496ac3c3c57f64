"""Seeded random SWMM models of canals, as text, with what a check of their import needs to know."""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

# What may stand between two stretches of a pool, and what else a model may have.
JOINTS = (
    "section", "step", "drop", "culvert", "siphon", "basin", "free weir", "drowned weir", "orifice",
    "withdrawal", "inflow", "outlet", "side weir", "lateral", "flume",
)  # fmt: skip
FEATURES = (*JOINTS, "losses", "transect", "compound", "curved", "barrels", "backwards")
# SWMM's level does not fall where a flume begins, which a study cannot always follow.
USUAL = tuple(feature for feature in FEATURES if feature != "flume")
WEIR_HEIGHT = 3.0  # m
_FOOT = 0.3048


@dataclass
class Model:
    """`nodes` and `links` are by pool. A node has its distance from its pool's upstream end.

    `gates` are the weirs at the pools' ends, and `unit` is the model's unit of length, in m.
    """

    text: str = ""
    unit: float = 1.0
    nodes: list[dict[str, float]] = field(default_factory=list)
    links: list[list[str]] = field(default_factory=list)
    gates: list[str] = field(default_factory=list)


def random_model(seed: int, features: Collection[str] = FEATURES, conduit: float = 150) -> Model:
    """A canal with some of these features, in conduits of up to this length, in m."""
    return _Builder(seed, features, conduit).build()


class _Builder:
    """Works downstream from the head, keeping the bed, and the flow and depth that it expects."""

    def __init__(self, seed: int, features: Collection[str], conduit: float) -> None:
        self.random, self.features = random.Random(seed), features
        self.conduit = conduit
        self.model = Model(unit=self.random.choice([1, _FOOT]))
        self.elevations = self.random.random() < 0.5
        self.starts_dry = self.random.random() < 0.3
        self.lines: dict[str, list[str]] = defaultdict(list)
        self.inverts: dict[str, float] = {}
        self.conduits: list[tuple[str, list[tuple[str, float]], float, float]] = []
        self.outfalls: dict[str, float] = {}
        self.basins: dict[str, str] = {}
        self.flow = self.between(1.5, 12)
        self.bed, self.distance, self.count = self.between(20, 300), 0.0, 0
        self.depth = self.between(0.8, 1.1) * self.flow**0.3
        self.node = ""

    def between(self, low: float, high: float) -> float:
        return self.random.uniform(low, high)

    def has(self, feature: str, chance: float) -> bool:
        return self.random.random() < chance and feature in self.features

    def name(self, prefix: str) -> str:
        self.count += 1
        return f"{prefix}{self.count}"

    def lengths(self, *metres: float) -> str:
        return " ".join(f"{value / self.model.unit:.5f}" for value in metres)

    def offset(self, level: float, node: str) -> str:
        return self.lengths(level if self.elevations else level - self.inverts[node])

    def add_node(self, invert: float, on_channel: bool = True) -> str:
        node = self.name("J")
        self.inverts[node] = invert
        if on_channel:
            self.model.nodes[-1][node] = self.distance
        return node

    def add_outfall(self, invert: float) -> str:
        node = self.name("OUT")
        self.lines["OUTFALLS"].append(f"{node} {self.lengths(invert)} FREE NO")
        return node

    def add_inflow(self, flow: float) -> None:
        self.lines["INFLOWS"].append(
            f'{self.node} FLOW "" FLOW 1 1 {flow / self.model.unit**3:.6f}'
        )

    def add_conduit(
        self, length: float, fall: float, shape: str, manning: float, losses: Sequence[float] = ()
    ) -> None:
        link, upper, top = self.name("C"), self.node, self.bed
        self.bed, self.distance = self.bed - fall, self.distance + length
        self.node = self.add_node(self.bed)
        self.model.links[-1].append(link)
        ends = [(upper, top), (self.node, self.bed)]
        if self.has("backwards", 0.1) and fall > 0:
            ends, losses = ends[::-1], [*losses[1::-1], *losses[2:]]
        self.conduits.append((link, ends, length, manning))
        self.lines["XSECTIONS"].append(f"{link} {shape}")
        if losses:
            self.lines["LOSSES"].append(f"{link} {' '.join(f'{k:.3f}' for k in losses)} NO 0")

    def step_bed(self, fall: float) -> None:
        """The node takes the lower bed, so that one of its conduits has an offset."""
        self.bed -= fall
        self.inverts[self.node] = min(self.inverts[self.node], self.bed)

    def add_weir(self, ends: tuple[str, str], kind: str, crest: float, width: float) -> str:
        link = self.name("W")
        coefficient = self.between(1.6, 1.9) / math.sqrt(self.model.unit)
        self.lines["WEIRS"].append(
            f"{link} {' '.join(ends)} {kind} {self.offset(crest, ends[0])} {coefficient:.4f} NO 0 0"
        )
        self.lines["XSECTIONS"].append(f"{link} RECT_OPEN {self.lengths(WEIR_HEIGHT, width)} 0 0")
        return link

    def add_orifice(self, ends: tuple[str, str], sill: float, flow: float, head: float) -> None:
        link, height = self.name("R"), 0.4 * self.depth
        width = flow / (0.62 * height * math.sqrt(19.6 * head))
        self.lines["ORIFICES"].append(
            f"{link} {' '.join(ends)} SIDE {self.offset(sill, ends[0])} 0.62"
        )
        self.lines["XSECTIONS"].append(f"{link} RECT_CLOSED {self.lengths(height, width)} 0 0")

    def section(self, speed: float) -> tuple[str, float, float]:
        """A shape that carries the flow at about this speed, with its roughness and its slope."""
        depth, area, height = self.depth, self.flow / speed, self.depth + 2
        manning = round(self.between(0.014, 0.028), 4)
        side = min(self.random.choice([0, 1, 1.5, 2]), 0.7 * area / depth**2)
        width = area / depth - side * depth
        radius = area / (width + 2 * depth * math.hypot(1, side))
        other = side * self.random.choice([1, 1, 0.7])
        shape = f"TRAPEZOIDAL {self.lengths(height, width)} {side:.3f} {other:.3f} 1"
        if not side:
            shape = f"RECT_OPEN {self.lengths(height, width)} 0 0 1"
        compound = self.has("compound", 0.2 if len(self.features) > 2 else 1)
        if compound or self.has("transect", 0.3 if len(self.features) > 2 else 1):
            shape = f"IRREGULAR {self.transect(width, max(side, 0.3), manning, compound)} 0 0 0"
        elif self.has("curved", 0.15 if len(self.features) > 2 else 1):
            power = self.random.choice([2, 3, 4])
            top = area * (1 + 1 / power) / depth * (height / depth) ** (1 / power)
            kind = "PARABOLIC" if power == 2 else "POWER"
            shape = f"{kind} {self.lengths(height, top)} {power * (power > 2)} 0 1"
        elif self.has("barrels", 0.1 if len(self.features) > 2 else 1):
            shape = f"RECT_OPEN {self.lengths(height, area / depth / 2)} 0 0 2"
        return shape, manning, (manning * speed / radius ** (2 / 3)) ** 2

    def transect(self, width: float, side: float, manning: float, compound: bool) -> str:
        """A compound one has rough berms under water."""
        name, depth = self.name("T"), self.depth
        bank = depth * (self.between(0.6, 0.85) if compound else self.between(0.4, 1.3))
        berm = self.between(0.2, 0.6) * width if compound else 0.2
        rises = [depth + 2, bank + 0.05, bank, self.between(0, 0.2), 0, self.between(0, 0.2)]
        rises += [bank, bank + 0.05, depth + 2]
        gaps = [2 * side, berm, side * bank, width / 2, width / 2, side * bank, berm, 2 * side]
        stretch, datum = self.random.choice([1, 1, 2]), self.between(0, 50)
        stations = [sum(gaps[:k]) / stretch for k in range(len(rises))]
        rough = manning * (1.6 if compound else 1)
        points = (self.lengths(datum + z, x) for z, x in zip(rises, stations, strict=True))
        self.lines["TRANSECTS"] += [
            f"NC {rough} {rough} {manning}",
            f"X1 {name} 9 {self.lengths(stations[2], stations[6])} 0 0 0 {stretch} 1.5",
            f"GR {' '.join(points)}",
        ]
        return name

    def stretch(self, section: tuple[str, float, float], length: float) -> None:
        shape, manning, slope = section
        count, slope = math.ceil(length / self.conduit), slope * self.between(0.6, 1.2)
        losses = [self.between(0, 0.6), self.between(0, 1), self.between(0, 0.3)]
        lossy = self.random.randrange(count) if self.has("losses", 0.5) else -1
        for index in range(count):
            kept = losses if index == lossy else ()
            self.add_conduit(length / count, slope * length / count, shape, manning, kept)

    def barrel(self, height: float, speed: float, wet: float) -> str:
        """Pipes or a box that pass the flow at about this speed, with this share under water."""
        if self.random.random() < 0.5:
            barrels = max(round(self.flow / speed / (wet * math.pi / 4 * height**2)), 1)
            return f"CIRCULAR {self.lengths(height)} 0 0 0 {barrels}"
        return f"RECT_CLOSED {self.lengths(height, self.flow / speed / (wet * height))} 0 0 1"

    def joint(self, kind: str) -> None:
        depth, flow, upper = self.depth, self.flow, self.node
        losses = self.random.choice([(), (0.5, 1.0, 0.0), (0.3, 0.5, 0.2)])
        if kind == "step":
            self.step_bed(self.between(-0.1, 0.2))
        elif kind == "drop":
            self.step_bed(depth + self.between(0.3, 2))
        elif kind == "culvert":
            shape = self.barrel(depth / 0.6, self.between(0.7, 1.3), 0.6)
            self.add_conduit(self.between(10, 40), 0.02, shape, 0.013, losses)
        elif kind == "siphon":
            shape, dip = self.barrel(0.7 * depth, self.between(0.9, 1.8), 1), self.between(1, 4)
            self.add_conduit(self.between(20, 60), dip, shape, 0.013, losses)
            del self.model.nodes[-1][self.node]
            self.add_conduit(self.between(20, 60), 0.2 - dip, shape, 0.013)
        elif kind == "flume":
            shape = (
                f"RECT_OPEN {self.lengths(depth + 2, flow / depth / self.between(0.9, 1.3))} 0 0 1"
            )
            self.stretch((shape, 0.014, 5e-4), self.between(30, 400))
        elif kind == "basin":
            area = self.between(2e3, 3e4) / self.model.unit**2
            self.basins[upper] = self.random.choice(
                [
                    f"FUNCTIONAL {area / 20:.1f} 1.2 {area:.1f}",
                    f"PYRAMIDAL {area**0.5:.1f} {area**0.5:.1f} 3",
                ]
            )
        elif kind in ("free weir", "drowned weir", "orifice"):
            head, sill = self.between(0.3, 0.5) * depth, self.bed
            fall = head * (self.between(1.3, 3) if kind == "free weir" else self.between(0.15, 0.7))
            self.bed -= fall
            self.node = self.add_node(self.bed)
            if kind == "orifice":
                self.add_orifice((upper, self.node), sill, flow, fall)
            else:
                width = flow / (1.7 * head**1.5)
                self.add_weir((upper, self.node), "TRANSVERSE", sill + depth - head, width)
        elif kind in ("withdrawal", "inflow"):
            change = self.between(0.05, 0.3) * flow * (1 if kind == "inflow" else -1)
            self.add_inflow(change)
            self.flow += change
        elif kind == "outlet":
            self.add_orifice((upper, self.add_outfall(self.bed - 1)), self.bed, 0.15 * flow, depth)
            self.flow *= 0.85
        elif kind == "side weir":
            crest = self.bed + depth + self.between(-0.15, 0.3)
            self.add_weir((upper, self.add_outfall(self.bed - 1)), "SIDEFLOW", crest, flow)
        elif kind == "lateral":
            below, link = self.add_node(self.bed - 0.3, on_channel=False), self.name("C")
            self.add_orifice((upper, below), self.bed, 0.15 * flow, depth / 2)
            out = self.name("OUT")
            self.lines["OUTFALLS"].append(f"{out} {self.lengths(self.bed - 0.5)} NORMAL NO")
            self.outfalls[out] = self.bed - 0.5
            self.conduits.append(
                (link, [(below, self.bed - 0.3), (out, self.bed - 0.5)], 300, 0.02)
            )
            self.lines["XSECTIONS"].append(f"{link} TRAPEZOIDAL {self.lengths(3, flow / 4)} 1 1 1")
            self.flow *= 0.85

    def build(self) -> Model:
        joints = [kind for kind in JOINTS if kind in self.features] or ["section"]
        pools = self.random.randint(1, 3)
        for number in range(pools):
            self.model.nodes.append({})
            self.model.links.append([])
            upper, crest_from, self.distance = self.node, self.bed, 0.0
            self.bed -= self.between(0.2, 1) * bool(number)
            self.node = self.add_node(self.bed)
            if number:
                self.add_gate((upper, self.node), crest_from)
            else:
                self.add_inflow(self.flow)
            section = self.section(self.between(0.35, 0.8))
            self.stretch(section, self.between(300, 1200))
            for _ in range(self.random.randint(1, 3)):
                self.joint(kind := self.random.choice(joints))
                if kind == "section" or self.has("section", 0.3):
                    section = self.section(self.between(0.35, 0.8))
                self.stretch(section, self.between(300, 1200))
        self.add_gate((self.node, self.add_outfall(self.bed - 1)), self.bed)
        self.model.text = self.text()
        return self.model

    def add_gate(self, ends: tuple[str, str], bed: float) -> None:
        head = self.between(0.3, 0.5) * self.depth
        crest = bed + self.depth * self.between(1, 1.25) - head
        link = self.add_weir(ends, "TRANSVERSE", crest, self.flow / (1.7 * head**1.5))
        self.model.gates.append(link)
        self.lines["CONTROLS"] += [
            f"RULE close_{link}",
            "IF SIMULATION TIME > 1000",
            f"THEN WEIR {link} SETTING = 0",
        ]

    def text(self) -> str:
        lines = self.lines
        for node, invert in self.inverts.items():
            start = self.lengths(invert, 12, 0 if self.starts_dry else self.depth)
            kind = "STORAGE" if node in self.basins else "JUNCTIONS"
            lines[kind].append(f"{node} {start} {self.basins.get(node, '')} 0 0")
        self.inverts |= self.outfalls
        for link, ends, length, manning in self.conduits:
            offsets = " ".join(self.offset(level, node) for node, level in ends)
            nodes = " ".join(node for node, _ in ends)
            lines["CONDUITS"].append(
                f"{link} {nodes} {self.lengths(length)} {manning} {offsets} 0 0"
            )
        lines["OPTIONS"] = [
            f"FLOW_UNITS {'CMS' if self.model.unit == 1 else 'CFS'}",
            f"LINK_OFFSETS {'ELEVATION' if self.elevations else 'DEPTH'}",
            "FLOW_ROUTING DYNWAVE",
            "START_DATE 03/01/2024",
            "END_DATE 03/04/2024",
            "ROUTING_STEP 6",
            "HEAD_TOLERANCE 0.00001",
        ]
        order = ("OPTIONS", "JUNCTIONS", "OUTFALLS", "STORAGE", "CONDUITS", "WEIRS", "ORIFICES")
        # SWMM overlooks the last transect of a file that ends with them.
        order = (*order, "TRANSECTS", "XSECTIONS")
        return "".join(
            f"[{name}]\n" + "\n".join(lines[name]) + "\n\n"
            for name in dict.fromkeys([*order, *lines])
            if lines[name]
        )
