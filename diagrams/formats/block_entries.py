"""One block as an entry of a description, such as ``{type = "Step", time = 1.0}``, and back."""

import contextlib
import dataclasses
import inspect
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from seekblocks import blocks
from seekblocks.blocks.block import Block, is_shown
from seekblocks.blocks.fmu.block import ExchangedModel
from seekblocks.blocks.functions import FunctionBlock, NamedValues
from seekblocks.blocks.parameters import Parameter
from seekblocks.diagrams.formats import limits
from seekblocks.diagrams.formats.values import decode, dotted, encode
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.solver.errors import DiagramError, Error, ParameterError, unknown_name

# Marks a user's class that has the name of a library block, so that it is never read as that one.
_OWN = "own:"

# What Simulink or Modelica call the blocks that have other names here.
_OTHER_NAMES = {
    "Delay": ("FixedDelay", "TransportDelay"),
    "LowPass": ("FirstOrder",),
    "RateLimit": ("RateLimiter", "SlewRateLimiter"),
    "Relay": ("Hysteresis", "OnOffController"),
    "SampleHold": ("Sampler", "ZeroOrderHold"),
    "Saturation": ("Limiter",),
    "Select": ("Demux", "Selector"),
    "Stack": ("Multiplex", "Mux"),
    "StaticMap": ("Abs", "Divide", "Division", "Fcn", "Sign", "Sqrt"),
    "Sum": ("Add", "Feedback", "Subtract"),
}


def library() -> dict[str, type[Block]]:
    """Return the library's block types by name."""
    named = ((name, getattr(blocks, name)) for name in blocks.__all__)
    return {name: item for name, item in named if is_block_type(item)}


def is_block_type(item: object) -> bool:
    """Tell whether `item` is a class of blocks."""
    return isinstance(item, type) and issubclass(item, Block) and item is not Block


def is_native(kind: type[Block]) -> bool:
    """Tell whether blocks of this type run the code of the file that they name."""
    return issubclass(kind, ExchangedModel)


