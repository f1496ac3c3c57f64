"""Locate the rows of a long section by chainage and bed level, and check that they join.

Chainage is the distance along the channel, and a bed level is an elevation. The rows run from
upstream, so the row "above" another is also upstream of it. `sign` is 1 if chainage increases
downstream, and -1 if it decreases.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from pyctl.io.studies.pool_columns import BED_LEVELS, CHAINAGES
from pyctl.io.tables.fields import Row
from pyctl.model.diagnostics import ErrorCollector

# Two levels that differ by less than this, in m, are one level that was rounded twice.
LEVEL_ROUNDING = 0.0011
# Two statements of one level, such as a depth and an elevation, may differ by this much, in m.
LEVEL_TOLERANCE = 0.011
# Two chainages that differ by less than this, in m, are one chainage that was rounded twice.
_CHAINAGE_ROUNDING = 0.05
# A stated length may differ from that between the chainages by this, in m, plus this fraction.
_LENGTH_TOLERANCE, _RELATIVE_LENGTH_TOLERANCE = 1.0, 0.005
# A slope has few digits, so its fall may differ from that of the bed levels by this fraction.
_RELATIVE_FALL_TOLERANCE = 0.05
# A survey may leave a gap of up to this length, in m, between two pools for the gate itself.
_MAX_GATE_LENGTH = 20.0
# The bed levels count as swapped only if at least this fraction of the sloping rows rise.
_SWAPPED_FRACTION = 0.8
CORRECT_OR_IGNORE = "correct one, or list its column in tables.ignore_columns"


@dataclass(frozen=True)
class Span:
    """The position of one row of the pool table along the channel.

    Attributes
    ----------
    row : Row
        The row.
    length : float
        The length of its reach, in m.
    bed_slope : float
        The fall of the bed per unit of length, in m/m.
    chainages, beds : (float, float) or None
        The chainages and the bed levels of the upstream and the downstream end, in m, if known.
    """

    row: Row
    length: float
    bed_slope: float
    chainages: tuple[float, float] | None
    beds: tuple[float, float] | None


def locate_spans(
    pools: Sequence[Sequence[Row]], problems: ErrorCollector
) -> list[list[Span]] | None:
    """Return the spans of each pool's rows, or None if `problems` says why a row has none."""
    rows = [row for pool in pools for row in pool]
    sign, span_of_row = _chainage_direction(rows), dict[Row, Span]()
    for pool in pools:
        for row in pool:
            with problems.collect():
                length, chainages = _length_and_chainages(row, sign, is_whole_pool=len(pool) == 1)
                slope, beds = _slope_and_bed_levels(row, length, is_whole_pool=len(pool) == 1)
                span_of_row[row] = Span(row, length, slope, chainages, beds)
    if len(span_of_row) < len(rows):
        return None
    spans = [[span_of_row[row] for row in pool] for pool in pools]
    _check_chainages(spans, sign)
    _reject_swapped_bed_levels(list(span_of_row.values()))
    return spans


def _chainage_direction(rows: Sequence[Row]) -> int:
    """Return 1 if chainage increases downstream, or -1 if it increases upstream, as on a river."""
    pairs = [[row.values[name] for name in CHAINAGES if name in row.values] for row in rows]
    steps = [pair[1] - pair[0] for pair in pairs if len(pair) == 2]
    steps = steps or [b[0] - a[0] for a, b in itertools.pairwise(pairs) if a and b]
    return -1 if sum(step < 0 for step in steps) > len(steps) / 2 else 1


def _two_of_three(row: Row, ends: tuple[str, str], relation: str) -> list[float | None]:
    """Return the values at a row's two ends and the length or slope that relates them.

    The row must give two of the three, or only the last if the table has no column for an end.
    """
    names = [*ends, relation]
    values = [row.values.get(name) for name in names]
    needed = 2 if any(name in row.columns for name in ends) else 1
    if sum(value is not None for value in values) < needed:
        empty = next(name for name in names if name in row.columns and name not in row.values)
        raise row.error(empty, "the cell is empty")
    return values


def _length_and_chainages(
    row: Row, sign: int, is_whole_pool: bool
) -> tuple[float, tuple[float, float] | None]:
    """Return a row's length, and the chainages of its ends if it gives at least one, in m.

    A row that gives both chainages and a length must agree with itself. The stated length is then
    used if the row is a whole pool, and otherwise the distance between the chainages.
    """
    start, end, length = _two_of_three(row, CHAINAGES, "length")
    if start is not None and end is not None:
        distance = sign * (end - start)
        if distance <= 0:
            raise row.error(
                "to_chainage",
                f"the reach runs from {start:.10g} m to {end:.10g} m, so it "
                + ("has no length; " if distance == 0 else "runs against the other rows; ")
                + (
                    "give a drop, a weir or a loss on the row of the reach below it"
                    if distance == 0
                    else "correct or swap its chainages"
                ),
            )
        if length is not None and abs(length - distance) > _length_tolerance(distance):
            raise row.error(
                "length",
                f"the length is {length:g} m, but the chainages are {distance:g} m apart; "
                + CORRECT_OR_IGNORE,
            )
        return length if is_whole_pool and length is not None else distance, (start, end)
    assert length is not None
    if start is not None:
        return length, (start, start + sign * length)
    return length, None if end is None else (end - sign * length, end)


