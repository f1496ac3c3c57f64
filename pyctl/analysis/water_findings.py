"""What a run did to the water: demand not served, spill, and levels outside their band."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pyctl.analysis.findings import Finding, between, finding
from pyctl.analysis.losses import Loss, losses
from pyctl.cosim.field import jams_in_effect
from pyctl.cosim.result import Result
from pyctl.cosim.tally import tally
from pyctl.study.model import Study
from pyctl.study.note import named
from pyctl.study.problems import shown
from pyctl.tuning.envelope import level_shares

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


def _cause(result: Result, pool: int, rose: bool, swinging: bool) -> str:
    """Why this pool, by its index, went so high or so low; and the remedy."""
    study, counts = result.study, tally(result)
    run = counts.trajectory(study)
    errors = run.levels - study.setpoints
    row = int((errors[:, pool] * (1 if rose else -1)).argmax())
    time, error = run.time[row], errors[row, pool]
    stuck = [
        jam.gate
        for jam in jams_in_effect(study, time)
        if time < 2 * (jam.end or np.inf) - jam.start
    ]
    shares = level_shares(study, run.weights[row : row + 1])[0]
    manual = result.controllers is not None and not result.controllers.gates
    if manual and len(study.pools) > 1:
        return "No gate answers to its level. Change the gates' flows, or control them."
    # The part of its error that it would have if the mismatch were shared as intended.
    shared = (
        shares[pool] * np.mean(errors[row, shares > 0] / shares[shares > 0]) if shares.any() else 0
    )
    if shared * error > 0.7 * error**2:
        taking = int(np.count_nonzero(shares))
        more = f", or balance {'the' if study.control.mode == 'upstream' else 'more'} pools"
        more *= taking < len(study.pools)
        if rose:
            return f"More water came in than went out. Lower the supply{more}."
        return f"More water went out than came in. Raise the supply or cut the demand{more}."
    if stuck:
        return f"The cause is the stuck {named('gate', stuck)}. Free it sooner."
    if swinging:
        return "The oscillation took it there."
    if (
        any(own.pool == pool + 1 for own in study.fmus)
        and abs(result.level_errors[0, pool]) > abs(error) / 2
    ):
        return "Its FMU started there. Set its initial level, or correct the setpoint."
    limited = counts.sums["at the flow limit"][1:] + counts.sums["missed"].sum(axis=0)
    if (gates := np.flatnonzero(limited) + 1).size:
        return (
            f"The limits of {named('gate', gates)} held the flows back. Ease those, or the demand."
        )
    if any(change.setpoints for change in study.changes if change.time <= time):
        return "The controllers take time to reach a new setpoint. Change it in smaller steps."
    advice = "Measure the offtakes, or change the flows in smaller steps."
    if result.controllers and result.controllers.tuning != "joint":
        advice = f'Try control.tuning = "joint", m{advice[1:]}'
    return f"The flows changed faster than the controllers follow. {advice}"


def _loss_in_words(study: Study, found: Sequence[Loss], what: str) -> str:
    return (
        f"{study.units.loss.text(sum(loss.volume for loss in found))} {what}, at "
        f"{named('pool', (loss.pool for loss in found))}, "
        f"{between(min(loss.start for loss in found), max(loss.end for loss in found))}."
    )


def _shortage(result: Result, swinging: bool) -> Iterator[Finding]:
    study, short = result.study, [loss for loss in losses(result) if loss.kind == "shortfall"]
    if (low := np.flatnonzero(result.ran_low)).size:
        lowest = low[np.argmin(tally(result).least["error"][low] / study.setpoints[low])]
        pools = named("pool", low + 1)
        text = f"{pools} could not feed the gates as asked, but every offtake was served."
        if short:
            text = _loss_in_words(study, short, "of demand was not delivered")
        text += f" {_cause(result, int(lowest), False, swinging)}"
        text += " So far down, levels depend on the cells' size: pyctl grid shows how much."
        kind, event = "shortfall" if short else "drained pool", f"{pools} ran short of water"
        yield finding(kind, "bad" if short else "caution", event, text)
    elif short:
        last = len(study.pools)
        stuck = any(jam.gate == last for jam in jams_in_effect(study, result.time[-1]))
        cause = "That gate was stuck." if stuck else "It needs more head, travel or speed."
        text = f"{_loss_in_words(study, short, 'did not pass the last gate')} {cause}"
        yield finding("shortfall", "bad", "the end flow fell short", text)


def _spill(result: Result, swinging: bool) -> Iterator[Finding]:
    study = result.study
    if not (spilled := [loss for loss in losses(result) if loss.kind == "spill"]):
        return
    pools = {loss.pool for loss in spilled}
    spillways = pools & {n for n, own in study.flowing_structures if own.type == "spillway"}
    events = [f"{named('pool', spillways)} spilled"] if spillways else []
    if pools - spillways:
        events.append(f"{named('pool', pools - spillways)} overtopped the bank")
    worst = max(spilled, key=lambda loss: loss.volume)
    cause = _cause(result, worst.pool - 1, True, swinging)
    if worst.start == 0 or tally(result).most["error"][worst.pool - 1] < 0.01:
        cause = (
            f"Pool {worst.pool} spills even at its setpoint, as the flow raises the water "
            "upstream. Lower the setpoint or the flow, or raise the bank or crest."
        )
    text = f"{_loss_in_words(study, spilled, 'spilled')} {cause}"
    yield finding("spill", "bad", " and ".join(events), text)


def _outlets(result: Result) -> Iterator[Finding]:
    counts, shares = tally(result), {}
    columns = counts.sums["passed"], counts.sums["ordered"], counts.least["share of order"]
    for (_, structure), passed, ordered, least in zip(
        result.study.flowing_structures, *columns, strict=False
    ):
        if structure.type == "outlet" and ordered and least < _WEAK:
            shares[shown(structure.name)] = least, passed / ordered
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
    study, counts = result.study, tally(result)
    excess = np.array([-counts.least["error"], counts.most["error"]]) / study.bands
    if not (outside := np.flatnonzero(excess.max(axis=0) > 1) + 1).size:
        return
    rose, pool = map(int, np.unravel_index(excess.argmax(), excess.shape))
    unit, band, pools = study.units.error, study.bands[pool], named("pool", outside)
    text = (
        f"{pools} left the band. "
        * (len(outside) > 1)
        + f"Pool {pool + 1} {'rose' if rose else 'fell'} by "
        f"{unit.text(excess.max() * band)}, where the band is {unit.band(band)}. "
        f"{_cause(result, pool, bool(rose), swinging)}"
    )
    yield finding("band", "caution", f"{pools} left the band", text)


def _without_banks(result: Result) -> Iterator[Finding]:
    """A pool without a bank holds any amount, which no real one would."""
    unbounded = np.array([np.isinf(pool.bank_at(pool.length)) for pool in result.study.pools])
    high = np.flatnonzero(unbounded & (tally(result).most["share of setpoint"] > 2)) + 1
    if high.size:
        text = (
            f"{named('pool', high)} rose to over twice the setpoint. Without a bank_height nothing "
            "spills, so such levels only show that a real pool would overflow. Give the banks."
        )
        yield finding("no bank", "caution", "", text)
