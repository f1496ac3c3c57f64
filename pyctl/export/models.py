"""Write a study as Modelica models: its scenario, its controllers, and the whole closed loop.

A scheduled flow, such as `offtake_3`, is played by the block `offtake_3_plan`. In the closed loop,
`offtake_3_order` is that flow after scaling and with the input `offtake_3_extra` added, and
`offtake_3` is what is delivered. In the other two models `offtake_3` is the order itself. A
`suffix` of "_order" or "" selects between these names.

A "real" gate has an opening and a flow law; an ideal one passes its commanded flow. Positions are
in the units of a Modelica diagram, in which a component is 20 wide and y points up.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyctl.control.feedforward import feedforward_matrix, offtake_matrix
from pyctl.control.pi import flow_limits
from pyctl.cosim.assembly import pool_models
from pyctl.export.diagram import Diagram, Point
from pyctl.hydraulics.cells import laterals
from pyctl.model.arrangement import Loop
from pyctl.model.arrays import Floats
from pyctl.model.network import SUPPLY
from pyctl.model.schedule import row_times
from pyctl.model.structure import Structure
from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.toolchain.modelica_text import number_literal
from pyctl.toolchain.recipe import Library, gate_type_modifiers
from pyctl.tuning.gains import Gains

# The layout of the pools in the diagram. Each pool's gate is half a column to its right.
_POOLS_PER_ROW, _COLUMN_SPACING, _ROW_SPACING = 6, 90, 150
_SUPPLY_POSITION = (-_COLUMN_SPACING, 0)
# In s. A step comes this much early, so that a master that samples at its time gets the new flow.
_STEP_LEAD = 0.002
# In s. `Blocks.Steps` needs a positive rise time.
_MIN_RISE_TIME = 1e-3
# In s. In the closed loop each step is a ramp over one sample, but no longer than this.
_MAX_RISE_TIME = 60
# In m³/s. It stands for no limit, since Modelica has no literal for infinity.
_UNLIMITED_FLOW = 1e9


class ScheduledFlow(NamedTuple):
    """A flow that the scenario sets, and no controller does.

    Parameters
    ----------
    name : str
        The name of its signal in the exported models.
    initial : float
        Its value in the initial steady state, in m³/s.
    values : ndarray
        Its value at each row of the flow table, in m³/s.
    position : tuple of float
        Where its source block lies in the diagram of the closed loop.
    """

    name: str
    initial: float
    values: Floats
    position: Point


def scheduled_flows(study: Study) -> Iterator[ScheduledFlow]:
    """Yield the flows of the uncontrolled gates, and then each pool's offtake and lateral flows."""
    network, initial, flows = network_of(study), study.initial_flows, study.flows
    loops, limits = arrangement_of(study).loops, flow_limits(study)
    for gate in network.gates:
        if gate not in loops:
            values = flows.supply if gate == SUPPLY else flows.gates.get(gate)
            values = np.full(len(flows.time), initial[gate]) if values is None else values
            position = _SUPPLY_POSITION if gate == SUPPLY else _command_position(study, gate)
            limited = np.minimum(values, limits[gate])
            yield ScheduledFlow(_flow_name(study, gate), float(initial[gate]), limited, position)
    no_flow = np.zeros(len(flows.time))
    for n, pool in enumerate(study.pools, start=1):
        x, y = _pool_position(n)
        at_gate = filter(pool.draws_at_the_gate, pool.structures)
        columns = (
            flows.offtakes.get(n, no_flow),
            *(flows.structures.get(structure.name, no_flow) for structure in at_gate),
        )
        values = np.array(columns).sum(axis=0)
        yield ScheduledFlow(f"offtake_{n}", float(values[0]), values, (x - 10, y - 45))
        for name, index, structure in lateral_signals(study, n):
            if structure.scheduled:
                values = np.asarray(flows.structures.get(structure.name, no_flow))
                shift = 3 * (index - 1)  # Staggers the blocks of one pool.
                yield ScheduledFlow(
                    name, float(values[0]), values, (x - 35 + shift, y - 45 - shift)
                )


def lateral_signals(study: Study, pool: int) -> list[tuple[str, int, Structure]]:
    """Return the signal's name, the index from 1 and the structure of each of a pool's laterals.

    A lateral is a structure that takes or adds water along the pool, within the pool's own model.
    """
    numbered = enumerate(laterals(study.pools[pool - 1]), start=1)
    return [(f"lateral_{pool}_{index}", index, structure) for index, structure in numbered]


