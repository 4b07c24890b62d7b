"""Tables in MATLAB's files, which SciPy reads, or h5py from version 7.3 on."""

import itertools
from functools import lru_cache, partial

import numpy as np

from seekblocks.blocks.interpolation import MOST_ARGUMENTS
from seekblocks.blocks.tables import decoders, isolation
from seekblocks.blocks.tables.sheets import Sheet
from seekblocks.blocks.tables.sources import Selection, explained, pick, require, sheet_of
from seekblocks.solver.errors import ParameterError, listing
from seekblocks.solver.graph.tables import Floats

_CURE = "Save plain arrays, as by save('data.mat', 't', 'y'), or write a table as CSV"


def mat_sheet(data: bytes, selection: Selection, is_map: bool) -> tuple[Sheet, Selection]:
    """Return the variables that belong together, as columns, or one matrix."""
    arrays = _arrays(data)
    if {"data_1", "data_2", "dataInfo"} <= arrays.keys():
        raise ParameterError("it is a Modelica tool's result. Have the tool write it as CSV.")
    if not arrays:
        raise ParameterError(f"it has no array of real numbers. {_CURE}.")
    if isinstance(selection.table, str) and selection.table not in arrays:
        prefix = f"{selection.table}."
        if inner := {k.removeprefix(prefix): x for k, x in arrays.items() if k.startswith(prefix)}:
            arrays, selection = inner, selection._replace(table=None)
    arrays = _by_short_names(arrays)
    if selection.table is None and len(arrays) > 1:
        found = _grid(arrays, selection) if is_map else None
        if found := found or _columns(arrays, selection):
            return found, selection
    matrices = {name: partial(_matrix, x, is_map) for name, x in arrays.items() if x.ndim == 2}
    if not matrices:
        raise ParameterError(f"its arrays {listing(list(arrays))} do not make a table. {_CURE}.")
    return pick(matrices, selection)


# The editor reads a table again at every change of its diagram.
@lru_cache(maxsize=2)
def _arrays(data: bytes) -> dict[str, Floats]:
    """Return the file's arrays of real numbers, without their axes of length 1."""
    decoder = decoders.classic_arrays
    if data.startswith(b"MATLAB 7.3"):
        require("h5py", "matlab", "a .mat file of version 7.3")
        decoder = decoders.hdf5_arrays
    with explained("a .mat file", _CURE):
        arrays = isolation.decode(decoder, data)
    return {name: np.squeeze(array).astype(float) for name, array in arrays.items()}


def _by_short_names(arrays: dict[str, Floats]) -> dict[str, Floats]:
    """Leave out the name of a structure that holds everything."""
    heads = {name.partition(".")[0] for name in arrays}
    if len(heads) == 1 and all("." in name for name in arrays):
        return {name.partition(".")[2]: x for name, x in arrays.items()}
    return arrays


def _columns(arrays: dict[str, Floats], selection: Selection) -> Sheet | None:
    """Return the arrays that have a row for each entry of the chosen vector, or of the longest."""
    vectors = {name: x for name, x in arrays.items() if x.ndim == 1}
    if not vectors:
        return None
    named = [vectors[key] for key in selection[1:] if isinstance(key, str) and key in vectors]
    length, columns = len((named or [max(vectors.values(), key=len)])[0]), {}
    for name, x in arrays.items():
        x = x.T if x.ndim == 2 and len(x) != length else x
        if len(x) == length:
            for index in np.ndindex(x.shape[1:]):
                columns[f"{name}{list(index) or ''}"] = x[:, *index]
    return sheet_of(list(columns), list(columns.values())) if len(columns) > 1 else None


def _grid(arrays: dict[str, Floats], selection: Selection) -> Sheet | None:
    """Return a row for each point of an array whose axes, or whose meshes, lie beside it."""
    tables = [name for name, x in arrays.items() if x.ndim > 1]
    if len(tables) > 2 and len({arrays[name].shape for name in tables}) == 1:
        meshes = [k for k in tables if any(np.all(np.diff(arrays[k], axis=i) == 0) for i in (0, 1))]
        names = sorted(tables, key=lambda name: name not in meshes)
        if len(meshes) > 1:
            return sheet_of(names, [arrays[name].ravel() for name in names])
    tables = [selection.values] if selection.values in tables else tables
    if len(tables) != 1 or arrays[str(tables[0])].ndim > MOST_ARGUMENTS:
        return None
    table, given = arrays[str(tables[0])], selection.arguments
    vectors = [name for name, x in arrays.items() if x.ndim == 1 and len(x) in table.shape]
    named = [str(name) for name in given] if isinstance(given, list | tuple) else []
    is_given = bool(named) and set(named) <= set(vectors)
    orders = [
        order
        for order in itertools.permutations((named if is_given else vectors)[:12], table.ndim)
        if tuple(len(arrays[name]) for name in order) == table.shape
    ]
    if len(orders) > 1 and not is_given:
        raise ParameterError(
            f"several of its vectors fit each axis of {tables[0]}. Name them in `points`: first "
            "the one that runs down its rows."
        )
    if not orders:
        return None
    points = np.meshgrid(*(arrays[name] for name in orders[0]), indexing="ij")
    return sheet_of([*orders[0], tables[0]], [x.ravel() for x in (*points, table)])


def _matrix(x: Floats, is_map: bool) -> Sheet:
    """Return a matrix by columns. Simulink's To File block writes the time along the first row."""
    (height, width), is_wide = x.shape, x.shape[1] > x.shape[0] and np.all(np.diff(x[0]) > 0)
    if is_wide and (height == 2 or not is_map):
        if width <= 3 * height and np.all(np.diff(x[:, 0]) >= 0):
            raise ParameterError(
                "both the first row and the first column of its matrix increase, so either may be "
                "the argument. Save each column as a variable of its own."
            )
        x = x.T
    return sheet_of([], list(x.T))
