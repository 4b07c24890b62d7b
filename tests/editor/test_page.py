"""The page in Chromium, used by mouse and by keyboard."""

import runpy

import numpy as np
import pytest

import seekblocks as sb
from seekblocks.editor.server import open_session

Screen = pytest.importorskip("editor_page").Screen

MY_BLOCKS = '''
import seekblocks as sb

class Leaky(sb.Block):
    """Leaky integrator: x' = u - rate x.

    Parameters
    ----------
    rate : 1/s
        How fast it forgets.
    """

    rate: float = 1.0

    u = sb.Input()
    y = sb.Output()
    x = sb.State()

    def equations(self, v):
        v.der.x, v.y = v.u - self.rate * v.x, v.x
'''


@pytest.fixture(scope="module")
def tab(browser):
    """One tab for all tests, as a new one takes longer than most of them."""
    context = browser.new_context(viewport={"width": 1366, "height": 740})
    platform = "{ value: location.hash === '#mac' ? 'MacIntel' : 'Win32' }"
    context.add_init_script(f"Object.defineProperty(navigator, 'platform', {platform})")
    return context.new_page()


@pytest.fixture
def show(tab, server):
    screens, addresses = [], []

    def note(request):
        addresses.append(request.url)

    def show(file=None, types=(), again=False, mac=False):
        if not again:
            server.serve(open_session(file, types))
        screens.append(
            Screen(tab.context.new_page() if again else tab, server.address + "#mac" * mac)
        )
        return screens[-1]

    tab.context.on("request", note)
    yield show
    tab.context.remove_listener("request", note)
    for screen in screens[1:]:
        screen.page.close()
    # This address is refused, so no editor goes on in the tab.
    tab.goto(server.address.partition("?")[0])
    tab.evaluate("sessionStorage.clear()")
    assert [error for screen in screens for error in screen.errors] == []
    assert [url for url in addresses if f"127.0.0.1:{server.port}/" not in url] == []


def saved(screen, file, types=()):
    screen.keys("Control+s")
    return sb.load(file, types=types)


def shown_values(screen):
    screen.ran()
    texts = screen.page.locator("figcaption output").all_inner_texts()
    return [float(text.replace("\N{MINUS SIGN}", "-")) for text in texts]


def test_a_loop_is_built_by_mouse(show, file):
    file.with_name("my_blocks.py").write_text(MY_BLOCKS)
    types = [runpy.run_path("my_blocks.py")["Leaky"]]
    s = show("new.toml", types)
    s.page.get_by_role("button", name="Empty diagram").click()
    for kind, x in (("Constant", 380), ("Sum", 560), ("Leaky", 860)):
        s.drag_in(kind, (x, 250))
    assert s.page.locator(".inspector").get_by_text("How fast it forgets.").is_visible()
    s.page.get_by_text("Nothing feeds leaky.u.").wait_for()
    s.drag(s.port("constant.y"), s.port("sum.u1"))
    s.drag(s.port("leaky.u"), s.port("sum.y"))
    s.drag(s.port("leaky.y"), s.port("sum.u2"))
    s.click(s.block("sum"))
    s.fill("sum.signs", "+-")
    s.drag_in("Gain", s.wire("leaky.u"))
    s.fill("gain.k", "3")
    s.drag_in("Integrator", (700, 520))
    s.drag(s.wire("gain.u"), s.block("integrator"))
    s.click(s.wire("sum.u2"))
    assert shown_values(s) == [0.75]
    assert set(saved(s, "new.toml", types).connections) == {
        *[("constant.y", "sum.u1"), ("leaky.y", "sum.u2"), ("sum.y", "gain.u")],
        *[("gain.y", "leaky.u"), ("sum.y", "integrator.u")],
    }


def test_a_loop_is_built_by_keyboard_alone(show, file):
    file.write_text("format = 1")
    s = show(file)
    for kind in ("const", "integrator"):
        s.keys("/")
        s.type(kind)
    s.keys("F2")
    s.type("x")
    for _ in range(40):
        if s.ask("document.activeElement.id === 'field-in u'"):
            break
        s.keys("Tab")
    s.keys("c", "Escape", "ArrowLeft", "w", "a")
    s.type("gain")
    s.keys("Enter")
    s.type("2*pi")
    s.keys("Escape", "Shift+ArrowUp", "f", "f", "t", "ArrowRight", "p")
    assert shown_values(s) == [pytest.approx(20 * np.pi, rel=1e-4)]
    d = saved(s, file)
    assert (d.connections, d.figure) == ((("constant.y", "gain.u"), ("gain.y", "x.u")), {})


