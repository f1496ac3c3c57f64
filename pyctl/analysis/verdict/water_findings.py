"""What a run did to the water: demand not served, spill, and levels outside their band."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pyctl.analysis.losses import Loss, losses
from pyctl.analysis.verdict.causes import level_cause
from pyctl.analysis.verdict.findings import Finding, between, finding
from pyctl.cosim.instrumentation import stuck_gates_before
from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result
from pyctl.model.diagnostics import quote
from pyctl.model.note import numbered
from pyctl.model.study import Study

# A gravity outlet that passes less than these shares of its order is remarked on, or has stopped.
_WEAK, _STOPPED = 0.9, 0.01
_MOST_NAMES = 6


def water_findings(result: Result, swinging: bool) -> Iterator[Finding]:
    """`swinging` says that the loop kept oscillating."""
    yield from _shortage(result, swinging)
    yield from _spill(result, swinging)
    yield from _outlets(result)
    yield from _outside_the_band(result, swinging)
    yield from _without_banks(result)


def _loss_in_words(study: Study, found: Sequence[Loss], what: str) -> str:
    return (
        f"{study.units.loss.text(sum(loss.volume for loss in found))} {what}, at "
        f"{numbered('pool', (loss.pool for loss in found))}, "
        f"{between(min(loss.start for loss in found), max(loss.end for loss in found))}."
    )


def _shortage(result: Result, swinging: bool) -> Iterator[Finding]:
    study, short = result.study, [loss for loss in losses(result) if loss.kind == "shortfall"]
    if (low := np.flatnonzero(result.ran_low)).size:
        lowest = low[np.argmin(metrics_of(result).min_error[low] / study.setpoints[low])]
        pools = numbered("pool", low + 1)
        text = f"{pools} could not feed the gates as asked, but every offtake was served."
        if short:
            text = _loss_in_words(study, short, "of demand was not delivered")
        text += f" {level_cause(result, int(lowest), False, swinging)}"
        text += " So far down, levels depend on the cells' size: pyctl grid shows how much."
        kind, event = "shortfall" if short else "drained pool", f"{pools} ran short of water"
        yield finding(kind, "bad" if short else "caution", event, text)
    elif short:
        last = len(study.pools)
        stuck = any(jam.gate == last for jam in stuck_gates_before(study, result.time[-1]))
        cause = "That gate was stuck." if stuck else "It needs more head, travel or speed."
        text = f"{_loss_in_words(study, short, 'did not pass the last gate')} {cause}"
        yield finding("shortfall", "bad", "the end flow fell short", text)


def _spill(result: Result, swinging: bool) -> Iterator[Finding]:
    study = result.study
    if not (spilled := [loss for loss in losses(result) if loss.kind == "spill"]):
        return
    pools = {loss.pool for loss in spilled}
    spillways = pools & {n for n, own in study.flowing_structures if own.type == "spillway"}
    events = [f"{numbered('pool', spillways)} spilled"] if spillways else []
    if pools - spillways:
        events.append(f"{numbered('pool', pools - spillways)} overtopped the bank")
    worst = max(spilled, key=lambda loss: loss.volume)
    cause = level_cause(result, worst.pool - 1, True, swinging)
    if worst.start == 0 or metrics_of(result).max_error[worst.pool - 1] < 0.01:
        cause = (
            f"Pool {worst.pool} spills even at its setpoint, as the flow raises the water "
            "upstream. Lower the setpoint or the flow, or raise the bank or crest."
        )
    text = f"{_loss_in_words(study, spilled, 'spilled')} {cause}"
    yield finding("spill", "bad", " and ".join(events), text)


def _outlets(result: Result) -> Iterator[Finding]:
    counts, shares = metrics_of(result), {}
    columns = counts.passed_volume, counts.ordered_volume, counts.min_share_of_order
    for (_, structure), passed, ordered, least in zip(
        result.study.flowing_structures, *columns, strict=False
    ):
        if structure.type == "outlet" and ordered and least < _WEAK:
            shares[quote(structure.name)] = least, passed / ordered
    dry = [name for name, (least, _) in shares.items() if least < _STOPPED]
    if dry:
        text = (
            f"The level fell to the sill of {_listed(dry)}. Keep the level up, or lower the sill."
        )
        yield finding("dry outlet", "bad", f"{len(dry)} outlet{'s' * (len(dry) > 1)} ran dry", text)
    if weak := [name for name in shares if name not in dry]:
        least, whole = np.min([shares[name] for name in weak], axis=0)
        text = (
            f"As the head fell, {_listed(weak)} passed as little as {100 * least:.0f} % of the "
            f"order, and {100 * whole:.0f} % over the whole run. Give the pool more weight, or "
            "open the outlet further."
        )
        yield finding("weak outlet", "caution", "outlets passed less than was ordered", text)


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
    return f"the outlet{'s' * (len(names) > 1)} {', '.join(names[:_MOST_NAMES])}{more}"


def _outside_the_band(result: Result, swinging: bool) -> Iterator[Finding]:
    study, counts = result.study, metrics_of(result)
    excess = np.array([-counts.min_error, counts.max_error]) / study.bands
    if not (outside := np.flatnonzero(excess.max(axis=0) > 1) + 1).size:
        return
    rose, pool = map(int, np.unravel_index(excess.argmax(), excess.shape))
    unit, band, pools = study.units.error, study.bands[pool], numbered("pool", outside)
    text = (
        f"Pool {pool + 1} was up to {unit.text(excess.max() * band)} too "
        f"{'high' if rose else 'low'}, where the band is {unit.band(band)}. "
        f"{level_cause(result, pool, bool(rose), swinging)}"
    )
    text = f"{pools} left the band. {text}" if len(outside) > 1 else text
    yield finding("band", "caution", f"{pools} left the band", text)


def _without_banks(result: Result) -> Iterator[Finding]:
    """A pool without a bank holds any amount, which no real one would."""
    unbounded = np.array([np.isinf(pool.bank_at(pool.length)) for pool in result.study.pools])
    high = np.flatnonzero(unbounded & (metrics_of(result).max_share_of_setpoint > 2)) + 1
    if high.size:
        text = (
            f"{numbered('pool', high)} rose to over twice the setpoint. Without a bank_height "
            "nothing spills, so such levels only show that a real pool would overflow. "
            "Give the banks."
        )
        yield finding("no bank", "caution", "", text)
