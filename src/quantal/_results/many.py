"""What ``fit_outcomes`` and ``fit_by`` return."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._effects.predictions import Target, label_rows, rows_to_predict
from quantal._errors import DataError, UnseenLevelWarning, listing, made_distinct, one_of, warn
from quantal._immutable import cached_property
from quantal._inference.bounds import Bounds
from quantal._inference.covariance import estimate_covariance
from quantal._inference.distributions import ratio, two_sided_pvalue
from quantal._inference.fit import Fit
from quantal._inference.multiplicity import adjusted_pvalues
from quantal._inference.specification import Specification
from quantal._inference.statistics import reported_loglike
from quantal._inference.wald import parameter_terms
from quantal._many.groups import GroupJob, PartitionedGroupJob, groups_of_new
from quantal._many.joint import JointTests, ratio_tests, require_likelihood, wald_tests
from quantal._many.lines import Status
from quantal._many.ordinary import as_firth, solve
from quantal._many.plan import Job, Member, Plan
from quantal._many.predictions import predict_by_group
from quantal._many.report import status_counts, status_texts, warn_of_fits
from quantal._results.results import Results
from quantal._results.summary import Estimates
from quantal._typing import Array, Data, Labelled

_CHANGED = (
    "The data has changed since these models were fitted, and {} reads it again. Fit them again; "
    "or pass a copy of any array that will be changed."
)
_SHOWN = 5


def _is_same(before: Array, now: Array) -> bool:
    """Of log-likelihoods. Firth's is not at its peak, and so has the error of the estimates."""
    return bool(np.allclose(before, now, 1e-8, 1e-4, equal_nan=True))


