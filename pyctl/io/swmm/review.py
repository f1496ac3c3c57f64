"""Note how an imported study differs from its model: its levels, its gates and its omissions."""

from __future__ import annotations

from collections.abc import Sequence

from pyctl.errors import InputError
from pyctl.hydraulics.start import starting_heads, starting_profiles
from pyctl.hydraulics.steady import Profile
from pyctl.io.swmm.links import Conduit, Regulator
from pyctl.io.swmm.model import Link
from pyctl.io.swmm.notes import ImportNotes, format_list
from pyctl.io.swmm.operating_point import PoolExtent, SwmmOperatingPoint
from pyctl.io.swmm.reaches import PoolLongSection
from pyctl.model.pool import POSITION_TOLERANCE
from pyctl.model.study import Study, network_of

# A level that differs from the model's by more than this, in m, gets a note.
_LEVEL_TOLERANCE = 0.02
# So does a pool's storage, beyond this fraction plus an area, in m², that allows for a forebay.
_STORAGE_TOLERANCE, _AREA_TOLERANCE = 0.03, 50.0
# The step of a finite difference in level, in m.
_LEVEL_STEP = 1e-3
_HECTARE, _ACRE = 1e4, 4046.8564224


def review_study(
    point: SwmmOperatingPoint,
    long_sections: Sequence[PoolLongSection],
    study: Study,
    notes: ImportNotes,
) -> None:
    """Add the notes that compare a study, as it was read back, with its model."""
    _note_gates(point, notes)
    _note_links(point, notes)
    _note_hydrology(point, notes)
    try:
        profiles = starting_profiles(study)
    except InputError as error:
        notes.add(f"Check: the study cannot start as it is, as in {error}")
        return
    _note_heads(point, study, profiles, notes)
    if not point.uses_mean_flows:
        _note_levels(point, long_sections, profiles, notes)
        _note_storage(point, profiles, notes)
    for entry in point.model.lines("EVAPORATION", "CONSTANT"):
        if rate := entry.number(1) * point.model.rainfall_unit:
            flow = rate / 86400 * sum(profile.surface for profile in profiles)
            notes.add(f"Left out: evaporation of {1000 * rate:.3g} mm a day, or {flow:.2g} m3/s")


def _note_heads(
    point: SwmmOperatingPoint, study: Study, profiles: Sequence[Profile], notes: ImportNotes
) -> None:
    """Note each gate that must pass a flow against a higher level downstream."""
    for gate, head in starting_heads(study, profiles).items():
        upstream, downstream = network_of(study).adjacent_pools(gate)
        if head < 0 and profiles[downstream - 1].flow and not study.pools[upstream - 1].pump:
            link = point.gate_parts(point.pools[upstream - 1])[0].link
            notes.add(
                f"Check: gate {gate} ({link.name}) "
                f"has no head, as the water below it stands {-head:.2f} m higher than above it; "
                "change the setpoints, or set its gate_type to pump"
            )


def _note_levels(
    point: SwmmOperatingPoint,
    long_sections: Sequence[PoolLongSection],
    profiles: Sequence[Profile],
    notes: ImportNotes,
) -> None:
    """Compare the steady levels at the nodes that have an open reach beside them."""
    errors = []
    for extent, long_section, profile in zip(point.pools, long_sections, profiles, strict=True):
        pool = profile.pool
        for index in range(extent.segments.start, extent.segments.stop + 1):
            node = point.route.nodes[index]
            # Where two reaches meet the upper one counts, however their lengths were rounded.
            distance = max(long_section.distances[node] - POSITION_TOLERANCE / 2, 0)
            if pool.long_section[pool.reach_at(distance)].section.closed:
                continue
            between_structures = all(
                isinstance(s, Regulator) for s in point.route.segments[index - 1 : index + 1]
            )
            depth = profile.depth_at(distance) if distance else profile.tailwater
            if depth and profile.flow and not (between_structures and index):
                level = (pool.bed_level or 0) + pool.bed_at(distance) + depth
                errors.append((level - point.state.levels[node], node.name))
    errors.sort(key=lambda error: -abs(error[0]))
    large_errors = [
        f"{name} {100 * error:+.1f} cm" for error, name in errors if abs(error) > _LEVEL_TOLERANCE
    ]
    if large_errors:
        notes.add(
            "Check: at these setpoints the study's steady level differs from SWMM's at "
            f"{format_list(large_errors)}. The two differ in steep conduits, in very long ones, "
            "and where the flow speeds up sharply"
        )
    elif errors:
        notes.add(
            "Converted: at these setpoints the steady levels are within "
            f"{100 * abs(errors[0][0]):.1f} cm of those that SWMM's equations give"
        )


