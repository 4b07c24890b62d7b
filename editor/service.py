"""The one door through which a page, in a browser or in a notebook, reaches a session."""

import json
import logging
from importlib import resources

from seekblocks.diagrams.formats import limits
from seekblocks.editor.requests import checked_call
from seekblocks.editor.running import Running
from seekblocks.editor.session import Session
from seekblocks.editor.worker import StoppedError, Worker
from seekblocks.solver.errors import Error, ParameterError

MOST_BYTES = 2_000_000
"""How large a request may be."""

_LOG = logging.getLogger(__name__)


class Workers:
    """The process that runs diagrams, and the one that checks them meanwhile."""

    def __init__(self) -> None:
        self.runner, self.checker = Worker(), Worker()

    def close(self) -> None:
        """End both."""
        self.runner.close()
        self.checker.close()


class Service:
    """Answers requests, from any thread."""

    def __init__(self, session: Session, workers: Workers) -> None:
        self.session = session
        self._running = Running(session, workers.runner, workers.checker)

    def answer(self, request: bytes) -> str:
        """Answer ``{"method": name, "arguments": {...}}`` with a "value" or an "error", in JSON."""
        try:
            return json.dumps({"value": self._value(*_parsed(request))}, allow_nan=False)
        except Error as error:
            return json.dumps({"error": str(error), "stopped": isinstance(error, StoppedError)})
        except Exception as error:
            _LOG.exception("The editor failed on a request.")
            return json.dumps({"error": f"The editor failed with {error!r:.200}. Nothing is lost."})

    def _value(self, method: object, arguments: object) -> object:
        if method in Running.requests:
            return checked_call(getattr(self._running, str(method)), arguments)
        if method in Session.requests:
            with self.session.lock:
                return checked_call(getattr(self.session, str(method)), arguments)
        raise ParameterError(f"There is no request {method!r:.60}.")


def page_files() -> dict[str, str]:
    """Return the text of each of the page's files, by its name."""
    files = (resources.files(__package__) / "page").iterdir()
    return {
        file.name: file.read_text(encoding="utf-8")
        for file in files
        if file.name.endswith((".js", ".css", ".html"))
    }


def _parsed(request: bytes) -> tuple[object, object]:
    if len(request) > MOST_BYTES:
        raise ParameterError(f"A request may have {MOST_BYTES // 10**6} MB. Keep tables in files.")
    try:
        message = json.loads(request)
        # Half of a surrogate pair is valid JSON, and could never be saved.
        json.dumps(message, ensure_ascii=False).encode()
        _check_size(message, 2 * limits.MOST_LEVELS)
        return message["method"], message.get("arguments", {})
    except (ValueError, TypeError, KeyError, RecursionError):
        raise ParameterError('A request is {"method": ..., "arguments": ...} in JSON.') from None


def _check_size(value: object, levels: int) -> None:
    """Refuse what no file could hold, before any command meets it."""
    if isinstance(value, dict | list):
        if not levels:
            raise limits.too_deep()
        for item in value.values() if isinstance(value, dict) else value:
            _check_size(item, levels - 1)
    elif isinstance(value, int):
        limits.check_plain(value)
