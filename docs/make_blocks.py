"""Write the tables of blocks.md from the blocks' docstrings: python docs/make_blocks.py

A table's marker lists modules of `seekblocks.blocks`, and single blocks. The table "others" gets
every block that no marker lists.
"""

import inspect
import re
from pathlib import Path

from seekblocks import blocks
from seekblocks.blocks.descriptions import describe

PAGE = Path(__file__).with_name("blocks.md")
TABLE = re.compile(r"(<!-- table: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)


def signature(name):
    """Return a call of the block with its defaults, and without annotations."""
    given = inspect.signature(getattr(blocks, name)).parameters.values()
    text = str(inspect.Signature([item.replace(annotation=item.empty) for item in given]))
    return name + re.sub(r"(\d)\.0\b", r"\1", text).replace("'", '"')


def cell(text):
    """Return a docstring's text on one line, with Markdown's special characters escaped."""
    parts = " ".join(text.replace("``", "`").split()).split("`")
    parts[::2] = [re.sub(r"([*<])", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts).replace("|", r"\|")


def row(name):
    item = getattr(blocks, name)
    summary = re.split(r"\n\n[\w ]+\n-{3,}\n", inspect.getdoc(item))[0]
    described = describe(item) if isinstance(item, type) else {}
    parameters = (
        f"`{key}`{f' ({cell(about.unit)})' if about.unit else ''}: {cell(about.text)}"
        for key, about in described.items()
    )
    return f"| `{signature(name)}` | {cell(summary)} | {'<br>'.join(parameters)} |\n"


def with_tables(page):
    """Return the page with each of its tables written anew."""
    listed = [word for match in TABLE.finditer(page) for word in match[2].split()]

    def module(name):
        return getattr(blocks, name).__module__.split(".")[2]

    def place(name):
        return next(word for word in (name, module(name), "others") if word in listed)

    def as_in_source(name):
        return module(name), inspect.getsourcelines(getattr(blocks, name))[1]

    def table(match):
        names = sorted(blocks.__all__, key=as_in_source)
        rows = "".join(row(n) for word in match[2].split() for n in names if place(n) == word)
        head = "| Block | What it does | Parameters |\n|---|---|---|\n"
        return f"{match[1]}\n{head}{rows}\n{match[3]}"

    return TABLE.sub(table, page)


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
