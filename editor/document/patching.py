"""Changing the text of a TOML file so that it holds other data, in the lines concerned alone.

tomlkit is made for this, but it cannot rename a table in its place, and fails on dotted keys.
"""

import contextlib
import difflib
import tomllib
from collections.abc import Iterator
from typing import Any

from seekblocks.diagrams.formats import toml_text
from seekblocks.editor.document.statements import (
    Keys,
    Statement,
    comments,
    parts,
    spelled,
    split,
    statements,
)
from seekblocks.editor.document.workspace import Table


def patched(text: str, data: Table) -> str:
    """Return `text` with `data` in it, and with its comments, order and spelling."""
    if old := tomllib.loads(text):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            patch = _Patch(statements(text), is_inline=False)
            patch.table((), old, data)
            if is_same(tomllib.loads(result := "\n".join(map(str, patch.lines))), data):
                return result
    # What is left is rare, such as an array of tables. The comments then move to the top.
    kept = "".join(f"{comment}\n" for comment in comments(text))
    return kept + ("\n" if kept else "") + toml_text.dumps(data)


def is_same(a: Any, b: Any) -> bool:
    """Tell whether two values of a file are the same, where 1, 1.0 and true are not."""
    if a is b:
        return True
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(is_same(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(is_same, a, b))
    return type(a) is type(b) and repr(a) == repr(b)


class _Patch:
    def __init__(self, lines: list[Statement], *, is_inline: bool) -> None:
        self.lines, self._is_inline = lines, is_inline

    def table(self, path: Keys, old: Table, new: Table) -> None:
        """Change the statements of the table at `path`."""
        added, gone = [key for key in new if key not in old], []
        for key in (key for key in old if key not in new):
            if (heir := next((k for k in added if is_same(old[key], new[k])), None)) is None:
                gone.append(key)
            else:
                self._rename((*path, key), heir)
                added.remove(heir)
        pairs = {line.path: line for line in self.lines if line.depth is not None}
        for key in (key for key in new if key in old and not is_same(old[key], new[key])):
            if pair := pairs.get((*path, key)):
                pair.value = _value(pair.value, old[key], new[key])
            elif isinstance(new[key], dict) and new[key]:
                self.table((*path, key), old[key], new[key])
            else:
                self._remove((*path, key))
                added.append(key)
        for key in added:
            self._add(path, key, new)
        for key in gone:
            self._remove((*path, key))

    def _rename(self, path: Keys, key: str) -> None:
        for line in (line for line in self.lines if line.is_under(path)):
            line.path = (*path[:-1], key, *line.path[len(path) :])
            if (line.depth or 0) < len(path):
                line.key = spelled(line.path[line.depth :])

    def _remove(self, path: Keys) -> None:
        kept: list[Statement] = []
        for line in self.lines:
            if not line.is_under(path):
                kept.append(line)
            elif line.is_heading and kept and not str(kept[-1]):
                kept.pop()
        self.lines = kept

    def _add(self, path: Keys, key: str, table: Table) -> None:
        own, value = (*path, key), table[key]
        inside = [i for i, line in enumerate(self.lines) if line.is_under(path)]
        beside = [i for i in inside if self._opens(self.lines[i], path)]
        if not self._is_inline and isinstance(value, dict) and (_has_heading(own) or not beside):
            later = [(*path, other) for other in list(table)[list(table).index(key) + 1 :]]
            at = self._place_for_heading(inside, later)
            self.lines[at:at] = _section(own, value)
        elif beside:
            last = self.lines[beside[-1]]
            pair = _pair(own, len(path) if last.depth is None else last.depth, value)
            pair.before = " " if self._is_inline else last.before.removesuffix("[")
            self.lines.insert(beside[-1] + 1, pair)
        else:
            at = self._end_of_code(min(inside, default=len(self.lines)))
            self.lines[at:at] = _section(path, {key: value})

    @staticmethod
    def _opens(line: Statement, path: Keys) -> bool:
        """Tell whether a pair of the table at `path` may follow `line`."""
        return line.path == path if line.depth is None else line.depth <= len(path)

    def _place_for_heading(self, inside: list[int], later: list[Keys]) -> int:
        """Return the place before the first of the `later` tables, or else after all `inside`."""
        headings = [i for i, line in enumerate(self.lines) if line.is_heading]
        before = [i for i in headings if any(map(self.lines[i].is_under, later))]
        after = [i for i in headings if i > max(inside, default=i)]
        return self._end_of_code([*before, *after, len(self.lines)][0])

    def _end_of_code(self, end: int) -> int:
        """Return where the comments and the blank lines above the line `end` begin."""
        return max((i + 1 for i in range(end) if self.lines[i].path), default=0)


def _has_heading(path: Keys) -> bool:
    """Tell whether `save` gives the table at `path` a heading."""
    own = path[2:] if path[0] == "subsystems" else path
    return len(own) < 2 or own == ("figure", "positions")


def _section(path: Keys, table: Table) -> Iterator[Statement]:
    inner = [k for k, v in table.items() if isinstance(v, dict) and _has_heading((*path, k))]
    if not inner or len(inner) < len(table):
        yield from (Statement(), Statement(path, None, "[", spelled(path), after="]"))
    yield from (_pair((*path, k), len(path), v) for k, v in table.items() if k not in inner)
    for key in inner:
        yield from _section((*path, key), table[key])


def _pair(path: Keys, depth: int, value: Any) -> Statement:
    text = toml_text.value_text(value)
    if path[-1] == "connections" and _has_heading(path):
        text = "".join(["[\n", *(f"    {toml_text.value_text(line)},\n" for line in value), "]"])
    return Statement(path, depth, "", spelled(path[depth:]), " = ", text)


def _value(text: str, old: Any, new: Any) -> str:
    """Return the text of a changed value, in which what stays keeps its spelling."""
    if isinstance(old, dict) and isinstance(new, dict) and old and new:
        patch = _Patch(statements(inner := text[1:-1].strip(), ","), is_inline=True)
        patch.table((), old, new)
        return text.replace(inner, ",".join(map(str, patch.lines)).strip(), 1)
    if isinstance(old, list) and isinstance(new, list) and "\n" in text:
        rows = [parts(tokens) for tokens in split(text[1:-1], "\n")]
        if sum(bool(code) for _, code, _ in rows) == len(old) and not (rows[0][1] or rows[-1][1]):
            return "[" + "\n".join(_rows(rows, old, new)) + "]"
    return toml_text.value_text(new)


def _rows(rows: list[tuple[str, list[str], str]], old: list[Any], new: list[Any]) -> Iterator[str]:
    """Yield the lines of an array that has a line for each item."""
    places = [i for i, (_, code, _) in enumerate(rows) if code]
    lines = [[before + "".join(code) + after] for before, code, after in rows]
    indent = rows[places[0]][0] if places else "    "
    matcher = difflib.SequenceMatcher(None, [*map(repr, old)], [*map(repr, new)], autojunk=False)
    for kind, start, end, first, last in matcher.get_opcodes():
        texts = [f"{indent}{toml_text.value_text(item)}," for item in new[first:last]]
        if kind == "equal":
            before, code, after = rows[places[end - 1]]
            if code[-1] != "," and last < len(new):
                lines[places[end - 1]] = [f"{before}{''.join(code)},{after}"]
            continue
        for place in places[start:end]:
            lines[place] = [texts.pop(0) + rows[place][2]] if texts else []
        lines[places[end - 1] if end else 0] += texts
    return (line for group in lines for line in group)
