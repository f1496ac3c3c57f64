"""Check the stability and margins of given gains at steady states other than the nominal one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pyctl.errors import InputError
from pyctl.hydraulics.steady import steady_profile
from pyctl.model.arrays import Floats
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers, gains_of
from pyctl.tuning.gains import Gains
from pyctl.tuning.margins import Margins
from pyctl.tuning.operating_point import (
    DesignPoint,
    SteadyState,
    design_point_at,
    loadings_at,
    nominal_state,
)
from pyctl.tuning.stability import analyse_loops

# Margins are thin, and the loop rings, below this phase margin in degrees or above this peak.
THIN_PHASE_MARGIN, THIN_SENSITIVITY_PEAK = 30.0, 3.0
# If a study asks for a thin phase margin, the threshold is this many degrees below its request.
_THIN_MARGIN_ALLOWANCE = 5
# These margins do not become thin while no pool's storage or weight changes by more than the first
# factor below, and no pool's flow times its Manning's n² by more than the second.
_AMPLE_PHASE_MARGIN, _AMPLE_SENSITIVITY_PEAK = 44.0, 1.9
_SIMILAR_STORAGE, _SIMILAR_FLOW = 1.25, 1.7
# From this number of pools on, a linearisation is slow enough to be worth avoiding.
_LONG_CHANNEL = 16


@dataclass(frozen=True)
class LoopCheck:
    """The stability and margins of the closed loop at one steady state.

    Parameters
    ----------
    state : SteadyState
        The state that was checked.
    stable : bool or None
        Whether the whole loop is stable, or None if the state cannot be linearised.
    margins : dict of int to Margins
        The margins by gate, each with all other loops closed. It is empty unless `stable` is true.
    reason : str, optional
        Why the state cannot be linearised.
    """

    state: SteadyState
    stable: bool | None
    margins: dict[int, Margins]
    reason: str | None = None

    @property
    def phase_margin(self) -> float:
        """The smallest phase margin of any gate, in degrees; 0 if unstable, 180 if unchecked."""
        default = 0.0 if self.stable is False else 180.0
        return min((margins.phase_margin for margins in self.margins.values()), default=default)

    def gates_below(self, phase_margin: float, peak: float = THIN_SENSITIVITY_PEAK) -> list[int]:
        """Return the gates with a smaller phase margin, or a higher sensitivity peak."""
        return [
            gate
            for gate, margins in self.margins.items()
            if has_thin_margins([margins], phase_margin, peak)
        ]

    def falls_below(self, phase_margin: float) -> bool:
        """Tell whether the loop is unstable, or `gates_below` finds a gate for this margin."""
        return self.stable is False or bool(self.gates_below(phase_margin))


def has_thin_margins(
    loops: Iterable[Margins], phase_margin: float, peak: float = THIN_SENSITIVITY_PEAK
) -> bool:
    """Tell whether any loop has a smaller phase margin, or a higher sensitivity peak."""
    return any(loop.phase_margin < phase_margin or loop.sensitivity_peak > peak for loop in loops)


def thin_phase_margin(study: Study) -> float:
    """Return the phase margin, in degrees, below which a study's loops count as thin."""
    required = study.control.phase_margin
    return THIN_PHASE_MARGIN if required > THIN_PHASE_MARGIN else required - _THIN_MARGIN_ALLOWANCE


def check_state(study: Study, state: SteadyState, gains: Mapping[int, Gains]) -> LoopCheck:
    """Linearise the channel at a state, and check the gains there."""
    try:
        point = design_point_at(study, state)
    except InputError as error:
        return LoopCheck(state, None, {}, str(error.__cause__ or error))
    return check_design_point(point, state, gains)


def check_design_point(
    point: DesignPoint, state: SteadyState, gains: Mapping[int, Gains]
) -> LoopCheck:
    """Check the gains at a state that has been linearised already."""
    analysis = analyse_loops(point.model, point.layout, gains)
    return LoopCheck(state, analysis.stable, analysis.margins if analysis.stable else {})


def check_states(
    study: Study, states: Iterable[SteadyState], controllers: Controllers
) -> list[LoopCheck]:
    """Check the controllers at each of these states.

    Linearising is the slowest step of a design. So on a long channel, a state inherits the margins
    of a similar state if those are ample, and most scenarios then need no further linearisation.
    Jointly tuned gains are always checked in full: their constraints are active, so they can lose
    their margins abruptly.
    """
    gains = gains_of(controllers)
    if len(study.pools) < _LONG_CHANNEL or controllers.tuning == "joint":
        return [check_state(study, state, gains) for state in states]
    checks, ample_checks = [], list[tuple[Floats, LoopCheck]]()
    for state in (nominal_state(study), *states):
        position = _similarity_coordinates(study, state)
        similar = next(
            (check for other, check in ample_checks if np.abs(position - other).max() <= 1), None
        )
        check = replace(similar, state=state) if similar else check_state(study, state, gains)
        is_ample = not check.gates_below(_AMPLE_PHASE_MARGIN, _AMPLE_SENSITIVITY_PEAK)
        if check.stable and is_ample and not similar:
            ample_checks.append((position, check))
        checks.append(check)
    return checks[1:]


def _similarity_coordinates(study: Study, state: SteadyState) -> Floats:
    """Return coordinates in which two states are similar if none differs by more than 1.

    A state without a steady profile gets NaN, and so is similar to no other.
    """
    try:
        storage = [steady_profile(*conditions).storage for conditions in loadings_at(study, state)]
    except InputError:
        return np.array([np.nan])
    loop_gains = np.log([*storage, *state.weights]) / np.log(_SIMILAR_STORAGE)
    roughness = np.array([pool.long_section[-1].manning for pool in state.pools])
    damping = state.flows * roughness**2
    return np.append(loop_gains, np.log(damping) / np.log(_SIMILAR_FLOW))
