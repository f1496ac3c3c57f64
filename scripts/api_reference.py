"""Write `docs/api.md` from the signatures and NumPy-style docstrings of the public interface."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import re
import sys
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import docstring_parser

import pyctl
from pyctl.model.study import DEFAULT_BAND

PAGE = Path(__file__).resolve().parents[1] / "docs" / "api.md"
# The package makes this list when it loads, so the type checker does not know it.
_EXPORTED: list[str] = vars(pyctl)["__all__"]
_INTRODUCTION = """\
# API reference

This page lists every name in `pyctl.__all__`, and the classes of the objects that they return.
Values are in SI units, and [Python](python.md) has examples. `python scripts/api_reference.py`
generates the page from the docstrings, so make any correction there.
"""
# By package, in the order in which a user meets them.
_CHAPTERS = {
    "Describing a study": ("model",),
    "Reading files": ("io",),
    "Designing controllers": ("hydraulics", "tuning"),
    "Simulating": ("control", "cosim"),
    "Analysing": ("analysis",),
    "Writing results": ("report",),
    "Exporting FMUs": ("toolchain", "export"),
    "The digital twin": ("twin",),
    "Errors": ("errors",),
}


def public_members(kind: type) -> dict[str, Any]:
    """Return a class's public methods and properties, each as its function."""
    members: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("pyctl."):
            members |= {name: m for name, m in vars(base).items() if not name.startswith("_")}
    functions = {name: _function_of(member) for name, member in members.items()}
    return {name: function for name, function in functions.items() if function}


def _function_of(member: Any) -> Any:
    if isinstance(member, classmethod | staticmethod):
        return member.__func__
    if isinstance(member, property | functools.cached_property):
        return getattr(member, "fget", None) or member.func  # type: ignore[union-attr]
    return member if inspect.isfunction(member) else None


def is_property(kind: type, name: str) -> bool:
    """Tell whether a member is read without a call."""
    return isinstance(inspect.getattr_static(kind, name), property | functools.cached_property)


def _classes_in(annotation: Any, module: str) -> Iterator[type]:
    """Yield the classes of pyctl that an annotation names, directly or through an alias."""
    if isinstance(annotation, str):
        for name in re.findall(r"\w+", annotation):
            if not isinstance(value := getattr(sys.modules[module], name, None), str):
                yield from _classes_in(value, module)
    elif inspect.isclass(annotation) and annotation.__module__.startswith("pyctl."):
        yield annotation
    else:
        for part in typing.get_args(annotation):
            yield from _classes_in(part, module)


def public_objects() -> dict[str, Any]:
    """Return by name the exported functions and classes, and the classes that they return."""
    objects = {name: getattr(pyctl, name) for name in _EXPORTED if name != "__version__"}
    queue = list(objects.values())
    for thing in queue:
        functions = public_members(thing).values() if inspect.isclass(thing) else [thing]
        annotations = [(f.__annotations__.get("return"), f.__module__) for f in functions]
        if dataclasses.is_dataclass(thing):
            fields = (field for field in dataclasses.fields(thing) if field.name[0] != "_")
            annotations += [(field.type, thing.__module__) for field in fields]
        for annotation, module in annotations:
            for kind in _classes_in(annotation, module):
                if kind not in queue:
                    queue.append(kind)
                    name = kind.__name__
                    objects[f"{name} ({kind.__module__})" if name in objects else name] = kind
    return objects


def parameters(thing: Any) -> list[inspect.Parameter]:
    """Return the parameters that a user passes to a function or a class."""
    if inspect.isclass(thing) and (
        issubclass(thing, Exception) or typing.Protocol in thing.__bases__
    ):
        return []
    declared = inspect.signature(thing).parameters.values()
    return [p for p in declared if p.name not in ("self", "cls") and not p.name.startswith("_")]


def parse_docstring(thing: Any) -> docstring_parser.Docstring:
    """Parse an object's NumPy-style docstring."""
    return docstring_parser.parse(inspect.getdoc(thing) or "", docstring_parser.Style.NUMPYDOC)


