"""Checking a seeker's design, by its equations and by experiment."""

import dataclasses
import re
import warnings

import numpy as np

from seekblocks.blocks.hessians import RiccatiFilter
from seekblocks.diagrams.analysis.checks import flaws, read_design, with_fix_in_words
from seekblocks.diagrams.analysis.escape import escapes_at_start
from seekblocks.diagrams.analysis.findings import Finding, listed
from seekblocks.diagrams.analysis.means import AVERAGED_FEATURES
from seekblocks.diagrams.analysis.rules import resonance
from seekblocks.diagrams.design.demands import positive
from seekblocks.diagrams.design.remedies import Remedy, find_cure, flaws_with, remedies
from seekblocks.diagrams.design.seeker_parts import SeekerParts
from seekblocks.diagrams.design.trial import Judgement, Trial
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.solver.errors import DesignWarning
from seekblocks.solver.features import Feature

_HANDLED = AVERAGED_FEATURES | {
    *(Feature.EVENT, Feature.SCHEDULED_RESET, Feature.VARIABLE_DELAY, Feature.NATIVE_CALL),
    Feature.TERMINATION,
}


@dataclasses.dataclass(frozen=True)
class Examination:
    """What `check` found, and a sentence on what it could not examine, if there is any."""

    findings: list[Finding]
    gap: str = ""

    def __str__(self) -> str:
        return "\n".join(filter(None, [*map(str, self.findings), self.gap])) or "No findings."


def check(d: Diagram, t_end: float | None = None) -> list[Finding]:
    """Return the flaws of a seeker's design, causes first. A sound design has none.

    Rules find the flaws that the equations show. Then the seeker is simulated from its start, and
    x is compared with the optimum, which is found by holding the plant's input. If x does not get
    there and stay, changes are tried until one cures it. Every fix has been simulated.

    Parameters
    ----------
    d
        A seeker with a periodic dither. Its plant is run many times, so it must be a model.
    t_end
        A time by which x should have settled. Without it, a seeker may be as slow as it likes.

    Returns
    -------
    list of Finding
        Each has a ``code``, a ``message``, the ``blocks`` concerned, and a ``fix`` for
        `Diagram.with_parameters`. The codes are ``broadcast``, ``resonance``,
        ``amplitude-mismatch``, ``aliasing``, ``phase-lag``, ``time-scales``, ``riccati-escape``,
        ``requirement``, ``bias`` and ``divergence``.

    Warns
    -----
    DesignWarning
        Of what could not be examined.

    Examples
    --------
    >>> d = sb.schemes.classic_seeker("u @ u", [1, 1], a=0.1, omega=[50, 100], k=0.1, high_pass=5)
    >>> (finding,) = check(d)
    >>> finding.code, finding.fix
    ('resonance', {'omega': [50.0, 75.0]})
    """
    examination = examine(d, t_end)
    if examination.gap:
        warnings.warn(examination.gap, DesignWarning, stacklevel=2)
    return examination.findings


def examine(d: Diagram, t_end: float | None = None) -> Examination:
    """Do the work of `check`, and return what it would warn of with the findings."""
    t_end = None if t_end is None else positive("t_end", t_end)
    assembly = Assembly(Snapshot(flatten(d)))
    for feature, place in assembly.system.features.items():
        if feature not in _HANDLED:
            return Examination([], f"Nothing was examined, because of {feature.value} in {place}.")
    if (design := read_design(assembly)) is None:
        return Examination(
            [],
            "Nothing was examined, as no loop was found that demodulates a periodic dither. "
            "Simulate the diagram.",
        )
    parts, found = SeekerParts(d, design), flaws(design)
    if not (parts.integrators and parts.amplitude > 0):
        return _by_rules_alone(found, "no integrator was found to which the dither is added")
    with (
        warnings.catch_warnings(action="ignore", category=DesignWarning),
        np.errstate(all="ignore"),
    ):
        trial = Trial(parts, t_end)
        if trial.run.failure is None and np.isnan(trial.run.x).any():
            return _by_rules_alone(found, "a condition ends the run")
        judgement = trial.judge(trial.run)
        found = found or list(resonance(design, beat=_loop_rate(trial, judgement)))
        is_judged = judgement.run.failure or trial.optimum or not trial.drifts
        if found:
            codes = {finding.code for finding in found}
            found = [_tested(finding, codes, trial, judgement) for finding in found]
            # A lag that does no harm in the trial, and has no cure, is not worth a finding.
            found = [
                f for f in found if f.fix or f.code != "phase-lag" or not judgement.has_arrived
            ]
            found += [dataclasses.replace(f, fix={}) for f in _failures(trial, judgement)]
            found += _event_failures(trial)
        elif is_judged and (judgement.rings or not (judgement.has_arrived or judgement.is_closing)):
            found = _event_failures(trial) or _diagnosis(trial, judgement)
    gap, x, duration = "", ", ".join(parts.integrators), f"{trial.run.t[-1]:.2g} s"
    if not is_judged:
        gap = f"Whether {x} follows the optimum was not examined, as the plant drifts and no "
        gap += "optimum was found by holding its input. Simulate the diagram."
    elif not found and not judgement.has_arrived:
        gap = f"The end of the motion was not examined: after {duration}, {x} is still "
        gap += "on its way. Give `t_end` to demand a time."
    return Examination([with_fix_in_words(finding) for finding in found], gap)


