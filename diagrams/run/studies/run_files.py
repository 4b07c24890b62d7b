"""A sweep's runs as a file."""

from collections.abc import Container

import numpy as np

from seekblocks.diagrams.formats.diagram_file import as_path
from seekblocks.diagrams.formats.result_files import save_result
from seekblocks.diagrams.run.studies.runs import Runs
from seekblocks.diagrams.run.studies.table import as_text
from seekblocks.solver.files import PathLike
from seekblocks.solver.result import Recording


def save_runs(runs: Runs, path: PathLike) -> None:
    """Write `runs` in the format that the file's suffix names."""
    save_result(_rows(runs) if as_path(path).suffix.lower() == ".csv" else _arrays(runs), path)


def _arrays(runs: Runs) -> Recording:
    """Return each signal by run and time, and the table's columns as ``runs.name``."""
    arrays = {name: runs[name] for name in runs.signals}
    for name, column in {**runs.table(), "seed": runs.seeds}.items():
        plain = column if column.dtype != object else np.array([as_text(item) for item in column])
        arrays[_free(f"runs.{name}", arrays)] = plain
    return Recording(runs.t, arrays, {}, tuple(arrays))


def _rows(runs: Runs) -> Recording:
    """Return the runs one after another, with the run's number as a first signal."""
    signals = {name: runs[name].reshape(-1, *runs[name].shape[2:]) for name in runs.signals}
    numbers = np.repeat(np.arange(len(runs), dtype=float), len(runs.t))
    arrays = {_free("run", signals): numbers, **signals}
    return Recording(np.tile(runs.t, len(runs)), arrays, {}, tuple(arrays))


def _free(name: str, taken: Container[str]) -> str:
    """Return `name`, with underscores at its end until it is not taken."""
    return _free(f"{name}_", taken) if name in taken else name
