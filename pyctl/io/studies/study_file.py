"""Read `study.toml`, or a shipped example."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from pydantic import ValidationError

from pyctl.errors import InputError
from pyctl.io.studies.depth_checks import check_depths
from pyctl.io.studies.flow_columns import FlowHeadings, Role
from pyctl.io.studies.flow_file import FlowRecord, read_flows, read_series
from pyctl.io.studies.order_file import OrderList
from pyctl.io.studies.pool_file import PoolTable, read_pools
from pyctl.io.studies.scenario import Window, file_of, joined, sum_below
from pyctl.io.studies.schema import StudyFile, in_folder
from pyctl.io.studies.schema_errors import causes, explain
from pyctl.io.studies.section_file import read_sections
from pyctl.io.studies.structure_file import read_structures
from pyctl.io.tables.dates import parse_date
from pyctl.io.tables.options import TableOptions
from pyctl.io.text import read_text
from pyctl.model.control import Control
from pyctl.model.datums import one_datum
from pyctl.model.diagnostics import ErrorCollector, error_location, first_few, quote, suggestion
from pyctl.model.flows import Flows
from pyctl.model.imperfections import Imperfections
from pyctl.model.pool import Pool
from pyctl.model.report_units import ReportUnits
from pyctl.model.structure import Structure, StructureType
from pyctl.model.study import Study

StudySource = Study | str | os.PathLike[str]
Sources = Mapping[Role, FlowRecord | OrderList]

_EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
_PATH = re.compile(r'\b(?:pools|sections|structures|flows|gains|file)[ \t]*=[ \t]*"[^"\n]*"')
# In s. A shorter duration that has no unit was hardly meant in seconds.
_SHORT_RUN = 3600


def example_names() -> list[str]:
    return sorted(path.parent.name for path in _EXAMPLES.glob("*/study.toml"))


def example_folder(name: str) -> Path:
    if name not in example_names():
        raise InputError(f"there is no example '{name}'; {suggestion(name, example_names())}")
    return _EXAMPLES / name


def locate(study: str | os.PathLike[str]) -> Path:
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
    return load_changed(study, {})


def as_study(source: StudySource) -> Study:
    """Return a study as it is, or load it from a path or by an example's name."""
    return source if isinstance(source, Study) else load_study(source)


def load_changed(study: str | os.PathLike[str], keys: Mapping[str, Any]) -> Study:
    """As if the file gave these values, by dotted key."""
    path, given = _parsed(study, keys)
    folder, notes = path.parent, list[str]()
    with error_location(path):
        options = given.tables.over(TableOptions())
    with ErrorCollector() as problems:
        pools: list[Pool] = []
        with problems.collect():
            pools, pool_table, datum = _channel(folder, given, options, notes)
        with problems.collect(path):
            control = Control(**given.control.settings(folder, len(pools)))
        with problems.collect(path):
            imperfections = given.imperfections.imperfections(len(pools)) if pools else None
        with problems.collect(path):
            units = ReportUnits(**dict(given.report))
        if pools:
            flows, sources = _flows(path, given, options, FlowHeadings.of(pools), notes)
    with error_location(path):
        pools = _with_structures(pools, sources, notes)
        if given.scenario.bare_duration and (seconds := given.scenario.duration or 0) < min(
            _SHORT_RUN, np.ptp(flows.time)
        ):
            notes.append(f"scenario.duration has no unit, so it is {seconds:g} seconds.")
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
            datum=datum,
            band=given.scenario.band,
        )
        if any(isinstance(source, OrderList) for source in sources.values()):
            loaded = _with_nominal_flows(loaded)
    check_depths(loaded, pool_table.long_sections)
    with error_location(path):
        return replace(loaded, changes=[entry.change(loaded) for entry in given.scenario.changes])


def table_options(study: str | os.PathLike[str]) -> TableOptions:
    """The `[tables]` of a study, which serve for its logs too."""
    tables = _parsed(study, {})[1].tables
    return tables.over(TableOptions(header=tables.log_header))


def _parsed(study: str | os.PathLike[str], keys: Mapping[str, Any]) -> tuple[Path, StudyFile]:
    path = locate(study)
    # To TOML a backslash begins an escape, so that "data\flows.csv" would hold a form feed.
    text = _PATH.sub(
        lambda found: re.sub(r"\\\\|\\(?!u[0-9A-Fa-f]{4})", "/", found[0]), read_text(path)
    )
    try:
        given = tomllib.loads(re.sub("\r+\n?", "\n", text))
        for key, value in keys.items():
            given = _with(given, key.split("."), value)
        return path, StudyFile.model_validate(given)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from error
    except ValidationError as error:
        raise InputError(causes(error) if keys else explain(path, text, error)) from error
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: a number is out of range: {error}") from error


def _with(table: Any, names: list[str], value: Any) -> Any:
    """The entries of a list count from 1."""
    if not names:
        return value
    name, *rest = names
    if isinstance(table, list) and name in map(str, range(1, len(table) + 1)):
        return [
            _with(own, rest, value) if str(n) == name else own for n, own in enumerate(table, 1)
        ]
    table = table if isinstance(table, dict) else {}
    return {**table, name: _with(table.get(name), rest, value)}


