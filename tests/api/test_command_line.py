import re
import shlex
import signal
import subprocess
import sys
import types
import warnings
from pathlib import Path

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import starters
from seekblocks.arguments import check_target
from seekblocks.cli import main
from seekblocks.diagrams.formats.block_entries import library

LAG = """\
format = 1
connections = ["step -> lag", "lag -> square"]

[parameters]
w = 2.0

[blocks]
step = { type = "Step", time = 1.0 }
lag = { type = "LowPass", cutoff = "$w", initial = 0.0 }
square = { type = "StaticMap", function = "u**2" }

[simulation]
t_end = 3.0
"""

COMMAND = [sys.executable, "-m", "seekblocks"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lag.toml").write_text(LAG)


@pytest.fixture
def call(capsys):
    def run(line, status=0):
        found = main(line.split())
        output = capsys.readouterr()
        assert found == status, output.err
        return output

    return run


def columns(source):
    return np.genfromtxt(source, delimiter=",", names=True, deletechars="")


def test_run_writes_and_prints_the_closed_form(call):
    printed = call("run lag.toml --out r.csv").out
    table = columns("r.csv")
    assert table.dtype.names == ("t", "step", "lag", "square")
    lag = 1 - np.exp(-2 * np.maximum(table["t"] - 1, 0))
    np.testing.assert_allclose(table["square"], lag**2, atol=1e-6)
    assert "At t = 3:\n  step    1\n  lag     0.981684\n" in printed


def test_options_replace_the_file_s(call):
    changes = "--set w=.5 --set step.time=0 --set square.function=3*u --set lag.initial=[0,1]"
    printed = call(f"run lag.toml --out - --t-end 0.3 --every 0.1 --record square {changes}").out
    table = columns(printed.splitlines())
    assert table.dtype.names == ("t", "square[0]", "square[1]")
    np.testing.assert_allclose(table["t"], [0, 0.1, 0.2, 0.3])
    np.testing.assert_allclose(table["square[0]"], 3 - 3 * np.exp(-table["t"] / 2), atol=1e-6)


def test_failed_run_writes_what_it_has(call):
    message = call("run lag.toml --out r.csv --set square.function=sqrt(0.5-u)", 2).err
    assert "The partial result, up to t = 1.3" in message
    assert "is in r.csv" in message
    assert columns("r.csv")["t"][-1] == pytest.approx(1 + np.log(2) / 2, abs=0.02)


def test_run_that_fails_at_its_start_keeps_the_old_result(call):
    Path("r.csv").write_text("old")
    assert (
        "nothing was written" in call("run lag.toml --out r.csv --set square.function=1/u", 2).err
    )
    assert Path("r.csv").read_text() == "old"


def test_own_types(call):
    Path("mine.py").write_text(
        "from seekblocks import blocks as b\n"
        "class Twice(b.StaticMap):\n"
        "    def equations(self, v): v.y = 2 * v.u\n"
    )
    Path("lag.toml").write_text(LAG.replace("StaticMap", "Twice"))
    assert "--types" in call("run lag.toml", 2).err
    assert "square  1.96337" in call("run lag.toml --types mine.py").out


@pytest.mark.parametrize("name", starters.names())
def test_every_starter_converges_and_is_sound(name, call):
    Path("s.toml").write_text(call(f"new {name}").out)
    call("run s.toml --out r.npz --record plant.u")
    with np.load("r.npz") as result:
        late = result["plant.u"][result["t"] > 35]
    np.testing.assert_allclose(late.mean(axis=0), [1, -2] if late.ndim > 1 else 1, atol=0.02)
    is_examined = not name.startswith(("perturb", "pi_", "prescribed", "sliding", "stochastic"))
    assert ("No findings" if is_examined else "Nothing was examined") in call("check s.toml").out


def test_every_scheme_has_a_starter():
    seekers = {name for name in sb.schemes.__all__ if "seeker" in name}
    assert set(starters.names()) == seekers | {"perturb_and_observe"}


def test_new_never_replaces_a_file(call):
    call("new classic_seeker --out s.toml")
    assert sb.load("s.toml").name == "classic seeker"
    assert "exists already" in call("new classic_seeker --out lag.toml", 2).err
    assert Path("lag.toml").read_text() == LAG


def test_check_exits_with_1_on_findings(call):
    call("new newton_seeker --out s.toml")
    assert "resonance: " in call("check s.toml --set omega=[250,500]", 1).out


def test_commands_in_the_manual_work():
    page = (Path(__file__).parents[2] / "docs/reference/command-line.md").read_text("utf-8")
    for line in re.findall(r"^seekblocks (.*)", page, re.MULTILINE):
        assert main(shlex.split(line)) == 0, line
    assert "<svg" in Path("seeker.svg").read_text("utf-8")
    assert "step" in Path("seeker.h").read_text("utf-8")


def test_export_cuts_out_every_plant_and_keeps_the_seed(call):
    Path("lag.toml").write_text(f"{LAG}seed = 5")
    call("export lag.toml --out lag.c --dt 0.1 --plant lag --plant square")
    assert "cutoff" not in Path("lag.h").read_text() and "lag_u;" in Path("lag.h").read_text()
    assert "m->memory.seed = 5.0;" in Path("lag.c").read_text()


def test_even_times_are_the_decimals_that_were_meant(call):
    printed = call("run lag.toml --out - --t-end 0.7 --every 0.1").out
    assert columns(printed.splitlines())["t"].tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def test_export_of_the_whole_diagram(call):
    Path("lag.toml").write_text(
        LAG.replace('["step ->', '["u ->').replace("\n", '\ninputs = ["u"]\n', 1)
    )
    call("export lag.toml --out lag.c --input u=[0,0,0]")
    assert "u[3]" in Path("lag.h").read_text()


def test_blocks_lists_and_describes_every_type(call):
    listing = call("blocks").out
    assert "\nLowPass(cutoff, [initial])\n    Low-pass filter" in listing
    for name in library():
        assert f"\n{call(f'blocks {name}').out.splitlines()[0]}\n" in f"\n{listing}"
    assert "Inputs: gradient, inverse_hessian\nOutputs: y" in call("blocks NewtonLaw").out


def test_paper_passes_on_its_folder(call, monkeypatch):
    folders = []
    stand_in = types.SimpleNamespace(reproduce=folders.append)
    monkeypatch.setitem(sys.modules, "seekblocks.experiments", stand_in)
    call("paper --out figures")
    assert folders == [Path("figures")]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run missing.toml", "Cannot read missing.toml"),
        ("run lag.toml --out r.xlsx", ".csv, .npz, .mat"),
        ("run lag.toml --out no/r.csv", "Cannot write no/r.csv"),
        ("run lag.toml --set ww=1", "Did you mean 'w'"),
        ("run lag.toml --set w", "NAME=VALUE"),
        ("run lag.toml --set w=fast", "w must be real numbers"),
        ("run lag.toml --every 0", "--every must be positive"),
        ("run lag.toml --every 1e-12", "more than 10,000,000 times"),
        ("run lag.toml --t-end nan --every 1", "t_end"),
        ("run lag.toml --record lagg", "Did you mean 'lag"),
        ("run lag.toml --types missing.py", "Cannot run missing.py"),
        ("draw lag.toml --out lag.gif", ".svg"),
        ("export lag.toml --out lag.exe", ".fmu"),
        ("export lag.toml --out lag.c --delay 1", "--dt"),
        ("new classic", "Did you mean 'classic_seeker'"),
        ("blocks Lowpass", "Did you mean 'LowPass'"),
    ],
)
def test_error_is_one_line(line, message, call):
    output = call(line, 2)
    assert message in output.err
    assert (output.out, output.err.count("\n"), output.err[:12]) == ("", 1, "seekblocks: ")


