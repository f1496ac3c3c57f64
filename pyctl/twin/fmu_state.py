"""Carry an FMU's saved state over to another build of it. `fmus/snapshot.h` has the layout.

An FMU takes only its own states, and they include its parameters. So after an upgrade, or with
another roughness, the stored time and continuous states are put into a state of the new FMU.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence

from pyctl.cosim.importers.instance import Instance
from pyctl.errors import InputError

_FORMAT, _TOKEN = b"pyctl state 1\0", slice(16, 56)
_TIME, _STATES = 72, 112


def state_names(instance: Instance) -> list[str]:
    derivatives = instance.archive.description.derivatives or ()
    return [unknown.variable.derivative.name for unknown in derivatives]


def is_of_another_build(state: bytes, fresh: bytes) -> bool:
    return state[_TOKEN] != fresh[_TOKEN]


def carried(state: bytes, names: Sequence[str], fresh: bytes, new_names: Sequence[str]) -> bytes:
    if not state.startswith(_FORMAT) or not set(names) <= set(new_names):
        raise InputError("the stored state is of another model of the pools")
    values = dict(zip(names, struct.unpack_from(f"{len(names)}d", state, _STATES), strict=True))
    new = bytearray(fresh[:-8])
    new[_TIME : _TIME + 8] = state[_TIME : _TIME + 8]
    for place, name in enumerate(new_names):
        if name in values:
            struct.pack_into("d", new, _STATES + 8 * place, values[name])
    checksum = 0xCBF29CE484222325
    for byte in new:
        checksum = (checksum ^ byte) * 0x100000001B3 % 2**64
    return bytes(new) + struct.pack("Q", checksum)
