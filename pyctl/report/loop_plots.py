"""Frequency plots of the loops, of their plants and controllers, and of the pools."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from pyctl.analysis.responses import knows_its_steps
from pyctl.hydraulics.response import PoolResponse
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.model.study import Study
from pyctl.report.drawing import BLUE, GREEN, INK, ORANGE
from pyctl.report.sheets import Cell, Curve, bode_sheets, nyquist_sheets
from pyctl.tuning.controllers import Controllers, gains_for, layout_of
from pyctl.tuning.linearisation import linearise
from pyctl.tuning.plant import step_plants
from pyctl.tuning.stability import check_loop


class Loops:
    """Each method gives several figures if there are many gates. `gates` picks some of them."""

    def __init__(
        self, study: Study, controllers: Controllers, gates: Sequence[int] | None = None
    ) -> None:
        pools, gains, layout = linearise(study), gains_for(study, controllers), layout_of(study)
        self._plant, self._order, self._gains = pools.sampled, controllers.order, gains
        self._closed = check_loop(pools, layout, gains)
        self._seen = {}
        if controllers.tuning == "sequential" and knows_its_steps(self._order, layout.balancing):
            self._seen = step_plants(self._plant, layout, self._order, gains)
        self._titles = {
            c.gate: (f"Gate {c.gate}" if c.gate else "Supply")
            + (", tail" if c.kind == "distant-downstream" else "")
            for c in controllers.gates
            if gates is None or c.gate in gates
        }
        crossings = [c.frequency for m in self._closed.margins.values() for c in m.crossings]
        self._span = (
            math.log10(min(crossings, default=self._closed.omega[0] * 20) / 20),
            math.log10(min(pools.nyquist, 300 * max(crossings, default=math.inf))),
        )

    def _cells(self) -> list[Cell]:
        plant, closed, cells = self._plant, self._closed, list[Cell]()
        for gate, title in self._titles.items():
            curves = []
            if gate in self._order and self._seen:
                loop = self._seen[gate] * self._gains[gate].response(plant.s)
                # It is wider, to show where the other covers it.
                curves.append(Curve("At its design step", ORANGE, plant.omega, loop, -np.pi, 2))
            dots = [crossing.frequency for crossing in closed.margins[gate].crossings]
            label = "With all other loops closed"
            curves.append(Curve(label, BLUE, closed.omega, closed.loops[gate], -np.pi, dots=dots))
            cells.append((title, curves))
        return cells

    def bode(self) -> Iterator[Figure]:
        return bode_sheets(self._cells(), self._span, loops=True)

    def nyquist(self) -> Iterator[Figure]:
        return nyquist_sheets(self._cells())

    def steps(self) -> Iterator[Figure]:
        """The plant G^[m], the controller and the loop, in the order of the design."""
        omega, cells = self._plant.omega, list[Cell]()
        for step, (gate, seen) in enumerate(self._seen.items(), start=1):
            if gate in self._titles:
                k = self._gains[gate].response(self._plant.s)
                curves = [
                    Curve("Plant", INK, omega, seen, -np.pi / 2),
                    Curve("Controller", GREEN, omega, k, -np.pi / 2),
                    Curve("Loop", ORANGE, omega, k * seen, -np.pi),
                ]
                title = self._titles[gate] + (f", step {step}" if gate in self._order else "")
                cells.append((title, curves))
        return bode_sheets(cells, self._span, loops=False) if cells else iter(())


def pool_bode(study: Study, pools: Sequence[int] | None = None) -> Iterator[Figure]:
    profiles = nominal_profiles(study)
    delays = [profile.delay for profile in profiles]
    span = math.log10(0.02 / max(delays)), math.log10(20 / min(delays))
    cells = list[Cell]()
    for number in pools or range(1, len(profiles) + 1):
        profile = profiles[number - 1]
        # Even steps follow the first waves; later ones would only blot the panel.
        waves = np.linspace(1, 30, 400) / profile.delay
        omega = np.append(np.geomspace(10 ** span[0], waves[0], 60, endpoint=False), waves)
        g_in, g_out = PoolResponse(profile)(omega, 1e-2, floor=1e-3, max_steps=512)
        curves = [
            Curve("From the inflow", BLUE, omega, g_in, -np.pi / 2),
            Curve("From the outflow", ORANGE, omega, g_out, -3 * np.pi / 2),
        ]
        cells.append((f"Pool {number}", curves))
    return bode_sheets(cells, span, loops=False)
