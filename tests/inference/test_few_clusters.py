"""CR2 and CR3 against clubSandwich, the wild bootstrap, and a covariance of the caller's."""

import io
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from benchmarks.coverage import cluster_sizes
from tests.inference.references import CLUSTERED, CLUSTERS, from_r

BY_G = {"groups": "g"}
MODELS = {
    "ols": (qt.OLS, "amount ~ x + z + treated"),
    "logit": (qt.Logit, "event ~ x + z + treated"),
    "probit": (qt.Probit, "event ~ x + z + treated"),
    "poisson": (qt.Poisson, "count ~ x + z + treated"),
    "gamma": (qt.Gamma, "amount ~ x + z + treated"),
    "ols_by_year": (qt.OLS, "amount ~ x + z | year"),
    "poisson_by_year": (qt.Poisson, "count ~ x + z | year"),
    "ols_two_way": (qt.OLS, "amount ~ x + z | g + year"),
    "weighted_poisson": (qt.Poisson, "count ~ x + z + treated"),
    "weighted": (qt.OLS, "amount ~ x + z + treated"),
}


def fit(key, cov_type="CR2", **options):
    cls, formula = MODELS[key]
    model = cls.from_formula(formula, CLUSTERED, prob_weights="w" if "weighted" in key else None)
    return model.fit(cov_type=cov_type, cov_kwds=BY_G, **options)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize(("key", "cov_type"), [(k, t) for k in MODELS for t in CLUSTERS["fits"][k]])
@pytest.mark.grid
def test_against_clubsandwich(key, cov_type, backend):
    res, expected = fit(key, cov_type, backend=backend), CLUSTERS["fits"][key][cov_type]
    table, joint = res.summary_frame().loc[["x", "z"]], res.wald_test("x = 0, z = 0")
    assert_allclose([table.std_error, table.df], [expected["se"], expected["df"]], 1e-6)
    assert_allclose([joint.statistic, joint.df_denom], [expected["F"], expected["df_denom"]], 1e-6)


def test_biochemists():
    data = from_r("pscl", "bioChemists")
    res = qt.Poisson.from_formula("art ~ fem + ment", data).fit(
        cov_type="CR2", cov_kwds=(groups := {"groups": np.floor(2 * data.phd)})
    )
    found = [
        r.summary_frame().loc["ment", ["std_error", "df"]]
        for r in (res, res.with_cov("CR3", groups))
    ]
    assert_allclose(found, [[0.00441810, 4.127697], [0.00504601, 3.663810]], 2e-5)


@pytest.mark.parametrize("cov_type", ["CR2", "CR3"])
@pytest.mark.parametrize(
    ("cls", "y"), [(qt.Poisson, "count"), (qt.Gamma, "amount"), (qt.OLS, "amount")]
)
@pytest.mark.grid
def test_absorbed_effects_are_dummies(cls, y, cov_type):
    absorbed, dummies = (
        cls.from_formula(f"{y} ~ x + z {rest}", CLUSTERED).fit(cov_type=cov_type, cov_kwds=BY_G)
        for rest in ("| g + year", "+ C(g) + C(year)")
    )
    assert_allclose(*(r.summary_frame().loc[["x", "z"]] for r in (absorbed, dummies)), 1e-5)
    tests = [res.wild_test("x = 0.3") for res in (absorbed, dummies)]
    assert_allclose(*([test.statistic, test.pvalue] for test in tests), 1e-6)


