"""The performance measures of a run, for summaries, verdicts, comparisons and sweeps.

The metrics of consecutive chunks merge into those of the whole run. So they cover every sample,
even where the rows are not all kept.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from operator import add
from typing import Annotated, Any, NamedTuple, TypeAlias, get_type_hints

import numpy as np

from pyctl.control.pi import flow_limits
from pyctl.cosim.instrumentation import stuck_steps, tracking_errors
from pyctl.cosim.result import Result, gate_flows, net_inflows, time_integral
from pyctl.cosim.turning_points import TurningPoints
from pyctl.cosim.wear import Wear
from pyctl.model.arrays import Floats
from pyctl.model.schedule import Schedule, priorities, sample_count, structure_orders
from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.tuning.envelope import Trajectory, interval_edges

# A flow below this share of the highest flow is rounding.
_NEGLIGIBLE_FLOW = 1e-9
# A gate counts as moving while its opening changes at more than this share of its full speed.
_MOVING_SPEED = 0.5
# The resolution in time of `Metrics.error_history`: enough for a plot.
_HISTORY_BINS = 200


# Each field of `Metrics` is annotated with the rule that merges an earlier and a later chunk.
_Sums: TypeAlias = Annotated[Floats, add]
_Minima: TypeAlias = Annotated[Floats, np.minimum]
_Maxima: TypeAlias = Annotated[Floats, np.maximum]


class WorstError(NamedTuple):
    """The largest level error of a run: its `size` in m, its `time` in s, and its `pool`."""

    size: float
    time: float
    pool: int

    def merge(self, later: WorstError) -> WorstError:
        """Return the larger of the two, or else the earlier."""
        return later if later.size > self.size else self


class Travel(NamedTuple):
    """By gate, the `total` of |Δu| from step to step, and the `first` and `last` flow, in m³/s."""

    total: Floats
    first: Floats
    last: Floats

    def merge(self, later: Travel) -> Travel:
        """Join this chunk to the next."""
        total = self.total + later.total + np.abs(later.first - self.last)
        return Travel(total, self.first, later.last)


@dataclass(frozen=True, kw_only=True, eq=False)
class Metrics:
    """Extremes, sums and durations over every sample of a run, in SI units.

    An array by pool has pool n at index n − 1. An array by gate has gate n at index n, and the
    supply at index 0. An error is a level less its setpoint. A spread is the largest error less
    the smallest at one time: weighted over the balanced pools, or unweighted over the channel.
    A field that ends in `_squares` is a sum of squares over the `rows`, for `rms`.
    """

    rows: Annotated[int, add]
    worst_error: Annotated[WorstError, WorstError.merge]
    max_balanced_spread: Annotated[float, max]
    balanced_spread_squares: Annotated[float, add]
    max_channel_spread: Annotated[float, max]
    channel_spread_squares: Annotated[float, add]
    # While any error is outside the band given to `metrics_of`. A first time is infinite if never.
    time_outside_band: Annotated[float, add]
    first_time_outside_band: Annotated[float, min]
    # By equal bin of the study's duration, over all pools. An empty bin is infinite.
    min_error_by_bin: _Minima
    max_error_by_bin: _Maxima

    # By pool.
    min_error: _Minima
    max_error: _Maxima
    error_squares: _Sums
    max_share_of_setpoint: _Maxima  # The largest depth divided by its setpoint.
    turning_points: Annotated[TurningPoints, TurningPoints.merge]

    # Of the differences between neighbouring pools' weighted errors, as in `Result.differences`.
    max_difference: _Maxima
    difference_squares: _Sums

    # When demand went unmet (row 0) and when water spilled (row 1), with a column for each pool.
    loss_start: _Minima
    loss_end: _Maxima
    loss_duration: _Sums

    # By gate. The times shut and at the limit go by the command, and leave out a stuck gate. The
    # head is the fall of the water surface across a flowing gate, and needs a study's bed levels.
    travel: Annotated[Travel, Travel.merge]
    wear: Annotated[Wear, Wear.merge]
    time_shut: _Sums
    time_at_flow_limit: _Sums
    min_head: _Minima
    time_without_head: _Sums
    first_time_without_head: _Minima

    # While a gate with an FMU, and not stuck, passed less than its command (row 0) or more (row 1),
    # with a column for each gate; and the part of that time in which it was moving.
    time_off_command: _Sums
    time_off_command_moving: _Sums

    # By entry of `Study.flowing_structures`. An order is the flow that was requested of it.
    ordered_volume: _Sums
    passed_volume: _Sums
    min_share_of_order: _Minima

    # By interval of the study's envelope: the integrals over time of 1, of the channel's filling
    # rate, of the time, and of each pool's level and flow.
    interval_integrals: _Sums

    def merge(self, later: Metrics) -> Metrics:
        """Return the metrics of this part of a run and the next together."""
        rules = _MERGE_RULES.items()
        return Metrics(**{n: rule(getattr(self, n), getattr(later, n)) for n, rule in rules})

    @property
    def max_abs_error(self) -> Floats:
        """By pool, the size of its largest level error."""
        return np.maximum(self.max_error, -self.min_error)

    def rms(self, squares: Floats | float) -> float:
        """Return the root mean square from a `_squares` field, over the rows and its entries."""
        return float(np.sqrt(np.mean(squares) / self.rows))

    @property
    def error_history(self) -> Floats:
        """The lowest and the highest error of any pool, by equal bin of the study's duration."""
        history = np.array([self.min_error_by_bin, self.max_error_by_bin])
        # A short last sample can leave a bin without a row, which then repeats the one before.
        filled = np.where(np.isfinite(history[0]), np.arange(history.shape[1]), 0)
        return history[:, np.maximum.accumulate(filled)]

    @property
    def volume_gained(self) -> Floats:
        """By row of the `trajectory`, what had come in less what had left, apart from seepage."""
        durations, filling = self.interval_integrals[:, :2].T
        return np.cumsum(filling)[durations > 0]

    def trajectory(self, study: Study) -> Trajectory:
        """Return the mean levels and flows over each interval that the run has reached."""
        reached = self.interval_integrals[self.interval_integrals[:, 0] > 0]
        means = reached[:, 2:] / reached[:, :1]
        time, (levels, flows) = means[:, 0], np.hsplit(means[:, 1:], 2)
        return Trajectory(time, levels, flows, priorities(study, time)[0])


