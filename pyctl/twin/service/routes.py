"""The HTTP interface."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, Response, StreamingResponse
from starlette.exceptions import HTTPException

from pyctl._version import __version__
from pyctl.analysis.indices import summarise
from pyctl.cosim.result import Result
from pyctl.errors import InputError, PyctlError, is_machine_fault
from pyctl.hydraulics.start import starting_profiles
from pyctl.io.writing import temporary_folder
from pyctl.report.outline import Outline, outlines
from pyctl.twin.folder import DATABASE
from pyctl.twin.inputs import longest, require_span
from pyctl.twin.service import messages
from pyctl.twin.service.guard import Guard
from pyctl.twin.service.health import Health
from pyctl.twin.service.mqtt import Bridge
from pyctl.twin.service.queueing import JobQueue
from pyctl.twin.service.served import ServedTwin
from pyctl.twin.views import TwinState

Moment = Annotated[float | None, Query(ge=0, allow_inf_nan=False, description="Elapsed seconds.")]
Interval = Annotated[float | None, Query(gt=0, allow_inf_nan=False, description="Between rows.")]
_SQLITE = "application/vnd.sqlite3"
_OWN_ERRORS = (PyctlError, OSError, MemoryError)


def _listed(outline: Outline) -> dict[str, Any]:
    """JSON has null where there is no bank or soffit."""
    columns = vars(outline).items()
    return {name: np.where(np.isnan(v), np.array(None), v).tolist() for name, v in columns}


def application(twin: ServedTwin, token: str | None, bridge: Bridge | None) -> FastAPI:
    study = twin.study
    # FastAPI's own pages of documentation would load scripts from elsewhere.
    app = FastAPI(
        title="pyctl twin",
        version=__version__,
        description="A digital twin of an irrigation channel. All values are in SI units.",
        docs_url=None,
        redoc_url=None,
    )
    app.add_middleware(Guard, token=token)
    text, policy = _page()
    forecasts, histories = JobQueue("forecasts"), JobQueue("requests for the past")

    async def refused(request: Request, error: Exception) -> Response:
        if request.url.path == "/measurements" and not isinstance(error, _OWN_ERRORS):
            twin.refuse()
        return _refusal(error)

    for kind in (*_OWN_ERRORS, RequestValidationError, 400):
        app.add_exception_handler(kind, refused)

    def changed(state: TwinState) -> TwinState:
        if bridge:
            bridge.publish()
        return state

    def past(start: float | None, end: float | None) -> Result:
        now = twin.state.time
        end = now if end is None else min(end, now)
        start = max(end - longest(study), 0) if start is None else start
        if end > start:
            require_span(study, "the time from start to end", end - start)
        return twin.result(start, end)

    @app.get("/", include_in_schema=False)
    async def page() -> HTMLResponse:
        return HTMLResponse(text, headers={"Content-Security-Policy": policy})

    # These two wait for no thread, so that they answer however many forecasts are queued.
    @app.get("/health")
    async def health() -> Health:
        """Whether readings come, are taken and are stored. The answer is 200 even if not."""
        return twin.health(bridge.link, bridge.problems) if bridge else twin.health("off", ())

    @app.get("/state")
    async def state() -> TwinState:
        """The twin now."""
        return twin.state

    @app.get("/channel")
    def channel() -> dict[str, Any]:
        """The pools, their outlines for a drawing, and the units that the study's reports use."""
        return {
            "name": study.name,
            "pools": [asdict(pool) for pool in study.pools],
            "outlines": list(map(_listed, outlines(study, starting_profiles(study)))),
            "datum": study.datum,
            "balanced_pools": study.balanced_pools,
            "sample_time": study.control.sample_time,
            "band": study.band,
            "units": {
                name: asdict(getattr(study.units, name))
                for name in ("discharge", "depth", "error", "distance")
            },
        }

    @app.post("/advance")
    def advance(request: messages.AdvanceRequest) -> TwinState:
        """Step the twin. Without overrides it follows the study's scenario."""
        return changed(twin.advance(**request.given()))

    @app.post("/measurements")
    def measurements(
        request: list[messages.Measurement] | messages.Measurement,
    ) -> messages.Measured:
        """Follow one measurement or a list, and advance to the newest."""
        listed = request if isinstance(request, list) else [request]
        return messages.Measured(left_out=twin.receive(listed).notes, state=changed(twin.state))

    @app.post("/forecast", response_model=messages.ForecastRows)
    async def forecast(asked: messages.ForecastRequest, request: Request) -> Response:
        """Run a what-if on a copy."""

        def job() -> str:
            found = twin.forecast(**asked.given())
            return messages.ForecastRows.ahead(found, study, asked.interval).model_dump_json()

        return await forecasts.answer(request, job)

    @app.post("/advice", response_model=messages.Advised)
    async def advice(asked: messages.AdviceRequest, request: Request) -> Response:
        """Propose supply orders, with the forecast that confirms them."""

        def job() -> str:
            found = twin.advise(**asked.given())
            return messages.Advised(
                orders=[messages.Order(**order) for order in found.orders],
                worst=found.worst,
                worst_without=found.worst_without,
                forecast=messages.ForecastRows.ahead(found.forecast, study, asked.interval),
            ).model_dump_json()

        return await forecasts.answer(request, job)

    @app.get("/results", response_model=messages.Rows)
    async def results(
        request: Request, start: Moment = None, end: Moment = None, interval: Interval = None
    ) -> Response:
        """The twin's past: by default, as much as one request may span."""
        return await histories.answer(
            request, lambda: messages.Rows.of(past(start, end), study, interval).model_dump_json()
        )

    @app.get("/indices", response_model=dict[str, Any])
    async def indices(request: Request, start: Moment = None, end: Moment = None) -> Response:
        """The fields of summary.json, over that same time."""
        return await histories.answer(request, lambda: summarise(past(start, end)).to_json())

    @app.get("/seasons")
    def seasons() -> list[messages.Season]:
        """The first and last time of each season's history."""
        return [messages.Season(start=start, end=end) for start, end in twin.seasons]

    @app.post("/seasons")
    def start_season(request: messages.TimeRequest) -> TwinState:
        """Start afresh at a later time, as after a winter. The history stays."""
        return changed(twin.start_season(request.time))

    @app.post("/rewind")
    def rewind(request: messages.TimeRequest) -> TwinState:
        """Go back to an earlier time. What is undone stays in a backup in the twin's folder."""
        return changed(twin.rewind(request.time))

    @app.get(
        "/backup", response_class=StreamingResponse, responses={200: {"content": {_SQLITE: {}}}}
    )
    def backup() -> Response:
        """The twin with its history, as one file for `pyctl restore`."""
        with ExitStack() as resources:
            file = twin.back_up(resources.enter_context(temporary_folder()) / DATABASE)
            headers = {
                "Content-Length": str(file.stat().st_size),
                "Content-Disposition": 'attachment; filename="twin-backup.sqlite"',
            }
            return StreamingResponse(_chunks(file, resources.pop_all()), 200, headers, _SQLITE)

    return app


