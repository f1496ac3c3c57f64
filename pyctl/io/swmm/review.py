"""How an imported study differs from its model: its levels, its gates, and what is left out."""

from __future__ import annotations

from collections.abc import Sequence

from pyctl.errors import InputError
from pyctl.hydraulics.start import starting_heads, starting_profiles
from pyctl.hydraulics.steady import Profile
from pyctl.io.swmm.links import Conduit, Regulator, rainfall_unit
from pyctl.io.swmm.network import Link
from pyctl.io.swmm.notes import Notes, listed
from pyctl.io.swmm.operating_point import Extent, OperatingPoint
from pyctl.io.swmm.reaches import LongSection
from pyctl.model.pool import SAME_PLACE
from pyctl.model.study import Study

# In m. A level that is further than this from the model's is pointed out.
_SAME_LEVEL = 0.02
# The same for a pool's storage: a share, and an area in m² that allows for a forebay.
_SAME_STORAGE, _SMALL_AREA = 0.03, 50.0
_NUDGE = 1e-3  # m
_HECTARE, _ACRE = 1e4, 4046.8564224


def review(
    point: OperatingPoint, sections: Sequence[LongSection], study: Study, notes: Notes
) -> None:
    """Add the notes on a study that has been read back."""
    _note_gates(point, notes)
    _note_links(point, notes)
    _note_hydrology(point, notes)
    try:
        profiles = starting_profiles(study)
    except InputError as error:
        notes.add(f"Check: the study cannot start as it is, as in {error}")
        return
    _note_heads(point, study, profiles, notes)
    if not point.averaged:
        _note_levels(point, sections, profiles, notes)
        _note_storage(point, profiles, notes)
    for entry in point.network.lines("EVAPORATION", "CONSTANT"):
        if rate := entry.number(1) * rainfall_unit(point.network):
            flow = rate / 86400 * sum(profile.surface for profile in profiles)
            notes.add(f"Left out: evaporation of {1000 * rate:.3g} mm a day, or {flow:.2g} m3/s")


def _note_heads(
    point: OperatingPoint, study: Study, profiles: Sequence[Profile], notes: Notes
) -> None:
    for number, head in starting_heads(study, profiles).items():
        if head < 0 and profiles[number].flow and not study.pools[number - 1].pump:
            notes.add(
                f"Check: gate {number} ({point.gate_parts(point.pools[number - 1])[0].link.name}) "
                f"has no head, as the water below it stands {-head:.2f} m higher than above it; "
                "change the setpoints, or set its gate_type to pump"
            )


def _note_levels(
    point: OperatingPoint,
    sections: Sequence[LongSection],
    profiles: Sequence[Profile],
    notes: Notes,
) -> None:
    """At the nodes that have an open reach beside them."""
    misses = []
    for extent, section, profile in zip(point.pools, sections, profiles, strict=True):
        pool = profile.pool
        for index in range(extent.steps.start, extent.steps.stop + 1):
            node = point.route.nodes[index]
            # Where two reaches meet the upper one counts, however their lengths were rounded.
            place = max(section.places[node] - SAME_PLACE / 2, 0)
            if pool.long_section[pool.reach_at(place)].section.closed:
                continue
            within = all(isinstance(s, Regulator) for s in point.route.steps[index - 1 : index + 1])
            depth = profile.depth_at(place) if place else profile.tailwater
            if depth and profile.flow and not (within and index):
                level = (pool.bed_level or 0) + pool.bed_at(place) + depth
                misses.append((level - point.state.levels[node], node.name))
    misses.sort(key=lambda miss: -abs(miss[0]))
    far = [f"{name} {100 * miss:+.1f} cm" for miss, name in misses if abs(miss) > _SAME_LEVEL]
    if far:
        notes.add(
            "Check: at these setpoints the study's steady level differs from SWMM's at "
            f"{listed(far)}. The two differ in steep conduits, in very long ones, and where the "
            "flow speeds up sharply"
        )
    elif misses:
        notes.add(
            "Converted: at these setpoints the steady levels are within "
            f"{100 * abs(misses[0][0]):.1f} cm of those that SWMM's equations give"
        )


def _note_storage(point: OperatingPoint, profiles: Sequence[Profile], notes: Notes) -> None:
    for number, (extent, profile) in enumerate(zip(point.pools, profiles, strict=True), start=1):
        # The model's figure leaves out dead ends, which the study has as basins.
        nodes = point.route.nodes[extent.steps.start : extent.steps.stop + 1]
        dead_end = any(not side.route for node in nodes for side in point.route.sides[node])
        theirs = _model_storage(point, extent)
        if not dead_end and abs(profile.storage - theirs) > _SAME_STORAGE * theirs + _SMALL_AREA:
            notes.add(
                "Check: the storage, dV/dh, differs from SWMM's",
                f"pool {number} has {profile.storage:,.0f} m2 for {theirs:,.0f} m2",
            )


def _model_storage(point: OperatingPoint, extent: Extent) -> float:
    """A pool's dV/dh at constant flow, by SWMM's equations."""
    nodes, steps, state = point.route.nodes, point.route.steps, point.state

    def volume(rise: float) -> float:
        end = point.end_of(extent)
        level = state.levels[end] + rise
        total = point.network.basin_area(end, state.levels[end]) * level
        for index in reversed(extent.steps):
            node, step, below = nodes[index], steps[index], level
            flow = max(state.flows[step], 0)
            level = point.solver.level_above(step, flow, below)
            total += point.network.basin_area(node, state.levels[node]) * level
            if isinstance(step, Conduit):
                depths = level - step.top, step.end_depth(flow, below)
                wet = flow or below > step.foot
                areas = (step.shape.wetted(max(depth, 0)).area for depth in depths if wet)
                total += step.length * sum(areas) / 2
        return total

    return (volume(_NUDGE) - volume(0)) / _NUDGE


