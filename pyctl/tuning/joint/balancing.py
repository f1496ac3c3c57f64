"""The cost and the gate travel of the balancing gates under joint tuning, with their gradients.

The disturbances are a step of 1 m³/s in the supply and in each offtake, one at a time and without
feedforward. The cost is the geometric mean of two integrals, each summed over the disturbances:

- ∫Σy² dt, where y are the differences between the weighted level errors of adjacent pools;
- ∫t² Σe² dt, where e are the weighted level errors about their mean.

y hardly shows a mode that tilts the whole channel. The second integral does, and its factor t²
makes a slow, lightly damped mode costly. The gradients are found by the adjoint method: a variable
named `by_x` is the derivative of a cost with respect to x. u are the gates' flows. K is the
diagonal matrix of the controllers, and G is the plant from u to y. Z is (K⁻¹ + G)⁻¹, which
`ClosedChain.solve` applies.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import sici

from pyctl.model.arrays import Floats
from pyctl.tuning.gains import Gains
from pyctl.tuning.joint.closed_chain import (
    ClosedChain,
    errors_about_mean,
    errors_about_mean_adjoint,
)
from pyctl.tuning.joint.parameters import log_gains_of
from pyctl.tuning.joint.problem import Performance
from pyctl.tuning.joint.travel import Excitation, Travel, log_travel_ratio, quadrature_weights
from pyctl.tuning.layout import Layout
from pyctl.tuning.linearisation import Linearisation
from pyctl.tuning.modes import Mode, slowest_mode
from pyctl.tuning.plant import Plant
from pyctl.tuning.stability import analyse_loops

# The entries of `StepCosts`: ∫Σy² dt, ∫t² Σe² dt and the gate travel.
_DIFFERENCES, _ERRORS, _TRAVEL = range(3)
# The widest step of the grids, in ln ω and in ln t.
_MAX_LOG_STEP = 0.08
# Step responses are followed for this many time constants of the slowest mode.
_HORIZON = 6
# Real flows change again and again, so a step's late, slow moves mostly cancel. A move at time t
# counts 1 / (1 + t / (this many median delays)), which follows simulated travel far better.
_DISCOUNT_DELAYS = 2.0
# |Δu| is rounded off below this flow, in m³/s, so that it is differentiable at 0.
_SMOOTHING_FLOW = 1e-4
# The number of array entries that are processed at once, so that they stay in the CPU's cache.
_BATCH_SIZE = 60_000


@dataclass(frozen=True)
class StepCosts:
    """The sums over the step disturbances of ∫Σy² dt, of ∫t² Σe² dt and of the gate travel.

    `values` holds these three, and `log_gradients` the gradients of their logarithms. The gate
    travel is discounted: a change in flow counts less the later it follows the step.
    """

    values: Floats
    log_gradients: Floats


class BalancingObjective:
    """The step responses of the balanced pools, as functions of the balancing gates' log gains.

    The log gains are ln kp, ln ti and ln tf, with one row for each gate.

    The grids are fixed, and are chosen to resolve `mode`, the slowest mode of the initial design.
    `times` holds the times in s at which the gate travel is evaluated.
    """

    def __init__(self, model: Linearisation, weights: Floats, mode: Mode) -> None:
        omega, sample_time = _frequency_grid(mode, model.nyquist), model.sample_time
        self._plant, self._weights, self._sample_time = (
            model.sampled_at(omega),
            weights,
            sample_time,
        )
        # Parseval's theorem, for a sampled step.
        self._parseval_weights = quadrature_weights(omega) / (
            np.pi * (2 / sample_time * np.sin(omega * sample_time / 2)) ** 2
        )
        self._step_spectrum = 1 / (2j / sample_time * np.sin(omega * sample_time / 2))
        # A factor t in the time domain is a derivative with respect to frequency.
        self._derivative_weights = 1 / (np.pi * np.diff(omega))
        last_sample = max(_HORIZON * mode.decay_time / sample_time, 2)
        samples = np.unique(np.round(np.exp(np.arange(0, math.log(last_sample), _MAX_LOG_STEP))))
        self.times = sample_time * samples
        # This matrix leads from the real part of a flow's response to its discounted moves.
        self._to_moves = np.diff(
            _step_response_matrix(omega, samples, sample_time), axis=1, prepend=0
        )
        median_delay = np.median(model.delay[: len(weights)])
        self._to_moves /= 1 + self.times / (_DISCOUNT_DELAYS * median_delay)

    def step_costs(self, log_gains: Floats) -> StepCosts:
        """Evaluate the two integrals and the gate travel for the step disturbances.

        The arrays' axes are the gate or pool, the disturbance, and the frequency or time. Each
        integral J is quadratic in some variables x, so it follows from its gradient as ½ Σ x ∂J/∂x.
        """
        chain = ClosedChain(self._plant, self._weights, log_gains)
        k_inverse, cases = chain.k_inverse[:, None], range(len(self._weights) + 1)
        values, by_log_k = np.zeros(3), np.zeros((3, *chain.k_inverse.shape), dtype=complex)
        batch = max(1, _BATCH_SIZE // k_inverse.size)
        for first in cases[::batch]:
            u = chain.disturbance_flows(cases[first : first + batch])
            y = -k_inverse * u
            errors = errors_about_mean(y)
            moves = _multiply_last_axis(u.real, self._to_moves)
            travel = np.sqrt(moves**2 + _SMOOTHING_FLOW**2)
            by_y = 2 * self._parseval_weights * y.conj()
            by_increments = (
                2 * self._derivative_weights * np.diff(errors * self._step_spectrum).conj()
            )
            by_errors = -np.diff(by_increments, prepend=0, append=0) * self._step_spectrum
            values += [
                (by_y * y).real.sum() / 2,
                (by_errors * errors).real.sum() / 2,
                (travel - _SMOOTHING_FLOW).sum(),
            ]
            # Raising ln K_m by δ adds −δ y_m times column m of Z to u, and −δ y_m times column m
            # of I − K⁻¹ Z to y.
            adjoints = {_DIFFERENCES: by_y, _ERRORS: errors_about_mean_adjoint(by_errors)}
            for cost, adjoint in adjoints.items():
                closed_loop = chain.solve(k_inverse * adjoint, transposed=True) - adjoint
                by_log_k[cost] += (closed_loop * y).sum(axis=1)
            by_u = _multiply_last_axis(moves / travel, self._to_moves.T).astype(complex)
            by_log_k[_TRAVEL] -= (chain.solve(by_u, transposed=True) * y).sum(axis=1)
        gradients = np.einsum("cgf,gpf->cgp", by_log_k, chain.controller_jacobian()).real
        return StepCosts(values, gradients / values[:, None, None])

    def noise_travel(self, log_gains: Floats, excitation: Excitation) -> Travel:
        """Predict the gate travel over a run that is due to the sensors' noise."""
        chain = ClosedChain(self._plant, self._weights, log_gains)
        u = chain.noise_flows(self._weights * excitation.noise[: len(self._weights)])
        spectra = np.sum(np.abs(u) ** 2, axis=1)
        travel, by_spectra = excitation.noise_travel(self._plant.omega, self._sample_time, spectra)
        adjoint = chain.solve(2 * by_spectra[:, None] * u.conj(), transposed=True)
        by_log_k = chain.k_inverse * np.sum(adjoint * u, axis=1)
        gradient = np.einsum("gf,gpf->gp", by_log_k, chain.controller_jacobian()).real
        return Travel(travel, gradient / travel)

    def levels_after_supply_step(self, log_gains: Floats, times: Floats) -> Floats:
        """Return the weighted level errors about their mean after a unit step, by pool and time."""
        chain = ClosedChain(self._plant, self._weights, log_gains)
        y = -chain.k_inverse * chain.disturbance_flows(range(1))[:, 0]
        return errors_about_mean(y).real @ _step_response_matrix(
            self._plant.omega, times / self._sample_time, self._sample_time
        )


