"""Write the container that FMI and SSP share: XML documents in a zip archive."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree as Tree

from pyctl.toolchain.modelica_text import printable

_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")


def xml_element(parent: Tree.Element | None, tag: str, **attributes: object) -> Tree.Element:
    """Create an XML element under `parent`, or a root. Attributes that are None are omitted."""
    texts = {key: printable(str(value)) for key, value in attributes.items() if value is not None}
    return Tree.Element(tag, texts) if parent is None else Tree.SubElement(parent, tag, texts)


def unit_exponents(unit: str) -> dict[str, int] | None:
    """Return the exponents of the SI base units in a Modelica unit such as "m3/s".

    Return None if the unit is not written in base units.
    """
    exponents: dict[str, int] = {}
    for sign, product in zip((1, -1), unit.split("/", 1), strict=False):
        for factor in product.strip("()").split("."):
            # A symbol and an optional exponent, as in "m", "m3" or "s-1".
            parts = re.fullmatch(r"([A-Za-z]+)(-?\d+)?", factor)
            if parts and parts[1] in _BASE_UNITS:
                exponents[parts[1]] = exponents.get(parts[1], 0) + sign * int(parts[2] or 1)
            elif factor != "1":
                return None
    return exponents


def xml_document(root: Tree.Element) -> bytes:
    """Return an indented XML document, encoded in UTF-8."""
    Tree.indent(root)
    return Tree.tostring(root, encoding="UTF-8", xml_declaration=True)


def write_archive(path: Path, files: dict[str, bytes]) -> Path:
    """Write a zip archive whose entries have a fixed date, so that it is reproducible."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16  # A regular file with the mode rw-r--r--.
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return path
