"""The ways in which people, Windows and spreadsheets save a table give the clean result."""

import csv
import io
import shutil
import zipfile
from dataclasses import asdict, replace

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings, strategies as st

import pyctl
from pyctl import InputError
from pyctl.io.studies.study_file import example_folder
from pyctl.model import limits
from tests.support import STUDY_FILES, write_study


def table(rows, separator=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **options).writerows(rows)
    return text.getvalue()


def values(rows, change):
    return [rows[0], *([change(cell) for cell in row] for row in rows[1:])]


def workbook(rows, before=()):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me", "These are the channel's figures"])
    sheet = book.create_sheet("Data")
    for row in (*before, *rows):
        sheet.append(row)
    book.save(data)
    return data.getvalue()


def grouped(cell, thousands, decimal):
    return (
        f"{float(cell):,.8f}".translate({44: thousands, 46: decimal})
        if "." in cell or float(cell) > 999
        else cell
    )


def in_words(heading):
    return heading.replace("_", " ").title().replace("[", "(").replace("]", ")").replace("M3", "m³")


FORMS = {
    "mark": lambda r: table(r).encode("utf-8-sig"),
    "utf-16": lambda r: table(r, "\t").encode("utf-16"),
    "utf-16 without a mark": lambda r: table(r).encode("utf-16-le"),
    "code page": lambda r: table(r).replace("m3", "m³").encode("cp1252"),
    "old Mac": lambda r: table(r, lineterminator="\r"),
    "doubled returns": lambda r: table(r, lineterminator="\r\r\n") + "\x1a",
    "all quoted": lambda r: table(r, quoting=csv.QUOTE_ALL),
    "spaces": lambda r: "\n".join(" , ".join(row) for row in r),
    "semicolons": lambda r: table(r, ";"),
    "decimal commas": lambda r: table(values(r, lambda c: c.replace(".", ",")), ";"),
    "quoted decimal commas": lambda r: table(values(r, lambda c: c.replace(".", ","))),
    "sep line": lambda r: "sep=|\n" + table(r, "|"),
    "thousands": lambda r: table(values(r, lambda c: grouped(c, ",", "."))),
    "thousands by points": lambda r: table(values(r, lambda c: grouped(c, ".", ",")), ";"),
    "thousands by spaces": lambda r: table(values(r, lambda c: grouped(c, "\u202f", ",")), "\t"),
    "exponents": lambda r: table(values(r, lambda c: c if c.isdigit() else f"{float(c):E}")),
    "titles": lambda r: "Main channel, as surveyed\nDate,2024-03-01\n\n" + table(r),
    "comments": lambda r: (
        "# time, length\n" + table(r[:2]) + "# checked\n\n,,,\n" + table(r[2:]) + "Source: survey\n"
    ),
    "total": lambda r: table([*r, ["Total", *r[1][1:]]]),
    "header again": lambda r: table([*r[:3], r[0], *r[3:]]),
    "headings in words": lambda r: table([map(in_words, r[0]), *r[1:]]),
    "capitals": lambda r: table(r).upper(),
    "unit after the name": lambda r: table(r).replace(" [", "_").replace("]", ""),
    "row of units": lambda r: table(
        [*zip(*(h.rstrip("]").partition(" [")[::2] for h in r[0]), strict=True), *r[1:]]
    ),
    "extra columns": lambda r: table(
        [["", *r[0], "Comment", ""], *(["", *row, "ok, 2 m", ""] for row in r[1:])]
    ),
    "reversed columns": lambda r: table([row[::-1] for row in r]),
    "reversed rows": lambda r: table([r[0], *r[:0:-1]]),
    "workbook": lambda r: workbook(values(r, float), [["Main channel"], []]),
    "workbook of text": lambda r: workbook(r),
}


