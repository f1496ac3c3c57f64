"""A bounded queue for slow requests, which keeps them off the threads that take measurements."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

# Beyond this many waiting jobs a client is told to retry, and is not left to time out.
MAX_WAITING = 16
# The conventional status of a request whose client has closed the connection.
_CLIENT_CLOSED_REQUEST = 499

_current_job = threading.local()


def raise_if_cancelled() -> None:
    """Raise `CancelledError` if this thread is running a job whose client has disconnected."""
    if (cancelled := getattr(_current_job, "cancelled", None)) and cancelled.is_set():
        raise CancelledError


class JobQueue:
    """Runs one job at a time on a worker thread, and cancels a job if its client disconnects.

    `job_names` is a plural such as "forecasts", for the message that the queue is full.
    """

    def __init__(self, job_names: str) -> None:
        self._job_names, self._worker, self._job_count = job_names, ThreadPoolExecutor(1), 0

    async def respond(self, request: Request, job: Callable[[], str]) -> Response:
        """Queue a job and respond with its result, or with status 429 if the queue is full.

        The job returns JSON text, as encoding a long response here would block the event loop.
        """
        if self._job_count > MAX_WAITING:
            detail = f"{MAX_WAITING} {self._job_names} are waiting already; ask again later"
            return JSONResponse({"detail": detail}, 429, {"Retry-After": "5"})
        cancelled = threading.Event()

        def run() -> str:
            _current_job.cancelled = cancelled
            return job()

        self._job_count += 1
        result = asyncio.wrap_future(self._worker.submit(run))
        disconnection = asyncio.ensure_future(_wait_for_disconnection(request))
        try:
            futures: list[asyncio.Future[Any]] = [result, disconnection]
            await asyncio.wait(futures, return_when=asyncio.FIRST_COMPLETED)
            if not result.done():
                return Response(status_code=_CLIENT_CLOSED_REQUEST)
            return Response(result.result(), media_type="application/json")
        finally:
            self._job_count -= 1
            cancelled.set()
            result.cancel()
            disconnection.cancel()


async def _wait_for_disconnection(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