def tunable_parameters(study: Study) -> dict[str, float]:
    """Return by name the setpoints and weights that some controller reads."""
    parameters = {}
    for loop in arrangement_of(study).loops.values():
        for n in loop.measured_pools:
            parameters[f"setpoint_{n}"] = study.pools[n - 1].setpoint
            if loop.is_balancing:
                parameters[f"weight_{n}"] = float(study.weights[n - 1])
    return parameters


def measured_pools(study: Study) -> set[int]:
    """Return the pools whose levels some controller reads."""
    return {n for loop in arrangement_of(study).loops.values() for n in loop.measured_pools}


def breakpoint_rows(study: Study, values: Floats) -> np.ndarray:
    """Return a mask of the flow table's rows that are needed to reproduce a flow during the run.

    Of the values 2, 2, 2, 5, 5, steps need the first and the fourth. Linear interpolation also
    needs the third, where the ramp starts, and may need the first row after the run's end.
    """
    times, changed = row_times(study), np.diff(values) != 0
    has_new_value = np.append(True, changed)
    if study.flows.interpolation == "linear":
        starts_ramp, previous_times = np.append(changed, False), np.append(0, times[:-1])
        return (has_new_value | starts_ramp) & (previous_times < study.end_time)
    return has_new_value & (times <= study.end_time)


def change_times(study: Study) -> tuple[float, ...]:
    """Return the times, in s, of the breakpoints of all scheduled flows, without the start.

    A solver that stops at each cannot miss a change. It is the middle of a step's short ramp, or
    under linear interpolation the start or the end of a ramp.
    """
    rows = np.any([breakpoint_rows(study, flow.values) for flow in scheduled_flows(study)], axis=0)
    return tuple(row_times(study)[rows][1:].tolist())


