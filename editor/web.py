"""The editor over HTTP, for one user on the same machine."""

import re
import secrets
from pathlib import Path

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from seekblocks.editor.service import MOST_BYTES, Service, page_files

_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def application(service: Service, token: str) -> Starlette:
    """Return the web application. Every request must carry `token`, and name this machine."""
    files = page_files()

    async def index(request: Request) -> Response:
        text = files["index.html"].replace("{token}", token)
        refusal = _refusal(request, request.query_params.get("token", ""), token)
        return refusal or Response(text, headers=_HEADERS, media_type="text/html")

    async def file(request: Request) -> Response:
        if refusal := _refusal(request, request.path_params["token"], token):
            return refusal
        if (name := request.path_params["name"]) not in files:
            return _refused(404, "There is no such file.")
        return Response(files[name], headers=_HEADERS, media_type=_TYPES[Path(name).suffix])

    async def api(request: Request) -> Response:
        given = request.headers.get("authorization", "").removeprefix("Bearer ")
        if refusal := _refusal(request, given, token):
            return refusal
        if (body := await _body(request)) is None:
            return _refused(413, f"A request may have {MOST_BYTES // 10**6} MB.")
        answer = await run_in_threadpool(service.answer, body)
        return Response(answer, headers=_HEADERS, media_type="application/json")

    async def other(request: Request) -> Response:
        refusal = _refusal(request, request.query_params.get("token", ""), token)
        return refusal or _refused(404, "There is no such page.")

    routes = [Route("/", index), Route("/page/{token}/{name}", file)]
    routes += [Route("/api", api, methods=["POST"]), Route("/{rest:path}", other)]
    return Starlette(routes=routes)


def _refusal(request: Request, given: str, token: str) -> Response | None:
    # Another site's page can reach this port, even under that site's own name.
    host, origin = request.headers.get("host", ""), request.headers.get("origin")
    if not _LOOPBACK.fullmatch(host) or origin not in (None, f"http://{host}"):
        return _refused(403, "The editor answers only its own page, at 127.0.0.1 or localhost.")
    if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
        return _refused(403, "Open the address that `seekblocks edit` has printed, with its token.")
    return None


def _refused(status: int, reason: str) -> Response:
    return PlainTextResponse(reason, status, _HEADERS | {"Connection": "close"})


async def _body(request: Request) -> bytes | None:
    """Return the request's content, or None as soon as it is known to be too large."""
    if int(request.headers.get("content-length", 0)) > MOST_BYTES:
        return None
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > MOST_BYTES:
                return None
    except ClientDisconnect:
        return b""
    return bytes(body)
