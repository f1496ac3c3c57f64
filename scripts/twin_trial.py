"""Try the twin against a stand-in for the real channel, and print what it achieves.

The stand-in is EPA SWMM with 15 % more roughness. Its gates pass the flows that the controllers
command in that rougher channel, which also has an offtake that is hidden from the twin. Its levels
get 5 mm of noise.
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass, replace

import numpy as np
from swmm_replay import replay

import pyctl
from pyctl.model.arrays import Floats

ROUGHNESS_FACTOR, NOISE, LOG_INTERVAL, HORIZON = 1.15, 0.005, 300, 6 * 3600


@dataclass(frozen=True)
class StandIn:
    """A simulated real channel, with the log that its sensors give.

    `levels` are the true levels at the times of the log. An unmeasured offtake of `hidden` m³/s
    opens in `pool` at the time `opens`, in s.
    """

    study: pyctl.Study
    controllers: pyctl.Controllers
    log: pyctl.Log
    levels: Floats
    pool: int
    hidden: float
    opens: float


def stand_in(
    study: pyctl.Study,
    pool: int,
    hidden: float,
    opens: float,
    seed: int = 0,
    settling: float = 12 * 3600,
) -> StandIn:
    """Simulate the stand-in, with an offtake of `hidden` m³/s that opens at `opens` seconds.

    SWMM does not start steady, so it first runs for `settling` seconds. Without that, its first
    hours are full of waves.
    """
    flows, controllers = study.flows, pyctl.design_controllers(study)
    time = np.union1d(flows.time, [opens])
    rows = np.searchsorted(flows.time, time, side="right") - 1
    offtakes = {n: np.asarray(flow)[rows] for n, flow in flows.offtakes.items()}
    offtakes[pool] = offtakes.get(pool, 0) + hidden * (time >= opens)
    gates = {n: np.asarray(flow)[rows] for n, flow in flows.gates.items()}
    flows = pyctl.Flows(
        time=time, supply=np.asarray(flows.supply)[rows], offtakes=offtakes, gates=gates
    )
    true_study = replace(
        study, flows=flows, imperfections=pyctl.Imperfections(roughness=ROUGHNESS_FACTOR)
    )
    run = pyctl.simulate(true_study, controllers)
    levels = _swmm_levels(run, settling)

    stride = max(round(LOG_INTERVAL / study.control.sample_time), 1)
    levels = levels[::stride]
    measured_levels = levels + NOISE * np.random.default_rng(seed).standard_normal(levels.shape)
    log = pyctl.Log(
        time=run.time[::stride],
        levels=dict(enumerate(measured_levels.T, start=1)),
        supply=run.supply[::stride],
        gates=dict(enumerate(run.gates[::stride].T, start=1)),
    )
    return StandIn(study, controllers, log, levels, pool, hidden, opens)


def _swmm_levels(run: pyctl.Result, settling: float) -> Floats:
    """Return SWMM's levels for a run, after `settling` seconds at its initial flows."""
    study = run.study
    rows, flows = round(settling / study.control.sample_time), study.initial_flows

    def prepend_settling(table: Floats, first: object) -> Floats:
        return np.concatenate([np.full((rows, *table.shape[1:]), first), table])

    earlier = replace(
        run,
        study=replace(study, pools=study.real_pools, duration=study.end_time + settling),
        time=np.append(np.linspace(0, settling, rows, endpoint=False), run.time + settling),
        supply=prepend_settling(run.supply, flows[0]),
        gates=prepend_settling(run.gates, flows[1:]),
        offtakes=prepend_settling(run.offtakes, -np.diff(flows)),
    )
    return np.vstack([study.setpoints, replay(earlier, 20).levels])[rows:]


@dataclass(frozen=True)
class Scores:
    """The twin's accuracy.

    The errors are RMS values in m, over all pools except for `worst_pool`. Those of the forecasts
    are taken at the end of the horizon. `offtakes` holds the estimated unmeasured offtakes by pool,
    in m³/s, and `sensors` the states that the twin gave the sensors.
    """

    tracking: float
    worst_pool: float
    forecast: float
    persistence: float
    uncorrected: float
    offtakes: Floats
    sensors: list[str]


def _rms(values: object) -> float:
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


def follow(channel: StandIn) -> Scores:
    """Give the twin the log three hours at a time, forecast after each part, and score it."""
    log, time = channel.log, np.asarray(channel.log.time)
    uncorrected_run = pyctl.simulate(channel.study, channel.controllers)
    measured_levels = np.column_stack(list(log.levels.values()))
    stride, ahead = (round(span / time[1]) for span in (HORIZON / 2, HORIZON))
    forecast_errors, sensor_states = [], set()
    with pyctl.Twin(channel.study, channel.controllers) as twin:
        for row in range(stride, len(time), stride):
            twin.measure(log.period(time[row - stride], time[row], "part"))
            sensor_states |= set(twin.state.sensors)
            if row + ahead < len(time):
                uncorrected_levels = uncorrected_run.levels[
                    uncorrected_run.time.searchsorted(time[row + ahead])
                ]
                predictions = [
                    twin.forecast(HORIZON).levels[-1],
                    measured_levels[row],
                    uncorrected_levels,
                ]
                forecast_errors.append(predictions - channel.levels[row + ahead])
        past, offtakes = twin.result(), np.array(twin.state.unmeasured_offtakes)
    errors = past.levels[np.isin(past.time, time)] - channel.levels[: row + 1]
    forecast, persistence, uncorrected = map(_rms, np.swapaxes(forecast_errors, 0, 1))
    worst = max(map(_rms, errors.T))
    return Scores(
        _rms(errors), worst, forecast, persistence, uncorrected, offtakes, sorted(sensor_states)
    )


def main() -> None:
    """Run the trial and a calibration, and print their errors."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="channel33")
    parser.add_argument("--pool", type=int, default=7)
    parser.add_argument("--flow", type=float, default=0.3, help="of the hidden offtake, in m3/s")
    parser.add_argument("--hour", type=float, default=20, help="at which it opens")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    channel = stand_in(
        pyctl.load_study(arguments.study),
        arguments.pool,
        arguments.flow,
        3600 * arguments.hour,
        arguments.seed,
    )
    scores = follow(channel)
    others = np.abs(np.delete(scores.offtakes, channel.pool - 1)).max(initial=0)
    print(f"Tracking: {1e3 * scores.tracking:.1f} mm RMS, {1e3 * scores.worst_pool:.1f} at worst")
    print(
        f"Offtake: {scores.offtakes[channel.pool - 1]:.3f} m3/s, and {others:.3f} at most elsewhere"
    )
    print(
        f"Forecast of 6 h: {1e3 * scores.forecast:.1f} mm RMS; persistence "
        f"{1e3 * scores.persistence:.1f}, the uncorrected model {1e3 * scores.uncorrected:.1f}"
    )
    print(f"Sensors were: {', '.join(scores.sensors)}")
    pools = pyctl.calibrate(channel.study, channel.log).pools
    errors = [100 * abs(pool.factor / ROUGHNESS_FACTOR - 1) for pool in pools if pool.factor]
    print(
        f"Roughness: {len(errors)} of {len(pools)} pools told, "
        f"within {max(errors, default=0):.1f} %"
    )


if __name__ == "__main__":
    main()
