"""Every example, notebook and Python sample runs, and the manual leaves nothing out."""

import doctest
import importlib
import inspect
import os
import re
import runpy
import shutil
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from matplotlib import pyplot

import seekblocks as sb

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MANUAL = sorted(page for page in DOCS.rglob("*.md") if page.parent.name != "generated")
PAGES = [ROOT / "README.md", *MANUAL]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
NOTEBOOKS = sorted((DOCS / "notebooks").glob("*.ipynb"))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyplot, "show", lambda: None)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def name(path):
    return path.name


def samples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", text)]


@pytest.mark.parametrize("page", [page for page in PAGES if samples(page)], ids=name)
def test_samples_run_and_print_what_they_show(page):
    """A comment of nothing but numbers, or of a truth value, is what its line must print."""

    def checked_print(*values):
        line = sample.splitlines()[inspect.currentframe().f_back.f_lineno - 1]
        printed, shown = " ".join(map(str, values)), line.partition("  # ")[2]
        if re.fullmatch(r"[-\d.\[\], ]+", shown):
            assert numbers(printed) == numbers(shown), line
        elif shown in ("True", "False"):
            assert printed == shown, line

    namespace = {"__name__": "__main__", "print": checked_print}
    for i, sample in enumerate(samples(page), start=1):
        exec(compile(sample, f"{page.name}, sample {i}", "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`.*?`|\$.*?\$", "", page.read_text(encoding="utf-8"), flags=re.S)
    links = re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]+)', text)
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("contents", [ROOT / "README.md", DOCS / "index.md"], ids=name)
def test_the_contents_list_every_page(contents):
    text = contents.read_text(encoding="utf-8")
    links = [page.relative_to(contents.parent).as_posix() for page in MANUAL if page != contents]
    assert [link for link in links if f"({link})" not in text] == []


@pytest.fixture
def reference(monkeypatch):
    monkeypatch.syspath_prepend(DOCS / "_site")
    return importlib.import_module("public_names")


def test_the_reference_lists_every_public_name_once(reference):
    texts = [(DOCS / f"{page}.md").read_text(encoding="utf-8") for page in reference.LISTS]
    assert sorted(n for text in texts for n in reference.listed(text)) == sorted(reference.PUBLIC)


def test_every_block_has_an_example_that_assembles(reference):
    """Building the site simulates them too."""
    examples = importlib.import_module("block_examples")
    blocks = {name for name, (_, item) in reference.PUBLIC.items() if reference.is_block(item)}
    assert set(examples.EXAMPLES) == blocks
    for block in sorted(blocks - examples.NEED_A_FILE):
        namespace = {"sb": sb, "b": sb.blocks}
        exec(examples.script(block).partition("result =")[0], namespace)
        assert np.isfinite(sb.assemble(namespace["d"]).x0).all(), block


def modules_with_examples():
    for top in ("api", "blocks", "diagrams", "editor", "solver"):
        for file in sorted((ROOT / top).rglob("*.py")):
            if "node_modules" not in file.parts and ">>> " in file.read_text(encoding="utf-8"):
                parts = file.relative_to(ROOT).with_suffix("").parts
                yield ".".join(["seekblocks", *(p for p in parts if p not in ("api", "__init__"))])


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_examples_in_docstrings_run(module):
    """They may use the public names, as the reference shows them after the usual imports."""
    names = {name: getattr(sb, name) for name in sb.__all__} | {"sb": sb, "b": sb.blocks}
    module = importlib.import_module(module)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert not doctest.testmod(module, globs=names | vars(module), optionflags=flags).failed


def test_notebooks_are_stored_clean_and_draw_their_plots():
    """They share one kernel, which is slow to start. Each begins with no variables."""
    notebooks = [nbformat.read(path, as_version=4) for path in NOTEBOOKS]
    cells = [cell for notebook in notebooks for cell in notebook.cells if cell.cell_type == "code"]
    assert len(notebooks) == 3 and not any(cell.outputs for cell in cells)
    joined = nbformat.v4.new_notebook(metadata=notebooks[0].metadata)
    for notebook in notebooks:
        joined.cells += [nbformat.v4.new_code_cell("%reset -f"), *notebook.cells]
    nbclient.execute(joined)
    for cell in cells:
        kinds = {kind for output in cell.outputs for kind in output.get("data", ())}
        assert kinds & {"image/png", "image/svg+xml"}, cell.source


@pytest.mark.filterwarnings("error::seekblocks.DesignWarning")
@pytest.mark.parametrize("example", EXAMPLES, ids=name)
def test_examples_run_and_report(example, monkeypatch, capsys):
    needs_omc = "Modelica(" in example.read_text(encoding="utf-8")
    if needs_omc and not shutil.which(os.environ.get("OMC") or "omc"):
        pytest.skip("OpenModelica is not installed")
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    report = capsys.readouterr().out
    assert report.strip() and not re.search(r"\bnan\b", report)
