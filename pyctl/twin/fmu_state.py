"""Migrate an FMU's serialised state to another build of that FMU.

An FMU accepts only the states that its own build saved, and those include its parameters. So after
an upgrade, or with another roughness, the stored time and continuous states are copied into a state
of the new FMU.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence

from pyctl.cosim.importers.instance import Instance
from pyctl.errors import InputError

# The layout of a serialised state in bytes, and its checksum, as `fmus/snapshot.h` defines them.
# The token identifies the build.
_FORMAT = b"pyctl state 1\0"
_TOKEN, _TIME, _STATES_OFFSET = slice(16, 56), slice(72, 80), 112
_DOUBLE, _CHECKSUM = struct.Struct("d"), struct.Struct("Q")
_FNV_OFFSET_BASIS, _FNV_PRIME = 0xCBF29CE484222325, 0x100000001B3


def state_names(instance: Instance) -> list[str]:
    """Return the names of an FMU's continuous states, in the order in which it serialises them."""
    derivatives = instance.archive.description.derivatives or ()
    return [unknown.variable.derivative.name for unknown in derivatives]


def is_of_another_build(state: bytes, template: bytes) -> bool:
    """Tell whether two serialised states come from different builds."""
    return state[_TOKEN] != template[_TOKEN]


def migrate_state(
    state: bytes, names: Sequence[str], template: bytes, template_names: Sequence[str]
) -> bytes:
    """Return the new FMU's state `template`, with the time and continuous states of `state`.

    The continuous states are matched by name. Those that only the new FMU has keep their values.
    """
    if not state.startswith(_FORMAT) or not set(names) <= set(template_names):
        raise InputError("the stored state belongs to another model of the pools")
    numbers = struct.unpack_from(f"{len(names)}d", state, _STATES_OFFSET)
    values = dict(zip(names, numbers, strict=True))
    migrated = bytearray(template[: -_CHECKSUM.size])
    migrated[_TIME] = state[_TIME]
    for index, name in enumerate(template_names):
        if name in values:
            _DOUBLE.pack_into(migrated, _STATES_OFFSET + _DOUBLE.size * index, values[name])
    return bytes(migrated) + _CHECKSUM.pack(_fnv1a(migrated))


def _fnv1a(data: bytearray) -> int:
    checksum = _FNV_OFFSET_BASIS
    for byte in data:
        checksum = (checksum ^ byte) * _FNV_PRIME % 2**64
    return checksum
