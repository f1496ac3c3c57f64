"""Build FMUs with either toolchain, and the master's native stepper, through the build cache."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args

from pyctl.errors import InputError
from pyctl.model.arguments import check_arguments
from pyctl.model.diagnostics import suggestion
from pyctl.toolchain.cache import cached_file, fingerprint
from pyctl.toolchain.compiler import compile_object, link_library, tool_identity
from pyctl.toolchain.platforms import host
from pyctl.toolchain.recipe import Library, Recipe, pool_recipe
from pyctl.toolchain.sources import RUNTIME

Toolchain = Literal["embedded", "openmodelica"]
# Models are translated one at a time, so more threads would only wait.
_MAX_BUILD_THREADS = 4


def require_toolchain(name: str) -> None:
    """Raise `InputError` unless this is the name of a toolchain."""
    if name not in get_args(Toolchain):
        raise InputError(f"unknown toolchain '{name}'; {suggestion(name, get_args(Toolchain))}")


def make_fmu(recipe: Recipe, scratch: Path, toolchain: str = "embedded") -> Path:
    """Build an FMU in the empty folder `scratch`, bypassing the FMU cache, and return its path."""
    require_toolchain(toolchain)
    # A run that finds its FMUs in the cache should not pay for these imports.
    if toolchain == "openmodelica":
        from pyctl.toolchain import openmodelica

        return openmodelica.build_fmu(recipe, scratch)
    from pyctl.toolchain import embedded

    return embedded.build_fmu(recipe, scratch)


def cached_fmu(recipe: Recipe, toolchain: str = "embedded") -> Path:
    """Return the path of a recipe's FMU in the cache, building it if necessary."""
    return fmu_builder(toolchain)(recipe)


def fmu_builder(toolchain: str) -> Callable[[Recipe], Path]:
    """Return a function like `cached_fmu`, which hashes the shared sources only once."""
    require_toolchain(toolchain)
    identity = tool_identity()
    if toolchain == "openmodelica":
        from pyctl.toolchain import openmodelica

        identity = openmodelica.omc_identity()

    @functools.cache
    def source_hash(library: Path | None) -> str:
        return fingerprint(library or "", RUNTIME, Path(__file__).parent, identity)

    def build(recipe: Recipe) -> Path:
        settings = repr(replace(recipe, library=None, platforms=recipe.platforms or (host(),)))
        name = f"{recipe.name}-{fingerprint(settings, source_hash(recipe.library))}.fmu"
        return cached_file(name, lambda scratch: make_fmu(recipe, scratch, toolchain))

    return build


def build_all(recipes: Sequence[Recipe], toolchain: str, progress: Callable[[float], None]) -> None:
    """Build these recipes into the cache, and report the fraction that is done to `progress`.

    One model is translated while the C compiler works on another.
    """
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_BUILD_THREADS)) as workers:
        for count, _ in enumerate(workers.map(fmu_builder(toolchain), recipes), start=1):
            progress(count / len(recipes))


@check_arguments
def pool_fmu(cells: int, library: Library = None) -> Path:
    """Return the FMU of a prismatic pool, building it if it is not in the cache.

    The FMU is of FMI 2.0, for this platform. Everything but the number of cells is a parameter of
    the FMU, so it serves any prismatic pool.

    Parameters
    ----------
    cells : int
        The number of cells along the pool, from 2 to 2,000.
    library : str or path, optional
        A modified copy of the Modelica library's folder. The default is pyctl's own library.

    Returns
    -------
    pathlib.Path
        The FMU's file in the build cache.

    Raises
    ------
    InputError
        If `cells` is out of range, or `library` is not a Modelica package.
    BuildError
        If the model does not compile, or the cache cannot be written.
    """
    return cached_fmu(pool_recipe(cells, library))


def stepper_library() -> Path:
    """Return the path of the shared library of `fmus/stepper.c`, building it if necessary."""
    target = host()

    def build(scratch: Path) -> Path:
        return link_library(
            [compile_object("stepper.c", scratch, target)], "stepper", scratch, target
        )

    key = fingerprint(RUNTIME, tool_identity(), target.name)
    return cached_file(f"stepper-{key}{target.suffix}", build)
