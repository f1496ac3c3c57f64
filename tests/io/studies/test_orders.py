"""Lists of orders. Each expected flow is worked out by hand, in L/s."""

from datetime import datetime

import numpy as np
import pytest

import pyctl
from pyctl import InputError
from tests.io.tables.support import PRISM, ROW
from tests.io.workbooks.support import SHEETS, sheet, workbook

HEADER = "Outlet,Pool,Start,Finish,Flow (L/s)"
ORDERS = f"{HEADER} / M12,Top,13/01/2026 06:00,14/01/2026 18:00,120"
STRUCTURES = "name,type,pool,sill,width / North,offtake,Top,, / "
STRUCTURES += "Drain,inflow,Top,, / Escape,spillway,Tail,1.7,5"
SUPPLY = '[scenario.series.supply]\nfile = "supply.csv"\n'


def load(folder, orders, keys="", flows="orders.csv", **files):
    """A slash between spaces ends a line."""
    pools = f"{PRISM} / Top,{ROW},1.5 / Tail,{ROW},1.5"
    for name, text in {"pools": pools, "orders": orders, **files}.items():
        (folder / f"{name}.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
    structures = 'structures = "structures.csv"' * ("structures" in files)
    (folder / "study.toml").write_text(
        f'[channel]\npools = "pools.csv"\n{structures}\n[scenario]\nflows = "{flows}"\n{keys}'
    )
    return pyctl.load_study(folder)


def steps(study, values):
    """Hours, and L/s."""
    return [(t / 3600, round(1000 * q, 6)) for t, q in zip(study.flows.time, values, strict=True)]


def noted(study, words):
    return any(words in note for note in study.notes)


def test_orders_alone_give_the_offtakes_the_supply_and_flows_to_design_for(tmp_path):
    study = load(tmp_path, f"{ORDERS} / M31,2,13/01/2026 18:00,15/01/2026 06:00,80")
    flows = study.flows
    assert flows.start == datetime(2026, 1, 13, 6)
    assert steps(study, flows.structures["M31"]) == [(0, 0), (12, 80), (36, 80), (48, 0)]
    assert steps(study, flows.supply) == [(0, 120), (12, 200), (36, 80), (48, 0)]
    assert [[s.name for s in pool.structures] for pool in study.pools] == [["M12"], ["M31"]]
    assert study.nominal_flows == pytest.approx([0.12, 0.08])
    assert noted(study, "sum of the orders") and noted(study, "0.08 m3/s in pool 2")
    assert not noted(study, "never act")


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Start,Finish", "2026-01-13T22:00,2026-01-14T06:30"),
        ("From,To", "1/13/2026 10:00 PM,1/14/2026 6:30 AM"),
        ("On,Off", "13Jan2026 2200,14Jan2026 0630"),
        ("Start date,Start time,End date,End time", "13/01/2026,22:00,14/01/2026,6:30"),
        ("Start date,Time,Finish date,Time", "13 Jan 2026,2200,14 Jan 2026,630"),
        ("Start date,Start time,End date,End time", "13/01/2026,22:00,,6:30"),
        ("Date,Start,Finish", "13/01/2026,22:00,06:30"),
        ("Date,Start time,Stop time", "20260113,10 pm,6:30 am"),
        ("Start,Finish", "2026-01-13 22:00,06:30"),
        ("Day,Date,Start,Finish", "Tue,13/01/2026,22:00,06:30"),
        ("Order,Start day,Start hour,Hours", "1001,13/01/2026,22,8.5"),
        ("Start,Finish", "46035.91667,46036.27083"),
        ("Date,Time,Hours", "2026-01-13,22:00,8.5"),
        ("Start,Duration", "2026-01-13 22:00,8:30"),
        ("Start,Duration", "2026-01-13 22:00,510 min"),
        ("Start,Finish,Duration (h)", "2026-01-13 22:00,,8.5"),
        ("Date,Start,Finish,Duration (d)", "2025-12-25,2026-01-13 22:00,2026-01-14 06:30,0.354"),
    ],
)
def test_the_ways_to_give_a_night(tmp_path, header, times):
    study = load(tmp_path, f"Pool,{header},Rate (L/s) / Tail,{times},50")
    assert study.flows.start == datetime(2026, 1, 13, 22)
    assert steps(study, study.flows.offtakes[2]) == [(0, 50), (8.5, 0)]


