"""Start the service, and run it until it is stopped."""

from __future__ import annotations

import socket
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import uvicorn

from pyctl.errors import InputError, PyctlError
from pyctl.io.studies.study_file import load_study
from pyctl.model.checks import require_number, require_whole
from pyctl.twin.service.guard import is_loopback
from pyctl.twin.service.mqtt import Bridge, Broker
from pyctl.twin.service.routes import application
from pyctl.twin.service.served import ServedTwin


def run_service(
    name: str,
    folder: Path | None,
    host: str,
    port: int,
    token: str | None,
    mqtt: str | None,
    retention: float | None,
    stale_after: float | None,
) -> None:
    require_whole("the port", port, 0, 65535)
    if stale_after is not None:
        require_number("--stale-after", stale_after)
    if not (token or is_loopback(host)):
        raise InputError(
            f"other machines can reach '{host}', so give a token in PYCTL_TOKEN or --token"
        )
    if token and not (token.isascii() and token.isprintable() and " " not in token):
        raise InputError("the token must be printable ASCII, without spaces")
    broker, study = None if mqtt is None else Broker.at(mqtt), load_study(name)
    with ExitStack() as resources:
        listener = resources.enter_context(_bound(host.strip("[]"), port))
        twin = resources.enter_context(ServedTwin(study, folder, retention, stale_after))
        bridge = resources.enter_context(Bridge(twin, broker)) if broker else None
        config = uvicorn.Config(
            application(twin, token, bridge),
            log_level="warning",
            ws="none",
            timeout_graceful_shutdown=10,
        )
        address, port = listener.getsockname()[:2]
        kept = f"kept in {folder}" if folder else "not kept, without --state"
        url = f"http://{f'[{address}]' if ':' in address else address}:{port}/"
        print(
            f"The twin is at {twin.state.time:.10g} s, {kept}. Serving {url}",
            file=sys.stderr,
            flush=True,
        )
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _bound(host: str, port: int) -> socket.socket:
    """It takes no connection until the server runs."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        if sys.platform != "win32":  # There this would let two servers share the port.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise PyctlError(
            f"cannot serve at {host}, port {port}: {error.strerror or error}"
        ) from error
    return listener
