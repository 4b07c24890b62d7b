"""Maps and signals given by measured data."""

import functools
from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Any, Self, TypeVar

import numpy as np

from seekblocks.blocks.block import Block, Input, Output
from seekblocks.blocks.interpolation import MOST_VALUES, Grid, as_points
from seekblocks.blocks.parameters import (
    Value,
    as_numbers,
    check,
    check_finite,
    check_positive,
    check_scalar,
)
from seekblocks.blocks.scope import Scope
from seekblocks.blocks.tables.layouts import read_map
from seekblocks.blocks.tables.series import as_seconds, read_series
from seekblocks.blocks.tables.sources import Columns, Selection, Source, is_pandas
from seekblocks.solver.errors import DiagramError, ParameterError
from seekblocks.solver.graph.arrays import lookup

_MOST_CHANNELS = 100

B = TypeVar("B", bound=type[Block])


def _or_pandas(read: Callable[[Source, Selection], tuple[Value, Value]]) -> Callable[[B], B]:
    """Let a block take one pandas object in the place of its first two parameters."""

    def decorate(kind: B) -> B:
        init: Callable[..., None] = kind.__init__

        @functools.wraps(init)
        def either(self: Block, *args: Any, **options: Any) -> None:
            if len(args) == 1 and is_pandas(args[0]) and "values" not in options:
                args = read(args[0], Selection(None, None, None))
            init(self, *args, **options)

        type.__setattr__(kind, "__init__", either)
        return kind

    return decorate


@_or_pandas(read_map)
class TableMap(Block):
    """Map through a table: y = values[i, j, ...] where u = (points[0][i], points[1][j], ...).

    Outside the table, y is the value at the nearest edge.

    Parameters
    ----------
    points
        One increasing list, and the map then acts on each entry of u; or such a list for each of
        up to four arguments. A pandas series or data frame, given alone, has the values too.
    values
        The value at each point, with an axis for each argument.
    smooth
        True gives a cubic with a continuous gradient, which follows a smooth peak and does not
        oscillate near a corner. False interpolates linearly.
    """

    points: Any
    values: Value
    _: KW_ONLY
    smooth: bool = True

    u = Input()
    y = Output()

    icon = "table"
    label = "$\\phi(@u)$\ntable"
    short_label = r"$\phi(@u)$"
    symbols = {"u": "z", "y": "y"}
    role = "plant"

    @classmethod
    def from_file(
        cls,
        path: Source,
        points: Columns | None = None,
        values: int | str | None = None,
        *,
        smooth: bool = True,
        decimal: str | None = None,
        skip_missing: bool = False,
        table: int | str | None = None,
    ) -> Self:
        """Read a table: a row for each point, a matrix with its axes, or ROSCO's rotor table.

        Parameters
        ----------
        path
            A text file, a workbook or a ``.mat`` file, or else a pandas object.
        points, values
            Columns, by name or counted from 0. By default the last column of numbers is the
            value, and the others are the arguments.
        smooth
            Whether to interpolate by a cubic, or else linearly.
        decimal
            ``"."`` or ``","``, for a file that leaves it open.
        skip_missing
            Leave out the rows that lack a value, rather than refuse the file.
        table
            The worksheet, the variable or the Modelica table, in a file that has several.

        Examples
        --------
        >>> import pathlib
        >>> _ = pathlib.Path("curve.csv").write_text("speed,yield\\n800,0.6\\n1000,0.8\\n1200,0.7")
        >>> b.TableMap.from_file("curve.csv", points="speed", values="yield").values
        array([0.6, 0.8, 0.7])
        """
        selection = Selection(table, points, values)
        return cls(*read_map(path, selection, decimal, skip_missing), smooth=smooth)

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", as_points(self.points))
        super().__post_init__()

    def validate(self) -> None:
        check("smooth", self.smooth, isinstance(self.smooth, bool), "True or False")
        _ = self._grid

    def equations(self, v: Scope) -> None:
        count, shape = len(self._grid.axes), np.shape(v.u)
        if count > 1 and shape != (count,):
            raise DiagramError(f"u expects shape {(count,)}: an entry for each axis of the table.")
        v.y = self._grid(list(v.u) if count > 1 else [v.u])

    @functools.cached_property
    def _grid(self) -> Grid:
        return Grid(self.points, self.values, self.smooth)


