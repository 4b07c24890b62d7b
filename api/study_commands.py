"""The commands that run many simulations. Each one's first line of documentation is its help."""

import itertools
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from seekblocks import plots
from seekblocks.arguments import (
    assignment,
    check_plot,
    check_target,
    given,
    load_diagram,
    read_value,
    run_options,
    save_plot,
)
from seekblocks.diagrams.formats.values import decode
from seekblocks.diagrams.run.results import with_ending
from seekblocks.diagrams.run.studies import comparison, sweeps
from seekblocks.diagrams.run.studies.cases import MOST_RUNS, cases
from seekblocks.diagrams.run.studies.measures import Criteria, measure
from seekblocks.diagrams.run.studies.runs import Runs
from seekblocks.diagrams.run.studies.table import StudyTable, check_table_name
from seekblocks.solver.errors import Error, ParameterError
from seekblocks.solver.graph.tables import Floats


def sweep(arguments: Namespace) -> None:
    """Simulate a diagram file for many values of its parameters, and print a row for each run."""
    d = load_diagram(arguments)
    _check_files(arguments, arguments.file)
    if (arguments.target is None) != (arguments.tolerance is None):
        raise ParameterError("Give --target and --tolerance together.")
    options = run_options(d, arguments, arguments.file)
    values, options["seed"] = _cases(arguments, options.get("seed", 0))
    signal = arguments.signal
    if arguments.target is None:
        shown = options["record"] = arguments.record or [signal]
        runs = sweeps.sweep(d, values=values, **options)
        table = runs.table(**{f"last {name}": _last(runs, name) for name in shown})
    else:
        criteria = Criteria(**_criteria(arguments))
        runs, measures = measure(d, criteria, values=values, **options)
        table = runs.table(**measures)
    comparison.warn_of_failures(runs, "the sweep")
    _report(table, arguments.out)
    if arguments.plot is not None:
        if arguments.target is None or arguments.record:
            figure = runs.plot(*(arguments.record or [signal]))
        else:
            figure = plots.distance(runs, signal, criteria.target, criteria.tolerance)
        save_plot(figure, arguments.plot)
        print(f"Wrote {arguments.plot}.")
    if not runs.ok.any():
        raise Error("No run reached its end.")


def compare(arguments: Namespace) -> None:
    """Run several diagram files, and print a row of measures for each."""
    files = list(dict.fromkeys(arguments.files))
    stems = [Path(file).stem for file in files]
    names = stems if len(set(stems)) == len(stems) else files
    designs = {name: load_diagram(arguments, file) for name, file in zip(names, files, strict=True)}
    _check_files(arguments, *files)
    for d, file in zip(designs.values(), files, strict=True):
        d.simulation = run_options(d, arguments, file)
    first_seed = designs[names[0]].simulation.get("seed", 0)
    table = comparison.compare(
        designs,
        seed=0 if arguments.seeds is None else _seeds(arguments, first_seed),
        starts=list(map(read_value, arguments.start)) or None,
        **_criteria(arguments),
    )
    _report(table, arguments.out)
    if arguments.plot is not None:
        save_plot(table.plot(*(arguments.record or ())), arguments.plot)
        print(f"Wrote {arguments.plot}.")


def _last(runs: Runs, signal: str) -> Floats:
    """Return each run's last value, also if an event has ended it early. A failed run has NaN."""
    last = runs[signal][:, -1].copy()
    for i, result in enumerate(map(with_ending, runs)):
        if runs.ok[i] and len(result.t):
            last[i] = result[signal][-1]
    return last


def _check_files(arguments: Namespace, *sources: str) -> None:
    check_plot(arguments.plot, *sources)
    for out, source in itertools.product(arguments.out, sources):
        check_table_name(out)
        check_target(out, source)


def _criteria(arguments: Namespace) -> dict[str, Any]:
    criteria = given(arguments, "tolerance", "signal", "best", "constraint")
    return criteria | {"target": read_value(arguments.target)}


def _seeds(arguments: Namespace, first: int) -> range:
    count = 1 if arguments.seeds is None else arguments.seeds
    if not 1 <= count <= MOST_RUNS:
        raise ParameterError(f"--seeds must be from 1 to {MOST_RUNS:,}, not {count}.")
    return range(first, first + count)


def _cases(arguments: Namespace, first_seed: int) -> tuple[dict[str, list[Any]], list[int]]:
    """Return each parameter's value, and the seed, by run. Every case runs with every seed."""
    if not arguments.vary and arguments.seeds is None:
        raise ParameterError("There is nothing to sweep. Give --vary NAME=VALUES, or --seeds N.")
    values = {name: _values(name, given) for name, given in map(assignment, arguments.vary)}
    if len(values) < len(arguments.vary):
        raise ParameterError("A parameter has --vary twice. Give all its values in one list.")
    seeds = _seeds(arguments, first_seed)
    if not values:
        return {}, list(seeds)
    if not arguments.grid and len(set(map(len, values.values()))) > 1:
        raise ParameterError(
            "Run i takes item i of each --vary, but their numbers differ. Make them equal, or give "
            "--grid for every combination."
        )
    listed = cases(values, 0, arguments.grid)
    picks = cases({"case": range(len(listed))}, seeds, grid=True)
    columns = listed.columns.items()
    return {k: [column[i] for i in picks.columns["case"]] for k, column in columns}, [*picks.seeds]


def _values(name: str, given: object) -> list[Any]:
    """Return the items of a list, or the evenly spaced numbers of ``FIRST:LAST:COUNT``."""
    if isinstance(given, list):
        return list(map(decode, given))
    try:
        first, last, count = str(given).split(":")
        if 1 <= int(count) <= MOST_RUNS:
            return list(np.linspace(float(first), float(last), int(count)))
    except ValueError:
        pass
    raise ParameterError(
        f"--vary {name} needs a list, as {name}=[0.1,0.2], or FIRST:LAST:COUNT, as {name}=0.1:1:10."
    )


def _report(table: StudyTable, files: list[str]) -> None:
    for file in files:
        table.save(file)
    print(table, *(f"Wrote {file}." for file in files), sep="\n")
