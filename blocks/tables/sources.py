"""Where a table comes from: a text file, a workbook, a .mat file or a pandas object.

Each becomes a `Sheet`, so that all share one way to choose columns and to read times.
"""

import contextlib
import datetime
import functools
import importlib
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from seekblocks.blocks.parameters import check
from seekblocks.blocks.tables import sheets
from seekblocks.blocks.tables.sheets import Path, Row, Sheet, find_sheet
from seekblocks.solver.errors import Error, ParameterError, listing, unknown_name

Columns: TypeAlias = int | str | Sequence[int | str]
"""One column or several, each by its name or counted from 0."""

Source: TypeAlias = Path | Any
"""A file's name, or a pandas object."""

INDEX = "index"
"""What a data frame's index is called if it has no name."""

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MOST_UNPACKED = 16
_MODELICA_TABLE = re.compile(r"\s*(?:double|float)\s+(\S+?)\s*\(\s*(\d+)\s*,\s*(\d+)\s*\)")


class Selection(NamedTuple):
    """What the user has chosen: a table in the file, and its arguments or time, and its values."""

    table: int | str | None
    arguments: Columns | None
    values: Columns | None


@contextlib.contextmanager
def reading(source: Source, decimal: str | None) -> Iterator[None]:
    """Name the source in whatever is refused."""
    is_file = isinstance(source, str | os.PathLike)
    check("path", source, is_file or is_pandas(source), "a file's name, or a pandas object")
    check("decimal", decimal, decimal in (None, ".", ","), "'.' or ','")
    try:
        yield
    except ParameterError as error:
        name = os.fspath(source) if is_file else f"the {type(source).__name__}"
        raise ParameterError(f"{name}: {error}") from None


def is_pandas(value: object) -> bool:
    """Tell whether `value` is a series or a data frame, without importing pandas."""
    return hasattr(value, "iloc") and hasattr(value, "to_numpy")


def require(module: str, extra: str, what: str) -> Any:
    """Return a module, or say which extra has it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Error(
            f'Reading {what} needs {module}. In a clone: pip install ".[{extra}]"'
        ) from None


def pick(
    tables: Mapping[str, Callable[[], Sheet]], selection: Selection
) -> tuple[Sheet, Selection]:
    """Return the table that is chosen, by `table` or by `values`, or else the only one."""
    names, table = list(tables), selection.table
    if (
        table is None
        and len(names) > 1
        and isinstance(selection.values, str)
        and selection.values in tables
    ):
        table, selection = selection.values, selection._replace(values=None)
    if isinstance(table, int) and -len(names) <= table < len(names):
        table = names[table]
    if table is not None:
        if not isinstance(table, str) or table not in tables:
            raise ParameterError(unknown_name("table", table, names))
        return tables[table](), selection
    # A workbook often has empty sheets, or one with notes.
    found, refusals = {}, []
    for name in names:
        try:
            found[name] = tables[name]()
        except sheets.NoTable as refusal:
            refusals.append(refusal)
    if len(found) > 1:
        raise ParameterError(f"it has the tables {listing(list(found))}. Choose one with `table`.")
    if not found:
        raise refusals[0] if refusals else ParameterError("it holds no table of numbers.")
    return found.popitem()[1], selection


def is_workbook(data: bytes) -> bool:
    """Tell whether a file begins as Excel's and LibreOffice's do."""
    return data.startswith(_WORKBOOKS)


def worksheets(data: bytes, decimal: str | None) -> dict[str, Callable[[], Sheet]]:
    """Return a reader for each sheet of a workbook."""
    calamine = require("python_calamine", "excel", "a workbook")
    with explained("a workbook", "Unpack it, or save the sheet as CSV"):
        _check_workbook(data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))

    def read(name: str) -> Sheet:
        with explained("a workbook", "Save the sheet as CSV"):
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        cells = ((as_cell(x, decimal).replace('"', "'") for x in row) for row in rows)
        return find_sheet([sheets.plain("\t".join(row)) for row in cells], "\t")

    return {name: functools.partial(read, name) for name in book.sheet_names}


def modelica_tables(lines: list[str]) -> dict[str, Callable[[], Sheet]]:
    """Return a reader for each table in a text file of Modelica's form, or none for another."""
    heads = [(k, m) for k, line in enumerate(lines) if (m := _MODELICA_TABLE.match(line))]
    ends = [k for k, _ in heads[1:]] + [len(lines)]

    def read(head: re.Match[str], start: int, end: int) -> Sheet:
        cells = [
            (k + 1, cell)
            for k in range(start + 1, end)
            for cell in re.findall(r"[^\s,;]+", lines[k].partition("#")[0])
        ]
        height, width = int(head[2]), int(head[3])
        if len(cells) != height * width or not cells:
            raise ParameterError(
                f"line {start + 1} announces {height} rows of {width} numbers, but {len(cells)} "
                "numbers follow. Correct the one or the other."
            )
        rows = (cells[i : i + width] for i in range(0, len(cells), width))
        return Sheet([], [Row(row[0][0], [cell for _, cell in row]) for row in rows], " ")

    if not lines[0].startswith("#1"):
        return {}
    return {
        head[1]: functools.partial(read, head, start, end)
        for (start, head), end in zip(heads, ends, strict=False)
    }


