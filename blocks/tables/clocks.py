"""Times that no single column gives: those spread over several, and an instrument's time base."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from seekblocks.blocks.tables.cells import evident_mark, is_value, number
from seekblocks.blocks.tables.columns import bare_name, holds_times, numbers, seconds
from seekblocks.blocks.tables.sheets import Sheet, split_line
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.tables import Floats

_PARTS = {
    "year": r"year|yr|yyyy|yy",
    "month": r"month|mon?",
    "day": r"day|dy|dd",
    "doy": r"doy|day[ _]of[ _](the )?year|j(ulian[ _]?)?day",
    "hour": r"hours?|hr|hh",
    "minute": r"minutes?|min|mn",
    "second": r"seconds?|sec|ss",
    # NREL's exports name the column after its time zone.
    "hhmm": r"hhmm|hour_?minute|(ak|[pmceh])st",
}
_RANGES = {"month": (1, 12), "day": (1, 366), "doy": (1, 367), "hour": (0, 24), "year": (0, 9999)}

_START = r"start( time)?|[xt] ?(0|zero|origin|start)"
_INTERVAL = r"([xt] ?)?incr(ement)?|sampl(e|ing) ?(interval|period)|interval|delta[ _]?[xt]|dt"
_RATE = r"sampl(e|ing) ?(rate|frequency)|fs"
_UNITS = {"": 1, "s": 1, "sec": 1, "seconds": 1, "min": 60, "h": 3600, "Hz": 1, "S/s": 1, "Sa/s": 1}
_PREFIXES = {"p": -12, "n": -9, "u": -6, "\xb5": -6, "\u03bc": -6, "m": -3, "k": 3, "M": 6, "G": 9}
_SCALES = {
    p + u: 10.0**n * x for p, n in _PREFIXES.items() for u, x in _UNITS.items() if u
} | _UNITS


def spread_columns(sheet: Sheet, columns: list[int]) -> list[int]:
    """Return those of `columns` that make up a time together, such as Year, DOY and Hour."""
    parts = _parts(sheet, columns)
    has_day = "date" in parts or "doy" in parts or ("day" in parts and len(parts) > 1)
    is_time = has_day or {"hour", "minute"} <= parts.keys()
    is_spread = len(parts) > 1 and parts.keys() - {"date", "clock"}
    return list(parts.values()) if is_time and is_spread else []


def spread_seconds(sheet: Sheet, columns: list[int], day_first: bool | None) -> Floats:
    """Return the times in such columns, since the first midnight."""
    found = {}
    for part, i in _parts(sheet, columns).items():
        if part in ("date", "clock"):
            found[part] = seconds(sheet, [i], day_first)
            continue
        x = found[part] = numbers(sheet, [i], None)[0]
        low, high = _RANGES.get(part, (0, 2400 if part == "hhmm" else 60))
        is_wrong = (x < low) | (x > high) | ((x % 100 >= 60) & (part == "hhmm"))
        _refuse_first(sheet, i, is_wrong, part.upper() if part == "hhmm" else part)
    zero = np.zeros(len(sheet.rows))
    months = 12 * (found.get("year", zero + 2001) - 1970) + found.get("month", 1) - 1
    first, following = (
        (months + k).astype(int).astype("datetime64[M]").astype("datetime64[D]").astype(float)
        for k in (0, 1)
    )
    day = found.get("doy", found.get("day", 1))
    if "month" in found:
        _refuse_first(sheet, _parts(sheet, columns)["day"], day > following - first, "day")
    days = first + day
    hours, minutes = np.divmod(found.get("hhmm", zero), 100)
    minutes = minutes + 60 * (hours + found.get("hour", 0)) + found.get("minute", 0)
    within = 60 * minutes + sum(found.get(part, 0) for part in ("second", "clock", "date"))
    return np.asarray(86400 * (days - np.floor(days.min())) + within)


def time_base(sheet: Sheet, i: int) -> tuple[float, float] | None:
    """Return the time at 0 and the interval, if column `i` counts rows and the header has those."""
    cells = sheet.column(i)
    if not all(map(str.isdecimal, cells)) or set(np.diff(np.array(cells, float))) != {1}:
        return None
    rate, interval = _setting(sheet, _RATE), _setting(sheet, _INTERVAL)
    if interval is None and rate is None:
        return None
    interval = 1 / (rate or np.nan) if interval is None else interval
    if not 0 < interval < np.inf:
        raise ParameterError(
            f"{sheet.title(i)} counts the rows, and the time between them in the header cannot be "
            "read. Give it in seconds, as `time_unit`."
        )
    start = np.nan_to_num(_setting(sheet, _START) or 0)
    return float(start) - interval * (cells[0] == "1"), interval


def _parts(sheet: Sheet, columns: list[int]) -> dict[str, int]:
    """Return the column of each part of a time. A finer part counts only after the coarser one."""
    parts: dict[str, int] = {}
    for i in columns:
        names = [bare_name(name) for name in sheet.names(i)]
        if holds_times(sheet, i):
            parts.setdefault("date" if holds_times(sheet, i, "date") else "clock", i)
        elif names == ["mm"]:
            parts.setdefault("minute" if "hour" in parts else "month", i)
        else:
            for part in (
                k for k, word in _PARTS.items() if any(re.fullmatch(word, x) for x in names)
            ):
                parts.setdefault(part, i)
    # Where two columns say the same, as a date and a day do, the first of these kinds is used.
    for part, needless in (
        ("date", ("year", "month", "day", "doy")),
        ("doy", ("month", "day")),
        ("clock", ("hhmm", "hour")),
        ("hhmm", ("hour",)),
    ):
        parts = {k: i for k, i in parts.items() if part not in parts or k not in needless}
    if "day" not in parts:
        parts.pop("month", None)
    for coarse, fine in (("hour", "minute"), ("minute", "second")):
        if parts.get(fine) != parts.get(coarse, -2) + 1:
            parts.pop(fine, None)
    return parts


def _refuse_first(sheet: Sheet, i: int, is_wrong: NDArray[np.bool_], part: str) -> None:
    for k in np.flatnonzero(is_wrong)[:1]:
        line, cells = sheet.rows[k]
        raise ParameterError(
            f"line {line}, {sheet.title(i)}: {cells[i]!r} is no {part} of a time. Correct it, or "
            "choose the time with `t`."
        )


def _setting(sheet: Sheet, names: str) -> float | None:
    """Return a setting in seconds or hertz, NaN if it cannot be read, or None if there is none."""
    found = None
    for name, text in _pairs(sheet):
        if re.fullmatch(names, bare_name(name)):
            digits = "".join(re.findall(r"^[-+]?[\d.,]+(?:[eE][-+]?\d+)?", text))
            unit = text[len(digits) :].strip() or "".join(re.findall(r"[(\[](.*)[)\]]$", name))
            mark = evident_mark([digits]) or ("," if sheet.delimiter == ";" else ".")
            found = number(digits, mark) * _SCALES.get(unit, np.nan)
            if not np.isnan(found):
                break
    return found


def _pairs(sheet: Sheet) -> Iterator[tuple[str, str]]:
    """List each text in the header with what stands to its right, and with what stands below it."""
    lines = [line.lstrip("#%/ \t") for line in sheet.preamble[-200:]]
    rows = [split_line(line, sheet.delimiter) for line in lines]
    for line in lines:
        yield from re.findall(r"([^:=,;\t]+?) *[:=][ ,;\t]*([^;\t\"]*?)[,;\t\"]*$", line[:200])
    rows += [row.cells for row in sheet.headers]
    for row, below in itertools.pairwise([*rows, []]):
        yield from ((a, b) for a, b in itertools.pairwise(row) if b[:1].isdigit() or is_value(b))
        yield from ((a, b) for a, b in zip(row, below, strict=False) if is_value(b))