def balancing_objective(
    model: Linearisation, layout: Layout, gains: Mapping[int, Gains]
) -> BalancingObjective:
    """Return the objective, with grids that suit the slowest mode under these gains."""
    analysis = analyse_loops(model, layout, {gate: gains[gate] for gate in layout.balancing})
    mode = slowest_mode(analysis.omega, list(analysis.loops.values()))
    # In case the fit finds no mode: one that decays in the longest ti times the number of gates.
    rough_estimate = Mode(None, 1.0, len(gains) * max(k.ti for k in gains.values()))
    return BalancingObjective(model, layout.weights, mode or rough_estimate)


class BalancingGroup:
    """The balancing gates as a `GateGroup`, starting from these gains."""

    def __init__(
        self,
        model: Linearisation,
        layout: Layout,
        gains: Mapping[int, Gains],
        excitation: Excitation,
    ) -> None:
        self.gates, self._excitation = layout.balancing, excitation
        self.initial_parameters = initial = log_gains_of(gains, self.gates)
        self._objective = balancing_objective(model, layout, {g: gains[g] for g in self.gates})
        self._initial_costs = self._objective.step_costs(initial).values
        # The objective's travel is for a unit step in the supply and in each offtake, so the
        # scenario's changes are spread evenly over those.
        self._step_size = excitation.flow_changes / (len(excitation.noise) + 1)
        self._initial_noise_travel = 0.0
        if excitation.noise[: len(layout.weights)].any():
            self._initial_noise_travel = self._objective.noise_travel(initial, excitation).value

    def close_loops(self, plant: Plant, weights: Floats, parameters: Floats) -> ClosedChain:
        """Close the balancing loops on a plant."""
        return ClosedChain(plant, weights, parameters)

    def performance(self, parameters: Floats) -> Performance:
        """Return the cost and the gate travel as logarithms of their ratios to the initial values.

        The travel is that due to the steps. With noise, the total travel is a second measure.
        """
        costs = self._objective.step_costs(parameters)
        log_ratios, gradients = np.log(costs.values / self._initial_costs), costs.log_gradients
        measures = [(log_ratios[_TRAVEL], gradients[_TRAVEL])]
        if self._initial_noise_travel:
            scenario = Travel(self._step_size * costs.values[_TRAVEL], gradients[_TRAVEL])
            noise = self._objective.noise_travel(parameters, self._excitation)
            initial = self._step_size * self._initial_costs[_TRAVEL], self._initial_noise_travel
            measures.append(log_travel_ratio(scenario, noise, initial))
        travels, travel_jacobian = map(np.array, zip(*measures, strict=True))
        integrals = [_DIFFERENCES, _ERRORS]
        cost, gradient = float(log_ratios[integrals].mean()), gradients[integrals].mean(axis=0)
        return Performance(cost, gradient, travels, travel_jacobian)