def _by_rules_alone(found: list[Finding], reason: str) -> Examination:
    """Return the rules' findings without their fixes, which cannot be tried."""
    gap = f"The loop's motion was not examined, as {reason}. Simulate the diagram."
    return Examination([dataclasses.replace(finding, fix={}) for finding in found], gap)


def _loop_rate(trial: Trial, judgement: Judgement) -> float:
    """Return about how fast x moves. A beat that is slower than this is not averaged out."""
    rate = min(trial.parts.design.decays.values(), default=trial.parts.omega[0] / 30) / 3
    if judgement.has_arrived:
        gaps = np.linalg.norm(judgement.run.x - judgement.run.end, axis=1)
        rate = min(rate, 1 / judgement.run.t[max(int(np.argmax(gaps <= gaps[0] / np.e)), 1)])
    return float(rate)


def _tested(finding: Finding, codes: set[str], trial: Trial, before: Judgement) -> Finding:
    """Keep a rule's fix if it removes the flaw, brings no new kind, and runs no worse.

    If it does not make the design work, a remedy of the same kind that does is better.
    """
    parts, fix, after = trial.parts, dict(finding.fix), None
    left = flaws_with(parts.d, fix) if fix else set()
    if fix and (finding.code, finding.blocks) not in left and codes >= {code for code, _ in left}:
        fixed = read_design(Assembly(Snapshot(flatten(parts.d.with_parameters(fix)))))
        speed = float(fixed.omega.max() / parts.design.omega.max()) if fixed else 1.0
        after = trial.judge(trial.follow(fix, speed))
    if after is None or after.error > max(before.error, after.allowed / 2):
        fix, after = {}, None
    if not (before.has_arrived or (after and after.has_arrived)):
        options = [remedy for remedy in remedies(parts, False) if remedy.code == finding.code]
        fix = cure[1] if (cure := find_cure(trial, options)) else fix
    return dataclasses.replace(finding, fix=fix)


def _failures(trial: Trial, judgement: Judgement) -> list[Finding]:
    """Return a finding for the requirement that stopped the run, if one did."""
    design, failure = trial.parts.design, judgement.run.failure
    broken = (r for r in design.system.requirements if r.message in str(failure))
    first = next((r for r in broken if r.owner in str(failure)), None)
    if failure is None or first is None:
        return []
    when = f"at about t = {failure.time:.2g}"
    if not isinstance(design.net.blocks[first.owner], RiccatiFilter):
        message = f"{first.owner} stops the run {when}: {first.message.rstrip('.')}."
        return [Finding("requirement", message, (first.owner,))]
    message = (
        f"{first.owner} escapes to infinity {when}, as the estimated Hessian turns singular: by "
        "the dither's ripple, or because x has gone where the cost is not convex."
    )
    explained = (f for f in escapes_at_start(design) if f.blocks == (first.owner,))
    return [next(explained, Finding("riccati-escape", message, (first.owner,)))]


