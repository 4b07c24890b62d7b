"""What an FMU's file says of it: its ports, its parameters and its structure. FMPy reads it."""

import functools
import itertools
import math
import os
import re
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from seekblocks.blocks.scope import RESERVED
from seekblocks.solver.errors import Error, ParameterError, unknown_name
from seekblocks.solver.graph.tables import Floats

MOST_BYTES = 4 * 2**30
"""How large an FMU's files may be, unpacked."""

MOST_DESCRIPTION_BYTES = 256 * 2**20
"""How large its ``modelDescription.xml`` may be."""

MOST_ENTRIES = 1_000_000
"""How many numbers all its variables may hold."""

_NUMBERS = re.compile(r"Real|Float\d+|Integer|U?Int\d+|Boolean|Enumeration")
_ENTRY = re.compile(r"(.+)\[(\d{1,18}(?:, ?\d{1,18})?)\]")


class Variable(NamedTuple):
    """One variable of an FMU. Its `kind` is the type's name in the functions that get and set it.

    `source` is FMPy's record of it.
    """

    name: str
    kind: str
    shape: tuple[int, ...]
    source: Any

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return math.prod(self.shape)

    @property
    def is_real(self) -> bool:
        """Whether it holds floating-point numbers."""
        return self.kind.startswith(("Real", "Float"))

    @property
    def is_continuous(self) -> bool:
        """Whether it can change between events."""
        return self.is_real and self.source.variability in ("continuous", None)

    @property
    def start(self) -> Floats:
        """Its own first values, as a vector. Those that it does not give are 0."""
        words = str(self.source.start or "0").replace("true", "1").replace("false", "0").split()
        try:
            return np.resize(np.array(words, dtype=float), self.size)
        except ValueError:
            raise _damaged(f"{self.name} starts at {self.source.start!r:.40}") from None


class VariableGroup(NamedTuple):
    """An array or a number, and the variables that hold its entries, such as u[1] and u[2]."""

    name: str
    shape: tuple[int, ...]
    variables: list[Variable]

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return math.prod(self.shape)

    @property
    def start(self) -> Floats:
        """Its own first values."""
        return np.concatenate([variable.start for variable in self.variables]).reshape(self.shape)


class ModelDescription:
    """An FMU's description, with the sizes that the structural parameters `sizes` give.

    Attributes
    ----------
    inputs, outputs
        The ports by name.
    settable
        All that takes a start value, by the FMU's own names. Arrays are there whole and by entry.
    parameters
        Those of them that are numeric parameters, unless they start at NaN, as no block's can.
    states, indicators
        How many continuous states and event indicators it has.
    step
        The communication step that it proposes, or None.
    """

    def __init__(self, path: str, source: Any, sizes: Mapping[str, int]) -> None:
        self.path, self.source, self.name = path, source, str(source.modelName or "FMU")
        self.version, self._sizes = int(source.fmiVersion[0]), sizes
        every = {v: self._variable(v) for v in source.modelVariables}
        for v in (v for v in every.values() if min(v.shape, default=0) < 0):
            raise _damaged(f"{v.name} has the shape {v.shape}")
        if sum(v.size for v in every.values()) > MOST_ENTRIES:
            raise ParameterError(
                f"the variables of {path} hold more than {MOST_ENTRIES:,} numbers. Make it smaller."
            )
        numeric = [v for v in every.values() if _NUMBERS.fullmatch(v.kind) and v.size]
        taken = set(RESERVED) | {"when", "terminate"} if source.modelExchange else set(RESERVED)
        self.inputs, self.outputs = (
            as_words(_grouped(v for v in numeric if v.source.causality == kind), taken)
            for kind in ("input", "output")
        )
        if not self.outputs:
            raise ParameterError(f"{path} has no numeric output. Export it with one.")
        free = [v for v in every.values() if _is_settable(v)]
        self.settable = {v.name: VariableGroup(v.name, v.shape, [v]) for v in free}
        self.settable |= {g.name: g for g in _grouped(filter(_is_settable, numeric))}
        given = (v for v in numeric if _is_settable(v) and "arameter" in v.source.causality)
        self.parameters = [group for group in _grouped(given) if not np.isnan(group.start).any()]
        self.states = sum(every[unknown.variable].size for unknown in source.derivatives)
        self.indicators = source.numberOfEventIndicators or 0
        if self.version == 3:
            self.indicators = sum(every[z.variable].size for z in source.eventIndicators)
        proposed = getattr(source.coSimulation, "fixedInternalStepSize", None)
        step = float(proposed or getattr(source.defaultExperiment, "stepSize", 0) or 0)
        self.step = step if 0 < step < math.inf else None

    def setting(self, name: str) -> VariableGroup:
        """Return what takes the start value `name`."""
        if name not in self.settable:
            raise ParameterError(unknown_name("start value", name, self.settable, self.path))
        return self.settable[name]

    def feedthrough(self, output: VariableGroup) -> tuple[str, ...]:
        """Return the input ports that an output depends on directly, between events."""
        used: set[object] = set()
        for variable in (v for v in output.variables if v.is_continuous):
            listed = self._dependencies.get(variable.source)
            used.update(self.source.modelVariables if listed is None else listed)
        return tuple(
            name
            for name, port in self.inputs.items()
            if any(v.source in used and v.is_continuous for v in port.variables)
        )

    @functools.cached_property
    def couplings(self) -> list[set[int]]:
        """For each continuous state, the states whose rates depend on it."""
        unknowns, places = self.source.derivatives, itertools.count()
        entries = {
            unknown.variable.derivative: set(
                itertools.islice(places, self._variable(unknown.variable).size)
            )
            for unknown in unknowns
        }
        found: list[set[int]] = [set() for _ in range(self.states)]
        if sum(map(len, entries.values())) != self.states:
            return [set(range(self.states))] * self.states
        for unknown, rates in zip(unknowns, entries.values(), strict=True):
            for state in entries if unknown.dependencies is None else unknown.dependencies:
                for i in entries.get(state, ()):
                    found[i] |= rates
        return found

    @functools.cached_property
    def _dependencies(self) -> dict[object, Collection[object] | None]:
        return {unknown.variable: unknown.dependencies for unknown in self.source.outputs}

    def _variable(self, source: Any) -> Variable:
        shape = tuple(
            self._sizes.get(dimension.variable.name, length) if dimension.variable else length
            for dimension, length in zip(source.dimensions, source.shape or (), strict=True)
        )
        whole = "Integer" if self.version == 2 else "Int64"
        kind = whole if source.type == "Enumeration" else source.type
        return Variable(source.name, kind, shape, source)


