"""What the rest of Quantal asks of a likelihood.

An *equation* is a set of coefficients on some design columns, and `eta` has a row for each. In
most families the equations are the likelihood's predictors; in ordered models a row's outcome
picks two of the threshold equations.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from quantal._combinations import Feature
from quantal._errors import SeparationWarning, listing
from quantal._families.jet import Curvature, Jet
from quantal._symbols.symbol import Symbol, symbol
from quantal._typing import Array

# What an equation is for. A dispersion or a spread is one parameter, on the log scale; a variation
# is a log dispersion that has columns of its own. A loading multiplies a standard normal effect.
Role: TypeAlias = Literal[
    "mean", "zero", "threshold", "dispersion", "variation", "power", "spread", "nesting", "mixing",
    "loading", "effect",
]  # fmt: skip
# The roles of coefficients, which a penalty may shrink.
COEFFICIENT_ROLES: frozenset[Role] = frozenset(("mean", "zero", "threshold", "variation"))
Kind: TypeAlias = Literal[
    "continuous", "amount", "proportion", "binary", "successes", "count", "nominal", "ordered",
    "choice", "custom",
]  # fmt: skip


class Twin(NamedTuple):
    """A C family and its options, as in ``qt_family``."""

    name: str
    link: str = "logit"
    count_kind: str = "poisson"
    n_levels: int = 0
    base: int = 0
    log_alpha: float = 0.0
    power: float = 0.0
    link_power: float = 0.0


class Tails(NamedTuple):
    """The chances of an outcome below y, at it, and above it."""

    below: Array
    at: Array
    above: Array


class Quantity(NamedTuple):
    """Something to predict.

    `link` is the same quantity on an unbounded scale, for intervals, and `inverse` maps back.
    """

    link: Jet
    inverse: Callable[[Array], Array]
    # The quantity itself, or its logarithm if `is_log`.
    jet: Jet
    is_log: bool
    # The quantity itself, where it may be negative and so cannot come from its logarithm.
    plain: Jet | None = None

    @classmethod
    def real(cls, jet: Jet) -> "Quantity":
        """A quantity with no bounds."""
        return cls(jet, np.asarray, jet, False)

    @classmethod
    def positive(cls, log: Jet) -> "Quantity":
        """A positive quantity, given its logarithm."""
        return cls(log, np.exp, log, True)

    @classmethod
    def probability(cls, log: Jet, log_complement: Jet | None = None) -> "Quantity":
        """A probability, given its logarithm; its link is the log odds."""
        odds = log.minus(log_complement or log.log_complement())
        return cls(odds, lambda x: np.exp(-np.logaddexp(0, -x)), log, True)

    def on_scale(self, logarithm: bool) -> Jet:
        """The quantity, or its logarithm."""
        if logarithm == self.is_log:
            return self.jet
        return self.jet.log() if logarithm else self.plain or self.jet.exp()


class Starter(Protocol):
    """What a family may use to choose starting values, on a sample of the rows if they are many."""

    trials: Array | None

    @property
    def y(self) -> Array:
        """The outcome."""

    @property
    def weights(self) -> Array:
        """The rows' weights, or ones."""

    def offset(self, equation: int) -> Array:
        """The equation's offset plus log exposure."""

    def regress(self, equation: int, target: Array | float, weights: Array | None = None) -> Array:
        """The coefficients that bring the equation, offset included, nearest to `target`."""

    def zeros(self, equation: int) -> Array:
        """Coefficients of 0."""

    def evaluate(self, equation: int, coefficients: Array) -> Array:
        """The equation's value in each row."""

    def improve(
        self, family: "Family", equation: int, start: Array, y: Array, weights: Array, steps: int
    ) -> Array:
        """Take a few Newton steps in a model that has this one equation."""


class Constraint(NamedTuple):
    """In some `rows`, a `combination` of the equations must not fall or, if `fixed`, not move."""

    rows: Array
    combination: Array
    fixed: bool = False


class Divergence(NamedTuple):
    """The likelihood keeps rising along a direction. Each list has an entry for each equation."""

    columns: list[list[str]]  # those whose coefficients run away
    # The range of the equation's value, and of its change along the direction, over the rows.
    values: list[tuple[float, float]]
    changes: list[tuple[float, float]]
    # The kind of separation, if a linear program has found any.
    proof: str | None = None
    # With a proof: in how many rows the whole outcome is predicted perfectly.
    n_perfect: int = 0

    def without(self, equation: int) -> "Divergence":
        """That of the other equations."""
        columns, values, changes = (part[:equation] + part[equation + 1 :] for part in self[:3])
        return Divergence(columns, values, changes)  # type: ignore[arg-type]


class Diagnosis(NamedTuple):
    """Why there is no interior maximum.

    Equations in `limits` have reached an edge of the model, where they take the given value, and
    the others can still be estimated. With no limits, no estimate exists.
    """

    category: type[Warning]
    message: str
    limits: dict[int, float] = {}  # noqa: RUF012


