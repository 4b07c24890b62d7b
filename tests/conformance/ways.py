"""The columns of the conformance table: every way to run a diagram.

Each takes a case and a folder, and returns y by lane and time, with NaN after the run's end.
"""

import functools

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.solver.methods.choice import METHODS

from ..diagrams.exports.export_tools import GCC, OMC, ToolFailure, run_c, run_modelica, started


def padded(case, values):
    return np.append(values, np.full(len(case.times) - len(values), np.nan))


def recorded(case, result):
    return padded(case, result["y"][np.isin(result.t, case.times)])


def by_method(method, case, folder):
    step = case.step if method == "rk4" else None
    options = {"t_start": case.start, "t_eval": case.times, "record": ["y"], "step": step}
    return [recorded(case, sb.simulate(case.diagram, case.times[-1], method=method, **options))]


def by_sweep(case, folder):
    options = {"t_start": case.start, "t_eval": case.times, "record": ["y"]}
    runs = sb.sweep(case.diagram, case.times[-1], {"p": [case.p, *case.others]}, **options)
    for error in filter(None, runs.errors):
        raise error
    return [recorded(case, result) for result in runs.results]


def by_controller(case, folder):
    """The controller's plant takes y, and its measurement goes nowhere."""
    d = case.diagram.copy()
    d.add("plant", b.Gain(1.0))
    d.connect(d.outputs["y"], "plant")
    controller, found = sb.Controller(d, case.step), []
    samples = round(case.span / case.intervals / case.step)
    try:
        while len(found) < len(case.times):
            for _ in range(samples if found else 0):
                controller.tell(0.0)
            found.append(controller.ask())
    except sb.DesignWarning as warning:
        if "it has ended the run" not in str(warning):
            raise
    return [padded(case, found)]


def by_c(case, folder):
    if not GCC:
        pytest.skip("gcc is not installed")
    statements = f"""
        it_init(&m);
        CHECK(it_reset(&m, {case.start}));
        SHOW(m.outputs.y);
        for (int i = 0; i < {case.intervals}; i++) {{
            const int status = it_step(&m, {case.span / case.intervals});
            if (status == IT_ENDED) break;
            CHECK(status);
            CHECK(m.warning);
            SHOW(m.outputs.y);
        }}
    """
    return [padded(case, run_c(folder, case.diagram, statements))]


def by_fmu(case, folder):
    fmpy = pytest.importorskip("fmpy")
    if not GCC:
        pytest.skip("gcc is not installed")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CC", f"{GCC} -O0")
        sb.export(case.diagram, path := folder / "it.fmu")
    log, dt = [], case.span / case.intervals
    fmu, at = started(path, folder, case.start, lambda *parts: log.append(parts[-1].decode()))
    found = fmu.getReal([at["y"]])
    try:
        for t in case.times[:-1]:
            fmu.doStep(t, dt)
            found += fmu.getReal([at["y"]])
    except fmpy.fmi1.FMICallException as failure:
        if not fmu.getBooleanStatus(fmpy.fmi2.fmi2Terminated):
            raise ToolFailure(" ".join(log)) from failure
    finally:
        fmu.freeInstance()
    if log:
        raise ToolFailure(" ".join(log))
    return [padded(case, found)]


def by_modelica(case, folder):
    if not OMC:
        pytest.skip("OpenModelica's omc is not in OMC or on PATH")
    # OpenModelica keeps a delay's past at the recorded times only, so it needs the usual 1000.
    table = run_modelica(folder, case.diagram, case.times[-1], 1000, start=case.start)
    t, y = (table[name][:: 1000 // case.intervals] for name in ("time", "y"))
    return [np.where(t < case.times - 1e-6 * case.span, np.nan, y)]


WAYS = {
    **{method: functools.partial(by_method, method) for method in METHODS},
    "sweep": by_sweep,
    "controller": by_controller,
    "C": by_c,
    "FMU": by_fmu,
    "Modelica": by_modelica,
}
