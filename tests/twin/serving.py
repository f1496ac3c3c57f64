"""The real server, on loopback."""

import os
import sys
from contextlib import contextmanager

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
