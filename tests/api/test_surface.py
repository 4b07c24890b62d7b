"""The public surface is what surface.txt records. Run this file to record an addition."""

import argparse
import inspect
from pathlib import Path

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks import cli, starters
from seekblocks.blocks.scope import RESERVED
from seekblocks.editor import actions, web
from seekblocks.editor.running import Running
from seekblocks.editor.session import Session

RECORD = Path(__file__).with_name("surface.txt")
MODULES = {"sb": sb, "sb.blocks": sb.blocks, "sb.schemes": sb.schemes, "sb.plots": sb.plots}
PROTOCOLS = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__")

# The constructors of the other classes are not public: users only receive their instances.
CONSTRUCTED = (sb.Block, sb.Controller, sb.Diagram, sb.Input, sb.Output, sb.State)

# A block is inspected with these for its required parameters, and with 1 for any other.
ARGUMENTS = {"f": "u", "function": "u", "index": 0, "lower": 0, "width": 0.5, "den": [1, 1]}
ARGUMENTS |= {"points": [1, 2, 3], "t": [1, 2, 3], "values": [0.1, 0.4, 0.2]}

# The settings that give a block other ports or states.
VARIANTS = {
    b.PVModule: {"irradiance": None, "temperature": None},
    b.RiccatiFilter: {"form": "direct"},
    b.Unicycle: {"speed": 1, "turn_rate": 1},
    b.WindRotor: {"wind": None, "pitch": None, "points": [[1, 2]] * 2, "values": [[0, 0.4]] * 2},
}


def signature(function):
    """Return the arguments and their defaults, without annotations and `self`."""
    given = inspect.signature(function).parameters.values()
    bare = [item.replace(annotation=item.empty) for item in given if item.name != "self"]
    return str(inspect.Signature(bare))


def members(path, item, without=()):
    """Yield the public methods and attributes of a class or an instance."""
    for name in dir(item):
        if name not in without and (name in PROTOCOLS or not name.startswith("_")):
            member = getattr(item, name)
            if isinstance(member, sb.Input | sb.Output | sb.State):
                continue
            is_method = inspect.isroutine(member) and name not in PROTOCOLS
            yield f"{path}.{name}{signature(member) if is_method else ''}"


def block_lines(path, kind):
    parameters = inspect.signature(kind).parameters
    yield from members(path, kind, without=[*dir(sb.Block), *parameters])
    if kind in (b.FMU, b.Modelica):  # Their ports are those of a file.
        return
    required = {n: ARGUMENTS.get(n, 1) for n, p in parameters.items() if p.default is p.empty}
    blocks = {"": kind(**required)}
    if kind in VARIANTS:
        blocks[" variant"] = kind(**required | VARIANTS[kind])
    for variant, block in blocks.items():
        for part in ("inputs", "outputs", "states"):
            yield from (f"{path}{variant} {part[:-1]} {name}" for name in getattr(block, part))


def name_lines(path, item):
    if inspect.isfunction(item):
        yield path + signature(item)
    elif not inspect.isclass(item):
        yield path
    elif issubclass(item, Exception):
        yield path
        yield from (f"{path} derives from {base.__name__}" for base in item.__mro__[1:-2])
    else:
        yield path + (signature(item) if issubclass(item, CONSTRUCTED) else "")
        if item in (sb.Block, sb.Scope):
            yield from members(path, item)
        elif issubclass(item, sb.Block):
            yield from block_lines(path, item)


def instances():
    """Return one of each thing that the public functions give, by the name to record it under."""
    d = sb.schemes.extremum_seeker(
        "u**2", b.FixedTimeLaw(0.1), 1, a=0.5, theta=50, eps1=1, eps2=1, high_pass=5
    )
    lag = sb.Diagram()
    lag.add("x", b.LowPass(lag.parameter("w", 1.0), initial=0))
    lag.input("u", "x")
    runs, layout = sb.sweep(d, 0.01, {"a": [0.5]}), sb.layout(lag)
    named = [
        d, lag.blocks["x"].cutoff, sb.State(), sb.assemble(d), runs, runs.results[0],
        sb.Controller(d, 0.001), sb.linearize(lag), sb.settling_times(d),
        sb.Finding("code", "message"), sb.describe(b.Gain)["k"],
        sb.compare({"one": d}, 0.01, target=0, tolerance=1),
        sb.response(b.LowPass(1.0, 0), at=0, omega=[1], amplitude=1),
        sb.steady_map(b.LowPass(1.0, 0), [0, 1]),
        sb.optimize(d, 0.01, lambda runs: runs["x"][:, -1] ** 2, {"a": (0.4, 0.5)}),
    ]  # fmt: skip
    return {f"sb.{type(item).__name__}": item for item in named} | {
        "sb.Runs.table()": runs.table(),
        "sb.layout()": layout,
        "sb.layout().wires[i]": layout.wires[0],
        "sb.layout().labels[i]": layout.labels[0],
    }


def scheme_lines(path, d):
    """Yield the names by which users reach a scheme's signals and parameters."""
    yield from (f"{path} block {name}" for name in d.blocks)
    yield from (f"{path} parameter {name}" for name in d.parameters)
    if "player1" in d.blocks:
        yield from scheme_lines(f"{path} player1", d.blocks["player1"])


def command_lines(path, parser):
    yield " ".join([path, *(a.metavar for a in parser._actions if not a.option_strings)])
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield from command_lines(f"{path} {name}", command)
        elif action.option_strings and action.dest != "help":
            notes = [" VALUE"] * (action.nargs != 0) + [" (required)"] * action.required
            notes += [" (repeatable)"] * isinstance(action, argparse._AppendAction)
            yield from (f"{path} {flag}{''.join(notes)}" for flag in action.option_strings)


def editor_lines():
    for route in web.application(service=None, token="").routes:
        yield f"editor route {min(route.methods)} {route.path}"
    for kind, owner, names in [
        ("request", Session, Session.requests),
        ("request", Running, Running.requests),
        ("command", actions.Edit, actions._DIRECT),
        ("command", actions.Actions, actions._OWN),
    ]:
        yield from (f"editor {kind} {name}{signature(getattr(owner, name))}" for name in names)


def surface():
    lines = {*command_lines("seekblocks", cli._parser()), *editor_lines()}
    for prefix, module in MODULES.items():
        for name in module.__all__:
            lines.update(name_lines(f"{prefix}.{name}", getattr(module, name)))
    for path, item in instances().items():
        inherited = dir(np.ndarray) if isinstance(item, np.ndarray) else ()
        lines.update(members(path, item, without=inherited))
    lines.update(members("sb.SimulationError", sb.SimulationError(""), without=dir(Exception)))
    lines.update(f"sb.Scope.{name}" for name in RESERVED if not hasattr(sb.Scope, name))
    for name in starters.names():
        lines.update(scheme_lines(f"sb.schemes.{name}", starters.starter(name)))
    return lines


def test_the_surface_is_as_recorded():
    found, recorded = surface(), set(RECORD.read_text(encoding="utf-8").splitlines())
    changes = [f"- {line}" for line in sorted(recorded - found)]
    changes += [f"+ {line}" for line in sorted(found - recorded)]
    assert not changes, "\n".join(
        [
            "The public surface has changed:",
            *changes,
            "Users' code and files rely on each line marked -: restore it, unless the line marked",
            "+ only adds an optional argument. An addition is for good. To record one, run",
            "`python tests/api/test_surface.py`, and commit surface.txt.",
        ]
    )


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(surface())), encoding="utf-8")
