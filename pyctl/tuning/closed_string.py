"""The balanced pools with every loop closed, and how that changes with each controller.

G leads from the gates' flows to y, and is tridiagonal. So is M = K⁻¹ + G, and all that is needed
of Z = M⁻¹ follows from its pivots, taken from either end. Rows count gates from 0.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.plant import Plant


class ClosedString:
    """`logs` are ln kp, ln ti and ln tf by gate. `loops` are each broken at their own gate."""

    def __init__(self, plant: Plant, weights: Floats, logs: Floats) -> None:
        self.rise = rise = weights[:, None] * plant.g_in[: len(weights)]
        self.fall = fall = -weights[:, None] * plant.g_out[: len(weights)]
        kp, ti, tf = np.exp(logs).T[:, :, None]
        self._lead, self._lag = 1 + ti * plant.s, 1 + tf * plant.s
        self.inverse = q = self._lag * plant.s * (ti / kp) / self._lead

        # The weighted level's response on each side of a gate. Unlike the usual form of the
        # pivots, this one does not cancel at low frequency.
        above, below, self._from_top, self._from_end = np.empty((4, *q.shape), dtype=complex)
        upper, lower = fall[0], rise[-1]
        for n, m in zip(range(len(q)), reversed(range(len(q))), strict=True):
            above[n], below[m] = upper, lower
            self._from_top[n] = 1 / (q[n] + upper + rise[n + 1])
            self._from_end[m] = 1 / (q[m] + lower + fall[m])
            upper = fall[n + 1] * (q[n] + upper) * self._from_top[n]
            lower = rise[m] * (q[m] + lower) * self._from_end[m]
        self.loops: Complexes = (above + below) / q

    def controller_slopes(self, columns: NDArray[np.intp] | slice = slice(None)) -> Complexes:
        """∂ ln K / ∂ logs, by gate, parameter and frequency."""
        lead, lag = self._lead[:, columns], self._lag[:, columns]
        return np.stack([np.ones_like(lead), -1 / lead, 1 / lag - 1], axis=1)

    def loop_slopes(self, gates: NDArray[np.intp], columns: NDArray[np.intp]) -> Complexes:
        """∂ ln L / ∂ logs of these loops at these frequencies: by pair, gate and parameter.

        For another gate m it is −Z_nm Z_mn / (Z_nn² K_m G^[n]), a product along the pools between.
        """
        rise, fall, q = self.rise[:, columns], self.fall[:, columns], self.inverse[:, columns]
        rows, pairs = np.arange(len(q))[:, None], np.arange(len(gates))
        down = np.where(rows > gates, (rise * fall)[:-1] * self._from_end[:, columns] ** 2, 1)
        up = np.where(rows < gates, (rise * fall)[1:] * self._from_top[:, columns] ** 2, 1)
        coupling = np.cumprod(down, axis=0) * np.cumprod(up[::-1], axis=0)[::-1]
        slopes = -coupling * q / (self.loops[gates, columns] * q[gates, pairs])
        slopes[gates, pairs] = 1
        return (slopes[:, None] * self.controller_slopes(columns)).transpose(2, 0, 1)

    def solve(self, given: Complexes, transposed: bool = False) -> Complexes:
        """Z, or its transpose, times `given`: by gate, case and frequency. It overwrites that."""
        lower, upper = (self.fall, self.rise) if transposed else (self.rise, self.fall)
        given[0] *= self._from_top[0]
        for n in range(1, len(given)):
            given[n] += lower[n] * given[n - 1]
            given[n] *= self._from_top[n]
        for n in reversed(range(len(given) - 1)):
            given[n] += upper[n + 1] * self._from_top[n] * given[n + 1]
        return given

    def flows(self, cases: range) -> Complexes:
        """The gates' answer to more supply (case 0), or more offtake from pool k (case k)."""
        given = np.zeros((len(self.inverse), len(cases), self.inverse.shape[1]), dtype=complex)
        for place, case in enumerate(cases):
            if case == 0:
                given[0, place] = self.rise[0]
            if case > 1:
                given[case - 2, place] = self.fall[case - 1]
            if 0 < case <= len(given):
                given[case - 1, place] = -self.fall[case - 1]
        return self.solve(given)
