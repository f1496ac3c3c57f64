"""Make every kind of plot in Strecker and Cantoni's paper, on this project's own cases.

The paper's channel data are not available, so the cases are synthetic and the trial is simulated.
The script writes the plots to out/paper, and prints the figures that docs/paper.md quotes.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from paper_plots import cumulative_outflows, pool_parameters

import pyctl
from pyctl.analysis.trial_figures import trial_figures
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.model.variants import ARRANGEMENTS, variant
from pyctl.report.frequency_plots import LoopPlots, plot_disturbance_responses, plot_pool_responses
from pyctl.report.run import plot_differences, plot_flows, plot_level_errors
from pyctl.report.side_view import plot_side_view
from pyctl.report.storage import plot_storage
from pyctl.report.trial import plot_history, plot_scatter, plot_what_if

Plots = Iterator[tuple[str, Figure]]
PRIORITY = np.isin(np.arange(1, 21), [5, 9, 11, 14, 17, 20])


def print_figures(label: str, **values: Any) -> None:
    """Print a label and its named values, rounded to two decimals."""
    entries = (f"{name} {np.round(value, 2)}" for name, value in values.items())
    print(f"{label}: {', '.join(entries)}")


def design_plots(study: pyctl.Study, controllers: pyctl.Controllers) -> Plots:
    """Yield the named plots of the pools and of the design, and print the design's figures."""
    yield "parameters", pool_parameters(study)
    yield "pool_responses", next(plot_pool_responses(study, [13, 14]))
    curves = pyctl.storage_curves(study)
    print_figures(
        "ML held within +10 cm", **{f"N={n}": curves.surplus[n - 1] / 1e3 for n in (1, 10, 20)}
    )
    yield "storage", plot_storage(curves)
    loops = LoopPlots(study, controllers, [1, 10, 19])
    yield "steps", next(loops.steps())
    yield "nyquist", next(loops.nyquist())
    yield "disturbances", plot_disturbance_responses(study, controllers)
    storage = sum(profile.storage for profile in nominal_profiles(study)[:20])
    gains = np.abs(pyctl.Responses(study, controllers, [1e-10]).to_levels().values[:20]) * 1e-10
    print_figures(
        "Integrator gains against 1/sum(c)", ppm_off=1e6 * np.abs(gains * storage - 1).max()
    )
    print_figures("Phase margins", least=min(gate.phase_margin or 0 for gate in controllers.gates))


def simulation_plots(study: pyctl.Study, controllers: pyctl.Controllers) -> Plots:
    """Simulate each variant of the study, print its indices and yield its named plots."""
    weights = {"weights": np.where(PRIORITY, 1.2, 0.8).tolist()}
    runs: dict[str, tuple[dict[str, Any], pyctl.Controllers | None]] = {
        "20_pools": ({}, controllers),
        "no_feedforward": ({"feedforward": 0}, controllers),
        "storage_feedforward": ({"feedforward": "storage"}, controllers),
        "10_pools": ({"balanced_pools": 10, "order": range(1, 10)}, None),
        "weighted": (weights, None),
        "weighted_with_unweighted_gains": (weights, controllers),
    }
    for name, (settings, gains) in runs.items():
        result = pyctl.simulate(variant(study, settings), gains)
        summary = pyctl.summarise(result)
        indices = ("final_mean_level_error", "rms_spread", "rms_y", "max_y")
        print_figures(f"{name}, cm", **{index: 100 * getattr(summary, index) for index in indices})
        if settings is weights:
            final = result.level_errors[-1, :20]
            print_figures("  final errors", ratio=final[~PRIORITY].mean() / final[PRIORITY].mean())
        if not settings:
            yield "scenario", cumulative_outflows(result)
        yield f"{name}_levels", plot_level_errors(result)
        yield f"{name}_y", plot_differences(result)
        yield f"{name}_flows", plot_flows(result)


def analyse_run(result: pyctl.Result, study: pyctl.Study, name: str) -> pyctl.Analysis:
    """Analyse a simulated run as if it were the log of a field trial, and print its figures."""
    log = pyctl.Log(
        name=name,
        time=result.time,
        levels=dict(enumerate(result.levels.T, start=1)),
        supply=result.supply,
        gates=dict(enumerate(result.gates.T, start=1)),
        offtakes=dict(enumerate(result.offtakes.T, start=1)),
    )
    analysis = pyctl.analyze(study, log)
    figures = trial_figures(analysis)
    print_figures(
        f"long7, {name}",
        max_y_cm=100 * figures.max_y,
        worst_level_cm=100 * np.abs(analysis.level_errors).max(),
        rms_off_ideal_cm=100 * (figures.rms_off_ideal or 0),
        final_ML=analysis.mismatch[-1] / 1e3,
        from_levels_ML=analysis.level_mismatch[-1] / 1e3,
        **{f"if_{key}_cm": 100 * (level or 0) for key, level in figures.what_if.items()},
    )
    return analysis


def trial_plots() -> Plots:
    """Yield the named plots of a simulated field trial on `long7`."""
    study = pyctl.load_study("long7")
    controllers = pyctl.design_controllers(study)
    result = pyctl.simulate(study, controllers)
    yield "trial_side_view", plot_side_view(study, nominal_profiles(study))
    yield "trial_loops", next(LoopPlots(study, controllers).bode())
    yield "trial_flows", plot_flows(result)
    balanced = analyse_run(result, study, "balancing")
    yield "trial_history", plot_history(balanced)
    yield "trial_what_if", plot_what_if(balanced)
    # Three days keep the first pool on the scale of the others; by the seventh it is empty.
    usual = replace(variant(study, ARRANGEMENTS["distant-downstream"]), duration=3 * 86400)
    before = analyse_run(pyctl.simulate(usual), study, "distant-downstream, 3 days")
    yield "trial_scatter", plot_scatter([balanced, before])
    analyse_run(pyctl.simulate(variant(study, {"order": "auto"})), study, "order auto")


def main() -> None:
    """Write all the plots to the output folder."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/paper"))
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    study = pyctl.load_study("channel33")
    controllers = pyctl.design_controllers(study)
    for plots in (
        design_plots(study, controllers),
        simulation_plots(study, controllers),
        trial_plots(),
    ):
        for name, figure in plots:
            figure.savefig(out / f"{name}.png", dpi=90, metadata={"Software": None})
    print(f"Wrote the plots to {out}")


if __name__ == "__main__":
    main()
