"""The PI controllers of all gates, as one sampled controller."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pyctl.control.controller import Command, Observation
from pyctl.control.equations import (
    Assignment,
    CompiledLaw,
    Equation,
    Saturation,
    Signals,
    native_form,
    numpy_form,
)
from pyctl.control.feedforward import feedforward_matrix, offtake_matrix
from pyctl.model.arrays import Floats
from pyctl.model.network import SUPPLY
from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.tuning.gains import Gains

_SIGNALS = (
    # By pool.
    *("levels", "setpoints", "errors", "offtakes"),
    # By gate. The bias is a controlled gate's initial flow, or any other gate's measured flow.
    # "lower" and "upper" limit the flows, and "deviation" is the flows less the "initial" ones.
    *("bias", "initial", "lower", "upper", "delivered"),
    *("input", "proportional", "filter", "integral", "unsaturated", "flows", "deviation"),
)
# The signals that outlast a sample, by their names in a twin's snapshots.
_STATE = ("flows", "filter", "integral", "offtakes")


def flow_limits(study: Study) -> Floats:
    """Return by gate the largest flow. An uncontrolled supply and an end flow have no limit."""
    network = network_of(study)
    limits = np.full(len(network.gates), np.inf)
    for number, pool in zip(network.pools, study.pools, strict=True):
        limits[network.inlet(number)] = pool.max_inflow or np.inf
    if not study.controls_supply:
        limits[SUPPLY] = np.inf
    return limits


def sensing_matrix(study: Study, weights: Floats) -> Floats:
    """Return the matrix, by gate and pool, from the level errors to the controllers' inputs.

    An error is a level less its setpoint, and a positive input raises the flow. So the pool
    upstream of a gate counts positively, and the pool downstream negatively.
    """
    network = network_of(study)
    matrix = np.zeros((len(network.gates), len(network.pools)))
    for gate, loop in arrangement_of(study).loops.items():
        for pool, coefficient in loop.error_coefficients(weights).items():
            matrix[gate, pool - 1] = coefficient
    return matrix


class PIController:
    """Tustin's rule on K(s) = kp (1 + 1/(ti s)) / (1 + tf s), with feedforward and flow limits.

    The integrator is in automatic-reset form: it tracks the flow that was really delivered, with
    the time constant ti. Within the limits that is exactly PI, and at a limit it cannot wind up.

    `_equations` is the only statement of the law. `step` and `track` evaluate its NumPy form, as
    the `Controller` protocol asks. For speed, the simulator calls `update` instead, and then runs
    the `compiled` form until the references, the measured offtakes or the manual gates change.
    """

    def __init__(self, study: Study, gains: Mapping[int, Gains]) -> None:
        network, sample_time = network_of(study), study.control.sample_time
        self._study, self._gains, self._pool_count = study, gains, len(network.pools)
        self._gain, self._pole, self._reset_rate = np.zeros((3, len(network.gates)))
        for gate, k in gains.items():
            self._gain[gate] = (
                k.kp * (1 + sample_time / (2 * k.ti)) * sample_time / (2 * k.tf + sample_time)
            )
            self._pole[gate] = (2 * k.tf - sample_time) / (2 * k.tf + sample_time)
            self._reset_rate[gate] = sample_time / (k.ti + sample_time / 2)
        self._end_gates = np.array(network.end_gates)
        self._interior_gates = np.array(network.interior_gates, dtype=np.intp)
        self._measured_pools = np.array(study.control.measured_offtakes, dtype=np.intp) - 1
        self._limits = flow_limits(study)

        self._signals = signals = Signals(_SIGNALS, len(network.gates))
        self._levels, self._setpoints, self._offtakes = (
            signals[name][: self._pool_count] for name in ("levels", "setpoints", "offtakes")
        )
        signals["bias"][:] = signals["initial"][:] = signals["flows"][:] = study.initial_flows
        self._setpoints[:], self._offtakes[:] = study.setpoints, study.initial_demands
        # Each form is built at its first use, as a run needs only one of them.
        self._compiled: CompiledLaw | None = None
        self._evaluators: list[Callable[[], None]] | None = None
        self._set_weights(study.weights)
        self._set_limits({})

    def _equations(self) -> tuple[list[Equation], list[Equation]]:
        """Return the equations of `step`, and those of `track`.

        At sample k, with e the sensed error of a gate, they amount to::

            input[k] = gain e[k]
            proportional[k] = pole proportional[k−1] + input[k] + input[k−1]
            unsaturated[k] = bias + proportional[k] + integral[k] + feedforward
            flows[k] = clip(unsaturated[k], lower, upper)
            integral[k+1] = integral[k] + rate (proportional[k] + delivered[k] − unsaturated[k])

        The second line is the low-pass filter. The signal "filter" carries its two terms in k − 1.
        """
        rate = self._reset_rate
        step: list[Equation] = [
            Assignment("errors", {"levels": 1, "setpoints": -1}),
            Assignment("input", {"errors": self._input_matrix}),
            Assignment("proportional", {"input": 1, "filter": 1}),
            Assignment("filter", {"proportional": self._pole, "input": 1}),
            # A gate at its limit feeds forward only the flow that it passes.
            Saturation(
                "flows",
                {"proportional": 1, "integral": 1, "bias": 1},
                coupling=self._feedforward,
                unsaturated="unsaturated",
                deviation="deviation",
                origin="initial",
                lower="lower",
                upper="upper",
            ),
            # The first two terms are the anti-windup at the flow limits.
            Assignment(
                "integral",
                {"flows": rate, "unsaturated": -rate, "proportional": rate, "integral": 1},
            ),
        ]
        track: list[Equation] = [
            Assignment("integral", {"delivered": rate, "flows": -rate, "integral": 1})
        ]
        return step, track

    def step(self, seen: Observation) -> Command:
        """Compute the flows for the next sample."""
        self.update(seen)
        bias, flows = self._signals["bias"], self._signals["flows"]
        self._levels[:], bias[self._end_gates] = seen.levels, seen.end_flows
        if SUPPLY not in self._gains:
            bias[SUPPLY] = seen.supply
        evaluate_step, _ = self._numpy_forms()
        evaluate_step()
        gates = flows[self._interior_gates]
        return {"gates": gates, "supply": flows[SUPPLY]} if SUPPLY in self._gains else gates

    def track(self, delivered: Floats) -> None:
        """Move each integrator towards the flow that its gate really delivered."""
        self._signals["delivered"][:] = delivered
        _, evaluate_track = self._numpy_forms()
        evaluate_track()

    def _numpy_forms(self) -> list[Callable[[], None]]:
        """Return the functions that evaluate the equations of `step` and of `track`."""
        if self._evaluators is None:
            self._evaluators = [numpy_form(part, self._signals) for part in self._equations()]
        return self._evaluators

    def update(self, seen: Observation) -> None:
        """Take any new weights, setpoints, measured offtakes and manual gates."""
        # This runs at each sample, and comparing bytes costs a fraction of NumPy's any().
        if (
            seen.setpoints.tobytes() != self._setpoints.tobytes()
            or seen.weights.tobytes() != self._weights.tobytes()
        ):
            self._transfer_bumplessly(seen.levels, seen.weights, seen.setpoints)
        if seen.manual_gates != self._manual_gates:
            self._set_limits(seen.manual_gates)
        if self._measured_pools.size:
            offtakes = self._offtakes.copy()
            offtakes[self._measured_pools] = seen.offtakes[self._measured_pools]
            # The integrator adds to the flow and never decays, so it can carry this feedforward.
            self._signals["integral"][:] += self._offtake_matrix.dot(offtakes - self._offtakes)
            self._offtakes[:] = offtakes

    @property
    def compiled(self) -> CompiledLaw:
        """The native form. It shares this controller's state, and holds until the next `update`."""
        if self._compiled is None:
            signals = self._signals
            step, track = (native_form(equations, signals) for equations in self._equations())
            self._compiled = CompiledLaw(
                step=step,
                track=track,
                memory=signals.memory,
                levels=signals["levels"],
                inputs=signals["bias"],
                flows=signals["flows"],
                delivered=signals["delivered"],
                input_gates=[gate for gate in range(signals.size) if gate not in self._gains],
                output_gates=list(self._gains),
            )
        return self._compiled

    def get_state(self) -> dict[str, list[float]]:
        """Return the state as plain JSON values."""
        # Snapshots of format 1 have one spare entry at the end of each signal.
        state = {name: [*self._signals[name].tolist(), 0.0] for name in _STATE}
        return state | {"weights": self._weights.tolist(), "setpoints": self._setpoints.tolist()}

    def set_state(self, state: Any) -> None:
        """Go back to what `get_state` returned."""
        for name in _STATE:
            self._signals[name][:] = state[name][:-1]
        self._setpoints[:] = state["setpoints"]
        if state["weights"] != self._weights.tolist():
            self._set_weights(np.array(state["weights"]))

    def _set_weights(self, weights: Floats) -> None:
        """Set the weights without bumpless transfer."""
        study, size = self._study, self._signals.size
        self._weights = np.array(weights, dtype=float)
        self._input_matrix = np.zeros((size, size))
        sensing = sensing_matrix(study, weights)
        self._input_matrix[:, : self._pool_count] = self._gain[:, None] * sensing
        self._feedforward = feedforward_matrix(study, weights, self._gains)
        self._offtake_matrix = offtake_matrix(study, weights, self._gains)
        self._compiled = self._evaluators = None

    def _set_limits(self, manual_gates: Mapping[int, float]) -> None:
        """Pin both limits of each manual gate to its flow, so that its integrator tracks that."""
        lower, upper = self._signals["lower"], self._signals["upper"]
        lower[:], upper[:] = 0, self._limits
        for gate, flow in manual_gates.items():
            lower[gate] = upper[gate] = min(flow, upper[gate])
        self._manual_gates = dict(manual_gates)

    def _transfer_bumplessly(self, levels: Floats, weights: Floats, setpoints: Floats) -> None:
        """Take new references so that the jump in each error acts only through the integrator.

        The filter is moved as if the new error had always been there, and the integrator cancels
        what that, and any change in the feedforward, would add to the flow.
        """
        signals = self._signals
        deviation = signals["flows"] - signals["initial"]

        def input_and_feedforward() -> Floats:
            inputs = self._input_matrix[:, : self._pool_count].dot(levels - self._setpoints)
            return np.array([inputs, self._feedforward.dot(deviation)])

        before = input_and_feedforward()
        self._setpoints[:] = setpoints
        if (weights != self._weights).any():
            self._set_weights(weights)
        input_jump, feedforward_jump = input_and_feedforward() - before
        # The filter's steady-state gain is 2 / (1 − pole).
        proportional_jump = 2 * input_jump / (1 - self._pole)
        signals["filter"][:] += proportional_jump - input_jump
        signals["integral"][:] -= feedforward_jump + proportional_jump
