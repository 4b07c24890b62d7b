"""State events and resets in a user's block."""

import math

import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from wiring import ring, series

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.solver.graph.tracer import flat
from seekblocks.solver.ode import unpack


def own(equations, **members):
    """Return a block with the input u, the output y, the state x and the discrete state on."""
    ports = {"u": sb.Input(), "y": sb.Output(), "x": sb.State(), "on": sb.State(discrete=True)}

    def whole(self, v):
        v.y, v.der.x = v.x, 1.0
        equations(v)

    return type("Own", (sb.Block,), ports | {"equations": whole} | members)()


def fed(block, source=None):
    return series(source=source or b.Clock(), own=block)


class Ball(sb.Block):
    drag: float = 0.0
    start: sb.Value = 1.0

    y = sb.Output()
    height, speed = sb.State(), sb.State()

    def initialize(self, v):
        v.height = self.start

    def equations(self, v):
        v.y = v.height
        v.der.height, v.der.speed = v.speed, -9.81 - self.drag * v.speed * abs(v.speed)
        v.when("bounce", v.height < 0, speed=-0.8 * v.speed)


def test_a_ball_with_drag_bounces_when_scipy_says():
    def floor(t, x):
        return x[0]

    floor.terminal, floor.direction = True, -1
    t, x, times = 0, [1, 0], []
    for _ in range(4):
        flight = solve_ivp(
            lambda t, x: [x[1], -9.81 - 0.3 * x[1] * abs(x[1])],
            (t, 9), x, "DOP853", events=floor, rtol=1e-12, atol=1e-12,
        )  # fmt: skip
        t, x = flight.t[-1], [0, -0.8 * flight.y[1, -1]]
        times.append(t)
    assert_allclose(
        sb.simulate(series(ball=Ball(0.3)), t + 0.01).events["ball.bounce"], times, 1e-6
    )


def test_an_array_of_conditions_acts_entry_by_entry():
    events = sb.simulate(series(ball=Ball(start=[1, 4])), 1.3).events
    fall = math.sqrt(2 / 9.81)
    assert_allclose(events["ball.bounce[0]"], [fall, 2.6 * fall], atol=1e-8)
    assert_allclose(events["ball.bounce[1]"], [2 * fall], atol=1e-8)


def test_events_on_the_branches_of_an_if():
    def relay(v):
        v.y = v.on
        if v.on:
            v.when("off", v.u < -0.5, on=False)
        else:
            v.when("on", v.u > 0.5, on=True)

    result = sb.simulate(fed(own(relay), b.Sine(1)), 1, t_eval=[0, 0.5, 1])
    assert result["own"].tolist() == [0, 1, 0]
    assert_allclose([result.events["own.on"], result.events["own.off"]], [[1 / 12], [7 / 12]], 1e-6)


@pytest.mark.parametrize(("at_start", "count"), [(True, 2), (False, 1)])
def test_a_condition_that_holds_at_the_start(at_start, count):
    block = own(lambda v: v.when("high", v.u > -0.5, at_start=at_start, on=v.on + 1))
    assert sb.simulate(fed(block, b.Sine(1)), 1, record=["own.on"])["own.on"][-1] == count


def test_a_condition_is_reduced_to_the_inequality_behind_logic_blocks():
    blocks = {"c": b.Compare("<", 2), "no": b.Not(), "k": b.Gain(3)}
    d = series(t=b.Clock(), **blocks, own=own(lambda v: v.when("late", v.u, x=0)))
    system = unpack(sb.assemble(d))[0]
    assert flat(system.events[0].condition) == flat(~(system.t < 2))


def test_a_state_that_is_reset_does_not_follow_its_flow():
    def flow(self, v, dt):
        v.next.x = v.x + dt

    block = own(lambda v: v.when("full", v.x >= 1, x=0), flow=flow)
    assert sb.simulate(fed(block), 10.5)["own"][-1] == pytest.approx(0.5, abs=1e-9)


