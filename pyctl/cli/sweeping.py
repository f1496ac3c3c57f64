"""The command `pyctl sweep`."""

from __future__ import annotations

from typing import Annotated

import typer

import pyctl
from pyctl.cli.analyses import LevelBand
from pyctl.cli.app import Debug, NoReport, Out, StudyName, app
from pyctl.cli.console import reporting_errors, stages, terminated_as_by_ctrl_c
from pyctl.errors import InputError, PyctlError

Spread = Annotated[
    str | None, typer.Option(metavar="SHARE", help="Its standard deviation in the draws, as '5 %'.")
]
_USUAL_DRAWS = 100


@app.command()
def sweep(
    context: typer.Context,
    study: StudyName,
    out: Out,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V1,V2",
            help="A key of the study and its values, as 'control.feedforward=0,0.85,storage'. "
            "Repeat it for a grid.",
        ),
    ] = None,
    demand: Spread = None,
    supply: Spread = None,
    roughness: Spread = None,
    draws: Annotated[
        int | None,
        typer.Option(metavar="N", help=f"Random draws for each case; {_USUAL_DRAWS} by default."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the draws.")] = 0,
    band: LevelBand = "10 cm",
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; one for each core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    no_report: NoReport = False,
    debug: Debug = False,
) -> None:
    """Run a grid of variants, and random draws of demand, supply and roughness.

    The same command goes on with a sweep that was stopped.
    """
    with reporting_errors(debug), terminated_as_by_ctrl_c():
        from pyctl.cli.arguments import grid, level_band, quantity
        from pyctl.cli.printing import findings_text
        from pyctl.io.writing import check_directory
        from pyctl.report.sweep_words import sweep_rows, sweep_verdict

        given = {"demand": demand, "supply": supply, "roughness": roughness}
        spreads = {n: quantity(f"--{n}", s, "ratio") for n, s in given.items() if s is not None}
        uncertainty = None
        if spreads or draws is not None:
            count = _USUAL_DRAWS if draws is None else draws
            uncertainty = pyctl.Uncertainty(draws=count, seed=seed, **spreads)
        elif not vary:
            raise InputError("nothing varies; give --vary, --demand, --supply or --roughness")
        axes, half_width = grid(vary or []), level_band(context, band)
        check_directory(out)
        with stages() as stage, stage("Running the members") as progress:
            found = pyctl.sweep(
                study,
                axes,
                uncertainty,
                band=half_width,
                journal=out / "members.jsonl",
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
        paths = pyctl.save_sweep(out, found, report=not no_report)
        print(findings_text(sweep_verdict(found), sweep_rows(found), paths))
        if found.resumed:
            print(f"{found.resumed} members were taken from {out / 'members.jsonl'}")
        if all(case.chance is None for case in found.cases):
            raise PyctlError("no member could be run")
