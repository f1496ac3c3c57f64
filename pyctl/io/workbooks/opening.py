"""Tell a workbook's kind from its bytes, whatever its file is called."""

from __future__ import annotations

from pyctl.errors import InputError
from pyctl.io.workbooks.sheets import Sheet, open_archive

_ARCHIVE, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ARCHIVE, _COMPOUND))


def open_workbook(data: bytes) -> list[Sheet]:
    try:
        # Each reader is imported only for a file of its kind, as openpyxl is slow to load.
        if data.startswith(_COMPOUND):
            from pyctl.io.workbooks.xls import xls_sheets

            return xls_sheets(data)
        if "content.xml" in (archive := open_archive(data)).namelist():
            from pyctl.io.workbooks.ods import ods_sheets

            return ods_sheets(archive)
        from pyctl.io.workbooks.xlsx import xlsx_sheets

        return xlsx_sheets(data)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"this is no readable xlsx, xls or ods workbook ({error}); "
            "save it as xlsx without a password, or as CSV"
        ) from error
