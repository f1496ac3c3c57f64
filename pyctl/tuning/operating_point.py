"""A steady state of the whole channel, and the linear model at that state."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Literal

from pyctl.hydraulics.steady import SteadyConditions, steady_conditions
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import error_location
from pyctl.model.pool import Pool
from pyctl.model.study import Study
from pyctl.tuning.layout import Layout, layout_of
from pyctl.tuning.linearisation import Linearisation, linearise

# Joint tuning relaxes its constraints at the states of an envelope. It relaxes them further if the
# envelope is mild, which means that the nominal sequential design keeps its margins throughout it.
ConstraintSet = Literal["full", "envelope", "mild envelope"]


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A steady state about which the channel can be linearised.

    Parameters
    ----------
    label : str
        A description that completes a sentence such as "The loop is unstable at".
    pools : tuple of Pool
        The pools, whose roughness may differ from the study's.
    levels, flows : ndarray
        Each pool's downstream depth in m, and its inflow in m³/s.
    weights : ndarray
        The weight of each balanced pool.
    time : float, default 0
        The time at which a run reaches this state, in s.
    drained : bool, default False
        Whether some pool has almost no storage left.
    """

    label: str
    pools: tuple[Pool, ...]
    levels: Floats
    flows: Floats
    weights: Floats
    time: float = 0.0
    drained: bool = False


@dataclass(frozen=True)
class DesignPoint:
    """The linear model and the loops at one steady state.

    `constraints` says how strict the constraints of joint tuning are there; see `constraints_at`.
    """

    model: Linearisation
    layout: Layout
    constraints: ConstraintSet = "full"


def nominal_state(study: Study) -> SteadyState:
    """Return the state at the study's setpoints, nominal flows and initial weights."""
    label = "the setpoints and nominal flows"
    return SteadyState(
        label, tuple(study.pools), study.setpoints, study.nominal_flows, study.weights
    )


def loadings_at(study: Study, state: SteadyState) -> tuple[SteadyConditions, ...]:
    """Return the arguments of `steady_profile` for each pool at a state.

    A level at its setpoint is given as None, so that the nominal state equals `steady_conditions`.
    """
    pairs = zip(
        steady_conditions(study, state.pools, state.flows), state.levels.tolist(), strict=True
    )
    return tuple(
        conditions._replace(level=None if level == conditions.pool.setpoint else level)
        for conditions, level in pairs
    )


# A design, its check and a comparison of several designs all linearise the same states.
_cached_linearisation = functools.lru_cache(maxsize=32)(Linearisation)


def design_point_at(study: Study, state: SteadyState) -> DesignPoint:
    """Linearise the channel at a state, or raise `InputError` if the flow is not subcritical."""
    pool_conditions, layout = loadings_at(study, state), layout_of(study, state.weights)
    if pool_conditions == steady_conditions(study, study.pools, study.nominal_flows):
        return DesignPoint(linearise(study), layout)
    with error_location(f"at {state.label}"):
        return DesignPoint(
            _cached_linearisation(pool_conditions, study.control.sample_time), layout
        )
