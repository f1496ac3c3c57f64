"""The callback through which a long computation reports its progress."""

from __future__ import annotations

from collections.abc import Callable

# It is called with the completed fraction of the work, from 0 to 1.
Progress = Callable[[float], None]


def ignore_progress(fraction: float) -> None:
    """Discard a progress report."""


def progress_within(progress: Progress, start: float, end: float) -> Progress:
    """Return the callback for a stage that covers the fractions `start` to `end` of the work."""
    return lambda fraction: progress(start + (end - start) * fraction)
