"""Check the arguments of the public interface against their type annotations.

The check is lenient, so that arrays, data frames and durations pass wherever they make sense. It
catches an argument of the wrong kind, such as a `Study` in place of a `Result`. The function itself
checks ranges, shapes, whole numbers, the items of an iterator, and any `*args` and `**kwargs`.
"""

from __future__ import annotations

import collections.abc as abc
import datetime
import functools
import inspect
import os
import reprlib
import sys
import types
import typing
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar, Union

import numpy as np

from pyctl.errors import InputError

_Checked = TypeVar("_Checked", bound=Callable[..., Any])
_TIMES = (datetime.timedelta, datetime.date, np.timedelta64, np.datetime64)


class _Expectation(NamedTuple):
    descriptions: tuple[str, ...]
    is_met_by: Callable[[Any], bool]


def check_arguments(target: _Checked) -> _Checked:
    """Make a function, a method or a class raise `InputError` for an argument of a wrong type."""
    if inspect.isclass(target):
        target.__init__ = _with_checks(target.__init__, target.__module__)  # type: ignore[method-assign]
        return target
    return typing.cast(_Checked, _with_checks(target, target.__module__))


def _with_checks(function: Callable[..., Any], module: str) -> Callable[..., Any]:
    @functools.cache
    def parameters() -> tuple[list[str], dict[str, _Expectation]]:
        # Resolved at the first call, because an annotation may name a class defined further down.
        declared = inspect.signature(function).parameters.values()
        named = [p for p in declared if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        expected = {p.name: _expectation(_resolve_annotation(p.annotation, module)) for p in named}
        positional = [p.name for p in named if p.kind is not p.KEYWORD_ONLY]
        return positional, {name: each for name, each in expected.items() if each}

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        positional, expected = parameters()
        for name, value in (*zip(positional, arguments, strict=False), *keywords.items()):
            if name in expected and not expected[name].is_met_by(value):
                raise InputError(
                    f"{name} must be {_alternatives(expected[name])}, but is {_describe(value)}"
                )
        return function(*arguments, **keywords)

    return checked


def _resolve_annotation(annotation: Any, module: str) -> Any:
    """Resolve a postponed annotation. One with a name that is not imported allows anything."""
    holder = types.SimpleNamespace(__annotations__={"value": annotation})
    try:
        return typing.get_type_hints(holder, vars(sys.modules[module]))["value"]
    except NameError:
        return Any


def _expectation(hint: Any) -> _Expectation | None:
    """Return what a type annotation demands, or None if any value may do."""
    kind, type_arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind in (Union, types.UnionType):
        options = [option for part in type_arguments if (option := _expectation(part))]
        if len(options) < len(type_arguments):
            return None
        return _Expectation(
            tuple(text for option in options for text in option.descriptions),
            lambda value: any(option.is_met_by(value) for option in options),
        )
    if kind is Literal:
        # Only the type is checked. The function checks the value, and suggests a spelling.
        kinds = tuple({type(part) for part in type_arguments})
        return _Expectation(
            tuple(map(repr, type_arguments)), lambda value: isinstance(value, kinds)
        )
    if kind is types.NoneType:
        return _Expectation(("None",), lambda value: value is None)
    if kind is str:
        return _Expectation(("a string",), lambda value: isinstance(value, str))
    if kind is bool:
        return _Expectation(
            ("True", "False"), lambda value: value is None or _is_numeric_or_time(value)
        )
    if kind in (int, float):
        return _Expectation(("a whole number" if kind is int else "a number",), _is_numeric_or_time)
    if kind is datetime.datetime:
        return _Expectation(("a datetime",), lambda value: isinstance(value, (*_TIMES, str)))
    if kind is abc.Callable:
        return _Expectation(("a function",), callable)
    return _class_expectation(kind, type_arguments) if inspect.isclass(kind) else None


def _class_expectation(kind: type, type_arguments: tuple[Any, ...]) -> _Expectation | None:
    """Return what a class of pyctl, a path, a mapping or a collection demands."""
    if kind.__module__.startswith("pyctl."):
        description = f"a pyctl.{kind.__name__}"
        if typing.Protocol in kind.__bases__:
            methods = (name for name in vars(kind) if not name.startswith("_"))
            description = f"an object with the method {' and '.join(methods)}"
        return _Expectation((description,), lambda value: isinstance(value, kind))
    if issubclass(kind, os.PathLike):
        return _Expectation(("a path",), lambda value: isinstance(value, str | os.PathLike))
    if issubclass(kind, abc.Mapping):
        return _Expectation(("a mapping",), lambda value: hasattr(value, "items"))
    if not issubclass(kind, abc.Iterable):
        return None
    item = type_arguments[0] if type_arguments and inspect.isclass(type_arguments[0]) else object
    if item.__module__.startswith("pyctl."):
        # An iterator would be used up by looking at its items.
        return _Expectation(
            (f"a list of pyctl.{item.__name__}",),
            lambda value: (
                isinstance(value, abc.Iterator)
                or (np.iterable(value) and all(isinstance(each, item) for each in value))
            ),
        )
    return _Expectation(("a list",), np.iterable)


def _is_numeric_or_time(value: Any) -> bool:
    return isinstance(value, _TIMES) or hasattr(value, "__float__")


def _alternatives(expectation: _Expectation) -> str:
    *others, last = dict.fromkeys(expectation.descriptions)
    return f"{', '.join(others)} or {last}" if others else last


def _describe(value: Any) -> str:
    kind = type(value)
    if kind.__module__.startswith("pyctl."):
        return f"a pyctl.{kind.__name__}"
    return reprlib.repr(value) if kind.__module__ == "builtins" else f"of type {kind.__name__}"
