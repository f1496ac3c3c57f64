"""The service's HTTP routes. Their docstrings are published in /openapi.json."""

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
from pyctl.twin.inputs import max_span, require_span
from pyctl.twin.outputs import TwinState
from pyctl.twin.service import messages
from pyctl.twin.service.guard import RequestGuard
from pyctl.twin.service.health import Health
from pyctl.twin.service.job_queue import JobQueue
from pyctl.twin.service.mqtt import Bridge
from pyctl.twin.service.served_twin import ServedTwin

Start = Annotated[
    float | None,
    Query(
        ge=0,
        allow_inf_nan=False,
        description="The first time, in seconds from the study's start. By default it is 8 weeks "
        "before the end, or less for a very large study.",
    ),
]
End = Annotated[
    float | None,
    Query(
        ge=0,
        allow_inf_nan=False,
        description="The last time, in seconds from the study's start. By default it is the "
        "twin's present time.",
    ),
]
Interval = Annotated[
    float | None,
    Query(
        gt=0,
        allow_inf_nan=False,
        description="The seconds between rows. By default there are about 500 rows.",
    ),
]
_SQLITE_MEDIA_TYPE = "application/vnd.sqlite3"
_HANDLED_ERRORS = (PyctlError, OSError, MemoryError)


def _outline_as_json(outline: Outline) -> dict[str, Any]:
    """Return an outline's columns as lists, with None where there is no bank or soffit."""
    columns = vars(outline).items()
    return {
        name: np.where(np.isnan(values), np.array(None), values).tolist()
        for name, values in columns
    }


