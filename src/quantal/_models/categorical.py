"""Models for outcomes that are categories, with or without an order."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from quantal._combinations import Feature
from quantal._design.checks import Inputs
from quantal._design.constant import constant_columns
from quantal._design.inputs import Table
from quantal._design.outcomes import OutcomeReader
from quantal._design.recipe import ONES, Design, column_names
from quantal._engine.layout import Predictor
from quantal._errors import DataError, listing, one_of
from quantal._families.family import Family
from quantal._families.links import Link
from quantal._families.multinomial import Multinomial
from quantal._families.ordered import Ordered
from quantal._families.sequential import Sequential
from quantal._inference.parameters import Parameterization, Section
from quantal._limits import check_columns
from quantal._models.equations import Equations
from quantal._models.model import Model
from quantal._models.parameters_doc import document
from quantal._results.ordered import OrderedResults
from quantal._results.results import Results
from quantal._typing import Data


@document
class MNLogit(Model[Results]):
    """Multinomial logit: ``P(y = j)`` is proportional to ``exp(x'b_j)``, with 0 for the base.

    ``params`` has a column for each level but the base. ``predict`` gives a column for each level.
    An `offset` is added to every equation, or has a column for each.

    Parameters
    ----------
    endog : array_like
        Labels of any type. They are sorted, unless they are categorical.
    {exog}
    base : label, optional
        The level that the others are compared with; by default the first.
    {shared}
    """

    _has_levels = True

    def __init__(
        self,
        endog: Data,
        exog: Data,
        *,
        base: Any = None,
        offset: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        missing: str = "raise",
    ) -> None:
        self._base = base
        super().__init__(
            endog, missing, exog=exog, offset=offset, freq_weights=freq_weights,
            prob_weights=prob_weights, domain=domain,
        )  # fmt: skip

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        y, described, totals = outcome.nominal()
        levels, design = described.levels or (), Design.of(inputs.tables["exog"])
        if self._base is not None and self._base not in levels:
            raise DataError(
                f"base={self._base!r} is not a level of the outcome: {listing(levels)}."
            )
        base = 0 if self._base is None else levels.index(self._base)
        others, width = levels[:base] + levels[base + 1 :], len(design.columns)
        check_columns(width * len(others))
        predictors = [Predictor(0, 0, width, k * width, offset=k) for k in range(len(others))]
        parameters = Parameterization(
            tuple(f"{level}:{name}" for level in others for name in design.names),
            columns=others,
            sections=tuple(
                Section(
                    f"{described.name}={level}", list(range(p.start, p.start + width)), design.names
                )
                for level, p in zip(others, predictors, strict=True)
            ),
            notes=(f"Base outcome: {described.name}={levels[base]}.",),
        )
        return Equations(y, described, Multinomial(totals, base), [design], predictors, parameters)


def _ordered_parameters(
    common: list[str], free: list[str], levels: Sequence[Any], log_steps: bool, rule: str
) -> Parameterization:
    """Slopes and then cutpoints, from a layout where each threshold precedes its own slopes."""
    cuts = [f"{low}/{high}" for low, high in pairwise(levels)]
    starts = [len(common) + j * (1 + len(free)) for j in range(len(cuts))]
    slopes = [*range(len(common)), *(s + 1 + j for s in starts for j in range(len(free)))]
    names = common + [f"{name}:{cut}" for cut in cuts for name in free]
    positions = list(range(len(slopes), len(slopes) + len(cuts)))
    title = "cutpoint, log steps" if log_steps else "cutpoints"
    order = " < ".join(map(str, levels))
    return Parameterization(
        (*names, *cuts),
        order=(*slopes, *starts),
        signs=(1,) * len(slopes) + (-1,) * len(cuts),
        log_steps=tuple(positions[1:]) if log_steps else (),
        sections=(Section("", list(range(len(slopes))), names), Section(title, positions, cuts)),
        notes=(f"Levels: {order}. {rule}.",),
    )


class _OrderedModel(Model[OrderedResults]):
    _results_class = OrderedResults
    _formula_intercept = (False,)
    _has_levels = True
    _link = Link("logit")
    _log_steps = False
    _rule = "P(y <= j) = F(cutpoint j - x'b)"

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        *,
        levels: Sequence[Any] | None = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        random_intercept: Data = None,
        missing: str = "raise",
    ) -> None:
        self._levels = levels
        super().__init__(
            endog, missing, exog=exog, offset=offset, freq_weights=freq_weights,
            prob_weights=prob_weights, domain=domain, random_intercept=random_intercept,
        )  # fmt: skip

    def _free_columns(self, names: Sequence[str]) -> list[int]:
        return []

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        y, described, totals = outcome.ordered(self._levels)
        table: Table = inputs.tables["exog"]
        if constants := list(constant_columns(table.matrix)):
            raise DataError(
                f"{table.describe(constants[0])} is constant, but an ordered model takes no "
                "intercept: its cutpoints are the intercepts. Remove that column."
            )
        names = column_names(table)
        free = self._free_columns(names)
        common = [j for j in range(len(names)) if j not in free]
        # The constant comes first, so that a column that it spans is found to be aliased.
        design = Design("exog", names, (ONES, *free, *common), by_name=table.names is not None)
        width, n_cuts = 1 + len(free), len(totals) - 1
        check_columns(len(common) + width * n_cuts)
        threshold = Predictor(0, 0, width, len(common), n_sets=n_cuts)
        shared = Predictor(0, width, len(common), 0, offset=0)
        parameters = _ordered_parameters(
            [names[j] for j in common],
            [names[j] for j in free],
            described.levels or (),
            self._log_steps,
            self._rule,
        )
        family, thresholds = self._thresholds(totals, threshold)
        return Equations(y, described, family, [design], [shared, *thresholds], parameters)

    def _thresholds(
        self, totals: tuple[float, ...], sets: Predictor
    ) -> tuple[Family, list[Predictor]]:
        """The family, and the predictors by which it reads the thresholds' coefficients."""
        return Ordered(totals, self._link, may_cross=sets.width > 1), sets.around_level()


@document
class OrderedLogit(_OrderedModel):
    """The proportional-odds model: ``P(y <= j) = logistic(cut_j - x'b)``.

    ``params`` holds the slopes and then the cutpoints. ``predict`` knows ``"mean"`` or ``"prob"``,
    ``"cumprob"`` and ``"linear"``.

    Parameters
    ----------
    {ordered}
    {random_intercept}
    {shared}
    """

    _kind = Feature.CUMULATIVE


@document
class OrderedProbit(_OrderedModel):
    """The ordered probit: ``P(y <= j) = Phi(cut_j - x'b)``. See `OrderedLogit`.

    Parameters
    ----------
    {ordered}
    {random_intercept}
    {shared}
    """

    _kind = Feature.CUMULATIVE
    _link = Link("probit")


@document
class OrderedModel(_OrderedModel):
    """`OrderedProbit` or `OrderedLogit`, with the parameters that statsmodels reports.

    ``params`` holds the slopes, the first cutpoint, and the logarithm of each step to the next.

    Parameters
    ----------
    {ordered}
    distr : {"probit", "logit"}
        The link.
    {shared}
    """

    _log_steps = True

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        distr: str = "probit",
        *,
        levels: Sequence[Any] | None = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        missing: str = "raise",
    ) -> None:
        self._link = Link(one_of("distr", distr, ("probit", "logit")))
        super().__init__(
            endog, exog, offset, levels=levels, freq_weights=freq_weights,
            prob_weights=prob_weights, domain=domain, missing=missing,
        )  # fmt: skip


