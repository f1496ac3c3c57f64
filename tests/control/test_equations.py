"""The NumPy form of any equations, against their native tables evaluated one sum at a time."""

import numpy as np
import pytest

from pyctl.control.equations import Assignment, Saturation, Signals, native_form, numpy_form

NAMES = ("a", "b", "target", "unsaturated", "deviation", "lower", "upper")


def interpret(tables, memory):
    terms = iter(tables.terms.tolist())
    for target, count, lower, upper in tables.sums.tolist():
        products = (next(terms) for _ in range(count))
        total = sum(factor * memory[source] for source, factor in products)
        memory[target] = total if lower < 0 else np.clip(total, memory[lower], memory[upper])


@pytest.mark.parametrize("seed", range(20))
def test_both_forms_write_the_same_signals(seed):
    random, size = np.random.default_rng(seed), 6
    order = random.permutation(size)
    coupling = np.tril(random.normal(size=(size, size)), -1)[np.ix_(order, order)]
    limits = {name: name for name in ("unsaturated", "deviation", "lower", "upper")}
    equations = [
        Assignment("b", {"a": random.normal(size=(size, size)), "b": random.normal(size=size)}),
        Saturation("target", {"a": 0.5, "b": 1}, coupling, origin="a", **limits),
        Assignment("b", {"deviation": 2, "unsaturated": -1}),
    ]
    signals = Signals(NAMES, size)
    signals.memory[:] = random.normal(size=signals.memory.shape)
    signals["lower"][:], signals["upper"][:] = -1, 1
    expected = signals.memory.flatten()
    interpret(native_form(equations, signals), expected)
    numpy_form(equations, signals)()
    np.testing.assert_allclose(signals.memory.ravel(), expected, atol=1e-12)


def test_a_signal_cannot_be_a_matrix_product_with_itself():
    with pytest.raises(ValueError, match="matrix product with itself"):
        Assignment("a", {"a": np.eye(2)})
