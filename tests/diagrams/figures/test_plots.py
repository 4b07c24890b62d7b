import io
import math
import re
from xml.sax.saxutils import escape

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection, PatchCollection, QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.text import Text

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.run.results import Result

plots = sb.plots
TIMES = np.linspace(0, 5, 501)


@pytest.fixture(autouse=True)
def close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def decay(x0=(3, 4), name="x"):
    """Return x' = -k x, and its cost |x|^2."""
    d = sb.Diagram()
    d.add(name, b.Integrator(x0))
    d.add("rate", b.Gain(-1))
    d.add("plant", b.StaticMap(lambda x: np.sum(x**2)))
    d.chain(name, "rate", name, "plant")
    return d


@pytest.fixture(scope="module")
def result():
    return sb.simulate(decay(), 5, t_eval=TIMES)


@pytest.fixture(scope="module")
def grid():
    """Return runs from three starts that settle fast or slowly, never settle, or overflow."""
    values = {"rate.k": [-2, -1, -0.1, 100], "x.initial": [[1, 0], [2, 0], [4, 0]]}
    return sb.sweep(decay(), 5, values, grid=True, t_eval=TIMES)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def only(ax, kind):
    (found,) = (item for item in ax.collections if isinstance(item, kind))
    return found


def test_a_seeker_shows_its_estimate_and_its_cost(result):
    figure = result.plot(target=[0, 1], bound=4)
    top, bottom = figure.axes
    assert plt.get_fignums() == [figure.number]
    assert (top.get_ylabel(), bottom.get_ylabel()) == ("x", "plant")
    assert legend_of(top) == ["x[0]", "x[1]"]
    assert np.array_equal(top.lines[1].get_xydata(), np.column_stack([TIMES, result["x"][:, 1]]))
    assert [set(line.get_ydata()) for line in top.lines[2:4]] == [{0}, {1}]
    assert set(top.lines[-1].get_xdata()) == set(bottom.lines[-1].get_xdata()) == {4}


def test_an_entry_and_a_moving_target(result):
    (ax,) = result.plot("x[1]", target={"x": "rate"}, labels={"x[1]": "$x_2$"}).axes
    assert np.array_equal(ax.lines[0].get_ydata(), result["x"][:, 1])
    assert np.array_equal(ax.lines[1].get_ydata(), result["rate"][:, 1])
    assert ax.get_ylabel() == "$x_2$"


def test_each_run_shows_its_own_target_if_that_is_a_signal():
    def following(level):
        return Result(TIMES, {"y": TIMES, "r": np.full(len(TIMES), level)}, {}, ("y", "r"), "exact")

    cases = {"a": following(1.0), "b": following(2.0), "c": following(1.0)}
    (ax,) = plots.signals(cases, "y", target="r").axes
    assert [set(line.get_ydata()) for line in ax.lines[3:]] == [{1}, {2}]


def test_compared_cases_keep_a_style_that_shows_in_grey(result):
    cases = dict.fromkeys(("a", "b", "c", "d"), result)
    first, second = plots.signals(cases, "x").axes
    assert legend_of(first) == list(cases) and second.get_legend() is None
    colours = [line.get_color() for line in first.lines]
    assert colours == [line.get_color() for line in second.lines] and len(set(colours)) == 4
    svg = io.StringIO()
    first.figure.savefig(svg, format="svg")
    dashes = {part.partition(";")[0] for part in svg.getvalue().split("stroke-dasharray")[1:]}
    assert len(dashes) == 3


