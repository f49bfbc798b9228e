"""The bootstrap, and what it returns."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from quantal._errors import ConvergenceWarning, DataError, check_alpha, one_of, warn, whole_number
from quantal._inference.bounds import UNBOUNDED, Bounds
from quantal._inference.distributions import interval
from quantal._inference.fit import Fit
from quantal._inference.parameters import Section
from quantal._inference.resampling import bootstrap_weights, cluster_codes_for, refit, refit_to
from quantal._inference.simulation import simulated_rows
from quantal._progress import Progress
from quantal._results.labels import parameter_index
from quantal._results.summary import Estimates
from quantal._results.tables import Summary
from quantal._typing import Array, Data, Labelled

T = TypeVar("T")


class Bootstrap:
    """Replicates of some estimates. Vectors are flat: a matrix is read column by column.

    Attributes
    ----------
    estimate : ndarray or Series
        The value in the fit itself.
    samples : ndarray
        A row for each replicate that succeeded.
    nrep, n_failed : int
        How many replicates were drawn, and how many had no estimate.
    """

    def __init__(
        self,
        estimate: Array,
        samples: Array,
        nrep: int,
        index: Any,
        labelled: bool,
        noun: str = "rows",
        bounds: Bounds = UNBOUNDED,
    ) -> None:
        self._noun, self._bounds = noun, bounds
        self._value, self._index, self._labelled = estimate, index, labelled
        self.samples, self.nrep, self.n_failed = samples, nrep, nrep - len(samples)
        self.estimate = self._label(estimate)

    def _label(self, values: Array, columns: Any = None) -> Labelled:
        if not self._labelled:
            return values
        import pandas as pd

        if values.ndim == 1:
            return pd.Series(values, self._index)
        return pd.DataFrame(values, self._index, columns)

    def _covariance(self) -> Array:
        return np.atleast_2d(np.cov(self.samples, rowvar=False))

    @property
    def bse(self) -> Labelled:
        """The standard deviations of the replicates."""
        return self._label(self.samples.std(axis=0, ddof=1))

    def cov_params(self) -> Labelled:
        """The covariance of the replicates.

        Returns
        -------
        ndarray or DataFrame
        """
        return self._label(self._covariance(), self._index)

    def conf_int(self, alpha: float = 0.05, method: str = "percentile") -> Labelled:
        """Confidence intervals.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        method : {"percentile", "basic", "normal"}
            Quantiles of the replicates; those reflected about the estimate; or Wald's interval.

        Returns
        -------
        ndarray or DataFrame
        """
        check_alpha(alpha)
        method = one_of("method", method, ("percentile", "basic", "normal"))
        limits = np.quantile(self.samples, [alpha / 2, 1 - alpha / 2], axis=0).T
        if method == "normal":
            limits = interval(self._value, np.asarray(self.bse), alpha, None)
        elif method == "basic":
            limits = 2 * self._value[:, None] - limits[:, ::-1]
        return self._label(self._bounds.cut(limits))

    def _estimates(self, alpha: float) -> Estimates:
        wald = Estimates.wald(self._value, np.asarray(self.bse), None, alpha)
        return wald.untested(self._bounds.is_spread)._replace(
            limits=np.asarray(self.conf_int(alpha))
        )

    def summary_frame(self, alpha: float = 0.05) -> Any:
        """Estimates, bootstrap errors and percentile intervals.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        pandas.DataFrame
        """
        from quantal._results.frames import EstimatesFrame

        return EstimatesFrame(self._estimates(alpha).columns(), self._index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The same as a report, with the number of failures.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        Summary
        """
        index = range(len(self._value)) if self._index is None else self._index
        names = [":".join(map(str, i)) if isinstance(i, tuple) else str(i) for i in index]
        table = self._estimates(alpha).table(
            Section("", list(range(len(names))), names), "estimate"
        )
        note = f"Percentile intervals from {self.nrep:,} replicates; {self.n_failed:,} failed."
        return Summary([table], [note, *[f"Resampled: {self._noun}."] * (self._noun != "rows")])

    def __repr__(self) -> str:
        return str(self.summary())


def replicate(
    estimate: Array,
    compute: Callable[[T], Array | None],
    draws: Iterator[T],
    nrep: int,
    progress: bool | None,
) -> Array:
    """Apply `compute` to `nrep` draws, and report those that give no value."""
    samples = []
    with Progress(progress) as line:
        for done in range(whole_number("nrep", nrep, 2)):
            line.update(f"Bootstrap: {done:,} of {nrep:,} replicates")
            value = compute(next(draws))
            if value is not None and np.isfinite(value[np.isfinite(estimate)]).all():
                samples.append(value)
    if len(samples) < 2:
        raise DataError(
            f"{nrep - len(samples):,} of {nrep:,} bootstrap replicates had no estimate."
        )
    if len(samples) < nrep:
        warn(
            f"{nrep - len(samples):,} of {nrep:,} bootstrap replicates failed (by separation, or a "
            "lost level or column) and were left out, which makes intervals too narrow.",
            ConvergenceWarning,
        )
    return np.array(samples)


def _refits(
    fit: Fit, groups: Data, parametric: bool, rng: "np.random.Generator"
) -> tuple[Iterator[Fit | None], str]:
    """The replicates' fits, and what they draw. A resample is only weights, and copies no data."""
    spec, rows = fit.spec, fit.spec.data("").rows
    if parametric:
        if groups is not None:
            raise ValueError("A parametric bootstrap draws from the model, and so takes no groups.")
        return (refit_to(fit, new) for new in simulated_rows(fit, rng)), "outcomes, from the fit"
    clusters = None if groups is None else cluster_codes_for(spec, groups)
    codes, counts, noun = spec.units.draws(rows, clusters)
    if codes is None and fit.covariance.n_clusters:
        warn(
            "The fit has clusters, but the bootstrap resamples rows; pass groups to resample them."
        )
    return (refit(fit, w, codes) for w in bootstrap_weights(counts, len(rows), codes, rng)), noun


def bootstrap(
    fit: Fit,
    statistic: Callable[[Fit], Any] | None,
    nrep: int,
    groups: Data,
    parametric: bool,
    seed: Any,
    progress: bool | None,
) -> Bootstrap:
    """Replicates of a statistic; by default, of the parameters."""
    fit = fit.checked("The bootstrap")
    spec = fit.spec
    spec.data("The bootstrap")
    if not fit.estimate.converged:
        raise ValueError("The bootstrap needs a fit that converged.")
    refits, noun = _refits(fit, groups, parametric, np.random.default_rng(seed))
    original = fit.params if statistic is None else statistic(fit)
    index = getattr(original, "index", None) if np.ndim(original) == 1 else None
    index = None if callable(index) else index
    labelled = index is not None
    if statistic is None:
        labelled, index = (
            spec.labelled,
            parameter_index(spec) if spec.labelled else spec.parameters.names,
        )

    def flat(value: Any) -> Array:
        return np.asarray(value, dtype=float).ravel(order="F")

    def compute(again: Fit | None) -> Array | None:
        if again is None:
            return None
        return again.params if statistic is None else flat(statistic(again))

    samples = replicate(flat(original), compute, refits, nrep, progress)
    bounds = spec.parameter_bounds() if statistic is None else UNBOUNDED
    return Bootstrap(flat(original), samples, nrep, index, labelled, noun, bounds)
