"""Create `.venv` in the checkout, with pyctl in it. This needs only the standard library."""

from __future__ import annotations

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def call(*command: str | Path) -> None:
    """Run a command in the checkout. If it fails, exit with its exit code."""
    if code := subprocess.call(command, cwd=ROOT):
        sys.exit(code)


def lower_bounds() -> list[str]:
    """Return each direct dependency, the extras' included, pinned to its declared lower bound."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    groups = project["dependencies"], *project["optional-dependencies"].values()
    bounds = (re.match(r"([\w.-]+)>=([\w.]+)", line) for group in groups for line in group)
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


def python_with(requirement: str, lowest: bool = False) -> Path:
    """Install a requirement in the environment, and return the path of its Python.

    The installation is repeated only when `pyproject.toml` has changed. With `lowest`, the
    environment is `.venv-lowest`, and its dependencies are at their `lower_bounds`.
    """
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"pyctl needs Python 3.11 or later, but this is {sys.version.split()[0]}")
    folder = ROOT / (".venv-lowest" if lowest else ".venv")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / f"installed-{''.join(filter(str.isalpha, requirement))}"
    fingerprint = os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()
    if not (python.exists() and stamp.exists() and stamp.read_bytes() == fingerprint):
        print(f"Installing pyctl and its dependencies in {folder}", file=sys.stderr)
        call(sys.executable, "-m", "venv", folder)
        options = ["-q", "--disable-pip-version-check", "-e", requirement]
        if lowest:
            (folder / "constraints.txt").write_text("\n".join(lower_bounds()), encoding="utf-8")
            options += ["-c", str(folder / "constraints.txt")]
        call(python, "-m", "pip", "install", *options)
        stamp.write_bytes(fingerprint)
    return python
