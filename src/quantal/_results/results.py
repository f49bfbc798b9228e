"""The object that ``fit`` returns. Its methods delegate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from quantal._combinations import Request
from quantal._effects.predictions import label_rows, rows_to_predict
from quantal._elsewhere import missing_name
from quantal._errors import one_of, whole_number
from quantal._immutable import cached_property
from quantal._inference.covariance import estimate_covariance
from quantal._inference.covariance_request import WITH_DF, CovarianceRequest
from quantal._inference.fit import Fit
from quantal._inference.given_covariance import given_covariance
from quantal._inference.profile import profile_limits
from quantal._inference.simulation import draw_outcomes
from quantal._inference.wald import read_hypothesis
from quantal._results.bootstrap import Bootstrap, bootstrap
from quantal._results.deploying import Deploying
from quantal._results.effect_methods import EffectMethods
from quantal._results.hypotheses import Contrasts, HypothesisTest, TermTests, wald_test, wild_test
from quantal._results.labels import label_limits, label_matrix, parameter_index, ratios_frame
from quantal._results.maketables import MakeTables
from quantal._results.scanning import Scanning
from quantal._results.smooths import smooths_frame
from quantal._results.summary import Estimates, summarize
from quantal._results.tables import Summary, number
from quantal._tables.column import objects
from quantal._typing import Array, Data, Labelled


class Results(Deploying, EffectMethods, Scanning, MakeTables):
    """A fitted model. Array input gives arrays; a frame or a formula gives labelled pandas.

    Attributes
    ----------
    model
        The model that was fitted.
    """

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model, self._fit = model, fit

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            raise missing_name(f"{type(self).__name__!r} object", name)

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        title = self._fit.spec.title
        return f"<{title} results: {self.nobs:,} observations, llf={self.llf:.6g}{state}>"

    def cov_params(self) -> Labelled:
        """The covariance of the estimates.

        Returns
        -------
        ndarray or DataFrame
            For `MNLogit`, it runs equation by equation.
        """
        return label_matrix(self._fit.spec, self._fit.cov_params)

    def _limits(self, alpha: float, method: str) -> Array:
        fit, bounds = self._fit, self._fit.spec.parameter_bounds()
        if one_of("method", method, ("wald", "profile")) == "profile":
            return bounds.cut(profile_limits(fit, alpha))
        return bounds.interval(fit.params, fit.bse, alpha, fit.params_df)

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> Labelled:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        method : {"wald", "profile"}
            From the standard errors, or from the profile likelihood, which is slower and better
            in small samples. `FirthLogit` profiles its penalised likelihood. Wald's interval for a
            spread is symmetric in its logarithm, and for a correlation in Fisher's z. That for
            ``alpha`` stops at 0.

        Returns
        -------
        ndarray or DataFrame
            The lower and upper limit of each parameter.
        """
        return label_limits(self._fit.spec, self._limits(alpha, method))

    def exp_params(self, alpha: float = 0.05, method: str = "wald") -> Any:
        """Ratios of odds, rates, means, hazards or risks: the exponentials of the coefficients.

        Cutpoints, ``alpha`` and coefficients under a probit link are left out.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.

        Returns
        -------
        pandas.DataFrame
            ``ratio`` (which kind it is), ``estimate``, ``conf_low`` and ``conf_high``.
        """
        return ratios_frame(self._fit, lambda: self._limits(alpha, method))

    def with_cov(
        self,
        cov_type: Data,
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        information: str | None = None,
        use_t: bool | None = None,
        df: float | None = None,
    ) -> Self:
        """The same estimates with another covariance, without fitting again.

        Parameters
        ----------
        cov_type : str, array_like or pandas.DataFrame
            As in ``fit``; or your own covariance of ``params``, laid out as `cov_params` is. A
            frame is matched by its labels.
        cov_kwds, information, use_t
            As in ``fit``. The last two stay as they are unless they are given, or the old or new
            covariance is CR2, CR3 or a survey's, which have defaults of their own.
        df : float, optional
            With your own matrix: the degrees of freedom of t tests, in place of normal ones.

        Returns
        -------
        Results
        """
        fit = self._fit
        if isinstance(cov_type, str) or cov_type is None:
            if df is not None:
                raise ValueError("df goes with a matrix of your own; a cov_type has its own.")
            kinds = {str(cov_type).lower(), fit.covariance.cov_type.lower()}
            if kinds.isdisjoint(map(str.lower, (*WITH_DF, "user"))):
                information = information or fit.covariance.information
                use_t = self.use_t if use_t is None else use_t
            request = CovarianceRequest.read(fit.spec, cov_type, cov_kwds, information, use_t)
            request.check_groups(fit.spec)
            covariance = estimate_covariance(fit.spec, fit.estimate, request, fit.engine)
        elif cov_kwds is None and information is None and use_t is None:
            covariance = given_covariance(fit, cov_type, parameter_index(fit.spec), df)
        else:
            raise ValueError("A matrix of your own takes df, and no other argument.")
        fit = replace(fit, covariance=covariance)
        fit.warn_of_covariance()
        return type(self)(self.model, fit)

    @property
    def smooths(self) -> Any:
        """A frame with a row for each smooth term.

        ``edf`` is its effective degrees of freedom, and ``lambda`` the weight of its penalty: for a
        ``te``, one for each variable. ``statistic``, ``df`` and ``p_value`` test that it is zero.
        """
        return smooths_frame(self._fit)

    @property
    def fixed_effects(self) -> dict[str, Any]:
        """A series for each absorbed factor. In all but the first, the first level's is 0."""
        return self._fit.spec.effects.fixed_effects(self._fit)

    @cached_property
    def random_effects(self) -> Any:
        """Each group's conditional ``mode`` and its ``sd``; None without random effects.

        With several effects, it is indexed by grouping, effect and level.
        """
        return self._fit.spec.effects.random_effects(self._fit)

    @cached_property
    def random_effects_by(self) -> dict[str, Any]:
        """The same for each grouping: ``["school"]["mode"]`` has a column for each effect."""
        return self._fit.spec.effects.random_effects_by(self._fit)

    @property
    def random_cov(self) -> Any:
        """For each grouping, the covariance of its random effects, as a frame."""
        return self._fit.spec.effects.random_cov(self._fit)

    @cached_property
    def icc(self) -> Any:
        """A lone random intercept's share of the latent variance, with a 95% interval; or None."""
        return self._fit.spec.effects.intraclass_correlation(self._fit)

    def bias_corrected(self) -> Self:
        """Correct a binary model with one or two absorbed factors for incidental-parameter bias.

        This is the analytic correction of Fernandez-Val and Weidner (2016), for strictly exogenous
        predictors: a lag of the outcome is not one.

        Returns
        -------
        Results
            With the corrected slopes, and the effects and covariance that go with them.
        """
        fit = self._fit.spec.effects.bias_corrected(self._fit)
        for notice in fit.notices if not fit.estimate.converged else ():
            notice.issue()
        return type(self)(self.model, fit)

    def t_test(self, r_matrix: Data, *, use_t: bool | None = None) -> Contrasts:
        """Test linear combinations of the parameters, one at a time.

        Parameters
        ----------
        r_matrix : array_like, tuple or str
            A matrix R for ``R @ params = 0``; a pair ``(R, q)``; or equations such as
            ``"x1 = x2, 2 * x3 = 1"``. In `MNLogit`, a name reads ``level:column``.
        use_t : bool, optional
            Use the t distribution; by default, as the fit does.

        Returns
        -------
        Contrasts
        """
        return Contrasts(self._fit, read_hypothesis(self._fit, r_matrix), use_t)

    def wald_test(
        self, r_matrix: Data, *, use_f: bool | None = None, scalar: bool = True
    ) -> HypothesisTest:
        """Test linear restrictions jointly.

        Parameters
        ----------
        r_matrix : array_like, tuple or str
            As in `t_test`.
        use_f : bool, optional
            Give an F statistic; by default, only if the fit uses the t distribution.
        scalar : bool
            A display hint of statsmodels; the statistic is always a float.

        Returns
        -------
        HypothesisTest
        """
        return wald_test(self._fit, read_hypothesis(self._fit, r_matrix), use_f)

    def wild_test(
        self,
        hypothesis: Data,
        n: int = 9999,
        *,
        groups: Data = None,
        weights: str = "rademacher",
        seed: Any = None,
    ) -> HypothesisTest:
        """Test linear restrictions with few clusters, by the wild bootstrap of the score.

        Parameters
        ----------
        hypothesis : array_like, tuple or str
            As in `t_test`.
        n : int
            The number of draws. If the weights have no more combinations, each is used once.
        groups : str or array_like, optional
            The clusters; by default, those of the fit.
        weights : {"rademacher", "webb"}
            Each cluster's score is multiplied by -1 or 1, or by one of Webb's six values.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        HypothesisTest
            With ``n_draws``, ``n_clusters`` and ``enumerated``.
        """
        return wild_test(self._fit, hypothesis, n, groups, weights, seed)

    def wald_test_terms(self, skip_single: bool = False, *, scalar: bool = True) -> TermTests:
        """Test each term's coefficients jointly: all of a factor's levels, in every equation.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        scalar : bool
            As in `wald_test`.

        Returns
        -------
        TermTests
        """
        return TermTests(self._fit, skip_single)

    def bootstrap(
        self,
        nrep: int = 1000,
        *,
        statistic: Callable[[Self], Any] | None = None,
        groups: Data = None,
        parametric: bool = False,
        seed: Any = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Repeat the whole estimator, with any correction, on resamples of the data.

        By default it draws the model's independent units: rows, choices, people or the outermost
        groups of random effects. A binary or negative binomial model with absorbed effects draws
        the levels of its largest factor, unless they are few and large.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        statistic : callable, optional
            A function of a results object that gives a number or an array; by default, the
            parameters. A replicate holds every row, weighted by how often it was drawn.
        groups : str or array_like, optional
            Clusters to resample whole.
        parametric : bool
            Keep the rows, and draw new outcomes and effects from the fit, as `simulate` does.
        seed : int or numpy.random.Generator, optional
        progress : bool, optional
            Show progress on standard error; by default, for long runs at a terminal or notebook.

        Returns
        -------
        Bootstrap

        Warns
        -----
        ConvergenceWarning
            If some replicates have no estimate.
        """

        def of_fit(fit: Fit) -> Any:
            assert statistic is not None
            return statistic(type(self)(self.model, fit))

        return bootstrap(self._fit, statistic and of_fit, nrep, groups, parametric, seed, progress)

    def simulate(self, nsim: int = 1, *, re: str | None = None, seed: Any = None) -> Labelled:
        """Draw new outcomes for the rows of the fit, at the estimates.

        Parameters
        ----------
        nsim : int
            How many sets of them.
        re : {"marginal", "zero", "fitted"}, optional
            With random effects: draw new ones for each set, which is the default; set them to 0; or
            keep each group's modes.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray or DataFrame
            A column for each set, with the outcome's own labels. A row has one outcome, whatever
            its weight.
        """
        fit = self._fit.checked("simulate")
        draws = draw_outcomes(fit, None, re, np.random.default_rng(seed))
        values = np.column_stack(list(islice(draws, whole_number("nsim", nsim, 1))))
        if (levels := fit.spec.outcome.levels) is not None:
            values = (np.array(levels) if len(set(map(type, levels))) == 1 else objects(levels))[
                values.astype(np.intp)
            ]
        elif fit.spec.family.kind in ("binary", "successes", "count"):
            values = values.astype(np.int64)
        return label_rows(values, rows_to_predict(fit.spec, {}))

    def _estimates(self, alpha: float) -> Estimates:
        fit = self._fit
        wald = Estimates.wald(
            fit.params, fit.bse, fit.params_df, alpha, 0, fit.spec.parameter_bounds()
        )
        return wald._replace(pvalue=self._pvalues)

    def _notes(self) -> list[str]:
        return []

    def _fit_facts(self) -> dict[str, str]:
        has_test = self._fit.spec.allows(Request.LIKELIHOOD_TEST) and not self._fit.is_sampled
        return {
            "LL-Null": number(self.llnull, 3),
            **({"LLR p-value": f"{self.llr_pvalue:.4g}"} if has_test else {}),
            "Pseudo R-squ.": number(self.prsquared),
            "Deviance": number(self.deviance, 3),
        }

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """A report on the fit.

        Parameters
        ----------
        yname : str, optional
            Another name for the outcome.
        xname : sequence of str, optional
            Other names for the parameters.
        title : str, optional
            Another title.
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        Summary
            Print it, or let a notebook show it.
        """
        left = {
            "Dep. Variable": yname or self._fit.spec.outcome.name,
            "No. Observations": f"{self.nobs:.10g}",
            "Df Residuals": f"{round(self.df_resid, 3):.10g}",
            "Df Model": f"{round(self.df_model, 3):.10g}",
            "Covariance Type": self.cov_type,
            "Converged": str(self.converged),
            "Iterations": str(len(self.history)),
        }
        right = {"Log-Likelihood": number(self.llf, 3), **self._fit_facts()}
        if self._fit.spec.has_pearson_scale:
            right = {
                "Scale (Pearson)": number(self.scale), "Deviance": number(self.deviance, 3),
                "Null Deviance": number(self.null_deviance, 3),
            }  # fmt: skip
        elif not self._fit.is_sampled:
            right |= {"AIC": number(self.aic, 3), "BIC": number(self.bic, 3)}
        return summarize(
            self._fit, self._estimates(alpha), left, right, title, xname, self._notes()
        )

    def summary_frame(self, alpha: float = 0.05) -> Any:
        """The table of parameters.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        pandas.DataFrame
            With ``estimate``, ``std_error``, ``statistic``, ``p_value``, ``conf_low`` and
            ``conf_high``.
        """
        from quantal._results.frames import EstimatesFrame

        return EstimatesFrame(self._estimates(alpha).columns(), parameter_index(self._fit.spec))
