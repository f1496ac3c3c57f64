import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pyctl
from pyctl import Flows, InputError, SimulationError
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.steady import steady_profile
from pyctl.toolchain.sources import LIBRARY
from tests.support import POOL, channel, rms


def test_channel33_shares_out_its_surplus(channel33):
    result = channel33[2]
    # The example's supply is chosen to store 8 cm; a separate prototype ended at 8.2 cm.
    assert result.level_errors[-1, :20].mean() == pytest.approx(0.082, abs=0.005)
    assert np.abs(result.level_errors[:, 20:]).max() < 0.06
    assert result.volume_balance_error < 1e-9


@pytest.mark.slow
def test_channel33_agrees_with_a_grid_eight_times_as_fine(channel33):
    study, controllers, result = channel33
    pairs = zip(study.pools, cell_counts(study), strict=True)
    fine = replace(study, pools=[replace(pool, cells=8 * cells) for pool, cells in pairs])
    assert 0 < rms(pyctl.simulate(fine, controllers).levels - result.levels) < 0.5e-3


@pytest.mark.parametrize("balanced", [0, 1])
def test_distant_downstream_control_restores_its_pools(balanced):
    flows = Flows(time=[0, 600], supply=[2, 2], offtakes={3: [0, 0.02]}, gates={3: [2, 2]})
    result = pyctl.simulate(channel(flows=flows, duration=5 * 86400, balanced_pools=balanced))
    assert np.abs(result.level_errors[-1, balanced:]).max() < 1e-5
    assert result.supply[-1] == pytest.approx(2 if balanced else 2.02, abs=1e-5)
    assert (result.level_errors[-1, 0] < -0.3) == bool(balanced)


def test_a_supply_that_differs_at_the_start_acts_from_the_first_instant():
    result = pyctl.simulate(channel(flows=Flows(time=[0], supply=[2.5], gates={3: [2]})))
    assert result.levels[0] == pytest.approx(1.5, abs=1e-12)
    assert result.supply[0] == 2.5
    assert result.gates[0] == pytest.approx([2 + 0.85 * 0.5, 2 + 0.85**2 * 0.5, 2])


def test_manual_gates_follow_their_columns_or_keep_their_flow():
    flows = Flows(time=[0, 90], supply=[2, 2], gates={1: [2, 3], 3: [2, 2]})
    result = pyctl.simulate(channel(flows=flows, duration=150, mode="manual"))
    assert list(result.time) == [0, 60, 120, 150]
    assert result.gates.T.tolist() == [[2, 2.5, 3, 3], [2] * 4, [2] * 4]
    assert result.volume_balance_error < 1e-13


def test_a_pool_that_runs_dry_passes_on_only_what_it_has():
    flows = Flows(time=[0], supply=[0.6], offtakes={1: [1]}, gates={2: [2]})
    result = pyctl.simulate(channel(2, flows=flows, duration=5 * 86400, mode="manual"))
    assert result.levels.min() >= 0
    assert [result.offtakes[-1, 0], *result.gates[-1]] == pytest.approx([0.2, 0.4, 0.4], rel=1e-3)
    missed = [(1 - result.offtakes[:-1, 0]).sum() * 60, (2 - result.gates[:-1, 1]).sum() * 60]
    assert result.shortfall == pytest.approx(missed)
    assert result.ran_low.all()
    assert result.volume_balance_error < 1e-9


def test_what_does_not_fit_spills_over_the_bank():
    study = channel(1, pool=replace(POOL, bank_height=1.6), duration=86400)
    result = pyctl.simulate(study)
    earlier = pyctl.simulate(replace(study, duration=86400 - 3600))
    assert result.spill - earlier.spill == pytest.approx(0.2 * 3600, rel=1e-3)
    assert result.volume_balance_error < 1e-9


def test_the_volume_balance_notices_a_leak(tmp_path):
    library = shutil.copytree(LIBRARY, tmp_path / "OpenChannel")
    pool = library / "Pool.mo"
    pool.write_text(pool.read_text().replace("inflowAsked = inflow", "inflowAsked = inflow - 0.01"))
    study = channel(1, duration=3600)
    leaked = 36 / steady_profile(POOL, 2.0).volume
    error = pyctl.simulate(study, library=library).volume_balance_error
    assert error == pytest.approx(leaked, rel=1e-3)


def test_stepping_by_hand_repeats_a_run():
    study = channel(duration=3630)
    expected = pyctl.simulate(study)
    with pyctl.CoSimulation(study) as run:
        for row, gates in enumerate(expected.gates[:-1]):
            assert not run.finished
            assert (run.time, list(run.levels)) == (60 * row, list(expected.levels[row]))
            run.step(gates[:-1])
            assert list(run.gates) == list(gates)
        assert run.finished
        with pytest.raises(SimulationError, match="is finished, at 3630 s"):
            run.step()
        assert np.array_equal(run.result().levels, expected.levels)


def test_a_callers_flows_are_checked_and_limited():
    with pyctl.CoSimulation(channel(pool=replace(POOL, max_inflow=2.5))) as run:
        for wrong in ([1], [1, np.nan], [[1, 1]], "open"):
            with pytest.raises(InputError, match="gates must be 2 finite flows"):
                run.step(wrong)
        run.step([9, -1], supply=2.25)
        assert list(run.gates) == [2.5, 0, 2]
        assert run.result().supply[0] == 2.25


def test_two_runs_at_once_share_no_state():
    study = channel(mode="manual", duration=3600)
    with pyctl.CoSimulation(study) as first, pyctl.CoSimulation(study) as second:
        while not first.finished:
            first.step()
            second.step([1, 3])
        assert np.array_equal(first.result().levels, pyctl.simulate(study).levels)


def test_a_run_cleans_up_after_an_exception(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = Path.cwd()
    with pytest.raises(ZeroDivisionError), pyctl.CoSimulation(channel()) as run:
        assert list(tmp_path.iterdir())
        run.step([1 / 0, 1])
    assert (list(tmp_path.iterdir()), Path.cwd()) == ([], folder)
    with pytest.raises(SimulationError, match="inside its `with` block"):
        run.step()


def test_a_failing_fmu_is_named_with_the_time_and_its_own_message(tmp_path):
    library = shutil.copytree(LIBRARY, tmp_path / "OpenChannel")
    pool, check = library / "Pool.mo", 'assert(time < 100 or length < 2400, "5%% #1 sank");'
    pool.write_text(pool.read_text().replace("\nequation\n", f"\nequation\n{check}\n"))
    with pytest.raises(
        SimulationError, match=r"pool 2 failed in the step from 60 s: .*: 5%% #1 sank"
    ):
        pyctl.simulate(channel(), library=library)


def test_a_start_that_cannot_be_steady_is_bad_input():
    with pytest.raises(InputError, match=r"pool 1: .*supercritical"):
        pyctl.simulate(channel(1, pool=replace(POOL, bed_slope=0.05)))
