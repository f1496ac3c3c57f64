"""What settles a doubt about a table."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from pyctl.errors import InputError
from pyctl.model.diagnostics import quote


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The keys of a study's `[tables]`. None leaves it to the file, if the file can tell."""

    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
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
            raise InputError(f"{quote(self.encoding)} is no encoding, such as cp1251") from error

    def zone(self) -> tzinfo | None:
        if self.time_zone is None:
            return None
        if (fixed := fixed_zone(self.time_zone)) is not None:
            return fixed
        try:
            return ZoneInfo(self.time_zone)
        except (KeyError, ValueError, OSError) as error:
            raise InputError(
                f'{quote(self.time_zone)} is no time zone, such as "Australia/Sydney" or "+10:00"'
            ) from error


def fixed_zone(text: str) -> tzinfo | None:
    """From "Z", "UTC", "+10:00" or "UTC-7"."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    parts = re.fullmatch(r"(?:UTC|GMT)?([-+])([01]?[0-9]):?([0-5][0-9])?", text, re.IGNORECASE)
    if parts is None:
        return None
    offset = timedelta(hours=int(parts[2]), minutes=int(parts[3] or 0))
    return timezone(offset if parts[1] == "+" else -offset)
