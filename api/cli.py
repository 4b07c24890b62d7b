"""The ``seekblocks`` command: its arguments, and how it ends."""

import argparse
import contextlib
import errno
import functools
import importlib.metadata
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from seekblocks import commands, starters, study_commands
from seekblocks.solver.errors import Error

_FAILED = 2
# What a shell reports for a program that SIGINT or SIGPIPE ended.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if argv is None:
        # Commands only save their plots, and need no window system that may be missing or broken.
        os.environ["MPLBACKEND"] = "agg"
    try:
        with _plain_output():
            status = _dispatch(argv)
            sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print("seekblocks: interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except Exception as error:
        if _is_closed_pipe(error):
            _drop_output()
            return _PIPE_CLOSED
        if sys.flags.dev_mode:
            raise
        if isinstance(error, OSError):
            _drop_output()
        print(f"seekblocks: {_message(error)}", file=sys.stderr)
        return _FAILED


def _dispatch(argv: Sequence[str] | None) -> int:
    parser = _parser()
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if "command" not in arguments:
        parser.print_help(sys.stderr)
        return _FAILED
    return int(arguments.command(arguments) or 0)


def _is_closed_pipe(error: Exception) -> bool:
    """Windows reports a write to a closed pipe as an invalid argument."""
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and is_invalid)


def _message(error: Exception) -> str:
    if isinstance(error, Error):
        return str(error)
    if isinstance(error, OSError):
        return f"Cannot use {error.filename or 'the output'}: {error.strerror or error}."
    if isinstance(error, MemoryError):
        return "Out of memory. Record fewer signals, or use a smaller diagram."
    return (
        f"Unexpected {error!r}. This is a fault in seekblocks: "
        "`python -X dev -m seekblocks ...` shows the traceback to report."
    )


@contextlib.contextmanager
def _plain_output() -> Iterator[None]:
    """Show each warning as one line, and escape what the terminal cannot show."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"seekblocks: warning: {message}", file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def _drop_output() -> None:
    """Discard what cannot be written, as Python would try again at its exit, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


@functools.cache
def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="seekblocks", description="Extremum seeking as block diagrams.", allow_abbrev=False
    )
    version = importlib.metadata.version("seekblocks")
    parser.add_argument("--version", action="version", version=f"seekblocks {version}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND")

    def add(command: Callable[..., int | None], *groups: Callable[..., None]) -> None:
        text = (command.__doc__ or "").partition("\n")[0]
        own = choices.add_parser(command.__name__, help=text, description=text, allow_abbrev=False)
        own.set_defaults(command=command)
        for group in groups:
            group(own.add_argument)

    add(commands.new, _new_options)
    add(commands.run, _file_options, _run_options, _simulation_options)
    studied = _simulation_options, _study_options
    add(study_commands.sweep, _file_options, _sweep_options, *studied)
    add(study_commands.compare, _compare_options, _change_options, *studied)
    add(commands.draw, _file_options, _draw_options)
    add(commands.edit, _edit_options, _types_option)
    add(commands.check, _file_options)
    add(commands.export, _file_options, _export_options)
    add(commands.blocks, _blocks_options)
    add(commands.paper, _paper_options)
    return parser


_Add = Callable[..., Any]
_REPEATED = {"action": "append", "default": []}


def _file_options(add: _Add) -> None:
    add("file", metavar="FILE", help="a diagram file")
    _change_options(add)


def _change_options(add: _Add) -> None:
    add("--set", metavar="NAME=VALUE", help="change a parameter, as law.k=0.2", **_REPEATED)
    _types_option(add)


def _types_option(add: _Add) -> None:
    allowed = "run this, and use its block classes; or FMU or Modelica, to allow such blocks"
    add("--types", metavar="FILE.py", help=allowed, **_REPEATED)


def _edit_options(add: _Add) -> None:
    add("file", metavar="FILE", nargs="?", help="a diagram file")
    add("--port", metavar="N", type=int, default=0, help="the port to serve on (default: any)")
    add("--no-browser", action="store_true", help="only print the address")


def _new_options(add: _Add) -> None:
    add("scheme", metavar="SCHEME", help=f"one of {', '.join(starters.names())}")
    add("--out", metavar="FILE", type=Path, help="a new file to write (default: standard output)")


def _run_options(add: _Add) -> None:
    add(
        "--out", metavar="RESULT", help="a .csv, .npz or .mat file, or - for CSV on standard output"
    )
    add("--plot", metavar="FIGURE", help="a .pdf, .png or .svg file to plot the run in")


def _sweep_options(add: _Add) -> None:
    values = "a parameter's values, as law.k=[0.1,0.2], or FIRST:LAST:COUNT as law.k=0.1:1:10"
    add("--vary", metavar="NAME=VALUES", help=values, **_REPEATED)
    add("--grid", action="store_true", help="run every combination of the values")
    add("--target", metavar="VALUE", help="measure each run against this, as [1,-2]")
    add("--tolerance", metavar="DISTANCE", type=float, help="how near the target counts as settled")


def _compare_options(add: _Add) -> None:
    add("files", metavar="FILE", nargs="+", help="a diagram file for each design")
    add("--start", metavar="VALUE", help="a first value of x to run from", **_REPEATED)
    add("--target", metavar="VALUE", required=True, help="where the signal should go, as [1,-2]")
    near = "how near the target counts as settled"
    add("--tolerance", metavar="DISTANCE", type=float, required=True, help=near)


def _study_options(add: _Add) -> None:
    add("--seeds", metavar="N", type=int, help="run with N seeds, from --seed on")
    add("--signal", metavar="NAME", default="x", help="the signal to measure (default: x)")
    add("--best", metavar="COST", type=float, help="the best cost, for the regret")
    add("--constraint", metavar="H", help="a signal, or a formula in u, that must not be negative")
    add("--out", metavar="TABLE", help="a .csv or .tex file for the table", **_REPEATED)
    add("--plot", metavar="FIGURE", help="a .pdf, .png or .svg file for the plot")


def _simulation_options(add: _Add) -> None:
    add("--t-end", metavar="T", type=float, help="when to stop")
    add("--every", metavar="DT", type=float, help="the time between recorded values")
    add("--record", metavar="SIGNAL", action="append", help="keep and plot this signal")
    add("--method", help="the integrator, as in `simulate`")
    add("--seed", metavar="N", type=int, help="chooses the noise")


def _draw_options(add: _Add) -> None:
    add("--out", metavar="FIGURE", required=True, help="a .svg, .pdf, .png or .tex file")
    add("--width", metavar="POINTS", type=float, help="the width to fit")
    add("--values", action="store_true", default=None, help="show parameters as numbers")
    add("--expand", action="store_true", default=None, help="open the subsystems")


def _export_options(add: _Add) -> None:
    add("--out", metavar="TARGET", required=True, help="a .c, .fmu or .mo file")
    add("--input", metavar="NAME=VALUE", action="append", default=[], help="an input's first value")
    add("--dt", type=float, help="export the controller, without the plant, for this sample time")
    add("--plant", metavar="BLOCK", action="append", help="with --dt: cut it out (default: plant)")
    add("--delay", metavar="N", type=int, help="with --dt: the measurement's delay, in samples")


def _blocks_options(add: _Add) -> None:
    add("type", metavar="TYPE", nargs="?", help="describe this one in full")


def _paper_options(add: _Add) -> None:
    add("--out", metavar="DIR", type=Path, required=True, help="the folder to write to")
