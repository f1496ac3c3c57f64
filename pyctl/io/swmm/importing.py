"""Write a study from an EPA SWMM model."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import cast, get_args

from pyctl.errors import InputError
from pyctl.io.studies.study_file import load_study
from pyctl.io.swmm.laterals import LateralTables
from pyctl.io.swmm.model import SwmmModel
from pyctl.io.swmm.notes import ImportNotes
from pyctl.io.swmm.operating_point import Setpoints, SwmmOperatingPoint
from pyctl.io.swmm.reaches import PoolLongSection, convert_pool
from pyctl.io.swmm.review import review_study
from pyctl.io.swmm.tables import study_tables, study_text
from pyctl.io.text import read_text
from pyctl.io.writing import temporary_folder, write_together
from pyctl.model.arguments import check_arguments
from pyctl.model.diagnostics import error_location, quote
from pyctl.model.limits import MAX_TABLE_BYTES
from pyctl.model.study import Study


@check_arguments
def import_swmm(
    model: str | os.PathLike[str],
    directory: str | os.PathLike[str],
    *,
    first: str | None = None,
    last: str | None = None,
    via: Sequence[str] = (),
    gates: Sequence[str] | None = None,
    setpoints: str = "steady",
) -> list[str]:
    """Write a study that has the channel, the flows and the steady levels of an EPA SWMM model.

    SWMM need not be installed.

    Parameters
    ----------
    model : str or path
        A SWMM 5 input file.
    directory : str or path
        The folder for the study's files. Either all of them are written or none, and nothing is
        overwritten.
    first, last : str, optional
        The names of the nodes at the channel's upstream and downstream ends. A branched model needs
        them.
    via : sequence of str, optional
        For each loop in the model, the name of a link or node through which the channel passes.
    gates : sequence of str, optional
        The names of the links that are controlled gates; other weirs and orifices are then fixed.
        The default is the links that the control rules set or, if there are no rules, all
        structures across the channel. A pump is always a gate.
    setpoints : {"steady", "initial"}, optional
        Whether the setpoints are the model's steady levels at its initial flows, which is the
        default, or its initial depths.

    Returns
    -------
    list of str
        Notes on what should be checked, and on what was assumed, converted, merged and left out.
        They are also written at the top of `study.toml`.

    Raises
    ------
    InputError
        If the model cannot be read or gives no valid study, or if one of the files already exists.
    """
    folder, notes = Path(directory), ImportNotes()
    if setpoints not in get_args(Setpoints):
        raise InputError(f"setpoints must be steady or initial, but is {quote(setpoints)}")
    _require_absent(folder, ("study.toml", "pools.csv", "flows.csv"))
    text = read_text(Path(model), MAX_TABLE_BYTES)
    with error_location(model):
        swmm_model = SwmmModel(text, Path(model).parent)
        via = [via] if isinstance(via, str) else via
        gates = [gates] if isinstance(gates, str) else gates
        point = SwmmOperatingPoint(
            swmm_model, notes, (first, last), via, gates, cast(Setpoints, setpoints)
        )
        long_sections = [convert_pool(point, pool, notes) for pool in point.pools]
        laterals = LateralTables(point, long_sections, notes)
        tables = study_tables(point, long_sections, laterals, notes)
        title = next((entry.name for entry in swmm_model.sections["TITLE"]), Path(model).stem)
        files = {"study.toml": study_text(point, title, tables)} | tables
        study = _read_back(files)
        _require_complete(study, long_sections, laterals)
        review_study(point, long_sections, study, notes)
    count = len(long_sections)
    lines = [
        f"{count} pool{'s' if count > 1 else ''}, converted from {swmm_model.unit_name}.",
        *notes.lines(),
    ]
    files["study.toml"] = "".join(f"# {line}\n" for line in lines) + "\n" + files["study.toml"]
    _require_absent(folder, files)
    write_together(folder, {name: [content] for name, content in files.items()})
    return lines


def _require_absent(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} already exists; choose another folder")


def _read_back(files: Mapping[str, str]) -> Study:
    """Load the study from a temporary folder, to check it before anything is written."""
    with temporary_folder() as folder:
        write_together(folder, {name: [content] for name, content in files.items()})
        try:
            return load_study(folder)
        except InputError as error:
            with error_location("its study would not be valid"):
                raise InputError(str(error).replace(f"{folder}{os.sep}", "")) from error


def _require_complete(
    study: Study, long_sections: Sequence[PoolLongSection], laterals: LateralTables
) -> None:
    """Refuse a study that lacks a row or a column, because its name was read as a remark."""
    loaded_names = {structure.name for pool in study.pools for structure in pool.structures}
    for lateral in laterals.structures:
        scheduled = lateral.name in laterals.columns
        if lateral.name not in loaded_names or (
            scheduled and lateral.name not in study.flows.structures
        ):
            raise InputError(f"a table cannot hold the name {quote(lateral.name)}; rename it")
    reach_counts = [len(long_section.rows) for long_section in long_sections]
    if [len(pool.long_section) for pool in study.pools] != reach_counts:
        raise InputError("the pool table cannot hold the name of a pool's first conduit; rename it")