def test_every_model_is_near_the_jackknife(kind):
    if kind.cls is qt.FirthLogit:
        pytest.skip("it is refused")
    frame = kind.simulate(2400).frame().assign(g=np.arange(2400) ** 2 // 480_000)
    options = kind.options | ({"trials": "m"} if "m" in frame else {})

    def on(rows, **more):
        return kind.cls.from_formula("y ~ x1 + x2", rows, **options).fit(**more)

    res = on(frame, cov_type="CR3", cov_kwds=BY_G)
    moves = [np.ravel(on(frame[frame.g != g]).params - res.params) for g in frame.g.unique()]
    assert_allclose(np.ravel(res.bse), np.sqrt(np.square(moves).sum(axis=0)), 0.15)
    assert (np.ravel(res.with_cov("CR2", BY_G).bse) < np.ravel(res.bse)).all()


def test_frequency_weights_are_repeated_rows():
    data = CLUSTERED.assign(n=1 + CLUSTERED.year % 3)
    found = [
        qt.Logit.from_formula("event ~ x + z", rows, **options).fit(cov_type="CR2", cov_kwds=BY_G)
        for rows, options in (
            (data, {"freq_weights": "n"}),
            (data.loc[data.index.repeat(data.n)].reset_index(), {}),
        )
    ]
    assert_allclose(*(res.summary_frame() for res in found), 1e-6)


def test_effects_and_a_saved_fit_keep_their_degrees_of_freedom():
    res, file = fit("ols"), io.StringIO()
    assert_allclose(res.avg_slopes("x").df, CLUSTERS["fits"]["ols"]["CR2"]["df"][0], 1e-6)
    res.save(file)
    file.seek(0)
    assert_allclose(qt.load(file).summary_frame(), res.summary_frame(), 1e-12)


def test_the_wild_bootstrap_by_its_definition():
    x, y = qt.add_constant(CLUSTERED[["z", "treated"]]).to_numpy(float), CLUSTERED["count"]
    mean = qt.Poisson(y, x, offset=0.3 * CLUSTERED.x).fit().predict().to_numpy()
    roots = np.sqrt(mean)
    rest = CLUSTERED.x - x @ np.linalg.lstsq(x * roots[:, None], CLUSTERED.x * roots, None)[0]
    scores = (rest * (y - mean)).groupby(CLUSTERED.g).sum().to_numpy()
    totals = np.array(list(itertools.product([1, -1], repeat=9))) @ scores
    test = fit("poisson").wild_test("x = 0.3")
    assert (test.enumerated, test.n_draws) == (True, 512)
    assert_allclose(test.statistic, totals[0] ** 2 / np.square(scores).sum(), 1e-6)
    assert test.pvalue == np.mean(np.abs(totals) >= abs(totals[0]) - 1e-9)
    drawn = [fit("poisson").wild_test("x = 0.3", 499, seed=1) for _ in range(2)]
    assert not drawn[0].enumerated
    assert drawn[0].pvalue == drawn[1].pvalue == pytest.approx(test.pvalue, abs=0.08)


def test_a_matrix_of_the_callers():
    res = qt.NegativeBinomial.from_formula("count ~ x + z", CLUSTERED).fit()
    robust = res.with_cov("HC0")
    given = res.with_cov(robust.cov_params().iloc[::-1, [1, 0, 3, 2]])
    assert_allclose(given.summary_frame(), robust.summary_frame())
    assert_allclose(given.avg_slopes().std_error, robust.avg_slopes().std_error)
    assert res.with_cov(robust.cov_params().to_numpy(), df=7).t_test("x = 0").df == 7


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda v: v.to_numpy()[1:], "has shape"),
        (lambda v: v.rename({"x": "age"}), "'age', which are not parameters"),
        (lambda v: v + np.triu(v, 1), "not symmetric"),
        (lambda v: -v, "negative variance"),
        (lambda v: v.iloc[1:, 1:], "no finite value for 'Intercept'"),
    ],
)
def test_a_bad_matrix(change, message):
    res = fit("logit")
    with pytest.raises(qt.DataError, match=message):
        res.with_cov(change(res.cov_params()))


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*clusters")
def test_sizes_with_a_dozen_unequal_clusters():
    normal, _, *corrected = cluster_sizes(qt.Logit, 12, 500)
    assert normal > 0.1
    assert 0.01 < min(corrected) <= max(corrected) < 0.1
