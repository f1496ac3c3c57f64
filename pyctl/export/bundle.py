"""Export a study: its FMUs, its SSP and its Modelica source."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from pathlib import Path

from pyctl.cosim.assembly import NO_TAILWATER, gate_values, pool_models
from pyctl.errors import DesignError, InputError
from pyctl.export import models
from pyctl.export.ssp import part_name, structure_description
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.start import starting_profiles
from pyctl.io.writing import check_directory, temporary_folder, write_together
from pyctl.model.study import Study
from pyctl.toolchain.builds import make_fmu, require_toolchain
from pyctl.toolchain.markup import write_archive
from pyctl.toolchain.platforms import named_platforms
from pyctl.toolchain.recipe import Library, Recipe, gate_recipe, library_folder
from pyctl.tuning.controllers import Controllers, gains_for, gate_kinds
from pyctl.tuning.design import Progress, design_controllers
from pyctl.tuning.plant import Gains

# The whole loop keeps its work arrays on the stack, of which a Windows thread has 1 MB.
MAX_LOOP_CELLS, MAX_LOOP_POOLS = 4000, 100
# Each change is a parameter, and a term in every evaluation.
MAX_CHANGES = 5000
_GATE_EXCHANGE = 20.0  # s


def export_study(
    directory: str | os.PathLike[str],
    study: Study,
    controllers: Controllers | None = None,
    *,
    fmi: int = 2,
    platforms: Iterable[str] | str | None = None,
    toolchain: str = "embedded",
    library: Library = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Write the files of `pyctl export`, all of them or none, and return their paths.

    Controllers are designed if none are given. `platforms` are names such as "x86_64-windows", or
    "all"; the default is this one.
    """
    if fmi not in (2, 3):
        raise InputError(f"the FMI version must be 2 or 3, but is {fmi!r}")
    require_toolchain(toolchain)
    targets, folder = named_platforms(platforms), library_folder(library)
    check_directory(Path(directory))
    starting_profiles(study)
    controllers = controllers or design_controllers(study)
    if not controllers.stable:
        raise DesignError("the closed loop is unstable, so it was not exported")
    gains = gains_for(study, controllers)

    sources = _sources(study, gains, folder)
    span, step = study.end_time, study.control.sample_time
    if any(pool.gate for pool in study.pools):
        step = min(step, _GATE_EXCHANGE)
    recipes = {
        recipe.name: replace(recipe, platforms=targets, stop_time=span, step=step)
        for recipe in _recipes(study, sources if gains else {}, folder)
    }
    wanted = {
        f"{name}.fmu": replace(r, fmi=fmi) for name, r in recipes.items() if name != "scenario"
    }
    # SSP 1.0 knows FMI 2.0 only.
    inner = {f"resources/{name}.fmu": r for name, r in recipes.items() if name != "channel"}
    if "scenario" not in recipes:
        inner = {}
    with temporary_folder() as scratch:
        built = _build([*wanted.values(), *inner.values()], scratch, toolchain, progress)
        files: dict[str, Path | list[str]] = {name: built[r] for name, r in wanted.items()}
        if inner:
            parts = {name: built[recipe].read_bytes() for name, recipe in inner.items()}
            parts = {"SystemStructure.ssd": structure_description(study), **parts}
            files["channel.ssp"] = write_archive(scratch / "channel.ssp", parts)
        for path in sorted(folder.rglob("*")):
            if path.suffix in (".mo", ".order"):
                files[f"modelica/OpenChannel/{path.relative_to(folder).as_posix()}"] = path
        files |= {f"modelica/{model}.mo": [text] for model, text in sources.items()}
        return write_together(Path(directory), files)


def export_notes(study: Study) -> Iterator[str]:
    """What the study has, and the export does not."""
    flaws, count = study.imperfections, len(study.pools)
    left = [name for name in ("noise", "resolution", "deadband") if any(flaws.each(name, count))]
    if left := left + ["stuck gates"] * bool(flaws.stuck):
        yield f"The export leaves out the study's {', '.join(left)}."
    if study.changes:
        yield "The export leaves out the study's changes; its weights and setpoints are tunable."
    for given in study.fmus:
        yield f"Pool {given.pool} is exported from the pool table, and not as {given.file.name}."
    if not gate_kinds(study):
        yield "No gate has a controller, so there is no controller.fmu, channel.fmu or SSP."
    elif _changes(study) > MAX_CHANGES:
        yield (
            f"The flows change {_changes(study):,} times, and an export holds {MAX_CHANGES:,}. So "
            "there is no model of the whole channel and no SSP; shorten scenario.duration for them."
        )
    elif not _fits_one_fmu(study):
        yield (
            f"There is no channel.fmu, as one FMU holds {MAX_LOOP_POOLS} pools "
            f"and {MAX_LOOP_CELLS:,} cells at most."
        )


def _fits_one_fmu(study: Study) -> bool:
    return len(study.pools) <= MAX_LOOP_POOLS and sum(cell_counts(study)) <= MAX_LOOP_CELLS


def _changes(study: Study) -> int:
    return sum(int(models.needed_rows(study, c).sum()) - 1 for *_, c in models.given_flows(study))


def _sources(study: Study, gains: Mapping[int, Gains], library: Path) -> dict[str, str]:
    found = {"Controller": models.controller_model(study, gains)} if gains else {}
    if _changes(study) <= MAX_CHANGES:
        found["Channel"] = models.channel_model(study, gains, library)
        if gains:
            found["Scenario"] = models.scenario_model(study)
    return found


def _recipes(study: Study, sources: Mapping[str, str], library: Path) -> Iterator[Recipe]:
    """The slowest to build comes first."""
    for model in ("Channel", "Controller", "Scenario"):
        if model in sources and (model != "Channel" or _fits_one_fmu(study)):
            tunable = () if model == "Scenario" else tuple(models.tunables(study))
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

    def part(recipe: Recipe, kind: str, number: int, values: Mapping[str, float]) -> Recipe:
        label = study.pools[number - 1].label(number) if kind == "pool" else f"Gate {number}"
        about = f"{label} of: {study.name}"
        name, starts = part_name(kind, number, study), tuple(values.items())
        return replace(recipe, identifier=name, description=about, starts=starts)

    tails = [profile.tailwater for profile in starting_profiles(study)[1:]] + [NO_TAILWATER]
    rows = zip(study.pools, pool_models(study), tails, strict=True)
    for n, (pool, pool_model, tail) in enumerate(rows, start=1):
        yield part(pool_model.recipe(library), "pool", n, pool_model.starts)
        if pool.gate:
            own = gate_values(pool.gate, float(study.initial_flows[n]), pool.setpoint, tail)
            yield part(gate_recipe(pool.gate.type, library), "gate", n, own)


def _build(
    recipes: Sequence[Recipe], scratch: Path, toolchain: str, progress: Progress | None
) -> dict[Recipe, Path]:
    def make(place: int, recipe: Recipe) -> Path:
        (scratch / str(place)).mkdir()
        return make_fmu(recipe, scratch / str(place), toolchain)

    distinct, built = list(dict.fromkeys(recipes)), {}
    workers = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        jobs = {workers.submit(make, n, recipe): recipe for n, recipe in enumerate(distinct)}
        for job in as_completed(jobs):
            built[jobs[job]] = job.result()
            if progress:
                progress(len(built) / len(distinct))
    finally:
        workers.shutdown(cancel_futures=True)
    return built
