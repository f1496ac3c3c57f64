"""Write an FMI 2.0 `modelDescription.xml`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from xml.etree import ElementTree as Tree

from pyctl._version import __version__
from pyctl.toolchain.emitter.expressions import Ref
from pyctl.toolchain.emitter.model import Kind, Variable, element_name
from pyctl.toolchain.emitter.sorting import Block, needed
from pyctl.toolchain.emitter.system import System, elements

_ROLES = {
    "parameter": ("parameter", "fixed"),
    "calculated": ("calculatedParameter", "fixed"),
    "input": ("input", "continuous"),
    "output": ("output", "continuous"),
    "local": ("local", "continuous"),
}
_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")


def model_description(system: System, identifier: str, guid: str) -> bytes:
    model = system.model
    root = _element(
        None,
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=identifier,
        guid=guid,
        description=model.description,
        generationTool=f"pyctl {__version__}",
        variableNamingConvention="structured",
        numberOfEventIndicators=0,
    )
    _element(
        root,
        "CoSimulation",
        modelIdentifier=identifier,
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
    )
    states = set(system.states)
    # States are listed even when protected, since the model structure must name them.
    shown = [
        element
        for element in system.slots
        if Ref(element.name, element.args) in states
        or not (element.der or model.variables[element.name].protected)
    ]
    _units(root, sorted({u for e in shown if (u := _unit(model.variables[e.name], e.der))}))
    _element(_element(root, "LogCategories"), "Category", name="logStatusError")
    _element(root, "DefaultExperiment", startTime=0, stopTime=3600, stepSize=60)

    index = {element: number for number, element in enumerate(shown, start=1)}
    variables = _element(root, "ModelVariables")
    for element in shown:
        _variable(variables, system, element, index)
    for reference, constant in enumerate(model.constants, start=len(system.slots)):
        entry = _element(
            variables,
            "ScalarVariable",
            name=constant.name,
            valueReference=reference,
            description=constant.description,
            causality="local",
            variability="constant",
        )
        _element(entry, constant.type, start=str(constant.value).lower())
    _structure(_element(root, "ModelStructure"), system, index)
    Tree.indent(root)
    return Tree.tostring(root, encoding="UTF-8", xml_declaration=True)


def _element(parent: Tree.Element | None, tag: str, **attributes: object) -> Tree.Element:
    given = {key: str(value) for key, value in attributes.items() if value is not None}
    return Tree.Element(tag, given) if parent is None else Tree.SubElement(parent, tag, given)


def _exponents(unit: str) -> dict[str, int] | None:
    """A Modelica unit such as "m3/s" in SI base units; None if it uses others."""
    exponents: dict[str, int] = {}
    for sign, product in zip((1, -1), unit.split("/", 1), strict=False):
        for factor in product.strip("()").split("."):
            parts = re.fullmatch(r"([A-Za-z]+)(-?\d+)?", factor)
            if parts and parts[1] in _BASE_UNITS:
                exponents[parts[1]] = exponents.get(parts[1], 0) + sign * int(parts[2] or 1)
            elif factor != "1":
                return None
    return exponents


def _unit(variable: Variable, der: bool) -> str | None:
    if not der or not variable.unit:
        return variable.unit
    if "/" not in variable.unit:
        return f"{variable.unit}/s"
    return f"{variable.unit}2" if variable.unit.endswith("/s") else None


def _units(root: Tree.Element, units: list[str]) -> None:
    if units:
        definitions = _element(root, "UnitDefinitions")
        for unit in units:
            entry = _element(definitions, "Unit", name=unit)
            if (exponents := _exponents(unit)) is not None:
                _element(entry, "BaseUnit", **exponents)


def _variable(parent: Tree.Element, system: System, element: Ref, index: dict[Ref, int]) -> None:
    variable = system.model.variables[element.name]
    causality, variability = _ROLES["local" if element.der else variable.kind]
    entry = _element(
        parent,
        "ScalarVariable",
        name=element_name(element),
        valueReference=system.slots[element],
        description=None if element.der else variable.description,
        causality=causality,
        variability=variability,
    )
    unit = _unit(variable, element.der)
    if element.der:
        _element(entry, "Real", unit=unit, derivative=index[Ref(element.name, element.args)])
    else:
        start = system.defaults.get(element)
        _element(entry, "Real", unit=unit, min=variable.minimum, max=variable.maximum, start=start)


def _structure(parent: Tree.Element, system: System, index: dict[Ref, int]) -> None:
    def shown(*kinds: Kind) -> list[Ref]:
        return [element for element in elements(system.model, *kinds) if element in index]

    def dependencies(blocks: Sequence[Block], knowns: list[Ref]) -> dict[Ref, str]:
        """Of the outputs, from which importers find algebraic loops between FMUs."""
        found = {}
        for output in shown("output"):
            reads = {output}.union(*(block.reads for block in needed(blocks, [output])))
            found[output] = " ".join(map(str, sorted(index[k] for k in knowns if k in reads)))
        return found

    running = dependencies(system.continuous, [*shown("input"), *system.states])
    starting = dependencies(system.initial, shown("input", "parameter"))
    initial = [*shown("output", "calculated"), *system.states, *system.derivatives]
    for tag, unknowns, known in (
        ("Outputs", shown("output"), running),
        ("Derivatives", system.derivatives, {}),
        ("InitialUnknowns", initial, starting),
    ):
        if unknowns:
            listed = _element(parent, tag)
            for unknown in sorted(set(unknowns), key=index.__getitem__):
                _element(listed, "Unknown", index=index[unknown], dependencies=known.get(unknown))
