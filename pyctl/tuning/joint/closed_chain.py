"""The balanced pools with every loop closed, and the derivatives with respect to the log gains.

Like `pyctl.tuning.chain`, this module needs the pools to form a chain. Row n stands for the gate
between the pools with the indices n and n + 1. The plant G from the gates' flows to y is then
tridiagonal. So is M = K⁻¹ + G, and all that is needed of Z = M⁻¹ follows from the pivots of
Gaussian elimination, taken from either end.

K is the diagonal matrix of the controllers, and a gate's y is the weighted level error downstream
of it less that upstream. The flows are u = −K y, so a disturbance d in y causes the flows −Z d.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.chain import weighted_responses
from pyctl.tuning.joint.parameters import log_controller_derivatives
from pyctl.tuning.plant import Plant


class ClosedChain:
    """The balanced pools under the controllers that have these log gains.

    Attributes
    ----------
    k_inverse : ndarray
        1 / K, by gate and frequency.
    loops : ndarray
        The loop responses L by gate and frequency, each with all other loops closed.
    """

    def __init__(self, plant: Plant, weights: Floats, log_gains: Floats) -> None:
        self._from_inflow, self._from_outflow = g_in, g_out = weighted_responses(plant, weights)
        kp, ti, tf = np.exp(log_gains).T[:, :, None]
        self._lead, self._lag = 1 + ti * plant.s, 1 + tf * plant.s
        self.k_inverse = k_inverse = self._lag * plant.s * (ti / kp) / self._lead

        # The recursion is on the response of the weighted level on each side of a gate. Unlike the
        # usual recursion on the pivots, it does not suffer cancellation at low frequency.
        arrays = np.empty((4, *k_inverse.shape), dtype=complex)
        upstream_sides, downstream_sides, forward, backward = arrays
        upstream, downstream = g_out[0], g_in[-1]
        rows = range(len(k_inverse))
        for n, m in zip(rows, reversed(rows), strict=True):
            upstream_sides[n], downstream_sides[m] = upstream, downstream
            forward[n] = 1 / (k_inverse[n] + upstream + g_in[n + 1])
            backward[m] = 1 / (k_inverse[m] + downstream + g_out[m])
            upstream = g_out[n + 1] * (k_inverse[n] + upstream) * forward[n]
            downstream = g_in[m] * (k_inverse[m] + downstream) * backward[m]
        # The reciprocals of the pivots, for elimination from upstream and from downstream.
        self._forward, self._backward = forward, backward
        self.loops: Complexes = (upstream_sides + downstream_sides) / k_inverse

    def controller_jacobian(self, columns: NDArray[np.intp] | slice = slice(None)) -> Complexes:
        """Return ∂ ln K / ∂ log gains by gate, parameter and frequency, at these grid columns."""
        return log_controller_derivatives(self._lead[:, columns], self._lag[:, columns])

    def loop_jacobian(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Complexes:
        """Return ∂ ln L / ∂ log gains of these entries of `loops`, by entry, gate and parameter.

        For loop n and another gate m, ∂ ln L_n / ∂ ln K_m is −Z_nm Z_mn / (Z_nn² K_m G^[n]), which
        is a product over the pools between the two gates. G^[n] = L_n / K_n is the equivalent
        plant. Entry i is that of loop `rows[i]` at the frequency `columns[i]`.
        """
        through_pools = self._from_inflow[:, columns] * self._from_outflow[:, columns]
        k_inverse = self.k_inverse[:, columns]
        others, entries = np.arange(len(k_inverse))[:, None], np.arange(len(rows))
        downstream = np.where(
            others > rows, through_pools[:-1] * self._backward[:, columns] ** 2, 1
        )
        upstream = np.where(others < rows, through_pools[1:] * self._forward[:, columns] ** 2, 1)
        coupling = np.cumprod(downstream, axis=0) * np.cumprod(upstream[::-1], axis=0)[::-1]
        by_log_k = -coupling * k_inverse / (self.loops[rows, columns] * k_inverse[rows, entries])
        by_log_k[rows, entries] = 1
        return (by_log_k[:, None] * self.controller_jacobian(columns)).transpose(2, 0, 1)

    def solve(self, rhs: Complexes, transposed: bool = False) -> Complexes:
        """Overwrite `rhs` with Z rhs, or with Zᵀ rhs, and return it.

        Its axes run over the gates, the cases and the frequencies.
        """
        lower, upper = self._from_inflow, self._from_outflow
        if transposed:
            lower, upper = upper, lower
        rhs[0] *= self._forward[0]
        for n in range(1, len(rhs)):
            rhs[n] += lower[n] * rhs[n - 1]
            rhs[n] *= self._forward[n]
        for n in reversed(range(len(rhs) - 1)):
            rhs[n] += upper[n + 1] * self._forward[n] * rhs[n + 1]
        return rhs

    def disturbance_flows(self, cases: range) -> Complexes:
        """Return the response of the gates' flows, by gate, case and frequency.

        Case 0 is a unit rise in the supply, and case k is one in the offtake of pool k.
        """
        gate_count, frequency_count = self.k_inverse.shape
        rhs = np.zeros((gate_count, len(cases), frequency_count), dtype=complex)
        for position, case in enumerate(cases):
            if case == 0:
                rhs[0, position] = self._from_inflow[0]
            # An offtake lowers the y of its pool's inlet gate, and raises that of its outlet gate.
            if case > 1:
                rhs[case - 2, position] = self._from_outflow[case - 1]
            if 0 < case <= gate_count:
                rhs[case - 1, position] = -self._from_outflow[case - 1]
        return self.solve(rhs)

    def noise_flows(self, weighted_noise: Floats) -> Complexes:
        """Return the response of the gates' flows to sensor noise, by gate, pool and frequency."""
        # A sensor's noise enters the y on either side of its pool, with opposite signs.
        in_y = -np.diff(np.diag(weighted_noise), axis=0)
        return self.solve(in_y[:, :, None] * np.ones(self.k_inverse.shape[1], dtype=complex))


def errors_about_mean(y: Complexes) -> Complexes:
    """Return by pool the weighted level errors less their mean, from y by gate."""
    errors = np.zeros((len(y) + 1, *y.shape[1:]), dtype=complex)
    np.cumsum(y, axis=0, out=errors[1:])
    return errors - errors.mean(axis=0)


def errors_about_mean_adjoint(by_errors: Complexes) -> Complexes:
    """Convert derivatives by those errors, which must sum to zero, into derivatives by y."""
    return -np.cumsum(by_errors[:-1], axis=0)
