"""Names of blocks, states and signals, as the analyses take them."""

from collections.abc import Iterable, Sequence

from seekblocks.blocks.parameters import check


def as_names(argument: str, given: Iterable[str] | str) -> list[str]:
    """Return one name or several as a list."""
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    check(
        argument, given, all(isinstance(name, str) for name in names), "a name or a list of names"
    )
    return names


def states_of(name: str, state_names: Sequence[str]) -> list[int]:
    """Return the indices of the states that are `name`, or lie in that block or subsystem."""
    prefixes = f"{name}.", f"{name}["
    return [i for i, state in enumerate(state_names) if f"{state}.".startswith(prefixes)]
