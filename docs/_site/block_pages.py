"""A block's page: its icon, equation, ports, parameters, and an example with its plot."""

import dataclasses
import inspect
import re
import textwrap

from block_equations import SYMBOL, Line, Typesetter, name_as_tex, read
from block_examples import NEED_A_FILE, script
from matplotlib import pyplot
from public_names import qualified

import seekblocks as sb

IMPORTS = """\
import matplotlib.pyplot as plt
import seekblocks as sb
from seekblocks import blocks as b

"""

# Not the article "a", the "s" of "x's", or a unit, as in "270 W" and "W/m^2".
LONE_SYMBOL = re.compile(rf"(?<![\w'/-])(?<!\d )(?![aA] ){SYMBOL.pattern}(?![\w/-])")


def markdown(text):
    """Return a paragraph of a docstring on one line, with Markdown's special characters escaped."""
    parts = " ".join(text.replace("``", "`").split()).split("`")
    parts[::2] = [re.sub(r"([*<_$\[])", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts)


def prose(text):
    """Return `markdown` of a text about a block, with its symbols set as in the equations."""
    parts = markdown(text).split("`")
    parts[::2] = [
        LONE_SYMBOL.sub(lambda match: f"${name_as_tex(match[0])}$", part.replace(r"\_", "_"))
        for part in parts[::2]
    ]
    return "`".join(parts)


def summary(kind):
    """Return the first line of a block's docstring, for a list of blocks."""
    title, *rest = read(kind)
    if title == inspect.getdoc(kind).split("\n\n")[0]:
        return prose(title)
    equations = (Typesetter(kind).line(Line(None, [sides])) for sides in rest[0].equations)
    return f"{prose(title[:-1])}: " + ", ".join(f"${tex}$" for tex in equations)


def description(kind):
    """Return the text and the equations of a block. The last equation is followed by a legend."""
    setter, parts = Typesetter(kind), read(kind)
    shown = [f"$${setter.line(x)}$$" if isinstance(x, Line) else prose(x) for x in parts]
    if setter.legend:
        *others, last = (f"${symbol}$ is `{name}`" for name, symbol in setter.legend.items())
        end = max(i for i, part in enumerate(parts) if isinstance(part, Line)) + 1
        shown.insert(end, f"Here {' and '.join(filter(None, [', '.join(others), last]))}.")
    return shown[1:] if shown[0] == f"{kind.__name__}." else shown


def table(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "".join(f"| {' | '.join(c.replace('|', '&#124;') for c in row)} |\n" for row in lines)


def code(text, language="python"):
    return f"```{language}\n{text.strip()}\n```"


def draw_icon(block, path):
    d = sb.Diagram()
    name = block.role or "block"  # A plant shows its name, unless that is "plant".
    d.add(name, block)
    for port in block.inputs:
        d.input(port, f"{name}.{port}")
    for port in block.outputs:
        d.output(port, f"{name}.{port}")
    pyplot.close(sb.draw(d, path))


def parameters(kind):
    rows = [
        [f"`{name}`", markdown(about.unit), default(about), prose(about.text)]
        for name, about in sb.describe(kind).items()
    ]
    return ["## Parameters", table(["Name", "Unit", "Default", "Meaning"], rows)] if rows else []


def default(about):
    return "required" if about.required else f"`{about.default!r}`"


def members(kind):
    """Return the entries of the methods and properties that this kind of block adds."""
    known = {*dir(sb.Block), *(field.name for field in dataclasses.fields(kind))}
    entries = [
        f".. auto{'method' if inspect.isroutine(member) else 'property'}:: {kind.__name__}.{name}"
        for name, member in inspect.getmembers(kind)
        if name[0] != "_" and name not in known
        if (isinstance(member, property) or inspect.isroutine(member)) and inspect.getdoc(member)
    ]
    text = "\n".join([".. currentmodule:: seekblocks.blocks", *entries])
    return ["## Methods and properties", code(text, "{eval-rst}")] if entries else []


def run_example(name, path):
    """Save the example's plot, and return its block."""
    variables = {}
    exec(IMPORTS + script(name), variables)
    variables["figure"].savefig(path, bbox_inches="tight")
    pyplot.close(variables["figure"])
    return next(iter(variables["d"].blocks.values()))


def stand_in(kind):
    """Return a block that looks like one whose ports come from a user's file."""
    return type(kind.__name__, (sb.Block,), {"u": sb.Input(), "y": sb.Output()})()


def ports(block):
    names = [block.inputs, block.outputs, block.states]
    cells = [", ".join(f"`{name}`" for name in group) or "none" for group in names]
    return ["The block in this example has:", table(["Inputs", "Outputs", "States"], [cells])]


def page(kind, folder):
    """Return the page of a kind of block, and write its pictures into `folder`."""
    name = kind.__name__
    _, *rest = re.split(r"\n\n([\w ]+)\n-{3,}\n", inspect.getdoc(kind))
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(kind).parameters.values()]
    call = f".. py:class:: {name}{inspect.Signature(bare)}\n   :module: seekblocks.blocks"
    icon = f"![The icon of {name}]({name}.svg)"
    head = [f"# {name}", code(call, "{eval-rst}"), icon, *description(kind)]
    example = ["## Example", code(IMPORTS + script(name))]
    if name in NEED_A_FILE:
        block = stand_in(kind)
    else:
        block = run_example(name, folder / f"{name}-example.svg")
        example += [f"![The example's signals]({name}-example.svg)", *ports(block)]
    if "Examples" in sections:
        example.append(code(qualified(sections["Examples"]), "pycon"))
    draw_icon(block, folder / f"{name}.svg")
    source = ["## Equations, as code", code(textwrap.dedent(inspect.getsource(kind.equations)))]
    return "\n\n".join([*head, *parameters(kind), *example, *members(kind), *source]) + "\n"
