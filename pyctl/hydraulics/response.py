"""The exact frequency responses of a pool, linearised about its backwater curve.

With q the flow and e the energy head, both as deviations, and x measured upstream,

    d/dx (q, e) = [[−s β C, s C], [s / (g A α) + 2 Sf / Q − β D, D − s β C]] (q, e),

where α = 1 − Fr², β = V / (g A), C = T / α and D = (∂Sf/∂h) / α. The depth's deviation is
y = (e − β q) / α. This holds where the section changes, and in a full conduit, whose T is 0. The
transition matrix over the pool is a product of matrix exponentials and of one matrix for each
junction, which holds at any frequency.

Here s is the Laplace variable, and Q, V, h, A, T, Sf and Fr are the steady flow, velocity, depth,
area, top width, friction slope and Froude number. The results are G_in and G_out in
y = G_in q_in + G_out q_out, where y is at the downstream end.
"""

from __future__ import annotations

import math

import numpy as np

from pyctl.errors import InputError
from pyctl.hydraulics import section
from pyctl.hydraulics.junction import Junction
from pyctl.hydraulics.section import GRAVITY
from pyctl.hydraulics.steady import Profile, ProfileSegment, steady_profile
from pyctl.model.arrays import Complexes, Floats
from pyctl.model.section import Wetted

# The two Gauss-Legendre points of a step, as fractions of its length.
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
# The weights of Blanes and Moan's commutator-free method of order 4, which takes two matrix
# exponentials for each step.
_GAUSS_WEIGHTS = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
_MIN_STEPS = 4


