"""Write `modelDescription.xml`, for FMI 2.0 or 3.0.

Throughout, `index` maps each exposed element to the number by which the XML points to it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree as Tree

from pyctl._version import __version__
from pyctl.toolchain.emitter.expressions import Ref
from pyctl.toolchain.emitter.model import Kind, Variable, element_name
from pyctl.toolchain.emitter.sorting import Block
from pyctl.toolchain.emitter.system import System, elements_of_kind
from pyctl.toolchain.recipe import Recipe
from pyctl.toolchain.xml_archive import unit_exponents, xml_document, xml_element

# FMI's causality has the name of the emitter's kind of variable, except for these.
_CAUSALITIES = {"calculated": "calculatedParameter"}
_FMI3_TYPES = {"Real": "Float64", "Integer": "Int32", "Boolean": "Boolean"}
_LOG_CATEGORIES = {
    "logStatusError": "Errors, which are logged even with logging off",
    "logEvents": "The start and the end of a run",
}


def model_description(system: System, recipe: Recipe, token: str) -> bytes:
    """Return an FMU's `modelDescription.xml`. `token` is its GUID, or instantiation token."""
    model, is_fmi2 = system.model, recipe.fmi == 2
    root = xml_element(
        None,
        "fmiModelDescription",
        fmiVersion=f"{recipe.fmi}.0",
        modelName=recipe.name,
        description=recipe.description or model.description,
        license="BSD-3-Clause",
        generationTool=f"pyctl {__version__}",
        variableNamingConvention="structured",
        **(
            {"guid": token, "numberOfEventIndicators": 0}
            if is_fmi2
            else {"instantiationToken": token}
        ),
    )
    _add_interfaces(root, recipe)
    states = set(system.states)
    # States are listed even when protected, since the model structure must name them.
    exposed = [
        ref
        for ref in system.slots
        if Ref(ref.name, ref.args) in states or not (ref.der or model.variables[ref.name].protected)
    ]
    units = {_unit(model.variables[ref.name], ref.der) for ref in exposed} | {"s"}
    definitions = xml_element(root, "UnitDefinitions")
    for unit in sorted(filter(None, units)):
        entry = xml_element(definitions, "Unit", name=unit)
        if (exponents := unit_exponents(unit)) is not None:
            xml_element(entry, "BaseUnit", **exponents)
    categories = xml_element(root, "LogCategories")
    for name, description in _LOG_CATEGORIES.items():
        xml_element(categories, "Category", name=name, description=description)
    xml_element(
        root,
        "DefaultExperiment",
        startTime=0,
        stopTime=recipe.stop_time,
        tolerance=recipe.tolerance,
        stepSize=recipe.step,
    )

    # FMI 2.0 points to a variable by its place in the list, and 3.0 by its value reference.
    index = {
        ref: position if is_fmi2 else system.slots[ref]
        for position, ref in enumerate(exposed, start=1)
    }
    variables = xml_element(root, "ModelVariables")
    for type_name, common, typed in _variable_attributes(system, index, is_fmi2):
        if is_fmi2:
            xml_element(xml_element(variables, "ScalarVariable", **common), type_name, **typed)
        else:
            xml_element(variables, _FMI3_TYPES[type_name], **common, **typed)
    _add_structure(xml_element(root, "ModelStructure"), system, index, is_fmi2)
    return xml_document(root)


def build_description(recipe: Recipe) -> bytes:
    """Return FMI 3.0's `buildDescription.xml`, which says how to compile the FMU's sources."""
    root = xml_element(None, "fmiBuildDescription", fmiVersion="3.0")
    configuration = xml_element(root, "BuildConfiguration", modelIdentifier=recipe.name)
    files = xml_element(configuration, "SourceFileSet", language="C99")
    xml_element(files, "SourceFile", name=f"{recipe.name}.c")
    return xml_document(root)


