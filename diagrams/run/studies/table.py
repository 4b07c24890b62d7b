"""A study's results, one row for each run or each design."""

import csv
import html
import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from seekblocks.diagrams.formats.diagram_file import as_path
from seekblocks.diagrams.formats.result_files import import_pandas, without_formulas
from seekblocks.solver.errors import ParameterError, UnknownNameError, unknown_name
from seekblocks.solver.files import PathLike, atomic
from seekblocks.solver.graph.tracer import entry_names

_MOST_ROWS_SHOWN, _WIDEST_CELL = 20, 48

# These measures are NaN where a design has no known best cost, or no constraint.
_OPTIONAL = ("regret", "worst_violation")
_WORDS = {*_OPTIONAL, "design", "settling_time", "final_error", "ripple", "events", "run", "runs"}
_WORDS |= {"seed", "settled", "failed", "failure", "method"}


class StudyTable(Mapping[str, Any]):
    """Arrays by name, each with one item for each row. It prints itself, in a notebook too."""

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self._columns = dict(columns)

    def __getitem__(self, name: str) -> Any:
        if name not in self._columns:
            raise UnknownNameError(unknown_name("column", name, self._columns))
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def save(self, path: PathLike) -> None:
        """Write a ``.csv`` file, or a booktabs table as ``.tex``.

        Each entry of a vector is a column, and names stay text. The LaTeX table has three
        significant digits, and leaves out the columns that are empty.
        """
        check_table_name(path)
        if as_path(path).suffix.lower() == ".tex":
            from seekblocks.diagrams.figures.booktabs import booktabs

            columns = {
                _heading(k): list(map(_plain, c.tolist())) for k, c in self._filled().items()
            }
            text, encoding = booktabs(columns), "utf-8"
        else:
            text = self._csv()
            # Without the byte order mark, Excel garbles any text that is not ASCII.
            encoding = "ascii" if text.isascii() else "utf-8-sig"
        with atomic(path) as temporary:
            temporary.write_text(text, encoding, errors="replace", newline="")

    def to_pandas(self) -> Any:
        """Return a data frame with the first column as its index, and a column for each entry."""
        return import_pandas().DataFrame(self._flat()).set_index(next(iter(self)))

    def __repr__(self) -> str:
        rows = self._shown()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.rjust, row, widths)) for row in rows)
        return "\n".join(line.rstrip() for line in lines)

    def _repr_html_(self) -> str:
        def line(row: list[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"

        head, *body = self._shown()
        return f"<table>{line(head, 'th')}{''.join(line(row, 'td') for row in body)}</table>"

    def _flat(self) -> dict[str, Any]:
        columns = (entries(name, column) for name, column in self._columns.items())
        return {name: entry for column in columns for name, entry in column.items()}

    def _csv(self) -> str:
        columns, text = self._flat(), io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_inert, columns))
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        writer.writerows(map(_inert, row) for row in rows)
        return text.getvalue()

    def _filled(self) -> dict[str, Any]:
        """Return the columns without those of empty text, and the measures that are unknown."""
        return {
            name: column
            for name, column in self._flat().items()
            if any(map(len, map(str, column)))
            and not (name in _OPTIONAL and all(map(_is_nan, column)))
        }

    def _shown(self) -> list[list[str]]:
        """Return the heading and the first and last rows as text, without empty columns."""
        columns = self._filled()
        count, half = len(next(iter(columns.values()))), _MOST_ROWS_SHOWN // 2

        def rows(numbers: range) -> list[list[str]]:
            return [[_cell(column[i]) for column in columns.values()] for i in numbers]

        if count <= _MOST_ROWS_SHOWN:
            return [list(columns), *rows(range(count))]
        gap = ["..."] * len(columns)
        return [list(columns), *rows(range(half)), gap, *rows(range(count - half, count))]


def check_table_name(path: PathLike) -> None:
    """Refuse a file whose name does not end as a table's must."""
    if as_path(path).suffix.lower() not in (".csv", ".tex"):
        raise ParameterError(
            f"Cannot save a table as {path!s}. End the file's name in .csv or .tex."
        )


def entries(name: str, array: Any) -> dict[str, Any]:
    """Split an array after its first axis, into columns such as ``x[0]`` and ``P[0,1]``."""
    columns = (array[:, *index] for index in np.ndindex(array.shape[1:]))
    return dict(zip(entry_names(name, array.shape[1:]), columns, strict=True))


def as_text(value: Any) -> str:
    """Write a swept value of any kind."""
    if isinstance(value, np.ndarray):
        return str(value.tolist())
    return str(getattr(value, "__name__", value))


def _heading(name: str) -> str:
    """Write the names of our own columns as words, and leave the user's as they are."""
    return name.replace("_", " ").capitalize() if name in _WORDS else name


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and bool(np.isnan(value))


def _plain(value: object) -> str | float:
    return value if isinstance(value, int | float) else as_text(value)


def _inert(value: object) -> str | float:
    """Return a number as it is, and anything else as text that a spreadsheet will not run."""
    return without_formulas(text) if isinstance(text := _plain(value), str) else text


def _cell(value: Any) -> str:
    text = f"{value:.5g}" if isinstance(value, float) else " ".join(as_text(value).split())
    return text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - 3] + "..."
