"""Plan a sweep, and share its designs and runs among the workers."""

from __future__ import annotations

import itertools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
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
from pyctl.model.checks import require_whole
from pyctl.model.diagnostics import ErrorCollector
from pyctl.model.limits import require_at_most
from pyctl.model.study import DEFAULT_BAND, Study, resolve_band
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.progress import Progress

_TRIES = 2


@dataclass(frozen=True)
class _Case:
    """`keys` name its members in the journal, by draw. A bad case has `failure` for a study."""

    settings: dict[str, Any]
    keys: dict[int | None, str]
    study: Study | None
    failure: str | None = None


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
    """Run each combination of the grid's values, under each draw of the uncertainty.

    `grid` maps keys of `study.toml`, such as "control.feedforward", to values. `study` is as for
    `load_study`, or a `Study` if only keys of control and imperfections vary. Members go to the
    file `journal` as they end, and those already there are not run again. `workers` is a number of
    local processes; `scheduler` is the address of a Dask cluster to use instead. With a custom
    `controller`, each member runs a fresh copy of it in place of designed PI controllers.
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
    cases = _cases(study, grid or {}, uncertainty, band)
    if (
        uncertainty
        and uncertainty.supply
        and all(own.study.controls_supply for own in cases if own.study)
    ):
        raise InputError(
            "the supply is controlled, as control.balanced_pools is 0, so it cannot be drawn"
        )
    keys = {key for case in cases if case.study for key in case.keys.values()}
    done = {key: _member(own) for key, own in read_members(path, keys)} if path else {}
    resumed, tell = len(done), progress or (lambda share: None)
    if len(done) < len(keys):
        count = min(workers or processor_count(), len(keys) - len(done))
        place = local_workers(count) if scheduler is None else dask_workers(scheduler)
        try:
            with place as team:
                for key, record in _records(team, cases, set(done), uncertainty, band, law):
                    if path and not record.get("transient"):
                        append_member(path, key, record)
                    done[key] = _member(record)
                    tell(len(done) / len(keys))
        except BaseException as error:
            if path and done:
                error.add_note(
                    f"{len(done)} of {len(keys)} members are done; run it again to go on"
                )
            raise
    found = (
        SweepCase(
            settings=case.settings,
            study=case.study,
            members=tuple(
                replace(done[key], draw=n) if case.study else Member(draw=n, failure=case.failure)
                for n, key in case.keys.items()
            ),
        )
        for case in cases
    )
    return Sweep(
        study=base,
        band=band,
        uncertainty=uncertainty,
        cases=tuple(found),
        resumed=resumed,
        custom_controller=law is not None,
    )


def _member(record: Record) -> Member:
    tables: Record = {n: np.array(record[n]) for n in ("over_time", "by_pool") if n in record}
    return Member(draw=None, **record | tables)


def _cases(
    source: StudySource,
    grid: Mapping[str, Iterable[Any]],
    uncertainty: Uncertainty | None,
    band: float,
) -> list[_Case]:
    axes = {}
    for key, given in grid.items():
        listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        axes[key] = [_plain(value) for value in given] if listed else []
        if not axes[key]:
            raise InputError(f"{key} needs a list of one value or more, but has {given!r}")
    numbers: list[int | None] = [*range(1, uncertainty.draws + 1)] if uncertainty else [None]
    require_at_most(math.prod(map(len, axes.values())) * len(numbers), MAX_MEMBERS, "members")
    cases, spreads = [], uncertainty and replace(uncertainty, draws=1)
    for values in itertools.product(*axes.values()):
        settings = dict(zip(axes, values, strict=True))
        try:
            study = apply_overrides(source, settings)
            own = fingerprint(replace(study, name="", notes=()), spreads, band, __version__)
            cases.append(_Case(settings, {n: f"{own}-{n or 0}" for n in numbers}, study))
        except InputError as error:
            cases.append(_Case(settings, dict.fromkeys(numbers, ""), None, str(error)))
    if not any(case.study for case in cases):
        with ErrorCollector() as problems:
            for case in cases:
                problems.add(case.failure or "")
    return cases


def _plain(value: Any) -> Any:
    """As TOML would give it."""
    if isinstance(value, np.ndarray | np.generic | tuple | range):
        return np.asarray(value).tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@dataclass(frozen=True)
class _Job:
    """A design, for these members by draw; or, with `controllers`, the run of one member."""

    parcel: PortableStudy
    keys: dict[int | None, str]
    controllers: Controllers | bytes | None = None
    tries: int = 1

    def runs(self, controllers: Controllers | bytes) -> list[_Job]:
        return [_Job(self.parcel, {n: key}, controllers) for n, key in self.keys.items()]


def _records(
    team: Workers,
    cases: list[_Case],
    done: set[str],
    uncertainty: Uncertainty | None,
    band: float,
    law: bytes | None,
) -> Iterator[tuple[str, Record]]:
    def call(job: _Job) -> tuple[Callable[..., Any], *tuple[Any, ...]]:
        if job.controllers is None:
            return tasks.design_case, job.parcel
        (number,), pools = job.keys, len(job.parcel.study.pools)
        own = draw_factors(uncertainty, number, pools) if uncertainty and number else None
        return tasks.run_member, job.parcel, job.controllers, own, band

    waiting, running = deque[_Job](), dict[Future[Any], _Job]()
    for case in cases:
        if case.study and (keys := {n: key for n, key in case.keys.items() if key not in done}):
            job = _Job(PortableStudy.of(case.study), keys)
            waiting.extend([job] if law is None else job.runs(law))
            done.update(keys.values())
    while waiting or running:
        while waiting and team.has_room(len(running)):
            job = waiting.popleft()
            running[team.submit(*call(job))] = job
        # Without a timeout, Windows would not hear Ctrl-C.
        for future in wait(running, 1, FIRST_COMPLETED).done:
            job = running.pop(future)
            try:
                found = future.result()
            except (Exception, CancelledError) as error:
                team.check()
                if job.tries < _TRIES:
                    waiting.appendleft(replace(job, tries=job.tries + 1))
                    continue
                cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
                found = {"failure": f"its worker failed ({cause})", "transient": True}
            if isinstance(found, Controllers):
                waiting.extendleft(reversed(job.runs(found)))
            else:
                yield from ((key, dict(found)) for key in job.keys.values())
