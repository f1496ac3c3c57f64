"""Write a study from a SWMM model."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import cast, get_args

from pyctl.errors import InputError
from pyctl.io.studies.study_file import load_study
from pyctl.io.swmm.laterals import Laterals
from pyctl.io.swmm.network import Network
from pyctl.io.swmm.notes import Notes
from pyctl.io.swmm.operating_point import OperatingPoint, Setpoints
from pyctl.io.swmm.reaches import LongSection, long_section
from pyctl.io.swmm.review import review
from pyctl.io.swmm.tables import study_tables, study_text
from pyctl.io.text import read_text
from pyctl.io.writing import temporary_folder, write_together
from pyctl.model.diagnostics import error_location, quote
from pyctl.model.limits import MAX_TABLE_BYTES
from pyctl.model.study import Study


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

    Parameters
    ----------
    model : path
        A SWMM 5 input file.
    directory : path
        Where the study's files go: all of them or none. Nothing is overwritten.
    first, last : str, optional
        The nodes at the channel's two ends. A branched model needs them.
    via : sequence of str, optional
        A link or node of the channel for each loop of the model.
    gates : sequence of str, optional
        The links that are controlled gates; other weirs and orifices are then fixed. The default
        is the links that the control rules set or, without any rules, all across the channel.
        A pump is always a gate.
    setpoints : {"steady", "initial"}, optional
        Whether the setpoints are the levels at which the model is steady at its starting flows,
        or its initial depths.

    Returns
    -------
    list of str
        What should be checked, and what was assumed, converted, merged and left out. These notes
        also head `study.toml`.

    Raises
    ------
    InputError
        If the model cannot be read or gives no valid study, or if a file is in the way.
    """
    folder, notes = Path(directory), Notes()
    if setpoints not in get_args(Setpoints):
        raise InputError(f"setpoints must be steady or initial, but is {quote(setpoints)}")
    _require_absent(folder, ("study.toml", "pools.csv", "flows.csv"))
    text = read_text(Path(model), MAX_TABLE_BYTES)
    with error_location(model):
        network = Network(text, Path(model).parent)
        via = [via] if isinstance(via, str) else via
        gates = [gates] if isinstance(gates, str) else gates
        point = OperatingPoint(
            network, notes, (first, last), via, gates, cast(Setpoints, setpoints)
        )
        sections = [long_section(point, pool, notes) for pool in point.pools]
        laterals = Laterals(point, sections, notes)
        tables = study_tables(point, sections, laterals, notes)
        title = next((entry.name for entry in network.sections["TITLE"]), Path(model).stem)
        files = {"study.toml": study_text(point, title, tables)} | tables
        study = _read_back(files)
        _require_complete(study, sections, laterals)
        review(point, sections, study, notes)
    count = len(sections)
    lines = [
        f"{count} pool{'s' * (count > 1)}, converted from {network.unit_name}.",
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
    with temporary_folder() as folder:
        write_together(folder, {name: [content] for name, content in files.items()})
        try:
            return load_study(folder)
        except InputError as error:
            with error_location("its study would not be valid"):
                raise InputError(str(error).replace(f"{folder}{os.sep}", "")) from error


def _require_complete(study: Study, sections: Sequence[LongSection], laterals: Laterals) -> None:
    """The readers pass over rows and columns whose names make them look like remarks."""
    read = {structure.name for pool in study.pools for structure in pool.structures}
    for lateral in laterals.structures:
        scheduled = lateral.name in laterals.columns
        if lateral.name not in read or (scheduled and lateral.name not in study.flows.structures):
            raise InputError(f"a table cannot hold the name {quote(lateral.name)}; rename it")
    if [len(pool.long_section) for pool in study.pools] != [len(part.rows) for part in sections]:
        raise InputError("the pool table cannot hold the name of a pool's first conduit; rename it")
