"""How much mismatch the balanced pools hold, at rest, for a given error in level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyctl.hydraulics.steady import nominal_profiles
from pyctl.hydraulics.volume import VolumeCurve, freeboard
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number
from pyctl.model.diagnostics import error_location
from pyctl.model.study import DEFAULT_BAND, Study, resolve_band

_POINTS = 101


@dataclass(frozen=True, kw_only=True, eq=False)
class StorageCurves:
    """Pools 1 to N in perfect weighted balance, at their nominal flows, for each N.

    level_errors: the largest among those pools, in m. It is that of the pool with the least weight.
    volumes: the mismatch that they then hold, in m³; row N − 1 is for N pools. It is NaN where a
        pool would be over its bank or a spillway, or too low to pass its flow.
    band, deficit, surplus: by N, the most that the pools can lack and gain, in m³, while every
        level stays within the band, in m, and within those limits.
    """

    study: Study
    level_errors: Floats
    volumes: Floats
    band: float
    deficit: Floats
    surplus: Floats

    def pools_needed(self, mismatch: float) -> int | None:
        """The fewest pools that hold this volume within the band; None if even all do not.

        The volume is in m³: positive for a surplus, negative for a deficit.
        """
        require_number("the mismatch", mismatch, negative=True)
        enough = np.flatnonzero((self.surplus if mismatch > 0 else self.deficit) >= abs(mismatch))
        return int(enough[0]) + 1 if enough.size else None


def storage_curves(study: Study, *, band: float = DEFAULT_BAND) -> StorageCurves:
    """The curves out to twice the band. Pools that the study does not balance weigh 1."""
    band = resolve_band(study, band)
    count, setpoints = len(study.pools), study.setpoints
    weights = np.concatenate([study.weights, np.ones(count - study.balanced_pools)])
    curves = []
    profiles = nominal_profiles(study)
    for number, profile in enumerate(profiles, start=1):
        with error_location(f"pool {number}"):
            curves.append(VolumeCurve(profile, profile.level - 2 * band, profile.level + 2 * band))

    # By N and pool: a pool's error as a share of the largest. Pools below N have none.
    shares = np.tril(np.minimum.accumulate(weights)[:, None] / weights)
    freeboards = np.array(list(map(freeboard, profiles)))
    rooms = np.maximum([setpoints - [curve.lowest for curve in curves], freeboards], 0)
    # The largest error at which the first pool reaches its limit, downwards and upwards.
    down, up = np.divide(
        rooms[:, None], shares, out=np.full((2, count, count), np.inf), where=shares > 0
    ).min(axis=2)[:, :, None]

    def held(errors: Floats) -> Floats:
        parts = zip(curves, setpoints, shares.T, strict=True)
        return np.sum([v(h + share[:, None] * errors) - v(h) for v, h, share in parts], axis=0)

    errors = np.linspace(-2 * band, 2 * band, _POINTS)
    return StorageCurves(
        study=study,
        level_errors=errors,
        volumes=np.where((errors >= -down) & (errors <= up), held(errors), np.nan),
        band=band,
        deficit=np.abs(held(-np.minimum(band, down))[:, 0]),
        surplus=held(np.minimum(band, up))[:, 0],
    )
