"""Load a study from its `study.toml`, or load one of the shipped examples."""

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
from pyctl.io.studies.flow_assembly import RunSettings, assemble_flows, source_file, steady_inflow
from pyctl.io.studies.flow_columns import FlowHeadings, Role
from pyctl.io.studies.flow_file import FlowRecord, read_flows, read_series
from pyctl.io.studies.order_file import OrderList
from pyctl.io.studies.pool_file import PoolTable, read_pools
from pyctl.io.studies.schema import StudyFile, resolve_path
from pyctl.io.studies.schema_errors import describe_errors, summarise_errors
from pyctl.io.studies.section_file import read_sections
from pyctl.io.studies.structure_file import read_structures
from pyctl.io.tables.dates import parse_date
from pyctl.io.tables.options import TableOptions
from pyctl.io.text import read_text
from pyctl.model.arguments import check_arguments
from pyctl.model.arrangement import needs_no_supply
from pyctl.model.control import Control
from pyctl.model.datums import one_datum
from pyctl.model.diagnostics import ErrorCollector, error_location, first_few, quote, suggestion
from pyctl.model.flows import Flows
from pyctl.model.imperfections import Imperfections
from pyctl.model.pool import Pool
from pyctl.model.report_units import ReportUnits
from pyctl.model.structure import Structure, StructureType
from pyctl.model.study import Study, network_of

# What may stand for a study: a `Study`, a path, or the name of an example.
StudySource = Study | str | os.PathLike[str]
# The table column or the order list that gives each flow.
Sources = Mapping[Role, FlowRecord | OrderList]

_EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
# A key of `study.toml` whose value is a path.
_PATH_ENTRY = re.compile(r'\b(?:pools|sections|structures|flows|gains|file)[ \t]*=[ \t]*"[^"\n]*"')
# A duration without a unit that is shorter than this, in s, was probably not meant in seconds.
_SHORT_RUN = 3600


def example_names() -> list[str]:
    """Return the names of the shipped examples, in alphabetical order."""
    return sorted(path.parent.name for path in _EXAMPLES.glob("*/study.toml"))


def example_folder(name: str) -> Path:
    """Return the folder of a shipped example."""
    if name not in example_names():
        raise InputError(f"there is no example '{name}'; {suggestion(name, example_names())}")
    return _EXAMPLES / name


def locate_study(study: str | os.PathLike[str]) -> Path:
    """Return the path of a `study.toml`, from that path, its folder or an example's name."""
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


@check_arguments
def load_study(study: str | os.PathLike[str]) -> Study:
    """Read a study from its files, or load a shipped example.

    Parameters
    ----------
    study : str or path
        The path of a `study.toml` or of the folder that holds it, or the name of an example, such
        as "asce1". A file takes precedence over an example of the same name.

    Returns
    -------
    Study
        The validated study, in SI units. Its `notes` say what was assumed or repaired in reading.

    Raises
    ------
    InputError
        If the study is not found, or if anything in its files is wrong. The message names the file,
        the row and the cause.
    """
    return load_with_overrides(study, {})


def as_study(source: StudySource) -> Study:
    """Return a study as it is, or load it from a path or by an example's name."""
    return source if isinstance(source, Study) else load_study(source)


def load_with_overrides(study: str | os.PathLike[str], overrides: Mapping[str, Any]) -> Study:
    """Load a study as if its file held these values, by dotted key such as "scenario.duration"."""
    path, document = _parse_study_file(study, overrides)
    folder, notes = path.parent, list[str]()
    with error_location(path):
        options = document.tables.apply_to(TableOptions())
    with ErrorCollector() as problems:
        pools: list[Pool] = []
        with problems.collect():
            pools, pool_table, datum = _read_channel(folder, document, options, notes)
        with problems.collect(path):
            control = Control(**document.control.to_fields(folder, len(pools)))
        with problems.collect(path):
            imperfections = document.imperfections.to_imperfections(len(pools)) if pools else None
        with problems.collect(path):
            units = ReportUnits(**dict(document.report))
        if pools:
            flows, sources = _read_scenario_flows(
                path, document, options, FlowHeadings.of(pools), notes
            )
    with error_location(path):
        pools = _add_implied_structures(pools, sources, notes)
        seconds = document.scenario.duration or 0
        if document.scenario.duration_lacks_unit and seconds < min(_SHORT_RUN, np.ptp(flows.time)):
            notes.append(f"scenario.duration has no unit, so it is {seconds:g} seconds.")
        loaded = Study(
            name=document.name or path.resolve().parent.name,
            pools=pools,
            flows=flows,
            control=control,
            duration=document.scenario.duration,
            output_interval=document.scenario.output_interval,
            fmus=[entry.to_fmu(folder) for entry in document.channel.fmus],
            imperfections=imperfections or Imperfections(),
            units=units,
            notes=notes,
            datum=datum,
            band=document.scenario.band,
        )
        if _has_orders(sources):
            loaded = _fill_nominal_flows(loaded)
    check_depths(loaded, pool_table.long_sections)
    with error_location(path):
        return replace(
            loaded, changes=[entry.to_change(loaded) for entry in document.scenario.changes]
        )


