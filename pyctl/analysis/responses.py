"""A design's frequency responses: the evidence behind its margins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyctl.analysis.pool_response import pool_response
from pyctl.control.feedforward import feedforward_matrix, offtake_matrix
from pyctl.control.pi import sensing_matrix
from pyctl.errors import InputError, PyctlError
from pyctl.model.arrays import Complexes, Floats
from pyctl.model.study import Study
from pyctl.tuning.chain import plants_at_design_steps, plants_with_others_closed
from pyctl.tuning.controllers import Controllers, gains_for
from pyctl.tuning.layout import layout_of
from pyctl.tuning.linearisation import linearise

# Entries of the matrices that are solved at once.
_BATCH = 500_000


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """`values` are by output, input and frequency, in SI units. `omega` is in rad/s."""

    omega: Floats
    values: Complexes
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def between(self, input: str, output: str) -> FrequencyResponse:
        """The response from one named input to one named output."""
        for name, known in ((input, self.inputs), (output, self.outputs)):
            if name not in known:
                raise InputError(f"there is no '{name}' here, only {', '.join(known)}")
        values = self.values[self.outputs.index(output), self.inputs.index(input)]
        return FrequencyResponse(self.omega, values[None, None], (input,), (output,))

    def to_control(self) -> Any:
        """As python-control's FrequencyResponseData."""
        try:
            import control
        except ImportError as error:
            raise PyctlError("this needs python-control: pip install control") from error
        names = {"inputs": list(self.inputs), "outputs": list(self.outputs)}
        return control.frd(self.values, self.omega, smooth=len(self.omega) > 3, **names)


class Responses:
    """The study's pools under these controllers, linearised at the nominal flows.

    All but `pool` are of the loop as it is sampled, and so end at π / sample_time. The default
    `omega` resolves every resonance. Signs are such that a loop is under negative feedback.
    """

    def __init__(self, study: Study, controllers: Controllers, omega: ArrayLike | None = None):
        self._study, self._order = study, controllers.order
        self._gains, self._layout = gains_for(study, controllers), layout_of(study)
        pools = linearise(study)
        if omega is not None:
            omega = np.asarray(omega, dtype=float).ravel()
            if not omega.size or not np.all((omega >= 1e-30) & (omega < pools.nyquist)):
                raise InputError(
                    f"omega must lie above 0 and below the Nyquist frequency, {pools.nyquist:.4g} "
                    "rad/s"
                )
        self._plant = pools.sampled if omega is None else pools.sampled_at(omega)
        self.omega = self._plant.omega

    def pool(self, pool: int) -> FrequencyResponse:
        """G_in and G_out, without sampling."""
        values = pool_response(self._study, pool, self.omega)[None]
        return FrequencyResponse(self.omega, values, ("inflow", "outflow"), (f"level_{pool}",))

    def controller(self, gate: int) -> FrequencyResponse:
        """K, in m²/s."""
        return self._single(self._k(gate), f"error_{gate}", f"gate_{gate}")

    def plant(self, gate: int, *, all_closed: bool = False) -> FrequencyResponse:
        """G^[m]: what the gate sees at its step of the design, or with all other loops closed."""
        return self._single(self._seen(gate, all_closed), f"gate_{gate}", f"sensed_{gate}")

    def loop(self, gate: int, *, all_closed: bool = False) -> FrequencyResponse:
        """K G^[m]."""
        values = self._k(gate) * self._seen(gate, all_closed)
        return self._single(values, f"error_{gate}", f"sensed_{gate}")

    def to_levels(self, *, feedforward: bool = True) -> FrequencyResponse:
        """With all loops closed, from the supply, each offtake and the end flow to each level."""
        count = len(self._study.pools)
        inputs = ("supply", *_named("offtake", count), "end_flow")
        given = slice(self._study.controls_supply, None)
        levels = self._levels(feedforward)[:, given]
        return FrequencyResponse(self.omega, levels, inputs[given], _named("level", count))

    def to_y(self, *, feedforward: bool = True) -> FrequencyResponse:
        """The same to each difference y."""
        levels, weights = self.to_levels(feedforward=feedforward), self._study.weights
        y = np.diff(weights[:, None, None] * levels.values[: len(weights)], axis=0)
        return FrequencyResponse(self.omega, y, levels.inputs, _named("y", len(y)))

    def _single(self, values: Complexes, input: str, output: str) -> FrequencyResponse:
        return FrequencyResponse(self.omega, values[None, None], (input,), (output,))

    def _k(self, gate: int) -> Complexes:
        if gate not in self._gains:
            raise InputError(f"gate {gate} has no controller; those that do: {list(self._gains)}")
        return self._gains[gate].response(self._plant.s)

    def _seen(self, gate: int, all_closed: bool) -> Complexes:
        self._k(gate)
        return (self._closed if all_closed else self._steps)[gate]

    @cached_property
    def _closed(self) -> dict[int, Complexes]:
        return plants_with_others_closed(self._plant, self._layout, self._gains)

    @cached_property
    def _steps(self) -> dict[int, Complexes]:
        if not is_design_order(self._order, self._layout.balancing):
            raise InputError(f"the controllers' order {list(self._order)} is not that of a design")
        return plants_at_design_steps(self._plant, self._layout, self._order, self._gains)

    def _levels(self, feedforward: bool) -> Complexes:
        """Solve u = K S h + F u + D d for the flows u, where h = G_in u_in + G_out (u_out + d)."""
        study, plant = self._study, self._plant
        count, weights = len(study.pools), study.weights
        k = np.zeros((len(self.omega), count + 1, 1), dtype=complex)
        for gate in self._gains:
            k[:, gate, 0] = self._k(gate)
        sense = sensing_matrix(study, weights)
        passed = np.eye(count + 1) - feedforward * feedforward_matrix(study, weights, self._gains)
        given = np.zeros((count + 1, count + 2))
        given[:, 1:-1] = feedforward * offtake_matrix(study, weights, self._gains)
        given[0, 0] = given[-1, -1] = 1
        inflow, outflow = np.eye(count, count + 1), np.eye(count, count + 1, 1)
        offtake = np.eye(count, count + 2, 1)

        levels = np.empty((len(self.omega), count, count + 2), dtype=complex)
        size = max(1, _BATCH // count**2)
        for start in range(0, len(self.omega), size):
            part = slice(start, start + size)
            g_in, g_out = plant.g_in.T[part, :, None], plant.g_out.T[part, :, None]
            by_flow, by_offtake = g_in * inflow + g_out * outflow, g_out * offtake
            flows = np.linalg.solve(
                passed - k[part] * (sense @ by_flow), given + k[part] * (sense @ by_offtake)
            )
            levels[part] = g_in * flows[:, :-1] + g_out * flows[:, 1:] + by_offtake
        return levels.transpose(1, 2, 0)


def is_design_order(order: Sequence[int], balancing: Sequence[int]) -> bool:
    """Gains that were written by hand may come with any order, or none."""
    return sorted(order) == list(balancing)


def _named(noun: str, count: int) -> tuple[str, ...]:
    return tuple(f"{noun}_{n}" for n in range(1, count + 1))
