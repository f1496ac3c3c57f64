"""The exact frequency responses of a pool, linearised about its backwater curve.

With q the flow and m = 2 V q + (c² − V²) a the momentum flux, both as deviations,

    d/dx (q, m) = [[2 V s / α, −s / α], [−s − β − 2 V γ / α, γ / α]] (q, m),

where α = c² − V², β = 2 g A Sf / Q and γ = g (S0 − Sf − A ∂Sf/∂A). The transition matrix Ψ
over the pool is a product of matrix exponentials, which holds at any frequency.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyctl.errors import InputError
from pyctl.hydraulics import section
from pyctl.hydraulics.section import GRAVITY
from pyctl.hydraulics.steady import Profile, steady_profile
from pyctl.study.model import Floats, Study
from pyctl.study.problems import located

Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]

_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
# Blanes and Moan's commutator-free method of order 4: two exponentials for each step.
_BLEND = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6


def pool_response(study: Study, pool: int, omega: ArrayLike) -> Complexes:
    """G_in and G_out of a pool, counted from 1, at its nominal flow: two rows, in s/m².

    They lead from the inflow and from the outflow to the downstream depth. `omega` is in rad/s.
    """
    if pool not in range(1, len(study.pools) + 1):
        raise InputError(f"there is no pool {pool}; the pools are 1 to {len(study.pools)}")
    frequencies = np.asarray(omega, dtype=float).ravel()
    if not frequencies.size or not np.all((frequencies >= 1e-30) & (frequencies <= 1e3)):
        raise InputError(f"frequencies must lie between 1e-30 and 1000 rad/s, but are {omega!r}")
    with located(f"pool {pool}"):
        profile = steady_profile(study.pools[pool - 1], float(study.nominal_flows[pool - 1]))
        return PoolResponse(profile)(frequencies)


class PoolResponse:
    """G_in and G_out: from a pool's inflow and outflow to its downstream depth, in s/m²."""

    def __init__(self, profile: Profile) -> None:
        if profile.flow <= 0:
            raise InputError(
                "it carries no flow, so its waves have no damping and it has no usable frequency "
                "response; give it a nominal_flow in the pool table"
            )
        self.profile = profile
        pool = profile.pool
        area = section.area(pool, pool.setpoint)
        self._width = section.top_width(pool, pool.setpoint)
        self._velocity = profile.flow / area
        self._celerity = math.sqrt(GRAVITY * area / self._width)
        self._segments: dict[int, Floats] = {}
        # Steps are shorter where the depth changes, and long where the flow is uniform.
        self._x = pool.length * (1 - np.linspace(1, 0, 400) ** 2)
        change = np.abs(np.diff(np.log(profile.depth(self._x))))
        effort = np.cumsum(np.sqrt(change * np.diff(self._x) / pool.length) + 1e-4)
        self._effort = np.concatenate([[0], effort / effort[-1]])

    @property
    def feedthrough(self) -> float:
        """The level's instant response to the outflow, before any wave returns."""
        return -1 / (self._width * (self._celerity - self._velocity))

    def __call__(
        self, omega: Floats, tolerance: float = 1e-6, floor: float = 1e-9, most_steps: int = 8192
    ) -> Complexes:
        """G_in and G_out as two rows, for positive frequencies in rad/s.

        Steps double until both meet the relative tolerance. G_in need not be resolved below
        `floor` times G_out.
        """
        steps = 4
        result = self._evaluate(omega, steps)
        pending = np.arange(len(omega))
        while pending.size and steps < most_steps:
            steps *= 2
            finer = self._evaluate(omega[pending], steps)
            scale = np.maximum(np.abs(finer), floor * np.abs(finer[1]))
            settled = np.all(np.abs(finer - result[:, pending]) <= tolerance * scale, axis=0)
            result[:, pending] = finer
            pending = pending[~settled]
        return result

    def _coefficients(self, steps: int) -> Floats:
        """Rows of ∫ over each segment of 1, 1/α, 2V/α, β + 2Vγ/α and γ/α."""
        if steps not in self._segments:
            pool, flow = self.profile.pool, self.profile.flow
            edges = np.interp(np.linspace(0, 1, steps + 1), self._effort, self._x)
            lengths = np.diff(edges)[:, None]
            depth = self.profile.depth((edges[:-1, None] + lengths * _GAUSS).ravel())
            area, width = section.area(pool, depth), section.top_width(pool, depth)
            friction, velocity = section.friction_slope(pool, flow, depth), flow / area
            alpha = GRAVITY * area / width - velocity**2
            by_area = friction * section.friction_sensitivity(pool, depth) / width
            gamma = GRAVITY * (pool.bed_slope - friction - area * by_area)
            drag = 2 * GRAVITY * friction / velocity + 2 * velocity * gamma / alpha
            points = np.array(
                [np.ones_like(depth), 1 / alpha, 2 * velocity / alpha, drag, gamma / alpha]
            )
            self._segments[steps] = (points.reshape(5, -1, 2) @ _BLEND * lengths).reshape(5, -1)
        return self._segments[steps]

    def _evaluate(self, omega: Floats, steps: int) -> Complexes:
        batch = max(1, 4000 // steps)
        parts = (omega[start : start + batch] for start in range(0, len(omega), batch))
        return np.concatenate([self._solve(1j * part, steps) for part in parts], axis=1)

    def _solve(self, s: Complexes, steps: int) -> Complexes:
        length, inverse, advection, drag, gravity = self._coefficients(steps)[:, :, None]
        m12, m21 = -inverse * s, -length * s - drag
        half = advection / 2 * s - gravity / 2
        root = _sqrt(half * half + m12 * m21)
        # Each exponential leaves out its factor exp(mean + root), which would overflow.
        decay = _expm1(-2 * root)
        even, odd = 1 + 0.5 * decay, -0.5 * decay / root
        half *= odd
        a, b, c, d = even + half, odd * m12, odd * m21, even - half
        while len(a) > 1:
            a, b, c, d = (
                a[1::2] * a[::2] + b[1::2] * c[::2],
                a[1::2] * b[::2] + b[1::2] * d[::2],
                c[1::2] * a[::2] + d[1::2] * c[::2],
                c[1::2] * b[::2] + d[1::2] * d[::2],
            )
        # det Ψ = exp(∫ trace), where a d − b c would cancel to nothing.
        determinant = np.exp((advection.sum() * s + gravity.sum()) / 2 - root.sum(axis=0))
        per_flux = 1 / ((self._celerity**2 - self._velocity**2) * self._width)
        return per_flux * np.array([-determinant / b[0], d[0] / b[0] - 2 * self._velocity])


# NumPy's complex functions were half of a design's time. These are made of its real ones.
def _sqrt(z: Complexes) -> Complexes:
    large = np.sqrt(0.5 * (np.abs(z) + np.abs(z.real)))
    small, right = 0.5 * z.imag / large, z.real >= 0
    root = np.empty_like(z)
    root.real = np.where(right, large, np.abs(small))
    root.imag = np.where(right, small, np.copysign(large, z.imag))
    return root


def _expm1(z: Complexes) -> Complexes:
    grown, tangent = np.expm1(z.real), np.tan(0.5 * z.imag)
    sine = 2 * (grown + 1) * tangent / (1 + tangent * tangent)
    result = np.empty_like(z)
    result.real, result.imag = grown - sine * tangent, sine
    return result
