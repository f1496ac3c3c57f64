"""What the commands print on standard output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pyctl.analysis.notes import study_notes
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.steady import nominal_profiles, profiles
from pyctl.report.verdict import Verdict, arrangement
from pyctl.study.model import Study
from pyctl.study.schedule import row_times
from pyctl.study.units import format_duration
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


def understood(study: Study) -> dict[str, Any]:
    """The study with every default filled in, in SI units."""
    profiles(study, study.initial_flows)  # Refuses a start that cannot be steady.
    rows = zip(nominal_profiles(study), cell_counts(study), study.initial_flows, strict=False)
    pools = [
        {
            "pool": number,
            **asdict(profile.pool),
            "nominal_flow": profile.flow,
            "cells": cells,
            "initial_flow": float(initial),
            "storage": profile.storage,
            "delay": profile.delay,
        }
        for number, (profile, cells, initial) in enumerate(rows, start=1)
    ]
    flows, gains = study.flows, study.control.gains
    return {
        "name": study.name,
        "pools": pools,
        "control": {
            **asdict(study.control),
            "balanced_pools": study.balanced_pools,
            "weights": study.weights.tolist(),
            "gains": gains and str(gains),
        },
        "scenario": {
            "duration": study.end_time,
            "time": row_times(study).tolist(),
            **({} if flows.supply is None else {"supply": list(flows.supply)}),
            **{f"offtake_{n}": list(values) for n, values in flows.offtakes.items()},
            **{f"gate_{n}": list(values) for n, values in flows.gates.items()},
        },
        "notes": list(study_notes(study)),
    }


def study_text(study: Study) -> str:
    about, control = understood(study), study.control
    rows = [list(_COLUMNS), [f"[{unit}]" if unit else "" for unit in _COLUMNS.values()]]
    rows += [["-" if p[k] is None else f"{p[k]:.6g}" for k in _COLUMNS] for p in about["pools"]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [study.name, f"{arrangement(study)}.", ""]
    lines += ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
    lines += ["", f"Sample time: {format_duration(control.sample_time)}"]
    if gate_kinds(study):
        lines += [
            f"Gains: from {control.gains}" if control.gains
            else f"Design: phase margin {control.phase_margin:g} degrees, order {control.order}",
            f"Feedforward: {control.feedforward}",
            f"Weights: {', '.join(f'{weight:g}' for weight in study.weights) or 'none'}",
        ]  # fmt: skip
    supply = "controlled" if study.flows.supply is None else f"{study.flows.supply[0]:g} m3/s"
    lines += [
        f"Scenario: {format_duration(study.end_time)}, from {len(study.flows.time)} rows of flows",
        f"At the start: supply {supply}, drawn {study.initial_flows[0]:g} m3/s",
    ]
    return "\n".join(lines + [f"Note: {note}" for note in about["notes"]])


def outcome_text(verdict: Verdict, notes: Sequence[str], paths: Sequence[Path]) -> str:
    lines = [f"{verdict.headline}. {verdict.text}".strip()]
    lines += [f"  {f.label + ':':<22}{f.value} ({f.detail})" for f in verdict.figures]
    lines += [f"Note: {note}" for note in (*notes, *verdict.notes)]
    return "\n".join(lines + [f"Wrote {path}" for path in paths])
