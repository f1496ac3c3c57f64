"""A bounded queue for long requests, which keeps them off the threads that take measurements."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

MAX_WAITING = 16
_job = threading.local()


def stop_if_abandoned() -> None:
    """For a job to call between its parts."""
    if (abandoned := getattr(_job, "abandoned", None)) and abandoned.is_set():
        raise CancelledError


class JobQueue:
    """One job runs at a time. A job whose client has gone is dropped."""

    def __init__(self, what: str) -> None:
        self._what, self._worker, self._count = what, ThreadPoolExecutor(1), 0

    async def answer(self, request: Request, job: Callable[[], str]) -> Response:
        """The job gives JSON, as encoding a long answer here would hold up all other requests."""
        if self._count > MAX_WAITING:
            detail = f"{MAX_WAITING} {self._what} are waiting already; ask again later"
            return JSONResponse({"detail": detail}, 429, {"Retry-After": "5"})
        abandoned = threading.Event()

        def run() -> str:
            _job.abandoned = abandoned
            return job()

        self._count += 1
        done = asyncio.wrap_future(self._worker.submit(run))
        gone = asyncio.ensure_future(_disconnection(request))
        try:
            either: list[asyncio.Future[Any]] = [done, gone]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not done.done():
                return Response(status_code=499)
            return Response(done.result(), media_type="application/json")
        finally:
            self._count -= 1
            abandoned.set()
            done.cancel()
            gone.cancel()


async def _disconnection(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
