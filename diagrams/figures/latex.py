"""Labels as LaTeX that pdflatex takes, with only amsmath and amssymb.

matplotlib's mathtext accepts more than LaTeX does: it has symbols and fonts of its own, takes any
Unicode character, and needs fewer braces. So a formula is parsed and written anew.
"""

import functools
import re
import unicodedata

from seekblocks.diagrams.figures.latex_symbols import SHARED
from seekblocks.diagrams.figures.text import Run, Text

_ESCAPES = {c: f"\\{c}" for c in "_%&#{}"} | {
    "$": r"\ensuremath{\$}",
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "*": "{*}",
    "`": "{`}",
    '"': "{''}",
    "\u201c": "{``}",
    "\u201d": "{''}",
    "\u2018": "{`}",
    "\u2019": "{'}",
}
_OPENING = re.compile(r"""(?:^|(?<=[\s(\[{]))["'](?=\S)""")
_LETTERS = "ßæÆøØœŒłŁ¡¿\u0131\u2013\u2014"
"""Characters beyond ASCII that pdflatex sets as they are."""
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_SIGNS = {
    "°": r"{{}^\circ}",
    "²": "{{}^2}",
    "³": "{{}^3}",
    "µ": r"\mu ",
    "·": r"\cdot ",
    "£": r"\pounds ",
    "\u2212": "-",
    "\u2206": r"\Delta ",
    "\u2254": r"\mathrel{:=}",
    "\u2255": r"\mathrel{=:}",
    "\u225d": r"\overset{\mathrm{def}}{=}",
    "\u220e": r"\blacksquare ",
}
_ALPHABETS = {"DOUBLE-STRUCK": "mathbb", "SCRIPT": "mathscr", "BLACK-LETTER": "mathfrak"}

_FACES = "rm it bf tt sf cal bb frak scr normal"
_FONTS = {name: f"math{name}" for name in _FACES.split()}
_FONTS |= {"bfit": "boldsymbol", "default": "mathrm", "regular": "mathrm"}
_RENAMED = {f"math{name}": command for name, command in _FONTS.items()}
_RENAMED |= {"widebar": "overline", "underbar": "underline", '"': "ddot", ".": "dot"}
_RENAMED |= {"`": "grave", "'": "acute", "~": "tilde", "^": "hat"}
_ONE = (
    "hat breve bar grave acute tilde dot ddot dddot ddddot vec check mathring widehat widetilde "
    "overline underline overrightarrow overleftarrow overleftrightarrow operatorname phantom "
    "substack sqrt"
)
_ARGUMENTS = dict.fromkeys([*_ONE.split(), *_FONTS.values()], 1)
_ARGUMENTS |= dict.fromkeys(["frac", "dfrac", "tfrac", "binom", "overset", "underset"], 2)
_ENDS: tuple[str, ...] = ("}", r"\right", r"\middle", r"\\")
_DELIMITER = re.compile(
    r"[()\[\]|/<>.]|\\([{}|]|[lr]?[vV]ert|[lr](floor|ceil|angle|brace|brack|group)|backslash)"
)


def latex(text: Text) -> str:
    """Return lines of text and mathematics for a TikZ node."""
    return r" \\ ".join(map(_line, text))


def _line(line: tuple[Run, ...]) -> str:
    parts, before = [], ""
    for k, (text, is_math) in enumerate(line):
        text = unicodedata.normalize("NFC", text)
        if is_math:
            parts.append(f"${_Formula(text).sequence()}$")
        else:
            # A formula beside a quotation mark counts as a word.
            after = "x" * (k + 1 < len(line))
            quoted = _OPENING.sub(_opening_mark, before + text + after)
            parts.append(_plain(quoted[len(before) : len(quoted) - len(after)]))
        before = "x"
    return "".join(parts)


def _opening_mark(match: re.Match[str]) -> str:
    return "\u201c" if match[0] == '"' else "\u2018"


def _plain(text: str) -> str:
    def escaped(character: str) -> str:
        if character.isascii() or character in _ESCAPES:
            return _ESCAPES.get(character, character)
        if symbol := _symbol(character):
            return rf"\ensuremath{{{symbol.strip()}}}"
        return _letter(character)

    return re.sub("-(?=-)", "-{}", "".join(map(escaped, text)))


def _letter(character: str) -> str:
    """Return what sets a character beyond ASCII in text."""
    base, *accents = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        accent = _ACCENTS[accents[0]]
        base = f"\\{base}" if base in "ij" and accent != "c" else base
        return f"\\{accent}{{{base}}}"
    return character if character in _LETTERS else rf"\rarecharacter{{{character}}}"


def _symbol(character: str) -> str | None:
    """Return the mathematics for a character beyond ASCII, if LaTeX has any."""
    name = unicodedata.name(character, "")
    match = re.fullmatch(rf"(?:MATHEMATICAL )?({'|'.join(_ALPHABETS)}) CAPITAL (\w)", name)
    if match:
        return f"\\{_ALPHABETS[match[1]]}{{{match[2]}}}"
    return _SIGNS.get(character) or _commands().get(character)


