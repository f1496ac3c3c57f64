"""A pool table that the release ran still opens, whatever its other columns say."""

import pytest

import pyctl
from tests.support import write_study


@pytest.mark.parametrize(
    ("columns", "first", "second", "banks"),
    [
        ("from chainage [km],to chainage [km]", "0,2", "2.1,3.6", [None, None]),
        ("freeboard [m]", "TBC", "0.3", [None, None]),
        ("bank_height [m]", "12", "100", [12, 100]),
    ],
)
def test_it_keeps_its_pools(tmp_path, columns, first, second, banks):
    edits = [("setpoint\n", columns), ("0.02,1.5\n", first), ("0.02,1.2\n", second)]
    path = write_study(tmp_path, *(("pools.csv", old, f"{old[:-1]},{new}\n") for old, new in edits))
    found = [
        (pool.length, pool.setpoint, pool.bank_height) for pool in pyctl.load_study(path).pools
    ]
    assert found == [(2000, 1.5, banks[0]), (1500, 1.2, banks[1])]
