"""Writes a page for each public name, from its docstring, into reference/generated.

In a page of `LISTS`, a paragraph of nothing but names becomes a table that leads to their pages.
A public name in code type, on any page, becomes a link.
"""

import inspect
import re
from pathlib import Path

import block_pages
from docutils import nodes
from navigation import toctree
from public_names import LISTS, NAMES, PUBLIC, is_block, is_input, listed, qualified

import seekblocks as sb

DOCS = Path(__file__).parents[1]
GENERATED = "reference/generated"

# Without their prefix, these names are more often those of arguments or of methods.
AMBIGUOUS = {"frequencies", "layout", "load", "network", "response", "save", *sb.plots.__all__}

# Users receive the instances of other classes, and never call their constructors.
CONSTRUCTED = (sb.Controller, sb.Diagram, sb.State)


def summary(item):
    if is_block(item):
        return block_pages.summary(item)
    return block_pages.markdown(inspect.getdoc(item).split("\n\n")[0])


def page(name, folder):
    full, item = PUBLIC[name]
    if is_block(item):
        return block_pages.page(item, folder)
    module, _, short = full.rpartition(".")
    if not inspect.isclass(item):
        directive = f".. autofunction:: {short}"
    elif issubclass(item, Exception):
        directive = f".. autoexception:: {short}()\n   :show-inheritance:"
    else:
        directive = f".. autoclass:: {short}{'' if item in CONSTRUCTED else '()'}\n   :members:"
        directive += "\n   :inherited-members: ndarray\n   :special-members: __getitem__, __call__"
    text = f"# {name}\n\n```{{eval-rst}}\n.. currentmodule:: {module}\n\n{directive}\n```\n"
    figure = "paper" if short == "extremum_seeker" else short.removesuffix("_seeker")
    if name.startswith("sb.schemes.") and (DOCS / "gallery" / f"{figure}.svg").exists():
        text += f"\n![The diagram](/gallery/{figure}.svg)\n"
    return text


def write_pages(app):
    """Write the pages that are older than the newest source file, as their examples take time."""
    tops = [DOCS / "_site", *(DOCS.parent / top for top in ("api", "blocks", "diagrams", "solver"))]
    sources = [file for top in tops for kind in ("*.py", "*.toml") for file in top.rglob(kind)]
    newest = max(file.stat().st_mtime for file in sources)
    folder = DOCS / GENERATED
    folder.mkdir(exist_ok=True)
    for file in folder.glob("*.md"):
        if file.stem not in PUBLIC or file.stat().st_mtime < newest:
            file.unlink()
    for name in PUBLIC:
        if not (file := folder / f"{name}.md").exists():
            file.write_text(page(name, folder), encoding="utf-8")


def table(match):
    names = listed(match[0] + "\n")
    rows = [[f"[`{name}`](/{GENERATED}/{name}.md)", summary(PUBLIC[name][1])] for name in names]
    if any(is_block(PUBLIC[name][1]) for name in names):
        for name, row in zip(names, rows, strict=True):
            icon = is_block(PUBLIC[name][1]) and (DOCS / GENERATED / f"{name}.svg").exists()
            row.append(f"![](/{GENERATED}/{name}.svg)" if icon else "")
    head = ["Name", "What it does", "Icon"][: len(rows[0])]
    return block_pages.table(head, rows) + toctree(f"/{GENERATED}/{name}" for name in names)


def uses(name):
    """Return links to samples that call a name, from the five pages that mention it most."""
    call = re.compile(rf"^```python\n(?:(?!```).)*\b{re.escape(name)}\(", re.M | re.S)
    links = {}
    for file in sorted(DOCS.glob("*/*.md")):
        text = file.read_text(encoding="utf-8")
        for section in re.split(r"^(?=##+ )", text, flags=re.M):
            if call.search(section):
                title, heading = (part.partition("\n")[0].strip("# ") for part in (text, section))
                anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
                label = title if heading == title else f"{title}: {heading}"
                link = f"- [{label}](../../{file.parent.name}/{file.name}#{anchor})"
                links[link] = text.count(name)
                break
    return sorted(links, key=links.get, reverse=True)[:5]


def complete_page(app, page, source):
    if page in LISTS:
        source[0] = NAMES.sub(table, source[0])
    elif page.startswith(GENERATED) and (links := uses(page.rpartition("/")[2])):
        source[0] += "\n".join(["", "## Examples in the manual", "", *links, ""])


def prepare_docstring(app, what, name, item, options, lines):
    """Complete the names in examples, and keep |x| and z* from being read as markup."""
    for i, line in enumerate(lines):
        if is_input(line):
            lines[i] = qualified(line)
        else:
            parts = re.split(r"(`+.*?`+)", line)
            parts[::2] = [re.sub(r"(?<!\\)([|*])", r"\\\1", part) for part in parts[::2]]
            lines[i] = "".join(parts)
    if what in ("attribute", "property") and lines and ":" in lines[0]:
        # Napoleon would take the words before the colon for a type. An empty comment stops that.
        lines[:0] = ["..", ""]


def link_names(app, tree, here):
    pages = {name.rpartition(".")[2]: name for name in PUBLIC}
    pages = {short: name for short, name in pages.items() if short not in AMBIGUOUS}
    pages |= {name: name for name in PUBLIC}
    for node in list(tree.findall(nodes.literal)):
        name = pages.get(re.sub(r"^b\.|\(.*\)$", "", node.astext()))
        target = f"{GENERATED}/{name}"
        if name and target != here and isinstance(node.parent, nodes.paragraph):
            link = nodes.reference(refuri=app.builder.get_relative_uri(here, target), internal=True)
            node.replace_self(link)
            link += node


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", prepare_docstring, priority=100)
    app.connect("doctree-resolved", link_names)
    return {"parallel_read_safe": True}
