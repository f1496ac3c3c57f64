"""Field imperfections."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Flows, Imperfections, InputError, StuckGate
from tests.support import POOL, channel, write_study


def run(study=None, **flaws):
    return pyctl.simulate(replace(study or channel(), imperfections=Imperfections(**flaws)))


def test_seepage_lowers_a_still_rectangle_exponentially():
    pool = replace(POOL, side_slope=0, bed_slope=0)
    study = channel(
        2, pool=pool, flows=Flows(time=[0, 1], supply=[0, 0]), duration=86400, mode="manual"
    )
    result = run(study, seepage={2: 1e-6})
    # b dh/dt = −k (b + 2h)
    assert result.levels[:, 1] == pytest.approx(4 * np.exp(-0.4e-6 * result.time) - 2.5, abs=1e-9)
    assert result.seepage == pytest.approx([0, 2500 * 5 * (1.5 - result.levels[-1, 1])])
    assert result.volume_balance_error < 1e-13


def test_roughness_changes_the_plant_and_not_the_design():
    study = channel(pool=replace(POOL, cells=8))
    rough = replace(study, pools=[replace(pool, manning=0.03) for pool in study.pools])
    as_built = pyctl.simulate(rough, pyctl.design_controllers(study))
    assert (run(study, roughness=1.5).levels == as_built.levels).all()
    assert (pyctl.simulate(rough).levels != as_built.levels).any()


def test_noise_is_seeded_and_reaches_the_gates():
    first, again, other = (run(noise={1: 0.004}, seed=seed) for seed in (1, 1, 2))
    error = first.measured_levels - first.levels
    assert error.std(axis=0) == pytest.approx([0.004, 0, 0], rel=0.1)
    assert (first.gates == again.gates).all()
    assert (first.gates != other.gates).any()


def test_a_coarse_sensor_gives_whole_counts():
    result = run(resolution=0.01)
    assert result.measured_levels == pytest.approx(np.round(result.levels, 2), abs=1e-12)


def test_a_law_of_ones_own_meets_the_same_imperfections():
    flaws = Imperfections(resolution=0.2, stuck=[StuckGate(gate=2)])
    with pyctl.CoSimulation(replace(channel(), imperfections=flaws)) as own:
        own.step([2.5, 2.5])
        assert own.gates.tolist() == [2.5, 2, 2]
        assert own.measured_levels == pytest.approx(np.round(own.levels / 0.2) * 0.2)


def test_a_deadband_makes_a_gate_move_in_steps_and_the_integrator_still_works():
    result = run(channel(duration=3 * 86400), deadband=0.05)
    moves = np.abs(np.diff(result.gates[:, :2], axis=0))
    assert moves[moves > 0].min() >= 0.05
    assert np.abs(result.commands - result.gates).max() < 0.05
    assert np.abs(result.differences[-2880:].mean(axis=0)).max() < 3e-4


def test_a_stuck_gate_keeps_its_flow_and_is_freed_without_windup():
    study = channel(duration=3 * 86400)
    result = run(study, stuck=[StuckGate(gate=1, start=300, end=86400)])
    assert result.gates[:1440, 0] == pytest.approx(2, abs=1e-14)
    kp = pyctl.design_controllers(study).gates[0].kp
    assert 0 < result.gates[1440, 0] - 2 < 1.05 * kp * abs(result.differences[1440, 0])


def test_imperfections_are_read_with_their_units(tmp_path):
    text = (
        '"3 h"\n[imperfections]\nseepage = "86.4 mm/d"\nroughness = [1, "120 %"]\n'
        'noise = { 2 = "3 mm" }\ndeadband = "5 L/s"\nseed = 7\n'
        '[[imperfections.stuck]]\ngate = 1\nstart = "1 h"\n'
    )
    study = pyctl.load_study(write_study(tmp_path, ("study.toml", '"3 h"\n', text)))
    flaws = study.imperfections
    assert flaws.seepage == pytest.approx(1e-6)
    assert replace(flaws, seepage=0) == Imperfections(
        roughness={1: 1, 2: 1.2},
        noise={2: 0.003},
        deadband=0.005,
        seed=7,
        stuck=[StuckGate(gate=1, start=3600)],
    )
    pyctl.save(tmp_path / "out", study, None, pyctl.simulate(study))
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "seepage of 86.4 mm/d; 1 to 1.2 times" in page


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seepage = 20", 'give its unit, as in "20 mm/d"'),
        ("noise = { 3 = 0.1 }", "imperfections.noise must be a whole number from 1 to 2"),
        ('noise = "3 s"', "'s' is not a known unit"),
        ('noise = ["3 mm", "3 s"]', "'s' is not a known unit"),
        ("roughness = 0", "roughness must be positive"),
        ("noize = 1", "did you mean 'noise'"),
        ("stuck = 1", r"headed \[\[imperfections.stuck\]\]"),
        ("stuck = [{ gate = 3 }]", "a stuck gate must be a whole number from 1 to 2"),
        ("stuck = [{ gate = 1, start = 9, end = 5 }]", "must end after its start"),
    ],
)
def test_a_wrong_imperfection_is_named(tmp_path, text, message):
    edit = ("study.toml", '"3 h"\n', f'"3 h"\n[imperfections]\n{text}\n')
    with pytest.raises(InputError, match=message):
        pyctl.load_study(write_study(tmp_path, edit))
