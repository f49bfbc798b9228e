"""One of many fits by the ordinary solver, which is the authority on every status."""

from dataclasses import replace

import numpy as np

from quantal._errors import SeparationWarning
from quantal._families.firth import Firth
from quantal._inference.covariance import estimate_covariance
from quantal._inference.dropping import Solved
from quantal._inference.fit import Fit
from quantal._inference.profile import ratio_statistics
from quantal._inference.specification import Specification, narrowed
from quantal._inference.statistics import reported_loglike
from quantal._many.lines import Lines, Status
from quantal._many.plan import Member, Plan
from quantal._solver.cox_reid import adjust_dispersion, with_known_alpha
from quantal._solver.estimate import Estimate
from quantal._solver.fit import estimate
from quantal._solver.rank.layout import entangled_columns
from quantal._solver.task import Settings
from quantal._typing import Array


def without_omitted(plan: Plan, spec: Specification) -> Specification:
    """With zeros in the place of the columns that every fit leaves out."""
    if not any(flags.any() for flags in plan.omitted):
        return spec
    observed = spec.data("")
    designs = list(observed.rows.designs)
    for d, flags in enumerate(plan.omitted):
        width = len(flags)
        designs[d] = designs[d].padded(width + 1).select(np.where(flags, width, range(width)))  # type: ignore[arg-type]
    rows = replace(observed.rows, designs=tuple(designs))
    return replace(spec, observed=replace(observed, rows=rows))


def as_firth(spec: Specification) -> Specification:
    """A logit, with Firth's penalty."""
    return replace(spec, title="FirthLogit", layout=replace(spec.layout, family=Firth()))


def solve(plan: Plan, spec: Specification) -> Solved:
    """The estimate, with any adjustment of the dispersion."""
    task, settings = spec.task(), Settings(plan.engine)
    result = estimate(task, settings)
    if plan.is_cox_reid and result.converged:
        result = adjust_dispersion(task, settings, result)
    return Solved(spec, result)


def is_separated(result: Estimate) -> bool:
    """Whether that is why it did not converge."""
    is_warned = any(notice.category is SeparationWarning for notice in result.notices)
    return not result.converged and (is_warned or result.separation is not None)


def _without_separated(plan: Plan, solved: Solved, rows: Array) -> tuple[Solved | None, Array]:
    """The fit of the rows that are not predicted perfectly, if there is one; and those rows."""
    while not solved.estimate.converged:
        found, spec = solved.estimate.separation, solved.spec
        if found is None or found.perfect is None or not found.n_perfect:
            return None, rows
        unwanted = np.isin(np.arange(len(rows)), found.perfect)
        rows = rows[~unwanted]
        if not len(rows) or (rest := narrowed(spec, unwanted)) is None or _has_no_columns(rest):
            return None, rows
        solved = solve(plan, rest)
    return solved, rows


def _has_no_columns(spec: Specification) -> bool:
    scans = (design.scan() for design in spec.data("").rows.designs)
    return not all(any(scan.low) or any(scan.high) for scan in scans)


def _undecided(plan: Plan, fit: Fit, spares_intercept: bool) -> Array:
    """The parameters whose meaning has changed, as aliased columns were dropped."""
    flags = []
    for basis, omitted, has_intercept in zip(
        fit.estimate.layout.bases, plan.omitted, plan.has_intercept, strict=True
    ):
        columns = entangled_columns(basis)
        is_spared = spares_intercept and has_intercept and columns == [0]
        flags.append(np.isin(np.arange(len(omitted)), [] if is_spared else columns))
    return fit.spec.parameters.rearrange(np.concatenate(flags)[fit.spec.layout.column_of])


def places_of(plan: Plan, spec: Specification) -> Array:
    """Where each of a fit's parameters is reported, or -1. Its outcome may lack a level."""
    shared, names = plan.spec.parameters, spec.parameters.names
    if names == shared.names:
        return np.arange(len(names))
    known = {name: j for j, name in enumerate(shared.names) if j not in shared.log_steps}
    return np.array([known.get(name, -1) for name in names])


