"""Telling what kind of source a table is in, and opening it."""

import os

from seekblocks.blocks.tables import sources
from seekblocks.blocks.tables.matfiles import mat_sheet
from seekblocks.blocks.tables.modelica_text import modelica_tables
from seekblocks.blocks.tables.rotors import is_rotor_table, rotor_sheet
from seekblocks.blocks.tables.sheets import Sheet, find_sheet, read_bytes, text_lines
from seekblocks.blocks.tables.sources import Selection, Source
from seekblocks.blocks.tables.weather import weather_sheet
from seekblocks.blocks.tables.workbooks import is_workbook, worksheets
from seekblocks.solver.errors import ParameterError


def open_sheet(
    source: Source, selection: Selection, decimal: str | None, is_map: bool
) -> tuple[Sheet, Selection]:
    """Return the chosen table, and what is left to choose in it."""
    if sources.is_pandas(source):
        return sources.frame_sheet(source, decimal), selection
    data = read_bytes(source)
    if is_workbook(data):
        return sources.pick(worksheets(data, selection.table, decimal), selection)
    # Version 4, which Modelica tools write, has no mark at its start.
    if data.startswith(b"MATLAB ") or (
        os.fspath(source).lower().endswith(".mat") and 0 in data[:4]
    ):
        if decimal == ",":
            raise ParameterError("a .mat file has no decimal mark. Leave `decimal` out.")
        return mat_sheet(data, selection, is_map)
    lines = text_lines(data)
    if tables := modelica_tables(lines):
        return sources.pick(tables, selection)
    if is_map and is_rotor_table(lines):
        return rotor_sheet(lines, selection), Selection(None, None, None)
    if selection.table is not None:
        raise ParameterError("it is a text file with one table. Leave `table` out.")
    return weather_sheet(source, lines) or find_sheet(lines), selection