def test_run_needs_an_end(call):
    Path("lag.toml").write_text(LAG.replace("t_end = 3.0", ""))
    assert "give --t-end" in call("run lag.toml", 2).err


def test_usage(call):
    assert "usage: seekblocks" in call("", 2).err
    assert "required: --out" in call("draw lag.toml", 2).err
    assert "classic_seeker" in call("new --help").out
    assert call("--version").out.startswith("seekblocks ")


@pytest.mark.filterwarnings("default")
def test_warnings_and_faults_show_no_source(call, monkeypatch):
    def faulty(*args, **options):
        warnings.warn("Look out.", sb.DesignWarning, stacklevel=1)
        raise ZeroDivisionError

    monkeypatch.setattr("seekblocks.commands.simulate", faulty)
    warning, error = call("run lag.toml", 2).err.splitlines()
    assert warning == "seekblocks: warning: Look out."
    assert error.startswith("seekblocks: Unexpected ZeroDivisionError()")


def test_closed_pipe_ends_quietly():
    line = [*COMMAND, "run", "lag.toml", "--out", "-", "--every", "1e-4"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().strip() == b"t,step,lag,square"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_ends_a_long_run():
    # A process that is started in the background inherits an ignored SIGINT.
    Path("ready.py").write_text(
        "import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "import threading\nthreading.Timer(0.5, print, ['ready'], {'flush': True}).start()\n"
    )
    Path("lag.toml").write_text(f"{LAG}step = 1e-10\n")
    line = [*COMMAND, "run", "lag.toml", "--types", "ready.py", "--out", "r.csv"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            error = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (error, process.returncode) == (b"seekblocks: interrupted.\n", 130)
    assert not Path("r.csv").exists()


def test_a_result_does_not_replace_a_table_that_the_diagram_reads(call):
    Path("sun.csv").write_text(table := "t,y\n0,1\n1,2\n")
    Path("sun.toml").write_text(
        'format = 1\n[blocks]\ns = { type = "TimeSeries", file = "sun.csv" }'
    )
    Path("other.csv").hardlink_to("sun.csv")
    for name in ("./sun.csv", "other.csv"):
        assert "that the diagram reads" in call(f"run sun.toml --t-end 1 --out {name}", 2).err
    assert Path("sun.csv").read_text() == table


def test_an_export_does_not_replace_the_plants_fmu():
    Path("rig.fmu").touch()
    Path("rig.toml").write_text('[blocks]\nplant = { type = "FMU", path = "rig.fmu" }')
    with pytest.raises(sb.Error, match="that the diagram reads"):
        check_target("rig.fmu", "rig.toml")


def test_run_plots(call):
    assert "Wrote r.svg." in call("run lag.toml --record lag --plot r.svg").out
    assert "<svg" in Path("r.svg").read_text("utf-8")
    assert ".pdf, .png or .svg" in call("run lag.toml --plot lag.toml", 2).err


def test_sweep_tabulates_the_closed_form(call):
    call("sweep lag.toml --vary w=1:2:2 --vary st*.after=[1,3] --grid --record lag --out s.csv")
    expected = [after * (1 - np.exp(-2 * w)) for w in (1, 2) for after in (1, 3)]
    np.testing.assert_allclose(columns("s.csv")["last_lag"], expected, rtol=1e-6)
    call("sweep lag.toml --vary w=[2] --seeds 2 --signal lag --target 1 --tolerance .1 --out s.csv")
    np.testing.assert_allclose(
        columns("s.csv")["settling_time"], [1 + np.log(10) / 2] * 2, atol=0.01
    )


def test_runs_that_an_event_ends(call):
    d = sb.load("lag.toml")
    d.add("half", sb.blocks.Compare(">", 0.5))
    d.add("end", sb.blocks.Terminate())
    d.chain("lag", "half", "end")
    sb.save(d, "ends.toml")
    call("sweep ends.toml --vary w=[0.1,2] --record lag --out s.csv")
    np.testing.assert_allclose(columns("s.csv")["last_lag"], [1 - np.exp(-0.2), 0.5], rtol=1e-6)
    assert "--vary twice" in call("sweep ends.toml --vary w=[1] --vary w=[2]", 2).err
    d.simulation["t_eval"] = [3]
    sb.save(d, "ends.toml")
    assert "At t = 1.34657:" in call("run ends.toml").out
    call("sweep ends.toml --vary w=[2] --record lag --out s.csv")
    assert columns("s.csv")["last_lag"] == pytest.approx(0.5)


def test_compare_takes_each_files_options(call):
    Path("slow.toml").write_text(LAG.replace("w = 2.0", "w = 1.0") + 'method = "rk4"\nstep = 0.5')
    goal = "--signal lag --target 1 --tolerance 0.1"
    assert "slow" in call(f"compare lag.toml slow.toml {goal} --out c.csv --out c.tex").out
    np.testing.assert_allclose(
        columns("c.csv")["final_error"], [np.exp(-4), (233 / 384) ** 4], rtol=1e-5
    )
    assert r"\toprule" in Path("c.tex").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sweep lag.toml", "nothing to sweep"),
        ("sweep lag.toml --vary w=3", "needs a list"),
        ("sweep lag.toml --vary w=[1,2] --vary step.time=[1]", "--grid"),
        ("sweep lag.toml --seeds 2 --target 1", "together"),
        ("sweep lag.toml --seeds 0", "--seeds must be"),
        ("compare lag.toml --target 1 --tolerance 1 --out t.xls", ".csv or .tex"),
        ("compare lag.toml --target 1 --tolerance 1", "In the design 'lag'"),
    ],
)
def test_a_study_refuses_bad_arguments(line, words, call):
    assert words in call(line, 2).err
