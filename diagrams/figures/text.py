"""Labels: lines of plain text and mathematics, and how much room they take."""

from __future__ import annotations

import contextlib
import functools
import re
import warnings
from typing import TYPE_CHECKING, NamedTuple

from seekblocks.solver.errors import DesignWarning

if TYPE_CHECKING:
    from matplotlib.font_manager import FontProperties

SIZE = 10.0
"""The size of type, in points, for which all lengths are worked out."""

_MATH = re.compile(r"(?<!\\)\$((?:\\.|[^$\\])+)\$")
_COMPUTER_MODERN = re.compile(r"[A-Za-z0-9 !#$%&()*+,\-./:;=?@\[\]]*")
"""The text that matplotlib's copy of TeX's font has the right glyphs for."""
_FAMILIES = ("STIXGeneral", "DejaVu Sans")
"""The fonts for other text, which come with matplotlib."""
_SHORTHANDS = {
    r"\\(?:[bB]igg?[lr]?|(?:display|text)style)(?![A-Za-z])": "",
    r"\\tfrac": r"\\frac",
    r"(\\d?frac) ?(\d)(\d)": r"\1{\2}{\3}",
    r"(\\(?:math(?:bb|bf|cal|rm)|boldsymbol))(?: (\w)|(\\[A-Za-z]+))": r"\1{\2\3}",
    r"\\([lg]e)(?![A-Za-z])": r"\\\1q",
    r"\\[lr]Vert": r"\\|",
    r"\\[lr]vert": "|",
    r"(?<!\\)([_^])([-+*]|\\circ(?![A-Za-z]))": r"\1{\2}",
}
"""Habits of TeX that mathtext does not know, and what it takes for them."""
_LEADING, _LINE_GAP, _RULE_GAP = 12.0, 2.5, 6.0
_WIDER = 0.12
"""How much wider TeX's own font is than the one that stands in for it."""


class Run(NamedTuple):
    """A stretch of plain text, or of mathematics without its dollar signs."""

    text: str
    math: bool = False


Text = tuple[tuple[Run, ...], ...]
"""Lines of runs."""

RULE: Text = ((Run(""),),)
"""The line between a hybrid block's flow and its jump."""


class Setting(NamedTuple):
    """The size of a text about its last baseline, and where each run starts from its middle."""

    width: float
    ascent: float
    descent: float
    runs: tuple[tuple[Run, float, float], ...]

    @property
    def height(self) -> float:
        """The whole height."""
        return self.ascent + self.descent


def plain(text: str) -> Text:
    """Return text in which no character has a special meaning."""
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in text.split("\n"))
    return tuple((Run(line),) for line in lines if line.strip())


@functools.lru_cache(maxsize=4096)
def parse(label: str) -> Text:
    """Split a label into lines and runs. Mathematics is between dollars, and ``\\$`` is one."""
    lines = []
    for (line,) in plain(label):
        parts = enumerate(_MATH.split(line.text))
        runs = (Run(p, True) if k % 2 else Run(p.replace(r"\$", "$")) for k, p in parts)
        lines.append(tuple(run for run in runs if run.text))
    return tuple(lines)


def checked(text: Text, owner: str) -> Text:
    """Return `text` with any mathematics that cannot be set turned into plain text."""

    def check(run: Run) -> Run:
        if not run.math or _can_set(run):
            return run
        warnings.warn(
            f"The label of {owner} shows ${run.text}$ as plain text, as matplotlib's mathtext "
            "cannot set it. Simplify the formula, or write \\$ for a dollar sign.",
            DesignWarning,
            stacklevel=2,
        )
        return Run(f"${run.text}$")

    return tuple(tuple(map(check, line)) for line in text)


def source(text: Text) -> str:
    """Return `text` as one string, with its mathematics between dollar signs."""
    return "\n".join("".join(f"${t}$" if math else t for t, math in line) for line in text)


