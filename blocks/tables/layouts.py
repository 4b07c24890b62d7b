"""The ways in which a table lays out a map."""

import math
import re
from typing import TypeAlias

import numpy as np

from seekblocks.blocks.tables.cells import is_value
from seekblocks.blocks.tables.columns import data_columns, drop_incomplete, find_columns, numbers
from seekblocks.blocks.tables.opening import open_sheet
from seekblocks.blocks.tables.sheets import Row, Sheet
from seekblocks.blocks.tables.sources import Selection, Source, reading
from seekblocks.solver.errors import ParameterError, listing
from seekblocks.solver.graph.tables import Floats

Map: TypeAlias = tuple[tuple[Floats, ...], Floats]


def read_map(
    source: Source, selection: Selection, decimal: str | None = None, skip: bool = False
) -> Map:
    """Return a table's axes, each increasing, and its values on their grid."""
    with reading(source, decimal, skip):
        sheet, (_, points, values) = open_sheet(source, selection, decimal, is_map=True)
        if points is None and values is None and _has_zero_corner(sheet, decimal):
            sheet.headers.append(sheet.rows.pop(0))
        top = sheet.headers[-1].cells[1:] if sheet.headers else []
        if len(top) > 1 and all(map(is_value, top)) and points is None and values is None:
            if skip:
                drop_incomplete(sheet, list(range(sheet.width)))
            return _matrix(sheet, decimal)
        rest = data_columns(sheet)
        given = [] if points is None else find_columns(sheet, points)
        value = (
            [i for i in rest if i not in given][-1:]
            if values is None
            else find_columns(sheet, values)
        )
        arguments = given or [i for i in rest if i not in value]
        if not arguments or len(value) != 1 or len({*arguments, *value}) <= len(arguments):
            raise ParameterError(
                "a map needs a column of numbers for each argument, and one other for its value."
            )
        if skip:
            drop_incomplete(sheet, arguments + value)
        *columns, measured = numbers(sheet, arguments + value, decimal)
        if points is None and values is None and len(columns) == 1:
            _check_direction(sheet, value[0], columns[0], measured)
        titles = listing([sheet.title(i) for i in arguments])
        return _gridded(columns, measured, [row.line for row in sheet.rows], titles)


def _has_zero_corner(sheet: Sheet, decimal: str | None) -> bool:
    """Tell whether a table is a matrix as Modelica has them: axes that increase, and 0 between."""
    if sheet.headers or min(sheet.width, len(sheet.rows)) < 3:
        return False
    if not (
        all(map(is_value, sheet.rows[0].cells))
        and re.fullmatch(r"[-+0.,eE]+", sheet.rows[0].cells[0])
    ):
        return False
    top = Sheet([], [Row(sheet.rows[0].line, [x]) for x in sheet.rows[0].cells], sheet.delimiter)
    try:
        axes = [numbers(part, [0], decimal)[0][1:] for part in (top, sheet)]
    except ParameterError:
        return False
    return all(np.all(np.diff(axis) > 0) for axis in axes)


def _check_direction(sheet: Sheet, i: int, argument: Floats, value: Floats) -> None:
    """Refuse to guess in a file that is sorted by its last column, and not by its first."""

    def is_sorted(x: Floats) -> bool:
        return bool(np.all(x[1:] >= x[:-1]) or np.all(x[1:] <= x[:-1]))

    if len(set(value)) == len(value) and is_sorted(value) and not is_sorted(argument):
        raise ParameterError(
            f"its rows are sorted by {sheet.title(i)}, which may be the argument rather than the "
            "value. Say which is which with `points` and `values`."
        )


def _gridded(columns: list[Floats], values: Floats, lines: list[int], titles: str) -> Map:
    """Arrange values, which come in any order, on the grid that their arguments span."""
    axes, places = zip(*(np.unique(column, return_inverse=True) for column in columns), strict=True)
    shape = tuple(map(len, axes))
    if min(shape) < 2:
        raise ParameterError(
            f"each argument needs two or more points, but those in {titles} number {shape}. "
            "Choose the arguments with `points`."
        )
    if math.prod(shape) > len(values) or (
        len(np.unique(cells := np.ravel_multi_index(places, shape))) < math.prod(shape)
    ):
        raise ParameterError(
            f"its {len(values)} rows do not fill the grid of {' by '.join(map(str, shape))} points "
            f"in {titles}. Add the missing rows, or choose the arguments with `points`. For a "
            "matrix with its axes along the top and the left, leave the corner empty."
        )
    _, firsts = np.unique(cells, return_index=True)
    for k in np.flatnonzero(values != values[firsts][cells])[:1]:
        raise ParameterError(
            f"lines {lines[firsts[cells[k]]]} and {lines[k]} give different values for one point "
            f"in {titles}. Keep one of them, or choose other arguments with `points`."
        )
    return axes, values[firsts].reshape(shape)


def _matrix(sheet: Sheet, decimal: str | None) -> Map:
    """Read a table with one argument down its first column and the other along its header."""
    line, header = sheet.headers[-1]
    whole = Sheet([], [Row(line, ["0", *header[1:]]), *sheet.rows], sheet.delimiter)
    table = np.column_stack(numbers(whole, list(range(sheet.width)), decimal))
    grid = np.meshgrid(table[1:, 0], table[0, 1:], indexing="ij")
    lines = [row.line for row in sheet.rows for _ in header[1:]]
    return _gridded([x.ravel() for x in grid], table[1:, 1:].ravel(), lines, "the matrix's axes")
