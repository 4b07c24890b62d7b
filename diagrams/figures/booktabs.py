"""A table as LaTeX, with the rules of the booktabs package."""

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence

from seekblocks.diagrams.figures.latex import latex
from seekblocks.diagrams.figures.text import plain
from seekblocks.solver.errors import DesignWarning

_DOCUMENT = r"""% A table made by seekblocks. Compile it with pdflatex as it is,
% or \input it in a document that loads booktabs, amsmath and amssymb.
\ifdefined\toprule
  \def\endoftable{}
\else
  \documentclass{article}
  \usepackage{amsmath, amssymb, booktabs}
  \usepackage[landscape, margin=1cm]{geometry}
  \pagestyle{empty}
  \def\endoftable{\end{document}}
  \begin{document}
\fi
"""
_RARE = r"\rarecharacter"
_FALLBACK = r"\providecommand{\rarecharacter}[1]{\ifdefined\Umathcode#1\else?\fi}%" "\n"
_SCRIPT = r"\providecommand{\mathscr}{\mathcal}%" "\n"


def booktabs(columns: Mapping[str, Sequence[str | float]]) -> str:
    """Return a ``tabular`` that compiles alone, and that a document can also input.

    Headings and text stay as they are written: no character has a meaning for LaTeX.
    """
    sides = "".join("l" if isinstance(column[0], str) else "r" for column in columns.values())
    head, *body = (
        f"  {' & '.join(map(_cell, row))} \\\\"
        for row in (columns, *zip(*columns.values(), strict=True))
    )
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"  \toprule", head, r"  \midrule", *body]
    table = "\n".join([*lines, r"  \bottomrule", r"\end{tabular}%", r"\endoftable", ""])
    if _RARE in table:
        warnings.warn(
            "The table has characters that pdflatex shows as ?. Compile it with XeLaTeX or "
            "LuaLaTeX and a font that has them, or change the names.",
            DesignWarning,
            stacklevel=3,
        )
    return _DOCUMENT + _FALLBACK * (_RARE in table) + _SCRIPT * (r"\mathscr" in table) + table


def _cell(value: str | float) -> str:
    """Write text as it is, and a number with three significant digits."""
    if isinstance(value, str):
        return latex(plain(" ".join(value.split())))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral) or (abs(value) < 1e5 and value == round(value)):
        return f"${int(value)}$"
    if not math.isfinite(value):
        return "--" if math.isnan(value) else r"$\infty$" if value > 0 else r"$-\infty$"
    digits, exponent = f"{value:.2e}".split("e")
    if -3 <= int(exponent) <= 4:
        return f"${value:.{max(2 - int(exponent), 0)}f}$"
    return rf"${digits}\times10^{{{int(exponent)}}}$"
