"""A parameter's value as the text in a form, and back."""

import contextlib
import re
from typing import Any

import numpy as np

from seekblocks.blocks.expressions import parse
from seekblocks.diagrams.formats import toml_text
from seekblocks.editor.document.workspace import Table, is_reference
from seekblocks.solver.errors import Error, ParameterError

_LONGEST_TEXT = 2000
_MOST_SLIDERS = 16


def kind_of(annotation: object) -> str:
    """Return what a parameter takes: "formula", "text", "switch", "count", "number" or "any"."""
    name = re.sub(r"<class '(\w+)'>", r"\1", str(annotation)).removesuffix(" | None")
    if "Callable" in name:
        return "formula" if re.search(r"\bstr\b", name) else "any"
    if re.match(r"(str|(typing\.)?Literal)\b", name) and not re.search("tuple|list|int|Seq", name):
        return "text"
    if re.search(r"^float$|\bValue\b", name) and not re.search("Mapping|dict", name):
        return "number"
    return {"bool": "switch", "int": "count"}.get(name, "any")


def shown(value: Any) -> Table:
    """Return the `text` of a value in a document, and its `numbers` if sliders can move them."""
    if is_reference(value):
        return {"text": "", "summary": "A Python object", "numbers": []}
    if isinstance(value, dict) and list(value) == ["text"]:
        value = value["text"]
    text = value if isinstance(value, str) else re.sub(r",?\n *(?=])|(?<=\[)\n *", "", _toml(value))
    if len(text) > _LONGEST_TEXT and not isinstance(value, str):
        return {"text": "", "summary": "A table, too long to show", "numbers": []}
    numbers: list[float] = []
    with contextlib.suppress(ValueError):
        array = np.array(value)
        if array.dtype.kind in "if" and array.size <= _MOST_SLIDERS and np.isfinite(array).all():
            numbers = array.ravel().tolist()
    return {
        "text": text if isinstance(value, str) else re.sub(r"\n *", " ", text),
        "numbers": numbers,
    }


def parsed(text: str, kind: str = "any") -> Any:
    """Return the value that a user means by `text`, as a document spells it. No text is None.

    Besides what a file takes, that may be a formula of numbers, such as ``2*pi``, or bare text.
    `kind` is what the parameter takes, as `kind_of` tells it.
    """
    if not (text := text.strip()):
        return None
    if kind in ("text", "formula"):
        return {"text": text} if text.startswith("$") else text
    if text.startswith("$"):
        return text
    try:
        value = toml_text.loads(f"value = {' '.join(text.split())}".encode())["value"]
        return _as_floats(value) if kind == "number" else value
    except Error:
        pass
    if text in ("True", "False", "None"):
        return {"True": True, "False": False, "None": {"none": True}}[text]
    try:
        return np.asarray(parse(text, ())(), float).tolist()
    except Error as error:
        if kind != "any":
            raise ParameterError(
                f"{error} Write a number, an array such as [1, 2], or $name for a shared parameter."
            ) from None
    if "=" in text and not text.startswith("{"):
        return parsed(f"{{ {text} }}")
    if re.fullmatch(r"[\[(]?\s*\w+\s*(,\s*\w+\s*)*,?\s*[\])]?", text) and not text.isidentifier():
        return re.findall(r"\w+", text)
    return text


def with_entry(value: Any, index: int, number: float) -> Any:
    """Return a number or an array with one entry changed."""
    if not 0 <= index < len(shown(value)["numbers"]):
        raise ParameterError(f"The parameter has no entry {index} of its own. Remove its slider.")
    array = np.array(value, float)
    array.flat[index] = number
    return int(number) if type(value) is int and float(number).is_integer() else array.tolist()


def _as_floats(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_as_floats, value))
    return float(value) if type(value) is int and value.bit_length() < 64 else value


def _toml(value: Any) -> str:
    return "None" if value == {"none": True} else toml_text.value_text(value)
