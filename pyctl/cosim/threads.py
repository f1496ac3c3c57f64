"""Step the pools of a large channel on several threads, with exactly the results of one thread.

A pool takes in what the pool upstream really delivered. The threads assume that to be all that was
requested. Where it was not, the batch of samples is rolled back and repeated on one thread.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from pyctl.cosim.stepper import Stepper
from pyctl.errors import InputError

# With less to do in a sample, a thread gains less than its synchronisation costs.
_CELLS_PER_THREAD, _MAX_THREADS = 400, 8
# As in fmus/thread_pool.h: the 64-bit words of one padded counter, and the number of shared
# counters. One more counter follows for each block of canal pools that a thread takes at a time.
_COUNTER_WORDS, _SHARED_COUNTERS = 16, 3


def processor_count() -> int:
    """Return the number of processors that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(cells: int) -> int:
    """Return the number of threads for a channel of so many cells, or `PYCTL_THREADS` if set."""
    setting = os.environ.get("PYCTL_THREADS")
    if not setting:
        return max(1, min(processor_count(), cells // _CELLS_PER_THREAD, _MAX_THREADS))
    if not (setting.isascii() and setting.isdigit() and 1 <= int(setting) <= 256):
        raise InputError(f"PYCTL_THREADS must be a whole number from 1 to 256, but is {setting!r}")
    return int(setting)


@contextmanager
def thread_pool(stepper: Stepper, threads: int, pools: int) -> Iterator[int]:
    """Yield the address of a native thread pool, whose workers stand by until the `with` ends."""
    counters = np.zeros(_COUNTER_WORDS * (_SHARED_COUNTERS + pools), dtype=np.int64)
    with ThreadPoolExecutor(threads - 1, "pyctl") as executor:
        try:
            for worker in range(1, threads):
                executor.submit(stepper.work, counters.ctypes.data, worker, threads)
            yield counters.ctypes.data
        finally:
            counters[0] = -1  # A job number of −1 shuts the workers down.
