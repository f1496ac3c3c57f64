"""Design balancing controllers for any chain of stores, from its frequency responses alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pyctl.errors import InputError
from pyctl.model.arguments import check_arguments
from pyctl.model.arrangement import BALANCING, Arrangement
from pyctl.model.arrays import Complexes, Floats
from pyctl.model.checks import require_number
from pyctl.model.control import require_margin, require_order
from pyctl.model.network import Network
from pyctl.model.note import Note
from pyctl.tuning.controllers import Controllers, with_notes
from pyctl.tuning.design import assess_controllers
from pyctl.tuning.layout import Layout
from pyctl.tuning.measured_model import MIN_POINTS, MeasuredModel
from pyctl.tuning.progress import ignore_progress
from pyctl.tuning.sequential.nominal import design_sequentially

# A second difference of ln |G| above this, which is 7 dB, may hide a much higher resonance peak
# between two points.
_MAX_SECOND_DIFFERENCE = 0.8


@check_arguments
def design_string(
    omega: ArrayLike,
    g_in: ArrayLike,
    g_out: ArrayLike,
    *,
    weights: Sequence[float] | None = None,
    order: Sequence[int] | Literal["auto"] = "auto",
    phase_margin: float = 50.0,
    sample_time: float = 0.0,
) -> Controllers:
    """Design balancing controllers for a string of tanks, buffers or pools, from frequency data.

    The data must start at a frequency at which each store is an integrator, so that its responses
    are like 1/(c s) and −1/(c s) for its storage c. They must end beyond every resonance that
    matters. Noise in them is smoothed.

    Parameters
    ----------
    omega : array_like
        At least 8 frequencies in rad/s, positive and in ascending order.
    g_in, g_out : array_like of complex
        The responses of each store's level to its inflow and to its outflow, in s/m² for a pool.
        Each has one row for each of two or more stores, from upstream, and one column for each
        frequency.
    weights : sequence of float, optional
        The weight of each store's level error. By default all are 1.
    order : sequence of int or "auto", default "auto"
        The order in which the gates are designed; gate n is the outlet of store n. With "auto" the
        order is searched for.
    phase_margin : float, default 50
        The phase margin of each loop at its step of the design, in degrees.
    sample_time : float, default 0
        The controllers' sample time, in s. Half of it is added to the responses as a delay.

    Returns
    -------
    Controllers
        One controller for each gate between two stores. A note warns of any resonance that the data
        may not resolve.

    Raises
    ------
    InputError
        If the data have the wrong shape, are not finite, or do not start as integrators, or if a
        setting is out of range.
    DesignError
        If no controller gives the required phase margin.
    """
    frequencies, responses = _validate_data(omega, g_in, g_out)
    count = responses.shape[1]
    for weight in () if weights is None else weights:
        require_number("each of weights", weight)
    if weights is not None and len(weights) != count:
        raise InputError(f"weights has {len(weights)} values, but there are {count} stores")
    order = order if isinstance(order, str) else tuple(order)
    require_order("order", order, count)
    require_margin("phase_margin", phase_margin)
    require_number("sample_time", sample_time, zero=True)

    model = MeasuredModel(frequencies, responses, sample_time)
    layout = Layout(
        Arrangement(Network.string(count), BALANCING, count),
        np.ones(count) if weights is None else np.array(weights, dtype=float),
    )
    controllers = design_sequentially(model, layout, order, phase_margin, ignore_progress)
    controllers = assess_controllers(model, layout, controllers, order)
    return with_notes(controllers, (*_resonance_notes(frequencies, responses), *controllers.notes))


def _resonance_notes(omega: Floats, responses: Complexes) -> Iterator[Note]:
    """Yield a note on each store whose data may miss a resonance between two points."""
    second_differences = np.abs(np.diff(np.log(np.abs(responses)), 2)).max(axis=0)
    for store, row in enumerate(second_differences, start=1):
        if row.max() > _MAX_SECOND_DIFFERENCE:
            text = (
                f"Store {store} may have a resonance near {omega[row.argmax() + 1]:.3g} rad/s that "
                "its data do not resolve. The margins may be far smaller; add points there."
            )
            yield Note("data", text, "caution")


def _validate_data(omega: ArrayLike, g_in: ArrayLike, g_out: ArrayLike) -> tuple[Floats, Complexes]:
    """Return the frequencies, and G_in and G_out stacked in one array."""
    try:
        frequencies = np.array(omega, dtype=float)
        responses = np.array([g_in, g_out], dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError("omega must be numbers, and g_in and g_out tables of one shape") from error
    if frequencies.ndim != 1 or len(frequencies) < MIN_POINTS:
        raise InputError(f"omega must be a list of {MIN_POINTS} frequencies at least")
    if not np.all(np.isfinite(frequencies)) or np.any(np.diff(frequencies, prepend=0) <= 0):
        raise InputError("omega must be positive, and rise from each value to the next")
    if responses.ndim != 3 or responses.shape[1] < 2 or responses.shape[2] != len(frequencies):
        raise InputError(
            f"g_in and g_out need a row for each of two or more stores, and {len(frequencies)} "
            f"columns as omega has, but their shape is {responses.shape[1:]}"
        )
    if not np.all(np.isfinite(responses) & (responses != 0)):
        raise InputError("g_in and g_out must be finite and not 0; leave out such frequencies")
    return frequencies, responses