def test_few_runs_are_named_and_many_are_bundled(grid):
    few = sb.sweep(decay(), 5, {"rate.k": [-1, -2]}, t_eval=TIMES)
    assert legend_of(few.plot("plant").axes[0]) == ["rate.k = -1", "rate.k = -2"]
    (ax,) = grid.plot("x[0]").axes
    lines = only(ax, LineCollection).get_segments()
    assert len(lines) == 12 and np.array_equal(lines[4][:, 1], grid["x"][4, :, 0])
    assert legend_of(ax) == ["failed"]
    crosses = ax.lines[0].get_xdata()
    assert crosses == pytest.approx([error.time for error in grid.errors[9:]], abs=0.02)
    assert ax.get_ylim() == pytest.approx((-1, 5), abs=1e-3)
    assert plots.path(grid).axes[0].get_xlim()[1] < 5


@pytest.mark.parametrize(("cycles", "banded"), [(20, False), (1000, True), (1e7, True)])
def test_a_ripple_too_fast_to_draw_becomes_its_envelope(cycles, banded):
    times = np.sort(np.random.default_rng(0).uniform(0, 1, 8000))
    y = times * np.cos(2 * np.pi * cycles * times)
    wave = Result(times, {"y": y}, {}, ("y",), "exact")
    (ax,) = wave.plot().axes
    assert bool(ax.patches) == banded
    if banded:
        lower, upper = (line.get_xydata()[1:-1] for line in ax.lines)
        # The edges are real samples, so they lie just inside the true envelope.
        for reach in (upper[:, 1] / upper[:, 0], -lower[:, 1] / lower[:, 0]):
            assert reach.max() <= 1 and reach.mean() > 0.99
    assert bool(wave.plot(envelope=not banded).axes[0].patches) != banded


def test_distance_is_on_a_logarithmic_scale(result, grid):
    (ax,) = plots.distance({"one": result, "many": grid}, "x", 0, 0.1).axes
    assert ax.get_yscale() == "log"
    assert ax.lines[0].get_ydata() == pytest.approx(5 * np.exp(-TIMES))
    assert len(only(ax, LineCollection).get_segments()) == 12


@pytest.mark.parametrize("cost", [lambda z: z @ z, "u @ u", b.QuadraticMap(2 * np.eye(2))])
def test_a_path_lies_over_the_costs_contours(result, cost):
    (ax,) = plots.path(result, plant=cost, target=[0, 0]).axes
    contours = only(ax, ContourSet)
    for level, line in zip(contours.levels, contours.get_paths(), strict=True):
        assert np.sum(line.vertices**2, axis=1) == pytest.approx(level, abs=0.01)
    assert np.array_equal(ax.lines[0].get_xydata(), result["x"])


def test_a_scalar_path_lies_on_the_costs_graph_where_that_is_defined():
    (ax,) = plots.path(sb.simulate(decay(4), 1), plant=math.sqrt, target=0).axes
    x, y = ax.lines[1].get_data()
    assert y == pytest.approx(np.sqrt(x), abs=1e-3)
    assert np.isnan(ax.lines[0].get_ydata()[0])


def test_settling_against_the_start_or_a_parameter(grid):
    (ax,) = plots.settling(grid, "x", 0, 0.1, bound=4.5).axes
    starts, times = ax.lines[0].get_data()
    assert starts.tolist() == [1, 2, 4] * 2
    assert times == pytest.approx(np.log(10 * starts) / np.repeat([2, 1], 3), abs=0.01)
    assert legend_of(ax) == ["$T^*$", "not settled", "failed"]
    assert set(ax.lines[-1].get_ydata()) == {4.5}
    (ax,) = plots.settling(grid, "x", 0, 0.1, against="rate.k").axes
    assert [set(line.get_xdata()) for line in ax.lines] == [{-2, -1}, {-0.1}, {100}]


def test_functions_are_told_apart_and_runs_that_never_started_are_counted():
    values = {"plant.function": [lambda x: math.log(x), lambda x: x], "x.initial": [-1, 2]}
    runs = sb.sweep(decay(1), 5, values, grid=True, t_eval=TIMES)
    (ax,) = plots.settling(runs, "x", 0, 0.1).axes
    assert legend_of(ax) == ["failed (1 at the start, not shown)"]
    cells = only(plots.convergence(runs, "x", 0, 0.1).axes[0], QuadMesh).get_array()
    assert cells.mask.tolist() == [[True, False], [False, False]]


