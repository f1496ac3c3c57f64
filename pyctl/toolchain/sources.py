"""The paths of the Modelica library, the C runtime and the licence."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries them inside the package; a checkout has them beside it.
_ROOT = _PACKAGE / "_sources" if (_PACKAGE / "_sources").is_dir() else _PACKAGE.parent

LIBRARY = _ROOT / "modelica" / "OpenChannel"
RUNTIME = _ROOT / "fmus"
LICENSE = _ROOT / "LICENSE"
