"""The frequency responses of one pool of a study."""

from __future__ import annotations

import reprlib

import numpy as np
from numpy.typing import ArrayLike

from pyctl.errors import InputError
from pyctl.hydraulics.response import PoolResponse
from pyctl.hydraulics.steady import steady_profile
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Complexes, Floats
from pyctl.model.diagnostics import error_location
from pyctl.model.study import network_of


@check_arguments
def pool_response(study: StudySource, pool: int, omega: ArrayLike) -> Complexes:
    """Compute a pool's frequency responses G_in and G_out at its nominal flow.

    They are the exact responses of the Saint-Venant equations, linearised about the steady profile
    at the setpoint. The flows of outlets and spillways vary with the level.

    Parameters
    ----------
    study : Study, str or path
        The channel and its flows: a study, an example's name or the path of a study.
    pool : int
        The pool's number, counted from 1.
    omega : array_like
        The angular frequencies, in rad/s, from 1e-30 to 1000.

    Returns
    -------
    ndarray of complex, shape (2, frequencies)
        The responses of the downstream depth, in s/m². Row 0 is G_in, the response to the inflow.
        Row 1 is G_out, the response to the flow through the downstream gate.

    Raises
    ------
    InputError
        If there is no such pool, a frequency is out of range, or the pool carries no flow or is
        supercritical.
    """
    study = as_study(study)
    if pool not in network_of(study).pools:
        raise InputError(f"there is no pool {pool}; the pools are 1 to {len(study.pools)}")
    frequencies = as_frequencies(omega)
    if not frequencies.size or not np.all((frequencies >= 1e-30) & (frequencies <= 1e3)):
        raise InputError(f"frequencies must lie between 1e-30 and 1000 rad/s, but are {omega!r}")
    number = int(pool)
    with error_location(f"pool {number}"):
        flow = float(study.nominal_flows[number - 1])
        profile = steady_profile(study.pools[number - 1], flow, study.draws(number, flow))
        return PoolResponse(profile)(frequencies)


def as_frequencies(omega: ArrayLike) -> Floats:
    """Return a user's angular frequencies as a flat array, or raise `InputError`."""
    try:
        return np.asarray(omega, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(
            f"omega must be real numbers, in rad/s, but is {reprlib.repr(omega)}"
        ) from None
