"""Wire the exported FMUs into a System Structure Description, of SSP 1.0."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from pyctl._version import __version__
from pyctl.export.models import given_flows, lateral_flows, tunables
from pyctl.model.study import Study
from pyctl.toolchain.markup import document, element, unit_exponents

_STANDARD = "http://ssp-standard.org/SSP1/"
Wire = tuple[str, str, str, str, str]


def part_name(kind: str, number: int, study: Study) -> str:
    return f"{kind}_{number:0{max(2, len(str(len(study.pools))))}}"


def _wires(study: Study) -> Iterator[Wire]:
    """From an FMU and its output, to an FMU and its input, with the unit."""
    for name, *_ in given_flows(study):
        yield "scenario", name, "controller", name, "m3/s"
    sensed = tunables(study)
    for n, own in enumerate(study.pools, start=1):
        pool, gate = part_name("pool", n, study), part_name("gate", n, study)
        yield "controller", f"inflow_{n}", pool, "inflow", "m3/s"
        yield "controller", f"outflow_{n}", pool, "outflow", "m3/s"
        for name, k, structure in lateral_flows(study, n):
            if structure.scheduled:
                yield "scenario", name, pool, f"order[{k}]", "m3/s"
        if f"setpoint_{n}" in sensed:
            yield pool, "level", "controller", f"level_{n}", "m"
        if own.gate:
            yield "controller", f"command_{n}", gate, "command", "m3/s"
            yield gate, "discharge", "controller", f"discharge_{n}", "m3/s"
            yield pool, "level", gate, "upstreamLevel", "m"
            if n < len(study.pools):
                yield part_name("pool", n + 1, study), "upstreamLevel", gate, "downstreamLevel", "m"


def structure_description(study: Study) -> bytes:
    wires = list(_wires(study))
    # Every level is declared, since some tools record only what is.
    connectors: dict[str, dict[str, tuple[str, str]]] = {"scenario": {}, "controller": {}}
    for n in range(1, len(study.pools) + 1):
        connectors[part_name("pool", n, study)] = {"level": ("output", "m")}
    for source, output, target, inlet, unit in wires:
        connectors.setdefault(source, {})[output] = "output", unit
        connectors.setdefault(target, {})[inlet] = "input", unit
    spaces: Mapping[str, str] = {
        "xmlns:ssd": f"{_STANDARD}SystemStructureDescription",
        "xmlns:ssc": f"{_STANDARD}SystemStructureCommon",
    }
    root = element(
        None,
        "ssd:SystemStructureDescription",
        **spaces,
        version="1.0",
        name="channel",
        description=study.name,
        generationTool=f"pyctl {__version__}",
    )
    system = element(root, "ssd:System", name="channel")
    parts = element(system, "ssd:Elements")
    for place, (name, own) in enumerate(connectors.items()):
        component = element(parts, "ssd:Component", name=name, source=f"resources/{name}.fmu")
        component.set("type", "application/x-fmu-sharedlibrary")
        component.set("implementation", "CoSimulation")
        listed = element(component, "ssd:Connectors")
        for variable, (kind, unit) in own.items():
            element(
                element(listed, "ssd:Connector", name=variable, kind=kind), "ssc:Real", unit=unit
            )
        x, y = 150 * min(place, 2), -60 * max(place - 2, 0)
        element(component, "ssd:ElementGeometry", x1=x, y1=y, x2=x + 80, y2=y + 40)
    listed = element(system, "ssd:Connections")
    for source, output, target, inlet, _ in wires:
        ends = {"startElement": source, "startConnector": output}
        element(listed, "ssd:Connection", **ends, endElement=target, endConnector=inlet)
    units = element(root, "ssd:Units")
    for unit in ("m", "m3/s"):
        element(
            element(units, "ssc:Unit", name=unit), "ssc:BaseUnit", **(unit_exponents(unit) or {})
        )
    element(root, "ssd:DefaultExperiment", startTime=0, stopTime=study.end_time)
    return document(root)