def _note_storage(
    point: SwmmOperatingPoint, profiles: Sequence[Profile], notes: ImportNotes
) -> None:
    for number, (extent, profile) in enumerate(zip(point.pools, profiles, strict=True), start=1):
        # The model's figure leaves out dead ends, which the study has as basins.
        nodes = point.route.nodes[extent.segments.start : extent.segments.stop + 1]
        dead_end = any(not side.route for node in nodes for side in point.route.sides[node])
        swmm_storage = _model_storage(point, extent)
        if (
            not dead_end
            and abs(profile.storage - swmm_storage)
            > _STORAGE_TOLERANCE * swmm_storage + _AREA_TOLERANCE
        ):
            notes.add(
                "Check: the storage, dV/dh, differs from SWMM's",
                f"pool {number} has {profile.storage:,.0f} m2 for {swmm_storage:,.0f} m2",
            )


def _model_storage(point: SwmmOperatingPoint, extent: PoolExtent) -> float:
    """Return a pool's dV/dh at constant flow, in m², by SWMM's equations."""
    nodes, segments, state = point.route.nodes, point.route.segments, point.state

    def volume(rise: float) -> float:
        end = point.end_of(extent)
        level = state.levels[end] + rise
        total = point.model.basin_area(end, state.levels[end]) * level
        for index in reversed(extent.segments):
            node, segment, below = nodes[index], segments[index], level
            flow = max(state.flows[segment], 0)
            level = point.solver.level_above(segment, flow, below)
            total += point.model.basin_area(node, state.levels[node]) * level
            if isinstance(segment, Conduit):
                depths = level - segment.upstream_invert, segment.end_depth(flow, below)
                wet = flow or below > segment.downstream_invert
                areas = (segment.shape.wetted(max(depth, 0)).area for depth in depths if wet)
                total += segment.length * sum(areas) / 2
        return total

    return (volume(_LEVEL_STEP) - volume(0)) / _LEVEL_STEP


def _note_gates(point: SwmmOperatingPoint, notes: ImportNotes) -> None:
    gates = [link for pool in point.pools for link in point.gate_links(pool)]
    if point.gates_assumed and any(link.kind != "pump" for link in gates):
        notes.add(
            "Assumed: the model has no control rules, so each structure across the channel is a "
            f"gate ({format_list(link.name for link in gates)}); name the gates with --gate to "
            "keep the others fixed"
        )
    last = point.pools[-1]
    if not point.gates.intersection(point.gate_links(last)):
        notes.add(f"Assumed: a gate at {point.end_of(last).name} passes the channel's end flow")
    notes.add(
        "Assumed: gates are ideal. To make one real, set its gate_type to overshot or undershot"
    )
    if count := len(point.rules):
        names = format_list(link.name for link in point.rules.controlled)
        notes.add(
            f"Left out: {count} control rule{'s' if count > 1 else ''}, but for the settings "
            f"at the start of {names}"
        )


