"""A steady state of the whole channel, at which the loop can be linearised and checked."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pyctl.errors import InputError
from pyctl.hydraulics.steady import SteadyConditions, steady_conditions, steady_profile
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import error_location
from pyctl.model.pool import Pool
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers, gains_of, layout_of
from pyctl.tuning.linearisation import Linearisation, linearise
from pyctl.tuning.margins import Margins
from pyctl.tuning.plant import Gains, Layout
from pyctl.tuning.stability import check_loop

# Below this phase margin, in degrees, or above this sensitivity peak, a loop rings.
THIN_PHASE_MARGIN, THIN_SENSITIVITY_PEAK = 30.0, 3.0
# Loops with these margins stay clear of thin ones while no pool's storage or weight changes by
# more than the first factor, and no flow by more than the second.
_AMPLE_PHASE_MARGIN, _AMPLE_SENSITIVITY_PEAK = 44.0, 1.9
_SIMILAR_STORAGE, _SIMILAR_FLOW = 1.25, 1.7
_LONG_CHANNEL = 16  # pools
Limits = Literal["all", "envelope", "mild envelope"]


@dataclass(frozen=True, eq=False)
class SteadyState:
    """`levels` in m and inflows in m³/s are by pool, and `weights` by balanced pool.

    `label` completes a sentence such as "The loop is unstable at". `time` is when a run is there.
    `drained` says that some pool has all but run out of storage.
    """

    label: str
    pools: tuple[Pool, ...]
    levels: Floats
    flows: Floats
    weights: Floats
    time: float = 0.0
    drained: bool = False


@dataclass(frozen=True)
class LinearModel:
    """The channel at one steady state, as a design needs it.

    Joint tuning keeps all its `limits` there, those for an envelope, or those for a mild one.
    """

    pools: Linearisation
    layout: Layout
    limits: Limits = "all"


@dataclass(frozen=True)
class LoopCheck:
    """`margins` are by gate, with all other loops closed; an unstable loop has none.

    `stable` is None if the state cannot be linearised, and `reason` then says why.
    """

    state: SteadyState
    stable: bool | None
    margins: dict[int, Margins]
    reason: str | None = None

    @property
    def phase_margin(self) -> float:
        """The least, in degrees; 0 if the loop is unstable."""
        usual = 0.0 if self.stable is False else 180.0
        return min((own.phase_margin for own in self.margins.values()), default=usual)

    def gates_below(self, phase_margin: float, peak: float = THIN_SENSITIVITY_PEAK) -> list[int]:
        return [gate for gate, own in self.margins.items() if is_thin([own], phase_margin, peak)]

    def falls_below(self, phase_margin: float) -> bool:
        return self.stable is False or bool(self.gates_below(phase_margin))


def is_thin(
    loops: Iterable[Margins], phase_margin: float, peak: float = THIN_SENSITIVITY_PEAK
) -> bool:
    return any(own.phase_margin < phase_margin or own.sensitivity_peak > peak for own in loops)


def thin_margin(study: Study) -> float:
    """In degrees. A study that asks for no more than the usual bound lowers it."""
    asked = study.control.phase_margin
    return THIN_PHASE_MARGIN if asked > THIN_PHASE_MARGIN else asked - 5


def nominal_state(study: Study) -> SteadyState:
    label = "the setpoints and nominal flows"
    return SteadyState(
        label, tuple(study.pools), study.setpoints, study.nominal_flows, study.weights
    )


def _loaded(study: Study, state: SteadyState) -> tuple[SteadyConditions, ...]:
    pairs = zip(
        steady_conditions(study, state.pools, state.flows), state.levels.tolist(), strict=True
    )
    return tuple(own._replace(level=None if h == own.pool.setpoint else h) for own, h in pairs)


# The design, its check and a trade of several designs all need the same ones.
_remembered = functools.lru_cache(maxsize=32)(Linearisation)


def linear_model(study: Study, state: SteadyState) -> LinearModel:
    loaded, layout = _loaded(study, state), layout_of(study, state.weights)
    if loaded == steady_conditions(study, study.pools, study.nominal_flows):
        return LinearModel(linearise(study), layout)
    with error_location(f"at {state.label}"):
        return LinearModel(_remembered(loaded, study.control.sample_time), layout)


def check_at(study: Study, state: SteadyState, gains: Mapping[int, Gains]) -> LoopCheck:
    try:
        model = linear_model(study, state)
    except InputError as error:
        return LoopCheck(state, None, {}, str(error.__cause__ or error))
    return check_on(model, state, gains)


def check_on(model: LinearModel, state: SteadyState, gains: Mapping[int, Gains]) -> LoopCheck:
    verdict = check_loop(model.pools, model.layout, gains)
    return LoopCheck(state, verdict.stable, verdict.margins if verdict.stable else {})


def screen(
    study: Study, states: Iterable[SteadyState], controllers: Controllers
) -> list[LoopCheck]:
    """A check for each state. On a long channel, one like a state with ample margins gets those.

    A linearisation is the dearest step of a design, and most scenarios then need no further one.
    Jointly tuned loops rest on their limits, and can lose their margins abruptly.
    """
    gains = gains_of(controllers)
    if len(study.pools) < _LONG_CHANNEL or controllers.tuning == "joint":
        return [check_at(study, state, gains) for state in states]
    checks, ample = [], list[tuple[Floats, LoopCheck]]()
    for state in (nominal_state(study), *states):
        scales = _scales(study, state)
        like = next((own for other, own in ample if np.abs(scales - other).max() <= 1), None)
        check = replace(like, state=state) if like else check_at(study, state, gains)
        thin = check.gates_below(_AMPLE_PHASE_MARGIN, _AMPLE_SENSITIVITY_PEAK)
        if check.stable and not thin and not like:
            ample.append((scales, check))
        checks.append(check)
    return checks[1:]


def _scales(study: Study, state: SteadyState) -> Floats:
    """Two states are alike if none of these differs by more than 1."""
    try:
        storage = [steady_profile(*loaded).storage for loaded in _loaded(study, state)]
    except InputError:
        return np.array([np.nan])
    gains = np.log([*storage, *state.weights]) / np.log(_SIMILAR_STORAGE)
    roughness = np.array([pool.long_section[-1].manning for pool in state.pools])
    damping = state.flows * roughness**2
    return np.append(gains, np.log(damping) / np.log(_SIMILAR_FLOW))