def _length_tolerance(length: float) -> float:
    return _LENGTH_TOLERANCE + _RELATIVE_LENGTH_TOLERANCE * length


def _slope_and_bed_levels(
    row: Row, length: float, is_whole_pool: bool
) -> tuple[float, tuple[float, float] | None]:
    """Return a row's bed slope, and the bed levels of its ends if it gives at least one.

    A row that gives both bed levels and a slope must agree with itself. The stated slope is then
    used if the row is a whole pool, and otherwise the slope between the bed levels.
    """
    upstream, downstream, slope = _two_of_three(row, BED_LEVELS, "bed_slope")
    if upstream is not None and downstream is not None:
        fall = round(upstream - downstream, 9)
        tolerance = LEVEL_TOLERANCE + _RELATIVE_FALL_TOLERANCE * abs(fall)
        if slope is not None and abs(slope * length - fall) > tolerance:
            raise row.error(
                "bed_slope",
                f"a slope of {slope:g} is a fall of {slope * length:.3f} m, but the bed levels "
                f"fall by {fall:.3f} m; {CORRECT_OR_IGNORE}",
            )
        if abs(fall) > length > 0:
            raise row.error(
                "downstream_bed_level",
                f"the bed goes from {upstream:g} m to {downstream:g} m within {length:g} m; "
                "correct the levels, or the unit of the chainages",
            )
        if slope is None or not is_whole_pool:
            slope = fall / (length or 1)
        return slope, (upstream, downstream)
    assert slope is not None
    if upstream is not None:
        return slope, (upstream, upstream - slope * length)
    return slope, None if downstream is None else (downstream + slope * length, downstream)


def _check_chainages(pools: list[list[Span]], sign: int) -> None:
    """Check that each row begins where the row above it ends, apart from a gap for a gate.

    This compares the rows in the order of the table, which lists a string of pools. Chainages that
    restart from 0 in each pool get only a note, and so do any that the geometry does not need.
    """
    spans = [span for pool in pools for span in pool]
    ends = [span.chainages for span in spans if span.chainages]
    if len(ends) < 2:
        return
    table, first_rows = spans[0].row.columns.table, {pool[0].row for pool in pools}
    gaps = [sign * (below[0] - above[1]) for above, below in itertools.pairwise(ends)]
    reversed_gaps = [sign * (above[0] - below[1]) for above, below in itertools.pairwise(ends)]
    if max(gaps) < 0 and all(
        -_CHAINAGE_ROUNDING <= gap <= _MAX_GATE_LENGTH for gap in reversed_gaps
    ):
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
    chainages_optional = len(spans) == len(pools) and all(
        "length" in span.row.values and not span.beds for span in spans
    )
    gate_gaps = []
    with ErrorCollector() as problems:
        for index, gap in enumerate(gaps):
            above, below = spans[index : index + 2]
            both_stated = "to_chainage" in above.row.values and "from_chainage" in below.row.values
            tolerance = _CHAINAGE_ROUNDING if both_stated else _length_tolerance(above.length)
            if abs(gap) <= tolerance or (restarts and below.row in first_rows):
                continue
            if below.row in first_rows and 0 < gap <= _MAX_GATE_LENGTH:
                gate_gaps.append(f"{gap:g} m above row {below.row.number}")
                continue
            if chainages_optional:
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
                + (", or add a row for what lies between" if gap > 0 else "")
                + (
                    ", or list them in tables.ignore_columns"
                    if "length" in below.row.values
                    else ""
                )
            )
    if gate_gaps:
        table.note(
            f"gaps between pools are taken as the gates' lengths: {', '.join(gate_gaps[:10])}."
        )


def _reject_swapped_bed_levels(spans: list[Span]) -> None:
    """Refuse a sawtooth bed that would be smooth if the two columns of bed levels were swapped."""
    beds = [span.beds for span in spans if span.beds]
    rises = [
        downstream > upstream
        for upstream, downstream in beds
        if abs(upstream - downstream) > LEVEL_ROUNDING
    ]
    steps = sum(abs(above[1] - below[0]) for above, below in itertools.pairwise(beds))
    steps_if_swapped = sum(abs(above[0] - below[1]) for above, below in itertools.pairwise(beds))
    if (
        sum(rises) >= max(2, _SWAPPED_FRACTION * len(rises))
        and steps_if_swapped < steps - LEVEL_ROUNDING
    ):
        span, (upstream, downstream) = next(
            (s, s.beds) for s in spans if s.beds and s.bed_slope < 0
        )
        raise span.row.error(
            "upstream_bed_level",
            f"the bed rises along {sum(rises)} of {len(beds)} rows, here from {upstream:g} m to "
            f"{downstream:g} m, and falls back between them; swap the two columns of bed levels",
        )
