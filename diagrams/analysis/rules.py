"""Flaws that show in a seeker's equations, without evaluating its plant."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from seekblocks.blocks.continuous import Integrator
from seekblocks.blocks.demodulators import GradientDemodulator, HessianDemodulator
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.analysis.findings import Finding, listed, round_up
from seekblocks.diagrams.analysis.means import FEWEST_SAMPLES, has_corners
from seekblocks.diagrams.analysis.paths import Junction
from seekblocks.diagrams.analysis.resonance import harmonic_clashes, resonances
from seekblocks.diagrams.analysis.seeker_design import Design, Measurement, phasor
from seekblocks.diagrams.schemes import frequencies
from seekblocks.solver.graph.nodes import Node, in_order
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat

_AMPLITUDE_TOLERANCE = 0.02

_HARMONICS = np.delete(np.arange(-49, 50), 49)


def broadcast(design: Design) -> Iterator[Finding]:
    """Find a vector x whose entries have dithers of their own, but one rate."""
    probes = [probe for measurement in design.measurements for probe in measurement.probes]
    for path, block in design.net.blocks.items():
        if isinstance(block, Integrator) and design.system.signal(f"{path}.u").size == 1:
            x = design.system.signal(f"{path}.x")
            entries = set(flat(x))
            ridden = [p for p in probes if not entries.isdisjoint(design.paths.uses(p.signal))]
            if x.size > 1 and len({design.unsigned(probe.reference) for probe in ridden}) > 1:
                law = design.net.sources[f"{path}.u"].rpartition(".")[0]
                yield Finding(
                    "broadcast",
                    f"{law} gives one number, but {path} has {x.size} entries. They all get that "
                    f"rate, so {path} can only move along a line. Give one rate for each entry.",
                    (law, path),
                )


def resonance(design: Design, beat: float = 0.0) -> Iterator[Finding]:
    """Find dithers that corrupt each other's estimates, or beat more slowly than `beat` rad/s."""
    for measurement in design.measurements:
        probes = _independent(design, measurement)
        waves = [p.reference for p in probes if len(design.channels(p.reference)) == 1]
        if len(waves) < 2:
            continue
        omega = design.omega[[design.channels(wave)[0] for wave in waves]]
        turns, also = np.zeros(len(design.omega)), ""
        if has_corners(waves, design.paths.model.phases):
            spectra, ratios = [_spectrum(design, w) for w in waves], 2.0 ** np.arange(len(omega))
            clashes = harmonic_clashes(omega, spectra)
            if clashes and harmonic_clashes(ratios[_ranks(omega)].astype(np.float64), spectra):
                also = ", and start each wave at zero, as a sine does"
                for wave, spectrum in zip(waves, spectra, strict=True):
                    turns[design.channels(wave)] = np.angle(-1j / spectrum.get(1, 1))
        else:
            clashes = resonances(omega, measurement.hessian, max(beat / omega.min(), 1e-9))
            if measurement.bracket or (beat and not measurement.hessian):
                # The others bias x in proportion to the dither, which is small in a bracket.
                clashes = [clash for clash in clashes if len(clash.left + clash.right) == 2]
            ratios = frequencies(len(omega), hessian=measurement.hessian) if clashes else omega
        if clashes:
            described = "; ".join(clash.describe() for clash in clashes[:3])
            cause = f"resonate: {described}"
            if beat:
                cause = f"nearly {cause}, to within the loop's rate of {beat:.2g} rad/s"
            yield Finding(
                "resonance",
                f"The dither's frequencies, w = {listed(omega)} rad/s, {cause}. That biases the "
                f"estimate of the {'Hessian' if measurement.hessian else 'gradient'}"
                f"{'' if beat else ', however fast the dither is'}. "
                f"Use frequencies in the ratios {listed(ratios)}{also}.",
                tuple(design.sources),
                _other_waves(design, ratios, turns),
            )
            return


def amplitude_mismatch(design: Design) -> Iterator[Finding]:
    """Find demodulators that are scaled for another amplitude than the plant gets."""
    applied: dict[int, list[Floats]] = {}
    states = (memory for memory in design.paths.carriers if memory.kind == "state")
    # What is added to an integrator's rate is not the amplitude that the plant gets.
    uses = {m.symbol: design.paths.uses(m.free_source) for m in states}
    integrated = {node for x, used in uses.items() if x not in used for node in used}
    for probe in {p for m in design.measurements if not m.bracket for p in m.probes}:
        if probe.node not in integrated and (wave := design.waveform(probe.reference)) is not None:
            (channel,) = design.channels(probe.reference)
            applied.setdefault(channel, []).append(wave)
    references = {j.reference for m in design.measurements for j in m.demodulators}
    for path, block in design.net.blocks.items():
        if not isinstance(block, GradientDemodulator | HessianDemodulator):
            continue
        if references.isdisjoint(flat(design.system.signal(f"{path}.y"))):
            continue
        right = _amplitudes(design, path, applied)
        if np.any(abs(right / block.a - 1) > _AMPLITUDE_TOLERANCE):
            power = 2 if isinstance(block, HessianDemodulator) else 1
            yield Finding(
                "amplitude-mismatch",
                f"{path} demodulates with a = {listed(block.a)}, but the dither that it and the "
                f"plant get calls for {listed(right)}. Its estimate is "
                f"{listed((right / block.a) ** power)} times the truth. Give the dither's gain "
                "and the demodulators one shared parameter, and feed both the unit wave.",
                (path,),
                {f"{path}.a": right.tolist()},
            )


