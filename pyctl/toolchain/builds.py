"""Build FMUs with either toolchain, and the master's stepper, through the cache."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args

from pyctl.errors import InputError
from pyctl.study.units import suggestion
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
    require_toolchain(toolchain)
    tools = tool_identity()
    if toolchain == "openmodelica":
        from pyctl.toolchain import openmodelica

        tools = openmodelica.identity()
    settings = repr(replace(recipe, library=None, platforms=recipe.platforms or (host(),)))
    key = fingerprint(settings, recipe.library or "", RUNTIME, Path(__file__).parent, tools)
    return cached(f"{recipe.name}-{key}.fmu", lambda scratch: make_fmu(recipe, scratch, toolchain))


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
