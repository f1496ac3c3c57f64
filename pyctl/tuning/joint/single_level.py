"""The cost and the gate travel of the single-level gates under joint tuning, with their gradients.

The disturbances are a step of 1 m³/s in each offtake and in the flow that enters the group, one at
a time. With e the level errors as fractions of their depths, the cost is the geometric mean of
∫Σe² dt and Σ(∫e dt)². The second term rewards integral action. Faster loops amplify an oscillation
in flow more as they pass it on, and the gates must follow it. So the travel budget bounds that
amplification.

Rows are in `propagation_order`, so that each gate passes a flow disturbance to the next row. A
gate's loop depends on its own gains alone, and a spectrum, which here is a squared magnitude by
frequency, propagates by one recursion over the rows. The gradient comes from the adjoint of that
recursion, which runs backwards.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.chain import flow_amplification, propagation_order
from pyctl.tuning.gains import Gains
from pyctl.tuning.joint.parameters import (
    FEEDFORWARD,
    LOG_GAINS,
    log_controller_derivatives,
    log_gains_of,
    parameters_of,
)
from pyctl.tuning.joint.problem import Performance
from pyctl.tuning.joint.travel import Excitation, Travel, log_travel_ratio, quadrature_weights
from pyctl.tuning.layout import Layout
from pyctl.tuning.linearisation import Linearisation
from pyctl.tuning.plant import Plant

# The closed-loop transfer functions of each gate: from the incoming flow disturbance, from its
# pool's offtake or from its sensor's noise, to its flow or to its level.
_FLOW_TO_FLOW, _FLOW_TO_LEVEL, _OFFTAKE_TO_FLOW, _OFFTAKE_TO_LEVEL, _NOISE_TO_FLOW = range(5)
# The step of the central differences of those transfer functions.
_DIFFERENCE_STEP = 1e-6
# Only part of a step's travel lies near the worst frequency. So a budget of b times the travel
# allows b to this power times the amplification.
_AMPLIFICATION_EXPONENT = 1.5
# The amplification is constrained at this many of the frequencies at which it is largest.
_CONSTRAINED_FREQUENCIES = 40


class SingleLevelLoops:
    """The single-level loops of these gates, under the controllers that have these parameters.

    Attributes
    ----------
    control_paths, disturbance_paths : ndarray
        The responses of each gate's level to its flow, and to the flow at the pool's other end.
    controllers, loops : ndarray
        K and L. All four arrays are by gate and frequency.
    """

    def __init__(
        self, plant: Plant, layout: Layout, gates: Sequence[int], parameters: Floats
    ) -> None:
        self.control_paths = np.array([layout.control_path(plant, gate) for gate in gates])
        self.disturbance_paths = np.array([layout.disturbance_path(plant, gate) for gate in gates])
        kp, ti, tf = np.exp(parameters[:, LOG_GAINS]).T[:, :, None]
        self._lead, self._lag, self._shape = 1 + ti * plant.s, 1 + tf * plant.s, parameters.shape
        self.controllers = kp * self._lead / (ti * plant.s * self._lag)
        self.loops: Complexes = self.controllers * self.control_paths

    def loop_jacobian(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Complexes:
        """Return ∂ ln L / ∂ parameters at entries of `loops`, by entry, gate and parameter."""
        jacobian = np.zeros((len(rows), *self._shape), dtype=complex)
        lead, lag = self._lead[rows, columns], self._lag[rows, columns]
        jacobian[np.arange(len(rows)), rows, LOG_GAINS] = log_controller_derivatives(lead, lag)
        return jacobian


class SingleLevelGroup:
    """The distant-downstream or upstream gates as a `GateGroup`, starting from these gains.

    `depths` holds the setpoints of all pools, in m.
    """

    def __init__(
        self,
        model: Linearisation,
        layout: Layout,
        gains: Mapping[int, Gains],
        depths: Floats,
        excitation: Excitation,
    ) -> None:
        self.gates = propagation_order(layout)
        self._plant, self._layout, self._excitation = model.sampled, layout, excitation
        self._sample_time, omega = model.sample_time, model.sampled.omega
        # A gate under upstream control has no feedforward gain.
        to_parameters = log_gains_of if layout.arrangement.is_upstream else parameters_of
        self.initial_parameters = to_parameters(gains, self.gates)
        pools = [layout.controlled_index(gate) for gate in self.gates]
        self._level_weights = depths[pools, None] ** -2
        self._noise_variances = excitation.noise[pools, None] ** 2
        # The first row is Parseval's theorem for a step. The second picks ∫e dt, the limit of e/s.
        self._cost_weights = np.array([quadrature_weights(omega), omega == omega[0]]) / omega**2
        self._initial_log_amplification = np.log(flow_amplification(model.sampled, layout, gains))
        # On average, a change in flow passes half of the gates.
        self._scenario_travel = excitation.flow_changes * len(self.gates) / 2
        spectra = self._spectra(self.initial_parameters)
        no_jacobian = np.zeros((1, *spectra.shape))
        self._initial_costs, _ = self._costs(spectra, no_jacobian)
        self._initial_noise_travel = 0.0
        if self._noise_variances.any():
            self._initial_noise_travel = self._noise_travel(spectra, no_jacobian).value

    def close_loops(self, plant: Plant, weights: Floats, parameters: Floats) -> SingleLevelLoops:
        """Close the single-level loops on a plant. They do not depend on the weights."""
        return SingleLevelLoops(plant, self._layout, self.gates, parameters)

    def performance(self, parameters: Floats) -> Performance:
        """Evaluate the cost, the amplification and, if there is noise, the total travel."""
        spectra, steps = self._spectra(parameters), _DIFFERENCE_STEP * np.eye(parameters.shape[1])
        # No gate's spectra depend on another gate's parameters, so all are perturbed at once.
        changes = [self._spectra(parameters + d) - self._spectra(parameters - d) for d in steps]
        jacobian = np.array(changes) / (2 * _DIFFERENCE_STEP)
        costs, cost_gradients = self._costs(spectra, jacobian)
        travels, travel_jacobian = self._amplification_as_travel(spectra, jacobian)
        if self._initial_noise_travel:
            total, gradient = log_travel_ratio(
                Travel(self._scenario_travel, np.zeros_like(parameters)),
                self._noise_travel(spectra, jacobian),
                (self._scenario_travel, self._initial_noise_travel),
            )
            travels = np.append(travels, total)
            travel_jacobian = np.vstack([travel_jacobian, [gradient]])
        cost = float(np.log(costs / self._initial_costs).mean())
        return Performance(cost, cost_gradients.mean(axis=0), travels, travel_jacobian)

    def _spectra(self, parameters: Floats) -> Floats:
        """Return the squared magnitudes of the five transfer functions, each by gate and frequency.

        In the methods below, `jacobian` holds their derivatives, by parameter on a new first axis.
        """
        closed = SingleLevelLoops(self._plant, self._layout, self.gates, parameters)
        k, control, disturbance = closed.controllers, closed.control_paths, closed.disturbance_paths
        # The sum is over one column, or over none under upstream control, which gives 0.
        feedforward = parameters[:, FEEDFORWARD].sum(axis=1, keepdims=True)
        # An offtake is at the downstream end of its pool.
        offtake = control if self._layout.arrangement.is_upstream else disturbance
        numerators = [
            feedforward + k * disturbance,
            feedforward * control - disturbance,
            k * offtake,
            offtake,
            k,
        ]
        return np.abs(np.array(numerators) / (1 + closed.loops)) ** 2

    def _costs(self, spectra: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        """Return ∫Σe² dt and Σ(∫e dt)², up to constant factors, and the gradients of their logs."""
        transmission, to_level = spectra[_FLOW_TO_FLOW], spectra[_FLOW_TO_LEVEL]
        incoming = _propagate(transmission, spectra[_OFFTAKE_TO_FLOW], 1.0)
        errors = self._level_weights * (to_level * incoming + spectra[_OFFTAKE_TO_LEVEL])
        values = self._cost_weights @ np.sum(errors, axis=0)
        adjoint = _propagate_backwards(transmission, self._level_weights * to_level)
        terms = adjoint * (jacobian[:, _FLOW_TO_FLOW] * incoming + jacobian[:, _OFFTAKE_TO_FLOW])
        terms += self._level_weights * (
            jacobian[:, _FLOW_TO_LEVEL] * incoming + jacobian[:, _OFFTAKE_TO_LEVEL]
        )
        return values, np.einsum("cf,pgf->cgp", self._cost_weights / values[:, None], terms)

    def _noise_travel(self, spectra: Floats, jacobian: Floats) -> Travel:
        """Predict the gate travel over a run that is due to the sensors' noise."""
        transmission, variances = spectra[_FLOW_TO_FLOW], self._noise_variances
        sources = variances * spectra[_NOISE_TO_FLOW]
        incoming = _propagate(transmission, sources, 0.0)
        travel, by_spectra = self._excitation.noise_travel(
            self._plant.omega, self._sample_time, transmission * incoming + sources
        )
        adjoint = by_spectra + _propagate_backwards(transmission, transmission * by_spectra)
        terms = adjoint * (
            jacobian[:, _FLOW_TO_FLOW] * incoming + variances * jacobian[:, _NOISE_TO_FLOW]
        )
        return Travel(travel, terms.sum(axis=2).T / travel)

    def _amplification_as_travel(self, spectra: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        """Return the log travel ratios that the amplification implies, and their Jacobian.

        There is one for each of the worst frequencies, over the worst stretch of gates for it.
        """
        transmission = np.maximum(spectra[_FLOW_TO_FLOW], 1e-300)
        # Row n holds the log amplification over the first n gates, and over the worst stretch that
        # ends there.
        cumulative = np.cumsum(np.pad(np.log(transmission) / 2, ((1, 0), (0, 0))), axis=0)
        worst = cumulative - np.minimum.accumulate(cumulative)
        columns = np.argsort(-worst.max(axis=0), kind="stable")[:_CONSTRAINED_FREQUENCIES]
        rows, stop = np.arange(len(cumulative))[:, None], worst[:, columns].argmax(axis=0)
        start = np.where(rows <= stop, cumulative[:, columns], np.inf).argmin(axis=0)
        in_stretch = (rows[:-1] >= start) & (rows[:-1] < stop)
        derivatives = jacobian[:, _FLOW_TO_FLOW][..., columns]
        derivatives = in_stretch * derivatives / (2 * transmission[:, columns])
        log_ratios = worst[stop, columns] - self._initial_log_amplification
        return log_ratios / _AMPLIFICATION_EXPONENT, derivatives.T / _AMPLIFICATION_EXPONENT


def _propagate(transmission: Floats, sources: Floats, first: float) -> Floats:
    """Return the spectrum that arrives at each row, when `first` arrives at row 0.

    Each row multiplies what arrives by its `transmission`, adds its source, and passes that on.
    """
    incoming = np.full_like(transmission, first)
    for row in range(1, len(transmission)):
        incoming[row] = transmission[row - 1] * incoming[row - 1] + sources[row - 1]
    return incoming


def _propagate_backwards(transmission: Floats, sources: Floats) -> Floats:
    """Run the same recursion from the last row to the first, which is its adjoint."""
    return _propagate(transmission[::-1], sources[::-1], 0.0)[::-1]
