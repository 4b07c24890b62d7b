"""Take the picture of the editor for the README. It needs the extra ``dev``, and Chromium."""

import contextlib
import sys
import tempfile
from pathlib import Path

import seekblocks as sb
from seekblocks.diagrams.schemes.starters import starter
from seekblocks.editor.server import open_session
from seekblocks.editor.service import Workers

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS.parent / "tests"))
from editor_page import Screen, Server, chromium  # noqa: E402

with (
    tempfile.TemporaryDirectory() as folder,
    contextlib.closing(Workers()) as workers,
    contextlib.closing(Server(workers)) as server,
    chromium() as browser,
):
    sb.save(starter("classic_seeker"), file := Path(folder, "seeker.toml"))
    server.serve(open_session(file))
    page = browser.new_page(viewport={"width": 1366, "height": 740}, device_scale_factor=1.5)
    screen = Screen(page, server.address)
    screen.ran()
    screen.press("Compare")
    screen.press("Slider for a")
    screen.click(screen.block("gradient"))
    screen.press("Slider for gradient.cutoff")
    screen.click(screen.block("law"))
    screen.press("Slider for law.k")
    for gain in ("0.5", "0.55", "0.6"):
        screen.fill("law.k", gain)
        screen.ran()
    screen.checked()
    screen.click(screen.block("law"))
    page.mouse.move(700, 20)
    page.screenshot(path=DOCS / "images" / "editor.png")
