"""The mismatch that balanced pools store in the steady state, against their level error.

The mismatch is the volume in the pools less that at their setpoints, as builds up while the supply
differs from the demand. Pools are in balance when weight × level error is the same for each.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyctl.hydraulics.steady import nominal_profiles
from pyctl.hydraulics.volume import VolumeCurve, freeboard
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number
from pyctl.model.diagnostics import error_location
from pyctl.model.study import DEFAULT_BAND, Study, resolve_band

# Enough for a smooth plot, and odd so that one point lies at the setpoints.
_CURVE_POINTS = 101


@dataclass(frozen=True, kw_only=True, eq=False)
class StorageCurves:
    """The storage of pools 1 to N in perfect weighted balance, for each N.

    The pools are at their nominal flows. Row or entry N − 1 of each array is for N pools.

    Attributes
    ----------
    study : Study
        The study that the curves describe.
    level_errors : ndarray, shape (points,)
        The largest level error among the N pools, with its sign, in m. The pool of lowest weight
        has it.
    volumes : ndarray, shape (pools, points)
        The mismatch that the N pools then store, in m³. It is NaN where a pool would be above its
        bank or a spillway's crest, or too low to pass its flow.
    band : float
        The acceptable level error either side of the setpoints, in m.
    deficit, surplus : ndarray, shape (pools,)
        The largest volumes that the N pools can lose and gain within the band and those limits, in
        m³. Neither is negative.
    """

    study: Study
    level_errors: Floats
    volumes: Floats
    band: float
    deficit: Floats
    surplus: Floats

    @check_arguments
    def pools_needed(self, mismatch: float) -> int | None:
        """Find how many pools must be balanced to store a mismatch within the band.

        Parameters
        ----------
        mismatch : float
            The volume, in m³: positive for a surplus, and negative for a deficit.

        Returns
        -------
        int or None
            The smallest number of pools, counted from pool 1, or None if all are not enough.

        Raises
        ------
        InputError
            If the mismatch is not a finite number.
        """
        require_number("the mismatch", mismatch, negative=True)
        enough = np.flatnonzero((self.surplus if mismatch > 0 else self.deficit) >= abs(mismatch))
        return int(enough[0]) + 1 if enough.size else None


@check_arguments
def storage_curves(study: StudySource, *, band: float = DEFAULT_BAND) -> StorageCurves:
    """Compute the mismatch that each number of balanced pools can store, without a simulation.

    Parameters
    ----------
    study : Study, str or path
        The study, or its folder or file, or the name of an example. A pool that the study does not
        balance has a weight of 1.
    band : float, optional
        The acceptable level error either side of the setpoints, in m. The default is the study's
        `band`, or else 0.1.

    Returns
    -------
    StorageCurves
        The curves, for level errors of up to twice the band.

    Raises
    ------
    InputError
        If the band is not positive, or a pool has no steady profile at its nominal flow.
    """
    study = as_study(study)
    band = resolve_band(study, band)
    count, setpoints, profiles = len(study.pools), study.setpoints, nominal_profiles(study)
    weights = np.concatenate([study.weights, np.ones(count - study.balanced_pools)])
    curves = []
    for number, profile in enumerate(profiles, start=1):
        with error_location(f"pool {number}"):
            curves.append(VolumeCurve(profile, profile.level - 2 * band, profile.level + 2 * band))

    # By N and pool: a pool's error as a share of the largest. The pools after N have none.
    shares = np.tril(np.minimum.accumulate(weights)[:, None] / weights)
    drawdowns = setpoints - [curve.lowest for curve in curves]
    # How far each pool can fall (row 0) and rise (row 1) from its setpoint.
    pool_limits = np.maximum([drawdowns, np.array(list(map(freeboard, profiles)))], 0)
    # By N: the size of the largest error at which any of the N pools reaches its limit.
    max_fall, max_rise = np.divide(
        pool_limits[:, None], shares, out=np.full((2, count, count), np.inf), where=shares > 0
    ).min(axis=2)[:, :, None]

    def stored_volumes(errors: Floats) -> Floats:
        """Return by N the mismatch that the N pools store at each of these largest errors."""
        by_pool = [
            curve(setpoint + share[:, None] * errors) - curve(setpoint)
            for curve, setpoint, share in zip(curves, setpoints, shares.T, strict=True)
        ]
        return np.sum(by_pool, axis=0)

    errors = np.linspace(-2 * band, 2 * band, _CURVE_POINTS)
    is_feasible = (errors >= -max_fall) & (errors <= max_rise)
    return StorageCurves(
        study=study,
        level_errors=errors,
        volumes=np.where(is_feasible, stored_volumes(errors), np.nan),
        band=band,
        deficit=np.abs(stored_volumes(-np.minimum(band, max_fall))[:, 0]),
        surplus=stored_volumes(np.minimum(band, max_rise))[:, 0],
    )
