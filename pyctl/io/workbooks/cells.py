"""Convert a workbook's cell to text, from its value and its number format.

A number format may add something to a number, such as a unit, which can be judged only together
with the rest of the column. Until then it is appended to the cell's text as a tag, which
`pyctl.io.tables.number_formats` resolves.

Formats are in Excel's notation. 0, # and ? stand for digits, text in quotes is shown as it is, and
each comma after the digits divides by 1000. Semicolons separate sections for different values.
"""

from __future__ import annotations

import functools
import operator
import re
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from pyctl.model.units import is_unit

# The detail of "unit" and "scaled unit" is the unit, and that of "scaled" and "station" is the text
# that the cell shows. "unsaved" marks a formula without a saved value, and "typed point" a text
# such as 1.250, whose point may mark decimals or thousands.
Tag = Literal["unsaved", "unit", "scaled unit", "scaled", "station", "typed point"]
TAG_MARK = "\x01"
EPOCH_1900, EPOCH_1904 = datetime(1899, 12, 30), datetime(1904, 1, 1)

# One element of a format: quoted text, a [bracket], an escaped or padding character, "General", an
# exponent, or any other single character.
_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|general|e[-+][0#]+|.', re.IGNORECASE | re.DOTALL)
# The values to which a section applies, as in "[>=1000]".
_CONDITION = re.compile(r"\[(<>|[<>]=?|=) ?(-?[0-9]+\.?[0-9]*)\]")
_COMPARISONS = {
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"=": operator.eq, "<>": operator.ne},
}
_UNIT_SYMBOLS = {"'": "ft", "′": "ft", '"': "in", "″": "in"}
_POINT_OR_THOUSANDS = re.compile(r"\s*[-+]?[1-9][0-9]{0,2}\.[0-9]{3}\s*")
# Under a time format that shows no date, a smaller number is a duration and a larger one a date.
_MAX_DURATION_DAYS = 10_000


def add_tag(text: str, tag: Tag, detail: str = "") -> str:
    """Append a tag and its detail to a cell's text."""
    return TAG_MARK.join((text, tag, detail))


def strip_tag(cell: str) -> str:
    """Return a cell's text without its tag."""
    return cell.partition(TAG_MARK)[0] if TAG_MARK in cell else cell


# Its text is a number, so that its row and its column count as data.
UNSAVED_FORMULA = add_tag("0", "unsaved")


class _FormatSection(NamedTuple):
    """One section of a number format.

    The value is shown divided by `scale`, between the literal texts `prefix` and `suffix`.
    `station_digits` counts the digits after the + of a chainage such as 2+450.
    """

    has_date: bool = False
    has_time: bool = False
    is_percent: bool = False
    scale: int = 1
    station_digits: int = 0
    prefix: str = ""
    suffix: str = ""


def string_text(text: str) -> str:
    """Return the text of a cell that holds a string.

    A string such as "1.250" is tagged: unlike that of a stored number, its point may separate
    thousands.
    """
    text = text.replace("\0", "").replace(TAG_MARK, "")
    return add_tag(text, "typed point") if _POINT_OR_THOUSANDS.fullmatch(text) else text


def number_text(value: float, code: str, epoch: datetime = EPOCH_1900) -> str:
    """Return the text of a cell that holds a number.

    A date, a duration, a percentage or a slope such as "1 in 5000" is written out as one. A unit, a
    scale factor or a chainage in the format becomes a tag. The number is not rounded as the format
    would show it.

    Parameters
    ----------
    value : float
        The stored number.
    code : str
        The cell's number format, in Excel's notation.
    epoch : datetime, optional
        The day from which the workbook counts its dates.
    """
    if code == "General":
        return _format_number(value)
    if code == "0000":  # A time of day such as 0015 needs its leading zeros.
        return _format_number(value).zfill(4)
    sections = _parse_format(code)
    section = next(
        (
            section
            for condition, section in sections
            if not condition or _COMPARISONS[condition[0]](value, condition[1])
        ),
        _FormatSection(),
    )
    if section.has_date or section.has_time:
        return _time_text(value, section, epoch)
    if section.is_percent:
        return f"{100 * value:.15g}%"
    text, scaled = _format_number(value), f"{value / section.scale:.15g}"
    if digits := section.station_digits:
        stations, remainder = divmod(abs(value), 10**digits)
        sign = "-" if value < 0 else ""
        # The width allows for the point and six decimals.
        return add_tag(text, "station", f"{sign}{stations:.0f}+{remainder:0{digits + 7}.6f}")
    # A slope, whose format supplies the "1 in" before the number or the ":1" after it.
    if re.fullmatch(r"1 ?[hv]? ?(:|/|in)", section.prefix, re.I) or re.fullmatch(
        r"[hv]? ?: ?1 ?[hv]?", section.suffix, re.I
    ):
        return f"{section.prefix} {scaled} {section.suffix}".strip()
    prefix, suffix = (side.strip(" ()[]:") for side in (section.prefix, section.suffix))
    unit = _UNIT_SYMBOLS.get(suffix, suffix) or (prefix if is_unit(prefix) else "")
    if section.scale > 1:
        # 2500 shown as 2.5k is only abbreviated.
        if (unit, section.scale) in (("k", 10**3), ("K", 10**3), ("M", 10**6)):
            return text
        return (
            add_tag(scaled, "scaled unit", unit)
            if is_unit(unit)
            else add_tag(text, "scaled", scaled)
        )
    return add_tag(text, "unit", unit) if re.search(r"[^\W\d]|[%‰]", unit) else text


