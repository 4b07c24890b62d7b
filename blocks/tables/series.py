"""Finding the time in a table, and reading a time series."""

import re
from typing import Any

import numpy as np

from seekblocks.blocks.parameters import check
from seekblocks.blocks.tables.clocks import spread_columns, spread_seconds, time_base
from seekblocks.blocks.tables.columns import (
    bare_name,
    data_columns,
    drop_incomplete,
    find_columns,
    holds_times,
    numbers,
    seconds,
)
from seekblocks.blocks.tables.opening import open_sheet
from seekblocks.blocks.tables.sheets import Sheet
from seekblocks.blocks.tables.sources import INDEX, Columns, Selection, Source, reading
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.tables import Floats

_TIME_NAMES = re.compile(r"(t|time|date ?_?time|time ?_?stamp|date)([_/ ](s|ms|min|h|utc))?")
_DATE_NAMES = re.compile("date.*")
_DAY_NAMES = re.compile(r"date(time|stamp)?(?![a-z]).*")
_TIME_OF_DAY = re.compile(r"[ T]\d+:\d.*|(?<=^\d{5})[.,]\d*$")  # Or a spreadsheet's part of a day.
_TIME_HINTS = re.compile(
    r"(?<![a-z])(time|elapsed|sec(ond)?s?|minutes?|hours?)(?![a-z])|[(\[](s|ms|min|h)[)\]]", re.I
)
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}")
_SERIAL_DATES = (32874, 54789)  # How spreadsheets count the years 1990 to 2050.


def read_series(
    source: Source,
    selection: Selection,
    time_unit: float | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    skip: bool = False,
) -> tuple[Floats, Floats]:
    """Return a table's times, and its values with a row for each."""
    check("day_first", day_first, day_first is None or isinstance(day_first, bool), "True or False")
    with reading(source, decimal, skip):
        sheet, (_, t, values) = open_sheet(source, selection, decimal, is_map=False)
        clock = _time_columns(sheet, t)
        if t is None and len(clock) == 1 and holds_times(sheet, clock[0], "hour"):
            _check_no_dates(sheet, clock[0])
        if values is None:
            others = (
                i for i in data_columns(sheet) if i not in clock and sheet.names(i) != [INDEX]
            )
            chosen = [i for i in others if not holds_times(sheet, i)]
        else:
            chosen = find_columns(sheet, values)
        if not chosen:
            raise ParameterError("it has no column of numbers beside the time. Add one.")
        if set(chosen) & set(clock):
            raise ParameterError(f"{sheet.title(clock[0])} is the time. Choose another as `t`.")
        is_guess = t is None and time_unit is None
        base = time_base(sheet, clock[0]) if is_guess and not _is_time(sheet, clock[0]) else None
        if skip:
            drop_incomplete(sheet, clock + chosen)
        if len(clock) > 1 or holds_times(sheet, clock[0]):
            check("time_unit", time_unit, time_unit is None, "left out for dates and clock times")
            read = seconds if all(holds_times(sheet, i) for i in clock) else spread_seconds
            times = read(sheet, clock, day_first)
        elif base:
            times = base[0] + base[1] * numbers(sheet, clock, decimal)[0]
        else:
            times = _counted_times(sheet, clock[0], time_unit, decimal)
        table = np.column_stack(numbers(sheet, chosen, decimal))
        order = _chronological(sheet, clock[0], times)
        if t is None and 2 * len(np.unique(times)) <= len(times):
            raise ParameterError(
                f"the time seems to be in {sheet.title(clock[0])}, but that stands still on most "
                "rows. Choose the time's column or columns with `t`."
            )
        scalar = len(chosen) == 1 and not isinstance(values, list | tuple)
        return times[order], table[order, 0] if scalar else table[order]


def as_seconds(times: Any) -> Floats:
    """Return an array of durations as seconds, or of dates as those since the first midnight."""
    if times.dtype.kind == "M":
        first = times.min()
        times = times - (
            first.normalize() if hasattr(first, "tz") else first.astype("datetime64[D]")
        )
    return np.asarray(times / np.timedelta64(1, "s"))


