"""Finding the cause of a bad run by what cures it."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from seekblocks.diagrams.analysis.checks import evident_flaws
from seekblocks.diagrams.design.seeker_parts import Fix, SeekerParts
from seekblocks.diagrams.design.trial import GROWTH, Judgement, Trial
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.solver.errors import Error

# How many of a sweep's best runs are followed to their end before the remedy is given up.
_MOST_CONFIRMED = 2


@dataclasses.dataclass(frozen=True)
class Remedy:
    """Changes of one kind, to try in one sweep. They make the dither `speed` times as fast."""

    code: str
    cause: str
    fixes: list[Fix]
    speed: float = 1.0


def remedies(parts: SeekerParts, may_be_slow: bool) -> Iterator[Remedy]:
    """Yield the remedies, the least drastic first."""
    faster, gain = parts.design.faster, parts.gain
    ripple = "The dither is too slow for the loop, so its ripple upsets the estimates."
    if len(parts.design.measurements) > 1:
        yield Remedy("time-scales", ripple, [faster(20)], 20)
    yield Remedy(
        "time-scales",
        "The gain is too high for the filters, the plant's lag or the noise.",
        [gain(1 / factor) for factor in (2, 4, 10, 20, 40, 100, 300, 1000)],
    )
    if may_be_slow:
        yield Remedy("time-scales", "The gain is too low.", [gain(f) for f in (2, 4, 10, 30, 100)])
    lag = (
        "The plant turns the dither's phase away from the demodulator's. `response` measures that."
    )
    if parts.phase(0):
        turns = np.arange(1, 8) * np.pi / 4
        yield Remedy("phase-lag", lag, [parts.phase(t) | gain(f) for t in turns for f in (1, 0.2)])
    if faster(1):
        has_lag = parts.bench is None or parts.bench.scales.memory > 0
        for speed in (0.5, 0.2, 0.05) if has_lag else ():
            slower = faster(speed) | parts.filters(speed) | parts.phase(0, from_dither=True)
            fixes = [slower | gain(speed * factor) for factor in (1, 0.3, 0.1, 0.03)]
            yield Remedy("phase-lag", lag, fixes, speed)
        for speed in (4, 20, 100, 1000):
            fixes = [faster(speed), *(faster(speed) | gain(f) for f in (0.1, 0.01) if gain(f))]
            yield Remedy("time-scales", ripple, fixes, speed)


def find_cure(trial: Trial, options: list[Remedy]) -> tuple[Remedy, Fix, Judgement] | None:
    """Return the first remedy with a fix that brings x to the optimum, and the run with it."""
    own = float(trial.run.t[-1])
    for stretch in (1,) if trial.t_end or trial.drifts else (1, GROWTH**2):
        for remedy in options:
            fixes = [fix for fix in remedy.fixes if fix and _is_admissible(trial.parts.d, fix)]
            longest = trial.longest(remedy.speed) / GROWTH
            duration = min(own, trial.first) / min(remedy.speed, 1)
            if trial.t_end or trial.drifts:
                duration, longest = own, GROWTH * longest
            if not fixes or duration > GROWTH * longest or (stretch > 1 and duration >= longest):
                continue
            duration = trial.t_end or min(stretch * duration, longest)
            judgements = map(trial.judge, trial.runs(fixes, duration, remedy.speed))
            hopeful = [
                (not judgement.has_arrived, judgement.mean_error, i)
                for i, judgement in enumerate(judgements)
                if judgement.has_arrived or (judgement.is_closing and not judgement.rings)
            ]
            for *_, i in sorted(hopeful)[:_MOST_CONFIRMED]:
                if not flaws_with(trial.parts.d, fixes[i]):
                    judgement = trial.judge(trial.follow(fixes[i], remedy.speed))
                    if judgement.has_arrived:
                        return remedy, fixes[i], judgement
    return None


def flaws_with(d: Diagram, fix: Fix) -> set[tuple[str, tuple[str, ...]]]:
    """Return the code and the blocks of each flaw that the rules find after a fix."""
    found = evident_flaws(Assembly(Snapshot(flatten(d.with_parameters(fix)))))
    return {(finding.code, finding.blocks) for finding in found}


def _is_admissible(d: Diagram, fix: Fix) -> bool:
    try:
        d.with_parameters(fix)
    except Error:
        return False
    return True
