"""Joining two sets of changes to one document."""

from typing import Any

from seekblocks.editor.document.patching import is_same
from seekblocks.solver.errors import DiagramError

_ABSENT = object()


def merged(base: Any, ours: Any, theirs: Any, path: str = "") -> Any:
    """Return `base` with the changes of both `ours` and `theirs`.

    Raises
    ------
    DiagramError
        If both have changed one value, in different ways.
    """
    if is_same(base, ours) or is_same(ours, theirs):
        return theirs
    if is_same(base, theirs):
        return ours
    if isinstance(ours, dict) and isinstance(theirs, dict):
        base = base if isinstance(base, dict) else {}
        values = {}
        for key in theirs | ours:
            old, own, other = (table.get(key, _ABSENT) for table in (base, ours, theirs))
            values[key] = merged(old, own, other, f"{path}.{key}")
        return {key: value for key, value in values.items() if value is not _ABSENT}
    are_lines = path.endswith(".connections") and {type(base), type(ours), type(theirs)} == {list}
    # A line that both have rewritten would come back twice, in its two versions.
    if are_lines and all(line in ours or line in theirs for line in base):
        kept = [line for line in theirs if line in ours or line not in base]
        return kept + [line for line in ours if line not in base and line not in kept]
    raise DiagramError(f"Both have changed {path.removeprefix('.')}.")
