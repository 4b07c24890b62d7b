"""A sheet's columns, found by name and read as numbers or as times."""

import contextlib
import functools
import re
import unicodedata
import warnings
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from seekblocks.blocks.tables import cells as meaning
from seekblocks.blocks.tables.cells import MOMENT, decimal_marks, evident_mark, is_missing
from seekblocks.blocks.tables.sheets import Sheet
from seekblocks.solver.errors import DesignWarning, ParameterError, unknown_name
from seekblocks.solver.graph.tables import Floats

_ORDERS = {None: ("ymd", "dmy", "mdy"), True: ("dmy",), False: ("mdy",)}


def find_column(sheet: Sheet, key: object) -> int:
    """Return the index of a column, given its number or its name, with or without its unit."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        if not -sheet.width <= key < sheet.width:
            raise ParameterError(f"there is no column {key}: it has {sheet.width}, counted from 0.")
        return int(key) % sheet.width
    if not isinstance(key, str):
        raise ParameterError(f"a column is a name or a number counted from 0, not {key!r:.60}.")
    names = [sheet.names(i) for i in range(sheet.width)]
    for wanted, form in ((key, str), (_folded(key), _folded), (_folded(key), bare_name)):
        found = [i for i, own in enumerate(names) if wanted in map(form, own)]
        if len(found) > 1:
            raise ParameterError(f"{key!r} fits the columns {found}. Choose one by its number.")
        if found:
            return found[0]
    if not any(names):
        raise ParameterError(f"no header names a column {key!r}. Choose it by number, from 0.")
    raise ParameterError(unknown_name("column", key, [own[0] for own in names if own]))


def find_columns(sheet: Sheet, columns: object) -> list[int]:
    """Return the indices of one column, or of a list of them."""
    keys = columns if isinstance(columns, list | tuple) and columns else [columns]
    return [find_column(sheet, key) for key in keys]


def data_columns(sheet: Sheet) -> list[int]:
    """Return the columns of numbers, but not a count of rows or the settings of an instrument."""
    found = [i for i in range(sheet.width) if sheet.holds_numbers(i)]
    # Oscilloscopes write names and values to the left of their first rows.
    empty = next((i for i, cell in enumerate(sheet.rows[-1].cells) if cell), 0)
    first = sheet.rows[0].cells[0]
    if not sheet.headers and empty > 1 and not (is_missing(first) or meaning.is_value(first)):
        return [i for i in found if i >= empty]
    unnamed = len(found) > 2 and sheet.headers and sheet.names(0) in ([], ["Unnamed: 0"])
    return found[1:] if unnamed and all(cell.isdecimal() for cell in sheet.column(0)) else found


def bare_name(name: str) -> str:
    """Return a column's name in lower case, without a unit at its end."""
    return re.sub(r" ?(\[[^][]*\]|\([^()]*\))$", "", _folded(name))


def drop_incomplete(sheet: Sheet, columns: list[int]) -> None:
    """Remove the rows that lack a value in any of `columns`."""
    sheet.rows = [row for row in sheet.rows if not any(is_missing(row.cells[i]) for i in columns)]
    if not sheet.rows:
        raise ParameterError("no row has a value in every chosen column. Choose other columns.")


def numbers(sheet: Sheet, columns: list[int], decimal: str | None) -> list[Floats]:
    """Return columns as finite numbers."""
    numeric = [i for i in range(sheet.width) if sheet.holds_numbers(i)]
    commas = sheet.delimiter == ";" or any("," in "".join(sheet.column(i)) for i in numeric)
    # The whole table is searched at most once, for the columns that show no mark themselves.
    common = functools.cache(lambda: evident_mark(r.cells[j] for r in sheet.rows for j in numeric))
    found = []
    for i in columns:
        cells = sheet.column(i)
        mark = decimal or (_decimal_mark(sheet, i, common) if commas else ".")
        values = _converted(cells, mark)
        for k in np.flatnonzero(~np.isfinite(values))[:1]:
            _refuse(sheet, i, k, f"a finite number with the decimal mark {mark!r}")
        found.append(values)
    return found


def holds_times(sheet: Sheet, i: int, part: str = "") -> bool:
    """Tell whether a column holds dates or clock times, or just the `part` "date" or "hour"."""
    moment = MOMENT.fullmatch(next((c for c in sheet.column(i) if not is_missing(c)), ""))
    if moment is None or not part:
        return moment is not None
    return [name for name in ("date", "hour") if moment[name]] == [part]