def test_a_grid_is_mapped_in_cells(grid):
    ax, _ = plots.convergence(grid, "x", 0, 0.1).axes
    cells = only(ax, QuadMesh).get_array()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("rate.k", "x.initial[0]")
    assert cells[:, :2].data == pytest.approx(np.log([[10], [20], [40]]) / [2, 1], abs=0.01)
    assert cells.mask.tolist() == [[False, False, True, True]] * 3
    hatched = [item for item in ax.collections if isinstance(item, PatchCollection)]
    assert len({item.get_hatch() for item in hatched}) == 2
    assert legend_of(ax) == ["not settled", "failed"]


def test_scattered_runs_are_mapped_as_dots_and_the_worst_at_a_place_counts():
    values = {"x.initial": [[1, 0], [1, 0], [0, 2], [3, 4]], "rate.k": [-2, -1, -1, 0]}
    runs = sb.sweep(decay(), 5, values, t_eval=TIMES)
    ax, _ = plots.convergence(runs, "x", 0, 0.1, against=("x.initial[0]", "x.initial[1]")).axes
    assert ax.collections[0].get_offsets().tolist() == [[0, 2], [1, 0]]
    assert ax.collections[0].get_array().data == pytest.approx(np.log([20, 10]), abs=0.01)
    assert ax.lines[0].get_xydata().tolist() == [[3, 4]]


EVERY_PLOT = [
    lambda runs, **options: plots.signals(runs.results[0], "x", "plant", bound=4, **options),
    lambda runs, **options: plots.signals({"a": runs.results[0], "b": runs.results[3]}, **options),
    lambda runs, **options: plots.distance(runs.results[0], "x", 0, **options),
    lambda runs, **options: plots.path(runs.results[0], plant="u @ u", **options),
    lambda runs, **options: plots.settling(runs, "x", 0, 0.1, bound=4, **options),
    lambda runs, **options: plots.convergence(runs, "x", 0, 0.1, **options),
]


@pytest.mark.parametrize("plot", EVERY_PLOT)
def test_a_plot_fits_a_column_and_leaves_the_settings_alone(grid, plot):
    before = dict(mpl.rcParams)
    figure, pdf = plot(grid), io.BytesIO()
    figure.savefig(pdf, format="pdf")
    assert dict(mpl.rcParams) == before
    assert b"/Type3" not in pdf.getvalue()
    box = figure.get_tightbbox()
    assert box.x0 >= 0 and box.x1 * 72 <= 250
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 7


@pytest.mark.parametrize("plot", EVERY_PLOT)
def test_a_plot_draws_into_the_users_axes(grid, plot):
    figure, (left, right) = plt.subplots(1, 2)
    assert plot(grid, ax=right) is figure
    assert right.has_data() and not left.has_data()
    assert plt.get_fignums() == [figure.number]


