"""What a worker does. It gets all that it needs as arguments, and shares no files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pyctl._version import __version__
from pyctl.analysis.indices import indices
from pyctl.analysis.oscillation import oscillations
from pyctl.analysis.sweeps.draws import Draw, drawn
from pyctl.analysis.sweeps.outcome import FIGURES
from pyctl.analysis.verdict import assess
from pyctl.cosim.assembly import Tools
from pyctl.cosim.recording import Recorder
from pyctl.cosim.running import piece_length, pieces, require_room
from pyctl.errors import BuildError, DesignError, PyctlError, is_machine_fault
from pyctl.io.fingerprint import file_bytes
from pyctl.io.writing import temporary_folder
from pyctl.model.pool_fmu import PoolFmu
from pyctl.model.schedule import sample_count
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.design import design_controllers

_PARTS_OF_A_RUN = 200
# A member's fields as plain values.
Record = dict[str, Any]


@dataclass(frozen=True)
class Parcel:
    """A study without its paths, which mean nothing to a worker, and what their files hold.

    fmus: each one's archive, and its other fields.
    """

    study: Study
    gains: bytes | None
    fmus: tuple[tuple[bytes, dict[str, Any]], ...]

    @classmethod
    def of(cls, study: Study) -> Parcel:
        gains = study.control.gains
        return cls(
            replace(study, control=replace(study.control, gains=None), fmus=()),
            file_bytes(Path(gains)) if gains else None,
            tuple(
                (file_bytes(own.file), {k: v for k, v in asdict(own).items() if k != "file"})
                for own in study.fmus
            ),
        )

    @contextmanager
    def opened(self) -> Iterator[Study]:
        with temporary_folder() as folder:

            def written(name: str, data: bytes) -> Path:
                Path(folder, name).write_bytes(data)
                return Path(folder, name)

            gains = None if self.gains is None else written("controllers.json", self.gains)
            fmus = [
                PoolFmu(file=written(f"pool_{own['pool']}.fmu", data), **own)
                for data, own in self.fmus
            ]
            yield replace(self.study, control=replace(self.study.control, gains=gains), fmus=fmus)


def version() -> str:
    return __version__


def design(parcel: Parcel) -> Controllers | Record:
    try:
        with parcel.opened() as study:
            controllers = design_controllers(study)
    except PyctlError as error:
        return _failure(error)
    if not controllers.stable:
        return _failure(DesignError("the closed loop is unstable, so it was not simulated"))
    return controllers


def run(parcel: Parcel, controllers: Controllers, own: Draw | None, band: float) -> Record:
    try:
        with parcel.opened() as study:
            return _measured(drawn(study, own) if own else study, controllers, band)
    except PyctlError as error:
        return _failure(error)


def _failure(error: PyctlError) -> Record:
    # The library is the shipped one, so no study is to blame for a failed build.
    transient = is_machine_fault(error) or isinstance(error, BuildError)
    return {"failure": str(error), "transient": transient}


def _measured(study: Study, controllers: Controllers, band: float) -> Record:
    require_room(study, length := piece_length(study, 1))
    recorder, parts = Recorder(length), min(_PARTS_OF_A_RUN, sample_count(study))
    # The lowest errors are kept negated, so that all are maxima.
    over_time, by_pool = (np.full((2, size), -np.inf) for size in (parts, len(study.pools)))
    outside, leaves = 0.0, None
    with closing(pieces(study, controllers, Tools(threads=1), length, None)) as run:
        for piece in run:
            recorder.add(piece)
            errors = piece.level_errors
            part = np.minimum((piece.time / study.end_time * parts + 1e-9).astype(int), parts - 1)
            ends = np.array([-errors.min(axis=1), errors.max(axis=1)])
            for kept, values in zip(over_time, ends, strict=True):
                np.maximum.at(kept, part, values)
            by_pool = np.maximum(by_pool, [-errors.min(axis=0), errors.max(axis=0)])
            out = ends.max(axis=0) > band
            outside += float(np.trapezoid(1.0 * out, piece.time))
            if leaves is None and out.any():
                leaves = float(piece.time[out.argmax()])
    result = recorder.result()
    # The verdict takes longer than the run, so it is sought only if the flows leave a swing open.
    suspect = any(own.persistent or not own.forced for own in oscillations(result))
    notes = assess(result).notes if suspect else ()
    figures: Record = asdict(indices(result)) | {
        "kept_swinging": int(any(note.kind == "oscillation" for note in notes)),
        "worst_level_error": float(by_pool.max()),
        "worst_pool": int(by_pool.max(axis=0).argmax()) + 1,
        "left_band": int(leaves is not None),
        "time_to_leave_band": leaves,
        "time_outside_band": outside,
    }
    if np.isnan(figures["volume_balance_error"]):
        figures["volume_balance_error"] = None
    # A short last sample can leave a part without a row.
    filled = np.maximum.accumulate(np.where(np.isfinite(over_time[0]), np.arange(parts), 0))
    return {
        "figures": {name: figures[name] for name in FIGURES},
        "over_time": (over_time[:, filled] * [[-1], [1]]).round(5).tolist(),
        "by_pool": (by_pool * [[-1], [1]]).tolist(),
    }
