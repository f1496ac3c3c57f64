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
from pyctl.toolchain.modelica_text import number_literal, string_literal
from pyctl.toolchain.platforms import host
from pyctl.toolchain.recipe import Recipe

# The library's inputs. Each is set as `inflow(start=2)`, where a parameter is set as `length=900`.
_INPUTS = ("inflow", "outflow", "command", "upstreamLevel", "downstreamLevel")


def find_omc() -> Path:
    """Return the path of OpenModelica's compiler, looking for it where OMPython does."""
    home = os.environ.get("OPENMODELICAHOME")
    program = shutil.which("omc", path=str(Path(home, "bin")) if home else None)
    if program is None:
        location = f"in OPENMODELICAHOME ({home})" if home else "on PATH"
        raise BuildError(
            f"OpenModelica's omc is not {location}; install it from openmodelica.org, "
            "or use the embedded toolchain"
        )
    return Path(program)


def omc_identity() -> str:
    """Return a text that changes when omc does, without spending seconds to start a session."""
    omc = find_omc().resolve()
    return f"{omc} {omc.stat().st_mtime_ns} {omc.stat().st_size}"


@contextmanager
def _session() -> Iterator[Any]:
    """Open a session with omc, and turn its errors into `BuildError`."""
    try:
        import OMPython
    except ImportError as error:
        raise BuildError(
            "the openmodelica toolchain needs OMPython; install pyctl's extra named openmodelica"
        ) from error
    find_omc()
    # OMPython logs each error that it raises, which would print it twice.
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


def build_fmu(recipe: Recipe, scratch: Path) -> Path:
    """Build a recipe's FMU with OpenModelica in the folder `scratch`, and return its path."""
    if set(recipe.platforms) - {host()}:
        raise InputError(f"the openmodelica toolchain builds for this platform only, {host().name}")
    # OpenModelica takes modifiers only through a model that extends the one to build.
    modifiers = ", ".join(
        f"{name}(start={number_literal(value)})"
        if name in _INPUTS
        else f"{name}={number_literal(value)}"
        for name, value in recipe.starts
    )
    name = recipe.identifier or f"{recipe.model}Unit"
    wrapper = (
        f"model {name} {string_literal(recipe.description)} extends {recipe.model}({modifiers}); "
        f"annotation (experiment(StopTime={number_literal(recipe.stop_time)}, "
        f"Interval={number_literal(recipe.step)})); end {name};"
    )
    loads = [f"loadString({string_literal(text)})" for text in (recipe.source, wrapper)]
    if recipe.library:
        loads.insert(0, f"loadFile({string_literal((recipe.library / 'package.mo').as_posix())})")
    with _session() as session:

        def evaluate(expression: str) -> Any:
            if not (answer := session.sendExpression(expression)):
                cause = session.sendExpression("getErrorString()") or "it gave no reason"
                raise BuildError(f"OpenModelica failed at {expression.partition('(')[0]}: {cause}")
            return answer

        evaluate(f"cd({string_literal(scratch.absolute().as_posix())})")
        for load in loads:
            evaluate(load)
        # checkModel reports success for an unbalanced model too.
        counts = re.search(
            r"(\d+) equation\(s\) and (\d+) variable", evaluate(f"checkModel({name})")
        )
        if counts and counts[1] != counts[2]:
            raise BuildError(f"{recipe.model} has {counts[1]} equations for {counts[2]} variables")
        # The default solver takes one explicit Euler step, at which a pool diverges.
        evaluate('setCommandLineOptions("--fmiFlags=s:cvode")')
        fmu = scratch / evaluate(
            f'buildModelFMU({name}, version="{recipe.fmi}.0", fmuType="me_cs")'
        )
    if not fmu.is_file():
        raise BuildError(f"OpenModelica reported {fmu}, but there is no such file")
    return fmu