@pytest.mark.parametrize("name", ["_x", r"$\bad{$", "a$b$c", "<&%#{>", r"\$"])
def test_names_stay_text(name):
    result = sb.simulate(decay(1, name), 1)
    svg = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        plots.signals({name: result, "other": result}, name).savefig(svg, format="svg")
    assert svg.getvalue().count(f">{escape(name)}</text>") == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, runs: r.plot("plnt"), "Did you mean 'plant'"),
        (lambda r, runs: r.plot("x[2]"), r"shape \(2,\)"),
        (lambda r, runs: r.plot("x", target=[1, 2, 3]), "shape"),
        (lambda r, runs: r.plot("x", target={"y": 1}), "no plotted signal 'y'"),
        (lambda r, runs: r.plot(["x", "plant"]), "Each name must be text"),
        (lambda r, runs: r.plot(bound="soon"), "bound"),
        (lambda r, runs: r.plot(labels=["x"]), "labels"),
        (lambda r, runs: r.plot(ax="left"), "Axes"),
        (lambda r, runs: plots.signals(r["x"]), "simulate"),
        (lambda r, runs: plots.signals([r, r]), "a dictionary of those"),
        (lambda r, runs: plots.path(r, plant=b.LowPass(1)), "static"),
        (lambda r, runs: plots.path(r, plant=sb.Diagram()), "static"),
        (lambda r, runs: plots.path(r, math.sqrt), "given as `plant`"),
        (lambda r, runs: plots.path(r, plant="u"), "one number"),
        (lambda r, runs: plots.path(r, signal="plant"), "Give `plant`"),
        (lambda r, runs: plots.settling(r, "x", 0, 1), "sweep"),
        (lambda r, runs: plots.settling(runs, "x", 0, 1, against="rate"), "'rate.k'"),
        (lambda r, runs: plots.convergence(runs, "x", 0, 1, against="rate.k"), "two"),
    ],
)
def test_bad_input_leaves_no_figure(result, grid, call, message):
    with pytest.raises(sb.Error, match=message):
        call(result, grid)
    assert plt.get_fignums() == []


def test_a_game_shows_each_estimate_by_default():
    game = sb.schemes.nash_seeker("u * (sum(u) - 3)", [0, 0], a=0.1, omega=[30, 40], k=0.1)
    figure = sb.simulate(game, 1).plot()
    assert [ax.get_ylabel() for ax in figure.axes] == ["player1.x", "player2.x"]


def test_a_cross_has_the_colour_of_its_run_and_is_explained():
    runs = sb.sweep(decay(), 5, {"rate.k": [-1, 100]}, t_eval=TIMES)
    for figure in (runs.plot("plant"), plots.path(runs), plots.distance(runs, "x", 0)):
        (ax,) = figure.axes
        assert legend_of(ax) == ["rate.k = -1", "rate.k = 100", "failed"]
        (cross,) = (line for line in ax.lines if line.get_marker() == "x")
        assert cross.get_color() == ax.get_legend().get_lines()[1].get_color()


def test_unsettled_runs_of_each_law_have_a_row_beyond_the_times(grid):
    (ax,) = plots.settling({"a": grid, "b": grid}, "x", 0, 0.1).axes
    rows = {line.get_ydata()[0] for line in ax.lines if line.get_marker() in "x^"}
    assert len(rows) == 2
    assert max(ax.get_yticks()) == 5 < min(rows) < max(rows) < ax.get_ylim()[1]


def test_a_short_logarithmic_axis_has_readable_ticks():
    values = {"x.initial": [0.5, 1, 2, 4], "rate.k": [-1, -2]}
    runs = sb.sweep(decay(1), 5, values, grid=True, t_eval=TIMES)
    figure = plots.convergence(runs, "x", 0, 0.1)
    figure.draw_without_rendering()
    ax = figure.axes[0]
    low, high = ax.get_xlim()
    ticks = [t for t in ax.get_xticklabels(which="both") if low < t.get_position()[0] < high]
    assert ax.get_xscale() == "log"
    assert [tick.get_text() for tick in ticks if tick.get_text()] == ["0.5", "1", "2", "5"]


def test_a_bound_after_the_end_is_in_view(result):
    low, high = result.plot("x", bound=8).axes[0].get_xlim()
    assert low == 0 and 8 < high < 8.5
    assert result.plot("x", bound=4).axes[0].get_xlim() == (0, 5)


def test_a_band_lies_between_the_percentiles_of_the_runs():
    runs = sb.sweep(decay(1.0), 5, {"x.initial": np.linspace(0, 10, 11)}, t_eval=TIMES)
    (ax,) = runs.plot("x", band=(20, 90)).axes
    assert legend_of(ax) == ["20 to 90% of runs"]
    t, y = ax.patches[0].get_xy().T
    assert sorted(set(np.round(y * np.exp(t), 3))) == [2, 9]
    assert ax.lines[0].get_ydata() == pytest.approx(5 * np.exp(-TIMES), rel=1e-4)
    with pytest.raises(sb.ParameterError, match="two percentiles"):
        runs.plot("x", band=(90, 10))


