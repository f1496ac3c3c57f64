"""Values as Modelica source."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import ArrayLike

_NOT_TEXT = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """On one line, and without what XML cannot hold."""
    return _NOT_TEXT.sub(" ", text)


def quoted(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "\\n".join(map(printable, escaped.split("\n"))) + '"'


def number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def array(values: ArrayLike) -> str:
    """Of any number of dimensions, a scalar included."""
    if (table := np.asarray(values)).dtype == bool and not table.ndim:
        return str(table).lower()
    return f"{{{', '.join(map(array, table))}}}" if table.ndim else number(table.item())