def _held_statistics(plan: Plan, fit: Fit, is_known: Array) -> list[float]:
    """Likelihood-ratio statistics, with the same penalty or the same dispersion."""
    assert plan.tests is not None
    if plan.is_cox_reid:
        task = with_known_alpha(fit.spec.task(), float(fit.params[-1]))
        rows = task.rows.excerpt
        spec = replace(
            fit.spec, layout=task.layout, observed=replace(fit.spec.data(""), rows=rows),
            parameters=replace(fit.spec.parameters, exponentials=()),
            recipe=replace(fit.spec.recipe, designs=fit.spec.recipe.designs[:1]),
        )  # fmt: skip
        fit = replace(fit, spec=spec, estimate=estimate(task, Settings(plan.engine)))
    subsets = [np.flatnonzero(flags & ~plan.is_omitted).tolist() for flags in plan.tests]
    return [
        ratio_statistics(fit, [subset])[0] if subset and is_known[subset].all() else np.nan
        for subset in subsets
    ]


def _report(plan: Plan, fit: Fit, status: Status, line: Lines) -> Status:
    """Write what a converged fit determines, and give its final status."""
    spec, result = fit.spec, fit.estimate
    places, is_known = places_of(plan, spec), ~_undecided(plan, fit, status != Status.SEPARATED)
    shown = np.flatnonzero(is_known & (places >= 0))
    line.fill(0, places[shown], fit.params[shown], fit.cov_params[np.ix_(shown, shown)])
    line.loglike[0], line.rank[0] = reported_loglike(spec, result.loglike), result.layout.n_params
    line.df[0] = np.inf if fit.covariance.df is None else fit.covariance.df
    if status == Status.SEPARATED:
        return status
    line.is_doubtful[0] = bool(fit.covariance.cautions or fit.covariance_notices)
    if plan.n_tests and (plan.is_cox_reid or spec.family.jeffreys_penalty):
        line.statistics[0] = _held_statistics(plan, fit, is_known & fit.kept)
    if status == Status.FIRTH:
        return status
    bases = zip(result.layout.bases, plan.omitted, strict=True)
    if any(len(basis.kept) < np.count_nonzero(~omitted) for basis, omitted in bases):
        return Status.ALIASED
    lacks_level = spec.family.n_outcomes < plan.spec.family.n_outcomes
    return Status.BOUNDARY if result.limits or lacks_level else status


def _fit(plan: Plan, spec: Specification, rows: Array, line: Lines) -> Status:
    if _has_no_columns(spec):
        return Status.ALIASED
    solved: Solved | None = solve(plan, spec)
    assert solved is not None
    status = Status.CONVERGED
    if spec.family.estimates_scale and spec.nobs <= solved.estimate.layout.n_params:
        return Status.TOO_FEW_ROWS
    if is_separated(solved.estimate) and plan.falls_back_on_firth:
        status, solved = Status.FIRTH, solve(plan, as_firth(spec))
    elif is_separated(solved.estimate):
        status, (solved, rows) = Status.SEPARATED, _without_separated(plan, solved, rows)
    if solved is None:
        line.loglike[0] = np.nan if len(rows) else 0.0
        return status
    if not solved.estimate.converged:
        return Status.NOT_CONVERGED
    try:
        covariance = estimate_covariance(*solved, plan.request.take(rows), plan.engine)
    except ValueError:
        # As when its rows lie in one cluster.
        return Status.TOO_FEW_ROWS if status == Status.CONVERGED else Status.SEPARATED
    return _report(plan, Fit(*solved, covariance, plan.engine), status, line)


def ordinary_line(plan: Plan, member: Member) -> Lines:
    """One fit's line. Only a value that cannot be used raises."""
    line, (spec, rows, nobs) = plan.blank(1), member
    line.nobs[0] = nobs
    if isinstance(spec, Status):
        line.status[0] = spec
        return line
    spec.check_designs()
    try:
        line.status[0] = _fit(plan, without_omitted(plan, spec), rows, line)
    except (ValueError, ArithmeticError):
        return ordinary_line(plan, Member(Status.NOT_CONVERGED, rows, nobs))
    return line
