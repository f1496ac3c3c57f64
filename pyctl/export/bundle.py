"""Export a study: its FMUs, its SSP and its Modelica source.

An SSP (System Structure and Parameterization) is an archive of FMUs and their connections. A "real"
gate is one with an opening and a flow law; an ideal gate simply passes its commanded flow.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from pathlib import Path

from pyctl.cosim.assembly import NO_TAILWATER, gate_values, pool_models
from pyctl.errors import DesignError, InputError
from pyctl.export import models
from pyctl.export.ssp import component_name, structure_description
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.start import starting_profiles
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.io.writing import check_directory, temporary_folder, write_together
from pyctl.model.arguments import check_arguments
from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.toolchain.builds import make_fmu, require_toolchain
from pyctl.toolchain.platforms import parse_platforms
from pyctl.toolchain.recipe import Library, Recipe, gate_recipe, library_folder
from pyctl.toolchain.xml_archive import write_archive
from pyctl.tuning.controllers import Controllers, gains_for
from pyctl.tuning.design import design_controllers
from pyctl.tuning.gains import Gains
from pyctl.tuning.progress import Progress

# The closed loop's FMU keeps its work arrays on the stack, of which a Windows thread has 1 MB.
MAX_LOOP_CELLS, MAX_LOOP_POOLS = 4000, 100
# Each change of a flow is a parameter, and a term in every evaluation.
MAX_CHANGES = 5000
# In s. A real gate and its pools are coupled through their levels, which limits the step.
_MAX_STEP_WITH_GATES = 20.0


@check_arguments
def export_study(
    directory: str | os.PathLike[str],
    study: StudySource,
    controllers: Controllers | None = None,
    *,
    fmi: int = 2,
    platforms: Iterable[str] | str | None = None,
    toolchain: str = "embedded",
    library: Library = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Write a study as FMUs, an SSP and Modelica source, as `pyctl export` does.

    Either all files are written or none is. Each pool and each real gate becomes an FMU. If any
    gate has a controller, there are also `controller.fmu`, the closed loop as `channel.fmu`, and
    `channel.ssp`, which connects the separate FMUs. `channel.fmu` is left out above 100 pools or
    4,000 cells, and both it and the SSP are left out if the flows change more than 5,000 times.

    Parameters
    ----------
    directory : str or path
        The folder to write to. It is created if necessary.
    study : Study, str or path
        The study, the path of a study, or the name of an example.
    controllers : Controllers, optional
        The controllers to export. By default they are designed for the study.
    fmi : {2, 3}, default 2
        The FMI version of the FMUs. Those inside the SSP are always of FMI 2.0.
    platforms : str or iterable of str, optional
        The platforms to build binaries for, such as "x86_64-windows", "macos" or "all". A string
        may hold several, separated by commas. The default is this machine's platform.
    toolchain : {"embedded", "openmodelica"}, default "embedded"
        The Modelica compiler that builds the FMUs.
    library : str or path, optional
        A modified copy of the Modelica library's folder. The default is pyctl's own library.
    progress : callable, optional
        Called after each FMU is built, with the fraction that is done, from 0 to 1.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Raises
    ------
    InputError
        If an argument is invalid, the study has no steady start, the controllers do not fit it,
        or the folder cannot be written.
    DesignError
        If the controllers cannot be designed, or the closed loop is unstable.
    BuildError
        If an FMU cannot be built.
    """
    study = as_study(study)
    if fmi not in (2, 3):
        raise InputError(f"the FMI version must be 2 or 3, but is {fmi!r}")
    require_toolchain(toolchain)
    targets, folder = parse_platforms(platforms), library_folder(library)
    check_directory(Path(directory))
    starting_profiles(study)
    controllers = controllers or design_controllers(study)
    if not controllers.stable:
        raise DesignError("the closed loop is unstable, so it was not exported")
    gains = gains_for(study, controllers)

    sources = _model_sources(study, gains, folder)
    stop_time, step = study.end_time, study.control.sample_time
    if any(pool.gate for pool in study.pools):
        step = min(step, _MAX_STEP_WITH_GATES)
    recipes = {
        recipe.name: replace(recipe, platforms=targets, stop_time=stop_time, step=step)
        for recipe in _recipes(study, sources if gains else {}, folder)
    }
    standalone = {
        f"{name}.fmu": replace(r, fmi=fmi) for name, r in recipes.items() if name != "scenario"
    }
    # SSP 1.0 supports FMI 2.0 only.
    packaged = {f"resources/{name}.fmu": r for name, r in recipes.items() if name != "channel"}
    if "scenario" not in recipes:
        packaged = {}
    with temporary_folder() as scratch:
        fmus = _build_fmus([*standalone.values(), *packaged.values()], scratch, toolchain, progress)
        files: dict[str, Path | list[str]] = {name: fmus[r] for name, r in standalone.items()}
        if packaged:
            entries = {name: fmus[recipe].read_bytes() for name, recipe in packaged.items()}
            entries = {"SystemStructure.ssd": structure_description(study), **entries}
            files["channel.ssp"] = write_archive(scratch / "channel.ssp", entries)
        for path in sorted(folder.rglob("*")):
            if path.suffix in (".mo", ".order"):
                files[f"modelica/OpenChannel/{path.relative_to(folder).as_posix()}"] = path
        files |= {f"modelica/{model}.mo": [text] for model, text in sources.items()}
        return write_together(Path(directory), files)


