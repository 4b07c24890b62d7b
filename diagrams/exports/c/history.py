"""Delays in exported C, whose past is a ring of polynomials, one for each substep."""

import math
from string import Template
from typing import Any

import numpy as np

from seekblocks.diagrams.exports.c.expressions import Signal, number
from seekblocks.solver.graph.nodes import Node, substitute
from seekblocks.solver.graph.tracer import flat, unknowns
from seekblocks.solver.system import System

_FEWEST_PIECES, _MOST_PIECES = 2**12, 2**16

_TEXTS = {
    "history_size": """\
/* How many substeps the longest delay may span. Any other value must hold in every file. */
#ifndef ${P}_HISTORY
#define ${P}_HISTORY $pieces
#endif

/* A substep's start and length, and each delayed signal at its ends and quarters. */
typedef struct {
    ${p}_moment start;
    double h, values[5][$width];
    int jumps;
} ${p}_piece;

""",
    "history_members": """\
        ${p}_piece pieces[${P}_HISTORY];
        long long piece_count, next_jump[$delays];
        double started;
""",
    "history_reading": """\
static const double DELAYS[$delays] = {$durations};

static const ${p}_piece *piece(const model *m, long long i)
{
    return &m->own.pieces[i % ${P}_HISTORY];
}

/* The time that a delay reads at t. Steps end on its jumps, which are still ahead at a step's end
 * and have passed at the next one's start. */
static double side(const model *m, moment t, int delay)
{
    const double margin = slack(fabs(t.high) + DELAYS[delay]);
    return fmax(t.high - margin, m->own.now.high + margin) - DELAYS[delay];
}

static double has_arrived(const model *m, moment t, int delay)
{
    return m->own.piece_count && side(m, t, delay) >= m->own.started;
}

/* An entry of a delayed signal, by the quartic through the samples of the piece that holds it. */
static double past(const model *m, moment t, int delay, int entry)
{
    const double then = side(m, t, delay);
    long long high = m->own.piece_count, low = high > ${P}_HISTORY ? high - ${P}_HISTORY : 0;
    while (high - low > 1) {
        const long long middle = low + (high - low) / 2;
        *(piece(m, middle)->start.high <= then ? &low : &high) = middle;
    }
    const ${p}_piece *found = piece(m, low);
    const double share = later(since(t, found->start), -DELAYS[delay]).high / found->h;
    const double s = 4 * fmin(fmax(share, 0), 1);
    double y[5];
    for (int i = 0; i < 5; i++)
        y[i] = found->values[i][entry];
    for (int order = 1; order < 5; order++)
        for (int i = 0; i + order < 5; i++)
            y[i] += (s - i) / order * (y[i + 1] - y[i]);
    return y[0];
}

""",
    "history_writing": """\
/* Sample the delayed signals along a substep to x, and return the error of their fit. */
static double fit(const model *m, double h, double k[7][ROOM], const double *x, ${p}_piece *next)
{
    const double tolerance = m->tolerance * m->own.looseness;
    double between[ROOM] = {0}, squares = 0;

    next->start = m->own.now;
    next->h = h;
    for (int j = 0; j < 5; j++) {
        const double s = j / 4.0;
        const moment t = later(m->own.now, s * h);
        for (int i = 0; i < INTEGRATED; i++)
            between[i] = m->own.x[i] + s * s * (3 - 2 * s) * (x[i] - m->own.x[i])
                + h * s * (1 - s) * ((1 - s) * k[0][i] - s * k[6][i]);
        flow(m, since(t, m->own.anchor_time), between);
        sources(m, t, between, next->values[j]);
    }
    for (int i = 0; i < $width; i++) {
        double (*y)[$width] = next->values;
        const double bend = y[0][i] - 4 * y[1][i] + 6 * y[2][i] - 4 * y[3][i] + y[4][i];
        squares += pow(bend / (4096 * tolerance * (0.01 + fabs(y[4][i]))), 2);
    }
    return sqrt(squares);
}

/* Add a piece to the ring, unless that would take the place of one that is still needed. */
static int remember(model *m, ${p}_piece *next)
{
    const long long count = m->own.piece_count;
    if (count >= ${P}_HISTORY && piece(m, count + 1)->start.high > next->start.high - $longest)
        return 0;
    next->jumps = !count;
    for (int i = 0; count && i < $width; i++) {
        const double before = piece(m, count - 1)->values[4][i];
        next->jumps |= fabs(next->values[0][i] - before) > m->tolerance * (0.01 + fabs(before));
    }
    m->own.pieces[m->own.piece_count++ % ${P}_HISTORY] = *next;
    return 1;
}

/* The next time at which a jump may come out of a delay. */
static double next_arrival(model *m)
{
    const long long count = m->own.piece_count;
    const double now = m->own.now.high;
    double first = INFINITY;
    for (int delay = 0; delay < $delays; delay++) {
        const double then = side(m, m->own.now, delay);
        long long *i = &m->own.next_jump[delay];
        while (*i < count && (!piece(m, *i)->jumps || piece(m, *i)->start.high <= then))
            ++*i;
        first = fmin(first, (*i < count ? piece(m, *i)->start.high : now) + DELAYS[delay]);
    }
    return first;
}

""",
    "history_fit": """\
        ${p}_piece next;
        const double misfit = fit(m, h, k, x, &next);
        /* No polynomial fits a relay's jump, so a substep too short to matter crosses it. */
        if (h > m->tolerance * scale || isnan(misfit))
            error = hypot(error, misfit);
""",
    "history_keep": """\
        if (!remember(m, &next))
            return ${P}_HISTORY_FULL;
""",
    "history_stop": """\
        next = fmin(next, next_arrival(m));
""",
    "history_reset": """\
    m->own.started = t;
    m->own.piece_count = 0;
    for (int i = 0; i < $delays; i++)
        m->own.next_jump[i] = 0;
""",
}


