"""The small C functions that expressions may call. A file holds only those that it uses."""

from seekblocks.solver.graph.tables import MIXERS

_MIX = "\n".join(
    f"        word = (word ^ (word >> {shift})) * UINT64_C({factor:#x});"
    for shift, factor in MIXERS
)

WORDS = """
    m t dt x rate due k moment model elapsed next schedule violated
    past has_arrived isnan isfinite UINT64_C
"""
"""The other names that generated statements use, which no local variable may hide."""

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
    "wrapped": """\
/* rate * t, less whole periods. The product is exact, so no digit is lost as t grows. */
static double wrapped(moment t, double rate, double period)
{
    const double product = rate * t.high;
    const double lost = fma(rate, t.high, -product) + rate * t.low;
    return fma(-floor(product / period), period, product) + lost;
}""",
    "angle": """\
/* omega * t, less whole turns. The last term is what 2 pi has beyond its nearest double. */
static double angle(moment t, double omega)
{
    const double turn = 6.283185307179586;
    return wrapped(t, omega, turn) - floor(omega * t.high / turn) * 2.4492935982947064e-16;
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

LATER = """\
/* t + dt. What rounding takes from the sum is kept, so that the clock never drifts. */
static moment later(moment t, double dt)
{
    const double sum = t.high + dt, part = sum - t.high;
    const double low = t.low + ((t.high - (sum - part)) + (dt - part));
    const double high = sum + low;
    return (moment){high, low - (high - sum)};
}"""

PRELUDE = """\
#include <math.h>
#include <stdint.h>

#ifdef __FAST_MATH__
#error "Compile without -ffast-math, which removes the checks for NaN and the clock's low digits."
#endif"""
