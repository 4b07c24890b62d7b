import io
import os
import re
import shutil
import subprocess
import sys
import xml.etree.ElementTree as ET

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import imread

import seekblocks as sb
from seekblocks import blocks as b

AWKWARD = "a_b%c&d#e$f{g<h\\i$"
needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")

# An old matplotlib uses names that pyparsing has deprecated, and those are user warnings too.
no_warning = pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")


def loop():
    d = sb.Diagram()
    d.add("error", b.Sum("+-"))
    d.add("gain", b.Gain(2.0))
    d.add("plant", b.LowPass(3.0))
    d.input("r", "error.u1")
    d.chain("error", "gain", "plant", "error.u2")
    d.output("y", "plant")
    return d


def awkward():
    """Every shape, and an awkward name wherever a name is shown."""
    d = sb.Diagram(AWKWARD)
    d.add("gain", b.Gain(d.parameter(AWKWARD, 1.0)))
    d.add(AWKWARD, loop())
    d.add("inner", loop())
    d.add("times", b.Product())
    d.add("(a, b);", b.Clock(), label="[50% -- #1 ~^|>}\nné α")  # noqa: RUF001
    d.input(f"{AWKWARD}!", "gain")
    d.chain("gain", AWKWARD, "inner", "times.u1")
    return d


def pdflatex(path):
    command = [
        "pdflatex",
        "-interaction=nonstopmode",
        "-halt-on-error",
        "-no-shell-escape",
        path.name,
    ]
    run = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
    assert "Missing character" not in path.with_suffix(".log").read_text(errors="replace")
    return run.stdout.replace("\n", "")


def test_each_format_has_the_size_asked_for(tmp_path):
    for suffix in ("svg", "pdf", "png"):
        sb.draw(loop(), tmp_path / f"loop.{suffix}", width=216)
    assert ET.parse(tmp_path / "loop.svg").getroot().get("width") == "216pt"
    pdf = (tmp_path / "loop.pdf").read_bytes()
    assert re.search(rb"MediaBox \[ 0 0 216 ", pdf)
    assert b"/Type3" not in pdf
    assert imread(tmp_path / "loop.png").shape[1] == 900
    assert len(list(tmp_path.iterdir())) == 3


def test_files_are_the_same_in_any_process_and_style(tmp_path):
    """The other process has another seed for its hashes, and loads matplotlib only to draw."""
    script = """if True:
        import sys, seekblocks as sb
        sb.plots.signals, sb.draw
        assert "matplotlib" not in sys.modules
        import matplotlib.style
        matplotlib.style.use(["dark_background", "ggplot", {"lines.scale_dashes": False}])
        for suffix in ("svg", "pdf", "png", "tex"):
            sb.draw(sb.load("d.toml"), "other." + suffix, expand=True)
        assert "matplotlib.pyplot" not in sys.modules
    """
    d = sb.schemes.classic_seeker(loop(), 0, a=1, omega=1, k=1)
    sb.save(d, tmp_path / "d.toml")
    env, command = os.environ | {"PYTHONHASHSEED": "1"}, [sys.executable, "-c", script]
    assert subprocess.run(command, cwd=tmp_path, env=env, capture_output=True).stderr == b""
    for suffix in ("svg", "pdf", "png", "tex"):
        sb.draw(d, path := tmp_path / f"this.{suffix}", expand=True)
        assert path.read_bytes() == path.with_stem("other").read_bytes()


def test_settings_are_left_alone():
    with mpl.rc_context({"text.usetex": True, "font.size": 30}):
        before = mpl.rcParams.copy()
        assert ET.fromstring(loop()._repr_svg_()).tag.endswith("svg")
        assert dict.items(mpl.rcParams) == dict.items(before)


@no_warning
def test_names_stay_text(tmp_path):
    figure = sb.draw(awkward(), tmp_path / "d.svg")
    ET.parse(tmp_path / "d.svg")
    shown = {text.get_text(): text.get_parse_math() for text in figure.axes[0].texts}
    assert shown[AWKWARD] is shown[f"{AWKWARD}!"] is False


@needs_tex
@no_warning
def test_tikz_compiles_alone_and_in_a_document(tmp_path):
    sb.draw(awkward(), tmp_path / "d.tex", expand="inner", highlight=["gain", "inner"])
    assert "(1 page" in pdflatex(tmp_path / "d.tex")
    assert r"a\_b\%c\&d\#e\ensuremath{\$}f\{g\textless{}h\textbackslash{}i" in (
        tmp_path / "d.tex"
    ).read_text("utf-8")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{amsmath,amssymb,tikz}\begin{document}"
        r"\begin{figure}\input{d}\end{figure}\input{d}\typeout{REACHED THE END}\end{document}"
    )
    assert "REACHED THE END" in pdflatex(tmp_path / "paper.tex")


@needs_tex
@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="pdftoppm is not installed")
def test_tikz_and_matplotlib_put_ink_in_the_same_places(tmp_path):
    from scipy.ndimage import distance_transform_edt

    d = sb.schemes.extremum_seeker(abs, b.NewtonLaw(1), 0, a=1, theta=1, eps1=1, eps2=1)
    sb.draw(d, tmp_path / "d.tex").savefig(tmp_path / "ours.png", dpi=216)
    pdflatex(tmp_path / "d.tex")
    subprocess.run(
        ["pdftoppm", "-r", "216", "-png", "-singlefile", "d.pdf", "tex"], cwd=tmp_path, check=True
    )
    ours, tex = (imread(tmp_path / f"{name}.png")[..., 0] < 0.6 for name in ("ours", "tex"))
    assert np.abs(np.subtract(ours.shape, tex.shape)).max() <= 2
    tex = tex[: ours.shape[0], : ours.shape[1]]
    for first, second in ((ours, tex), (tex, ours)):
        assert distance_transform_edt(~first)[second].max() / 3 < 4


