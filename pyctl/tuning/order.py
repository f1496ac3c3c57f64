"""Choose the order in which the balancing gates are designed.

A contiguous order starts at one gate and grows outwards, so each of its stages is an interval of
closed gates. There are 2^(n−1) such orders for n gates. Only the best draft is kept of those that
grew into one interval from the same gate, and only the most promising of each size, so the work
grows with n.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pyctl.errors import DesignError
from pyctl.tuning.sequential import Draft
from pyctl.tuning.shaping import Shaped

_LEAST_KEPT = 3
# Drafts kept of each size, times gates: up to 6 gates, every start is followed to the end.
_EFFORT = 100
# A sensitivity peak of 2 leaves 29° of phase margin and a gain margin of 2.
_LEAST_DISTANCE = 0.5


def energy(loop: Shaped) -> float:
    """∫y² dt after a unit step in flow. For any integrator under PI control it is ti / 2 kp²."""
    return loop.gains.ti / (2 * loop.gains.kp**2)


def search_orders(start: Draft, count: int, progress: Callable[[float], None]) -> Draft:
    """The design of gates 1 to `count` with the least energy found, plain sweeps included."""
    gates = range(1, count + 1)
    sweeps = [start.through(gates)]
    with suppress(DesignError):
        sweeps.append(start.through(reversed(gates)))
    # Intervals hold different gates, so each is judged by what it saves on a plain sweep.
    usual = {gate: min(energy(sweep.loops[gate]) for sweep in sweeps) for gate in gates}

    def excess(draft: Draft) -> float:
        return sum(energy(loop) - usual[gate] for gate, loop in draft.loops.items())

    kept = [start]
    for size in gates:
        best: dict[tuple[int, int], Draft] = {}
        for draft in kept:
            ends = (min(draft.loops) - 1, max(draft.loops) + 1) if draft.loops else gates
            for gate in filter(gates.__contains__, ends):
                with suppress(DesignError):
                    grown = draft.then(gate)
                    key = min(grown.loops), next(iter(grown.loops))
                    best[key] = min(best.get(key, grown), grown, key=excess)
        kept = sorted(best.values(), key=excess)[: max(_LEAST_KEPT, _EFFORT // count)]
        progress(size / count)
    finished = sorted([*sweeps, *kept], key=excess)
    least = min(_LEAST_DISTANCE, _distance(sweeps[0]))
    return next(draft for draft in finished if _distance(draft) >= least)


def _distance(draft: Draft) -> float:
    """How near to −1 any loop passes once all are closed, which depends on the order."""
    s = draft.pools.sampled.s
    loops = (draft.sampled.plant(n) * loop.gains.response(s) for n, loop in draft.loops.items())
    return min((float(np.abs(1 + loop).min()) for loop in loops), default=1.0)
