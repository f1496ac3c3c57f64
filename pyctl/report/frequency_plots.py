"""Plot a design's frequency responses: its loops, its pools and its disturbance rejection."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
from matplotlib.figure import Figure

from pyctl.analysis.responses import Responses, is_design_order
from pyctl.hydraulics.response import PoolResponse
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.model.arrays import Floats
from pyctl.model.network import SUPPLY
from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.report import drawing
from pyctl.report.drawing import BLUE, GREEN, GREY, INK, ORANGE
from pyctl.report.sheets import Curve, Subplot, bode_sheets, nyquist_sheets
from pyctl.tuning.chain import plants_at_design_steps
from pyctl.tuning.controllers import Controllers, gains_for
from pyctl.tuning.layout import layout_of
from pyctl.tuning.linearisation import linearise
from pyctl.tuning.stability import analyse_loops

_DISTURBANCE_FREQUENCY_COUNT = 400
# A long channel's responses would fill the memory if they were held at all frequencies at once.
_FREQUENCIES_PER_BATCH = 50


class LoopPlots:
    """The frequency plots of a design's feedback loops, or only of the loops at `gates`.

    Each method yields several figures if there are many gates. A sequential design closes one loop
    at each of its steps, so a loop at its design step differs from that with all other loops
    closed. "Tail" in a title marks a gate under distant-downstream control.
    """

    def __init__(
        self, study: Study, controllers: Controllers, gates: Sequence[int] | None = None
    ) -> None:
        model, gains, layout = linearise(study), gains_for(study, controllers), layout_of(study)
        self._plant, self._order, self._gains = model.sampled, controllers.order, gains
        self._all_closed = analyse_loops(model, layout, gains)
        # By gate, the plant that its controller saw at its step of a sequential design.
        self._step_plants = {}
        if controllers.tuning == "sequential" and is_design_order(self._order, layout.balancing):
            self._step_plants = plants_at_design_steps(self._plant, layout, self._order, gains)
        self._titles = {
            gate: ("Supply" if gate == SUPPLY else f"Gate {gate}")
            + (", tail" if loop.is_distant_downstream else "")
            for gate, loop in arrangement_of(study).loops.items()
            if gates is None or gate in gates
        }
        crossovers = [
            crossing.frequency
            for margins in self._all_closed.margins.values()
            for crossing in margins.crossings
        ]
        # The range of log10 ω: from a twentieth of the lowest crossover to 300 times the highest,
        # or to the Nyquist frequency.
        self._decades = (
            math.log10(min(crossovers, default=self._all_closed.omega[0] * 20) / 20),
            math.log10(min(model.nyquist, 300 * max(crossovers, default=math.inf))),
        )

    def bode(self) -> Iterator[Figure]:
        """Yield the Bode plots of the loops."""
        return bode_sheets(self._loop_subplots(), self._decades, loops=True)

    def nyquist(self) -> Iterator[Figure]:
        """Yield the Nyquist plots of the loops."""
        return nyquist_sheets(self._loop_subplots())

    def steps(self) -> Iterator[Figure]:
        """Yield Bode plots of the plant, controller and loop at each sequential design step."""
        omega, subplots = self._plant.omega, list[Subplot]()
        for step, (gate, plant) in enumerate(self._step_plants.items(), start=1):
            if gate in self._titles:
                controller = self._gains[gate].response(self._plant.s)
                # The last argument is the phase at low frequency: −90° for each integrator.
                curves = [
                    Curve("Plant", INK, omega, plant, -np.pi / 2),
                    Curve("Controller", GREEN, omega, controller, -np.pi / 2),
                    Curve("Loop", ORANGE, omega, controller * plant, -np.pi),
                ]
                title = self._titles[gate] + (f", step {step}" if gate in self._order else "")
                subplots.append((title, curves))
        return bode_sheets(subplots, self._decades, loops=False) if subplots else iter(())

    def _loop_subplots(self) -> list[Subplot]:
        plant, closed, subplots = self._plant, self._all_closed, list[Subplot]()
        for gate, title in self._titles.items():
            curves = []
            if gate in self._order and self._step_plants:
                loop = self._step_plants[gate] * self._gains[gate].response(plant.s)
                # This line is the wider one, so that it shows where the other covers it.
                curves.append(Curve("At its design step", ORANGE, plant.omega, loop, -np.pi, 2))
            crossovers = [crossing.frequency for crossing in closed.margins[gate].crossings]
            label, values = "With all other loops closed", closed.loops[gate]
            curves.append(Curve(label, BLUE, closed.omega, values, -np.pi, crossovers=crossovers))
            subplots.append((title, curves))
        return subplots


def plot_pool_responses(study: Study, pools: Sequence[int] | None = None) -> Iterator[Figure]:
    """Yield Bode plots from inflow and outflow to level, for all pools or for these."""
    profiles = nominal_profiles(study)
    delays = [profile.delay for profile in profiles]
    decades = math.log10(0.02 / max(delays)), math.log10(20 / min(delays))
    subplots = list[Subplot]()
    for pool in pools or network_of(study).pools:
        profile = profiles[pool - 1]
        # A linear grid resolves the first resonances. Higher ones would only fill the panel.
        resonant = np.linspace(1, 30, 400) / profile.delay
        omega = np.append(np.geomspace(10 ** decades[0], resonant[0], 60, endpoint=False), resonant)
        g_in, g_out = PoolResponse(profile)(omega, tolerance=1e-2, floor=1e-3, max_steps=512)
        # At low frequency a pool integrates, and its outflow lowers the level: −90° and −270°.
        curves = [
            Curve("From the inflow", BLUE, omega, g_in, -np.pi / 2),
            Curve("From the outflow", ORANGE, omega, g_out, -3 * np.pi / 2),
        ]
        subplots.append((f"Pool {pool}", curves))
    return bode_sheets(subplots, decades, loops=False)


def plot_disturbance_responses(study: Study, controllers: Controllers) -> Figure:
    """Plot the closed loop's gain from each disturbing flow to the levels, against frequency.

    One panel has the largest level error of any pool. Under balancing, another has the largest
    difference in weighted level error across any gate. The line "Shared storage" is the largest
    level error under perfect balancing, when the balanced pools act as one integrator.
    """
    model, weights, pools = linearise(study), layout_of(study).weights, network_of(study).pools
    slowest = min(1 / pi.ti for pi in controllers.gates) / (3 * len(pools))
    lowest, highest = min(slowest, model.nyquist / 1e3), 0.999 * model.nyquist
    omega = np.geomspace(lowest, highest, _DISTURBANCE_FREQUENCY_COUNT)
    level_unit, flow_unit = study.units.error, study.units.discharge
    # From m per m³/s to the report's level unit per flow unit.
    unit_scale = level_unit.of(flow_unit.factor)
    inputs, peaks = _peak_responses(study, controllers, omega)

    figure = drawing.new_figure(3.2 * len(peaks) + 0.6)
    panels = figure.subplots(len(peaks), sharex=True, squeeze=False)[:, 0]
    for axes, (title, peak) in zip(panels, peaks.items(), strict=True):
        table = unit_scale * peak
        by_input = dict(zip(inputs, table, strict=True))
        drawing.style_axes(axes, title, f"Amplitude [{level_unit.name} per {flow_unit.name}]")
        offtakes = np.column_stack([by_input[f"offtake_{pool}"] for pool in pools])
        drawing.plot_lines(axes, omega, offtakes, "Offtake", pools)
        handles = axes.plot(omega, by_input["end_flow"], ":", color=INK, lw=1.8, label="End flow")
        if "supply" in by_input:
            handles += axes.plot(omega, by_input["supply"], color=INK, lw=1.5, label="Supply")
        axes.set(xscale="log", yscale="log", xlim=omega[[0, -1]])
        axes.set_ylim(max(table.min(), 1e-3 * np.median(table)), 1.5 * table.max())
    if len(weights):
        # Equal weighted errors leave the largest error in the pool with the smallest weight.
        shared_storage = weights.min() * np.sum(model.storage[: len(weights)] / weights)
        integrator = unit_scale / (omega * shared_storage)
        handles += panels[-1].plot(omega, integrator, "--", color=GREY, label="Shared storage")
    drawing.label_x_axis(panels[-1], "ω [rad/s]")
    figure.legend(handles=handles, loc="outside upper right", ncols=3, fontsize=8.5, frameon=False)
    return figure


def _peak_responses(
    study: Study, controllers: Controllers, omega: Floats
) -> tuple[tuple[str, ...], dict[str, Floats]]:
    """Return the disturbances' names, and by panel title a table of amplitude ratios.

    Each table is in s/m², with a row for each disturbance and a column for each frequency.
    """
    arrangement, difference_peaks, level_peaks = arrangement_of(study), [], []
    for start in range(0, len(omega), _FREQUENCIES_PER_BATCH):
        batch = omega[start : start + _FREQUENCIES_PER_BATCH]
        response = Responses(study, controllers, batch).to_levels()
        levels = np.moveaxis(response.values, 0, -1)
        level_peaks.append(np.abs(levels).max(axis=-1))
        if arrangement.balancing_gates:
            # The difference is linear, so it applies to complex amplitudes too.
            weighted = cast(Floats, levels[..., : study.balanced_pools] * study.weights)
            difference_peaks.append(np.abs(arrangement.differences(weighted)).max(axis=-1))
    peaks = {
        "Largest difference between neighbouring pools": difference_peaks,
        "Largest level error": level_peaks,
    }
    return response.inputs, {title: np.hstack(parts) for title, parts in peaks.items() if parts}