_MERGE_RULES = {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(Metrics, include_extras=True).items()
}


def metrics_of(result: Result, band: float = math.inf, skip_first_row: bool = False) -> Metrics:
    """Return the metrics that a result carries, or else compute them from its rows.

    `band` is in m either side of the setpoints. Set `skip_first_row` for a chunk that starts at
    the last row of another, so that the row counts once. Neither affects metrics that are carried.
    """
    if result._metrics is not None:
        return result._metrics
    flows = gate_flows(result)
    negligible = _NEGLIGIBLE_FLOW * max(flows.max(), result.offtakes.max())
    return Metrics(
        **_level_metrics(result, band, int(skip_first_row)),
        **_loss_metrics(result, negligible),
        **_gate_metrics(result, flows),
        **_head_metrics(result, flows, negligible),
        **_structure_metrics(result, negligible),
        **_storage_metrics(result, flows),
    )


def with_metrics(result: Result) -> Result:
    """Return the result with its metrics attached, so that they are computed once."""
    return replace(result, _metrics=metrics_of(result))


def _level_metrics(result: Result, band: float, first_row: int) -> dict[str, Any]:
    study, time, setpoints = result.study, result.time, result.setpoints
    errors = result.levels - setpoints
    lowest, highest = errors.min(axis=1), errors.max(axis=1)
    sizes = np.maximum(highest, -lowest)
    outside, worst_row = sizes > band, int(sizes.argmax())
    worst_pool = int(np.abs(errors[worst_row]).argmax()) + 1

    bin_count = min(_HISTORY_BINS, sample_count(study))
    bins = np.minimum((time / study.end_time * bin_count + 1e-9).astype(int), bin_count - 1)
    min_by_bin, max_by_bin = np.full(bin_count, np.inf), np.full(bin_count, -np.inf)
    np.minimum.at(min_by_bin, bins, lowest)
    np.maximum.at(max_by_bin, bins, highest)

    errors, channel_spread = errors[first_row:], (highest - lowest)[first_row:]
    weighted = errors[:, : study.balanced_pools] * result.weights[first_row:]
    balanced_spread = np.ptp(weighted, axis=1) if study.balanced_pools else np.zeros(1)
    differences = arrangement_of(study).differences(weighted)
    return {
        "rows": len(errors),
        "worst_error": WorstError(float(sizes[worst_row]), float(time[worst_row]), worst_pool),
        "max_balanced_spread": float(balanced_spread.max()),
        "balanced_spread_squares": float(np.sum(balanced_spread**2)),
        "max_channel_spread": float(channel_spread.max()),
        "channel_spread_squares": float(np.sum(channel_spread**2)),
        "time_outside_band": float(np.trapezoid(1.0 * outside, time)),
        "first_time_outside_band": float(time.min(where=outside, initial=np.inf)),
        "min_error_by_bin": min_by_bin,
        "max_error_by_bin": max_by_bin,
        "min_error": errors.min(axis=0),
        "max_error": errors.max(axis=0),
        "error_squares": np.sum(errors**2, axis=0),
        "max_share_of_setpoint": (result.levels / setpoints).max(axis=0),
        "max_difference": np.abs(differences).max(axis=0),
        "difference_squares": np.sum(differences**2, axis=0),
    }


def _loss_metrics(result: Result, negligible: float) -> dict[str, Any]:
    time = result.time
    losing = np.zeros((2, len(time) - 1, len(result.study.pools)), dtype=bool)
    for kind, table in enumerate((result.shortfall_flows, result.spill_flows)):
        losing[kind] = table is not None and table[:-1] > negligible
    starts, ends = (np.broadcast_to(t[:, None], losing.shape) for t in (time[:-1], time[1:]))
    return {
        "loss_start": starts.min(1, where=losing, initial=np.inf),
        "loss_end": ends.max(1, where=losing, initial=0),
        "loss_duration": time_integral(result.time, losing),
    }


