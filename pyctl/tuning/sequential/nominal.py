"""The sequential design of all controlled gates, at one steady state."""

from __future__ import annotations

from collections.abc import Sequence

from pyctl.tuning.controllers import Controllers, GateController
from pyctl.tuning.layout import Layout
from pyctl.tuning.plant import LinearModel
from pyctl.tuning.progress import Progress
from pyctl.tuning.sequential.balancing import PartialDesign, search_orders
from pyctl.tuning.sequential.single_level import design_single_level_loops


def design_sequentially(
    model: LinearModel,
    layout: Layout,
    order: Sequence[int] | str,
    phase_margin: float,
    progress: Progress,
) -> Controllers:
    """Design the balancing gates in this order, or in the best one for "auto", and then the rest.

    The whole loop is not analysed here, so `stable` is false until `assess_controllers` sets it.
    """
    design = PartialDesign.open_loop(model, layout, phase_margin)
    if order == "auto":
        design = search_orders(design, progress)
    elif layout.balancing:
        for gate in order:
            design = design.with_gate(int(gate))
            progress(len(design.loops) / len(layout.arrangement.loops))
    loops = design.loops | design_single_level_loops(model, layout, phase_margin)
    progress(1.0)
    gates = tuple(
        GateController(
            gate=gate,
            kind=layout.arrangement.loops[gate].kind,
            kp=loop.gains.kp,
            ti=loop.gains.ti,
            tf=loop.gains.tf,
            crossover=loop.crossover,
            phase_margin=loop.phase_margin,
            fallback=loop.fallback,
        )
        for gate, loop in sorted(loops.items())
    )
    weights = tuple(layout.weights.tolist())
    return Controllers(stable=False, order=tuple(design.loops), weights=weights, gates=gates)
