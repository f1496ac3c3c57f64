"""Build FMUs with OpenModelica, through OMPython."""

from __future__ import annotations

import logging
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pyctl.errors import BuildError, InputError
from pyctl.toolchain.modelica_text import number, quoted
from pyctl.toolchain.platforms import host
from pyctl.toolchain.recipe import Recipe

# The library's inputs take their start values as attributes.
_INPUTS = ("inflow", "outflow", "command", "upstreamLevel", "downstreamLevel")


def find_omc() -> Path:
    """Where OMPython looks for it."""
    home = os.environ.get("OPENMODELICAHOME")
    found = shutil.which("omc", path=str(Path(home, "bin")) if home else None)
    if found is None:
        where = f"in OPENMODELICAHOME ({home})" if home else "on PATH"
        raise BuildError(
            f"OpenModelica's omc is not {where}; install it from openmodelica.org, "
            "or use the embedded toolchain"
        )
    return Path(found)


def identity() -> str:
    """It changes when omc does, without the seconds that a session takes to start."""
    omc = find_omc().resolve()
    return f"{omc} {omc.stat().st_mtime_ns} {omc.stat().st_size}"


@contextmanager
def _session() -> Iterator[Any]:
    try:
        import OMPython
    except ImportError as error:
        raise BuildError(
            "the openmodelica toolchain needs OMPython; install pyctl's extra named openmodelica"
        ) from error
    find_omc()
    # It logs each error that it raises, which would print it twice.
    if not (log := logging.getLogger("OMPython")).handlers:
        log.addHandler(logging.NullHandler())
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        raise BuildError(
            "omc does not serve the root user, and OMPython would hang; run as another"
        )
    try:
        session = OMPython.OMCSessionLocal()
        try:
            yield session
        finally:
            with suppress(Exception):
                session.sendExpression("quit()")
    except OMPython.OMSessionException as error:
        raise BuildError(f"OpenModelica: {error}") from error


def make(recipe: Recipe, scratch: Path) -> Path:
    if set(recipe.platforms) - {host()}:
        raise InputError(f"the openmodelica toolchain builds for this platform only, {host().name}")
    # OpenModelica takes modifiers only through a model that extends the one to build.
    modifiers = ", ".join(
        f"{name}(start={number(value)})" if name in _INPUTS else f"{name}={number(value)}"
        for name, value in recipe.starts
    )
    name = recipe.identifier or f"{recipe.model}Unit"
    wrapper = (
        f"model {name} {quoted(recipe.description)} extends {recipe.model}({modifiers}); "
        f"annotation (experiment(StopTime={number(recipe.stop_time)}, "
        f"Interval={number(recipe.step)})); end {name};"
    )
    loads = [f"loadString({quoted(text)})" for text in (recipe.source, wrapper)]
    if recipe.library:
        loads.insert(0, f"loadFile({quoted((recipe.library / 'package.mo').as_posix())})")
    with _session() as session:

        def ask(expression: str) -> Any:
            if not (answer := session.sendExpression(expression)):
                cause = session.sendExpression("getErrorString()") or "it gave no reason"
                raise BuildError(f"OpenModelica failed at {expression.partition('(')[0]}: {cause}")
            return answer

        ask(f"cd({quoted(scratch.absolute().as_posix())})")
        for load in loads:
            ask(load)
        # It reports success for an unbalanced model too.
        counts = re.search(r"(\d+) equation\(s\) and (\d+) variable", ask(f"checkModel({name})"))
        if counts and counts[1] != counts[2]:
            raise BuildError(f"{recipe.model} has {counts[1]} equations for {counts[2]} variables")
        # The default is one explicit Euler step, at which a pool diverges.
        ask('setCommandLineOptions("--fmiFlags=s:cvode")')
        built = scratch / ask(f'buildModelFMU({name}, version="{recipe.fmi}.0", fmuType="me_cs")')
    if not built.is_file():
        raise BuildError(f"OpenModelica reported {built}, but there is no such file")
    return built
