"""Adaptive quadrature in NumPy: the twin of ``csrc/groups/intercept.c``."""

from collections.abc import Callable
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from quantal._engine.reference import Block
from quantal._families.jet import Jet, times
from quantal._floats import TINY
from quantal._typing import Array

# As in ``csrc/quantal.h``.
_PROBE_STEP = 1 / 256
PROBES = _PROBE_STEP * np.arange(-2, 3)
FIRST_DIFFERENCE = np.array([1, -8, 0, 8, -1]) / (12 * _PROBE_STEP)
_SECOND = np.array([-1, 16, -30, 16, -1]) / (12 * _PROBE_STEP**2)
_MAX_MODE_STEPS = 300
# Of a mode, in its spreads. A literal rule's value depends on the mode; a full one's hardly does.
_LITERAL_TOLERANCE, _MODE_TOLERANCE = 1e-11, 1e-4
# The rest are explained in ``csrc/groups/modes.c`` and ``intercept.c``.
_MODE_ROUNDING, _LEAST_CURVATURE, NEGLIGIBLE_WEIGHT = 1e-14, 1 / 8, 1e-100
# The most nodes, which bound a sweep's cost: of a rule that is asked for, and of a chosen one.
MAX_ORDER, MAX_CHOSEN_ORDER = 1024, 8192
# With no order chosen, it doubles from the first until the value moves by less than this share.
_FIRST_ORDER, _SETTLED = 8, 1e-10
# Beyond this order the trapezoid rule does better. Its steps are even out to about the second.
_MOST_HERMITE, _EVEN_REACH = 64, 3.0


def _hermite(order: int) -> tuple[Array, Array]:
    """Nodes and log weights, without any whose weights underflow."""
    from scipy.special import roots_hermitenorm

    nodes, weights = roots_hermitenorm(order)
    nodes, weights = nodes[weights > TINY], weights[weights > TINY]
    return nodes, np.log(weights / weights.sum()) + nodes**2 / 2


def _stretched(order: int) -> tuple[Array, Array]:
    """The same for the trapezoid rule, after the change of variable z = c sinh(t / c).

    Under a wide spread, a group whose outcomes are all 0 has a cliff on one side and a long tail on
    the other. Hermite's spacing shrinks only as the root of the order, and this as the order does.
    """
    end = np.arcsinh(4 * np.sqrt(order) / _EVEN_REACH)
    t, step = np.linspace(-end, end, order, retstep=True)
    widths = _EVEN_REACH * step * np.cosh(t)
    return _EVEN_REACH * np.sinh(t), np.log(widths / np.sqrt(2 * np.pi))


def nodes_and_weights(order: int, is_literal: bool) -> tuple[Array, Array]:
    """A literal rule is Gauss-Hermite's, as lme4's and Stata's are."""
    return (_hermite if is_literal or order <= _MOST_HERMITE else _stretched)(order)


def settled_order(value_at: Callable[[int], float]) -> int:
    """That of a rule whose value doubling does not improve."""
    order, last = _FIRST_ORDER, np.inf
    while (order := 2 * order) < MAX_CHOSEN_ORDER:
        if not abs((value := value_at(order)) - last) > _SETTLED * abs(value):
            break
        last = value
    return order


class Rule(NamedTuple):
    """The fields of ``qt_intercepts``. `table` has the nodes, log weights and probes."""

    table: Array
    n_nodes: int
    is_literal: bool
    tolerance: float

    @staticmethod
    @lru_cache(maxsize=32)
    def of(order: int, is_literal: bool) -> "Rule":
        """A literal rule has the probes that differentiate it."""
        table = np.array(nodes_and_weights(order, is_literal))
        table = np.vstack([table, 0 * table[0]])
        if is_literal:
            table = np.hstack([[np.zeros(5), np.full(5, -np.inf), PROBES], table])
        padding = np.tile([[0], [-np.inf], [0]], -table.shape[1] % 8)
        tolerance = _LITERAL_TOLERANCE if is_literal else _MODE_TOLERANCE
        return Rule(np.hstack([table, padding]), table.shape[1], is_literal, tolerance)


class GroupTotals(NamedTuple):
    """The outputs of ``qt_intercepts``, which must start as zeros."""

    facts: Array | None = None
    scores: Array | None = None
    drifts: Array | None = None


