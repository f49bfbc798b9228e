"""Write values.txt for check_core.c, from mpmath and the NumPy engine: none comes from the core.

Run ``python -m tests.native.make_values``. Each line is a record, which the C reads in order.
"""

from pathlib import Path

import numpy as np

import quantal as qt
from quantal._design.matrix import Matrix
from quantal._engine.engine import Engine
from quantal._engine.requests import EffectRequest, SweepRequest
from quantal._structures.choice.kernel import _mixing
from quantal._structures.random.quadrature import GroupTotals, Rule
from tests.cases import CASES
from tests.engine.test_vector_math import FUNCTIONS, exact

N_ROWS, WIDTH, GROUP, N_CODES = 150, 14, 5, 7
LINKS, COUNTS = ("logit", "probit", "cloglog"), ("poisson", "nb2", "nb1", "geometric")
RNG, NUMPY = np.random.default_rng(0), Engine("numpy")
X = np.c_[np.ones(N_ROWS), RNG.normal(size=(N_ROWS, WIDTH - 1)).round(1)]
GROUPS = np.arange(N_ROWS) // GROUP


def record(*parts, digits=14):
    words = (
        part if isinstance(part, str) else " ".join(f"{v:.{digits}g}" for v in np.ravel(part))
        for part in parts
    )
    return " ".join(filter(None, words))


def totals(kernel, theta):
    """The parameters, the log-likelihood, the score, and the information times 1, 1/2, 1/3..."""
    loglike, score, matrix, _ = kernel.sweep(theta, SweepRequest("observed"))
    return theta, loglike, score, matrix @ (1 / np.arange(1, len(theta) + 1))


def functions():
    for name, (_, points, allowed) in FUNCTIONS.items():
        some = slice(None, None, len(points) // 24)
        pairs = np.c_[points[some], exact(name)[0][some]]
        yield record("function", name, len(pairs), allowed + 0.5, pairs, digits=17)


def problem(spec, rows, layout, coded=0):
    """Every design is some first columns of X; the first may then have a factor."""
    twin, widths = layout.family.twin, [design.width for design in rows.designs]
    predictors = np.array([[*p[:6], 0] for p in layout.predictors])
    if coded:
        widths[0], predictors[0, 2], predictors[0, 6] = WIDTH, WIDTH, 1
    options = LINKS.index(twin.link), COUNTS.index(twin.count_kind), twin.n_levels, twin.base
    sizes = layout.n_params, len(widths), *widths, len(predictors)
    return spec, twin.name, options, sizes, predictors, rows.outcome()


def sweeps():
    # A record has no room for trials or a power.
    for case in (c for c in CASES if c.name not in ("firth", "beta-binomial", "tweedie-1.4")):
        sample = case.simulate(N_ROWS, WIDTH)
        sample.y[:] = sample.y.round(1)
        if case.kind in ("gamma", "beta"):
            sample.y[:] = sample.y.clip(0.05, 0.95 if case.kind == "beta" else None)
        if case.is_count:
            sample.y[-1] = 200
        spec = sample.model(x=X)._spec
        rows, layout = spec.observed.rows, spec.layout
        theta = spec.parameters.to_natural(sample.truth).round(2)
        kernel, pushes = NUMPY.bind(rows, layout), [[] for _ in layout.equations]
        means = kernel.effects(theta, Matrix.ones(N_ROWS), EffectRequest(False, 0, pushes))
        yield record(
            "sweep", *problem(case.name, rows, layout), *totals(kernel, theta),
            layout.family.n_outcomes, len(layout.equations), layout.equation_of, means.value,
        )  # fmt: skip
    dummies = np.arange(N_ROWS)[:, None] % N_CODES == np.arange(1, N_CODES)
    spec = qt.Poisson(RNG.poisson(2, N_ROWS), np.c_[X, dummies])._spec
    rows, theta = spec.observed.rows, RNG.normal(0, 0.1, spec.layout.n_params).round(2)
    found = totals(NUMPY.bind(rows, spec.layout), theta)
    yield record("sweep", *problem("coded", rows, spec.layout, 1), *found, 0)


def choices():
    places = np.arange(N_ROWS) % GROUP
    one = places == RNG.integers(GROUP, size=N_ROWS // GROUP)[GROUPS]
    given = {"exog": X[:, 1:4], "groups": GROUPS, "alternatives": places}
    random = {"x1": "normal", "x3": "lognormal"}
    models = {
        "conditional": (0, qt.ConditionalLogit(one, **given)),
        "nested": (0, qt.NestedLogit(one, **given, nests={"a": [0, 1], "b": [2, 3, 4]})),
        "matched": (1, qt.ConditionalLogit(one | np.roll(one, 1), **given)),
        "mixed": (2, qt.MixedLogit(one, **given, random=random, n_draws=20, draws="halton")),
    }
    for name, (model, fitted) in models.items():
        rows, layout = fitted._spec.observed.rows, fitted._spec.layout
        classes, lambda_of, mixing = 0 * places, [-1], (0,)
        if name == "nested":
            classes, lambda_of = layout.family.nests(places), layout.family.lambda_of
        elif name == "matched":
            classes, lambda_of = rows.y, [-1, -1]
        elif name == "mixed":
            columns, shapes, spreads, n_draws, _, _, bases, seed, _ = _mixing(layout.family, rows)
            mixing = len(columns), columns, shapes, spreads, bases, n_draws, seed
        theta = np.array([0.4, -0.7, -0.3, 0.6, 0.8])[: layout.n_params]
        yield record(
            "choice", name, model, layout.n_params, 1.0 * classes, rows.first_events,
            len(lambda_of), lambda_of, *mixing, *totals(NUMPY.bind(rows, layout), theta),
        )  # fmt: skip


def intercepts():
    spec = qt.Poisson(RNG.poisson(2, N_ROWS), X, random_intercept=GROUPS)._spec
    kernel, rule = NUMPY.bind(spec.observed.rows, spec.layout), Rule.of(40, False)
    theta = RNG.normal(0, 0.1, WIDTH + 1).round(2)
    loglike, score, _, _ = kernel._sum(theta, rule, True, GroupTotals())
    inner = problem("poisson", kernel._together[0], kernel._inner)
    yield record("intercept", *inner, rule.n_nodes, rule.table, theta, loglike, score)


def algebra():
    matrix, slope = X.T @ X, RNG.normal(0, 50, WIDTH).round(1)
    yield record("cholesky", matrix, slope, np.linalg.solve(matrix, slope))
    # A lasso whose solution is chosen first, and its slope made to fit.
    x = RNG.normal(size=WIDTH).round(1) * (np.arange(WIDTH) % 3 > 0)
    yield record("lasso", matrix, matrix @ x + 20 * np.where(x, np.sign(x), 0.5), 20, x)


if __name__ == "__main__":
    lines = [record("data", X), *functions(), *sweeps(), *choices(), *intercepts(), *algebra()]
    Path(__file__).with_name("values.txt").write_text("\n".join(lines) + "\n")