def _note_links(point: SwmmOperatingPoint, notes: ImportNotes) -> None:
    """Note the links, the storage and the boundary conditions that the study leaves out."""
    model, route, first = point.model, point.route, point.pools[0].segments.start
    routing = model.lines("OPTIONS", "FLOW_ROUTING")
    if routing and not routing[-1].word(1).startswith("D"):
        notes.add("Check: the model's routing has no backwater; the study has DYNWAVE's levels")
    if above := [link.name for segment in route.segments[:first] for link in segment.links]:
        notes.add(f"Left out: {format_list(above)}, for which the supply stands")
    for node in route.nodes[:first]:
        if area := model.basin_area(node, point.state.levels[node]):
            notes.add("Left out: storage above the channel", f"{node.name}, {area:,.0f} m2")
    for link in route.unknown_links:
        size = (
            f", {link.entry.number(3) * model.length_unit:,.0f} m long"
            if link.kind == "conduit"
            else ""
        )
        notes.add("Check: the flow of these links is not known, and is left out", link.name + size)
    segments = route.segments[first : point.pools[-1].gate.stop]
    for segment in segments:
        for link in segment.links:
            _note_features(point, segment, link, notes)
    included = {link for segment in (*route.segments[:first], *segments) for link in segment.links}
    included.update(side.link for node in route.nodes for side in route.sides[node])
    if omitted := [link for link in model.links.values() if link not in included]:
        length = sum(link.entry.number(3) for link in omitted if link.kind == "conduit")
        notes.add(
            f"Left out: {len(omitted)} link{'s' if len(omitted) > 1 else ''} off the channel, "
            f"with {length * model.length_unit:,.0f} m of conduit "
            f"({format_list(k.name for k in omitted)})"
        )
    for node in route.nodes[-1:]:
        if node.outfall in ("TIDAL", "TIMESERIES"):
            stage = point.solver.stage(node)
            notes.add(f"Left out: how the stage at {node.name} moves from its first, {stage:.3f} m")


def _note_features(
    point: SwmmOperatingPoint, segment: Conduit | Regulator, link: Link, notes: ImportNotes
) -> None:
    """Note the properties of a link that a study cannot represent."""
    model, flow = point.model, point.state.flows[segment]
    flaps = [line.word(4) for line in model.lines("LOSSES", link.name)[-1:]]
    if "YES" in flaps or (link.kind in ("weir", "orifice") and link.entry.word(6) == "YES"):
        notes.add("Left out: flap gates", f"{link.name}, which passes {flow:.3g} m3/s")
    if not isinstance(segment, Conduit):
        return
    if limit := link.entry.number(8, 0) * model.flow_unit:
        kind = "Check" if limit < flow else "Left out"
        notes.add(
            f"{kind}: the study has no limit on a conduit's flow", f"{link.name}, {limit:.4g} m3/s"
        )
    line = model.cross_section(link)
    if segment.shape.section.closed and line.number(7, 0):
        notes.add(
            "Left out: the inlet control of culverts, which can raise the level above them",
            f"{link.name}, of code {line.word(7)}, at {flow:.3g} m3/s",
        )
    if not point.solver.settings.get(link, 1):
        notes.add("Check: a rule closes these conduits, but the study has them open", link.name)


def _note_hydrology(point: SwmmOperatingPoint, notes: ImportNotes) -> None:
    sections = point.model.sections
    unit = _HECTARE if point.model.length_unit == 1 else _ACRE
    # `index` is that of the word that gives the area.
    for name, process, index in (
        ("SUBCATCHMENTS", "runoff", 3),
        ("RDII", "infiltration of rain", 2),
    ):
        if sections[name]:
            area = sum(entry.number(index) for entry in sections[name]) * unit / _HECTARE
            notes.add(f"Left out: the {process} from {area:,.4g} ha, in [{name}]")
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
                f"{name}, of {len(entries)} line{'s' if len(entries) > 1 else ''}",
            )
        elif entries and name == "GROUNDWATER":
            notes.add(f"Left out: the groundwater of {len(entries)} subcatchments")
