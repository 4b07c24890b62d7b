"""The command `seekblocks edit`, and the guards of its server."""

import http.client
import json
import re
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest

import seekblocks as sb
from seekblocks.editor.server import open_session, serve

TOKEN = pytest.importorskip("editor_page").TOKEN
EDIT = {"inside": [], "commands": [{"do": "set", "path": "w", "value": 7.0}]}


def ask(port, method, path, headers=(), body=None):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request(method, path, body, dict(headers))
    with connection.getresponse() as response:
        return response.status, response.read().decode(), response.headers


def call(port, token, method, arguments, **headers):
    body = json.dumps({"method": method, "arguments": arguments})
    return ask(port, "POST", "/api", {"Authorization": f"Bearer {token}"} | headers, body)


@pytest.fixture
def session(server, file):
    server.serve(session := open_session(file))
    return session


@pytest.mark.parametrize("path", ["/", "/?token=", "/?token=%ff", "/page/x/app.js", "/loop.toml"])
def test_nothing_is_served_without_the_token(server, session, path):
    status, text, _ = ask(server.port, "GET", path)
    assert (status, TOKEN in text) == (403, False)


@pytest.mark.parametrize(
    ("token", "headers", "status"),
    [
        (TOKEN, {}, 200),
        (TOKEN, {"Host": "localhost:9", "Origin": "http://localhost:9"}, 200),
        ("", {}, 403),
        (TOKEN[:-1], {}, 403),
        (TOKEN, {"Host": "other.invalid"}, 403),
        (TOKEN, {"Host": "127.0.0.1.other.invalid"}, 403),
        (TOKEN, {"Origin": "http://other.invalid"}, 403),
        (TOKEN, {"Origin": "http://127.0.0.1:9"}, 403),
        (TOKEN, {"Origin": "null"}, 403),
    ],
)
def test_an_edit_needs_the_token_the_host_and_the_origin(server, session, token, headers, status):
    assert call(server.port, token, "edit", EDIT, **headers)[0] == status
    assert session.document.can_undo == (status == 200)


def test_only_the_page_is_served_and_it_may_load_nothing_else(server, session):
    status, _, headers = ask(server.port, "GET", f"/?token={TOKEN}")
    assert (status, headers["Content-Security-Policy"][:18]) == (200, "default-src 'none'")
    for name in ("..%2Fweb.py", "../web.py", "loop.toml"):
        assert ask(server.port, "GET", f"/page/{TOKEN}/{name}")[0] in (403, 404)


def test_an_oversized_request_is_refused_before_it_is_sent(server, session):
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Length": str(10**10)}
    assert ask(server.port, "POST", "/api", headers)[0] == 413


def test_an_oversized_request_of_unknown_length_is_refused(server, session):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    headers = {"Authorization": f"Bearer {TOKEN}", "Transfer-Encoding": "chunked"}
    connection.request("POST", "/api", headers=headers)
    connection.send(b"%x\r\n%s" % (10**9, b" " * 2_000_001))
    assert connection.getresponse().status == 413


def test_a_port_in_use_is_refused(server, file):
    with pytest.raises(sb.Error, match="--port 0"):
        serve(file, port=server.port, browser=False)


@pytest.mark.skipif(sys.platform != "linux", reason="It needs a second loopback address.")
def test_the_command_serves_on_loopback_and_outlives_being_killed(file):
    def start():
        command = [sys.executable, "-m", "seekblocks", "edit", file, "--port", "0", "--no-browser"]
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        found = re.search(r"http://127\.0\.0\.1:(\d+)/\?token=(\S{30,})", process.stdout.readline())
        return process, int(found[1]), found[2]

    process, port, token = start()
    try:
        call(port, token, "edit", EDIT)
        with socket.socket() as other:
            # This would fail if the editor had taken the port on all addresses.
            other.bind(("127.0.0.2", port))
    finally:
        process.kill()
    # Its worker holds the same pipe, so this ends only if the worker does.
    process.communicate(timeout=60)
    process, port, new_token = start()
    try:
        call(port, new_token, "save", {"inside": []})
        endless = [{"do": "simulation", "option": "step", "text": "1e-11"}]
        call(port, new_token, "edit", {"inside": [], "commands": endless})
        threading.Thread(target=call, args=[port, new_token, "run", {"signals": []}]).start()
        while json.loads(call(port, new_token, "progress", {})[1])["value"] is None:
            time.sleep(0.1)
    finally:
        process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)
    assert (sb.load(file).parameters["w"], new_token == token) == (7, False)
