"""Design for seeded random crises, simulate them, and compare each verdict with the levels."""

from __future__ import annotations

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

import pyctl
from pyctl import Control, Flows, Pool, Study
from pyctl.hydraulics.steady import steady_profile
from pyctl.model.control import EnvelopeChoice, Tuning

SETTLED = 0.01  # m, peak to peak over the last two days
JITTER = 0.005


def crisis_channel(seed: int, jitter: float = 0.0) -> Study:
    """Return a random study with a large mismatch between supply and demand.

    The mismatch moves the levels by up to half their depth, and the flows fall to as little as a
    tenth. From the second day on the flows are constant, except that the supply changes every hour
    by the fraction `jitter`.
    """
    random = np.random.default_rng([14, seed])

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    count, usual_length = int(random.integers(3, 11)), log_uniform(800, 5000)
    depth, width, speed = log_uniform(1, 2.2), log_uniform(3, 9), log_uniform(0.15, 0.45)
    sizes, flow = np.linspace(1, 0.7, count), speed * depth * (width + depth)
    pools = [
        Pool(
            length=usual_length * log_uniform(0.4, 2.5),
            bed_width=width * size,
            side_slope=float(random.choice([1, 1.5, 2])),
            bed_slope=log_uniform(2e-5, 2e-4),
            manning=log_uniform(0.015, 0.03),
            setpoint=depth * size,
        )
        for size in sizes.tolist()
    ]
    draws = random.uniform(0.5, 1.5, count + 1)
    draws *= flow / draws.sum()
    factor, shift = float(random.choice([1, log_uniform(0.1, 1)])), random.uniform(-0.5, 0.5)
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
        inflow, is_displaced = (
            draws[n:].sum(),
            n == count - 1 if mode == "upstream" else n < balanced,
        )
        level = pool.setpoint + is_displaced * error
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
            time=3600.0 * hours,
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


@dataclass(frozen=True)
class Outcome:
    """The results of one crisis, first without and then with jitter in the supply.

    `swings` holds each run's largest peak-to-peak change of a level over the last two days, in m.
    """

    seed: int
    controllers: pyctl.Controllers
    swings: tuple[float, ...]
    summaries: tuple[pyctl.Summary, ...]

    @property
    def swing(self) -> float:
        """The swing of the run without jitter, in m."""
        return self.swings[0]

    @property
    def warned(self) -> bool:
        """Whether the design warned of a problem or of slow settling."""
        notes = self.controllers.notes
        return any(note.grade != "good" or note.kind == "slow settling" for note in notes)

    @property
    def misjudged(self) -> bool:
        """Whether a verdict contradicts the levels.

        That is so if the levels did not settle and a run is judged good, or if a run settled and is
        judged bad for instability or oscillation.
        """
        if self.swing > SETTLED:
            return any(summary.verdict == "good" for summary in self.summaries)
        runs = zip(self.swings, self.summaries, strict=True)
        notes = (note for swing, summary in runs if swing <= SETTLED for note in summary.notes)
        return any(n.grade == "bad" and n.kind in ("instability", "oscillation") for n in notes)


def outcome(seed: int, tuning: Tuning, envelope: EnvelopeChoice) -> Outcome:
    """Design controllers for one crisis, and simulate it without and with jitter."""
    studies = [crisis_channel(seed, jitter) for jitter in (0, JITTER)]
    control = replace(studies[0].control, tuning=tuning, envelope=envelope)
    controllers = pyctl.design_controllers(replace(studies[0], control=control))
    runs = [pyctl.simulate(replace(study, control=control), controllers) for study in studies]
    late = (run.levels[run.time > run.time[-1] - 2 * 86400] for run in runs)
    swings = tuple(float(np.ptp(levels, axis=0).max()) for levels in late)
    return Outcome(seed, controllers, swings, tuple(map(pyctl.summarise, runs)))


def main() -> None:
    """Run the crises for each tuning method and envelope, and print a line for each pair."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=40)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    count, first = arguments.channels, arguments.first
    with ProcessPoolExecutor() as workers:
        for tuning in ("sequential", "joint"):
            for envelope in ("scenario", "nominal"):
                seeds = range(first, first + count)
                outcomes = list(workers.map(outcome, seeds, [tuning] * count, [envelope] * count))
                unsettled = [case for case in outcomes if case.swing > SETTLED]
                print(
                    f"{tuning}, envelope = {envelope}:",
                    f"{sum(c.controllers.envelope == 'scenario' for c in outcomes)} redesigned;",
                    f"{len(unsettled)} did not settle,",
                    f"by up to {100 * max(case.swing for case in outcomes):.1f} cm;",
                    f"of those without a warning {[c.seed for c in unsettled if not c.warned]};",
                    f"misjudged {[case.seed for case in outcomes if case.misjudged]};",
                    f"verdicts {dict(Counter(c.summaries[0].verdict for c in outcomes))}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
