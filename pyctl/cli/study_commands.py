"""The commands that create, check, design, run and export a study."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import pyctl
from pyctl.cli.app import AsJson, Debug, Library, NoReport, Out, StudyArgument, Toolchain, app
from pyctl.cli.console import progress_bars, reporting_errors, sigterm_as_interrupt
from pyctl.errors import DesignError, InputError


@app.command()
def run(
    source: StudyArgument,
    out: Out,
    no_report: NoReport = False,
    library: Library = None,
    toolchain: Toolchain = "embedded",
    importer: Annotated[
        str, typer.Option(metavar="fmpy|pyfmi", help="The library that loads the FMUs.")
    ] = "fmpy",
    debug: Debug = False,
) -> None:
    """Design the controllers, simulate the scenario, and write the results and a report."""
    with reporting_errors(debug):
        from pyctl.analysis.notes import study_notes
        from pyctl.cli.printing import verdict_text
        from pyctl.cosim.assembly import Tools, recipes
        from pyctl.hydraulics.start import starting_profiles
        from pyctl.io.writing import check_directory
        from pyctl.report.outputs import stale_file_notes
        from pyctl.report.streaming import stream
        from pyctl.report.verdict import run_verdict
        from pyctl.toolchain.builds import build_all

        tools = Tools(library, toolchain, importer)
        study = pyctl.load_study(source)
        starting_profiles(study)  # Raises before the design if there is no steady start.
        notes = list(study_notes(study))
        check_directory(out)
        with progress_bars() as stage:
            with stage("Designing controllers") as progress:
                controllers = pyctl.design_controllers(study, progress=progress)
            if not controllers.stable:
                raise DesignError(
                    "the closed loop is unstable, so it was not simulated; "
                    "`pyctl design` writes a report with each loop's Bode plot"
                )
            with stage("Building FMUs") as progress:
                build_all(recipes(study, library), toolchain, progress)
            with stage("Simulating and writing") as progress, sigterm_as_interrupt():
                result, paths = stream(out, study, controllers, tools, not no_report, progress)
        notes += stale_file_notes(out, paths)
        print(verdict_text(run_verdict(result), notes, paths))


@app.command()
def design(
    source: StudyArgument, out: Out, no_report: NoReport = False, debug: Debug = False
) -> None:
    """Design the controllers, and write controllers.json and the design's report."""
    with reporting_errors(debug):
        from pyctl.cli.printing import verdict_text
        from pyctl.io.writing import check_directory
        from pyctl.report.outputs import stale_file_notes
        from pyctl.report.verdict import design_verdict

        study = pyctl.load_study(source)
        check_directory(out)
        with progress_bars() as stage:
            with stage("Designing controllers") as progress:
                controllers = pyctl.design_controllers(study, progress=progress)
            with stage("Writing the design"):
                paths = pyctl.save(out, study, controllers, report=not no_report)
        print(verdict_text(design_verdict(controllers), list(stale_file_notes(out, paths)), paths))
        if not controllers.stable:
            raise DesignError("the closed loop is unstable")


@app.command()
def export(
    source: StudyArgument,
    out: Out,
    fmi: Annotated[int, typer.Option(metavar="2|3", help="The version of FMI.")] = 2,
    platform: Annotated[
        str | None,
        typer.Option(
            metavar="P,...",
            help="all, windows, linux, macos, or a name such as aarch64-linux. "
            "By default, this machine's.",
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

        study = pyctl.load_study(source)
        with progress_bars() as stage, stage("Designing and building") as progress:
            paths = pyctl.export_study(
                out,
                study,
                fmi=fmi,
                platforms=platform,
                toolchain=toolchain,
                library=library,
                progress=progress,
            )
        print(export_text(out, paths, list(export_notes(study))))


@app.command()
def verify(
    source: StudyArgument,
    gains: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A controllers.json to check in place of the study's gains."
        ),
    ] = None,
    flows: Annotated[
        str | None,
        typer.Option(
            metavar="F1,F2",
            help="Multiples of the nominal flows at which the loop must be stable too.",
        ),
    ] = None,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Check the study's gains: stability and margins, under its weights and at other flows."""
    with reporting_errors(debug):
        from pyctl.cli.arguments import parse_ratios
        from pyctl.cli.verification_text import verification_text

        factors = None if flows is None else parse_ratios("--flows", flows)
        study = pyctl.load_study(source)
        if gains is not None:
            study = replace(study, control=replace(study.control, gains=gains))
        with progress_bars() as stage, stage("Checking the loops") as progress:
            verification = pyctl.verify(study, flows=factors, progress=progress)
        print(
            verification.to_json().rstrip() if as_json else verification_text(study, verification)
        )
        if not verification.stable:
            points = *verification.points, *verification.envelope
            failed = [point.label for point in points if point.binding and not point.stable]
            raise DesignError(f"the closed loop is unstable at {'; '.join(failed)}")


@app.command()
def check(
    source: StudyArgument,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Show the study as pyctl has read it, with each pool's storage and delay."""
    with reporting_errors(debug):
        from pyctl.cli.study_text import resolved_study, study_text
        from pyctl.tuning.design import stored_controllers

        study = pyctl.load_study(source)
        stored_controllers(study)  # Raises if the study's file of gains is missing or unsuitable.
        print(json.dumps(resolved_study(study), indent=2) if as_json else study_text(study))


@app.command()
def response(
    source: StudyArgument,
    pool: Annotated[int, typer.Option(metavar="N", help="The pool's number, counted from 1.")],
    omega: Annotated[str, typer.Option(metavar="W1,W2", help="Frequencies, in rad/s.")],
    debug: Debug = False,
) -> None:
    """Print a pool's responses to its inflow and its outflow as CSV, in s/m2."""
    with reporting_errors(debug):
        from pyctl.model.diagnostics import error_location
        from pyctl.model.units import parse_number

        with error_location("--omega"):
            frequencies = [parse_number(part) for part in omega.split(",")]
        g_in, g_out = pyctl.pool_response(pyctl.load_study(source), pool, frequencies)
        print("omega,in_re,in_im,out_re,out_im")
        for frequency, inflow, outflow in zip(frequencies, g_in, g_out, strict=True):
            parts = inflow.real, inflow.imag, outflow.real, outflow.imag
            print(repr(frequency), *(f"{part:.7e}" for part in parts), sep=",")


@app.command("import")
def import_model(
    model: Annotated[Path, typer.Argument(metavar="MODEL.inp", help="An EPA SWMM input file.")],
    out: Out,
    first: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="NODE", help="The channel's first node, in a branched model."
        ),
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="NODE", help="The channel's last node.")
    ] = None,
    via: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A link or node that the channel passes in a loop. Repeatable."
        ),
    ] = None,
    gates: Annotated[
        list[str] | None,
        typer.Option(
            "--gate",
            metavar="LINK",
            help="A link that is a controlled gate; the others stay fixed. Repeatable.",
        ),
    ] = None,
    setpoints: Annotated[
        str,
        typer.Option(
            metavar="steady|initial",
            help="Take the setpoints from the model's steady levels, or from its initial ones.",
        ),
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

        originals = sorted(example_folder(name).iterdir())
        for original in originals:
            if (directory / original.name).exists():
                raise InputError(
                    f"{directory / original.name} already exists; choose another folder"
                )
        files = {original.name: [original.read_text(encoding="utf-8")] for original in originals}
        for path in write_together(directory, files):
            print(f"Wrote {path}")