@contextlib.contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` before the message of any error of ours."""
    try:
        yield
    except Error as error:
        kind = ParameterError if isinstance(error, ParameterError) else DiagramError
        raise kind(f"{where}: {error}") from error.__cause__


@contextlib.contextmanager
def refused(what: str) -> Iterator[None]:
    """Report any other exception as a wrong value, as blocks do not check for every type."""
    try:
        yield
    except Error:
        raise
    except Exception as error:
        reason = str(error).rstrip(".")
        raise ParameterError(f"{what} cannot take these values: {reason}.") from error


def entry_of(block: Block, folder: Path | None) -> dict[str, Any]:
    """Return the entry of `block`, with its file's name relative to `folder` if there is one."""
    kind = type(block)
    is_namesake = kind.__name__ in blocks.__all__ and not _in_library(kind)
    entry: dict[str, Any] = {"type": _OWN * is_namesake + kind.__name__}
    for field in dataclasses.fields(block):
        name, value = field.name, getattr(block, field.name)
        if not (field.init and is_shown(block, field)) or (value is None and field.default is None):
            continue
        if name == "type":
            raise DiagramError("It has a parameter named `type`, as no entry can. Rename that.")
        if _is_file_name(type(block), name):
            value = _relative(Path(value), folder)
        with located(name):
            if isinstance(value, NamedValues) or (name == "start_values" and is_native(kind)):
                entry[name] = {key: encode(x) for key, x in dict(value).items()}
            else:
                entry[name] = encode(value)
        if isinstance(value, np.ndarray) and not _takes_lists(block, name):
            entry[name] = {"array": entry[name]}
    return entry


class BlockReader:
    """Makes blocks of the library's types and of `types`, within a budget."""

    def __init__(self, types: Iterable[type[Block]], folder: Path, budget: limits.Budget) -> None:
        # An FMU is native code, which a file may not choose to run.
        harmless = {name: kind for name, kind in library().items() if not is_native(kind)}
        own = _by_name(types)
        self._types = harmless | own
        self._namesakes = {_OWN + name: kind for name, kind in own.items()}
        self._folder, self._budget = folder, budget

    def block(self, entry: Mapping[str, Any], shared: Mapping[str, Parameter], uses: int) -> Block:
        """Return the block of `entry`, which the whole diagram has `uses` copies of."""
        kind = self._type(entry["type"])
        values = {}
        for name, data in entry.items():
            if name != "type":
                with located(name):
                    values[name] = self._parameter(kind, name, data, shared, uses)
        with refused(kind.__name__):
            block = self._construct(kind, values, uses)
            self.count_ports(block, uses)
        return block

    def count_ports(self, block: Block | Diagram, uses: int) -> None:
        """Refuse a block with too many ports."""
        ports = len(block.inputs), len(block.outputs)
        if max(ports) > limits.MOST_PORTS:
            raise DiagramError(f"It has {max(ports)} ports, and the limit is {limits.MOST_PORTS}.")
        self._budget.spend(limits.NAMES, uses * sum(ports))

    def value(self, kind: type[Block], name: str, value: Any, uses: int) -> Any:
        """Return `value` as a block of `kind` takes it for `name`, if it is within the limits."""
        plain = value.value if isinstance(value, Parameter) else value
        size = limits.Size.of(plain)
        self._budget.spend(limits.NUMBERS, uses * size.numbers)
        self._budget.spend(limits.TEXT, uses * size.characters)
        if not hasattr(kind, "from_file"):
            size.check()
        if isinstance(plain, int) and abs(plain) > limits.MOST_COUNT and _is_count(kind, name):
            raise ParameterError(f"{plain} is past the limit of {limits.MOST_COUNT:,}.")
        return str(self._file(value, uses)) if _is_file_name(kind, name) else value

    def _parameter(
        self, kind: type[Block], name: str, data: Any, shared: Mapping[str, Parameter], uses: int
    ) -> Any:
        is_table = name == "params" and issubclass(kind, FunctionBlock)
        if name == "start_values" and is_native(kind) and isinstance(data, dict):
            is_table, data = True, dotted(data)
        if is_table and isinstance(data, dict):
            return {key: self.value(kind, key, decode(x, shared), uses) for key, x in data.items()}
        return self.value(kind, name, decode(data, shared), uses)

    def _type(self, name: object) -> type[Block]:
        if isinstance(name, str) and (kind := self._types.get(name) or self._namesakes.get(name)):
            return kind
        if isinstance(name, str) and name.startswith(_OWN):
            raise DiagramError(
                f"Its type is a class of your own, named {name.removeprefix(_OWN)}. Pass the class "
                "to `load` in `types`, or to the command with --types."
            )
        if name in ("FMU", "Modelica"):
            what = "An FMU is native code" if name == "FMU" else "A Modelica model can run any code"
            raise DiagramError(
                f"{what}. If you trust it, pass types=[sb.blocks.{name}] to `load`, or "
                f"--types {name} to the command."
            )
        problem = unknown_name("block type", name, self._types)
        for ours in (key for key, others in _OTHER_NAMES.items() if name in others):
            problem = f"There is no block type {name!r}. Did you mean {ours!r}?"
        raise DiagramError(
            f"{problem} Pass a type of your own to `load` in `types`, or to the command with "
            "--types."
        )

    def _construct(self, kind: type[Block], values: dict[str, Any], uses: int) -> Block:
        fields = {field.name for field in dataclasses.fields(kind)}
        if "label" in values.keys() - fields:
            raise DiagramError("A label is no parameter. Put it in the table [labels].")
        from_file = getattr(kind, "from_file", None)
        if from_file is None or "file" not in values.keys() - fields:
            return kind(**values)
        path = self._file(values.pop("file"), uses)
        options = list(inspect.signature(from_file).parameters.values())[1:]
        if all(option.kind is not option.VAR_KEYWORD for option in options):
            known = [option.name for option in options]
            for name in sorted(values.keys() - known):
                raise ParameterError(unknown_name("option", name, known, "a table from a file"))
        block: Block = from_file(path, **values)
        # A compressed file counts as much as its numbers would take as text, with two bytes each.
        unpacked = 2 * limits.Size.of(tuple(block.parameters.values())).numbers
        self._budget.spend(limits.DATA, uses * max(unpacked - path.stat().st_size, 0))
        return block

    def _file(self, name: Any, uses: int) -> Path:
        if not isinstance(name, str):
            raise ParameterError(f"A file's name must be text, not {name!r:.60}.")
        path = self._folder / name
        if not os.path.isfile(path):
            raise DiagramError(
                f"There is no file {str(path)!r}. Name it relative to the diagram file."
            )
        self._budget.spend(limits.DATA, uses * path.stat().st_size)
        return path.absolute()


def _by_name(types: Iterable[type[Block]]) -> dict[str, type[Block]]:
    if isinstance(types, type) or not isinstance(types, Iterable):
        raise ParameterError(f"types must be a list of block classes, not {types!r:.60}.")
    found: dict[str, type[Block]] = {}
    for kind in types:
        if not is_block_type(kind):
            raise ParameterError(f"types must be a list of block classes, but has {kind!r:.60}.")
        if found.setdefault(kind.__name__, kind) is not kind:
            raise ParameterError(f"Two block types are named {kind.__name__}. Rename one.")
    return found


def _in_library(kind: type[Block]) -> bool:
    return getattr(blocks, kind.__name__, None) is kind


def _library_field(kind: type[Block], name: str) -> "dataclasses.Field[Any] | None":
    """Return the parameter of that name, if `kind` is a block of the library and has one."""
    return getattr(kind, "__dataclass_fields__", {}).get(name) if _in_library(kind) else None


def _is_file_name(kind: type[Block], name: str) -> bool:
    return name == "path" and _library_field(kind, name) is not None


def _is_count(kind: type[Block], name: str) -> bool:
    field = _library_field(kind, name)
    return field is not None and field.type in (int, int | None)


def _takes_lists(block: Block, name: str) -> bool:
    """Tell whether the block turns a list that it is given for `name` back into an array."""
    try:
        twin = block.with_parameters({name: getattr(block, name).tolist()})
    except Exception:
        return False
    return isinstance(getattr(twin, name), np.ndarray)


def _relative(path: Path, folder: Path | None) -> str:
    # On Windows no relative path leads from one drive to another.
    if folder is None or path.resolve().drive != folder.drive:
        return path.resolve().as_posix()
    return Path(os.path.relpath(path.resolve(), folder)).as_posix()
