"""A fit with a random intercept: from the plain fit, to a maximum that more nodes do not move."""

import math
from dataclasses import replace

import numpy as np

from quantal._design.rows import Rows
from quantal._devices import DEVICES
from quantal._engine.cholesky import factorize
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._errors import BoundaryWarning, CollinearityWarning, ConvergenceWarning, DataError
from quantal._solver.dispersion import DispersionProfile, highest_over_dispersion
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.fit import RowEstimator, estimate
from quantal._solver.rank.layout import working_layout
from quantal._solver.task import Estimator, Settings, Task
from quantal._structures.random.integrated import ENDLESS_SPREAD, MAX_SPREAD, NO_SPREAD, Integrated
from quantal._structures.random.kernel import InterceptKernel
from quantal._structures.random.nodes import LOOSE_STEPS, Exit, NodeSearch
from quantal._structures.random.quadrature import MAX_CHOSEN_ORDER
from quantal._structures.random.starts import SMALL_DISPERSION, first_spread, spans
from quantal._tables.levels import level_totals
from quantal._typing import Array

# With fewer nodes, a spread that seems to diverge may only have been misled by them. The second
# follows it further.
_TRUSTED_ORDER, _FINEST_ORDER = 256, MAX_CHOSEN_ORDER // 2
# A profile that leaves a spread of 0 needs about so many.
_PROFILE_ORDER = 48
# A first fit is to one group in so many, if that leaves these groups and rows.
_SUBSAMPLE_STEP, _FEWEST_GROUPS, _FEWEST_ROWS = 16, 200, 4000
# One whose variance is below this is sharply found, and its limit is far below.
_SHARP_VARIANCE = 0.01
# Groups' slopes with a smaller share of their curvature are 0, as a dummy for each makes them.
_NO_SLOPE = 1e-10
# A variance that is this share of the least sampling variance of a group is as good as 0.
_NEGLIGIBLE_VARIANCE = 0.01
_ZERO_VARIANCE = (
    "The random intercept's variance is 0: the groups differ no more than by chance. The other "
    "estimates and their standard errors are those of the plain model, which is the one to use."
)
_TOO_WIDE = (
    "The random intercept's spread has reached {:.0f}, where the integral can no longer be "
    "followed, so these estimates are short of the maximum. Nearly all groups have a constant "
    "outcome. Use one row for each group, or ConditionalLogit on the groups that vary."
)


def _at_limit(plain: Estimate, layout: Layout, limit: float) -> Estimate:
    """The plain fit, with the spread reported as this limit of its logarithm."""
    family, at, found = layout.family, layout.position("spread"), plain.separation
    assert isinstance(family, Integrated)
    separation = found and found._replace(columns=[*found.columns, []])
    # The plain model's remedies are not all this one's.
    remedy = plain.layout.family.remedy
    notices = tuple(n._replace(message=n.message.replace(remedy, "")) for n in plain.notices)
    information, inverse = (
        np.insert(np.insert(matrix, at, 0, axis=0), at, 0, axis=1)
        for matrix in (plain.information, plain.inverse_information)
    )
    return replace(
        plain, layout=replace(layout, family=replace(family, order=_PROFILE_ORDER)),
        notices=notices,
        theta=np.insert(plain.theta, at, NO_SPREAD), free=np.insert(plain.free, at, False),
        separation=separation, information=information, inverse_information=inverse, constants=None,
        limits=plain.limits | {family.spread: limit}, converged=plain.converged and limit < 0,
    )  # fmt: skip


def _with_spread(natural: Layout, plain: Layout) -> Layout:
    """The model on the plain fit's bases."""
    bases, design = list(plain.bases), natural.equation("spread").design
    bases.insert(design, natural.bases[design])
    return natural.on_bases(bases)


def _not_identified(cause: str) -> DataError:
    return DataError(
        f"The random intercept's variance is not identified: {cause}. Check the grouping, or fit "
        "the model without it."
    )


def _is_constant_in_groups(rows: Rows, family: Integrated) -> bool:
    """Whether each group's outcomes are all in one category, though some group has several."""
    assert rows.members is not None
    assert rows.y is not None
    if family.kind == "count":
        return False
    weights, codes, size = rows.repeats(), rows.members.codes, rows.members.size
    counts = level_totals(codes, size, weights)
    if counts.max() <= 1:
        raise _not_identified("no group has more than one observation")
    y = rows.y if rows.trials is None else rows.y / rows.trials
    used = slice(None) if weights is None else weights != 0
    own = np.zeros(size, y.dtype)
    own[codes[used]] = y[used]
    return np.array_equal(own[codes[used]], y[used]) and not np.any(own % 1)


