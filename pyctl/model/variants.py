"""The same channel and scenario under other control."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from pyctl.errors import InputError
from pyctl.model.checks import require_whole
from pyctl.model.control import Control
from pyctl.model.diagnostics import suggestion
from pyctl.model.study import Study

# None stands for all pools.
ARRANGEMENTS: dict[str, dict[str, Any]] = {
    "study": {},
    "balancing": {"mode": "balancing", "balanced_pools": None},
    "distant-downstream": {"mode": "balancing", "balanced_pools": 1},
    "controlled-supply": {"mode": "balancing", "balanced_pools": 0},
    "upstream": {"mode": "upstream", "balanced_pools": None},
    "manual": {"mode": "manual", "balanced_pools": None},
}


def variant(study: Study, settings: Mapping[str, Any]) -> Study:
    """The study with these fields of its `Control` replaced, and the others made to fit them.

    Where the arrangement changes, pools keep their weights and newly balanced ones weigh 1, the
    order is searched, and stored gains give way to a design. It keeps a row for every sample.
    """
    known = [field.name for field in fields(Control)]
    for key in settings:
        if key not in known:
            raise InputError(f"unknown key 'control.{key}'; {suggestion(key, known)}")
    control, before = study.control, study.balanced_pools
    count = settings.get("balanced_pools", before)
    count = len(study.pools) if count is None else count
    require_whole("control.balanced_pools", count, 0, len(study.pools))
    if count != before:
        weights = control.weights and [*control.weights, *[1.0] * count][:count]
        control = replace(control, order="auto", weights=weights, gains=None)
    if any(settings.get(key, getattr(control, key)) != getattr(control, key) for key in _DESIGN):
        control = replace(control, gains=None)
    changes = [
        replace(change, weights={n: w for n, w in change.weights.items() if n <= count})
        for change in study.changes
    ]
    control = replace(control, **settings)
    return replace(study, control=control, changes=changes, output_interval=None)


# Stored gains would hide a change in these.
_DESIGN = ("mode", "order", "phase_margin", "tuning", "gate_travel", "envelope", "level_range")
