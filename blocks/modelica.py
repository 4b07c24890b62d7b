"""A Modelica model as a block. OpenModelica makes an FMU of it, which is kept for later."""

import functools
import hashlib
import itertools
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import KW_ONLY
from pathlib import Path
from typing import Any

from seekblocks.blocks.fmu.block import ExchangedModel
from seekblocks.blocks.parameters import check
from seekblocks.solver.errors import Error, ParameterError, unknown_name
from seekblocks.solver.files import atomic

MOST_SOURCE_BYTES = 256 * 2**20
"""How large a model's file, or all the files of its package, may be."""

_NAME = re.compile(r"(?:[A-Za-z_]\w*|'[^'\\\n\"]+')(?:\.(?:[A-Za-z_]\w*|'[^'\\\n\"]+'))*", re.ASCII)
_PLACE = re.compile(r"\[(.+?):(\d+):\d+-\d+:\d+:\w+\] ")
_MOST_LINES = 12

# omc loads a library when a `uses` annotation or the model itself first names it.
_SCRIPT = """
loaded := loadFile({path});
messages := getErrorString();
made := if loaded then buildModelFMU({model}, "2.0", "me", "model") else "";
messages := messages + getErrorString();
writeFile("messages", messages);
writeFile("sources", sum(getSourceFile(c) + "\\n" for c in getClassNames()));
if loaded and not existClass({model}) then
  writeFile("absent", sum(typeNameString(c) + "\\n" for c in getClassNames(recursive=true)));
end if;
"""


class Modelica(ExchangedModel):
    """A Modelica model, with its inputs, outputs and parameters. It needs OpenModelica.

    x' = f(t, x, u), and y = h(t, x, u).

    Here f and h are the model's own equations, between its events. OpenModelica makes an FMU of it
    for model exchange, once for each version of the source.

    A model can run any code on your computer. Use only one that you trust.

    Parameters
    ----------
    path
        The ``.mo`` file, or a package's folder or its ``package.mo``.
    model
        The model's full name, such as ``"Plants.Pump"``.
    start_values
        Values for its parameters and other variables, by their names in the model.
    """

    path: str | os.PathLike[str]
    model: str
    _: KW_ONLY
    start_values: Any = ()

    def __post_init__(self) -> None:
        is_name = isinstance(self.model, str) and bool(_NAME.fullmatch(self.model))
        check("model", self.model, is_name, "the name of a Modelica class, such as 'Plants.Pump'")
        if isinstance(self.path, str | os.PathLike) and os.path.isdir(self.path):
            object.__setattr__(self, "path", os.path.join(self.path, "package.mo"))
        super().__post_init__()

    def _fmu_path(self) -> str:
        path = Path(self.path)
        version = path, self.model, tuple(map(_stamp, _files_of(path)))
        # The user may have deleted the cache's folder since.
        if not os.path.isfile(_fmu_of(*version)):
            _fmu_of.cache_clear()
        return _fmu_of(*version)


@functools.lru_cache(maxsize=16)
def _fmu_of(path: Path, model: str, stamps: object) -> str:
    """Return the FMU of a model, which is made unless this version of it has been."""
    omc = shutil.which(os.environ.get("OMC") or "omc")
    if omc is None:
        raise Error(
            "The Modelica block needs OpenModelica's compiler, omc. Install it from "
            "openmodelica.org, or by `conda install -c conda-forge openmodelica`. Then put omc on "
            "PATH, or its file's name in the environment variable OMC."
        )
    # The folder counts, as a model may read the files beside it.
    setting = str(path), model, _stamp(Path(omc).resolve()), os.environ.get("OPENMODELICALIBRARY")
    digest = hashlib.blake2b(repr(setting).encode(), digest_size=16)
    for file in _files_of(path):
        digest.update(hashlib.blake2b(os.fsencode(file) + file.read_bytes()).digest())
    fmu = _cache() / f"{digest.hexdigest()}.fmu"
    if not (fmu.is_file() and _are_unchanged(fmu.with_suffix(".json"))):
        _build(omc, path, model, fmu)
    return str(fmu)


