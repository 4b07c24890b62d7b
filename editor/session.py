"""The document that the editor has open, and the page's requests that read or change it."""

import contextlib
import itertools
import os
import threading
from collections.abc import Iterator
from pathlib import Path

from seekblocks.diagrams.formats import toml_text
from seekblocks.diagrams.formats.building import FORMAT
from seekblocks.diagrams.schemes import starters
from seekblocks.editor.actions import Actions, laws
from seekblocks.editor.document.document import Document, Revision
from seekblocks.editor.document.storage import DocumentFile, new_file
from seekblocks.editor.document.workspace import Table, Workspace, faults
from seekblocks.editor.fields import shown
from seekblocks.editor.palette import palette, scheme_cards
from seekblocks.editor.view import View
from seekblocks.solver.errors import DiagramError, Error, ParameterError, listing
from seekblocks.solver.methods.choice import METHODS

_MOST_FILES, _MOST_FOLDERS = 300, 500


class Session:
    """One document, which any number of pages share. Hold `lock` while you use it.

    Parameters
    ----------
    has_files
        Whether the document lives in a file. In a notebook it does not.
    """

    requests = (
        *("catalog", "view", "pulse", "edit", "undo", "redo", "copy", "laws"),
        *("numbers", "trust", "files", "start", "open", "save", "save_as", "revert"),
    )

    def __init__(self, document: Document, *, has_files: bool = True) -> None:
        self.document, self.lock = document, threading.RLock()
        self.storage: DocumentFile | None = None
        self._has_files = has_files
        self._notes: list[str] = []
        self._files_opened = 0

    @property
    def stem(self) -> str:
        """What to call the files that are made of the document."""
        title = self.document.diagrams[None].name
        return self.storage.path.stem if self.storage else title or "diagram"

    def catalog(self) -> Table:
        """Return what does not change: the block types, the schemes and the methods."""
        types = palette(self.document.workspace)
        return {"types": types, "schemes": scheme_cards(), "methods": list(METHODS)}

    def view(self, inside: list[str], drawn: bool = True) -> Table:
        """Return the diagram inside these subsystems, and the state of the file."""
        view, notes, self._notes = View(self.document, inside), self._notes, []
        figure = dict(zip(("canvas", "figure_notes"), view.drawing(), strict=True)) if drawn else {}
        return view.state() | figure | self._status() | {"notes": notes}

    def pulse(self) -> Table:
        """Look for a change of the file, and return what tells a page whether it is up to date."""
        if self.storage:
            self._note(self.storage.follow())
        return self._status()

    def edit(
        self,
        inside: list[str],
        commands: list[Table],
        *,
        gesture: str | None = None,
        at_top: bool = False,
        drawn: bool = True,
    ) -> Table:
        """Carry out commands as one step. Return the view, with the names of new blocks.

        Commands `at_top` are on the whole diagram, whichever part the page shows. A slider does
        without a `drawn` figure, which takes about as long as its run.
        """
        where = [] if at_top else inside
        with self.document.edit(where, gesture) as edit:
            actions = Actions(edit, View(self.document, where), self.document.workspace)
            for command in commands:
                actions.apply(command)
        self.keep()
        self._notes += edit.notes
        return self.view(inside, drawn) | {"created": edit.created}

    def undo(self, inside: list[str]) -> Table:
        """Take back the last step."""
        self.document.undo()
        self.keep()
        return self.view(inside)

    def redo(self, inside: list[str]) -> Table:
        """Repeat the last step that was taken back."""
        self.document.redo()
        self.keep()
        return self.view(inside)

    def copy(self, inside: list[str], names: list[str], places: Table) -> str:
        """Return blocks as the text of a diagram file, with the places where they stand."""
        data = self.document.excerpt(inside, names)
        own = {name: place for name, place in places.items() if name in data.get("blocks", ())}
        return toml_text.dumps(data | {"figure": {"positions": own}})

    def numbers(self, paths: list[str]) -> list[tuple[str, list[float]]]:
        """Return the entries of these parameters, and none for one that is gone."""
        view, found = View(self.document, []), {path: list[float]() for path in paths}
        for path in paths:
            with contextlib.suppress(Error):
                found[path] = shown(view.value(path))["numbers"]
        return list(found.items())

    def laws(self, inside: list[str]) -> list[str]:
        """Return the laws that the diagram can take."""
        return laws(View(self.document, inside).diagram, self.document.workspace)

    def trust(self, inside: list[str], path: str) -> Table:
        """Allow the code in one file to be loaded, for as long as the editor runs."""
        workspace = self.document.workspace
        workspace.trusted.add(str(workspace.path(path)))
        self.document.rebuild()
        self.document.count += 1
        return self.view(inside)

    def files(self, suffixes: list[str]) -> list[str]:
        """Return the files with these suffixes, by their names from the document's folder."""
        workspace = self.document.workspace
        paths = (path for path in _walk(workspace.root) if path.suffix.lower() in suffixes)
        names = (os.path.relpath(path, workspace.folder) for path in paths)
        return [Path(name).as_posix() for name in itertools.islice(names, _MOST_FILES)]

    def start(self, scheme: str | None = None) -> Table:
        """Start from a scheme or from nothing, in a new file unless the open one is empty."""
        workspace, empty = self.document.workspace, {"format": FORMAT}
        data = workspace.data_of(starters.starter(scheme)) if scheme else empty
        is_empty = self.document.revision.data == empty
        if self._has_files and (self.storage is None or self.storage.conflict or not is_empty):
            self.attach(new_file(workspace.folder / f"{scheme or 'diagram'}.toml"))
        self.document.restore(Revision(data, self.document.revision.template))
        return self.save([]) if self.storage else self.view([])

    def open(self, name: str) -> Table:
        """Open another file. Changes to this one that are not saved stay in its draft."""
        if not os.path.isfile(path := self._diagram_file(name)):
            raise DiagramError(f"There is no file {name!r:.80}.")
        self.attach(path)
        return self.view([])

    def save(self, inside: list[str], overwrite: bool = False) -> Table:
        """Write the file."""
        self._note(self._stored().save(overwrite=overwrite))
        if faulty := [
            k for k, v in faults(self.document.diagrams[None]).items() if not v.untrusted
        ]:
            self._note(f"Saved. Until you correct {listing(faulty, 8)}, only the editor opens it.")
        return self.view(inside)

    def save_as(self, inside: list[str], name: str) -> Table:
        """Write a new file in the same folder, and go on in that."""
        path = self._diagram_file(name if name.lower().endswith(".toml") else f"{name}.toml")
        if path.parent != self.document.workspace.folder or os.path.lexists(path):
            raise ParameterError(f"Choose a name that is new in {self.document.workspace.folder}.")
        storage = DocumentFile(path, self.document)
        storage.save()
        if self.storage:
            self.storage.drop_draft()
        self.storage = storage
        return self.view(inside)

    def revert(self, inside: list[str]) -> Table:
        """Go to what the file holds."""
        self._stored().revert()
        return self.view(inside)

    def attach(self, path: Path) -> None:
        """Make the file at `path`, which need not exist yet, the open document."""
        if self.storage and self.storage.warning:
            raise DiagramError(
                f"Your changes to {self.storage.path.name} would be lost, as no draft of them "
                "can be written. Save them, or revert to the file."
            )
        old = self.document.workspace
        document = Document(Workspace(path.parent, old.own_types.values(), old.root))
        document.workspace.trusted = old.trusted
        storage = DocumentFile(path, document)
        self._note(storage.open())
        self.document, self.storage = document, storage
        self._files_opened += 1

    def keep(self) -> None:
        """Keep the draft up to date."""
        if self.storage:
            self.storage.keep_draft()

    def _status(self) -> Table:
        document, storage = self.document, self.storage
        return {
            "count": document.count,
            "opened": self._files_opened,
            "has_files": self._has_files,
            "file": storage and storage.path.name,
            "exists": bool(storage and storage.exists),
            "saved": bool(storage and storage.is_saved),
            "conflict": storage and storage.conflict,
            "warning": storage and storage.warning,
            "can_undo": document.can_undo,
            "can_redo": document.can_redo,
        }

    def _note(self, note: str | None) -> None:
        self._notes += [note] if note else []

    def _stored(self) -> DocumentFile:
        if self.storage is None:
            raise DiagramError("The diagram has no file. Download it, or use `sb.save`.")
        return self.storage

    def _diagram_file(self, name: str) -> Path:
        path = self.document.workspace.path(name)
        if not self._has_files or path.suffix.lower() != ".toml":
            raise ParameterError(f"{name!r:.80} is no diagram file that the editor can use here.")
        return path


def _walk(root: Path) -> Iterator[Path]:
    """Yield the files under `root`, the nearest first, without those in hidden folders."""
    folders = [root]
    for folder in itertools.islice(folders, _MOST_FOLDERS):
        # Windows and macOS keep folders in a user's home that may not be listed.
        with contextlib.suppress(OSError):
            for path in sorted(folder.iterdir()):
                if not path.name.startswith(".") and not os.path.islink(path):
                    if os.path.isdir(path):
                        folders.append(path)
                    else:
                        yield path
