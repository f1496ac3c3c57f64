"""Where the rows of a long section lie: their chainages and bed levels, and how they join."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from pyctl.io.studies.pool_columns import BED_LEVELS, CHAINAGES
from pyctl.io.tables.fields import Row
from pyctl.model.diagnostics import ErrorCollector

# Levels that differ by less, in m, are one level that was rounded twice.
SAME_LEVEL = 0.0011
# Two statements of one level, such as a depth and an elevation, may differ by this much.
AGREEING_LEVELS = 0.011
# The same for chainages, and for a length or a fall as a share of itself.
_SAME_CHAINAGE, _AGREEING_CHAINAGES = 0.05, 1.0
_AGREEING_LENGTHS, _AGREEING_FALLS = 0.005, 0.05
# A regulator's own length, in m, which a survey may leave between two pools.
_LONGEST_GATE = 20.0
# Columns are taken as swapped only if this share of the sloping rows says so.
_MOSTLY = 0.8
CORRECT_OR_IGNORE = "correct one, or list its column in tables.ignore_columns"


@dataclass(frozen=True)
class Span:
    """A row's place. `chainages` and `beds` are of its upstream and its downstream end."""

    row: Row
    length: float
    bed_slope: float
    chainages: tuple[float, float] | None
    beds: tuple[float, float] | None


def spans_of(pools: Sequence[Sequence[Row]], problems: ErrorCollector) -> list[list[Span]] | None:
    """By pool. None if a row has no place; `problems` then says why."""
    rows = [row for pool in pools for row in pool]
    sign, found = _direction(rows), dict[Row, Span]()
    for pool in pools:
        for row in pool:
            with problems.collect():
                length, chainages = _length(row, sign, alone=len(pool) == 1)
                slope, beds = _slope(row, length, alone=len(pool) == 1)
                found[row] = Span(row, length, slope, chainages, beds)
    if len(found) < len(rows):
        return None
    spans = [[found[row] for row in pool] for pool in pools]
    _check_chainages(spans, sign)
    _check_bed_columns(list(found.values()))
    return spans


def _direction(rows: Sequence[Row]) -> int:
    """1 if chainage grows with the flow, and -1 if it is counted from the tail, as on a river."""
    pairs = [[row.values[name] for name in CHAINAGES if name in row.values] for row in rows]
    steps = [pair[1] - pair[0] for pair in pairs if len(pair) == 2]
    steps = steps or [b[0] - a[0] for a, b in itertools.pairwise(pairs) if a and b]
    return -1 if sum(step < 0 for step in steps) > len(steps) / 2 else 1


def _two_of_three(row: Row, ends: tuple[str, str], between: str) -> list[float | None]:
    """The values at a row's two ends, and the one that relates them."""
    names = [*ends, between]
    values = [row.values.get(name) for name in names]
    needed = 2 if any(name in row.columns for name in ends) else 1
    if sum(value is not None for value in values) < needed:
        empty = next(name for name in names if name in row.columns and name not in row.values)
        raise row.error(empty, "the cell is empty")
    return values


def _length(row: Row, sign: int, alone: bool) -> tuple[float, tuple[float, float] | None]:
    """Where a row states its length twice, a whole pool keeps the typed one."""
    start, end, length = _two_of_three(row, CHAINAGES, "length")
    if start is not None and end is not None:
        between = sign * (end - start)
        if between <= 0:
            raise row.error(
                "to_chainage",
                f"the reach runs from {start:.10g} m to {end:.10g} m, so it "
                + ("has no length; " if between == 0 else "runs against the other rows; ")
                + (
                    "give a drop, a weir or a loss on the row of the reach below it"
                    if between == 0
                    else "correct or swap its chainages"
                ),
            )
        if length is not None and abs(length - between) > _length_tolerance(between):
            raise row.error(
                "length",
                f"the length is {length:g} m, but the chainages are {between:g} m apart; "
                + CORRECT_OR_IGNORE,
            )
        return length if alone and length is not None else between, (start, end)
    assert length is not None
    if start is not None:
        return length, (start, start + sign * length)
    return length, None if end is None else (end - sign * length, end)


def _length_tolerance(length: float) -> float:
    return _AGREEING_CHAINAGES + _AGREEING_LENGTHS * length


