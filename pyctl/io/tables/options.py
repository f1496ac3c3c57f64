"""The options that resolve what is ambiguous in a table."""

from __future__ import annotations

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from pyctl.errors import InputError
from pyctl.io.tables.time_zones import fixed_zone
from pyctl.model.arguments import check_arguments
from pyctl.model.diagnostics import quote

# A study file's schema checks these too, but the keyword arguments of `load_log` do not pass it.
_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "duplicates": ("first", "last"),
    "overlaps": ("add", "last"),
    "finish_day": ("included", "excluded"),
}


@check_arguments
@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The keys of a study's `[tables]`, and the sheet and header of one file.

    An option that is None is inferred from the file. If the file is ambiguous, reading it fails
    with an error that names the option.

    Parameters
    ----------
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers do not show it.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in a date such as 01/02/24. A study file allows only the
        first two.
    time_zone : str, optional
        The zone of times that have no offset from UTC, as "Australia/Sydney" or "+10:00".
    duplicates : {"first", "last"}, optional
        Which of two different values at one time to keep.
    encoding : str, optional
        The encoding of a text file, such as "cp1251".
    sheet : str, optional
        The name of a workbook's sheet.
    missing : sequence of float, default ()
        Further numbers that mark lost data, as they are written in the file.
    bad_quality : sequence of str or int, optional
        The quality codes that reject a reading, in place of the built-in rules; or the statuses
        that withdraw an order.
    ignore_columns : sequence of str, default ()
        The headings of columns to leave out.
    header : sequence of str, optional
        The headings of a file that has none, with "" for a column to leave out.
    overlaps : {"add", "last"}, optional
        Whether simultaneous orders for one outlet add up, or the last one counts.
    finish_day : {"included", "excluded"}, optional
        Whether an order runs through a finish date that has no time of day.
    """

    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_zone: str | None = None
    duplicates: Literal["first", "last"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Sequence[float] = ()
    bad_quality: Sequence[str | int] | None = None
    ignore_columns: Sequence[str] = ()
    header: Sequence[str] | None = None
    overlaps: Literal["add", "last"] | None = None
    finish_day: Literal["included", "excluded"] | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                allowed = " or ".join(map(repr, choices))
                raise InputError(f"{name} must be {allowed}, but is {value!r}")
        self.zone()
        names = self.header
        if names is not None and (
            isinstance(names, str) or not any(names) or not all(isinstance(n, str) for n in names)
        ):
            raise InputError(
                f'a header is a list of headings, as in ["time", "supply [L/s]"], but is {names!r}'
            )
        try:
            if self.encoding is not None:
                b"a".decode(codecs.lookup(self.encoding).name, "ignore")
        except (LookupError, ValueError) as error:
            raise InputError(
                f"{quote(self.encoding)} is not an encoding, such as cp1251"
            ) from error

    def zone(self) -> tzinfo | None:
        """Return the time zone that `time_zone` names, or None if it is not set."""
        if self.time_zone is None:
            return None
        if (fixed := fixed_zone(self.time_zone)) is not None:
            return fixed
        try:
            return ZoneInfo(self.time_zone)
        except (KeyError, ValueError, OSError) as error:
            raise InputError(
                f"{quote(self.time_zone)} is not a time zone, "
                'such as "Australia/Sydney" or "+10:00"'
            ) from error
