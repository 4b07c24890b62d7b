"""Users' names as identifiers of another language."""

import re
import unicodedata
from collections import Counter
from collections.abc import Container, Iterable


class Namespace:
    """Hands out ASCII identifiers that differ from each other.

    Parameters
    ----------
    reserved
        A regular expression for the words that the language has taken. They get an underscore.
    """

    def __init__(self, reserved: str) -> None:
        self._reserved = re.compile(reserved)
        self._taken: set[str] = set()
        self._repeats: Counter[str] = Counter()

    def add(self, name: str) -> str:
        """Return a new identifier that is as close to `name` as it can be."""
        stem = spelled(name)
        word = f"{stem}_" if self._reserved.fullmatch(stem) else stem
        while word in self._taken:
            self._repeats[stem] += 1
            word = f"{stem}_{self._repeats[stem] + 1}"
        self._taken.add(word)
        return word

    def add_all(self, names: Iterable[str]) -> dict[str, str]:
        """Return an identifier for each name. Names that are identifiers already go first."""
        names = list(names)
        words = {name: self.add(name) for name in sorted(names, key=lambda n: spelled(n) != n)}
        return {name: words[name] for name in names}


def spelled(name: str) -> str:
    """Return `name` in ASCII letters, digits and single underscores, starting with a letter."""
    letters = "".join(map(_letters, unicodedata.normalize("NFKD", name)))
    word = "_".join(re.findall("[A-Za-z0-9]+", letters))
    return word if word[:1].isalpha() else f"n{word}"


def unused(name: str, taken: Container[str]) -> str:
    """Return `name`, with as many underscores after it as keep it out of `taken`."""
    while name in taken:
        name += "_"
    return name


def any_of(words: str) -> str:
    """Return the regular expression for the words, or patterns, in a text."""
    return "|".join(words.split())


def _letters(character: str) -> str:
    if unicodedata.combining(character):
        return ""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if not greek:
        return character
    return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
