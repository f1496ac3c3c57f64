"""Compare imported studies with the steady states that EPA SWMM reaches on the same models.

python -m tests.io.swmm.comparison [MODELS] [--conduit METRES] [--each [FEATURE ...]]
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from swmm.toolkit import solver
from swmm.toolkit.shared_enum import LinkResult, NodeResult, ObjectType

import pyctl
from pyctl.hydraulics.start import starting_profiles
from tests.io.swmm.random_models import FEATURES, USUAL, WEIR_HEIGHT, Model, random_model

LEVEL_LIMIT, STORAGE_LIMIT = 0.02, 0.03
# SWMM's storage is the change in volume as the gates' crests rise by this much, in m.
_LIFT = 0.005
# A run is steady once no level moves by more than this in an hour, in the model's unit.
_STILL = 5e-6


@dataclass(frozen=True)
class Steady:
    """SWMM's last state, in the model's units. Nodes and links both have volumes."""

    levels: dict[str, float]
    flows: dict[str, float]
    volumes: dict[str, float]


def steady_states(path: Path, *settings: Mapping[str, float]) -> list[Steady]:
    """Run a model until its levels stand still, and again after each change of settings.

    The list ends early if the run does.
    """
    solver.swmm_open(str(path), str(path.with_suffix(".rpt")), str(path.with_suffix(".out")))
    try:
        solver.swmm_start(False)
        nodes, links = (
            {solver.project_get_id(kind, k): k for k in range(solver.project_get_count(kind))}
            for kind in (ObjectType.NODE, ObjectType.LINK)
        )
        states = []
        for change in ({}, *settings):
            for name, setting in change.items():
                solver.link_set_target_setting(links[name], setting)
            if not (state := _settle(nodes, links)):
                break
            states.append(state)
        solver.swmm_end()
    finally:
        solver.swmm_close()
    return states


def _settle(nodes: Mapping[str, int], links: Mapping[str, int]) -> Steady | None:
    levels, moves = dict.fromkeys(nodes, 0.0), []
    while solver.swmm_stride(3600) > 0:
        before = levels
        levels = {name: solver.node_get_result(k, NodeResult.HEAD) for name, k in nodes.items()}
        moves.append(max(abs(levels[name] - before[name]) for name in nodes))
        # Some models oscillate for ever in SWMM, by a few millimetres.
        if len(moves) > 16 and 0.01 > max(moves[-4:]) > max(moves[-12:-8]) / 1.5:
            break
        if moves[-1] < _STILL:
            # A surge from the start can lock SWMM into flooding a node for good.
            if any(solver.node_get_result(k, NodeResult.FLOOD) for k in nodes.values()):
                break
            volumes = {n: solver.node_get_result(k, NodeResult.VOLUME) for n, k in nodes.items()}
            volumes |= {n: solver.link_get_result(k, LinkResult.VOLUME) for n, k in links.items()}
            flows = {n: solver.link_get_result(k, LinkResult.FLOW) for n, k in links.items()}
            return Steady(levels, flows, volumes)
    return None


@dataclass(frozen=True)
class Deviations:
    """The study less SWMM: levels by node in m, and storage by pool as a share of SWMM's."""

    levels: dict[str, float]
    storage: list[float]
    notes: list[str]

    @property
    def level(self) -> float:
        return max(map(abs, self.levels.values()))

    @property
    def worst_storage(self) -> float:
        return max(map(abs, self.storage), default=0)

    @property
    def is_close(self) -> bool:
        return self.level <= LEVEL_LIMIT and self.worst_storage <= STORAGE_LIMIT


def compare(
    seed: int, features: Collection[str] = FEATURES, conduit: float = 150
) -> Deviations | None:
    """None if SWMM itself never settles on this model, or floods it."""
    with tempfile.TemporaryDirectory() as name:
        path, model = Path(name, "model.inp"), random_model(seed, features, conduit)
        path.write_text(model.text, encoding="ascii")
        runs = steady_states(path, dict.fromkeys(model.gates, 1 - _LIFT / WEIR_HEIGHT))
        if len(runs) < 2:
            return None
        notes = pyctl.import_swmm(path, Path(name, "study"), last=_last_outfall(model))
        profiles = starting_profiles(pyctl.load_study(Path(name, "study")))
    low, high = runs
    levels, storage = {}, []
    for profile, nodes, links in zip(profiles, model.nodes, model.links, strict=True):
        pool = profile.pool
        for node, distance in nodes.items():
            # A node has one level, and a study two where reaches meet: the nearer one counts.
            places = np.clip([distance - 0.01, distance + 0.01], 0, pool.length).tolist()
            study_levels = [pool.bed_at(x) + profile.depth_at(x) for x in places]
            study_levels += [pool.beds[0] + profile.tailwater] * (not distance)
            study_levels += [
                pool.bed_at(distance + 1.01) + profile.depth_at(distance + 1.01)
            ] * any(
                reach.section.closed and reach.length == 1 and abs(start - distance) < 0.01
                for reach, start in zip(pool.long_section, pool.starts, strict=True)
            )
            swmm_level = low.levels[node] * model.unit - (pool.bed_level or 0)
            levels[node] = min((level - swmm_level for level in study_levels), key=abs)
        # Past a gravity outlet the flow changes too, so SWMM gives no dV/dh at constant flow.
        if all(abs(high.flows[k] - low.flows[k]) < 2e-5 * abs(low.flows[k]) for k in links):
            end = list(nodes)[-1]
            volume = sum(high.volumes[part] - low.volumes[part] for part in (*nodes, *links))
            swmm_storage = volume / (high.levels[end] - low.levels[end]) * model.unit**2
            storage.append(profile.storage / swmm_storage - 1)
    return Deviations(levels, storage, notes)


def _last_outfall(model: Model) -> str:
    lines = (line.split() for line in model.text.splitlines())
    return next(words[2] for words in lines if words[:1] == model.gates[-1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=int, nargs="?", default=20)
    parser.add_argument("--conduit", type=float, default=150, help="their length, in m")
    parser.add_argument("--each", nargs="*", help="one feature at a time; by default all")
    options = parser.parse_args()
    groups = {"usual": USUAL}
    if options.each is not None:
        groups = {feature: (feature,) for feature in options.each or FEATURES}
    print(
        "features | models | over 2 cm | worst, cm | pools | over 3 % | worst, % | seeds that miss"
    )
    for name, features in groups.items():
        runs = {seed: compare(seed, features, options.conduit) for seed in range(options.models)}
        settled = {seed: run for seed, run in runs.items() if run}
        levels = np.array([run.level for run in settled.values()])
        storage = np.abs([share for run in settled.values() for share in run.storage])
        print(
            name, len(settled), (levels > LEVEL_LIMIT).sum(), f"{100 * levels.max():.1f}",
            len(storage), (storage > STORAGE_LIMIT).sum(), f"{100 * storage.max(initial=0):.1f}",
            [seed for seed, run in settled.items() if not run.is_close],
            sep=" | ", flush=True,
        )  # fmt: skip


if __name__ == "__main__":
    main()