def _gate_metrics(result: Result, flows: Floats) -> dict[str, Any]:
    study, time, steps = result.study, result.time, np.diff(result.time)
    network, commands = network_of(study), flows
    if result.commands is not None:
        commands = network.by_gate(result.supply, result.commands)
    off_command, while_moving = np.zeros((2, 2, len(network.gates)))
    for number, pool in zip(network.pools, study.pools, strict=True):
        if pool.gate:
            gate = network.outlet(number)
            error, _ = tracking_errors(study, time, gate, commands[:, gate], flows[:, gate])
            is_off = np.array([error > 0, error < 0])
            off_command[:, gate] = is_off.dot(steps)
            if result.openings is not None:
                moves = np.abs(np.diff(result.openings[:, number - 1]))
                is_moving = moves > _MOVING_SPEED * pool.gate.speed * steps
                while_moving[:, gate] = (is_off & is_moving).dot(steps)
    # The command of a stuck gate runs to a limit, but that is not what holds the gate.
    not_stuck = ~stuck_steps(study, time)
    total_travel = np.abs(np.diff(flows, axis=0)).sum(axis=0)
    return {
        "travel": Travel(total_travel, flows[0].copy(), flows[-1].copy()),
        "wear": Wear.of(study, flows, result.openings),
        "time_shut": time_integral(time, not_stuck & (commands[:-1] <= 0)),
        "time_at_flow_limit": time_integral(
            time, not_stuck & (commands[:-1] >= flow_limits(study))
        ),
        "time_off_command": off_command,
        "time_off_command_moving": while_moving,
    }


def _head_metrics(result: Result, flows: Floats, negligible: float) -> dict[str, Any]:
    """Measure the head across each gate between two pools while it flows. A pump needs none."""
    network, pools = network_of(result.study), result.study.pools
    min_head, first_time = np.full((2, len(network.gates)), np.inf)
    duration = np.zeros(len(network.gates))
    if (elevations := result.elevations) is not None and result.upstream_levels is not None:
        gates = [
            g for g in network.interior_gates if not pools[network.adjacent_pools(g)[0] - 1].pump
        ]
        upstream_beds = np.array([(pool.bed_level or 0) + pool.beds[0] for pool in pools])
        heads = (
            network.upstream_values(elevations[:-1], gates)
            - network.downstream_values(result.upstream_levels[:-1], gates)
            - network.downstream_values(upstream_beds, gates)
        )
        heads[np.isnan(heads) | (flows[:-1, gates] <= negligible)] = np.inf
        times = np.where(heads <= 0, result.time[:-1, None], np.inf)
        min_head[gates], first_time[gates] = (t.min(0, initial=np.inf) for t in (heads, times))
        duration[gates] = time_integral(result.time, heads <= 0)
    return {
        "min_head": min_head,
        "time_without_head": duration,
        "first_time_without_head": first_time,
    }


def _structure_metrics(result: Result, negligible: float) -> dict[str, Any]:
    passed: Floats = np.zeros((len(result.time) - 1, 0))
    ordered = passed
    if result.structure_flows is not None:
        passed = result.structure_flows[:-1]
        if result._structure_orders is None:
            ordered = structure_orders(result.study, Schedule(result.study, result.time))
        else:
            ordered = result._structure_orders[:-1]
    shares = np.divide(passed, ordered, out=np.ones_like(passed), where=ordered > negligible)
    return {
        "ordered_volume": time_integral(result.time, ordered),
        "passed_volume": time_integral(result.time, passed),
        "min_share_of_order": shares.min(axis=0, initial=1),
    }


def _storage_metrics(result: Result, flows: Floats) -> dict[str, Any]:
    """Find the levels' turning points and `interval_integrals`, which both need the filling rates.

    A pool's flow is taken half-way between its inflow and all that leaves it, as in `Trajectory`.
    """
    study, time, steps = result.study, result.time, np.diff(result.time)
    spills = 0 if result.spill_flows is None else result.spill_flows[:-1]
    filling = net_inflows(study, flows, result.offtakes, result.structure_flows)[:-1] - spills
    through_flows = network_of(study).inflows(flows[:-1]) - spills - filling / 2
    volumes = np.cumsum(np.pad(filling * steps[:, None], ((1, 0), (0, 0))), axis=0)

    edges, middles = interval_edges(study), (time[:-1] + time[1:]) / 2
    integrands = np.column_stack(
        [np.ones_like(steps), filling.sum(axis=1), middles, result.levels[1:], through_flows]
    )
    intervals, starts = np.unique(edges[1:-1].searchsorted(middles), return_index=True)
    integrals = np.zeros((len(edges) - 1, integrands.shape[1]))
    integrals[intervals] = np.add.reduceat(integrands * steps[:, None], starts)
    return {
        "turning_points": TurningPoints.of(time, result.levels, volumes),
        "interval_integrals": integrals,
    }
