"""A fit for each of many candidate columns, which join a fitted model one at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from quantal._design.checks import check_values
from quantal._design.matrix import Matrix
from quantal._inference.parameters import Parameterization
from quantal._inference.specification import Specification
from quantal._inference.statistics import reported_loglike
from quantal._many.fitter import CANDIDATES, OUTCOMES, Fitter
from quantal._many.lines import Lines, Status
from quantal._many.members import member_on
from quantal._many.outcomes import within
from quantal._many.plan import CoreArguments, Member, Plan, Respecify
from quantal._many.wide import Panel
from quantal._solver.estimate import Estimate
from quantal._typing import Array

_NAME = "candidate"


class Scan(NamedTuple):
    """`places` says where the fit's rows stand among the candidates', unless they are the same."""

    null: Estimate
    respecify: Respecify
    places: Array | None
    test: str
    fills_gaps: bool
    has_saddlepoint: bool


def candidate_positions(spec: Specification) -> Array:
    """Those of its parameters, in a model that has a candidate."""
    main = spec.recipe.main
    last = sum(len(basis.kept) for basis in spec.layout.bases[: main + 1]) - 1
    return np.flatnonzero(spec.layout.column_of == last)


def with_candidate(spec: Specification, values: Array | float) -> Specification:
    """With one more column. The parameters are the natural ones, and only its own have names."""
    main, observed = spec.recipe.main, spec.data("")
    designs, matrices = list(spec.recipe.designs), list(observed.rows.designs)
    own = designs[main]
    designs[main] = replace(
        own, argument_names=(*own.argument_names, _NAME), encoding=None, term_names=None,
        columns=(*own.columns, len(own.argument_names)),
    )  # fmt: skip
    matrices[main] = matrices[main].gathered().insert(len(own.columns), values)
    wider = replace(
        spec, layout=spec.layout.with_columns(main, 1, spec.layout.bases),
        recipe=replace(spec.recipe, designs=tuple(designs)),
        observed=replace(observed, rows=replace(observed.rows, designs=tuple(matrices)), seal=None),
    )  # fmt: skip
    names = list(map(str, range(wider.layout.n_params)))
    for j, level in zip(candidate_positions(wider), spec.parameters.columns or [""], strict=True):
        names[j] = f"{level}:{_NAME}"
    return replace(wider, parameters=Parameterization(tuple(names)))


def wider_plan(plan: Plan, is_tested: bool = False) -> Plan:
    """That of the fits with a candidate, from that of the fit without."""
    spec, omitted = with_candidate(plan.spec, 0.0), list(plan.omitted)
    omitted[spec.recipe.main] = np.r_[omitted[spec.recipe.main], False]
    tests = np.isin(np.arange(spec.layout.n_params), candidate_positions(spec))[None]
    return replace(plan, spec=spec, omitted=omitted, tests=tests if is_tested else None)


@dataclass(frozen=True)
class Candidates:
    """Implements `Batch`. `plan` is that of the fit without a candidate."""

    plan: Plan
    scan: Scan
    panel: Panel

    def __len__(self) -> int:
        return len(self.panel.labels)

    def core_arguments(self, rows: Array | None) -> CoreArguments | None:
        null, layout = self.scan.null, self.plan.spec.layout
        start = np.r_[null.layout.to_natural(layout, null.theta)[layout.equations[0].params], 0]
        if (problem := self.panel.problem(within(self.scan.places, rows))) is None:
            return None
        return CoreArguments(CANDIDATES, problem, None, None, start, self.scan.fills_gaps)

    def values(self, fit: int) -> tuple[Array, Array]:
        """A candidate's values, with any gaps filled; and the rows that they are of."""
        observed, values = self.plan.spec.data(""), self.panel.numbers(fit)
        values = values if self.scan.places is None else values[self.scan.places]
        rows = np.arange(len(values)) if (usable := self.plan.usable_rows()) is None else usable
        present = rows[~np.isnan(values[rows])]
        names = observed.names.within(replace(observed.names, kept=present))
        check_values(Matrix.of(values[present]), lambda _: self.panel.column(fit).describe(), names)
        if not (self.scan.fills_gaps and 0 < len(present) < len(rows)):
            return values[present], present
        counts, known = observed.rows.freq_weights, values[present]
        # Measured from one of them, the mean of equal values is exact.
        mean = known[0] + np.average(
            known - known[0], None, None if counts is None else counts[present]
        )
        return np.where(np.isnan(values[rows]), mean, values[rows]), rows

    def _null_on(self, spec: Specification) -> Specification:
        return spec if spec.nobs == self.plan.spec.nobs else self.scan.respecify(spec, None)

    def null_member(self, fit: int) -> Member:
        """The model without the candidate, on the rows that have it."""
        return member_on(self.plan.spec, self.values(fit)[1], self._null_on)

    def member(self, fit: int) -> Member:
        values, rows = self.values(fit)

        def finish(spec: Specification) -> Specification | Status:
            null = self._null_on(spec)
            return Status.CONSTANT if values.min() == values.max() else with_candidate(null, values)

        return member_on(self.plan.spec, rows, finish)


