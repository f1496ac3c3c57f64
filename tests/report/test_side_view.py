from dataclasses import replace

import pytest

from pyctl.hydraulics.start import starting_profiles
from pyctl.report.side_view import plot_side_view
from tests.support import channel


@pytest.mark.parametrize(
    ("chainages", "label", "middle"),
    [
        ([9000, 11_000], "Chainage", 11.25),
        ([9000, 7000], "Distance from the supply", 2.25),
        ([None, None], "Distance from the supply", 2.25),
    ],
)
def test_the_axis_is_named_for_what_it_shows(chainages, label, middle):
    study = channel(2)
    pools = [replace(pool, chainage=x) for pool, x in zip(study.pools, chainages, strict=True)]
    study = replace(study, pools=pools)
    (axes,) = plot_side_view(study, starting_profiles(study)).axes
    assert axes.get_xlabel() == f"{label} [km]"
    assert sum(axes.get_xlim()) / 2 == pytest.approx(middle, abs=0.1)
