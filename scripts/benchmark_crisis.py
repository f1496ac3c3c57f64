"""Design for seeded random crises, run them, and hold each verdict against what the levels did.

Usage: python scripts/benchmark_crisis.py [CHANNELS [FIRST_SEED]]
"""

from __future__ import annotations

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import pyctl
from pyctl.study.control import EnvelopeChoice, Tuning
from scripts.random_channels import crisis_channel

SETTLED = 0.01  # m, peak to peak over the last two days
JITTER = 0.005


@dataclass(frozen=True)
class Outcome:
    """`swing` is the run's over its last two days, in m. `summaries` are without and with jitter."""

    seed: int
    controllers: pyctl.Controllers
    swing: float
    summaries: tuple[pyctl.Summary, ...]

    @property
    def warned(self) -> bool:
        return not self.controllers.stable or any(n.grade != "good" for n in self.controllers.notes)

    @property
    def misjudged(self) -> bool:
        """Good though it did not settle; or settled, and bad for its loop's sake."""
        if self.swing > SETTLED:
            return any(summary.verdict == "good" for summary in self.summaries)
        notes = (note for summary in self.summaries for note in summary.notes)
        return any(n.grade == "bad" and n.kind in ("instability", "oscillation") for n in notes)


def outcome(seed: int, tuning: Tuning, envelope: EnvelopeChoice) -> Outcome:
    studies = [crisis_channel(seed, jitter) for jitter in (0, JITTER)]
    control = replace(studies[0].control, tuning=tuning, envelope=envelope)
    controllers = pyctl.design_controllers(replace(studies[0], control=control))
    runs = [pyctl.simulate(replace(study, control=control), controllers) for study in studies]
    late = runs[0].levels[runs[0].time > runs[0].time[-1] - 2 * 86400]
    swing = float(np.ptp(late, axis=0).max())
    return Outcome(seed, controllers, swing, tuple(map(pyctl.summarise, runs)))


def main(count: int = 40, first: int = 0) -> None:
    with ProcessPoolExecutor() as workers:
        for tuning in ("sequential", "joint"):
            for envelope in ("scenario", "nominal"):
                seeds = range(first, first + count)
                found = list(workers.map(outcome, seeds, [tuning] * count, [envelope] * count))
                unsettled = [own for own in found if own.swing > SETTLED]
                print(
                    f"{tuning}, envelope = {envelope}:",
                    f"{sum(own.controllers.envelope == 'scenario' for own in found)} redesigned;",
                    f"{len(unsettled)} did not settle,",
                    f"by up to {100 * max(own.swing for own in found):.1f} cm;",
                    f"of those without a warning {[o.seed for o in unsettled if not o.warned]};",
                    f"misjudged {[own.seed for own in found if own.misjudged]};",
                    f"verdicts {dict(Counter(own.summaries[0].verdict for own in found))}",
                    flush=True,
                )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
