import inspect
import string

import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.figures.drawing import arrange
from seekblocks.diagrams.figures.text import checked, parse

from .test_figure_formats import no_warning

pytestmark = no_warning


class Mixer(sb.Block):
    ratio: float = 0.5

    hot = sb.Input()
    cold = sb.Input()
    y = sb.Output()


def diagram(**blocks):
    d = sb.Diagram()
    for name, block in blocks.items():
        d.add(name, block)
    return d


def shown(d, **options):
    shapes = arrange(d, **options).shapes
    return {shape.name: shape.label.text for shape in shapes if shape.label}


def notes(d, **options):
    return sorted(note.text for note in arrange(d, **options).notes)


@pytest.mark.parametrize(
    ("label", "value", "expected"),
    [
        ("$@k$", -2, "$-2$"),
        ("$-@k x$", -2, "$-(-2) x$"),
        ("$2@k$", 3, r"$2\cdot 3$"),
        ("$@k^2$", 2.5e-6, r"$(2.5\cdot10^{-6})^2$"),
        ("$@k$", [1, 0.25], "$[1,0.25]$"),
        ("$@k$", [[1, 0], [0, 1]], "$k$"),
        ("gain @k, me@kite", 1 / 3, "gain $0.3333$, me@kite"),
        (r"\$5 or \$6", 1, "$5 or $6"),
    ],
)
def test_values(label, value, expected):
    assert shown(diagram(g=b.Gain(value)), labels={"g": label}, values=True) == {"g": expected}


def test_a_shared_parameter_lends_its_name():
    d = sb.Diagram()
    for name in ("eps2", "omega_h", "rate"):
        d.add(name, b.Gain(d.parameter(name, 1)))
    assert shown(d) == {
        "eps2": r"$\varepsilon_2$",
        "omega_h": r"$\omega_h$",
        "rate": r"$\mathrm{rate}$",
    }


def test_one_symbol_never_stands_for_two_values():
    d = diagram(p=b.Gain(1), q=b.Gain(2), r=b.Gain(1))
    assert shown(d) == {"p": "$k_1$", "q": "$k_2$", "r": "$k_1$"}
    d.add("s", b.Gain(d.parameter("k_1", 5)))
    assert shown(d) == {"p": "$k_2$", "q": "$k_3$", "r": "$k_2$", "s": "$k_1$"}


def test_a_block_with_no_label_shows_its_class_and_names_its_wires():
    d = diagram(mixer=Mixer(), one=b.Clock(), two=b.Clock())
    d.connect("one", "mixer.hot")
    d.connect("two", "mixer.cold")
    assert shown(d)["mixer"] == "Mixer"
    assert notes(d) == ["cold", "hot"]


def test_the_call_overrides_the_diagram_which_overrides_the_block():
    d = diagram(dither=b.Oscillator(1), plant=b.StaticMap(abs))
    d.connect("dither", "plant")
    assert notes(d) == [r"$\mu$", "$y$"]
    d.labels["plant"], d.signal_labels["dither.y"] = "$J$", "$w$"
    assert (shown(d)["plant"], notes(d)) == ("$J$", ["$w$", "$y$"])
    assert shown(d, labels={"plant": "Engine"})["plant"] == "Engine"
    assert notes(d, signals={"dither": "probe", "plant": None}) == ["probe"]
    assert notes(d, signals=False) == []


def test_an_opened_subsystem_keeps_its_labels():
    inner = diagram(lag=b.LowPass(1))
    inner.labels["lag"] = "Lag"
    assert shown(diagram(p=inner)) == {"p": "p"}
    assert shown(diagram(p=inner), expand="p") == {"p": "p", "p.lag": "Lag"}


@pytest.mark.parametrize("label", [r"$\input{secret}$", "$5 & 6$", "$x^$"])
def test_bad_mathematics_becomes_text_with_a_warning(label):
    with pytest.warns(sb.DesignWarning, match="label of clock"):
        figure = sb.draw(diagram(clock=b.Clock()), labels={"clock": label})
    (text,) = figure.axes[0].texts
    assert (text.get_text(), text.get_parse_math()) == (label, False)


def test_every_fixed_label_of_the_library_can_be_set():
    classes = [c for _, c in inspect.getmembers(b, inspect.isclass) if issubclass(c, sb.Block)]
    for c in classes:
        labels = [c.label, c.short_label, *(f"${symbol}$" for symbol in _symbols(c))]
        for label in labels:
            if isinstance(label, str):
                text = parse(label.replace("@", " "))
                assert checked(text, c.__name__) == text


def _symbols(c):
    return c.symbols.values() if isinstance(c.symbols, dict) else ()


def test_common_shorthands_of_tex_are_mathematics():
    text = parse(r"$\tfrac12\big(\lVert\boldsymbol\theta\rVert\le\lvert x\rvert\big)\in\mathbb R$")
    assert checked(text, "block") == text


def test_any_name_can_stand_in_a_formula():
    d = sb.Diagram()
    d.add("delay", b.Delay(d.parameter(string.punctuation.replace(".", " "), 1)))
    assert shown(d)["delay"].startswith(r"$e^{-\mathrm{!")


def test_long_names_break_between_words():
    class MPCWithKalmanFilter(Mixer):
        pass

    d = diagram(c=MPCWithKalmanFilter(), shell_and_tube_heat_exchanger=sb.Diagram())
    assert list(shown(d).values()) == ["MPC With Kalman\nFilter", "shell_and_tube_heat_\nexchanger"]
    narrow = shown(diagram(heat_exchanger=sb.Diagram()), width=50)
    assert narrow == {"heat_exchanger": "heat_\nexchanger"}


def test_gains_and_states_take_the_symbols_that_they_are_named():
    d = diagram(A=b.Gain(1), kp=b.Gain(2), ki=b.Integrator(gain=3), u=b.Gain(4), x=b.Integrator())
    d.chain("A", "kp", "ki", "u", "x", "A")
    labels = shown(d)
    assert [labels[name] for name in ("A", "kp", "u")] == ["$A$", "$k_p$", "$k$"]
    assert labels["ki"] == r"$\dfrac{k_i}{s}$"
    assert notes(d) == ["$x$"]


def test_one_symbol_never_stands_for_two_signals():
    d = diagram(plant=b.LowPass(1), late=b.Delay(1))
    d.input("r", "plant")
    d.connect("plant", "late")
    assert notes(d) == ["$y$"]
    d.output("y", "late")
    assert notes(d) == []


def test_formulas_beside_a_loop_are_not_its_plant():
    d = diagram(error=b.Sum("+-"), lag=b.LowPass(1), penalty=b.StaticMap(abs))
    d.chain("error", "lag", "error.u2")
    d.connect("error", "penalty")
    assert not any(shape.plant for shape in arrange(d).shapes)
    assert shown(d)["penalty"] == "penalty"
    closed = d.replace("lag", b.StaticMap(abs))
    assert [shape.name for shape in arrange(closed).shapes if shape.plant] == ["lag"]
