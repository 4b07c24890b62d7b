"""An exported FMU's modelDescription.xml, by FMI 2.0."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from seekblocks.diagrams.exports.c.interface import Code, Member
from seekblocks.solver.codegen.c_text import entries
from seekblocks.solver.codegen.identifiers import unused
from seekblocks.solver.graph.nodes import Node, symbols_in
from seekblocks.solver.graph.tracer import flat

_STRUCTURED = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*(\[[\d,]+\])?", re.ASCII)


class Scalar(NamedTuple):
    """One entry of a variable: its name in the FMU, its place in the C struct, and its start."""

    name: str
    member: str
    causality: str
    variability: str
    node: Node
    start: float | None


def scalars(code: Code) -> list[Scalar]:
    """Return the FMU's variables by value reference: tunable ones, fixed ones, and outputs."""
    names: list[str] = []
    found: list[Scalar] = []
    for variable in sorted(code.variables, key=lambda v: v.group not in ("inputs", "outputs")):
        name = unused(variable.name, names)
        while any(scalar.name in names for scalar in _scalars(variable, name, code.fixed)):
            name = unused(f"{name}_", names)
        new = list(_scalars(variable, name, code.fixed))
        names += [name, *(scalar.name for scalar in new)]
        found += new
    return sorted(found, key=lambda scalar: (scalar.start is None, scalar.variability == "fixed"))


def description(
    code: Code, table: list[Scalar], guid: str, sources: list[str], times: Mapping[str, float]
) -> bytes:
    """Return the XML. `times` are attributes of the default experiment."""
    add = ElementTree.SubElement
    structured = all(_STRUCTURED.fullmatch(scalar.name) for scalar in table)
    root = ElementTree.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName="".join(c if c.isprintable() else " " for c in code.title),
        guid=guid,
        generationTool="seekblocks",
        variableNamingConvention="structured" if structured else "flat",
    )
    abilities = (
        "canHandleVariableCommunicationStepSize",
        "canNotUseMemoryManagementFunctions",
        "canGetAndSetFMUstate",
        "canSerializeFMUstate",
    )
    kind = add(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=code.prefix)
    files = add(kind, "SourceFiles")
    for name in sources:
        add(files, "File", name=name)
    categories = add(root, "LogCategories")
    for name in ("logStatusWarning", "logStatusError"):
        add(categories, "Category", name=name)
    add(root, "DefaultExperiment", {k: _real(v) for k, v in times.items()})

    variables = add(root, "ModelVariables")
    for reference, scalar in enumerate(table):
        element = add(variables, "ScalarVariable", name=scalar.name, valueReference=str(reference))
        element.set("causality", scalar.causality)
        element.set("variability", scalar.variability)
        add(element, "Real", {} if scalar.start is None else {"start": _real(scalar.start)})

    structure = add(root, "ModelStructure")
    outputs, initial = add(structure, "Outputs"), add(structure, "InitialUnknowns")
    inputs = {s.node: i for i, s in enumerate(table, start=1) if s.causality == "input"}
    for index, scalar in enumerate(table, start=1):
        if scalar.causality == "output":
            read = _read_at_once(scalar.node, code.jumps)
            used = " ".join(str(i) for node, i in inputs.items() if node in read)
            add(outputs, "Unknown", index=str(index), dependencies=used)
            add(initial, "Unknown", index=str(index))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


def _read_at_once(output: Node, jumps: Mapping[Node, list[Node]]) -> set[Node]:
    """Return the symbols that can change an output while the time stands still."""
    read = new = symbols_in([output])
    while new := symbols_in(value for x in new for value in jumps.get(x, ())) - read:
        read = read | new
    return read


def _scalars(variable: Member, name: str, fixed: Collection[Node]) -> Iterator[Scalar]:
    causality = {"parameters": "parameter", "inputs": "input"}.get(variable.group, "output")
    variability = "tunable" if causality == "parameter" else "continuous"
    shape = np.shape(variable.tracer)
    places = entries(variable.member, shape)
    for index, place, node in zip(np.ndindex(shape), places, flat(variable.tracer), strict=True):
        suffix = f"[{','.join(str(k + 1) for k in index)}]" if index else ""
        start = None if variable.start is None else float(np.asarray(variable.start)[index])
        kind = "fixed" if node in fixed else variability
        yield Scalar(name + suffix, place, causality, kind, node, start)


def _real(value: float) -> str:
    return repr(float(value)).replace("inf", "INF").replace("nan", "NaN")