def _multiply_last_axis(array: Floats, matrix: Floats) -> Floats:
    """Return `array @ matrix`, computed in a single call of BLAS."""
    flat = np.ascontiguousarray(array).reshape(-1, array.shape[-1])
    return (flat @ matrix).reshape(*array.shape[:-1], -1)


def _frequency_grid(mode: Mode, nyquist: float) -> Floats:
    """Return frequencies up to the Nyquist frequency, spaced most closely around the slowest mode.

    Further modes lie at multiples of its frequency, and are better damped in proportion. A peak's
    width in ln ω is about its damping ratio, so from the mode's frequency to four times that, the
    step is at most 0.4 of the ratio. It widens on both sides, up to `_MAX_LOG_STEP` above the mode
    and to three times that below it.
    """
    slowest = min(mode.frequency, nyquist / 10)
    omega = [slowest / 30]
    while omega[-1] < nyquist:
        widening = max(omega[-1] / (4 * slowest), (slowest / omega[-1]) ** 2, 1)
        max_step = _MAX_LOG_STEP * min(max(slowest / (2 * omega[-1]), 1), 3)
        omega.append(omega[-1] * math.exp(min(0.4 * max(mode.damping, 0.005) * widening, max_step)))
    return np.array(omega) * (1 - 1e-6) * nyquist / omega[-1]


def _step_response_matrix(omega: Floats, samples: Floats, sample_time: float) -> Floats:
    """Return the matrix from Re G at `omega` to the step response at these sample numbers.

    At sample k the response is (2/π) ∫ Re G(ω) T sin(ω (k + ½) T) / (2 sin(ω T/2)) dω, where T is
    the sample time. With Re G linear between the frequencies, each interval has a closed form,
    however fast the sine oscillates.
    """
    time, column = (samples + 0.5) * sample_time, omega[:, None]
    sine_integral, cosine = sici(column * time)[0], np.cos(column * time) / time
    # The mean of Si(ω t) over each interval, which is what integration by parts leaves.
    means = np.diff(column * sine_integral + cosine, axis=0) / np.diff(column, axis=0)
    weights = np.diff(np.vstack([np.zeros_like(time), means, sine_integral[-1]]), axis=0)
    return 2 / np.pi * weights / np.sinc(column * sample_time / (2 * np.pi))
