"""What was measured on a channel, gaps and all."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from numbers import Integral
from pathlib import Path

import numpy as np

from pyctl.errors import InputError
from pyctl.study.model import Floats
from pyctl.study.tables import Table, located, read_table
from pyctl.study.units import parse_number, unit_factor

Columns = Mapping[int, Sequence[float] | Floats]
_QUANTITIES = {
    "level": "length",
    "gate": "flow",
    "offtake": "flow",
    "setpoint": "length",
    "weight": "ratio",
}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---"}
# Loggers mark lost data with such numbers, whatever the unit.
_SENTINEL = re.compile(r"-9{2,}(\.[09]*)?|9{4,}(\.[09]*)?|-32768|32767|65535")


@dataclass(frozen=True, kw_only=True, eq=False)
class Log:
    """Measurements by pool or gate number, with NaN for a gap. Only `levels` are needed.

    time: in s, from `start` if the log has calendar times.
    supply, gates, offtakes: in m³/s, each holding until its next row.
    setpoints, weights: where they differed from the study's.
    """

    time: Sequence[float] | Floats
    levels: Columns
    supply: Sequence[float] | Floats | None = None
    gates: Columns = field(default_factory=dict)
    offtakes: Columns = field(default_factory=dict)
    setpoints: Columns = field(default_factory=dict)
    weights: Columns = field(default_factory=dict)
    name: str = "log"
    start: datetime | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", self._series("time", self.time))
        if len(self.time) < 2 or not np.all(np.diff(self.time) > 0):
            raise InputError("a log needs two rows at least, with times that increase")
        if self.supply is not None:
            object.__setattr__(self, "supply", self._series("supply", self.supply))
        for kind in _QUANTITIES:
            given = getattr(self, f"{kind}s")
            if not isinstance(given, Mapping) or not all(isinstance(n, Integral) for n in given):
                raise InputError(f"{kind}s must map whole numbers to lists, as in {{1: [0.5]}}")
            columns = {int(n): self._series(f"{kind}_{n}", given[n]) for n in sorted(given)}
            object.__setattr__(self, f"{kind}s", columns)

    def _series(self, name: str, values: Sequence[float] | Floats) -> Floats:
        try:
            series = np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a list of numbers: {error}") from error
        if series.ndim != 1 or len(series) != len(self.time) or np.isinf(series).any():
            raise InputError(f"{name} must be a list with a number or NaN for each time")
        series.flags.writeable = False
        return series

    def period(self, first: float | datetime, last: float | datetime, name: str) -> Log:
        """The rows from one time to another: in seconds as `time` counts them, or by calendar."""
        time, low, high = np.asarray(self.time), self._seconds(first), self._seconds(last)
        rows = (time >= low) & (time <= high)
        if rows.sum() < 2:
            raise InputError(
                f"the period '{name}' holds fewer than two rows of {self.name}, which runs from "
                f"{time[0] / 3600:g} h to {time[-1] / 3600:g} h"
                + (f" after {self.start}" if self.start else "")
            )
        columns = {
            f"{kind}s": {n: values[rows] for n, values in getattr(self, f"{kind}s").items()}
            for kind in _QUANTITIES
        }
        for kind in ("setpoints", "weights"):
            for number, cut in columns[kind].items():
                # A setting that was logged before the period still holds in it.
                before = getattr(self, kind)[number][: rows.argmax() + 1]
                cut[0] = np.append(np.nan, before[np.isfinite(before)])[-1]
        supply = None if self.supply is None else np.asarray(self.supply)[rows]
        return replace(self, time=time[rows], supply=supply, name=name, **columns)  # type: ignore[arg-type]

    def _seconds(self, moment: float | datetime) -> float:
        if not isinstance(moment, datetime):
            return moment
        if self.start is None:
            raise InputError(f"{self.name} has no calendar times, so give the period in hours")
        if self.start.tzinfo is None and moment.tzinfo is not None:
            raise InputError(f"the times of {self.name} have no UTC offset, so give none")
        return (
            moment.replace(tzinfo=moment.tzinfo or self.start.tzinfo) - self.start
        ).total_seconds()


def load_log(path: str | os.PathLike[str]) -> Log:
    """Read a table with `time` and `level_n`. Columns that a log has no use for are ignored."""
    table = read_table(Path(path))
    if "time" not in table.units:
        raise InputError(f"{table.place()}: the header lacks time")
    time, start = _times(table)
    columns: dict[str, dict[int, Floats]] = {f"{kind}s": {} for kind in _QUANTITIES}
    for name in table.units:
        if (parts := re.fullmatch(r"([a-z]+)_?([0-9]{1,9})", name)) and parts[1] in _QUANTITIES:
            kind, number = parts[1], int(parts[2])
            if number in columns[f"{kind}s"]:
                raise InputError(f"{table.place()}: there are two columns for {kind}_{number}")
            columns[f"{kind}s"][number] = _readings(table, name, _QUANTITIES[kind])
    supply = _readings(table, "supply", "flow") if "supply" in table.units else None
    with located(path):
        return Log(time=time, supply=supply, name=Path(path).stem, start=start, **columns)


def _readings(table: Table, name: str, quantity: str) -> Floats:
    with located(table.place(column=name)):
        unit = table.units[name]
        factor = 1.0 if unit is None else unit_factor(unit, quantity)
    values = np.full(len(table.rows), np.nan)
    for index, (row, cells) in enumerate(table.rows.items()):
        text = cells[name]
        if text.lower() not in _MISSING and not _SENTINEL.fullmatch(text):
            try:
                values[index] = parse_number(text) * factor
            except InputError as error:
                raise InputError(f"{table.place(row, name)}: {error}; leave a gap empty") from error
    return values


def _times(table: Table) -> tuple[Floats, datetime | None]:
    texts = {row: cells["time"] for row, cells in table.rows.items()}
    start = None
    if re.match("[0-9]{4}-[0-9]", next(iter(texts.values()))):
        seconds = []
        for row, text in texts.items():
            try:
                moment = datetime.fromisoformat(text)
                start = start or moment
                seconds.append((moment - start).total_seconds())
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{table.place(row, 'time')}: '{text}' is not an ISO time like the first row's"
                ) from error
    else:
        seconds = list(table.column("time", "time").values())
    for row, step in zip(list(texts)[1:], np.diff(seconds), strict=True):
        if step <= 0:
            raise InputError(
                f"{table.place(row, 'time')}: {texts[row]} is not later than the row above"
            )
    return np.array(seconds), start