@_or_pandas(read_series)
class TimeSeries(Block):
    """Recorded signal, with a straight line from each value to the next.

    y = values[k] + (values[k + 1] - values[k]) (t - t[k]) / (t[k + 1] - t[k]).

    Here t[k] is the latest recorded time that has passed. Before the record, y is the first value,
    and after it the last. The solver stops at every recorded time, so it misses no spike.

    Parameters
    ----------
    t : s
        The times, which must not decrease. A time given twice is a jump. Dates count from the first
        day's midnight. A pandas series or data frame, given alone, has the values too.
    values
        A number for each time, or a row, which gives a vector.
    hold
        Whether to keep each value until the next, in place of the straight line.
    """

    t: Value
    values: Value
    _: KW_ONLY
    hold: bool = False

    y = Output()

    icon = "table"
    label = "Data\n$y(t)$"
    short_label = "$y(t)$"

    @classmethod
    def from_file(
        cls,
        path: Source,
        t: Columns | None = None,
        values: Columns | None = None,
        *,
        hold: bool = False,
        time_unit: float | None = None,
        decimal: str | None = None,
        day_first: bool | None = None,
        skip_missing: bool = False,
        table: int | str | None = None,
    ) -> Self:
        """Read a table. Dates and clock times become seconds since the first day's midnight.

        Parameters
        ----------
        path
            A text file, a workbook or a ``.mat`` file, or else a pandas object.
        t
            The time's column, by name or counted from 0, or the columns that give the time
            together. By default it is the column that is named as a time, or else the first.
        values
            One column for a scalar, or a list for a vector. By default, all others with numbers.
        hold
            Whether to keep each value until the next, in place of the straight line.
        time_unit
            Multiplies times that are plain numbers: 60 turns minutes into seconds.
        decimal, day_first
            The decimal mark, and the order in 01/02/2024, for a file that leaves them open.
        skip_missing
            Leave out the rows that lack a value, rather than refuse the file.
        table
            The worksheet, the variable or the Modelica table, in a file that has several.

        Examples
        --------
        >>> import pathlib
        >>> _ = pathlib.Path("sun.csv").write_text("time,GHI\\n12:00,910\\n12:01,455")
        >>> b.TimeSeries.from_file("sun.csv").t
        array([43200., 43260.])
        """
        if time_unit is not None:
            time_unit = as_numbers("time_unit", time_unit)
            check_scalar(time_unit=time_unit)
            check_positive(time_unit=time_unit)
        series = read_series(
            path, Selection(table, t, values), time_unit, decimal, day_first, skip_missing
        )
        return cls(*series, hold=hold)

    def __post_init__(self) -> None:
        if getattr(getattr(self.t, "dtype", None), "kind", "") in ("m", "M"):
            vars(self)["t"] = as_seconds(self.t)
        super().__post_init__()

    def validate(self) -> None:
        check_finite(t=self.t, values=self.values)
        check("hold", self.hold, isinstance(self.hold, bool), "True or False")
        check("t", self.t, np.ndim(self.t) == 1, "a list of times")
        fits = np.shape(self.values)[:1] == np.shape(self.t) and np.ndim(self.values) <= 2
        check("values", self.values, fits, f"a number or a row for each of the {len(self.t)} times")
        if len(self.t) > MOST_VALUES or np.size(self.values[0]) > _MOST_CHANNELS:
            raise ParameterError(
                f"values has shape {self.values.shape}, and the limits are {MOST_VALUES} times and "
                f"{_MOST_CHANNELS} columns. Keep the part that you need."
            )
        if (back := np.flatnonzero(self.t[1:] < self.t[:-1])).size:
            before, after = self.t[back[0] : back[0] + 2]
            raise ParameterError(f"t must not decrease, but {after:g} follows {before:g}. Sort it.")

    def instant(self, k: Value) -> Value:
        times, _, _ = self._knots
        return np.where(k < len(times), lookup(times, k), np.inf)

    def equations(self, v: Scope) -> None:
        times, at_end, at_start = self._knots
        y = _row(at_start, v.ticks)
        if not self.hold:
            start, end = lookup(times, v.ticks - 1), lookup(times, v.ticks)
            fraction = (v.t - start) / np.where(end > start, end - start, np.inf)
            y = y + fraction * (_row(at_end, v.ticks) - y)
        v.y = y

    @functools.cached_property
    def _knots(self) -> tuple[Value, Value, Value]:
        """The distinct times, and the values at the end and the start of the interval up to each.

        A jump is one instant, so that a sampler there sees the value after it.
        """
        first = np.flatnonzero(np.append(True, self.t[1:] > self.t[:-1]))
        last = np.append(np.maximum(first - 1, 0), -1)
        return self.t[first], self.values[first], self.values[last]


def _row(values: Value, k: Value) -> Value:
    if values.ndim == 1:
        return lookup(values, k)
    return np.stack([lookup(column, k) for column in values.T])
