"""A study as Modelica models: its scenario, its controllers, and the whole closed loop."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict

import numpy as np

from pyctl.control.feedforward import feedforward_matrix, offtake_matrix
from pyctl.control.pi import flow_limits
from pyctl.cosim.assembly import pool_models
from pyctl.export.diagram import Diagram, Point
from pyctl.hydraulics.cells import laterals
from pyctl.model.arrays import Floats
from pyctl.model.schedule import row_times
from pyctl.model.structure import Structure
from pyctl.model.study import Study
from pyctl.toolchain.modelica_text import array, number
from pyctl.toolchain.recipe import Library, gate_type_modifiers
from pyctl.tuning.controllers import gate_kinds
from pyctl.tuning.plant import Gains

_PER_ROW, _ACROSS, _DOWN = 6, 90, 150
_BLOCKS = {
    "balancing": "Balancing",
    "distant-downstream": "DistantDownstream",
    "upstream": "Upstream",
}
# A change comes this long before its time, so that a master that samples then gets the new flow.
_INSTANT = 0.002


def given_flows(study: Study) -> Iterator[tuple[str, float, Floats]]:
    """Each flow that no controller sets: its name, its value at rest, and its column."""
    count, rest, flows = len(study.pools), study.initial_flows, study.flows
    controlled, limits = gate_kinds(study), flow_limits(study)
    for n in range(count + 1):
        if n not in controlled:
            column = flows.gates.get(n) if n else flows.supply
            column = np.full(len(flows.time), rest[n]) if column is None else column
            yield flow_name(study, n), float(rest[n]), np.minimum(column, limits[n])
    nothing = np.zeros(len(flows.time))
    for n, pool in enumerate(study.pools, start=1):
        named = (
            structure.name for structure in pool.structures if pool.draws_at_the_gate(structure)
        )
        columns = (
            flows.offtakes.get(n, nothing),
            *(flows.structures.get(name, nothing) for name in named),
        )
        column = np.array(columns).sum(axis=0)
        yield f"offtake_{n}", float(column[0]), column
        for name, _, structure in lateral_flows(study, n):
            if structure.scheduled:
                column = np.asarray(flows.structures.get(structure.name, nothing))
                yield name, float(column[0]), column


def lateral_flows(study: Study, n: int) -> list[tuple[str, int, Structure]]:
    """The structures in a pool's own model, each with its signal's name and its index there."""
    along = enumerate(laterals(study.pools[n - 1]), start=1)
    return [(f"lateral_{n}_{k}", k, structure) for k, structure in along]


def _demand(study: Study, n: int, given: str) -> str:
    """The sum of a pool's orders. `given` forms a given flow's name."""
    names = [name for name, _, structure in lateral_flows(study, n) if structure.delivers]
    return " + ".join(map(given.format, [f"offtake_{n}", *names]))


def flow_name(study: Study, n: int) -> str:
    return "supply" if n == 0 else "endFlow" if n == len(study.pools) else f"gate_{n}"


def tunables(study: Study) -> dict[str, float]:
    """The setpoints and weights that some controller reads."""
    found = {}
    for gate, kind in gate_kinds(study).items():
        for n in {"balancing": (gate, gate + 1), "upstream": (gate,)}.get(kind, (gate + 1,)):
            found[f"setpoint_{n}"] = study.pools[n - 1].setpoint
            if kind == "balancing":
                found[f"weight_{n}"] = float(study.weights[n - 1])
    return found


def _spot(pool: int) -> Point:
    row, column = divmod(pool - 1, _PER_ROW)
    return _ACROSS * column, -_DOWN * row


def _flow(
    diagram: Diagram, causality: str, name: str, about: str, start: float | None = None
) -> None:
    attribute = "" if start is None else f"(start={number(start)})"
    diagram.declare(f"{causality} OpenChannel.Types.Flow {name}{attribute}", about)


def needed_rows(study: Study, column: Floats) -> np.ndarray:
    """Those of the flow table without which this flow would differ during the run."""
    times, changed = row_times(study), np.diff(column) != 0
    if study.flows.interpolation == "linear":
        return (np.append(True, changed) | np.append(changed, False)) & (
            np.append(0, times[:-1]) < study.end_time
        )
    return np.append(True, changed) & (times <= study.end_time)


def change_times(study: Study) -> tuple[float, ...]:
    """When any flow changes. That is the middle of its ramp, so a solver cannot miss it."""
    rows = np.any([needed_rows(study, column) for *_, column in given_flows(study)], axis=0)
    return tuple(row_times(study)[rows][1:].tolist())


def _place_steps(
    diagram: Diagram, study: Study, name: str, column: Floats, at: Point, rise: float
) -> None:
    """`rise` of 0 makes each change an instant early, and not centred on its time."""
    linear, kept = study.flows.interpolation == "linear", needed_rows(study, column)
    times = np.maximum(row_times(study)[kept] - (0 if rise or linear else _INSTANT), 0)
    table = {"times": times, "flows": column[kept]}
    values = {key: array(row) for key, row in table.items()}
    if linear:
        values["linear"] = "true"
    # A ramp must not begin before the run does.
    rise = min(rise or _INSTANT / 2, *times[1:2], np.inf)
    diagram.place(
        "Blocks.Steps",
        f"{name}_plan",
        {**values, "riseTime": max(rise, 1e-3)},
        f"The scenario's {name}",
        at,
    )


def scenario_model(study: Study) -> str:
    diagram = Diagram("Scenario", f"The flows of: {study.name}")
    for place, (name, _, column) in enumerate(given_flows(study)):
        _flow(diagram, "output", name, f"The scenario's {name}")
        _place_steps(diagram, study, name, column, (40 * (place % 8), -40 * (place // 8)), 0)
        diagram.equate(name, f"{name}_plan.y")
    return diagram.text(study.end_time, study.control.sample_time)


def _place_controllers(
    diagram: Diagram, study: Study, gains: Mapping[int, Gains], given: str
) -> Iterator[tuple[int, dict[str, int]]]:
    """Gives each gate with the pools of its level inputs. `given` forms a given flow's name."""
    for name, value in tunables(study).items():
        kind, _, which = name.partition("_")
        unit = "Length" if kind == "setpoint" else "Ratio"
        declaration = f"parameter OpenChannel.Types.{unit} {name}(min=0) = {number(value)}"
        diagram.declare(declaration, f"The {kind} of pool {which}")
    rest, limits, balanced = study.initial_flows, flow_limits(study), study.balanced_pools
    demands = study.initial_demands
    shares, by_offtake = (
        f(study, study.weights, gains) for f in (feedforward_matrix, offtake_matrix)
    )
    for gate, kind in gate_kinds(study).items():
        k, below = gains[gate], balanced if kind == "balancing" else gate + 1
        # A continuous filter needs some time constant.
        values: dict[str, float | str] = {
            "kp": k.kp,
            "ti": k.ti,
            "tf": k.tf or study.control.sample_time / 10,
        }
        values |= {"initialFlow": rest[gate], "maxFlow": min(limits[gate], 1e9)}
        levels, sources = (
            {"levelAbove": gate, "levelBelow": gate + 1},
            {"supply": 0, "outflow": below},
        )
        if kind == "balancing":
            for side, pool in (("Above", gate), ("Below", gate + 1)):
                values |= {f"{what}{side}": f"{what}_{pool}" for what in ("setpoint", "weight")}
        else:
            del levels["levelBelow" if kind == "upstream" else "levelAbove"]
            values["setpoint"] = f"setpoint_{next(iter(levels.values()))}"
            sources = {} if kind == "upstream" else {"outflow": below}
        for port, n in sources.items():
            values |= {f"{port}Share": shares[gate, n], f"initial{port.capitalize()}": rest[n]}
            source = f"control_{n}.command" if n in gains else given.format(flow_name(study, n))
            diagram.equate(f"control_{gate}.{port}", source)
        terms = [
            f"({number(share)})*({_demand(study, n, given)} - {number(demands[n - 1])})"
            for n, share in enumerate(by_offtake[gate], start=1)
            if share
        ]
        if terms:
            values["moreFeedforward"] = " + ".join(terms)
        x, y = _spot(gate) if gate else (-_ACROSS, 0)
        diagram.place(
            f"Blocks.{_BLOCKS[kind]}",
            f"control_{gate}",
            values,
            f"Sets {flow_name(study, gate)}",
            (x + 45, y + 45),
        )
        yield gate, levels


