"""What the page offers: block types with their icons, equations and forms, and schemes."""

import contextlib
import dataclasses
import functools
import inspect
import re
import warnings
from typing import Any

from seekblocks.blocks.block import Block
from seekblocks.blocks.descriptions import describe
from seekblocks.diagrams import schemes
from seekblocks.diagrams.figures.canvas import icon
from seekblocks.diagrams.formats.values import decode, encode
from seekblocks.diagrams.schemes import starters
from seekblocks.editor.document.workspace import NATIVE, Table, Workspace
from seekblocks.editor.fields import kind_of, shown
from seekblocks.solver.errors import Error

_GROUPS = {
    "Sources": ("sources",),
    "Arithmetic": ("arithmetic",),
    "Dynamics": ("continuous", "filters", "linear", "delays", "pid"),
    "Nonlinear": ("nonlinear",),
    "Events and logic": ("hybrid", "logic"),
    "Sampled": ("sampled", "discrete_filters"),
    "Plants": ("maps", "plants", "measured", "fmu", "modelica", "solar", "wind", "vehicles"),
    "Dithers": ("dithers",),
    "Estimators": ("costs", "demodulators", "hessians", "predictors", "kalman"),
    "Laws": ("laws", "cost_laws", "hybrid_laws", "constraints", "deadlines"),
}
"""The palette's headings, with the modules of their blocks. Any other module is its own."""

_FIRST_VALUES: Table = {
    **{"A": [[-1.0]], "B": [[1.0]], "C": [[1.0]], "D": [[0.0]], "K": [[1.0]]},
    **{"num": [1.0], "den": [1.0, 1.0], "f": "u - x", "function": "u**2"},
    **{"points": [0.0, 1.0, 2.0], "t": [0.0, 1.0, 2.0], "values": [0.0, 0.4, 0.0]},
    **{"a": 0.1, "period": 0.1, "std": 0.1, "width": 0.05},
    **{"lower": -1.0, "off": -1.0, "index": 0, "initial": 0.0},
}
"""What a new block has for a parameter with no default, by the parameter's name. Others get 1."""


def palette(workspace: Workspace) -> list[Table]:
    """Return all types, the user's own first."""
    types: list[Any] = list(workspace.types.values())
    own: list[Any] = [kind for name, kind in workspace.own_types.items() if name not in NATIVE]
    items = [_item(kind) | {"group": "Your blocks"} for kind in own]
    others = [_item(kind) for kind in types if kind not in own]
    order = {group: k for k, group in enumerate(_GROUPS)}
    return items + sorted(
        others, key=lambda item: (order.get(item["group"], len(order)), item["group"])
    )


def scheme_cards() -> list[Table]:
    """Return the schemes to start from, the classic one first, each with a title and a sentence."""
    cards = []
    for name in sorted(starters.names(), key=lambda name: name != "classic_seeker"):
        title = re.sub("^Pi ", "PI ", name.replace("_", " ").capitalize())
        text = (inspect.getdoc(getattr(schemes, name)) or "").partition("\n")[0]
        summary = text.replace("`classic_seeker`", "the classic seeker").replace("`", "")
        cards.append({"name": name, "title": title, "summary": summary})
    return cards


def first_values(kind: type[Block]) -> Table:
    """Return values for the parameters that have no default, so that a new block works at once."""
    # A table's values are optional only if a pandas object gives them.
    table = ["values"] if hasattr(kind, "from_file") else []
    required = [name for name, about in describe(kind).items() if about.required or name in table]
    if kind.__name__ in NATIVE:
        return {}
    fields = kind.__dataclass_fields__
    usual = {name: 2 if kind_of(fields[name].type) == "count" else 1.0 for name in required}
    return {name: _FIRST_VALUES.get(name, value) for name, value in usual.items()}


def file_options(kind: type[Block]) -> list[inspect.Parameter]:
    """Return the options with which a block is read from a table's file, if it can be."""
    reader = getattr(kind, "from_file", None)
    options = list(inspect.signature(reader).parameters.values())[1:] if reader else []
    return [option for option in options if option.kind is not option.VAR_KEYWORD]


@functools.cache
def _item(kind: type[Block]) -> Table:
    module = kind.__module__.removeprefix("seekblocks.blocks.").partition(".")[0]
    paragraphs = inspect.cleandoc(kind.__doc__ or "").split("\nParameters\n")[0].split("\n\n")
    texts = [" ".join(text.replace("`", "").split()) for text in paragraphs if ">>>" not in text]
    about = describe(kind)
    fields = [
        _field(f.name, f.type, about[f.name].default)
        | {"about": about[f.name].text.replace("`", ""), "unit": about[f.name].unit}
        | {"required": about[f.name].required}
        for f in dataclasses.fields(kind)
        if f.init
    ]
    return {
        "type": kind.__name__,
        "group": next((g for g, names in _GROUPS.items() if module in names), module.capitalize()),
        "summary": texts[0] if texts else "",
        "details": [text for text in texts[1:] if text and "---" not in text],
        "icon": _icon(kind),
        "fields": fields,
        "file_fields": [_field(o.name, o.annotation, o.default) for o in file_options(kind)],
        "native": kind.__name__ in NATIVE,
    }


def _field(name: str, annotation: object, default: Any) -> Table:
    text = ""
    if default is not None:
        with contextlib.suppress(Error):
            text = shown(encode(default))["text"]
    field = {"name": name, "kind": kind_of(annotation), "default": text}
    return field | {"about": "", "unit": "", "required": False}


def _icon(kind: type[Block]) -> str:
    # The user's class may refuse these values, in any way.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        return icon(kind(**{name: decode(value) for name, value in first_values(kind).items()}))
    return ""
