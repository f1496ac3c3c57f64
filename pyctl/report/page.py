"""The report: one HTML page that needs no other file."""

from __future__ import annotations

from jinja2 import Environment, PackageLoader, StrictUndefined

from pyctl._version import __version__
from pyctl.analysis.indices import summarise
from pyctl.cosim.result import Result
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.report import run_plots
from pyctl.report.channel_plot import LEAST_HEAD, side_view
from pyctl.report.drawing import data_uri
from pyctl.report.loop_plots import bode_plots
from pyctl.report.verdict import arrangement, judge
from pyctl.study.model import Study
from pyctl.study.units import format_duration
from pyctl.tuning.controllers import Controllers


def render(study: Study, controllers: Controllers | None, result: Result | None) -> str:
    """The report of a run, or of the design alone if there is no result."""
    heading = arrangement(study, own_law=controllers is None)
    controllers = controllers or Controllers(stable=True, order=(), weights=(), gates=())
    profiles = nominal_profiles(study)
    pictures = {"side_view": data_uri(side_view(study, profiles))}
    if result is not None:
        pictures["levels"] = data_uri(run_plots.level_errors(result))
        pictures["flows"] = data_uri(run_plots.flows(result))
        if result.differences.size:
            pictures["differences"] = data_uri(run_plots.differences(result))
    environment = Environment(
        loader=PackageLoader("pyctl.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["duration"] = format_duration
    return environment.get_template("report.html.j2").render(
        study=study,
        controllers=controllers,
        result=result,
        summary=result and summarise(result),
        errors=result and 100 * result.level_errors.T,
        arrangement=heading,
        verdict=judge(controllers, result),
        profiles=profiles,
        cells=sum(cell_counts(study)),
        pictures=pictures,
        bode=[data_uri(f) for f in bode_plots(study, controllers)] if controllers.gates else [],
        least_head=LEAST_HEAD,
        version=__version__,
    )
