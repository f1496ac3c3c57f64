"""The exact frequency responses of a pool, linearised about its backwater curve.

With q the flow and e the energy head, both as deviations, and x measured upstream,

    d/dx (q, e) = [[−s β C, s C], [s / (g A α) + 2 Sf / Q − β D, D − s β C]] (q, e),

where α = 1 − Fr², β = V / (g A), C = T / α and D = (∂Sf/∂h) / α. The depth's deviation is
y = (e − β q) / α. This holds where the section changes, and in a full conduit, whose T is 0. The
transition matrix over the pool is a product of matrix exponentials and of one matrix for each
junction, which holds at any frequency.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from pyctl.errors import InputError
from pyctl.hydraulics import section
from pyctl.hydraulics.junction import Junction
from pyctl.hydraulics.section import GRAVITY
from pyctl.hydraulics.steady import Profile, Span, steady_profile
from pyctl.model.arrays import Complexes, Floats
from pyctl.model.diagnostics import error_location
from pyctl.model.section import Wetted
from pyctl.model.study import Study

_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
# Blanes and Moan's commutator-free method of order 4: two exponentials for each step.
_BLEND = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
_FEWEST_STEPS = 4


def pool_response(study: Study, pool: int, omega: ArrayLike) -> Complexes:
    """G_in and G_out of a pool at its nominal flow.

    Parameters
    ----------
    study : Study
    pool : int
        Counted from 1.
    omega : array_like
        Frequencies, in rad/s.

    Returns
    -------
    ndarray
        Two rows of complex numbers, in s/m²: from the inflow, and from the flow through the
        gate, to the downstream depth. Outlets and spillways follow the level.
    """
    if pool not in range(1, len(study.pools) + 1):
        raise InputError(f"there is no pool {pool}; the pools are 1 to {len(study.pools)}")
    frequencies = np.asarray(omega, dtype=float).ravel()
    if not frequencies.size or not np.all((frequencies >= 1e-30) & (frequencies <= 1e3)):
        raise InputError(f"frequencies must lie between 1e-30 and 1000 rad/s, but are {omega!r}")
    with error_location(f"pool {pool}"):
        flow = float(study.nominal_flows[pool - 1])
        profile = steady_profile(study.pools[pool - 1], flow, study.draws(pool, flow))
        return PoolResponse(profile)(frequencies)


class PoolResponse:
    """G_in and G_out: from a pool's inflow and outflow to its downstream depth, in s/m².

    Unless it is `regulated`, its outlets and spillways draw more as the level rises.
    """

    def __init__(self, profile: Profile, regulated: bool = False) -> None:
        pool = profile.pool
        if profile.flow <= 0 and not any(profile.draws):
            raise InputError(
                "it carries no flow, so its waves have no damping and it has no usable frequency "
                "response; give it a nominal_flow in the pool table"
            )
        if not regulated and any(structure.type == "spillway" for structure in pool.structures):
            profile = steady_profile(pool, profile.flow, profile.draws, profile.level, True)
        self.profile, self._regulated = profile, regulated
        self._parts = [
            _Transition(part, pool.length) if isinstance(part, Span) else part
            for part in profile.parts
        ]

    def feedthrough(self, omega: float) -> float:
        """The level's response to the outflow before any wave returns, as seen at this frequency.

        Only a basin at the gate makes it depend on the frequency.
        """
        first, wetted = (
            self.profile.parts[0],
            section.outlet_section(self.profile.pool, self.profile.level),
        )
        admittance = complex(math.sqrt(GRAVITY * wetted.area * wetted.width))
        admittance -= first.flow * wetted.width / wetted.area
        if isinstance(first, Junction):
            admittance += first.conductance + 1j * omega * first.area
        return (-1 / admittance).real

    def __call__(
        self, omega: Floats, tolerance: float = 1e-6, floor: float = 1e-9, most_steps: int = 8192
    ) -> Complexes:
        """G_in and G_out as two rows, for positive frequencies in rad/s.

        Steps double until both meet the relative tolerance. G_in need not be resolved below
        `floor` times G_out.
        """
        steps = _FEWEST_STEPS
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

    def _evaluate(self, omega: Floats, steps: int) -> Complexes:
        batch = max(1, 4000 // steps)
        parts = (omega[start : start + batch] for start in range(0, len(omega), batch))
        return np.concatenate([self._solve(1j * part, steps) for part in parts], axis=1)

    def _solve(self, s: Complexes, steps: int) -> Complexes:
        """Carry a unit depth at the gate, and a unit flow through it, to the upstream end."""
        flow, depth = np.array([[0j], [1]]), np.array([[1], [0j]])
        growth = np.zeros_like(s)
        for part in self._parts:
            if isinstance(part, Junction):
                admittance = part.conductance * (not self._regulated) + s * part.area
                given = (part.by_flow + part.by_lower_flow) * flow + part.by_lower_depth * depth
                depth = -given / (part.by_depth + part.by_flow * admittance)
                flow = flow + admittance * depth
            else:
                flow, depth, exponent = part.carry(flow, depth, s, steps)
                growth += exponent
            # Many reaches, each with its reflections, could overflow between them.
            if len(self._parts) > 1:
                size = np.abs(flow).sum(axis=0) + np.abs(depth).sum(axis=0)
                flow, depth, growth = flow / size, depth / size, growth + np.log(size)
        return np.array([np.exp(-growth) / flow[0], -flow[1] / flow[0]])


class _Transition:
    """Carries the deviations of flow and depth from a span's downstream end to its upstream one."""

    def __init__(self, span: Span, pool_length: float) -> None:
        self._span, length = span, span.end - span.start
        self._share = math.ceil(_FEWEST_STEPS * length / pool_length - 1e-9) / _FEWEST_STEPS
        self._segments: dict[int, Floats] = {}
        # Steps are shorter where the flow varies, and long where it is uniform.
        self._x = span.end - length * np.linspace(0, 1, 400) ** 2
        wetted = self._wetted(self._x)
        alpha, beta = self._factors(wetted)
        self._ends = (alpha[0], beta[0]), (alpha[-1], beta[-1])
        change = np.abs(np.diff(np.log([wetted.area, alpha]))).sum(axis=0)
        effort = np.cumsum(np.sqrt(change * -np.diff(self._x) / length) + 1e-4)
        self._effort = np.concatenate([[0], effort / effort[-1]])

    def _wetted(self, x: Floats) -> Wetted[Floats]:
        return self._span.reach.at(x - self._span.origin, np.maximum(self._span.depth(x), 1e-9))

    def _factors(self, wetted: Wetted[Floats]) -> tuple[Floats, Floats]:
        """α and β."""
        alpha = np.maximum(1 - section.froude_squared(wetted, self._span.flow), 1e-3)
        return alpha, self._span.flow / (GRAVITY * wetted.area**2)

    def _coefficients(self, steps: int) -> Floats:
        """Rows of ∫ over each segment of C, β C, 1 / (g A α), 2 Sf / Q − β D and D."""
        if steps not in self._segments:
            flow, count = self._span.flow, max(round(steps * self._share), 1)
            edges = np.interp(np.linspace(0, 1, count + 1), self._effort, self._x)
            lengths = -np.diff(edges)[:, None]
            wetted = self._wetted((edges[:-1, None] - lengths * _GAUSS).ravel())
            alpha, beta = self._factors(wetted)
            per_flow = flow * section.friction_slope(wetted, self._span.reach.manning, 1.0)
            c, d = (
                wetted.width / alpha,
                flow * per_flow * section.friction_sensitivity(wetted) / alpha,
            )
            points = np.array(
                [c, beta * c, 1 / (GRAVITY * wetted.area * alpha), 2 * per_flow - beta * d, d]
            )
            self._segments[steps] = (points.reshape(5, -1, 2) @ _BLEND * lengths).reshape(5, -1)
        return self._segments[steps]

    def carry(
        self, flow: Complexes, depth: Complexes, s: Complexes, steps: int
    ) -> tuple[Complexes, Complexes, Complexes]:
        """Also gives the logarithm of a factor that both leave out, since it would overflow."""
        capacity, advection, inertia, drag, decay = self._coefficients(steps)[:, :, None]
        m12, m21, half = capacity * s, inertia * s + drag, -decay / 2
        # The least bit keeps the root of a full conduit's matrix from 0.
        root = _sqrt(half * half + 1e-200 + m12 * m21)
        change = _expm1(-2 * root)
        even, odd = 1 + 0.5 * change, -0.5 * change / root
        a, b, c, d = even + half * odd, odd * m12, odd * m21, even - half * odd
        while len(a) > 1:
            if len(a) % 2:
                pairs = zip((a, b, c, d), (1, 0, 0, 1), strict=True)
                a, b, c, d = (np.vstack([rows, np.full(len(s), unit)]) for rows, unit in pairs)
            a, b, c, d = (
                a[1::2] * a[::2] + b[1::2] * c[::2],
                a[1::2] * b[::2] + b[1::2] * d[::2],
                c[1::2] * a[::2] + d[1::2] * c[::2],
                c[1::2] * b[::2] + d[1::2] * d[::2],
            )
        (alpha, beta), (upper_alpha, upper_beta) = self._ends
        head = alpha * depth + beta * flow
        flow, head = a * flow + b * head, c * flow + d * head
        exponent = root.sum(axis=0) + decay.sum() / 2 - advection.sum() * s
        return flow, (head - upper_beta * flow) / upper_alpha, exponent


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