class PoolResponse:
    """The frequency responses of a pool's downstream depth to its inflow and its outflow.

    Parameters
    ----------
    profile : Profile
        The steady state about which the pool is linearised.
    regulated : bool, optional
        Whether the lateral flows are held constant. Otherwise, outlets and spillways draw more as
        the level rises.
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
            _Transition(part, pool.length) if isinstance(part, ProfileSegment) else part
            for part in profile.parts
        ]

    def feedthrough(self, omega: float) -> float:
        """Return the level's response to the outflow before any reflected wave returns, in s/m².

        It depends on the frequency `omega`, in rad/s, only if there is a basin at the gate.
        """
        outlet_part = self.profile.parts[0]
        wetted = section.outlet_section(self.profile.pool, self.profile.level)
        # A wave that runs upstream carries T (√(g A / T) − V) of flow for each metre of height.
        admittance = complex(math.sqrt(GRAVITY * wetted.area * wetted.width))
        admittance -= outlet_part.flow * wetted.width / wetted.area
        if isinstance(outlet_part, Junction):
            admittance += outlet_part.conductance + 1j * omega * outlet_part.area
        return (-1 / admittance).real

    def __call__(
        self, omega: Floats, tolerance: float = 1e-6, floor: float = 1e-9, max_steps: int = 8192
    ) -> Complexes:
        """Return G_in and G_out as two rows, in s/m², at positive frequencies in rad/s.

        The number of integration steps doubles, up to `max_steps`, until both meet the relative
        tolerance. G_in need not be resolved below `floor` times G_out.
        """
        steps = _MIN_STEPS
        result = self._evaluate(omega, steps)
        pending = np.arange(len(omega))
        while pending.size and steps < max_steps:
            steps *= 2
            finer = self._evaluate(omega[pending], steps)
            scale = np.maximum(np.abs(finer), floor * np.abs(finer[1]))
            converged = np.all(np.abs(finer - result[:, pending]) <= tolerance * scale, axis=0)
            result[:, pending] = finer
            pending = pending[~converged]
        return result

    def _evaluate(self, omega: Floats, steps: int) -> Complexes:
        """Return both responses for one number of steps, solving the frequencies in batches."""
        batch_size = max(1, 4000 // steps)
        batches = (omega[start : start + batch_size] for start in range(0, len(omega), batch_size))
        return np.concatenate([self._solve(1j * batch, steps) for batch in batches], axis=1)

    def _solve(self, s: Complexes, steps: int) -> Complexes:
        """Propagate a unit depth at the gate, and a unit flow through it, to the upstream end.

        These two cases are rows 0 and 1 of `flow` and `depth`. By superposition the inflow is then
        flow[0] y + flow[1] q_out, which is solved for y to give G_in and G_out.
        """
        flow, depth = np.array([[0j], [1]]), np.array([[1], [0j]])
        log_scale = np.zeros_like(s)
        for part in self._parts:
            if isinstance(part, Junction):
                conductance = 0.0 if self._regulated else part.conductance
                admittance = conductance + s * part.area
                by_flows = part.by_flow + part.by_lower_flow
                downstream_terms = by_flows * flow + part.by_lower_depth * depth
                depth = -downstream_terms / (part.by_depth + part.by_flow * admittance)
                flow = flow + admittance * depth
            else:
                flow, depth, exponent = part.propagate(flow, depth, s, steps)
                log_scale += exponent
            # Normalise, because the product over many reaches with reflections could overflow.
            if len(self._parts) > 1:
                norm = np.abs(flow).sum(axis=0) + np.abs(depth).sum(axis=0)
                flow, depth, log_scale = flow / norm, depth / norm, log_scale + np.log(norm)
        return np.array([np.exp(-log_scale) / flow[0], -flow[1] / flow[0]])


class _Transition:
    """The transition matrix of a profile segment, from its downstream to its upstream end.

    In its methods, `steps` is the number of steps for the whole pool. The segment takes a share by
    its length, rounded up.
    """

    def __init__(self, segment: ProfileSegment, pool_length: float) -> None:
        self._segment, length = segment, segment.end - segment.start
        self._step_fraction = math.ceil(_MIN_STEPS * length / pool_length - 1e-9) / _MIN_STEPS
        self._coefficient_cache: dict[int, Floats] = {}
        # Steps are shorter where the flow varies, and long where it is uniform. The profile is
        # sampled at `_x`, most densely at its downstream end, and `_step_distribution` is the
        # fraction of the steps that lie downstream of each sample.
        self._x = segment.end - length * np.linspace(0, 1, 400) ** 2
        wetted = self._wetted(self._x)
        alpha, beta = self._factors(wetted)
        self._end_factors = (alpha[0], beta[0]), (alpha[-1], beta[-1])
        change = np.abs(np.diff(np.log([wetted.area, alpha]))).sum(axis=0)
        effort = np.cumsum(np.sqrt(change * -np.diff(self._x) / length) + 1e-4)
        self._step_distribution = np.concatenate([[0], effort / effort[-1]])

    def _wetted(self, x: Floats) -> Wetted[Floats]:
        return self._segment.reach.at(
            x - self._segment.origin, np.maximum(self._segment.depth(x), 1e-9)
        )

    def _factors(self, wetted: Wetted[Floats]) -> tuple[Floats, Floats]:
        """Return α and β, as the module's docstring defines them."""
        alpha = np.maximum(1 - section.froude_squared(wetted, self._segment.flow), 1e-3)
        return alpha, self._segment.flow / (GRAVITY * wetted.area**2)

    def _coefficients(self, steps: int) -> Floats:
        """Integrate C, β C, 1 / (g A α), 2 Sf / Q − β D and D over the steps, one to a row.

        Each step has two columns, one for each of its matrix exponentials.
        """
        if steps not in self._coefficient_cache:
            flow, count = self._segment.flow, max(round(steps * self._step_fraction), 1)
            edges = np.interp(np.linspace(0, 1, count + 1), self._step_distribution, self._x)
            lengths = -np.diff(edges)[:, None]
            wetted = self._wetted((edges[:-1, None] - lengths * _GAUSS_POINTS).ravel())
            alpha, beta = self._factors(wetted)
            friction_per_flow = flow * section.friction_slope(
                wetted, self._segment.reach.manning, 1.0
            )
            c = wetted.width / alpha
            d = flow * friction_per_flow * section.friction_sensitivity(wetted) / alpha
            points = np.array(
                [
                    c,
                    beta * c,
                    1 / (GRAVITY * wetted.area * alpha),
                    2 * friction_per_flow - beta * d,
                    d,
                ]
            )
            self._coefficient_cache[steps] = (
                points.reshape(5, -1, 2) @ _GAUSS_WEIGHTS * lengths
            ).reshape(5, -1)
        return self._coefficient_cache[steps]

    def propagate(
        self, flow: Complexes, depth: Complexes, s: Complexes, steps: int
    ) -> tuple[Complexes, Complexes, Complexes]:
        """Return the deviations of flow and depth at the upstream end, from those downstream.

        Both are divided by a factor that could overflow. The third result is its logarithm.
        """
        capacity, advection, inertia, drag, decay = self._coefficients(steps)[:, :, None]
        # Each matrix is a multiple of the identity plus N = [[half, m12], [m21, −half]], whose
        # eigenvalues are ±root. So exp(N) = exp(root) (even I + odd N), and the scalar factors are
        # left for `exponent`.
        m12, m21, half = capacity * s, inertia * s + drag, -decay / 2
        # The tiny term keeps the root from being 0 in a full conduit.
        root = _sqrt(half * half + 1e-200 + m12 * m21)
        change = _expm1(-2 * root)
        even, odd = 1 + 0.5 * change, -0.5 * change / root
        a, b, c, d = even + half * odd, odd * m12, odd * m21, even - half * odd
        # Multiply the steps' matrices [[a, b], [c, d]] in pairs, until one is left.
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
        (alpha, beta), (upper_alpha, upper_beta) = self._end_factors
        head = alpha * depth + beta * flow
        flow, head = a * flow + b * head, c * flow + d * head
        exponent = root.sum(axis=0) + decay.sum() / 2 - advection.sum() * s
        return flow, (head - upper_beta * flow) / upper_alpha, exponent


# NumPy's complex sqrt and expm1 would take half of a design's time, so these two are built from its
# real functions.
def _sqrt(z: Complexes) -> Complexes:
    large = np.sqrt(0.5 * (np.abs(z) + np.abs(z.real)))
    small, in_right_half = 0.5 * z.imag / large, z.real >= 0
    root = np.empty_like(z)
    root.real = np.where(in_right_half, large, np.abs(small))
    root.imag = np.where(in_right_half, small, np.copysign(large, z.imag))
    return root


def _expm1(z: Complexes) -> Complexes:
    real_expm1, tangent = np.expm1(z.real), np.tan(0.5 * z.imag)
    sine = 2 * (real_expm1 + 1) * tangent / (1 + tangent * tangent)
    result = np.empty_like(z)
    result.real, result.imag = real_expm1 - sine * tangent, sine
    return result
