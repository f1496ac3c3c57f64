"""Try the twin against a stand-in for the real channel, and print what it achieves.

The stand-in is EPA SWMM with 15 % more roughness. Its gates pass what the controllers ask for in
that rougher channel, with an offtake that the twin is not told of. Its levels get 5 mm of noise.
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass, replace

import numpy as np
from swmm_replay import replay

import pyctl
from pyctl.model.arrays import Floats

ROUGHER, NOISE, EVERY, HORIZON = 1.15, 0.005, 300, 6 * 3600


@dataclass(frozen=True)
class StandIn:
    """`levels` are the true ones, at the times of the log. `hidden` opens in `pool` at `opens`."""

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
    """SWMM does not start steady. Without `settling`, its first hours are full of waves."""
    flows, controllers = study.flows, pyctl.design_controllers(study)
    time = np.union1d(flows.time, [opens])
    rows = np.searchsorted(flows.time, time, side="right") - 1
    offtakes = {n: np.asarray(own)[rows] for n, own in flows.offtakes.items()}
    offtakes[pool] = offtakes.get(pool, 0) + hidden * (time >= opens)
    gates = {n: np.asarray(own)[rows] for n, own in flows.gates.items()}
    flows = pyctl.Flows(
        time=time, supply=np.asarray(flows.supply)[rows], offtakes=offtakes, gates=gates
    )
    real = replace(study, flows=flows, imperfections=pyctl.Imperfections(roughness=ROUGHER))
    run = pyctl.simulate(real, controllers)
    levels = _in_swmm(run, settling)

    every = max(round(EVERY / study.control.sample_time), 1)
    levels = levels[::every]
    read = levels + NOISE * np.random.default_rng(seed).standard_normal(levels.shape)
    log = pyctl.Log(
        time=run.time[::every],
        levels=dict(enumerate(read.T, start=1)),
        supply=run.supply[::every],
        gates=dict(enumerate(run.gates[::every].T, start=1)),
    )
    return StandIn(study, controllers, log, levels, pool, hidden, opens)


def _in_swmm(run: pyctl.Result, settling: float) -> Floats:
    study = run.study
    rows, flows = round(settling / study.control.sample_time), study.initial_flows

    def longer(table: Floats, first: object) -> Floats:
        return np.concatenate([np.full((rows, *table.shape[1:]), first), table])

    earlier = replace(
        run,
        study=replace(study, pools=study.real_pools, duration=study.end_time + settling),
        time=np.append(np.linspace(0, settling, rows, endpoint=False), run.time + settling),
        supply=longer(run.supply, flows[0]),
        gates=longer(run.gates, flows[1:]),
        offtakes=longer(run.offtakes, -np.diff(flows)),
    )
    return np.vstack([study.setpoints, replay(earlier, 20).levels])[rows:]


@dataclass(frozen=True)
class Scores:
    """RMS errors in m, over all pools; the forecasts' are at their end. Offtakes are by pool."""

    tracking: float
    worst_pool: float
    forecast: float
    persistence: float
    uncorrected: float
    offtakes: Floats
    sensors: list[str]


def _rms(values: object) -> float:
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


def follow(real: StandIn) -> Scores:
    """The log comes in three hours at a time, and each time the twin forecasts."""
    log, time = real.log, np.asarray(real.log.time)
    plain = pyctl.simulate(real.study, real.controllers)
    read = np.column_stack(list(log.levels.values()))
    stride, ahead = (round(span / time[1]) for span in (HORIZON / 2, HORIZON))
    misses, flagged = [], set()
    with pyctl.Twin(real.study, real.controllers) as twin:
        for row in range(stride, len(time), stride):
            twin.measure(log.period(time[row - stride], time[row], "part"))
            flagged |= set(twin.state.sensors)
            if row + ahead < len(time):
                unaided = plain.levels[plain.time.searchsorted(time[row + ahead])]
                guesses = [twin.forecast(HORIZON).levels[-1], read[row], unaided]
                misses.append(guesses - real.levels[row + ahead])
        past, offtakes = twin.result(), np.array(twin.state.unmeasured_offtakes)
    errors = past.levels[np.isin(past.time, time)] - real.levels[: row + 1]
    forecast, persistence, uncorrected = map(_rms, np.swapaxes(misses, 0, 1))
    worst = max(map(_rms, errors.T))
    return Scores(
        _rms(errors), worst, forecast, persistence, uncorrected, offtakes, sorted(flagged)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="channel33")
    parser.add_argument("--pool", type=int, default=7)
    parser.add_argument("--flow", type=float, default=0.3, help="of the hidden offtake, in m3/s")
    parser.add_argument("--hour", type=float, default=20, help="at which it opens")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    real = stand_in(
        pyctl.load_study(given.study), given.pool, given.flow, 3600 * given.hour, given.seed
    )
    found = follow(real)
    others = np.abs(np.delete(found.offtakes, real.pool - 1)).max(initial=0)
    print(f"Tracking: {1e3 * found.tracking:.1f} mm RMS, {1e3 * found.worst_pool:.1f} at worst")
    print(f"Offtake: {found.offtakes[real.pool - 1]:.3f} m3/s, and {others:.3f} at most elsewhere")
    print(
        f"Forecast of 6 h: {1e3 * found.forecast:.1f} mm RMS; persistence "
        f"{1e3 * found.persistence:.1f}, the uncorrected model {1e3 * found.uncorrected:.1f}"
    )
    print(f"Sensors were: {', '.join(found.sensors)}")
    pools = pyctl.calibrate(real.study, real.log).pools
    off = [100 * abs(own.factor / ROUGHER - 1) for own in pools if own.factor]
    print(f"Roughness: {len(off)} of {len(pools)} pools told, within {max(off, default=0):.1f} %")


if __name__ == "__main__":
    main()
