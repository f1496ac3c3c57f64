"""What an FMU instance reports through its logger."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable
from enum import IntEnum

# The number of distinct warnings shown for each instance, lest one flood the terminal.
_MAX_SHOWN = 3
# The number of recent messages that are kept to explain a failure.
_REASON_LINES = 5


class Status(IntEnum):
    """The status that an FMI call returns. FMI 2.0 and 3.0 number them alike."""

    OK = 0
    WARNING = 1
    DISCARD = 2
    ERROR = 3
    FATAL = 4


class FmuLog:
    """One instance's messages. Warnings go to the logger "pyctl", and any may explain a failure.

    `clock` returns the time in s at which the FMU's present step began.
    """

    def __init__(self, name: str) -> None:
        self.clock: Callable[[], float] = lambda: 0.0
        self._name = name
        self.clear()

    def clear(self) -> None:
        """Drop all messages and counts."""
        # An FMU may log a warning without returning one, or the other way round.
        self._logged = self._returned = 0
        self._shown: dict[str, float] = {}
        self._recent = deque[tuple[float, str]](maxlen=_REASON_LINES)

    def record(self, status: int, text: str) -> None:
        """Take a message from the FMU."""
        if status == Status.OK:
            return
        text = " ".join(text.split())
        self._recent.append((self.clock(), text))
        if status == Status.WARNING:
            self._logged += 1
            self._show(text, self.clock())

    def count_warnings(self, count: int, first_time: float) -> None:
        """Count calls that returned the status of a warning."""
        self._returned += count
        if not self._logged:
            self._show("it gave no message", first_time)

    def _show(self, text: str, time: float) -> None:
        if text not in self._shown and len(self._shown) < _MAX_SHOWN:
            self._shown[text] = time
            logging.getLogger("pyctl").warning("%s warned at %.10g s: %s", self._name, time, text)

    def take_reason(self) -> str:
        """Return and drop the last messages of the present step."""
        lines = [text for time, text in self._recent if time == self.clock()]
        self._recent.clear()
        return "; ".join(lines)

    def summary(self) -> str:
        """Describe the warnings so far in a sentence, which is empty if there were none."""
        if not self._shown:
            return ""
        count = max(self._logged, self._returned)
        often = "once," if count == 1 else f"{count:,} times, first"
        first, texts = min(self._shown.values()), "; ".join(self._shown)
        return f"The FMU of {self._name} warned {often} at {first:.10g} s: {texts}"
