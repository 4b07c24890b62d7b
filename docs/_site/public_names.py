"""The public names, and the pages that list them in paragraphs of nothing but names."""

import inspect
import re

import seekblocks as sb

LISTS = ("reference/functions", "reference/blocks")
NAMES = re.compile(r"^`[\w.]+`(?:,\s`[\w.]+`)*$(?=\n\n|\n\Z)", re.M)
MODULES = {"sb.": sb, "sb.schemes.": sb.schemes, "sb.plots.": sb.plots, "": sb.blocks}

# Each public function and class by the name that the manual gives it, with its full name.
PUBLIC = {
    prefix + name: (f"{module.__name__.replace('.diagrams', '')}.{name}", getattr(module, name))
    for prefix, module in MODULES.items()
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def listed(text):
    """Return the names in a page's paragraphs of names."""
    return [name for paragraph in NAMES.findall(text) for name in re.findall(r"[\w.]+", paragraph)]


def is_block(item):
    return inspect.isclass(item) and issubclass(item, sb.Block) and item is not sb.Block


def qualified(example):
    """Return a docstring's example as a user types it: `sb.load(...)` for `load(...)`."""
    names = {name.rpartition(".")[2]: name if "." in name else f"b.{name}" for name in PUBLIC}
    call = re.compile(r"(?<![\w.\"])(?<!def )(\w+(?=\()|Block\b)")
    return "\n".join(
        call.sub(lambda match: names.get(match[0], match[0]), line) if is_input(line) else line
        for line in example.split("\n")
    )


def is_input(line):
    return line.lstrip().startswith((">>>", "..."))
