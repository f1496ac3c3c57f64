"""Generate varied channels from a seed, with a few days of changing demand."""

from __future__ import annotations

import numpy as np

from pyctl import Control, Flows, Pool, Study


def random_channel(seed: int) -> Study:
    """Return a study of 3 to 12 pools with random geometry, flows and control settings."""
    random = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    count, usual_length, flow = (
        int(random.integers(3, 13)),
        log_uniform(800, 8000),
        log_uniform(1, 5),
    )
    pools = [
        Pool(
            length=usual_length * log_uniform(0.3, 3),
            bed_width=log_uniform(4, 12),
            side_slope=float(random.choice([0, 1, 2])),
            bed_slope=float(random.choice([0, log_uniform(2e-5, 2e-4), log_uniform(2e-5, 2e-4)])),
            manning=log_uniform(0.014, 0.03),
            setpoint=log_uniform(1.3, 2.5),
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
            weights=[log_uniform(0.7, 1.4) for _ in pools],
            phase_margin=float(random.uniform(40, 60)),
            sample_time=float(random.choice([30, 60, 120, 300])),
        ),
    )
