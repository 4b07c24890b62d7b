"""The editor in a notebook."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING

from seekblocks.blocks.block import Block
from seekblocks.diagrams.formats.block_entries import is_block_type
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.solver.errors import DiagramError, ParameterError

if TYPE_CHECKING:
    from seekblocks.editor.widget import Editor


def edit(
    d: Diagram | None = None, *, types: Iterable[type[Block]] = (), height: int = 680
) -> Editor:
    """Return the editor as a notebook's widget, whose ``diagram`` is the edited diagram.

    It needs the extra ``editor``. Outside a notebook, run ``seekblocks edit FILE``.

    Parameters
    ----------
    d
        The diagram to start from, which is not changed. It may hold Python functions. Without
        one, the editor offers the schemes.
    types
        Your own block classes for the palette, besides those that `d` uses.
    height
        The widget's height in pixels.

    Examples
    --------
    In a notebook, a cell that ends with ``editor`` shows it. A later cell takes the result.

    >>> editor = sb.edit(sb.Diagram("my loop"))
    >>> editor.diagram.name
    'my loop'
    """
    from seekblocks.editor.server import demand_extra

    if not isinstance(d, Diagram | None):
        raise DiagramError(f"edit takes a Diagram, not {d!r:.60}. Read a file with `load`.")
    classes = list(types) if isinstance(types, Iterable) else [None]
    if not all(map(is_block_type, classes)):
        raise ParameterError(f"types must be a list of block classes, not {types!r:.60}.")
    if not isinstance(height, numbers.Real) or not 0 < float(height) < math.inf:
        raise ParameterError(f"height must be a positive number of pixels, not {height!r:.60}.")
    demand_extra("anywidget")
    from seekblocks.editor.document.document import Document
    from seekblocks.editor.widget import Editor

    return Editor(Document.from_diagram(Diagram() if d is None else d, types=classes), int(height))