def _channel(
    folder: Path, given: StudyFile, options: TableOptions, notes: list[str]
) -> tuple[list[Pool], PoolTable, str | None]:
    """The pools with their structures, the table that they came from, and the datum."""
    channel, sections, tables = given.channel, None, []
    if channel.sections is not None:
        sheet = replace(options, sheet=channel.sections_sheet, header=channel.sections_header)
        sections, columns = read_sections(in_folder(folder, channel.sections), sheet)
        tables.append(columns)
    sheet = replace(options, sheet=channel.sheet, header=channel.header)
    pool_table = read_pools(in_folder(folder, channel.pools), sheet, sections)
    pools, tables = pool_table.pools, [pool_table.columns, *tables]
    if channel.structures is not None:
        sheet = replace(options, sheet=channel.structures_sheet, header=channel.structures_header)
        pools, columns = read_structures(in_folder(folder, channel.structures), sheet, pool_table)
        tables.append(columns)
    notes += [note for columns in tables for note in columns.table.notes]
    datum = one_datum(stated for columns in tables for stated in columns.stated_datums())
    return pools, pool_table, None if pools[0].bed_level is None else datum


def _with_structures(pools: list[Pool], sources: Sources, notes: list[str]) -> list[Pool]:
    """Add the offtakes and inflows that only the flows name; note those with no flow."""
    listed = [structure for pool in pools for structure in pool.structures]
    named, known = {role.name for role in sources}, {structure.name for structure in listed}
    if idle := [quote(s.name) for s in listed if s.scheduled and s.name not in named]:
        what = "order" if any(isinstance(s, OrderList) for s in sources.values()) else "column"
        notes.append(f"The flows have no {what} for {', '.join(idle[:20])}, so each has no flow.")
    pools, ordered = list(pools), []
    for (kind, number, name), source in sources.items():
        if name and name not in known:
            pool, added = pools[number - 1], Structure(name=name, type=cast(StructureType, kind))
            pools[number - 1] = replace(pool, structures=(*pool.structures, added))
            if isinstance(source, OrderList):
                ordered.append(f"{quote(name)} in pool {number}")
                continue
            notes.append(
                f"{quote(name)} is taken as {'an offtake' if added.delivers else 'a side inflow'} "
                f"at the downstream end of pool {number}."
            )
    if ordered:
        notes.append(
            "Outlets that only the orders name are at their pools' downstream ends: "
            f"{first_few(ordered, 10)}."
        )
    return pools


def _with_nominal_flows(study: Study) -> Study:
    """A pool is still until its first order, but a design needs a flow in it."""
    flows, pools, found = study.flows, list(study.pools), []
    roles = {str(role): role for role in FlowHeadings.of(pools).structures.values()}
    columns = {roles[name]: np.asarray(values) for name, values in flows.structures.items()}
    for kind, own in (("offtake", flows.offtakes), ("gate", flows.gates)):
        columns |= {Role(kind, number): np.asarray(values) for number, values in own.items()}
    steps = np.diff(
        np.minimum(np.subtract(flows.time, flows.time[0]), study.end_time), append=study.end_time
    )
    for index, nominal in enumerate(study.nominal_flows):
        if nominal == 0 and pools[index].nominal_flow is None and columns:
            carried = sum_below(columns, index + 1, len(pools))
            if (weights := steps * (carried > 0)).any():
                mean = float(np.average(carried, weights=weights))
                pools[index] = replace(pools[index], nominal_flow=mean)
                found.append(f"{mean:.3g} m3/s in pool {index + 1}")
    if not found:
        return study
    note = (
        "Where a pool starts without flow, its nominal_flow is the mean while its orders run: "
        f"{first_few(found)}."
    )
    return replace(study, pools=pools, notes=(*study.notes, note))


def _flows(
    path: Path, given: StudyFile, options: TableOptions, headings: FlowHeadings, notes: list[str]
) -> tuple[Flows, Sources]:
    scenario, records = given.scenario, dict[Role, FlowRecord | OrderList]()
    with ErrorCollector() as problems:
        if scenario.flows is not None:
            with problems.collect():
                own = replace(options, sheet=scenario.sheet, header=scenario.header)
                file = in_folder(path.parent, scenario.flows)
                records |= read_flows(file, own, headings, scenario.blanks)
        elif not scenario.series:
            problems.add(f"{path}: scenario.flows is missing, and there is no scenario.series")
        for name, series in scenario.series.items():
            with problems.collect():
                own, file = (
                    replace(series.over(options), sheet=series.sheet, header=series.header),
                    in_folder(path.parent, series.file),
                )
                role, record = read_series(
                    name, file, own, headings, series.column, series.unit, series.blanks
                )
                if role in records:
                    notes.append(f"{role} is taken from {file.name}, and not from the flow table.")
                records[role] = record
        with problems.collect(f"{path}: scenario.start"):
            start = (
                parse_date(scenario.start, options.date_order)
                if isinstance(scenario.start, str)
                else scenario.start
            )
    window = Window(
        start, scenario.duration, scenario.interpolation, scenario.max_gap, len(headings.names)
    )
    controlled = given.control.balanced_pools == 0 and given.control.mode in (None, "balancing")
    flows = joined(records, window, notes, needs_supply=not controlled)
    notes += dict.fromkeys(note for own in records.values() for note in file_of(own).table.notes)
    return flows, records
