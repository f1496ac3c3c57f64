"""Whether a study's channel can start at rest."""

from __future__ import annotations

from pyctl.errors import InputError
from pyctl.hydraulics.steady import Profile, profiles
from pyctl.study.model import Study


def starting_profiles(study: Study) -> list[Profile]:
    """Of the real pools. Refuses a supercritical pool, and a real gate that has no head."""
    flows = study.initial_flows
    found = profiles(study, study.real_pools, flows)
    for number, pool in enumerate(study.pools, start=1):
        if pool.gate is None or not flows[number]:
            continue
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
