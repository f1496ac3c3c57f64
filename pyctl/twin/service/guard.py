"""Check each HTTP request's token or origin, and its size, before the routes see it."""

from __future__ import annotations

import hmac
import ipaddress
import re

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pyctl.twin.service.messages import MAX_BYTES

# These need no token, as they reveal no data of the channel.
_PUBLIC_PATHS = ("/", "/health", "/openapi.json")


def is_loopback(host: str) -> bool:
    """Tell whether a host name or IP address is one that only this computer can reach."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class RequestGuard:
    """ASGI middleware that rejects unauthorised requests, and those with too large a body.

    With a `token`, a request must carry it. Without one, a request must address a loopback name,
    and must not come from another site's web page.
    """

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Reject the request, or read its whole body and pass it on to the application."""
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        rejection, body, has_more = self._check_access(scope), bytearray(), True
        while has_more and not rejection:
            message = await receive()
            if message["type"] != "http.request":  # The client has disconnected.
                return None
            body += message.get("body", b"")
            has_more = message.get("more_body", False)
            if len(body) > MAX_BYTES:
                rejection = _rejection(413, f"a request can have {MAX_BYTES:,} bytes at most")
        if rejection:
            return await rejection(scope, receive, send)
        buffered: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def receive_buffered() -> Message:
            return buffered.pop() if buffered else await receive()

        return await self._app(scope, receive_buffered, send)

    def _check_access(self, scope: Scope) -> JSONResponse | None:
        """Return the response that denies access, or None if the request may proceed."""
        headers = Headers(scope=scope)
        if self._token:
            scheme, _, credentials = headers.get("authorization", "").partition(" ")
            matches = hmac.compare_digest(credentials.encode("latin-1"), self._token.encode())
            if (matches and scheme.lower() == "bearer") or scope["path"] in _PUBLIC_PATHS:
                return None
            return _rejection(401, "send the token in the header 'Authorization: Bearer TOKEN'")
        # Any web page can make a browser send requests to loopback. Checking the host stops DNS
        # rebinding, and checking the origin stops cross-site requests.
        host = headers.get("host", "localhost")
        without_port = re.sub(":[0-9]+$", "", host)
        if not is_loopback(without_port):
            return _rejection(
                403, "without a token, the twin answers only under a loopback address"
            )
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return _rejection(403, "without a token, the twin does not answer other sites' pages")
        return None


def _rejection(status: int, detail: str) -> JSONResponse:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    return JSONResponse({"detail": detail}, status, headers)
