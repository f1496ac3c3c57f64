"""Build FMUs, and the master's stepper, through the cache."""

from __future__ import annotations

import os
import uuid
import zipfile
from pathlib import Path

from pyctl.errors import InputError
from pyctl.study.checks import require_whole
from pyctl.study.gate import GateType
from pyctl.study.model import MOST_CELLS
from pyctl.toolchain.cache import cached, fingerprint
from pyctl.toolchain.compiler import compile_library, host, tool_identity
from pyctl.toolchain.sources import LIBRARY, RUNTIME


def build_fmu(source: str, name: str, library: Path | None = None) -> Path:
    """An FMI 2.0 Co-Simulation FMU of the model `name` in the Modelica text `source`."""
    key = fingerprint(source, name, library or "", RUNTIME, Path(__file__).parent, tool_identity())

    def build(scratch: Path) -> Path:
        # A run from a warm cache should not pay for these imports.
        from pyctl.toolchain.description import model_description
        from pyctl.toolchain.emitter.c_model import model_source
        from pyctl.toolchain.emitter.system import make_system
        from pyctl.toolchain.rumoca_format import flatten

        guid = f"{{{uuid.UUID(key)}}}"
        system = make_system(flatten(source, name, library))
        (scratch / "model.h").write_text(model_source(system, guid), encoding="ascii")
        binary = compile_library("fmi2.c", scratch, name)
        with zipfile.ZipFile(scratch / "model.fmu", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("modelDescription.xml", model_description(system, name, guid))
            for folder in host().folders:
                archive.write(binary, f"binaries/{folder}/{binary.name}")
        return scratch / "model.fmu"

    return cached(f"{name}-{key}.fmu", build)


def pool_fmu(cells: int, library: str | os.PathLike[str] | None = None) -> Path:
    """The pool FMU with this many cells. All else is a parameter, so it serves any such pool."""
    require_whole("cells", cells, 2, MOST_CELLS)
    name = f"Pool{cells}"
    source = (
        f'model {name} "A pool of an open channel, in {cells} cells"\n'
        f"  extends OpenChannel.Pool(cells={cells});\nend {name};\n"
    )
    return build_fmu(source, name, library_folder(library))


def gate_fmu(kind: GateType, library: str | os.PathLike[str] | None = None) -> Path:
    """The FMU of any real gate of this type."""
    name = f"{kind.capitalize()}Gate"
    source = (
        f'model {name} "An {kind} gate that positions itself to pass a flow"\n'
        f"  extends OpenChannel.Gate(overshot={str(kind == 'overshot').lower()});\nend {name};\n"
    )
    return build_fmu(source, name, library_folder(library))


def library_folder(library: str | os.PathLike[str] | None) -> Path:
    folder = Path(library or LIBRARY).absolute()
    if not (folder / "package.mo").is_file():
        raise InputError(f"{folder} has no package.mo; name a copy of the folder {LIBRARY}")
    return folder


def stepper_library() -> Path:
    """The shared library of `fmus/stepper.c`."""
    name = f"stepper-{fingerprint(RUNTIME, tool_identity())}{host().suffix}"
    return cached(name, lambda scratch: compile_library("stepper.c", scratch, "stepper"))
