"""Make `.venv` in the checkout, with pyctl in it. This needs only the standard library."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_VENV = ROOT / ".venv"
_PYTHON = _VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def call(*command: str | Path) -> None:
    """Run a command in the checkout, and exit as it did if it fails."""
    if code := subprocess.call(command, cwd=ROOT):
        sys.exit(code)


def python_with(requirement: str) -> Path:
    """The environment's Python. It installs again only when `pyproject.toml` has changed."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"pyctl needs Python 3.11 or later, but this is {sys.version.split()[0]}")
    stamp = _VENV / f"installed-{''.join(filter(str.isalpha, requirement))}"
    wanted = os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()
    if not (_PYTHON.exists() and stamp.exists() and stamp.read_bytes() == wanted):
        print(f"Installing pyctl and its dependencies in {_VENV}", file=sys.stderr)
        call(sys.executable, "-m", "venv", _VENV)
        call(
            _PYTHON, "-m", "pip", "install", "-q", "--disable-pip-version-check", "-e", requirement
        )
        stamp.write_bytes(wanted)
    return _PYTHON
