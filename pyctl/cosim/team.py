"""Step the pools of a large channel on several threads, to the same bits as on one.

A pool takes in what the one above it really delivered. The threads assume that to be all that was
asked. Where it was not, the batch of samples is undone, and done again in order.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from pyctl.cosim.stepper import Stepper
from pyctl.errors import InputError

# With less to do in a sample, a thread gains nothing on the cost of meeting the others.
_CELLS_PER_THREAD, _MOST_THREADS = 400, 8
_COUNTER, _OWN_COUNTERS = 16, 3  # as in fmus/team.h


def processors() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(cells: int) -> int:
    given = os.environ.get("PYCTL_THREADS")
    if not given:
        return max(1, min(processors(), cells // _CELLS_PER_THREAD, _MOST_THREADS))
    if not (given.isascii() and given.isdigit() and 1 <= int(given) <= 256):
        raise InputError(f"PYCTL_THREADS must be a whole number from 1 to 256, but is {given!r}")
    return int(given)


@contextmanager
def team(stepper: Stepper, threads: int, pools: int) -> Iterator[int]:
    """The address of a team, whose helpers stand by until the block ends."""
    counters = np.zeros(_COUNTER * (_OWN_COUNTERS + pools), dtype=np.int64)
    with ThreadPoolExecutor(threads - 1, "pyctl") as helpers:
        try:
            for number in range(1, threads):
                helpers.submit(stepper.help, counters.ctypes.data, number, threads)
            yield counters.ctypes.data
        finally:
            counters[0] = -1
