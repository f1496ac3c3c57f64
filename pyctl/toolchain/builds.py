"""Build FMUs with either toolchain, and the master's stepper, through the cache."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args

from pyctl.errors import InputError
from pyctl.model.diagnostics import suggestion
from pyctl.toolchain.cache import cached, fingerprint
from pyctl.toolchain.compiler import compile_object, link_library, tool_identity
from pyctl.toolchain.platforms import host
from pyctl.toolchain.recipe import Library, Recipe, pool_recipe
from pyctl.toolchain.sources import RUNTIME

Toolchain = Literal["embedded", "openmodelica"]


def require_toolchain(name: str) -> None:
    if name not in get_args(Toolchain):
        raise InputError(f"unknown toolchain '{name}'; {suggestion(name, get_args(Toolchain))}")


def make_fmu(recipe: Recipe, scratch: Path, toolchain: str = "embedded") -> Path:
    """Build it in this empty folder. A run from a warm cache should not pay for these imports."""
    require_toolchain(toolchain)
    if toolchain == "openmodelica":
        from pyctl.toolchain import openmodelica

        return openmodelica.make(recipe, scratch)
    from pyctl.toolchain import embedded

    return embedded.make(recipe, scratch)


def cached_fmu(recipe: Recipe, toolchain: str = "embedded") -> Path:
    return fmu_builder(toolchain)(recipe)


def fmu_builder(toolchain: str) -> Callable[[Recipe], Path]:
    """For several FMUs in a row: it reads the sources that they share once."""
    require_toolchain(toolchain)
    tools = tool_identity()
    if toolchain == "openmodelica":
        from pyctl.toolchain import openmodelica

        tools = openmodelica.identity()

    @functools.cache
    def sources(library: Path | None) -> str:
        return fingerprint(library or "", RUNTIME, Path(__file__).parent, tools)

    def build(recipe: Recipe) -> Path:
        settings = repr(replace(recipe, library=None, platforms=recipe.platforms or (host(),)))
        name = f"{recipe.name}-{fingerprint(settings, sources(recipe.library))}.fmu"
        return cached(name, lambda scratch: make_fmu(recipe, scratch, toolchain))

    return build


def build_all(recipes: Sequence[Recipe], toolchain: str, progress: Callable[[float], None]) -> None:
    """Into the cache. While the compiler works on one, the next is translated."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as workers:
        for count, _ in enumerate(workers.map(fmu_builder(toolchain), recipes), start=1):
            progress(count / len(recipes))


def pool_fmu(cells: int, library: Library = None) -> Path:
    """The pool FMU with this many cells. All else is a parameter, so it serves any such pool."""
    return cached_fmu(pool_recipe(cells, library))


def stepper_library() -> Path:
    """The shared library of `fmus/stepper.c`."""
    target = host()

    def build(scratch: Path) -> Path:
        return link_library(
            [compile_object("stepper.c", scratch, target)], "stepper", scratch, target
        )

    key = fingerprint(RUNTIME, tool_identity(), target.name)
    return cached(f"stepper-{key}{target.suffix}", build)