def _event_failures(trial: Trial) -> list[Finding]:
    """Return a finding for the event that stopped the trial, if one did.

    It gets no fix. Rounding errors can decide such a failure, so any change may seem to cure it.
    """
    reason = str(trial.run.failure)
    for event in trial.parts.design.system.events:
        if re.search(rf"the events? {re.escape(event.name)}[ :]", reason):
            message = (
                f"An event stops the trial run. {reason} If `simulate` gets through, that may be "
                "by chance: rounding errors can fire a guard that rests on its threshold."
            )
            return [Finding("divergence", message, (event.name.rpartition(".")[0],))]
    return []


def _wrong_way(trial: Trial) -> str:
    """Return a sentence if the cost has the other kind of optimum, and x moves away from that."""
    optimum, run, sign = trial.optimum, trial.run, trial.parts.cost[1]
    if optimum is None or optimum.sign == sign:
        return ""
    gaps = np.linalg.norm(run.x - optimum.at(run.t), axis=1)
    gaps = gaps[np.isfinite(gaps)]
    if not len(gaps) or gaps[-1] <= gaps[0]:
        return ""
    kind, aim = ("maximum", "minimise") if sign > 0 else ("minimum", "maximise")
    place = listed(optimum.points.mean(axis=0).squeeze(), 3)
    return (
        f"{', '.join(trial.parts.integrators)} moves away from the cost's {kind}, which is at "
        f"about {place}, and the seeker is wired to {aim}. To seek the {kind}, give the scheme "
        f"`maximize={sign > 0}`, or reverse the sign of the loop."
    )


def _diagnosis(trial: Trial, judgement: Judgement) -> list[Finding]:
    """Say what went wrong in a run, and what cures it."""
    parts, stops = trial.parts, _failures(trial, judgement)
    may_be_slow = bool(trial.t_end or trial.drifts) and not judgement.run.failure
    options = [Remedy(stop.code, "", [dict(stop.fix)]) for stop in stops]
    options += remedies(parts, may_be_slow)
    if wrong_way := _wrong_way(trial):
        # Half a turn of the phase would reverse the loop too, but the plant's lag is not at fault.
        options = [remedy for remedy in options if remedy.code != "phase-lag"]
    cure = find_cure(trial, options)
    code, symptom = _symptom(trial, judgement)
    if cure is None and wrong_way:
        return [*stops, Finding(code, wrong_way, parts.integrators)]
    if cure is None:
        advice = (
            "No other gain or frequency that was tried cures it. Check the sign of the loop and "
            "`maximize`, look at the plant with `steady_map` and `response`, or use `tune`."
        )
        return stops or [Finding(code, f"{symptom} {advice}", parts.integrators)]
    remedy, fix, after = cure
    proof = f"With the cure, {', '.join(parts.integrators)} stays within about {after.error:.1g}."
    stops = [dataclasses.replace(stop, fix=fix) for stop in stops]
    if stops and fix.keys().isdisjoint(parts.gain(1)):
        return stops
    return [
        Finding(remedy.code, f"{symptom} {remedy.cause} {proof}", parts.integrators, fix),
        *stops,
    ]


def _symptom(trial: Trial, judgement: Judgement) -> tuple[str, str]:
    """Return the code for a bad run whose cause is not known, and what the run shows."""
    run, x = judgement.run, ", ".join(trial.parts.integrators)
    if run.failure or not np.isfinite(judgement.error):
        time = run.failure.time if run.failure else run.t[-1]
        return "divergence", f"A trial run fails at about t = {time:.2g}."
    opening = f"In a trial of {run.t[-1]:.2g} s, {x}"
    if judgement.rings and judgement.error <= judgement.allowed:
        return "time-scales", f"{opening} rings: it overshoots the optimum again and again."
    if run.swings[3] > judgement.error / 2 and judgement.swing > judgement.allowed:
        ratio = judgement.swing * np.sqrt(2) / trial.parts.amplitude
        swing = f"{judgement.swing:.2g}, which is {ratio:.2g} times the dither"
        return "time-scales", f"{opening} keeps a swing or a ripple of {swing}."
    if trial.optimum is None:
        return "divergence", f"{opening} does not come to rest."
    if trial.drifts and len(trial.optimum.points) > 1:
        place = "the drifting optimum"
    else:
        place = f"the optimum, {listed(trial.optimum.points.squeeze(), 3)}"
    code = "divergence" if run.is_moving(trial.parts.amplitude) and not trial.t_end else "bias"
    return code, f"{opening} ends {judgement.error:.2g} from {place}."