def controller_model(study: Study, gains: Mapping[int, Gains]) -> str:
    """Its outputs are each pool's inflow and total outflow, so that pools need no adder."""
    diagram, count = Diagram("Controller", f"The controllers of: {study.name}"), len(study.pools)
    for name, rest, _ in given_flows(study):
        _flow(diagram, "input", name, f"The {name} as ordered", rest)
    for n, pool in enumerate(study.pools, start=1):
        if f"setpoint_{n}" in tunables(study):
            declaration = f"input OpenChannel.Types.Length level_{n}(start={number(pool.setpoint)})"
            diagram.declare(declaration, f"Downstream depth of pool {n}")
    passed = [
        f"control_{n}.command" if n in gains else flow_name(study, n) for n in range(count + 1)
    ]
    for n, pool in enumerate(study.pools, start=1):
        _flow(diagram, "output", f"command_{n}", f"Flow that gate {n} is to pass")
        diagram.equate(f"command_{n}", passed[n])
        if pool.gate:
            passed[n] = f"discharge_{n}"
            _flow(
                diagram, "input", passed[n], f"Flow that gate {n} does pass", study.initial_flows[n]
            )
        _flow(diagram, "output", f"inflow_{n}", f"Flow into pool {n}")
        _flow(diagram, "output", f"outflow_{n}", f"Flow out of pool {n}: gate and offtake together")
        diagram.equate(f"inflow_{n}", passed[n - 1])
        diagram.equate(f"outflow_{n}", f"{passed[n]} + offtake_{n}")
    for gate, levels in _place_controllers(diagram, study, gains, "{}"):
        diagram.equate(f"control_{gate}.delivered", passed[gate])
        for port, sensed in levels.items():
            diagram.equate(f"control_{gate}.{port}", f"level_{sensed}")
    return diagram.text(study.end_time, study.control.sample_time)


