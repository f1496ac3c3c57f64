"""Convert the state of a user's controller to JSON values and back.

A twin stores this state in its database and checkpoints. Pickle is not used, as opening a
checkpoint must not run code.
"""

from __future__ import annotations

import dataclasses
import dis
import functools
import inspect
import sysconfig
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from pyctl.errors import InputError


def encode_state(value: Any) -> Any:
    """Return JSON values that keep the type of each container, or raise `TypeError`.

    For example, ``(1, [2.5])`` becomes ``{"tuple": [1, {"list": [2.5]}]}``.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool | int | float | str | None):
        return value
    if type(value) is np.ndarray and value.dtype.kind in "biuf":  # Booleans, integers or floats.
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


@functools.cache
def is_installed(module: ModuleType) -> bool:
    """Tell whether a module belongs to Python or to an installed package, and not to the user."""
    if not (file := getattr(module, "__file__", None)):
        return module.__name__ != "__main__"
    folders = (Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib"))
    return any(Path(file).resolve().is_relative_to(folder.resolve()) for folder in folders)


def outer_variables_assigned(function: object) -> list[str]:
    """Return the names that a function assigns as ``nonlocal`` or ``global``."""
    if not (code := getattr(function, "__code__", None)):
        return []
    return sorted(
        {
            instruction.argval
            for instruction in dis.get_instructions(code)
            if instruction.opname == "STORE_GLOBAL"
            or (instruction.opname == "STORE_DEREF" and instruction.argval in code.co_freevars)
        }
    )


class PlainAttributes:
    """The state of an object that has no `get_state`: those of its attributes that have changed.

    The attributes of the user's objects within it count too, under paths such as ".loops[0].sum".
    Parameters such as gains do not change, so a twin that is reopened with new ones uses them.
    """

    def __init__(self, owner: object) -> None:
        self._objects: dict[str, object] = {}
        self._collect("", owner)
        self._initial = self._encode()
        # For each attribute that is or contains a user's object, what it holds at the start.
        self._initial_contents = {
            path: _contents(path, value)
            for path, value in self._values().items()
            if path not in self._initial and any(_user_objects(path, value))
        }

    def _collect(self, path: str, instance: object) -> None:
        self._objects[path] = instance
        for name, value in _attributes(instance).items():
            for inner_path, inner in _user_objects(f"{path}.{name}", value):
                if not any(inner is known for known in self._objects.values()):
                    self._collect(inner_path, inner)

    def _values(self) -> dict[str, Any]:
        return {
            f"{path}.{name}": value
            for path, instance in self._objects.items()
            for name, value in _attributes(instance).items()
        }

    def _encode(self) -> dict[str, Any]:
        encoded = {}
        for path, value in self._values().items():
            # Any other attribute is taken to be constant, which the twin tests.
            with suppress(TypeError):
                encoded[path] = encode_state(value)
        return encoded

    def unsaved_attributes(self) -> list[str]:
        """Describe each attribute whose type `get_state` cannot store."""
        saved = self._encode()
        return [
            f"{path[1:]} (a {type(value).__name__})"
            for path, value in self._values().items()
            if path not in saved and path not in self._initial_contents and not _is_frozen(value)
        ]

    def rearranged_attributes(self) -> list[str]:
        """Name the attributes that held the user's objects, and now hold anything else.

        Only changes within those objects are stored, so `set_state` could not undo this.
        """
        values = self._values()
        return [
            path[1:]
            for path, initial in self._initial_contents.items()
            if not _same_contents(initial, _contents(path, values.get(path)))
        ]

    def get_state(self) -> dict[str, Any]:
        """Return by path the attributes that differ from their initial values."""
        values = self._values()
        return {
            path: values[path]
            for path, encoded in self._encode().items()
            if path not in self._initial or encoded != self._initial[path]
        }

    def set_state(self, state: dict[str, Any]) -> None:
        """Set these attributes, and reset the others."""
        changed = self.get_state()
        initial = {p: decode_state(self._initial[p]) for p in changed if p in self._initial}
        values = initial | state
        for path in changed.keys() | values.keys():
            owner_path, _, name = path.rpartition(".")
            if owner_path not in self._objects:
                raise InputError(f"the stored controller has {path[1:]}, but this one does not")
            if path in values:
                object.__setattr__(self._objects[owner_path], name, values[path])
            else:
                object.__delattr__(self._objects[owner_path], name)


def _attributes(instance: object) -> dict[str, Any]:
    """Return an object's attributes, with those in slots."""
    slots = (
        name
        for base in type(instance).__mro__
        if "__slots__" in vars(base)
        for name, member in vars(base).items()
        if inspect.ismemberdescriptor(member) and hasattr(instance, name)
    )
    return {**getattr(instance, "__dict__", {}), **{n: getattr(instance, n) for n in slots}}


def _leaves(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the items within nested lists, tuples and dictionaries, with their paths."""
    if isinstance(value, list | tuple | dict):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(f"{path}[{key!r}]", item)
    else:
        yield path, value


def _user_objects(path: str, value: Any) -> Iterator[tuple[str, object]]:
    """Yield the instances of the user's classes that a value is or contains, with their paths."""
    for leaf_path, leaf in _leaves(path, value):
        module = inspect.getmodule(type(leaf))
        is_users = isinstance(leaf, SimpleNamespace) or not (module and is_installed(module))
        if is_users and not _is_frozen(leaf):
            yield leaf_path, leaf


def _contents(path: str, value: Any) -> dict[str, object]:
    """Return a value's leaves by path: plain data as text, and other objects as themselves."""
    contents = dict(_leaves(path, value))
    for leaf_path, leaf in contents.items():
        with suppress(TypeError):
            contents[leaf_path] = repr(encode_state(leaf))
    return contents


def _same_contents(old: dict[str, object], new: dict[str, object]) -> bool:
    """Compare two results of `_contents`, the text by value and the objects by identity."""
    return old.keys() == new.keys() and all(
        leaf is new[path] or (isinstance(leaf, str) and leaf == new[path])
        for path, leaf in old.items()
    )


def _is_frozen(value: Any) -> bool:
    """Tell whether a value is an immutable dataclass, such as a `Study`."""
    return dataclasses.is_dataclass(value) and value.__dataclass_params__.frozen  # type: ignore[union-attr]
