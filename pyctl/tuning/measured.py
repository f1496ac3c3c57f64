"""Design for any string of stores that is known by its frequency responses alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, splev, splrep

from pyctl.errors import InputError
from pyctl.model.arrays import Complexes, Floats
from pyctl.model.checks import require_number
from pyctl.model.control import require_margin, require_order
from pyctl.model.note import Note
from pyctl.tuning.controllers import Controllers, Kind, with_notes
from pyctl.tuning.design import checked, designed
from pyctl.tuning.plant import Layout, Plant

_LEAST_POINTS = 8
_PER_DECADE = 100
_MOST_TURNING_POINTS = 3000
_SHARP_BEND = 0.8  # in ln |G|: 7 dB
# At the lowest frequency: how far the phase may be from an integrator's, and the slope from −1.
_PHASE_SLACK, _SLOPE_SLACK = math.radians(30), 0.35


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
    """Balancing controllers for a string of tanks, buffers or pools, from frequency data.

    `g_in` and `g_out` have a row for each store, from upstream, and a column for each of `omega`,
    in rad/s. They lead from its inflow and its outflow to its level. The data must start where they
    are like 1/(c s) and −1/(c s), and end beyond any resonance that matters. Noise is smoothed.
    A `sample_time` adds half a sample of lag.
    """
    frequencies, responses = _data(omega, g_in, g_out)
    count = responses.shape[1]
    for weight in () if weights is None else weights:
        require_number("each of weights", weight)
    if weights is not None and len(weights) != count:
        raise InputError(f"weights has {len(weights)} values, but there are {count} stores")
    order = order if isinstance(order, str) else tuple(order)
    require_order("order", order, count)
    require_margin("phase_margin", phase_margin)
    require_number("sample_time", sample_time, zero=True)

    pools = MeasuredString(frequencies, responses, sample_time)
    layout = Layout(np.ones(count) if weights is None else np.array(weights, dtype=float))
    kinds: dict[int, Kind] = dict.fromkeys(layout.balancing, "balancing")
    controllers = designed(pools, layout, kinds, order, phase_margin, lambda share: None)
    controllers = checked(pools, layout, controllers, order)
    unresolved = (Note("data", text, "caution") for text in _unresolved(frequencies, responses))
    return with_notes(controllers, (*unresolved, *controllers.notes))


def _unresolved(omega: Floats, responses: Complexes) -> Iterator[str]:
    """A gain that bends sharply at one point may hide a far higher peak beside it."""
    bends = np.abs(np.diff(np.log(np.abs(responses)), 2)).max(axis=0)
    for store, row in enumerate(bends, start=1):
        if row.max() > _SHARP_BEND:
            yield (
                f"Store {store} may have a resonance near {omega[row.argmax() + 1]:.3g} rad/s that "
                "its data do not resolve. The margins may be far smaller; add points there."
            )


def _data(omega: ArrayLike, g_in: ArrayLike, g_out: ArrayLike) -> tuple[Floats, Complexes]:
    try:
        frequencies = np.array(omega, dtype=float)
        responses = np.array([g_in, g_out], dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError("omega must be numbers, and g_in and g_out tables of one shape") from error
    if frequencies.ndim != 1 or len(frequencies) < _LEAST_POINTS:
        raise InputError(f"omega must be a list of {_LEAST_POINTS} frequencies at least")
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


class MeasuredString:
    """Frequency data, continued below its first point as an integrator. Above its last it ends."""

    def __init__(self, omega: Floats, responses: Complexes, sample_time: float) -> None:
        self._lowest, self._lag = omega[0], sample_time / 2
        rest = responses * 1j * omega * np.array([1, -1])[:, None, None]
        self._curves = []
        for name, rows in zip(("g_in", "g_out"), rest, strict=True):
            for store, row in enumerate(rows, start=1):
                _require_integrator(f"{name} of store {store}", omega, row)
                gain, phase = np.log(np.abs(row)), _continuous_phase(omega, row)
                # A delay is taken out first, so that what is left is smooth in log ω.
                delay = -phase[-1] / omega[-1]
                smooth = _smoothed(omega, gain) + 1j * _smoothed(omega, phase + delay * omega)
                self._curves.append((CubicSpline(np.log(omega), smooth), delay))

        low, top = omega[0] / 1000, omega[-1]
        grid = np.geomspace(low, top, math.ceil(_PER_DECADE * math.log10(top / low)))
        longest = max(abs(delay) for _, delay in self._curves) + self._lag
        turning = np.linspace(0, top, min(math.ceil(5 * longest * top), _MOST_TURNING_POINTS) + 2)
        grid = np.union1d(grid[grid < 40 * turning[1]], turning[40:])
        self.held = self.sampled = self.sampled_at(grid)

        inflow = self._logs(grid)[: len(responses[0])]
        self.storage = np.exp(-inflow[:, 0].real)
        # A pure delay lags by one radian at 1/τ.
        lags = np.maximum.accumulate(-inflow.imag, axis=1)
        self.delay = np.array([1 / np.interp(1, lag, grid) for lag in lags])

    def _logs(self, omega: Floats) -> Complexes:
        """ln(± s G), for each G_in and then each G_out."""
        within = np.maximum(omega, self._lowest)
        logs = np.array([curve(np.log(within)) - 1j * t * within for curve, t in self._curves])
        return logs.real + 1j * logs.imag * omega / within

    def sampled_between(self, omega: Floats) -> Plant:
        return self.sampled_at(omega)

    def sampled_at(self, omega: Floats) -> Plant:
        s = 1j * omega
        rise, fall = np.split(np.exp(self._logs(omega) - self._lag * s) / s, 2)
        return Plant(omega, s, rise, -fall)


def _require_integrator(name: str, omega: Floats, rest: Complexes) -> None:
    first = slice(max(3, int(np.sum(omega <= 2 * omega[0]))))
    decades, gain = np.log(omega[first]), np.log(np.abs(rest))
    slope, phase = np.polyfit(decades, gain[first], 1)[0], np.angle(rest[:3].mean())
    doubt = 4 * math.sqrt(_variance(gain) / len(decades)) / decades.std()
    if abs(phase) > _PHASE_SLACK or abs(slope) > _SLOPE_SLACK + doubt:
        remedy = "g_in must raise the level and g_out lower it"
        remedy = remedy if abs(phase) > 2.5 else "give lower frequencies"
        raise InputError(
            f"{name} is not like an integrator at {omega[0]:g} rad/s: its phase is "
            f"{math.degrees(abs(phase)):.0f}° off, and its gain changes by "
            f"{20 * (slope - 1):.0f} dB a decade, not −20; {remedy}"
        )


def _continuous_phase(omega: Floats, values: Complexes) -> Floats:
    """Each point takes the turn nearest to what the delay so far predicts.

    A delay can turn the phase by more than half a turn between two points of a sweep.
    """
    phase = np.angle(values)
    for k in range(1, len(phase)):
        expected = phase[k - 1] * (omega[k] / omega[k - 1] if phase[k - 1] < -1 else 1)
        phase[k] += 2 * np.pi * round((expected - phase[k]) / (2 * np.pi))
    return phase


def _variance(values: Floats) -> float:
    """Of the noise, which shows at the lowest frequencies, where a response is smooth."""
    quiet = values[: max(_LEAST_POINTS, len(values) // 3)]
    # Third differences of white noise have 20 times its variance, and a median of 0.6745 σ.
    return float(np.median(np.abs(np.diff(quiet, 3))) / 0.6745) ** 2 / 20


def _smoothed(omega: Floats, values: Floats) -> Floats:
    """As near to the data as their noise warrants."""
    variance = _variance(values)
    if variance < 1e-8:
        return values
    # The estimate is rough, and one that is too low would keep the noise.
    spline = splrep(np.log(omega), values, s=1.5 * len(values) * variance, full_output=True)[0]
    return splev(np.log(omega), spline)
