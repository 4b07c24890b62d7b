"""Compiling an FMU's sources into a library for this machine."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from seekblocks.diagrams.exports.fmu.standard import TYPES
from seekblocks.solver.errors import Error

# Each system's name in FMI 2 and in FMI 3, its libraries' suffix, and its further flags. Symbolic
# binding keeps two FMUs in one process from calling each other's functions.
_LINUX = "linux", "linux", ".so", ["-fPIC", "-Wl,-Bsymbolic", "-lm"]
_SYSTEMS = {
    "win32": ("win", "windows", ".dll", list[str]()),
    "darwin": ("darwin", "darwin", ".dylib", ["-fPIC"]),
}

# Optimising longer code, as a controller's long delay makes, takes gcc minutes.
_MOST_OPTIMISED = 300_000


def find_compiler() -> list[str]:
    """Return the command in the variable CC, or else the first usual one that exists."""
    chosen = os.environ.get("CC", "").strip()
    for program, *flags in _readings(chosen) if chosen else [["cc"], ["gcc"], ["clang"]]:
        if found := shutil.which(program):
            return [os.path.abspath(found), *flags]
    tried = f"CC names {chosen!r}, which is" if chosen else "cc, gcc and clang are"
    raise Error(
        f"An FMU needs a C compiler, and {tried} not found. Install gcc or clang, or put its path "
        "in the environment variable CC. Exporting to .c needs none."
    )


def binaries(compiler: list[str], texts: Mapping[str, str], name: str) -> dict[str, bytes]:
    """Return the library of the source files `texts`, by its places in the archive.

    FMI 2 has folders for x86 alone, but FMPy looks there on ARM too. So a library for ARM also
    goes in the folder that FMI 3 gives it.
    """
    old, new, suffix, flags = _SYSTEMS.get(sys.platform, _LINUX)
    folders = [f"{old}{64 if sys.maxsize > 2**32 else 32}"]
    if platform.machine().lower() in ("arm64", "aarch64"):
        folders.append(f"aarch64-{new}")
    library = _library(compiler, texts, f"library{suffix}", flags)
    return {f"binaries/{folder}/{name}{suffix}": library for folder in folders}


def _readings(command: str) -> list[list[str]]:
    """Return the ways to read a program and its flags, as its path may have unquoted spaces."""
    try:
        words = [word.strip('"') for word in shlex.split(command, posix=sys.platform != "win32")]
    except ValueError:
        words = command.split()
    return [[" ".join(words[:n]), *words[n:]] for n in range(len(words), 0, -1)]


def _library(compiler: list[str], texts: Mapping[str, str], target: str, flags: list[str]) -> bytes:
    # On Windows, a virus scanner may still hold the new library when the folder is removed.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, text in {**texts, "fmi2Functions.h": TYPES}.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        sources = [name for name in texts if name.endswith(".c")]
        level = "-O2" if sum(map(len, texts.values())) <= _MOST_OPTIMISED else "-O0"
        options = [] if any(flag.startswith("-O") for flag in compiler) else [level]
        options += ["-std=c99", "-ffp-contract=off", "-shared", "-o", target]
        command = [*compiler, *options, *sources, *flags]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        library = Path(folder, target)
        if done.returncode or not library.exists():
            raise Error(
                f"{compiler[0]} could not compile the FMU. Put the path of gcc or clang in the "
                f"environment variable CC. It said:\n{done.stderr[-2000:]}"
            )
        return library.read_bytes()
