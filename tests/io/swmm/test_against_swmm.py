"""The import's flows and levels, against those of the real SWMM on the same file."""

import numpy as np
import pytest
from swmm.toolkit import solver
from swmm.toolkit.shared_enum import NodeResult, ObjectType

from tests.io.swmm.comparison import LEVEL_LIMIT, STORAGE_LIMIT, compare, steady_states
from tests.io.swmm.random_models import USUAL
from tests.io.swmm.support import canal, end_levels, imported, in_swmm

NODES = "ADEF"
CURVES = """SHAPE SHAPE 0 0.5 0.3 1.5 1 2
RATE RATING 0 0 0.5 1 1 3 2 6
CD WEIR 0 1.5 1 2
LIFT PUMP4 0 0 1 1 2 4
HEAD PUMP3 0 4 2 0
AREA STORAGE 0 100 1 2000 3 2500"""
TRANSECTS = """NC 0.05 0.04 0.02
X1 BERMS 8 3 7 0 0 0 0 0
GR 3 0 1 1 0.9 3 0 4 0.1 6 0.8 7 0.9 9 3 10
NC 0 0 0.025
X1 WINDING 4 0 5 0 0 1.3 1.5 7
GR 3 0 0 1 0 4
GR 2.5 5
NC 0.02 0.02 0.02
X1 ISLAND 7 0 12 0 0 0 0 0
GR 3 0 0 1 0 3 2.5 5 0.4 7 0.4 11 3 12"""
FIXED = {"without": "JOINT", "CONTROLS": "RULE 1\nIF NODE D DEPTH > 4\nTHEN WEIR G1 SETTING = 1"}
OUTSIDE = {"OUTFALLS": "X 9 FREE"}


def joint(shape, **more):
    return {"XSECTIONS": f"JOINT {shape}", **more}


def across(section, line, shape=None, **more):
    """A fixed structure in place of the joint."""
    return (
        FIXED | {section: f"S B C {line}", **more} | ({"XSECTIONS": f"S {shape}"} if shape else {})
    )


def gate(section, line, shape=None, **more):
    shapes = {"XSECTIONS": f"S {shape}"} if shape else {}
    return {"without": "G1", section: f"S D E {line}", **shapes, **more}