class _Groups:
    """Some whole groups, whose rows lie together."""

    def __init__(self, block: Block, starts: Array, log_sd: float) -> None:
        self.block, self._starts, self.precision = block, starts, np.exp(-2 * log_sd)
        self.owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))

    def at(self, intercepts: Array) -> Jet:
        """Each row's log-likelihood, given its group's intercept."""
        block, eta = self.block, self.block.eta.copy()
        eta[0] += intercepts[self.owners]
        return block.layout.family.loglike(block.rows.outcome(), eta, block.trials)

    def total(self, values: Array | None) -> Array:
        """The weighted sum over each group."""
        assert values is not None
        return np.asarray(np.add.reduceat(self.block.weigh(values.T).T, self._starts[:-1]))

    def modes(self, tolerance: float) -> tuple[Array, Array, Array, Array]:
        """Each mode and spread, and the slope and curvature of the rows' log-likelihood there."""
        at = np.zeros(len(self._starts) - 1)
        low, high = at - np.inf, at + np.inf
        for _ in range(_MAX_MODE_STEPS):
            jet, reach = self.at(at), 2 + np.abs(at)
            slope, observed = self.total(jet.slope[0]), self.total(jet.curvature(0, 0))
            curvature = np.fmax(observed + self.precision, self.precision * _LEAST_CURVATURE)
            step, spread = (slope - self.precision * at) / curvature, curvature**-0.5
            step = np.where(np.isfinite(slope + observed), step, -np.copysign(reach, at))
            is_far = np.abs(step) > tolerance * np.minimum(spread, 1) + _MODE_ROUNDING
            low = np.where(is_far & (step > 0), at, low)
            high = np.where(is_far & (step < 0), at, high)
            at = at + np.clip(step, -reach, reach)
            at = np.where(is_far & ((at <= low) | (at >= high)), (low + high) / 2, at)
            if not is_far.any():
                break
        return at, spread, slope, observed

    def mean_curvature(self, intercepts: Array, weights: Array, counts: Array) -> tuple[Array, ...]:
        """By the parameters, in all; and for each group, by those and b, and by b alone."""
        block, n = self.block, self.block.layout.n_params
        matrix, crossed, own = np.zeros((n, n)), np.zeros((len(block.rows), n)), self.precision
        for b, chance in zip(intercepts, weights[:, self.owners], strict=True):
            jet = self.at(b)
            for m, k in combinations_with_replacement(range(len(block.x)), 2):
                if (line := jet.curvature(k, m)) is not None:
                    line = times(chance, line)
                    weighted = (block.weigh(line) * counts[self.owners])[:, None] * block.x[m]
                    matrix[block.params[k], block.params[m]] += block.x[k].T @ weighted
                    crossed[:, block.params[k]] += (m == 0) * line[:, None] * block.x[k]
                    own = own + (k == 0) * self.total(line)
        return np.tril(matrix) + np.tril(matrix, -1).T, self.total(crossed), own


def integrate(
    block: Block, starts: Array, counts: Array, log_sd: float, rule: Rule
) -> tuple[GroupTotals, Array | None]:
    """Each group's totals, and the information. Arrays run over nodes, groups and parameters."""
    groups = _Groups(block, starts, log_sd)
    (mode, spread, *at_mode), precision = groups.modes(rule.tolerance), groups.precision
    nodes, log_weights, probes = rule.table[:, : rule.n_nodes, None]
    b = mode + spread * nodes + probes
    totals = [
        (groups.total(jet.value), groups.total(jet.slope[0]), groups.total(block.gradients(jet)))
        for jet in map(groups.at, b)
    ]
    values, slopes, gradients = map(np.array, zip(*totals, strict=True))
    values, slopes = (
        np.fmax(values + log_weights - precision * b**2 / 2, -np.inf),
        slopes - precision * b,
    )
    gradients = np.dstack([gradients, precision * b**2 - 1])
    weights = np.exp(values - values.max(axis=0))
    loglike = values.max(axis=0) + np.log(weights.sum(axis=0) * spread) - log_sd
    weights = np.where(weights > NEGLIGIBLE_WEIGHT, weights / weights.sum(axis=0), 0)

    def mean(lines: Array) -> Array:
        return np.asarray(times(weights.T, lines.T).T.sum(axis=0))

    information = None
    if rule.is_literal:
        drift = np.tensordot(FIRST_DIFFERENCE, gradients[:5], 1) * spread[:, None] ** 2
        second = np.tensordot(_SECOND, gradients[:5], 1) + (_SECOND @ slopes[:5])[:, None] * drift
        stretch = (1 + mean(slopes * (b - mode))) * spread**2 / 2
        score = mean(gradients) + mean(slopes)[:, None] * drift + stretch[:, None] * second
    else:
        matrix, crossed, own = groups.mean_curvature(b, weights, counts)
        drift = -np.c_[crossed, -2 * precision * mean(b)] / own[:, None]
        following = gradients + slopes[..., None] * drift
        score = mean(following)
        gaps = np.where(weights[..., None] > 0, following - score, 0)
        information = np.pad(matrix, (0, 1)) - np.einsum("g,ga,gb", counts * own, drift, drift)
        information -= np.einsum("qg,qga,qgb", counts * weights, gaps, gaps)
        information[-1, -1] += 2 * precision * counts @ mean(b**2)
    facts = np.column_stack([counts * loglike, mode, *at_mode])
    return GroupTotals(facts, counts[:, None] * score, drift), information
