"""A process for long computations, so that they can be stopped and never hold up an edit."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from typing import IO, Any, TypeVar

import cloudpickle

from seekblocks.solver.errors import DesignWarning, Error

T = TypeVar("T")

Report = Callable[[float], None]

_PATIENCE = 1.0
"""How many seconds a task may have run, and still be waited for by the next."""


class StoppedError(Error):
    """A task was stopped by the user, or by a newer task."""


class Worker:
    """Runs one task at a time in another process, which keeps its compiled code between them.

    Attributes
    ----------
    progress
        The fraction of the present task that is done, if it tells.
    """

    def __init__(self) -> None:
        self.progress: float | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._began: float | None = None
        self._is_stopped = self._is_closed = False

    def call(
        self, task: Callable[..., T], *arguments: object, folders: Sequence[str] = ()
    ) -> tuple[T, list[str]]:
        """Return ``task(report, *arguments)`` and its warnings. An older, long task is stopped.

        `folders` are those of the modules that the arguments may need.
        """
        try:
            message = cloudpickle.dumps((task, arguments))
        except Exception as error:
            raise Error(
                f"The editor runs a diagram in another process, to which this one cannot be sent: "
                f"{error}. Run it with `simulate`."
            ) from error
        while not self._lock.acquire(timeout=0.05):
            if (began := self._began) and time.monotonic() - began > _PATIENCE:
                self.stop()
        try:
            return self._exchange([*sys.path, *folders], message)  # type: ignore[no-any-return]
        finally:
            self.progress = self._began = None
            self._lock.release()

    def start(self) -> subprocess.Popen[bytes]:
        """Start the process, unless it runs."""
        if self._is_closed:
            raise StoppedError("Stopped.")
        if self._process is None or self._process.poll() is not None:
            self._end_process()
            # -P keeps the modules of the working folder from being imported.
            command = [sys.executable, "-P", "-m", __name__]
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        return self._process

    def stop(self) -> None:
        """End the present task, if there is one."""
        if self._lock.locked() and (process := self._process):
            self._is_stopped = True
            process.kill()

    def close(self) -> None:
        """End the process for good."""
        self._is_closed = self._is_stopped = True
        self._end_process()

    def _end_process(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            # This closes its pipes and waits for it.
            with contextlib.suppress(OSError), process:
                pass

    def _exchange(self, path: list[str], message: bytes) -> Any:
        process, self._is_stopped = self.start(), False
        assert process.stdin and process.stdout
        try:
            _send(process.stdin, (path, message))
            while (answer := pickle.load(process.stdout))[0] == "progress":
                self.progress, self._began = answer[1], self._began or time.monotonic()
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._end_process()
            if self._is_stopped:
                self.start()
                raise StoppedError("Stopped.") from None
            raise Error(
                "The process that runs the diagram has crashed. Native code, such as an FMU's, or "
                "a lack of memory is the usual cause."
            ) from None
        if answer[0] == "error":
            raise Error(answer[1])
        return answer[1]


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The pipes are kept from the user's blocks, which may print or ask for input. On Windows, a
    # library that looks at standard input as it loads would also wait for the reading thread.
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[tuple[list[str], bytes]] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                tasks.put(pickle.load(questions))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        path, message = tasks.get()
        sys.path += [folder for folder in path if folder not in sys.path]
        _send(answers, ("progress", None))
        _send(answers, _answer(message, lambda fraction: _send(answers, ("progress", fraction))))


def _answer(message: bytes, report: Report) -> tuple[str, object]:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DesignWarning)
            task, arguments = pickle.loads(message)
            value = task(report, *arguments)
    except Exception as error:
        return "error", str(error) if isinstance(error, Error) else f"{error!r}"
    notes = (str(note.message) for note in caught if issubclass(note.category, DesignWarning))
    return "value", (value, list(dict.fromkeys(notes)))


if __name__ == "__main__":
    with contextlib.suppress(BrokenPipeError):
        _serve()
    os._exit(0)