def _build(omc: str, path: Path, model: str, fmu: Path) -> None:
    """Make the FMU, and note beside it the libraries that it was made from."""
    quoted = '"{}"'.format(re.sub(r'(["\\])', r"\\\1", _files_of(path)[0].as_posix()))
    # omc finds its C compiler on PATH, and conda puts that beside it.
    environment = os.environ | {
        "PATH": os.pathsep.join([os.path.dirname(omc), *os.get_exec_path()])
    }
    with tempfile.TemporaryDirectory(prefix="seekblocks-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "build.mos").write_text(_SCRIPT.format(path=quoted, model=model), "utf-8")
        try:
            done = subprocess.run(
                [omc, "build.mos"],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                check=False,
            )
        except OSError as error:
            raise Error(f"Cannot run {omc}: {error.strerror}.") from error
        if (folder / "absent").is_file() and not any(folder.glob("*.fmu")):
            classes = (folder / "absent").read_text("utf-8").split()
            raise ParameterError(unknown_name("class", model, classes, str(path)))
        if not (built := next(folder.glob("*.fmu"), None)):
            log = folder / "messages"
            text = (log.is_file() and log.read_bytes().strip()) or done.stdout + done.stderr
            raise ParameterError(f"OpenModelica cannot compile {model}.\n{_errors(text)}")
        libraries = {Path(line) for line in (folder / "sources").read_text("utf-8").splitlines()}
        libraries -= set(_files_of(path))
        stamps = {str(library): _summary(library) for library in libraries if library.is_file()}
        with atomic(fmu) as temporary:
            shutil.copyfile(built, temporary)
    with atomic(fmu.with_suffix(".json")) as temporary:
        temporary.write_text(json.dumps(stamps), "utf-8")


def _errors(log: bytes) -> str:
    """Return the compiler's errors, each with its file and line."""
    lines = [line for line in log.decode(errors="replace").splitlines() if line.strip()]
    first = next((i for i, line in enumerate(lines) if "Error" in line), 0)
    text = _PLACE.sub(r"\1, line \2: ", "\n".join(lines[first:][:_MOST_LINES]))
    if re.search(r"(package|Class) Modelica\b", text):
        text += "\nIf the standard library is missing, have omc run `installPackage(Modelica)`."
    return text or "It gives no reason."


def _files_of(path: Path) -> list[Path]:
    """List a model's source files: its own, or those of its package, from the outermost on."""
    top = path
    for folder in itertools.takewhile(lambda x: (x / "package.mo").is_file(), path.parents):
        top = folder / "package.mo"
    inner = sorted(top.parent.rglob("*.mo")) if top.name == "package.mo" else []
    files = list(dict.fromkeys([top, path, *inner]))
    if (size := sum(_stamp(file)[0] for file in files)) > MOST_SOURCE_BYTES:
        raise ParameterError(
            f"{path} is too large: its sources take {size >> 20} MiB, and the limit is "
            f"{MOST_SOURCE_BYTES >> 20} MiB."
        )
    return files


def _stamp(file: Path) -> tuple[int, int]:
    try:
        status = file.stat()
    except OSError as error:
        raise ParameterError(f"cannot read {file}: {error.strerror}.") from None
    return status.st_size, status.st_mtime_ns


def _summary(library: Path) -> str:
    return hashlib.blake2b(repr([*map(_stamp, _files_of(library))]).encode()).hexdigest()


def _are_unchanged(record: Path) -> bool:
    try:
        stamps = json.loads(record.read_text("utf-8"))
        return all(_summary(Path(library)) == stamp for library, stamp in stamps.items())
    except (OSError, ValueError, AttributeError, Error):
        return False


def _cache() -> Path:
    """Return the user's folder for FMUs, which may be deleted at any time."""
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or usual
    folder = Path(base).expanduser() / "seekblocks" / "modelica"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Error(
            f"Cannot make {folder}: {error.strerror}. Name another folder in XDG_CACHE_HOME."
        ) from error
    return folder
