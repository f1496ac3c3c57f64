"""The embedded toolchain: rumoca flattens, the emitter writes C, and ziglang compiles it.

A model's object file is cached for each platform. Start values are linked in separately, so each of
the many pools of a channel costs only one link.
"""

from __future__ import annotations

import functools
import threading
import uuid
from dataclasses import replace
from pathlib import Path

from pyctl.errors import BuildError
from pyctl.toolchain.cache import cached_file, fingerprint
from pyctl.toolchain.compiler import compile_object, link_library, tool_identity
from pyctl.toolchain.emitter.c_model import model_source, start_source
from pyctl.toolchain.emitter.model import element_name
from pyctl.toolchain.emitter.system import System, make_system
from pyctl.toolchain.model_description import build_description, model_description
from pyctl.toolchain.platforms import Platform, archive_paths, host
from pyctl.toolchain.recipe import Recipe
from pyctl.toolchain.rumoca_format import flatten
from pyctl.toolchain.sources import LICENSE, RUNTIME
from pyctl.toolchain.xml_archive import write_archive

# The runtime's headers, which are copied into each FMU's sources.
_HEADERS = (
    "modelica.h",
    "state.h",
    "linear_step.h",
    "integrator.h",
    "core.h",
    "snapshot.h",
    "instance.h",
)
_DEPENDENCIES = (
    b"Only the system's C library: the Universal C Runtime of Windows 10 or later,\n"
    b"glibc 2.17 or later, or that of macOS 11 or later.\n"
)
_TRANSLATION_LOCK = threading.Lock()


@functools.lru_cache(maxsize=16)
def _translate(
    source: str, model: str, library: Path | None, tunable: tuple[str, ...], _library_hash: str
) -> tuple[System, str]:
    """Return a model's sorted equations and its `model.h`.

    `_library_hash` is only part of the cache key, so that an edited library is translated again.
    """
    system = make_system(flatten(source, model, library), tunable)
    return system, model_source(system)


def build_fmu(recipe: Recipe, scratch: Path) -> Path:
    """Build a recipe's FMU in the folder `scratch`, and return its path."""
    library = recipe.library
    with _TRANSLATION_LOCK:
        arguments = recipe.source, recipe.model, library, recipe.tunable
        system, header = _translate(*arguments, fingerprint(library or ""))
    system = _with_start_values(system, dict(recipe.starts))
    object_key = fingerprint(header, RUNTIME, tool_identity(), str(recipe.fmi))
    # The token is the FMU's GUID. As a hash of the content, it is the same at every build.
    content_hash = fingerprint(object_key, recipe.name, start_source(system, "", recipe.events))
    token = "{" + str(uuid.UUID(content_hash)) + "}"
    start_file = scratch / "start.c"
    start_file.write_text(start_source(system, token, recipe.events), encoding="ascii")
    binaries = {
        target: link_library(
            [_object_file(header, recipe.fmi, object_key, target), start_file],
            recipe.name,
            scratch,
            target,
        ).read_bytes()
        for target in recipe.platforms or (host(),)
    }
    fmi_source = f"fmi{recipe.fmi}.c"
    files = {
        "modelDescription.xml": model_description(system, recipe, token),
        **archive_paths(binaries, recipe.name, recipe.fmi),
        f"sources/{recipe.name}.c": _single_source(recipe, fmi_source).encode(),
        "sources/model.h": header.encode(),
        "sources/start.c": start_file.read_bytes(),
        **{f"sources/{name}": (RUNTIME / name).read_bytes() for name in (*_HEADERS, fmi_source)},
        "documentation/licenses/license.txt": LICENSE.read_bytes(),
        "documentation/externalDependencies.txt": _DEPENDENCIES,
    }
    if recipe.fmi == 3:
        files["sources/buildDescription.xml"] = build_description(recipe)
    return write_archive(scratch / "model.fmu", files)


def _with_start_values(system: System, starts: dict[str, float]) -> System:
    """Return the system with these start values, by element name, in place of its defaults."""
    if unknown := starts.keys() - map(element_name, system.defaults):
        raise BuildError(f"the model has no parameter or input {', '.join(sorted(unknown))}")
    values = {
        element: float(starts.get(element_name(element), value))
        for element, value in system.defaults.items()
    }
    return replace(system, defaults=values)


def _object_file(header: str, fmi: int, key: str, target: Platform) -> Path:
    """Return the cached object file of a model and its FMI layer, compiling it if necessary."""

    def build(scratch: Path) -> Path:
        (scratch / "model.h").write_text(header, encoding="ascii")
        return compile_object(f"fmi{fmi}.c", scratch, target)

    return cached_file(f"{key}-{target.name}.o", build)


def _single_source(recipe: Recipe, fmi_source: str) -> str:
    """Return the C file that includes all sources of the FMU.

    Its functions are prefixed and it has no other global name, so several FMUs can be linked into
    one program.
    """
    fmi = f"FMI{recipe.fmi}"
    return (
        "/* Compile this file alone, with the FMI headers on the include path. */\n"
        f"#if !defined({fmi}_FUNCTION_PREFIX) && !defined({fmi}_OVERRIDE_FUNCTION_PREFIX)\n"
        f"#define {fmi}_FUNCTION_PREFIX {recipe.name}_\n#endif\n"
        f'#define START_IS_INCLUDED\n#include "start.c"\n#include "{fmi_source}"\n'
    )
