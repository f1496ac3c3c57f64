"""Recipes: what an FMU is built from, whichever toolchain builds it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from pyctl.errors import BuildError, InputError
from pyctl.model.checks import require_whole
from pyctl.model.gate import GATE_TYPES
from pyctl.model.limits import MAX_CELLS
from pyctl.toolchain.modelica_text import array_literal
from pyctl.toolchain.platforms import Platform
from pyctl.toolchain.sources import LIBRARY

# The folder of a copy of the Modelica library, or None for pyctl's own.
Library = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Recipe:
    """The Modelica source and the settings of one FMU.

    Parameters
    ----------
    source : str
        Modelica text, which may use the library.
    model : str
        The class in `source` to build.
    library : Path, optional
        The folder of the Modelica library.
    identifier, description : str, optional
        The FMU's name and description. The defaults are the model's.
    starts : tuple of (str, float)
        Start values of parameters and inputs, in place of the model's.
    tunable : tuple of str
        The parameters that may change during a run.
    fmi : {2, 3}
        The version of FMI.
    platforms : tuple of Platform
        The platforms to build for. An empty tuple stands for the host.
    stop_time, step, tolerance : float
        The FMU's default experiment. The times are in s.
    events : tuple of float
        The times, in s, at which an importer's solver must stop.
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
        """The FMU's model identifier."""
        return self.identifier or self.model


def pool_recipe(cells: int, library: Library) -> Recipe:
    """Return the recipe of the FMU that serves every prismatic pool with this many cells."""
    require_whole("cells", cells, 2, MAX_CELLS)
    description = f"A pool of an open channel, in {cells} cells"
    recipe = _subclass_recipe(f"Pool{cells}", description, f"Pool(cells={cells})", library)
    return replace(recipe, tunable=("lateralFlow",))


def compound_pool_recipe(sizes: Mapping[str, int], library: Library) -> Recipe:
    """Return the recipe of the FMU that serves every compound pool of these sizes.

    `sizes` are the Modelica parameters that are fixed at compile time, such as the numbers of
    `cells` and of `laterals`.
    """
    name = "CompoundPool" + "x".join(str(int(size)) for size in sizes.values())
    modifiers = ", ".join(f"{key}={array_literal(size)}" for key, size in sizes.items())
    description = f"A pool of several reaches, in {sizes['cells']} cells"
    recipe = _subclass_recipe(name, description, f"CompoundPool({modifiers})", library)
    return replace(recipe, tunable=("lateralFlow",))


def gate_recipe(gate_type: str, library: Library) -> Recipe:
    """Return the recipe of the FMU that serves every gate of a type in `GATE_TYPES`."""
    article = "An" if gate_type[0] in "aeiou" else "A"
    description = f"{article} {gate_type} gate that positions itself to pass a flow"
    modifiers = ", ".join(map("=".join, gate_type_modifiers(gate_type, library).items()))
    return _subclass_recipe(
        f"{gate_type.capitalize()}Gate", description, f"Gate({modifiers})", library
    )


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
    modifiers = {"overshot": array_literal(definition.overtops)}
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


def _subclass_recipe(name: str, description: str, base: str, library: Library) -> Recipe:
    """Return the recipe of a model that extends a library class, given with its modifiers."""
    source = f'model {name} "{description}"\n  extends OpenChannel.{base};\nend {name};\n'
    return Recipe(source, name, library_folder(library))


def library_folder(library: Library) -> Path:
    """Return the absolute path of a copy of the Modelica library, or of pyctl's own for None."""
    folder = Path(library or LIBRARY).absolute()
    if not (folder / "package.mo").is_file():
        raise InputError(f"{folder} has no package.mo; name a copy of the folder {LIBRARY}")
    return folder
