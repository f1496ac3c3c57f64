"""Run a copy of the twin ahead."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from pyctl.analysis.visited import Visits
from pyctl.cosim.simulator import chunk_length
from pyctl.model.arrays import Floats
from pyctl.model.note import Note
from pyctl.model.study import Study, network_of
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.envelope import Trajectory, interval_count
from pyctl.tuning.notes import margin_notes
from pyctl.twin.closed_loop import ClosedLoop, overrides_from
from pyctl.twin.course import Present
from pyctl.twin.inputs import Values
from pyctl.twin.rows import supply_of
from pyctl.twin.views import Forecast

Plan = Sequence[tuple[float, Values]]
_SHOWN = ("levels", "setpoints", "weights", "gates", "offtakes", "shortfall_flows")


def forecast(
    model: ClosedLoop,
    present: Present,
    seconds: float,
    plan: Plan,
    band: float,
    give_way: Callable[[], None],
) -> Forecast:
    """Each entry of the plan adds to those before, from the first sample that is not earlier.

    `give_way` is called before each piece.
    """
    study, state, first = present.study, present.state, present.mark["sample"]
    period, end = study.control.sample_time, state.time + seconds
    entries, given = dict(present.timeline), present.kept
    for time, own in [(state.time, {}), *plan]:
        start = math.ceil(round(max(time, state.time) / period, 9))
        entries[start] = given = given | overrides_from(own, start)
    timeline = sorted(entries.items())

    model.restore(present.mark)
    model.clear_warnings()
    last, length = max(math.ceil(round(end / period, 9)), first + 1), chunk_length(study, 1)
    parts: dict[str, list[np.ndarray]] = {name: [] for name in (*_SHOWN, "supply")}
    for stop in [*(np.arange(first + length, last, length) * period).tolist(), end]:
        give_way()
        table = model.run(stop, timeline, present.measured, starts_forecast=model.sample == first)
        for name in _SHOWN:
            parts[name].append(table[name].copy())
        parts["supply"].append(supply_of(study, table))
    tables = {name: np.concatenate([*own, own[-1][-1:]]) for name, own in parts.items()}
    tables["levels"][[0, -1]] = state.levels, model.levels
    tables["weights"] = tables["weights"][:, : study.balanced_pools]
    times = np.arange(first, last + 1) * float(period)
    times[[0, -1]] = state.time, end
    return Forecast(time=times, band=band, _check=None, **tables)


def forecast_notes(
    study: Study, controllers: Controllers | None, fmu_warnings: Sequence[str], run: Forecast
) -> tuple[Note, ...]:
    """The gains are designed for the scenario's envelope, and a what-if may leave that."""
    warned = tuple(Note("fmu warning", text, "caution") for text in fmu_warnings)
    if not (controllers and controllers.gates):
        return warned
    count = min(interval_count(run.time[-1] - run.time[0]), len(run.time))

    def means(table: Floats) -> Floats:
        return np.array([part.mean(axis=0) for part in np.array_split(table, count)])

    network = network_of(study)
    inflows = network.inflows(network.by_gate(run.supply, run.gates))
    flows = (inflows + run.gates + run.offtakes) / 2
    ahead = Trajectory(*map(means, (run.time, run.levels, flows, run.weights)))
    checks = Visits.of(study, controllers, ahead).checks
    return (*margin_notes(study, checks, "In this forecast", foreseen=False), *warned)