def test_tikz_wires_hang_on_named_nodes(tmp_path):
    sb.draw(loop(), tmp_path / "d.tex")
    assert r"\draw[wire] (gain.east) -- (plant.west);" in (tmp_path / "d.tex").read_text("utf-8")


@needs_tex
def test_tikz_says_what_it_cannot_set(tmp_path):
    with pytest.warns(sb.DesignWarning, match="pdflatex cannot set 'Ж'"):
        sb.draw(loop(), tmp_path / "d.tex", labels={"plant": "Ж"})
    assert "Ж" in (tmp_path / "d.tex").read_text("utf-8")
    assert "(1 page" in pdflatex(tmp_path / "d.tex")


@needs_tex
@pytest.mark.parametrize("size", [7, 7.6, 16])
def test_tex_sets_type_of_any_size_within_its_box(size, tmp_path):
    options = {"labels": {"plant": r"$\dot{x}=Ax+Bu-k(x-z)$, a long label"}, "font_size": size}
    sb.draw(loop(), path := tmp_path / "d.tex", **options)
    probe = r"\path let \p1=($(plant.east)-(plant.west)$) in \pgfextra{\typeout{WIDE \x1}};"
    text = path.read_text("utf-8").replace(r"\end{tikzpicture}", probe + r"\end{tikzpicture}")
    path.write_text(text.replace(r"\pagestyle", r"\usetikzlibrary{calc}\pagestyle"))
    log = pdflatex(path)
    x0, _, x1, _ = sb.layout(loop(), **options).boxes["plant"]
    outline = 0.08 * size
    assert float(re.search(r"WIDE ([\d.]+)", log)[1]) / 1.00375 <= x1 - x0 + 2 * outline
    assert "substitut" not in log


@no_warning
def test_names_are_centred_in_the_font_of_the_rest_or_one_that_has_them():
    figure = sb.draw(loop(), labels={"plant": "speed_loop"})
    fonts = {text.get_text(): text.get_fontfamily()[0] for text in figure.axes[0].texts}
    assert fonts["speed"] == fonts["loop"] == "cmr10"
    # Of matplotlib's fonts, neither STIX nor DejaVu Sans has the second label's letter.
    for label in ("Régulateur de vitesse", "\u1d7f"):
        figure = sb.draw(loop(), labels={"plant": label})
        figure.savefig(pdf := io.BytesIO(), format="pdf")
        assert b"/Type3" not in pdf.getvalue()
        (text,) = (text for text in figure.axes[0].texts if text.get_text() == label)
        figure.draw_without_rendering()
        ink = text.get_window_extent().transformed(figure.axes[0].transData.inverted())
        box = sb.layout(loop(), labels={"plant": label}).boxes["plant"]
        assert ink.x0 + ink.x1 == pytest.approx(box[0] + box[2], abs=4)


def test_type_keeps_its_proportion_in_a_given_axes():
    figure = Figure(figsize=(8, 4))
    ax, other = figure.subplots(1, 2)
    assert sb.draw(loop(), ax=ax) is figure
    assert not other.texts
    sizes = []
    for scale in (1, 2):
        figure.set_size_inches(8 * scale, 4 * scale)
        figure.savefig(io.BytesIO(), format="svg")
        sizes.append({text.get_fontsize() for text in ax.texts})
    assert sizes == [{10}, {20}]


def test_an_axes_that_is_too_narrow_still_gets_every_option():
    ax = Figure(figsize=(1, 1)).subplots()
    with pytest.warns(sb.DesignWarning, match="the diagram's type is"):
        sb.draw(loop(), ax=ax, highlight=iter(["gain"]))
    assert "#ffe3a3" in {to_hex(patch.get_facecolor()) for patch in ax.patches}


def test_type_never_gets_too_small_silently():
    with pytest.raises(sb.ParameterError, match=r"needs a width of \d+ pt") as error:
        sb.layout(loop(), width=60)
    least = int(re.search(r"\d+", str(error.value))[0])
    assert 7 <= sb.layout(loop(), width=least).font_size < 7.3
    assert sb.layout(loop(), width=least, font_size=5).font_size == 5
    with pytest.raises(sb.ParameterError, match="type of 9 pt"):
        sb.layout(loop(), width=least, font_size=9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "d.jpg"}, r"\.svg, \.pdf, \.png, \.tex"),
        ({"path": "missing/d.svg"}, "Cannot write"),
        ({"path": "d\0.svg"}, "name of a file"),
        ({"labels": {"plnt": "P"}}, "Did you mean 'plant'"),
        ({"labels": {"plant": 3}}, "must be text"),
        ({"labels": ["plant"]}, "must be a dictionary"),
        ({"signals": {"plant.u": "u"}}, "signals: plant.u is not an output"),
        ({"expand": ["plant"]}, "no subsystem 'plant'"),
        ({"highlight": "gian"}, "Did you mean 'gain'"),
        ({"flip": 3}, "must be names"),
        ({"width": float("nan")}, "positive number"),
        ({"font_size": "big"}, "positive number"),
        ({"pin": {"gain": (1, 2)}}, "Give a side"),
        ({"pin": {"gain": ("left", "gain")}}, "depend on each other"),
        ({"pin": {"gain": ("left", "plant"), "error": ("left", "plant")}}, "two in one place"),
        ({"path": "wide.png", "width": 1e8}, "too long for a PNG"),
        ({"ax": 3}, "matplotlib Axes"),
    ],
)
def test_bad_options_are_explained(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sb.Error, match=message):
        sb.draw(loop(), **options)
    assert not list(tmp_path.iterdir())
