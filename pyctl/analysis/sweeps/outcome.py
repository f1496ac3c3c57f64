"""What a sweep found."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from pyctl.analysis.sweeps.draws import Uncertainty
from pyctl.model.arrays import Floats
from pyctl.model.study import Study

FORMAT = 1
PERCENTILES = (5, 25, 50, 75, 95)
# The figures of a member, with their units. The first five cover all pools.
FIGURES = {
    "worst_level_error": "m",
    "worst_pool": "",
    "left_band": "",
    "time_to_leave_band": "s",
    "time_outside_band": "s",
    **dict.fromkeys(("max_level_error", "rms_level_error", "final_mean_level_error"), "m"),
    **dict.fromkeys(("max_spread", "rms_spread", "max_y", "rms_y", "max_tail_level_error"), "m"),
    "gate_travel": "m3/s",
    **dict.fromkeys(("shortfall_volume", "spill_volume", "seepage_volume"), "m3"),
    "volume_balance_error": "",
    "gate_moves": "1/d",
    "kept_swinging": "",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Member:
    """One run. If it has no `figures`, then `failure` says why.

    draw: its number from 1, or None in a sweep without uncertainty.
    figures: by name, as in `sweep.csv`.
    over_time: the lowest and the highest level error of any pool, in equal parts of the run.
    by_pool: the lowest and the highest level error of each pool.
    transient: the failure was the machine's, such as a full disk, so a resumed sweep tries again.
    """

    draw: int | None
    failure: str | None = None
    figures: Mapping[str, float | None] | None = None
    over_time: Floats | None = None
    by_pool: Floats | None = None
    transient: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class SweepCase:
    """One point of the grid. `settings` are its values by key; `study` is None if they are bad."""

    settings: Mapping[str, Any]
    study: Study | None
    members: tuple[Member, ...]

    @property
    def name(self) -> str:
        names = [key.rpartition(".")[2] for key in self.settings]
        pairs = zip(
            names if len(set(names)) == len(names) else self.settings,
            self.settings.values(),
            strict=True,
        )
        return ", ".join(f"{key} = {value}" for key, value in pairs) or "the study"

    def values(self, figure: str) -> Floats:
        """Of the members that have this figure."""
        found = (member.figures.get(figure) for member in self.members if member.figures)
        return np.array([value for value in found if value is not None], dtype=float)

    @property
    def chance(self) -> float | None:
        """The share of the members that ran in which some pool left the band."""
        left = self.values("left_band")
        return float(left.mean()) if left.size else None

    @property
    def chance_interval(self) -> tuple[float, float] | None:
        """Wilson's, with 95 % confidence. None without draws."""
        if (share := self.chance) is None or self.members[0].draw is None:
            return None
        weight = NormalDist().inv_cdf(0.975) ** 2 / len(self.values("left_band"))
        half = (weight * share * (1 - share) + weight**2 / 4) ** 0.5
        low, high = ((share + weight / 2 + sign * half) / (1 + weight) for sign in (-1, 1))
        return max(low, 0), min(high, 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Sweep:
    """`band` is in m either side of the setpoints. `resumed` members came from the journal."""

    study: Study
    band: float
    uncertainty: Uncertainty | None
    cases: tuple[SweepCase, ...]
    resumed: int = 0
    custom_controller: bool = False

    def to_json(self) -> str:
        cases = [
            {
                # JSON has no NaN or infinity, which a bad value may be.
                "settings": json.loads(json.dumps(case.settings, default=str), parse_constant=str),
                "members": len(case.members),
                "failed": sum(member.failure is not None for member in case.members),
                "chance_of_leaving_band": case.chance,
                "chance_interval": case.chance_interval,
                "percentiles": {
                    name: np.percentile(values, PERCENTILES).tolist()
                    for name, unit in FIGURES.items()
                    if unit and (values := case.values(name)).size
                },
            }
            for case in self.cases
        ]
        stored = {
            "format": FORMAT,
            "band": self.band,
            "uncertainty": self.uncertainty and asdict(self.uncertainty),
            "custom_controller": self.custom_controller,
            "percentiles": PERCENTILES,
            "cases": cases,
        }
        return json.dumps(stored, indent=2, allow_nan=False) + "\n"
