"""Tables without a header, and with one of two rows."""

import pytest

import pyctl
from pyctl import InputError
from pyctl.cli.arguments import load_periods
from tests.io.tables.support import FOOT, PRISM, ROW, load
from tests.io.workbooks.support import sheet, workbook

POOLS = f"{PRISM} / 1,{ROW},1.5"
HEADER = 'header = ["time", "", "supply [L/s]"]\n'


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-13 00:00,12.6,1500 / 2024-05-13 01:00,12.6,2500.5",
        "Logger,CR300 / Serial,1234 / 2024-05-13 00:00,12.6,1500 / 2024-05-13 01:00,12.6,2500.5",
        "13.05.2024 00:00;12,6;1500,0 / 13.05.2024 01:00;12,6;2500,5",
        "Zeit\tAkku\tWert / 13 May 2024 0:00\tlow\t1500 / 13 May 2024 1:00\tlow\t2500.5",
    ],
)
def test_the_study_names_the_columns_of_a_loggers_file(tmp_path, text):
    flows = load(tmp_path, POOLS, text, HEADER).flows
    assert (flows.time.tolist(), flows.supply.tolist()) == ([0, 3600], [1.5, 2.5005])


def test_a_series_and_a_workbook_without_a_header(tmp_path):
    (tmp_path / "gauge").write_bytes(workbook({"Log": sheet([0, 12.6, 1500], [60, 12.6, 2500])}))
    keys = f'[scenario.series.supply]\nfile = "gauge"\n{HEADER}'
    assert load(tmp_path, POOLS, toml=keys).flows.supply.tolist() == [1.5, 2.5]


def test_each_table_of_the_channel_has_its_key(tmp_path):
    tables = {
        "pools": ("1,2000,A,0.0002,0.02,1.5", "pool length section bed_slope manning setpoint"),
        "sections": ("A,0,3\nA,2,0\nA,6,0\nA,8,3", "section station elevation"),
        "structures": ("North,offtake", "name type"),
        "flows": ("North,0,6,0.5", "outlet start[h] finish[h] flow"),
    }
    keys = ["[channel]"]
    for name, (text, names) in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
        key = f"{name}_header" if name.startswith("s") else "header"
        keys += ["[scenario]"] * (name == "flows")
        keys += [f'{name} = "{name}.csv"', f"{key} = {names.split()}"]
    (tmp_path / "study.toml").write_text("\n".join(keys))
    study = pyctl.load_study(tmp_path)
    assert (study.pools[0].length, study.end_time) == (2000, 21600)
    assert study.flows.structures["North"].tolist() == [0.5, 0]


def test_the_logs_of_the_commands_and_of_python(tmp_path):
    study = load(tmp_path, POOLS, toml='[tables]\nlog_header = ["time [min]", "level_1 [ft]"]')
    (bare := tmp_path / "bare.csv").write_text("0,5\n10,6\n")
    (headed := tmp_path / "headed.csv").write_text("level_1,time\n1.5,0\n1.6,10\n")
    first, second = load_periods(str(tmp_path), study, [bare, headed], [], [], None)
    assert [*first.time, *first.levels[1]] == pytest.approx([0, 600, 5 * FOOT, 6 * FOOT])
    assert [*second.time, *second.levels[1]] == [0, 10, 1.5, 1.6]
    assert "it has a header, so the key tables.log_header" in second.notes[0]
    assert pyctl.load_log(bare, header=["time", "level_1"]).levels[1].tolist() == [5, 6]
    with pytest.raises(InputError, match="a header is a list"):
        pyctl.load_log(bare, header="time,level_1")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("0,1 / 1,2", "", "no row is a header.*list its headings in the key scenario.header"),
        ("0,1 / 1,2", HEADER, "row 1: 2 cells, but the header has 3; list each column"),
        ("0,1,2,3 / 1,2,3,4", HEADER, "row 1: 4 cells, but the header has 3; list each column"),
        ("nothing", HEADER, "no rows of values"),
    ],
)
def test_a_header_that_is_missing_or_does_not_fit(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, POOLS, text, keys)


@pytest.mark.parametrize(
    "header",
    [
        "Pool,Chainage (km),,Bed level,,Bed,Side,Manning,FSL / ,From,To,U/S,D/S,width,slope,n,",
        ",Chainage,,Bed level,,,,, / Pool,From (km),To (km),U/S,D/S,Bed width (m),Batter,n,FSL",
        "Pool,Upstream,Downstream,Upstream,Downstream,Bed,Batter,Manning,FSL / "
        ",chainage,chainage,invert,invert,width,,n, / ,km,km,m,m,m,,,m",
    ],
)
def test_two_rows_of_headings_saved_as_text(tmp_path, header):
    units = "" if ",km" in header or "(km),," in header else " / ,,,m,m,,,,m"
    (pool,) = load(tmp_path, f"{header}{units} / A,1,3,100,99.6,4,1.5,0.02,101").pools
    sizes = [pool.length, pool.bed_slope, pool.bed_width, pool.side_slope, pool.setpoint]
    assert sizes == pytest.approx([2000, 2e-4, 4, 1.5, 1.4])


@pytest.mark.parametrize("name", ["T1", "E1", "e2", "T12"])
def test_a_heading_that_resembles_part_of_a_number_is_a_heading(tmp_path, name):
    structures = f"name,type,pool / {name},offtake,1"
    study = load(tmp_path, POOLS, f"time,supply,{name} / 0,2e0,5E-1", structures=structures)
    assert study.flows.structures[name].tolist() == [0.5]


def test_a_row_of_units_may_give_a_slope_as_one_in_so_many(tmp_path):
    (pool,) = load(tmp_path, f"{PRISM} / ,km,m,H:V,1 in,,m / 1,2,4,1.5,5000,0.02,1.5").pools
    assert (pool.length, pool.side_slope, pool.bed_slope) == (2000, 1.5, 2e-4)


def test_a_groups_unit_is_not_guessed_for_names_that_may_be_outside_it(tmp_path):
    text = ",Gate (L/s), / time,pool 1,supply / 0,2000,2"
    with pytest.raises(InputError, match="a line above it speaks of 'L/s'"):
        load(tmp_path, POOLS, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Flows,,in L/s / ,time,supply / ,0,2000", "a line above it speaks of 'L/s'"),
        ('time,"All in L/s, as metered", / ,supply,end flow / 0,2,2', "speaks of 'L/s'"),
        ("time,Flows (Mlpd), / ,supply,end flow / 0,2,2", "'Mlpd' is not a known unit"),
    ],
)
def test_no_unit_is_lost_with_the_upper_row(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, POOLS, text)


def test_a_unit_in_feet_that_lost_its_merged_cells(tmp_path):
    with pytest.raises(InputError, match=r"bed_width: the heading gives no unit.*'ft'"):
        load(tmp_path, f"{PRISM} / ,ft,,,,, / 1,6000,16,1.5,0.0001,0.02,5")
    assert load(tmp_path, f"{PRISM} / ,km,,,,, / 1,6,4,1.5,0.0001,0.02,2").pools[0].length == 6000