@functools.cache
def _commands() -> dict[str, str]:
    """Return the shortest command for each character that has one."""
    names = (name for name in reversed(SHARED) if name not in _ARGUMENTS | _RENAMED)
    found = {_character(name): f"\\{name} " for name in names if name not in ("not", "lq", "rq")}
    return {character: command for character, command in found.items() if character}


def _character(name: str) -> str | None:
    """Return the character that mathtext sets for a command."""
    from matplotlib.mathtext import get_unicode_index

    try:
        return chr(get_unicode_index(f"\\{name}"))
    except ValueError:
        return None


class _Formula:
    """Reads a formula that mathtext accepts, token by token."""

    def __init__(self, text: str) -> None:
        self._tokens = re.findall(r"\\[A-Za-z]+|\\.|.", text)[::-1]
        self._ends = _ENDS

    def sequence(self, ends: tuple[str, ...] = _ENDS) -> str:
        """Write all up to one of `ends`."""
        outer, self._ends = self._ends, ends
        parts: list[str] = []
        scripts: set[str] = set()
        while self._tokens and (token := self._tokens[-1]) not in ends:
            if token in ("^", "_", "'"):
                # TeX takes one script of each kind, and primes only right before a superscript.
                primed = token != "_" and parts[-1:] == ["'"]
                if (kind := "_" if token == "_" else "^") in scripts and not primed:
                    parts.append("{}")
                    scripts.clear()
                scripts.add(kind)
                parts.append(self._next() + ("" if token == "'" else self._argument()))
            elif token == " ":
                self._tokens.pop()
            else:
                parts.append(self._atom())
                scripts.clear()
        self._ends = outer
        return re.sub(r"(?<=[A-Za-z]) (?![A-Za-z])", "", "".join(parts))

    def _next(self) -> str:
        while self._tokens and self._tokens[-1] == " ":
            self._tokens.pop()
        return self._tokens.pop() if self._tokens else ""

    def _peek(self) -> str:
        return next((token for token in reversed(self._tokens) if token != " "), "")

    def _argument(self) -> str:
        """Write the next atom in braces."""
        token = self._peek()
        atom = "" if token in ("", "^", "_", *self._ends) else self._atom()
        return atom if token == "{" else f"{{{atom.strip()}}}"

    def _raw(self) -> list[str]:
        """Return the tokens of the next group, without its braces."""
        self._next()
        found, depth = [], 1
        while self._tokens and depth:
            found.append(self._tokens.pop())
            depth += (found[-1] == "{") - (found[-1] == "}")
        return found[:-1]

    def _atom(self) -> str:
        token = self._next()
        if token == "{":
            inside = self.sequence(("}",))
            self._next()
            return f"{{{inside}}}"
        if token.startswith("\\"):
            return self._command(_RENAMED.get(token[1:], token[1:]))
        return _in_mathematics(token)

    def _command(self, name: str) -> str:
        if name in _FONTS:
            return f"\\{_FONTS[name]}{{{self.sequence((*self._ends, *_ENDS))}}}"
        if name == "text":
            words = (token.removeprefix("\\") or "\\" for token in self._raw() if token not in "{}")
            return rf"\text{{{_plain(''.join(words))}}}"
        if name == "hspace":
            return rf"\hspace{{{''.join(self._raw()).strip()}em}}"
        if name in ("llap", "rlap"):
            return rf"\text{{\{name}{{${self._argument()}$}}}}"
        if name == "genfrac":
            left, right, rule, style = (_Formula("".join(self._raw())).sequence() for _ in range(4))
            settings = f"{{{left}}}{{{right}}}{{{rule}pt}}{{{style}}}"
            return rf"\genfrac{settings}{self._argument()}{self._argument()}"
        if name == "left":
            parts = [rf"\left{self._atom()}{self.sequence()}"]
            while self._peek() in _ENDS[1:] and not parts[-1].startswith(r"\right"):
                word = self._next()
                parts.append(word + self._atom() + ("" if word == r"\right" else self.sequence()))
            return "".join(parts)
        if re.fullmatch("[bB]igg?[lr]?", name):
            return f"\\{name}{self._atom()}" if _DELIMITER.fullmatch(self._peek()) else ""
        if name == "sqrt" and self._peek() == "[":
            self._next()
            name = f"sqrt[{{{self.sequence((']',))}}}{self._next()}"
            return f"\\{name}{self._argument()}"
        if name in _ARGUMENTS:
            return f"\\{name}" + "".join(self._argument() for _ in range(_ARGUMENTS[name]))
        if name.isalpha() and name not in SHARED and (character := _character(name)):
            return _in_mathematics(character)
        return f"\\{name}" + " " * name.isalpha()


def _in_mathematics(character: str) -> str:
    if character in ("{", "}"):
        return f"\\{character}"
    if character.isascii() and character not in "^`":
        return character
    return _symbol(character) or rf"\text{{{_plain(character)}}}"
