"""Small SWMM models, and what the import and the real SWMM make of them."""

from pathlib import Path

import pyctl
from pyctl.hydraulics.start import starting_profiles
from tests.io.swmm.comparison import steady_states

MODELS = Path(__file__).parent / "models"
# Two pools of 600 m, of 2 m3/s. The first has a joint from B to C, which tests replace.
CANAL = {
    "OPTIONS": "FLOW_UNITS CMS\nSTART_DATE 03/01/2024\nEND_DATE 03/03/2024\nROUTING_STEP 4",
    "JUNCTIONS": "A 10 5 1.3\nB 9.95 5 1.3\nC 9.93 5 1.3\nD 9.88 5 1.3\nE 9.2 5 1.3\nF 9.1 5 1.3",
    "OUTFALLS": "OUT 8 FREE",
    "CONDUITS": "AB A B 280 0.02 0 0\nJOINT B C 40 0.02 0 0\nCD C D 280 0.02 0 0\n"
    "EF E F 600 0.02 0 0",
    "WEIRS": "G1 D E TRANSVERSE 0.9 1.7\nG2 F OUT TRANSVERSE 0.9 1.7",
    "XSECTIONS": "".join(f"{k} TRAPEZOIDAL 3 3 1.5 1.5\n" for k in ("AB", "JOINT", "CD", "EF"))
    + "G1 RECT_OPEN 1.5 4 0 0\nG2 RECT_OPEN 1.5 4 0 0",
    "INFLOWS": 'A FLOW "" FLOW 1 1 2',
}


def canal(without="", **more):
    """Lines are added to its sections. They replace the lines of that name, as does `without`."""
    text = ""
    for section in dict.fromkeys([*CANAL, *more]):
        added = more.get(section, "")
        gone = {*without.split(), *(line.split()[0] for line in added.splitlines())}
        kept = [line for line in CANAL.get(section, "").splitlines() if line.split()[0] not in gone]
        text += "\n".join([f"[{section}]", *kept, added, ""])
    return text


def imported(tmp_path, text, **options):
    (tmp_path / "model.inp").write_text(text, encoding="utf-8")
    notes = pyctl.import_swmm(tmp_path / "model.inp", tmp_path / "out", **options)
    return pyctl.load_study(tmp_path / "out"), "\n".join(notes)


def in_swmm(tmp_path):
    """The steady state of the model that was last imported."""
    (state,) = steady_states(tmp_path / "model.inp")
    return state


def end_levels(study):
    """The steady level at each pool's upstream end and at its downstream end."""
    return [
        profile.pool.bed_level + height
        for profile in starting_profiles(study)
        for height in (profile.pool.beds[0] + profile.tailwater, profile.level)
    ]