@pytest.mark.parametrize("halve", [lambda x: x / 2, lambda x: float(x) / 2])
def test_an_update_resets_a_continuous_state_after_a_sampler_has_read_it(halve):
    def update(self, v):
        v.next.x = halve(v.x)

    d = series(
        t=b.Clock(),
        own=own(lambda v: None, update=update, instant=lambda self, k: k),
        hold=b.SampleHold(1),
    )
    result = sb.simulate(d, 2.5, t_eval=[1.5, 2.5])
    assert_allclose([result["own"], result["hold"]], [[1, 1.25], [1, 1.5]])


def test_a_black_box_may_be_part_of_a_condition():
    block = own(lambda v: v.when("full", v.call(math.exp, v.x) > 2, x=0))
    assert_allclose(sb.simulate(fed(block), 1).events["own.full"], [math.log(2)], atol=1e-7)


@pytest.mark.parametrize("name", ["when", "terminate"])
def test_a_state_hides_the_method_of_its_name(name):
    block = own(lambda v: setattr(v, "y", getattr(v, name)), **{name: sb.State(3, discrete=True)})
    assert sb.simulate(fed(block), 1)["own"][-1] == 3


def test_a_block_whose_event_undoes_its_own_condition_at_the_start():
    def flip(v):
        v.y = v.on
        if v.u < 0.5:
            v.when("low", v.u < 0.5, on=1)

    assert sb.simulate(ring(own=own(flip), k=b.Gain(1)), 1)["own"].tolist()[0] == 1


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        (lambda v: setattr(v, "on", 1), r"on is a discrete state.*v\.when\("),
        (lambda v: setattr(v.next, "on", 1), r"cannot set v\.next\.on.*v\.when\("),
        (lambda v: setattr(v.der, "on", 1), r"cannot set v\.der\.on"),
        (lambda v: setattr(v, "x", 0), r"set v\.der\.x, not v\.x.*v\.when\("),
        (lambda v: v.u > 1 and setattr(v, "on", 1), r"own \(Own\): on is a discrete state"),
        (lambda v: v.when("a", v.x > 1) and None, "does not go in an `if`"),
        (lambda v: v.when("a", (v.x > 1) & ~v.on, on=1), "take comparisons"),
        (lambda v: v.delayed(v.x, 1 + v.u), "the option `longest`"),
        (lambda v: setattr(v, "u", 0), "u is an input"),
        (lambda v: v.when("a", v.x > 1, y=0), "can reset only states"),
        (lambda v: v.when(v.x > 1, "a", x=0), "first argument is its name"),
        (lambda v: v.when(v.x > 1, x=0), "first argument is its name"),
        (lambda v: v.when("a", lambda: v.x > 1), "is a function"),
        (lambda v: v.when("a", "x > 1"), "condition of the event 'a' must be real"),
        (lambda v: [v.when("a", v.x > 1), v.when("a", v.x > 2)], "two events are named 'a'"),
        (lambda v: v.when("a", math.exp(v.x) > 2, x=0), "must be traceable.*v.call"),
    ],
)
def test_what_cannot_work_is_refused_with_the_cure(equations, words):
    with pytest.raises(sb.DiagramError, match=words):
        sb.assemble(fed(own(equations)))


def test_an_event_that_untraceable_code_declares_late_stops_the_run():
    block = own(lambda v: float(v.x) > 0.5 and v.when("a", v.x > 1, x=0))
    with pytest.raises(sb.SimulationError, match="must be traceable"):
        sb.simulate(fed(block), 2)


def test_an_update_cannot_declare_an_event():
    block = own(lambda v: None, update=lambda self, v: v.when("a", v.x > 1), instant=lambda s, k: k)
    with pytest.raises(sb.DiagramError, match="Move it to `equations`"):
        sb.assemble(fed(block))


@pytest.mark.parametrize("condition", [lambda v: v.x == 1, lambda v: v.x - 1])
def test_a_condition_that_the_solver_would_step_over_is_warned_of(condition):
    with pytest.warns(sb.DesignWarning, match=r"own\.a .* equal"):
        sb.assemble(fed(own(lambda v: v.when("a", condition(v), x=0))))
