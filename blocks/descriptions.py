"""What a block's parameters mean, read from the "Parameters" section of its docstring."""

import dataclasses
import inspect
import re

from seekblocks.blocks.block import Block
from seekblocks.solver.errors import ParameterError


@dataclasses.dataclass(frozen=True)
class Description:
    """One parameter of a block.

    Attributes
    ----------
    text
        What it means. It is empty if the docstring does not say.
    unit
        Its unit, such as ``"rad/s"``. It is empty if there is none, or if it is that of a signal.
    default
        Its default value, or None if it is `required`.
    required
        Whether it has no default.
    """

    text: str = ""
    unit: str = ""
    default: object = None
    required: bool = False


def describe(block: Block | type[Block]) -> dict[str, Description]:
    """Return the meaning, the unit and the default of each parameter of a block.

    A block describes its parameters in the "Parameters" section of its docstring: a line with the
    name, or with ``name : unit``, and then an indented sentence. A subclass inherits these.

    Parameters
    ----------
    block
        A block, or its class.

    Examples
    --------
    >>> class Leaky(Block):
    ...     '''Leaky integrator.
    ...
    ...     Parameters
    ...     ----------
    ...     rate : 1/s
    ...         How fast it forgets.
    ...     '''
    ...
    ...     rate: float = 1.0
    >>> describe(Leaky)["rate"]
    Description(text='How fast it forgets.', unit='1/s', default=1.0, required=False)
    """
    kind = block if isinstance(block, type) else type(block)
    if not issubclass(kind, Block):
        raise ParameterError(f"describe takes a block or its class, not {block!r:.60}.")
    written: dict[str, tuple[str, str]] = {}
    for base in reversed(kind.__mro__):
        written |= _entries(vars(base).get("__doc__") or "")
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {f.name: Description(*written.get(f.name, ("", "")), *_default(f)) for f in fields}


def _entries(docstring: str) -> dict[str, tuple[str, str]]:
    """Return (text, unit) by name. An entry may list several names, with commas between them."""
    lines = inspect.cleandoc(docstring).splitlines()
    if "Parameters" not in lines:
        return {}
    found: dict[str, tuple[str, str]] = {}
    section = "\n".join(lines[lines.index("Parameters") + 2 :])
    for head, body in re.findall(r"^(\S.*)((?:\n(?:[ \t].*)?$)*)", section, re.MULTILINE):
        if set(head) == {"-"}:
            break
        names, _, unit = head.partition(":")
        found |= {name.strip(): (" ".join(body.split()), unit.strip()) for name in names.split(",")}
    return found


def _default(field: dataclasses.Field[object]) -> tuple[object, bool]:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory(), False
    return (None, True) if field.default is dataclasses.MISSING else (field.default, False)
