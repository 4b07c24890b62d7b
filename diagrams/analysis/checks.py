"""Checking a seeker's design before it runs."""

import dataclasses
import warnings

import numpy as np

from seekblocks.blocks.hessians import RiccatiFilter
from seekblocks.diagrams.analysis import rules
from seekblocks.diagrams.analysis.course import Course, fast_loop
from seekblocks.diagrams.analysis.escape import escape
from seekblocks.diagrams.analysis.findings import Design, Finding
from seekblocks.diagrams.analysis.lags import phase_lag
from seekblocks.diagrams.analysis.means import AVERAGED_FEATURES
from seekblocks.diagrams.analysis.paths import find_paths
from seekblocks.diagrams.analysis.phases import phased
from seekblocks.diagrams.analysis.wobble import wobble
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.solver.errors import DesignWarning, DiagramError, SimulationError

# Past this size, looking costs more than `simulate` should spend unasked.
_MOST_STATES_UNASKED = 100

_NO_SEEKER = (
    "Nothing was examined, as no loop was found that demodulates a periodic dither. A stochastic "
    "dither, or one inside a function that cannot be traced, can only be simulated."
)
_NO_STEADY_STATE = (
    "The loop's rate and escapes were not examined in full, as the averaged system has no steady "
    "state, or the plant failed, at a point that was tried. Simulate the diagram."
)


def check(d: Diagram) -> list[Finding]:
    """Return the flaws of a seeker's design, causes first. A sound design has none.

    Each has a ``code``, a ``message``, the ``blocks`` concerned, and a ``fix`` for
    `Diagram.with_parameters`. The codes are ``broadcast``, ``resonance``, ``amplitude-mismatch``,
    ``aliasing``, ``phase-lag``, ``time-scales``, ``riccati-escape`` and ``requirement``.

    A plant that cannot be traced is called some thousands of times, unless it is noisy or an FMU.

    Warns
    -----
    DesignWarning
        Of what could not be examined, as with such a plant or a stochastic dither.

    Examples
    --------
    >>> from seekblocks import blocks as b, schemes
    >>> d = schemes.extremum_seeker(
    ...     lambda z: z @ z, b.GradientLaw(0.1), [1, 1], a=0.1, theta=[5, 10], eps1=0.1, eps2=1
    ... )
    >>> (finding,) = check(d)
    >>> finding.code, check(d.with_parameters(finding.fix))
    ('resonance', [])
    """
    findings, gap = _examined(_assembled(Snapshot(flatten(d))), thorough=True)
    if gap:
        warnings.warn(gap, DesignWarning, stacklevel=2)
    codes = {finding.code for finding in findings}
    return [_with_tested_fix(d, finding, codes) for finding in findings]


def evident_flaws(assembly: Assembly) -> list[Finding]:
    """Return the findings that take milliseconds, and no call of a black box."""
    small = len(assembly.system.x) <= _MOST_STATES_UNASKED
    return _examined(assembly, thorough=False)[0] if small else []


def likely_cause(assembly: Assembly) -> Finding | None:
    """Return the flaw that best explains a failed run, calling no black box."""
    if assembly.system.black_boxes or len(assembly.system.x) > _MOST_STATES_UNASKED:
        return next(iter(evident_flaws(assembly)), None)
    findings, _ = _examined(_assembled(assembly.snapshot), thorough=True)
    return _with_fix_in_words(findings[0]) if findings else None


def _assembled(snapshot: Snapshot) -> Assembly:
    """Assemble with each Riccati filter in its inverse form, where an escape is a sign change."""
    net = snapshot.net
    inverse = {
        path: block.with_parameters({"form": "inverse"})
        for path, block in net.blocks.items()
        if isinstance(block, RiccatiFilter) and block.form != "inverse"
    }
    if inverse:
        net = dataclasses.replace(net, blocks=net.blocks | inverse)
        snapshot = Snapshot(net, snapshot.t, snapshot.seed)
    return Assembly(snapshot)


def _examined(assembly: Assembly, thorough: bool) -> tuple[list[Finding], str | None]:
    """Return the findings, and what could not be looked for."""
    for feature, place in assembly.system.features.items():
        if feature not in AVERAGED_FEATURES:
            return [], f"Nothing was examined, because of {feature.value} in {place}."
    start = assembly.start(assembly.snapshot)
    model = phased(assembly.system, start)
    if not model.phases or not (paths := find_paths(model, start)).loop:
        return [], _NO_SEEKER
    design = Design(assembly.snapshot.net, paths)
    if not design.measurements:
        return [], _NO_SEEKER
    found = [*rules.broadcast(design), *rules.resonance(design), *rules.amplitude_mismatch(design)]
    found += list(rules.aliasing(design)) or phase_lag(design, thorough)
    found += rules.fast_filters(design)
    if not thorough:
        return found, None
    gap = None
    with np.errstate(all="ignore"):
        try:
            course = Course(design)
            for rule in (fast_loop, escape, wobble):
                # Any other flaw may be the cause of a wobble.
                if not (found and rule is wobble):
                    try:
                        found += rule(course)
                    except SimulationError:
                        gap = _NO_STEADY_STATE
        except DiagramError as reason:
            gap = f"The plant's own lag, the loop's rate and escapes were not examined. {reason}"
    return found, gap


def _with_tested_fix(d: Diagram, finding: Finding, known: set[str]) -> Finding:
    """Keep a finding's fix unless it evidently leaves the flaw, or brings one of a new kind."""
    if finding.fix:
        fixed = Assembly(Snapshot(flatten(d.with_parameters(finding.fix))))
        left, _ = _examined(fixed, thorough=False)
        same = finding.code, finding.blocks
        if any(other.code not in known or (other.code, other.blocks) == same for other in left):
            return dataclasses.replace(finding, fix={})
    return _with_fix_in_words(finding)


def _with_fix_in_words(finding: Finding) -> Finding:
    if not finding.fix:
        return finding
    fix = {name: _tidy(value) for name, value in finding.fix.items()}
    values = " and ".join(f"{name} = {value}" for name, value in fix.items())
    return dataclasses.replace(finding, message=f"{finding.message} One cure: {values}.", fix=fix)


def _tidy(value: object) -> object:
    """Return plain numbers, without the noise in their last digits."""
    return np.vectorize(lambda entry: float(f"{entry:.14g}"))(value).tolist()
