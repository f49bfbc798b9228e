"""Models for counts, with one part."""

from quantal._combinations import Feature
from quantal._design.checks import Inputs
from quantal._design.outcomes import OutcomeReader
from quantal._errors import one_of
from quantal._families.count import Count
from quantal._families.truncated import Truncated
from quantal._models.dispersion import dispersed_equations
from quantal._models.equations import Equations, main_design
from quantal._models.model import Model
from quantal._models.parameters_doc import document
from quantal._results.results import Results
from quantal._typing import Data

NEGATIVE_BINOMIALS = ("nb2", "nb1", "geometric")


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
        domain: Data = None,
        absorb: Data = None,
        random_intercept: Data = None,
    ) -> None:
        super().__init__(
            endog, missing, exog=exog, offset=offset, exposure=exposure, freq_weights=freq_weights,
            prob_weights=prob_weights, domain=domain, absorb=absorb,
            random_intercept=random_intercept,
        )  # fmt: skip

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        family = self._family_class(self._distribution)
        minimum = int(isinstance(family, Truncated))
        whole = not (family == Count() or self._takes_fractions)
        coded = outcome.counts(type(self).__name__, whole=whole, minimum=minimum)
        return dispersed_equations(inputs, coded, family, [main_design(inputs)])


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
    {random_intercept}
    {shared}
    """

    _family_class = Truncated
    _kind = Feature.COUNT_PART


@document
class NegativeBinomial(_CountModel):
    """Negative binomial regression: ``E[y] = mu = exposure * exp(x'b)``, with a larger variance.

    ``params`` ends with ``alpha``, unless it is fixed. ``predict`` is as in `Poisson`.

    Parameters
    ----------
    {counts}
    {loglike_method}
    {dispersion}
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
        exog_dispersion: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        absorb: Data = None,
        random_intercept: Data = None,
    ) -> None:
        self._distribution = one_of("loglike_method", loglike_method, NEGATIVE_BINOMIALS)
        # Not super(), because TruncatedNegativeBinomial shares this method.
        Model.__init__(
            self, endog, missing, exog=exog, exog_dispersion=exog_dispersion, offset=offset,
            exposure=exposure, freq_weights=freq_weights, prob_weights=prob_weights, domain=domain,
            absorb=absorb, random_intercept=random_intercept,
        )  # fmt: skip


@document
class TruncatedNegativeBinomial(_CountModel):
    """`NegativeBinomial` for counts that cannot be zero. ``predict`` is as in `TruncatedPoisson`.

    Parameters
    ----------
    {counts}
    {loglike_method}
    {dispersion}
    {random_intercept}
    {shared}
    """

    _family_class = Truncated
    _kind = Feature.COUNT_PART
    __init__ = NegativeBinomial.__init__
