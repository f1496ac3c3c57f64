"""Plan a sweep, and share its designs and runs among the workers."""

from __future__ import annotations

import itertools
import math
import os
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pyctl._version import __version__
from pyctl.analysis.sweeps import tasks
from pyctl.analysis.sweeps.draws import MAX_MEMBERS, Uncertainty, draw_factors
from pyctl.analysis.sweeps.journal import append_member, read_members
from pyctl.analysis.sweeps.outcome import Member, Sweep, SweepCase
from pyctl.analysis.sweeps.tasks import PortableStudy, Record
from pyctl.analysis.sweeps.workers import Workers, dask_workers, local_workers
from pyctl.control.controller import ControllerLike
from pyctl.cosim.threads import processor_count
from pyctl.errors import InputError
from pyctl.io.fingerprint import fingerprint
from pyctl.io.studies.overrides import apply_overrides
from pyctl.io.studies.study_file import StudySource
from pyctl.model.arguments import check_arguments
from pyctl.model.checks import require_whole
from pyctl.model.diagnostics import ErrorCollector
from pyctl.model.limits import require_at_most
from pyctl.model.study import DEFAULT_BAND, Study, resolve_band
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.progress import Progress

# A task whose worker died is tried once more, as another task may have been to blame.
_MAX_ATTEMPTS = 2


@dataclass(frozen=True)
class _PlannedCase:
    """A point of the grid before it runs.

    `keys` identify its members in the journal, by the number of their draw. If the `settings` are
    invalid, it has a `failure` and no `study`.
    """

    settings: dict[str, Any]
    keys: dict[int | None, str]
    study: Study | None
    failure: str | None = None


