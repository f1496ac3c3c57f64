"""The outcome of a sweep: its cases, their members and their statistics."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from pyctl.analysis.sweeps.draws import Uncertainty
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.study import Study

# The version of the layout of `sweep.json`.
FORMAT = 1
PERCENTILES = (5, 25, 50, 75, 95)
# The figures (performance indices) of a member, with their units. The first five cover all pools.
# Those that follow are fields of `Summary`, except for "kept_swinging", which is 1 if the verdict
# finds a sustained oscillation. Like "left_band", it is otherwise 0.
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
    """One run of a sweep: a case under one draw.

    Attributes
    ----------
    draw : int or None
        The number of the draw, counted from 1, or None in a sweep without uncertainty.
    failure : str or None
        Why the member has no figures, or None if it ran.
    figures : mapping of str to float, or None
        The performance indices in SI units, named as the columns of ``sweep.csv``. One that does
        not apply is None.
    over_time : ndarray, shape (2, intervals), or None
        The lowest and the highest level error of any pool in equal intervals of the run, in m.
    by_pool : ndarray, shape (2, pools), or None
        The lowest and the highest level error of each pool, in m.
    transient : bool
        Whether the failure was the machine's, such as a full disk. A resumed sweep runs such a
        member again.
    """

    draw: int | None
    failure: str | None = None
    figures: Mapping[str, float | None] | None = None
    over_time: Floats | None = None
    by_pool: Floats | None = None
    transient: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class SweepCase:
    """One point of a sweep's grid, with a member for each draw.

    Attributes
    ----------
    settings : mapping of str to object
        The value of each of the grid's keys.
    study : Study or None
        The study with those values, or None if they are invalid.
    members : tuple of Member
        The runs, in the order of their draws.
    """

    settings: Mapping[str, Any]
    study: Study | None
    members: tuple[Member, ...]

    @property
    def name(self) -> str:
        """The settings as text, such as "feedforward = 0", or "the study" if there are none."""
        short_keys = [key.rpartition(".")[2] for key in self.settings]
        keys = short_keys if len(set(short_keys)) == len(short_keys) else self.settings
        pairs = zip(keys, self.settings.values(), strict=True)
        return ", ".join(f"{key} = {value}" for key, value in pairs) or "the study"

    @check_arguments
    def values(self, figure: str) -> Floats:
        """Collect one figure from all the members.

        Parameters
        ----------
        figure : str
            A key of `Member.figures`, such as "worst_level_error".

        Returns
        -------
        ndarray
            Its values in SI units, without the members that failed or do not have it.
        """
        values = (member.figures.get(figure) for member in self.members if member.figures)
        return np.array([value for value in values if value is not None], dtype=float)

    @property
    def chance(self) -> float | None:
        """The fraction of finished runs in which a pool left the band; None if none finished."""
        left = self.values("left_band")
        return float(left.mean()) if left.size else None

    @property
    def chance_interval(self) -> tuple[float, float] | None:
        """The 95 % Wilson confidence interval of `chance`; None without that or without draws."""
        if (share := self.chance) is None or self.members[0].draw is None:
            return None
        # This is z² / n, for the normal quantile z and n runs.
        weight = NormalDist().inv_cdf(0.975) ** 2 / len(self.values("left_band"))
        half_width = (weight * share * (1 - share) + weight**2 / 4) ** 0.5
        low, high = ((share + weight / 2 + sign * half_width) / (1 + weight) for sign in (-1, 1))
        return max(low, 0), min(high, 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Sweep:
    """The runs of a study over a grid of settings and over random draws.

    Attributes
    ----------
    study : Study
        The study without the grid's values.
    band : float
        The acceptable level error either side of the setpoints, in m.
    uncertainty : Uncertainty or None
        The source of the draws, or None if each case ran once.
    cases : tuple of SweepCase
        A case for each combination of the grid's values. The last key varies fastest.
    resumed : int
        The number of members that were read from the journal, and not run again.
    custom_controller : bool
        Whether a custom controller ran the members, in place of designed PI controllers.
    """

    study: Study
    band: float
    uncertainty: Uncertainty | None
    cases: tuple[SweepCase, ...]
    resumed: int = 0
    custom_controller: bool = False

    def to_json(self) -> str:
        """Serialise the statistics of each case.

        Returns
        -------
        str
            The content of ``sweep.json``, in SI units.
        """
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
