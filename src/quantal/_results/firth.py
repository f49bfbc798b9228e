"""The extra statistics of a penalised fit."""

from quantal._immutable import cached_property
from quantal._inference.profile import ratio_pvalues
from quantal._results.results import Results
from quantal._results.tables import number
from quantal._typing import Array


class FirthResults(Results):
    """The results of `FirthLogit`.

    ``pvalues`` are from penalised likelihood-ratio tests, unless the covariance is robust. ``llf``,
    and what derives from it, leave out the penalty.
    """

    @property
    def llf_penalized(self) -> float:
        """The penalised log-likelihood, which the estimate maximises."""
        return self.llf + self._fit.estimate.penalty

    @property
    def _trusts_likelihood(self) -> bool:
        is_plain = self.cov_type == "nonrobust" and self._fit.spec.mean_prob_weight is None
        return is_plain and self.converged

    @cached_property
    def _pvalues(self) -> Array:
        return ratio_pvalues(self._fit) if self._trusts_likelihood else super()._pvalues

    def _notes(self) -> list[str]:
        note = "P-values are from penalised likelihood-ratio tests; intervals are Wald's."
        return [note] if self._trusts_likelihood else []

    def _fit_facts(self) -> dict[str, str]:
        return {"Penalised LL": number(self.llf_penalized, 3), **super()._fit_facts()}
