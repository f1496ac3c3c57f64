"""The commands. Each imports what it needs when it runs, so that --help is quick."""

from __future__ import annotations

import io
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

import pyctl
from pyctl.cli.console import reporting_errors, stages
from pyctl.errors import DesignError, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study.toml, or the name of a shipped example.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]


def main() -> None:
    # A Windows code page lacks some of the signs that are printed.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    app(prog_name="pyctl")


def _version(asked: bool) -> None:
    if asked:
        print(f"pyctl {pyctl.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    debug: Debug = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Design water-level balancing for an irrigation channel, and prove it in co-simulation."""
    if debug:
        context.default_map = {context.invoked_subcommand or "": {"debug": True}}


@app.command()
def run(
    study: StudyName,
    out: Out,
    no_report: NoReport = False,
    library: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Compile this copy of the OpenChannel library."),
    ] = None,
    toolchain: Annotated[str, typer.Option(help="What builds the FMUs.")] = "embedded",
    importer: Annotated[str, typer.Option(help="What loads the FMUs.")] = "fmpy",
    debug: Debug = False,
) -> None:
    """Design the controllers, simulate the scenario, and write the results and a report."""
    with reporting_errors(debug):
        from pyctl.analysis.notes import study_notes
        from pyctl.cli.printing import outcome_text
        from pyctl.hydraulics.grid import cell_counts
        from pyctl.report.outputs import check_directory, left_from_before
        from pyctl.report.verdict import judge

        for option, given, only in (
            ("toolchain", toolchain, "embedded"),
            ("importer", importer, "fmpy"),
        ):
            if given != only:
                raise InputError(f"--{option} {given} is not available; this version has {only}")
        loaded = pyctl.load_study(study)
        notes = list(study_notes(loaded))
        check_directory(out)
        with stages() as stage:
            with stage("Designing controllers") as progress:
                controllers = pyctl.design_controllers(loaded, progress=progress)
            if not controllers.stable:
                raise DesignError(
                    "the closed loop is unstable, so it was not simulated; "
                    "`pyctl design` writes a report with each loop's Bode plot"
                )
            with stage("Building FMUs") as progress:
                sizes = sorted(set(cell_counts(loaded)))
                for count, cells in enumerate(sizes, start=1):
                    pyctl.pool_fmu(cells, library)
                    progress(count / len(sizes))
            with stage("Simulating") as progress:
                result = pyctl.simulate(loaded, controllers, library=library, progress=progress)
            with stage("Writing results"):
                paths = pyctl.save(out, loaded, controllers, result, report=not no_report)
        notes += left_from_before(out, paths)
        print(outcome_text(judge(controllers, result), notes, paths))


@app.command()
def design(study: StudyName, out: Out, no_report: NoReport = False, debug: Debug = False) -> None:
    """Design the controllers, and write controllers.json and the design's report."""
    with reporting_errors(debug):
        from pyctl.cli.printing import outcome_text
        from pyctl.report.outputs import check_directory, left_from_before
        from pyctl.report.verdict import judge

        loaded = pyctl.load_study(study)
        check_directory(out)
        with stages() as stage:
            with stage("Designing controllers") as progress:
                controllers = pyctl.design_controllers(loaded, progress=progress)
            with stage("Writing the design"):
                paths = pyctl.save(out, loaded, controllers, report=not no_report)
        print(outcome_text(judge(controllers, None), list(left_from_before(out, paths)), paths))
        if not controllers.stable:
            raise DesignError("the closed loop is unstable")


@app.command()
def check(
    study: StudyName,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, in SI units.")] = False,
    debug: Debug = False,
) -> None:
    """Show the study as it is understood, with each pool's storage and delay."""
    with reporting_errors(debug):
        from pyctl.cli.printing import study_text, understood
        from pyctl.tuning.design import stored_controllers

        loaded = pyctl.load_study(study)
        stored_controllers(loaded)
        print(json.dumps(understood(loaded), indent=2) if as_json else study_text(loaded))


@app.command()
def response(
    study: StudyName,
    pool: Annotated[int, typer.Option(metavar="N", help="The pool, from 1.")],
    omega: Annotated[str, typer.Option(metavar="W1,W2", help="Frequencies, in rad/s.")],
    debug: Debug = False,
) -> None:
    """Print a pool's responses to its inflow and its outflow as CSV, in s/m2."""
    with reporting_errors(debug):
        from pyctl.study.tables import located
        from pyctl.study.units import parse_number

        with located("--omega"):
            frequencies = [parse_number(part) for part in omega.split(",")]
        g_in, g_out = pyctl.pool_response(pyctl.load_study(study), pool, frequencies)
        print("omega,in_re,in_im,out_re,out_im")
        for w, a, b in zip(frequencies, g_in, g_out, strict=True):
            print(f"{w!r},{a.real:.7e},{a.imag:.7e},{b.real:.7e},{b.imag:.7e}")


@app.command()
def example(
    name: Annotated[str, typer.Argument(help="asce1, asce2, channel33 or long7.")],
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to copy it to.")],
    debug: Debug = False,
) -> None:
    """Copy an example study, to edit it."""
    with reporting_errors(debug):
        from pyctl.report.outputs import write_together
        from pyctl.study.study_file import example_folder

        sources = sorted(example_folder(name).iterdir())
        for source in sources:
            if (directory / source.name).exists():
                raise InputError(f"{directory / source.name} already exists; choose another folder")
        files = {source.name: [source.read_text(encoding="utf-8")] for source in sources}
        for path in write_together(directory, files):
            print(f"Wrote {path}")
