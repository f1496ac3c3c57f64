"""Run a copy of a twin's model ahead from its current state."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from pyctl.analysis.verdict.visited_states import VisitedStates
from pyctl.cosim.runs import chunk_length
from pyctl.model.arrays import Floats
from pyctl.model.note import Note
from pyctl.model.study import Study, network_of
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.envelope import Trajectory, interval_count
from pyctl.tuning.notes import margin_notes
from pyctl.twin.closed_loop import ClosedLoop, Timeline, overrides_from
from pyctl.twin.inputs import Plan
from pyctl.twin.outputs import Forecast
from pyctl.twin.replay import Present, in_samples
from pyctl.twin.rows import supply_of

# The tables of a twin's rows that a `Forecast` has under the same names.
_TABLES = ("levels", "setpoints", "weights", "gates", "offtakes", "shortfall_flows")


def run_forecast(
    model: ClosedLoop,
    present: Present,
    seconds: float,
    plan: Plan,
    band: float,
    before_chunk: Callable[[], None],
) -> Forecast:
    """Restore the model to the present, and run it ahead under a plan.

    `before_chunk` is called before each chunk of samples. It may wait, or raise an error to cancel.
    """
    study, state, first = present.study, present.state, present.snapshot["sample"]
    period, end = study.control.sample_time, state.time + seconds
    timeline = _timeline_with_plan(present, plan)

    model.restore(present.snapshot)
    model.clear_warnings()
    last, chunk_samples = max(math.ceil(in_samples(end, period)), first + 1), chunk_length(study, 1)
    chunks: dict[str, list[Floats]] = {name: [] for name in (*_TABLES, "supply")}
    for stop in [*(np.arange(first + chunk_samples, last, chunk_samples) * period).tolist(), end]:
        before_chunk()
        rows = model.run(stop, timeline, present.readings, starts_forecast=model.sample == first)
        for name in _TABLES:
            chunks[name].append(rows[name].copy())
        chunks["supply"].append(supply_of(study, rows))
    # The row at the end repeats the flows of the last step.
    tables = {name: np.concatenate([*parts, parts[-1][-1:]]) for name, parts in chunks.items()}
    tables["levels"][[0, -1]] = state.levels, model.levels
    tables["weights"] = tables["weights"][:, : study.balanced_pools]
    times = np.arange(first, last + 1) * float(period)
    times[[0, -1]] = state.time, end
    return Forecast(time=times, band=band, _compute_notes=None, **tables)


def _timeline_with_plan(present: Present, plan: Plan) -> Timeline:
    """Return the twin's timeline of overrides, continued by the plan.

    Each entry of the plan adds to the kept overrides and to the entries before it. It takes effect
    at the first sample that starts at or after its time, and not before the present.
    """
    now, period = present.state.time, present.study.control.sample_time
    by_sample, overrides = dict(present.timeline), present.kept_overrides
    for time, values in [(now, {}), *plan]:
        sample = math.ceil(in_samples(max(time, now), period))
        by_sample[sample] = overrides = overrides | overrides_from(values, sample)
    return sorted(by_sample.items())


def forecast_notes(
    study: Study, controllers: Controllers | None, fmu_warnings: Sequence[str], forecast: Forecast
) -> tuple[Note, ...]:
    """Return notes on the PI loops' margins along a forecast, and on the FMUs' warnings.

    The gains are designed for the scenario's operating envelope, which a forecast may leave.
    """
    fmu_notes = tuple(Note("fmu warning", text, "caution") for text in fmu_warnings)
    if not (controllers and controllers.gates):
        return fmu_notes
    count = min(interval_count(forecast.time[-1] - forecast.time[0]), len(forecast.time))

    def interval_means(table: Floats) -> Floats:
        return np.array([part.mean(axis=0) for part in np.array_split(table, count)])

    network = network_of(study)
    flows = network.by_gate(forecast.supply, forecast.gates)
    mean_flows = (network.inflows(flows) + network.outflows(flows) + forecast.offtakes) / 2
    tables = (forecast.time, forecast.levels, mean_flows, forecast.weights)
    checks = VisitedStates.of(study, controllers, Trajectory(*map(interval_means, tables))).checks
    return (*margin_notes(study, checks, "In this forecast", in_envelope=False), *fmu_notes)
