"""The report of a run, or of a design alone."""

from __future__ import annotations

from typing import Any

from pyctl.analysis.indices import indices
from pyctl.analysis.losses import losses
from pyctl.cosim.metrics import metrics_of, with_metrics
from pyctl.cosim.result import Result
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.model.structure import Structure
from pyctl.model.study import Study
from pyctl.report import loop_plots, run_plots
from pyctl.report.channel_plot import side_view
from pyctl.report.disturbance_plot import disturbance_plot
from pyctl.report.drawing import data_uri
from pyctl.report.outline import LEAST_HEAD
from pyctl.report.page import page
from pyctl.report.tuning_words import range_in_words, tuning_rows
from pyctl.report.verdict import arrangement, judge, judge_design
from pyctl.report.words import imperfections_in_words
from pyctl.tuning.controllers import Controllers


def render(
    study: Study,
    controllers: Controllers | None,
    result: Result | None,
    baseline: Result | None = None,
) -> str:
    """Without a result, the page holds the evidence of the design in its place."""
    own_law, result = controllers is None, result and with_metrics(result)
    controllers = controllers or Controllers(stable=True, order=(), weights=(), gates=())
    profiles = nominal_profiles(study)
    pictures = {"side_view": data_uri(side_view(study, profiles, own_law))}
    if result is not None:
        pictures["levels"] = data_uri(run_plots.level_errors(result, own_law))
        pictures["flows"] = data_uri(run_plots.flows(result))
        if result.differences.size and study.control.mode != "upstream":
            pictures["differences"] = data_uri(run_plots.differences(result))
        if losses(result):
            pictures["losses"] = data_uri(run_plots.losses(result))
        if result.openings is not None:
            pictures["gates"] = data_uri(run_plots.real_gates(result))
    start, runs = controllers.sequential, (baseline, result) if baseline and result else ()
    if start and start.stable and controllers.stable and controllers.order:
        from pyctl.report.tuning_plots import side_by_side  # It needs much of SciPy.

        pictures["tunings"] = data_uri(side_by_side(study, [start, controllers], runs))
    loops = loop_plots.Loops(study, controllers) if controllers.gates else None
    return page(
        "run",
        study.name,
        judge(result) if result else judge_design(controllers),
        study=study,
        controllers=controllers,
        result=result,
        summary=result and indices(result),
        errors=result and _error_ranges(result),
        structures=result and _structure_volumes(result),
        units=study.units,
        arrangement=arrangement(study, own_law),
        imperfections=imperfections_in_words(study) if result else [],
        profiles=profiles,
        cells=sum(cell_counts(study)),
        pictures=pictures,
        bode=loops and [data_uri(sheet) for sheet in loops.bode()],
        evidence=_evidence(study, controllers, loops) if loops and result is None else None,
        least_head=LEAST_HEAD,
        tunings=tuning_rows(study, [start, controllers], runs) if start else None,
        simulated_both=bool(runs),
        operating_range=range_in_words(study),
    )


def _error_ranges(result: Result) -> list[tuple[float, float, float]]:
    own = metrics_of(result)
    return list(zip(own.min_error, own.max_error, result.level_errors[-1], strict=True))


def _structure_volumes(result: Result) -> list[tuple[int, Structure, float, float]]:
    metrics = metrics_of(result)
    rows = zip(
        result.study.flowing_structures, metrics.ordered_volume, metrics.passed_volume, strict=False
    )
    return [(pool, structure, ordered, passed) for (pool, structure), ordered, passed in rows]


def _evidence(study: Study, controllers: Controllers, loops: loop_plots.Loops) -> dict[str, Any]:
    return {
        "nyquist": [data_uri(sheet) for sheet in loops.nyquist()],
        "steps": [data_uri(sheet) for sheet in loops.steps()],
        "pools": [data_uri(sheet) for sheet in loop_plots.pool_bode(study)],
        # An unstable loop has no steady response to a swing.
        "disturbances": controllers.stable and data_uri(disturbance_plot(study, controllers)),
    }