@pytest.mark.parametrize(
    "times", ["Start [h],Finish [h] / 1,50,22,30.5", "Start,End / 1,50,22:00,6:30"]
)
def test_elapsed_orders_count_from_the_start_of_the_run(tmp_path, times):
    study = load(tmp_path, f"pool,L/s,{times}")
    assert steps(study, study.flows.offtakes[1]) == [(0, 0), (22, 50), (30.5, 0)]


def test_a_header_of_two_rows_saved_as_text(tmp_path):
    text = (
        "Pool,Start,,Finish,,Flow / ,Date,Time,Date,Time,L/s / 1,13/01/2026,6:00,14/01/2026,7:00,50"
    )
    study = load(tmp_path, text)
    assert steps(study, study.flows.offtakes[1]) == [(0, 50), (25, 0)]


def test_orders_may_touch_and_come_in_any_order(tmp_path):
    rows = "A,1,20,30,3 / A,1,0,10,1 / a,,10,20,2 / Total,,,,6"
    study = load(tmp_path, f"Outlet,Pool,Start [h],Finish [h],Flow [L/s] / {rows}")
    assert steps(study, study.flows.structures["A"]) == [(0, 1), (10, 2), (20, 3), (30, 0)]


@pytest.mark.parametrize(("policy", "both"), [("add", 170), ("last", 50)])
def test_orders_that_overlap_need_a_key(tmp_path, policy, both):
    text = f"{ORDERS} / M12,Top,14/01/2026 06:00,14/01/2026 12:00,50"
    with pytest.raises(InputError, match=r"row 3: .*'M12' overlaps that of row 2.*tables.overlaps"):
        load(tmp_path, text)
    study = load(tmp_path, text, f'[tables]\noverlaps = "{policy}"')
    assert steps(study, study.flows.structures["M12"]) == [(0, 120), (24, both), (30, 120), (36, 0)]


def test_the_orders_of_a_pool_add_up(tmp_path):
    study = load(tmp_path, "Pool,Start [h],Hours,Flow [L/s] / 1,0,10,1 / 1,5,10,2")
    assert steps(study, study.flows.offtakes[1]) == [(0, 1), (5, 3), (10, 2), (15, 0)]


@pytest.mark.parametrize(("day", "hours"), [("included", 48), ("excluded", 24)])
def test_a_finish_without_a_time_needs_a_key(tmp_path, day, hours):
    text = f"{HEADER} / M12,Top,13/01/2026,14/01/2026,120"
    with pytest.raises(InputError, match=r"row 2, finish: .*tables.finish_day"):
        load(tmp_path, text)
    assert load(tmp_path, text, f'[tables]\nfinish_day = "{day}"').end_time == hours * 3600


def test_an_order_through_a_change_of_the_clock(tmp_path):
    text = f"{HEADER} / M12,Top,2026-04-04 18:00,2026-04-05 06:00,120"
    assert load(tmp_path, text, '[tables]\ntime_zone = "Australia/Sydney"').end_time == 13 * 3600


def test_orders_name_structures_and_the_headings_of_a_flow_table(tmp_path):
    rows = "north,0,10,30 / Drain,0,10,5 / Tail,0,5,7 / End flow,0,10,100"
    study = load(tmp_path, f"Outlet,Start [h],End [h],Q [L/s] / {rows}", structures=STRUCTURES)
    assert sorted(study.flows.structures) == ["Drain", "North"]
    assert steps(study, study.flows.gates[2])[0] == (0, 100)
    assert steps(study, study.flows.supply) == [(0, 132), (5, 125), (10, 0)]


