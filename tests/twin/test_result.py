"""A twin's `Result` is that of the batch run, in every field."""

import sqlite3
from contextlib import closing
from dataclasses import asdict, replace

import numpy as np
import pytest

import pyctl
from pyctl import Flows, Imperfections, Structure, StuckGate, Twin
from tests.long_sections import pool
from tests.support import POOL, assert_same_result, channel, cut_off, flawed, with_real_gates


def drained_but_served():
    """Pool 1 cannot feed its gate, though it has no offtake to fall short."""
    flows = Flows(time=[0, 600, 9000], supply=[2, 0, 2.4], gates={2: [2, 2, 2]})
    study = channel(2, flows=flows, mode="manual")
    return replace(study, pools=[replace(POOL, length=400), replace(POOL, length=6000)])


def with_structures():
    structures = [
        Structure(name="outlet", type="outlet", distance=300, sill=1.1),
        Structure(name="creek", type="inflow", distance=500),
        Structure(name="weir", type="spillway", distance=800, sill=1.5, width=3),
        Structure(name="farm", type="offtake"),
    ]
    named = {"outlet": [0.3] * 3, "creek": [0, 0.1, 0.1], "farm": [0.2, 0.3, 0.2]}
    flows = Flows(time=[0, 600, 9000], supply=[2.5, 3.2, 1.2], gates={2: [2] * 3}, structures=named)
    pools = [pool(structures=structures, bed_level=10), pool(bed_level=9.3)]
    return pyctl.Study(pools=pools, flows=flows, duration=18_000)


def with_stuck_end_gate():
    study = with_real_gates()
    flows = Flows(time=[0, 3000], supply=[2, 2.6], gates={3: [2, 2.6]})
    stuck = [StuckGate(gate=3, start=1500, end=9000)]
    slow = [replace(each, gate=replace(each.gate, speed=2e-5)) for each in study.pools]
    return replace(study, pools=slow, flows=flows, imperfections=Imperfections(stuck=stuck))


STUDIES = {
    "drained but served": (drained_but_served(), "ran_low"),
    "dry": (cut_off(), "shortfall"),
    "flawed": (flawed(), "measured_levels"),
    "structures and bed levels": (with_structures(), "spill"),
    "stuck and slow end gate": (with_stuck_end_gate(), "shortfall"),
    "seeping": (replace(channel(), imperfections=Imperfections(seepage=2e-7)), "seepage"),
    "short last sample": (channel(duration=20_000.5), "levels"),
}


@pytest.mark.parametrize(("study", "shows"), STUDIES.values(), ids=STUDIES)
def test_every_field_is_the_batch_runs(study, shows, tmp_path):
    controllers = pyctl.design_controllers(study)
    batch = pyctl.simulate(study, controllers)
    assert getattr(batch, shows).any()
    for spans in ([45, 15, 1440], [300] * 9, [7000.25, 0.5]):
        with Twin(study, controllers, folder=tmp_path) as twin:
            for seconds in spans:
                twin.advance(seconds)
    with Twin(study, controllers, folder=tmp_path) as twin:
        twin.advance(study.end_time - twin.state.time)
        result = twin.result()
    assert_same_result(result, batch)
    summary, expected = (asdict(pyctl.summarise(run)) for run in (result, batch))
    for name in ("volume_balance_error", "seepage_volume"):
        assert summary.pop(name) == pytest.approx(expected.pop(name), rel=1e-12, abs=1e-12)
    assert summary == expected


def test_a_period_has_only_its_own_deficits():
    with Twin(drained_but_served()) as twin:
        twin.advance(21_600)
        whole, early, late = twin.result(), twin.result(0, 900), twin.result(18_000)
    assert (whole.ran_low.tolist(), whole.shortfall.sum()) == ([True, False], 0)
    assert not early.ran_low.any()
    assert not late.ran_low.any()


def test_an_outlet_is_judged_against_what_was_ordered_in_the_twin():
    study = with_structures()
    with Twin(study) as twin:
        twin.advance(500, offtakes={1: 0.1})
        result = twin.result()
    assert result.structures["outlet"][0] == pytest.approx(0.06, rel=0.02)
    assert "weak outlet" not in {note.kind for note in pyctl.summarise(result).notes}


def test_rows_without_details_keep_their_shortfall(tmp_path):
    """Release 0.1.0 stored no details."""
    study = with_stuck_end_gate()
    with Twin(study, folder=tmp_path) as twin:
        twin.advance(7200)
    with closing(sqlite3.connect(tmp_path / "twin.sqlite")) as database, database:
        database.execute("DELETE FROM details")
    with Twin(study, folder=tmp_path) as twin:
        twin.advance(study.end_time - 7200)
        whole, recent = twin.result(), twin.result(7200)
    batch = pyctl.simulate(study)
    assert whole.openings is whole.commands is None
    np.testing.assert_array_equal(recent.openings, batch.openings[120:])
    np.testing.assert_array_equal(whole.shortfall_flows[:150], batch.shortfall_flows[:150])
