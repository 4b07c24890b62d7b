"""The calls of the libraries that read workbooks and .mat files.

These libraries are compiled code, and a damaged file can crash them, hang them or fill the memory.
So `isolation` runs this file as a program of its own. To start quickly, it imports nothing of ours.
"""

import contextlib
import io
import pickle
import sys
from collections.abc import Iterator, Mapping
from typing import Any

MOST_MEMORY = 3 * 2**30
"""How many bytes the program may use, on the systems that have such a limit."""


def worksheets(data: bytes, most: int, table: object) -> dict[str, list[list[object]]]:
    """Return the rows of each sheet. If a `table` is chosen, the other sheets are left empty."""
    from python_calamine import CalamineWorkbook

    book, cells = CalamineWorkbook.from_filelike(io.BytesIO(data)), 0
    found: dict[str, list[Any]] = {name: [] for name in book.sheet_names}
    for i, name in enumerate(found):
        if table in (None, name, i, i - len(found)):
            sheet = book.get_sheet_by_name(name)
            cells += (sheet.total_height + 1) * (sheet.total_width + 1)
            _check_count(cells, most)
            found[name] = sheet.to_python(skip_empty_area=False)
    return found


def classic_arrays(data: bytes, most: int) -> dict[str, Any]:
    """Return the arrays of real numbers in a .mat file of a version before 7.3."""
    from scipy.io import loadmat

    arrays = dict(_arrays(loadmat(io.BytesIO(data), simplify_cells=True), ""))
    _check_count(sum(array.size for array in arrays.values()), most)
    return arrays


def hdf5_arrays(data: bytes, most: int) -> dict[str, Any]:
    """Return the arrays of real numbers in a .mat file of version 7.3."""
    import h5py  # type: ignore[import-untyped]

    with h5py.File(io.BytesIO(data)) as file:
        items: dict[str, Any] = {}
        file.visititems(items.__setitem__)
        arrays = {
            name.replace("/", "."): item
            for name, item in items.items()
            if isinstance(item, h5py.Dataset) and not name.startswith("#") and _is_numeric(item)
        }
        if any(item.external or item.is_virtual for item in arrays.values()):
            raise ValueError("it keeps numbers in other files")
        _check_count(sum(item.size for item in arrays.values()), most)
        return {name: item[()].T for name, item in arrays.items() if item.size > 1}


def _is_numeric(item: Any) -> bool:
    """Tell numbers from text, objects, empty and sparse arrays, which are stored as numbers too."""
    marks = {"MATLAB_object_decode", "MATLAB_empty", "MATLAB_sparse"}
    is_marked = marks & {*item.attrs, *item.parent.attrs}
    return item.dtype.kind in "biuf" and item.attrs.get("MATLAB_class") != b"char" and not is_marked


def _arrays(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """List the arrays of real numbers in a variable, with the fields of structures."""
    import numpy as np

    if isinstance(value, Mapping):
        for key in (key for key in value if not key.startswith("__")):
            yield from _arrays(value[key], f"{name}.{key}".lstrip("."))
    elif isinstance(value, list):
        for i, item in enumerate(value):
            yield from _arrays(item, f"{name}[{i}]")
    elif type(value) is np.ndarray and value.dtype.kind in "biuf" and value.size > 1:
        yield name, value


def _check_count(cells: int, most: int) -> None:
    if cells > most:
        raise ValueError(f"it has {cells} cells, and the limit is {most}")


def _main() -> None:
    """Carry out the call in the standard input, and answer with its result or with a reason."""
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    sys.path[:], name, arguments = pickle.load(sys.stdin.buffer)
    try:
        answer = globals()[name](*arguments)
    except MemoryError:
        answer = "it asks for too much memory"
    except BaseException as error:  # A panic in Rust is no Exception.
        answer = str(error) or type(error).__name__
    pickle.dump(answer, sys.stdout.buffer)


if __name__ == "__main__":
    _main()
