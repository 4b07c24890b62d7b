"""Swapping a seeker's law, with the estimators that go with it."""

import dataclasses
import itertools
from collections.abc import Collection

import networkx as nx

from seekblocks import blocks as b
from seekblocks.blocks.block import Block, Output, resolve
from seekblocks.blocks.hessians import inverse
from seekblocks.blocks.parameters import Parameter, Value
from seekblocks.diagrams.model.diagram import Diagram, block_of
from seekblocks.diagrams.schemes.escapes import escapes
from seekblocks.diagrams.schemes.structure import ESTIMATES, Demodulation, Structure
from seekblocks.diagrams.schemes.wiring import first_hessian
from seekblocks.solver.errors import DiagramError, ParameterError

# A Riccati filter that escapes is tried again with its time constant so many times as long.
_SLOWER = (4, 16, 64)


class _Placeholder(Block):
    """Stands in for the law with the old one's inputs and the new one's, so that none is pruned."""

    ports: tuple[str, ...]

    y = Output()

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.ports


def with_law(
    d: Diagram, law: Block | Diagram, *, xi1_0: Value = 1.0, eps2: float | None = None
) -> Diagram:
    """Return a copy of a seeker with another law, and with just the estimators that it names.

    The old law is found by the wires, whatever the blocks' names are: it is what turns estimates
    into the rate of an integrator. In a game or a network, every player gets the new law.

    A new estimator is fed and filtered as the present ones are. If the law names none at all, the
    gradient's stays, so that the diagram can still take another law.

    Parameters
    ----------
    d
        A scheme, or a seeker wired by hand.
    law
        A block or a diagram with inputs among ``gradient``, ``hessian``, ``inverse_hessian`` and
        ``x``. Its only output, or else ``y``, is the rate of x.
    xi1_0
        The first estimate of the inverse Hessian, if an estimator of the Hessian is added.
    eps2
        The time constant of an estimator that is added. By default it is that of the present one.
        With it, a Riccati filter also gets a filter like the present one before it, as in
        `newton_seeker`, and is far less likely to escape. If the plant is made of formulas and
        library blocks, and a short trial shows an escape, the default becomes one that avoids it.

    Examples
    --------
    >>> d = sb.schemes.classic_seeker("u**2", 1, a=0.5, omega=500, k=1, low_pass=2)
    >>> sorted(set(with_law(d, b.NewtonLaw(0.5)).blocks) - set(d.blocks))
    ['N', 'riccati', 'times_N']
    """
    swapped = swap_law(d, law, xi1_0, eps2)
    # A time constant that is a shared parameter is the user's own choice for all estimators.
    own = [each for each in _riccati_constants(swapped) if not isinstance(each, Parameter)]
    if eps2 is None and own and not _riccati_constants(d) and escapes(swapped):
        for factor in _SLOWER:
            if escapes(slower := swap_law(d, law, xi1_0, factor * max(own))) is False:
                return slower
    return swapped


def swap_law(
    d: Diagram, law: Block | Diagram, xi1_0: Value = 1.0, eps2: float | None = None
) -> Diagram:
    """Return what `with_law` does, with no trial."""
    if not isinstance(law, Block | Diagram):
        raise ParameterError(
            f"law must be a block, such as GradientLaw(0.1), or a diagram, not {law!r}."
        )
    swapped = _Swap(law, xi1_0, eps2).everywhere(d) if isinstance(d, Diagram) else None
    if swapped is None:
        raise DiagramError(
            f'{d!r} has no block named "law" to swap, and none that turns an estimate of the '
            "gradient into the rate of an integrator. Use `replace` for other blocks."
        )
    return swapped


def add_hessian_demodulation(d: Diagram) -> None:
    """Add "N" and "times_N", fed as "M" and "times_M" are."""
    _add_demodulation(d, Structure(d).demodulations("times_M")[0])


