"""The commands of the digital twin."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import pyctl
from pyctl.cli.app import AsJson, Columns, Debug, Sheet, StudyArgument, app
from pyctl.cli.console import progress_bars, reporting_errors, sigterm_as_interrupt
from pyctl.errors import InputError


@app.command()
def serve(
    source: StudyArgument,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Store the twin in this folder, and resume from it."),
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="P", help="The TCP port; 0 chooses a free one.")
    ] = 8000,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            help="The address to listen on. All but a loopback address need a token.",
        ),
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
    """Serve a digital twin of the study over HTTP, with a web page. It commands no real gate."""
    with reporting_errors(debug), sigterm_as_interrupt():
        try:
            from pyctl.twin.service.server import run_service
        except ModuleNotFoundError as error:
            raise InputError(f"{error}; install pyctl with its `serve` extra") from error
        from pyctl.cli.arguments import parse_quantity_option

        retention_seconds, stale_seconds = (
            None if text is None else parse_quantity_option(flag, text, "time")
            for flag, text in (("--retention", retention), ("--stale-after", stale_after))
        )
        run_service(source, state, host, port, token, mqtt, retention_seconds, stale_seconds)


@app.command()
def backup(
    state: Annotated[Path, typer.Argument(metavar="DIR", help="The twin's folder.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write.")],
    debug: Debug = False,
) -> None:
    """Copy a twin and its history to one file, whether it is being served or not."""
    with reporting_errors(debug), sigterm_as_interrupt():
        print(f"Wrote {pyctl.backup_twin(state, file)}")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup.")],
    state: Annotated[Path, typer.Argument(metavar="DIR", help="The twin's folder, not in use.")],
    debug: Debug = False,
) -> None:
    """Put a backup in a twin's folder. A twin that is there already is kept beside it."""
    with reporting_errors(debug), sigterm_as_interrupt():
        previous = pyctl.restore_twin(file, state)
        print(
            f"Restored {file} to {state}" + (f"; its former twin is {previous}" if previous else "")
        )


@app.command()
def calibrate(
    source: StudyArgument,
    log: Annotated[Path, typer.Argument(metavar="LOG.csv", help="Measured levels and gate flows.")],
    column: Columns = None,
    sheet: Sheet = None,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Fit each pool's roughness to a log, and say where the log does not determine it."""
    with reporting_errors(debug):
        from pyctl.cli.arguments import load_periods
        from pyctl.cli.printing import calibration_text

        study = pyctl.load_study(source)
        (measurements,) = load_periods(source, study, [log], [], column or [], sheet)
        with progress_bars() as stage, stage("Fitting the pools") as progress:
            calibration = pyctl.calibrate(study, measurements, progress=progress)
        print(calibration.to_json().rstrip() if as_json else calibration_text(calibration))