def export_notes(study: Study) -> Iterator[str]:
    """Yield a sentence for each part of the study that the export leaves out."""
    imperfections, count = study.imperfections, len(study.pools)
    omitted = [
        name for name in ("noise", "resolution", "deadband") if any(imperfections.each(name, count))
    ]
    if omitted := omitted + ["stuck gates"] * bool(imperfections.stuck):
        yield f"The export leaves out the study's {', '.join(omitted)}."
    if study.changes:
        yield "The export leaves out the study's changes; its weights and setpoints are tunable."
    for fmu in study.fmus:
        yield f"Pool {fmu.pool} is exported from the pool table, and not as {fmu.file.name}."
    if not arrangement_of(study).loops:
        yield "No gate has a controller, so there is no controller.fmu, channel.fmu or SSP."
    elif (changes := _count_changes(study)) > MAX_CHANGES:
        yield (
            f"The flows change {changes:,} times, and an export holds {MAX_CHANGES:,}. So "
            "there is no model of the whole channel and no SSP; shorten scenario.duration for them."
        )
    elif not _fits_one_fmu(study):
        yield (
            f"There is no channel.fmu, as one FMU holds {MAX_LOOP_POOLS} pools "
            f"and {MAX_LOOP_CELLS:,} cells at most."
        )


def _fits_one_fmu(study: Study) -> bool:
    return len(study.pools) <= MAX_LOOP_POOLS and sum(cell_counts(study)) <= MAX_LOOP_CELLS


def _count_changes(study: Study) -> int:
    """Return the number of breakpoints after the start, summed over all scheduled flows."""
    flows = models.scheduled_flows(study)
    return sum(int(models.breakpoint_rows(study, flow.values).sum()) - 1 for flow in flows)


def _model_sources(study: Study, gains: Mapping[int, Gains], library: Path) -> dict[str, str]:
    """Return by class name the Modelica source of each model that the study's export has."""
    sources = {"Controller": models.controller_model(study, gains)} if gains else {}
    if _count_changes(study) <= MAX_CHANGES:
        sources["Channel"] = models.channel_model(study, gains, library)
        if gains:
            sources["Scenario"] = models.scenario_model(study)
    return sources


def _recipes(study: Study, sources: Mapping[str, str], library: Path) -> Iterator[Recipe]:
    """Yield the recipe of each FMU, with the slowest to build first."""
    for model in ("Channel", "Controller", "Scenario"):
        if model in sources and (model != "Channel" or _fits_one_fmu(study)):
            tunable = () if model == "Scenario" else tuple(models.tunable_parameters(study))
            events = models.change_times(study) if model == "Channel" else ()
            yield Recipe(
                sources[model],
                model,
                library,
                model.lower(),
                tunable=tunable,
                tolerance=1e-7,
                events=events,
            )

    def component(recipe: Recipe, kind: str, number: int, values: Mapping[str, float]) -> Recipe:
        """Return a general recipe with the name and the start values of one pool or gate."""
        label = study.pools[number - 1].label(number) if kind == "pool" else f"Gate {number}"
        description = f"{label} of: {study.name}"
        name, starts = component_name(kind, number, study), tuple(values.items())
        return replace(recipe, identifier=name, description=description, starts=starts)

    network, profiles = network_of(study), starting_profiles(study)
    for n, (pool, pool_model) in enumerate(zip(study.pools, pool_models(study), strict=True), 1):
        yield component(pool_model.recipe(library), "pool", n, pool_model.starts)
        if pool.gate:
            gate = network.outlet(n)
            downstream = network.downstream_pool(gate)
            tailwater = profiles[downstream - 1].tailwater if downstream else NO_TAILWATER
            flow = float(study.initial_flows[gate])
            starts = gate_values(pool.gate, flow, pool.setpoint, tailwater)
            yield component(gate_recipe(pool.gate.type, library), "gate", gate, starts)


def _build_fmus(
    recipes: Sequence[Recipe], scratch: Path, toolchain: str, progress: Progress | None
) -> dict[Recipe, Path]:
    """Build these recipes in parallel, and return the path of each one's FMU."""

    def make(index: int, recipe: Recipe) -> Path:
        (scratch / str(index)).mkdir()
        return make_fmu(recipe, scratch / str(index), toolchain)

    distinct, fmus = list(dict.fromkeys(recipes)), {}
    workers = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        jobs = {workers.submit(make, n, recipe): recipe for n, recipe in enumerate(distinct)}
        for job in as_completed(jobs):
            fmus[jobs[job]] = job.result()
            if progress:
                progress(len(fmus) / len(distinct))
    finally:
        workers.shutdown(cancel_futures=True)
    return fmus