def test_an_outlets_number_is_not_its_pools(tmp_path):
    study = load(tmp_path, ORDERS.replace("M12", "Turnout 2"))
    assert study.initial_flows == pytest.approx([0.12, 0, 0])


def test_each_order_may_have_its_own_unit(tmp_path):
    text = "Pool,Start [h],Hours,Flow,Unit / 1,0,1,8.64,ML/d / 1,1,1,50,{}"
    study = load(tmp_path, text.format("L/s"))
    assert steps(study, study.flows.offtakes[1]) == [(0, 100), (1, 50), (2, 0)]
    with pytest.raises(InputError, match="row 3, flow: '50' has no unit, though other orders"):
        load(tmp_path, text.format(""))
    with pytest.raises(InputError, match="several units"):
        load(tmp_path, text.format("L/s").replace("Flow", "Flow (L/s)"))
    assert noted(load(tmp_path, ORDERS.replace(" (L/s)", "")), "its flows are in m3/s")


def test_a_short_time_beside_hours_and_minutes_is_minutes(tmp_path):
    text = "Pool,Date,On,Hours,Flow / 1,13/01/2026,15,1,1 / 1,13/01/2026,1830,1,1"
    assert load(tmp_path, text).flows.start == datetime(2026, 1, 13, 0, 15)


def test_withdrawn_orders_are_left_out(tmp_path):
    text = "Pool,Start [h],Hours,Flow [L/s],Status / 1,0,10,1,Approved / 1,5,10,tbc,{}"
    assert load(tmp_path, text.format("Cancelled")).end_time == 36000
    with pytest.raises(InputError, match=r"row 3, status: .*'Pending'.*tables.bad_quality"):
        load(tmp_path, text.format("Pending"))
    study = load(tmp_path, text.format("Pending"), '[tables]\nbad_quality = ["pending"]')
    assert noted(study, "for their status, in rows 3")


@pytest.mark.parametrize("interpolation", ["hold", "linear"])
def test_a_supply_beside_the_orders_sets_the_span(tmp_path, interpolation):
    supply = "time,supply [L/s] / 2026-01-13 00:00,100 / 2026-01-16 00:00,100"
    rows = "A,1,12/01/2026 00:00,12/01/2026 06:00,9 / B,2,15/01/2026 00:00,17/01/2026 00:00,9"
    keys = f'interpolation = "{interpolation}"\n{SUPPLY}'
    study = load(tmp_path, f"{ORDERS} / {rows}", keys, supply=supply)
    flows = study.flows
    assert (flows.start, study.end_time) == (datetime(2026, 1, 13), 72 * 3600)
    assert set(flows.supply) == {0.1}
    own = flows.structures["M12"]
    held = np.dot(own[:-1], np.diff(flows.time))
    volume = held if interpolation == "hold" else np.trapezoid(own, flows.time)
    assert (own[0], volume) == (0, pytest.approx(0.12 * 36 * 3600))
    assert noted(study, "rows 3 finish before") and noted(study, "rows 4 finish after")


def test_a_series_takes_its_own_orders_from_a_list(tmp_path):
    text = f"{ORDERS} / M13,Top,13/01/2026 06:00,14/01/2026 06:00,5"
    text += " / M31,Tail,13/01/2026 06:00,14/01/2026 06:00,9"
    keys = '[scenario.series.offtake_1]\nfile = "orders.csv"'
    supply = "time,supply / 2026-01-13 06:00,1 / 2026-01-15 06:00,1"
    study = load(tmp_path, text, keys, "supply.csv", supply=supply)
    assert steps(study, study.flows.offtakes[1]) == [(0, 125), (24, 120), (36, 0), (48, 0)]


def test_a_controlled_supply_is_not_made_up(tmp_path):
    assert load(tmp_path, ORDERS, "[control]\nbalanced_pools = 0").flows.supply is None


