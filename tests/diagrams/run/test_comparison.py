"""Comparing designs, on flows whose measures have closed forms."""

import csv
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from wiring import ring, series

import seekblocks as sb
from seekblocks import blocks as b

GOAL = {"target": 0, "tolerance": 0.1}
HOSTILE = [
    "50% & more_#1", r"\input{/etc/passwd}", "$k=1$", "[a]", "*b", "=1+1", "x^2 ~ {y", "Dürr λ",
    'say "a,b"\n\\end{document}',
]  # fmt: skip


def descent(k, x0=1.0):
    """Return x' = -k x, with the cost x^2."""
    d = ring(x=b.Integrator(x0), law=b.Gain(-k))
    d.add("plant", b.StaticMap("u**2 + 3"))
    d.connect("x", "plant")
    return d


def test_the_measures_have_their_closed_forms():
    k = np.array([0.5, 2.0])
    designs = {"slow": descent(k[0]), "fast": descent(k[1])}
    table = sb.compare(designs, 5, constraint="u - 0.25", **GOAL)
    assert list(table["design"]) == ["slow", "fast"]
    assert_allclose(table["settling_time"], np.log(10) / k, atol=0.005)
    assert_allclose(table["final_error"], np.exp(-5 * k), rtol=1e-4)
    assert_allclose(table["ripple"], (np.exp(-4.5 * k) - np.exp(-5 * k)) / 2, rtol=1e-4)
    assert_allclose(table["regret"], (1 - np.exp(-10 * k)) / (2 * k), rtol=1e-4)
    assert_allclose(table["worst_violation"], 0.25 - np.exp(-5 * k), rtol=1e-4)
    assert list(table["events"]) == [0, 0]
    assert table.to_pandas().loc["fast", "final_error"] == table["final_error"][1]


def test_over_starts_and_seeds_a_row_has_the_median_and_the_worst_violation():
    options = {"starts": [1, 2, 400], "seed": [0, 1], "constraint": "3 - u", **GOAL}
    table = sb.compare({"d": descent(1)}, 5, **options)
    assert_allclose(table["final_error"], 2 * np.exp(-5), rtol=1e-4)
    assert (table["worst_violation"], table["runs"], table["settled"]) == (397, 6, 4)
    assert list(table.runs["d"].seeds) == [0, 1] * 3


def test_a_run_that_fails_is_counted_and_warned_of():
    escapes = ring(x=b.Integrator(1.0), f=b.StaticMap("u**2"))
    with pytest.warns(sb.DesignWarning, match="design 'bad', 1 of 1 runs failed"):
        table = sb.compare({"good": descent(1), "bad": escapes}, 5, **GOAL)
    assert list(table["failed"]) == [0, 1]
    assert table["final_error"][1] == table["settling_time"][1] == np.inf


def test_a_noisy_plant_has_no_best_cost_to_take_for_granted():
    noise = np.random.default_rng(0)
    d = descent(1).replace("plant", b.StaticMap(lambda u: u**2 + noise.normal()))
    assert np.isnan(sb.compare({"noisy": d}, 1, **GOAL)["regret"])


def test_without_an_end_time_a_design_runs_with_its_own_seed():
    d = series(x=b.Noise(1, 0.5))
    d.simulation = {"t_end": 1, "seed": 4}
    assert sb.compare({"d": d}, **GOAL)["final_error"] == sb.simulate(d).final_error("x", 0)


def test_events_are_counted():
    d = series(x=b.Sine(1.0), relay=b.Relay(0.5, -0.5))
    assert sb.compare({"relay": d}, 3, **GOAL)["events"] == 6


def test_a_safe_seekers_barrier_and_a_maximisers_sign_are_found():
    common = {"a": 0.1, "omega": 100, "k": 0.3, "low_pass": 10, "high_pass": 10, "maximize": True}
    designs = {
        "classic": sb.schemes.classic_seeker("-(u - 2)**2", 0, **common),
        "safe": sb.schemes.safe_seeker("-(u - 2)**2", 0, barrier="1 - u", rate=1, **common),
    }
    table = sb.compare(designs, 20, target=2, tolerance=0.1)
    assert_allclose(table["worst_violation"], [1.1, 0], atol=1e-3)
    assert table["regret"][0] == pytest.approx(4 / 1.2 + 20 * 0.005, rel=0.15)


def test_each_player_gets_its_entry_of_a_start():
    d = sb.schemes.nash_seeker("u**2", [0, 0], a=0.1, omega=[30, 40], k=1, high_pass=5)
    table = sb.compare({"game": d}, 0.1, signal="probe", starts=[[1, 2], [3, 4]], **GOAL)
    assert_allclose(table.runs["game"]["probe"][:, 0], [[1, 2], [3, 4]])
    assert "regret" not in repr(table)


@pytest.fixture(scope="module")
def hostile():
    return sb.compare(dict.fromkeys(HOSTILE, descent(4)), 5, **GOAL)


def test_names_stay_text_in_a_csv_file_that_excel_reads(hostile, tmp_path):
    hostile.save(path := tmp_path / "t.csv")
    assert path.read_bytes().startswith(b"\xef\xbb\xbfdesign,settling_time,final_error,")
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["design"] for row in rows] == [name.replace("=1+", "'=1+") for name in HOSTILE]
    assert float(rows[0]["final_error"]) == hostile["final_error"][0]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("file", ["t.tex", "paper.tex"])
def test_pdflatex_takes_the_table_alone_and_in_a_paper(hostile, file, tmp_path):
    hostile.save(tmp_path / "t.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        r"\begin{table}\input{t}\end{table}\typeout{goes on}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", file]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert ("goes on" in done.stdout) == (file == "paper.tex")
    text = (tmp_path / "t.tex").read_text("utf-8")
    assert r"50\% \& more\_\#1 & $0.580$ & $2.06\times10^{-9}$" in text


def test_the_plot_has_a_line_for_each_design(hostile):
    figure = hostile.plot()
    figure.canvas.draw()
    assert sum(len(line.get_xdata()) > 100 for line in figure.axes[0].lines) == len(HOSTILE)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"designs": [descent(1)]}, "must map names to diagrams"),
        ({"designs": {"a": 1}}, "'a' must be a Diagram"),
        ({"t_end": None}, "Give a t_end"),
        ({"grid": True}, "compare takes no grid"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"signal": "xx"}, "In the design 'd': There is no signal 'xx'"),
        ({"starts": [[1, 2]]}, "Each start must be of x's shape"),
        ({"target": [1, 2, 3]}, "target must be"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(sb.Error, match=words):
        sb.compare(**{"designs": {"d": descent(1)}, "t_end": 1, **GOAL} | changes)