def same(study, clean):
    for ours, theirs in zip(study.pools, clean.pools, strict=True):
        assert (ours.reaches, ours.structures) == (theirs.reaches, theirs.structures)
        sizes = [
            {name: value for name, value in asdict(pool).items() if not isinstance(value, tuple)}
            for pool in (replace(ours, name=None), theirs)
        ]
        assert sizes[0] == pytest.approx(sizes[1])
    assert study.flows.time == pytest.approx(clean.flows.time)
    assert study.flows.supply == pytest.approx(clean.flows.supply)
    assert study.flows.offtakes.keys() == clean.flows.offtakes.keys()
    for pool, flow in clean.flows.offtakes.items():
        assert study.flows.offtakes[pool] == pytest.approx(flow)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("case", ["asce1", "asce2", "channel33", "long7"])
def test_a_form_gives_the_clean_study(tmp_path, case, form):
    folder = shutil.copytree(example_folder(case), tmp_path / case)
    for path in folder.glob("*.csv"):
        saved = FORMS[form](list(csv.reader(path.read_text().splitlines())))
        path.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    same(pyctl.load_study(folder), pyctl.load_study(case))


def first_pool(tmp_path, column, heading, cell):
    row = {
        "length": 2000,
        "bed_width": 5,
        "side_slope": 1.5,
        "bed_slope": 1e-4,
        "manning": 0.02,
        "setpoint": 1.5,
    }
    row = {key: value for key, value in row.items() if key != column} | {heading: cell}
    path = write_study(tmp_path)
    (tmp_path / "pools.csv").write_text(table([row, row.values(), row.values()]), encoding="utf-8")
    return pyctl.load_study(path).pools[0]


@pytest.mark.parametrize(
    ("column", "heading", "cell", "value"),
    [
        ("manning", "Manning's n", "0.03", 0.03),
        ("manning", "Roughness (n)", "0.03", 0.03),
        ("setpoint", "Set point (ft)", "5", 1.524),
        ("setpoint", "target depth [cm]", "120", 1.2),
        ("bed_width", "Bottom width, feet", "10", 3.048),
        ("length", "Length (L) [mi]", "2", 3218.688),
        ("length", "length", "2.5 km", 2500),
        ("bed_slope", "Slope", "1:10000", 1e-4),
        ("bed_slope", "bed slope", "1 in 5,000", 2e-4),
        ("bed_slope", "bed_slope (1:n)", "4000", 2.5e-4),
        ("bed_slope", "gradient [%]", "0.02", 2e-4),
        ("bed_slope", "bed_slope [%]", "0.02 %", 2e-4),
        ("bed_slope", "bed_slope [m/km]", "−0.1", -1e-4),
        ("side_slope", "side slope", "2:1", 2),
        ("side_slope", "side slope", "1V:2H", 2),
        ("side_slope", "Side slope (V:H)", "1:2", 2),
        ("side_slope", "Side slope (H:V)", "1:2", 0.5),
        ("nominal_flow", "nominal flow (Ml/d)", "86.4", 1),
        ("nominal_flow", "nominal flow (cumecs)", "2", 2),
        ("nominal_flow", "nominal flow [m^3 s^-1]", "2", 2),
        ("nominal_flow", "nominal flow [ft³/sec]", "100", 2.8316846592),
    ],
)
def test_synonyms_and_units(tmp_path, column, heading, cell, value):
    assert getattr(first_pool(tmp_path, column, heading, cell), column) == pytest.approx(value)


@pytest.mark.parametrize(
    ("column", "heading", "cell", "message"),
    [
        ("side_slope", "side slope", "1:1.5", "horizontal or vertical first"),
        ("bed_slope", "bed slope", "5000", "1 in so many, give 0.0002"),
        ("length", "length", "1,5", "decimals are marked both"),
        ("bank_height", "bank hieght", "2", "did you mean 'bank_height'.*tables.ignore_columns"),
    ],
)
def test_a_doubtful_cell_or_heading_is_named(tmp_path, column, heading, cell, message):
    with pytest.raises(InputError, match=message):
        first_pool(tmp_path, column, heading, cell)


