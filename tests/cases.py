"""Every model, with a simulator and a likelihood written from the textbook with scipy.stats.

A design is (1, x1, x2, ...), in which the last column is a dummy. A zero part uses its first two
columns. Nothing here calls Quantal, apart from `Sample.model`.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special, stats

import quantal as qt

LINKS = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}
LEVELS, TRIALS = 4, 9


def count_distribution(name, mu, alpha):
    if name == "poisson":
        return stats.poisson(mu)
    size = 1.0 if name == "geometric" else (mu if name == "nb1" else 1) / alpha
    return stats.nbinom(size, size / (size + mu))


class CompoundGamma:
    """Tweedie's distribution, from its definition."""

    def __init__(self, mu, phi, power):
        self.rate, self.shape = mu ** (2 - power) / (phi * (2 - power)), (2 - power) / (power - 1)
        self.scale = phi * (power - 1) * mu ** (power - 1)

    def logpdf(self, y):
        claims, x = np.arange(1, 80)[:, None], np.where(y > 0, y, 1) / self.scale
        terms = claims * (np.log(self.rate) + self.shape * np.log(x)) - special.gammaln(claims + 1)
        total = special.logsumexp(terms - special.gammaln(claims * self.shape), axis=0)
        return np.where(y > 0, total - x - np.log(x * self.scale), 0) - self.rate

    def rvs(self, size, random_state):
        return random_state.gamma(random_state.poisson(self.rate) * self.shape, self.scale)


