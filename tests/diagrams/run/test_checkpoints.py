"""Saving and loading a live controller."""

import json
import math
import random
from pathlib import Path

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b

FIXTURE = Path(__file__).parents[2] / "data" / "controller_format_1.json"


def cost(u):
    return 2 * u[0] ** 2 + u[0] * u[1] + u[1] ** 2 - 4 * u[0] - 6 * u[1] + 11


def seeker():
    """Return a diagram with every kind of memory: dither, filters, schedule, noise and delay."""
    d = sb.schemes.extremum_seeker(
        lambda u: cost(u), b.FixedTimeLaw(0.5), (1, 2), a=0.2, theta=(5, 7), eps1=0.1, eps2=2,
        xi1_0=0.3, high_pass=20, bounds=(None, 5),
    )  # fmt: skip
    d.add("noise", b.Noise(0.01, 0.0025))
    d.add("late", b.Delay(0.002))
    d.add("disturbed", b.Sum("++"))
    d.disconnect("x")
    d.chain("law", "late", "disturbed.u1", "x")
    d.connect("noise", "disturbed.u2")
    return sb.Controller(d, 0.001, delay=1, seed=7)


def run(controller, first, last):
    """Feed a recording, so that the controller has all the state that there is."""
    applied = []
    for k in range(first, last):
        applied.append(controller.ask())
        y = cost([1 + 0.2 * math.cos(0.1 * math.pi * k), 2 + 0.2 * math.cos(0.14 * math.pi * k)])
        controller.tell(None if k % 50 > 44 else y, dt=0.001 + 1e-5 * math.sin(k))
    return np.array(applied)


@pytest.mark.parametrize("pause", [0, 1, 149])
def test_a_resumed_run_equals_the_unbroken_one(pause, tmp_path):
    controller = seeker()
    run(controller, 0, pause)
    controller.set_parameters({"law.k": 0.7, "oscillator.theta": (5.01, 7)})
    controller.save(tmp_path / "state.json")
    resumed = sb.Controller.load(tmp_path / "state.json")
    assert np.array_equal(run(resumed, pause, 300), run(controller, pause, 300))
    assert (resumed.t, resumed.failures, resumed.status) == (controller.t, 30, "frozen")


def test_a_file_of_format_1_still_opens_and_continues():
    unbroken = run(seeker(), 0, 300)[120:]
    assert run(sb.Controller.load(FIXTURE), 120, 300) == pytest.approx(unbroken, abs=1e-9)


def test_what_is_written_is_strict_json_even_with_an_infinite_parameter(tmp_path):
    d = sb.schemes.classic_seeker("u", 0.0, a=0.1, omega=50, k=1, bounds=(-np.inf, 0.5))
    sb.Controller(d, 0.01).save(path := tmp_path / "state.json")
    json.loads(path.read_text(), parse_constant=pytest.fail)
    assert '".float": "-inf"' in path.read_text()
    sb.Controller.load(path).save(again := tmp_path / "again.json")
    assert again.read_text() == path.read_text()


class Guarded(sb.Block):
    u, y, total = sb.Input(), sb.Output(), sb.State()

    def equations(self, v):
        v.y, v.der.total = v.total + v.u[0], v.u[1]
        v.require(v.total < 10, "it is full")


def test_own_blocks_y0_a_fault_and_a_pause_are_kept(tmp_path):
    d = sb.Diagram()
    d.add("plant", b.StaticMap(print))
    d.add("tank", Guarded())
    d.chain("plant", "tank", "plant")
    controller, path = sb.Controller(d, 1, y0=[1, 0]), tmp_path / "state.json"
    controller.tell([2, 3])
    with pytest.warns(sb.DesignWarning):
        controller.tell([2, 30])
    controller.pause()
    controller.save(path)
    with pytest.raises(sb.Error, match=r"state\.json.*Guarded"):
        sb.Controller.load(path)
    resumed = sb.Controller.load(path, types=[Guarded])
    assert (resumed.ask(), resumed.status, resumed.fault) == (5, "paused", "tank: it is full")


