"""A cell's text, from its value and its number format.

What a format adds to a number can be judged only beside the rest of its column. Until then it
follows the text as a tag.
"""

from __future__ import annotations

import functools
import operator
import re
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from pyctl.model.units import is_unit

# "unit" and "scaled unit" come with the unit, and "scaled" and "station" with what the cell shows.
Tag = Literal["unsaved", "unit", "scaled unit", "scaled", "station", "typed point"]
TAG_MARK = "\x01"
EPOCH_1900, EPOCH_1904 = datetime(1899, 12, 30), datetime(1904, 1, 1)

_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|general|e[-+][0#]+|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<>|[<>]=?|=) ?(-?[0-9]+\.?[0-9]*)\]")
_COMPARISONS = {
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"=": operator.eq, "<>": operator.ne},
}
_SIGNS = {"'": "ft", "′": "ft", '"': "in", "″": "in"}
_POINT_OR_THOUSANDS = re.compile(r"\s*[-+]?[1-9][0-9]{0,2}\.[0-9]{3}\s*")
# In days. Under a format without a date, a smaller number is a duration and a larger one a date.
_LONGEST_DURATION = 10_000


def tagged(text: str, tag: Tag, detail: str = "") -> str:
    return TAG_MARK.join((text, tag, detail))


def untagged(cell: str) -> str:
    return cell.partition(TAG_MARK)[0] if TAG_MARK in cell else cell


# It looks like a number, so that its row and its column count as data.
UNSAVED_FORMULA = tagged("0", "unsaved")


class _Format(NamedTuple):
    """One section of a number format. The value is shown divided by `scale`."""

    date: bool = False
    clock: bool = False
    percent: bool = False
    scale: int = 1
    station_digits: int = 0
    before: str = ""
    after: str = ""


def typed_text(text: str) -> str:
    """Of a cell that holds text. Unlike a stored number, its 1.250 may be in thousands."""
    text = text.replace("\0", "").replace(TAG_MARK, "")
    return tagged(text, "typed point") if _POINT_OR_THOUSANDS.fullmatch(text) else text


def number_text(value: float, code: str, epoch: datetime = EPOCH_1900) -> str:
    """Of a cell that holds a number, under the number format with this code."""
    if code == "General":
        return _digits(value)
    if code == "0000":  # As a time of day is written: 0015.
        return _digits(value).zfill(4)
    sections = _sections(code)
    form = next(
        (form for test, form in sections if not test or _COMPARISONS[test[0]](value, test[1])),
        _Format(),
    )
    if form.date or form.clock:
        return _time_text(value, form, epoch)
    if form.percent:
        return f"{100 * value:.15g}%"
    text, scaled = _digits(value), f"{value / form.scale:.15g}"
    if digits := form.station_digits:
        stations, rest = divmod(abs(value), 10**digits)
        return tagged(text, "station", f"{'-' * (value < 0)}{stations:.0f}+{rest:0{digits + 7}.6f}")
    if re.fullmatch(r"1 ?[hv]? ?(:|/|in)", form.before, re.I) or re.fullmatch(
        r"[hv]? ?: ?1 ?[hv]?", form.after, re.I
    ):
        return f"{form.before} {scaled} {form.after}".strip()
    before, after = (side.strip(" ()[]:") for side in (form.before, form.after))
    unit = _SIGNS.get(after, after) or (before if is_unit(before) else "")
    if form.scale > 1:
        if (unit, form.scale) in (("k", 10**3), ("K", 10**3), ("M", 10**6)):
            return text
        return (
            tagged(scaled, "scaled unit", unit) if is_unit(unit) else tagged(text, "scaled", scaled)
        )
    return tagged(text, "unit", unit) if re.search(r"[^\W\d]|[%‰]", unit) else text


def date_text(moment: datetime, clock: bool) -> str:
    """`clock` says that the cell shows a time of day."""
    # A date is stored as a fraction of a day, to no better than a millisecond.
    text = (moment + timedelta(seconds=0.5)).replace(microsecond=0).isoformat()
    return text if clock else text.removesuffix("T00:00:00")


def _digits(value: float) -> str:
    return repr(value).removesuffix(".0")


def _time_text(days: float, form: _Format, epoch: datetime) -> str:
    try:
        if 0 <= days < (1 if form.date else _LONGEST_DURATION):
            minutes, seconds = divmod(round(days * 86400), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        # Excel counts a 29 February 1900.
        leap = epoch == EPOCH_1900 and 0 < days < 60
        return date_text(epoch + timedelta(days + leap), form.clock)
    except (OverflowError, ValueError):
        return "#VALUE!"


@functools.lru_cache(maxsize=1024)
def _sections(code: str) -> list[tuple[tuple[str, float] | None, _Format]]:
    """Each with its condition. Without conditions the first serves, as the rest only add signs."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        sections.append([]) if token == ";" else sections[-1].append(token)
    found = []
    for tokens in sections:
        test = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
        found.append(((test[1], float(test[2])) if test else None, _format(tokens)))
    return found


def _format(tokens: list[str]) -> _Format:
    plain = "".join(t for t in tokens if len(t) == 1 or re.fullmatch(r"\[[hms]+\]", t, re.I))
    plain = re.sub(r"(?<=s)\]?[.,]0+", "", plain.lower())
    places = [n for n, t in enumerate(tokens) if re.fullmatch(r"[0#?]|general|e[-+].+", t, re.I)]
    if not re.search("[0#?]", plain) and "general" not in map(str.lower, tokens):
        clock = re.search(r"[hs]|\[m", plain) is not None
        return _Format(re.search("[dy]" if clock else "[dym]", plain) is not None, clock)
    first, last = places[0], places[-1] + 1
    commas = len(re.findall("^,*", "".join(tokens[last:]))[0])
    station = re.search(r"\+([0#]{2,3})(\.|$)", _literal(tokens[first:last]))
    return _Format(
        percent="%" in tokens,
        scale=1000**commas,
        station_digits=len(station[1]) if station and tokens[last - 1][0] not in "eE" else 0,
        before=_literal(tokens[:first]),
        after=_literal(tokens[last + commas :]).lstrip(". "),
    )


def _literal(tokens: list[str]) -> str:
    """What these show, without colours, currencies and padding."""
    parts = (
        token if len(token) == 1 else {'"': token[1:-1], "\\": token[1]}.get(token[0], "")
        for token in tokens
    )
    return " ".join("".join(parts).split())