def table_options(study: str | os.PathLike[str]) -> TableOptions:
    """Return the options of a study's `[tables]` section, as they apply to its logs."""
    tables = _parse_study_file(study, {})[1].tables
    return tables.apply_to(TableOptions(header=tables.log_header))


def _parse_study_file(
    study: str | os.PathLike[str], overrides: Mapping[str, Any]
) -> tuple[Path, StudyFile]:
    """Find `study.toml`, apply the overrides, and validate the result against the schema."""
    path = locate_study(study)
    # In TOML a backslash begins an escape, so the path "data\flows.csv" would hold a form feed.
    # Each single or doubled backslash becomes a slash, except in a Unicode escape.
    text = _PATH_ENTRY.sub(
        lambda match: re.sub(r"\\\\|\\(?!u[0-9A-Fa-f]{4})", "/", match[0]), read_text(path)
    )
    try:
        document = tomllib.loads(re.sub("\r+\n?", "\n", text))
        for key, value in overrides.items():
            document = _override(document, key.split("."), value)
        return path, StudyFile.model_validate(document)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from error
    except ValidationError as error:
        message = summarise_errors(error) if overrides else describe_errors(path, text, error)
        raise InputError(message) from error
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: a number is out of range: {error}") from error


def _override(table: Any, key_path: list[str], value: Any) -> Any:
    """Return a copy of a TOML table with one nested value replaced. List entries count from 1."""
    if not key_path:
        return value
    name, *rest = key_path
    if isinstance(table, list) and name in map(str, range(1, len(table) + 1)):
        return [
            _override(entry, rest, value) if str(n) == name else entry
            for n, entry in enumerate(table, 1)
        ]
    table = table if isinstance(table, dict) else {}
    return {**table, name: _override(table.get(name), rest, value)}


def _read_channel(
    folder: Path, document: StudyFile, options: TableOptions, notes: list[str]
) -> tuple[list[Pool], PoolTable, str | None]:
    """Return the pools with their structures, the pool table, and the name of the datum."""
    channel, sections, tables = document.channel, None, []
    if channel.sections is not None:
        file_options = replace(
            options, sheet=channel.sections_sheet, header=channel.sections_header
        )
        sections, columns = read_sections(resolve_path(folder, channel.sections), file_options)
        tables.append(columns)
    file_options = replace(options, sheet=channel.sheet, header=channel.header)
    pool_table = read_pools(resolve_path(folder, channel.pools), file_options, sections)
    pools, tables = pool_table.pools, [pool_table.columns, *tables]
    if channel.structures is not None:
        file_options = replace(
            options, sheet=channel.structures_sheet, header=channel.structures_header
        )
        pools, columns = read_structures(
            resolve_path(folder, channel.structures), file_options, pool_table
        )
        tables.append(columns)
    notes += [note for columns in tables for note in columns.table.notes]
    datum = one_datum(stated for columns in tables for stated in columns.stated_datums())
    return pools, pool_table, None if pools[0].bed_level is None else datum


def _has_orders(sources: Sources) -> bool:
    return any(isinstance(source, OrderList) for source in sources.values())