class ManyFits:
    """Many fits of one model, with a row for each. ``fits[name]`` is one as an ordinary result.

    What a fit does not determine is NaN, and `status` says why.
    """

    def __init__(
        self,
        job: Job,
        plan: Plan,
        model_of: Callable[[int, Member, bool], Any],
        progress: bool | None,
    ) -> None:
        is_penalized = plan.falls_back_on_firth or plan.spec.family.jeffreys_penalty
        if is_penalized and plan.trusts_likelihood:
            plan = replace(plan, tests=np.eye(plan.spec.layout.n_params, dtype=bool))
        self._job, self._plan, self._model_of, self._progress = job, plan, model_of, progress
        self._labels, self._lines = job.run(plan, progress)
        if any(flags.any() for flags in plan.omitted):
            self._lines.status[self._lines.status <= Status.BOUNDARY] = Status.ALIASED
        warn_of_fits(self._labels, self._lines)

    def __len__(self) -> int:
        return len(self._labels)

    def __iter__(self) -> Iterator[Any]:
        yield from self._labels

    def __contains__(self, name: Any) -> bool:
        return name in self._labels

    def __repr__(self) -> str:
        from quantal._results.frames import EstimatesFrame

        head = EstimatesFrame(self.params.iloc[:_SHOWN])
        head.insert(head.shape[1], "status", self.status.to_numpy()[:_SHOWN], True)
        more = f"\n... and {len(self) - _SHOWN:,} more" * (len(self) > _SHOWN)
        title = f"{len(self):,} {self._plan.spec.title} fit{'s' * (len(self) != 1)}"
        return f"{title}: {status_counts(self._lines.status)}\n{head!r}{more}"

    def _frame(self, values: Array) -> Any:
        import pandas as pd

        return pd.DataFrame(values, self._labels, list(self._plan.spec.parameters.names), copy=True)

    def _series(self, values: Array, name: str) -> Any:
        import pandas as pd

        return pd.Series(values, self._labels, name=name, copy=True)

    @cached_property
    def params(self) -> Any:
        """The estimates, with a column for each parameter."""
        return self._frame(self._lines.estimates)

    @cached_property
    def bse(self) -> Any:
        """Their standard errors."""
        return self._frame(self._lines.std_errors)

    @property
    def _df(self) -> Array | None:
        return self._lines.df[:, None] if self._plan.request.use_t else None

    @cached_property
    def _statistics(self) -> Array:
        lines = self._lines
        return np.where(
            lines.is_testable[:, None], ratio(lines.estimates, lines.std_errors), np.nan
        )

    @cached_property
    def _pvalues(self) -> Array:
        lines, values = self._lines, two_sided_pvalue(self._statistics, self._df)
        if self._plan.n_tests:
            is_firth = self._plan.is_firth(lines.status)[:, None] & ~np.isnan(values)
            values[is_firth] = two_sided_pvalue(np.sqrt(lines.statistics[is_firth]), None)
        return values

    @cached_property
    def pvalues(self) -> Any:
        """Two-sided p-values for each parameter being 0, as each ordinary result has them."""
        return self._frame(self._pvalues)

    @cached_property
    def llf(self) -> Any:
        """The log-likelihoods; for a separated fit, the bound that it approaches."""
        return self._series(self._lines.loglike, "llf")

    @cached_property
    def nobs(self) -> Any:
        """The number of observations in each fit."""
        return self._series(self._lines.counts, "nobs")

    @cached_property
    def status(self) -> Any:
        """How each fit ended.

        Tests are valid if it is ``"converged"``, ``"boundary"``, ``"aliased"`` or ``"firth"``, and
        are NaN if it is ``"separated"``, ``"constant"``, ``"too few rows"`` or ``"not converged"``.
        """
        return self._series(status_texts(self._lines.status), "status")

    def _positions(self, terms: str | Sequence[str]) -> Array:
        """The parameters that have one of these names, or belong to a term that has."""
        spec, found = self._plan.spec, list[int]()
        known = list(zip(spec.parameters.names, parameter_terms(spec), strict=True))
        for term in [terms] if isinstance(terms, str) else terms:
            if not (own := [j for j, names in enumerate(known) if term in names]):
                names = dict.fromkeys(filter(None, (name for pair in known for name in pair)))
                raise ValueError(f"The model has no term {term!r}; it has {listing(names, 20)}.")
            found += own
        if not found:
            raise ValueError("Name at least one term.")
        return np.array(list(dict.fromkeys(found)))

    def table(
        self,
        term: str | Sequence[str] | None = None,
        adjust: str | None = "fdr_bh",
        *,
        alpha: float = 0.05,
    ) -> Any:
        """A long frame, with a row for each fit and parameter.

        Parameters
        ----------
        term : str or sequence of str, optional
            Parameters, or terms of the formula; by default all.
        adjust : {"fdr_bh", "fdr_by", "holm", "bonferroni", None}
            How each parameter's p-values are adjusted across the fits that have one.
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        pandas.DataFrame
            With the fit's label, ``term``, ``estimate``, ``std_error``, ``statistic``, ``p_value``,
            ``conf_low``, ``conf_high``, ``p_adjusted`` and ``status``.
        """
        from quantal._results.frames import EstimatesFrame

        lines, names = self._lines, np.array(self._plan.spec.parameters.names, dtype=object)
        chosen = np.arange(len(names)) if term is None else self._positions(term)
        bounds = self._plan.spec.parameter_bounds()
        bounds = Bounds(*(np.broadcast_to(each, len(names))[chosen] for each in bounds))
        values, errors = lines.estimates[:, chosen], lines.std_errors[:, chosen]
        usable = np.where(lines.is_testable[:, None], errors, np.nan)
        limits, pvalues = bounds.interval(values, usable, alpha, self._df), self._pvalues[:, chosen]
        flat = Estimates(
            values.ravel(), errors.ravel(), self._statistics[:, chosen].ravel(), pvalues.ravel(),
            limits.reshape(-1, 2), alpha, "",
        )  # fmt: skip
        columns = {
            "term": np.tile(names[chosen], len(self)),
            **flat.columns(),
            "p_adjusted": np.column_stack([adjusted_pvalues(p, adjust) for p in pvalues.T]).ravel(),
            "status": status_texts(lines.status).repeat(len(chosen)),
        }
        labels, noun = self._labels.repeat(len(chosen)), self._job.noun
        titles = made_distinct([*columns, *(str(name or noun) for name in labels.names)])
        parts = enumerate(titles[len(columns) :])
        return EstimatesFrame({title: labels.get_level_values(i) for i, title in parts} | columns)

    def _ratio_tests(self, chosen: Array) -> JointTests:
        plan, spec = self._plan, self._plan.spec
        require_likelihood(plan, 'method="lr"')
        columns = spec.parameters.rearrange(spec.layout.column_of)
        ends = np.cumsum([len(flags) for flags in plan.omitted])
        is_left_out = np.isin(np.arange(ends[-1]), columns[chosen]) | np.concatenate(plan.omitted)
        omitted, terms = np.split(is_left_out, ends[:-1]), parameter_terms(spec)
        is_tested = np.isin(columns, columns[chosen])
        if (
            is_tested.sum() > len(chosen)
            or not all(terms[j] for j in chosen)
            or any(map(all, omitted))
        ):
            raise ValueError(
                'method="lr" leaves whole columns out of the model, and must leave some in. Name '
                'terms of the formula, or use method="wald".'
            )
        full = self._job.run(replace(plan, tests=is_tested[None]), self._progress)[1]
        if not _is_same(self._lines.loglike, full.loglike):
            raise DataError(_CHANGED.format('method="lr"'))
        restricted = None
        if not (plan.is_cox_reid or spec.family.jeffreys_penalty):
            plain = replace(plan, omitted=omitted, tests=None, falls_back_on_firth=False)
            restricted = self._job.run(plain, self._progress)[1]
        return ratio_tests(plan, full, restricted, chosen)

    def test(
        self, terms: str | Sequence[str], method: str = "wald", adjust: str | None = "fdr_bh"
    ) -> Any:
        """Test in each fit that several coefficients are all 0.

        Parameters
        ----------
        terms : str or sequence of str
            Terms of the formula, such as a factor; or parameters.
        method : {"wald", "lr"}
            Wald's test, which is an F test for `OLS`; or the likelihood ratio, which fits the
            models again. Firth's fits keep their penalty, and Cox and Reid's their ``alpha``.
        adjust : str or None
            As in `table`.

        Returns
        -------
        pandas.DataFrame
            A row for each fit, with ``statistic``, ``df``, ``p_value``, ``p_adjusted`` and
            ``status``. A fit that does not determine all the coefficients has no test.
        """
        from quantal._results.frames import EstimatesFrame

        adjusted_pvalues(np.empty(0), adjust)
        chosen = self._positions(terms)
        if not len(chosen := chosen[~self._plan.is_omitted[chosen]]):
            raise ValueError(f"{terms!r} is aliased in every fit, so there is nothing to test.")
        if one_of("method", method, ("wald", "lr")) == "lr":
            found = self._ratio_tests(chosen)
        else:
            found = wald_tests(self._lines, chosen, self._plan.request.use_t)
        columns = {"statistic": found.statistic, "df": found.df, "p_value": found.pvalue}
        columns["p_adjusted"] = adjusted_pvalues(columns["p_value"], adjust)
        return EstimatesFrame(columns | {"status": status_texts(self._lines.status)}, self._labels)

    def _refit(self, position: int) -> tuple[Any, Fit]:
        plan, lines = self._plan, self._lines.take(slice(position, position + 1))
        member, status = self._job.member(plan, position), Status(lines.status[0])
        if isinstance(member.spec, Status) or status == Status.TOO_FEW_ROWS:
            name = listing(self._labels[[position]].tolist())
            raise DataError(f"{name} has no fit: its status is {status.text!r}.")
        model = self._model_of(position, member, status == Status.FIRTH)
        spec: Specification = as_firth(model._spec) if status == Status.FIRTH else model._spec
        model._spec, result = spec, replace(solve(plan, spec).estimate, separation=None)
        now = np.array([reported_loglike(spec, result.loglike)])
        if lines.is_testable[0] and not _is_same(lines.loglike, now):
            raise DataError(_CHANGED.format("an ordinary result"))
        covariance = estimate_covariance(spec, result, plan.request.take(member.rows), plan.engine)
        return model, Fit(spec.sealed(), result, covariance, plan.engine)

    def __getitem__(self, name: Any) -> Results:
        """The ordinary result of one fit, which is made again, with its own warnings."""
        try:
            position = self._labels.get_loc(name)
        except (KeyError, TypeError):
            raise KeyError(
                f"There is no fit {name!r}; there are {listing(self._labels[:9])}."
            ) from None
        if len(found := np.atleast_1d(np.arange(len(self))[position])) > 1:
            raise KeyError(
                f"{len(found):,} fits have the label {name!r}; give a whole, distinct one."
            )
        model, fit = self._refit(int(found[0]))
        for notice in fit.estimate.notices:
            notice.issue()
        fit.warn_of_covariance()
        results: Results = model._results_class(model, fit)
        return results

    def predict(
        self,
        exog: Data = None,
        *,
        groups: Data = None,
        which: str = "mean",
        y_values: Data = None,
        **arguments: Data,
    ) -> Labelled:
        """After ``fit_by``: predict each row by its own group's fit.

        Parameters
        ----------
        exog : array_like or frame, optional
            New rows; by default those of the fits.
        groups : array_like, optional
            Their labels, unless `exog` has the columns that ``fit_by`` named.
        which, y_values, **arguments
            As in an ordinary result's ``predict``, with its ``offset`` and ``exposure``.

        Returns
        -------
        ndarray, Series or DataFrame
            NaN, with a warning, for a row whose group is new or has no estimate for it.
        """
        job, spec = self._job, self._plan.spec
        if not isinstance(job, GroupJob | PartitionedGroupJob):
            raise TypeError(
                "predict is for the fits of fit_by. For an outcome, use fits[name].predict."
            )
        target = Target.read(spec, which, y_values)
        new = rows_to_predict(spec, {"exog": exog, **arguments})
        codes = groups_of_new(job, new, groups, exog is None)
        values = predict_by_group(
            spec, self._lines, lambda group: self._refit(group)[1], new.rows, codes, target
        )
        if len(gaps := np.flatnonzero(np.isnan(values.reshape(len(values), -1)).all(axis=1))):
            warn(
                f"The prediction is NaN for {new.names.name(gaps[0])}"
                + f" and {len(gaps) - 1:,} more" * (len(gaps) > 1)
                + ": the group is new or missing, or its fit does not determine it. See status.",
                UnseenLevelWarning,
            )
        return label_rows(values, new, target.labels)
