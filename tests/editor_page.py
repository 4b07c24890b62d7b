"""Driving the editor in Chromium, for its tests, its benchmark and its picture."""

import contextlib
import shutil
import socket
import threading

import uvicorn
from playwright.sync_api import sync_playwright

from seekblocks.editor.service import Service
from seekblocks.editor.web import application

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
TOKEN = "the-token-of-the-tests"


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        yield browser
        browser.close()


class Server:
    """The editor's web application in a thread, for one session after another."""

    def __init__(self, workers):
        self.workers, self.app = workers, None
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.port = self.listener.getsockname()[1]
        self.address = f"http://127.0.0.1:{self.port}/?token={TOKEN}"
        options = {"interface": "asgi3", "lifespan": "off", "log_level": "error", "ws": "none"}
        self.server = uvicorn.Server(uvicorn.Config(self, **options))
        self.thread = threading.Thread(target=self.server.run, args=[[self.listener]], daemon=True)
        self.thread.start()

    async def __call__(self, scope, receive, send):
        await self.app(scope, receive, send)

    def serve(self, session):
        self.app = application(Service(session, self.workers), TOKEN)

    def close(self):
        self.workers.runner.stop()
        self.workers.checker.stop()
        self.server.should_exit = True
        self.thread.join()


class Screen:
    """One tab of the editor. It acts by mouse and keys, and asks the page only where things are."""

    def __init__(self, page, address):
        self.page, self.errors = page, []
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.goto(address)
        self.ready()

    def ready(self):
        self.page.locator("[data-ready]").wait_for()
        self.app = self.page.evaluate_handle(
            "import(document.querySelector('script').src).then((module) => module.app)"
        )

    def ask(self, expression):
        """Evaluate JavaScript in which `app` is the page, once its edits are done."""
        settled = "await app.store.inTurn(() => new Promise((resolve) => setTimeout(resolve)));"
        return self.app.evaluate(f"async (app) => {{ {2 * settled} return {expression}; }}")

    def until(self, condition):
        wait = f"while (!({condition})) await new Promise((resolve) => setTimeout(resolve, 20));"
        late = "new Promise((_, fail) => setTimeout(() => fail(Error('timed out')), 90000))"
        self.app.evaluate(f"(app) => Promise.race([(async () => {{ {wait} }})(), {late}])")

    def ran(self):
        self.ask("null")
        self.until("app.runner.run && !app.runner.isStale && !app.runner.activity")

    def checked(self):
        self.ask("null")
        self.until("app.feedback.checked === app.store.view.model")

    def pixel(self, point):
        (x, y), scale, frame = self.ask(
            "[app.canvas.origin, app.canvas.scale, app.canvas.svg.getBoundingClientRect().toJSON()]"
        )
        return frame["x"] + x + scale * point[0], frame["y"] + y - scale * point[1]

    def shapes(self):
        return {shape["name"]: shape for shape in self.ask("app.store.view.canvas.blocks")}

    def block(self, name):
        return self.pixel(self.shapes()[name]["centre"])

    def port(self, name):
        ports = (port for shape in self.shapes().values() for port in shape["ports"])
        return self.pixel(next(port["point"] for port in ports if port["name"] == name))

    def wire(self, target):
        """Return the middle of the last stretch of the wire that ends at `target`."""
        wires = self.ask("app.store.view.canvas.wires")
        a, b = next(wire["points"][-2:] for wire in wires if wire["target"] == target)
        return self.pixel(((a[0] + b[0]) / 2, (a[1] + b[1]) / 2))

    def click(self, at, **options):
        self.page.mouse.click(*at, **options)
        self.ask("null")

    def drag(self, start, end, drop=True):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=3)
        if drop:
            self.page.mouse.up()
            self.ask("null")

    def drag_in(self, kind, end, drop=True):
        self.page.get_by_label("Search blocks").fill(kind)
        box = self.page.locator(f'[data-type="{kind}"]').bounding_box()
        self.drag((box["x"] + 30, box["y"] + 15), end, drop)

    def keys(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.ask("null")

    def type(self, text):
        self.page.keyboard.type(text)
        self.keys("Enter")

    def fill(self, field, text):
        self.page.locator(f'[data-field="{field}"]').fill(text)
        self.keys("Enter")

    def press(self, name, role="button"):
        self.page.get_by_role(role, name=name, exact=True).click()
        self.ask("null")

    def export(self, item):
        self.press("Export")
        with self.page.expect_download() as download:
            self.press(item, "menuitem")
        return download.value.path().read_bytes()
