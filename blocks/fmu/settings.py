"""The start values of an FMU: how a block keeps them, checks them and reads its parameters."""

from collections.abc import Mapping

import numpy as np

from seekblocks.blocks.fmu.description import ModelDescription, Variable, is_structural
from seekblocks.blocks.parameters import Parameter, Value, as_numbers, check
from seekblocks.solver.errors import ParameterError

Settings = tuple[tuple[str, Value], ...]
"""Pairs of a name and a value: a number, a truth value, text, nested tuples or a `Parameter`."""


def frozen(values: Value) -> Settings:
    """Return start values, given by name or as pairs, in a form that cannot change."""
    try:
        named = values if isinstance(values, Mapping) else dict(values)
        return tuple((name, _plain(named[name])) for name in sorted(named))
    except (TypeError, ValueError):
        raise ParameterError(f"start_values must be values by name, not {values!r:.80}.") from None


def changed(settings: Value, model: ModelDescription, values: Mapping[str, Value]) -> Settings:
    """Return `settings` with new `values`, which replace those for their single entries too."""
    entries = {v.name for name in values for v in model.setting(name).variables}
    return frozen({k: value for k, value in frozen(settings) if k not in entries} | dict(values))


def check_settings(model: ModelDescription, settings: Settings) -> None:
    """Raise an error unless each value suits its variable."""
    parameters = {group.name for group in model.parameters if not is_structural(group)}
    for name, value in settings:
        group, what = model.setting(name), f"the start value {name!r}"
        first = group.variables[0]
        if first.kind == "String":
            check(what, value, isinstance(value, str) and not group.shape, "text")
            continue
        if isinstance(value, Parameter) and name in parameters:
            value = value.value
        numbers = as_numbers(what, _enumerated(first, value))
        fits = np.shape(numbers) in ((), group.shape)
        check(what, value, fits, f"of shape {group.shape}" if group.shape else "one number")
        if first.kind == "Boolean":
            check(what, value, np.isin(numbers, (0, 1)), "True or False")
        elif not first.is_real:
            limits = np.iinfo("int32" if first.kind == "Integer" else first.kind.lower())
            is_whole = (np.rint(numbers) == numbers) & (abs(numbers) <= 2**53)
            check(what, value, is_whole, "a whole number")
            in_range = (limits.min <= numbers) & (numbers <= limits.max)
            check(what, value, in_range, f"from {limits.min} to {limits.max}")


def value_of(model: ModelDescription, name: str, settings: Settings) -> Value:
    """Return a parameter's value: the model's own, unless `settings` has another."""
    group, given = model.setting(name), dict(settings)
    if isinstance(given.get(name), Parameter):
        return given[name]
    first = group.variables[0]
    values = np.zeros(group.shape) + _enumerated(first, given.get(name, group.start))
    for i, variable in enumerate(group.variables):
        if variable.name != name and variable.name in given:
            values.flat[i] = _enumerated(variable, given[variable.name])
    # A whole number is never tunable, so each size gets code of its own.
    return int(values) if is_structural(group) and not group.shape else as_numbers(name, values)


def split(
    model: ModelDescription, settings: Mapping[str, Value]
) -> tuple[dict[str, Value], Settings]:
    """Return the numeric start values as vectors, and then the text and the structural ones."""
    numbers, fixed = {}, []
    for name, value in settings.items():
        group = model.setting(name)
        if group.variables[0].kind == "String":
            fixed.append((name, value))
            continue
        entries = np.ravel(_enumerated(group.variables[0], value) + np.zeros(group.shape))
        if is_structural(group):
            fixed.append((name, tuple(map(float, entries))))
        else:
            numbers[name] = entries
    return numbers, tuple(fixed)


def _enumerated(variable: Variable, value: Value) -> Value:
    """Return the number of an enumeration's item, if `value` is its name, and else `value`."""
    if not isinstance(value, str):
        return value
    items = getattr(variable.source.declaredType, "items", None) or ()
    numbers = {item.name: int(item.value) for item in items}
    wanted = f"one of {', '.join(numbers)}" if numbers else "a number"
    check(f"the start value {variable.name!r}", value, value in numbers, wanted)
    return numbers[value]


def _plain(value: Value) -> Value:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value
