"""Choose the importer that instantiates an FMU."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, get_args

from pyctl.cosim.importers.archive import Archive
from pyctl.cosim.importers.instance import Instance
from pyctl.errors import InputError
from pyctl.model.diagnostics import suggestion

Importer = Literal["fmpy", "pyfmi"]


def require_importer(name: str) -> None:
    """Refuse the name of an unknown importer."""
    if name not in get_args(Importer):
        raise InputError(f"unknown importer '{name}'; {suggestion(name, get_args(Importer))}")


def instantiate(archive: Archive, name: str, aliases: Mapping[str, str] | None = None) -> Instance:
    """Make an instance of an FMU. `aliases` maps pyctl's names of variables to the FMU's."""
    # Imported here, as FMPy is slow to load and many commands run no FMU.
    from pyctl.cosim.importers.with_fmpy import Fmi2Instance, Fmi3Instance
    from pyctl.cosim.importers.with_pyfmi import PyfmiInstance

    if archive.importer == "pyfmi":
        return PyfmiInstance(archive, name, aliases or {})
    kind = Fmi2Instance if archive.description.fmiVersion == "2.0" else Fmi3Instance
    return kind(archive, name, aliases or {})
