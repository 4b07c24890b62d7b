"""Diagram files."""

import os
from collections.abc import Iterable
from pathlib import Path

from seekblocks.blocks.block import Block
from seekblocks.diagrams.formats import toml_text
from seekblocks.diagrams.formats.block_entries import located
from seekblocks.diagrams.formats.description import build, describe
from seekblocks.diagrams.formats.limits import MOST_BYTES, MOST_MARKS
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.solver.errors import DiagramError, ParameterError
from seekblocks.solver.files import PathLike, atomic

_OTHER_WRITERS = {
    **dict.fromkeys((".svg", ".pdf", ".png", ".tex"), "`draw`"),
    **dict.fromkeys((".c", ".fmu", ".mo"), "`export`"),
    **dict.fromkeys((".csv", ".npz", ".mat"), "a result's `save`"),
    ".json": "a controller's `save`",
}


def save(d: Diagram, path: PathLike) -> None:
    """Write a diagram, which need not be complete, as TOML that `load` reads back exactly.

    Parameters
    ----------
    d
        The diagram.
    path
        The file, whose name usually ends in ``.toml``.

    Raises
    ------
    DiagramError
        If it holds what no file can, such as a Python function. An earlier file then stays.

    Examples
    --------
    >>> d = sb.Diagram("one gain")
    >>> _ = d.add("gain", b.Gain(2.0))
    >>> sb.save(d, "gain.toml")
    """
    target = as_path(path)
    with located(f"Cannot save {target}"):
        if not isinstance(d, Diagram) and hasattr(d, "save"):
            raise DiagramError(f"Expected a Diagram. Use the {type(d).__name__}'s own `save`.")
        if writer := _OTHER_WRITERS.get(target.suffix.lower()):
            raise DiagramError(f"A diagram file ends in .toml. For {target.suffix}, use {writer}.")
        content = toml_text.dumps(describe(d, folder=target.resolve().parent)).encode()
        _check_size(content)
    with atomic(target) as temporary:
        temporary.write_bytes(content)


def load(path: PathLike, *, types: Iterable[type[Block]] = ()) -> Diagram:
    """Read a diagram file. Nothing in it is run as code.

    Parameters
    ----------
    path
        The file that `save` or the editor wrote, or that you wrote yourself.
    types
        Your own block classes, which the file may name beside the library's.

    Examples
    --------
    >>> d = sb.schemes.classic_seeker("(u - 1)**2", 0, a=0.1, omega=50, k=1)
    >>> sb.save(d, "seeker.toml")
    >>> sb.load("seeker.toml").blocks == d.blocks
    True
    """
    source = as_path(path)
    try:
        with source.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise DiagramError(f"Cannot read {source}: {error.strerror or error}.") from error
    with located(str(source)):
        _check_size(content)
        if content.lstrip().startswith(b"{"):
            raise DiagramError("It is JSON, not TOML. Open a controller with `Controller.load`.")
        return build(toml_text.loads(content), types=types, folder=source.resolve().parent)


def as_path(path: PathLike) -> Path:
    """Return `path`, if it can name a file."""
    name = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(name, str) or not name or "\0" in name:
        raise ParameterError(f"path must be the name of a file, not {path!r:.60}.")
    return Path(name)


def _check_size(content: bytes) -> None:
    passed = [f"{MOST_BYTES // 10**6} MB"] if len(content) > MOST_BYTES else []
    passed += [f"{n:,} {name}" for name, (mark, n) in MOST_MARKS.items() if content.count(mark) > n]
    if passed:
        raise DiagramError(
            f"It is past the limit of {passed[0]} for a diagram file. Keep large tables in files "
            'of their own, and name them: file = "table.csv".'
        )
