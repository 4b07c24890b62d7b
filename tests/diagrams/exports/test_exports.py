"""What holds for every format: what is refused, and that a refusal loses nothing."""

import re

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.exports.writers import FORMATS
from seekblocks.solver.codegen.identifiers import Namespace

from .export_tools import paper_scheme, row


class Settled(sb.Block):
    u = sb.Input()
    y = sb.Output()
    x = sb.State()

    def initialize(self, v):
        v.x = float(v.u)

    def equations(self, v):
        v.y = v.x
        v.der.x = v.u


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    ("block", "message"),
    [
        (b.StaticMap(np.square, trace=False), r"Cannot export b1: .*black box.*sb\.Controller"),
        (Settled(), "Cannot export b1: its `initialize`"),
    ],
)
def test_what_only_python_can_run_is_refused_by_name(tmp_path, suffix, block, message):
    path = tmp_path / f"old{suffix}"
    path.write_text("precious")
    with pytest.raises(sb.DiagramError, match=message):
        sb.export(row(b.Clock(), block), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["precious"]


def test_a_controller_leaves_its_black_box_plant_behind(tmp_path):
    d = paper_scheme(b.GradientLaw(0.3)).replace("plant", b.StaticMap(np.sum, trace=False))
    controller = sb.Controller(d, 1e-3)
    sb.export(controller, tmp_path / "it.c")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["it.c", "it.h"]
    with pytest.raises(sb.DiagramError, match="Export its diagram"):
        sb.export(controller, tmp_path / "It.mo")


@pytest.mark.parametrize(
    ("subject", "name", "options", "message"),
    [
        (row(b.Clock()), "it.txt", {}, r"ends in \.c, \.fmu, \.mo"),
        (row(b.Clock()), 'a"b.c', {}, "cannot include"),
        (row(b.Clock()), "my-loop.mo", {}, r"'my-loop' cannot be the name .* my_loop\.mo"),
        (row(b.Clock()), "model.mo", {}, r"no keyword: model_\.mo"),
        (row(b.Clock()), "absent/it.c", {}, "Cannot write"),
        (b.Clock(), "it.c", {}, "Only a Diagram or a Controller"),
        (sb.Diagram(), "it.c", {}, "no output"),
        (row(b.Gain(1)), "it.c", {"inputs": {"v": 1}}, "no input 'v'"),
        (row(b.Gain(1)), "it.c", {"inputs": [1]}, "by name"),
        (row(b.Gain(1)), "it.c", {"inputs": {"u": "one"}}, "real numbers"),
        (row(b.QuadraticMap(np.eye(2))), "it.c", {}, r"inputs=\{'u'"),
        (row(b.StaticMap(lambda u: np.where(u < 1, u, np.nan))), "It.mo", {}, "b0 .* no NaN"),
    ],
)
def test_bad_requests(tmp_path, subject, name, options, message):
    with pytest.raises(sb.Error, match=message):
        sb.export(subject, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["it.c", "It.mo"])
@pytest.mark.parametrize("t_end", ["soon", np.nan, -1.0])
def test_the_diagrams_own_run_must_have_an_end(tmp_path, name, t_end):
    d = row(b.Clock())
    d.simulation["t_end"] = t_end
    with pytest.raises(sb.ParameterError, match=r'simulation\["t_end"\]'):
        sb.export(d, tmp_path / name)


@pytest.mark.parametrize("name", ["it.c", "It.mo"])
@pytest.mark.parametrize("t_end", [None, np.inf])
def test_an_open_ended_run_is_exported_as_one_that_names_no_end(tmp_path, name, t_end):
    d = row(b.Clock())
    sb.export(d, tmp_path / name)
    expected = (tmp_path / name).read_bytes()
    d.simulation["t_end"] = t_end
    sb.export(d, tmp_path / name)
    assert (tmp_path / name).read_bytes() == expected


def test_modelica_refuses_a_wire_into_a_subsystem(tmp_path):
    d = row(row(b.Gain(2.0), feed=False))
    d.add("clock", b.Clock())
    d.connect("clock", "b0.b0")
    with pytest.raises(sb.DiagramError, match=r"b0\.b0\.u .* Give the subsystem a port"):
        sb.export(d, tmp_path / "It.mo")


def test_without_a_compiler_the_error_says_so(tmp_path, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(sb.Error, match="needs a C compiler"):
        sb.export(row(b.Clock()), tmp_path / "it.fmu")


def test_the_same_diagram_gives_the_same_text(tmp_path):
    texts = set()
    for _ in range(2):
        sb.export(paper_scheme(b.GradientLaw(0.1)), tmp_path / "it.c")
        texts.add((tmp_path / "it.c").read_text())
    assert len(texts) == 1


def test_identifiers_are_valid_and_distinct_and_keep_good_names():
    names = ["a b", "a_b", "a_b_2", "if", "if_", "θ₁", "é", "2", "", "漢", "字", "_X"]
    words = Namespace("if").add_all(names)
    assert len(set(words.values())) == len(names) and "if" not in words.values()
    assert all(re.fullmatch(r"[A-Za-z]\w*", word, re.ASCII) for word in words.values())
    assert [words[name] for name in ("a_b", "a_b_2", "θ₁", "é")] == ["a_b", "a_b_2", "theta1", "e"]
