"""Pools of several reaches: simple ones, and seeded random ones with every kind of structure."""

from dataclasses import replace

import numpy as np

from pyctl import Control, Flows, Pool, Reach, Section, Structure, Study

CANAL = Reach(length=1200, section=Section.trapezoid(4, 1.5), manning=0.022, bed_slope=1.5e-4)
SIPHON = Reach(length=80, section=Section.pipe(1.4), manning=0.013, drop=2.5, loss=1.5)


def reach(**changes):
    return replace(CANAL, **changes)


def pool(*reaches, structures=(), setpoint=1.4, **fields):
    return Pool(reaches=reaches or [CANAL], structures=structures, setpoint=setpoint, **fields)


def alone(pool, time=(0, 3600), inflow=2.0, outflow=None, sample_time=60, **structures):
    """One pool under given flows. Without an outflow, its gate passes what the others leave."""

    def column(value):
        return np.broadcast_to(np.asarray(value, dtype=float), len(time))

    if outflow is None:
        signs = {own.name: 1 if own.delivers else -1 for own in pool.structures}
        drawn = sum(signs[name] * column(flow)[0] for name, flow in structures.items())
        outflow = column(inflow)[0] - drawn
    named = {name: column(flow) for name, flow in structures.items()}
    flows = Flows(time=time, supply=column(inflow), gates={1: column(outflow)}, structures=named)
    return Study(pools=[pool], flows=flows, control=Control(mode="manual", sample_time=sample_time))


def _open_section(random):
    width = random.uniform(2.5, 7)
    if random.random() < 0.65:
        return Section.trapezoid(width, random.choice([0, 1, 1.5, 2]))
    stations = np.cumsum([0, *random.uniform(0.7, 2.5, 2), width, *random.uniform(0.7, 2.5, 2)])
    bench = random.uniform(0.6, 1.6)
    return Section.surveyed(stations, [2.8, bench, random.uniform(0, 0.3), 0, bench, bench + 1])


def random_pool(random, **fields):
    """Its flows of up to 2.5 m³/s are subcritical at the gate."""
    reaches = []
    for index in range(random.integers(2, 6)):
        kind = random.choice(["plain", "step", "drop", "weir", "culvert", "siphon", "chute"])
        entry = {"drop": 0.0, "loss": random.choice([0, 0.3, 1])}
        if index and kind == "step":
            entry["drop"] = random.uniform(-0.25, 0.25)
        elif index and kind == "drop":
            entry["drop"] = random.uniform(0.5, 2)
        elif index and kind == "weir":
            entry |= {"weir_height": random.uniform(0.3, 1.2), "drop": random.uniform(0, 0.8)}
            entry["weir_width"] = random.uniform(2.5, 8)
            entry["weir_coefficient"] = random.choice([None, 0.61])
        elif kind == "chute" and index:
            reaches.append(
                reach(length=random.uniform(20, 80), bed_slope=random.uniform(0.015, 0.04))
            )
        elif kind in ("culvert", "siphon"):
            barrel = random.choice([Section.pipe(1.5), Section.box(2, 1.2), Section.pipe(1.1, 2)])
            dip = random.uniform(1.5, 3) * (kind == "siphon" and index > 0)
            length = random.uniform(10, 150)
            reaches.append(Reach(length=length, section=barrel, manning=0.014, drop=dip, loss=1.2))
            entry["drop"] = -dip + random.uniform(0, 0.1)
        first = _open_section(random)
        reaches.append(
            Reach(
                length=random.uniform(300, 1500),
                section=first,
                end_section=_open_section(random) if random.random() < 0.3 else None,
                manning=random.uniform(0.015, 0.03),
                bed_slope=random.uniform(-0.5e-4, 4e-4),
                **entry,
            )
        )
    length = sum(own.length for own in reaches)
    sizes = {
        "offtake": {},
        "outlet": {"sill": -0.2},
        "inflow": {},
        "spillway": {"sill": 2.6, "width": 8},
        "storage": {"area": random.uniform(500, 20_000)},
    }
    structures = [
        Structure(name=kind.title(), type=kind, distance=random.uniform(0, length), **size)
        for kind, size in sizes.items()
        if random.random() < 0.6
    ]
    return pool(*reaches, structures=structures, setpoint=random.uniform(1.1, 1.8), **fields)


def random_orders(random, pool):
    return {own.name: random.uniform(0.1, 0.4) for own in pool.structures if own.scheduled}