def channel_model(study: Study, gains: Mapping[int, Gains], library: Library) -> str:
    diagram = Diagram("Channel", study.name)
    diagram.declare(
        "parameter OpenChannel.Types.Ratio scenarioShare(min=0, max=1) = 1",
        "1 plays the study's flows, and 0 holds those at rest",
    )
    for name, rest, column in given_flows(study):
        kind, *numbers = name.split("_")
        x, y = _spot(int(numbers[0]) if numbers else len(study.pools))
        spots = {"supply": (-_ACROSS, 0), "offtake": (x - 10, y - 45)}
        at: Point = spots.get(kind, (x + 45, y + 45))
        if kind == "lateral":
            at = x - 35 + 3 * (int(numbers[1]) - 1), y - 45 - 3 * (int(numbers[1]) - 1)
        _place_steps(diagram, study, name, column, at, min(study.control.sample_time, 60))
        _flow(diagram, "input", f"{name}_extra", f"Added to the scenario's {name}", 0)
        _flow(diagram, "", f"{name}_order", f"The {name} as ordered")
        played = f"{number(rest)} + scenarioShare*({name}_plan.y - {number(rest)})"
        diagram.equate(f"{name}_order", f"max({played} + {name}_extra, 0)")
    _place_water(diagram, study, library)
    for n in sorted(set(range(len(study.pools) + 1)) - gains.keys()):
        diagram.equate(
            f"structure_{n}.command" if n else "source.command", f"{flow_name(study, n)}_order"
        )
    for gate, levels in _place_controllers(diagram, study, gains, "{}_order"):
        if gate:
            diagram.connect(f"control_{gate}.command", f"structure_{gate}.command")
            diagram.connect(f"structure_{gate}.discharge", f"control_{gate}.delivered")
        else:
            diagram.equate("source.command", "control_0.command")
            diagram.equate("control_0.delivered", "control_0.command")
        for port, pool_number in levels.items():
            ends = f"pool_{pool_number}.level", f"control_{gate}.{port}"
            if abs(diagram.point(ends[0])[1] - diagram.point(ends[1])[1]) < _DOWN / 2:
                diagram.connect(*ends)
            else:
                diagram.equate(*ends[::-1])  # A line from the next row would cross the diagram.
    return diagram.text(study.end_time, study.control.sample_time)


