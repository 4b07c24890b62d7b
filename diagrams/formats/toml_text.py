"""A description as TOML, and back.

TOML writers give each block a table of its own, over several lines. This one gives it a line.
"""

import codecs
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from seekblocks.diagrams.formats.limits import MOST_LEVELS, too_deep
from seekblocks.solver.errors import DiagramError

_WIDTH = 100
_INDENT = "    "
_PROSE = re.compile(r"(?:[^\x00-\x09\x0b-\x1f\x7f\ud800-\udfff']|'(?=[^']))*+")
"""Text that can stand between triple quotes as it is."""

# The parser takes a time that grows as the square of a dotted key's length.
_KEY = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY}[ \t]*+\.[ \t]*+){{{MOST_LEVELS}}}", re.M)
_TEXTS = (
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"*',
    r"'''(?:[^']|'(?!''))*+'*",
    r'"(?:[^"\\\n]|\\.)*+"?',
    r"'[^'\n]*+'?",
    r"#.*",
)
_LONG_KEY_OR_TEXT = re.compile("|".join([f"({_LONG_KEY.pattern})", *_TEXTS]), re.M)


def dumps(data: Mapping[str, Any]) -> str:
    """Return the TOML of a description."""
    top = {key: value for key, value in data.items() if key != "subsystems"}
    sections = list(_sections(top, ""))
    for name, level in data.get("subsystems", {}).items():
        sections += _sections(level, f"subsystems.{_key(name)}")
    return "\n\n".join(sections) + "\n"


def loads(content: bytes) -> dict[str, Any]:
    """Return the data in the bytes of a TOML file."""
    text = _decoded(content)
    # The second search is slower, and passes over text and comments that only look like a key.
    if _LONG_KEY.search(text) and any(match[1] for match in _LONG_KEY_OR_TEXT.finditer(text)):
        raise too_deep()
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep() from None
    except tomllib.TOMLDecodeError as error:
        raise DiagramError(f"It is not valid TOML: {error}.{_line_of(error, text)}") from None
    except ValueError:
        raise DiagramError("A whole number has thousands of digits. Shorten it.") from None


def value_text(value: Any) -> str:
    """Return the TOML of one value."""
    match value:
        case bool():
            return str(value).lower()
        case str():
            return _text(value)
        case dict():
            return f"{{ {', '.join(_pair(*item) for item in value.items())} }}"
        case list():
            return _array(value)
    return repr(value)


def _decoded(content: bytes) -> str:
    # Windows PowerShell writes UTF-16 when it sends a command's output to a file.
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DiagramError(f"Line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise DiagramError("It is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _line_of(error: Exception, text: str) -> str:
    place = re.search(r"at line (\d+), column \d+\)$", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    pasted = re.search("[\xa0\u2018\u2019\u201c\u201d\u2212]", line)
    advice = " Retype its spaces, quotes and minus signs as plain ones." if pasted else ""
    return f" The line is {line[:_WIDTH]!r}.{advice}" if line else ""


def _sections(level: Mapping[str, Any], title: str) -> Iterator[str]:
    head = [f"[{title}]"] if title else []
    for key, value in level.items():
        if key == "connections":
            head.append(f"{key} = {_rows([f'{value_text(line)},' for line in value])}")
        elif key == "notes" and _PROSE.fullmatch(value) and "\n" in value:
            head.append(f"{key} = '''\n{value}'''")
        elif not isinstance(value, dict):
            head.append(_pair(key, value))
    yield "\n".join(head)
    for key, table in level.items():
        if isinstance(table, dict):
            name = f"{title}.{key}" if title else key
            inner = {k: v for k, v in table.items() if key == "figure" and isinstance(v, dict)}
            yield _table(name, {k: v for k, v in table.items() if k not in inner})
            yield from (_table(f"{name}.{option}", entries) for option, entries in inner.items())


def _table(name: str, table: Mapping[str, Any]) -> str:
    return "\n".join([f"[{name}]", *(_pair(*item) for item in table.items())])


def _pair(key: str, value: Any) -> str:
    return f"{_key(key)} = {value_text(value)}"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _text(key)


def _array(items: list[Any]) -> str:
    parts = [value_text(item) for item in items]
    if len(line := ", ".join(parts)) <= _WIDTH - 20:
        return f"[{line}]"
    if not all(isinstance(item, int | float) for item in items):
        return _rows([f"{part}," for part in parts])
    count = (_WIDTH - 2 * len(_INDENT)) // (max(map(len, parts)) + 2)
    return _rows([f"{', '.join(parts[i : i + count])}," for i in range(0, len(parts), count)])


def _rows(rows: list[str]) -> str:
    return "[\n" + _INDENT + "\n".join(rows).replace("\n", f"\n{_INDENT}") + "\n]"


def _text(text: str) -> str:
    """Quote `text`, leaving the backslashes of mathematics as they are where that can be done."""
    if re.search("[\ud800-\udfff]", text):
        raise DiagramError(f"{text!r:.60} is not valid Unicode, so no text file can hold it.")
    if re.search(r'["\\]', text) and "'" not in text and text.isprintable():
        return f"'{text}'"
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")
