import itertools

import numpy as np
import pytest

from pyctl.tuning.margins import loop_margins
from pyctl.tuning.sequential.shaping import Criteria, shape_loop

OMEGA = np.geomspace(1e-7, 1, 2000)
S = 1j * OMEGA


@pytest.mark.parametrize("resonance", [0, 0.9])
def test_a_search_of_all_three_gains_finds_no_faster_loop(resonance):
    echo = resonance * np.exp(-600 * S)
    plant = np.exp(-300 * S) / (1e4 * S) + 3e-2 * echo / (1 - echo)
    shaped = shape_loop(OMEGA, plant, Criteria(50, 1 / 300, 4))

    def fits(crossover, a, b):
        loop = plant * (1 + crossover / (a * S)) / (1 + b * S / crossover)
        gain = np.abs(loop) / np.interp(crossover, OMEGA, np.abs(loop))
        margin = np.interp(crossover, OMEGA, np.angle(-loop, deg=True))
        beyond = gain[crossover < OMEGA]
        falls = np.all(np.diff(beyond)[beyond[1:] > 0.1] < 0)
        return a * b >= 1 and margin >= 50 and falls and gain[crossover > OMEGA].min() > 1

    def any_fits(crossover):
        pairs = itertools.product(np.geomspace(0.5, 4, 30), np.geomspace(0.25, 5, 60))
        return any(fits(crossover, a, b) for a, b in pairs)

    assert any_fits(0.9 * shaped.crossover)
    assert not any(any_fits(factor * shaped.crossover) for factor in (1.05, 1.3, 2))


def test_the_theorems_construction_stands_in_when_nothing_fits():
    # With ωc ti ≤ 4 and ωc² ti tf ≥ 1 the controller lags by 28°, so 75° is out of reach.
    plant = np.exp(-300 * S) / (1e4 * S)
    shaped = shape_loop(OMEGA, plant, Criteria(75, 1 / 300, 4))
    margins = loop_margins(OMEGA, plant * shaped.gains.response(S))
    assert shaped.fallback
    assert len(margins.crossings) == 1
    assert margins.phase_margin >= 75