def test_a_band_goes_on_without_the_runs_that_failed(grid):
    (ax,) = plots.distance(grid, "x", [0, 0], band=True).axes
    assert "failed" in legend_of(ax)
    assert ax.lines[-1].get_ydata()[-1] == pytest.approx(2 * np.exp(-5), rel=1e-4)


def ramp(span, **events):
    times = np.linspace(0, span, 50)
    result = Result(times, {"y": times / span}, {}, ("y",), "exact")
    result.events.update({f"relay.{name}": np.array(at, float) for name, at in events.items()})
    return result


def test_events_are_marked_at_their_times():
    result = ramp(10, on=[1, 5], off=[3])
    (ax,) = result.plot().axes
    assert legend_of(ax) == ["relay.on", "relay.off"]
    assert sorted(list(line.get_xdata()) for line in ax.lines[1:]) == [[1, 5], [3]]
    assert legend_of(result.plot(events="relay.off").axes[0]) == ["relay.off"]
    assert len(result.plot(events=False).axes[0].lines) == 1
    assert legend_of(plots.signals({"a": result, "b": ramp(10)}).axes[0]) == ["a", "b", "events"]
    with pytest.raises(sb.ParameterError, match=r"Did you mean .relay\.on"):
        result.plot(events=["relay.onn"])


@pytest.mark.parametrize(
    ("span", "options", "title", "seconds"),
    [
        (86400, {}, "$t$ (h)", 3600),
        (30 * 86400, {}, "$t$ (d)", 86400),
        (600, {"time_unit": "min"}, "$t$ (min)", 60),
        (3600, {}, "$t$", 1),
        (86400, {"labels": {"t": "seconds"}}, "seconds", 1),
    ],
)
def test_the_ticks_of_time_agree_with_their_unit(span, options, title, seconds):
    figure = ramp(span).plot(**options)
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert (ax.get_xlabel(), ax.get_xlim()) == (title, (0, span))
    shown = [float(re.search(r"[\d.]+", tick.get_text())[0]) for tick in ax.get_xticklabels()]
    assert np.multiply(shown, seconds) == pytest.approx(ax.get_xticks())


def test_a_constraint_is_hatched_where_it_is_negative(result):
    (ax,) = plots.path(result, constraints="4 - u @ u").axes
    area, boundary = (item for item in ax.collections if isinstance(item, ContourSet))
    assert np.hypot(*boundary.get_paths()[0].vertices.T) == pytest.approx(2, abs=0.01)
    assert np.hypot(*area.get_paths()[0].vertices.T).min() > 1.99
    assert legend_of(ax) == ["infeasible"]


def test_plots_take_the_typeface_of_diagrams_where_it_has_the_characters(result):
    figure = result.plot("plant")
    figure.axes[0].set_xlabel("t_end > 0")
    figure.draw_without_rendering()
    assert figure.axes[0].yaxis.label.get_fontfamily() == ["cmr10"]
    assert figure.axes[0].xaxis.label.get_fontfamily()[0] == "STIXGeneral"


def test_a_short_noisy_log_with_steps_stays_a_line():
    times = np.arange(720.0)
    y = times // 180 + np.random.default_rng(0).normal(0, 0.05, 720)
    figure = Result(times, {"y": y}, {}, ("y",), "exact").plot(labels={"y": "Water (°C)"})
    (ax,) = figure.axes
    assert not ax.patches and np.array_equal(ax.lines[0].get_ydata(), y)
    assert ax.yaxis.label.get_fontfamily() == ["cmr10"]
