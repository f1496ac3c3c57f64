"""The commands that design and run a study. They import as they run, so that --help is quick."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import pyctl
from pyctl.cli.app import AsJson, Debug, Library, NoReport, Out, StudyName, Toolchain, app
from pyctl.cli.console import reporting_errors, stages, terminated_as_by_ctrl_c
from pyctl.errors import DesignError, InputError


@app.command()
def run(
    study: StudyName,
    out: Out,
    no_report: NoReport = False,
    library: Library = None,
    toolchain: Toolchain = "embedded",
    importer: Annotated[
        str, typer.Option(metavar="fmpy|pyfmi", help="What loads the FMUs.")
    ] = "fmpy",
    debug: Debug = False,
) -> None:
    """Design the controllers, simulate the scenario, and write the results and a report."""
    with reporting_errors(debug):
        from pyctl.analysis.notes import study_notes
        from pyctl.cli.printing import graded_text
        from pyctl.cosim.assembly import Tools, recipes
        from pyctl.hydraulics.start import starting_profiles
        from pyctl.io.writing import check_directory
        from pyctl.report.outputs import left_from_before
        from pyctl.report.streaming import stream
        from pyctl.report.verdict import judge
        from pyctl.toolchain.builds import build_all

        tools = Tools(library, toolchain, importer)
        loaded = pyctl.load_study(study)
        starting_profiles(loaded)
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
                build_all(recipes(loaded, library), toolchain, progress)
            with stage("Simulating and writing") as progress, terminated_as_by_ctrl_c():
                result, paths = stream(out, loaded, controllers, tools, not no_report, progress)
        notes += left_from_before(out, paths)
        print(graded_text(judge(result), notes, paths))


@app.command()
def design(study: StudyName, out: Out, no_report: NoReport = False, debug: Debug = False) -> None:
    """Design the controllers, and write controllers.json and the design's report."""
    with reporting_errors(debug):
        from pyctl.cli.printing import graded_text
        from pyctl.io.writing import check_directory
        from pyctl.report.outputs import left_from_before
        from pyctl.report.verdict import judge_design

        loaded = pyctl.load_study(study)
        check_directory(out)
        with stages() as stage:
            with stage("Designing controllers") as progress:
                controllers = pyctl.design_controllers(loaded, progress=progress)
            with stage("Writing the design"):
                paths = pyctl.save(out, loaded, controllers, report=not no_report)
        print(graded_text(judge_design(controllers), list(left_from_before(out, paths)), paths))
        if not controllers.stable:
            raise DesignError("the closed loop is unstable")


@app.command()
def export(
    study: StudyName,
    out: Out,
    fmi: Annotated[int, typer.Option(metavar="2|3", help="The version of FMI.")] = 2,
    platform: Annotated[
        str | None,
        typer.Option(
            metavar="P,...",
            help="all, windows, linux, macos, or a name such as aarch64-linux. Default: this one.",
        ),
    ] = None,
    library: Library = None,
    toolchain: Toolchain = "embedded",
    debug: Debug = False,
) -> None:
    """Write the pools, the controllers and the closed loop as FMUs, an SSP and Modelica."""
    with reporting_errors(debug):
        from pyctl.cli.printing import export_text
        from pyctl.export.bundle import export_notes

        loaded = pyctl.load_study(study)
        with stages() as stage, stage("Designing and building") as progress:
            paths = pyctl.export_study(
                out,
                loaded,
                fmi=fmi,
                platforms=platform,
                toolchain=toolchain,
                library=library,
                progress=progress,
            )
        print(export_text(out, paths, list(export_notes(loaded))))


@app.command()
def verify(
    study: StudyName,
    gains: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A controllers.json, in place of the study's."),
    ] = None,
    flows: Annotated[
        str | None,
        typer.Option(
            metavar="F1,F2", help="Multiples of the nominal flows that must be stable too."
        ),
    ] = None,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Check the study's gains: stability and margins, under its weights and at other flows."""
    with reporting_errors(debug):
        from pyctl.cli.check_text import verification_text
        from pyctl.model.diagnostics import error_location
        from pyctl.model.units import parse_quantity

        with error_location("--flows"):
            factors = (
                None if flows is None else [parse_quantity(f, "ratio") for f in flows.split(",")]
            )
        loaded = pyctl.load_study(study)
        if gains is not None:
            loaded = replace(loaded, control=replace(loaded.control, gains=gains))
        with stages() as stage, stage("Checking the loops") as progress:
            found = pyctl.verify(loaded, flows=factors, progress=progress)
        print(found.to_json().rstrip() if as_json else verification_text(loaded, found))
        if not found.stable:
            points = *found.points, *found.envelope
            failed = [point.label for point in points if point.binding and not point.stable]
            raise DesignError(f"the closed loop is unstable at {'; '.join(failed)}")


@app.command()
def check(
    study: StudyName,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Show the study as it is understood, with each pool's storage and delay."""
    with reporting_errors(debug):
        from pyctl.cli.study_text import study_text, understood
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
        from pyctl.model.diagnostics import error_location
        from pyctl.model.units import parse_number

        with error_location("--omega"):
            frequencies = [parse_number(part) for part in omega.split(",")]
        g_in, g_out = pyctl.pool_response(pyctl.load_study(study), pool, frequencies)
        print("omega,in_re,in_im,out_re,out_im")
        for w, a, b in zip(frequencies, g_in, g_out, strict=True):
            print(f"{w!r},{a.real:.7e},{a.imag:.7e},{b.real:.7e},{b.imag:.7e}")


@app.command("import")
def import_model(
    model: Annotated[Path, typer.Argument(metavar="MODEL.inp", help="An EPA SWMM input file.")],
    out: Out,
    first: Annotated[
        str | None,
        typer.Option("--from", metavar="NODE", help="Where a branched model's channel begins."),
    ] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="NODE", help="Where it ends.")] = None,
    via: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A link or node on its way through a loop. Repeatable."),
    ] = None,
    gates: Annotated[
        list[str] | None,
        typer.Option("--gate", metavar="LINK", help="A gate; the rest stay fixed. Repeatable."),
    ] = None,
    setpoints: Annotated[
        str,
        typer.Option(metavar="steady|initial", help="The model's steady levels, or its first."),
    ] = "steady",
    debug: Debug = False,
) -> None:
    """Make a study from an EPA SWMM model, and say what was merged, assumed and left out."""
    with reporting_errors(debug):
        notes = pyctl.import_swmm(
            model, out, first=first, last=last, via=via or (), gates=gates, setpoints=setpoints
        )
        print(*notes, f"Wrote study.toml and its tables in {out}", sep="\n")


@app.command()
def example(
    name: Annotated[
        str, typer.Argument(help="asce1, asce2, asce2-gates, channel33, long7 or reaches4.")
    ],
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to copy it to.")],
    debug: Debug = False,
) -> None:
    """Copy an example study, to edit it."""
    with reporting_errors(debug):
        from pyctl.io.studies.study_file import example_folder
        from pyctl.io.writing import write_together

        sources = sorted(example_folder(name).iterdir())
        for source in sources:
            if (directory / source.name).exists():
                raise InputError(f"{directory / source.name} already exists; choose another folder")
        files = {source.name: [source.read_text(encoding="utf-8")] for source in sources}
        for path in write_together(directory, files):
            print(f"Wrote {path}")
