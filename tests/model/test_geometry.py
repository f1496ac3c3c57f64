"""Sections, reaches and structures in code. Expected values are closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pyctl import Flows, Gate, InputError, PoolFmu, Section, Structure, Study
from tests.long_sections import CANAL, SIPHON, alone, pool, reach
from tests.support import POOL


@pytest.mark.parametrize("direction", [1, -1])
def test_a_surveyed_trapezoid_goes_on_as_vertical_walls(direction):
    stations, elevations = np.array([10, 13, 17, 20]), np.array([102, 100, 100, 102])
    section = Section.surveyed(stations[::direction], elevations[::direction])
    depths = np.array([0.3, 1.9])
    assert np.allclose(section.at(depths)[:3], Section.trapezoid(4, 1.5).at(depths)[:3])
    assert section.at(3.0)[:3] == pytest.approx((14 + 10, 10, 4 + 2 * math.hypot(3, 2) + 2))


def test_a_bench_and_a_second_channel_count_once_they_are_wet():
    section = Section.surveyed([0, 0, 2, 2, 7, 7, 8, 8], [3, 0, 0, 1, 1, 0.5, 0.5, 3])
    assert section.at(0.75)[:3] == pytest.approx((1.75, 3, 3 + 1.5 + 0.5), abs=1e-3)
    assert section.at(2.0)[:3] == pytest.approx((4 + 5 + 1.5, 8, 8 + 3 + 2), abs=4e-3)


def test_conduits_have_their_full_area_and_perimeter_and_no_surface():
    assert Section.pipe(1.6, 2).at(5.0)[:3] == pytest.approx((1.28 * math.pi, 0, 3.2 * math.pi))
    assert Section.pipe(1.6).at(0.8)[::2] == pytest.approx((0.32 * math.pi, 0.8 * math.pi))
    assert Section.box(2, 1, 3).at(5.0)[:3] == pytest.approx((6, 0, 18))


def test_area_and_perimeter_are_linear_between_two_sections():
    widening = reach(end_section=Section.trapezoid(8, 0))
    ends = np.array([CANAL.section.at(1.2)[:3], (9.6, 8, 10.4)])
    assert widening.at(300.0, 1.2)[:3] == pytest.approx([0.75, 0.25] @ ends)
    assert widening.section_at(300).at(1.2)[:3] == pytest.approx([0.75, 0.25] @ ends)


def test_a_pool_adds_up_its_reaches_and_survives_replace():
    compound = replace(pool(CANAL, SIPHON, reach(drop=-2.4)), setpoint=1.2)
    assert (compound.length, compound.starts) == (2480, (0, 1200, 1280))
    assert compound.beds == pytest.approx((0.46, -2.22, 0.18))
    assert [r.manning for r in compound.with_roughness(2).reaches] == [0.044, 0.026, 0.044]


def test_side_flows_enter_the_initial_flows():
    kinds = [Structure(name="A", type="offtake", distance=100), Structure(name="B", type="inflow")]
    flows = Flows(
        time=[0, 1], supply=[2, 2], gates={2: [2, 2]}, structures={"A": [1, 1], "B": [0.5, 0]}
    )
    study = Study(pools=[POOL, replace(POOL, structures=kinds)], flows=flows)
    assert study.initial_flows.tolist() == [2.5, 2.5, 2]
    assert study.initial_demands.tolist() == [0, 1]


OFFTAKE = Structure(name="A", type="offtake", distance=5)
GATED = replace(POOL, bed_level=10, gate=Gate(type="overshot", width=2, height=1, drop=0.5))
FLOWS = Flows(time=[0, 1], supply=[1, 1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Section.surveyed([0, 3, 2, 5], [1, 0, 0, 1]), "in order from one bank"),
        (lambda: Section.pipe(1600), "diameter is 1600.*mm"),
        (lambda: reach(weir_width=3), "needs a weir_height"),
        (lambda: reach(weir_height=0.2, drop=-0.5), "bed above the weir's crest"),
        (lambda: reach(end_section=Section.pipe(1)), "open at both ends or closed at both"),
        (lambda: pool(reach(weir_height=1)), "first reach"),
        (lambda: pool(CANAL, SIPHON, setpoint=2), "conduit that runs full"),
        (lambda: replace(pool(), manning=0.03), "reaches give its manning"),
        (lambda: replace(pool(), length=500), "reaches give its length"),
        (lambda: Structure(name="A", type="outlet"), "outlet needs its sill"),
        (lambda: Structure(name="A", type="offtake", area=4), "offtake has no area"),
        (lambda: pool(structures=[replace(OFFTAKE, distance=1300)]), "pool is 1200 m long"),
        (lambda: alone(pool(structures=[OFFTAKE] * 2)), "2 structures are named 'A'"),
        (lambda: alone(pool(), outflow=1, B=1), "'B' is not an offtake"),
        (
            lambda: alone(pool(structures=[replace(OFFTAKE, type="inflow")]), outflow=1, A=1.5),
            "0.5 m3/s more than is drawn",
        ),
        (lambda: Study(pools=[GATED, POOL], flows=FLOWS), "all or none"),
        (
            lambda: Study(pools=[GATED, replace(POOL, bed_level=9)], flows=FLOWS),
            "drop of 0.5 m, but the bed levels fall by 0.8 m",
        ),
        (
            lambda: replace(
                alone(pool(structures=[OFFTAKE])), fmus=[PoolFmu(pool=1, file="x.fmu")]
            ),
            "no input for its structure 'A'",
        ),
    ],
)
def test_what_cannot_be_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Section.trapezoid("5", 2), "bed_width must be a number, but is '5'"),
        (lambda: Section.trapezoid(5, 2).at("1"), "depth must be a number or a NumPy array"),
        (lambda: Section.pipe(1).at([0.5]), "depth must be a number or a NumPy array"),
        (lambda: Section.surveyed(["a", "b"], [0, 1]), "stations must be a list of numbers"),
    ],
)
def test_an_argument_of_the_wrong_type_says_what_is_expected(call, message):
    with pytest.raises(InputError, match=message):
        call()
