"""A diagram or a controller as an FMU for co-simulation: its C, compiled, described and zipped."""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from pathlib import Path

from seekblocks.diagrams.exports.c.expressions import indent
from seekblocks.diagrams.exports.c.files import code_of
from seekblocks.diagrams.exports.c.interface import Code
from seekblocks.diagrams.exports.exportable import Exportable
from seekblocks.diagrams.exports.fmu import wrapper
from seekblocks.diagrams.exports.fmu.description import Scalar, description, scalars
from seekblocks.diagrams.exports.identifiers import spelled
from seekblocks.diagrams.run.live.stepping import Stepping
from seekblocks.solver.errors import Error

_PLATFORMS = {"win32": ("win", ".dll"), "darwin": ("darwin", ".dylib")}
_FLAGS = ["-std=c99", "-ffp-contract=off", "-shared", "-fPIC"]

# Optimising longer code, as a controller's long delay makes, takes gcc minutes.
_MOST_OPTIMISED = 300_000


def fmu_files(subject: Exportable | Stepping, path: Path) -> dict[Path, bytes]:
    """Return an FMU with the sources, and with a library for this machine."""
    compiler = _compiler()
    prefix = spelled(path.stem)
    code = code_of(subject, prefix, f"{prefix}.h")
    table = scalars(code)
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, code.header + code.source)}}}"
    sources = {f"{prefix}.c": code.source, f"{prefix}_fmi.c": _wrapper(code, table, guid)}
    times = {"stepSize": code.step}
    if isinstance(subject, Exportable):
        times["startTime"], times["stopTime"] = subject.span()
    texts = sources | {f"{prefix}.h": code.header}
    system, suffix = _PLATFORMS.get(sys.platform, ("linux", ".so"))
    platform = f"{system}{64 if sys.maxsize > 2**32 else 32}"
    members = {
        "modelDescription.xml": description(code, table, guid, list(sources), times),
        f"binaries/{platform}/{prefix}{suffix}": _library(compiler, texts, suffix),
        **{f"sources/{name}": text.encode() for name, text in texts.items()},
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return {path: buffer.getvalue()}


def _wrapper(code: Code, table: list[Scalar], guid: str) -> str:
    names = {"p": code.prefix, "P": code.prefix.upper(), "step": f"{code.step:g}"}
    return wrapper.WRAPPER.substitute(
        names,
        kind=code.kind,
        guid=guid,
        offsets=indent("\n".join(f"offsetof(Model, {scalar.member})," for scalar in table)),
        settable=sum(scalar.start is not None for scalar in table),
        adapter=wrapper.ADAPTERS[code.kind].substitute(names),
        stubs="\n\n".join(_stub(name, *parts) for name, parts in wrapper.STUBS.items()),
    )


def _stub(name: str, further: str, value: str) -> str:
    arguments = ", ".join(filter(None, ["fmi2Component c", further]))
    voids = " ".join(f"(void){word};" for word in re.findall(r"(\w+)(?:\[\])?(?:,|$)", arguments))
    return f"fmi2Status fmi2{name}({arguments})\n{{\n    {voids}\n    return {value};\n}}"


def _compiler() -> list[str]:
    """Return the command in the variable CC, or else the first usual one that exists."""
    chosen = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if found := shutil.which(command[0]):
            return [os.path.abspath(found), *command[1:]]
    tried = f"CC names {chosen[0]!r}, which is" if chosen else "cc, gcc and clang are"
    raise Error(
        f"An FMU needs a C compiler, and {tried} not found. Install gcc or clang, or put its path "
        "in the environment variable CC. Exporting to .c needs none."
    )


def _library(compiler: list[str], texts: dict[str, str], suffix: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in (texts | {"fmi2Functions.h": wrapper.TYPES}).items():
            Path(folder, name).write_text(text)
        sources = [name for name in texts if name.endswith(".c")]
        # Two FMUs in one process must not call each other's functions.
        own = [] if sys.platform in _PLATFORMS else ["-Wl,-Bsymbolic"]
        level = "-O2" if sum(map(len, texts.values())) <= _MOST_OPTIMISED else "-O0"
        command = [*compiler, level, *_FLAGS, *own, *sources, "-o", f"library{suffix}", "-lm"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        library = Path(folder, f"library{suffix}")
        if done.returncode or not library.exists():
            raise Error(
                f"{compiler[0]} could not compile the FMU. Put the path of gcc or clang in the "
                f"environment variable CC. It said:\n{done.stderr[-2000:]}"
            )
        return library.read_bytes()