@pytest.mark.parametrize(("mark", "supply"), [(None, None), (".", 2.5), (",", 2500)])
def test_digits_that_fit_either_mark_need_the_key(tmp_path, mark, supply):
    key = f'[tables]\ndecimal = "{mark}"\n[control]' if mark else "[control]"
    path = write_study(tmp_path, ("study.toml", "[control]", key))
    (tmp_path / "pools.csv").write_text(
        "length;width;side slope;slope;n;setpoint\n900;5;1;0;2e-2;2\n"
    )
    (tmp_path / "flows.csv").write_text("time;supply [L/s]\n0;2.500\n")
    if mark:
        assert pyctl.load_study(path).flows.supply[0] == supply / 1000
    else:
        with pytest.raises(
            InputError, match=r"'2.500' may have decimals or thousands.*tables.decimal"
        ):
            pyctl.load_study(path)


def test_a_workbooks_percent_format_is_not_scaled_twice_and_two_sheets_need_a_choice(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("As built")):
        sheet.append(["length", "width", "side slope", "slope [%]", "n", "setpoint"])
        for _ in range(2):
            sheet.append([1234.5, 5, 1, 1e-4, 0.02, 1.125])
    book["As built"]["D2"].number_format = "0.00%"
    path = write_study(tmp_path)
    book.save(tmp_path / "pools.csv")
    with pytest.raises(InputError, match="'Sheet', 'As built' could each be it"):
        pyctl.load_study(path)
    path.write_text(path.read_text().replace("[channel]", '[channel]\nsheet = "As built"'))
    assert [pool.bed_slope for pool in pyctl.load_study(path).pools] == pytest.approx([1e-4, 1e-6])


def test_windows_paths_in_the_study(tmp_path):
    write_study(tmp_path / "new" / "tables")
    text = STUDY_FILES["study.toml"].replace('"pools', r'"new\tables\pools')
    text = text.replace('"flows.csv"', r"'.\new\tables\flows.csv'")
    (tmp_path / "study.toml").write_text(text, encoding="utf-8-sig")
    assert len(pyctl.load_study(tmp_path).pools) == 2


def test_named_pools_name_their_flows(tmp_path):
    edits = [("pools.csv", "\n1,", "\nTop weir,"), ("pools.csv", "\n2,", "\nSmith's,")]
    edits += [
        ("flows.csv", "offtake_1", "Top weir offtake"),
        ("flows.csv", "gate_2", "gate Smith's"),
    ]
    study = pyctl.load_study(write_study(tmp_path, *edits))
    assert [pool.name for pool in study.pools] == ["Top weir", "Smith's"]
    assert study.initial_flows.tolist() == [2.5, 2, 2]


def test_names_that_were_sorted_out_of_their_order_are_refused(tmp_path):
    with pytest.raises(InputError, match="expected 1, but found P2"):
        pyctl.load_study(
            write_study(tmp_path, ("pools.csv", "\n1,", "\nP2,"), ("pools.csv", "\n2,", "\nP1,"))
        )


def test_an_unknown_flow_is_never_dropped_in_silence(tmp_path):
    edit = ("flows.csv", "offtake_1", "Smith farm")
    with pytest.raises(InputError, match=r"'Smith farm \[L/s\]'.*tables.ignore_columns"):
        pyctl.load_study(write_study(tmp_path, edit))
    key = ("study.toml", "[control]", '[tables]\nignore_columns = ["smith farm"]\n[control]')
    assert not pyctl.load_study(write_study(tmp_path, edit, key)).flows.offtakes


def test_all_errors_come_at_once(tmp_path):
    edits = [("pools.csv", "1,2,5,1.5,0.0001,0.02", "1,-2,x,1.5,0.0001,50")]
    edits += [
        ("pools.csv", "0.02,1.2", "0.02,0"),
        ("study.toml", '"2 min"', "0\nphase_margin = 95"),
    ]
    with pytest.raises(InputError) as raised:
        pyctl.load_study(write_study(tmp_path, *edits))
    causes = [
        "'x' is not",
        "length must be",
        "Strickler",
        "setpoint must",
        "sample_time",
        "phase_margin",
    ]
    lines = str(raised.value).split("\n")
    assert [
        cause in line and str(tmp_path) in line for cause, line in zip(causes, lines, strict=True)
    ] == [True] * 6