def _what_dropping_does(divergence: Divergence) -> str:
    if divergence.proof == "complete":
        return "would leave no rows"
    if divergence.proof and not divergence.n_perfect:
        return "must keep those rows, as only a part of their outcome is certain"
    count = divergence.n_perfect
    rows = f"{count:,} row{'s' * (count > 1)}" if count else "those rows"
    return f"leaves out {rows}, and fits the rest"


@dataclass(frozen=True)
class Family:
    """A row's log-likelihood as a function of its linear predictors, and what follows from it."""

    kind: ClassVar[Kind]
    takes_exposure: ClassVar[bool] = False
    # The values of `which` that `quantity` knows.
    quantities: ClassVar[tuple[str, ...]] = ("mean", "linear")
    # The variance inflation in a fit's information beyond which a better basis is sought.
    max_inflation: ClassVar[float] = 1e8
    # The Hessian is the same at all parameters, so one Newton step reaches the maximum.
    constant_hessian: ClassVar[bool] = False
    # The likelihood is stated for a scale of 1, and the residuals estimate the scale afterwards.
    estimates_scale: ClassVar[bool] = False
    # The likelihood is an integral, so that a sweep costs far more than any work between two.
    integrates: ClassVar[bool] = False
    # Half the log-determinant of the information is added to the log-likelihood.
    jeffreys_penalty: ClassVar[bool] = False

    # Its row in the table of what combines, if it has refusals of its own.
    feature: ClassVar[Feature | None] = None

    @property
    def roles(self) -> tuple[Role, ...]:
        """That of each equation."""
        return ("mean",)

    @property
    def dispersion_equation(self) -> int | None:
        """That of the quantity ``"dispersion"``, if the family has one."""
        return None

    def own_kernel(self, rows: Any, layout: Any, engine: Any) -> Any:
        """The engine's `Kernel`, if the likelihood is not a plain sum over rows; otherwise None."""
        return None

    @property
    def twin_has_expectation(self) -> bool:
        """Whether the C twin can give the expected curvature; if not, NumPy does."""
        return True

    @property
    def twin(self) -> Twin:
        """The same likelihood in C."""
        raise NotImplementedError

    @property
    def concave(self) -> bool:
        """Whether the log-likelihood is concave, so that any start will do."""
        return True

    @property
    def is_glm(self) -> bool:
        """Whether the first equation is the mean of an exponential family, given the others.

        The expected information then has no terms between it and them.
        """
        return False

    @property
    def has_canonical_link(self) -> bool:
        """Whether, in such a family, the observed information is the expected."""
        return False

    @property
    def has_one_start(self) -> bool:
        """Whether `starts` gives just one, whatever the data."""
        return self.concave

    @property
    def n_outcomes(self) -> int:
        """How many means each row has: one, or one for each category."""
        return 1

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        """Each row's log-likelihood, as a function of the equations."""
        raise NotImplementedError

    def expected_curvature(self, eta: Array, trials: Array | None) -> Curvature:
        """The curvature, averaged over the outcomes that the model gives each row."""
        # Right for canonical links, whose curvature is free of the outcome.
        return self.loglike(np.zeros(eta.shape[1]), eta, trials).curvature

    def scoring_curvature(self, y: Array, eta: Array, trials: Array | None) -> Curvature:
        """The same, with the observed curvature wherever the expectation has no closed form."""
        return self.expected_curvature(eta, trials)

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        """One of `quantities`. Where there is one for each count or category, that of `level`."""
        raise NotImplementedError

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        """The same quantity as a symbol, for the scorer and the exports."""
        raise NotImplementedError

    def express_objection(self, eta: list[Symbol]) -> Symbol:
        """Whether `objection` would count the row."""
        return symbol(False)

    def range_of(self, which: str) -> tuple[float, float]:
        """The least and the most that such a quantity can be."""
        if which in ("dispersion", "var"):
            return 0.0, np.inf
        is_real = which == "linear" or self.kind == "continuous"
        return (-np.inf, np.inf) if is_real else (0.0, 1.0)

    @property
    def spread_equations(self) -> tuple[int, ...]:
        """Those whose parameter is the standard deviation of some random effect."""
        return tuple(k for k, role in enumerate(self.roles) if role == "spread")

    def n_levels(self, which: str) -> int | None:
        """How many columns a quantity has: 0 for a vector, and None for one for each count."""
        return 0

    def means(self, eta: Array) -> Array:
        """The quantity ``"mean"``, with a column for each category if there are any."""
        return self.quantity("mean", eta).on_scale(False).value

    def variance(self, eta: Array) -> Array:
        """The variance of the outcome, or of a single trial."""
        raise NotImplementedError

    def variance_of_share(self, eta: Array, trials: Array | None) -> Array:
        """That of the outcome over its trials."""
        return self.variance(eta) if trials is None else self.variance(eta) / trials

    def tails(self, y: Array, eta: Array, trials: Array | None) -> Tails:
        """For quantile residuals. The smaller tail keeps its relative accuracy."""
        raise NotImplementedError

    def draw(self, eta: Array, trials: Array | None, rng: "np.random.Generator") -> Array:
        """A random outcome for each row, coded as y is. Least squares has a scale of 1."""
        raise NotImplementedError

    def unit_deviance(self, y: Array, eta: Array, trials: Array | None) -> Array:
        """Each row's share of the deviance."""
        return np.asarray(2 * (self.saturated(y, eta, trials) - self.loglike(y, eta, trials).value))

    def for_pearson_scale(self) -> "Family | None":
        """The quasi-likelihood that has its mean and variance, if there is one."""
        return None

    def saturated(self, y: Array, eta: Array, trials: Array | None) -> Array:
        """The highest log-likelihood that each row could have, at the fitted dispersion."""
        return np.zeros(eta.shape[1])

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        """Starting coefficients for each equation; several tries if there may be several maxima."""
        raise NotImplementedError

    def link_of(self, means: Array) -> Array:
        """In a family that can absorb effects: the first equation's values at these means."""
        raise NotImplementedError

    def dispersion_range(self, y: Array) -> tuple[float, float] | None:
        """With a dispersion: the values of its logarithm between which a maximum may lie."""
        return None

    def exact_below(self, y: Array) -> float:
        """The log dispersion below which a density's residuals are only rounding error."""
        return -np.inf

    def without_dispersion(self) -> "Family":
        """The limit of such a family, as its dispersion goes to 0."""
        raise NotImplementedError

    def at_no_dispersion(self) -> Diagnosis:
        """What to say of a maximum at that limit."""
        raise NotImplementedError

    def spread_range(self) -> tuple[float, float]:
        """With a spread: the values of its logarithm that are as good as 0 and as infinity."""
        raise NotImplementedError

    def null_loglike(self) -> float | None:
        """The log-likelihood with intercepts alone and no offset, if it has a closed form."""
        return None

    def informative_rows(self, design: int, y: Array) -> Array | None:
        """The rows that bear on a design's coefficients, if not all do."""
        return None

    @property
    def sensitivity(self) -> float:
        """About how much a robust standard error changes, relatively, when an equation moves by 1.

        That is the change in the inverse of the curvature, which a sandwich holds twice. It is 1
        for a logit or Poisson, and more where the equations are nearly interchangeable.
        """
        return 1.0

    @property
    def predictor_unit(self) -> float:
        """The size of a large change in an equation, if the link leaves it the outcome's units."""
        return 1.0

    def explain(self, divergence: Divergence) -> Diagnosis:
        """Say why the likelihood has no interior maximum."""
        return self.separation(divergence)

    @property
    def remedy(self) -> str:
        """The way to finite estimates under separation, if any, as the end of a sentence."""
        return ", or use fit(prior=quantal.priors.Cauchy()), whose estimates are finite"

    def separation(self, divergence: Divergence) -> Diagnosis:
        """The diagnosis when some columns predict some outcomes perfectly."""
        columns = dict.fromkeys(name for names in divergence.columns for name in names)
        kind = f"{divergence.proof} separation".capitalize() if divergence.proof else "Separation"
        return Diagnosis(
            SeparationWarning,
            f"{kind}: the outcome is predicted perfectly in some rows by {listing(columns)}"
            ", so no finite maximum-likelihood estimate exists, and their coefficients and "
            "standard errors mean nothing. Drop those columns or the rows that they single out, or "
            f'merge rare levels{self.remedy}. fit(separation="drop") '
            f"{_what_dropping_does(divergence)}.",
        )

    @property
    def fixes_variance(self) -> bool:
        """Whether the mean alone gives the variance, and the data might have far more."""
        return False

    @property
    def may_object(self) -> bool:
        """Whether `objection` can find anything."""
        return False

    def objection(self, eta: Array) -> tuple[int, str]:
        """How many of these rows the fitted model makes no sense for, and a message about them."""
        return 0, ""

    def adjust(self, jet: Jet, eta: Array, trials: Array | None, spread: Array) -> Jet:
        """Add a penalty's share to each row's derivatives, given x' (inverse information) x."""
        return jet

    def curvature_derivatives(self, eta: Array, trials: Array | None) -> tuple[Array, Array, Array]:
        """For Jeffreys' penalty: the curvature, and its first two derivatives."""
        raise NotImplementedError

    def ratio(self, equation: int) -> str | None:
        """What the exponential of the equation's coefficients is a ratio of, if anything."""
        return None

    def with_totals(self, totals: tuple[float, ...]) -> "Family":
        """A categorical family, for rows in which the levels have these total weights."""
        raise NotImplementedError

    def constraints(self, y: Array, trials: Array | None) -> Iterator[Constraint]:
        """What a direction must satisfy, if no row is to become less likely along it."""
        raise NotImplementedError

    def is_certain(self, y: Array, freed: Array, bound: Array) -> Array:
        """Which rows' outcomes get a probability of 1 along such a direction.

        In the rows that are `freed` some constraint is strict, and in those `bound` some is not.
        """
        return np.asarray(freed & ~bound)
