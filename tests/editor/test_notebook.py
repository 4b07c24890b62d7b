"""`sb.edit` in a real JupyterLab."""

import json
import os
import secrets
import subprocess
import sys
import time
from pathlib import Path

import pytest

import seekblocks as sb

CELLS = [
    """import seekblocks as sb
d = sb.Diagram()
d.add("level", sb.blocks.Constant(5.0))
d.add("x", sb.blocks.StaticMap(lambda z: (z - 3) ** 2))
d.connect("level", "x")
d.simulation = {"t_end": 1.0}
editor = sb.edit(d)
editor""",
    """e = editor.diagram
levels = e.blocks["level"].value, d.blocks["level"].value
print("Now", *levels, "gain" in e.blocks, e.blocks["x"].function(6))""",
]

# These parts of JupyterLab take time to start, and a notebook needs none of them.
UNUSED = """audio cell-toolbar celltags completer console csvviewer debugger documentsearch
extensionmanager fileeditor help htmlviewer hub imageviewer inspector json launcher lsp
markdownviewer mathjax mermaid metadataform pdf pluginmanager running settingeditor terminal toc
tooltip vega5 video workspaces"""


@pytest.fixture
def lab(tmp_path):
    shared = Path(pytest.importorskip("jupyterlab.commands").get_app_dir()).parent
    common = {"cell_type": "code", "execution_count": None, "metadata": {}, "outputs": []}
    notebook = {
        "nbformat": 4,
        "nbformat_minor": 4,
        "cells": [common | {"source": c} for c in CELLS],
    }
    notebook["metadata"] = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    (tmp_path / "seeker.ipynb").write_text(json.dumps(notebook))
    names = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | dict.fromkeys(names, str(home := tmp_path / ".jupyter"))
    environment["JUPYTER_PATH"] = str(shared)
    unused = [f"@jupyterlab/{name}-extension" for name in UNUSED.split()]
    disabled = dict.fromkeys([*unused, "@jupyterlab/apputils-extension:splash"], True)
    (folder := home / "labconfig").mkdir(parents=True)
    (folder / "page_config.json").write_text(json.dumps({"disabledExtensions": disabled}))
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"),
        *("--port=0", f"--IdentityProvider.token={(token := secrets.token_hex())}"),
        # It asks no server for news, updates or extensions.
        *("--LabApp.news_url=None", "--LabApp.extension_manager=readonly"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        *("--LanguageServerManager.autodetect=False", "--ServerApp.terminals_enabled=False"),
    ]
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as process:
        try:
            while not (pages := list(home.glob("jpserver-*-open.html"))):
                assert process.poll() is None
                time.sleep(0.1)
            about = pages[0].with_name(pages[0].name.replace("-open.html", ".json"))
            yield f"{json.loads(about.read_text())['url']}lab/tree/seeker.ipynb?token={token}"
        finally:
            process.terminate()


def test_a_diagram_is_edited_in_jupyterlab_and_comes_back(browser, lab):
    with browser.new_page(viewport={"width": 1200, "height": 1000}) as page:
        page.set_default_timeout(120_000)
        page.goto(lab)
        page.get_by_text("| Idle").wait_for()
        page.locator(".jp-Cell .cm-content").first.click()
        page.keyboard.press("Control+Enter")
        page.locator("[data-ready]").wait_for()
        assert float(page.locator("figcaption output").inner_text()) == 4
        page.locator('[data-block="level"]').click(force=True)
        page.locator('[data-field="level.value"]').fill("7")
        page.keyboard.press("Enter")
        page.keyboard.press("Escape")
        # In JupyterLab these keys would add a cell.
        page.keyboard.type("again\n")
        page.locator('[data-block="gain"]').wait_for()
        assert page.locator(".jp-Cell").count() == 2
        page.locator(".jp-Cell .cm-content").last.click()
        page.keyboard.press("Control+Enter")
        output = page.locator(".jp-RenderedText", has_text="Now ")
        assert output.text_content().split() == ["Now", "7.0", "5.0", "True", "9"]


def test_only_a_diagram_can_be_edited():
    with pytest.raises(sb.Error, match="Read a file with `load`"):
        sb.edit("seeker.toml")


@pytest.mark.parametrize("given", [{"types": sb.blocks.Gain}, {"types": "a"}, {"height": "9px"}])
def test_a_wrong_argument_is_named(given):
    with pytest.raises(sb.Error, match=f"^{next(iter(given))} must be"):
        sb.edit(**given)
