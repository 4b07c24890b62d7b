"""Standard weather files, which pvlib reads."""

import importlib.util
import io
import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from seekblocks.blocks.tables.sheets import Row, Sheet
from seekblocks.blocks.tables.sources import explained, require, sheet_of
from seekblocks.solver.files import PathLike

_SIGNATURES = {
    "EPW": r"LOCATION,.*\nDESIGN CONDITIONS",
    "TMY3": r".*\nDate \(MM/DD/YYYY\),Time \(HH:MM\),ETR",
    "TMY2": r" \d{5} .{22} \w\w .* [NS] +\d+ +\d+ [EW] .*\n \d{20}",
    "PVGIS": r"Latitude \(decimal degrees\):",
    "SURFRAD": r".*\n *-?[\d.]+ +-?[\d.]+ +\d+ +m +version",
}
_YEAR = np.timedelta64(365, "D")


def weather_sheet(path: PathLike, lines: list[str]) -> Sheet | None:
    """Return a weather file's columns and then its time, or None for any other file."""
    head = "\n".join(lines[:2])
    kind = next((name for name, start in _SIGNATURES.items() if re.match(start, head)), None)
    # One month of a TMY3 file is an ordinary table too.
    is_plain = kind == "TMY3" and len({line[6:10] for line in lines[2:] if line}) == 1
    if kind is None or (is_plain and not importlib.util.find_spec("pvlib")):
        return None
    read = _reader(require("pvlib.iotools", "weather", f"a {kind} file"), kind, path, lines)
    with explained(f"a {kind} file", "Use the file as its service gives it"):
        frame, usual = read(False), read(True)
        times = _in_one_year(frame.index) if kind != "SURFRAD" else frame.index
    kept = [i for i in range(frame.shape[1]) if frame.iloc[:, i].notna().any()]
    columns = [*(frame.iloc[:, i].tolist() for i in kept), times.tolist()]
    sheet = sheet_of([*frame.columns[kept], "time"], columns)
    if usual.shape == frame.shape:
        sheet.headers.append(Row(0, [*map(str, usual.columns[kept]), "time"]))
    sheet.time = len(kept)
    return sheet


def _reader(pvlib: Any, kind: str, path: PathLike, lines: list[str]) -> Callable[[bool], Any]:
    """Return what reads the file, with its own names of columns or with pvlib's."""
    name, content = os.path.abspath(path), "\n".join(lines).rstrip() + "\n"
    is_typical = any(line.startswith("time(UTC)") for line in lines[:30])

    def read(renamed: bool) -> Any:
        text, names = io.StringIO(content), {"map_variables": renamed}
        match kind:
            case "EPW":
                return pvlib.read_epw(text)[0]
            case "TMY2":
                return pvlib.read_tmy2(name)[0]
            case "TMY3":
                return pvlib.read_tmy3(text, **names)[0]
            case "SURFRAD":
                return pvlib.read_surfrad(name, **names)[0]
            case _ if is_typical:
                return pvlib.read_pvgis_tmy(io.BytesIO(content.encode()), "csv", **names)[0]
        return pvlib.read_pvgis_hourly(text, "csv", **names)[0]

    return read


def _in_one_year(times: Any) -> Any:
    """Join the months of a typical year, which come from different years."""
    steps = np.diff(times.to_numpy("datetime64[s]"))
    if np.all(steps == steps[:1]) or np.all((steps > 0) & (steps < _YEAR // 2)):
        return times
    times = times.map(lambda time: time.replace(year=2001))
    wraps = np.cumsum(np.diff(times.to_numpy("datetime64[s]"), prepend=np.datetime64(0, "s")) < 0)
    return times + wraps * _YEAR
