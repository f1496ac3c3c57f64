"""The workers that run a sweep's tasks: local processes, or a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from typing import Any, Protocol

from pyctl._version import __version__
from pyctl.analysis.sweeps.tasks import worker_version
from pyctl.errors import InputError, PyctlError
from pyctl.io.writing import temporary_folder

# In s. A scheduler that has just been started needs some time to listen.
_CONNECT_TIMEOUT = 20
# In s. An idle worker exits after this, so that it does not long outlive a killed client.
_IDLE_TIMEOUT = 60
# A cluster is sent at least this many tasks at once, as more workers may join it.
_MIN_CLUSTER_CAPACITY = 32


class Workers(Protocol):
    """A set of workers that run tasks concurrently."""

    capacity: int
    """The largest number of tasks that may be submitted and unfinished at once."""

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start ``task(*arguments)`` on a worker."""

    def require_connection(self) -> None:
        """Raise `PyctlError` if the workers are out of reach, so that no task can succeed."""


class _LocalProcesses:
    """Local workers. Each has its own executor, so a crash in native code loses only one task."""

    def __init__(self, count: int, folder: str) -> None:
        self.capacity = count
        self._environment = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), folder)
        self._environment |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        self._last_tasks: dict[Any, Future[Any] | None] = {
            self._new_executor(): None for _ in range(count)
        }
        # This makes all of them import pyctl while the first one designs the controllers.
        for executor in self._last_tasks:
            executor.submit(worker_version)

    def _new_executor(self) -> Any:
        # Unlike the standard library's, its processes do not run the caller's script again.
        from loky import ProcessPoolExecutor

        return ProcessPoolExecutor(1, timeout=_IDLE_TIMEOUT, env=self._environment)

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start a task on an idle process, which is replaced if it has crashed."""
        executor = next(each for each, last in self._last_tasks.items() if not last or last.done())
        try:
            self._last_tasks[executor] = future = executor.submit(task, *arguments)
        except BrokenExecutor:
            del self._last_tasks[executor]
            executor.shutdown(kill_workers=True)
            self._last_tasks[self._new_executor()] = None
            return self.submit(task, *arguments)
        return future

    def require_connection(self) -> None:
        """Do nothing, as a new process can always be started."""

    def close(self) -> None:
        """Stop all the processes, even those that are busy."""
        for executor in self._last_tasks:
            executor.shutdown(kill_workers=True)


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Start this many local processes, and stop them when the block ends."""
    # Their temporary files go here, so that none is left by one that was stopped.
    with temporary_folder() as folder:
        workers = _LocalProcesses(count, str(folder))
        try:
            yield workers
        finally:
            workers.close()


class _DaskCluster:
    """The workers of a Dask cluster, which must have this version of pyctl."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor = client.get_executor(pure=False)
        try:
            cluster_version = self.submit(worker_version).result()
        except Exception as error:
            raise PyctlError(
                f"the cluster at {address} cannot run pyctl; install it beside the scheduler "
                f"and on each worker ({type(error).__name__}: {error})"
            ) from error
        if cluster_version != __version__:
            raise PyctlError(f"the cluster has pyctl {cluster_version}, but this is {__version__}")
        self.capacity = max(_MIN_CLUSTER_CAPACITY, 2 * sum(client.nthreads().values()))

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Send a task to the scheduler."""
        self.require_connection()
        # Wrapped, because Dask would take the dataclasses apart to look for futures.
        return self._executor.submit(lambda: task(*arguments))

    def require_connection(self) -> None:
        """Raise `PyctlError` if the connection to the scheduler was lost."""
        if self._client.status != "running":
            raise PyctlError(f"the connection to the scheduler at {self._address} was lost")


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """Connect to the Dask scheduler at this address, and disconnect when the block ends."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("a scheduler needs Dask: install pyctl with its `dask` extra") from error
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except ValueError as error:
        raise InputError(f"'{address}' is no address of a Dask scheduler: {error}") from error
    except (OSError, RuntimeError) as error:
        raise PyctlError(f"no Dask scheduler answers at {address}: {error}") from error
    try:
        yield _DaskCluster(client, address)
    finally:
        client.close(timeout=5)
