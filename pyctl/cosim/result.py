"""What a run produced."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pyctl.cosim.tally import Tally
from pyctl.model.arrays import Floats
from pyctl.model.schedule import priorities
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """Tables have a row for each output interval and one at the end, and a column for each pool.

    A row holds the levels at its time, and the mean flows really delivered from then to the next
    row. The last row repeats the flows of the one before.

    time: s from the start.
    levels: downstream depth, in m.
    supply, gates, offtakes: m³/s. Column n − 1 of `gates` is gate n; the last is the end flow.
        A pool's offtake is the sum of its offtakes and outlets.
    shortfall: by pool, the volume that its offtake asked for and did not get, in m³. The last
        pool's includes the end flow.
    ran_low: by pool, whether it ever gave its gate or its offtake less than was asked.
    spill: by pool, the volume lost over its banks and spillways, in m³.
    volume_balance_error: unexplained volume as a fraction of the initial volume, over the pools
        whose FMUs tell their volume; NaN if none does.
    shortfall_flows, spill_flows: the same two losses by row, in m³/s.
    seepage: by pool, the volume lost through its bed, in m³.
    fmu_warnings: a sentence for each FMU that warned, with its first messages.

    These are None in a study that has no use for them:
    measured_levels: what the sensors read.
    commands: the flows that the gates were asked for.
    openings: of the real gates, in m, at the row's time; NaN for an ideal gate.
    structure_flows: the table behind `structures`.
    upstream_levels: the depth at each pool's upstream end, in a study with bed levels.
    controllers: those that ran; None under a law of your own.
    """

    study: Study
    time: Floats
    levels: Floats
    supply: Floats
    gates: Floats
    offtakes: Floats
    shortfall: Floats
    ran_low: NDArray[np.bool_]
    spill: Floats
    volume_balance_error: float
    shortfall_flows: Floats | None = None
    spill_flows: Floats | None = None
    seepage: Floats | None = None
    measured_levels: Floats | None = None
    commands: Floats | None = None
    openings: Floats | None = None
    structure_flows: Floats | None = None
    upstream_levels: Floats | None = None
    fmu_warnings: tuple[str, ...] = ()
    controllers: Controllers | None = field(default=None, repr=False)
    # Of every sample, if the rows are fewer.
    _tally: Tally | None = field(default=None, repr=False)

    @property
    def structures(self) -> dict[str, Floats]:
        """By name, the flow of each offtake, outlet, inflow and spillway, in m³/s."""
        if self.structure_flows is None:
            return {}
        names = (structure.name for _, structure in self.study.flowing_structures)
        return dict(zip(names, self.structure_flows.T, strict=True))

    @property
    def elevations(self) -> Floats | None:
        """Of the water at each pool's downstream end, in m; None without bed levels."""
        beds = self.study.bed_levels
        return None if beds is None else self.levels + beds

    @property
    def setpoints(self) -> Floats:
        """Those in force at each row, in m."""
        return priorities(self.study, self.time)[1]

    @property
    def weights(self) -> Floats:
        """Those in force at each row, by balanced pool."""
        return priorities(self.study, self.time)[0]

    @property
    def level_errors(self) -> Floats:
        """Level minus setpoint, in m: positive when a pool is too full."""
        return self.levels - self.setpoints

    @property
    def differences(self) -> Floats:
        """y_n = w_n (setpoint_n − h_n) − w_{n+1} (setpoint_{n+1} − h_{n+1}), by balancing gate."""
        weighted = self.level_errors[:, : self.study.balanced_pools] * self.weights
        return weighted[:, 1:] - weighted[:, :-1]
