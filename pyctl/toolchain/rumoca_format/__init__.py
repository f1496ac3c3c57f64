"""Flatten a model with rumoca. Nothing outside this package knows rumoca's formats."""

from __future__ import annotations

import re
from pathlib import Path

import rumoca

from pyctl.errors import BuildError
from pyctl.toolchain.emitter.model import Model
from pyctl.toolchain.rumoca_format.tables import ModelReader


def flatten(source: str, name: str, library: Path | None) -> Model:
    """Flatten the model `name` of the text `source`, which may use the library."""
    try:
        session = rumoca.Session(roots=[str(library)] if library else [])
        flat = session.loads(source, model=name, filename=f"{name}.mo")
        return ModelReader(flat.to_dict("dae"), flat.to_dict("flat")).read_model()
    except rumoca.RumocaError as error:
        raise BuildError(_error_message(str(error), source, name, library)) from error


def _error_message(message: str, source: str, name: str, library: Path | None) -> str:
    """Return a helpful message for an error of rumoca.

    Loading hides the location of a syntax error, so each file is validated on its own.
    """
    findings = {f"{name}.mo": rumoca.validate_source(source)}
    if library and "parse source-root" in message:
        findings |= {str(path): rumoca.validate(path) for path in sorted(library.rglob("*.mo"))}
    for file, diagnostics in findings.items():
        for diagnostic in diagnostics:
            # A parse error reads "EP001  × unexpected `x`  ╭─[input.mo:2:7]", over several lines.
            # The groups are the cause, and the line and column.
            syntax = re.match(r"EP\d+\s+× (.*)\s+.*\[.*:(\d+:\d+)\]", diagnostic.message)
            if syntax:
                return f"{file}:{syntax[2]}: {syntax[1]}"
    return f"the Modelica model does not compile: {message.splitlines()[0]}"
