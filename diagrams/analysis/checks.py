"""The flaws of a seeker that its equations show, with no simulation and no call of a black box."""

import dataclasses

import numpy as np

from seekblocks.diagrams.analysis import rules
from seekblocks.diagrams.analysis.escape import escapes_at_start
from seekblocks.diagrams.analysis.findings import Finding
from seekblocks.diagrams.analysis.lags import phase_lag
from seekblocks.diagrams.analysis.means import AVERAGED_FEATURES
from seekblocks.diagrams.analysis.paths import find_paths
from seekblocks.diagrams.analysis.phases import phased
from seekblocks.diagrams.analysis.seeker_design import Design
from seekblocks.diagrams.model.assembler import Assembly

# `simulate` applies the rules to diagrams of up to so many states. Larger ones take too long.
_MOST_STATES_UNASKED = 100


def read_design(assembly: Assembly) -> Design | None:
    """Return a seeker's structure, or None if no loop demodulates a periodic dither."""
    start = assembly.start(assembly.snapshot)
    model = phased(assembly.system, start)
    if not model.phases or not (paths := find_paths(model, start)).loop:
        return None
    design = Design(assembly.snapshot.net, paths)
    return design if design.measurements else None


def flaws(design: Design) -> list[Finding]:
    """Return what the rules find, causes first."""
    found = [*rules.broadcast(design), *rules.resonance(design), *rules.amplitude_mismatch(design)]
    found += rules.aliasing(design)
    # These two follow the dither through the states, which an event may reset.
    if AVERAGED_FEATURES.issuperset(design.system.features):
        if all(finding.code != "aliasing" for finding in found):
            found += phase_lag(design)
        found += rules.fast_filters(design)
    return found


def evident_flaws(assembly: Assembly) -> list[Finding]:
    """Return the findings that `simulate` warns of. They take milliseconds."""
    design = _if_small(assembly)
    return flaws(design) if design else []


def likely_cause(assembly: Assembly) -> Finding | None:
    """Return the flaw that best explains a failed run."""
    design = _if_small(assembly)
    found = [*flaws(design), *escapes_at_start(design)] if design else []
    return with_fix_in_words(found[0]) if found else None


def with_fix_in_words(finding: Finding) -> Finding:
    """Return a finding whose message ends with its fix."""
    if not finding.fix:
        return finding
    fix = {name: _tidy(value) for name, value in finding.fix.items()}
    values = " and ".join(f"{name} = {value}" for name, value in fix.items())
    return dataclasses.replace(finding, message=f"{finding.message} One cure: {values}.", fix=fix)


def _if_small(assembly: Assembly) -> Design | None:
    return read_design(assembly) if len(assembly.system.x) <= _MOST_STATES_UNASKED else None


def _tidy(value: object) -> object:
    """Return plain numbers, without the noise in their last digits."""
    return np.vectorize(lambda entry: float(f"{entry:.14g}"))(value).tolist()
