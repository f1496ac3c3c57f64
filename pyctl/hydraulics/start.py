"""The steady state from which a run starts, and the checks that a study has one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyctl.errors import InputError
from pyctl.hydraulics.steady import Profile, steady_profiles
from pyctl.model.diagnostics import quote
from pyctl.model.study import Study, network_of

# A gravity outlet passes its order times √(head / initial head), so the initial head must be at
# least this, in m.
_MIN_OUTLET_HEAD = 0.01


def starting_profiles(study: Study) -> list[Profile]:
    """Return the steady profile of each pool at the initial flows, with its true roughness.

    Raises
    ------
    InputError
        If a pool is supercritical, or a gravity outlet has no head. Or if a real gate has an
        initial flow, but no head or a sill above the setpoint.
    """
    network, flows = network_of(study), study.initial_flows
    pool_profiles = steady_profiles(study, study.real_pools, network.inflows(flows))
    heads = starting_heads(study, pool_profiles)
    for number, pool in enumerate(study.pools, start=1):
        _require_wet_outlets(study, number, pool_profiles[number - 1])
        gate = network.outlet(number)
        if pool.gate is None or not flows[gate]:
            continue
        # The head follows from the bed levels here, and from the gate's drop further down.
        if gate in heads and (head := heads[gate]) <= 0:
            raise InputError(
                f"gate {gate} has no head: the water below it starts {-head:.3f} m higher than "
                "above it. Correct the bed levels or the setpoints, or if it lifts the water, "
                "make its gate_type pump"
            )
        if pool.gate.sill >= pool.setpoint:
            raise InputError(
                f"gate {gate} cannot pass its {flows[gate]:g} m3/s: its gate_sill of "
                f"{pool.gate.sill:g} m is not below the setpoint of {pool.setpoint:g} m"
            )
        if downstream := network.downstream_pool(gate):
            min_drop = pool_profiles[downstream - 1].tailwater - pool.setpoint
            if pool.gate.drop <= min_drop:
                raise InputError(
                    f"gate {gate} has no head: the water below it starts "
                    f"{min_drop - pool.gate.drop:.3f} m higher than above it. Its gate_drop of "
                    f"{pool.gate.drop:g} m must exceed {min_drop:.3f} m"
                )
    return pool_profiles


def _require_wet_outlets(study: Study, number: int, profile: Profile) -> None:
    """Refuse a gravity outlet that has an order at any time, but no head at the start."""
    for outlet in profile.pool.structures:
        if outlet.type == "outlet" and np.any(study.flows.structures.get(outlet.name, 0)):
            depth = profile.depth_at(profile.pool.place_of(outlet))
            if depth < (outlet.sill or 0) + _MIN_OUTLET_HEAD:
                raise InputError(
                    f"pool {number}: the outlet {quote(outlet.name)} has no head at the start: its "
                    f"sill is {outlet.sill:g} m above the bed, and the water {depth:.3f} m; lower "
                    "the sill, or make it an offtake"
                )


def starting_heads(study: Study, pool_profiles: Sequence[Profile]) -> dict[int, float]:
    """Return by interior gate the water level upstream of it less that downstream, in m.

    The result is empty if the study gives no bed levels.
    """
    if (beds := study.bed_levels) is None:
        return {}
    network, heads = network_of(study), {}
    for gate in network.interior_gates:
        upstream, downstream = network.adjacent_pools(gate)
        above, below = pool_profiles[upstream - 1], pool_profiles[downstream - 1]
        # A profile has depths, and `beds` the elevation of each pool's downstream end.
        headwater = beds[upstream - 1] + above.level
        tailwater = beds[downstream - 1] + below.pool.beds[0] + below.tailwater
        heads[gate] = headwater - tailwater
    return heads
