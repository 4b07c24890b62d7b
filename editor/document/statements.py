"""TOML text as a list of statements, from which it can be put together again, byte for byte."""

import dataclasses
import re
import tomllib
from collections.abc import Iterator

from seekblocks.diagrams.formats import toml_text

Keys = tuple[str, ...]

_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\])*"|'''
    r"""'''.*?'{3,5}|'[^']*'|#[^\n]*|[ \t]+|[^][{}"'#,=\s]+|.""",
    re.DOTALL,
)
_BARE = re.compile(r"[A-Za-z0-9_-]+")


@dataclasses.dataclass(eq=False)
class Statement:
    """A heading, a pair, or a line with neither. Its text is its five parts in a row.

    Attributes
    ----------
    path
        All keys from the top of the document. It is empty if the line has none.
    depth
        How many of them its heading gives, if it is a pair. Otherwise None.
    """

    path: Keys = ()
    depth: int | None = None
    before: str = ""
    key: str = ""
    equals: str = ""
    value: str = ""
    after: str = ""

    def __str__(self) -> str:
        return self.before + self.key + self.equals + self.value + self.after

    @property
    def is_heading(self) -> bool:
        """Whether it opens a table."""
        return bool(self.path) and self.depth is None

    def is_under(self, path: Keys) -> bool:
        """Tell whether it defines `path`, or something in it."""
        return bool(self.path) and self.path[: len(path)] == path


def statements(text: str, separator: str = "\n") -> list[Statement]:
    """Read valid TOML, or with a comma as `separator` what stands in an inline table."""
    found: list[Statement] = []
    table: Keys = ()
    for tokens in split(text, separator):
        before, code, after = parts(tokens)
        if not code:
            found.append(Statement(before=before + after))
        elif code[0] == "[":
            table = _keys(key := "".join(code[1:-1]))
            found.append(Statement(table, None, f"{before}[", key, after=f"]{after}"))
        else:
            left, right = "".join(code[: (i := code.index("="))]), "".join(code[i + 1 :])
            key, value = left.rstrip(), right.lstrip()
            equals = f"{left[len(key) :]}={right.removesuffix(value)}"
            found.append(
                Statement(table + _keys(key), len(table), before, key, equals, value, after)
            )
    return found


def split(text: str, separator: str) -> Iterator[list[str]]:
    """Yield the tokens between those separators that stand outside all brackets."""
    depth, tokens = 0, list[str]()
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == separator and not depth:
            yield tokens
            tokens = []
        else:
            tokens.append(token)
    yield tokens


def parts(tokens: list[str]) -> tuple[str, list[str], str]:
    """Return the space before the code in `tokens`, the code, and the space and comment after."""
    code = [i for i, token in enumerate(tokens) if not token.isspace() and token[0] != "#"]
    start, end = (code[0], code[-1] + 1) if code else (0, 0)
    return "".join(tokens[:start]), tokens[start:end], "".join(tokens[end:])


def comments(text: str) -> list[str]:
    """Return all comments."""
    return [token for token in _TOKEN.findall(text) if token[0] == "#"]


def spelled(keys: Keys) -> str:
    """Return keys as one dotted key."""
    return ".".join(key if _BARE.fullmatch(key) else toml_text.value_text(key) for key in keys)


def _keys(text: str) -> Keys:
    if _BARE.fullmatch(text):
        return (text,)
    table, keys = tomllib.loads(f"{text} = 0"), list[str]()
    while isinstance(table, dict):
        ((key, table),) = table.items()
        keys.append(key)
    return tuple(keys)
