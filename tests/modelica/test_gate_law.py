"""The gate's law, against the textbook formula of each regime."""

import fmpy
import numpy as np
import pytest

from pyctl.toolchain.sources import LIBRARY
from tests.support import build_fmu

JET = np.sqrt(2 * 9.80665)
SOURCE = """
model Law
  parameter Real opening = 0.4;
  parameter Real tail = 0;
  output Real under = OpenChannel.GateLaw.discharge(opening, time, tail, 1.5, 1, false);
  output Real over = OpenChannel.GateLaw.discharge(opening, time, tail, 1.5, 1, true);
  output Real mirrored = OpenChannel.GateLaw.discharge(opening, tail, time, 1.5, 1, false);
end Law;
"""


def sweep(**values):
    """The level upstream is the time, from 0 to 3 m. The overshot crest is at 1.1 m."""
    fmu = str(build_fmu(SOURCE, "Law", LIBRARY))
    return fmpy.simulate_fmu(fmu, stop_time=3, output_interval=2.5e-4, start_values=values)


@pytest.mark.parametrize(
    ("kind", "level", "tail", "expected"),
    [
        ("under", 2, 0, 0.4 * JET * np.sqrt(2 - 0.2)),
        ("under", 2, 1.7, 0.4 * JET * np.sqrt(0.3)),
        ("under", 0.3, -1, 2 / 3 * JET * 0.3**1.5),
        ("over", 1.6, 0.9, 2 / 3 * JET * 0.5**1.5),
        ("over", 1.6, 1.4, JET * np.sqrt(0.2) * (0.3 + 2 / 3 * 0.2)),
        ("over", 1.0, 0.2, 0),
    ],
    ids=[
        "free orifice",
        "drowned orifice",
        "clear of the gate",
        "free weir",
        "drowned weir",
        "dry",
    ],
)
def test_each_regime(kind, level, tail, expected):
    result = sweep(tail=tail)
    assert np.interp(level, result["time"], result[kind]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("tail", [0, 0.2, 0.4, 1.3, 2])
@pytest.mark.parametrize("kind", ["under", "over"])
def test_the_flow_rises_with_a_slope_that_is_finite_and_has_no_jump(kind, tail):
    result = sweep(tail=tail)
    slope = np.diff(result[kind]) / np.diff(result["time"])
    assert slope.min() >= 0
    assert slope.max() < 0.9 * JET / np.sqrt(0.005) * 1.01
    assert np.abs(np.diff(slope)).max() < 0.04 * slope.max()
    assert result["mirrored"] == pytest.approx(-result["under"], abs=1e-12)
