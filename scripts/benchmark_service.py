"""Time a served twin's intake of measurements when idle, and during forecasts and a backup."""

from __future__ import annotations

import argparse
import itertools
import json
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection

_FORECASTS, _HORIZON = 45, 28 * 86400


@contextmanager
def _serve(study: str) -> Iterator[int]:
    """Run `pyctl serve` on a free local port, and yield that port."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "pyctl",
            "serve",
            study,
            f"--port={port}",
            "--state",
            folder,
        ]
        with subprocess.Popen(command) as server:
            try:
                while server.poll() is None and not _is_listening(port):
                    time.sleep(0.1)
                yield port
            finally:
                server.terminate()


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


def _send_request(port: int, route: str, body: object = None) -> HTTPConnection:
    """Send a request, and return its connection without waiting for the response."""
    connection, headers = HTTPConnection("127.0.0.1", port), {"Content-Type": "application/json"}
    connection.request(
        "POST" if body else "GET", route, json.dumps(body) if body else None, headers
    )
    return connection


def _time_request(port: int, route: str, body: object) -> float:
    """Return the wall time of a request and its response, in s."""
    started = time.perf_counter()
    with closing(_send_request(port, route, body)) as connection:
        if (response := connection.getresponse()).status != 200:
            sys.exit(f"{route} gave {response.status}: {response.read()!r}")
    return time.perf_counter() - started


def main() -> None:
    """Serve the study, and print the latency of its measurements under each load."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="channel33")
    with _serve(parser.parse_args().study) as port:
        _time_request(port, "/advance", {"seconds": _HORIZON})
        times = itertools.count(_HORIZON + 300, 300)

        def measure() -> list[float]:
            bodies = ({"time": time, "gates": {1: 2}} for time in itertools.islice(times, 20))
            return [_time_request(port, "/measurements", body) for body in bodies]

        def measure_during(route: str, body: object, count: int, abandoned: bool) -> list[float]:
            with ExitStack() as connections:
                for _ in range(count):
                    connections.enter_context(closing(_send_request(port, route, body)))
                time.sleep(0.2)
                if abandoned:
                    connections.close()
                return measure()

        forecast = "/forecast", {"seconds": _HORIZON}, _FORECASTS
        cases = {
            "idle": measure(),
            "during a backup": measure_during("/backup", None, 1, abandoned=False),
            f"{_FORECASTS} abandoned forecasts": measure_during(*forecast, abandoned=True),
            f"{_FORECASTS} waiting forecasts": measure_during(*forecast, abandoned=False),
        }
    idle = statistics.median(cases["idle"])
    print(f"{'20 measurements':<26}{'median, ms':>11}{'x idle':>8}{'worst, ms':>11}{'x idle':>8}")
    for name, seconds in cases.items():
        figures = (statistics.median(seconds), max(seconds))
        print(f"{name:<26}", *(f"{1000 * s:>11.0f}{s / idle:>8.1f}" for s in figures), sep="")


if __name__ == "__main__":
    main()
