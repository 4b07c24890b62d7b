"""A document's file, and the draft beside it that holds the changes that are not saved yet."""

import codecs
import contextlib
import glob
import hashlib
import itertools
import json
import os
import secrets
from pathlib import Path

from seekblocks.diagrams.formats import toml_text
from seekblocks.diagrams.formats.block_entries import located
from seekblocks.diagrams.formats.building import FORMAT
from seekblocks.diagrams.formats.limits import MOST_BYTES
from seekblocks.editor.document.document import Document, Revision
from seekblocks.editor.document.merging import merged
from seekblocks.editor.document.patching import is_same
from seekblocks.editor.document.workspace import Table
from seekblocks.solver.errors import DiagramError, Error
from seekblocks.solver.files import atomic

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class DocumentFile:
    """Keeps a document and its file in step, and loses the changes of neither.

    Attributes
    ----------
    conflict
        Why the file's own changes could not be taken in, if they could not.
    warning
        Why the draft could not be written, if it could not.
    """

    def __init__(self, path: Path, document: Document) -> None:
        self.path, self._document = path, document
        self.conflict: str | None = None
        self.warning: str | None = None
        self._draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.draft")
        self._base = Revision({"format": FORMAT})
        self._seen: bytes | None = None

    @property
    def exists(self) -> bool:
        """Whether there is a file."""
        return self._seen is not None

    @property
    def is_saved(self) -> bool:
        """Whether the file holds the document as it is now."""
        ours, base = self._document.revision, self._base
        is_as_read = ours.template == base.template and is_same(ours.data, base.data)
        return is_as_read and self.exists and not self.conflict

    def open(self) -> str | None:
        """Read the file, if it exists, and any draft that was left. Return what to tell of it."""
        self._seen = self._read()
        if self._seen is not None:
            with located(str(self.path)):
                self._base = _parse(self._seen)
                self._document.reset(self._base)
        for draft in sorted(_drafts(self.path), key=lambda path: -path.stat().st_mtime_ns):
            with contextlib.suppress(Error, OSError, ValueError, KeyError, TypeError):
                return self._recover(draft)
        return None

    def keep_draft(self) -> None:
        """Write the draft, or remove it if the file has all."""
        revision = self._document.revision
        try:
            if self.is_saved:
                self._draft.unlink(missing_ok=True)
            else:
                parts: Table = {
                    "base": self._base.data,
                    "data": revision.data,
                    "text": revision.template,
                }
                parts["file"] = None if self.conflict else _digest(self._seen)
                with atomic(self._draft) as temporary:
                    temporary.write_text(json.dumps(parts), encoding="utf-8")
            self.warning = None
        except (Error, OSError) as error:
            reason = getattr(error.__cause__ or error, "strerror", error)
            self.warning = (
                f"No draft of your changes can be kept in {self.path.parent}: {reason}. They are "
                "safe while the editor runs. Make room and save, or download a copy."
            )

    def drop_draft(self) -> None:
        """Remove the draft, as another file now holds the changes."""
        with contextlib.suppress(OSError):
            self._draft.unlink()

    def follow(self) -> str | None:
        """Take in a change that another program has made to the file. Return what to tell of it."""
        # A file that cannot be read counts as empty, and so as changed once it can be.
        seen, self._seen = self._seen, b""
        try:
            self._seen = content = self._read()
            if content == seen:
                return None
            self.conflict = None
            if content is not None:
                self._join(_parse(content))
        except Error as error:
            self.conflict = f"{self.path.name} has been changed from outside. {error}"
        self.keep_draft()
        if self.conflict:
            return None
        if not self.exists:
            return f"{self.path.name} has been removed. Save to write it again."
        return f"{self.path.name} has been changed from outside, and the change is taken in."

    def save(self, *, overwrite: bool = False) -> str | None:
        """Write the file. To `overwrite` a conflicting one first copies it, and says where."""
        note = self.follow()
        if self.conflict and not overwrite:
            raise DiagramError(f"{self.conflict} Choose which version to keep.")
        text, seen = self._document.text, self._read() or b""
        if self.conflict:
            copy = new_file(self.path.with_stem(f"{self.path.stem}-outside"))
            with atomic(copy) as temporary:
                temporary.write_bytes(seen)
            note = f"The other version is kept as {copy.name}."
        encoding = _encoding(seen)
        ending = "\r\n" if "\r\n" in seen.decode(encoding, "replace") else "\n"
        content = text.replace("\n", ending).encode(encoding)
        if content != self._seen:
            with atomic(self.path) as temporary:
                temporary.write_bytes(content)
        self._seen, self._base, self.conflict = content, self._document.revision, None
        self.keep_draft()
        return note

    def revert(self) -> None:
        """Go to what the file holds, as a step that can be undone."""
        if (content := self._read()) is None:
            raise DiagramError(f"There is no file {self.path.name} yet. Save to write it.")
        with located(self.path.name):
            self._document.restore(theirs := _parse(content))
        self._seen, self._base, self.conflict = content, theirs, None
        self.keep_draft()

    def _read(self) -> bytes | None:
        return _content(self.path) if os.path.exists(self.path) else None

    def _join(self, theirs: Revision) -> None:
        data = merged(self._base.data, self._document.revision.data, theirs.data)
        self._document.restore(Revision(data, theirs.template))
        self._base = theirs

    def _recover(self, draft: Path) -> str:
        parts = json.loads(_content(draft))
        theirs, base, digest = self._base, Revision(parts["base"]), parts["file"]
        toml_text.loads(str.encode(parts["text"]))
        self._document.restore(Revision(parts["data"], parts["text"]))
        self._base = base
        try:
            if self.exists and digest == _digest(self._seen):
                self._base = theirs
            elif self._seen is not None:
                self._join(theirs)
        except Error as error:
            self.conflict = f"{self.path.name} has changed since your unsaved changes. {error}"
        with contextlib.suppress(OSError):
            draft.replace(self._draft)
        self.keep_draft()
        return "Changes that were not saved have been recovered. The file is as it was."


def new_file(wanted: Path) -> Path:
    """Return `wanted`, or else it with the first number at which there is no file and no draft."""
    numbered = (wanted.with_stem(f"{wanted.stem}{k}") for k in itertools.count(2))
    # Only the file system knows whether it tells capitals from small letters.
    paths = itertools.chain([wanted], numbered)
    return next(path for path in paths if not os.path.lexists(path) and not _drafts(path))


def _drafts(path: Path) -> list[Path]:
    found = path.parent.glob(f".{glob.escape(path.name)}.*.draft")
    return [draft for draft in found if not draft.is_symlink()]


def _parse(content: bytes) -> Revision:
    data = toml_text.loads(content)
    text = content.decode(_encoding(content)).replace("\r\n", "\n").replace("\r", "\n")
    return Revision(data or {"format": FORMAT}, text)


def _digest(content: bytes | None) -> str:
    return hashlib.sha256(content or b"").hexdigest()


def _encoding(content: bytes) -> str:
    return next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise DiagramError(f"Cannot read {path.name}: {error.strerror or error}.") from error
    if len(content) > MOST_BYTES:
        raise DiagramError(f"{path.name} is past the limit of {MOST_BYTES // 10**6} MB.")
    return content
