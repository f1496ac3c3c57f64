"""Unpack an FMU, and read its model description."""

from __future__ import annotations

import functools
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pyctl.cosim.importers.fmu_log import Status
from pyctl.errors import InputError, MachineError, is_machine_fault
from pyctl.io.writing import temporary_folder
from pyctl.model.limits import MAX_FMU_BYTES, require_at_most

_NOT_NEEDED = ("sources/", "documentation/")


def _parse_description(path: Path) -> tuple[Any, dict[str, Any]]:
    """Return an FMU's model description, and its variables by name."""
    import fmpy

    description = fmpy.read_model_description(path, validate=False)
    return description, {variable.name: variable for variable in description.modelVariables}


_cached_description = functools.lru_cache(maxsize=32)(_parse_description)


@contextmanager
def _translated_errors(path: Path, trusted: bool) -> Iterator[None]:
    """Raise an error as `InputError` if a user's FMU is at fault, and else as `MachineError`."""
    try:
        yield
    except Exception as error:
        if is_machine_fault(error):
            cause = getattr(error, "strerror", None) or error
            raise MachineError(
                f"cannot unpack {path.name} in a temporary folder: {cause}"
            ) from error
        if trusted:
            raise MachineError(f"{path} cannot be read ({error}); delete it") from error
        raise InputError(f"{path} cannot be read as an FMU: {error}") from error


def _require_co_simulation(path: Path, description: Any) -> None:
    if description.fmiVersion.startswith("1") or not description.coSimulation:
        raise InputError(f"{path} is no Co-Simulation FMU of FMI 2.0 or 3.0")


def read_description(path: Path) -> Any:
    """Read the model description of a foreign FMU, without unpacking or loading it."""
    with _translated_errors(path, trusted=False):
        description, _ = _parse_description(path)
    _require_co_simulation(path, description)
    return description


class Archive:
    """An unpacked Co-Simulation FMU. FMPy reads its description for either importer.

    A `trusted` one is from pyctl's cache, and is named by a hash of its sources. So its description
    is read only once, and a fault in it is the machine's.
    """

    def __init__(
        self, path: Path, resources: ExitStack, importer: str, trusted: bool = False
    ) -> None:
        import fmpy

        self.resources, self.importer = resources, importer
        with _translated_errors(path, trusted):
            self.folder = resources.enter_context(temporary_folder())
            with zipfile.ZipFile(path) as archive:
                require_at_most(
                    sum(e.file_size for e in archive.infolist()), MAX_FMU_BYTES, "unpacked bytes"
                )
            skipped: tuple[str, ...] = _NOT_NEEDED
            if importer == "fmpy" and trusted:
                skipped += ("modelDescription.xml",)
            fmpy.extract(path, self.folder, lambda name: not name.startswith(skipped))
            parse = _cached_description if trusted else _parse_description
            self.description, self.variables = parse(path)
        _require_co_simulation(path, self.description)
        self.library: Any = None  # The loaded binary, which FMPy's FMI 2.0 instances share.
        # After a fatal status, the standards forbid any further call to any of its instances.
        self.corrupt = False

    @property
    def log_categories(self) -> list[bytes]:
        """The standard log categories for faults that it declares. Some FMUs warn only if asked."""
        wanted = [f"logStatus{status.name.title()}" for status in Status if status != Status.OK]
        declared = (category.name for category in self.description.logCategories)
        return [name.encode() for name in declared if name in wanted]
