"""Open a workbook in the format that its bytes show, whatever the file's extension."""

from __future__ import annotations

from pyctl.errors import InputError
from pyctl.io.workbooks.sheets import Sheet, open_archive

_ZIP_SIGNATURE, _OLE_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    """Tell whether a file starts as a ZIP archive (xlsx, ods) or an OLE compound file (xls)."""
    return data.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))


def open_workbook(data: bytes) -> list[Sheet]:
    """Return the sheets of an xlsx, xls or ods file, or raise `InputError` if it is unreadable."""
    try:
        # Each reader is imported only for a file of its kind, as openpyxl is slow to load.
        if data.startswith(_OLE_SIGNATURE):
            from pyctl.io.workbooks.xls import read_xls_sheets

            return read_xls_sheets(data)
        if "content.xml" in (archive := open_archive(data)).namelist():
            from pyctl.io.workbooks.ods import read_ods_sheets

            return read_ods_sheets(archive)
        from pyctl.io.workbooks.xlsx import read_xlsx_sheets

        return read_xlsx_sheets(data)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"this is no readable xlsx, xls or ods workbook ({error}); "
            "save it as xlsx without a password, or as CSV"
        ) from error
