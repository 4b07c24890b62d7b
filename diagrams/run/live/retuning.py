"""Changing a live controller's parameters, and keeping its memory."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from seekblocks.diagrams.model.assembler import Snapshot
from seekblocks.diagrams.model.patterns import expand_patterns
from seekblocks.diagrams.run.live.advancing import check_period
from seekblocks.diagrams.run.live.cutting import Cut
from seekblocks.diagrams.run.live.machine import Machine
from seekblocks.diagrams.run.live.stepping import build_stepping
from seekblocks.solver.errors import DesignWarning, ParameterError
from seekblocks.solver.graph.tables import Floats


def retune(cut: Cut, machine: Machine, values: Mapping[str, Any]) -> tuple[Cut, Machine]:
    """Return the diagram and its machine with other parameters, compiled anew only if need be."""
    if not isinstance(values, Mapping):
        raise ParameterError(f"Give parameters by name, as {{'a': 0.1}}, not as {values!r:.60}.")
    values = expand_patterns(cut.diagram, values)
    if inside := [name for name in values if cut.holds(str(name))]:
        raise ParameterError(f"{inside[0]} belongs to the plant, which is cut out.")
    changed = dataclasses.replace(cut, diagram=cut.diagram.with_parameters(values))
    running = machine.memory["t"] > 0
    are_tunable = all(_is_tunable(machine, name, value) for name, value in values.items())
    if running and are_tunable and machine.model.is_right_for(changed):
        _write(machine, values)
        return changed, machine
    rebuilt = Machine(build_stepping(changed, machine.model.options))
    if running:
        memory = _carried(machine, rebuilt)
        rebuilt.write(memory | _restarted(cut, changed, memory, values))
    else:
        rebuilt.write({"status": machine.memory["status"]})
    return changed, rebuilt


def _is_tunable(machine: Machine, name: str, value: Any) -> bool:
    numeric = np.asarray(value).dtype.kind in "iuf" if name in machine.parameters else False
    return numeric and np.shape(value) == machine.parameters[name].shape


def _write(machine: Machine, values: Mapping[str, Any]) -> None:
    def write(values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            machine.parameters[name][...] = value
        machine.refresh()

    before = {name: machine.parameters[name].copy() for name in values}
    try:
        write(values)
        check_period(machine.model.options.dt, machine.longest)
    except BaseException:
        write(before)
        raise


def _carried(old: Machine, new: Machine) -> dict[str, Floats]:
    kept = {name: value for name, value in old.memory.items() if name in new.memory}
    for name in new.memory:
        if name not in kept or kept[name].shape != new.memory[name].shape:
            raise ParameterError(
                f"These values change the size of {name}, which a running controller cannot "
                "keep. Make a new Controller."
            )
    return kept


def _restarted(
    old: Cut, new: Cut, memory: Mapping[str, Floats], values: Mapping[str, Any]
) -> dict[str, Floats]:
    """Return what changes in the memory: counts of instants, and the dithers' phases."""
    starts = Snapshot(old.net).probes, Snapshot(new.net).probes
    then, now = (Snapshot(cut.net, float(memory["t"])).probes for cut in (old, new))
    owners = {path for name in values for path, _ in new.net.fields(name)}
    changes, dithers, shifted = dict[str, Floats](), dict[str, Floats](), False
    for path, probe in now.items():
        if (ticks := f"{path}.ticks") in memory:
            changes[ticks] = np.maximum(
                memory[ticks] + probe.ticks_before - then[path].ticks_before, 0
            )
        for state, value in probe.states.items():
            name = f"{path}.{state}"
            moved = path in owners and not np.array_equal(*(p[path].states[state] for p in starts))
            if probe.block.role == "dither" and f"{name}.anchor" in memory:
                dithers[name], shifted = value, shifted or moved
            elif moved:
                message = f"{name} would start elsewhere now, but it is running and stays as it is."
                warnings.warn(message, DesignWarning, stacklevel=4)
    # All dithers move together, so that they keep their phases relative to each other.
    return changes | (dithers if shifted else {})
