"""Connect the exported FMUs in a System Structure Description of SSP 1.0.

SSP (System Structure and Parameterization) is the standard for an archive of connected FMUs.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pyctl._version import __version__
from pyctl.export.models import lateral_signals, measured_pools, scheduled_flows
from pyctl.model.study import Study, network_of
from pyctl.toolchain.xml_archive import unit_exponents, xml_document, xml_element

_STANDARD = "http://ssp-standard.org/SSP1/"


class _Connection(NamedTuple):
    source: str
    output: str
    target: str
    input: str
    unit: str


def component_name(kind: str, number: int, study: Study) -> str:
    """Return the name of a pool's or a gate's FMU, such as "pool_01", padded so that names sort."""
    return f"{kind}_{number:0{max(2, len(str(len(study.pools))))}}"


def _connections(study: Study) -> Iterator[_Connection]:
    for flow in scheduled_flows(study):
        yield _Connection("scenario", flow.name, "controller", flow.name, "m3/s")
    network, measured = network_of(study), measured_pools(study)
    for n, pool in enumerate(study.pools, start=1):
        pool_fmu = component_name("pool", n, study)
        yield _Connection("controller", f"inflow_{n}", pool_fmu, "inflow", "m3/s")
        yield _Connection("controller", f"outflow_{n}", pool_fmu, "outflow", "m3/s")
        for name, index, structure in lateral_signals(study, n):
            if structure.scheduled:
                yield _Connection("scenario", name, pool_fmu, f"order[{index}]", "m3/s")
        if n in measured:
            yield _Connection(pool_fmu, "level", "controller", f"level_{n}", "m")
        if pool.gate:
            gate = network.outlet(n)
            gate_fmu = component_name("gate", gate, study)
            yield _Connection("controller", f"command_{gate}", gate_fmu, "command", "m3/s")
            yield _Connection(gate_fmu, "discharge", "controller", f"discharge_{gate}", "m3/s")
            yield _Connection(pool_fmu, "level", gate_fmu, "upstreamLevel", "m")
            if downstream := network.downstream_pool(gate):
                downstream_fmu = component_name("pool", downstream, study)
                yield _Connection(downstream_fmu, "upstreamLevel", gate_fmu, "downstreamLevel", "m")


def structure_description(study: Study) -> bytes:
    """Return `SystemStructure.ssd`, which connects the scenario, controller, pools and gates."""
    connections = list(_connections(study))
    # Every level is declared, since some tools record only declared connectors.
    # By FMU and variable, this holds the variable's direction and unit.
    connectors: dict[str, dict[str, tuple[str, str]]] = {"scenario": {}, "controller": {}}
    for n in network_of(study).pools:
        connectors[component_name("pool", n, study)] = {"level": ("output", "m")}
    for source, output, target, input_name, unit in connections:
        connectors.setdefault(source, {})[output] = "output", unit
        connectors.setdefault(target, {})[input_name] = "input", unit
    namespaces: Mapping[str, str] = {
        "xmlns:ssd": f"{_STANDARD}SystemStructureDescription",
        "xmlns:ssc": f"{_STANDARD}SystemStructureCommon",
    }
    root = xml_element(
        None,
        "ssd:SystemStructureDescription",
        **namespaces,
        version="1.0",
        name="channel",
        description=study.name,
        generationTool=f"pyctl {__version__}",
    )
    system = xml_element(root, "ssd:System", name="channel")
    components = xml_element(system, "ssd:Elements")
    for index, (name, variables) in enumerate(connectors.items()):
        component = xml_element(
            components, "ssd:Component", name=name, source=f"resources/{name}.fmu"
        )
        component.set("type", "application/x-fmu-sharedlibrary")
        component.set("implementation", "CoSimulation")
        section = xml_element(component, "ssd:Connectors")
        for variable, (kind, unit) in variables.items():
            xml_element(
                xml_element(section, "ssd:Connector", name=variable, kind=kind),
                "ssc:Real",
                unit=unit,
            )
        # Three columns: the scenario, the controller, and all pools and gates one below another.
        x, y = 150 * min(index, 2), -60 * max(index - 2, 0)
        xml_element(component, "ssd:ElementGeometry", x1=x, y1=y, x2=x + 80, y2=y + 40)
    section = xml_element(system, "ssd:Connections")
    for source, output, target, input_name, _ in connections:
        ends = {"startElement": source, "startConnector": output}
        xml_element(section, "ssd:Connection", **ends, endElement=target, endConnector=input_name)
    units = xml_element(root, "ssd:Units")
    for unit in ("m", "m3/s"):
        xml_element(
            xml_element(units, "ssc:Unit", name=unit),
            "ssc:BaseUnit",
            **(unit_exponents(unit) or {}),
        )
    xml_element(root, "ssd:DefaultExperiment", startTime=0, stopTime=study.end_time)
    return xml_document(root)
