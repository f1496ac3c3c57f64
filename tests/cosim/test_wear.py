"""Moves and reversals, against counts by hand; and the turning points of a run in parts."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

import pyctl
from pyctl import Flows
from pyctl.cosim.turning_points import TurningPoints
from pyctl.cosim.wear import Wear
from tests.support import channel, flawed, with_real_gates

WALKS = st.lists(st.integers(-9, 9), min_size=4, max_size=40)


def test_scheduled_steps_are_counted_by_the_day():
    # Up, up, down, a step of 0.02 % that does not count, and up.
    steps = [2, 2.1, 2.2, 2.1, 2.1004, 2.3]
    flows = Flows(time=3600 * np.arange(6), supply=[2] * 6, gates={1: steps, 2: [2] * 6})
    summary = pyctl.summarise(pyctl.simulate(channel(2, flows=flows, mode="manual")))
    assert [(own.gate, own.moves, own.reversals) for own in summary.gate_wear] == [
        (1, 16, 8),
        (2, 0, 0),
    ]
    assert summary.gate_moves == 16


def test_a_real_gate_is_counted_by_its_opening():
    result = pyctl.simulate(replace(with_real_gates(), duration=86400))
    # The last gate passes a constant flow, and closes steadily as the level rises.
    last = pyctl.summarise(result).gate_wear[-1]
    assert last.moves == pytest.approx(np.ptp(result.openings[:, -1]) / 0.002, abs=1)
    assert last.moves > 5 and last.reversals == 0


@given(WALKS, st.data())
def test_wear_is_the_same_however_a_run_is_cut(walk, data):
    study, flows = channel(1), 2 + 0.003 * np.cumsum([walk, walk[::-1]], axis=1).T
    cuts = sorted(data.draw(st.sets(st.integers(1, len(walk) - 1), max_size=4)))
    parts = [Wear.of(study, part, None) for part in np.split(flows, cuts)]
    whole, joined = Wear.of(study, flows, None), functools.reduce(Wear.merge, parts)
    assert (joined.moves == whole.moves).all() and (joined.reversals == whole.reversals).all()


@given(WALKS, st.data())
def test_turning_points_are_the_same_however_a_run_is_cut(walk, data):
    time, levels = np.arange(len(walk)), 0.001 * np.cumsum(walk)[:, None]
    cuts = sorted(data.draw(st.sets(st.integers(1, len(walk) - 2), max_size=4)))
    rows = [slice(a, b + 1) for a, b in itertools.pairwise([0, *cuts, len(walk) - 1])]
    parts = [TurningPoints.of(time[r], levels[r], levels[r] - levels[r][0]) for r in rows]
    (whole,) = TurningPoints.of(time, levels, levels - levels[0]).pools
    (joined,) = functools.reduce(TurningPoints.merge, parts).pools
    assert joined[:, 1:] == pytest.approx(whole[:, 1:])


def test_the_summary_does_not_depend_on_the_rows_that_are_kept(monkeypatch):
    study = replace(flawed(), duration=86400, band=0.05)
    whole = pyctl.summarise(pyctl.simulate(study))
    monkeypatch.setattr("pyctl.cosim.runs._CHUNK_SIZE", 700)
    thin = pyctl.summarise(pyctl.simulate(replace(study, output_interval=7200)))
    assert (thin.gate_wear, thin.notes) == (whole.gate_wear, whole.notes)
    assert whole.gate_moves > 50 and len(whole.notes) > 1


def test_rounding_about_a_round_flow_is_no_move():
    # 2.01 m³/s is two and a half steps from the start.
    flows = 2.01 + 1e-12 * np.array([[1, 1], [-1, -1]] * 20)
    assert not Wear.of(channel(1), flows, None).moves.any()
