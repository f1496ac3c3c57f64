"""The real server, on loopback."""

import math
import os
import sys
from contextlib import contextmanager, suppress

import pytest

from tests.support import free_port, listening, process, until


@contextmanager
def served(study, state, *options, port=None):
    httpx, port = pytest.importorskip("httpx"), port or free_port()
    command = (sys.executable, "-m", "pyctl", "serve", study, "--port", port, "--state", state)
    # A killed server cannot remove its unpacked FMUs.
    with process(*command, *options, env=os.environ | {"TMPDIR": str(state.parent)}) as child:
        until(lambda: listening(port) or child.poll() is not None)
        with httpx.Client(
            base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False
        ) as client:
            client.server = child
            yield client


def reading(time, error=0.0):
    """For the two pools of `write_study`. The levels vary, so that each reading leaves its mark."""
    return {
        "time": time,
        "levels": [1.5 + error + 0.01 * math.sin(time / 3000), 1.2],
        "supply": 2.5,
    }


def problems(client):
    return {
        problem["kind"]: problem["text"] for problem in client.get("/health").json()["problems"]
    }


@contextmanager
def full_disk(child):
    """No file of that process can be written to, as none may reach beyond its first byte."""
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "prlimit"):
        pytest.skip("another process's limits can be set on Linux only")
    before = resource.prlimit(child.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (1, before[1]))
    yield
    with suppress(ProcessLookupError):
        resource.prlimit(child.pid, resource.RLIMIT_FSIZE, before)
