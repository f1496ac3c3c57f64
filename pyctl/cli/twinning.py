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
    debug: Debug = False,
) -> None:
    """Serve a digital twin of the study over HTTP, with a page. It never commands a real gate."""
    with reporting_errors(debug), terminated_as_by_ctrl_c():
        try:
            from pyctl.twin.service.serving import run_service
        except ModuleNotFoundError as error:
            raise InputError(f"{error}; install pyctl with its `serve` extra") from error
        run_service(study, state, host, port, token, mqtt)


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
