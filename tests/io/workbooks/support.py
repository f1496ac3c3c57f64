"""A workbook with a sheet for each thing that people do to a table.

`python -m tests.io.workbooks.support` has LibreOffice save it in `saved/` as xlsx, xls and ods,
so that each reader is tested on a file that another program wrote. Run that after changing a sheet.
"""

import io
import subprocess
import tempfile
from datetime import date, datetime, time, timedelta
from pathlib import Path

import openpyxl

SAVED = Path(__file__).parent / "saved"
PRISM = ["pool", "length", "bed_width", "side_slope", "bed_slope", "manning", "setpoint"]
POOL = [2000, 5, 1.5, 0.0001, 0.02, 1.7]
FLOWS = [["time [h]", "supply", "offtake_1"], [0, 2, 1], [12, 2.5, 1.5], [24, 2.5, 1.5]]
_ = None


def sheet(*rows, merge="", formats=(), hide=""):
    """`merge` and `hide` list ranges, and rows or columns; `formats` has a code for each range."""
    return rows, merge.split(), dict(formats), hide.split()


SHEETS = {
    "pools": sheet(PRISM, [1, *POOL], [2, *POOL]),
    "flows": sheet(*FLOWS),
    "merged unit": sheet(
        ["pool", "length", "bed_width", "setpoint", "side_slope", "bed_slope", "manning"],
        [_, "ft"],
        [1, 6000, 16, 5, 1.5, 0.0001, 0.02],
        merge="B2:D2 A1:A2 E1:E2",
    ),
    "merged down": sheet(
        [*PRISM, "bank_height"], [1, *POOL, 2], [2, _, *POOL[1:]], [3, *POOL], merge="H2:H4 B2:B3"
    ),
    "merged length": sheet(PRISM, ["A", *POOL], [_, _, 4, *POOL[2:]], merge="A2:A3 B2:B3"),
    "long section": sheet(
        ["Main channel, long section"],
        [],
        ["Pool", "Chainage (km)", _, "Bed level (mAHD)", _, "Geometry (ft)", _, "n", "FSL", "Gate"],
        [_, "From", "To", "U/S", "D/S", "Bed width", "Batter", _, "(mAHD)", "Type", "Width"],
        ["Creek", 0, 1, 100, 99.8, 10, 1.5, 0.02, 100.6, "ideal"],
        [_, 1, 1.1, 99.5, _, 20, _, _],
        ["Downstream of the highway"],
        ["Tail", 1.1, 4, 98.7, 98.5, 30, 2, 0.02, 99.9],
        merge="A1:K1 A3:A4 B3:C3 D3:E3 F3:G3 H3:H4 J3:K3 A5:A6 I5:I6 D6:E6 G5:G6 H5:H6 A7:K7",
    ),
    "wide columns": sheet(
        ["time [h]", _, "supply", _], [0, _, 2], [12, _, 3], merge="A1:B1 C1:D1 A2:B2 C2:D2 C3:D3"
    ),
    "grouped flows": sheet(
        ["Date", "Supply (L/s)", "Offtakes (ML/d)"],
        [_, _, 1, 2],
        [date(2026, 1, 12), 500, 8.64, 17.28],
        [date(2026, 1, 13), 600, _, 25.92],
        merge="A1:A2 B1:B2 C1:D1 C3:C4",
    ),
    "merged across": sheet(*FLOWS[:2], [12, 2.5], merge="B3:C3"),
    "units shown": sheet(*FLOWS, formats={"B2:B4": '0.0" ML/d"', "C2:C4": r"0.0\ \L\/\s;\-0.0"}),
    "units differ": sheet(*FLOWS, formats={"B2:B3": '0.0" ML/d"', "B4:B4": '0.0" L/s"'}),
    "unit on some": sheet(*FLOWS, formats={"B2:B3": '0.0" ML/d"'}),
    "unit unknown": sheet(*FLOWS, formats={"B2:B4": '0.0" heads"'}),
    "two units": sheet(["time", "supply [L/s]"], [0, 2], formats={"B2:B2": '0.0" ML/d"'}),
    "thousands": sheet(["time", "supply"], [0, 2500], formats={"B2:B2": "0.0,"}),
    "shown sizes": sheet(
        ["pool", "From (km)", "To (km)", "width", "batter", "slope", "n", "setpoint"],
        [1, 0, 2450, 16, 1.5, 5000, 0.02, 1700],
        [2, 2450, 4000, 16, 2, 0.0002, 0.02, 1500],
        formats={
            "A2:A3": '"Pool "0',
            "B2:C3": r"0\+000",
            "D2:D3": '#,##0.0" ft"',
            "E2:E3": '"1V:"0.0"H"',
            "F2:F2": '"1 in "0',
            "F3:F3": "0.00%",
            "H2:H3": '0.00," m"',
        },
    ),
    "shown times": sheet(
        ["time", "supply"], [0, 2], [90, 3], formats={"A2:A3": '0" min"', "B2:B3": "#,##0.00"}
    ),
    "hours": sheet(
        ["time", "supply"],
        [0, 2],
        [0.75, 3],
        [1.5, 2],
        [2, 2],
        formats={"A2:A4": "h:mm", "A5:A5": "[h]:mm"},
    ),
    "formulas": sheet(
        FLOWS[0], [0, 2, "=B2-2"], ["=A2+12", "=B2+0.5", '=IF(B3>9,1,"")'], [24, 3, 1]
    ),
    "error in pools": sheet([*PRISM, "drop"], [1, *POOL], [2, *POOL, "=#REF!"]),
    "error in name": sheet(PRISM, ["=1/0", *POOL]),
    "hidden": sheet(*FLOWS, hide="3 C"),
    "typed": sheet(["time [h]", "supply [L/s]"], [0, "1.250"], [1, "950,5"], [2, 1.125]),
    "orders": sheet(
        ["Orders for January"],
        ["Outlet", "Pool", "Start", _, "Duration", "Flow"],
        [_, _, "Date", "Time"],
        ["M12", 1, date(2026, 1, 13), time(6), timedelta(hours=36), 8.64],
        [_, _, datetime(2026, 1, 15), time(22, 30), timedelta(hours=2), 17.28],
        ["Total", _, _, _, _, "=SUM(F4:F5)"],
        merge="A1:F1 A2:A3 B2:B3 C2:D2 E2:E3 F2:F3 A4:A5 B4:B5",
        formats={"F4:F6": '0.00" ML/d"'},
    ),
}


def workbook(sheets, hidden=()):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, (rows, merges, formats, hide) in sheets.items():
        own = book.create_sheet(name)
        own.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            own.append(row)
        for cells, code in formats.items():
            for cell in (cell for row in own[cells] for cell in row):
                cell.number_format = code
        for cells in merges:
            own.merge_cells(cells)
        for line in hide:
            (
                own.row_dimensions[int(line)] if line.isdigit() else own.column_dimensions[line]
            ).hidden = True
    book.save(data)
    return data.getvalue()


def written():
    return workbook(SHEETS, hidden=["hidden"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "sheets.xlsx")).write_bytes(written())
        for kind in ("xlsx", "xls", "ods"):
            command = ["soffice", "--headless", "--convert-to", kind, "--outdir", SAVED, source]
            subprocess.run(command, check=True)
