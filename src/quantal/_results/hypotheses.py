"""What tests return."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from quantal._combinations import Request
from quantal._errors import listing, one_of, whole_number
from quantal._formulas.absorbing import outside_brackets
from quantal._inference.distributions import chi2_pvalue, f_pvalue, interval
from quantal._inference.fit import Fit
from quantal._inference.parameters import Section
from quantal._inference.resampling import read_clusters
from quantal._inference.wald import (
    Hypothesis,
    linear_combinations,
    read_hypothesis,
    term_hypotheses,
    wald_statistic,
)
from quantal._inference.wild import WEIGHTS, efficient_scores, wild_bootstrap
from quantal._results.summary import Estimates
from quantal._results.tables import Summary
from quantal._typing import Array, Data


class HypothesisTest:
    """The result of a test. Printing it gives the null hypothesis and the conclusion.

    A test's own figures are further attributes, which its function lists.

    Attributes
    ----------
    statistic : float
    df : float or None
        None where the statistic is not compared with a chi-squared or F distribution.
    pvalue : float
    name, null, note : str
        The test, its null hypothesis, and anything to bear in mind.
    """

    __test__ = False

    def __init__(
        self,
        name: str,
        null: str,
        alternative: str,
        statistic: float,
        df: float | None,
        pvalue: float,
        note: str = "",
        **details: Any,
    ) -> None:
        self.name, self.null, self._alternative, self.note = name, null, alternative, note
        self.statistic, self.df, self.pvalue = float(statistic), df, float(pvalue)
        self._shown = [key for key, value in details.items() if isinstance(value, float)]
        self.__dict__.update(details)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"This test has no attribute {name!r}.")

    @property
    def conclusion(self) -> str:
        """What the test says at the 5% level."""
        if np.isnan(self.pvalue):
            return "None can be drawn."
        if self.pvalue < 0.05:
            return f"Rejected at the 5% level: {self._alternative}."
        return "Not rejected at the 5% level."

    def __repr__(self) -> str:
        import textwrap

        df = "" if self.df is None else f", df = {self.df:g}"
        lines = [self.name, f"Null hypothesis: {self.null}."]
        if self._shown:
            lines.append(", ".join(f"{key} = {getattr(self, key):.5g}" for key in self._shown))
        lines.append(f"statistic = {self.statistic:.5g}{df}, p-value = {self.pvalue:.4g}")
        lines += [f"Conclusion: {self.conclusion}", *([self.note] if self.note else [])]
        table = self.__dict__.get("table")
        text = "\n".join(textwrap.fill(line, 79, subsequent_indent="  ") for line in lines)
        return text if table is None else f"{text}\n{table}"


def wald_test(fit: Fit, hypothesis: Hypothesis, use_f: bool | None) -> HypothesisTest:
    """The joint test, as chi-squared or as F."""
    statistic, jacobian, reason = wald_statistic(fit, hypothesis)
    df, note = len(jacobian), reason and f"The statistic is NaN: {reason}."
    words = ", ".join(hypothesis.labels), "at least one restriction fails"
    if not (fit.covariance.df is not None if use_f is None else use_f):
        return HypothesisTest("Wald test", *words, statistic, df, chi2_pvalue(statistic, df), note)
    factor, denominator = fit.f_reference(jacobian)
    statistic *= factor
    if np.isnan(factor) and not note:
        note = "The statistic is NaN: there are too few clusters for so many restrictions."
    pvalue = f_pvalue(statistic, df, denominator)
    return HypothesisTest(
        "Wald F test",
        *words,
        statistic,
        df,
        pvalue,
        note,
        fvalue=statistic,
        df_num=df,
        df_denom=float(denominator),
    )


def wild_test(
    fit: Fit, given: Data, n: int, groups: Data, weights: str, seed: Any
) -> HypothesisTest:
    """The wild cluster bootstrap; by default, with the clusters of the fit."""
    fit.spec.require(Request.WILD)
    (fit := fit.checked("wild_test")).spec.data("wild_test")
    weights, n = one_of("weights", weights, WEIGHTS), whole_number("n", n, 1)
    if groups is None and len(fit.covariance.groups) != 1:
        raise ValueError("wild_test needs groups=, unless the fit is clustered in one way.")
    if not fit.estimate.converged:
        raise ValueError("wild_test needs a fit that converged.")
    labels = fit.covariance.groups[0] if groups is None else read_clusters(fit.spec, groups)
    scores = efficient_scores(fit, hypothesis := read_hypothesis(fit, given), labels)
    found = wild_bootstrap(scores, WEIGHTS[weights], n, np.random.default_rng(seed))
    draws = f"{'all ' * found.is_enumerated}{found.n_draws:,} draws of {weights.title()} weights"
    note = f"From {draws}, for {found.n_clusters:,} clusters."
    if found.is_enumerated and (least := 2 / found.n_draws) > 0.01:
        note += f' The p-value cannot be below {least:.3g}; weights="webb" has more draws.'
    return HypothesisTest(
        "Wild cluster bootstrap of the score", ", ".join(hypothesis.labels),
        "at least one restriction fails", found.statistic, None, found.pvalue, note,
        n_draws=found.n_draws, n_clusters=found.n_clusters, enumerated=found.is_enumerated,
    )  # fmt: skip


class TermTests:
    """Wald tests of each term.

    Attributes
    ----------
    table : pandas.DataFrame
        ``statistic``, ``pvalue`` and ``df_constraint``, by term.
    distribution : {"chi2", "F"}
        That of the statistics.
    df_denom : float or None
        The second degrees of freedom of an F statistic. Under CR2 and CR3 each term has its own,
        in the table.
    """

    def __init__(self, fit: Fit, skip_single: bool) -> None:
        import pandas as pd

        tests: Mapping[str, HypothesisTest] = {
            term: wald_test(fit, hypothesis, None)
            for term, hypothesis in term_hypotheses(fit).items()
            if len(hypothesis.matrix) != 1 or not skip_single
        }
        self._notes = list(dict.fromkeys(test.note for test in tests.values() if test.note))
        is_f = fit.covariance.df is not None
        self.distribution = "F" if is_f else "chi2"
        self.df_denom = fit.reference_df if is_f and fit.covariance.terms is None else None
        self._notes += ["The tests of smooth terms are in smooths."] * bool(
            fit.spec.shrinkage.smooths
        )
        parts = {term: set(outside_brackets(term, ":")) for term in tests}
        if inner := [a for a in parts if any(parts[a] < other for other in parts.values())]:
            self._notes.append(
                f"The test of {listing(inner)} is at the base level, or at 0, of what it interacts "
                "with, and so depends on that choice. To test a whole variable, use lr_test."
            )
        rows = [(test.statistic, test.pvalue, test.df) for test in tests.values()]
        self.table = pd.DataFrame(rows, list(tests), ["statistic", "pvalue", "df_constraint"])
        if is_f and self.df_denom is None:
            self.table["df_denom"] = [test.df_denom for test in tests.values()]

    def summary_frame(self) -> Any:
        """Return `table`.

        Returns
        -------
        pandas.DataFrame
        """
        return self.table

    def __repr__(self) -> str:
        import textwrap

        title = "Wald tests of each term: chi-squared statistics"
        if self.distribution == "F":
            title = "Wald tests of each term: F statistics"
            title += "" if self.df_denom is None else f", with {self.df_denom:g} denominator df"
        notes = (textwrap.fill(note, 79) for note in self._notes)
        return "\n".join([title, str(self.table), *notes])


class Contrasts:
    """Separate tests of linear combinations of the parameters.

    Attributes
    ----------
    effect, sd, tvalue, pvalue : ndarray
        Each combination's estimate, standard error, statistic and p-value.
    statistic : ndarray
        The same as `tvalue`.
    df : float, ndarray or None
        That of the t distribution, or None for the normal. Under CR2 and CR3, each has its own.
    """

    def __init__(self, fit: Fit, hypothesis: Hypothesis, use_t: bool | None) -> None:
        self._hypothesis = hypothesis
        self.effect, jacobian = linear_combinations(fit, hypothesis.matrix)
        self.effect[hypothesis.undetermined] = jacobian[hypothesis.undetermined] = np.nan
        self.sd, self.df = fit.std_errors(jacobian), fit.df_of(jacobian, use_t)
        fit.warn_of_errors(jacobian)
        tests = self._estimates(0.05)
        self.tvalue = self.statistic = tests.statistic
        self.pvalue = tests.pvalue

    def _estimates(self, alpha: float) -> Estimates:
        return Estimates.wald(self.effect, self.sd, self.df, alpha, self._hypothesis.values)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Intervals for the combinations.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        ndarray of shape (combinations, 2)
        """
        return interval(self.effect, self.sd, alpha, self.df)

    def summary_frame(self, alpha: float = 0.05) -> Any:
        """The tests as a frame.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        pandas.DataFrame
        """
        from quantal._results.frames import EstimatesFrame

        return EstimatesFrame(self._estimates(alpha).columns(), self._hypothesis.labels)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The tests as a report.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        Summary
        """
        labels = self._hypothesis.labels
        section = Section("null hypothesis", list(range(len(labels))), labels)
        return Summary([self._estimates(alpha).table(section, "estimate")])

    def __repr__(self) -> str:
        return str(self.summary())
