"""The paper's matrix formulas, as a second route that shares no code with the design."""

import numpy as np

import pyctl


def responses(study, omega):
    """G_in and G_out by pool and frequency, with half a sample of lag for the hold."""
    pools = range(1, len(study.pools) + 1)
    exact = np.array([pyctl.pool_response(study, n, omega) for n in pools]).swapaxes(0, 1)
    return exact * np.exp(-0.5j * omega * study.control.sample_time)


def controller(gate, omega):
    return gate.kp * (1 + 1 / (1j * omega * gate.ti)) / (1 + 1j * omega * gate.tf)


def matrix(g_in, g_out, weights):
    """G by frequency: from the balancing gates' flows to y."""
    count = len(weights)
    levels = np.zeros((g_in.shape[1], count, count - 1), dtype=complex)
    for n in range(count - 1):
        levels[:, n, n], levels[:, n + 1, n] = g_out[n], g_in[n + 1]
    return np.diff(np.asarray(weights)[:, None] * levels, axis=1)


def seen_by(gate, plant, closed):
    """G^[m] = [(I + G K)⁻¹ G] at this gate, where K holds the closed gates' responses."""
    gains = np.zeros(plant.shape[:2], dtype=complex)
    for other, response in closed.items():
        gains[:, other - 1] = response
    loop = np.eye(plant.shape[1]) + plant * gains[:, None, :]
    return np.linalg.solve(loop, plant)[:, gate - 1, gate - 1]


def steps(study, controllers, omega):
    """Each gate with its loop: at its step of the design, or on its own pool in the tail."""
    g_in, g_out = responses(study, omega)
    gates, closed = {gate.gate: gate for gate in controllers.gates}, {}
    plant = matrix(g_in, g_out, study.weights) if controllers.order else None
    for number in controllers.order:
        k = controller(gates[number], omega)
        yield gates[number], k * seen_by(number, plant, closed)
        closed[number] = k
    for number in gates.keys() - closed.keys():
        yield gates[number], controller(gates[number], omega) * g_in[number]