def scenario_model(study: Study) -> str:
    """Return the source of the model `Scenario`, whose outputs are the scheduled flows."""
    diagram = Diagram("Scenario", f"The flows of: {study.name}")
    for index, flow in enumerate(scheduled_flows(study)):
        _declare_flow(diagram, "output", flow.name, f"The scenario's {flow.name}")
        _place_schedule(diagram, study, flow, (40 * (index % 8), -40 * (index // 8)), rise_time=0)
        diagram.equate(flow.name, f"{flow.name}_plan.y")
    return diagram.source(study.end_time, study.control.sample_time)


def controller_model(study: Study, gains: Mapping[int, Gains]) -> str:
    """Return the source of the model `Controller`, which holds every gate's controller.

    Its outputs include each pool's inflow and total outflow, so that the pools need no adder.
    """
    diagram, network = Diagram("Controller", f"The controllers of: {study.name}"), network_of(study)
    for flow in scheduled_flows(study):
        _declare_flow(diagram, "input", flow.name, f"The {flow.name} as ordered", flow.initial)
    for n in sorted(measured_pools(study)):
        start = number_literal(study.pools[n - 1].setpoint)
        declaration = f"input OpenChannel.Types.Length level_{n}(start={start})"
        diagram.declare(declaration, f"Downstream depth of pool {n}")
    # An ideal gate delivers its command, and a real one reports what it delivers.
    delivered = [_command_signal(study, gate, "") for gate in network.gates]
    for n, pool in enumerate(study.pools, start=1):
        gate = network.outlet(n)
        _declare_flow(diagram, "output", f"command_{gate}", f"Flow that gate {gate} is to pass")
        diagram.equate(f"command_{gate}", delivered[gate])
        if pool.gate:
            delivered[gate] = f"discharge_{gate}"
            description = f"Flow that gate {gate} does pass"
            _declare_flow(diagram, "input", delivered[gate], description, study.initial_flows[gate])
        _declare_flow(diagram, "output", f"inflow_{n}", f"Flow into pool {n}")
        description = f"Flow out of pool {n}: gate and offtake together"
        _declare_flow(diagram, "output", f"outflow_{n}", description)
        diagram.equate(f"inflow_{n}", delivered[network.inlet(n)])
        outflows = [*(delivered[outlet] for outlet in network.outlets(n)), f"offtake_{n}"]
        diagram.equate(f"outflow_{n}", " + ".join(outflows))
    for loop in _place_controllers(diagram, study, gains, ""):
        diagram.equate(f"control_{loop.gate}.delivered", delivered[loop.gate])
        for port, n in _level_ports(loop).items():
            diagram.equate(f"control_{loop.gate}.{port}", f"level_{n}")
    return diagram.source(study.end_time, study.control.sample_time)


def channel_model(study: Study, gains: Mapping[int, Gains], library: Library) -> str:
    """Return the source of the model `Channel`: the scenario, the pools and the controllers."""
    diagram = Diagram("Channel", study.name)
    diagram.declare(
        "parameter OpenChannel.Types.Ratio scenarioShare(min=0, max=1) = 1",
        "1 plays the study's flows, and 0 holds those at rest",
    )
    rise_time = min(study.control.sample_time, _MAX_RISE_TIME)
    for flow in scheduled_flows(study):
        name, initial = flow.name, number_literal(flow.initial)
        _place_schedule(diagram, study, flow, flow.position, rise_time)
        _declare_flow(diagram, "input", f"{name}_extra", f"Added to the scenario's {name}", 0)
        _declare_flow(diagram, "", f"{name}_order", f"The {name} as ordered")
        scaled = f"{initial} + scenarioShare*({name}_plan.y - {initial})"
        diagram.equate(f"{name}_order", f"max({scaled} + {name}_extra, 0)")
    _place_hydraulics(diagram, study, library)
    for gate in network_of(study).gates:
        if gate not in gains:
            diagram.equate(
                f"{_gate_component(gate)}.command", _command_signal(study, gate, "_order")
            )
    for loop in _place_controllers(diagram, study, gains, "_order"):
        controller, component = f"control_{loop.gate}", _gate_component(loop.gate)
        if loop.gate == SUPPLY:
            diagram.equate(f"{component}.command", f"{controller}.command")
            diagram.equate(f"{controller}.delivered", f"{controller}.command")
        else:
            diagram.connect(f"{controller}.command", f"{component}.command")
            diagram.connect(f"{component}.discharge", f"{controller}.delivered")
        for port, n in _level_ports(loop).items():
            sensor, level_input = f"pool_{n}.level", f"{controller}.{port}"
            (_, y1), (_, y2) = map(diagram.connector_position, (sensor, level_input))
            if abs(y1 - y2) < _ROW_SPACING / 2:
                diagram.connect(sensor, level_input)
            else:
                diagram.equate(level_input, sensor)  # A line from the next row would cross it all.
    return diagram.source(study.end_time, study.control.sample_time)


def _flow_name(study: Study, gate: int) -> str:
    if gate == SUPPLY:
        return "supply"
    return "endFlow" if gate in network_of(study).end_gates else f"gate_{gate}"


def _gate_component(gate: int) -> str:
    return "source" if gate == SUPPLY else f"structure_{gate}"


def _command_signal(study: Study, gate: int, suffix: str) -> str:
    """Return the name of a gate's command: its controller's output, or else its scheduled flow."""
    if gate in arrangement_of(study).loops:
        return f"control_{gate}.command"
    return _flow_name(study, gate) + suffix


def _demand_expression(study: Study, pool: int, suffix: str) -> str:
    """Return the Modelica sum of the flows that are ordered at a pool's offtakes and outlets."""
    names = [name for name, _, structure in lateral_signals(study, pool) if structure.delivers]
    return " + ".join(name + suffix for name in (f"offtake_{pool}", *names))


def _pool_position(pool: int) -> Point:
    row, column = divmod(pool - 1, _POOLS_PER_ROW)
    return _COLUMN_SPACING * column, -_ROW_SPACING * row


def _command_position(study: Study, gate: int) -> Point:
    """Return the point above a gate, for the block that commands it."""
    pool = network_of(study).upstream_pool(gate)
    x, y = _pool_position(pool) if pool else _SUPPLY_POSITION
    return x + 45, y + 45


def _declare_flow(
    diagram: Diagram, causality: str, name: str, description: str, start: float | None = None
) -> None:
    attribute = "" if start is None else f"(start={number_literal(start)})"
    diagram.declare(f"{causality} OpenChannel.Types.Flow {name}{attribute}", description)


def _place_schedule(
    diagram: Diagram, study: Study, flow: ScheduledFlow, position: Point, rise_time: float
) -> None:
    """Place the block that plays a scheduled flow.

    Each step is a ramp centred on its time. With a `rise_time` of 0 it is complete just before.
    """
    linear, rows = study.flows.interpolation == "linear", breakpoint_rows(study, flow.values)
    lead = 0 if rise_time or linear else _STEP_LEAD
    times = np.maximum(row_times(study)[rows] - lead, 0)
    modifiers: dict[str, ArrayLike] = {"times": times, "flows": flow.values[rows]}
    if linear:
        modifiers["linear"] = True
    # A ramp must not begin before the run does.
    rise_time = min(rise_time or _STEP_LEAD / 2, *times[1:2], np.inf)
    modifiers["riseTime"] = max(rise_time, _MIN_RISE_TIME)
    description = f"The scenario's {flow.name}"
    diagram.place("Blocks.Steps", f"{flow.name}_plan", modifiers, description, position)


def _level_ports(loop: Loop) -> dict[str, int]:
    """Return the level inputs of a loop's block, each with the pool that it measures.

    "Above" is upstream of the gate, and "below" is downstream.
    """
    ports = {"levelAbove": loop.upstream_pool, "levelBelow": loop.downstream_pool}
    return {port: pool for port, pool in ports.items() if pool}


def _feedforward_ports(study: Study, loop: Loop) -> dict[str, int]:
    """Return the feedforward inputs of a loop's block, each with the gate whose flow it reads.

    The library's blocks have one `outflow` input, so they need the pools to form a chain.
    """
    if loop.is_upstream:
        return {}
    if loop.is_balancing:
        (outflow,) = arrangement_of(study).outflow_gates
        return {"supply": SUPPLY, "outflow": outflow}
    (outflow,) = network_of(study).gates_leaving(loop.measured_pools)
    return {"outflow": outflow}


def _controller_class(loop: Loop) -> str:
    if loop.is_balancing:
        return "Blocks.Balancing"
    return "Blocks.Upstream" if loop.is_upstream else "Blocks.DistantDownstream"


def _place_controllers(
    diagram: Diagram, study: Study, gains: Mapping[int, Gains], suffix: str
) -> Iterator[Loop]:
    """Place each loop's block, and yield the loop for the caller to connect its measurements.

    `suffix` ends the names of the scheduled flows' signals in this model.
    """
    for name, value in tunable_parameters(study).items():
        quantity, _, pool = name.partition("_")
        kind = "Length" if quantity == "setpoint" else "Ratio"
        declaration = f"parameter OpenChannel.Types.{kind} {name}(min=0) = {number_literal(value)}"
        diagram.declare(declaration, f"The {quantity} of pool {pool}")
    initial, limits, demands = study.initial_flows, flow_limits(study), study.initial_demands
    flow_shares = feedforward_matrix(study, study.weights, gains)
    offtake_shares = offtake_matrix(study, study.weights, gains)
    for gate, loop in arrangement_of(study).loops.items():
        modifiers: dict[str, float | str] = {
            "kp": gains[gate].kp,
            "ti": gains[gate].ti,
            # A continuous filter needs a positive time constant.
            "tf": gains[gate].tf or study.control.sample_time / 10,
            "initialFlow": initial[gate],
            "maxFlow": min(limits[gate], _UNLIMITED_FLOW),
        }
        for port, n in _level_ports(loop).items():
            if loop.is_balancing:
                side = port.removeprefix("level")
                modifiers |= {f"setpoint{side}": f"setpoint_{n}", f"weight{side}": f"weight_{n}"}
            else:
                modifiers["setpoint"] = f"setpoint_{n}"
        for port, source in _feedforward_ports(study, loop).items():
            modifiers[f"{port}Share"] = flow_shares[gate, source]
            modifiers[f"initial{port.capitalize()}"] = initial[source]
            diagram.equate(f"control_{gate}.{port}", _command_signal(study, source, suffix))
        # Feedforward from each measured offtake: a share of its change since the start.
        terms = [
            f"({number_literal(share)})*"
            f"({_demand_expression(study, n, suffix)} - {number_literal(demands[n - 1])})"
            for n, share in enumerate(offtake_shares[gate], start=1)
            if share
        ]
        if terms:
            modifiers["moreFeedforward"] = " + ".join(terms)
        description, position = f"Sets {_flow_name(study, gate)}", _command_position(study, gate)
        diagram.place(_controller_class(loop), f"control_{gate}", modifiers, description, position)
        yield loop


def _place_hydraulics(diagram: Diagram, study: Study, library: Library) -> None:
    """Place and connect the supply, the pools with their gates and offtakes, and the outfall."""
    network = network_of(study)
    diagram.place("Components.Supply", "source", {}, "The supply", (-45, 0))
    _declare_flow(diagram, "output", "supply", "Flow into pool 1")
    diagram.equate("supply", "source.command")
    for n, (pool, model) in enumerate(zip(study.pools, pool_models(study), strict=True), start=1):
        (x, y), gate = _pool_position(n), network.outlet(n)
        modifiers = {**model.parameters, **model.sizes}
        diagram.place(f"Components.{model.kind}", f"pool_{n}", modifiers, pool.label(n), (x, y))
        orders, offtakes = ["0"] * model.sizes.get("laterals", 0), [f"outlet_{n}.inlet.Q"]
        for name, index, structure in lateral_signals(study, n):
            withdrawal = f"pool_{n}.taken[{index}]"
            orders[index - 1] = f"{name}_order" if structure.scheduled else "0"
            if structure.delivers:
                offtakes.append(withdrawal)
            description = f"The flow of the {structure.type} {structure.name}"
            _declare_flow(diagram, "output", name, description)
            # `taken` is negative for an inflow, whose output is positive into the pool.
            diagram.equate(name, f"-{withdrawal}" if structure.type == "inflow" else withdrawal)
        for index, order in enumerate(orders, start=1):
            diagram.equate(f"pool_{n}.order[{index}]", order)
        _place_gate(diagram, study, n, library)
        diagram.place(
            "Components.Offtake", f"outlet_{n}", {}, f"The offtake of pool {n}", (x + 22, y - 45)
        )
        feeder = f"{_gate_component(network.inlet(n))}.outlet"
        x0, y0 = diagram.connector_position(feeder)
        # To the first pool of a row, the line runs back between the two rows.
        row_change = [(x0 + 25, y0), (x0 + 25, y + 75), (x - 25, y + 75), (x - 25, y)]
        diagram.connect(feeder, f"pool_{n}.inlet", *(row_change if y0 != y else ()))
        diagram.connect(f"pool_{n}.outlet", f"{_gate_component(gate)}.inlet")
        diagram.connect(f"pool_{n}.outlet", f"outlet_{n}.inlet")
        diagram.equate(f"outlet_{n}.demand", f"offtake_{n}_order")
        diagram.declare(
            f"output OpenChannel.Types.Length level_{n}", f"Downstream depth of pool {n}"
        )
        diagram.equate(f"level_{n}", f"pool_{n}.level")
        for name, source in (
            (f"gate_{gate}", f"{_gate_component(gate)}.discharge"),
            (f"offtake_{n}", " + ".join(offtakes)),
        ):
            _declare_flow(diagram, "output", name, f"The flow delivered by {name}")
            diagram.equate(name, source)
    # The model has one `endFlow` and one `outfall`, so it needs the pools to form a chain.
    (end_gate,) = network.end_gates
    outlet = f"{_gate_component(end_gate)}.outlet"
    x, y = diagram.connector_position(outlet)
    diagram.place("Components.Reservoir", "outfall", {}, "Below the last gate", (x + 30, y))
    diagram.connect(outlet, "outfall.port")


def _place_gate(diagram: Diagram, study: Study, pool: int, library: Library) -> None:
    """Place the real or ideal gate at a pool's outlet."""
    network, (x, y) = network_of(study), _pool_position(pool)
    gate, real_gate = network.outlet(pool), study.pools[pool - 1].gate
    modifiers: dict[str, float | str] = {}
    if real_gate:
        modifiers = {**asdict(real_gate), "initialFlow": study.initial_flows[gate]}
        del modifiers["type"]
        modifiers |= gate_type_modifiers(real_gate.type, library)
        if gate in network.end_gates:
            modifiers["drop"] = max(real_gate.drop, 0)
    class_name = "Components.Gate" if real_gate else "Components.FlowGate"
    diagram.place(class_name, _gate_component(gate), modifiers, f"Gate {gate}", (x + 45, y))
