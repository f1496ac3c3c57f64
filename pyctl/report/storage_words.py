"""What storage curves come to."""

from __future__ import annotations

from pyctl.analysis.storage import StorageCurves
from pyctl.report.words import KeyFigure, Verdict


def storage_verdict(curves: StorageCurves, mismatch: float | None) -> Verdict:
    """With a mismatch, how many pools hold that much, as a deficit and as a surplus."""
    units = curves.study.units
    band, count = units.error.band(curves.band), len(curves.deficit)
    shown = sorted({1, max(curves.study.balanced_pools, 1), count})
    figures = tuple(
        KeyFigure(
            f"{kind}, {n} pool{'s' * (n > 1)}",
            units.volume.text(held[n - 1]),
            f"held within {band}",
        )
        for n in shown
        for kind, held in (("Deficit", curves.deficit), ("Surplus", curves.surplus))
    )
    if mismatch is None:
        most = units.volume.text(min(curves.deficit[-1], curves.surplus[-1]))
        return Verdict("good", f"All the pools together hold {most} within {band}", "", figures)
    size = abs(mismatch)
    needed = {"deficit": curves.pools_needed(-size), "surplus": curves.pools_needed(size)}
    text = " ".join(
        f"A {kind} needs {n}." if n else f"Not even all {count} hold such a {kind}."
        for kind, n in needed.items()
    )
    task = f"{units.volume.text(size)} within {band}"
    both = (curves.deficit >= size) & (curves.surplus >= size)
    if not both.any():
        return Verdict("bad", f"The channel cannot hold a mismatch of {task}", text, figures)
    least = int(both.argmax()) + 1
    return Verdict("good", f"Balance {least} pool{'s' * (least > 1)} to hold {task}", text, figures)