def test_one_workbook_with_pools_orders_and_a_supply(tmp_path):
    orders = sheet(["Pool", "Start [h]", "End [h]", "Flow"], [2, 0, 6, 0.5])
    supply = sheet(["time [h]", "supply"], [0, 2], [12, 2])
    study = '[channel]\npools = "c.xlsx"\n[scenario]\nflows = "c.xlsx"\n'

    def read(keys, other):
        (tmp_path / "c.xlsx").write_bytes(workbook({"P": SHEETS["pools"], "O": orders, "F": other}))
        (tmp_path / "study.toml").write_text(study + keys)
        return pyctl.load_study(tmp_path)

    # Release 0.1.0 read the supply's sheet as the flow table, and a study keeps its meaning.
    assert "the sheet 'F' was read, and not 'O'" in read("", supply).notes[0]
    flows = read('sheet = "O"\n[scenario.series.supply]\nfile = "c.xlsx"', supply).flows
    assert (flows.supply.tolist(), flows.offtakes[2].tolist()) == ([2, 2, 2], [0.5, 0, 0])
    assert noted(read("", SHEETS["flows"]), "'F' was read, and not 'O'")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",120", ",", "row 2, flow: an order needs a flow"),
        (",120", ",-9999", "row 2, flow: an order needs a flow"),
        (",120", ",9999", "row 2, flow: an order needs a flow"),
        ("14/01/2026 18:00", "", "row 2, finish: the order needs a finish or a duration"),
        ("14/01/2026", "12/01/2026", "row 2, finish: the order does not finish after its start"),
        ("14/01/2026 18:00", "ongoing", "row 2, finish: 'ongoing' is not a time of day"),
        ("13/01/2026 06:00,14/01", "03/01/2026 06:00,04/01", "tables.date_order"),
        ("13/01/2026 06:00,14/01/2026 18:00", "6,18", "row 2, start: '6' has no unit"),
        ("M12,Top", "M12,", "the pool of 'M12' is not known"),
        ("M12,Top", "M12,Tial", "'Tial' does not identify a pool; did you mean 'Tail'"),
        ("M12,Top", "North,Tail", "in pool 2, but 'North' is in pool 1 in the channel"),
        ("M12,Top", "Norht,Top", "did you mean 'North'"),
        ("M12,Top", "Escape,Tail", "'Escape' is a spillway"),
        ("M12,Top", "#REF!,Top", "needs the name of its outlet"),
        (",120", ",120 / M12,Tail,15/01/2026 06:00,16/01/2026 06:00,1", "pool 1 by row 2"),
        ("Finish", "Remark", r"lacks finish \(or duration\)"),
        ("Flow (L/s)", "Volume (ML)", "lacks flow"),
        ("Flow (L/s)", "Order", "lacks flow"),
        ("Flow (L/s)", "Capacity (L/s)", "lacks flow"),
        ("Outlet,Pool", "A,B", r"lacks outlet \(or pool\)"),
    ],
)
def test_a_faulty_order_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, ORDERS.replace(old, new), structures=STRUCTURES)


@pytest.mark.parametrize(
    ("header", "times", "message"),
    [
        ("Start,Finish,Hours", "2026-01-13 06:00,2026-01-13 18:00,10", "duration is 10 h, but"),
        ("Start,Duration", "2026-01-13 06:00,10", "'10' has no unit"),
        ("When,Start,Finish", "2026-01-13,06:00,18:00", 'if it is the date, head it "Date"'),
        ("Start,Hour,Days", "2026-01-13,06:00,2", 'head it "Start time"'),
        ("Start,Finish,Time", "2026-01-13,2026-01-14,06:00", 'head it "Start time"'),
        ("Start,Half,Hours", "2026-01-13 6:00,PM,2", "as in 6:00 PM"),
        ("Start day,End day", "1,2", "'1' has no unit"),
        ("Start [h],Hours,Repeat", "0,2,daily", "'daily' would change the order"),
        ("Start [h],Hours,Cancelled", "0,2,x", "'x' would change the order"),
        ("Start [h],Hours,Type", "0,2,Inflow", "list an inflow in channel.structures"),
        ("Day,Start,Finish", "2,06:00,18:00", "'2' is not a date"),
        ("Date,Start,Finish", "2026-01-13,6.5,18", "'6.5' is not a time of day"),
    ],
)
def test_doubtful_times_and_columns_are_named(tmp_path, header, times, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f"Pool,{header},Flow / 1,{times},1")


