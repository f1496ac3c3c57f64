import control
import numpy as np
import pytest

from pyctl.tuning.margins import loop_margins

OMEGA = np.geomspace(1e-7, 1, 2000)
S = 1j * OMEGA


def test_margins_agree_with_python_control_at_every_crossing():
    s = control.tf("s")
    system = 2e-3 * (1 + 1 / (2000 * s)) / s / (1 + 50 * s) / (1 + 2 * s + (s / 0.02) ** 2)
    gains, phases, distances, _, crossovers, _ = control.stability_margins(system, returnall=True)
    omega = np.geomspace(1e-6, 1, 20000)
    margins = loop_margins(omega, system(1j * omega))
    assert len(crossovers) == 3
    assert [c.frequency for c in margins.crossings] == pytest.approx(crossovers, rel=1e-4)
    assert [c.phase_margin for c in margins.crossings] == pytest.approx(abs(phases), abs=0.05)
    assert margins.sensitivity_peak == pytest.approx(1 / distances.min(), rel=1e-3)
    assert margins.gain_margin == (pytest.approx(gains.max()) if gains.max() > 1 else None)


def test_the_gain_margin_of_a_delayed_integrator_has_a_closed_form():
    margins = loop_margins(OMEGA, 1e-3 * np.exp(-300 * S) / S)
    assert margins.gain_margin == pytest.approx(np.pi / 2 / 0.3, rel=1e-3)
    assert margins.phase_margin == pytest.approx(90 - np.degrees(0.3), abs=0.01)
