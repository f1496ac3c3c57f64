"""Checkpoints, and the test of whether a stored state belongs to a study.

A checkpoint is gzipped JSON. It has the twin's time and overrides (its store's `Head`), and its
recent snapshots and readings, but no history of levels and flows.
"""

from __future__ import annotations

import gzip
import json
import zlib
from collections.abc import Mapping
from dataclasses import replace

from pyctl.control.controller import ControllerLike, UserController
from pyctl.errors import InputError
from pyctl.hydraulics.grid import is_compound
from pyctl.io.fingerprint import fingerprint
from pyctl.model.pool import Pool
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers
from pyctl.twin.closed_loop import Snapshot
from pyctl.twin.store import Head, Store, StoredReading

_KIND, FORMAT = "pyctl twin checkpoint", 1


def study_identity(study: Study, controllers: Controllers | ControllerLike) -> dict[str, str]:
    """Return by name a fingerprint of each part of a study that a stored state depends on.

    The gains, the roughness and the scenario are not among them, and so may change. Only the
    scenario's initial flows and its starting date may not.
    """
    geometries = [
        (pool.length, pool.bed_width, pool.side_slope, pool.bed_slope, pool.gate and pool.gate.type)
        + ((_long_section(pool),) if is_compound(pool) else ())
        for pool in study.pools
    ]
    parts = {
        "pools": (geometries, study.fmus),
        "control arrangement": (study.control.mode, study.balanced_pools),
        "sample time": study.control.sample_time,
        "start": (study.initial_flows, study.flows.start and study.flows.start.isoformat()),
    }
    if not isinstance(controllers, Controllers):
        parts["controller"] = UserController(controllers).kind
    return {name: fingerprint(part) for name, part in parts.items()}


def _long_section(pool: Pool) -> object:
    """Return all that determines the grid of a pool with reaches or structures along it."""
    reaches = [replace(reach, manning=1, bank_height=None) for reach in pool.reaches]
    places = [
        (pool.place_of(structure), structure.type, structure.area) for structure in pool.structures
    ]
    return reaches, places, pool.setpoint


def require_same_identity(expected: Mapping[str, str], head: Head, source: str) -> None:
    """Refuse a store or a checkpoint whose `study_identity` is not the expected one."""
    stored = head["of"]
    differences = [
        name for name in {**expected, **stored} if stored.get(name) != expected.get(name)
    ]
    if differences == ["controller"]:
        raise InputError(
            f"{source} differs in its controller: it was stored under another class of custom "
            "controller, a function, or the PI controllers. Give the same kind again"
        )
    if differences:
        raise InputError(
            f"{source} belongs to another study, which differs in its {' and '.join(differences)}"
        )


def encode_checkpoint(store: Store, first: int) -> bytes:
    """Return a checkpoint with the snapshots and readings from sample `first` on.

    It has nothing from the machine's clock, so equal states give equal bytes.
    """
    content = {
        "kind": _KIND,
        "format": FORMAT,
        "head": {key: value for key, value in store.head().items() if key != "arrived"},
        "marks": [store.snapshot(sample) for sample in store.snapshot_samples(first)],
        "readings": store.readings(first),
    }
    return gzip.compress(json.dumps(content).encode(), compresslevel=6, mtime=0)


def decode_checkpoint(
    checkpoint: bytes, identity: Mapping[str, str]
) -> tuple[Head, list[Snapshot], list[StoredReading]]:
    """Check that a checkpoint has this identity, and return its head, snapshots and readings."""
    try:
        content = json.loads(gzip.decompress(checkpoint))
    except (OSError, EOFError, TypeError, ValueError, zlib.error) as error:
        raise InputError(
            f"this is not a checkpoint of a twin, or it is damaged: {error}"
        ) from error
    if not isinstance(content, dict) or content.get("kind") != _KIND:
        raise InputError("this is not a checkpoint of a twin")
    if content["format"] != FORMAT:
        raise InputError(
            f"the checkpoint has format {content['format']}, but this pyctl reads {FORMAT}"
        )
    require_same_identity(identity, content["head"], "the checkpoint")
    return content["head"], content["marks"], content["readings"]
