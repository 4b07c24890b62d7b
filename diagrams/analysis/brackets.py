"""Lie-bracket seekers, in which the dither is the swing of x itself."""

from collections.abc import Iterator, Mapping

import numpy as np

from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.analysis.paths import Junction, Paths
from seekblocks.diagrams.analysis.phases import terms
from seekblocks.diagrams.analysis.stand_ins import is_call, with_stand_ins
from seekblocks.solver.graph.calls import replace
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.nodes import Node, symbols_in
from seekblocks.solver.graph.tracer import Tracer, flat, traced


def brackets(paths: Paths, values: Mapping[Node, Value]) -> Iterator[tuple[Junction, Junction]]:
    """Yield a probe and a demodulator for each integrator of waves times functions of the cost.

    The probe is the state, with its swing as the reference. `values` are those at the start.
    """
    mixers = {m.node: m for m in paths.demodulators if not paths.channels(m.signal)}
    phases = paths.model.phases
    for memory in paths.carriers:
        x, rate = memory.symbol, memory.free_source
        if memory.kind != "state" or x not in paths.loop or len(paths.channels(rate)) != 1:
            continue
        phase, parts = phases[paths.channels(rate)[0]], terms(rate)
        mixed = [mixers[part] for part in parts if part in mixers]
        waves = [mixers[part].reference if part in mixers else part for part in parts]
        if not mixed or any(symbols_in([wave]) != {phase} for wave in waves):
            continue
        # Without a wave of its own, the rate has the phase that the cost gives it.
        modulated, signals = len(mixed) == len(parts), [mixer.signal for mixer in mixed]
        levels = np.zeros(len(signals))
        if modulated:
            levels = evaluate(with_stand_ins(signals, is_call, 0), values)
        push = replace(Tracer(rate), traced(signals), levels)
        (swing,) = flat(replace(push, Tracer(phase), Tracer(phase) - np.pi / 2))
        demodulator = Junction(mixed[0].node, swing, signals[0]) if modulated else mixed[0]
        yield Junction(x, swing, x), demodulator
