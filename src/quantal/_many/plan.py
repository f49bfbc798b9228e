"""What many fits share, and what each has of its own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from quantal import _core
from quantal._design.constant import constant_columns
from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._errors import one_of
from quantal._families.binomial import Binomial
from quantal._families.count import Count
from quantal._families.gaussian import Gaussian
from quantal._immutable import immutable
from quantal._inference.covariance_request import CovarianceRequest
from quantal._inference.specification import Specification
from quantal._limits import check_information
from quantal._many.lines import Lines, Status
from quantal._solver.rank.layout import design_basis
from quantal._tables.column import Column, any_missing
from quantal._typing import Array

# The same model with another outcome, or with its own read again; None stands for its own.
Respecify = Callable[[Specification, Column | None], Specification]


@immutable
class Plan:
    """`spec` has the parameters that are reported. Sequences have an item for each design."""

    spec: Specification
    request: CovarianceRequest
    engine: Engine
    # Columns that every fit leaves out, as if they were 0.
    omitted: Sequence[Array]
    has_intercept: Sequence[bool]
    falls_back_on_firth: bool = False
    is_cox_reid: bool = False
    # Sets of parameters to test by holding them at 0, in fits that are not plain maxima.
    tests: Array | None = None

    @property
    def n_tests(self) -> int:
        """How many such sets there are."""
        return 0 if self.tests is None else len(self.tests)

    @property
    def trusts_likelihood(self) -> bool:
        """Whether tests may rest on the likelihood itself."""
        return self.request.cov_type == "nonrobust" and self.spec.mean_prob_weight is None

    @property
    def is_omitted(self) -> Array:
        """Which parameters are those of omitted columns."""
        flags = np.concatenate(self.omitted)[self.spec.layout.column_of]
        return self.spec.parameters.rearrange(flags)

    def blank(self, n_fits: int) -> Lines:
        """Lines for so many fits."""
        return Lines.blank(n_fits, self.spec.layout.n_params, self.n_tests)

    def is_firth(self, status: Array) -> Array:
        """Which fits have Firth's penalty."""
        return np.asarray((status == Status.FIRTH) | self.spec.family.jeffreys_penalty)

    def usable_rows(self) -> Array | None:
        """The rows that have a weight and any cluster; None if all have."""
        weights = self.spec.data("").rows.weights()
        is_idle = None if weights is None or weights.all() else weights == 0
        unused = any_missing([is_idle, self.request.ungrouped_rows()])
        return None if unused is None else np.flatnonzero(~unused)

    def to_send(self) -> "Plan":
        """For a worker of a cluster: on one thread by default, and without the user's table."""
        observed = self.spec.excerpt("")
        observed = replace(observed, data=None, columns=None, stream=None, seal=None)
        engine = self.engine._replace(n_threads=self.engine.n_threads or 1)
        return replace(self, spec=replace(self.spec, observed=observed), engine=engine)


def _alone(design: int, rows: Rows) -> Rows:
    zeros, freq, prob = np.broadcast_to(0.0, len(rows)), rows.freq_weights, rows.prob_weights
    return Rows((rows.designs[design],), zeros, freq_weights=freq, prob_weights=prob)


def _aliased_columns(spec: Specification, design: int, engine: Engine) -> Array:
    """Those that are combinations of earlier ones in all the rows, whatever the outcome."""
    task, width = spec.task(""), len(spec.recipe.designs[design].columns)
    rows = task.rows.map(lambda part: _alone(design, part))
    task = replace(task, rows=rows, layout=Layout.single(Gaussian(), width))
    kept = design_basis(task, 0, task.subsample(rows), engine).kept
    return np.isin(np.arange(width), kept, invert=True)


def plan_fits(
    spec: Specification,
    request: CovarianceRequest,
    n_threads: int | None,
    fallback: str | None,
    dispersion_method: str = "ml",
) -> Plan:
    """Check a user's options."""
    check_information(spec.layout.n_params)
    is_asked = fallback is not None and bool(one_of("fallback", fallback, ("firth",)))
    falls_back = is_asked and not spec.family.jeffreys_penalty
    if falls_back and spec.family != Binomial():
        raise ValueError(
            f'fallback="firth" refits a Logit as a FirthLogit, and this is a {spec.title}. '
            "Leave fallback out; separated fits are then marked in status."
        )
    is_cox_reid = one_of("dispersion_method", dispersion_method, ("ml", "cox-reid")) != "ml"
    if is_cox_reid and spec.family != Count("nb2"):
        raise ValueError(
            'dispersion_method="cox-reid" is for NegativeBinomial with loglike_method="nb2". '
            "Leave it out for this model."
        )
    engine, designs = Engine.checked("native", n_threads), spec.rows("").excerpt.designs
    with np.errstate(all="ignore"):
        omitted = [_aliased_columns(spec, d, engine) for d in range(len(designs))]
    has_intercept = [bool(constant_columns(design.select([0]))) for design in designs]
    return Plan(spec, request, engine, omitted, has_intercept, falls_back, is_cox_reid)


class Member(NamedTuple):
    """One fit as an ordinary model, and which of the shared rows it has.

    In place of the model there may be a status, which says why none can be made.
    """

    spec: Specification | Status
    rows: Array
    nobs: float


class CoreArguments(NamedTuple):
    """The fields of ``qt_many`` that say what each fit has of its own."""

    kind: int
    columns: _core.Problem | None = None
    order: Array | None = None
    starts: Array | None = None
    start: Array | None = None
    fills_gaps: bool = False


class Batch(Protocol):
    """Some fits whose data are in memory."""

    def __len__(self) -> int: ...

    def core_arguments(self, rows: Array | None) -> CoreArguments | None:
        """For a problem on these of the shared rows; None if the core cannot read the batch."""

    def member(self, fit: int) -> Member:
        """One of them."""


class Job(Protocol):
    """All the fits of a call. `noun` says what one is of."""

    noun: ClassVar[str]

    def run(self, plan: Plan, progress: bool | None) -> tuple[Any, Lines]:
        """Their labels, as a pandas index, and their lines."""

    def member(self, plan: Plan, fit: int) -> Member:
        """One of them, by its place in the last run."""
