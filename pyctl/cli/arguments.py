"""From the text of arguments to what the library takes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import typer

from pyctl.errors import InputError
from pyctl.io.log_file import load_log
from pyctl.io.studies.overrides import read_settings, read_values
from pyctl.io.studies.study_file import load_study, table_options
from pyctl.io.tables.dates import looks_like_a_date, parse_date
from pyctl.io.writing import check_directory
from pyctl.model.diagnostics import error_location, suggestion
from pyctl.model.log import Log
from pyctl.model.study import DEFAULT_BAND, Study
from pyctl.model.units import parse_duration, parse_quantity
from pyctl.model.variants import ARRANGEMENTS


def ready(study: str, out: Path | None) -> Study:
    """The study, once it is known that its results will have somewhere to go."""
    loaded = load_study(study)
    if out is not None:
        check_directory(out)
    return loaded


def quantity(option: str, text: str, kind: str) -> float:
    with error_location(option):
        return parse_quantity(text, kind)


def level_band(context: typer.Context, text: str) -> float:
    source = context.get_parameter_source("band")
    return (
        DEFAULT_BAND if source and source.name == "DEFAULT" else quantity("--band", text, "length")
    )


def cases(texts: Sequence[str], pool_count: int) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for text in texts:
        # A colon after an equals sign is part of a path.
        named = re.fullmatch(r"([^=:]+):(.*)", text, re.DOTALL)
        name, what = (named[1], named[2]) if named else (text, text)
        with error_location(f"--case '{text}'"):
            if name.strip() in found:
                raise InputError("another case has this name")
            settings = found[name.strip()] = {}
            for part in map(str.strip, what.split(";")):
                if "=" not in part and part not in ARRANGEMENTS:
                    raise InputError(f"'{part}' is unknown; {suggestion(part, ARRANGEMENTS)}")
                settings |= read_settings(part, pool_count) if "=" in part else ARRANGEMENTS[part]
    return found


def grid(texts: Sequence[str]) -> dict[str, list[Any]]:
    found = {}
    for text in texts:
        key, sign, values = map(str.strip, text.partition("="))
        with error_location(f"--vary '{text}'"):
            if not (key and sign):
                raise InputError("write KEY=V1,V2, as in control.feedforward=0,0.85")
            if key in found:
                raise InputError("this key is given twice")
            found[key] = read_values(values)
    return found


def periods(
    study: str,
    loaded: Study,
    paths: Sequence[Path],
    texts: Sequence[str],
    columns: Sequence[str],
    sheet: str | None,
) -> list[Log]:
    if texts and len(paths) > 1:
        raise InputError("--period cuts one log; with several, each log is a period")
    if not all("=" in text for text in columns):
        raise InputError("--column takes NAME=HEADING, as in 'level_1 [ft]=value'")
    mapping = dict(text.split("=", 1) for text in columns)
    options: dict[str, Any] = asdict(table_options(study)) | {"sheet": sheet}
    logs = [load_log(path, columns=mapping, study=loaded, **options) for path in paths]
    if len({log.name for log in logs}) < len(logs):
        logs = [replace(log, name=str(path)) for log, path in zip(logs, paths, strict=True)]
    return [_period(logs[0], text) for text in texts] or logs


def _period(log: Log, text: str) -> Log:
    name, _, span = text.rpartition("=")
    with error_location(f"--period '{text}'"):
        if span.count("..") != 1:
            raise InputError("write FROM..TO, as in 2d..9d")
        first, last = map(_moment, span.split(".."))
        return log.period(first, last, name.strip() or span)


def _moment(text: str) -> float | datetime:
    return parse_date(text) if looks_like_a_date(text) else parse_duration(text)
