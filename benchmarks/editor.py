"""The editor in Chromium: how soon an edit shows, how a drag runs, and how soon a slider's plot.

Times are taken in the page, from the action until the frame that shows its result has been drawn.
It needs the extra ``dev``, and Chromium on the PATH.
"""

import contextlib
import statistics
import sys
import tempfile
from pathlib import Path

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks import experiments
from seekblocks.diagrams.schemes.starters import starter
from seekblocks.editor.server import open_session
from seekblocks.editor.service import Workers

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from editor_page import Screen, Server, chromium

REPEATS, WARM_UP = 15, 3

# A task that is queued from a frame's callback runs once that frame has been drawn.
TIMED = """async (app, i) => {{
    const began = performance.now();
    {action};
    await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    return performance.now() - began;
}}"""

SLIDE = """
    const [range, run] = [document.querySelector("[type=range]"), app.runner.run];
    const plotted = new Promise((done) =>
        app.store.on(["run"], () => app.runner.run !== run && done()));
    range.value = 101 + i;
    range.dispatchEvent(new Event("input"));
    await plotted"""

FRAMES = """async (app, [clientX, clientY]) => {
    const frame = () => new Promise(requestAnimationFrame), times = [];
    const send = (type, dx) => app.canvas.svg.dispatchEvent(
        new PointerEvent(type, { clientX: clientX + dx, clientY: clientY + dx / 3, buttons: 1 }));
    send("pointerdown", 0);
    for (let i = 0; i < 120; i++) { times.push(await frame()); send("pointermove", i); }
    send("pointercancel", 0);
    return times.slice(1).map((time, i) => time - times[i]);
}"""


def paper():
    d = experiments.seeker(experiments.ONE_START_LAW, eps2=10)
    d.simulation = {"t_end": 160.0}
    return d


def rows_of_blocks():
    """Return 200 blocks in ten rows."""
    d = sb.Diagram()
    for i in range(200):
        d.add(f"b{i}", b.Step(1.0) if i % 20 == 0 else b.LowPass(1.0) if i % 2 else b.Gain(1.0))
        if i % 20:
            d.connect(f"b{i - 1}", f"b{i}")
    d.figure = {"positions": {f"b{i}": (70 * (i % 20), -60 * (i // 20)) for i in range(200)}}
    return d


def report(what, times, target):
    median, worst = statistics.median(times), max(times)
    print(
        f"{what:52}{median:8.0f}{worst:8.0f}{target:8}  {'met' if median <= target else 'MISSED'}"
    )


def timed(screen, action, pause):
    times = []
    for i in range(WARM_UP + REPEATS):
        times.append(screen.app.evaluate(TIMED.format(action=action), i))
        screen.page.wait_for_timeout(pause)
    return times[WARM_UP:]


def edits(screen, what, block):
    value = f'{{ do: "enter", path: "{block}.k", text: String(0.2 + i / 100) }}'
    move = f'{{ do: "shift", names: ["{block}"], by: [0, 1] }}'
    add = '{ do: "add", kind: "Clock", at: [40 * i, 220] }'
    report(f"{what}: set a value", timed(screen, f"await app.store.edit({value})", 300), 100)
    report(f"{what}: move a block", timed(screen, f"await app.store.build({move})", 300), 100)
    report(f"{what}: add a block", timed(screen, f"await app.store.build({add})", 300), 100)


def slider(screen, what, target):
    screen.ran()
    screen.checked()
    screen.click(screen.block("law"))
    screen.press("Slider for law.k")
    report(f"{what}: slider to plot", timed(screen, SLIDE, 0), target)


def main():
    print(f"{'Milliseconds':52}{'median':>8}{'worst':>8}{'target':>8}")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        workers = stack.enter_context(contextlib.closing(Workers()))
        server = stack.enter_context(contextlib.closing(Server(workers)))
        page = stack.enter_context(chromium()).new_page(viewport={"width": 1366, "height": 740})

        def shown(name, d):
            page.goto("about:blank")
            sb.save(d, folder / name)
            server.serve(open_session(folder / name))
            return Screen(page, server.address)

        slider(screen := shown("classic.toml", starter("classic_seeker")), "Classic seeker", 100)
        edits(screen, "Classic seeker", "law")
        slider(shown("paper.toml", paper()), "The paper's seeker", 500)
        edits(screen := shown("rows.toml", rows_of_blocks()), "200 blocks", "b2")
        for what, keys in (("one", ["Escape"]), ("all", ["Control+a"])):
            screen.keys(*keys)
            frames = screen.app.evaluate(FRAMES, screen.block("b110"))
            report(f"200 blocks: a frame while dragging {what}", frames, 20)


if __name__ == "__main__":
    main()
