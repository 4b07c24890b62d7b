"""The rotor tables of the ROSCO toolbox, over the tip-speed ratio and the pitch."""

import re

from seekblocks.blocks.parameters import check
from seekblocks.blocks.tables.sheets import Row, Sheet
from seekblocks.blocks.tables.sources import Selection
from seekblocks.solver.errors import ParameterError, unknown_name

_TABLES = ("power", "thrust", "torque")


def is_rotor_table(lines: list[str]) -> bool:
    """Tell whether a text file is of this kind."""
    return any(re.match(r"#\s*Pitch angle vector", line) for line in lines[:50])


def rotor_sheet(lines: list[str], selection: Selection) -> Sheet:
    """Return the chosen table as a matrix with its axes."""
    wanted = selection.table or selection.values or "power"
    name = str(wanted).lower().removesuffix(" coefficient")
    name = {"cp": "power", "ct": "thrust", "cq": "torque"}.get(name, name)
    if name not in _TABLES:
        raise ParameterError(unknown_name("rotor table", wanted, _TABLES))
    check("points", selection.arguments, selection.arguments is None, "left out for a rotor table")
    top, rows = _section(lines, "Pitch"), _section(lines, name)
    ratios, pitches = (
        [x for row in part for x in row.cells] for part in (_section(lines, "TSR"), top)
    )
    if (shape := (len(rows), len(rows[0].cells))) != (len(ratios), len(pitches)):
        raise ParameterError(
            f"its {name} table has shape {shape}, but there are {len(ratios)} tip-speed "
            f"ratios and {len(pitches)} pitch angles. Write the file again."
        )
    body = [Row(row.line, [ratio, *row.cells]) for ratio, row in zip(ratios, rows, strict=True)]
    return Sheet([Row(top[0].line, ["", *pitches])], body, " ")


def _section(lines: list[str], title: str) -> list[Row]:
    """Return the rows between the comment that starts with `title` and the next comment."""
    heading = re.compile(rf"#\s*{title} (angle vector|vector|coefficient)", re.IGNORECASE)
    start = next((k + 1 for k, line in enumerate(lines) if heading.match(line)), len(lines))
    end = next((k for k in range(start, len(lines)) if lines[k].startswith("#")), len(lines))
    rows = [Row(k + 1, lines[k].split()) for k in range(start, end) if lines[k].strip()]
    if len({len(row.cells) for row in rows}) != 1:
        raise ParameterError(f"its section {title!r} is missing or ragged. Write the file again.")
    return rows