@check_arguments
def sweep(
    study: StudySource,
    grid: Mapping[str, Iterable[Any]] | None = None,
    uncertainty: Uncertainty | None = None,
    *,
    controller: ControllerLike | None = None,
    band: float = DEFAULT_BAND,
    journal: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Run a study for each combination of a grid's values, under each of some random draws.

    Each combination is a case, and each run of a case is a member. The members run in parallel. One
    that fails is recorded as such, and the others still run.

    Parameters
    ----------
    study : Study, str or path
        The study, or its folder or file, or the name of an example.
    grid : mapping of str to iterable, optional
        The values to try, by dotted key of ``study.toml``, such as "control.feedforward". With a
        `Study` object, only the keys of control and imperfections can vary. By default there is one
        case, the study itself.
    uncertainty : Uncertainty, optional
        The random draws, which are the same for each case. By default each case runs once.
    controller : Controller or callable, optional
        A custom controller, as `simulate` takes one. Each member runs a fresh copy of it, so it
        must be picklable by cloudpickle. By default PI controllers are designed for each case.
    band : float, optional
        The acceptable level error either side of the setpoints, in m. The default is the study's
        `band`, or else 0.1.
    journal : str or path, optional
        A file to which each member is added as it finishes. The members that it already holds are
        not run again. It cannot be combined with `controller`.
    workers : int, optional
        The number of local processes. The default is the number of processors.
    scheduler : str, optional
        The address of a Dask scheduler, whose cluster is used in place of local processes.
    progress : callable, optional
        Called after each member with the fraction done, from 0 to 1.

    Returns
    -------
    Sweep
        The figures of each member, by case.

    Raises
    ------
    InputError
        If no case is valid, there are too many members, two arguments conflict, or the controller
        cannot be sent to the workers.
    PyctlError
        If the cluster cannot be reached or cannot run pyctl, or the journal cannot be written.
    """
    if workers is not None:
        require_whole("the number of workers", workers, 1, 1024)
        if scheduler is not None:
            raise InputError("give a number of workers or a scheduler, not both")
    if controller is not None and journal is not None:
        raise InputError(
            "a sweep of a custom controller cannot have a journal, as pyctl could not tell whether "
            "the controller had changed since"
        )
    law = None if controller is None else tasks.pack_controller(controller)
    base, path = apply_overrides(study, {}), None if journal is None else Path(journal).absolute()
    if "scenario.band" in (grid or {}):
        raise InputError("scenario.band cannot vary, as all members are held against one band")
    band = resolve_band(base, band)
    cases = _plan_cases(study, grid or {}, uncertainty, band)
    has_supply_input = any(not case.study.controls_supply for case in cases if case.study)
    if uncertainty and uncertainty.supply and not has_supply_input:
        raise InputError(
            "the supply is controlled, as control.balanced_pools is 0, so it cannot be drawn"
        )
    keys = {key for case in cases if case.study for key in case.keys.values()}
    done = {key: _as_member(record) for key, record in read_members(path, keys)} if path else {}
    resumed = len(done)
    if len(done) < len(keys):
        count = min(workers or processor_count(), len(keys) - len(done))
        jobs = _plan_jobs(cases, set(done), law)
        try:
            with local_workers(count) if scheduler is None else dask_workers(scheduler) as executor:
                for key, record in _run_jobs(executor, jobs, uncertainty, band):
                    if path and not record.get("transient"):
                        append_member(path, key, record)
                    done[key] = _as_member(record)
                    if progress:
                        progress(len(done) / len(keys))
        except BaseException as error:
            if path and done:
                error.add_note(
                    f"{len(done)} of {len(keys)} members are done; run it again to go on"
                )
            raise
    return Sweep(
        study=base,
        band=band,
        uncertainty=uncertainty,
        cases=tuple(_finish_case(case, done) for case in cases),
        resumed=resumed,
        custom_controller=law is not None,
    )


def _as_member(record: Record) -> Member:
    """Convert a record to a member, which does not yet have the number of its draw."""
    tables: Record = {n: np.array(record[n]) for n in ("over_time", "by_pool") if n in record}
    return Member(draw=None, **record | tables)


def _finish_case(case: _PlannedCase, done: Mapping[str, Member]) -> SweepCase:
    members = tuple(
        replace(done[key], draw=number) if case.study else Member(draw=number, failure=case.failure)
        for number, key in case.keys.items()
    )
    return SweepCase(settings=case.settings, study=case.study, members=members)


def _plan_cases(
    source: StudySource,
    grid: Mapping[str, Iterable[Any]],
    uncertainty: Uncertainty | None,
    band: float,
) -> list[_PlannedCase]:
    """Return a case for each combination of the grid's values. At least one must be valid."""
    axes = {}
    for key, axis in grid.items():
        is_list = isinstance(axis, Iterable) and not isinstance(axis, str | Mapping)
        axes[key] = [_as_toml_value(value) for value in axis] if is_list else []
        if not axes[key]:
            raise InputError(f"{key} needs a list of one value or more, but has {axis!r}")
    numbers: list[int | None] = [*range(1, uncertainty.draws + 1)] if uncertainty else [None]
    require_at_most(math.prod(map(len, axes.values())) * len(numbers), MAX_MEMBERS, "members")
    # A member's key leaves out the number of draws, so that a longer sweep can reuse the member.
    cases, distribution = [], uncertainty and replace(uncertainty, draws=1)
    for values in itertools.product(*axes.values()):
        settings = dict(zip(axes, values, strict=True))
        try:
            study = apply_overrides(source, settings)
            digest = fingerprint(replace(study, name="", notes=()), distribution, band, __version__)
            keys = {number: f"{digest}-{number or 0}" for number in numbers}
            cases.append(_PlannedCase(settings, keys, study))
        except InputError as error:
            cases.append(_PlannedCase(settings, dict.fromkeys(numbers, ""), None, str(error)))
    if not any(case.study for case in cases):
        with ErrorCollector() as problems:
            for case in cases:
                problems.add(case.failure or "")
    return cases


def _as_toml_value(value: Any) -> Any:
    """Convert arrays, tuples, ranges and paths to the types that a TOML file would give."""
    if isinstance(value, np.ndarray | np.generic | tuple | range):
        return np.asarray(value).tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@dataclass(frozen=True)
class _Job:
    """A task for a worker: the design of a case, or with `controllers` the run of one member.

    `keys` identify the members that depend on it, by the number of their draw. `controllers` are
    bytes for a pickled custom controller.
    """

    portable: PortableStudy
    keys: dict[int | None, str]
    controllers: Controllers | bytes | None = None
    attempt: int = 1

    def member_jobs(self, controllers: Controllers | bytes) -> list[_Job]:
        """Return a job for each member of this case, under these controllers."""
        return [_Job(self.portable, {n: key}, controllers) for n, key in self.keys.items()]

    def submit(self, workers: Workers, uncertainty: Uncertainty | None, band: float) -> Future[Any]:
        """Start the job on one of the workers."""
        if self.controllers is None:
            return workers.submit(tasks.design_case, self.portable)
        (number,), pool_count = self.keys, len(self.portable.study.pools)
        factors = draw_factors(uncertainty, number, pool_count) if uncertainty and number else None
        return workers.submit(tasks.run_member, self.portable, self.controllers, factors, band)


def _plan_jobs(cases: list[_PlannedCase], done: set[str], law: bytes | None) -> Iterator[_Job]:
    """Yield a design for each case with members left, or their runs under a custom controller."""
    # Two cases may amount to the same study. They then share their keys, and run once.
    covered = set(done)
    for case in cases:
        if case.study and (keys := {n: key for n, key in case.keys.items() if key not in covered}):
            job = _Job(PortableStudy.of(case.study), keys)
            yield from [job] if law is None else job.member_jobs(law)
            covered.update(keys.values())


def _run_jobs(
    workers: Workers, jobs: Iterable[_Job], uncertainty: Uncertainty | None, band: float
) -> Iterator[tuple[str, Record]]:
    """Run the jobs and the members that follow each design, and yield each member as it ends."""
    waiting, running = deque(jobs), dict[Future[Any], _Job]()
    while waiting or running:
        while waiting and len(running) < workers.capacity:
            job = waiting.popleft()
            running[job.submit(workers, uncertainty, band)] = job
        # Without a timeout, Ctrl-C would not interrupt the wait on Windows.
        for future in wait(running, 1, FIRST_COMPLETED).done:
            job = running.pop(future)
            try:
                outcome = future.result()
            except (Exception, CancelledError) as error:
                workers.require_connection()
                if job.attempt < _MAX_ATTEMPTS:
                    waiting.appendleft(replace(job, attempt=job.attempt + 1))
                    continue
                cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
                outcome = {"failure": f"its worker failed ({cause})", "transient": True}
            if isinstance(outcome, Controllers):
                waiting.extendleft(reversed(job.member_jobs(outcome)))
            else:
                yield from ((key, dict(outcome)) for key in job.keys.values())
