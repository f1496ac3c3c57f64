"""Workbooks: merged cells, number formats, formulas and hidden parts, in each kind of file."""

import io
import re
import struct
import zipfile
from datetime import datetime

import openpyxl
import pytest

import pyctl
from pyctl import InputError
from pyctl.io.workbooks.cells import TAG_MARK, number_text
from pyctl.model import limits
from tests.io.tables.support import FOOT
from tests.io.workbooks.support import FLOWS, SAVED, SHEETS, sheet, workbook, written

ML_D = 1 / 86.4
KINDS = {kind: (SAVED / f"sheets.{kind}").read_bytes() for kind in ("xlsx", "xls", "ods")}
KINDS["openpyxl"] = written()
_FORMULAS = f"/sheet{list(SHEETS).index('formulas') + 1}.xml"


def load(folder, data, pools="pools", flows="flows", keys=""):
    (folder / "book").write_bytes(data)
    named = [f'sheet = "{name}"' if name else "" for name in (pools, flows)]
    (folder / "study.toml").write_text(
        f'[channel]\npools = "book"\n{named[0]}\n'
        f'[scenario]\nflows = "book"\n{named[1]}\nduration = "9 d"\n{keys}'
    )
    return pyctl.load_study(folder)


def edited(data, part, old, new):
    """With a pattern replaced in one file of the archive."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith(part):
                content, count = re.subn(old, new, content)
                assert count
            target.writestr(name, content)
    return result.getvalue()


def with_flows(flows):
    return workbook({"pools": SHEETS["pools"], "flows": flows})


@pytest.fixture(params=KINDS)
def read(request, tmp_path):
    return lambda **keys: load(tmp_path, KINDS[request.param], **keys)


def test_a_unit_merged_across_is_that_of_each_column(read):
    (pool,) = read(pools="merged unit").pools
    assert [pool.length, pool.bed_width, pool.setpoint] == pytest.approx([1828.8, 4.8768, 1.524])


def test_a_value_merged_down_is_that_of_each_pool(read):
    pools = read(pools="merged down").pools
    assert [(pool.length, pool.bank_height) for pool in pools] == [(2000, 2)] * 3


def test_a_long_section_under_two_rows_of_headings(read):
    study = read(pools="long section")
    creek, tail = study.pools
    assert (creek.name, tail.name, study.datum) == ("Creek", "Tail", "AHD")
    assert [reach.length for reach in creek.reaches] == pytest.approx([1000, 100])
    assert [reach.bed_slope for reach in creek.reaches] == pytest.approx([2e-4, 0])
    assert creek.reaches[1].section == pyctl.Section.trapezoid(20 * FOOT, 1.5)
    assert study.setpoints == pytest.approx([1.1, 1.4])


def test_flows_under_a_group_take_its_kind_and_unit(read):
    flows = read(flows="grouped flows").flows
    assert flows.supply == pytest.approx([0.5, 0.6])
    assert [*flows.offtakes[1], *flows.offtakes[2]] == pytest.approx([0.1, 0.1, 0.2, 0.3])


def test_cells_merged_only_for_width_change_nothing(read):
    study = read(flows="wide columns")
    assert (study.flows.supply.tolist(), study.notes) == ([2, 3], ())


def test_units_that_number_formats_show(read):
    flows = read(flows="units shown").flows
    assert [flows.supply[1], flows.offtakes[1][1]] == pytest.approx([2.5 * ML_D, 0.0015])
    assert read(flows="units differ").flows.supply[1:] == pytest.approx([2.5 * ML_D, 0.0025])
    assert read(flows="shown times").flows.time.tolist() == [0, 5400]
    assert read(flows="hours").flows.time.tolist() == [0, 18 * 3600, 36 * 3600, 48 * 3600]


def test_chainages_slopes_and_scaled_sizes_are_read_as_shown(read):
    sizes = [
        size
        for pool in read(pools="shown sizes").pools
        for size in (pool.length, pool.bed_width, pool.side_slope, pool.bed_slope, pool.setpoint)
    ]
    assert sizes == pytest.approx([2450, 16 * FOOT, 1.5, 2e-4, 1.7, 1550, 16 * FOOT, 2, 2e-4, 1.5])


def test_an_order_list_with_merged_cells(read):
    flows = read(flows="orders").flows
    assert flows.start == datetime(2026, 1, 13, 6)
    assert (flows.time / 3600).tolist() == [0, 36, 64.5, 66.5]
    assert flows.structures["M12"] == pytest.approx([0.1, 0, 0.2, 0])


def test_what_is_hidden_is_read_with_a_note(read):
    study = read(flows="hidden")
    assert (study.flows.time.tolist(), list(study.flows.offtakes)) == ([0, 43200, 86400], [1])
    words = ("sheet 'hidden' is hidden", "read with the rest: 3;", "do: 'offtake_1';")
    assert all(own in note for own, note in zip(words, study.notes, strict=True))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pools": "merged length"}, "row 3, length: the cell is merged with that of row 2"),
        ({"flows": "merged across"}, "row 3, offtake_1: '2.5' is merged across"),
        ({"flows": "unit on some"}, "row 4, supply.*'2.5' shows no unit, but other cells show"),
        ({"flows": "unit unknown"}, "format shows 'heads'.*not a known unit"),
        ({"flows": "two units"}, "format shows 'ML/d'.*several units: L/s, ML/d"),
        ({"flows": "thousands"}, "row 2, supply: the cell holds 2500, but.*shows 2.5"),
        ({"flows": "typed"}, "row 2, supply: '1.250' may have decimals or thousands"),
    ],
)
def test_a_doubt_is_named(read, keys, message):
    with pytest.raises(InputError, match=message):
        read(**keys)


def test_only_typed_numbers_follow_the_decimal_key(read):
    flows = read(flows="typed", keys='[tables]\ndecimal = ","').flows
    assert flows.supply == pytest.approx([1.25, 0.9505, 0.001125])


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_saved_formulas_give_their_values_or_errors(tmp_path, kind):
    flows = load(tmp_path, KINDS[kind], flows="formulas", keys='blanks = "zero"').flows
    assert (flows.time[1], flows.supply[1], flows.offtakes[1].tolist()) == (43200, 2.5, [0, 0, 1])
    with pytest.raises(InputError, match="row 3, drop: '#REF!' is not a number"):
        load(tmp_path, KINDS[kind], "error in pools")
    with pytest.raises(InputError, match="row 2, pool: the cell holds the error '#DIV/0!'"):
        load(tmp_path, KINDS[kind], "error in name")


def unsaved_xls():
    """As xlwt writes formulas: each with an empty text as its result."""
    data = bytearray(KINDS["xls"])
    position = data.index(b"\x09\x08\x10\x00\x00\x06\x05\x00")
    while (record := struct.unpack_from("<HH", data, position)) != (0, 0):
        if record[0] == 6:
            data[position + 10 : position + 18] = b"\x03\0\0\0\0\0\xff\xff"
        position += 4 + record[1]
    return bytes(data)


@pytest.mark.parametrize(
    "make",
    [
        written,
        # As XlsxWriter does.
        lambda: edited(written(), _FORMULAS, rb"<v ?/>|<v></v>", b"<v>0</v>"),
        unsaved_xls,
        lambda: edited(
            KINDS["ods"],
            "content.xml",
            rb'(table:formula="[^"]*")[^>]*>(<text:p>[^<]*</text:p>|<text:p/>)',
            rb"\1>",
        ),
    ],
)
def test_a_formula_without_a_saved_value_is_refused(tmp_path, make):
    with pytest.raises(InputError, match=r"row 3, time: .* without a saved value; open"):
        load(tmp_path, make(), flows="formulas")


def test_an_unsaved_formula_matters_only_where_it_is_used(tmp_path):
    rows = [[*FLOWS[0], "check"], [*FLOWS[1], "=B2-C2"], ["Total", "=SUM(B2:B2)"]]
    assert load(tmp_path, with_flows(sheet(*rows))).flows.supply.tolist() == [2]
    rows[0][2] = '="offtake_"&1'
    with pytest.raises(InputError, match=r"row 1, column 3: .* without a saved value"):
        load(tmp_path, with_flows(sheet(*rows)))


def test_a_hidden_sheet_yields_to_a_visible_one(tmp_path):
    sheets = {"pools": SHEETS["pools"], "old": SHEETS["units shown"], "new": SHEETS["flows"]}
    study = load(tmp_path, workbook(sheets, hidden=["old"]), None, None)
    assert study.flows.supply[0] == 2
    assert "'new' was read, and not 'old' (hidden)" in study.notes[0]


@pytest.mark.parametrize(
    "cells",
    [
        b'<row r="9">' + b'<c s="0"/>' * 2000 + b"</row>",
        b'<row r="9"><c r="XFD9"><v>1</v></c></row>',
    ],
    ids=["empty", "far"],
)
def test_empty_cells_count_towards_the_limit(tmp_path, monkeypatch, cells):
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 1000)
    data = edited(with_flows(SHEETS["flows"]), "sheet2.xml", b"(?=</sheetData>)", cells)
    with pytest.raises(InputError, match=r"cells.* are too many; the limit is 1,000"):
        load(tmp_path, data)


def test_a_formatted_cell_far_to_the_right_does_not_widen_its_row(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 1000)
    rows = b"".join(b'<row r="%d"><c r="XFD%d" s="0"/></row>' % (n, n) for n in range(9, 500))
    data = edited(with_flows(SHEETS["flows"]), "sheet2.xml", b"(?=</sheetData>)", rows)
    assert len(load(tmp_path, data).flows.time) == 3


def test_xml_entities_are_refused(tmp_path):
    declared = b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'
    with pytest.raises(InputError, match="'flows' is damaged: EntitiesForbidden"):
        load(tmp_path, edited(with_flows(SHEETS["flows"]), "sheet2.xml", b"<worksheet", declared))


def test_repeated_cells_count_before_they_are_made(tmp_path):
    repeated = rb'<table:table-row table:number-rows-repeated="999999999" '
    with pytest.raises(InputError, match="are too many"):
        load(tmp_path, edited(KINDS["ods"], "content.xml", b"<table:table-row ", repeated))


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_that_is_cut_short(tmp_path, kind):
    with pytest.raises(InputError, match="book: this is no readable xlsx, xls or ods"):
        load(tmp_path, KINDS[kind][:3000])


@pytest.mark.parametrize(
    ("value", "code", "text"),
    [
        (2.5, '_(* #,##0.00_);_(* \\(#,##0.00\\);_(* "-"??_);_(@_)', "2.5"),
        (2.5, "[$-409]0.00E+00;[Red]0", "2.5"),
        (2.5, "# ?/?", "2.5"),
        (2.5, "@", "2.5"),
        (15, "0000", "0015"),
        (2.5, ";;;", "2.5"),
        (2.5, '"RL "0.00', "2.5"),
        (2.5, "0.0 ML/d", "2.5|unit|ML/d"),
        (2.5, 'General" m³/s"', "2.5|unit|m³/s"),
        (2.5, "0.0\\'", "2.5|unit|ft"),
        (2.5, '0.00"%"', "2.5|unit|%"),
        (2500, '#,##0,"k"', "2500"),
        (2500, '[>=1000]0.0," km";0" m"', "2.5|scaled unit|km"),
        (250, '[>=1000]0.0," km";0" m"', "250|unit|m"),
        (1.5, '0.0":1"', "1.5 :1"),
        (46035.25, "h:mm AM/PM", "2026-01-13T06:00:00"),
        (46035, "[$-F800]dddd\\,\\ mmmm\\ dd\\,\\ yyyy", "2026-01-13"),
        (0.001, "mm:ss.0", "0:01:26"),
        (1e300, "yyyy", "#VALUE!"),
    ],
)
def test_number_formats(value, code, text):
    assert number_text(float(value), code).replace(TAG_MARK, "|") == text


def test_dates_that_a_workbook_stores_in_iso_8601(tmp_path):
    book = openpyxl.Workbook(iso_dates=True)
    for row in (["Date", "level_1"], [datetime(2026, 1, 12), 1.5], [datetime(2026, 1, 12, 6), 1.6]):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    log = pyctl.load_log(tmp_path / "log.xlsx")
    assert (log.start, list(log.time)) == (datetime(2026, 1, 12), [0, 6 * 3600])