def date_text(moment: datetime, has_time: bool) -> str:
    """Format a date in ISO 8601. Midnight is omitted unless the cell shows a time of day."""
    # A date is stored as a fraction of a day, to no better than a millisecond.
    text = (moment + timedelta(seconds=0.5)).replace(microsecond=0).isoformat()
    return text if has_time else text.removesuffix("T00:00:00")


def _format_number(value: float) -> str:
    return repr(value).removesuffix(".0")


def _time_text(days: float, section: _FormatSection, epoch: datetime) -> str:
    """Format a number of days as a duration in h:mm:ss, or as a date."""
    try:
        if 0 <= days < (1 if section.has_date else _MAX_DURATION_DAYS):
            minutes, seconds = divmod(round(days * 86400), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        # Excel counts 29 February 1900, which did not exist.
        leap_correction = 1 if epoch == EPOCH_1900 and 0 < days < 60 else 0
        return date_text(epoch + timedelta(days + leap_correction), section.has_time)
    except (OverflowError, ValueError):
        return "#VALUE!"


@functools.lru_cache(maxsize=1024)
def _parse_format(code: str) -> list[tuple[tuple[str, float] | None, _FormatSection]]:
    """Split a number format into its sections, each with its condition.

    Without conditions the first section serves for all values, as the others only add signs.
    """
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    parsed = []
    for tokens in sections:
        condition = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
        parsed.append(
            ((condition[1], float(condition[2])) if condition else None, _parse_section(tokens))
        )
    return parsed


def _parse_section(tokens: list[str]) -> _FormatSection:
    """Parse the tokens of one section of a number format.

    A section without digits is a date or a time, in which "m" is the month unless there are hours
    or seconds. In any other, the text on either side of the digits is the prefix and the suffix:
    `0.0," km"` has a scale of 1000 and the suffix "km".
    """
    symbols = "".join(
        token for token in tokens if len(token) == 1 or re.fullmatch(r"\[[hms]+\]", token, re.I)
    )
    # The zeros of "ss.00" are fractions of a second, and do not make the section a number.
    symbols = re.sub(r"(?<=s)\]?[.,]0+", "", symbols.lower())
    digit_indices = [
        n for n, token in enumerate(tokens) if re.fullmatch(r"[0#?]|general|e[-+].+", token, re.I)
    ]
    if not re.search("[0#?]", symbols) and "general" not in map(str.lower, tokens):
        has_time = re.search(r"[hs]|\[m", symbols) is not None
        return _FormatSection(
            re.search("[dy]" if has_time else "[dym]", symbols) is not None, has_time
        )
    first, last = digit_indices[0], digit_indices[-1] + 1
    scaling_commas = len(re.findall("^,*", "".join(tokens[last:]))[0])
    station = re.search(r"\+([0#]{2,3})(\.|$)", _literal_text(tokens[first:last]))
    return _FormatSection(
        is_percent="%" in tokens,
        scale=1000**scaling_commas,
        station_digits=len(station[1]) if station and tokens[last - 1][0] not in "eE" else 0,
        prefix=_literal_text(tokens[:first]),
        suffix=_literal_text(tokens[last + scaling_commas :]).lstrip(". "),
    )


def _literal_text(tokens: list[str]) -> str:
    """Return the text that these tokens show, without colours, currencies and padding."""
    parts = (
        token if len(token) == 1 else {'"': token[1:-1], "\\": token[1]}.get(token[0], "")
        for token in tokens
    )
    return " ".join("".join(parts).split())