@dataclass(frozen=True)
class _Nulls:
    """Implements `Batch`: the model without each of some candidates, on the rows that have it."""

    candidates: Candidates
    chosen: list[int]

    def __len__(self) -> int:
        return len(self.chosen)

    def core_arguments(self, rows: Array | None) -> CoreArguments:
        y = self.candidates.plan.spec.data("").rows.outcome()
        outcomes = np.full((len(self), len(y)), np.nan)
        for outcome, fit in zip(outcomes, self.chosen, strict=True):
            present = self.candidates.values(fit)[1]
            outcome[present] = y[present]
        return CoreArguments(OUTCOMES, Panel("", (), outcomes.T).problem(rows))

    def member(self, fit: int) -> Member:
        return self.candidates.null_member(self.chosen[fit])


class FullFits:
    """Implements `PanelWork`, for Wald's test or the likelihood ratio, which is its statistic."""

    haste = 1

    def __init__(self, scan: Scan, plan: Plan) -> None:
        self._scan, self._plan, self._wider = scan, plan, wider_plan(plan, scan.test == "lr")
        self._positions = candidate_positions(self._wider.spec)
        self._fitter = Fitter(self._wider, CANDIDATES)
        self._null_fitter = Fitter(replace(plan, falls_back_on_firth=False), OUTCOMES)

    def blank(self, n_fits: int) -> Lines:
        """Lines for the candidates' own parameters."""
        return Lines.blank(n_fits, len(self._positions), self._wider.n_tests)

    def _null_loglikes(self, candidates: Candidates, lines: Lines) -> Array:
        spec = self._plan.spec
        values = np.full(len(candidates), reported_loglike(spec, self._scan.null.loglike))
        is_short = lines.is_testable & ~np.isclose(lines.nobs, spec.nobs, 1e-12, 0)
        if chosen := np.flatnonzero(is_short).tolist():
            nulls = self._null_fitter.fit(_Nulls(candidates, chosen))
            values[chosen] = np.where(nulls.is_testable, nulls.loglike, np.nan)
        return values

    def __call__(self, panel: Panel, advance: Callable[[int], object]) -> Lines:
        """The lines of one panel."""
        candidates = Candidates(self._plan, self._scan, panel)
        lines = self._fitter.fit(candidates, advance).of_parameters(self._positions)
        is_decided = ~np.isnan(lines.estimates).all(axis=1)
        lines.status[(lines.status == Status.ALIASED) & is_decided] = Status.CONVERGED
        lines.status[(lines.status == Status.FIRTH) & ~is_decided] = Status.ALIASED
        if self._scan.test == "lr":
            gains = 2 * (lines.loglike - self._null_loglikes(candidates, lines))
            is_plain = ~self._plan.is_firth(lines.status) & is_decided
            lines.statistics[is_plain, 0] = np.maximum(gains[is_plain], 0)
        return lines
