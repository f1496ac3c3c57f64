"""A store without its past rows, as bytes: gzipped JSON."""

from __future__ import annotations

import gzip
import json
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyctl.control.controller import ControllerLike, UserController
from pyctl.errors import InputError
from pyctl.hydraulics.grid import is_compound
from pyctl.io.fingerprint import fingerprint
from pyctl.model.pool import Pool
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers
from pyctl.twin.store import Store

_KIND, FORMAT = "pyctl twin checkpoint", 1


def identity(study: Study, controllers: Controllers | ControllerLike) -> dict[str, str]:
    """What a stored state cannot outlive. The scenario, the gains and the roughness may change."""
    shapes = [
        (pool.length, pool.bed_width, pool.side_slope, pool.bed_slope, pool.gate and pool.gate.type)
        + (_long_section(pool),) * is_compound(pool)
        for pool in study.pools
    ]
    parts = {
        "pools": (shapes, study.fmus),
        "control arrangement": (study.control.mode, study.balanced_pools),
        "sample time": study.control.sample_time,
        "start": (study.initial_flows, study.flows.start and study.flows.start.isoformat()),
    }
    if not isinstance(controllers, Controllers):
        parts["controller"] = UserController(controllers).kind
    return {name: fingerprint(part) for name, part in parts.items()}


def _long_section(pool: Pool) -> object:
    """All that its nodes and their cells follow from."""
    reaches = [replace(reach, manning=1, bank_height=None) for reach in pool.reaches]
    places = [
        (pool.place_of(structure), structure.type, structure.area) for structure in pool.structures
    ]
    return reaches, places, pool.setpoint


def require_same(expected: Mapping[str, str], head: dict[str, Any], what: str) -> None:
    """Refuse a store or a checkpoint whose `identity` is not the expected one."""
    stored = head["of"]
    if other := [name for name in {**expected, **stored} if stored.get(name) != expected.get(name)]:
        raise InputError(f"{what} is of another study, which differs in its {' and '.join(other)}")


def packed(store: Store, first: int) -> bytes:
    """With the marks and readings from this sample on, and nothing of the machine's clock."""
    whole = {
        "kind": _KIND,
        "format": FORMAT,
        "head": {key: part for key, part in store.head().items() if key != "arrived"},
        "marks": [store.mark(sample) for sample in store.marked(first)],
        "readings": store.readings(first),
    }
    return gzip.compress(json.dumps(whole).encode(), 6, mtime=0)


def unpacked(checkpoint: bytes, expected: Mapping[str, str]) -> tuple[Any, Any, Any]:
    """Its head, marks and readings."""
    try:
        whole = json.loads(gzip.decompress(checkpoint))
    except (OSError, EOFError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"this is no checkpoint of a twin, or a damaged one: {error}") from error
    if not isinstance(whole, dict) or whole.get("kind") != _KIND:
        raise InputError("this is no checkpoint of a twin")
    if whole["format"] != FORMAT:
        raise InputError(
            f"the checkpoint has format {whole['format']}, but this pyctl reads {FORMAT}"
        )
    require_same(expected, whole["head"], "the checkpoint")
    return whole["head"], whole["marks"], whole["readings"]
