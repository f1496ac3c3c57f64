"""The commands of the digital twin."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import pyctl
from pyctl.cli.analyses import Columns, Sheet
from pyctl.cli.app import AsJson, Debug, StudyName, app
from pyctl.cli.console import reporting_errors, stages, terminated_as_by_ctrl_c
from pyctl.errors import InputError


@app.command()
def serve(
    study: StudyName,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the twin here, and go on from what is here."),
    ] = None,
    port: Annotated[int, typer.Option(metavar="P", help="0 takes a free one.")] = 8000,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any but a loopback address needs a token.")
    ] = "127.0.0.1",
    token: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT", envvar="PYCTL_TOKEN", help="The bearer token; or set PYCTL_TOKEN."
        ),
    ] = None,
    mqtt: Annotated[
        str | None,
        typer.Option(metavar="URL", help="A broker, as in mqtt://user@host:1883/topic/prefix."),
    ] = None,
    retention: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Keep this much history, as '90 d'; by default, all."),
    ] = None,
    stale_after: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Readings are stale after this, as '20 min'; by default an hour, or twice their "
            "usual interval.",
        ),
    ] = None,
    debug: Debug = False,
) -> None:
    """Serve a digital twin of the study over HTTP, with a page. It never commands a real gate."""
    with reporting_errors(debug), terminated_as_by_ctrl_c():
        try:
            from pyctl.twin.service.serving import run_service
        except ModuleNotFoundError as error:
            raise InputError(f"{error}; install pyctl with its `serve` extra") from error
        from pyctl.cli.arguments import quantity

        kept, stale = (
            None if text is None else quantity(flag, text, "time")
            for flag, text in (("--retention", retention), ("--stale-after", stale_after))
        )
        run_service(study, state, host, port, token, mqtt, kept, stale)


@app.command()
def backup(
    state: Annotated[Path, typer.Argument(metavar="DIR", help="The twin's folder.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write.")],
    debug: Debug = False,
) -> None:
    """Copy a twin and its history to one file, whether it is being served or not."""
    with reporting_errors(debug), terminated_as_by_ctrl_c():
        print(f"Wrote {pyctl.backup_twin(state, file)}")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup.")],
    state: Annotated[Path, typer.Argument(metavar="DIR", help="The twin's folder, not in use.")],
    debug: Debug = False,
) -> None:
    """Put a backup in a twin's folder. A twin that is there already is kept beside it."""
    with reporting_errors(debug), terminated_as_by_ctrl_c():
        former = pyctl.restore_twin(file, state)
        print(f"Restored {file} to {state}" + (f"; its former twin is {former}" if former else ""))


@app.command()
def calibrate(
    study: StudyName,
    log: Annotated[Path, typer.Argument(metavar="LOG.csv", help="Measured levels and gate flows.")],
    column: Columns = None,
    sheet: Sheet = None,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Fit each pool's roughness to a log, and say where the log cannot tell."""
    with reporting_errors(debug):
        from pyctl.cli.arguments import periods
        from pyctl.cli.printing import calibration_text

        loaded = pyctl.load_study(study)
        (read,) = periods(study, loaded, [log], [], column or [], sheet)
        with stages() as stage, stage("Fitting the pools") as progress:
            found = pyctl.calibrate(loaded, read, progress=progress)
        print(found.to_json().rstrip() if as_json else calibration_text(found))
