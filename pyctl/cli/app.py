"""The program, and the arguments that its commands share."""

from __future__ import annotations

import gc
from pathlib import Path
from typing import Annotated

import typer

import pyctl
from pyctl.cli.encoding import transliterate_output

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyArgument = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study.toml, or the name of a shipped example.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]
Library = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Compile this copy of the OpenChannel library.")
]
Toolchain = Annotated[
    str, typer.Option(metavar="embedded|openmodelica", help="The toolchain that builds the FMUs.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, in SI units.")]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=HEADING",
        help="Read a quantity from the log's column of this heading, as in 'level_1 [ft]=Stage'.",
    ),
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook to read.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]


def main() -> None:
    """Run the `pyctl` program."""
    transliterate_output()
    # Imports and plots create many objects and little garbage. At the default thresholds, garbage
    # collection takes a tenth of a run.
    gc.set_threshold(100_000, 20, 20)
    try:
        app(prog_name="pyctl")
    finally:
        gc.freeze()  # Skips the collection at exit.


def _print_version(requested: bool) -> None:
    if requested:
        print(f"pyctl {pyctl.__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    context: typer.Context,
    debug: Debug = False,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Design water-level balancing for an irrigation channel, and test it in co-simulation."""
    if debug:
        # `pyctl --debug run` then acts as `pyctl run --debug`.
        context.default_map = {context.invoked_subcommand or "": {"debug": True}}
