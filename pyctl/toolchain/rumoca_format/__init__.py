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
        raise BuildError(_explain(str(error), library)) from error


def _explain(message: str, library: Path | None) -> str:
    """Loading a library hides its syntax errors, so look for them file by file."""
    if library and "parse source-root" in message:
        for path in sorted(library.rglob("*.mo")):
            for found in rumoca.validate(path):
                place = re.search(r"\[.*:(\d+:\d+)\]", found.message)
                cause = re.search(r"× (.*)", found.message)
                if found.level == "error" and place and cause:
                    return f"{path}:{place[1]}: {cause[1]}"
    return f"the Modelica model does not compile: {message.splitlines()[0]}"