def seconds(sheet: Sheet, columns: list[int], day_first: bool | None) -> Floats:
    """Return times, from one column or a date's and a clock's, since the first midnight."""
    (times, zones), dates, first = np.empty((2, len(sheet.rows))), [], None
    for k, row in enumerate(sheet.rows):
        moment = MOMENT.fullmatch(" ".join(row.cells[i] for i in columns))
        first = first or moment
        if not (moment and first and _alike(moment, first)):
            absent = (i for i in columns if not MOMENT.fullmatch(row.cells[i]))
            _refuse(sheet, next(absent, columns[0]), k, "a time written like the first")
        times[k], zones[k] = meaning.clock_seconds(moment), meaning.zone_seconds(moment)
        dates.append(moment["date"])
    for k in np.flatnonzero(np.isnan(times))[:1]:
        _refuse(sheet, columns[-1], k, "a time of day")
    if dates[0]:
        times += 86400 * _days(sheet, columns[0], dates, day_first)
    return np.asarray(times - (zones - zones[np.argmin(times - zones)]))


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _converted(cells: list[str], mark: str) -> Floats:
    if mark == "." and "_" not in "".join(cells):
        with contextlib.suppress(ValueError):
            return np.array(cells, dtype=float)
    return np.array([meaning.number(cell, mark) for cell in cells])


def _decimal_mark(sheet: Sheet, i: int, common: Callable[[], str | None]) -> str:
    """Return a column's decimal mark. Where a cell such as 1,234 could mean two things, refuse."""
    cells = sheet.column(i)
    own = evident_mark(cells)
    mark = own or common()
    # Among numbers such as 0.5, the cell 1,234 may be a typing error, unless others group too.
    signs = {".": ",", ",": ".", None: ".,"}[mark]
    signed = [(k, cell) for k, cell in enumerate(cells) if any(sign in cell for sign in signs)]
    doubtful = [(k, cell) for k, cell in signed if len(decimal_marks(cell)) == 2]
    if doubtful and (mark is None or (own and len(doubtful) == len(signed))):
        k, cell = doubtful[0]
        raise ParameterError(
            f"line {sheet.rows[k].line}, {sheet.title(i)}: {cell!r} could be a fraction or "
            "thousands. Say which mark the decimals have, with decimal='.' or decimal=','."
        )
    if own and not evident_mark(cells[:-1]):
        _warn_if_cut(sheet, i, own)
    return mark or "."


def _warn_if_cut(sheet: Sheet, i: int, mark: str) -> None:
    """Warn where the last cell alone makes fractions of the others, as 1,400 cut to 1,4 would."""
    *others, last = sheet.column(i)
    fraction = next((cell for cell in others if mark in cell), None)
    if fraction and len(decimal_marks(last.ljust(last.find(mark) + 4, "0"))) == 2:
        warnings.warn(
            f"In {sheet.title(i)}, {fraction!r} is read as a fraction, because the last cell is "
            f"{last!r}. If the file was cut short there, remove line {sheet.rows[-1].line}. If "
            f"not, pass decimal={mark!r}.",
            DesignWarning,
            stacklevel=2,
        )


def _alike(a: re.Match[str], b: re.Match[str]) -> bool:
    return all(bool(a[part]) == bool(b[part]) for part in ("date", "zone"))


def _days(sheet: Sheet, i: int, dates: list[str], day_first: bool | None) -> Floats:
    """Return the days since the first, if every order of day and month that fits agrees on them."""
    distinct, readings, furthest = list(dict.fromkeys(dates)), [], 0
    for order in _orders(distinct[0], " ".join(sheet.names(i)), day_first):
        days = [meaning.day(date, order) for date in distinct]
        if None in days:
            furthest = max(furthest, days.index(None))
        else:
            readings.append(np.array(days) - np.min(np.array(days)))
    if not readings:
        _refuse(sheet, i, dates.index(distinct[furthest]), "a date written like the first")
    if any(not np.array_equal(readings[0], other) for other in readings):
        raise ParameterError(
            f"{sheet.title(i)} has dates such as {distinct[0]!r}, which could have the day or the "
            "month first. Say which, with day_first=True or day_first=False."
        )
    elapsed = dict(zip(distinct, readings[0], strict=True))
    return np.array([elapsed[date] for date in dates], dtype=float)


def _orders(date: str, header: str, day_first: bool | None) -> tuple[str, ...]:
    """Return the orders of year, month and day that the dates may have."""
    if re.match(r"\d{4}", date):
        return ("ymd",)
    if month := re.search("[a-z]", date, re.IGNORECASE):
        return _ORDERS[month.start() > 0]
    hint = re.search(r"(dd)\Wmm|mm\Wdd", header, re.IGNORECASE)
    if day_first is None and (hint or "." in date):
        day_first = not hint or bool(hint[1])
    return _ORDERS[day_first]


def _refuse(sheet: Sheet, i: int, k: int, wanted: str) -> NoReturn:
    line, cells = sheet.rows[k]
    if is_missing(cells[i]):
        raise ParameterError(
            f"line {line} has no value in {sheet.title(i)}. Fill it in, or pass skip_missing=True."
        )
    raise ParameterError(
        f"line {line}, {sheet.title(i)}: {cells[i]!r:.60} is not {wanted}. Correct it, remove the "
        "line, or choose other columns."
    )