def test_labels_inside_the_plant_go_with_it(tmp_path):
    plant = sb.Diagram()
    plant.add("map", b.StaticMap("u**2"))
    plant.input("u", "map")
    plant.output("y", "map")
    d = sb.schemes.classic_seeker(plant, 1.0, a=0.1, omega=5, k=0.2)
    d.labels["plant.map"] = "J"
    sb.Controller(d, 0.01).save(tmp_path / "c.json")
    assert sb.Controller.load(tmp_path / "c.json")["x"] == 1
    assert d.labels["plant.map"] == "J"


@pytest.mark.parametrize("path", [None, "a\0b"])
def test_what_names_no_file_is_refused(path):
    for use in (seeker().save, sb.Controller.load):
        with pytest.raises(sb.ParameterError, match="path"):
            use(path)


def test_a_failed_save_keeps_the_old_file(tmp_path):
    d = sb.schemes.classic_seeker("u", 0.0, a=0.1, omega=50, k=1)
    d.add("extra", b.StaticMap(np.tanh))
    d.connect("x", "extra")
    (path := tmp_path / "state.json").write_text("old")
    with pytest.raises(sb.Error, match="extra"):
        sb.Controller(d, 0.01).save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "No such file"),
        ("", "not JSON"),
        ("[" * 100_000, "not JSON"),
        ("[]" * 6_000_001, "limit of 6,000,000 arrays"),
        ("{}", "not a controller"),
        ('{"kind": "seekblocks controller", "format": 2}', "format 2"),
    ],
    ids=range(6),
)
def test_other_files_are_refused(text, message, tmp_path):
    if text is not None:
        (tmp_path / "state.json").write_text(text)
    with pytest.raises(sb.Error, match=message):
        sb.Controller.load(tmp_path / "state.json")


JUNK = [None, True, -1, 0, 0.5, 7, 1e308, 1e-320, 10**30, math.nan, math.inf, "", "x", "$a", [],
        [[]], [1, [2]], ["x"], [1, 2, 3], {}, {"y": []}, {".float": "nan"},
        {".float": []}]  # fmt: skip


def spoil(data, rng):
    """Replace, drop or add one entry, at any depth."""
    while True:
        key = rng.choice(list(data) if isinstance(data, dict) else range(len(data)))
        if not (isinstance(data[key], dict | list) and data[key]) or rng.random() < 0.15:
            break
        data = data[key]
    if (chance := rng.random()) < 0.1:
        del data[key]
    else:
        data["new" if chance < 0.15 and isinstance(data, dict) else key] = rng.choice(JUNK)


@pytest.mark.filterwarnings("ignore::seekblocks.DesignWarning")
def test_a_damaged_file_gives_our_error_or_a_working_controller(tmp_path):
    sound, path = tmp_path / "sound.json", tmp_path / "damaged.json"
    d = sb.schemes.classic_seeker("u", 0.0, a=0.1, omega=50, k=1, high_pass=5, bounds=(None, 1))
    sb.Controller(d, 0.01, delay=1).save(sound)
    rng, count, refused = random.Random(0), 60, 0
    for i in range(count):
        data = json.loads((FIXTURE if i % 10 == 0 else sound).read_text())
        spoil(data if i % 3 == 0 else data["diagram" if i % 3 == 1 else "memory"], rng)
        content = json.dumps(data).encode()
        if i % 7 == 0:
            at = rng.randrange(len(content))
            content = content[:at] + rng.randbytes(1) + content[at + 1 :]
        path.write_bytes(content)
        try:
            controller = sb.Controller.load(path)
        except sb.Error:
            refused += 1
        else:
            controller.tell(1.0)
            assert np.isfinite(controller.ask()).all() and controller.status
    assert count / 2 < refused < count
