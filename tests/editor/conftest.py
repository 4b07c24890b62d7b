import json

import pytest

from seekblocks import Error
from seekblocks.editor.server import open_session
from seekblocks.editor.service import Service, Workers

LOOP = """\
# A loop under test.
format = 1
name = "loop"   # its title
connections = [
    # the forward path
    "step->error.u1",
    "error -> gain -> lag",  # in series
    "lag.y -> error.u2",
]

[parameters]
w = 2e0  # rad/s

[blocks]
# The reference.
step = { type = "Step", time = 0.0 }
error = {type="Sum", signs="+-"}
gain = { type = "Gain", k = 3e0 }  # tuned by hand

[blocks.lag]
type = "LowPass"
cutoff = "$w"  # shared
initial = 0.0

[labels]
gain = '$k_p$'  # as in the report

[simulation]
t_end = 5.0
"""


@pytest.fixture(scope="session")
def workers():
    workers = Workers()
    yield workers
    workers.close()


@pytest.fixture
def loop():
    """A file with comments and odd spelling, whose lag answers 0.75 (1 - exp(-8 t))."""
    return LOOP


@pytest.fixture
def file(tmp_path, monkeypatch, loop):
    (folder := tmp_path / "project").mkdir()
    monkeypatch.chdir(folder)
    (folder / "loop.toml").write_text(loop)
    return folder / "loop.toml"


class Client:
    """Makes the page's requests, with no page."""

    def __init__(self, session, workers):
        self.session, self.service = session, Service(session, workers)

    def __call__(self, method, **arguments):
        request = json.dumps({"method": method, "arguments": arguments})
        answer = json.loads(self.service.answer(request.encode()))
        if "error" in answer:
            raise Error(answer["error"])
        return answer["value"]

    def edit(self, do, inside=(), **arguments):
        return self("edit", inside=inside, commands=[{"do": do, **arguments}], drawn=False)

    def save(self, **arguments):
        return self("save", inside=[], **arguments)

    @property
    def diagram(self):
        return self.session.document.diagram


@pytest.fixture
def opened(workers):
    return lambda file, types=(): Client(open_session(file, types), workers)


@pytest.fixture(scope="module")
def server(workers):
    pytest.importorskip("playwright")
    from editor_page import Server

    server = Server(workers)
    yield server
    server.close()


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("playwright")
    from editor_page import CHROMIUM, chromium

    if CHROMIUM is None:
        pytest.skip("Chromium is not installed.")
    with chromium() as browser:
        yield browser
