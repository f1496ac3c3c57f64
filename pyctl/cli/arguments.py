"""Convert the text of command-line arguments to the values that the library takes."""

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


def load_study_for_output(source: str, out: Path | None) -> Study:
    """Load a study, and check before any long computation that `out` can be written to."""
    study = load_study(source)
    if out is not None:
        check_directory(out)
    return study


def parse_quantity_option(option: str, text: str, kind: str) -> float:
    """Return an option's quantity in SI units. An error names the option."""
    with error_location(option):
        return parse_quantity(text, kind)


def parse_ratios(option: str, text: str) -> list[float]:
    """Return an option's comma-separated ratios, such as "0.7,120 %"."""
    return [parse_quantity_option(option, part, "ratio") for part in text.split(",")]


def parse_level_band(context: typer.Context, text: str) -> float:
    """Return `--band` in m. Without that option it is `DEFAULT_BAND`, which a study may replace."""
    origin = context.get_parameter_source("band")
    if origin and origin.name == "DEFAULT":
        return DEFAULT_BAND
    return parse_quantity_option("--band", text, "length")


def parse_cases(texts: Sequence[str], pool_count: int) -> dict[str, dict[str, Any]]:
    """Return by name the control settings of each `--case`.

    In "slow: balancing; feedforward=0", the name comes before the colon, and each part after it is
    an arrangement or a key of [control]. A case without a name is called by its whole text.
    """
    cases: dict[str, dict[str, Any]] = {}
    for text in texts:
        # A colon after an equals sign is part of a path.
        named = re.fullmatch(r"([^=:]+):(.*)", text, re.DOTALL)
        name, definition = (named[1], named[2]) if named else (text, text)
        with error_location(f"--case '{text}'"):
            if name.strip() in cases:
                raise InputError("another case has this name")
            settings = cases[name.strip()] = {}
            for part in map(str.strip, definition.split(";")):
                if "=" not in part and part not in ARRANGEMENTS:
                    raise InputError(f"'{part}' is unknown; {suggestion(part, ARRANGEMENTS)}")
                settings |= read_settings(part, pool_count) if "=" in part else ARRANGEMENTS[part]
    return cases


def parse_grid(texts: Sequence[str]) -> dict[str, list[Any]]:
    """Return by study key the values of each `--vary`, as in "control.feedforward=0,0.85"."""
    grid = {}
    for text in texts:
        key, separator, values = map(str.strip, text.partition("="))
        with error_location(f"--vary '{text}'"):
            if not (key and separator):
                raise InputError("write KEY=V1,V2, as in control.feedforward=0,0.85")
            if key in grid:
                raise InputError("this key is given twice")
            grid[key] = read_values(values)
    return grid


def load_periods(
    source: str,
    study: Study,
    paths: Sequence[Path],
    periods: Sequence[str],
    columns: Sequence[str],
    sheet: str | None,
) -> list[Log]:
    """Return one log for each file, or for each `--period` of a single file.

    The files are read with the table options of the study file that `source` names.
    """
    if periods and len(paths) > 1:
        raise InputError("--period cuts one log; with several, each log is a period")
    if not all("=" in text for text in columns):
        raise InputError("--column takes NAME=HEADING, as in 'level_1 [ft]=value'")
    headings = dict(text.split("=", 1) for text in columns)
    options: dict[str, Any] = asdict(table_options(source)) | {"sheet": sheet}
    logs = [load_log(path, columns=headings, study=study, **options) for path in paths]
    if len({log.name for log in logs}) < len(logs):
        logs = [replace(log, name=str(path)) for log, path in zip(logs, paths, strict=True)]
    return [_cut_period(logs[0], text) for text in periods] or logs


def _cut_period(log: Log, text: str) -> Log:
    """Return the part of a log that a `--period` names, as in "trial=2d..9d"."""
    name, _, interval = text.rpartition("=")
    with error_location(f"--period '{text}'"):
        if interval.count("..") != 1:
            raise InputError("write FROM..TO, as in 2d..9d")
        start, end = map(_parse_time, interval.split(".."))
        return log.period(start, end, name.strip() or interval)


def _parse_time(text: str) -> float | datetime:
    return parse_date(text) if looks_like_a_date(text) else parse_duration(text)
