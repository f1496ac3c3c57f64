"""A study as it is understood, for `pyctl check`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any

from pyctl.analysis.notes import study_notes
from pyctl.cli.printing import aligned
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.start import starting_profiles
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.model.gate import Gate
from pyctl.model.pool import Pool
from pyctl.model.schedule import row_times
from pyctl.model.study import Study
from pyctl.model.units import format_duration
from pyctl.report.tuning_words import range_in_words
from pyctl.report.verdict import arrangement
from pyctl.report.words import imperfections_in_words
from pyctl.toolchain.modelica_text import printable
from pyctl.tuning.controllers import gate_kinds

_COLUMNS = {
    "pool": "",
    "length": "m",
    "bed_width": "m",
    "side_slope": "",
    "bed_slope": "",
    "manning": "",
    "setpoint": "m",
    "nominal_flow": "m3/s",
    "max_inflow": "m3/s",
    "bank_height": "m",
    "cells": "",
    "storage": "m2",
    "delay": "s",
}
_REACH_SIZES = ("drop", "loss", "weir_height", "weir_width", "weir_coefficient", "bank_height")


def _pool_columns(pool: Pool) -> dict[str, Any]:
    columns: dict[str, Any] = asdict(pool) | {"reaches": [], "structures": []}
    for start, bed, reach in zip(pool.starts, pool.beds, pool.reaches, strict=False):
        shapes = {"section": reach.section.label, "end_section": reach.last_section.label}
        level = None if pool.bed_level is None else pool.bed_level + bed
        columns["reaches"].append(
            asdict(reach) | shapes | {"distance": start, "upstream_bed_level": level}
        )
    for structure in pool.structures:
        columns["structures"].append(asdict(structure) | {"distance": pool.place_of(structure)})
    gate = columns.pop("gate") or dict.fromkeys(field.name for field in fields(Gate))
    return columns | {f"gate_{name}": value for name, value in gate.items()}


def understood(study: Study) -> dict[str, Any]:
    """The study with every default filled in, in SI units."""
    rows = zip(starting_profiles(study), nominal_profiles(study), cell_counts(study), strict=True)
    pools = [
        {
            "pool": number,
            **_pool_columns(profile.pool),
            "nominal_flow": profile.flow,
            "cells": cells,
            "initial_flow": start.flow,
            "volume": start.volume,
            "upstream_depth": start.depth_at(0),
            "storage": profile.storage,
            "delay": profile.delay,
        }
        for number, (start, profile, cells) in enumerate(rows, start=1)
    ]
    flows, gains = study.flows, study.control.gains
    return {
        "name": study.name,
        "datum": study.datum,
        "pools": pools,
        "control": {
            **asdict(study.control),
            "balanced_pools": study.balanced_pools,
            "weights": study.weights.tolist(),
            "gains": gains and str(gains),
        },
        "scenario": {
            "start": flows.start and flows.start.isoformat(),
            "interpolation": flows.interpolation,
            "duration": study.end_time,
            "band": study.band,
            "time": row_times(study).tolist(),
            **({} if flows.supply is None else {"supply": list(flows.supply)}),
            **{f"offtake_{n}": list(values) for n, values in flows.offtakes.items()},
            **{f"gate_{n}": list(values) for n, values in flows.gates.items()},
            "structures": {name: list(values) for name, values in flows.structures.items()},
            "changes": [asdict(change) for change in study.changes],
        },
        "imperfections": asdict(study.imperfections),
        "notes": list(study_notes(study)),
    }


def _long_section_lines(number: int, pool: Pool, datum: str | None) -> Iterator[str]:
    if pool.bed_level is not None:
        yield (
            f"Pool {number}: bed level {pool.bed_level:.6g} and setpoint level "
            f"{pool.bed_level + pool.setpoint:.6g} m {datum or ''}".rstrip()
        )
    for start, reach in zip(pool.starts, pool.reaches, strict=False):
        shapes = dict.fromkeys(shape.label for shape in (reach.section, reach.last_section))
        sizes = {"bed_slope": reach.bed_slope, "manning": reach.manning}
        sizes |= {name: size for name in _REACH_SIZES if (size := getattr(reach, name))}
        yield (
            f"Pool {number}, {start:g} to {start + reach.length:g} m: "
            f"{printable(' to '.join(shapes))}; {_listed(sizes)}"
        )
    for structure in pool.structures:
        sizes = {
            k: v for k in ("sill", "width", "area") if (v := getattr(structure, k)) is not None
        }
        yield (
            f"Pool {number}, at {pool.place_of(structure):g} m: {structure.type} "
            f"{printable(structure.name)}" + f"; {_listed(sizes)}" * bool(sizes)
        )
    if pool.pump:
        yield f"Gate {number}: a pump"


def _listed(sizes: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {size:.4g}" for name, size in sizes.items())


def study_text(study: Study) -> str:
    about, control = understood(study), study.control
    rows = [list(_COLUMNS), [f"[{unit}]" if unit else "" for unit in _COLUMNS.values()]]
    rows += [["-" if p[k] is None else f"{p[k]:.6g}" for k in _COLUMNS] for p in about["pools"]]
    lines = [study.name, f"{arrangement(study)}.", "", *aligned(rows, labels=False)]
    for number, pool in enumerate(study.pools, start=1):
        if pool.name:
            lines.append(f"Pool {number} is {printable(pool.name)}")
        lines += _long_section_lines(number, pool, study.datum)
        if gate := pool.gate:
            lines.append(
                f"Gate {number}: {gate.type}, {gate.width:g} m wide, travel {gate.height:g} m at "
                f"{1000 * gate.speed:g} mm/s, sill {gate.sill:g} m, drop {gate.drop:g} m"
            )
    lines += [f"Pool {given.pool} runs as {given.file}" for given in study.fmus]
    lines += ["", f"Sample time: {format_duration(control.sample_time)}"]
    if gate_kinds(study):
        lines += [
            f"Gains: from {control.gains}" if control.gains
            else f"Design: phase margin {control.phase_margin:g} degrees, order {control.order}"
            + f", joint with gate_travel {control.gate_travel:g}" * (control.tuning == "joint"),
            *([f"Margins must hold {span}"] if (span := range_in_words(study)) else []),
            f"Envelope: {control.envelope}",
            f"Feedforward: {control.feedforward if control.mode == 'balancing' else 'none'}",
            f"Measured offtakes: {', '.join(map(str, control.measured_offtakes)) or 'none'}",
            f"Weights: {', '.join(f'{weight:g}' for weight in study.weights) or 'none'}",
        ]  # fmt: skip
    supply = "controlled" if study.flows.supply is None else f"{study.flows.supply[0]:g} m3/s"
    lines += [
        f"Scenario: {format_duration(study.end_time)}, from {len(study.flows.time)} rows of flows"
        + (f", starting {study.flows.start}" if study.flows.start else ""),
        f"Band: ±{study.band:g} m" if study.band else "Band: a quarter of each setpoint's depth",
        f"At the start: supply {supply}, drawn {study.initial_flows[0]:g} m3/s",
    ]
    if flaws := imperfections_in_words(study):
        lines.append(f"Imperfections: {'; '.join(flaws)}")
    for change in study.changes:
        parts = [f"weight {n} = {weight:g}" for n, weight in change.weights.items()]
        parts += [f"setpoint {n} = {level:g} m" for n, level in change.setpoints.items()]
        lines.append(f"From {format_duration(change.time)}: {', '.join(parts) or 'no change'}")
    return "\n".join(lines + [f"Note: {note}" for note in about["notes"]])
