"""Read `study.toml`, or a shipped example."""

from __future__ import annotations

import os
import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pyctl.errors import InputError
from pyctl.study.control import Control
from pyctl.study.flow_file import Names, read_flow_table, read_series, role_name
from pyctl.study.imperfections import Imperfections
from pyctl.study.model import Flows, Study
from pyctl.study.pool_file import read_pools
from pyctl.study.problems import Problems, located
from pyctl.study.reading.dates import parse_date
from pyctl.study.reading.options import TableOptions
from pyctl.study.reading.text import read_text
from pyctl.study.report_units import ReportUnits
from pyctl.study.scenario import Window, joined
from pyctl.study.schema import Settings, StudyFile, in_folder
from pyctl.study.schema_errors import causes, explain
from pyctl.study.units import suggestion

_EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
_PATH = re.compile(r'\b(?:pools|flows|gains|file)[ \t]*=[ \t]*"[^"\n]*"')


def example_names() -> list[str]:
    return sorted(path.parent.name for path in _EXAMPLES.glob("*/study.toml"))


def example_folder(name: str) -> Path:
    if name not in example_names():
        raise InputError(f"there is no example '{name}'; {suggestion(name, example_names())}")
    return _EXAMPLES / name


def _locate(study: str | os.PathLike[str]) -> Path:
    path = Path(study)
    for candidate in (path, path / "study.toml"):
        # Unlike Path.is_file, this never raises, whatever the name holds.
        if os.path.isfile(candidate):  # noqa: PTH113
            return candidate
    if str(study) in example_names():
        return example_folder(str(study)) / "study.toml"
    raise InputError(
        f"{study}: there is no such study file. The examples are {', '.join(example_names())}."
    )


def load_study(study: str | os.PathLike[str]) -> Study:
    """Read a study from its `study.toml`, from the folder that holds it, or by an example's name.

    Raises InputError, naming the file, the row and the cause, if anything in it is wrong.
    """
    path, given = _parsed(study)
    folder, notes = path.parent, list[str]()
    with located(path):
        options = given.tables.over(TableOptions())
    with Problems() as problems:
        names: list[str | None] = []
        with problems.noted():
            own = replace(options, sheet=given.channel.sheet)
            pools = read_pools(in_folder(folder, given.channel.pools), own, notes)
            names = [pool.name for pool in pools]
        with problems.noted(path):
            control = Control(**given.control.settings(folder, len(names)))
        with problems.noted(path):
            imperfections = given.imperfections.imperfections(len(names)) if names else None
        with problems.noted(path):
            units = ReportUnits(**dict(given.report))
        if names:
            flows = _flows(path, given, options, names, notes)
    with located(path):
        loaded = Study(
            name=given.name or path.resolve().parent.name,
            pools=pools,
            flows=flows,
            control=control,
            duration=given.scenario.duration,
            output_interval=given.scenario.output_interval,
            fmus=[entry.fmu(folder) for entry in given.channel.fmus],
            imperfections=imperfections or Imperfections(),
            units=units,
            notes=notes,
        )
        return replace(loaded, changes=[entry.change(loaded) for entry in given.scenario.changes])


def table_options(study: str | os.PathLike[str]) -> TableOptions:
    """The `[tables]` of a study, which serve for its logs too."""
    return _parsed(study)[1].tables.over(TableOptions())


def _parsed(study: str | os.PathLike[str]) -> tuple[Path, StudyFile]:
    path = _locate(study)
    # To TOML a backslash begins an escape, so that "data\flows.csv" would hold a form feed.
    text = _PATH.sub(
        lambda found: re.sub(r"\\\\|\\(?!u[0-9A-Fa-f]{4})", "/", found[0]), read_text(path)
    )
    try:
        return path, StudyFile.model_validate(tomllib.loads(re.sub("\r+\n?", "\n", text)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from error
    except ValidationError as error:
        raise InputError(explain(path, text, error)) from error
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: a number is out of range: {error}") from error


def _flows(
    path: Path, given: StudyFile, options: TableOptions, names: Names, notes: list[str]
) -> Flows:
    scenario, records = given.scenario, {}
    with Problems() as problems:
        if scenario.flows is not None:
            with problems.noted():
                own = replace(options, sheet=scenario.sheet)
                records = read_flow_table(in_folder(path.parent, scenario.flows), own, names)
        elif not scenario.series:
            problems.add(f"{path}: scenario.flows is missing, and there is no scenario.series")
        for name, series in scenario.series.items():
            with problems.noted():
                own, file = (
                    replace(series.over(options), sheet=series.sheet),
                    in_folder(path.parent, series.file),
                )
                role, record = read_series(name, file, own, names, series.column, series.unit)
                if role in records:
                    notes.append(
                        f"{role_name(role)} is taken from {file.name}, and not from the flow table."
                    )
                records[role] = record
        with problems.noted(f"{path}: scenario.start"):
            start = (
                parse_date(scenario.start, options.date_order)
                if isinstance(scenario.start, str)
                else scenario.start
            )
    flows = joined(
        records, Window(start, scenario.duration, scenario.interpolation, scenario.max_gap), notes
    )
    notes += dict.fromkeys(note for own in records.values() for note in own.record.table.notes)
    return flows


def read_settings(text: str, pool_count: int) -> dict[str, Any]:
    """Fields of `Control`, from keys of `[control]` on one line: "mode=upstream; weights=[1,2]"."""
    given = {}
    for part in filter(str.strip, text.split(";")):
        key, _, value = map(str.strip, part.partition("="))
        try:
            parsed = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            parsed = value  # A shell would eat the quotes.
        given[key.removeprefix("control.")] = parsed
    try:
        return Settings.model_validate({"control": given}).control.settings(Path(), pool_count)
    except ValidationError as error:
        raise InputError(causes(error)) from error