@dataclasses.dataclass(frozen=True)
class _Swap:
    """The new law, and the settings of the estimators that it may need."""

    law: Block | Diagram
    xi1_0: Value
    eps2: float | None

    def everywhere(self, d: Diagram) -> Diagram | None:
        """Return `d` with its own laws swapped, or else its subsystems'. None if it has no law."""
        if names := Structure(d).laws():
            for name in names:
                d = self._one(d, name)
            return d
        result = None
        for name, inner in d.blocks.items():
            if isinstance(inner, Diagram) and (swapped := self.everywhere(inner)):
                result = (result or d).replace(name, swapped)
                result.labels = dict(d.labels)
        return result

    def _one(self, d: Diagram, name: str) -> Diagram:
        law, old, structure = self.law, d.blocks[name], Structure(d)
        sources = {port: structure.sources.get(f"{name}.{port}") for port in old.inputs}
        fed = {port: source for port, source in sources.items() if source}
        if isinstance(old, b.Gain) and "u" in fed:
            fed["gradient"] = fed["u"]
        if unknown := set(law.inputs) - {*fed, *ESTIMATES, "x"}:
            raise DiagramError(
                f"{name}.{min(unknown)} is not a signal that the scheme has. "
                f"Name a law's inputs from: {', '.join(ESTIMATES)}, x."
            )
        needed = list(law.inputs) if set(law.inputs) - {"x"} else [*law.inputs, "gradient"]
        unread = "gradient" not in fed and _unread_gradient(structure, name)
        ports = dict.fromkeys([*old.inputs, *needed, *(["gradient"] if unread else [])])
        driven = [target for source, target in d.connections if block_of(source) == name]
        exposed = [output for output, source in d.outputs.items() if block_of(source) == name]

        d = d.replace(name, _Placeholder(tuple(ports)))
        for port in ports:
            if port in fed:
                d.connect(fed[port], f"{name}.{port}")
            elif port == "gradient" and unread:
                d.connect(unread, f"{name}.{port}")
            elif port == "x":
                d.connect(structure.integrator(name) or "x", f"{name}.x")
            elif port in needed:
                d.connect(self._supply(d, name, port, fed.values()), f"{name}.{port}")
        if "gradient" in needed and "gradient" not in law.inputs:
            d.disconnect(f"{name}.gradient")
        d = d.replace(name, law)
        rate = f"{name}.y" if "y" in law.outputs else name
        for target in driven:
            d.connect(rate, target)
        for output in set(exposed) - set(d.outputs):
            d.output(output, rate)
        if "inverse_hessian" in fed and "inverse_hessian" not in law.inputs:
            _drop_inner_riccati(d, fed["inverse_hessian"])
        return d

    def _supply(self, d: Diagram, reader: str, port: str, read: Collection[str]) -> str:
        """Return the output that has the estimate `port`. Add its estimator if it is missing.

        `read` are the estimates that the block `reader` gets now, which may come from a subsystem.
        """
        structure = Structure(d)
        if present := structure.demodulations(reader):
            return _estimate(structure, present, port) or self._add(d, reader, present, port)
        for name, _, output in (source.partition(".") for source in read):
            if isinstance(inner := d.blocks.get(name), Diagram) and output in inner.outputs:
                if port not in inner.outputs:
                    source = inner.outputs[output]
                    inner.output(port, self._supply(inner, block_of(source), port, [source]))
                return f"{name}.{port}"
        raise DiagramError(
            f"The law needs an estimate of the {port.replace('_', ' ')}, but the diagram has no "
            "demodulator, multiplied by the cost, to model that on. Use `replace`, and wire the "
            "estimator."
        )

    def _add(self, d: Diagram, reader: str, present: list[Demodulation], port: str) -> str:
        """Add the filters for the estimate `port`, like the present ones. Return the last."""
        structure = Structure(d)
        filters = iter(_filters(structure, present[0].mixer, reader))
        first, second = next(filters, None), next(filters, None)
        fitting = (each.mixer for each in present if each.of_hessian == (port != "gradient"))
        names = [next(fitting, None) or _add_demodulation(d, present[0])]
        eps2 = _time_constant(first, port) if self.eps2 is None else self.eps2
        if port == "gradient":
            names.append(_add_as(d, "gradient", b.GradientFilter(eps2)))
        else:
            for wave in nx.ancestors(structure.graph, present[0].demodulator):
                if isinstance(oscillator := d.blocks[wave], b.Oscillator):
                    first_hessian(self.xi1_0, oscillator.omega)
            riccati = b.RiccatiFilter(eps2, self.xi1_0)
            start = inverse(riccati.initial)
            if port == "hessian":
                names.append(_add_as(d, "hessian", b.HessianFilter(eps2, start)))
            else:
                if self.eps2 is not None and first is not None:
                    smoothing = b.HessianFilter(_time_constant(first, port), start)
                    names.append(_add_as(d, "hessian", smoothing))
                names.append(_add_as(d, "riccati", riccati))
        if type(second) is b.LowPass:
            names.append(_add_as(d, f"{names[-1]}_low_pass", b.LowPass(second.cutoff)))
        d.chain(*names)
        return names[-1]


