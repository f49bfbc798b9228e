"""Whether two fits are of the same observations, and one model lies within the other."""

from dataclasses import replace

import numpy as np

from quantal._design.codes import is_nested
from quantal._design.rows import Rows
from quantal._engine.reference import Block
from quantal._families.family import COEFFICIENT_ROLES, Twin
from quantal._inference.fit import Fit
from quantal._tables.levels import recode
from quantal._typing import Array

# So many rows show whether one design spans another.
_SAMPLE_ROWS = 8192
# What is left of a column that is spanned, as a share of it; and of offsets that are the same.
_UNSPANNED, SAME_OFFSET = 1e-6, 1e-12


def _outcome_coded_as(fit: Fit, other: Fit) -> Array:
    """A fit's outcome, in the other's codes if both have the same levels."""
    y, own, theirs = (
        fit.spec.data("").rows.outcome(),
        fit.spec.outcome.levels,
        other.spec.outcome.levels,
    )
    if own is None or theirs is None or set(own) != set(theirs):
        return y
    return recode(y, np.array([theirs.index(level) for level in own]))


def spans(big: Array, small: Array) -> bool:
    """Whether the columns of one matrix are combinations of another's."""
    lengths = np.linalg.norm(big, axis=0)
    basis = big[:, lengths > 0] / lengths[lengths > 0]
    left = small - basis @ np.linalg.lstsq(basis, small, rcond=None)[0]
    return bool((np.linalg.norm(left, axis=0) <= _UNSPANNED * np.linalg.norm(small, axis=0)).all())


def _factors_nest(small: Fit, big: Fit) -> bool:
    """Whether each factor that the small fit absorbs is made of one that the big fit does."""
    inner, outer = (fit.spec.data("").rows.codes for fit in (small, big))
    finer = [] if outer is None else list(zip(outer.lines, outer.sizes, strict=True))
    lines = () if inner is None else inner.lines
    return all(any(is_nested(*factor, line) for factor in finer) for line in lines)


def _sample(fit: Fit) -> Block:
    rows: Rows = fit.spec.data("").rows
    rows = rows.sample(_SAMPLE_ROWS) if len(rows) > 2 * _SAMPLE_ROWS else rows
    layout = replace(fit.estimate.layout, effects=None)
    return Block(replace(rows, codes=None), layout, 0 * fit.estimate.theta)


class Comparison:
    """For models in which each row has an outcome of its own."""

    # Whether one entry of `boundary` may stand for several parameters.
    may_hide_several = False

    def rows_differ(self, a: Fit, b: Fit) -> str | None:
        """How the observations differ, if they do."""
        first, second = a.spec.data(""), b.spec.data("")
        if len(first.rows) != len(second.rows):
            return f"one has {len(first.rows):,} rows and the other {len(second.rows):,}"
        if not np.array_equal(first.rows.outcome(), _outcome_coded_as(b, a)) or not all(
            np.array_equal(getattr(first.rows, name), getattr(second.rows, name))
            for name in ("trials", "freq_weights", "prob_weights")
        ):
            return "their outcomes, trials or weights differ"
        labels = first.names.labels(), second.names.labels()
        if labels[0] is None or labels[1] is None or np.array_equal(*labels):
            return None
        return "they kept different rows of the data"

    def boundary(self, small: Fit, big: Fit) -> list[str] | None:
        """Where the small family lies on the big one's boundary; None if they are not nested."""
        inner, outer = small.spec.family.twin, big.spec.family.twin
        if inner == Twin("binomial") and outer.name == "beta-binomial":
            is_plain = (
                small.spec.effects.feature is None and small.spec.data("").rows.trials is not None
            )
            return ["an infinite precision"] if is_plain else None
        if (
            inner._replace(count_kind=outer.count_kind, power=inner.power * bool(outer.power))
            != outer
        ):
            return None
        if "variation" in small.spec.family.roles and "variation" not in big.spec.family.roles:
            return None
        kinds = inner.count_kind, outer.count_kind
        edges = ["alpha = 0"] if kinds in (("poisson", "nb2"), ("poisson", "nb1")) else []
        if not (edges or kinds[0] == kinds[1] or kinds == ("geometric", "nb2")):
            return None
        of_effects = small.spec.effects.boundary_within(small, big)
        return None if of_effects is None else edges + of_effects

    def designs_nest(self, small: Fit, big: Fit) -> bool:
        """Whether each of the small fit's equations, with its offset, is in the big one's reach."""
        inner, outer, layout = _sample(small), _sample(big), big.estimate.layout
        weights, has_constant = inner.rows.weights(), big.spec.estimator().absorbs_constant
        used = slice(None) if weights is None else weights != 0
        for k, (equation, role) in enumerate(
            zip(layout.equations, layout.family.roles, strict=True)
        ):
            if role not in COEFFICIENT_ROLES or k >= len(inner.eta):
                continue
            # An equation may borrow the earlier columns of its design, which cutpoints hold.
            reach = outer.designs[equation.design][:, : equation.first + equation.width]
            reach = np.c_[reach, np.ones(len(reach))] if has_constant else reach
            gap = inner.eta[k] - outer.eta[k]
            columns = np.c_[inner.x[k], np.where(abs(gap) > SAME_OFFSET, gap, 0)]
            if not spans(reach[used], columns[used]):
                return False
        return _factors_nest(small, big)
