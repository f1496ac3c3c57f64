"""Estimate a pool's parameters from its level residuals, in the presence of an unmeasured offtake.

A residual is the logged level less the simulated one. It is regressed on the level's sensitivities
to the parameters, and on its responses to steps in the offtake. The steps are chosen by stepwise
selection under a penalised likelihood, after a filter has whitened the residuals. In this module a
step is always a step change of the offtake, and a row is a row of the log.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyctl.model.arrays import Floats

# These bound the cost: the steps in the offtake, and roughly the times at which one may start.
_MAX_STEPS, _CANDIDATE_COUNT = 24, 300
# Against overfitting, a step needs this many readings, and costs this multiple of the penalty of
# the Bayesian information criterion (BIC).
_READINGS_PER_STEP, _BIC_MULTIPLE = 10, 3
# Errors of the flow meters accumulate in the level, so the noise is modelled as ARIMA(0, 1, 1).
# These are the candidates for the fraction of an innovation that persists; 0 is white noise.
_PERSISTENCES = (0, 0.01, 0.03, 0.1, 0.3, 0.7)
# The accuracy of the model itself, in m. A smaller residual does not make an estimate more certain.
_NOISE_FLOOR = 0.001
# The response to the initial level is a divisor, so it is kept from zero.
_MIN_LEVEL_RESPONSE = 0.05
# A column with less than this share of its sum of squares outside the selected ones is collinear.
_COLLINEARITY = 1e-14


@dataclass(frozen=True)
class LevelFit:
    """The result of `fit_residuals`.

    Parameters
    ----------
    corrections : ndarray
        The estimated change of each parameter.
    standard_error : float
        The standard error of the first parameter.
    offtake : ndarray
        By row, the estimated unmeasured offtake, in m³/s.
    noise : float
        The standard deviation of the whitened residuals, in m.
    """

    corrections: Floats
    standard_error: float
    offtake: Floats
    noise: float


@dataclass(frozen=True)
class LevelResponses:
    """The linearised responses of a pool's level, with an entry for each row of the log.

    Parameters
    ----------
    time : ndarray
        The rows' times, in s.
    to_offtake : ndarray
        The response to a unit step in the offtake at the first row, in m per m³/s.
    to_initial_level : ndarray
        The response to a higher initial level, in m per m.
    """

    time: Floats
    to_offtake: Floats
    to_initial_level: Floats

    def to_steps(self, rows: NDArray[np.intp], step_rows: NDArray[np.intp]) -> Floats:
        """Return the responses at `rows` to a unit step in the offtake at each of `step_rows`.

        Each is `to_offtake`, shifted in time. It is scaled by `to_initial_level`, because the same
        volume moves the level further as the pool empties.
        """
        elapsed = self.time - self.time[0]
        lags = elapsed[rows, None] - elapsed[step_rows]
        scale = np.maximum(self.to_initial_level, _MIN_LEVEL_RESPONSE)
        return np.interp(lags, elapsed, self.to_offtake / scale, left=0) * scale[rows, None]


def fit_residuals(
    rows: NDArray[np.intp],
    residuals: Floats,
    jacobian: Floats,
    responses: LevelResponses,
    offtake: Floats,
) -> LevelFit:
    """Fit corrections to the parameters, and a piecewise constant offtake, by least squares.

    Parameters
    ----------
    rows : ndarray of int
        The rows of the log that have a usable level.
    residuals : ndarray
        By row, the logged level less the simulated one, in m.
    jacobian : ndarray
        By row and parameter, the sensitivity of the simulated level.
    responses : LevelResponses
        The level's responses in that simulation.
    offtake : ndarray
        By row, the unmeasured offtake in that simulation, in m³/s. The fit replaces it.

    Returns
    -------
    LevelFit
        The fit under the noise model that has the lowest information criterion.
    """
    from scipy.signal import lfilter

    count, parameter_count = len(rows), jacobian.shape[1]
    # The offtake is fitted afresh, so the effect of the simulated one is first taken out.
    changes = np.diff(offtake, prepend=0)
    offtake_effect = responses.to_steps(rows, np.flatnonzero(changes)) @ changes[changes != 0]
    step_rows = np.unique(np.append(0, rows[:: max(count // _CANDIDATE_COUNT, 1)][1:-1]))
    # Column 0 is the regressand. Then come the parameters, and the candidate steps.
    table = np.column_stack(
        [residuals[rows] + offtake_effect, jacobian[rows], responses.to_steps(rows, step_rows)]
    )
    # The column of the first step, which starts at row 0 and so is the constant offtake.
    first_step = 1 + parameter_count
    penalty, fits = _BIC_MULTIPLE * np.log(count), []
    for persistence in _PERSISTENCES:
        # The inverse of the noise model: (1 − z⁻¹) / (1 − (1 − persistence) z⁻¹).
        whitened = lfilter([1, -1], [1, persistence - 1], table, axis=0)
        selected, squares = _select_columns(whitened, [*range(1, first_step + 1)], penalty)
        criterion = count * np.log(squares + 1e-30) + penalty * len(selected)
        fits.append((criterion, selected, whitened, squares))
    _, selected, whitened, squares = min(fits, key=lambda fit: fit[0])

    coefficients = np.linalg.lstsq(whitened[:, selected], whitened[:, 0])[0]
    noise = float(np.sqrt(squares / (count - len(selected))))
    # Only the part of the first parameter's column that no other column explains informs on it.
    others = whitened[:, selected[1:]]
    orthogonal = whitened[:, 1] - others @ np.linalg.lstsq(others, whitened[:, 1])[0]
    selected_rows = step_rows[np.subtract(selected[parameter_count:], first_step)]
    is_active = np.arange(len(residuals))[:, None] >= selected_rows
    return LevelFit(
        corrections=coefficients[:parameter_count],
        standard_error=max(noise, _NOISE_FLOOR) / max(float(np.linalg.norm(orthogonal)), 1e-12),
        offtake=is_active @ coefficients[parameter_count:],
        noise=noise,
    )


def _select_columns(table: Floats, required: list[int], penalty: float) -> tuple[list[int], float]:
    """Select stepwise the columns that explain column 0, beginning with the required ones.

    Return them, and the residual sum of squares. After each addition, every optional column is
    reconsidered, and may be exchanged or dropped.
    """
    from scipy.linalg import orth

    # The triangular factor has the same inner products as the table, in fewer rows.
    triangle, count = np.asarray(np.linalg.qr(table, mode="r")), len(table)
    totals = np.sum(triangle**2, axis=0)
    negligible = count * (_NOISE_FLOOR / 10) ** 2

    def best_addition(selected: list[int]) -> tuple[float, int | None]:
        """Return the residual sum of squares, and the best further column if it is worthwhile."""
        basis = orth(triangle[:, selected] / np.sqrt(totals[selected] + 1e-300))
        remainder = triangle - basis @ (basis.T @ triangle)
        squares = np.sum(remainder**2, axis=0)
        is_independent = squares > _COLLINEARITY * totals
        # By column, how far adding it would lower the residual sum of squares.
        reductions = (remainder[:, 0] @ remainder) ** 2 / np.maximum(squares, 1e-300)
        reductions *= is_independent
        reductions[0] = 0
        # It must lower count × log(sum of squares) by more than the penalty.
        is_worthwhile = reductions.max() > (squares[0] + negligible) * -np.expm1(-penalty / count)
        return float(squares[0]), int(reductions.argmax()) if is_worthwhile else None

    steps: list[int] = []
    for _ in range(min(_MAX_STEPS, count // _READINGS_PER_STEP)):
        if (addition := best_addition(required + steps)[1]) is None:
            break
        steps.append(addition)
        for step in steps.copy():
            steps.remove(step)
            if (replacement := best_addition(required + steps)[1]) is not None:
                steps.append(replacement)
    return required + steps, best_addition(required + steps)[0]
