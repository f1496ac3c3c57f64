"""What a study allows, but its author may not have meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyctl.control.pi import flow_limits
from pyctl.cosim.instrumentation import stuck_gates_before
from pyctl.hydraulics.grid import is_compound
from pyctl.hydraulics.junction import spillway_flow
from pyctl.hydraulics.start import starting_heads
from pyctl.hydraulics.steady import steady_profiles
from pyctl.model.diagnostics import quote
from pyctl.model.gate import GATE_TYPES
from pyctl.model.schedule import row_times
from pyctl.model.study import Study
from pyctl.model.units import format_duration
from pyctl.tuning.controllers import gate_kinds

# A largest multiple of the roughness below this is more likely a Manning's n.
_LEAST_FACTOR = 0.2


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
        if jam not in stuck_gates_before(study, study.end_time):
            yield f"Gate {jam.gate} is stuck at no sample of the run, so that has no effect."
    for number, pool in enumerate(study.pools, start=1):
        weir = pool.gate
        if weir and GATE_TYPES[weir.type].overtops and weir.sill + weir.height < pool.setpoint:
            yield f"Gate {number}'s crest cannot rise to the setpoint, so it cannot shut."
    idle = [n for n in study.control.measured_offtakes if n <= study.balanced_pools]
    if idle and study.control.mode == "balancing" and study.control.feedforward == 0:
        yield "With control.feedforward = 0, measured offtakes in balanced pools are not used."
    for number, flow in enumerate(study.nominal_flows, start=1):
        if controlled and flow == 0:
            yield f"Pool {number} carries no flow; a design needs a nominal_flow for it."
    if study.band and study.band > study.setpoints.max():
        yield f"scenario.band is {study.band:g} m, more than any pool's depth; check its unit."
    if study.control.roughness_range and study.control.roughness_range[1] < _LEAST_FACTOR:
        yield "control.roughness_range gives multiples of Manning's n, and not n itself."
    most = study.pools[0].max_inflow
    if most and flows.supply is not None and not study.controls_supply and max(flows.supply) > most:
        yield f"The supply exceeds pool 1's max_inflow of {most:g} m3/s, and is used as given."
    for gate, limit in enumerate(flow_limits(study)):
        if gate not in controlled and max(flows.gates.get(gate, [0])) > limit:
            yield f"gate_{gate} is held to pool {gate + 1}'s max_inflow of {limit:g} m3/s."
    if unused := int(np.sum(row_times(study) > study.end_time)):
        yield (
            f"The run ends after {format_duration(study.end_time)}, before {unused} of the flow "
            f"table's {len(flows.time)} rows."
        )
    if study.bed_levels is not None or any(
        pool.bank_height or is_compound(pool) for pool in study.pools
    ):
        yield from _starting_notes(study)


def _starting_notes(study: Study) -> Iterator[str]:
    found = steady_profiles(study, study.real_pools, study.initial_flows)
    for gate, head in starting_heads(study, found).items():
        if head <= 0 and not study.pools[gate - 1].pump and study.initial_flows[gate]:
            yield (
                f"Gate {gate} has no head: the water below it starts {-head:.3f} m higher than "
                "above it. Check the levels, or set its gate_type to pump."
            )
    for number, profile in enumerate(found, start=1):
        pool = profile.pool
        places = [
            (start + min(max(share * reach.length, 1e-6), reach.length), index)
            for index, (start, reach) in enumerate(zip(pool.starts, pool.long_section, strict=True))
            for share in (0, 1)
        ]
        place, index = max(places, key=lambda at: profile.depth_at(at[0]) - pool.bank_at(*at))
        if (depth := profile.depth_at(place)) > (bank := pool.bank_at(place, index)):
            where = f"{place:.0f} m from" if place >= 1 else "at"
            yield (
                f"Pool {number} starts {depth:.3f} m deep {where} its upstream end, above its "
                f"bank_height of {bank:g} m, so it spills from the start."
            )
        for structure in pool.structures:
            if flow := spillway_flow(structure, profile.depth_at(pool.place_of(structure))):
                yield (
                    f"The spillway {quote(structure.name)} passes {flow:.3g} m3/s from the first "
                    "instant. The steady start leaves that out."
                )
        if steep := [span for span in profile.chutes if span.critical]:
            yield (
                f"Pool {number} would be supercritical between {steep[-1].start:.0f} m and "
                f"{steep[0].end:.0f} m from its upstream end, and is taken at critical depth there."
            )
