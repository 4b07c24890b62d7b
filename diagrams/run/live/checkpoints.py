"""A live controller in a JSON file: its diagram without the plant, its options and its memory."""

import dataclasses
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from seekblocks.blocks.block import Block
from seekblocks.diagrams.formats.description import build, describe
from seekblocks.diagrams.formats.diagram_file import as_path
from seekblocks.diagrams.run.live.cutting import Cut, cut_out
from seekblocks.diagrams.run.live.machine import Machine
from seekblocks.diagrams.run.live.options import ControllerOptions
from seekblocks.diagrams.run.live.stepping import Stepping, StepStatus, build_stepping
from seekblocks.solver.errors import Error
from seekblocks.solver.files import PathLike, atomic

KIND, FORMAT = "seekblocks controller", 1

_MOST_BYTES = 100_000_000
_MOST_BRACKETS = 6_000_000
"""How many arrays and tables a file may have. Each takes far more memory than it takes bytes."""

_OPTIONS = tuple(field.name for field in dataclasses.fields(ControllerOptions))
_KEYS = ("kind", "format", *_OPTIONS, "plant", "y0", "diagram", "memory")

# JSON has no infinity, so it is written as a table with this key, which can be no block's name.
_FLOAT = ".float"


def write(path: PathLike, cut: Cut, model: Stepping) -> None:
    """Write the controller whose diagram is `cut`, and whose present state is in `model`."""
    data = {
        "kind": KIND,
        "format": FORMAT,
        **dataclasses.asdict(model.options),
        "plant": list(cut.plants),
        "y0": {k: np.asarray(y).tolist() for k, y in cut.typical.items()} if cut.primed else None,
        "diagram": describe(cut.diagram),
        "memory": {name: variable.value.tolist() for name, variable in model.memory.items()},
    }
    content = f"{json.dumps(_finite(data), indent=1, allow_nan=False)}\n".encode()
    if limit := _exceeded_limit(content):
        raise Error(f"Cannot save {path}: It is over the limit of {limit}. Use smaller tables.")
    with atomic(as_path(path)) as temporary:
        temporary.write_bytes(content)


def read(path: PathLike, types: Iterable[type[Block]]) -> tuple[Cut, Machine]:
    """Return a saved controller's diagram and machine."""
    path = as_path(path)
    try:
        data = _parse(path)
        options = ControllerOptions.checked(*(data[name] for name in _OPTIONS))
        d = build(data["diagram"], types=types, folder=path.parent)
        cut = cut_out(d, data["plant"], data["y0"])
        machine = Machine(build_stepping(cut, options))
        machine.write(_memory(data["memory"], machine.model))
    except Error as error:
        raise type(error)(f"Cannot load {path}: {error}") from error
    return cut, machine


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise Error(f"{error.strerror or error}.") from error
    if limit := _exceeded_limit(content):
        raise Error(f"It is over the limit of {limit}.")
    try:
        data = json.loads(content, object_hook=_untagged)
    except (ValueError, RecursionError) as error:
        raise Error(f"It is not JSON: {error}.") from error
    if not isinstance(data, dict) or data.get("kind") != KIND:
        raise Error("It is not a controller's file, as `Controller.save` writes them.")
    if data.get("format") != FORMAT:
        raise Error(
            f"It has format {data.get('format')!r:.20}, but this release reads format {FORMAT}. "
            "Use the release that wrote it, or a later one."
        )
    _check_keys(data, _KEYS, "The file")
    return data


def _exceeded_limit(content: bytes) -> str | None:
    if len(content) > _MOST_BYTES:
        return f"{_MOST_BYTES:,} bytes"
    if content.count(b"[") + content.count(b"{") > _MOST_BRACKETS:
        return f"{_MOST_BRACKETS:,} arrays and tables"
    return None


def _memory(saved: Any, model: Stepping) -> dict[str, Any]:
    _check_keys(saved, model.memory, "Its memory")
    memory = {}
    for name, variable in model.memory.items():
        try:
            value = np.array(saved[name])
        except ValueError:
            value = np.array(None)
        if value.dtype.kind not in "iuf" or value.shape != variable.value.shape:
            raise Error(f"Its memory {name!r} must be numbers of shape {variable.value.shape}.")
        memory[name] = value.astype(float)
    counts = dict.fromkeys(("failures", "streak", "seed"), 2**53)
    counts |= {name: 2**53 for name in memory if name.endswith(".ticks")}
    counts |= {"status": StepStatus.STOPPED, "fault": len(model.faults)}
    counts |= {"started": 1, "stale": model.options.delay}
    for name, most in counts.items():
        if not (0 <= memory[name] <= most and memory[name] % 1 == 0):
            raise Error(f"Its memory {name!r} must be a whole number from 0 to {most:d}.")
    if not 0 <= memory["t"] < math.inf:
        raise Error("Its time must be finite, and not negative.")
    for name, value in memory.items():
        # Only a state that needs no measurement can overflow, and that is a fault.
        if not (np.isfinite(value).all() or (memory["fault"] and not name.startswith("applied"))):
            raise Error(f"Its memory {name!r} is not finite.")
    return memory


def _check_keys(table: Any, keys: Iterable[str], what: str) -> None:
    if not isinstance(table, dict):
        raise Error(f"{what} must be a table.")
    if missing := [key for key in keys if key not in table]:
        raise Error(f"{what} lacks {missing[0]!r}.")
    if unknown := table.keys() - set(keys):
        raise Error(f"{what} has {min(unknown)!r:.60}, which does not belong there.")


def _finite(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _finite(item) for key, item in data.items()}
    if isinstance(data, list):
        return [_finite(item) for item in data]
    return {_FLOAT: str(data)} if isinstance(data, float) and not math.isfinite(data) else data


def _untagged(table: dict[str, Any]) -> Any:
    tagged = len(table) == 1 and table.get(_FLOAT) in ("inf", "-inf", "nan")
    return float(table[_FLOAT]) if tagged else table
