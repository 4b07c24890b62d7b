"""Starting the editor for a browser."""

import contextlib
import importlib.util
import os
import secrets
import socket
import threading
import webbrowser
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from seekblocks.blocks.block import Block
from seekblocks.solver.errors import Error, ParameterError
from seekblocks.solver.files import PathLike

if TYPE_CHECKING:
    from seekblocks.editor.session import Session


def serve(
    file: PathLike | None = None,
    *,
    types: Iterable[type[Block]] = (),
    port: int = 0,
    browser: bool = True,
) -> None:
    """Serve the editor on this machine until Ctrl-C, and print its address.

    Parameters
    ----------
    file
        The diagram file, which need not exist yet. Without one, the page offers the schemes.
    types
        Your own block classes.
    port
        The port to listen on. With 0, a free one is chosen.
    browser
        Whether to open the page in the default browser.
    """
    demand_extra("starlette", "uvicorn")
    import uvicorn

    from seekblocks.editor.service import Service, Workers
    from seekblocks.editor.web import application

    session, token, workers = open_session(file, types), secrets.token_urlsafe(24), Workers()
    app = application(Service(session, workers), token)
    config = uvicorn.Config(app, log_level="error", ws="none", timeout_graceful_shutdown=5)

    class Server(uvicorn.Server):
        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            # Requests are waited for, so a long run must end first.
            workers.close()
            await super().shutdown(sockets)

    with _listening(port) as listener, contextlib.closing(workers):
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}"
        print(f"The editor is at {address}", "Press Ctrl-C to end it.", sep="\n", flush=True)
        workers.runner.start()
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        with contextlib.suppress(KeyboardInterrupt):
            Server(config).run([listener])


def open_session(file: PathLike | None, types: Iterable[type[Block]] = ()) -> "Session":
    """Return a session that may use the working folder, or the file's if that lies elsewhere."""
    from seekblocks.editor.document.document import Document
    from seekblocks.editor.document.workspace import Workspace
    from seekblocks.editor.session import Session

    here, path = Path.cwd().resolve(), None if file is None else Path(file).resolve()
    if path and (os.path.isdir(path) or not os.path.isdir(path.parent)):
        raise ParameterError(f"Cannot edit {file}. Name a file in a folder that exists.")
    root = here if path is None or path.is_relative_to(here) else path.parent
    session = Session(Document(Workspace(root, types)))
    if path:
        session.attach(path)
    return session


def demand_extra(*modules: str) -> None:
    """Raise an `Error` unless these modules of the extra ``editor`` are installed."""
    if missing := [name for name in modules if importlib.util.find_spec(name) is None]:
        raise Error(
            f"The editor needs {', '.join(missing)}. Install seekblocks with the extra `editor`, "
            'as with pip install ".[editor]" in its folder.'
        )


def _listening(port: int) -> socket.socket:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0].rstrip(".")
        raise Error(
            f"Cannot listen on port {port}: {reason}. Use --port 0 for a free one."
        ) from None
    # Otherwise each small answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