def _time_columns(sheet: Sheet, t: Columns | None) -> list[int]:
    """Return the time's column, or those that it is spread over."""
    if t is None and sheet.time is not None:
        return [sheet.time]
    if t is None:
        columns = data_columns(sheet)
        dated = [i for i in columns if holds_times(sheet, i)]
        named = [i for i in range(sheet.width) if _is_time(sheet, i)]
        is_partial = [
            holds_times(sheet, i, "date") or holds_times(sheet, i, "hour") for i in dated + named
        ]
        if all(is_partial) and (spread := spread_columns(sheet, columns)):
            return spread
        found = (dated or named or [_first_as_time(sheet, columns or [0])])[:1]
    else:
        found = find_columns(sheet, t)
    pairs = [found] if len(found) > 1 else [[found[0], found[0] + i] for i in (1, -1)]
    for pair in pairs:
        if len(pair) == 2 and all(0 <= i < sheet.width for i in pair):
            for date, clock in (pair, pair[::-1]):
                if holds_times(sheet, date, "date") and holds_times(sheet, clock, "hour"):
                    return [date, clock]
    is_whole = len(found) == 1 or sorted(spread_columns(sheet, found)) == sorted(found)
    check("t", t, is_whole, "one column, a date's and a clock's, or such as Year, DOY and Hour")
    return found


def _check_no_dates(sheet: Sheet, clock: int) -> None:
    """Refuse to take clock times alone, if another column shows that the day changes."""
    for i in range(sheet.width):
        is_date = _is_named(sheet, i, _DAY_NAMES) or holds_times(sheet, i, "date")
        if i == clock or not is_date:
            continue
        if len({_TIME_OF_DAY.sub("", cell) for cell in sheet.column(i) if cell}) > 1:
            raise ParameterError(
                f"the clock times in {sheet.title(clock)} seem to belong to the dates in "
                f"{sheet.title(i)}. Write dates as 2024-01-31 and give t={[i, clock]}, or give "
                f"t={clock} for the clock times alone."
            )


def _is_time(sheet: Sheet, i: int) -> bool:
    return _is_named(sheet, i, _TIME_NAMES)


def _first_as_time(sheet: Sheet, columns: list[int]) -> int:
    """Return the first column of numbers, unless the time may well be elsewhere."""
    if not sheet.headers and _TIME_NAMES.fullmatch(bare_name(sheet.rows[0].cells[0])):
        raise ParameterError(f"its times run along line {sheet.rows[0].line}. Transpose it.")
    for i in columns[1:]:
        if any(map(_TIME_HINTS.search, sheet.names(i))):
            raise ParameterError(
                f"the time could be in {sheet.title(columns[0])} or in {sheet.title(i)}. Choose "
                "with `t`. If it is spread over several columns, join them as 2024-01-31 13:27."
            )
    return columns[0]


def _is_named(sheet: Sheet, i: int, pattern: re.Pattern[str]) -> bool:
    """Tell whether a column's name fits. A capital T alone is a temperature."""
    return any(pattern.fullmatch(bare_name(x)) and not re.match(r"T\b", x) for x in sheet.names(i))


def _counted_times(sheet: Sheet, i: int, unit: float | None, decimal: str | None) -> Floats:
    """Return times that are plain numbers, unless they may stand for dates."""
    (times,) = numbers(sheet, [i], decimal)
    if unit is not None:
        return times * unit
    serial = _SERIAL_DATES[0] <= times.min() and times.max() <= _SERIAL_DATES[1]
    compact = all(map(_COMPACT_DATE.fullmatch, sheet.column(i)))
    if serial or compact or _is_named(sheet, i, _DATE_NAMES):
        raise ParameterError(
            f"{sheet.title(i)} holds numbers such as {sheet.rows[0].cells[i]}, which may stand for "
            "dates. Write dates as 2024-01-31, or give the seconds in one unit: time_unit=86400 "
            "for a spreadsheet's days, or time_unit=1."
        )
    return times


def _chronological(sheet: Sheet, i: int, times: Floats) -> slice:
    """Return the rows from the oldest on. Newest first is reversed, and any other order refused."""
    steps = np.diff(times)
    if np.all(steps < 0):
        return slice(None, None, -1)
    for k in np.flatnonzero(steps < 0)[:1]:
        raise ParameterError(
            f"the time in {sheet.title(i)} goes back on line {sheet.rows[k + 1].line}. Sort the "
            "rows, give clock times their dates and zones, or choose the time's column with `t`."
        )
    return slice(None)