def frame_sheet(data: Any, decimal: str | None = None) -> Sheet:
    """Return a series or a data frame. Its index comes first, unless it only counts the rows."""
    frame = (
        data if data.ndim == 2 else data.to_frame("value" if data.name is None else str(data.name))
    )
    index = frame.index
    is_matrix = data.ndim == 2 and all(
        isinstance(x, int | float | np.number) for x in frame.columns
    )
    counts = index.names == [None] and index.tolist() == list(range(len(index)))
    # A frame that was made from a plain array has the columns 0, 1, 2 and so on.
    is_matrix &= not (counts and frame.columns.tolist() == list(range(frame.shape[1])))
    levels = range(0 if counts and frame.shape[1] > 1 and not is_matrix else index.nlevels)
    names = [index.names[i] or INDEX for i in levels] + frame.columns.tolist()
    columns = [index.get_level_values(i) for i in levels]
    columns += [frame.iloc[:, i] for i in range(frame.shape[1])]
    columns = [x / np.timedelta64(1, "s") if x.dtype.kind == "m" else x for x in columns]
    return sheet_of(names, [column.tolist() for column in columns], decimal)


def sheet_of(names: Sequence[object], columns: Sequence[Any], decimal: str | None = None) -> Sheet:
    """Return columns of numbers, times or text, with their `names` if there are any."""
    if not (columns and len(columns[0])):
        raise ParameterError("it is empty.")
    sheets.check_size(len(columns[0]), len(columns))
    texts = zip(*([as_cell(x, decimal) for x in column] for column in columns), strict=True)
    headers = [Row(0, [as_cell(name, decimal) for name in names])] if names else []
    return Sheet(headers, [Row(k + 1, list(cells)) for k, cells in enumerate(texts)], "\t")


def as_cell(value: object, decimal: str | None) -> str:
    """Write a value so that it is read back exactly, and in one way only."""
    if isinstance(value, int | float | np.integer | np.floating | np.bool_):
        text = repr(float(value)).removesuffix(".0")
        return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", decimal or ".")
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None or str(value) == "<NA>" else " ".join(str(value).split())


@contextlib.contextmanager
def explained(kind: str, cure: str) -> Iterator[None]:
    """Turn whatever a library raises into a refusal of the file."""
    try:
        yield
    except Error:
        raise
    except Exception as error:
        reason = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        raise ParameterError(f"it cannot be read as {kind}: {reason:.200}. {cure}.") from None


def _check_workbook(data: bytes) -> None:
    """Refuse what would fill the memory. The reader makes room for all cells up to the last."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members, limit = archive.infolist(), _MOST_UNPACKED * sheets.MOST_BYTES
        if sum(member.file_size for member in members) > limit:
            raise ParameterError(f"unpacked, it is over the limit of {limit >> 20} MB.")
        for member in (m for m in members if re.search(r"worksheets/[^/]*\.xml", m.filename)):
            used = set(re.findall(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>', archive.read(member)))
            widths = (
                sum(26**i * (c - 64) for i, c in enumerate(x[::-1])) for x in {x for x, _ in used}
            )
            sheets.check_size(max((int(y) for _, y in used), default=0), max(widths, default=0))