def _slope(row: Row, length: float, alone: bool) -> tuple[float, tuple[float, float] | None]:
    upper, lower, slope = _two_of_three(row, BED_LEVELS, "bed_slope")
    if upper is not None and lower is not None:
        fall = round(upper - lower, 9)
        tolerance = AGREEING_LEVELS + _AGREEING_FALLS * abs(fall)
        if slope is not None and abs(slope * length - fall) > tolerance:
            raise row.error(
                "bed_slope",
                f"a slope of {slope:g} is a fall of {slope * length:.3f} m, but the bed levels "
                f"fall by {fall:.3f} m; {CORRECT_OR_IGNORE}",
            )
        if abs(fall) > length > 0:
            raise row.error(
                "downstream_bed_level",
                f"the bed goes from {upper:g} m to {lower:g} m within {length:g} m; correct the "
                "levels, or the unit of the chainages",
            )
        return slope if alone and slope is not None else fall / (length or 1), (upper, lower)
    assert slope is not None
    if upper is not None:
        return slope, (upper, upper - slope * length)
    return slope, None if lower is None else (lower + slope * length, lower)


def _check_chainages(pools: list[list[Span]], sign: int) -> None:
    spans = [span for pool in pools for span in pool]
    ends = [span.chainages for span in spans if span.chainages]
    if len(ends) < 2:
        return
    table, firsts = spans[0].row.columns.table, {pool[0].row for pool in pools}
    gaps = [sign * (below[0] - above[1]) for above, below in itertools.pairwise(ends)]
    backward = [sign * (above[0] - below[1]) for above, below in itertools.pairwise(ends)]
    if max(gaps) < 0 and all(-_SAME_CHAINAGE <= gap <= _LONGEST_GATE for gap in backward):
        raise spans[1].row.error(
            "from_chainage",
            f"each reach ends where the row above it begins, here at {ends[0][0]:.10g} m, so the "
            "table lists the tail first, or has its two chainage columns swapped; list the rows "
            "from upstream",
        )
    restarts = len(pools) > 1 and all((pool[0].chainages or [1])[0] == 0 for pool in pools)
    if restarts:
        table.note("the chainages start from 0 in each pool.")
    # Whole pools with their lengths and no levels need no chainages.
    described = len(spans) == len(pools) and all(
        "length" in span.row.values and not span.beds for span in spans
    )
    gates = []
    with ErrorCollector() as problems:
        for index, gap in enumerate(gaps):
            above, below = spans[index : index + 2]
            typed = "to_chainage" in above.row.values and "from_chainage" in below.row.values
            tolerance = _SAME_CHAINAGE if typed else _length_tolerance(above.length)
            if abs(gap) <= tolerance or (restarts and below.row in firsts):
                continue
            if below.row in firsts and 0 < gap <= _LONGEST_GATE:
                gates.append(f"{gap:g} m above row {below.row.number}")
                continue
            if described:
                table.note(
                    f"the chainages do not join above row {below.row.number}; "
                    "the pools are taken at their lengths, one after another."
                )
                continue
            problems.add(
                f"{below.row.place('from_chainage')}: the reach begins at "
                f"{ends[index + 1][0]:.10g} m, but that of row {above.row.number} ends at "
                f"{ends[index][1]:.10g} m, "
                + (f"which leaves a gap of {gap:g} m" if gap > 0 else f"an overlap of {-gap:g} m")
                + "; correct the chainages"
                + ", or add a row for what lies between" * (gap > 0)
                + ", or list them in tables.ignore_columns" * ("length" in below.row.values)
            )
    if gates:
        table.note(f"gaps between pools are taken as the gates' lengths: {', '.join(gates[:10])}.")


def _check_bed_columns(spans: list[Span]) -> None:
    """A bed may rise, but not in teeth that vanish once the two columns are swapped."""
    beds = [span.beds for span in spans if span.beds]
    rises = [lower > upper for upper, lower in beds if abs(upper - lower) > SAME_LEVEL]
    steps = sum(abs(above[1] - below[0]) for above, below in itertools.pairwise(beds))
    swapped = sum(abs(above[0] - below[1]) for above, below in itertools.pairwise(beds))
    if sum(rises) >= max(2, _MOSTLY * len(rises)) and swapped < steps - SAME_LEVEL:
        span, (upper, lower) = next((s, s.beds) for s in spans if s.beds and s.bed_slope < 0)
        raise span.row.error(
            "upstream_bed_level",
            f"the bed rises along {sum(rises)} of {len(beds)} rows, here from {upper:g} m to "
            f"{lower:g} m, and falls back between them; swap the two columns of bed levels",
        )