MORE_POOLS = "".join(f"{number},1,1,1,0,0.02,1\n" for number in range(3, 1003))


@pytest.mark.parametrize(
    ("limit", "name", "content", "message"),
    [
        (None, "pools.csv", STUDY_FILES["pools.csv"] + MORE_POOLS, "1,002 pools"),
        (None, "pools.csv", STUDY_FILES["pools.csv"] + "3,1,1,1,0,0.02,1\n" * 1001, "1,001 reach"),
        (None, "flows.csv", "time,supply\n" + "\n" * 5_000_001, "rows are too many"),
        (None, "flows.csv", "time,supply" + ",x" * 10_000 + "\n0,1", "columns are too many"),
        ("MAX_TABLE_BYTES", "flows.csv", "time,supply\n" + "0,1\n" * 500, "bytes are too many"),
    ],
    ids=["pools", "reaches", "rows", "columns", "bytes"],
)
def test_a_limit_is_named(tmp_path, monkeypatch, limit, name, content, message):
    if limit:
        monkeypatch.setattr(limits, limit, 1000)
    path = write_study(tmp_path)
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        pyctl.load_study(path)


def test_a_workbook_is_refused_by_its_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 100_000)
    path = write_study(tmp_path)
    with zipfile.ZipFile(tmp_path / "pools.csv", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(10**6))
    with pytest.raises(InputError, match="1,000,000 unpacked bytes"):
        pyctl.load_study(path)


PIECES = [
    *b',;\t"\n\r.-:/ #[]()=e%\0\xff\xb3',
    b"nan",
    b"1e999",
    b"-9999",
    b"99999999999999999999",
    b"",
    b"time",
    b"0",
    b"1:0",
    b"\xe2\x82\xac",
    b"\xc2\xb2",
    b"2024-13-01",
    b"0001-01-01T00:00+23:59",
    b"PM",
    b"[h]",
    b"1e-320",
]
PIECES = [bytes([piece]) if isinstance(piece, int) else piece for piece in PIECES]
DATED = """Date,Time,supply (ML/d),QC,level_1
13/01/2024,9:00 AM,200,1,1.5
13/01/2024,1:00 PM,,151,1
14/01/2024,1:00 AM,210,1,1
"""


@st.composite
def damaged(draw, originals):
    name, content = draw(st.sampled_from(originals))
    for _ in range(draw(st.integers(1, 4))):
        place = draw(st.integers(0, len(content)))
        content = (
            content[:place]
            + draw(st.sampled_from(PIECES))
            + content[place + draw(st.sampled_from([0, 0, 1, 3, 9, 999])) :]
        )
    return name, content


ORIGINALS = [(name, text.encode()) for name, text in STUDY_FILES.items()]
ORIGINALS += [
    ("flows.csv", DATED.encode()),
    ("flows.csv", b"timestamp;supply\n45292,25;2,5\n45292,5;3\n"),
]
ORIGINALS += [("flows.csv", workbook([["time", "supply"], [0, 2], [9, 2]]))]


@settings(max_examples=1500)
@given(damaged(ORIGINALS))
def test_a_damaged_file_gives_a_study_or_an_input_error(tmp_path_factory, file):
    folder = tmp_path_factory.getbasetemp() / "damaged"
    write_study(folder)
    (folder / file[0]).write_bytes(file[1])
    for read in (
        lambda: pyctl.load_study(folder).flows.time,
        lambda: pyctl.load_log(folder / file[0]).time,
    ):
        try:
            assert np.all(np.diff(read()) > 0)
        except InputError as error:
            assert str(folder) in str(error)
