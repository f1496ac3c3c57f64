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

StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study.toml, or the name of a shipped example.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]
Library = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Compile this copy of the OpenChannel library.")
]
Toolchain = Annotated[
    str, typer.Option(metavar="embedded|openmodelica", help="What builds the FMUs.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, in SI units.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]


def main() -> None:
    transliterate_output()
    # Imports and plots make many objects and little garbage. Looking for it took a tenth of a run.
    gc.set_threshold(100_000, 20, 20)
    try:
        app(prog_name="pyctl")
    finally:
        gc.freeze()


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
