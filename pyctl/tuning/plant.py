"""The pools' frequency responses, and the interface of a linear model that provides them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyctl.model.arrays import Complexes, Floats


@dataclass(frozen=True)
class Plant:
    """The frequency responses of all pools on one grid, including the lag of sampling.

    Parameters
    ----------
    omega : ndarray
        The frequencies in rad/s, in ascending order.
    s : ndarray
        The values at which a controller is evaluated: jω for a continuous controller, or their
        image under Tustin's rule for a discrete one.
    g_in, g_out : ndarray
        The responses of the level to the inflow and to the outflow in s/m², by pool and frequency.
    """

    omega: Floats
    s: Complexes
    g_in: Complexes
    g_out: Complexes


def merge_plants(first: Plant, second: Plant) -> Plant:
    """Return the plant on the union of two frequency grids."""
    _, order = np.unique(np.concatenate([first.omega, second.omega]), return_index=True)
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return Plant(*(np.concatenate(pair, axis=-1)[..., order] for pair in pairs))


class LinearModel(Protocol):
    """A linear model of the pools, from their hydraulics or from measurements.

    Attributes
    ----------
    continuous : Plant
        The plant for a continuous controller, with sampling approximated by a delay of half a
        sample. Loops are shaped on it.
    sampled : Plant
        The plant for the discrete controller. Stability and margins are checked on it.
    storage : ndarray
        Each pool's storage dV/dh in m², which is 1 / lim s G_in as s tends to 0.
    delay : ndarray
        Each pool's delay τ, in s.
    """

    continuous: Plant
    sampled: Plant
    storage: Floats
    delay: Floats

    def sampled_at(self, omega: Floats) -> Plant:
        """Evaluate the sampled plant at these frequencies."""

    def interpolate_sampled(self, omega: Floats) -> Plant:
        """Approximate `sampled_at` cheaply, at frequencies between those of `sampled`."""
