"""`sweep.csv`: a row for each member."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator

import numpy as np

from pyctl.analysis.sweeps.draws import draw
from pyctl.analysis.sweeps.outcome import FIGURES, Sweep
from pyctl.model.study import Study

_FACTORS = ("supply_factor", "demand_factor", "roughness_factor")


def sweep_table(sweep: Sweep) -> str:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    figures = [f"{name} [{unit}]" if unit else name for name, unit in FIGURES.items()]
    drawn = ["draw", *_FACTORS] if sweep.uncertainty else []
    table.writerow(["case", *map(_cell, sweep.cases[0].settings), *drawn, *figures, "failure"])
    table.writerows(map(_cell, row) for row in _rows(sweep))
    return text.getvalue()


def _rows(sweep: Sweep) -> Iterator[list[object]]:
    for number, case in enumerate(sweep.cases, start=1):
        demands = None if case.study is None else _demands(case.study)
        for member in case.members:
            drawn: list[object] = [member.draw, None, None, None] if member.draw else []
            if sweep.uncertainty and member.draw and demands is not None:
                own = draw(sweep.uncertainty, member.draw, len(demands) - 1)
                demand = np.average(own.demand, weights=demands) if demands.any() else 1
                drawn[1:] = own.supply, demand, own.roughness.mean()
            figures = [(member.figures or {}).get(name) for name in FIGURES]
            yield [number, *case.settings.values(), *drawn, *figures, member.failure]


def _demands(study: Study) -> np.ndarray:
    """The volumes asked for over the run: by pool, and then of the end flow."""
    flows, count = study.flows, len(study.pools)
    times = np.minimum(np.subtract(flows.time, flows.time[0]), study.end_time)
    spans = np.diff(times, append=study.end_time)
    columns = [*map(study.demand, range(1, count + 1)), flows.gates.get(count)]
    return np.array([0 if column is None else spans @ column for column in columns])


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.12g}"
    # A spreadsheet would run such text as a formula.
    return "'" * bool(isinstance(value, str) and re.match(r"\s*[-+=@]", value)) + str(value)
