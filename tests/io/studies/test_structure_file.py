"""The table of structures. Expected values are worked by hand from the tables."""

import pytest

from pyctl import InputError
from pyctl.model.structure import Structure
from tests.io.tables.support import load, long


def test_structures_are_placed_and_sized(tmp_path):
    rows = [
        "Name,Type,Pool,Chainage,Distance,Sill level (m),Crest length (m),Area (ha)",
        "D,Turnout,A,-,-,-,-,-",
        "Farm,Gravity outlet,,1+000,,100.3,,",
        "Mill,outlet,1,,2000,99.8,0,0",
        "Escape,Side weir,,3+000,,100.7,12,",
        "Drain,Side inflow,Pool 2,3+250,,,,",
        "Pond,Basin,b,,,,,2.5",
    ]
    study = load(tmp_path, long(), structures=" / ".join(rows))
    assert [pool.structures for pool in study.pools] == [
        (
            Structure(name="D", type="offtake"),
            Structure(name="Farm", type="outlet", distance=1000, sill=0.5),
            Structure(name="Mill", type="outlet", distance=2000, sill=0.5),
            Structure(name="Escape", type="spillway", distance=3000, sill=1.6, width=12),
        ),
        (
            Structure(name="Drain", type="inflow", distance=250),
            Structure(name="Pond", type="storage", area=25000),
        ),
    ]
    assert "no column for 'D', 'Farm', 'Mill', 'Drain'" in study.notes[0]


def test_a_structures_chainage_needs_a_unit_beside_pools_in_feet(tmp_path):
    pools = long().replace("chainage", "chainage（ft）")
    with pytest.raises(InputError, match=r"structures\.csv, row 1, chainage: .* gives no unit"):
        load(tmp_path, pools, structures="name,type,chainage / X,offtake,1000")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("X,offtake,A,3500,,", "chainage: 3500 m is not in Pool 1 .* 0 m to 3000 m"),
        ("X,offtake,,4500,,", "4500 m is in no pool"),
        ("X,offtake,,,,", "pool: the cell is empty"),
        ("X,offtake,C,,,", "'C' does not identify a pool"),
        ("X,offtake,3,,,", "the pools are 1 to 2"),
        ("X,siphon,A,,,", "'siphon' is not a type.*goes in the pool table"),
        ("X,outlet,A,,,", "needs its sill"),
        ("X,outlet,A,,99.6,", "sill: 99.6 m seems to be an elevation.*sill_level"),
        ("X,outlet,A,,,0.5", "sill_level: .*98.600 m below the bed"),
        ("X,outlet,A,,0.2,99.6", "give it or the sill"),
        ("No 1,offtake,A,,, / no_1,offtake,B,,,", "cannot be distinguished from 'No 1' in row 2"),
        *(
            (f"{name},offtake,A,,,", "heading of another column")
            for name in ("Supply", "time", "level_1", "Gate 2", "offtake A", "spill_1", "Inflow")
        ),
    ],
)
def test_a_structure_that_cannot_be(tmp_path, rows, message):
    with pytest.raises(InputError, match=f"structures.csv, row [23].*{message}"):
        load(tmp_path, long(), structures=f"name,type,pool,chainage,sill,sill_level / {rows}")
