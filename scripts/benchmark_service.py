"""Time a served twin's measurements amid forecasts and backups, against the same on an idle one."""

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
def _served(study: str) -> Iterator[int]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "pyctl", "serve", study, f"--port={port}", "--state", folder]
        with subprocess.Popen(line) as server:
            try:
                while server.poll() is None and not _is_listening(port):
                    time.sleep(0.1)
                yield port
            finally:
                server.terminate()


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


def _ask(port: int, route: str, body: object = None) -> HTTPConnection:
    link, headers = HTTPConnection("127.0.0.1", port), {"Content-Type": "application/json"}
    link.request("POST" if body else "GET", route, json.dumps(body) if body else None, headers)
    return link


def _seconds(port: int, route: str, body: object) -> float:
    started = time.perf_counter()
    with closing(_ask(port, route, body)) as link:
        if (answer := link.getresponse()).status != 200:
            sys.exit(f"{route} gave {answer.status}: {answer.read()!r}")
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="channel33")
    with _served(parser.parse_args().study) as port:
        _seconds(port, "/advance", {"seconds": _HORIZON})
        times = itertools.count(_HORIZON + 300, 300)

        def measure() -> list[float]:
            sent = ({"time": time, "gates": {1: 2}} for time in itertools.islice(times, 20))
            return [_seconds(port, "/measurements", body) for body in sent]

        def amid(route: str, body: object, count: int, abandoned: bool) -> list[float]:
            with ExitStack() as links:
                for _ in range(count):
                    links.enter_context(closing(_ask(port, route, body)))
                time.sleep(0.2)
                if abandoned:
                    links.close()
                return measure()

        forecast = "/forecast", {"seconds": _HORIZON}, _FORECASTS
        cases = {
            "idle": measure(),
            "during a backup": amid("/backup", None, 1, abandoned=False),
            f"{_FORECASTS} abandoned forecasts": amid(*forecast, abandoned=True),
            f"{_FORECASTS} waiting forecasts": amid(*forecast, abandoned=False),
        }
    idle = statistics.median(cases["idle"])
    print(f"{'20 measurements':<26}{'median, ms':>11}{'x idle':>8}{'worst, ms':>11}{'x idle':>8}")
    for name, seconds in cases.items():
        figures = (statistics.median(seconds), max(seconds))
        print(f"{name:<26}", *(f"{1000 * s:>11.0f}{s / idle:>8.1f}" for s in figures), sep="")


if __name__ == "__main__":
    main()