def _note_gates(point: OperatingPoint, notes: Notes) -> None:
    gates = [link for pool in point.pools for link in point.gate_links(pool)]
    if point.gates_assumed and any(link.kind != "pump" for link in gates):
        notes.add(
            "Assumed: the model has no control rules, so each structure across the channel is a "
            f"gate ({listed(link.name for link in gates)}); name the gates with --gate to keep "
            "the others fixed"
        )
    last = point.pools[-1]
    if not point.gates.intersection(point.gate_links(last)):
        notes.add(f"Assumed: a gate at {point.end_of(last).name} passes the channel's end flow")
    notes.add(
        "Assumed: gates are ideal. To make one real, set its gate_type to overshot or undershot"
    )
    if count := len(point.rules):
        names = listed(link.name for link in point.rules.controlled)
        notes.add(
            f"Left out: {count} control rule{'s' * (count > 1)}, but for the settings at the start "
            f"of {names}"
        )


def _note_links(point: OperatingPoint, notes: Notes) -> None:
    network, route, first = point.network, point.route, point.pools[0].steps.start
    routing = network.lines("OPTIONS", "FLOW_ROUTING")
    if routing and not routing[-1].word(1).startswith("D"):
        notes.add("Check: the model's routing has no backwater; the study has DYNWAVE's levels")
    if above := [link.name for step in route.steps[:first] for link in step.links]:
        notes.add(f"Left out: {listed(above)}, for which the supply stands")
    for node in route.nodes[:first]:
        if area := network.basin_area(node, point.state.levels[node]):
            notes.add("Left out: storage above the channel", f"{node.name}, {area:,.0f} m2")
    for link in route.unknown:
        size = (
            f", {link.entry.number(3) * network.length_unit:,.0f} m long"
            if link.kind == "conduit"
            else ""
        )
        notes.add("Check: the flow of these links is not known, and is left out", link.name + size)
    steps = route.steps[first : point.pools[-1].gate.stop]
    for step in steps:
        for link in step.links:
            _note_features(point, step, link, notes)
    kept = {link for step in (*route.steps[:first], *steps) for link in step.links}
    kept.update(side.link for node in route.nodes for side in route.sides[node])
    if rest := [link for link in network.links.values() if link not in kept]:
        length = sum(link.entry.number(3) for link in rest if link.kind == "conduit")
        notes.add(
            f"Left out: {len(rest)} link{'s' * (len(rest) > 1)} off the channel, with "
            f"{length * network.length_unit:,.0f} m of conduit ({listed(k.name for k in rest)})"
        )
    for node in route.nodes[-1:]:
        if node.outfall in ("TIDAL", "TIMESERIES"):
            stage = point.solver.stage(node)
            notes.add(f"Left out: how the stage at {node.name} moves from its first, {stage:.3f} m")


def _note_features(
    point: OperatingPoint, step: Conduit | Regulator, link: Link, notes: Notes
) -> None:
    network, flow = point.network, point.state.flows[step]
    flaps = [line.word(4) for line in network.lines("LOSSES", link.name)[-1:]]
    if "YES" in flaps or (link.kind in ("weir", "orifice") and link.entry.word(6) == "YES"):
        notes.add("Left out: flap gates", f"{link.name}, which passes {flow:.3g} m3/s")
    if not isinstance(step, Conduit):
        return
    if limit := link.entry.number(8, 0) * network.flow_unit:
        kind = "Check" if limit < flow else "Left out"
        notes.add(
            f"{kind}: the study has no limit on a conduit's flow", f"{link.name}, {limit:.4g} m3/s"
        )
    line = network.cross_section(link)
    if step.shape.section.closed and line.number(7, 0):
        notes.add(
            "Left out: the inlet control of culverts, which can raise the level above them",
            f"{link.name}, of code {line.word(7)}, at {flow:.3g} m3/s",
        )
    if not point.solver.settings.get(link, 1):
        notes.add("Check: a rule closes these conduits, but the study has them open", link.name)


def _note_hydrology(point: OperatingPoint, notes: Notes) -> None:
    sections = point.network.sections
    unit = _HECTARE if point.network.length_unit == 1 else _ACRE
    for name, what, index in (("SUBCATCHMENTS", "runoff", 3), ("RDII", "infiltration of rain", 2)):
        if sections[name]:
            area = sum(entry.number(index) for entry in sections[name]) * unit / _HECTARE
            notes.add(f"Left out: the {what} from {area:,.4g} ha, in [{name}]")
    for entry in sections["EVAPORATION"]:
        if entry.word(0) in ("MONTHLY", "TIMESERIES", "TEMPERATURE", "FILE"):
            notes.add(f"Left out: evaporation, which is {' '.join(entry.words)}")
    for entry in sections["FILES"]:
        if entry.word(0) == "USE":
            notes.add("Left out: the flows and depths in these files", " ".join(entry.words[1:]))
    for name, entries in sections.items():
        if entries and name.startswith("["):
            notes.add(
                "Check: SWMM 5.2 has no such section",
                f"{name}, of {len(entries)} line{'s' * (len(entries) > 1)}",
            )
        elif entries and name == "GROUNDWATER":
            notes.add(f"Left out: the groundwater of {len(entries)} subcatchments")