def _add_interfaces(root: Tree.Element, recipe: Recipe) -> None:
    """Declare Model Exchange and Co-Simulation, with their capability flags."""
    state = "FMUstate" if recipe.fmi == 2 else "FMUState"
    flags = [f"canGetAndSet{state}", f"canSerialize{state}"]
    if recipe.fmi == 2:
        flags.append("canNotUseMemoryManagementFunctions")
    interface_flags = {
        "ModelExchange": ["needsCompletedIntegratorStep"] if recipe.fmi == 3 else [],
        "CoSimulation": ["canHandleVariableCommunicationStepSize"],
    }
    for tag, extra_flags in interface_flags.items():
        entry = xml_element(
            root, tag, modelIdentifier=recipe.name, **dict.fromkeys(flags + extra_flags, "true")
        )
        if recipe.fmi == 2:
            xml_element(xml_element(entry, "SourceFiles"), "File", name=f"{recipe.name}.c")


def _unit(variable: Variable, der: bool) -> str | None:
    """Return the unit of a variable or of its derivative, or None if there is none to write.

    The derivative of "m" is in "m/s", and that of "m3/s" in "m3/s2". That of any other quotient
    gets no unit.
    """
    if not der or not variable.unit:
        return variable.unit
    if "/" not in variable.unit:
        return f"{variable.unit}/s"
    return f"{variable.unit}2" if variable.unit.endswith("/s") else None


def _variable_attributes(
    system: System, index: dict[Ref, int], is_fmi2: bool
) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """Yield each variable's type, its common attributes and its type-specific attributes."""
    for ref in index:
        variable = system.model.variables[ref.name]
        kind, description = "local" if ref.der else variable.kind, variable.description
        variability = "tunable" if ref in system.tunable else "fixed"
        common = {
            "name": element_name(ref),
            "valueReference": system.slots[ref],
            "description": f"Rate of change of {variable.name}" if ref.der else description,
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
    if not is_fmi2:
        common = {"name": "time", "valueReference": len(system.slots) + len(system.model.constants)}
        common |= {"description": "Simulation time", "causality": "independent"}
        yield "Real", common | {"variability": "continuous"}, {"unit": "s"}


def _add_structure(
    parent: Tree.Element, system: System, index: dict[Ref, int], is_fmi2: bool
) -> None:
    """Add the outputs, the derivatives and the initial unknowns to `ModelStructure`."""

    def exposed(*kinds: Kind) -> list[Ref]:
        return [ref for ref in elements_of_kind(system.model, *kinds) if ref in index]

    def dependencies(blocks: Sequence[Block], knowns: list[Ref]) -> dict[Ref, str]:
        """Return by output the knowns that it depends on, so importers can find algebraic loops."""
        sources = {known: frozenset([index[known]]) for known in knowns}
        for block in blocks:
            block_sources = frozenset[int]().union(*(sources.get(ref, ()) for ref in block.reads))
            sources |= dict.fromkeys(block.writes, block_sources)
        return {ref: " ".join(map(str, sorted(sources.get(ref, ())))) for ref in exposed("output")}

    step_knowns = [*exposed("input"), *system.states]
    if not is_fmi2:
        # FMI 3.0 counts tunable parameters among the knowns; those calculated from them stand in.
        step_knowns += [ref for ref in exposed("parameter") if ref in system.tunable]
    tunable_updates = [block for block in system.initial if block.writes[0] in system.tunable]
    step_dependencies = dependencies([*tunable_updates, *system.continuous], step_knowns)
    initial_dependencies = dependencies(system.initial, exposed("input", "parameter"))
    initial_unknowns = sorted(
        {*exposed("output", "calculated"), *system.states, *system.derivatives},
        key=index.__getitem__,
    )
    for (fmi2_section, fmi3_tag), unknowns, depends_on in (
        (("Outputs", "Output"), exposed("output"), step_dependencies),
        # Their order is that of the state vector.
        (("Derivatives", "ContinuousStateDerivative"), system.derivatives, {}),
        (("InitialUnknowns", "InitialUnknown"), initial_unknowns, initial_dependencies),
    ):
        section = xml_element(parent, fmi2_section) if is_fmi2 and unknowns else parent
        for ref in unknowns:
            pointer = {"index" if is_fmi2 else "valueReference": index[ref]}
            xml_element(
                section,
                "Unknown" if is_fmi2 else fmi3_tag,
                **pointer,
                dependencies=depends_on.get(ref),
            )
