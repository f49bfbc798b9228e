"""A scan from its arguments to its table."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from quantal._combinations import Request
from quantal._errors import DataError, one_of
from quantal._inference.covariance_request import WITH_DF, CovarianceRequest
from quantal._inference.distributions import ratio, two_sided_pvalue
from quantal._inference.fit import Fit
from quantal._inference.specification import Observed, Specification
from quantal._many.candidates import FullFits, Scan
from quantal._many.columns import over_columns
from quantal._many.joint import JointTests, require_likelihood, wald_tests
from quantal._many.lines import Lines
from quantal._many.plan import Plan, plan_fits
from quantal._many.report import status_texts, warn_of_fits
from quantal._many.scores import ScoreTests
from quantal._many.wide import Wide
from quantal._results.frames import EstimatesFrame
from quantal._typing import Array, Data


def _places(wide: Wide, observed: Observed) -> Array | None:
    """Candidates may be given for all the rows, or for those in use."""
    names = observed.names
    if wide.n_rows not in (names.n_given, len(observed.rows)):
        hint = " Check that its rows and columns are not swapped." * (len(wide) == names.n_given)
        raise DataError(
            f"candidates has {wide.n_rows:,} rows but the data has {names.n_given:,}. Give a row "
            f"for each observation, and a column for each candidate.{hint}"
        )
    places = None if wide.n_rows == len(observed.rows) else names.kept
    has_index = names.index is not None and (observed.data is None or observed.data.has_index)
    index = wide.index if places is None or wide.index is None else wide.index[places]
    if has_index and index is not None and not index.equals(names.labels()):
        raise DataError(
            "The index of candidates differs from that of the data, so their rows may not match. "
            "Align them, or pass an array to pair rows by position."
        )
    return places


def _check_test(plan: Plan, test: str, saddlepoint: bool, fallback: str | None) -> None:
    spec = plan.spec
    if test == "score" and fallback is not None:
        raise ValueError(
            'A score test fits no candidate, so none is separated. Pass test="wald" or "lr" with '
            "fallback."
        )
    if test == "lr":
        require_likelihood(plan, 'test="lr"')
    if saddlepoint:
        is_whole = spec.outcome.levels or spec.data("").rows.trials is not None
        if test != "score" or spec.family.kind != "binary" or not is_whole:
            raise ValueError(
                'saddlepoint=True corrects test="score", for an outcome that is binary or counts '
                "successes in trials. Leave it out here."
            )
        require_likelihood(plan, "saddlepoint=True")


def _columns(plan: Plan, spec: Specification, test: str, lines: Lines) -> dict[str, Array]:
    values, errors, use_t = lines.estimates, lines.std_errors, plan.request.use_t and test == "wald"
    count = values.shape[1]
    if test == "lr" or count > 1:
        if test == "lr":
            joint = JointTests(lines.statistics[:, 0], (~np.isnan(values)).sum(axis=1))
        else:
            joint = wald_tests(lines, np.arange(count), use_t)
        statistic, pvalue = joint.statistic, joint.pvalue
    else:
        statistic = ratio(values[:, 0], errors[:, 0])
        pvalue = two_sided_pvalue(statistic, lines.df if use_t else None)
    if test == "score":
        pvalue = np.where(np.isnan(lines.statistics[:, 0]), pvalue, lines.statistics[:, 0])
    blank = np.full(len(values), np.nan)
    columns = {
        "estimate": values[:, 0] if count == 1 else blank,
        "std_error": errors[:, 0] if count == 1 else blank,
        "statistic": np.where(lines.is_testable, statistic, np.nan),
        "p_value": np.where(lines.is_testable, pvalue, np.nan),
        "nobs": lines.counts,
        "status": status_texts(lines.status),
    }
    for j, level in enumerate(spec.parameters.columns or () if count > 1 else ()):
        columns |= {f"estimate:{level}": values[:, j], f"std_error:{level}": errors[:, j]}
    return columns


def scan_table(
    fit: Fit,
    model: Any,
    candidates: Data,
    test: str,
    *,
    fallback: str | None,
    saddlepoint: bool,
    missing: str,
    cov_type: str | None,
    cov_kwds: Mapping[str, Any] | None,
    n_threads: int | None,
    progress: bool | None,
) -> Any:
    """See ``Results.scan``."""
    test = one_of("test", test, ("score", "wald", "lr"))
    fit.spec.require(Request.MANY_FITS, "scan")
    spec = fit.spec.checked("scan")
    if not fit.estimate.converged:
        raise ValueError(
            "scan starts from a fit that converged, and this one did not. Mend it first; under "
            'separation, use fit(separation="drop") or FirthLogit.'
        )
    fills_gaps = one_of("missing", missing, ("mean", "drop")) == "mean"
    wide, observed = Wide(candidates, "candidates"), spec.data("scan")
    use_t = fit.covariance.df is not None
    cov_type = cov_type or fit.covariance.cov_type
    if cov_type.lower() in map(str.lower, (*WITH_DF, "user")):
        raise ValueError(
            f'scan has no cov_type="{cov_type}". Pass "HC0" or "cluster", and fit the candidates '
            "that stand out one by one."
        )
    request = CovarianceRequest.read(spec, cov_type, cov_kwds, "observed", use_t)
    request.check_groups(spec)
    plan = plan_fits(spec, request, n_threads or fit.engine.n_threads, fallback)
    _check_test(plan, test, saddlepoint, fallback)
    respecify, places = model._respecifier(), _places(wide, observed)
    scan = Scan(fit.estimate, respecify, places, test, fills_gaps, bool(saddlepoint))
    work = partial(ScoreTests if test == "score" else FullFits, scan)
    lines = over_columns(work, plan, wide, progress)
    warn_of_fits(wide.labels, lines)
    return EstimatesFrame(_columns(plan, spec, test, lines), wide.labels)