CASES = {
    **{
        shape.split()[0] + f" {k}": joint(shape)
        for k, shape in enumerate([
            "TRAPEZOIDAL 3 2 0.5 3", "TRAPEZOIDAL 3 1 1 1 3", "RECT_OPEN 3 2.5 2 0",
            "TRIANGULAR 3 12 0 0", "PARABOLIC 3 5 0 0 2", "POWER 3 16 0.7 0", "CIRCULAR 1 0 0 0 2",
            "CIRCULAR 2.5 0 0 0", "RECT_CLOSED 0.8 2 0 0", "FORCE_MAIN 1.2 100 0 0",
            "FILLED_CIRCULAR 2.5 0.3 0 0", "RECT_TRIANGULAR 3 3 0.5 0", "RECT_ROUND 3 3 2 0",
            "RECT_ROUND 1 2 2 0", "MODBASKETHANDLE 1.1 2 1.5 0", "CUSTOM 2 SHAPE 0 0",
            "EGG 1.2 0 0 0 2", "HORSESHOE 2 0 0 0", "ARCH 1.1 2 0 0", "HORIZ_ELLIPSE 1.1 1.7 0 0",
        ])
    },
    **{name: {"XSECTIONS": f"AB IRREGULAR {name}"} for name in ("BERMS", "WINDING", "ISLAND")},
    "darcy": joint("FORCE_MAIN 1.2 2 0 0", OPTIONS="FORCE_MAIN_EQUATION D-W"),
    "losses": joint("CIRCULAR 1.2 0 0 0", LOSSES="JOINT 0.5 1 0.2\nCD 0 2 0"),
    "backwards losses": joint(
        "RECT_OPEN 3 2 0 0", CONDUITS="JOINT C B 40 0.02 0.3 0", LOSSES="JOINT 2 0 0"
    ),
    "seepage": {"LOSSES": "CD 0 0 0 NO 300"},
    "twin pipes": {
        "CONDUITS": "TWIN B C 40 0.02 0 0",
        "XSECTIONS": "JOINT CIRCULAR 1.1 0 0 0\nTWIN CIRCULAR 1.1 0 0 0",
    },
    "unlike pipes": {
        "CONDUITS": "TWIN B C 50 0.013 0.1 0.1",
        "XSECTIONS": "JOINT CIRCULAR 1.1 0 0 0\nTWIN RECT_CLOSED 0.8 1 0 0",
    },
    "culvert under a road": {
        "WEIRS": "ROAD B C TRANSVERSE 1.45 1.7",
        "XSECTIONS": "JOINT CIRCULAR 1 0 0 0\nROAD RECT_OPEN 2 10 0 0",
    },
    "closed at the gate": {"XSECTIONS": "CD RECT_CLOSED 1 2.5 0 0"},
    "no inertia": joint("RECT_OPEN 3 2 0 0", OPTIONS="INERTIAL_DAMPING FULL"),
    "fixed weir": across("WEIRS", "TRANSVERSE 1.5 1.84 NO 2", "RECT_OPEN 2 3 0 0"),
    "fixed notch": across("WEIRS", "V-NOTCH 0.8 1.4", "TRIANGULAR 2 8 0 0"),
    "fixed orifice": across("ORIFICES", "SIDE 0 0.6", "CIRCULAR 1.2 0 0 0"),
    "fixed free orifice": across("ORIFICES", "SIDE 1.4 0.6", "RECT_CLOSED 0.3 4 0 0"),
    "fixed outlet": across("OUTLETS", "0 FUNCTIONAL/HEAD 5 0.5"),
    "trapezoidal weir": gate("WEIRS", "TRAPEZOIDAL 0.8 1.8 NO 0 1.4", "TRAPEZOIDAL 2 2 1 2"),
    "side flow weir": gate("WEIRS", "SIDEFLOW 0.8 1.8", "RECT_OPEN 2 4 0 0"),
    "surcharged weir": gate("WEIRS", "TRANSVERSE 0.8 1.8", "RECT_OPEN 0.4 3 0 0"),
    "weir curve": gate("WEIRS", "TRANSVERSE 0.8 1 NO 0 0 YES * * CD", "RECT_OPEN 2 3 0 0"),
    "bottom orifice": gate("ORIFICES", "BOTTOM 0.2 0.6", "CIRCULAR 1 0 0 0"),
    "rating": gate("OUTLETS", "0.6 TABULAR/DEPTH RATE"),
    "pump by depth": gate("PUMPS", "LIFT ON 0 0"),
    "half shut": gate(
        "ORIFICES", "SIDE 0 0.6", "RECT_CLOSED 1.5 2 0 0",
        CONTROLS="RULE a\nIF SIMULATION TIME > 0\nTHEN ORIFICE S SETTING = 0.3\nPRIORITY 2\n"
        "RULE b\nIF NODE D DEPTH > 0.1\nTHEN ORIFICE S SETTING = 0.9\nAND WEIR G2 SETTING = 0.8",
    ),
    "tailwater": {"OUTFALLS": "OUT 8 FIXED 10.35"},
    "fixed stage": {"without": "G2 OUT F", "OUTFALLS": "F 9.1 FIXED 10.5"},
    "reservoir at the head": {
        "without": "A",
        "JUNCTIONS": "A 10 5 1.3",
        "OUTFALLS": "LAKE 10 FIXED 11.8",
        "ORIFICES": "HEADGATE LAKE A SIDE 0 0.6",
        "XSECTIONS": "HEADGATE RECT_CLOSED 0.7 1.5 0 0",
    },
    "side orifice": OUTSIDE | {"ORIFICES": "S B X SIDE 0 0.6", "XSECTIONS": "S CIRCULAR 0.5 0 0 0"},
    "side weir": OUTSIDE | {"WEIRS": "S B X SIDEFLOW 1.1 1.8", "XSECTIONS": "S RECT_OPEN 1 3 0 0"},
    "side pump": OUTSIDE | {"PUMPS": "S C X LIFT ON 0 0"},
    "two ways out": OUTSIDE | {"ORIFICES": "S F X SIDE 0 0.6", "XSECTIONS": "S CIRCULAR 0.5 0 0 0"},
    "divider": {"without": "B", "DIVIDERS": "B 9.95 JOINT CUTOFF 1 5 1.3"},
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_the_levels_and_flows_are_swmms(tmp_path, case):
    study, notes = imported(tmp_path, canal(**CASES[case], TRANSECTS=TRANSECTS, CURVES=CURVES))
    state = in_swmm(tmp_path)
    assert end_levels(study) == pytest.approx([state.levels[node] for node in NODES], abs=0.01)
    assert study.initial_flows[0] == pytest.approx(state.flows["AB"], rel=0.005)
    assert study.initial_flows[1] == pytest.approx(state.flows["EF"], rel=0.005)
    assert "differs" not in notes


@pytest.mark.parametrize(
    "shape",
    [
        "TABULAR AREA", "FUNCTIONAL 300 1.5 1000", "CYLINDRICAL 60 40 0", "CONICAL 60 40 3",
        "PARABOLIC 60 40 4", "PYRAMIDAL 60 40 3",
    ],
)  # fmt: skip
def test_a_basins_area_is_the_growth_of_swmms_volume(tmp_path, shape):
    study, _ = imported(tmp_path, canal("B", STORAGE=f"B 9.95 4 1.3 {shape}", CURVES=CURVES))
    low, high = steady_states(tmp_path / "model.inp", {"G1": 0.997})
    area = (high.volumes["B"] - low.volumes["B"]) / (high.levels["B"] - low.levels["B"])
    assert study.pools[0].structures[0].area == pytest.approx(area, rel=0.005)


@pytest.mark.parametrize("series", [True, False])
def test_the_flow_table_is_what_swmm_puts_into_the_nodes(tmp_path, series):
    (tmp_path / "side flow.dat").write_text("; a remark\n03/01/2024 0 -0.2\n03/04/2024 0:00 0.3\n")
    text = canal(
        OPTIONS="START_DATE 02/29/2024\nSTART_TIME 5:30\nFLOW_UNITS LPS",
        INFLOWS='A FLOW "" FLOW 1 1 2000 MONTHS\nD FLOW "" FLOW 1 1 -300 WEEKEND\n'
        + 'B FLOW TURN FLOW 7 -500 -20\nC FLOW "FILED" FLOW 1 1000\nE FLOW DATED' * series,
        DWF='A FLOW 100 DAYS "" HOURS WEEKEND\nF FLOW 50 HOURS',
        PATTERNS="MONTHS MONTHLY 1 0.8 1.1\nDAYS DAILY 1 2 3 4 5 6 7\nHOURS HOURLY 1 2 3 4 5 6\n"
        "HOURS 7 8\nWEEKEND WEEKEND 0 0 0 0.5 0.5 2",
        TIMESERIES='TURN 2 0.3 4:30 0.6\nTURN 30 0.1\nFILED FILE "side flow.dat"\n'
        "DATED FEB-28-2024 12:00 100 48 400\nDATED 3/2/2024 6.5 0",
    )
    study, _ = imported(tmp_path, text)
    flows = study.flows
    assert (flows.start.isoformat(), study.end_time) == ("2024-02-29T05:30:00", 66.5 * 3600)
    solver.swmm_open(*(str(tmp_path / f"model.{end}") for end in ("inp", "rpt", "out")))
    solver.swmm_start(False)
    times, theirs = [], []
    while (days := solver.swmm_stride(1170)) > 0:
        times.append(86400 * days)
        nodes = (solver.project_get_index(ObjectType.NODE, name) for name in "ABCDEF")
        theirs.append([solver.node_get_result(k, NodeResult.LATERAL_INFLOW) / 1e3 for k in nodes])
    solver.swmm_end()
    solver.swmm_close()
    columns = np.zeros((6, len(flows.time)))
    columns[[0, 3]] = flows.supply, -flows.offtakes[1]
    for number, pool in enumerate(study.pools):
        for structure in pool.structures:
            node = [0, 280, 320, 600, 1000, 1600].index(1000 * number + round(structure.distance))
            columns[node] += flows.structures[structure.name] * (-1 if structure.delivers else 1)
    # SWMM reports the flow at the beginning of its last step.
    times = np.array(times) - 2
    rows = flows.time.searchsorted(times) - 1
    ours = [np.interp(times, flows.time, c) if series else c[rows] for c in columns]
    assert flows.interpolation == ("linear" if series else "hold")
    assert np.transpose(ours) == pytest.approx(np.array(theirs), abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        *(0, 1, 2, 4, 5),
        pytest.param(114, id="a loss above a free fall"),
        pytest.param(135, id="a part-full culvert that draws down"),
        pytest.param(198, id="a siphon with part-full ends"),
        pytest.param(208, id="a level that crosses a berm"),
    ],
)
def test_random_models_have_swmms_levels_and_storage(seed):
    misses = compare(seed, USUAL)
    assert misses.level < LEVEL_LIMIT
    assert misses.worst_storage < STORAGE_LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(("feature", "seed"), [("drop", 1), ("flume", 4), ("compound", 2)])
def test_a_model_is_told_if_and_only_if_it_misses(feature, seed):
    misses = compare(seed, [feature])
    notes = "\n".join(misses.notes)
    assert ("level differs" in notes) == (misses.level > LEVEL_LIMIT)
    assert ("dV/dh, differs" in notes) == (misses.worst_storage > STORAGE_LIMIT)
