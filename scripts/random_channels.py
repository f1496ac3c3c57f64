"""Seeded channels of all sorts: with a few days of changing demand, or in a crisis."""

from __future__ import annotations

import numpy as np

from pyctl import Control, Flows, Pool, Study
from pyctl.hydraulics.steady import steady_profile


def random_channel(seed: int) -> Study:
    random = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    count, usual_length, flow = int(random.integers(3, 13)), spread(800, 8000), spread(1, 5)
    pools = [
        Pool(
            length=usual_length * spread(0.3, 3),
            bed_width=spread(4, 12),
            side_slope=float(random.choice([0, 1, 2])),
            bed_slope=float(random.choice([0, spread(2e-5, 2e-4), spread(2e-5, 2e-4)])),
            manning=spread(0.014, 0.03),
            setpoint=spread(1.3, 2.5),
        )
        for _ in range(count)
    ]
    # Offtakes change every six hours, and the supply follows six hours late.
    time = 6 * 3600 * np.arange(13)
    offtakes = 0.5 * flow / count * random.uniform(0.7, 1.3, (count, len(time)))
    demand = offtakes.sum(axis=0) + 0.5 * flow
    return Study(
        name=f"Random channel {seed}",
        pools=pools,
        flows=Flows(
            time=time.tolist(),
            supply=[demand[0], *demand[:-1]],
            offtakes=dict(enumerate(offtakes.tolist(), start=1)),
            gates={count: [0.5 * flow] * len(time)},
        ),
        control=Control(
            order=random.permutation(range(1, count)).tolist() if seed % 2 else "auto",
            weights=[spread(0.7, 1.4) for _ in pools],
            phase_margin=float(random.uniform(40, 60)),
            sample_time=float(random.choice([30, 60, 120, 300])),
        ),
    )


def crisis_channel(seed: int, jitter: float = 0.0) -> Study:
    """A mismatch moves its levels by up to half their depth, and its flows fall to as little as a
    tenth. From the second day on they stay, but for a supply that changes by `jitter` every hour.
    """
    random = np.random.default_rng([14, seed])

    def spread(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    count, usual_length = int(random.integers(3, 11)), spread(800, 5000)
    depth, width, speed = spread(1, 2.2), spread(3, 9), spread(0.15, 0.45)
    sizes, flow = np.linspace(1, 0.7, count), speed * depth * (width + depth)
    pools = [
        Pool(
            length=usual_length * spread(0.4, 2.5),
            bed_width=width * size,
            side_slope=float(random.choice([1, 1.5, 2])),
            bed_slope=spread(2e-5, 2e-4),
            manning=spread(0.015, 0.03),
            setpoint=depth * size,
        )
        for size in sizes.tolist()
    ]
    draws = random.uniform(0.5, 1.5, count + 1)
    draws *= flow / draws.sum()
    factor, shift = float(random.choice([1, spread(0.1, 1)])), random.uniform(-0.5, 0.5)
    if seed % 2:
        shift = -random.uniform(0.3, 0.5)
    mode, balanced = "balancing", count
    if seed % 5 == 3:
        balanced = max(count // 2, 2)
    elif seed % 10 == 4:
        mode = "upstream"

    # The volume that takes the pools there, which is supplied or withheld over the first day.
    error, volume = shift * pools[-1].setpoint, 0.0
    for n, pool in enumerate(pools):
        inflow, moved = draws[n:].sum(), n == count - 1 if mode == "upstream" else n < balanced
        level = pool.setpoint + moved * error
        volume += steady_profile(pool, factor * inflow, (), level).volume
        volume -= steady_profile(pool, inflow).volume
    hours = np.arange(12 * 24)
    demand = np.where(hours < 26, 1, factor)
    supply = flow * demand + np.where((hours >= 2) & (hours < 26), volume / 86400, 0)
    supply[27:] *= 1 + jitter * random.choice([-1, 1]) * (-1) ** hours[27:] / 2
    return Study(
        name=f"Crisis {seed}",
        pools=pools,
        flows=Flows(
            time=3600 * hours,
            supply=np.maximum(supply, 0),
            offtakes={n: draws[n - 1] * demand for n in range(1, count + 1)},
            gates={count: draws[-1] * demand},
        ),
        control=Control(
            mode="upstream" if mode == "upstream" else "balancing",
            balanced_pools=balanced,
            sample_time=float(random.choice([60, 120, 300])),
        ),
        duration=12 * 86400,
    )
