"""All gates' PI controllers as one sampled law.

Vectors run over the flows: 0 is the supply, n is gate n, and the last is the end flow. A flow
without a controller has no gain, and passes through as given.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pyctl.control.feedforward import feedforward_matrix, offtake_matrix
from pyctl.study.model import Floats, Study
from pyctl.tuning.controllers import gate_kinds
from pyctl.tuning.plant import Gains


def flow_limits(study: Study) -> Floats:
    """The most that each flow may be. A given supply and the end flow have no limit."""
    limits = np.array([*(pool.max_inflow or np.inf for pool in study.pools), np.inf])
    if not study.controls_supply:
        limits[0] = np.inf
    return limits


def sensing_matrix(study: Study, weights: Floats) -> Floats:
    """By flow and pool: what each controller's K acts on, from level minus setpoint."""
    matrix = np.zeros((len(study.pools) + 1, len(study.pools)))
    for gate, kind in gate_kinds(study).items():
        if kind == "balancing":
            matrix[gate, gate - 1 : gate + 1] = weights[gate - 1], -weights[gate]
        elif kind == "upstream":
            matrix[gate, gate - 1] = 1
        else:
            matrix[gate, gate] = -1
    return matrix


class ControlLaw:
    """Tustin's rule on K(s) = kp (1 + 1/(ti s)) / (1 + tf s), with feedforward and limits.

    The integrator is in automatic-reset form: it follows the flow that was really delivered,
    with the time constant ti. Within the limits that is exactly PI, and at a limit it cannot
    wind up.
    """

    def __init__(self, study: Study, gains: Mapping[int, Gains]) -> None:
        size, period = len(study.pools) + 1, study.control.sample_time
        self._study = study
        self._gain, self._pole, self._reset = np.zeros((3, size))
        for gate, k in gains.items():
            self._gain[gate] = k.kp * (1 + period / (2 * k.ti)) * period / (2 * k.tf + period)
            self._pole[gate] = (2 * k.tf - period) / (2 * k.tf + period)
            self._reset[gate] = period / (k.ti + period / 2)
        self._prioritise(study.weights, study.setpoints)
        self._limits, self._closed = flow_limits(study), np.zeros(size)
        self._initial = study.initial_flows
        self._given_supply = not study.controls_supply

        self._filter, self._integral = np.zeros(size), np.zeros(size)
        self._flows = self._initial.copy()
        self._offtakes = -np.diff(self._initial)

    def _prioritise(self, weights: Floats, setpoints: Floats) -> None:
        self._setpoints = np.array(setpoints)
        self._sense = self._gain[:, None] * sensing_matrix(self._study, weights)
        self._feedforward = feedforward_matrix(self._study, weights)
        self._from_offtakes = offtake_matrix(self._study, weights)
        self._through = np.linalg.inv(np.eye(len(self._gain)) - self._feedforward)

    def change(self, levels: Floats, weights: Floats, setpoints: Floats) -> None:
        """Take new priorities without a bump: the jump in each error acts only as it integrates.

        The filter is moved as if the new error had always been there, and the integrator takes
        up what that, and any new feedforward, would add to the flow.
        """
        moved = self._flows - self._initial
        sensed, fed = self._sense.dot(levels - self._setpoints), self._feedforward.dot(moved)
        self._prioritise(weights, setpoints)
        jump = self._sense.dot(levels - self._setpoints) - sensed
        settled = 2 * jump / (1 - self._pole)
        self._filter += settled - jump
        self._integral += fed - self._feedforward.dot(moved) - settled

    def measure_offtakes(self, offtakes: Floats) -> None:
        """Feed forward what has changed, by pool. Call it before `command`."""
        # The integrator adds to the flow and never decays, so it can carry this too.
        self._integral += self._from_offtakes.dot(offtakes - self._offtakes)
        self._offtakes = np.array(offtakes)

    def command(self, levels: Floats, supply: float, end_flow: float) -> Floats:
        """The flows for the next sample, given what is measured now. Call it once a sample."""
        sensed = self._sense.dot(levels - self._setpoints)
        proportional = sensed + self._filter
        self._filter = self._pole * proportional + sensed
        own = proportional + self._integral
        self._integral += self._reset * proportional
        own[-1] = end_flow - self._initial[-1]
        if self._given_supply:
            own[0] = supply - self._initial[0]

        wanted = self._through.dot(own) + self._initial
        self._flows = flows = np.minimum(np.maximum(wanted, self._closed), self._limits)
        # Comparing bytes costs a fraction of NumPy's any().
        if flows.tobytes() != wanted.tobytes():
            self._limit_in_turn(own)
        return flows

    def _limit_in_turn(self, own: Floats) -> None:
        """A gate at its limit feeds forward only the flow that it passes."""
        flows, initial = self._flows, self._initial
        # Feedforward has no cycles, so each pass settles at least one more gate.
        for _ in flows:
            wanted = self._feedforward.dot(flows - initial) + own + initial
            limited = np.minimum(np.maximum(wanted, self._closed), self._limits)
            settled = np.abs(limited - flows).max() < 1e-13
            flows[:] = limited
            if settled:
                break
        self._integral += self._reset * (flows - wanted)

    def fell_short(self, delivered: Floats) -> None:
        """Tell the law that the pools could not give all of the last command."""
        self._integral += self._reset * (delivered - self._flows)