def _riccati_constants(part: Block | Diagram) -> list[Value]:
    """Return the time constants of all Riccati filters in `part`."""
    if isinstance(part, Diagram):
        return [each for inner in part.blocks.values() for each in _riccati_constants(inner)]
    return [part.eps2] if isinstance(part, b.RiccatiFilter) else []


def _is_filter(block: Block | Diagram) -> bool:
    kinds = b.GradientFilter, b.HessianFilter, b.RiccatiFilter, b.LowPass, b.DiscreteLowPass
    return type(block) in kinds


def _filters(structure: Structure, mixer: str, reader: str) -> list[Block | Diagram]:
    """Return the filters after `mixer`, on its way to `reader` if it has one."""
    reaches = nx.has_path(structure.graph, mixer, reader)
    path = nx.shortest_path(structure.graph, mixer, reader) if reaches else structure.series(mixer)
    return [block for name in path if _is_filter(block := structure.blocks[name])]


def _estimate(structure: Structure, present: list[Demodulation], port: str) -> str | None:
    """Return the block that gives the estimate `port` already, if there is one."""

    def is_riccati(block: Block | Diagram) -> bool:
        return isinstance(block, b.RiccatiFilter)

    for mixer in (each.mixer for each in present if each.of_hessian == (port != "gradient")):
        plain = structure.series(mixer, lambda block: _is_filter(block) and not is_riccati(block))
        if port != "inverse_hessian":
            return plain[-1] if len(plain) > 1 else None
        for name in itertools.chain(*map(structure.graph.successors, plain)):
            if is_riccati(structure.blocks[name]):
                return structure.series(name, _is_filter)[-1]
    return None


def _unread_gradient(structure: Structure, law: str) -> str | None:
    """Return the block with the gradient's estimate, if an earlier swap has left it unread."""
    mixers = (each.mixer for each in structure.demodulations(law) if not each.of_hessian)
    ends = [structure.series(mixer)[-1] for mixer in mixers]
    ends += [name for name in ("gradient",) if name in structure.blocks]
    return next((name for name in ends if not structure.graph[name]), None)


def _time_constant(estimator: Block | Diagram | None, port: str) -> Value:
    if isinstance(estimator, b.GradientFilter | b.HessianFilter | b.RiccatiFilter):
        return estimator.eps2
    if isinstance(estimator, b.LowPass | b.DiscreteLowPass):
        return 1 / resolve(estimator).cutoff
    raise DiagramError(
        f"The law needs a filter for its input {port}, but the diagram has no filter to model it "
        "on. Give the scheme a low_pass, or give with_law the time constant eps2."
    )


def _add_demodulation(d: Diagram, like: Demodulation) -> str:
    """Add the other kind of demodulator, on the same dither and cost. Return its mixer."""
    model, dither = d.blocks[like.demodulator], Structure(d).sources.get(f"{like.demodulator}.u")
    if dither is None or isinstance(d.blocks.get(block_of(dither)), b.ChirpDither):
        raise DiagramError(
            f"The Hessian's estimate needs a sine of constant size as dither, which "
            f"{like.demodulator} does not get. Use `replace`, and wire the estimator."
        )
    if (waveform := getattr(model, "waveform", "sine")) != "sine":
        raise DiagramError(
            f"The Hessian's estimate needs a sine, not a {waveform} wave, as dither."
        )
    name, kind = ("M", b.GradientDemodulator) if like.of_hessian else ("N", b.HessianDemodulator)
    name = _add_as(d, name, kind(model.parameters["a"]))
    mixer = _add_as(d, f"times_{name}", b.Mixer())
    d.chain(dither, name, f"{mixer}.u2")
    d.connect(like.cost, f"{mixer}.u1")
    return mixer


def _add_as(d: Diagram, name: str, block: Block) -> str:
    """Add `block` under `name`, with a number after it if that is taken. Return the name."""
    names = (name + (str(i) if i > 1 else "") for i in itertools.count(1))
    free = next(each for each in names if each not in d.blocks)
    d.add(free, block)
    return free


def _drop_inner_riccati(d: Diagram, source: str) -> None:
    """Remove a subsystem's unread inverse Hessian, as its escape would still stop a run."""
    name, _, output = source.partition(".")
    inner = d.blocks.get(name)
    if source in {*dict(d.connections), *d.outputs.values()} or not isinstance(inner, Diagram):
        return
    unread = [block_of(inner.outputs[output])] if output in inner.outputs else []
    while unread:
        graph = Structure(inner).graph
        d.remove(f"{name}.{(last := unread.pop())}")
        exposed = set(map(block_of, inner.outputs.values()))
        unread += [n for n in graph.pred[last] if graph.out_degree(n) == 1 and n not in exposed]
