"""Running what `export` writes, with the tools that a user would."""

import csv
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b

GCC = shutil.which("gcc")
OMC = shutil.which(os.environ.get("OMC") or "omc")
IS_LINUX = sys.platform == "linux"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]

needs_gcc = pytest.mark.skipif(not GCC, reason="gcc is not installed")
needs_omc = pytest.mark.skipif(not OMC, reason="OpenModelica's omc is not in OMC or on PATH")

_MAIN = """
#include <math.h>
#include <stdio.h>
#include "it.h"
#define SHOW(value) fwrite(&(value), sizeof(value), 1, shown)
#define SAY(value) do { double said = (value); SHOW(said); } while (0)
#define CHECK(call) do { int s = (call); if (s) return fputs(it_message(s), stderr), 1; } while (0)
int main(void)
{
    static it_%s m;
    FILE *shown = fopen("shown.bin", "wb");
    %s
    return fclose(shown);
}
"""

# OpenModelica's 21 C files compile five times as fast as one file, which reads each header once.
# make reads these rules before OpenModelica's own.
_ONE_FILE = r"""
override MAINOBJ = all.o
override OFILES =
all.c: ; for h in It.Model*.h; do printf '\n#pragma once\n' >> $$h; done; \
    printf '#include "%s"\n' It.Model*.c > $@
.PHONY: all.c
"""


class ToolFailure(AssertionError):
    """An exported model, or the tool that runs it, has reported an error."""


def run_c(folder, subject, statements, flags=(), **options):
    """Export as it.c, run `statements` on the struct m, and return the numbers that they show.

    On Linux the program gets a stack of 256 kB.
    """
    sb.export(subject, folder / "it.c", **options)
    kind = "controller" if isinstance(subject, sb.Controller) else "model"
    (folder / "main.c").write_text(_MAIN % (kind, statements), "utf-8")
    run([GCC, *STRICT, *flags, "it.c", "main.c", "-o", "it", "-lm"], folder)
    run(["sh", "-c", "ulimit -s 256 && ./it"] if IS_LINUX else [folder / "it"], folder)
    return np.fromfile(folder / "shown.bin")


def trajectory(start, dt, steps):
    """Return the statements that show all outputs, at the start and after each step."""
    return f"""
        CHECK(it_reset(&m, {start}));
        SHOW(m.outputs);
        for (int i = 0; i < {steps}; i++) {{ CHECK(it_step(&m, {dt!r})); SHOW(m.outputs); }}
    """


def c_trajectory(folder, d, dt, steps, start=0.0, **options):
    """Return those outputs side by side, with a row for each time."""
    statements = "it_init(&m);" + trajectory(start, dt, steps)
    return run_c(folder, d, statements, **options).reshape(steps + 1, -1)


def run_modelica(folder, d, stop, intervals, overrides="", start=0.0, **options):
    """Return OpenModelica's columns by name, at even times, each after any event there."""
    sb.export(d, folder / "It.mo", **options)
    flags = overrides and f', simflags="-override={overrides}"'
    (folder / "run.mos").write_text(
        'loadFile("It.mo"); getErrorString();\n'
        f'simulate(It.Model, stopTime={stop}, numberOfIntervals={intervals}, outputFormat="csv", '
        f'cflags="-O0"{flags}); getErrorString();\n'
    )
    # omc finds its compiler on PATH, and conda puts that beside it.
    path = os.pathsep.join([os.path.dirname(OMC), os.environ["PATH"]])
    (folder / "one.mk").write_text(_ONE_FILE)
    env = {**os.environ, "PATH": path, "MAKEFILES": "one.mk"}
    log = run([OMC, "run.mos"], folder, env=env).decode()
    if "The simulation finished successfully" not in log or re.search("Error|Warning", log):
        raise ToolFailure(log)
    with open(folder / "It.Model_res.csv", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    table = np.array(rows, dtype=float)
    times = np.linspace(start, stop, intervals + 1)
    last = np.searchsorted(table[:, 0], times + 1e-9 * (stop - start)) - 1
    return dict(zip(names, table[last].T, strict=True))


def started(path, folder, start=0.0, logger=None, **experiment):
    """Return an FMU that is ready to step, and its value references by name."""
    import fmpy

    description = fmpy.read_model_description(str(path))
    unpacked = fmpy.extract(str(path), str(folder / "open"))
    fmu = fmpy.instantiate_fmu(unpacked, description, logger=logger)
    fmu.setupExperiment(startTime=start, **experiment)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    return fmu, {v.name: v.valueReference for v in description.modelVariables}


def columns(table, name):
    """Return the entries of one variable of FMPy's or OpenModelica's result, side by side."""
    names = table if isinstance(table, dict) else table.dtype.names
    found = [key for key in names if key.partition("[")[0] == name]
    found.sort(key=lambda key: [int(i) for i in re.findall(r"\d+", key[len(name) :])])
    return np.column_stack([table[key] for key in found])


def simulated(d, times, **options):
    """Return each of the diagram's own outputs as `simulate` gives it, with a row for each time."""
    result = sb.simulate(d, times[-1], t_start=times[0], t_eval=times, **options)
    return {name: result[name].reshape(len(times), -1) for name in d.outputs}


def showing(d, *names):
    """Return a copy of a diagram whose outputs, out0, out1, ..., are these signals."""
    d = d.copy()
    for i, name in enumerate(names):
        d.output(f"out{i}", name)
    return d


def row(*blocks, feed=True):
    """Return blocks b0, b1, ... in series, with the output y and, to `feed`, the input u."""
    d = sb.Diagram("row")
    for i, block in enumerate(blocks):
        d.add(f"b{i}", block)
    d.chain(*d.blocks)
    if feed and blocks[0].inputs:
        d.input("u", "b0")
    d.output("y", f"b{len(blocks) - 1}")
    return d


def paper_scheme(law, **changes):
    """Return a seeker on the paper's map, with a dither slow enough for any solver."""
    plant = b.QuadraticMap([[4, 1], [1, 2]], [-4, -6], 11)
    settings = {"a": 0.3, "theta": [5, 7], "eps1": 0.25, "eps2": 1.0, "high_pass": 5.0}
    return sb.schemes.extremum_seeker(plant, law, [1, 2], **{**settings, "xi1_0": 0.3, **changes})


def run(command, folder, **options):
    # Linux's `timeout` also ends the programs that the command has started.
    command = ["timeout", "200", *command] if IS_LINUX else command
    done = subprocess.run(command, cwd=folder, capture_output=True, timeout=250, **options)
    if done.returncode:
        raise ToolFailure((done.stderr + done.stdout[:2000]).decode(errors="replace"))
    return done.stdout
