"""The commands that analyse a study's variants, its storage, its grid or a measured log."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

import pyctl
from pyctl.cli.app import AsJson, Columns, Debug, Library, NoReport, Out, Sheet, StudyArgument, app
from pyctl.cli.console import progress_bars, reporting_errors, sigterm_as_interrupt
from pyctl.errors import InputError, PyctlError

if TYPE_CHECKING:
    from pyctl.model.control import Tuning

_DEFAULT_DRAWS = 100

OptionalOut = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write a report and its data to this folder.")
]
StandardDeviation = Annotated[
    str | None,
    typer.Option(metavar="SHARE", help="Its relative standard deviation in the draws, as '5 %'."),
]
LevelBand = Annotated[
    str,
    typer.Option(
        metavar="LENGTH",
        help="The acceptable level error either side of the setpoints. The study's scenario.band "
        "replaces the default.",
    ),
]


@app.command()
def compare(
    context: typer.Context,
    source: StudyArgument,
    out: OptionalOut = None,
    case: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME:] WHAT",
            help="Repeat it for each case. WHAT is study, balancing, distant-downstream, "
            "controlled-supply, upstream or manual; or keys of [control], as in "
            "'balanced_pools=10; feedforward=0'.",
        ),
    ] = None,
    band: LevelBand = "10 cm",
    tuning: Annotated[
        str | None,
        typer.Option(
            metavar="sequential|joint",
            help="Design every case in this way. Without --case, the default is joint.",
        ),
    ] = None,
    library: Library = None,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Run the scenario under several control arrangements, and set them side by side."""
    with reporting_errors(debug):
        from pyctl.cli.arguments import load_study_for_output, parse_cases, parse_level_band
        from pyctl.cli.printing import analysis_text
        from pyctl.report.comparison import comparison_rows, comparison_verdict

        half_width, study = parse_level_band(context, band), load_study_for_output(source, out)
        settings = parse_cases(case, len(study.pools)) if case else None
        with progress_bars() as stage, stage("Designing and simulating") as progress:
            comparison = pyctl.compare(
                study,
                settings,
                band=half_width,
                tuning=cast("Tuning | None", tuning),
                library=library,
                progress=progress,
            )
        paths = pyctl.save_comparison(out, comparison) if out else []
        table = list(comparison.cases), comparison_rows(comparison)
        text = analysis_text(comparison_verdict(comparison), table, paths)
        print(comparison.to_json().rstrip() if as_json else text)
        _require_every_case(comparison)


@app.command()
def trade(
    source: StudyArgument,
    out: OptionalOut = None,
    travel: Annotated[
        str, typer.Option(metavar="T1,T2", help="The values of control.gate_travel to try.")
    ] = "0.7,1,1.4,2,3",
    library: Library = None,
    debug: Debug = False,
) -> None:
    """Show how joint tuning trades the spread of level errors against gate travel."""
    with reporting_errors(debug):
        from pyctl.cli.arguments import load_study_for_output, parse_ratios
        from pyctl.cli.printing import analysis_text
        from pyctl.report.trade import trade_rows, trade_verdict

        travels = parse_ratios("--travel", travel)
        study = load_study_for_output(source, out)
        with progress_bars() as stage, stage("Tuning and simulating") as progress:
            comparison = pyctl.trade(study, travels, library=library, progress=progress)
        paths = pyctl.save_trade(out, comparison) if out else []
        table = list(comparison.cases), trade_rows(comparison)
        print(analysis_text(trade_verdict(comparison), table, paths))
        _require_every_case(comparison)


def _require_every_case(comparison: pyctl.Comparison) -> None:
    """Raise if any case failed, so that the exit code shows it."""
    if failed := [name for name, case in comparison.cases.items() if case.failure]:
        raise PyctlError(f"these cases did not run: {', '.join(failed)}")


@app.command()
def storage(
    context: typer.Context,
    source: StudyArgument,
    mismatch: Annotated[
        str | None,
        typer.Option(metavar="VOLUME", help="Find how many pools hold this volume, as in '40 ML'."),
    ] = None,
    band: LevelBand = "10 cm",
    out: OptionalOut = None,
    debug: Debug = False,
) -> None:
    """Show how much volume mismatch each number of balanced pools holds within a band."""
    with reporting_errors(debug):
        from pyctl.cli.arguments import (
            load_study_for_output,
            parse_level_band,
            parse_quantity_option,
        )
        from pyctl.cli.printing import analysis_text
        from pyctl.report.storage import storage_verdict

        half_width = parse_level_band(context, band)
        volume = (
            None if mismatch is None else parse_quantity_option("--mismatch", mismatch, "volume")
        )
        curves = pyctl.storage_curves(load_study_for_output(source, out), band=half_width)
        paths = pyctl.save_storage(out, curves, volume) if out else []
        print(analysis_text(storage_verdict(curves, volume), None, paths))


