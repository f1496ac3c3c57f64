from dataclasses import asdict

import numpy as np
import pytest

import pyctl
from tests.support import channel


def result_of(study):
    return pyctl.Result(
        study=study,
        time=np.array([0.0, 60]),
        levels=1.5 + np.array([[0, 0, 0, 0], [0.1, -0.2, 0.4, -0.5]]),
        supply=np.array([2.0, 9]),
        gates=np.array([[2.0, 2, 2, 2], [3, 1.5, 9, 9]]),
        offtakes=np.zeros((2, 4)),
        shortfall=np.array([0.0, 1, 2, 0]),
        ran_low=np.array([False, True, True, False]),
        spill=np.array([4.0, 0, 0, 0]),
        volume_balance_error=1e-12,
    )


def test_indices_worked_by_hand():
    result = result_of(channel(4, balanced_pools=3, weights=[2, 1, 0.5]))
    assert result.differences[1] == pytest.approx([-0.4, 0.4])
    found = asdict(pyctl.summarise(result))
    assert (found.pop("losses"), found.pop("seepage_volume")) == ((), 0)
    assert found.pop("gate_moves") == max(gate["moves"] for gate in found.pop("gate_wear"))
    assert found.pop("verdict") == found.pop("notes")[0]["grade"]
    assert found == pytest.approx(
        {
            "max_level_error": 0.4,
            "rms_level_error": (0.21 / 6) ** 0.5,
            "final_mean_level_error": 0.1,
            "max_spread": 0.4,
            "rms_spread": (0.16 / 2) ** 0.5,
            "max_y": 0.4,
            "rms_y": (0.32 / 4) ** 0.5,
            "gate_travel": 1.5,
            "max_tail_level_error": 0.5,
            "shortfall_volume": 3,
            "spill_volume": 4,
            "volume_balance_error": 1e-12,
        }
    )


def test_an_index_with_nothing_to_cover_is_none():
    summary = pyctl.summarise(result_of(channel(4, balanced_pools=0)))
    assert (summary.max_spread, summary.max_y, summary.gate_travel) == (None, None, None)
    assert summary.max_tail_level_error == 0.5