def _add_implied_structures(pools: list[Pool], sources: Sources, notes: list[str]) -> list[Pool]:
    """Add the offtakes and inflows that only the flows name, and note structures with no flow."""
    listed = [structure for pool in pools for structure in pool.structures]
    flow_names = {role.name for role in sources}
    listed_names = {structure.name for structure in listed}
    if idle := [quote(s.name) for s in listed if s.scheduled and s.name not in flow_names]:
        entry = "order" if _has_orders(sources) else "column"
        notes.append(f"The flows have no {entry} for {', '.join(idle[:20])}, so each has no flow.")
    pools, from_orders = list(pools), []
    for (kind, number, name), source in sources.items():
        if name and name not in listed_names:
            pool, added = pools[number - 1], Structure(name=name, type=cast(StructureType, kind))
            pools[number - 1] = replace(pool, structures=(*pool.structures, added))
            if isinstance(source, OrderList):
                from_orders.append(f"{quote(name)} in pool {number}")
                continue
            notes.append(
                f"{quote(name)} is taken as {'an offtake' if added.delivers else 'a side inflow'} "
                f"at the downstream end of pool {number}."
            )
    if from_orders:
        notes.append(
            "Outlets that only the orders name are at their pools' downstream ends: "
            f"{first_few(from_orders, 10)}."
        )
    return pools


def _fill_nominal_flows(study: Study) -> Study:
    """Give each pool that starts without flow a nominal flow, unless it has one.

    That is the time average of its steady inflow, over the times when this is positive. A pool has
    no flow until its first order, but the design needs a flow about which to linearise.
    """
    flows, pools, filled = study.flows, list(study.pools), []
    roles = {str(role): role for role in FlowHeadings.of(pools).structures.values()}
    columns = {roles[name]: np.asarray(values) for name, values in flows.structures.items()}
    for kind, by_number in (("offtake", flows.offtakes), ("gate", flows.gates)):
        columns |= {Role(kind, number): np.asarray(values) for number, values in by_number.items()}
    durations = np.diff(
        np.minimum(np.subtract(flows.time, flows.time[0]), study.end_time), append=study.end_time
    )
    network = network_of(study)
    for number, pool, nominal in zip(network.pools, study.pools, study.nominal_flows, strict=True):
        if nominal == 0 and pool.nominal_flow is None and columns:
            inflow = steady_inflow(columns, network, number)
            if (weights := durations * (inflow > 0)).any():
                mean = float(np.average(inflow, weights=weights))
                pools[number - 1] = replace(pool, nominal_flow=mean)
                filled.append(f"{mean:.3g} m3/s in pool {number}")
    if not filled:
        return study
    note = (
        "Where a pool starts without flow, its nominal_flow is the mean while its orders run: "
        f"{first_few(filled)}."
    )
    return replace(study, pools=pools, notes=(*study.notes, note))


def _read_scenario_flows(
    path: Path, document: StudyFile, options: TableOptions, headings: FlowHeadings, notes: list[str]
) -> tuple[Flows, Sources]:
    """Read the flow table and the series, and return the flows with the source of each."""
    scenario, sources = document.scenario, dict[Role, FlowRecord | OrderList]()
    with ErrorCollector() as problems:
        if scenario.flows is not None:
            with problems.collect():
                file_options = replace(options, sheet=scenario.sheet, header=scenario.header)
                file = resolve_path(path.parent, scenario.flows)
                sources |= read_flows(file, file_options, headings, scenario.blanks)
        elif not scenario.series:
            problems.add(f"{path}: scenario.flows is missing, and there is no scenario.series")
        for name, series in scenario.series.items():
            with problems.collect():
                file_options = replace(
                    series.apply_to(options), sheet=series.sheet, header=series.header
                )
                file = resolve_path(path.parent, series.file)
                role, source = read_series(
                    name, file, file_options, headings, series.column, series.unit, series.blanks
                )
                if role in sources:
                    notes.append(f"{role} is taken from {file.name}, and not from the flow table.")
                sources[role] = source
        with problems.collect(f"{path}: scenario.start"):
            start = (
                parse_date(scenario.start, options.date_order)
                if isinstance(scenario.start, str)
                else scenario.start
            )
    settings = RunSettings(start, scenario.duration, scenario.interpolation, scenario.max_gap)
    needs_supply = not needs_no_supply(document.control.mode, document.control.balanced_pools)
    flows = assemble_flows(sources, settings, headings.network, notes, needs_supply)
    tables = (source_file(source).table for source in sources.values())
    notes += dict.fromkeys(note for table in tables for note in table.notes)
    return flows, sources
