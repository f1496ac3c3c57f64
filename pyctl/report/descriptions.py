"""Describe a study's settings in words, for the reports and for `pyctl check`."""

from __future__ import annotations

from collections.abc import Sequence

from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.model.units import format_duration
from pyctl.report.content import format_count


def describe_pools(pools: Sequence[int]) -> str:
    """Name a run of consecutive pools, as in "pool 1" or "pools 1–4"."""
    return f"pools {min(pools)}–{max(pools)}" if len(pools) > 1 else f"pool {min(pools)}"


def end_pools(study: Study) -> list[int]:
    """Return the pools that feed no other. Upstream control leaves any mismatch in them."""
    network = network_of(study)
    return [pool for pool in network.pools if not network.children(pool)]


def describe_arrangement(study: Study, custom_controller: bool = False) -> str:
    """Describe the size of the channel and how it is controlled, without a full stop."""
    arrangement, pool_count, unit = arrangement_of(study), len(study.pools), study.units.distance
    length = unit.of(sum(pool.length for pool in study.pools))
    channel = f"{format_count(pool_count, 'pool')} over {length:.4g} {unit.name}"
    if custom_controller:
        return f"{channel}, under a custom controller"
    if arrangement.is_manual:
        return f"{channel}, under manual control, with constant or scheduled gate flows"
    if arrangement.upstream_gates:
        absorbing = describe_pools(end_pools(study))
        return f"{channel}, under upstream control: {absorbing} absorbs any mismatch"
    if arrangement.controls_supply:
        return f"{channel}, under distant-downstream control, including the supply"
    if not arrangement.loops:
        return f"{channel}, with no gate to control"
    if not arrangement.distant_downstream_gates:
        return f"{channel}, all balanced"
    role = "are balanced" if arrangement.balancing_gates else "absorbs any mismatch"
    return (
        f"{channel}: {describe_pools(arrangement.balanced_pools)} {role}, and the rest are under "
        "distant-downstream control"
    )


def describe_operating_range(study: Study) -> str:
    """Describe the range in which the margins must hold; empty if the study sets none."""
    control, parts = study.control, []
    if control.flow_range:
        low, high = map(study.units.discharge.text, control.flow_range)
        parts.append(f"from {low} to {high} into pool 1")
    if control.roughness_range:
        parts.append("with {:g} to {:g} times the roughness".format(*control.roughness_range))
    if control.level_range:
        low, high = (study.units.error.text(error, "+") for error in control.level_range)
        parts.append(f"at level errors from {low} to {high}")
    return " ".join(parts)


def describe_imperfections(study: Study) -> list[str]:
    """Return a phrase for each way in which the simulated channel differs from the ideal one."""
    imperfections, phrases = study.imperfections, []
    # Each scale converts from SI to the unit in its phrase: 1 m/s is 8.64e7 mm/d.
    for name, ideal_value, unit_scale, template in (
        ("seepage", 0, 8.64e7, "seepage of {} mm/d"),
        ("roughness", 1, 1, "{} times the design's roughness"),
        ("noise", 0, 1e3, f"sensor noise of {{}} mm (seed {imperfections.seed})"),
        ("resolution", 0, 1e3, "a sensor resolution of {} mm"),
        ("deadband", 0, 1e3, "a deadband of {} L/s"),
    ):
        values = imperfections.each(name, len(study.pools))
        if any(value != ideal_value for value in values):
            extremes = (f"{unit_scale * value:.4g}" for value in (min(values), max(values)))
            phrases.append(template.format(" to ".join(dict.fromkeys(extremes))))
    for stuck in imperfections.stuck:
        until = "" if stuck.end is None else f" to {format_duration(stuck.end)}"
        phrases.append(f"gate {stuck.gate} stuck from {format_duration(stuck.start)}{until}")
    return phrases