@dataclass(frozen=True)
class Case:
    name: str
    cls: type
    kind: str
    options: dict = field(default_factory=dict)
    link: str = "logit"
    counts: str = "poisson"

    def __str__(self):
        return self.name

    @property
    def has_alpha(self):
        return self.counts in ("nb2", "nb1")

    @property
    def is_count(self):
        return self.kind in ("count", "truncated", "inflated", "hurdle")

    @property
    def is_ordered(self):
        return self.kind in ("ordered", "generalized", "sequential")

    @property
    def is_amount(self):
        return self.kind in ("gamma", "tweedie")

    @property
    def is_dispersed(self):
        """Whether it is an amount or a proportion, and so ends with its dispersion."""
        return self.is_amount or self.kind in ("beta", "beta-binomial")

    @property
    def is_continuous(self):
        return self.is_amount or self.kind in ("beta", "linear")

    @property
    def has_power(self):
        return self.kind == "tweedie" and "power" not in self.options

    @property
    def is_categorical(self):
        return self.is_ordered or self.kind == "multinomial"

    @property
    def zero_argument(self):
        return {"inflated": "exog_infl", "hurdle": "exog_zero"}.get(self.kind)

    def per_row(self, n):
        """The arguments that n rows cannot do without."""
        return {"trials": np.full(n, TRIALS)} if self.kind == "beta-binomial" else {}

    def draw_params(self, rng, width, signal):
        def slopes(n):
            return signal * rng.choice([-1, 1], n) * rng.uniform(0.5, 1, n) / np.sqrt(max(n, 1))

        cuts = np.array([-1.0, 0.1, 1.2]) + rng.uniform(-0.2, 0.2, 3)
        if self.kind == "multinomial":
            return np.concatenate([[rng.normal(0, 0.3), *slopes(width - 1)] for _ in cuts])
        if self.kind == "generalized":
            return np.r_[slopes(width - 2), slopes(1) + rng.normal(0, 0.03, 3), 1.5 * cuts]
        if self.is_amount:
            rest = [rng.uniform(0.4, 0.9), *[rng.uniform(1.4, 1.6)] * self.has_power]
            return np.r_[rng.uniform(0, 1), slopes(width - 1), rest]
        if self.is_dispersed:
            return np.r_[rng.normal(0, 0.4), slopes(width - 1), rng.uniform(4, 8)]
        if self.kind in ("ordered", "sequential"):
            steps = np.r_[cuts[0], np.log(np.diff(cuts))]
            return np.r_[slopes(width - 1), steps if self.cls is qt.OrderedModel else cuts]
        main = np.r_[
            rng.uniform(0.5, 1.5) if self.is_count else rng.normal(0, 0.4), slopes(width - 1)
        ]
        zero = np.r_[rng.uniform(-1, 0.3), slopes(1)] if self.zero_argument else []
        return np.r_[zero, main, [rng.uniform(0.3, 1.2)] if self.has_alpha else []]

    def probabilities(self, params, x, offset=0.0):
        """Of each category."""
        if self.kind == "multinomial":
            eta = x @ params.reshape(LEVELS - 1, -1).T + np.reshape(offset, (-1, 1))
            return special.softmax(np.c_[np.zeros(len(x)), eta], axis=1)
        slopes, cuts = params[: 1 - LEVELS], params[1 - LEVELS :]
        if self.cls is qt.OrderedModel:
            cuts = np.cumsum(np.r_[cuts[0], np.exp(cuts[1:])])
        if self.kind == "generalized":
            eta = (x[:, 2:] @ slopes[:-3] + offset)[:, None] + x[:, [1]] * slopes[-3:]
        else:
            eta = (x[:, 1:] @ slopes + offset)[:, None]
        if self.kind == "sequential":
            beyond = np.cumprod(special.expit(eta - cuts), axis=1)
            return -np.diff(beyond, prepend=1, append=0)
        return np.diff(LINKS[self.link].cdf(cuts - eta), prepend=0, append=1)

    def parts(self, params, x, offset):
        """The count distribution, and the zero part's probability."""
        first = 2 if self.zero_argument else 0
        mu = np.exp(x @ params[first : first + x.shape[1]] + offset)
        chance = LINKS[self.link].cdf(x[:, :2] @ params[:2])
        return count_distribution(self.counts, mu, params[-1]), chance

    def distribution(self, params, x, offset=0.0):
        """Of an amount or a proportion."""
        mu, spread = self.mean(params, x, offset), params[x.shape[1]]
        if self.kind == "gamma":
            return stats.gamma(1 / spread, scale=mu * spread)
        if self.kind == "tweedie":
            return CompoundGamma(mu, spread, self.options.get("power", params[-1]))
        shapes = mu * spread, (1 - mu) * spread
        return stats.beta(*shapes) if self.kind == "beta" else stats.betabinom(TRIALS, *shapes)

    def pmf(self, params, y, x, offset=0.0):
        """Of a count."""
        return np.exp(self.loglikeobs(params, np.broadcast_to(y, len(x)), x, offset))

    def loglikeobs(self, params, y, x, offset=0.0):
        if self.is_categorical:
            return np.log(self.probabilities(params, x, offset)[np.arange(len(y)), y.astype(int)])
        if self.is_dispersed:
            found = self.distribution(params, x, offset)
            return found.logpdf(y) if self.is_continuous else found.logpmf(y)
        if self.kind == "linear":
            residuals = y - x @ params - offset
            return stats.norm.logpdf(residuals, scale=np.sqrt(np.mean(residuals**2)))
        if not self.is_count:
            link, eta = LINKS[self.link], x @ params + offset
            return np.where(y == 1, link.logcdf(eta), link.logsf(eta))
        counts, chance = self.parts(params, x, offset)
        if self.kind == "count":
            return counts.logpmf(y)
        with np.errstate(divide="ignore"):
            if self.kind == "inflated":
                sampled = np.log1p(-chance) + counts.logpmf(y)
                return np.where(y == 0, np.logaddexp(np.log(chance), sampled), sampled)
            positive = counts.logpmf(y) - np.log(-np.expm1(counts.logpmf(0)))
            if self.kind == "truncated":
                return np.where(y == 0, -np.inf, positive)
            return np.where(y == 0, np.log1p(-chance), np.log(chance) + positive)

    def objective(self, params, y, x, offset=0.0):
        """What the model maximises."""
        total = self.loglikeobs(params, y, x, offset).sum()
        if self.kind != "firth":
            return total
        weights = stats.logistic.pdf(x @ params + offset)
        return total + np.linalg.slogdet(x.T @ (x * weights[:, None]))[1] / 2

    def mean(self, params, x, offset=0.0):
        """The mean, or each category's probability."""
        if self.is_categorical:
            return self.probabilities(params, x, offset)
        if not self.is_count:
            eta = x @ params[: x.shape[1]] + offset
            if self.is_amount:
                return np.exp(eta)
            return eta if self.kind == "linear" else LINKS[self.link].cdf(eta)
        counts, chance = self.parts(params, x, offset)
        factor = {"inflated": 1 - chance, "hurdle": chance}.get(self.kind, 1)
        return (
            factor * counts.mean() / (counts.sf(0) if self.kind in ("truncated", "hurdle") else 1)
        )

    def draw_outcome(self, rng, params, x, offset=0.0):
        u = rng.random(len(x))
        if self.is_categorical:
            below = self.probabilities(params, x, offset).cumsum(axis=1)[:, :-1]
            return (u[:, None] > below).sum(axis=1)
        if self.is_dispersed:
            y = self.distribution(params, x, offset).rvs(len(x), random_state=rng)
            return y.clip(1e-12, 1 - 1e-12) if self.kind == "beta" else y
        if not self.is_count:
            mean = self.mean(params, x, offset)
            return mean + rng.normal(size=len(x)) if self.kind == "linear" else u < mean
        counts, chance = self.parts(params, x, offset)
        if self.kind in ("truncated", "hurdle"):
            y = np.maximum(counts.isf(u * counts.sf(0)), 1)
        else:
            y = counts.rvs(len(x), random_state=rng)
        happens = rng.random(len(x)) < chance
        return y * {"inflated": ~happens, "hurdle": happens}.get(self.kind, 1)

    def simulate(self, n=400, width=4, seed=0, signal=0.8, offset=False):
        rng = np.random.default_rng(seed)
        x = np.c_[np.ones(n), rng.normal(size=(n, width - 2)), rng.random(n) < 0.4]
        params = self.draw_params(rng, width, signal)
        shift = rng.normal(0, 0.3, n) if offset else None
        y = self.draw_outcome(rng, params, x, 0.0 if shift is None else shift)
        return Sample(self, y.astype(float), x, params, shift)

    def formula(self, terms="x1 + x2 + x3", zero_terms="x1"):
        return f"y ~ {terms}" + (f" | {zero_terms}" if self.zero_argument else "")

    def from_formula(self, data, terms="x1 + x2 + x3", zero_terms="x1", **arguments):
        options = self.options | ({"free": ["x1"]} if self.kind == "generalized" else {})
        options |= {"trials": "m"} if self.kind == "beta-binomial" else {}
        return self.cls.from_formula(self.formula(terms, zero_terms), data, **options | arguments)


