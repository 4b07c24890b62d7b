"""From a text file to rows of cells: its encoding, its delimiter, and where its data begin."""

import codecs
import csv
import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

from seekblocks.blocks.tables.cells import is_missing, is_value
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.files import PathLike

T = TypeVar("T")

MOST_BYTES = 64 * 2**20
"""How large a table's file may be."""

MOST_LINES = 1_000_000
"""How many lines it may have."""

MOST_CELLS = 10_000_000
"""How many cells it may have."""

_MOST_LINE_LENGTH = 100_000
_SAMPLE = 60
_BLANKS = " "
_DELIMITERS = ("\t", ";", "|", ",", _BLANKS)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = (b"\x1f\x8b", b"\x93NUMPY", b"PAR1")
# Minus signs, narrow blanks, invisible marks and the full-width forms of East Asian keyboards.
_TYPOGRAPHY = str.maketrans(
    "\u2212\u2013\xa0\u202f\u2009", "--   ", "\ufeff\u200b\u200e\u200f\x1a"
) | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
# A spreadsheet's #N/A, #DIV/0! and ##### are cells, not comments.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])|%|//)")
_STARTS_AS_NUMBER = re.compile(r"\W{0,3}\d")
_DAMAGED_NUMBER = re.compile(r'\W{0,3}\d(\S*( \S+)?|[-+\d\s.,:;|"eE]*)|\w{0,9}[.,]\d\S*')


class Row(NamedTuple):
    """The cells on a line of the file, which is counted from 1."""

    line: int
    cells: list[str]


class NoTable(ParameterError):
    """A text or a worksheet holds no table."""


@dataclasses.dataclass
class Sheet:
    """A table's rows, all of one width, under its `headers`, such as names and then units.

    Attributes
    ----------
    preamble
        The lines above the rows, where an instrument writes its settings.
    time
        The time's column, if the file's format says which it is.
    """

    headers: list[Row]
    rows: list[Row]
    delimiter: str
    preamble: list[str] = dataclasses.field(default_factory=list)
    time: int | None = None

    @property
    def width(self) -> int:
        """How many columns there are."""
        return len(self.rows[0].cells)

    def column(self, i: int) -> list[str]:
        """Return a column's cells."""
        return [row.cells[i] for row in self.rows]

    def names(self, i: int) -> list[str]:
        """Return what the headers say above a column."""
        return [row.cells[i] for row in self.headers if row.cells[i]]

    def title(self, i: int) -> str:
        """Name a column for a message."""
        return f"column {self.names(i)[0]!r}" if self.names(i) else f"column {i}"

    def holds_numbers(self, i: int) -> bool:
        """Tell whether a column is meant as numbers or times, even if they are all NaN."""
        cells = [row.cells[i] for row in _sample(self.rows) if not is_missing(row.cells[i])]
        cells = cells or [cell for cell in self.column(i) if not is_missing(cell)]
        if not cells:
            return any(cell.strip("-") for cell in self.column(i))
        return 2 * sum(bool(_STARTS_AS_NUMBER.match(c)) or is_value(c) for c in cells) > len(cells)


def read_bytes(path: PathLike) -> bytes:
    """Return a file's content, if it is within the limit."""
    try:
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise ParameterError(f"it cannot be read: {reason}. Check the path.") from None
    if len(data) > MOST_BYTES:
        raise ParameterError(f"it is over the limit of {MOST_BYTES >> 20} MB. Keep a part of it.")
    return data


def check_size(height: int, width: int) -> None:
    """Refuse a table that is past the limits."""
    if height > MOST_LINES or height * width > MOST_CELLS:
        raise ParameterError(
            f"it has {height} rows of {width} cells, and the limits are {MOST_LINES} rows and "
            f"{MOST_CELLS} cells. Keep a part of it."
        )


def plain(text: str) -> str:
    """Return `text` with typographic signs as a keyboard has them."""
    return text.translate(_TYPOGRAPHY)


