"""Whatever mathtext can set must be valid LaTeX. pdflatex is the judge."""

import contextlib
import random
import re
import subprocess
import warnings

import pytest
from matplotlib._mathtext_data import tex2uni

import seekblocks as sb
from seekblocks.diagrams.figures.latex import latex
from seekblocks.diagrams.figures.text import Run, checked, parse, plain

from .test_figure_formats import needs_tex

LEAVES = (
    r"x 2 θ é ° Ж ' - ~ \alpha \degree \max \sum \BbbR \aa \, \hspace{0.5} \| \% \le \big( \big"
)
LEAVES += r" \text{a_b^c\%} \text{\input} \rm \scr \bfit \displaystyle \coloneq \frac12"
FORMS = (
    r"@@ @^@ @_@ @'^@ @^@' @_@^@ {@} \hat#@ \hat{@} \"@ \vec#@ \widebar{@} \check#@ \mathscr{@} "
    r"\mathbfit{@} \mathdefault{@} \boldsymbol{@} \operatorname{@} \dfrac{@}{@} \sqrt{@} "
    r"\sqrt[@]{@} \left(@\right. \left\leftbrace#@\middle|@\right\rightparen# \overset{@}{@} "
    r"\genfrac{(}{)}{0}{}{@}{@} \llap{@} \substack{@\\@} \phantom{@} \underline{@}"
)


def random_formula(rng, depth):
    if not depth or rng.random() < 0.2:
        return re.sub(r"(\\[a-zA-Z]+)$", r"\1 ", rng.choice(LEAVES.split()))
    form = rng.choice(FORMS.split()).replace("#", " ")
    return re.sub("@", lambda _: random_formula(rng, depth - 1), form)


def faults(texts, folder):
    """Return the texts that pdflatex complains of."""
    lines = (rf"\typeout{{@@{k}}}{latex(text)}\par" for k, text in enumerate(texts))
    (folder / "all.tex").write_text(
        r"\documentclass{article}\usepackage{amsmath,amssymb}\let\mathscr\mathcal"
        r"\newcommand{\rarecharacter}[1]{?}\begin{document}" + "\n".join(lines) + r"\end{document}",
        encoding="utf-8",
    )
    command = ["pdflatex", "-interaction=batchmode", "-no-shell-escape", "all.tex"]
    subprocess.run(command, cwd=folder, capture_output=True, timeout=120)
    parts = re.split(r"^@@\d+$", (folder / "all.log").read_text(errors="replace"), flags=re.M)[1:]
    found = [t for t, log in zip(texts, parts, strict=False) if re.search("\n!|invalid", log)]
    assert found or len(parts) == len(texts)
    return [(text, latex(text)) for text in found]


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        (r"$90\degree$", r"$90{{}^\circ}$"),
        (r"$\mathbfit{x}$", r"$\boldsymbol{x}$"),
        (r"$\hat θ$", r"$\hat{\theta}$"),
        (r"$x_\max\in\BbbR$", r"$x_{\max}\in\mathbb{R}$"),
        (r"$\text{a_b \input}$", r"$\text{a\_b input}$"),
        (r"$\alpha x\ y$", r"$\alpha x\ y$"),
        ('"q" and "$x$", 5" or \'r\'', "{``}q{''} and {``}$x${''}, 5{''} or {`}r'"),
    ],
)
def test_known_translations(label, expected):
    assert latex(parse(label)) == expected


@needs_tex
def test_every_symbol_and_letter_compiles(tmp_path):
    symbols = [((Run(rf"a\{name} b", True),),) for name in tex2uni if name.isalpha()]
    codes = [*range(32, 0x250), *range(0x370, 0x400), *range(0x1E00, 0x2300)]
    letters = [text for code in codes if (text := plain(f"a{chr(code)}"))]
    in_formulas = [((Run(f"x^{chr(code)}", True),),) for code in codes if code > 160]
    assert faults(symbols + letters + in_formulas, tmp_path) == []


@needs_tex
def test_random_formulas_compile(tmp_path):
    rng, texts = random.Random(0), []
    with warnings.catch_warnings():
        warnings.simplefilter("error", sb.DesignWarning)
        for _ in range(200):
            with contextlib.suppress(sb.DesignWarning):
                texts.append(checked(parse(f"${random_formula(rng, 2)}$"), "block"))
    assert len(texts) > 50
    assert faults(texts, tmp_path) == []


@needs_tex
def test_a_paper_needs_no_package_for_script_letters(tmp_path):
    d = sb.Diagram()
    d.add("cost", sb.blocks.Clock(), label=r"$\mathscr{L}$" '\n*"q"')
    sb.draw(d, tmp_path / "d.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{amsmath,amssymb,tikz}\begin{document}"
        r"\input{d}\end{document}"
    )
    for name in ("d.tex", "paper.tex"):
        command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", name]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0