def model_at(path: str, values: Iterable[tuple[str, object]] = ()) -> ModelDescription:
    """Return the model in a file, with the structural parameters among the start `values`.

    The file is read again only when it has changed.
    """
    try:
        status = os.stat(path)
    except OSError as error:
        raise ParameterError(f"cannot read {path}: {error.strerror}.") from None
    model = _cached(path, status.st_mtime_ns, status.st_size, status.st_ino)
    sizes = tuple(
        (name, int(value))
        for name, value in values
        if name in model.settable and is_structural(model.settable[name])
        if isinstance(value, int | float) and 0 <= value < np.inf
    )
    return _resized(model, sizes) if sizes else model


def is_structural(group: VariableGroup) -> bool:
    """Tell whether a parameter is a structural one, which may set the sizes of arrays."""
    return bool(group.variables[0].source.causality == "structuralParameter")


def as_words(groups: Iterable[VariableGroup], taken: set[str]) -> dict[str, VariableGroup]:
    """Return `groups` by names that a port or a parameter can have, and add those to `taken`."""
    named = {}
    for group in groups:
        # A dot would mean a part of a subsystem.
        word = group.name.replace(".", "_").lstrip("_") or "port"
        while word in taken:
            word += "_"
        taken.add(word)
        named[word] = group
    return named


@functools.lru_cache(maxsize=16)
def _cached(path: str, *version: int) -> ModelDescription:
    try:
        return ModelDescription(path, _read(path), {})
    except Error:
        raise
    except Exception as error:
        raise ParameterError(
            f"{path} is not an FMU that FMPy can read: {str(error).rstrip('.')}. Check it with "
            "`fmpy validate`, or export it again."
        ) from error


@functools.lru_cache(maxsize=16)
def _resized(model: ModelDescription, sizes: tuple[tuple[str, int], ...]) -> ModelDescription:
    return ModelDescription(model.path, model.source, dict(sizes))


def _read(path: str) -> Any:
    try:
        import fmpy
    except ImportError:
        raise Error('The FMU block needs FMPy. In a clone, run: pip install ".[fmu]"') from None
    _check_size(path)
    source = fmpy.read_model_description(path, validate=False)
    if not (source.coSimulation or source.modelExchange) or source.fmiVersion[0] not in "23":
        raise ParameterError(
            f"{path} is not for model exchange or co-simulation by FMI 2 or 3. Export it again in "
            "one of these forms."
        )
    if not all(x.modelIdentifier for x in (source.coSimulation, source.modelExchange) if x):
        raise _damaged("it has no modelIdentifier")
    if fmpy.platform not in fmpy.supported_platforms(path):
        raise ParameterError(
            f"{path} has no library for {fmpy.platform}. Export it again on this machine or, if it "
            "has its sources, run `fmpy compile` on it."
        )
    return source


def _damaged(fault: str) -> ParameterError:
    return ParameterError(f"the model's description is damaged: {fault}. Export it again.")


def _check_size(path: str) -> None:
    with zipfile.ZipFile(path) as archive:
        total = sum(member.file_size for member in archive.infolist())
        described = archive.getinfo("modelDescription.xml").file_size
    for what, size, limit in (
        ("its files take", total, MOST_BYTES),
        ("its description takes", described, MOST_DESCRIPTION_BYTES),
    ):
        if size > limit:
            raise ParameterError(
                f"{path} is too large: unpacked, {what} {size >> 20} MiB, and the limit is "
                f"{limit >> 20} MiB."
            )


def _is_settable(variable: Variable) -> bool:
    source = variable.source
    has_start = source.start is not None and source.variability != "constant"
    return has_start and variable.kind not in ("Binary", "Clock")


def _grouped(variables: Iterable[Variable]) -> list[VariableGroup]:
    arrays: dict[str, dict[tuple[int, ...], Variable]] = defaultdict(dict)
    for variable in variables:
        entry = None if variable.shape else _ENTRY.fullmatch(variable.name)
        index = tuple(map(int, entry[2].split(","))) if entry else ()
        arrays[entry[1] if entry else variable.name][index] = variable
    found = []
    for name, entries in arrays.items():
        indices = sorted(entries)
        shape = tuple(
            last - first + 1 for first, last in zip(indices[0], indices[-1], strict=False)
        )
        if shape and len(set(map(len, indices))) == 1 and np.prod(shape) == len(indices):
            found.append(VariableGroup(name, shape, [entries[index] for index in indices]))
        else:
            found += [VariableGroup(v.name, v.shape, [v]) for v in entries.values()]
    return found
