"""What exported C shows its caller: a struct of named variables, and the files that hold it."""

import dataclasses
import math
import re
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from seekblocks.solver.codegen.c_text import RESERVED, comment, entries, indent, number, string
from seekblocks.solver.codegen.identifiers import Namespace
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tracer import Expr, flat

PRELUDE = """\
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __FAST_MATH__
#error "Compile without -ffast-math, which removes the checks for NaN and the clock's low digits."
#endif

/* Generated conditions can be always true, as for a diagram that has no states. */
#ifdef __clang__
#pragma clang diagnostic ignored "-Wtautological-compare"
#endif"""


@dataclasses.dataclass(frozen=True)
class Member:
    """A parameter, an input or an output.

    Attributes
    ----------
    name, group, word
        Its name in the diagram, the struct that it is in, and its name there.
    tracer, start
        Its symbols and their first values, or an output's expressions and None.
    """

    name: str
    group: str
    word: str
    tracer: Expr
    start: ArrayLike | None

    @property
    def member(self) -> str:
        """Its place in the model's struct."""
        return f"{self.group}.{self.word}"

    @property
    def nodes(self) -> dict[str, Node]:
        """Each entry's node, by the code that reaches it."""
        return dict(
            zip(entries(f"m->{self.member}", self.tracer.shape), flat(self.tracer), strict=True)
        )


@dataclasses.dataclass(frozen=True)
class Code:
    """A header and a source file. Every public name in them starts with `prefix`.

    Attributes
    ----------
    kind
        ``"model"`` or ``"controller"``, which is how the struct's name ends.
    step
        A step that suits the caller, in seconds.
    jumps
        For each state or delayed signal, what can set it at an instant. The outputs show that at
        once.
    fixed
        The entries of parameters that act at the start only.
    """

    kind: str
    title: str
    prefix: str
    header: str
    source: str
    variables: list[Member]
    step: float
    jumps: Mapping[Node, list[Node]] = dataclasses.field(default_factory=dict)
    fixed: Collection[Node] = ()


def members_of(
    group: str, tracers: Mapping[str, Expr], starts: Mapping[str, ArrayLike] | None = None
) -> list[Member]:
    """Return the members of one struct."""
    words = Namespace(RESERVED).add_all(tracers)
    return [
        Member(name, group, words[name], tracer, starts[name] if starts else None)
        for name, tracer in tracers.items()
    ]


def symbol_names(members: Iterable[Member]) -> dict[Node, str]:
    """Return the code that reaches each symbol of `members`."""
    return {node: code for member in members for code, node in member.nodes.items()}


def declarations(members: Iterable[Member]) -> str:
    """Return the structs that hold `members`, as part of the model's."""
    groups: dict[str, list[str]] = {}
    for member in members:
        size = "".join(f"[{n}]" for n in np.shape(member.tracer))
        remark = f" {comment(member.name)}" if member.name != member.word else ""
        groups.setdefault(member.group, []).append(f"double {member.word}{size};{remark}\n")
    structs = (f"struct {{\n{indent(''.join(lines))}}} {k};\n\n" for k, lines in groups.items())
    return indent("".join(structs))


def defaults(members: Iterable[Member]) -> str:
    """Return the statements that give `members` their first values."""
    return indent(
        "".join(
            f"{entry} = {number(value)};\n"
            for member in members
            if member.start is not None
            for entry, value in zip(member.nodes, np.ravel(member.start), strict=True)
        )
    )


def cases(messages: Mapping[str, str]) -> str:
    """Return the part of a switch that gives each label's message."""
    return "".join(
        f"    case {k}:\n        return {string(text)};\n" for k, text in messages.items()
    )


def size_in_words(doubles: int) -> str:
    """Return the size of so many numbers, rounded up, for a comment."""
    kilobytes = math.ceil(8 * doubles / 1000)
    return f"{kilobytes} kB" if kilobytes < 1000 else f"{math.ceil(kilobytes / 100) / 10:g} MB"


def function(remark: str, signature: str, body: str) -> str:
    """Return a private function, which compiles without warning whatever it leaves unused."""
    arguments = re.findall(r"(\w+)[,)]", signature)
    code = re.sub(r"/\*.*?\*/", "", body)
    unused = [name for name in arguments if not re.search(rf"(?<![\w.>])\b{name}\b", code)]
    voids = [indent(" ".join(f"(void){name};" for name in unused))] if unused else []
    lines = [comment(remark), f"static {signature}", "{", *voids, *filter(None, [body]), "}"]
    return "\n".join(lines)