@dataclass(frozen=True)
class Sample:
    case: Case
    y: np.ndarray
    x: np.ndarray
    truth: np.ndarray
    offset: np.ndarray | None = None

    @property
    def shift(self):
        return 0.0 if self.offset is None else self.offset

    @property
    def shares(self):
        """The outcome, over any trials."""
        return self.y / self.case.per_row(len(self.y)).get("trials", 1)

    def designs(self, x=None):
        """The arguments that hold the designs."""
        x = self.x if x is None else x
        columns = x.iloc if hasattr(x, "iloc") else x
        designs = {"exog": columns[:, 1:] if self.case.is_ordered else x}
        if self.case.zero_argument:
            designs[self.case.zero_argument] = columns[:, :2]
        return designs

    def model(self, y=None, x=None, **arguments):
        arguments = self.designs(x) | {"offset": self.offset} | self.case.options | arguments
        arguments = self.case.per_row(len(self.y if y is None else y)) | arguments
        return self.case.cls(self.y if y is None else y, **arguments)

    def fit(self, **options):
        return self.model().fit(**options)

    def take(self, rows):
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, y=self.y[rows], x=self.x[rows], offset=offset)

    def frame(self):
        import pandas as pd

        columns = {f"x{j}": self.x[:, j] for j in range(1, self.x.shape[1])}
        columns |= {"m": TRIALS} if self.case.kind == "beta-binomial" else {}
        return pd.DataFrame({"y": self.y, **columns, "shift": self.shift})

    def objective(self, params):
        return self.case.objective(params, self.y, self.x, self.shift)


