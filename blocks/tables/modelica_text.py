"""Modelica's text tables: ``#1``, and then each table under a line such as ``double t(3,2)``."""

import functools
import itertools
import re
from collections.abc import Callable

from seekblocks.blocks.tables.sheets import Row, Sheet, check_size
from seekblocks.solver.errors import ParameterError

_HEAD = re.compile(r"\s*(?:double|float)\s+(\S+?)\s*\(\s*(\d{1,18})\s*,\s*(\d{1,18})\s*\)")
_CELL = re.compile(r"[^\s,;]+")


def modelica_tables(lines: list[str]) -> dict[str, Callable[[], Sheet]]:
    """Return a reader for each table in such a file, or none for another kind of file."""
    if not lines[0].startswith("#1"):
        return {}
    starts = [(k, head) for k, line in enumerate(lines) if (head := _HEAD.match(line))]
    ends = [k for k, _ in starts[1:]] + [len(lines)]
    return {
        head[1]: functools.partial(_table, lines[k + 1 : end], k + 1, int(head[2]), int(head[3]))
        for (k, head), end in zip(starts, ends, strict=False)
    }


def _table(lines: list[str], head: int, height: int, width: int) -> Sheet:
    """Return the table in the `lines` after the line `head`. A row may span several lines."""
    check_size(height, width)
    every = (
        (k, cell)
        for k, line in enumerate(lines, head + 1)
        for cell in _CELL.findall(line.partition("#")[0])
    )
    cells = list(itertools.islice(every, height * width + 1))
    if len(cells) != height * width or not cells:
        count = "more" if len(cells) > height * width else len(cells)
        raise ParameterError(
            f"line {head} announces {height} rows of {width} numbers, but {count} numbers follow. "
            "Correct the one or the other."
        )
    rows = (cells[i : i + width] for i in range(0, len(cells), width))
    return Sheet([], [Row(row[0][0], [cell for _, cell in row]) for row in rows], " ")
