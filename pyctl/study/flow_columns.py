"""Which flow or measurement a column's name stands for."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pyctl.study.reading.headers import plain_key

_KINDS = {
    "offtake": "off_?take|out_?take|turn_?out|demand",
    "gate": "gate|regulator",
    "level": "(?:water_)?(?:level|depth|stage)",
    "setpoint": "set_?point",
    "weight": "weight",
}
_FILLER = "(?:_(?:flow|discharge))?"


def column_role(key: str, names: Sequence[str | None]) -> tuple[str, int] | None:
    """A kind and the number of its pool, such as ("offtake", 3). The supply's number is 0.

    `names` are the pools', which may stand for their numbers.
    """
    if re.fullmatch(f"(?:supply|inflow){_FILLER}", key):
        return "supply", 0
    if names and re.fullmatch("end_?flow", key):
        return "gate", len(names)
    for kind, words in _KINDS.items():
        parts = re.fullmatch(f"(?:{words}){_FILLER}_(.+?){_FILLER}|(.+?)_(?:{words}){_FILLER}", key)
        if parts:
            pool = parts[1] or parts[2]
            named = [n for n, name in enumerate(names, start=1) if name and plain_key(name) == pool]
            if numbered := re.fullmatch("(?:pool_|no_)?([0-9]{1,9})", pool):
                return kind, int(numbered[1])
            if len(named) == 1:
                return kind, named[0]
    return None