def test_orders_that_miss_the_run_are_refused(tmp_path):
    supply = "time,supply / 2025-01-13,1 / 2025-01-20,1"
    with pytest.raises(InputError, match="none of its orders falls within the run"):
        load(tmp_path, ORDERS, SUPPLY, supply=supply)


ZONE = '[tables]\ntime_zone = "Australia/Sydney"'
START = "13/01/2026 06:00"


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("Start,Finish", "13-Jan 06:00,14-Jan 18:00", "has no year"),
        ("Start,Finish", "13/01 06:00,14/01 06:00", "has no year"),
        ("Start,Finish", "Jan 13 09:30,Jan 14 09:30", "has no year"),
        ("Start,Hours,Minutes", f"{START},6,30", "whole duration"),
        ("Start,Days,Hours", f"{START},1,12", "whole duration"),
        ("Start,Duration (h),Duration (min)", f"{START},6,30", "whole duration"),
        ("Start,Days,Hours per day", f"{START},3,8", "whole duration"),
        ("Start,Finish,Hours/day", f"{START},16/01/2026 06:00,8", "whole duration"),
        ("Start,Hours,Approved", f"{START},6,No", "delete the order"),
        ("Start,Hours,Order type", f"{START},6,Cancel", "delete the order"),
        ("Start,Hours,Comments", f"{START},6,CANCELLED by phone", "delete the order"),
        ("Start,Hours,Spur", f"{START},6,North", 'head it "Outlet"'),
        ("Start,Hours", "2026-10-04 02:30,6", "skip or repeat"),
        ("Start,Finish", "2026-04-04 20:00,2026-04-05 02:30", "skip or repeat"),
    ],
)
def test_what_would_change_an_order_unseen_is_refused(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f"Pool,{header},Flow (L/s) / Top,{row},120", ZONE, structures=STRUCTURES)


def test_a_block_of_cancelled_orders_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 3: 'Cancelled orders' would withdraw"):
        load(tmp_path, f"{ORDERS} / Cancelled orders,,,, / {ORDERS.replace('M12', 'M13')}")


@pytest.mark.parametrize("heading", ["Lateral", "OutletName", "Gate"])
def test_a_day_is_24_hours_with_a_note_where_the_clocks_change(tmp_path, heading):
    orders = f"{heading},Start,Days,Flow (L/s),Comments / North,2026-04-04 06:00,1,120,as usual"
    study = load(tmp_path, orders, ZONE, structures=STRUCTURES)
    assert steps(study, study.flows.structures["North"]) == [(0, 120), (24, 0)]
    assert noted(study, "clocks change during the orders in rows 2")


def test_a_flow_table_needs_the_year_too(tmp_path):
    with pytest.raises(InputError, match="has no year"):
        load(tmp_path, "time,supply / 13-Jan 06:00,2 / 13-Jan 12:00,2 / 13-Jan 18:00,2")


def test_a_gap_after_a_blank_that_counts_as_zero_is_bridged_with_zero(tmp_path):
    table = "time [h],supply,offtake_1 [L/s] / 0,2,100 / 1,2, / 2,2,n/a / 3,2,50"
    study = load(tmp_path, table, 'blanks = "zero"')
    assert steps(study, study.flows.offtakes[1]) == [(0, 100), (1, 0), (2, 0), (3, 50)]
    assert noted(study, "bridged with 0 L/s")


def test_a_loggers_file_may_be_set_off_by_spaces(tmp_path):
    log = "2026-01-13 06:00  17 2000 / 2026-01-13 07:00  18 2100"
    study = load(tmp_path, log, 'header = ["date", "time", "", "supply [L/s]"]')
    assert steps(study, study.flows.supply) == [(0, 2000), (1, 2100)]