class _Profile(DispersionProfile):
    """Sweeps are too dear to trace it, so only the limit is tried."""

    def __init__(self, search: NodeSearch, incumbent: Estimate) -> None:
        super().__init__(incumbent)
        self._search, self._position = search, incumbent.layout.position("dispersion")

    def rules_out(self, values: Array) -> bool:
        variance = self.incumbent.inverse_information[self._position, self._position]
        return not variance > _SHARP_VARIANCE * self._search.task.weight_unit

    def fit_limit(self, is_in_doubt: bool) -> Estimate | None:
        if not is_in_doubt:
            return None
        family, theta = self.incumbent.layout.family, self.incumbent.theta.copy()
        assert isinstance(family, Integrated)
        diagnosis, theta[self._position] = family.inner.at_no_dispersion(), NO_SPREAD
        found = self._search.fit(theta, diagnosis.limits)
        if isinstance(found, Exit) or not found.converged:
            return None
        return found.noting(Notice(diagnosis.category, diagnosis.message))


def _subsample(rows: Rows) -> Rows | None:
    """Some whole groups, if there are plenty."""
    assert rows.members is not None
    is_chosen = np.zeros(rows.members.size, dtype=bool)
    is_chosen[rows.members.arrangement.codes[::_SUBSAMPLE_STEP]] = True
    chosen = np.flatnonzero(is_chosen[rows.members.codes])
    is_enough = is_chosen.sum() >= _FEWEST_GROUPS and len(chosen) >= _FEWEST_ROWS
    return rows.take(chosen) if is_enough and DEVICES.subsample_of_groups else None


def _highest(
    search: NodeSearch, theta: Array, is_given: bool, is_constant: bool
) -> Estimate | Exit:
    task, rows = search.task, search.task.rows.excerpt

    def fit_from(start: Array | Exit) -> Estimate | Exit:
        return start if isinstance(start, Exit) else search.fit(start, {})

    some = None if is_given else _subsample(rows)
    start = None if some is None else search.approach(some, theta)
    if start is None or isinstance(start, Exit):
        start = search.approach(rows, theta, 0 if is_given else LOOSE_STEPS)
    best = fit_from(start)
    if best is Exit.TOO_WIDE and search.order < _TRUSTED_ORDER:
        search.order = _TRUSTED_ORDER
        best = fit_from(search.approach(rows, theta))
    # Where no group's outcomes vary, nothing can turn the likelihood down again.
    if best is Exit.TOO_WIDE and search.order < _FINEST_ORDER and not is_constant:
        search.order = _FINEST_ORDER
        best = fit_from(search.reached)
    assert isinstance(task.layout.family, Integrated)
    span = task.layout.family.inner.dispersion_range(np.asarray(rows.y))
    if isinstance(best, Exit) or not (span and best.converged):
        return best
    return highest_over_dispersion(_Profile(search, best), *span, task.weight_unit)


def _is_separated_in_groups(rows: Rows, family: Integrated, eta: Array) -> bool:
    """Whether each group has an intercept that puts all its rows in their own categories.

    Otherwise the likelihood falls to 0 as these coefficients grow in step with the spread.
    """
    assert rows.members is not None
    y = rows.outcome() / (1 if rows.trials is None else rows.trials)
    used = np.flatnonzero(rows.weights_or_ones())
    if family.kind == "count" or (y[used] % 1).any():
        return False
    # Each is positive where the outcome is likelier than not to lie above a threshold.
    above = eta[0] + eta[1 : family.spread] if family.spread > 1 else eta[:1]
    above = np.pad(above, ((1, 1), (0, 0)), constant_values=((np.inf, -np.inf), (0, 0)))
    level, codes = y[used].astype(np.intp), rows.members.codes[used]
    room = np.full((2, rows.members.size), np.inf)
    np.minimum.at(room[0], codes, above[level, used])
    np.minimum.at(room[1], codes, -above[level + 1, used])
    return bool((room.sum(axis=0) > 0).all())


