"""Write Python values as Modelica literals."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import ArrayLike

# Control characters, lone surrogates, and the two non-characters that XML forbids.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Replace line breaks, tabs and characters that XML cannot hold with spaces."""
    return _UNPRINTABLE.sub(" ", text)


def string_literal(text: str) -> str:
    """Return text as a Modelica string, with its quotes and escapes."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "\\n".join(map(printable, escaped.split("\n"))) + '"'


def number_literal(value: float) -> str:
    """Return the shortest Modelica number that has exactly this value."""
    return repr(float(value)).removesuffix(".0")


def array_literal(values: ArrayLike) -> str:
    """Return an array of any number of dimensions, or a scalar, as a Modelica literal."""
    if (table := np.asarray(values)).dtype == bool and not table.ndim:
        return str(table).lower()
    return (
        f"{{{', '.join(map(array_literal, table))}}}"
        if table.ndim
        else number_literal(table.item())
    )
