from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Flows
from tests.support import POOL, channel

STILL = Flows(time=[0, 1], supply=[0, 0])


def test_still_pools_hold_what_their_prisms_do():
    study = channel(pool=replace(POOL, bed_slope=0), flows=STILL, weights=[2, 1, 4])
    curves, lengths = pyctl.storage_curves(study), np.array([2000, 2500, 3000])
    for count, shares in enumerate(([1], [0.5, 1], [0.5, 1, 0.25]), start=1):
        errors = curves.level_errors[:, None] * shares
        prisms = (9.5 * errors + 1.5 * errors**2) @ lengths[:count]
        assert curves.volumes[count - 1] == pytest.approx(prisms, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("volume", [-9000, 9000])
def test_the_fmus_settle_on_the_curve(volume):
    flows = Flows(time=[0, 600, 30600], supply=[2, 2 + volume / 30000, 2], gates={3: [2] * 3})
    study = channel(
        pool=replace(POOL, bed_slope=3e-4, cells=48), flows=flows, duration=9e5, weights=[1, 2, 1]
    )
    curves = pyctl.storage_curves(study, band=0.2)
    level = np.interp(volume, curves.volumes[2], curves.level_errors)
    assert pyctl.simulate(study).level_errors[-1] == pytest.approx([level, level / 2, level], 1e-3)
    # The paper's linear estimate is well outside that.
    assert volume / np.gradient(curves.volumes[2], curves.level_errors)[50] != pytest.approx(
        level, 0.02
    )


def test_the_fewest_pools_that_hold_a_mismatch():
    curves = pyctl.storage_curves(channel(pool=replace(POOL, bed_slope=0), flows=STILL))
    # Each metre of pool gains 0.965 m³ or loses 0.935 m³ within 10 cm.
    volumes = (0, 1900, -1900, 4342, 4343, 7237, -7237)
    assert [curves.pools_needed(volume) for volume in volumes] == [1, 1, 2, 2, 3, 3, None]


def test_a_bank_or_a_critical_outlet_ends_the_curve_before_the_band_does():
    study = channel(1, pool=replace(POOL, bank_height=1.6))
    curves = pyctl.storage_curves(study, band=1.4)
    levels = 1.5 + curves.level_errors[np.isfinite(curves.volumes[0])]
    # 2 m³/s is critical at 0.25 m.
    assert 0.25 < levels.min() < 0.32
    assert 1.54 < levels.max() <= 1.6
    assert curves.surplus == pytest.approx(pyctl.storage_curves(study, band=0.1).surplus, rel=1e-4)


def test_a_steep_pools_curve_ends_where_its_top_turns_critical():
    study = channel(1, pool=replace(POOL, length=100, bed_slope=0.01, manning=0.012))
    curves = pyctl.storage_curves(study, band=0.3)
    # The bed falls by 1 m, and 2 m³/s has a specific energy of 0.37 m at its critical depth.
    assert 1.5 + curves.level_errors[np.isfinite(curves.volumes[0])][0] == pytest.approx(
        1.37, abs=0.02
    )


def test_an_examples_name_stands_for_its_study():
    by_name, by_study = map(pyctl.storage_curves, ("asce2", pyctl.load_study("asce2")))
    assert by_name.surplus.tolist() == by_study.surplus.tolist()
    with pytest.raises(pyctl.InputError, match=r"study must be a pyctl\.Study"):
        pyctl.storage_curves(by_name)