def _place_water(diagram: Diagram, study: Study, library: Library) -> None:
    diagram.place("Components.Supply", "source", {}, "The supply", (-45, 0))
    _flow(diagram, "output", "supply", "Flow into pool 1")
    diagram.equate("supply", "source.command")
    above = "source.outlet"
    for n, (pool, model) in enumerate(zip(study.pools, pool_models(study), strict=True), start=1):
        x, y = _spot(n)
        values = {**model.parameters, **model.sizes}
        diagram.place(f"Components.{model.kind}", f"pool_{n}", values, pool.label(n), (x, y))
        orders, offtakes = ["0"] * model.sizes.get("laterals", 0), [f"outlet_{n}.inlet.Q"]
        for name, k, structure in lateral_flows(study, n):
            orders[k - 1] = f"{name}_order" if structure.scheduled else "0"
            offtakes += [f"pool_{n}.taken[{k}]"] * structure.delivers
            _flow(diagram, "output", name, f"The flow of the {structure.type} {structure.name}")
            diagram.equate(name, "-" * (structure.type == "inflow") + f"pool_{n}.taken[{k}]")
        for k, order in enumerate(orders, start=1):
            diagram.equate(f"pool_{n}.order[{k}]", order)
        sizes: dict[str, float | str] = {}
        if pool.gate:
            sizes = {**asdict(pool.gate), "initialFlow": study.initial_flows[n]}
            del sizes["type"]
            sizes |= gate_type_modifiers(pool.gate.type, library)
            if n == len(study.pools):
                sizes["drop"] = max(pool.gate.drop, 0)
        kind = "Components.Gate" if pool.gate else "Components.FlowGate"
        diagram.place(kind, f"structure_{n}", sizes, f"Gate {n}", (x + 45, y))
        diagram.place(
            "Components.Offtake", f"outlet_{n}", {}, f"The offtake of pool {n}", (x + 22, y - 45)
        )
        start = diagram.point(above)
        turn = [(start[0] + 25, start[1]), (start[0] + 25, y + 75), (x - 25, y + 75), (x - 25, y)]
        diagram.connect(above, f"pool_{n}.inlet", *(turn if start[1] != y else ()))
        diagram.connect(f"pool_{n}.outlet", f"structure_{n}.inlet")
        diagram.connect(f"pool_{n}.outlet", f"outlet_{n}.inlet")
        diagram.equate(f"outlet_{n}.demand", f"offtake_{n}_order")
        diagram.declare(
            f"output OpenChannel.Types.Length level_{n}", f"Downstream depth of pool {n}"
        )
        diagram.equate(f"level_{n}", f"pool_{n}.level")
        for name, source in (
            (f"gate_{n}", f"structure_{n}.discharge"),
            (f"offtake_{n}", " + ".join(offtakes)),
        ):
            _flow(diagram, "output", name, f"The flow delivered by {name}")
            diagram.equate(name, source)
        above = f"structure_{n}.outlet"
    diagram.place("Components.Reservoir", "outfall", {}, "Below the last gate", (x + 85, y))
    diagram.connect(above, "outfall.port")
