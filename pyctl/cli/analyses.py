"""The commands that analyse a study or a log."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

import pyctl
from pyctl.cli.app import AsJson, Debug, Library, StudyName, app
from pyctl.cli.console import reporting_errors, stages
from pyctl.errors import PyctlError

if TYPE_CHECKING:
    from pyctl.model.control import Tuning

MaybeOut = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write a report and its data to this folder.")
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=HEADING", help="Use the log's own column, as in 'level_1 [ft]=Stage'."
    ),
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook.")]
LevelBand = Annotated[
    str,
    typer.Option(
        metavar="LENGTH", help="Either side of the setpoints. scenario.band replaces the default."
    ),
]


@app.command()
def compare(
    context: typer.Context,
    study: StudyName,
    out: MaybeOut = None,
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
        from pyctl.cli.arguments import cases, level_band, ready
        from pyctl.cli.printing import findings_text
        from pyctl.report.comparison_words import comparison_rows, comparison_verdict

        half_width, loaded = level_band(context, band), ready(study, out)
        settings = cases(case, len(loaded.pools)) if case else None
        with stages() as stage, stage("Designing and simulating") as progress:
            found = pyctl.compare(
                loaded,
                settings,
                band=half_width,
                tuning=cast("Tuning | None", tuning),
                library=library,
                progress=progress,
            )
        paths = pyctl.save_comparison(out, found) if out else []
        table = list(found.cases), comparison_rows(found)
        text = findings_text(comparison_verdict(found), table, paths)
        print(found.to_json().rstrip() if as_json else text)
        _require_every_case(found)


@app.command()
def trade(
    study: StudyName,
    out: MaybeOut = None,
    travel: Annotated[
        str, typer.Option(metavar="T1,T2", help="The values of control.gate_travel to try.")
    ] = "0.7,1,1.4,2,3",
    library: Library = None,
    debug: Debug = False,
) -> None:
    """Show how joint tuning trades the spread of levels against gate travel, in the scenario."""
    with reporting_errors(debug):
        from pyctl.cli.arguments import quantity, ready
        from pyctl.cli.printing import findings_text
        from pyctl.report.tuning_words import trade_rows, trade_verdict

        travels = [quantity("--travel", text, "ratio") for text in travel.split(",")]
        loaded = ready(study, out)
        with stages() as stage, stage("Tuning and simulating") as progress:
            found = pyctl.trade(loaded, travels, library=library, progress=progress)
        paths = pyctl.save_trade(out, found) if out else []
        print(findings_text(trade_verdict(found), (list(found.cases), trade_rows(found)), paths))
        _require_every_case(found)


def _require_every_case(found: pyctl.Comparison) -> None:
    if failed := [name for name, own in found.cases.items() if own.failure]:
        raise PyctlError(f"these cases did not run: {', '.join(failed)}")


@app.command()
def storage(
    context: typer.Context,
    study: StudyName,
    mismatch: Annotated[
        str | None,
        typer.Option(metavar="VOLUME", help="Say how many pools hold this, as in '40 ML'."),
    ] = None,
    band: LevelBand = "10 cm",
    out: MaybeOut = None,
    debug: Debug = False,
) -> None:
    """Show how much mismatch any number of balanced pools holds within a band."""
    with reporting_errors(debug):
        from pyctl.cli.arguments import level_band, quantity, ready
        from pyctl.cli.printing import findings_text
        from pyctl.report.storage_words import storage_verdict

        half_width = level_band(context, band)
        volume = None if mismatch is None else quantity("--mismatch", mismatch, "volume")
        curves = pyctl.storage_curves(ready(study, out), band=half_width)
        paths = pyctl.save_storage(out, curves, volume) if out else []
        print(findings_text(storage_verdict(curves, volume), None, paths))


@app.command()
def analyze(
    study: StudyName,
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG.csv...", help="Measured levels; a period each.")
    ],
    out: MaybeOut = None,
    period: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]FROM..TO",
            help="Repeat it for each part of one log: trial=2d..9d, or 2025-05-01..2025-05-08.",
        ),
    ] = None,
    column: Columns = None,
    sheet: Sheet = None,
    band: Annotated[str, typer.Option(metavar="LENGTH", help="The bound on |y|.")] = "5 cm",
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Analyse measured levels: the volume mismatch, and how well the pools shared it."""
    with reporting_errors(debug):
        from pyctl.analysis.trial_figures import trial_json
        from pyctl.cli.arguments import periods, quantity, ready
        from pyctl.cli.printing import findings_text
        from pyctl.report.trial_words import trial_rows, trial_verdict

        bound, loaded = quantity("--band", band, "length"), ready(study, out)
        parts = periods(study, loaded, logs, period or [], column or [], sheet)
        found = [pyctl.analyze(loaded, log, band=bound) for log in parts]
        paths = pyctl.save_analysis(out, *found) if out else []
        table = [own.name for own in found], trial_rows(found)
        text = findings_text(trial_verdict(found), table, paths)
        print(trial_json(found).rstrip() if as_json else text)


@app.command()
def grid(
    study: StudyName,
    tolerance: Annotated[
        str, typer.Option(metavar="LENGTH", help="The RMS level error to suggest cells for.")
    ] = "1 mm",
    library: Library = None,
    debug: Debug = False,
) -> None:
    """Show each pool's grid error, by running the study again on four times the cells."""
    with reporting_errors(debug):
        from pyctl.cli.arguments import quantity
        from pyctl.cli.check_text import grid_text

        limit, loaded = quantity("--tolerance", tolerance, "length"), pyctl.load_study(study)
        with stages() as stage, stage("Simulating on both grids") as progress:
            found = pyctl.check_grid(loaded, tolerance=limit, library=library, progress=progress)
        print(grid_text(found))