def create_app(twin: ServedTwin, token: str | None, bridge: Bridge | None) -> FastAPI:
    """Create the web application that serves a twin, and publishes its changes over MQTT."""
    study = twin.study
    # FastAPI's documentation pages are off, as they load scripts from other sites.
    app = FastAPI(
        title="pyctl twin",
        version=__version__,
        description="A digital twin of an irrigation channel. All values are in SI units.",
        docs_url=None,
        redoc_url=None,
    )
    app.add_middleware(RequestGuard, token=token)
    html, policy = _build_page()
    forecast_queue, history_queue = JobQueue("forecasts"), JobQueue("requests for the past")

    async def handle_error(request: Request, error: Exception) -> Response:
        # The twin counts the measurements that it refuses, but not those that never reach it.
        if request.url.path == "/measurements" and not isinstance(error, _HANDLED_ERRORS):
            twin.record_refusal()
        return _error_response(error)

    for kind in (*_HANDLED_ERRORS, RequestValidationError, 400):
        app.add_exception_handler(kind, handle_error)

    def publish(state: TwinState) -> TwinState:
        """Publish a change of the twin over MQTT, and pass on the state for the response."""
        if bridge:
            bridge.publish_state()
        return state

    def history(start: float | None, end: float | None) -> Result:
        now = twin.state.time
        end = now if end is None else min(end, now)
        start = max(end - max_span(study), 0) if start is None else start
        if end > start:
            require_span(study, "the time from start to end", end - start)
        return twin.result(start, end)

    @app.get("/", include_in_schema=False)
    async def page() -> HTMLResponse:
        return HTMLResponse(html, headers={"Content-Security-Policy": policy})

    # These two run on the event loop, so that they respond even if all threads are busy.
    @app.get("/health")
    async def health() -> Health:
        """Report whether readings are arriving, and are being followed and stored.

        The HTTP status is 200 even if there are problems. This route needs no token.
        """
        return twin.health(bridge.status, bridge.problems) if bridge else twin.health("off", ())

    @app.get("/state")
    async def state() -> TwinState:
        """Get the twin's present time, levels, flows and sensor statuses."""
        return twin.state

    @app.get("/channel")
    def channel() -> dict[str, Any]:
        """Get the pools, their outlines for a side view, and the units of the study's reports."""
        return {
            "name": study.name,
            "pools": [asdict(pool) for pool in study.pools],
            "outlines": list(map(_outline_as_json, outlines(study, starting_profiles(study)))),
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
    def advance(body: messages.AdvanceRequest) -> TwinState:
        """Advance the twin by some seconds, and get its new state.

        Without overrides, the twin follows the study's scenario.
        """
        return publish(twin.advance(**body.twin_arguments()))

    @app.post("/measurements")
    def measurements(
        body: list[messages.Measurement] | messages.Measurement,
    ) -> messages.Measured:
        """Correct the twin with one measurement or a list, and advance it to the newest.

        A reading may be up to 6 hours older than the twin's time. One that is over 6 hours ahead
        may be held until later readings confirm its time.
        """
        batch = body if isinstance(body, list) else [body]
        return messages.Measured(left_out=twin.receive(batch).notes, state=publish(twin.state))

    @app.post("/forecast", response_model=messages.ForecastRows)
    async def forecast(body: messages.ForecastRequest, request: Request) -> Response:
        """Run a what-if forecast on a copy of the twin. The twin itself does not change.

        Forecasts and advice run one at a time. If too many are waiting, the status is 429.
        """

        def job() -> str:
            run = twin.forecast(**body.twin_arguments())
            return messages.ForecastRows.from_forecast(run, study, body.interval).model_dump_json()

        return await forecast_queue.respond(request, job)

    @app.post("/advice", response_model=messages.Advised)
    async def advice(body: messages.AdviceRequest, request: Request) -> Response:
        """Propose supply orders, and get the forecast under them. The twin does not change.

        Forecasts and advice run one at a time. If too many are waiting, the status is 429.
        """

        def job() -> str:
            proposal = twin.advise(**body.twin_arguments())
            return messages.Advised(
                orders=[messages.Order(**order) for order in proposal.orders],
                worst=proposal.worst,
                worst_without=proposal.worst_without,
                forecast=messages.ForecastRows.from_forecast(
                    proposal.forecast, study, body.interval
                ),
            ).model_dump_json()

        return await forecast_queue.respond(request, job)

    @app.get("/results", response_model=messages.Rows)
    async def results(
        request: Request, start: Start = None, end: End = None, interval: Interval = None
    ) -> Response:
        """Get the twin's history as a time series, within the last season up to `end`."""
        return await history_queue.respond(
            request,
            lambda: messages.Rows.from_run(history(start, end), study, interval).model_dump_json(),
        )

    @app.get("/indices", response_model=dict[str, Any])
    async def indices(request: Request, start: Start = None, end: End = None) -> Response:
        """Get the performance indices of the twin's history, as the fields of summary.json.

        They cover the same period as /results does.
        """
        return await history_queue.respond(
            request, lambda: summarise(history(start, end)).to_json()
        )

    @app.get("/seasons")
    def seasons() -> list[messages.Season]:
        """List the first and last time of each season's history. The last season is under way."""
        return [messages.Season(start=start, end=end) for start, end in twin.seasons]

    @app.post("/seasons")
    def start_season(body: messages.TimeRequest) -> TwinState:
        """Start a new season at a later time, as after a winter, and get the new state.

        The channel starts again from the study's initial steady state. The history is kept.
        """
        return publish(twin.start_season(body.time))

    @app.post("/rewind")
    def rewind(body: messages.TimeRequest) -> TwinState:
        """Return the twin to an earlier time, and get its state then.

        A twin that is served with --state first saves a backup of itself in that folder.
        """
        return publish(twin.rewind(body.time))

    @app.get(
        "/backup",
        response_class=StreamingResponse,
        responses={200: {"content": {_SQLITE_MEDIA_TYPE: {}}}},
    )
    def backup() -> Response:
        """Download the twin and its history, as one SQLite file for `pyctl restore`.

        The twin must be served with --state.
        """
        with ExitStack() as resources:
            file = twin.back_up(resources.enter_context(temporary_folder()) / DATABASE)
            headers = {
                "Content-Length": str(file.stat().st_size),
                "Content-Disposition": 'attachment; filename="twin-backup.sqlite"',
            }
            return StreamingResponse(
                _stream_file(file, resources.pop_all()), 200, headers, _SQLITE_MEDIA_TYPE
            )

    return app


def _stream_file(path: Path, resources: ExitStack) -> Iterator[bytes]:
    """Yield a file in chunks. Close the resources at its end, or when the generator is dropped."""
    with resources, path.open("rb") as file:
        yield from iter(lambda: file.read(2**20), b"")


def _error_response(error: Exception) -> Response:
    """Respond with 503 for a fault of the computer, 422 for invalid input, and else 500."""
    if is_machine_fault(error):
        response = _json_response({"detail": str(error) or type(error).__name__}, 503)
        response.headers["Retry-After"] = "30"
        return response
    if isinstance(error, RequestValidationError):
        return _json_response({"detail": messages.error_details(error.errors())}, 422)
    if isinstance(error, InputError | HTTPException):
        cause = "the body is not valid JSON" if isinstance(error, HTTPException) else str(error)
        return _json_response({"detail": [{"loc": [], "msg": cause, "type": "value_error"}]}, 422)
    return _json_response({"detail": str(error)}, 500)


def _json_response(content: object, status: int) -> Response:
    """Encode the JSON in ASCII, as a message may quote half of a surrogate pair."""
    return Response(json.dumps(content), status, media_type="application/json")


def _build_page() -> tuple[str, str]:
    """Return the web page with its script and style inlined, and its Content-Security-Policy."""
    folder = Path(__file__).with_name("page")
    html, policy = (folder / "page.html").read_text(encoding="utf-8"), ""
    for tag, names in (("style", ["page.css"]), ("script", ["drawing.js", "page.js"])):
        source = "".join((folder / name).read_text(encoding="utf-8") for name in names)
        html = html.replace(f"<{tag}></{tag}>", f"<{tag}>{source}</{tag}>")
        digest = base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
        policy += f"{tag}-src 'sha256-{digest}'; "
    return html, f"default-src 'none'; {policy}connect-src 'self'; img-src data:"