class History:
    """How a system's delayed signals are read in C.

    Attributes
    ----------
    definitions
        What stands for each delay's output.
    names, signals
        The calls that these make.
    """

    def __init__(self, system: System) -> None:
        self._delays = system.delays
        self.definitions: dict[Node, Node] = {}
        self.names: dict[Node, str] = {}
        self.signals: list[Signal] = []
        for i, delay in enumerate(self._delays):
            first = len(self.definitions)
            calls = [f"past(m, t, {i}, {first + j})" for j in range(len(delay.output))]
            past = self._called(f"{delay.owner} past", calls)
            arrived = self._called(f"{delay.owner} arrived", [f"has_arrived(m, t, {i})"])
            values = flat(np.where(arrived, past, delay.initial))
            self.definitions.update(zip(flat(delay.output), values, strict=True))
        for _ in self._delays:
            resolved = substitute(self.definitions.values(), self.definitions)
            self.definitions = dict(zip(self.definitions, resolved, strict=True))

    def texts(self, prefix: str, cycle: float, step: float) -> dict[str, str]:
        """Return what goes into the runtime's slots, which is nothing if there is no delay."""
        if not self._delays:
            return dict.fromkeys(_TEXTS, "")
        longest = max(delay.fixed_duration for delay in self._delays)
        wanted = np.clip(longest * max(256 / cycle, 4 / step), _FEWEST_PIECES, _MOST_PIECES)
        fields = {
            "p": prefix,
            "P": prefix.upper(),
            "pieces": 2 ** math.ceil(math.log2(wanted)),
            "width": len(self.definitions),
            "delays": len(self._delays),
            "durations": ", ".join(number(delay.fixed_duration) for delay in self._delays),
            "longest": number(longest),
        }
        return {slot: Template(text).substitute(fields) for slot, text in _TEXTS.items()}

    def _called(self, name: str, calls: list[str]) -> Any:
        symbols = unknowns(name, len(calls))
        self.names.update(zip(flat(symbols), calls, strict=True))
        self.signals.append(Signal(name, symbols, "The past"))
        return symbols
