"""Names and numbers, written as mathematics."""

import re
from typing import Any

import numpy as np

from seekblocks.diagrams.figures.text import Run, Text, plain

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_LETTERS = {"eps": r"\varepsilon"} | {name: f"\\{name}" for name in _GREEK.split()}
_SYMBOL = re.compile(rf"({'|'.join(_LETTERS)}|[A-Za-z])(_hat)?(?:_?([0-9]+)|_([A-Za-z]))?")
_ESCAPES = {c: f"\\{c}" for c in "_%${} "} | {c: rf"\text{{\{c}}}" for c in "&#"}
_ESCAPES |= {"\\": r"\backslash{}", "^": r"\wedge{}", "~": r"\sim{}", '"': "''", "`": "'"}
_MOST_ENTRIES = 4


def symbol(name: str) -> str | None:
    """Return a name such as ``a``, ``kp``, ``eps2``, ``omega_h`` or ``x_hat`` as mathematics."""
    if not (match := _SYMBOL.fullmatch(re.sub("^([kK])([pid])$", r"\1_\2", name))):
        return None
    letter, hat, number, index = match.groups()
    base = _LETTERS.get(letter, letter)
    base = rf"\hat{{{base}}}" if hat else base
    return subscripted(base, number or index) if number or index else base


def name_as_text(name: str) -> Text:
    """Return a name as a symbol if it looks like one, else as it is."""
    return ((Run(formula, True),),) if (formula := symbol(name)) else plain(name)


def name_as_math(name: str) -> str:
    """Return a name for use inside a formula."""
    return symbol(name) or r"\mathrm{" + "".join(_ESCAPES.get(c, c) for c in name) + "}"


def subscripted(formula: str, index: object) -> str:
    """Add an index to a symbol, after the one that it may have."""
    if match := re.fullmatch(r"(.*)_(?:\{([^{}]*)\}|(\w))", formula):
        return f"{match[1]}_{{{match[2] or match[3]},{index}}}"
    base = f"{{{formula}}}" if "_" in formula else formula
    return f"{base}_{index}" if len(str(index)) == 1 else f"{base}_{{{index}}}"


def number(value: Any) -> str | None:
    """Return a number or a short vector to four digits. Other values have no short form."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.number | np.ndarray):
        return None
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.ndim > 1 or array.size > _MOST_ENTRIES:
        return None
    if array.ndim:
        return "[" + ",".join(str(number(entry)) for entry in array) + "]"
    digits, _, power = f"{float(array):.4g}".replace("inf", r"\infty").partition("e")
    if not power:
        return digits
    scale = f"10^{{{int(power)}}}"
    return scale if digits == "1" else rf"{digits}\cdot{scale}"
