"""Models for counts, with one part."""

from dataclasses import replace

from quantal._combinations import Feature
from quantal._design.checks import Inputs
from quantal._design.outcomes import Outcome, OutcomeReader
from quantal._design.recipe import ONES, Design
from quantal._errors import one_of
from quantal._families.count import Count
from quantal._families.truncated import Truncated
from quantal._models.equations import Equations, main_design
from quantal._models.model import Model
from quantal._models.parameters_doc import document
from quantal._results.results import Results
from quantal._typing import Array, Data

NEGATIVE_BINOMIALS = ("nb2", "nb1", "geometric")


def count_equations(
    coded: tuple[Array, Outcome], family: Count, designs: list[Design]
) -> Equations:
    """A predictor on each design and, if the family has one, log alpha, reported as alpha."""
    if not family.counts.has_alpha:
        return Equations.in_turn(coded, family, designs)
    equations = Equations.in_turn(coded, family, [*designs, Design(None, (), (ONES,), "alpha_")])
    at, names = (
        equations.predictors[family.roles.index("dispersion")].start,
        equations.parameters.names,
    )
    names = (*names[:at], "alpha", *names[at + 1 :])
    parameters = replace(equations.parameters, names=names, exponentials=(at,))
    return equations._replace(parameters=parameters)


class _CountModel(Model[Results]):
    _family_class: type[Count] = Count
    _distribution = "poisson"
    # Whether a negative binomial may have an outcome that is not whole, as Poisson may.
    _takes_fractions = False

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        exposure: Data = None,
        missing: str = "raise",
        *,
        freq_weights: Data = None,
        prob_weights: Data = None,
        absorb: Data = None,
        random_intercept: Data = None,
    ) -> None:
        super().__init__(
            endog, missing, exog=exog, offset=offset, exposure=exposure,
            freq_weights=freq_weights, prob_weights=prob_weights, absorb=absorb,
            random_intercept=random_intercept,
        )  # fmt: skip

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        family = self._family_class(self._distribution)
        minimum = int(isinstance(family, Truncated))
        whole = not (family == Count() or self._takes_fractions)
        coded = outcome.counts(type(self).__name__, whole=whole, minimum=minimum)
        return count_equations(coded, family, [main_design(inputs)])


@document
class Poisson(_CountModel):
    """Poisson regression: ``E[y] = exposure * exp(x'b)``.

    The outcome need not be whole: the fit is then a pseudo-likelihood, and needs a robust
    ``cov_type``. ``predict`` knows ``"mean"``, ``"linear"``, ``"var"``, ``"prob"`` and
    ``"prob-zero"``.

    Parameters
    ----------
    {counts}
    {absorb}
    {random_intercept}
    {shared}
    """

    _kind = Feature.BINARY_OR_COUNT


@document
class TruncatedPoisson(_CountModel):
    """Poisson regression for counts that cannot be zero.

    ``predict`` knows ``"mean"``, ``"linear"``, ``"var"`` and ``"prob"``, and for the distribution
    before truncation, ``"mean-main"`` and ``"prob-base"``.

    Parameters
    ----------
    {counts}
    {shared}
    """

    _family_class = Truncated


@document
class NegativeBinomial(_CountModel):
    """Negative binomial regression: ``E[y] = mu = exposure * exp(x'b)``, with a larger variance.

    ``params`` ends with ``alpha``, unless it is fixed. ``predict`` is as in `Poisson`.

    Parameters
    ----------
    {counts}
    {loglike_method}
    {absorb}
    {random_intercept}
    {shared}
    """

    _kind = Feature.BINARY_OR_COUNT

    def __init__(
        self,
        endog: Data,
        exog: Data,
        loglike_method: str = "nb2",
        offset: Data = None,
        exposure: Data = None,
        missing: str = "raise",
        *,
        freq_weights: Data = None,
        prob_weights: Data = None,
        absorb: Data = None,
        random_intercept: Data = None,
    ) -> None:
        self._distribution = one_of("loglike_method", loglike_method, NEGATIVE_BINOMIALS)
        # Not super(), because TruncatedNegativeBinomial shares this method.
        _CountModel.__init__(
            self, endog, exog, offset, exposure, missing,
            freq_weights=freq_weights, prob_weights=prob_weights, absorb=absorb,
            random_intercept=random_intercept,
        )  # fmt: skip


@document
class TruncatedNegativeBinomial(_CountModel):
    """`NegativeBinomial` for counts that cannot be zero. ``predict`` is as in `TruncatedPoisson`.

    Parameters
    ----------
    {counts}
    {loglike_method}
    {shared}
    """

    _family_class = Truncated
    __init__ = NegativeBinomial.__init__
