"""The workbooks of Excel and LibreOffice."""

import functools
import io
import zipfile
from collections.abc import Callable

from seekblocks.blocks.tables import decoders, isolation, sheets
from seekblocks.blocks.tables.sheets import Sheet, find_sheet
from seekblocks.blocks.tables.sources import as_cell, explained, require
from seekblocks.solver.errors import ParameterError

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED = 2**30


def is_workbook(data: bytes) -> bool:
    """Tell whether a file begins as workbooks do."""
    return data.startswith((_ZIP, _OLD_EXCEL))


def worksheets(data: bytes, table: object, decimal: str | None) -> dict[str, Callable[[], Sheet]]:
    """Return a reader for each sheet of a workbook. If a `table` is chosen, only that one works."""
    with explained("a workbook", "Unpack it, or save the sheet as CSV"):
        if data.startswith(_ZIP):
            _check_archive(data)
        require("python_calamine", "excel", "a workbook")
        book = isolation.decode(decoders.worksheets, data, table)

    def read(rows: list[list[object]]) -> Sheet:
        sheets.check_size(len(rows), len(rows[0]) if rows else 0)
        cells = ((as_cell(x, decimal).replace('"', "'") for x in row) for row in rows)
        return find_sheet([sheets.plain("\t".join(row)) for row in cells], "\t")

    return {name: functools.partial(read, rows) for name, rows in book.items()}


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    if all(member.filename.endswith(".npy") for member in members):
        raise ParameterError("it is an .npz file. Read it with numpy.load, and pass the arrays.")
    if sum(member.file_size for member in members) > _MOST_UNPACKED:
        raise ParameterError(f"unpacked, it is over the limit of {_MOST_UNPACKED >> 20} MB.")
