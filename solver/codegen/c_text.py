"""The words of C99: constants, text, reserved names, and the helpers that expressions call."""

import math
import textwrap

import numpy as np

from seekblocks.solver.codegen.identifiers import any_of
from seekblocks.solver.graph.tables import MIXERS

RESERVED = any_of(r"""
    auto break case char const continue default do double else enum extern float for goto if inline
    int long register restrict return short signed sizeof static struct switch typedef union
    unsigned void volatile while asm typeof typeof_unqual alignas alignof bool constexpr false
    nullptr static_assert thread_local true and and_eq bitand bitor catch char8_t char16_t char32_t
    class co_await co_return co_yield compl concept const_cast consteval constinit decltype delete
    dynamic_cast explicit export friend mutable namespace new noexcept not not_eq operator or or_eq
    private protected public reinterpret_cast requires static_cast template this throw try typeid
    typename using virtual wchar_t xor xor_eq
    complex imaginary errno linux unix i386 stdin stdout stderr math_errhandling I NULL EOF NAN
    INFINITY MAXFLOAT BUFSIZ HUGE\w*
    (FP|FLT|L?DBL|MATH|EXIT|SEEK|RAND|SIZE|U?INT\w*)_[A-Z_0-9]*[A-Z]
    M_(E|LOG2E|LOG10E|LN2|LN10|PI|PI_2|PI_4|1_PI|2_PI|2_SQRTPI|SQRT2|SQRT1_2)
""")
"""The keywords of C and C++, and the macros of the usual headers."""

_MIX = "\n".join(
    f"        word = (word ^ (word >> {shift})) * UINT64_C({factor:#x});"
    for shift, factor in MIXERS
)

HELPERS = {
    "smaller": """\
/* Unlike fmin, this passes a NaN on. */
static double smaller(double a, double b)
{
    return a < b || isnan(a) ? a : b;
}""",
    "larger": """\
/* Unlike fmax, this passes a NaN on. */
static double larger(double a, double b)
{
    return a > b || isnan(a) ? a : b;
}""",
    "modulo": """\
static double modulo(double a, double b)
{
    return a - floor(a / b) * b;
}""",
    "search": """\
/* How many of the first n entries, which ascend, are at most x. */
static double search(const double *table, double x, double n)
{
    long low = 0, high = (long)n;
    while (low < high) {
        const long middle = low + (high - low) / 2;
        if (x < table[middle])
            high = middle;
        else
            low = middle + 1;
    }
    return (double)low;
}""",
    "seek": """\
/* The place of the last entry that is at most x, found by walking from `start`. */
static double seek(const double *table, double x, double start)
{
    long i = (long)start;
    while (table[i + 1] <= x)
        i++;
    while (table[i] > x)
        i--;
    return (double)i;
}""",
    "uniform": f"""\
/* A hash of its arguments, inside (0, 1). */
static double uniform(uint64_t word, double seed, double index)
{{
    for (int i = 0; i < 2; i++) {{
        word += (uint64_t)(int64_t)(i ? index : seed);
{_MIX}
    }}
    return ((double)(word >> 12) + 0.5) / 4503599627370496.0;
}}""",
}
"""A file holds only those that it uses. They need <math.h> and <stdint.h>."""


def number(value: float) -> str:
    """Return the constant that has exactly this value."""
    if math.isfinite(value):
        return repr(float(value))
    return "NAN" if math.isnan(value) else "-INFINITY" if value < 0 else "INFINITY"


def entries(name: str, shape: tuple[int, ...]) -> list[str]:
    """Name each entry of an array."""
    return [name + "".join(f"[{k}]" for k in i) for i in np.ndindex(shape)]


def string(text: str) -> str:
    """Return any text as a string constant in UTF-8, within the length that C99 promises."""
    plain = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
        for byte in text[:1000].encode(errors="replace")
    )
    return f'"{"".join(plain)}"'


def comment(text: str) -> str:
    """Return any text as a comment, on one line and in ASCII."""
    plain = " ".join(text.split()).encode("ascii", "backslashreplace").decode()
    plain = "".join(c if c.isprintable() else " " for c in plain)
    return f"/* {plain.replace('*/', '* /').replace('/*', '/ *').replace('??', '? ? ')} */"


def indent(text: str, levels: int = 1) -> str:
    """Return `text` further in."""
    return textwrap.indent(text, "    " * levels)
