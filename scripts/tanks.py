"""Balance a string of tanks with delays, from their frequency responses alone.

The script writes out/tanks.png. It simulates the tanks itself, without a channel or an FMU.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pyctl
from pyctl.model.arrays import Complexes, Floats

AREAS = np.array([40.0, 25, 60, 30, 50])  # m²
DELAYS = np.array([20.0, 45, 30, 80, 35])  # s, in the pipe above each tank
STEP = 1.0  # s


def responses(omega: Floats) -> tuple[Complexes, Complexes]:
    """Return G_in and G_out by tank, at angular frequencies in rad/s."""
    g_out = -1 / (AREAS[:, None] * 1j * omega)
    return -g_out * np.exp(-1j * omega * DELAYS[:, None]), g_out


def levels(controllers: pyctl.Controllers, seconds: int) -> Floats:
    """Simulate the level errors, in m, when the supply is 0.1 m³/s higher for 200 s.

    Each flow is held constant over a step.
    """
    kp, ti, tf = np.array([(gate.kp, gate.ti, gate.tf) for gate in controllers.gates]).T
    lags, tanks = (DELAYS / STEP).astype(int), np.arange(len(AREAS))
    flows = np.zeros((seconds + lags.max(), len(AREAS) + 1))
    flows[:200, 0] = 0.1
    history = np.zeros((seconds + 1, len(AREAS)))
    filtered, integral = np.zeros((2, len(kp)))
    for row in range(seconds):
        y = np.diff(np.array(controllers.weights) * history[row])
        filtered += (y - filtered) * STEP / (tf + STEP)
        integral += filtered * STEP / ti
        flows[row, 1:-1] = -kp * (filtered + integral)
        # Before the start, these indices wrap round to rows that stay 0.
        history[row + 1] = history[row] + STEP * (flows[row - lags, tanks] - flows[row, 1:]) / AREAS
    return history


def main() -> None:
    """Design the controllers, print their gains and plot the levels."""
    omega = np.geomspace(1e-5, 1, 200)
    controllers = pyctl.design_string(omega, *responses(omega), sample_time=STEP)
    for gate in controllers.gates:
        print(f"Valve {gate.gate}: kp {gate.kp:.3g} m2/s, ti {gate.ti:.0f} s, tf {gate.tf:.0f} s")
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    names = [f"Tank {n + 1}" for n in range(len(AREAS))]
    axes.plot(np.arange(7201) / 60, 100 * levels(controllers, 7200), label=names)
    axes.axhline(100 * 20 / AREAS.sum(), color="grey", linestyle="--", label="Even share")
    axes.set(xlabel="Time [min]", ylabel="Level − setpoint [cm]")
    axes.legend()
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/tanks.png", dpi=130)
    print("Wrote out/tanks.png")


if __name__ == "__main__":
    main()
