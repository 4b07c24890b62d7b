"""State events and algebraic loops in the live controller, which has a measurement to wait for."""

import pickle

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b

from ..exports.export_tools import needs_gcc, run_c


def live(dt=0.1, options=None, **blocks):
    """Return the controller of a plant that is followed by the blocks, and fed by the last."""
    d = sb.Diagram()
    for name, block in {"plant": b.StaticMap(print), **blocks}.items():
        d.add(name, block)
    d.chain("plant", *blocks, "plant")
    return sb.Controller(d, dt, **(options or {}))


def answers(controller, readings):
    found = []
    for y in readings:
        controller.tell(y)
        found.append(controller.ask())
    return found


READINGS = [0.0, 1.5, 0.5, -1.5, 2.0, 2.0, -2.0, 3.0]


def counting(**options):
    blocks = {"relay": b.Relay(1, -1), "count": b.Counter()}
    return live(options=options, **blocks)


def test_a_chain_of_events_runs_within_the_sample_of_its_reading():
    assert answers(counting(), READINGS) == [0, 1, 1, 1, 2, 2, 2, 3]


def test_an_event_on_a_filtered_reading_shows_as_soon_as_the_filter_has_crossed():
    controller = live(lag=b.LowPass(1.0), relay=b.Relay(0.5, -0.5))
    assert controller.ask() == 0
    found = answers(controller, [0.0] + [1.0] * 8)
    assert found == (1 - np.exp(-0.1 * np.arange(9)) > 0.5).tolist()


def test_what_stands_for_the_first_reading_fires_nothing():
    controller = live(lag=b.LowPass(1.0), relay=b.Relay(0.5, -0.5))
    assert answers(controller, [None, None, 0.0, 0.0]) == [0, 0, 0, 0]


def test_a_failed_reading_fires_nothing():
    found = answers(counting(patience=0), [0.0, np.inf, np.nan, 2.0, None, 2.0])
    assert found == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("how", ["file", "pickle", "pause"])
def test_going_on_while_a_condition_holds_fires_nothing(how, tmp_path):
    controller = live(above=b.Compare(">", 0.0), hold=Tally())
    assert answers(controller, [1.0, -1.0, 1.0]) == [1, 1, 2]
    if how == "file":
        controller.save(tmp_path / "it.json")
        controller = sb.Controller.load(tmp_path / "it.json", types=[Tally])
    elif how == "pickle":
        controller = pickle.loads(pickle.dumps(controller))
    else:
        controller.pause()
        controller.resume()
    assert [controller.ask(), *answers(controller, [1.0, -1.0, 1.0])] == [2, 2, 2, 3]


class Tally(sb.Block):
    u, y, total = sb.Input(), sb.Output(), sb.State(discrete=True)

    def equations(self, v):
        v.y = v.total
        v.when("count", v.u > 0, total=v.total + 1)


class Troubled(Tally):
    def equations(self, v):
        super().equations(v)
        v.when("clear", v.u > 5, total=0)
        v.terminate("stop", v.u < -5)


@pytest.mark.parametrize(
    ("reading", "fault"), [(6.0, r"it\.clear: it resets a state"), (-6.0, "it.stop: it has ended")]
)
def test_a_clash_or_an_end_stops_the_controller_until_it_resumes(reading, fault):
    controller = live(it=Troubled())
    answers(controller, [1.0, 0.0])
    with pytest.warns(sb.DesignWarning, match=fault):
        assert answers(controller, [reading, 0.0, 1.0]) == [1, 1, 1]
    controller.resume()
    answers(controller, [reading, 0.0, 1.0])
    assert controller.status == "seeking" and controller.ask() == 2 + (reading > 0)


class Restless(sb.Block):
    u, y, mode = sb.Input(), sb.Output(), sb.State(discrete=True)

    def equations(self, v):
        v.y = v.mode
        v.when("up", (v.mode == 0) & (v.u > 0), mode=1)
        v.when("down", v.mode == 1, mode=0)


def test_an_endless_chain_is_a_fault():
    with pytest.warns(sb.DesignWarning, match=r"it\.(up|down): state events set each other off"):
        assert answers(live(it=Restless()), [0.0, 1.0]) == [0, 0]


def solving():
    """Return a controller whose output solves u = reading - u^2."""
    d = sb.Diagram()
    d.add("plant", b.StaticMap(print))
    d.add("error", b.Sum("+-"))
    d.add("square", b.StaticMap("u**2"))
    d.chain("plant", "error.u1", "square", "error.u2")
    d.connect("error", "plant")
    return sb.Controller(d, 0.1, y0=0.0)


def test_a_loop_is_solved_for_each_reading_and_one_without_a_solution_is_a_fault():
    controller = solving()
    assert answers(controller, [2.0, 6.0]) == pytest.approx([1, 2])
    with pytest.warns(sb.DesignWarning, match="loop"):
        assert answers(controller, [-1.0, 12.0]) == pytest.approx([2, 2])
    controller.resume()
    assert answers(controller, [12.0]) == pytest.approx([3])


@needs_gcc
@pytest.mark.parametrize("make", [counting, solving])
def test_the_c_equals_pythons(make, tmp_path):
    controller, readings = make(), READINGS if make is counting else np.abs(READINGS).tolist()
    controller.tell(2.0)
    statements = f"""
        const double readings[] = {{{str(readings)[1:-1]}}};
        it_init(&m);
        for (int i = 0; i < 8; i++) {{
            m.inputs.y = readings[i]; it_step(&m, IT_DT); SHOW(m.outputs);
        }}
    """
    assert run_c(tmp_path, controller, statements) == pytest.approx(answers(controller, readings))
