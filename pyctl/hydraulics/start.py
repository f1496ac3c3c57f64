"""Whether a study's channel can start at rest."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from pyctl.errors import InputError
from pyctl.hydraulics.steady import Profile, profiles
from pyctl.model.diagnostics import quote
from pyctl.model.study import Study

_LEAST_HEAD = 0.01  # m


def starting_profiles(study: Study) -> list[Profile]:
    """Of the real pools. Refuses a supercritical pool, and an outlet or real gate with no head."""
    flows = study.initial_flows
    found = profiles(study, study.real_pools, flows)
    heads = starting_heads(study, found)
    for number, pool in enumerate(study.pools, start=1):
        _require_wet_outlets(study, number, found[number - 1])
        if pool.gate is None or not flows[number]:
            continue
        if (head := heads.get(number, 1)) <= 0:
            raise InputError(
                f"gate {number} has no head: the water below it starts {-head:.3f} m higher than "
                "above it. Correct the bed levels or the setpoints, or if it lifts the water, "
                "make its gate_type pump"
            )
        if pool.gate.sill >= pool.setpoint:
            raise InputError(
                f"gate {number} cannot pass its {flows[number]:g} m3/s: its gate_sill of "
                f"{pool.gate.sill:g} m is not below the setpoint of {pool.setpoint:g} m"
            )
        if number < len(found):
            least = found[number].tailwater - pool.setpoint
            if pool.gate.drop <= least:
                raise InputError(
                    f"gate {number} has no head: the water below it starts "
                    f"{least - pool.gate.drop:.3f} m higher than above it. Its gate_drop of "
                    f"{pool.gate.drop:g} m must exceed {least:.3f} m"
                )
    return found


def _require_wet_outlets(study: Study, number: int, profile: Profile) -> None:
    """An outlet's flow is scaled by its head at the start, so it needs one."""
    for outlet in profile.pool.structures:
        if outlet.type == "outlet" and np.any(study.flows.structures.get(outlet.name, 0)):
            depth = profile.depth_at(profile.pool.place_of(outlet))
            if depth < (outlet.sill or 0) + _LEAST_HEAD:
                raise InputError(
                    f"pool {number}: the outlet {quote(outlet.name)} has no head at the start: its "
                    f"sill is {outlet.sill:g} m above the bed, and the water {depth:.3f} m; lower "
                    "the sill, or make it an offtake"
                )


def starting_heads(study: Study, profiles: Sequence[Profile]) -> dict[int, float]:
    """By gate between two pools: the level above it less that below, if the bed levels tell."""
    if (beds := study.bed_levels) is None:
        return {}
    return {
        n: beds[n - 1] + above.level - (beds[n] + below.pool.beds[0] + below.tailwater)
        for n, (above, below) in enumerate(itertools.pairwise(profiles), start=1)
    }
