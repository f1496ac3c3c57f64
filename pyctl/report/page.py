"""A report: one HTML page that needs no other file."""

from __future__ import annotations

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pyctl._version import __version__
from pyctl.model.units import format_duration
from pyctl.report.words import NOTE_LABELS, Verdict


def page(template: str, title: str, verdict: Verdict, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("pyctl.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["duration"] = format_duration
    return environment.get_template(f"{template}.html.j2").render(
        title=title, verdict=verdict, version=__version__, note_labels=NOTE_LABELS, **values
    )