def text_lines(data: bytes) -> list[str]:
    """Return a text file's lines, whatever its encoding and line ends."""
    text = "\0" if data.startswith(_PACKED) else _decode(data)
    if "\0" in text:
        raise ParameterError("it is not a text file. Unpack it, or save the sheet as CSV.")
    text = plain(re.sub("\r\r?\n|\r", "\n", text))
    if text.count("\n") > MOST_LINES:
        raise ParameterError(f"it has more than the limit of {MOST_LINES} lines. Thin it out.")
    lines = text.split("\n")
    if max(map(len, lines)) > _MOST_LINE_LENGTH:
        raise ParameterError(f"a line is over the limit of {_MOST_LINE_LENGTH} characters.")
    return lines


def find_sheet(lines: list[str], delimiter: str = "") -> Sheet:
    """Find the table among titles, comments, empty rows and closing notes."""
    content = ["" if _COMMENT.match(line) else line for line in lines]
    delimiter = delimiter or _delimiter([line for line in content if line.strip()])
    rows = list(_split(content, delimiter))
    if delimiter == _BLANKS and _lacks_its_corner(rows, content):
        rows[0].cells.insert(0, "")
    numeric = _numeric_columns(rows)

    def values(row: Row) -> list[bool]:
        return [i < len(row.cells) and is_value(row.cells[i]) for i in numeric]

    first = next((k for k, row in enumerate(rows) if numeric and all(values(row))), None)
    if first is None:
        raise NoTable(
            "it holds no table of numbers. Give it two or more columns, separated by commas, "
            "semicolons, tabs or blanks, with no units in the cells."
        )
    last = next(k for k in reversed(range(len(rows))) if _has_data(rows[k], numeric))
    start, headers = _find_headers(rows[:first], numeric, delimiter)
    repeated = {tuple(row.cells) for row in headers}
    body = [row for row in rows[start : last + 1] if tuple(row.cells) not in repeated]
    if not headers:
        headers = _commented_header(lines[: body[0].line - 1], delimiter, len(body[0].cells))
    return dataclasses.replace(
        _aligned(headers, body, delimiter), preamble=lines[: body[0].line - 1]
    )


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2] and len(data) > 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _sample(items: list[T]) -> list[T]:
    return items[:: len(items) // _SAMPLE + 1]


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that leaves the least text outside of numbers and times."""

    def score(delimiter: str) -> float:
        shares = []
        for line in _sample(lines):
            cells = split_line(line, delimiter)
            filled = [cell for cell in cells if cell]
            shares.append(sum(map(is_value, filled)) / len(filled) if filled and cells[1:] else 0)
        return sum(shares) * (0.8 if delimiter == _BLANKS else 1)

    return max(_DELIMITERS, key=score)


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line on its own, leniently."""
    line = line.expandtabs(1).strip() if delimiter == _BLANKS else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not empty, without their empty last cells."""
    if delimiter == _BLANKS:
        lines = [line.expandtabs(1).strip() for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    line, count = 1, 0
    try:
        for raw in reader:
            # A stray quote would swallow the rows that follow it.
            if reader.line_num > line and _swallows_rows(lines[line : reader.line_num], delimiter):
                raise csv.Error
            if (count := count + len(raw)) > MOST_CELLS:
                raise ParameterError(f"it has more than the limit of {MOST_CELLS} cells.")
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise ParameterError(f"line {line} opens a quote that it does not close.") from None


def _swallows_rows(lines: list[str], delimiter: str) -> bool:
    return any(sum(map(is_value, split_line(x.partition('"')[0], delimiter))) > 1 for x in lines)


def _lacks_its_corner(rows: list[Row], lines: list[str]) -> bool:
    """Tell whether rows begin with quoted names that have no place in the header, as R's do."""
    if len(rows) < 2 or not 1 < len(rows[0].cells) == len(rows[1].cells) - 1:
        return False
    return all(re.match(r'"\d+" ', lines[row.line - 1]) for row in rows[1:]) and not any(
        map(is_value, rows[0].cells)
    )


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Return the columns that hold values in most rows that have two or more."""
    found = ([i for i, cell in enumerate(row.cells) if is_value(cell)] for row in _sample(rows))
    sample = list(filter(None, found))
    sample = [columns for columns in sample if len(columns) > 1] or sample
    counts = Counter(itertools.chain(*sample))
    return sorted(i for i, count in counts.items() if 2 * count > len(sample))


def _has_data(row: Row, numeric: list[int]) -> bool:
    """Tell a row of data, even a damaged one, from a title or a note."""
    cells = [row.cells[i] for i in numeric if i < len(row.cells)]
    return any(is_value(cell) or _DAMAGED_NUMBER.fullmatch(cell) for cell in cells)


def _find_headers(above: list[Row], numeric: list[int], delimiter: str) -> tuple[int, list[Row]]:
    """Return where the data start among the rows `above` the first sound one, and the headers."""
    if found := {k for k, row in enumerate(above) if _is_header(row, numeric)}:
        first = last = max(found)
        while first - 1 in found and above[first - 1].line + 1 == above[first].line:
            first -= 1
        data = (k for k in range(last + 1, len(above)) if _has_data(above[k], numeric))
        return next(data, len(above)), above[first : last + 1]
    if above and (_is_axis(above[-1], numeric) or _is_short_header(above[-1], numeric, delimiter)):
        return len(above), above[-1:]
    damaged = itertools.takewhile(lambda row: _may_be_data(row, delimiter), reversed(above))
    return len(above) - sum(_has_data(row, numeric) for row in damaged), []


def _may_be_data(row: Row, delimiter: str) -> bool:
    """Tell whether a row has several cells, or values that a stray quote has joined into one."""
    joined = split_line(row.cells[0].replace('"', "").replace("\n", " "), delimiter)
    return len(row.cells) > 1 or (len(joined) > 1 and all(map(is_value, joined)))


def _is_header(row: Row, numeric: list[int]) -> bool:
    if len(row.cells) <= numeric[-1]:
        return False
    cells = [row.cells[i] for i in numeric]
    named = sum(not is_missing(cell) for cell in row.cells) >= max(len(numeric) - 1, 1)
    # A row of data in which a number has slipped to the right leaves an empty cell.
    has_slipped = any(cells) and any(map(is_value, row.cells))
    is_damaged = all(_DAMAGED_NUMBER.fullmatch(cell) for cell in cells if cell or not has_slipped)
    return named and not is_damaged and not any(map(is_value, cells))


def _is_axis(row: Row, numeric: list[int]) -> bool:
    """Tell whether a row is the top of a matrix: numbers, after an empty corner or a caption."""
    if not len(row.cells) > numeric[-1] > numeric[0] + 1:
        return False
    corner = row.cells[numeric[0]]
    return not (_STARTS_AS_NUMBER.match(corner) or (corner and is_missing(corner)))


def _is_short_header(row: Row, numeric: list[int], delimiter: str) -> bool:
    """Tell whether a row names too few columns, as it does above numbers that were split."""
    return delimiter != _BLANKS and len(row.cells) > 1 and not _has_data(row, numeric)


def _commented_header(above: list[str], delimiter: str, width: int) -> list[Row]:
    """Return the last comment above the data, if it names the columns as `numpy.savetxt` does."""
    if not above or not _COMMENT.match(above[-1]):
        return []
    cells = split_line(above[-1].lstrip("#%/ \t"), delimiter)
    return [Row(len(above), cells)] if len(cells) == width and not any(map(is_value, cells)) else []


def _aligned(headers: list[Row], body: list[Row], delimiter: str) -> Sheet:
    """Give all rows one width, and refuse those whose cells may have slipped to other columns."""
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    if delimiter == _BLANKS:
        joined = (Row(row.line, _with_units(row.cells)) for row in headers)
        headers = [row for row in joined if len(row.cells) == usual]
    width = max((len(row.cells) for row in headers), default=usual)
    check_size(len(body), width)
    check_size(len(headers), width)
    for line, cells in body:
        slipped = any(map(is_value, cells[width:]))
        if slipped or (delimiter == _BLANKS and len(cells) < width):
            raise ParameterError(
                f"line {line} has {len(cells)} cells where {width} are expected. Give each row a "
                "cell for each column, name every column, and keep the delimiter out of numbers."
            )
    for _, cells in (*headers, *body):
        if len(cells) != width:
            cells[:] = (cells + [""] * width)[:width]
    margin = next(i for i in range(width) if any(row.cells[i] for row in (*headers, *body[:99])))
    for _, cells in (*headers, *body) if margin else ():
        del cells[:margin]
    return Sheet(headers, body, delimiter)


def _with_units(words: list[str]) -> list[str]:
    """Join each bracketed unit to the name before it."""
    return [name.replace("\n", " ") for name in re.split(r"\n(?![(\[])", "\n".join(words))]
