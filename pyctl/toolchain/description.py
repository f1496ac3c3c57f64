"""Write `modelDescription.xml`, for FMI 2.0 or 3.0."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree as Tree

from pyctl._version import __version__
from pyctl.toolchain.emitter.expressions import Ref
from pyctl.toolchain.emitter.model import Kind, Variable, element_name
from pyctl.toolchain.emitter.sorting import Block
from pyctl.toolchain.emitter.system import System, elements
from pyctl.toolchain.markup import document, element, unit_exponents
from pyctl.toolchain.recipe import Recipe

_CAUSALITIES = {"calculated": "calculatedParameter"}
_FMI3_TYPES = {"Real": "Float64", "Integer": "Int32", "Boolean": "Boolean"}
_CATEGORIES = {
    "logStatusError": "Errors, which are logged even with logging off",
    "logEvents": "The start and the end of a run",
}


def model_description(system: System, recipe: Recipe, token: str) -> bytes:
    model, old = system.model, recipe.fmi == 2
    root = element(
        None,
        "fmiModelDescription",
        fmiVersion=f"{recipe.fmi}.0",
        modelName=recipe.name,
        description=recipe.description or model.description,
        license="BSD-3-Clause",
        generationTool=f"pyctl {__version__}",
        variableNamingConvention="structured",
        **({"guid": token, "numberOfEventIndicators": 0} if old else {"instantiationToken": token}),
    )
    _interfaces(root, recipe)
    states = set(system.states)
    # States are listed even when protected, since the model structure must name them.
    shown = [
        ref
        for ref in system.slots
        if Ref(ref.name, ref.args) in states or not (ref.der or model.variables[ref.name].protected)
    ]
    units = {_unit(model.variables[ref.name], ref.der) for ref in shown} | {"s"}
    definitions = element(root, "UnitDefinitions")
    for unit in sorted(filter(None, units)):
        entry = element(definitions, "Unit", name=unit)
        if (exponents := unit_exponents(unit)) is not None:
            element(entry, "BaseUnit", **exponents)
    categories = element(root, "LogCategories")
    for name, description in _CATEGORIES.items():
        element(categories, "Category", name=name, description=description)
    element(
        root,
        "DefaultExperiment",
        startTime=0,
        stopTime=recipe.stop_time,
        tolerance=recipe.tolerance,
        stepSize=recipe.step,
    )

    # FMI 2.0 points to a variable by its place in the list, and 3.0 by its value reference.
    index = {ref: place if old else system.slots[ref] for place, ref in enumerate(shown, start=1)}
    variables = element(root, "ModelVariables")
    for kind, common, typed in _variables(system, index, old):
        if old:
            element(element(variables, "ScalarVariable", **common), kind, **typed)
        else:
            element(variables, _FMI3_TYPES[kind], **common, **typed)
    _structure(element(root, "ModelStructure"), system, index, old)
    return document(root)


def build_description(recipe: Recipe) -> bytes:
    root = element(None, "fmiBuildDescription", fmiVersion="3.0")
    configuration = element(root, "BuildConfiguration", modelIdentifier=recipe.name)
    files = element(configuration, "SourceFileSet", language="C99")
    element(files, "SourceFile", name=f"{recipe.name}.c")
    return document(root)


def _interfaces(root: Tree.Element, recipe: Recipe) -> None:
    state = "FMUstate" if recipe.fmi == 2 else "FMUState"
    flags = [f"canGetAndSet{state}", f"canSerialize{state}"]
    flags += ["canNotUseMemoryManagementFunctions"] * (recipe.fmi == 2)
    own = {
        "ModelExchange": ["needsCompletedIntegratorStep"] * (recipe.fmi == 3),
        "CoSimulation": ["canHandleVariableCommunicationStepSize"],
    }
    for tag, more in own.items():
        entry = element(
            root, tag, modelIdentifier=recipe.name, **dict.fromkeys(flags + more, "true")
        )
        if recipe.fmi == 2:
            element(element(entry, "SourceFiles"), "File", name=f"{recipe.name}.c")


def _unit(variable: Variable, der: bool) -> str | None:
    if not der or not variable.unit:
        return variable.unit
    if "/" not in variable.unit:
        return f"{variable.unit}/s"
    return f"{variable.unit}2" if variable.unit.endswith("/s") else None


def _variables(
    system: System, index: dict[Ref, int], old: bool
) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """Each one's type, the attributes of any variable, and those of its type."""
    for ref in index:
        variable = system.model.variables[ref.name]
        kind, about = "local" if ref.der else variable.kind, variable.description
        variability = "tunable" if ref in system.tunable else "fixed"
        common = {
            "name": element_name(ref),
            "valueReference": system.slots[ref],
            "description": f"Rate of change of {variable.name}" if ref.der else about,
            "causality": _CAUSALITIES.get(kind, kind),
            "variability": variability if kind in ("parameter", "calculated") else "continuous",
        }
        typed = {
            "min": variable.minimum,
            "max": variable.maximum,
            "start": system.defaults.get(ref),
        }
        if ref.der:
            typed = {"derivative": index[Ref(ref.name, ref.args)]}
        yield "Real", common, {"unit": _unit(variable, ref.der), **typed}
    for reference, constant in enumerate(system.model.constants, start=len(system.slots)):
        common = {"name": constant.name, "valueReference": reference, "causality": "local"}
        common |= {"description": constant.description, "variability": "constant"}
        yield constant.type, common, {"start": str(constant.value).lower()}
    if not old:
        common = {"name": "time", "valueReference": len(system.slots) + len(system.model.constants)}
        common |= {"description": "Simulation time", "causality": "independent"}
        yield "Real", common | {"variability": "continuous"}, {"unit": "s"}


def _structure(parent: Tree.Element, system: System, index: dict[Ref, int], old: bool) -> None:
    def shown(*kinds: Kind) -> list[Ref]:
        return [ref for ref in elements(system.model, *kinds) if ref in index]

    def dependencies(blocks: Sequence[Block], knowns: list[Ref]) -> dict[Ref, str]:
        """Of the outputs, from which importers find algebraic loops between FMUs."""
        sources = {known: frozenset([index[known]]) for known in knowns}
        for block in blocks:
            found = frozenset[int]().union(*(sources.get(ref, ()) for ref in block.reads))
            sources |= dict.fromkeys(block.writes, found)
        return {ref: " ".join(map(str, sorted(sources.get(ref, ())))) for ref in shown("output")}

    moving = [*shown("input"), *system.states]
    if not old:
        # FMI 3.0 counts tunable parameters among the knowns; those calculated from them stand in.
        moving += [ref for ref in shown("parameter") if ref in system.tunable]
    retuning = [block for block in system.initial if block.writes[0] in system.tunable]
    running = dependencies([*retuning, *system.continuous], moving)
    starting = dependencies(system.initial, shown("input", "parameter"))
    initial = sorted(
        {*shown("output", "calculated"), *system.states, *system.derivatives}, key=index.__getitem__
    )
    for tags, unknowns, known in (
        (("Outputs", "Output"), shown("output"), running),
        # Their order is that of the state vector.
        (("Derivatives", "ContinuousStateDerivative"), system.derivatives, {}),
        (("InitialUnknowns", "InitialUnknown"), initial, starting),
    ):
        listed = element(parent, tags[0]) if old and unknowns else parent
        for ref in unknowns:
            place = {"index" if old else "valueReference": index[ref]}
            element(listed, "Unknown" if old else tags[1], **place, dependencies=known.get(ref))
