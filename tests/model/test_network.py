"""The topology, on a tree whose answers can be read off its drawing.

supply ─0→ 1 ─1→ 2 ─2→ 3 ─3→ end
           └─6→ 4 ─4→ 5 ─5→ end
"""

import numpy as np
import pytest

from pyctl.model.arrangement import Arrangement
from pyctl.model.network import Network

TREE = Network(((None, 1), (1, 2), (2, 3), (3, None), (4, 5), (5, None), (1, 4)))


def test_neighbours():
    assert (list(TREE.pools), TREE.interior_gates) == ([1, 2, 3, 4, 5], (1, 2, 4, 6))
    assert TREE.end_gates == (3, 5)
    assert [TREE.inlet(pool) for pool in TREE.pools] == [0, 1, 2, 6, 4]
    assert [TREE.parent(pool) for pool in TREE.pools] == [None, 1, 2, 1, 4]
    assert (TREE.outlets(1), TREE.children(1), TREE.children(3)) == ((1, 6), (2, 4), ())
    assert (TREE.subtree(1), TREE.subtree(4)) == ((1, 2, 3, 4, 5), (4, 5))
    assert (TREE.gates_within([1, 2, 4]), TREE.gates_leaving([1, 2, 4])) == ((1, 6), (2, 4))
    with pytest.raises(ValueError, match="gate 3 does not lie between two pools"):
        TREE.adjacent_pools(3)


def test_steady_flows_balance_every_pool():
    withdrawals = [1, 2, 4, 8, 16]
    flows = TREE.steady_flows(withdrawals, [32, 64])
    assert flows.tolist() == [127, 38, 36, 32, 80, 64, 88]
    assert TREE.net_inflows(np.array([flows, 2 * flows]))[1].tolist() == [2, 4, 8, 16, 32]
    assert TREE.subtree_sums(np.array(withdrawals)).tolist() == [31, 6, 4, 24, 16]


def test_distances_count_the_gates_on_the_path():
    assert TREE.gate_distances([2, 6]).tolist() == [[2, 1, 1, 3, 4], [1, 2, 3, 1, 2]]


def test_a_string_splits_and_joins_its_flows():
    string, flows = Network.string(3), np.arange(8.0).reshape(2, 4)
    assert string.by_outlet(flows).tolist() == [[1, 2, 3], [5, 6, 7]]
    np.testing.assert_array_equal(string.by_gate(flows[:, 0], string.by_outlet(flows)), flows)


@pytest.mark.parametrize(
    ("mode", "balanced", "measured"),
    [
        ("balancing", 2, {1: (1, 2), 2: (3,), 4: (5,), 6: (4,)}),
        ("balancing", 0, {0: (1,), 1: (2,), 2: (3,), 4: (5,), 6: (4,)}),
        ("balancing", 5, {1: (1, 2), 2: (2, 3), 4: (4, 5), 6: (1, 4)}),
        ("upstream", 5, {1: (1,), 2: (2,), 4: (4,), 6: (1,)}),
        ("manual", 5, {}),
    ],
)
def test_which_levels_each_loop_measures(mode, balanced, measured):
    loops = Arrangement(TREE, mode, balanced).loops
    assert {gate: loop.measured_pools for gate, loop in loops.items()} == measured
