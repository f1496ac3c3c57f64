"""The table of surveyed sections."""

import pytest

from pyctl import InputError
from tests.io.tables.support import load


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ("Y,0,2 / Y,3,0 / Y,6,2", "row 2, section: channel.sections has no section 'X'"),
        ("X,0,2 / X,4,0 / X,3,0 / X,6,2", "row 4, station: 3 turns back from 4"),
        ("X,0,2 / X,3,0 / Y,0,1 / Y,1,0 / X,6,2", "row 6, section: 'X' also begins in row 2"),
        ("X,0,0 / X,3,2 / X,6,0", "lowest at both ends"),
        ("X,0,2 / X,3,-9999 / X,6,2", "row 3, elevation: '-9999' is beyond"),
        ("X,0,2", "two or more stations"),
        ("X,0,2 / X,3, / X,6,2", "row 3, elevation: the cell is empty"),
    ],
)
def test_a_section_that_cannot_be(tmp_path, points, message):
    pools = "pool,length,bed_slope,manning,setpoint,section / 1,900,0,0.02,1,X"
    with pytest.raises(InputError, match=message):
        load(tmp_path, pools, sections=f"section,station,elevation / {points}")