def _chunks(path: Path, resources: ExitStack) -> Iterator[bytes]:
    """The resources are released at the end, or when a client that has gone lets this drop."""
    with resources, path.open("rb") as file:
        yield from iter(lambda: file.read(2**20), b"")


def _refusal(error: Exception) -> Response:
    if is_machine_fault(error):
        answer = _json({"detail": str(error) or type(error).__name__}, 503)
        answer.headers["Retry-After"] = "30"
        return answer
    if isinstance(error, RequestValidationError):
        return _json({"detail": messages.problems(error.errors())}, 422)
    if isinstance(error, InputError | HTTPException):
        cause = "the body is not valid JSON" if isinstance(error, HTTPException) else str(error)
        return _json({"detail": [{"loc": [], "msg": cause, "type": "value_error"}]}, 422)
    return _json({"detail": str(error)}, 500)


def _json(content: object, status: int) -> Response:
    """In ASCII, as a message may quote half of a surrogate pair."""
    return Response(json.dumps(content), status, media_type="application/json")


def _page() -> tuple[str, str]:
    """The page with its script and style inside, and a policy that allows nothing else."""
    folder = Path(__file__).with_name("page")
    text, policy = (folder / "page.html").read_text(encoding="utf-8"), ""
    for tag, names in (("style", ["page.css"]), ("script", ["drawing.js", "page.js"])):
        inner = "".join((folder / name).read_text(encoding="utf-8") for name in names)
        text = text.replace(f"<{tag}></{tag}>", f"<{tag}>{inner}</{tag}>")
        digest = base64.b64encode(hashlib.sha256(inner.encode()).digest()).decode()
        policy += f"{tag}-src 'sha256-{digest}'; "
    return text, f"default-src 'none'; {policy}connect-src 'self'; img-src data:"
