"""Render a report as one self-contained HTML page."""

from __future__ import annotations

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pyctl._version import __version__
from pyctl.model.units import format_duration
from pyctl.report.content import NOTE_LABELS, Verdict


def render_page(template: str, title: str, verdict: Verdict, **variables: Any) -> str:
    """Fill `templates/<template>.html.j2`. All text is escaped, since names come from users."""
    environment = Environment(
        loader=PackageLoader("pyctl.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["duration"] = format_duration
    return environment.get_template(f"{template}.html.j2").render(
        title=title, verdict=verdict, version=__version__, note_labels=NOTE_LABELS, **variables
    )
