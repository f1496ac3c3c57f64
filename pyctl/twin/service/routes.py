"""The HTTP interface."""

from __future__ import annotations

import base64
import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse, Response
from starlette.exceptions import HTTPException

from pyctl._version import __version__
from pyctl.analysis.indices import summarise
from pyctl.cosim.result import Result
from pyctl.errors import InputError, PyctlError
from pyctl.hydraulics.start import starting_profiles
from pyctl.report.outline import Outline, outlines
from pyctl.twin.inputs import longest, require_span
from pyctl.twin.live import Twin
from pyctl.twin.service import messages
from pyctl.twin.service.guard import Guard
from pyctl.twin.service.mqtt import Bridge
from pyctl.twin.views import TwinState

Moment = Annotated[float | None, Query(ge=0, allow_inf_nan=False, description="Elapsed seconds.")]
Interval = Annotated[float | None, Query(gt=0, allow_inf_nan=False, description="Between rows.")]


def _listed(outline: Outline) -> dict[str, Any]:
    """JSON has null where there is no bank or soffit."""
    columns = vars(outline).items()
    return {name: np.where(np.isnan(v), np.array(None), v).tolist() for name, v in columns}


def application(twin: Twin, token: str | None, bridge: Bridge | None) -> FastAPI:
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
    for kind in (PyctlError, RequestValidationError, 400):
        app.add_exception_handler(kind, _refused)
    text, policy = _page()

    def changed() -> None:
        if bridge:
            bridge.publish()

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
    async def health() -> dict[str, str]:
        """That the service is up, and whether it is connected to its broker."""
        link = "off" if not bridge else "connected" if bridge.connected else "disconnected"
        return {"status": "ok", "version": __version__, "mqtt": link}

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
        reached = twin.advance(**request.given())
        changed()
        return reached

    @app.post("/measurements")
    def measurements(
        request: list[messages.Measurement] | messages.Measurement,
    ) -> messages.Measured:
        """Follow one measurement or a list, and advance to the newest."""
        listed = request if isinstance(request, list) else [request]
        left_out = twin.measure([own.given() for own in listed])
        changed()
        return messages.Measured(left_out=left_out, state=twin.state)

    @app.post("/forecast")
    def forecast(request: messages.ForecastRequest) -> messages.ForecastRows:
        """Run a what-if on a copy."""
        given = request.given()
        interval = given.pop("interval", None)
        return messages.ForecastRows.ahead(twin.forecast(**given), study, interval)

    @app.post("/advice")
    def advice(request: messages.AdviceRequest) -> messages.Advised:
        """Propose supply orders, with the forecast that confirms them."""
        given = request.given()
        interval = given.pop("interval", None)
        found = twin.advise(**given)
        return messages.Advised(
            orders=[messages.Order(**order) for order in found.orders],
            worst=found.worst,
            worst_without=found.worst_without,
            forecast=messages.ForecastRows.ahead(found.forecast, study, interval),
        )

    @app.get("/results")
    def results(
        start: Moment = None, end: Moment = None, interval: Interval = None
    ) -> messages.Rows:
        """The twin's past: by default, as much as one request may span."""
        return messages.Rows.of(past(start, end), study, interval)

    @app.get("/indices")
    def indices(start: Moment = None, end: Moment = None) -> dict[str, Any]:
        """The fields of summary.json, over that same time."""
        return json.loads(summarise(past(start, end)).to_json())

    return app


def _refused(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        return _json({"detail": messages.problems(error.errors())}, 422)
    if isinstance(error, InputError | HTTPException):
        cause = "the body is not valid JSON" if isinstance(error, HTTPException) else str(error)
        return _json({"detail": [{"loc": [], "msg": cause, "type": "value_error"}]}, 422)
    return JSONResponse({"detail": str(error)}, 500)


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