def test_blocks_are_moved_copied_grouped_and_all_undone(show, file, loop):
    s = show(file)
    before, (x, y) = s.shapes(), s.block("step")
    s.drag((x, y), (x, y + 80))
    after = s.shapes()
    moves = {k: np.subtract(after[k]["centre"], before[k]["centre"]).round(1) for k in before}
    assert {k: list(move) for k, move in moves.items() if move.any()} == {"step": [0, -40]}
    s.keys("f")
    assert s.shapes()["step"]["position"][2] == "left"
    (x0, y0), (x1, y1) = s.block("gain"), s.block("lag")
    s.drag((x0 - 20, y0 - 120), (x1 + 10, y1 + 10))
    assert s.ask("app.store.selected") == ["gain", "lag"]
    s.keys("Control+c")
    s.page.mouse.move(x1, y1 + 200)
    s.keys("ControlOrMeta+v", "Control+g")
    s.page.mouse.dblclick(*s.block("subsystem"))
    assert set(s.shapes()) == {"gain2", "lag2"}
    s.click(s.block("gain2"))
    s.keys("Delete", "Escape")
    assert list(saved(s, file).blocks["subsystem"].blocks) == ["lag2"]
    s.drag(s.port("error.u2"), (x, y + 200))
    assert ("lag.y", "error.u2") not in saved(s, file).connections
    s.keys(*["Control+z"] * 6, "Control+s")
    assert file.read_text() == loop


def test_a_slider_moves_the_plot_beside_a_kept_run(show, file):
    s = show(file)
    s.click(s.wire("error.u2"))
    assert shown_values(s) == [0.75]
    s.press("Compare")
    s.click(s.block("gain"))
    s.press("Slider for gain.k")
    s.page.get_by_role("slider", name="gain.k").focus()
    s.keys("ArrowRight", "End")
    assert shown_values(s) == [pytest.approx(30 / 31, abs=1e-5)]
    assert "was 0.75" in s.page.locator("figcaption").inner_text()
    s.keys("Control+z")
    assert shown_values(s) == [0.75]
    box = s.page.locator(".pane canvas").bounding_box()
    middle = box["y"] + box["height"] / 2
    s.drag((box["x"] + 52, middle), (box["x"] + 92, middle))
    s.page.mouse.move(box["x"] + 300, middle)
    t = float(s.page.locator("figcaption .time").inner_text().removeprefix("t = "))
    assert 0.1 < t < 0.4
    assert shown_values(s) == [pytest.approx(0.75 * (1 - np.exp(-8 * t)), abs=0.02)]
    s.press("Sweep…")
    s.page.get_by_label("Values").last.fill("1, 9")
    s.press("Sweep")
    s.until("app.runner.run.swept")
    assert shown_values(s) == [0.5, 0.9]
    assert s.export("Results as CSV").count(b"\n") > 100


def test_a_seeker_is_started_repaired_and_given_another_law(show, file):
    s = show()
    s.page.get_by_role("button", name="Classic seeker").first.click()
    assert shown_values(s) == pytest.approx([1, -2], abs=0.01)
    s.checked()
    assert set(s.page.locator(".shape").all_text_contents()) == {"2"}
    s.fill("$omega", "[250, 250]")
    s.page.locator('[data-badge="oscillator"]').wait_for()
    s.press("Fix")
    s.page.get_by_label("Law").select_option("NewtonLaw")
    s.page.locator(".shape", has_text="2\N{MULTIPLICATION SIGN}2").first.wait_for()
    d = saved(s, "classic_seeker.toml")
    assert "riccati" in d.blocks
    assert len(set(d.parameters["omega"])) == 2
    sb.draw(d, "expected.svg")
    assert s.export("Figure as SVG") == file.with_name("expected.svg").read_bytes()