@functools.lru_cache(maxsize=4096)
def setting(text: Text) -> Setting:
    """Centre the lines of `text` above each other."""
    placed, widest, baseline, depth, ascent = [], 0.0, 0.0, 0.0, 0.0
    for k, line in enumerate(reversed(text)):
        if (line,) == RULE:
            baseline += _RULE_GAP
            continue
        runs = [piece for run in line for piece in _pieces(run)]
        widths, ups, downs = zip(*map(_measure, runs), strict=True)
        if k:
            baseline += max(_LEADING, ascent + _LINE_GAP + max(downs))
        else:
            depth = max(downs)
        x = -sum(widths) / 2
        for run, width in zip(runs, widths, strict=True):
            placed.append((run, x, baseline))
            x += width
        extra = sum(_WIDER * w for run, w in zip(runs, widths, strict=True) if not _is_roman(run))
        widest, ascent = max(widest, sum(widths) + extra), max(ups)
    return Setting(widest, baseline + ascent, depth, tuple(placed))


def font(run: Run, size: float) -> FontProperties:
    """Return the font for a run, whatever matplotlib's settings are."""
    from matplotlib.font_manager import FontProperties

    return FontProperties(
        family=["cmr10"] if _is_roman(run) else families(run.text),
        style="normal",
        variant="normal",
        weight="normal",
        stretch="normal",
        size=size,
        math_fontfamily="cm",
    )


def typeface(shown: str) -> list[str]:
    """Return the fonts for a text of matplotlib's: TeX's own, if that has all its characters."""
    return (
        ["cmr10"]
        if _COMPUTER_MODERN.fullmatch(_MATH.sub("", shown).replace("\n", ""))
        else families(shown)
    )


def families(text: str) -> list[str]:
    """Return the usual fonts, and installed ones for the characters that those lack."""
    others = (_family_with(character) for character in text if not character.isascii())
    return list(dict.fromkeys([*_FAMILIES, *filter(None, others)]))


def mathtext(run: Run) -> str:
    """Return a run as matplotlib takes it."""
    if not run.math:
        return run.text
    formula = run.text
    for pattern, replacement in _SHORTHANDS.items():
        formula = re.sub(pattern, replacement, formula)
    return f"${formula}$"


@functools.cache
def _family_with(character: str) -> str | None:
    """Return the first family of fonts that has a character."""
    from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

    regular = {f.name for f in fontManager.ttflist if (f.style, f.weight) == ("normal", 400)}
    # These have a box for every character, or the glyphs of TeX in the places of others.
    installed = (name for name in regular if not re.match(r"\.|Last ?Resort|cm\w+10$", name))
    for name in (*_FAMILIES, *sorted(installed)):
        properties = FontProperties(family=[name], style="normal", weight="normal")
        with contextlib.suppress(OSError, RuntimeError):
            if get_font(findfont(properties)).get_char_index(ord(character)):
                return name
    return None


def _is_roman(run: Run) -> bool:
    return run.math or bool(_COMPUTER_MODERN.fullmatch(run.text))


def _pieces(run: Run) -> list[Run]:
    """Split a name at its underscores, which TeX's font lacks, so that its words keep that font."""
    if run.math or not _COMPUTER_MODERN.fullmatch(run.text.replace("_", "")):
        return [run]
    return [Run(part) for part in re.split("(_+)", run.text) if part]


def _can_set(run: Run) -> bool:
    if re.search(r"[%&#]", re.sub(r"\\.", "", run.text)):
        return False
    try:
        _measure(run)
    # Some malformed formulas fail deep inside mathtext, and not in its parser.
    except (ValueError, RecursionError, AttributeError, IndexError, TypeError):
        return False
    return True


@functools.lru_cache(maxsize=4096)
def _measure(run: Run) -> tuple[float, float, float]:
    """Return a run's width, ascent and descent."""
    from matplotlib.textpath import text_to_path

    extent = functools.partial(
        text_to_path.get_text_width_height_descent, prop=font(run, SIZE), ismath=run.math
    )
    width, height, descent = extent(mathtext(run))
    if not run.math:
        width = extent(f"x{run.text}x")[0] - extent("xx")[0]
    return round(float(width), 2), round(float(height - descent), 2), round(float(descent), 2)
