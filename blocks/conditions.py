"""A plant's operating conditions, each of which is a fixed parameter, or an input if it is None."""

from seekblocks.blocks.block import Block
from seekblocks.blocks.parameters import Value
from seekblocks.blocks.scope import Scope


def open_conditions(block: Block, *names: str) -> tuple[str, ...]:
    """Return those of the conditions that are inputs."""
    return tuple(name for name in names if getattr(block, name) is None)


def condition(block: Block, v: Scope, name: str) -> Value:
    """Return a condition's value, from the parameter or from the input."""
    return getattr(v if getattr(block, name) is None else block, name)
