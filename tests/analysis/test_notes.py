from dataclasses import replace

import pytest

import pyctl
from pyctl import Flows
from pyctl.analysis.notes import study_notes
from tests.support import POOL, channel, write_study

OPENED = Flows(time=[0, 60], supply=[2, 2], gates={1: [2, 3], 2: [2, 2]})


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (channel(duration=48), "ends after 48 s, before 1 of the flow table's 2 rows"),
        (channel(2, flows=OPENED), "columns are not used: gate_1"),
        (
            channel(2, pool=replace(POOL, max_inflow=2.5), flows=OPENED, mode="manual"),
            "gate_1 is held to pool 2's max_inflow of 2.5",
        ),
        (channel(1, pool=replace(POOL, bed_slope=0, bank_height=1.52)), "spills from the start"),
        (channel(1, pool=replace(POOL, max_inflow=2.1)), "supply exceeds pool 1's max_inflow"),
    ],
)
def test_a_likely_slip_gets_a_note(study, words):
    (note,) = study_notes(study)
    assert words in note


@pytest.mark.parametrize("name", ["channel33", "long7", "asce1", "asce2"])
def test_the_examples_get_none(name):
    assert list(study_notes(pyctl.load_study(name))) == []


@pytest.mark.parametrize(
    ("duration", "bare"), [('"4 d"', False), ('"48 s"', False), ("48", True), ('"48"', True)]
)
def test_only_a_duration_without_a_unit_is_said_to_have_none(tmp_path, duration, bare):
    path = write_study(tmp_path, ("study.toml", '"3 h"', duration))
    (tmp_path / "flows.csv").write_text("time [d],supply,gate_2\n0,2,2\n7,2,2\n")
    notes = " ".join(study_notes(pyctl.load_study(path)))
    assert "before 1 of the flow table's 2 rows" in notes
    assert ("unit" in notes) == bare