def aliasing(design: Design) -> Iterator[Finding]:
    """Find samplers that are too slow for the dither that passes them."""
    seen: set[str] = set()
    for measurement in design.measurements:
        cycle = 2 * np.pi / design.frequencies([measurement])[-1]
        fewest = FEWEST_SAMPLES + measurement.hessian
        upstream = design.paths.upstream(measurement.signal)
        for memory in design.paths.carriers:
            slow = memory.kind == "held" and cycle / memory.time <= fewest * (1 + 1e-9)
            if not slow or memory.symbol not in upstream:
                continue
            for path in set(design.owners([memory.symbol])) - seen:
                seen.add(path)
                period = 1 / round_up(32 / cycle)
                settable = "period" in design.net.blocks[path].parameters
                yield Finding(
                    "aliasing",
                    f"{path} takes {cycle / memory.time:.3g} samples in each cycle of the fastest "
                    f"dither, and the estimates need more than {fewest}. Sample every "
                    f"{period:.3g} s, or slow the dither.",
                    (path,),
                    {design.parameter(path, "period"): period} if settable else {},
                )


def fast_filters(design: Design) -> Iterator[Finding]:
    """Find estimators that follow the dither where they should average it."""
    slowest = design.frequencies(design.measurements)[0]
    if fast := {x: rate for x, rate in design.decays.items() if rate > slowest}:
        rate, blocks = max(fast.values()), design.owners(fast)
        yield Finding(
            "time-scales",
            f"The time constant of {', '.join(blocks)}, {1 / rate:.3g} s, is too short to average "
            f"the slowest dither, whose period is {2 * np.pi / slowest:.3g} s. Use a faster dither "
            "or slower filters.",
            blocks,
            design.faster(round_up(20 * rate / slowest)),
        )


def _independent(design: Design, measurement: Measurement) -> list[Junction]:
    """Return the probes, with one of each pair in quadrature: those do not disturb each other."""
    probes = list(measurement.probes)
    if measurement.hessian:
        return probes

    def channels(probe: Junction) -> list[int]:
        return design.channels(probe.reference)

    for _, group in itertools.groupby(sorted(probes, key=channels), channels):
        pair = list(group)
        waves = [design.waveform(probe.reference) for probe in pair] if len(pair) == 2 else []
        if waves and all(wave is not None for wave in waves):
            product = phasor(waves[0]) * np.conj(phasor(waves[1]))
            if abs(product.real) <= 0.02 * abs(product):
                probes.remove(pair[1])
    return probes


def _other_waves(design: Design, ratios: Value, turns: Floats) -> dict[str, Value]:
    """Return frequencies in `ratios`, from the same slowest one, and phases moved on by `turns`."""
    old, phases = {}, {}
    for path, outputs in design.sources.items():
        channels = [design.channels(node) for node in outputs]
        values = design.net.blocks[path].parameters
        field = "theta" if "theta" in values else "omega"
        if field not in values or [len(own) for own in channels] != [1] * np.size(values[field]):
            return {}
        old[design.parameter(path, field)] = values[field], design.omega[np.ravel(channels)]
        if turns.any():
            if "phase" not in values:
                return {}
            turn = turns[np.reshape(channels, np.shape(values[field]))]
            phases[f"{path}.phase"] = np.radians(np.round(np.degrees(values["phase"] + turn)))
    omega = np.concatenate([[], *(own for _, own in old.values())])
    if len(omega) != len(ratios):
        return {}
    factors = iter((ratios * omega.min() / ratios.min())[_ranks(omega)] / omega)
    return phases | {
        name: (theta * np.reshape([next(factors) for _ in own], np.shape(theta))).tolist()
        for name, (theta, own) in old.items()
    }


def _ranks(values: Floats) -> NDArray[np.intp]:
    return np.argsort(np.argsort(values, kind="stable"))


def _spectrum(design: Design, reference: Node) -> dict[int, complex]:
    """Return the Fourier coefficients of a wave's shape, whatever its envelope is."""
    waves = (design.waveform(node) for node in reversed(in_order([reference])))
    wave = next(wave for wave in waves if wave is not None)
    weights = phasor(wave, _HARMONICS) / (2 * np.std(wave))
    return {h: c for h, c in zip(_HARMONICS.tolist(), weights, strict=True) if abs(c) > 2e-3}


def _amplitudes(design: Design, path: str, applied: dict[int, list[Floats]]) -> Floats:
    """Return the `a` that suits each channel of a demodulator: the declared one, if in doubt.

    `applied` has the waveform of each dither that is sent out on each channel.
    """
    block, unit = design.net.blocks[path], design.system.signal(f"{path}.u")
    gradient = isinstance(block, GradientDemodulator)
    declared = np.broadcast_to(block.parameters["a"], unit.shape)
    found = declared.flatten()
    for i, node in enumerate(flat(design.system.signal(f"{path}.y") if gradient else unit)):
        wave = design.waveform(node)
        if wave is not None and (dithers := applied.get(design.channels(node)[0])):
            shared = np.array([_aligned_covariance(wave, dither) for dither in dithers])
            suitable = shared * (found[i] if gradient else 2)
            found[i] = suitable[np.argmin(abs(suitable - found[i]))]
    return found.reshape(unit.shape)


def _aligned_covariance(first: Floats, second: Floats) -> float:
    """Return the covariance of two waveforms, at the shift in phase where it is largest."""
    spectrum = np.fft.rfft(first - np.mean(first)) * np.conj(np.fft.rfft(second))
    largest, bound = abs(np.fft.irfft(spectrum)).max() / len(first), np.std(first) * np.std(second)
    # Waves of one shape reach the bound, though perhaps between two of the shifts.
    return float(bound if largest > 0.99 * bound else largest)
