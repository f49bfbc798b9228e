"""The summary of a fit."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from quantal._inference.bounds import UNBOUNDED, Bounds
from quantal._inference.distributions import ratio, two_sided_pvalue
from quantal._inference.fit import Fit
from quantal._inference.parameters import Section
from quantal._inference.specification import Specification
from quantal._results.smooths import smooths_tables
from quantal._results.tables import Summary, Table, number
from quantal._typing import Array


def _cell(value: float) -> str:
    return number(value, 2 if 1e4 <= abs(value) < 1e7 else 4)


class Estimates(NamedTuple):
    """Flat vectors of estimates and their inference; `limits` has two columns."""

    value: Array
    std_error: Array
    statistic: Array
    pvalue: Array
    limits: Array
    alpha: float
    letter: str
    df: Array | None = None  # if each has its own

    @classmethod
    def wald(
        cls,
        value: Array,
        std_error: Array,
        df: Array | float | None,
        alpha: float,
        null: Array | float = 0.0,
        bounds: Bounds = UNBOUNDED,
    ) -> "Estimates":
        """Tests against `null`, and intervals, from the standard errors.

        A null within the range is tested on the interval's own scale, so that the two agree.
        """
        statistic = ratio(value - null, std_error)
        if bounds is not UNBOUNDED:
            (linked, slope), (linked_null, _) = (
                bounds.link(value),
                bounds.link(null + np.zeros(np.shape(value))),
            )
            with np.errstate(all="ignore"):
                on_link = ratio(linked - linked_null, slope * std_error)
            statistic = np.where(np.isnan(linked - linked_null), statistic, on_link)
        limits, letter = bounds.interval(value, std_error, alpha, df), "z" if df is None else "t"
        pvalue, each = two_sided_pvalue(statistic, df), df if isinstance(df, np.ndarray) else None
        found = cls(value, std_error, statistic, pvalue, limits, alpha, letter, each)
        return found.untested(bounds.is_spread)

    def untested(self, flags: Array | bool) -> "Estimates":
        """With NaN for the tests that are marked."""
        statistic, pvalue = (np.where(flags, np.nan, v) for v in (self.statistic, self.pvalue))
        return self._replace(statistic=statistic, pvalue=pvalue)

    def _test_cells(self, i: int) -> tuple[str, str]:
        statistic = self.statistic[i]
        if np.isnan(statistic) and self.std_error[i] > 0:
            return "", ""
        text = number(statistic) if abs(statistic) > 1e6 else f"{statistic:.3f}"
        return text, f"{self.pvalue[i]:.3f}"

    def table(self, section: Section, heading: str = "coef") -> Table:
        """The rows of one section."""
        limits = f"[{self.alpha / 2:g}", f"{1 - self.alpha / 2:g}]"
        header = [section.title, heading, "std err", self.letter, f"P>|{self.letter}|", *limits]
        rows = [
            [
                name,
                *map(_cell, (self.value[i], self.std_error[i])),
                *self._test_cells(i),
                *map(_cell, self.limits[i]),
            ]
            for i, name in zip(section.positions, section.names, strict=True)
        ]
        if self.df is not None:
            header.insert(4, "df")
            for row, i in zip(rows, section.positions, strict=True):
                row.insert(4, f"{self.df[i]:.1f}")
        return Table(rows, header)

    def usual_columns(self) -> list[Array]:
        """The six that every table has."""
        return [*self[:4], *self.limits.T]

    def columns(self) -> dict[str, Array]:
        """Under the names that the marginaleffects package uses."""
        names = "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"
        columns = dict(zip(names, self.usual_columns(), strict=True))
        return columns if self.df is None else columns | {"df": self.df}


def facts_table(title: str, left: dict[str, str], right: dict[str, str]) -> Table:
    """Two lists of labelled facts, side by side."""
    pairs = [[(f"{label}:", fact) for label, fact in facts.items()] for facts in (left, right)]
    rows = [[*a, *b] for a, b in zip_longest(*pairs, fillvalue=("", ""))]
    return Table(rows, title=title, label_columns=(0, 2))


def what_is_modelled(spec: Specification) -> str:
    """For a binary outcome with two levels."""
    other, event = spec.outcome.levels or ()
    return f"P({spec.outcome.name} = {event}), against {other}."


def notes_on(fit: Fit) -> list[str]:
    """What a summary says below its tables."""
    spec, covariance = fit.spec, fit.covariance
    notes = list(spec.shrinkage.notes)
    if spec.family.kind == "binary" and spec.outcome.levels:
        notes.append(f"Modelled: {what_is_modelled(spec)}")
    notes += spec.parameters.notes
    if spec.n_dropped:
        notes.append(
            f"{spec.n_dropped:,} row{'s' * (spec.n_dropped > 1)} dropped for missing values."
        )
    notes += spec.effects.notes(fit)
    if covariance.n_clusters and covariance.cov_type != "survey":
        *others, last = (f"{count:,}" for count in covariance.n_clusters)
        counts = f"{', '.join(others)} and {last}" if others else last
        notes.append(f"Standard errors allow for {counts} clusters.")
    notes += covariance.notes
    if covariance.information == "expected":
        notes.append("Standard errors use the expected information.")
    if fit.is_sampled:
        cause = "sampling weights" if spec.is_sampled else "a survey's design"
        notes.append(f"With {cause}, the log-likelihood is a pseudo-likelihood: no AIC.")
    if np.any(spec.parameter_bounds().is_spread):
        notes.append("A spread of 0 is a boundary, where Wald's test fails; use lr_test for it.")
    return notes + list(map(str, fit.notices))


def summarize(
    fit: Fit,
    estimates: Estimates,
    left: dict[str, str],
    right: dict[str, str],
    title: str | None,
    names: Sequence[str] | None,
    notes: list[str],
) -> Summary:
    """A table of facts, a table for each section of the parameters, and notes."""
    parameters = fit.spec.parameters
    n_params = len(parameters.names)
    sections = parameters.sections or (Section("", list(range(n_params)), list(parameters.names)),)
    if names is not None:
        names = list(names) * (len(parameters.columns or [0]) if len(names) < n_params else 1)
        if len(names) != n_params:
            raise ValueError(f"xname needs a name for each of the {n_params} parameters.")
        sections = tuple(s._replace(names=[names[i] for i in s.positions]) for s in sections)
    facts = facts_table(title or f"{fit.spec.title} Regression Results", left, right)
    hidden = {at for term in fit.spec.shrinkage.smooths for at in term.positions}
    tables = [estimates.table(own) for s in sections if (own := s.without(hidden)).positions]
    return Summary([facts, *tables, *smooths_tables(fit)], notes + notes_on(fit))
