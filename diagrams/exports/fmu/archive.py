"""A diagram or a controller as an FMU for co-simulation: its C, compiled, described and zipped."""

import io
import re
import textwrap
import uuid
import zipfile
from pathlib import Path

from seekblocks.diagrams.exports.c.files import code_of
from seekblocks.diagrams.exports.c.interface import Code
from seekblocks.diagrams.exports.exportable import Exportable
from seekblocks.diagrams.exports.fmu.compiling import binaries, find_compiler
from seekblocks.diagrams.exports.fmu.description import Scalar, description, scalars
from seekblocks.diagrams.exports.fmu.standard import stubs
from seekblocks.diagrams.exports.fmu.wrapper import ADAPTERS, WRAPPER
from seekblocks.diagrams.run.live.stepping import Stepping
from seekblocks.solver.codegen.identifiers import spelled

# A header of such a name would hide one that the sources include.
_HEADERS = re.compile(r"fmi2\w*|math|float|limits|std(def|int|lib)|strings?|features|alloca", re.I)


def fmu_files(subject: Exportable | Stepping, path: Path) -> dict[Path, bytes]:
    """Return an FMU with the sources, and with a library for this machine."""
    compiler = find_compiler()
    prefix = spelled(path.stem)
    header = f"{prefix}_model.h" if _HEADERS.fullmatch(prefix) else f"{prefix}.h"
    code = code_of(subject, prefix, header)
    table = scalars(code)
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, code.header + code.source)}}}"
    sources = {f"{prefix}.c": code.source, f"{prefix}_fmi.c": _wrapper(code, header, table, guid)}
    times = {"stepSize": code.step}
    if isinstance(subject, Exportable):
        times["startTime"], times["stopTime"] = subject.span()
    texts = sources | {header: code.header}
    members = {
        "modelDescription.xml": description(code, table, guid, list(sources), times),
        **binaries(compiler, texts, prefix),
        **{f"sources/{name}": text.encode() for name, text in texts.items()},
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return {path: buffer.getvalue()}


def _wrapper(code: Code, header: str, table: list[Scalar], guid: str) -> str:
    names = {"p": code.prefix, "P": code.prefix.upper(), "step": f"{code.step:g}"}
    offsets = "\n".join(f"offsetof(Model, {scalar.member})," for scalar in table)
    settable = [scalar for scalar in table if scalar.start is not None]
    return WRAPPER.substitute(
        names,
        header=header,
        kind=code.kind,
        guid=guid,
        offsets=textwrap.indent(offsets, "    "),
        tunable=sum(scalar.variability != "fixed" for scalar in settable),
        settable=len(settable),
        adapter=ADAPTERS[code.kind].substitute(names),
        stubs=stubs(),
    )