def test_a_long_run_is_stopped_and_a_failed_one_explained(show, file):
    d = sb.Diagram()
    d.add("clock", sb.blocks.Clock())
    d.add("plant", sb.blocks.StaticMap("-u"))
    d.add("x", sb.blocks.Integrator())
    d.chain("clock", "plant", "x")
    d.simulation = {"t_end": 5.0, "method": "rk4", "step": 1e-11}
    sb.save(d, file)
    s = show(file)
    s.page.locator("progress[value]").wait_for()
    s.press("Stop")
    s.page.get_by_text("Stopped.").wait_for()
    s.click(s.block("plant"))
    s.fill("plant.function", "sqrt(1 - u)")
    s.keys("Escape", "Escape")
    s.page.get_by_text("Solver", exact=True).click()
    s.fill("step", "0.01")
    s.keys("Control+Enter")
    s.ran()
    assert "At t = " in s.page.locator(".notes .error").inner_text()
    assert s.ask("app.runner.run.t.length") > 0


def test_values_that_only_fit_together_are_taken_together(show, file):
    s = show(file)
    s.drag_in("Saturation", (400, 100))
    s.fill("saturation.lower", "2")
    assert "must not exceed" in s.page.locator(".inspector .error").inner_text()
    s.fill("saturation.upper", "3")
    block = saved(s, file).blocks["saturation"]
    assert (block.lower, block.upper, s.page.locator(".inspector .error").count()) == (2, 3, 0)


def test_a_mac_has_cmd_for_ctrl_and_any_alphabet_has_the_keys(show, file):
    s = show(file, mac=True)
    s.click(s.block("gain"))
    s.page.keyboard.down("Control")
    s.click(s.block("gain"))
    s.page.keyboard.up("Control")
    s.keys("Meta+d")
    assert s.ask("app.store.selected") == ["gain2"]
    undo = {"key": "\N{CYRILLIC SMALL LETTER YA}", "code": "KeyZ", "metaKey": True}
    s.page.locator(".canvas").dispatch_event("keydown", undo)
    assert "gain2" not in s.shapes()
    assert s.page.get_by_label("Redo (Cmd+Shift+Z)").is_enabled()


def test_a_reload_a_second_tab_and_an_outside_edit_lose_nothing(show, file, loop):
    first = show(file)
    first.fill("$w", "4")
    first.page.reload()
    first.ready()
    second = show(again=True)
    second.fill("title", "other")
    first.until("app.store.view.title === 'other'")
    file.write_text(loop.replace("2e0", "5.0"))
    first.press("Keep mine")
    assert file.read_text() == loop.replace("2e0", "4.0").replace('"loop"', '"other"')
    assert sb.load("loop-outside.toml").parameters["w"] == 5


def test_names_and_labels_stay_text(show, file):
    text = "<img src=x onerror=alert(1)></svg><b id=mark>"
    d = sb.Diagram(text)
    d.add(text, sb.blocks.Gain(d.parameter(text, 1.0)), label=text)
    d.add("__proto__", sb.blocks.Clock())
    d.connect("__proto__", text, label=text)
    d.add(f"{text}2", sb.blocks.Gain(1.0))
    sb.save(d, file)
    s = show(file)
    s.press(f"Slider for {text}")
    s.click(s.block(text))
    s.keys("p", "Shift+ArrowUp")
    s.ran()
    s.page.get_by_text(f"Nothing feeds {text}2.u.").wait_for()
    assert s.page.locator('[data-field="name"]').input_value() == text
    assert s.page.locator("img, #mark").count() == 0


def test_code_in_a_file_is_loaded_only_after_consent(show, file, loop):
    file.with_name("plant.fmu").write_text("It is no FMU, which shows once it is read.")
    file.write_text(loop.replace('"Gain", k = 3e0', '"FMU", path = "plant.fmu"'))
    s = show(file)
    s.click(s.block("gain"))
    s.press("Load it…")
    s.press("Cancel")
    assert "not loaded until" in s.page.locator(".fault").inner_text()
    s.press("Load it…")
    s.press("Trust and load")
    assert "not loaded until" not in s.page.locator(".fault").inner_text()
