"""What all sources of tables share: text files, workbooks, .mat files and pandas objects.

Each becomes a `Sheet`, so that there is one way to choose columns and to read times.
"""

import contextlib
import datetime
import importlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from seekblocks.blocks.parameters import check
from seekblocks.blocks.tables import sheets
from seekblocks.blocks.tables.sheets import Row, Sheet
from seekblocks.solver.errors import Error, ParameterError, listing, unknown_name
from seekblocks.solver.files import PathLike

Columns: TypeAlias = int | str | Sequence[int | str]
"""One column or several, each by its name or counted from 0."""

Source: TypeAlias = PathLike | Any
"""A file's name, or a pandas object."""

INDEX = "index"
"""What a data frame's index is called if it has no name."""


class Selection(NamedTuple):
    """What the user has chosen: a table in the file, and its arguments or time, and its values."""

    table: int | str | None
    arguments: Columns | None
    values: Columns | None


@contextlib.contextmanager
def reading(source: Source, decimal: str | None, skip_missing: bool) -> Iterator[None]:
    """Check the options that maps and time series share, and name the source in any error."""
    is_file = isinstance(source, str | os.PathLike)
    check("path", source, is_file or is_pandas(source), "a file's name, or a pandas object")
    is_mark = decimal is None or (isinstance(decimal, str) and decimal in (".", ","))
    check("decimal", decimal, is_mark, "'.' or ','")
    is_flag = isinstance(skip_missing, int | np.bool_ | None)
    check("skip_missing", skip_missing, is_flag, "True or False")
    try:
        # A number that overflows is refused later, as it is not finite.
        with np.errstate(over="ignore"):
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
            f'Reading {what} needs {module}. In a clone, run: pip install ".[{extra}]"'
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
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return "inf"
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
