"""What the cells of a text table mean: numbers, dates and clock times, as people write them."""

import datetime
import re
from collections.abc import Iterable

_MISSING = frozenset({"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "nat"})
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = (
    rf"\d{{1,4}}(?P<mark>[-/.])\d\d?(?P=mark)\d{{1,4}}"
    rf"|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
)
_CLOCK = (
    r"(?:(?P<days>\d{1,5}) days?,? )?"
    r"(?P<hour>\d{1,5}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
MOMENT = re.compile(rf"(?=.)(?P<date>{_DATE})?(?:(?(date)(?:t|,? +)){_CLOCK})?", re.IGNORECASE)
"""A date, a clock time, or both."""


def _notation(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?")


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}
_NUMBER = re.compile("|".join(notation.pattern for notation in _NOTATIONS.values()))
_PLAIN = {
    mark: str.maketrans(f"{mark}dD", ".ee", f"{group} '\u2019") for mark, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    """Tell whether a cell says that it has no value."""
    return cell.lower() in _MISSING


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number in either notation, or a time."""
    return bool(_NUMBER.fullmatch(cell) or MOMENT.fullmatch(cell))


def decimal_marks(cell: str) -> str:
    """Return the decimal marks with which a cell is a number: both, one or none."""
    return "".join(mark for mark, notation in _NOTATIONS.items() if notation.fullmatch(cell))


def evident_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in one way only."""
    marked = (cell for cell in cells if "." in cell or "," in cell)
    return next((marks for marks in map(decimal_marks, marked) if len(marks) == 1), None)


def number(cell: str, decimal: str) -> float:
    """Return a cell's number, or NaN if it is none with this decimal mark."""
    return float(cell.translate(_PLAIN[decimal]) if _NOTATIONS[decimal].fullmatch(cell) else "nan")


def day(date: str, order: str) -> int | None:
    """Return a date's ordinal, given an `order` such as ``"dmy"``. It is None if there is none."""
    parts = dict(zip(order, re.findall(r"\d+|[a-z]+", date.lower()), strict=True))
    if parts["m"][:3] in _MONTHS:
        parts["m"] = str(_MONTHS.index(parts["m"][:3]) + 1)
    if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
        return None
    try:
        year = int(parts["y"])
        year += 0 if year > 99 else 1900 if year > 68 else 2000
        return datetime.date(year, int(parts["m"]), int(parts["d"])).toordinal()
    except ValueError:
        return None


def clock_seconds(moment: re.Match[str]) -> float:
    """Return the seconds since midnight, or NaN for an hour that the clock does not have."""
    hour, half = int(moment["hour"] or 0), moment["half"]
    if hour > (12 if half else 24 if moment["date"] else hour):
        return float("nan")
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    second = float((moment["second"] or "0").replace(",", "."))
    hour += 24 * int(moment["days"] or 0)
    return 3600 * hour + 60 * int(moment["minute"] or 0) + second


def zone_seconds(moment: re.Match[str]) -> int:
    """Return how far the clock is ahead of universal time."""
    zone = (moment["zone"] or "z").replace(":", "")
    if zone[0] not in "+-":
        return 0
    return int(f"{zone[0]}1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:] or 0))