def _signature(thing: Any) -> str:
    plain = (
        parameter.replace(annotation=inspect.Parameter.empty) for parameter in parameters(thing)
    )
    # This default stands for the study's band, so its value would mislead.
    shown = [p.replace(default=...) if p.default is DEFAULT_BAND else p for p in plain]
    return re.sub("<factory>|Ellipsis", "...", str(inspect.Signature(shown)))


def _prose(text: str | None) -> str:
    """Convert reStructuredText's literals to Markdown's, and keep other signs as they are."""
    parts = re.split(r"(`[^`]*`)", re.sub(r"::$", ":", text or "", flags=re.M).replace("``", "`"))
    return "".join(p if p[:1] == "`" else re.sub(r"([*<])", r"\\\1", p) for p in parts)


def _table(headings: tuple[str, ...], rows: list[tuple[str | None, ...]]) -> list[str]:
    def line(cells: tuple[str | None, ...]) -> str:
        texts = (" ".join(_prose(cell).split()).replace("|", r"\|") for cell in cells)
        return f"| {' | '.join(texts)} |"

    return ["\n".join(map(line, [headings, ("---",) * len(headings), *rows]))] if rows else []


def _describe(thing: Any) -> list[str]:
    """Return the paragraphs and tables of a docstring."""
    doc = parse_docstring(thing)
    blocks = [_prose(doc.short_description), _prose(doc.long_description)]
    for section, heading in (("param", "Parameter"), ("attribute", "Attribute")):
        entries = [entry for entry in doc.params if entry.args[0] == section]
        rows: list[tuple[str | None, ...]] = [
            (
                f"`{e.arg_name}`",
                f"{e.type_name or ''}{', optional' * bool(e.is_optional)}",
                e.description,
            )
            for e in entries
        ]
        blocks += _table((heading, "Type", "Meaning"), rows)
    for returned in doc.many_returns:
        blocks.append(f"**Returns** {_prose(returned.type_name)}. {_prose(returned.description)}")
    for error in doc.raises:
        blocks.append(f"**Raises** `{error.type_name}`. {_prose(error.description)}")
    blocks += [_prose(note.description) for note in doc.meta if note.args[0] == "notes"]
    return [block for block in blocks if block]


def _summary(getter: Any) -> str:
    """Return a property's docstring as running text."""
    doc = parse_docstring(getter)
    returned = doc.returns.description if doc.returns else None
    parts = doc.short_description, doc.long_description, returned
    return " ".join(filter(None, parts))


def _entry(name: str, thing: Any) -> list[str]:
    blocks = [f"### {name}"]
    if name in _EXPORTED and (parameters(thing) or not inspect.isclass(thing)):
        blocks.append(f"`pyctl.{name}{_signature(thing)}`")
    blocks += _describe(thing)
    members = public_members(thing) if inspect.isclass(thing) else {}
    properties = {key: m for key, m in members.items() if is_property(thing, key)}
    rows: list[tuple[str | None, ...]] = [(f"`{k}`", _summary(m)) for k, m in properties.items()]
    blocks += _table(("Property", "Meaning"), rows)
    for key, method in members.items():
        if key not in properties:
            blocks += [f"#### `{name}.{key}{_signature(method)}`", *_describe(method)]
    return blocks


def render() -> str:
    """Return the page."""
    chapter_of = {package: title for title, packages in _CHAPTERS.items() for package in packages}
    chapters: dict[str, dict[str, Any]] = {title: {} for title in _CHAPTERS}
    for name, thing in sorted(public_objects().items(), key=lambda item: item[0].lower()):
        chapters[chapter_of[thing.__module__.split(".")[1]]][name] = thing
    anchors: dict[str, str] = {}
    for name in (name for objects in chapters.values() for name in objects):
        # Markdown numbers the second of two headings that differ only in case.
        anchors[name] = name.lower() + "-1" * (name.lower() in anchors.values())
    contents: list[tuple[str | None, ...]] = [
        (title, ", ".join(f"[{n}](#{anchors[n]})" for n in objects if n in _EXPORTED))
        for title, objects in chapters.items()
    ]
    blocks = [_INTRODUCTION.rstrip(), *_table(("Subject", "Names"), contents)]
    for title, objects in chapters.items():
        blocks.append(f"## {title}")
        blocks += [block for name, thing in objects.items() for block in _entry(name, thing)]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8", newline="\n")