@document
class GeneralizedOrderedLogit(_OrderedModel):
    """Partial proportional odds: ``P(y <= j) = logistic(cut_j - x'b - z'g_j)``.

    ``params`` holds the common slopes, the free slopes cutpoint by cutpoint, and the cutpoints.
    Curves with different slopes cross somewhere; a fit or prediction warns if they do so in its
    rows, where a probability is then negative.

    Parameters
    ----------
    {ordered}
    free : sequence of str or int, optional
        The terms, or columns by name or position, whose slopes differ by cutpoint; by default all.
    {shared}
    """

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        *,
        levels: Sequence[Any] | None = None,
        free: Sequence[str | int] | str | None = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        missing: str = "raise",
    ) -> None:
        self._free = [free] if isinstance(free, str) else free
        super().__init__(
            endog, exog, offset, levels=levels, freq_weights=freq_weights,
            prob_weights=prob_weights, domain=domain, missing=missing,
        )  # fmt: skip

    def _free_columns(self, names: Sequence[str]) -> list[int]:
        if self._free is None:
            return list(range(len(names)))
        terms = self._origin.terms(names)
        keys = [
            {j, names[j], terms[j], f"{terms[j]}".removeprefix("C(").removesuffix(")")}
            for j in range(len(names))
        ]
        if unknown := [item for item in self._free if not any(item in known for known in keys)]:
            raise DataError(
                f"free has {listing(unknown)}, which is not a term or a column of the model: "
                f"{listing(dict.fromkeys(terms))}."
            )
        return [j for j, known in enumerate(keys) if not known.isdisjoint(self._free)]


@document
class SequentialLogit(_OrderedModel):
    """The continuation-ratio model: ``P(y > j | y >= j) = logistic(x'b - cut_j)``.

    It suits stages that are passed in turn, such as years of school. ``params`` and ``predict`` are
    as in `OrderedLogit`, but the cutpoints need not rise.

    Parameters
    ----------
    {ordered}
    parallel : bool
        Whether every stage has the same slopes. If not, ``params`` has them stage by stage.
    {shared}
    """

    _rule = "P(y > j | y >= j) = logistic(x'b - cutpoint j)"

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        *,
        levels: Sequence[Any] | None = None,
        parallel: bool = True,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        missing: str = "raise",
    ) -> None:
        if parallel not in (True, False):
            raise ValueError(f"parallel must be True or False; got {parallel!r}.")
        self._is_parallel = parallel
        super().__init__(
            endog, exog, offset, levels=levels, freq_weights=freq_weights,
            prob_weights=prob_weights, domain=domain, missing=missing,
        )  # fmt: skip

    def _free_columns(self, names: Sequence[str]) -> list[int]:
        return [] if self._is_parallel else list(range(len(names)))

    def _thresholds(
        self, totals: tuple[float, ...], sets: Predictor
    ) -> tuple[Family, list[Predictor]]:
        starts = range(sets.start, sets.params.stop, sets.width)
        return Sequential(totals), [sets._replace(start=start, n_sets=0) for start in starts]
