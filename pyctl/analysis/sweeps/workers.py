"""Where a sweep's tasks run: in local processes, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from typing import Any, Protocol

from pyctl._version import __version__
from pyctl.analysis.sweeps.tasks import worker_version
from pyctl.errors import InputError, PyctlError
from pyctl.io.writing import temporary_folder

_CONNECT_SECONDS = 20
# So that a worker does not long outlive a client that was killed.
_IDLE_SECONDS = 60


class Workers(Protocol):
    def has_room(self, running: int) -> bool: ...

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]: ...

    def check(self) -> None:
        """After a task was lost: raise an error if no other can succeed."""


class _Processes:
    """Each has a pool of its own, so that a crash in native code takes only its own task."""

    def __init__(self, count: int, folder: str) -> None:
        self._environment = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), folder)
        self._environment |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        # They load pyctl while the first of them designs.
        self._slots: dict[Any, Future[Any] | None] = {self._new(): None for _ in range(count)}
        for pool in self._slots:
            pool.submit(worker_version)

    def _new(self) -> Any:
        # Unlike the standard library's, its processes do not run the caller's script again.
        from loky import ProcessPoolExecutor

        return ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=self._environment)

    def has_room(self, running: int) -> bool:
        return running < len(self._slots)

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        pool = next(pool for pool, last in self._slots.items() if not last or last.done())
        try:
            self._slots[pool] = future = pool.submit(task, *arguments)
        except BrokenExecutor:
            del self._slots[pool]
            pool.shutdown(kill_workers=True)
            self._slots[self._new()] = None
            return self.submit(task, *arguments)
        return future

    def check(self) -> None:
        """A new process can always be tried."""

    def close(self) -> None:
        for pool in self._slots:
            pool.shutdown(kill_workers=True)


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    # Their temporary files go here, so that none is left by one that was stopped.
    with temporary_folder() as folder:
        workers = _Processes(count, str(folder))
        try:
            yield workers
        finally:
            workers.close()


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor = client.get_executor(pure=False)
        try:
            found = self.submit(worker_version).result()
        except Exception as error:
            raise PyctlError(
                f"the cluster at {address} cannot run pyctl; install it beside the scheduler "
                f"and on each worker ({type(error).__name__}: {error})"
            ) from error
        if found != __version__:
            raise PyctlError(f"the cluster has pyctl {found}, but this is {__version__}")
        self._room = max(32, 2 * sum(client.nthreads().values()))

    def has_room(self, running: int) -> bool:
        return running < self._room

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        self.check()
        # Wrapped, because Dask would take the dataclasses apart to look for futures.
        return self._executor.submit(lambda: task(*arguments))

    def check(self) -> None:
        if self._client.status != "running":
            raise PyctlError(f"the connection to the scheduler at {self._address} was lost")


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("a scheduler needs Dask: install pyctl with its `dask` extra") from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"'{address}' is no address of a Dask scheduler: {error}") from error
    except (OSError, RuntimeError) as error:
        raise PyctlError(f"no Dask scheduler answers at {address}: {error}") from error
    try:
        yield _Cluster(client, address)
    finally:
        client.close(timeout=5)
