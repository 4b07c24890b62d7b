"""The blocks with state events, against closed forms and outside results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from wiring import ring, series

import seekblocks as sb
from seekblocks import blocks as b


def added(d, *wires, **blocks):
    for name, block in blocks.items():
        d.add(name, block)
    for wire in wires:
        d.chain(*wire.split())
    return d


def test_a_thermostat_switches_at_its_closed_form_times():
    # The room cools towards 10, and heats towards 30, with a time constant of 1.
    d = ring(relay=b.Relay(21, 19, high=10, low=30), room=b.LowPass(1, initial=19))
    events = sb.simulate(d, 1).events
    half = np.log(11 / 9)
    assert_allclose(events["relay.on"], half * np.array([1, 3]), atol=1e-7)
    assert_allclose(events["relay.off"], half * np.array([2, 4]), atol=1e-7)


def test_a_relay_acts_on_each_entry_and_lists_only_its_switchings():
    d = series(u=b.Sine(1, offset=[0, 1]), relay=b.Relay(0.5, -0.5, 3, -1))
    result = sb.simulate(d, 2, t_eval=[0, 0.25, 0.75])
    assert result["relay"].tolist() == [[-1, 3], [3, 3], [-1, 3]]
    assert_allclose(result.events["relay.on[0]"], [1 / 12, 13 / 12], atol=1e-7)
    assert result.events["relay.on[1]"].tolist() == [0]
    assert len(result.events["relay.off[1]"]) == 0


def test_a_filter_starts_from_a_relay_that_switches_at_the_start():
    d = series(u=b.Constant(2), relay=b.Relay(1, 0, high=5), lag=b.LowPass(1))
    assert sb.assemble(d).x0.tolist() == [5]


def test_a_relay_whose_levels_are_swapped_names_the_cure():
    with pytest.raises(sb.ParameterError, match="swap on with off, and high with low"):
        b.Relay(19, 21)


def test_a_timer_that_resets_itself_fires_every_time():
    d = sb.Diagram()
    added(
        d,
        "one x.u",
        "x full x.reset",
        one=b.Constant(1),
        x=b.ResetIntegrator(),
        full=b.Compare(">=", 1e-3),
    )
    times = sb.simulate(d, 10.0005).events["x.reset"]
    assert_allclose(times, np.arange(1, 10_001) * 1e-3, atol=1e-9)


def test_logic_on_all_inputs():
    d = sb.Diagram()
    blocks = {"p": b.Constant([0, 0, 2, 1]), "q": b.Constant([-1, 1, 0, 3]), "no": b.Not()}
    pairs = {"all": b.And(), "any": b.Or(), "less": b.Compare("<"), "same": b.Compare("==")}
    added(
        d,
        "q no",
        *(f"{u} {k}.u{i}" for k in pairs for i, u in ((1, "p"), (2, "q"))),
        **blocks,
        **pairs,
    )
    result = sb.simulate(d, 1)
    assert [result[name][-1].tolist() for name in (*pairs, "no")] == [
        [0, 0, 0, 1],
        [0, 1, 1, 1],
        [0, 1, 0, 1],
        [0, 0, 0, 0],
        [1, 0, 1, 0],
    ]


def test_edges_are_counted_but_not_a_high_start():
    d = series(u=b.Sine(1, phase=np.pi / 2), rise=b.RisingEdge())
    blocks = {"fall": b.FallingEdge(), "any": b.Or(), "count": b.Counter(10), "plain": b.Counter()}
    added(d, "rise any.u1", "u fall any.u2 count", "u plain", **blocks)
    result = sb.simulate(d, 2)
    assert_allclose(result.events["rise.edge"], [0.75, 1.75], atol=1e-7)
    assert_allclose(result.events["count.count"], [0.25, 0.75, 1.25, 1.75], atol=1e-7)
    assert (result["count"][-1], result["plain"][-1], result["any"].max()) == (14, 2, 0)


def test_a_counter_that_resets_itself_counts_modulo():
    d = sb.Diagram()
    blocks = {
        "u": b.Pulse(1, 0.5, 0.25),
        "n": b.Counter(resettable=True),
        "full": b.Compare("==", 3),
    }
    added(d, "u n.u", "n full n.reset", **blocks)
    assert sb.simulate(d, 7, t_eval=range(8))["n"].tolist() == [0, 1, 2, 0, 1, 2, 0, 1]


def test_a_timer_and_an_on_delay():
    d = series(u=b.Sine(0.25), timer=b.Timer())
    added(d, "u late", late=b.OnDelay([0.5, 3]))
    result = sb.simulate(d, 6, t_eval=[0.4, 1.5, 3, 4.25, 5])
    assert_allclose(result["timer"], [0.4, 1.5, 0, 0.25, 1], atol=1e-7)
    assert result["late"].T.tolist() == [[0, 1, 0, 0, 1], [0] * 5]
    assert_allclose(result.events["late.on[0]"], [0.5, 4.5], atol=1e-7)


def test_a_latch_remembers_and_its_reset_wins(respond):
    y = respond(
        b.Latch(), [0.5, 1.1, 1.5, 2.5, 3.1, 3.22, 3.4], b.Pulse(2, 0.25, 1), b.Pulse(9, 1.2, 2)
    )
    assert y.tolist() == [0, 1, 1, 0, 0, 1, 1]


def test_a_triggered_hold_samples_at_each_crossing(respond):
    y = respond(b.TriggeredHold(-1), [0.25, 0.75, 2], b.Clock(), b.Sine(1, -1, offset=-0.5))
    assert_allclose(y, [-1, 7 / 12, 19 / 12], atol=1e-7)


def test_a_condition_ends_the_run():
    d = series(t=b.Clock(), square=b.StaticMap("u**2"), big=b.Compare(">", 2), end=b.Terminate())
    result = sb.simulate(d, 5)
    assert result.t[-1] == pytest.approx(2**0.5, abs=1e-7)
    assert_allclose(result.events["end.stop"], [2**0.5], atol=1e-7)


def outside_model(name):
    d, pulse, x = sb.Diagram(), b.Pulse(1, 0.5), b.ResetIntegrator()
    if name == "Hysteresis":
        return series(u=b.Sine(1), x=b.Relay(0.5, -0.5))
    if name == "SelfResettingIntegrator":
        return added(d, "u x.u", "x c x.reset", u=b.Constant(1), x=x, c=b.Compare(">=", 1))
    if name == "ResetHoldIntegrator":
        return added(d, "p k x.u", "p no x.reset", p=pulse, k=b.Gain(2), no=b.Not(), x=x)
    edges = {"rise": b.RisingEdge(), "fall": b.FallingEdge(), "any": b.Or()}
    wires = "p k x.u", "p rise any.u1", "p fall any.u2 x.reset"
    x = b.ResetIntegrator(lower=-0.75, upper=0.75)
    return added(d, *wires, p=pulse, k=b.StaticMap("4 * u - 2"), x=x, **edges)


@pytest.mark.parametrize(
    "name", ["Hysteresis", "SelfResettingIntegrator", "LimResetIntegrator", "ResetHoldIntegrator"]
)
def test_the_modelica_standard_library_agrees(outside, name):
    t, y = np.loadtxt(outside(f"msl_{name}.csv"), delimiter=",", skiprows=1).T
    instants = t[1:][np.diff(t) < 1e-9]
    between = np.abs(t[:, None] - instants).min(axis=1) > 1e-5
    found = sb.simulate(outside_model(name), t[-1], t_eval=t[between])["x"]
    assert between.sum() > 1000
    assert_allclose(found, y[between], atol=1e-8)