def _unfinished(search: NodeSearch, why: Exit, engine: Engine) -> Estimate:
    """The last point of a search that found no maximum, and what the likelihood says of it."""
    result, rows = search.unfinished(), search.task.rows.excerpt
    family, at = result.layout.family, result.layout.position("spread")
    assert isinstance(family, Integrated)
    eta = engine.bind(rows, result.layout).equations(result.theta)
    if why is Exit.TOO_COARSE or not _is_separated_in_groups(rows, family, eta):
        message = _TOO_WIDE.format(math.exp(min(result.theta[at], math.log(MAX_SPREAD))))
        return result.noting(Notice(ConvergenceWarning, message))
    free = np.arange(len(result.theta)) != at
    information, inverse = result.information * np.outer(free, free), np.zeros((len(free),) * 2)
    inverse[np.ix_(free, free)] = factorize(information[np.ix_(free, free)]).inverse
    return replace(
        result, free=free, limits={family.spread: np.inf}, information=information,
        inverse_information=inverse, notices=(Notice(ConvergenceWarning, ENDLESS_SPREAD),),
    )  # fmt: skip


def _spans_groups(rows: Rows, basis: Basis, engine: Engine) -> bool:
    """Whether the predictors and a constant can give each group any intercept."""
    assert rows.members is not None
    if len(rows.members.arrangement.codes) > len(basis.kept) + 1:
        return False
    design = basis.select(rows.designs[0])
    target = np.random.default_rng(0).normal(size=rows.members.size)[rows.members.codes]
    return spans(design, target, rows.weights(), engine)


class InterceptEstimator(Estimator):
    """The plain fit gives the rank, shows separation, and is the limit at a spread of 0."""

    def estimate(
        self, task: Task, settings: Settings, start: Array | None, layout: Layout | None
    ) -> Estimate:
        rows, family = task.rows, task.layout.family
        assert isinstance(rows, Rows)
        assert isinstance(family, Integrated)
        is_constant, inner = (
            _is_constant_in_groups(rows, family),
            task.without("spread", family.inner),
        )
        inner = replace(
            inner, rows=replace(inner.rows.excerpt, members=None), estimator=RowEstimator()
        )
        plain = estimate(inner, Settings(settings.engine, tolerance=settings.tolerance))
        layout = plain_layout = _with_spread(task.layout, plain.layout)
        # Under complete separation no row is left to tell of the spread, or of anything else.
        if (proof := plain.separation) is not None and proof.complete:
            return _at_limit(plain, layout, np.nan)

        at, one_node = layout.position("spread"), replace(family, n_nodes=0, order=1)
        kernel = InterceptKernel(rows, replace(layout, family=one_node), settings.engine.bind)
        slopes, curvatures = kernel.by_group(np.insert(plain.theta, at, NO_SPREAD), "facts")[
            :, 2:
        ].T
        counts = kernel.counts
        del kernel
        if np.count_nonzero(counts * curvatures) < 2:
            raise _not_identified("there is only one group")
        is_level = np.sum(counts * slopes**2) < _NO_SLOPE * np.sum(counts * curvatures)
        if is_level and _spans_groups(rows, layout.bases[0], settings.engine):
            raise _not_identified("the predictors already give each group an intercept of its own")

        # If the likelihood falls as the variance leaves 0, a fit that comes near ends there.
        rises = np.sum(counts * (slopes**2 - curvatures)) > 0
        floor = NO_SPREAD if rises else math.log(_NEGLIGIBLE_VARIANCE / curvatures.max()) / 2
        theta = np.where(plain.free, plain.theta, SMALL_DISPERSION)
        theta = np.insert(theta, at, first_spread(slopes, curvatures, counts))
        theta = theta if start is None else layout.from_natural(task.layout, start)
        if proof is not None:
            # A basis that was fitted to a diverging fit's information is singular for any other.
            layout = _with_spread(task.layout, working_layout(inner, None, settings.engine)[0])
            theta = layout.from_natural(task.layout, plain_layout.to_natural(task.layout, theta))
            proof = proof._replace(columns=[*proof.columns, []])
        search = NodeSearch(task, layout, settings, floor, proof)
        found = _highest(search, theta, start is not None, is_constant)
        if isinstance(found, Exit) and found is not Exit.VANISHED:
            found = _unfinished(search, found, settings.engine)
        if isinstance(found, Estimate) and (
            found.objective > plain.objective or not (found.converged or proof)
        ):
            # The rest are about the plain fit's own maximum.
            return found.after([n for n in plain.notices if n.category is CollinearityWarning])
        return _at_limit(plain, plain_layout, -np.inf).noting(
            Notice(BoundaryWarning, _ZERO_VARIANCE)
        )