def _with_methods(name, cls, kind, methods=("nb2", "nb1", "geometric")):
    return [Case(f"{name}{m}", cls, kind, {"loglike_method": m}, counts=m) for m in methods]


_ZINB = qt.ZeroInflatedNegativeBinomialP
CASES = [
    Case("logit", qt.Logit, "binary"),
    Case("probit", qt.Probit, "binary", link="probit"),
    Case("cloglog", qt.CLogLog, "binary", link="cloglog"),
    Case("firth", qt.FirthLogit, "firth"),
    Case("ols", qt.OLS, "linear"),
    Case("poisson", qt.Poisson, "count"),
    *_with_methods("", qt.NegativeBinomial, "count"),
    Case("truncated-poisson", qt.TruncatedPoisson, "truncated"),
    *_with_methods("truncated-", qt.TruncatedNegativeBinomial, "truncated"),
    Case("zip", qt.ZeroInflatedPoisson, "inflated"),
    Case("zip-probit", qt.ZeroInflatedPoisson, "inflated", {"inflation": "probit"}, "probit"),
    Case("zinb2", _ZINB, "inflated", counts="nb2"),
    Case("zinb1-probit", _ZINB, "inflated", {"p": 1, "inflation": "probit"}, "probit", "nb1"),
    Case("hurdle-poisson", qt.HurdlePoisson, "hurdle"),
    *_with_methods("hurdle-", qt.HurdleNegativeBinomial, "hurdle", ("nb2", "nb1")),
    Case("multinomial", qt.MNLogit, "multinomial"),
    Case("ordered-logit", qt.OrderedLogit, "ordered"),
    Case("ordered-probit", qt.OrderedProbit, "ordered", link="probit"),
    Case("ordered-model", qt.OrderedModel, "ordered", link="probit"),
    Case("generalized", qt.GeneralizedOrderedLogit, "generalized", {"free": [0]}),
    Case("sequential", qt.SequentialLogit, "sequential"),
    Case("gamma", qt.Gamma, "gamma"),
    Case("tweedie", qt.Tweedie, "tweedie"),
    Case("tweedie-1.4", qt.Tweedie, "tweedie", {"power": 1.4}),
    Case("beta", qt.Beta, "beta"),
    Case("beta-binomial", qt.BetaBinomial, "beta-binomial"),
]
BY_NAME = {case.name: case for case in CASES}
# One of each kind, for tests of code that the variants of a kind share.
KINDS = [
    BY_NAME[name]
    for name in [
        "logit",
        "firth",
        "ols",
        "poisson",
        "nb2",
        "truncated-nb2",
        "zinb2",
        "hurdle-nb2",
        "multinomial",
        "ordered-logit",
        "generalized",
        "sequential",
        "gamma",
        "tweedie",
        "beta",
        "beta-binomial",
    ]
]


def flat(values):
    """Parameters as a vector, equation by equation."""
    return np.asarray(values).ravel(order="F")


def differences(function, at, step=1e-4):
    """The Jacobian, with the argument along the last axis, by a fourth-order central formula."""

    def along(direction):
        near, far = (
            np.asarray(function(at + k * direction)) - np.asarray(function(at - k * direction))
            for k in (1, 2)
        )
        return (8 * near - far) / (12 * step)

    return np.stack([along(step * unit) for unit in np.eye(len(at))], axis=-1)


def assert_same_fit(a, b, tolerance=2e-6):
    """Within the accuracy contract of each other."""
    assert a.converged
    assert b.converged
    np.testing.assert_allclose((flat(a.params) - flat(b.params)) / flat(b.bse), 0, atol=tolerance)
    np.testing.assert_allclose(flat(a.bse), flat(b.bse), rtol=tolerance)
    np.testing.assert_allclose(a.llf, b.llf, rtol=1e-10)
