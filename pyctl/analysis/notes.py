"""Notes on what is valid in a study, but probably not what its author meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyctl.control.pi import flow_limits
from pyctl.cosim.instrumentation import stuck_gates_before
from pyctl.hydraulics.grid import is_compound
from pyctl.hydraulics.junction import spillway_flow
from pyctl.hydraulics.start import starting_heads
from pyctl.hydraulics.steady import Profile, steady_profiles
from pyctl.model.diagnostics import quote
from pyctl.model.gate import GATE_TYPES
from pyctl.model.network import SUPPLY
from pyctl.model.schedule import row_times
from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.model.units import format_duration

# An upper limit of control.roughness_range below this is more likely a Manning's n than a factor.
_MIN_ROUGHNESS_FACTOR = 0.2


def study_notes(study: Study) -> Iterator[str]:
    """Yield the notes from reading a study, and then a sentence on each likely mistake in it."""
    yield from study.notes
    yield from _unused_input_notes(study)
    yield from _doubtful_value_notes(study)
    yield from _flow_limit_notes(study)
    if unused_rows := int(np.sum(row_times(study) > study.end_time)):
        yield (
            f"The run ends after {format_duration(study.end_time)}, before {unused_rows} of the "
            f"flow table's {len(study.flows.time)} rows."
        )
    if study.bed_levels is not None or any(
        pool.bank_height or is_compound(pool) for pool in study.pools
    ):
        yield from _initial_state_notes(study)


def _unused_input_notes(study: Study) -> Iterator[str]:
    """Point out inputs that have no effect on a run, and a flow table that does not start at 0."""
    flows, loops = study.flows, arrangement_of(study).loops
    if flows.time[0]:
        yield f"The flow table starts at {flows.time[0]:g} s; results count their time from there."
    ignored = [f"gate_{gate}" for gate in flows.gates if gate in loops]
    if study.controls_supply and flows.supply is not None:
        ignored.insert(0, "supply")
    if ignored:
        yield f"Controllers set these flows, so their columns are not used: {', '.join(ignored)}."
    for change in study.changes:
        if change.time >= study.end_time:
            yield f"The change at {format_duration(change.time)} comes after the end of the run."
    for fault in study.imperfections.stuck:
        if fault not in stuck_gates_before(study, study.end_time):
            yield f"Gate {fault.gate} is stuck at no sample of the run, so that has no effect."


def _doubtful_value_notes(study: Study) -> Iterator[str]:
    control, arrangement = study.control, arrangement_of(study)
    for number, pool in enumerate(study.pools, start=1):
        gate = pool.gate
        if gate and GATE_TYPES[gate.type].overtops and gate.sill + gate.height < pool.setpoint:
            yield f"Gate {number}'s crest cannot rise to the setpoint, so it cannot shut."
    is_measured = any(pool in arrangement.balanced_pools for pool in control.measured_offtakes)
    if is_measured and arrangement.is_balancing and control.feedforward == 0:
        yield "With control.feedforward = 0, measured offtakes in balanced pools are not used."
    for number, flow in enumerate(study.nominal_flows, start=1):
        if arrangement.loops and flow == 0:
            yield f"Pool {number} carries no flow; a design needs a nominal_flow for it."
    if study.band and study.band > study.setpoints.max():
        yield f"scenario.band is {study.band:g} m, more than any pool's depth; check its unit."
    if control.roughness_range and control.roughness_range[1] < _MIN_ROUGHNESS_FACTOR:
        yield "control.roughness_range gives multiples of Manning's n, and not n itself."


def _flow_limit_notes(study: Study) -> Iterator[str]:
    """Point out the prescribed flows that exceed the `max_inflow` of the pool that they feed."""
    flows, network, loops = study.flows, network_of(study), arrangement_of(study).loops
    supply, limits = None if study.controls_supply else flows.supply, flow_limits(study)
    for number, pool in zip(network.pools, study.pools, strict=True):
        if not pool.max_inflow:
            continue
        gate, limit = network.inlet(number), f"pool {number}'s max_inflow of {pool.max_inflow:g}"
        if gate == SUPPLY and supply is not None and max(supply) > pool.max_inflow:
            yield f"The supply exceeds {limit} m3/s, and is used as given."
        if gate not in loops and max(flows.gates.get(gate, [0])) > limits[gate]:
            yield f"gate_{gate} is held to {limit} m3/s."


def _initial_state_notes(study: Study) -> Iterator[str]:
    """Point out what is amiss in the steady state from which a run starts."""
    network, flows = network_of(study), study.initial_flows
    profiles = steady_profiles(study, study.real_pools, network.inflows(flows))
    for gate, head in starting_heads(study, profiles).items():
        upstream, _ = network.adjacent_pools(gate)
        if head <= 0 and not study.pools[upstream - 1].pump and flows[gate]:
            yield (
                f"Gate {gate} has no head: the water below it starts {-head:.3f} m higher than "
                "above it. Check the levels, or set its gate_type to pump."
            )
    for number, profile in enumerate(profiles, start=1):
        yield from _profile_notes(number, profile)


def _profile_notes(number: int, profile: Profile) -> Iterator[str]:
    """Point out where a pool's initial profile spills, or would be supercritical."""
    pool = profile.pool
    # Each is a distance along the pool and the index of its reach, whose bank applies there. An
    # upstream end is taken 1e-6 m inside its reach.
    reach_ends = [
        (start + min(max(fraction * reach.length, 1e-6), reach.length), index)
        for index, (start, reach) in enumerate(zip(pool.starts, pool.long_section, strict=True))
        for fraction in (0, 1)
    ]
    distance, index = max(reach_ends, key=lambda end: profile.depth_at(end[0]) - pool.bank_at(*end))
    if (depth := profile.depth_at(distance)) > (bank := pool.bank_at(distance, index)):
        where = f"{distance:.0f} m from" if distance >= 1 else "at"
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
