from datetime import datetime

import numpy as np
import pytest

import pyctl
from pyctl import InputError


def log_of(tmp_path, text):
    (tmp_path / "may.csv").write_text(text, encoding="utf-8")
    return pyctl.load_log(tmp_path / "may.csv")


@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "#N/A", "-9999", "-999.9", "99999", "--"])
def test_a_gap_never_becomes_a_reading(tmp_path, gap):
    log = log_of(
        tmp_path, f"time [h],Level 1 [cm],remark,supply [ML/d]\n0,99,x,{gap}\n1,{gap},,86.4\n"
    )
    assert log.time.tolist() == [0, 3600]
    assert log.levels[1] == pytest.approx([0.99, np.nan], nan_ok=True)
    assert log.supply == pytest.approx([np.nan, 1], nan_ok=True)


def test_calendar_times_count_from_the_first_row_across_a_clock_change(tmp_path):
    rows = ("2025-04-06T02:30+11:00,1", "2025-04-06T02:30+10:00,2", "2025-04-06T03:00+10:00,3")
    log = log_of(tmp_path, "\n".join(["time,level_1", *rows]))
    assert log.time.tolist() == [0, 3600, 5400]
    later = log.period(datetime.fromisoformat("2025-04-06T02:00+10:00"), 9000, "later")
    assert (later.name, later.levels[1].tolist()) == ("later", [2, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("when,level_1\n0,1\n1,1", "lacks time"),
        ("time,level_1\n0,1\n1,1x5", "row 3, level_1: '1x5' is not a number"),
        ("time,level_1\n1,1\n0,1\n2,1", "row 3, time: 0 is not later"),
        ("time,level_1\n0,1", "two rows at least"),
        ("time,level_1,level1\n0,1,1\n1,1,1", "two columns for level_1"),
    ],
)
def test_a_wrong_log_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        log_of(tmp_path, text)
