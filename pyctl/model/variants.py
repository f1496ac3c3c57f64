"""Variants of a study: the same channel and scenario under other control settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from pyctl.errors import InputError
from pyctl.model.arrangement import BALANCING, MANUAL, UPSTREAM
from pyctl.model.checks import require_whole
from pyctl.model.control import Control
from pyctl.model.diagnostics import suggestion
from pyctl.model.study import Study

# The settings of `Control` for each arrangement that a comparison can name. None means all pools.
ARRANGEMENTS: dict[str, dict[str, Any]] = {
    "study": {},
    "balancing": {"mode": BALANCING, "balanced_pools": None},
    "distant-downstream": {"mode": BALANCING, "balanced_pools": 1},
    "controlled-supply": {"mode": BALANCING, "balanced_pools": 0},
    "upstream": {"mode": UPSTREAM, "balanced_pools": None},
    "manual": {"mode": MANUAL, "balanced_pools": None},
}
# A change in one of these settings needs a new design, since stored gains would hide it.
_DESIGN_SETTINGS = (
    "mode",
    "order",
    "phase_margin",
    "tuning",
    "gate_travel",
    "envelope",
    "level_range",
)


def variant(study: Study, settings: Mapping[str, Any]) -> Study:
    """Return the study with some fields of its `Control` replaced, and the others adapted.

    If the number of balanced pools changes, the pools keep their weights, newly balanced pools get
    a weight of 1, and the design order becomes "auto". Stored gains are dropped if that number or a
    design setting changes. The variant's results have a row for every sample.
    """
    names = [field.name for field in fields(Control)]
    for key in settings:
        if key not in names:
            raise InputError(f"unknown key 'control.{key}'; {suggestion(key, names)}")
    control, previous_count = study.control, study.balanced_pools
    count = settings.get("balanced_pools", previous_count)
    count = len(study.pools) if count is None else count
    require_whole("control.balanced_pools", count, 0, len(study.pools))
    if count != previous_count:
        weights = control.weights and [*control.weights, *[1.0] * count][:count]
        control = replace(control, order="auto", weights=weights, gains=None)
    if any(
        settings.get(key, getattr(control, key)) != getattr(control, key)
        for key in _DESIGN_SETTINGS
    ):
        control = replace(control, gains=None)
    changes = [
        replace(
            change,
            weights={pool: weight for pool, weight in change.weights.items() if pool <= count},
        )
        for change in study.changes
    ]
    control = replace(control, **settings)
    return replace(study, control=control, changes=changes, output_interval=None)
