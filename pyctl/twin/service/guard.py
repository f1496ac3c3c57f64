"""What a request must pass before it is read: a token or a local origin, and a limit on size."""

from __future__ import annotations

import hmac
import ipaddress
import re

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pyctl.twin.service.messages import MAX_BYTES

# They hold nothing of the channel.
_OPEN = ("/", "/health", "/openapi.json")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        refusal, body, more = self._refusal(scope), bytearray(), True
        while more and not refusal:
            message = await receive()
            if message["type"] != "http.request":
                return None
            body += message.get("body", b"")
            more = message.get("more_body", False)
            if len(body) > MAX_BYTES:
                refusal = 413, f"a request can have {MAX_BYTES:,} bytes at most"
        if refusal:
            headers = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else {}
            return await JSONResponse({"detail": refusal[1]}, refusal[0], headers)(
                scope, receive, send
            )
        waiting: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def again() -> Message:
            return waiting.pop() if waiting else await receive()

        return await self._app(scope, again, send)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        if self._token:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            right = hmac.compare_digest(given.encode("latin-1"), self._token.encode())
            if (right and scheme.lower() == "bearer") or scope["path"] in _OPEN:
                return None
            return 401, "send the token in the header 'Authorization: Bearer TOKEN'"
        # Any web page can make a browser send requests to loopback, or point its own name there.
        host = headers.get("host", "localhost")
        if not is_loopback(re.sub(":[0-9]+$", "", host)):
            return 403, "without a token, the twin answers only under a loopback address"
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return 403, "without a token, the twin does not answer other sites' pages"
        return None