@app.command()
def analyze(
    source: StudyArgument,
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG.csv...", help="Measured levels; each file is one period."),
    ],
    out: OptionalOut = None,
    period: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]FROM..TO",
            help="Repeat it for each part of one log: trial=2d..9d, or 2025-05-01..2025-05-08.",
        ),
    ] = None,
    column: Columns = None,
    sheet: Sheet = None,
    band: Annotated[
        str,
        typer.Option(
            metavar="LENGTH", help="The acceptable difference between neighbouring pools."
        ),
    ] = "5 cm",
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Analyse measured levels: the volume mismatch, and how well the pools shared it."""
    with reporting_errors(debug):
        from pyctl.analysis.trial_figures import trial_json
        from pyctl.cli.arguments import load_periods, load_study_for_output, parse_quantity_option
        from pyctl.cli.printing import analysis_text
        from pyctl.report.trial import trial_rows, trial_verdict

        half_width, study = (
            parse_quantity_option("--band", band, "length"),
            load_study_for_output(source, out),
        )
        period_logs = load_periods(source, study, logs, period or [], column or [], sheet)
        analyses = [pyctl.analyze(study, log, band=half_width) for log in period_logs]
        paths = pyctl.save_analysis(out, *analyses) if out else []
        table = [analysis.name for analysis in analyses], trial_rows(analyses)
        text = analysis_text(trial_verdict(analyses), table, paths)
        print(trial_json(analyses).rstrip() if as_json else text)


@app.command()
def grid(
    source: StudyArgument,
    tolerance: Annotated[
        str, typer.Option(metavar="LENGTH", help="The acceptable RMS error of the grid.")
    ] = "1 mm",
    library: Library = None,
    debug: Debug = False,
) -> None:
    """Show each pool's discretisation error, from a second run on four times the cells."""
    with reporting_errors(debug):
        from pyctl.cli.arguments import parse_quantity_option
        from pyctl.cli.verification_text import grid_text

        limit, study = (
            parse_quantity_option("--tolerance", tolerance, "length"),
            pyctl.load_study(source),
        )
        with progress_bars() as stage, stage("Simulating on both grids") as progress:
            check = pyctl.check_grid(study, tolerance=limit, library=library, progress=progress)
        print(grid_text(check))


@app.command()
def sweep(
    context: typer.Context,
    source: StudyArgument,
    out: Out,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V1,V2",
            help="A key of the study and its values, as 'control.feedforward=0,0.85,storage'. "
            "Repeat it for a grid.",
        ),
    ] = None,
    demand: StandardDeviation = None,
    supply: StandardDeviation = None,
    roughness: StandardDeviation = None,
    draws: Annotated[
        int | None,
        typer.Option(metavar="N", help=f"Random draws for each case; {_DEFAULT_DRAWS} by default."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of the random draws.")] = 0,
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

    Repeat the command to resume a sweep that was stopped.
    """
    with reporting_errors(debug), sigterm_as_interrupt():
        from pyctl.cli.arguments import parse_grid, parse_level_band, parse_quantity_option
        from pyctl.cli.printing import analysis_text
        from pyctl.io.writing import check_directory
        from pyctl.report.sweep import sweep_rows, sweep_verdict

        options = {"demand": demand, "supply": supply, "roughness": roughness}
        deviations = {
            name: parse_quantity_option(f"--{name}", text, "ratio")
            for name, text in options.items()
            if text is not None
        }
        uncertainty = None
        if deviations or draws is not None:
            count = _DEFAULT_DRAWS if draws is None else draws
            uncertainty = pyctl.Uncertainty(draws=count, seed=seed, **deviations)
        elif not vary:
            raise InputError("nothing varies; give --vary, --demand, --supply or --roughness")
        variations, half_width = parse_grid(vary or []), parse_level_band(context, band)
        check_directory(out)
        with progress_bars() as stage, stage("Simulating") as progress:
            outcome = pyctl.sweep(
                source,
                variations,
                uncertainty,
                band=half_width,
                journal=out / "members.jsonl",
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
        paths = pyctl.save_sweep(out, outcome, report=not no_report)
        print(analysis_text(sweep_verdict(outcome), sweep_rows(outcome), paths))
        if outcome.resumed:
            print(f"{outcome.resumed} members were taken from {out / 'members.jsonl'}")
        if all(case.chance is None for case in outcome.cases):
            raise PyctlError("every run failed")
