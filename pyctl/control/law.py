"""All gates' PI controllers as one sampled law.

Vectors run over the flows: 0 is the supply, n is gate n, and the last is the end flow. A flow
without a controller has no gain, and passes through as given.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from pyctl.control.feedforward import feedforward_matrix, offtake_matrix
from pyctl.control.sums import Sums
from pyctl.model.arrays import Floats
from pyctl.model.study import Study
from pyctl.tuning.controllers import gate_kinds
from pyctl.tuning.plant import Gains

# The rows of a law's memory. `given` begins with the supply and the end flow, and then has a 1.
_ROWS = (
    *("levels", "given", "flows", "delivered", "filter", "integral", "offtakes"),
    *("errors", "sensed", "proportional", "wanted", "moved"),
)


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

    All that changes from one sample to the next is in `memory`. `sums` are `command` and
    `fell_short` as steps on that, for the master to take without returning to Python.
    """

    def __init__(self, study: Study, gains: Mapping[int, Gains]) -> None:
        size, period = len(study.pools) + 1, study.control.sample_time
        self._study, self._gains = study, gains
        self._gain, self._pole, self._reset = np.zeros((3, size))
        for gate, k in gains.items():
            self._gain[gate] = k.kp * (1 + period / (2 * k.ti)) * period / (2 * k.tf + period)
            self._pole[gate] = (2 * k.tf - period) / (2 * k.tf + period)
            self._reset[gate] = period / (k.ti + period / 2)
        self.prioritise(study.weights, study.setpoints)
        self.hold({})
        self._initial = study.initial_flows
        self._given_supply = not study.controls_supply
        self.controlled = slice(int(self._given_supply), size - 1)

        self.memory = np.zeros((len(_ROWS), size + 1))
        rows = dict(zip(_ROWS, self.memory[:, :size], strict=True))
        self.ports = self.memory[:4]
        self._filter, self._integral, self._flows = rows["filter"], rows["integral"], rows["flows"]
        self._offtakes = rows["offtakes"][:-1]
        self._flows[:], self._offtakes[:] = self._initial, study.initial_demands
        self.memory[_ROWS.index("given"), 2] = 1

    def row(self, name: str) -> Floats:
        return self.memory[_ROWS.index(name)]

    def hold(self, flows: Mapping[int, float]) -> None:
        """Keep these gates at these flows, and free the others. Their integrators follow."""
        self._limits, self._closed = flow_limits(self._study), np.zeros(len(self._gain))
        for gate, flow in flows.items():
            self._limits[gate] = self._closed[gate] = min(flow, self._limits[gate])
        vars(self).pop("sums", None)

    def prioritise(self, weights: Floats, setpoints: Floats) -> None:
        """With no regard for a bump."""
        vars(self).pop("sums", None)
        self.weights, self.setpoints = np.array(weights), np.array(setpoints)
        self._sense = self._gain[:, None] * sensing_matrix(self._study, weights)
        self._feedforward = feedforward_matrix(self._study, weights, self._gains)
        self._from_offtakes = offtake_matrix(self._study, weights, self._gains)
        self._through = np.linalg.inv(np.eye(len(self._gain)) - self._feedforward)

    def change(self, levels: Floats, weights: Floats, setpoints: Floats) -> None:
        """Take new priorities without a bump: the jump in each error acts only as it integrates.

        The filter is moved as if the new error had always been there, and the integrator takes
        up what that, and any new feedforward, would add to the flow.
        """
        moved = self._flows - self._initial
        sensed, fed = self._sense.dot(levels - self.setpoints), self._feedforward.dot(moved)
        self.prioritise(weights, setpoints)
        jump = self._sense.dot(levels - self.setpoints) - sensed
        settled = 2 * jump / (1 - self._pole)
        self._filter += settled - jump
        self._integral += fed - self._feedforward.dot(moved) - settled

    def measure_offtakes(self, offtakes: Floats) -> None:
        """Feed forward what has changed, by pool. Call it before `command`."""
        # The integrator adds to the flow and never decays, so it can carry this too.
        self._integral += self._from_offtakes.dot(offtakes - self._offtakes)
        self._offtakes[:] = offtakes

    def command(self, levels: Floats, supply: float, end_flow: float) -> Floats:
        """The flows for the next sample, given what is measured now. Call it once a sample."""
        sensed = self._sense.dot(levels - self.setpoints)
        proportional = sensed + self._filter
        self._filter[:] = self._pole * proportional + sensed
        own = proportional + self._integral
        self._integral += self._reset * proportional
        own[-1] = end_flow - self._initial[-1]
        if self._given_supply:
            own[0] = supply - self._initial[0]

        wanted = self._through.dot(own) + self._initial
        flows = np.minimum(np.maximum(wanted, self._closed), self._limits, out=self._flows)
        # Comparing bytes costs a fraction of NumPy's any().
        if flows.tobytes() != wanted.tobytes():
            self._limit_in_turn(own)
        return flows.copy()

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

    @cached_property
    def sums(self) -> list[tuple[np.ndarray, np.ndarray]]:
        at = {name: row * self.memory.shape[1] for row, name in enumerate(_ROWS)}
        command, after, one, last = Sums(), Sums(), at["given"] + 2, len(self._gain) - 1
        for pool, setpoint in enumerate(self.setpoints.tolist()):
            command.add(at["errors"] + pool, [(at["levels"] + pool, 1), (one, -setpoint)])
        given = {last: 1} | ({0: 0} if self._given_supply else {})
        # Feedforward comes from the given flows, and otherwise from downstream.
        for n in [*given, *(n for n in reversed(range(last)) if n not in given)]:
            _, _, flow, delivered, filtered, integral, _, _, sensed, own, wanted, moved = (
                place + n for place in at.values()
            )
            initial, reset = self._initial[n], self._reset[n]
            if n in given:
                command.add(flow, [(at["given"] + given[n], 1)], self._closed[n], self._limits[n])
            else:
                command.add(sensed, _terms(self._sense[n], at["errors"]))
                command.add(own, [(sensed, 1), (filtered, 1)])
                command.add(filtered, [(own, self._pole[n]), (sensed, 1)])
                fed = _terms(self._feedforward[n], at["moved"])
                command.add(wanted, [(own, 1), (integral, 1), *fed, (one, initial)])
                command.add(flow, [(wanted, 1)], self._closed[n], self._limits[n])
                command.add(
                    integral, [(flow, reset), (wanted, -reset), (own, reset), (integral, 1)]
                )
                after.add(integral, [(delivered, reset), (flow, -reset), (integral, 1)])
            command.add(moved, [(flow, 1), (one, -initial)])
        return [command.arrays(), after.arrays()]


def _terms(factors: Floats, first: int) -> list[tuple[int, float]]:
    return [(first + n, factors[n]) for n in np.flatnonzero(factors).tolist()]
