"""Start the HTTP server and the MQTT bridge for `pyctl serve`."""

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
from pyctl.twin.service.routes import create_app
from pyctl.twin.service.served_twin import ServedTwin


def run_service(
    source: str,
    folder: Path | None,
    host: str,
    port: int,
    token: str | None,
    broker_url: str | None,
    retention: float | None,
    stale_after: float | None,
) -> None:
    """Serve a study's twin until the process is interrupted.

    The arguments are the options of `pyctl serve`, with durations in seconds.
    """
    require_whole("the port", port, 0, 65535)
    if stale_after is not None:
        require_number("--stale-after", stale_after)
    if not (token or is_loopback(host)):
        raise InputError(
            f"other machines can reach '{host}', so give a token in PYCTL_TOKEN or --token"
        )
    if token and not (token.isascii() and token.isprintable() and " " not in token):
        raise InputError("the token must be printable ASCII, without spaces")
    broker, study = None if broker_url is None else Broker.from_url(broker_url), load_study(source)
    with ExitStack() as resources:
        listener = resources.enter_context(_bind_socket(host.strip("[]"), port))
        twin = resources.enter_context(ServedTwin(study, folder, retention, stale_after))
        bridge = resources.enter_context(Bridge(twin, broker)) if broker else None
        config = uvicorn.Config(
            create_app(twin, token, bridge),
            log_level="warning",
            ws="none",
            timeout_graceful_shutdown=10,
        )
        address, port = listener.getsockname()[:2]
        storage = f"kept in {folder}" if folder else "not kept, without --state"
        url = f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"
        print(
            f"The twin is at {twin.state.time:.10g} s, {storage}. Serving {url}",
            file=sys.stderr,
            flush=True,
        )
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _bind_socket(host: str, port: int) -> socket.socket:
    """Bind a socket, so that a port in use is reported before the twin is opened.

    It accepts no connection until the server runs.
    """
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        if sys.platform != "win32":  # On Windows, this would let two servers share the port.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise PyctlError(
            f"cannot serve at {host}, port {port}: {error.strerror or error}"
        ) from error
    return listener
