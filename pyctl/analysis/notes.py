"""What a study allows, but its author may not have meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyctl.control.law import flow_limits
from pyctl.cosim.field import jams_in_effect
from pyctl.hydraulics.steady import steady_profile
from pyctl.study.model import Study
from pyctl.study.problems import located
from pyctl.study.schedule import row_times
from pyctl.study.units import format_duration
from pyctl.tuning.controllers import gate_kinds


def study_notes(study: Study) -> Iterator[str]:
    flows, controlled = study.flows, gate_kinds(study)
    yield from study.notes
    if flows.time[0]:
        yield f"The flow table starts at {flows.time[0]:g} s; results count their time from there."
    ignored = [f"gate_{n}" for n in flows.gates if n in controlled]
    if study.controls_supply and flows.supply is not None:
        ignored.insert(0, "supply")
    if ignored:
        yield f"Controllers set these flows, so their columns are not used: {', '.join(ignored)}."
    for change in study.changes:
        if change.time >= study.end_time:
            yield f"The change at {format_duration(change.time)} comes after the end of the run."
    for jam in study.imperfections.stuck:
        if jam not in jams_in_effect(study, study.end_time):
            yield f"Gate {jam.gate} is stuck at no sample of the run, so that has no effect."
    for number, pool in enumerate(study.pools, start=1):
        weir = pool.gate
        if weir and weir.type == "overshot" and weir.sill + weir.height < pool.setpoint:
            yield f"Gate {number}'s crest cannot rise to the setpoint, so it cannot shut."
    idle = [n for n in study.control.measured_offtakes if n <= study.balanced_pools]
    if idle and study.control.mode == "balancing" and study.control.feedforward == 0:
        yield "With control.feedforward = 0, measured offtakes in balanced pools are not used."
    for number, flow in enumerate(study.nominal_flows, start=1):
        if controlled and flow == 0:
            yield f"Pool {number} carries no flow; a design needs a nominal_flow for it."
    most = study.pools[0].max_inflow
    if most and flows.supply is not None and not study.controls_supply and max(flows.supply) > most:
        yield f"The supply exceeds pool 1's max_inflow of {most:g} m3/s, and is used as given."
    for gate, limit in enumerate(flow_limits(study)):
        if gate not in controlled and max(flows.gates.get(gate, [0])) > limit:
            yield f"gate_{gate} is held to pool {gate + 1}'s max_inflow of {limit:g} m3/s."
    if unused := int(np.sum(row_times(study) > study.end_time)):
        yield (
            f"The run ends after {format_duration(study.end_time)}, before {unused} of the flow "
            f"table's {len(flows.time)} rows; a duration without a unit is in seconds."
        )
    for number, (pool, flow) in enumerate(zip(study.pools, study.initial_flows, strict=False), 1):
        if pool.bank_height is not None:
            with located(f"pool {number}"):
                depth = steady_profile(pool, float(flow), study.draws(number)).depth_at(0)
            if depth > pool.bank_height:
                yield (
                    f"Pool {number} starts {depth:.3f} m deep at its upstream end, above its "
                    f"bank_height of {pool.bank_height:g} m, so it spills from the start."
                )
