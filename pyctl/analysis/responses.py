"""The frequency responses of a design: its pools, its controllers and its open and closed loops."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyctl.analysis.pool_response import as_frequencies, pool_response
from pyctl.control.feedforward import feedforward_matrix, offtake_matrix
from pyctl.control.pi import sensing_matrix
from pyctl.errors import InputError, PyctlError
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Complexes, Floats
from pyctl.model.network import SUPPLY
from pyctl.model.study import arrangement_of, network_of
from pyctl.tuning.chain import plants_at_design_steps, plants_with_others_closed
from pyctl.tuning.controllers import Controllers, gains_for
from pyctl.tuning.layout import layout_of
from pyctl.tuning.linearisation import linearise

# The number of matrix entries that are solved at once, which bounds the memory.
_BATCH_ENTRIES = 500_000


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """The complex gains from named inputs to named outputs, over frequency.

    Attributes
    ----------
    omega : ndarray, shape (frequencies,)
        The angular frequencies, in rad/s.
    values : ndarray of complex, shape (outputs, inputs, frequencies)
        The gains, in SI units.
    inputs, outputs : tuple of str
        The names of the signals, such as "offtake_2" and "level_1".
    """

    omega: Floats
    values: Complexes
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    @check_arguments
    def between(self, input: str, output: str) -> FrequencyResponse:
        """Select the response from one input to one output.

        Parameters
        ----------
        input : str
            One of the `inputs`.
        output : str
            One of the `outputs`.

        Returns
        -------
        FrequencyResponse
            A response whose `values` have the shape (1, 1, frequencies).

        Raises
        ------
        InputError
            If there is no signal of that name.
        """
        for name, names in ((input, self.inputs), (output, self.outputs)):
            if name not in names:
                raise InputError(f"there is no '{name}' here, only {', '.join(names)}")
        values = self.values[self.outputs.index(output), self.inputs.index(input)]
        return FrequencyResponse(self.omega, values[None, None], (input,), (output,))

    def to_control(self) -> Any:
        """Convert the response for the package python-control.

        Returns
        -------
        control.FrequencyResponseData
            The same values and signal names. It interpolates if it has four frequencies or more.

        Raises
        ------
        PyctlError
            If python-control is not installed.
        """
        try:
            import control
        except ImportError as error:
            raise PyctlError("this needs python-control: pip install control") from error
        names = {"inputs": list(self.inputs), "outputs": list(self.outputs)}
        return control.frd(self.values, self.omega, smooth=len(self.omega) > 3, **names)


@check_arguments
class Responses:
    """The frequency responses of a study under PI controllers, linearised at the nominal flows.

    All but `pool` are those of the sampled loop, and so end at the Nyquist frequency,
    π / sample_time. The signs are such that each loop is under negative feedback.

    Parameters
    ----------
    study : Study, str or path
        The study, or its folder or file, or the name of an example.
    controllers : Controllers
        The PI controllers.
    omega : array_like, optional
        The angular frequencies, in rad/s. The default grid resolves every resonance.

    Attributes
    ----------
    omega : ndarray
        The angular frequencies of all the responses, in rad/s.

    Raises
    ------
    InputError
        If the controllers do not fit the study, or a frequency does not lie between 0 and the
        Nyquist frequency.
    """

    def __init__(
        self, study: StudySource, controllers: Controllers, omega: ArrayLike | None = None
    ):
        study = as_study(study)
        self._study, self._order = study, controllers.order
        self._gains, self._layout = gains_for(study, controllers), layout_of(study)
        model = linearise(study)
        if omega is not None:
            omega = as_frequencies(omega)
            if not omega.size or not np.all((omega >= 1e-30) & (omega < model.nyquist)):
                raise InputError(
                    f"omega must lie above 0 and below the Nyquist frequency, {model.nyquist:.4g} "
                    "rad/s"
                )
        self._plant = model.sampled if omega is None else model.sampled_at(omega)
        self.omega = self._plant.omega

    @check_arguments
    def pool(self, pool: int) -> FrequencyResponse:
        """Return a pool's responses G_in and G_out, without sampling.

        Parameters
        ----------
        pool : int
            The pool's number, counted from 1.

        Returns
        -------
        FrequencyResponse
            From "inflow" and "outflow" to "level_n", in s/m², as in `pool_response`.

        Raises
        ------
        InputError
            If there is no such pool.
        """
        values = pool_response(self._study, pool, self.omega)[None]
        return FrequencyResponse(self.omega, values, ("inflow", "outflow"), (f"level_{pool}",))

    @check_arguments
    def controller(self, gate: int) -> FrequencyResponse:
        """Return the response K of a gate's controller.

        Parameters
        ----------
        gate : int
            The gate's number, counted from 1. A controlled supply is gate 0.

        Returns
        -------
        FrequencyResponse
            From the controller's input "error_n" to the flow "gate_n", in m²/s.

        Raises
        ------
        InputError
            If the gate has no controller.
        """
        return self._siso(self._controller_values(gate), f"error_{gate}", f"gate_{gate}")

    @check_arguments
    def plant(self, gate: int, *, all_closed: bool = False) -> FrequencyResponse:
        """Return the plant G^[m] that a gate's controller acts on.

        The sequential design closes the loops one at a time. The plant at its step m includes the
        loops that were closed before.

        Parameters
        ----------
        gate : int
            The gate's number, counted from 1. A controlled supply is gate 0.
        all_closed : bool, default False
            Whether all the other loops are closed. By default only those are closed that were at
            this gate's step of the sequential design.

        Returns
        -------
        FrequencyResponse
            From the flow "gate_n" to the controlled variable "sensed_n", in s/m².

        Raises
        ------
        InputError
            If the gate has no controller, or if `all_closed` is False and `Controllers.order` does
            not list each balancing gate once.
        """
        return self._siso(self._plant_values(gate, all_closed), f"gate_{gate}", f"sensed_{gate}")

    @check_arguments
    def loop(self, gate: int, *, all_closed: bool = False) -> FrequencyResponse:
        """Return a gate's open-loop response K G^[m], from which its margins are read.

        Parameters
        ----------
        gate : int
            The gate's number, counted from 1. A controlled supply is gate 0.
        all_closed : bool, default False
            Whether all the other loops are closed. By default only those are closed that were at
            this gate's step of the sequential design.

        Returns
        -------
        FrequencyResponse
            From "error_n" to "sensed_n", without a unit.

        Raises
        ------
        InputError
            If the gate has no controller, or if `all_closed` is False and `Controllers.order` does
            not list each balancing gate once.
        """
        values = self._controller_values(gate) * self._plant_values(gate, all_closed)
        return self._siso(values, f"error_{gate}", f"sensed_{gate}")

    @check_arguments
    def to_levels(self, *, feedforward: bool = True) -> FrequencyResponse:
        """Return the closed-loop responses from the disturbances to the levels.

        Parameters
        ----------
        feedforward : bool, default True
            Whether the controllers' feedforward acts.

        Returns
        -------
        FrequencyResponse
            From "supply", each "offtake_n" and "end_flow" to each "level_n", in s/m². A controlled
            supply is not an input.
        """
        pools = network_of(self._study).pools
        inputs = ("supply", *_signal_names("offtake", pools), "end_flow")
        disturbances = slice(1 if self._study.controls_supply else 0, None)
        values = self._closed_loop_levels(feedforward)[:, disturbances]
        outputs = _signal_names("level", pools)
        return FrequencyResponse(self.omega, values, inputs[disturbances], outputs)

    @check_arguments
    def to_y(self, *, feedforward: bool = True) -> FrequencyResponse:
        """Return the closed-loop responses from the disturbances to the differences y.

        At a gate, y is the weighted level error of the pool below it less that of the pool above.

        Parameters
        ----------
        feedforward : bool, default True
            Whether the controllers' feedforward acts.

        Returns
        -------
        FrequencyResponse
            From the inputs of `to_levels` to "y_n" at each gate between balanced pools, in s/m².
        """
        levels, weights = self.to_levels(feedforward=feedforward), self._study.weights
        arrangement = arrangement_of(self._study)
        coefficients = arrangement.differences(np.diag(weights))
        values = np.tensordot(coefficients.T, levels.values[: len(weights)], axes=1)
        outputs = _signal_names("y", arrangement.difference_gates)
        return FrequencyResponse(self.omega, values, levels.inputs, outputs)

    def _siso(self, values: Complexes, input: str, output: str) -> FrequencyResponse:
        """Wrap values by frequency as a response with a single input and a single output."""
        return FrequencyResponse(self.omega, values[None, None], (input,), (output,))

    def _require_controller(self, gate: int) -> None:
        if gate not in self._gains:
            raise InputError(f"gate {gate} has no controller; those that do: {list(self._gains)}")

    def _controller_values(self, gate: int) -> Complexes:
        self._require_controller(gate)
        return self._gains[gate].response(self._plant.s)

    def _plant_values(self, gate: int, all_closed: bool) -> Complexes:
        self._require_controller(gate)
        return (self._plants_with_others_closed if all_closed else self._plants_at_steps)[gate]

    @cached_property
    def _plants_with_others_closed(self) -> dict[int, Complexes]:
        return plants_with_others_closed(self._plant, self._layout, self._gains)

    @cached_property
    def _plants_at_steps(self) -> dict[int, Complexes]:
        if not is_design_order(self._order, self._layout.balancing):
            raise InputError(f"the controllers' order {list(self._order)} is not that of a design")
        return plants_at_design_steps(self._plant, self._layout, self._order, self._gains)

    def _closed_loop_levels(self, feedforward: bool) -> Complexes:
        """Return the levels h by pool, disturbance d and frequency.

        The gate flows u solve u = K S h + F u + D d, where h = G_in u_in + G_out (u_out + offtake).
        K has the controllers on its diagonal, and S turns the levels into their inputs. F is the
        feedforward from other gates' flows. D has the feedforward from the offtakes, and passes on
        the supply and the end flow as they are.
        """
        study, plant, gains, weights = self._study, self._plant, self._gains, self._study.weights
        network = network_of(study)
        pool_count, identity = len(network.pools), np.eye(len(network.gates))
        k = np.zeros((len(self.omega), len(network.gates), 1), dtype=complex)
        for gate in gains:
            k[:, gate, 0] = self._controller_values(gate)
        sensing = sensing_matrix(study, weights)
        feedforward_gain = 1.0 if feedforward else 0.0
        coupling = identity - feedforward_gain * feedforward_matrix(study, weights, gains)
        # The columns of D are the supply, each pool's offtake and the end flow.
        direct = np.hstack(
            [
                identity[:, [SUPPLY]],
                feedforward_gain * offtake_matrix(study, weights, gains),
                identity[:, list(network.end_gates)],
            ]
        )
        # By pool: these select its inflow and outflow from u, and its offtake from d.
        inflows, outflows = network.inflows(identity).T, network.outflows(identity).T
        offtakes = np.eye(pool_count, direct.shape[1], 1)

        levels = np.empty((len(self.omega), *offtakes.shape), dtype=complex)
        batch_size = max(1, _BATCH_ENTRIES // pool_count**2)
        for start in range(0, len(self.omega), batch_size):
            batch = slice(start, start + batch_size)
            g_in, g_out = plant.g_in.T[batch, :, None], plant.g_out.T[batch, :, None]
            by_flow, by_offtake = g_in * inflows + g_out * outflows, g_out * offtakes
            flows = np.linalg.solve(
                coupling - k[batch] * (sensing @ by_flow),
                direct + k[batch] * (sensing @ by_offtake),
            )
            levels[batch] = by_flow @ flows + by_offtake
        return levels.transpose(1, 2, 0)


def is_design_order(order: Sequence[int], balancing_gates: Sequence[int]) -> bool:
    """Tell whether an order lists each balancing gate once. That of hand-written gains may not."""
    return sorted(order) == list(balancing_gates)


def _signal_names(prefix: str, numbers: Iterable[int]) -> tuple[str, ...]:
    return tuple(f"{prefix}_{number}" for number in numbers)
