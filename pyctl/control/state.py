"""Convert the state of a user's controller to JSON values and back.

A twin stores this state in its database and checkpoints. Pickle is not used, as opening a
checkpoint must not run code.
"""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np


def encode_state(value: Any) -> Any:
    """Return JSON values that keep the type of each container, or raise `TypeError`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool | int | float | str | None):
        return value
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return {"array": [value.ravel().tolist(), value.dtype.str, list(value.shape)]}
    if type(value) is dict:
        return {"dict": [[encode_state(key), encode_state(item)] for key, item in value.items()]}
    if type(value) is deque:
        return {"deque": [list(map(encode_state, value)), value.maxlen]}
    if type(value) in (list, tuple):
        return {type(value).__name__: list(map(encode_state, value))}
    raise TypeError(
        f"an object of type {type(value).__name__}; a state can hold numbers, strings and arrays, "
        "in lists, tuples and dictionaries"
    )


def decode_state(stored: Any) -> Any:
    """Invert `encode_state`."""
    match stored:
        case {"array": [values, dtype, shape]}:
            return np.array(values, dtype).reshape(shape)
        case {"dict": items}:
            return {decode_state(key): decode_state(item) for key, item in items}
        case {"deque": [items, maxlen]}:
            return deque(map(decode_state, items), maxlen)
        case {"list": items}:
            return list(map(decode_state, items))
        case {"tuple": items}:
            return tuple(map(decode_state, items))
    return stored


class PlainAttributes:
    """The state of an object that has no `get_state`: those of its attributes that have changed.

    Parameters such as gains are left out, so a twin that is reopened with new ones uses them.
    """

    def __init__(self, owner: object) -> None:
        self._attributes: dict[str, Any] = getattr(owner, "__dict__", {})
        self._initial = self._encode()

    def _encode(self) -> dict[str, Any]:
        encoded = {}
        for name, value in self._attributes.items():
            # Any other attribute is taken to be constant, which the twin tests.
            with suppress(TypeError):
                encoded[name] = encode_state(value)
        return encoded

    def get_state(self) -> dict[str, Any]:
        """Return the attributes that differ from their initial values."""
        return {
            name: self._attributes[name]
            for name, encoded in self._encode().items()
            if name not in self._initial or encoded != self._initial[name]
        }

    def set_state(self, state: dict[str, Any]) -> None:
        """Set these attributes, and reset the others."""
        for name in self.get_state():
            if name in self._initial:
                self._attributes[name] = decode_state(self._initial[name])
            else:
                del self._attributes[name]
        self._attributes.update(state)
