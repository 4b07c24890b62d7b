"""How far a dither is turned on its way from the probe to its demodulator."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from seekblocks.diagrams.analysis.findings import Finding, listed
from seekblocks.diagrams.analysis.grids import Complexes
from seekblocks.diagrams.analysis.means import carriers_behind
from seekblocks.diagrams.analysis.memories import DynamicElement
from seekblocks.diagrams.analysis.paths import Junction
from seekblocks.diagrams.analysis.seeker_design import Design, Measurement, phasor
from seekblocks.diagrams.analysis.stand_ins import is_nonlinear, with_stand_ins
from seekblocks.solver.graph.derivatives import sparse_entries, sparse_jacobian
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.nodes import substitute, symbol
from seekblocks.solver.graph.tables import Floats

# The angle at which an estimate is down to half. The Hessian's turns twice as far as the dither.
_GRADIENT_LIMIT, _HESSIAN_LIMIT = np.radians(60), np.radians(30)


def phase_lag(design: Design) -> Iterator[Finding]:
    """Find demodulators that are out of phase with the answer to their dither.

    It reports only an angle that is the same at every operating point and amplitude, as when one
    path of linear lags leads to and from static maps. Elsewhere only an experiment can tell.
    """
    for measurement in design.measurements:
        probed = {probe.node for probe in measurement.probes}
        carriers = carriers_behind(design.paths, [measurement.signal], probed)
        pairs = _pairs(design, measurement)
        sound = all(m.kind == "state" or np.isfinite(m.time) for m in carriers)
        if not pairs or not sound:
            continue
        transfer = _Transfer(design, measurement, carriers, pairs)
        limit = _HESSIAN_LIMIT if measurement.hessian else _GRADIENT_LIMIT
        errors = transfer.errors(1.0)
        if not np.any(abs(errors) > limit):
            continue
        factors = (2.0 ** (sign * k) for k in range(1, 15) for sign in (-1, 1))
        factor = next((f for f in factors if transfer.is_clear(f, limit / 2)), None)
        blocks = design.owners(m.symbol for m in carriers)
        effect = "reverses" if np.nanmax(abs(errors)) > np.pi / 2 else "weakens"
        if measurement.bracket:
            advice = "Use"
        elif not all(design.paths.channels(j.reference) for j in measurement.demodulators):
            advice = "Match the demodulators' delay to the plant's, or use"
        else:
            lags = np.round(np.angle(np.exp(1j * (errors - transfer.shifts))), 9) + 0.0
            advice = f"Match the demodulators, with phase_lag = {listed(lags)} in a scheme, or use"
        yield Finding(
            "phase-lag",
            f"The answer to the dither{' through ' if blocks else ''}{', '.join(blocks)} lags its "
            f"demodulator by {listed(np.round(np.degrees(errors)))} degrees at "
            f"{listed(transfer.omega)} rad/s. That {effect} the gradient's estimate. "
            f"{advice} a dither that the plant follows.",
            blocks or design.owners(j.reference for j in measurement.demodulators),
            design.faster(factor) if factor else {},
        )


def _pairs(design: Design, measurement: Measurement) -> list[tuple[Junction, float]]:
    """Return each probe, with the angle by which its demodulator leads it."""
    pairs = []
    for demodulator in measurement.demodulators:
        probes = design.probe_of(demodulator, measurement.probes)
        if len(probes) == 1:
            sent, used = (
                design.waveform(design.unsigned(j.reference)) for j in (probes[0], demodulator)
            )
            if sent is not None and used is not None:
                pairs.append((probes[0], float(np.angle(phasor(used) * np.conj(phasor(sent))))))
    return pairs


class _Transfer:
    """The linear transfer from some probes to a measured signal."""

    def __init__(
        self,
        design: Design,
        measurement: Measurement,
        carriers: list[DynamicElement],
        pairs: list[tuple[Junction, float]],
    ) -> None:
        self.carriers, self.shifts = carriers, np.array([shift for _, shift in pairs])
        self.omega = design.omega[[design.channels(p.reference)[0] for p, _ in pairs]]
        self.models: list[Floats] = []
        self.bracket = measurement.bracket
        if not carriers:
            return
        probes = {probe.node: symbol("probe") for probe, _ in pairs}
        roots = substitute([*(memory.source for memory in carriers), measurement.signal], probes)
        variables = [*(memory.symbol for memory in carriers), *(probes[p.node] for p, _ in pairs)]
        # Nonlinear parts get random slopes, three times. An angle counts only if all three agree.
        for seed in range(3):
            rows = sparse_jacobian(with_stand_ins(roots, is_nonlinear, seed), variables)
            model = np.zeros((len(roots), len(variables)))
            pattern, slopes = sparse_entries(rows)
            model[pattern] = evaluate(slopes, {})
            self.models.append(model)

    def errors(self, factor: float) -> Floats:
        """Return each probe's lag behind its demodulator, with a dither `factor` times as fast.

        It is NaN where it cannot be told.
        """
        turns = np.ones(len(self.omega), dtype=complex)
        signed: NDArray[np.bool_] | bool = True
        if self.models:
            (turns, signed), *others = (self._turns(model, factor) for model in self.models)
            for other, _ in others:
                turns = np.where(abs(other - turns) < 1e-4 * abs(turns), turns, np.nan)
        errors = np.angle(np.exp(1j * self.shifts) * np.conj(turns))
        # A shift by whole quarters may hold a minus sign, and so may the loop of an integrator.
        exact = signed & ((abs(self.shifts) < 1e-6) | (abs(np.sin(2 * self.shifts)) > 1e-6))
        # A bracket's state may be a heading or a speed, whose integral lags by design.
        errors = np.where(signed | (not self.bracket), errors, np.nan)
        return np.where(exact, errors, (errors + np.pi / 2) % np.pi - np.pi / 2)

    def is_clear(self, factor: float, limit: float) -> bool:
        """Tell whether the lag is small at and about a frequency, and not just by a whole turn."""
        return all(np.all(abs(self.errors(factor * f)) < limit) for f in (1, 0.93, 0.79))

    def _turns(self, model: Floats, factor: float) -> tuple[Complexes, NDArray[np.bool_] | bool]:
        """Return the answers over those to a very slow wave, and whether those are finite."""
        if not np.isfinite(model).all():
            return np.full(len(self.omega), np.nan, dtype=complex), False
        n = len(self.carriers)
        poles = abs(np.linalg.eigvals(model[:n, :n]))
        delays = [1 / m.time for m in self.carriers if m.time > 0]
        slow = 1e-4 * min(self.omega.min(), *poles[poles > 1e-9 * poles.max()], *delays, np.inf)
        with np.errstate(all="ignore"):
            low, lower = self._answers(model, np.array([2 * slow, slow]))
            zeros = np.rint(np.log2(abs(low / lower)))
            sign = np.sign(np.real(lower * np.exp(-0.5j * np.pi * zeros)))
            answers = sign * np.diagonal(self._answers(model, factor * self.omega))
            return answers / abs(lower), zeros >= 0

    def _answers(self, model: Floats, nu: Floats) -> Complexes:
        """Return the signal's answer to each probe, by frequency and probe."""
        n = len(self.carriers)
        demands = np.array([memory.demand(nu) for memory in self.carriers]).T
        gains = np.tile(model[:, :n].astype(complex), (len(nu), 1, 1))
        for j, memory in enumerate(self.carriers):
            if memory.kind == "held":
                between = [i for i, m in enumerate(self.carriers) if m.kind != "held"] + [n]
                gains[:, between, j] *= memory.hold(nu)[:, None]
        states = np.linalg.pinv(demands[:, None] * np.eye(n) - gains[:, :n], 0) @ model[:n, n:]
        return np.asarray((gains[:, n:] @ states)[:, 0] + model[n, n:])
