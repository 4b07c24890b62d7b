"""The page as an anywidget, whose requests go through the notebook's own connection."""

import atexit
import concurrent.futures
import functools
import json
from typing import Any

import anywidget

from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.editor.document.document import Document
from seekblocks.editor.service import Service, Workers, page_files
from seekblocks.editor.session import Session


class Editor(anywidget.AnyWidget):
    """The editor in a notebook. `seekblocks.edit` makes one."""

    _esm = page_files()["widget.js"]

    def __init__(self, document: Document, height: int) -> None:
        super().__init__()
        self._service = Service(Session(document, has_files=False), _workers())
        self._height = height
        self._threads = concurrent.futures.ThreadPoolExecutor(8)
        self.on_msg(self._receive)

    @property
    def diagram(self) -> Diagram:
        """A copy of the diagram as it now stands in the editor."""
        with self._service.session.lock:
            return self._service.session.document.diagram

    def _receive(self, _: object, message: dict[str, Any], buffers: object) -> None:
        if "request" in message:
            # The kernel must stay free, to hear of a stop while a run goes on.
            self._threads.submit(self._answer, message["id"], str(message["request"]))
        else:
            page = {"value": {"files": page_files(), "height": self._height}}
            self.send({"id": message["id"], "answer": json.dumps(page)})

    def _answer(self, number: object, request: str) -> None:
        self.send({"id": number, "answer": self._service.answer(request.encode(errors="replace"))})


@functools.cache
def _workers() -> Workers:
    """Return the workers, which all editors of a kernel share."""
    workers = Workers()
    atexit.register(workers.close)
    return workers
