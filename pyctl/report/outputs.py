"""Write the files of a run or a design, all of them or none."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from pyctl.analysis.indices import summarise
from pyctl.cosim.result import Result
from pyctl.errors import InputError, PyctlError
from pyctl.study.model import Study
from pyctl.tuning.controllers import Controllers, gains_for


def save(
    directory: str | os.PathLike[str],
    study: Study,
    controllers: Controllers | None,
    result: Result | None = None,
    *,
    report: bool = True,
) -> list[Path]:
    """Write `controllers.json` and `report.html`; with a result, `results.csv` and `summary.json`.

    For a run under a law of your own, give None for the controllers. Returns the paths. If
    anything fails, the folder stays as it was.
    """
    if result is None and controllers is None:
        raise InputError("there is nothing to save; give controllers, a result or both")
    if result is not None and any(
        getattr(study, part) != getattr(result.study, part)
        for part in ("pools", "control", "end_time")
    ):
        raise InputError("the result is of another study; give result.study")
    files: dict[str, Iterable[str]] = {}
    if controllers is not None:
        gains_for(study, controllers)
        files["controllers.json"] = [controllers.to_json()]
    if result is not None:
        files["results.csv"] = _table(result)
        files["summary.json"] = [summarise(result).to_json()]
    if report:
        from pyctl.report.page import render

        files["report.html"] = [render(study, controllers, result)]
    return write_together(Path(directory), files)


def left_from_before(directory: Path, written: Collection[Path]) -> Iterator[str]:
    """A note if the folder also holds results that these files do not go with."""
    paths = [directory / name for name in ("results.csv", "summary.json", "report.html")]
    if stale := [path.name for path in paths if path.exists() and path not in written]:
        yield f"Left in {directory} from an earlier run: {', '.join(stale)}."


def _table(result: Result) -> Iterator[str]:
    pools = range(1, result.levels.shape[1] + 1)
    header = [
        "time [s]",
        *(f"level_{n} [m]" for n in pools),
        "supply [m3/s]",
        *(f"{kind}_{n} [m3/s]" for kind in ("gate", "offtake") for n in pools),
    ]
    yield ",".join(header) + "\n"
    line = ",".join(["%.12g"] * len(header)) + "\n"
    columns = (result.time, result.levels, result.supply, result.gates, result.offtakes)
    for start in range(0, len(result.time), 1000):
        rows = np.column_stack([column[start : start + 1000] for column in columns]).tolist()
        yield "".join(line % tuple(row) for row in rows)


def check_directory(directory: Path) -> None:
    """Find out before a long run whether its results will have somewhere to go."""
    nearest = next(p for p in (directory, *directory.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise InputError(f"cannot write to {directory}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {directory}: no permission for {nearest}")


def write_together(directory: Path, files: Mapping[str, Iterable[str]]) -> list[Path]:
    """Write the files aside, then swap them in. Each step is undone if a later one fails."""
    check_directory(directory)
    targets = [directory / name for name in files]
    try:
        with ExitStack() as created:
            for folder in reversed([directory, *directory.parents]):
                if not folder.exists():
                    folder.mkdir(exist_ok=True)
                    created.callback(_remove_if_empty, folder)
            with (
                tempfile.TemporaryDirectory(prefix=".pyctl-", dir=directory) as name,
                ExitStack() as undo,
            ):
                for target, parts in zip(targets, files.values(), strict=True):
                    if target.is_dir():
                        raise InputError(f"cannot write {target}: it is a folder")
                    with Path(name, target.name).open("w", encoding="utf-8", newline="\n") as file:
                        file.writelines(parts)
                for target in targets:
                    if os.path.lexists(target):
                        undo.callback(
                            target.replace(Path(name, f"{target.name}.old")).replace, target
                        )
                    undo.callback(Path(name, target.name).replace(target).unlink)
                undo.pop_all()
            created.pop_all()
    except OSError as error:
        cause = f"{error.strerror or error}" + (f" ({error.filename})" if error.filename else "")
        raise PyctlError(
            f"cannot write to {directory}, which is left as it was: {cause}"
        ) from error
    return targets


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
