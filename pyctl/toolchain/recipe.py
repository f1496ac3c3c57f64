"""What to build an FMU from, whichever toolchain builds it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from pyctl.errors import BuildError, InputError
from pyctl.model.checks import require_whole
from pyctl.model.gate import GATE_TYPES
from pyctl.model.limits import MAX_CELLS
from pyctl.toolchain.modelica_text import array
from pyctl.toolchain.platforms import Platform
from pyctl.toolchain.sources import LIBRARY

Library = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Recipe:
    """The class `model` in the Modelica text `source`, which may use the library.

    identifier: the FMU's own name, if not the model's.
    starts: start values of parameters and inputs, in place of the model's.
    tunable: parameters that may change during a run.
    platforms: none stands for this one.
    events: times at which an importer's solver is to stop.
    """

    source: str
    model: str
    library: Path | None = None
    identifier: str = ""
    description: str = ""
    starts: tuple[tuple[str, float], ...] = ()
    tunable: tuple[str, ...] = ()
    fmi: int = 2
    platforms: tuple[Platform, ...] = ()
    stop_time: float = 3600.0
    step: float = 60.0
    tolerance: float = 1e-5
    events: tuple[float, ...] = ()

    @property
    def name(self) -> str:
        return self.identifier or self.model


def pool_recipe(cells: int, library: Library) -> Recipe:
    """All but the number of cells is a parameter, so it serves any such pool."""
    require_whole("cells", cells, 2, MAX_CELLS)
    about = f"A pool of an open channel, in {cells} cells"
    recipe = _extending(f"Pool{cells}", about, f"Pool(cells={cells})", library)
    return replace(recipe, tunable=("lateralFlow",))


def compound_pool_recipe(sizes: Mapping[str, int], library: Library) -> Recipe:
    """It serves any long section whose grid has these structural parameters."""
    name = "CompoundPool" + "x".join(str(int(size)) for size in sizes.values())
    given = ", ".join(f"{key}={array(size)}" for key, size in sizes.items())
    about = f"A pool of several reaches, in {sizes['cells']} cells"
    recipe = _extending(name, about, f"CompoundPool({given})", library)
    return replace(recipe, tunable=("lateralFlow",))


def gate_recipe(gate_type: str, library: Library) -> Recipe:
    """Return the recipe of the FMU that serves every gate of a type in `GATE_TYPES`."""
    article = "An" if gate_type[0] in "aeiou" else "A"
    description = f"{article} {gate_type} gate that positions itself to pass a flow"
    modifiers = ", ".join(map("=".join, gate_type_modifiers(gate_type, library).items()))
    return _extending(f"{gate_type.capitalize()}Gate", description, f"Gate({modifiers})", library)


def gate_type_modifiers(gate_type: str, library: Library) -> dict[str, str]:
    """Return the Modelica modifiers that give `Gate` or `Components.Gate` a type.

    Apply them directly, in a declaration or an extends clause. rumoca silently ignores a
    redeclaration that is nested in another modifier.

    Raises
    ------
    BuildError
        If the library lacks the type's flow law.
    """
    definition, folder = GATE_TYPES[gate_type], library_folder(library)
    modifiers = {"overshot": array(definition.overtops)}
    # In a copy of the library of pyctl 0.1.0, that Boolean alone selects one of these two laws.
    if gate_type in ("undershot", "overshot") and not (folder / "GateTypes").is_dir():
        return modifiers
    flow_law = f"OpenChannel.{definition.modelica_class}"
    path = folder / f"{definition.modelica_class.replace('.', '/')}.mo"
    if not path.is_file():
        raise BuildError(
            f"the gate type '{gate_type}' needs the Modelica class {flow_law}, but there is no "
            f"file {path}; write it as a function that extends GateTypes.partialFlowLaw"
        )
    return modifiers | {"redeclare function flowLaw": flow_law}


def _extending(name: str, about: str, base: str, library: Library) -> Recipe:
    source = f'model {name} "{about}"\n  extends OpenChannel.{base};\nend {name};\n'
    return Recipe(source, name, library_folder(library))


def library_folder(library: Library) -> Path:
    folder = Path(library or LIBRARY).absolute()
    if not (folder / "package.mo").is_file():
        raise InputError(f"{folder} has no package.mo; name a copy of the folder {LIBRARY}")
    return folder
