"""A diagram under edit, with its history."""

import contextlib
import functools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

from seekblocks.blocks.block import Block
from seekblocks.diagrams.formats import toml_text
from seekblocks.diagrams.formats.building import FORMAT
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.editor.document.commands import Edit
from seekblocks.editor.document.grouping import excerpt
from seekblocks.editor.document.level import Levels
from seekblocks.editor.document.patching import is_same, patched
from seekblocks.editor.document.workspace import (
    Diagrams,
    StandIn,
    Table,
    Workspace,
    faults,
    is_reference,
)
from seekblocks.solver.errors import DiagramError, ParameterError

_MOST_STEPS = 1000


class Revision:
    """One state of a document: its data, and an earlier text that has the comments."""

    def __init__(self, data: Table, template: str = "") -> None:
        self.data, self.template = data, template

    @classmethod
    def parse(cls, text: str) -> Self:
        """Return the revision of a file's text."""
        return cls(toml_text.loads(text.encode()), text)

    @functools.cached_property
    def text(self) -> str:
        """The text of the file. It is made only when it is asked for."""
        return patched(self.template, self.data)


class Document:
    """A diagram file in memory, which commands change and which remembers every step.

    Examples
    --------
    >>> document = Document.from_text('format = 1  # my loop')
    >>> with document.edit() as edit:
    ...     name = edit.add("LowPass", "lag", {"cutoff": 2.0})
    >>> print(document.text)
    format = 1  # my loop
    <BLANKLINE>
    [blocks]
    lag = { type = "LowPass", cutoff = 2.0 }
    >>> document.undo()
    >>> document.diagram
    <Diagram '': 0 blocks, 0 wires>
    """

    def __init__(self, workspace: Workspace, revision: Revision | None = None) -> None:
        self.workspace = workspace
        self.revision = revision or Revision({"format": FORMAT})
        self.diagrams = workspace.build(self.revision.data)
        self.count = 0
        self._past: list[Revision] = []
        self._future: list[Revision] = []
        self._gesture: str | None = None

    @classmethod
    def from_text(
        cls, text: str, *, types: Iterable[type[Block]] = (), folder: Path = Path()
    ) -> Self:
        """Return the document of a diagram file's text, whose own files are in `folder`."""
        return cls(Workspace(folder, types), Revision.parse(text))

    @classmethod
    def from_diagram(cls, d: Diagram, *, types: Iterable[type[Block]] = ()) -> Self:
        """Return the document of a diagram, which may hold Python functions."""
        workspace = Workspace(Path(), types)
        return cls(workspace, Revision(workspace.data_of(d)))

    @property
    def diagram(self) -> Diagram:
        """A copy of the diagram as it is now. It is an error if a block cannot be made."""
        self.check_sound()
        return self.diagrams[None].copy()

    @property
    def text(self) -> str:
        """The text of the diagram file. It is an error if the diagram holds Python code."""
        self.check_plain()
        return self.revision.text

    @property
    def can_undo(self) -> bool:
        """Whether there is a step to undo."""
        return bool(self._past)

    @property
    def can_redo(self) -> bool:
        """Whether there is a step to redo."""
        return bool(self._future)

    def check_sound(self) -> None:
        """Raise a `DiagramError` if a block cannot be made."""
        for path, fault in faults(self.diagrams[None]).items():
            raise DiagramError(f"{path} ({fault.kind}): {fault.reason}")

    def check_plain(self) -> None:
        """Raise a `DiagramError` if the diagram holds a Python object, such as a function."""
        if self.workspace.objects and (path := _first_reference(self.revision.data)):
            raise DiagramError(
                f"{path} is a Python object, which a file never holds. Give a formula as text, "
                "such as u**2, or write a block class."
            )

    @contextlib.contextmanager
    def edit(self, inside: Iterable[str] = (), gesture: str | None = None) -> Iterator[Edit]:
        """Give commands, which take effect together as one step, or not at all.

        Parameters
        ----------
        inside
            The names of the subsystems around the diagram to change, the outermost first.
        gesture
            Steps in a row that have the same one are undone together, as a slider's are.
        """
        levels = Levels(self.revision.data, self.diagrams, self.workspace)
        edit = Edit(levels[None], list(inside))
        yield edit
        data = levels.data()
        if is_same(data, self.revision.data):
            return
        diagrams = self.workspace.build(data)
        self._refuse_new_faults(diagrams, edit.created)
        template = self.revision.template
        if edit.renames and template:
            # Only now does a line's value still show which comment goes with the new name.
            template = patched(self.revision.text, data)
        if gesture is None or gesture != self._gesture:
            self._past = [*self._past[1 - _MOST_STEPS :], self.revision]
        self._future = []
        self._show(Revision(data, template), diagrams)
        self._gesture = gesture

    def excerpt(self, inside: Iterable[str], names: Iterable[str]) -> Table:
        """Return blocks of one diagram as the data of a diagram file, for `Edit.paste`."""
        level = Levels(self.revision.data, self.diagrams, self.workspace).inside(inside)
        return excerpt(level, [name for name in names if name in level.blocks])

    def restore(self, revision: Revision) -> None:
        """Go to another revision, as one step."""
        diagrams = self.workspace.build(revision.data)
        self._past, self._future = [*self._past, self.revision], []
        self._show(revision, diagrams)

    def reset(self, revision: Revision) -> None:
        """Start anew from a revision, with no history."""
        self.restore(revision)
        self._past = []

    def undo(self) -> None:
        """Take back the last step, if there is one."""
        self._step(self._past, self._future)

    def redo(self) -> None:
        """Repeat the last step that was taken back, if there is one."""
        self._step(self._future, self._past)

    def rebuild(self) -> None:
        """Make again the blocks whose files have changed, or are now trusted."""
        self.diagrams = self.workspace.build(self.revision.data)

    def _step(self, source: list[Revision], target: list[Revision]) -> None:
        if source:
            diagrams = self.workspace.build(source[-1].data)
            target.append(self.revision)
            self._show(source.pop(), diagrams)

    def _show(self, revision: Revision, diagrams: Diagrams) -> None:
        self.revision, self.diagrams, self._gesture = revision, diagrams, None
        self.count += 1

    def _refuse_new_faults(self, diagrams: Diagrams, created: list[str]) -> None:
        """Refuse a step that spoils a sound block. A new block may still lack its values."""
        for level in diagrams.keys() & self.diagrams.keys():
            old, new = self.diagrams[level].blocks, diagrams[level].blocks
            for name, block in new.items():
                is_old = name in old and name not in created
                was_sound = is_old and not isinstance(old[name], StandIn)
                if was_sound and isinstance(block, StandIn) and not block.untrusted:
                    raise ParameterError(f"{name}: {block.reason.removeprefix(f'{block.kind}: ')}")


def _first_reference(table: Table) -> str | None:
    for key, value in table.items():
        if is_reference(value):
            return key
        if isinstance(value, dict) and (inner := _first_reference(value)):
            return f"{key}.{inner}"
    return None
