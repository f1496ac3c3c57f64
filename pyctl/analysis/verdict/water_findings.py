"""Findings on a run's water: shortfall, spill, weak outlets and levels outside their band."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pyctl.analysis.losses import Loss, losses
from pyctl.analysis.verdict.causes import level_cause
from pyctl.analysis.verdict.findings import Finding, describe_interval, finding
from pyctl.cosim.instrumentation import stuck_gates_before
from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result
from pyctl.model.diagnostics import quote
from pyctl.model.note import numbered
from pyctl.model.study import Study, network_of

# A gravity outlet is weak if it ever passes less than the first share of its order, which is the
# flow that was asked of it. It is dry below the second.
_WEAK_OUTLET_SHARE, _DRY_OUTLET_SHARE = 0.9, 0.01
# A longer list of names would hide the rest of a note.
_MAX_LISTED_NAMES = 6
# A pool that spills with a level error below this, in m, spills at its setpoint.
_AT_SETPOINT = 0.01
# No real pool has the freeboard for this multiple of its setpoint.
_UNREALISTIC_DEPTH_RATIO = 2


def water_findings(result: Result, oscillated: bool) -> Iterator[Finding]:
    """Yield the findings on deliveries, spill and levels.

    `oscillated` says whether the control loop had a sustained oscillation, which may be the cause.
    """
    yield from _shortfall_findings(result, oscillated)
    yield from _spill_findings(result, oscillated)
    yield from _outlet_findings(result)
    yield from _band_findings(result, oscillated)
    yield from _missing_bank_findings(result)


def _describe_losses(study: Study, pool_losses: Sequence[Loss], predicate: str) -> str:
    volume = study.units.loss.text(sum(loss.volume for loss in pool_losses))
    pools = numbered("pool", (loss.pool for loss in pool_losses))
    start, end = min(loss.start for loss in pool_losses), max(loss.end for loss in pool_losses)
    return f"{volume} {predicate}, at {pools}, {describe_interval(start, end)}."


def _shortfall_findings(result: Result, oscillated: bool) -> Iterator[Finding]:
    """Report the pools that ran low, or else an end flow that its gate did not pass."""
    study = result.study
    shortfalls = [loss for loss in losses(result) if loss.kind == "shortfall"]
    if (low := np.flatnonzero(result.ran_low)).size:
        lowest = low[np.argmin(metrics_of(result).min_error[low] / study.setpoints[low])]
        pools = numbered("pool", low + 1)
        text = f"{pools} could not feed the gates as asked, but every offtake was served."
        if shortfalls:
            text = _describe_losses(study, shortfalls, "of demand was not delivered")
        text += f" {level_cause(result, int(lowest) + 1, too_high=False, oscillated=oscillated)}"
        text += " At such low levels the results depend on the cell size"
        # The grid check runs PI controllers only.
        text += "." if result.controllers is None else ": pyctl grid shows how much."
        event = f"{pools} ran short of water"
        if shortfalls:
            yield finding("shortfall", "bad", event, text)
        else:
            yield finding("drained pool", "caution", event, text)
    elif shortfalls:
        faults, end_gates = stuck_gates_before(study, result.time[-1]), network_of(study).end_gates
        was_stuck = any(fault.gate in end_gates for fault in faults)
        cause = "That gate was stuck." if was_stuck else "It needs more head, travel or speed."
        text = f"{_describe_losses(study, shortfalls, 'did not pass the last gate')} {cause}"
        yield finding("shortfall", "bad", "the end flow fell short", text)


def _spill_findings(result: Result, oscillated: bool) -> Iterator[Finding]:
    """Report the pools that spilled, and the cause for the one that lost the most water."""
    study = result.study
    if not (spills := [loss for loss in losses(result) if loss.kind == "spill"]):
        return
    pools = {loss.pool for loss in spills}
    with_spillway = pools & {
        pool for pool, structure in study.flowing_structures if structure.type == "spillway"
    }
    events = [f"{numbered('pool', with_spillway)} spilled"] if with_spillway else []
    if overtopped := pools - with_spillway:
        events.append(f"{numbered('pool', overtopped)} overtopped the bank")
    largest = max(spills, key=lambda loss: loss.volume)
    if largest.start == 0 or metrics_of(result).max_error[largest.pool - 1] < _AT_SETPOINT:
        cause = (
            f"Pool {largest.pool} spills even at its setpoint, as the flow raises the water "
            "upstream. Lower the setpoint or the flow, or raise the bank or crest."
        )
    else:
        cause = level_cause(result, largest.pool, too_high=True, oscillated=oscillated)
    text = f"{_describe_losses(study, spills, 'spilled')} {cause}"
    yield finding("spill", "bad", " and ".join(events), text)


def _outlet_findings(result: Result) -> Iterator[Finding]:
    """Report the gravity outlets that passed less than their orders."""
    metrics, min_shares, mean_shares = metrics_of(result), {}, {}
    columns = metrics.passed_volume, metrics.ordered_volume, metrics.min_share_of_order
    for (_, structure), passed, ordered, min_share in zip(
        result.study.flowing_structures, *columns, strict=False
    ):
        if structure.type == "outlet" and ordered and min_share < _WEAK_OUTLET_SHARE:
            min_shares[structure.name], mean_shares[structure.name] = min_share, passed / ordered
    if dry := [name for name, share in min_shares.items() if share < _DRY_OUTLET_SHARE]:
        text = (
            f"The level fell to the sill of {_describe_outlets(dry)}. Keep the level up, or lower "
            "the sill."
        )
        outlets = "outlets" if len(dry) > 1 else "outlet"
        yield finding("dry outlet", "bad", f"{len(dry)} {outlets} ran dry", text)
    if weak := [name for name in min_shares if name not in dry]:
        lowest = min(min_shares[name] for name in weak)
        overall = min(mean_shares[name] for name in weak)
        remedy = "Keep the level up" if result.controllers is None else "Give the pool more weight"
        text = (
            f"As the head fell, {_describe_outlets(weak)} passed as little as {100 * lowest:.0f} % "
            f"of the order, and {100 * overall:.0f} % over the whole run. {remedy}, or open the "
            "outlet further."
        )
        yield finding("weak outlet", "caution", "outlets passed less than was ordered", text)


def _describe_outlets(names: Sequence[str]) -> str:
    listed = ", ".join(map(quote, names[:_MAX_LISTED_NAMES]))
    if len(names) > _MAX_LISTED_NAMES:
        listed += f" and {len(names) - _MAX_LISTED_NAMES} more"
    return f"the outlets {listed}" if len(names) > 1 else f"the outlet {listed}"


def _band_findings(result: Result, oscillated: bool) -> Iterator[Finding]:
    """Report the pools that left their band, and the cause for the one that went farthest."""
    study, metrics = result.study, metrics_of(result)
    # The largest errors as multiples of the band: downwards and upwards, and then by pool.
    excursions = np.array([-metrics.min_error, metrics.max_error]) / study.bands
    if not (outside := np.flatnonzero(excursions.max(axis=0) > 1) + 1).size:
        return
    too_high, index = map(int, np.unravel_index(excursions.argmax(), excursions.shape))
    unit, band, pools = study.units.error, study.bands[index], numbered("pool", outside)
    text = (
        f"Pool {index + 1} was up to {unit.text(excursions.max() * band)} too "
        f"{'high' if too_high else 'low'}, where the band is {unit.band(band)}. "
        f"{level_cause(result, index + 1, bool(too_high), oscillated)}"
    )
    text = f"{pools} left the band. {text}" if len(outside) > 1 else text
    yield finding("band", "caution", f"{pools} left the band", text)


def _missing_bank_findings(result: Result) -> Iterator[Finding]:
    """Report the pools that rose unrealistically high because they have no bank to spill over."""
    has_no_bank = np.array([np.isinf(pool.bank_at(pool.length)) for pool in result.study.pools])
    is_too_deep = metrics_of(result).max_share_of_setpoint > _UNREALISTIC_DEPTH_RATIO
    if (pools := np.flatnonzero(has_no_bank & is_too_deep) + 1).size:
        text = (
            f"{numbered('pool', pools)} rose to over twice the setpoint. Without a bank_height "
            "nothing spills, so such levels only show that a real pool would overflow. "
            "Add bank_height to the pool table."
        )
        yield finding("no bank", "caution", "", text)
