"""The compiled bases, against formulaic's and SciPy's."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

import quantal as qt
from quantal._formulas.curves import Curves
from quantal._formulas.distinct import DistinctValues
from quantal._formulas.pieces import cubic_pieces

RNG = np.random.default_rng(36)
FRAME = pd.DataFrame(
    {"x": RNG.gamma(2, size=700), "z": RNG.integers(40, size=700), "y": RNG.normal(size=700)}
)
FRAME["g"] = RNG.choice([*"abc"], 700)
NEW = FRAME.head(300).assign(x=np.linspace(-3, 20, 300), z=np.arange(-100, 200))


@pytest.mark.parametrize(
    "terms",
    [
        "cr(x, df=5)",
        "cr(z, df=4, constraints='center')",
        "cr(x, knots=[1, 2.5], lower_bound=-1, upper_bound=30)",
        "cr(x, df=4, lower_bound=1, upper_bound=4)",
        "cc(z, df=5)",
        "cc(x, df=2)",
        "cc(x, df=4, constraints='center')",
        "bs(x, df=6, extrapolation='extend')",
        "bs(z, df=5, degree=1, extrapolation='extend')",
        "bs(x, knots=[1, 1, 3], degree=2, extrapolation='extend')",
        "cr(x, df=3):g",
        "g:cr(x, df=3)",
        "cr(x, df=3):z",
        "cr(x, df=3):cr(z, df=3)",
    ],
)
@pytest.mark.grid
def test_they_give_formulaics_columns(terms, isa):
    theirs = model_matrix(f"0 + {terms}", FRAME)
    res = qt.OLS.from_formula(f"y ~ 0 + {terms}", FRAME).fit()
    assert res.model.exog_names == list(theirs.columns)
    assert_allclose(res.model.exog, theirs, 1e-10, 1e-12)
    expected = theirs.model_spec.get_model_matrix(NEW) @ res.params
    assert_allclose(res.predict(NEW), expected, 1e-9, 1e-10)


@pytest.mark.parametrize("is_cyclic", [False, True])
def test_cubic_pieces_and_their_slopes(is_cyclic):
    knots, x = (0.0, 0.1, 1.0, 1.5, 4.0), np.linspace(0, 4, 41)
    values = np.eye(5)[:, :4] + np.eye(5, 4, -4) if is_cyclic else np.eye(5)
    expected = CubicSpline(knots, values, bc_type="periodic" if is_cyclic else "natural")
    curves = Curves.of(x, cubic_pieces(knots, is_cyclic))
    assert_allclose(curves.dense(), expected(x), atol=1e-13)
    assert_allclose(curves.derivative(0).dense(), expected(x, 1), atol=1e-12)


@pytest.mark.parametrize(
    "x",
    [
        RNG.normal(size=50_000),
        RNG.standard_cauchy(50_000).round(1),
        np.r_[np.zeros(50_000), -0.0, np.nan, 1e300, -1e300, 1e-300],
        np.arange(40_000)[::-1],
    ],
)
def test_quantiles_of_distinct_values(x):
    values, expected = DistinctValues(x), np.unique(x[~np.isnan(x)])
    assert_allclose(values.spread(3), np.quantile(expected, [0, 0.5, 1]))
    assert_array_equal(values.at(np.arange(len(values))), expected)


@pytest.mark.filterwarnings("ignore::quantal.BoundaryWarning")
def test_every_structure_reads_the_columns_that_are_not_stored():
    data = FRAME.assign(won=FRAME.y > 0, firm=FRAME.z // 4, pair=np.arange(700) // 7)
    columns = model_matrix("0 + cr(x, df=2, constraints='center')", data).to_numpy()
    data = data.assign(a=columns[:, 0], b=columns[:, 1])

    def results(x):
        plain = qt.Logit.from_formula(f"won ~ {x}", data)
        fits = [
            qt.Logit.from_formula(f"won ~ {x} | firm", data).fit(),
            qt.ConditionalLogit.from_formula(f"won ~ {x}", data, groups="pair").fit(),
            qt.Poisson.from_formula(f"z ~ {x} + (1 | firm)", data).fit(),
            qt.Poisson.from_formula(f"z ~ {x} + (1 | firm) + (1 | pair)", data).fit(),
            plain.fit_path(n_lambdas=3),
            plain.fit_by("g"),
        ]
        scanned = plain.fit().scan(data[["z"]]).p_value
        return np.concatenate([*(np.ravel(fit.params) for fit in fits), scanned])

    assert_allclose(results("cr(x, df=2, constraints='center')"), results("a + b"), 1e-5, 1e-7)


def test_no_basis_is_stored():
    rng, n = np.random.default_rng(0), 100_000
    frame = pd.DataFrame({"x": rng.random(n), "z": rng.random(n), "y": rng.random(n) < 0.4})
    qt.Logit.from_formula("y ~ s(x)", frame.head(500)).fit()
    tracemalloc.start()
    qt.Logit.from_formula("y ~ s(x, k=20) + te(x * z, z)", frame).fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8 * n
