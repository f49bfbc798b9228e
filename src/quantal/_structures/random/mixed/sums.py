"""A mixed model's passes over its rows: those of ``csrc/mixed/sums.c``, and their NumPy twin."""

from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.layout import Layout
from quantal._engine.native import NativeKernel
from quantal._engine.reference import Block
from quantal._families.jet import Jet, times
from quantal._immutable import cached_property
from quantal._structures.random.mixed.factor import ReferenceColumns
from quantal._structures.random.mixed.family import Mixed
from quantal._structures.random.mixed.pattern import Pattern
from quantal._structures.random.quadrature import FIRST_DIFFERENCE, PROBES
from quantal._typing import Array

# As ``qt_mixed_sum`` describes them.
Sum: TypeAlias = Literal[
    "slopes", "information", "steering", "determinant", "shift", "node values", "node slopes"
]


class Nodes(NamedTuple):
    """Each group's nodes are its modes plus its root times each of the `points`."""

    points: Array
    roots: Array


class Totals(NamedTuple):
    """What a pass gives. `rest` is a vector over the effects, and then any more."""

    loglike: Array | float
    score: Array
    rest: Array


class Sums(Protocol):
    """A layout on its rows."""

    def __call__(
        self,
        kind: Sum,
        theta: Array,
        modes: Array,
        given: Array | None = None,
        nodes: Nodes | None = None,
    ) -> Totals:
        """One pass."""


class NativeSums:
    """Implements `Sums` by calling the core."""

    def __init__(self, kernel: NativeKernel, mean: int, pattern: Pattern) -> None:
        self._kernel, self._mean, self._pattern = kernel, mean, pattern

    def __call__(
        self,
        kind: Sum,
        theta: Array,
        modes: Array,
        given: Array | None = None,
        nodes: Nodes | None = None,
    ) -> Totals:
        kernel, end = self._kernel, 1 + len(theta)
        points, roots = nodes or (None, None)
        totals = self._pattern.core.sweep(
            kernel.problem, kernel.inward(theta), kind, self._mean, modes, given, points, roots,
            kernel.n_threads,
        )  # fmt: skip
        if kind == "node values":
            return Totals(0.0, np.zeros(len(theta)), totals)
        return Totals(totals.item(0), kernel.outward(totals[1:end]).copy(), totals[end:])


class ReferenceSums:
    """Implements `Sums` in NumPy. `by_row`, it leaves the log-likelihood and score unsummed."""

    def __init__(self, rows: Rows, layout: Layout, pattern: Pattern, by_row: bool = False) -> None:
        assert isinstance(layout.family, Mixed)
        self._family, self._pattern, self._by_row = layout.family, pattern, by_row
        self._block, self._slots = Block(rows, layout, np.zeros(layout.n_params)), pattern.slots()
        self._mean, self._y = layout.family.roles.index("mean"), rows.outcome()

    @cached_property
    def _entries(self) -> Array:
        return ReferenceColumns(self._pattern).locate(self._slots[:, None], self._slots[None])

    def _jet(self, centre: Array, shift: Array | float = 0.0) -> Jet:
        moved = self._family.moved(centre, shift)
        return self._family.inner.loglike(self._y, moved, self._block.trials)

    def _slopes(self, jet: Jet) -> Array:
        return np.array([jet.slope.get(k, 0 * self._y) for k in range(self._family.n_inner)])

    def _crossed(self, jet: Jet) -> Array:
        """The curvature by each equation and the mean's."""
        pairs = ((max(k, self._mean), min(k, self._mean)) for k in range(self._family.n_inner))
        lines = (jet.curvature(*pair) for pair in pairs)
        return np.array([0 * self._y + (0 if line is None else line) for line in lines])

    def _scatter(self, places: Array, values: Array, size: int) -> Array:
        return np.bincount(places.ravel(), self._block.weigh(values).ravel(), size)

    def _score(self, slopes: Array, modes: Array, rest: Array | float = 0.0) -> Array:
        """A loading moves the mean by its mode, and has the `rest` besides."""
        block = self._block
        slopes = block.weigh(np.vstack([slopes, slopes[self._mean] * modes + rest]))
        if self._by_row:
            return block.gradients(Jet(self._y, dict(enumerate(slopes))))
        return np.concatenate([line @ x for line, x in zip(slopes, block.x, strict=True)])

    def __call__(
        self,
        kind: Sum,
        theta: Array,
        modes: Array,
        given: Array | None = None,
        nodes: Nodes | None = None,
    ) -> Totals:
        block, slots, mean, pattern = self._block, self._slots, self._mean, self._pattern
        eta = block.eta + [x @ theta[at] for x, at in zip(block.x, block.params, strict=True)]
        a, v = eta[self._family.n_inner :], modes[slots]
        centre = self._family.moved(eta[: self._family.n_inner], (a * v).sum(axis=0))
        if nodes is not None:
            return self._at_nodes(centre, a, v, given, nodes)
        slopes, crossed = self._slopes(jet := self._jet(centre)), self._crossed(jet)
        if kind == "shift":
            change = np.asarray(given)[slots]
            score = self._score(-crossed * (a * change).sum(axis=0), v, slopes[mean] * change)
            return Totals(0.0, score, np.empty(0))
        if kind == "determinant":
            products = np.einsum("cdi,di->ci", np.asarray(given)[self._entries], a)
            probes = [self._crossed(self._jet(centre, step)) for step in PROBES]
            slopes = -(a * products).sum(axis=0) * np.tensordot(FIRST_DIFFERENCE, probes, 1) / 2
            score = self._score(slopes, v, -crossed[mean] * products)
            return Totals(0.0, score, self._scatter(slots, a * slopes[mean], pattern.order))
        rest, values = self._scatter(slots, a * slopes[mean], pattern.order), block.weigh(jet.value)
        if kind != "slopes":
            w = np.maximum(crossed[mean], 0) if kind == "steering" else crossed[mean]
            (c, d), size = np.tril_indices(len(a)), pattern.n_entries + pattern.side**2
            rest = np.r_[rest, self._scatter(self._entries[c, d], w * a[c] * a[d], size)]
        return Totals(values if self._by_row else values.sum(), self._score(slopes, v), rest)

    def _at_nodes(
        self, centre: Array, a: Array, v: Array, weights: Array | None, nodes: Nodes
    ) -> Totals:
        groups, n_groups = self._slots[0] // len(a), len(nodes.roots)
        reach = np.einsum("icd,ci->di", nodes.roots[groups], a)
        jets = (self._jet(centre, z @ reach) for z in nodes.points)
        if weights is None:
            values = [self._scatter(groups, jet.value, n_groups) for jet in jets]
            return Totals(0.0, np.zeros(0), np.transpose(values).ravel())
        slopes, moments = np.zeros_like(centre), np.zeros_like(a)
        for z, chances, jet in zip(nodes.points, weights.T, jets, strict=True):
            shares = times(chances[groups], self._slopes(jet))
            slopes, moments = slopes + shares, moments + z[:, None] * shares[self._mean]
        score = self._score(slopes, v, np.einsum("icd,di->ci", nodes.roots[groups], moments))
        lines = slopes[self._mean], *moments
        rest = [self._scatter(self._slots, a * line, self._pattern.order) for line in lines]
        return Totals(0.0, score, np.transpose(rest).ravel())
