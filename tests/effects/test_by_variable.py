"""avg_slopes, avg_comparisons and avg_predictions, against differences of the textbook mean."""

import formulaic
import numpy as np
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from quantal._effects import averager
from tests.cases import BY_NAME, differences, flat

TERMS = "x1 + age * sex + I(age**2) + bs(income, df=4) + smoker"
COLUMNS = [
    "term",
    "contrast",
    "group",
    "estimate",
    "std_error",
    "statistic",
    "p_value",
    "conf_low",
    "conf_high",
]


def survey(case, n=500):
    rng, data = np.random.default_rng(5), case.simulate(n, offset=True).frame()
    return data.assign(
        age=rng.uniform(2, 7, n), sex=rng.choice(["f", "m", "x"], n), income=rng.gamma(9, size=n),
        smoker=rng.random(n) < 0.3, w=rng.integers(1, 4, n),
    )  # fmt: skip


class Oracle:
    """Average predictions through formulaic's design and the textbook mean."""

    def __init__(self, case, data):
        self.case, self.data = case, data
        self.res = case.from_formula(data, TERMS, offset="shift", freq_weights="w").fit()
        terms = TERMS.replace("df=4", "df=4, extrapolation='extend'")
        self.spec = formulaic.model_matrix(
            terms, data.loc[data.index.repeat(data.w)].reset_index()
        ).model_spec

    def mean(self, rows=slice(None), **changes):
        data = self.data.assign(**changes)[rows]
        x = self.spec.get_model_matrix(data).to_numpy(float)
        return lambda p: np.average(self.case.mean(p, x, data["shift"].to_numpy()), 0, data.w)

    def slope(self, name, rows=slice(None)):
        low, high = (self.mean(rows, **{name: self.data[name] + h}) for h in (-1e-4, 1e-4))
        return lambda p: (high(p) - low(p)) / 2e-4

    def difference(self, low, high):
        low, high = self.mean(**low), self.mean(**high)
        return lambda p: high(p) - low(p)

    def check(self, table, function):
        params = flat(self.res.params)
        jacobian = np.atleast_2d(differences(function, params))
        errors = np.sqrt(np.einsum("jp,pq,jq->j", jacobian, self.res.cov_params(), jacobian))
        assert_allclose(table.estimate, function(params), rtol=1e-5, atol=1e-8)
        assert_allclose(table.std_error, errors, rtol=1e-4)


@pytest.fixture
def oracle(kind, monkeypatch):
    monkeypatch.setattr(averager, "_BLOCK_CELLS", 4000)
    return Oracle(kind, survey(kind))


def test_slopes(oracle):
    table = oracle.res.avg_slopes()
    assert list(table.columns) == COLUMNS
    assert list(table.term.unique()) == ["x1", "age", "sex", "income", "smoker"]
    for name in ("x1", "age", "income"):
        oracle.check(table[table.term == name], oracle.slope(name))
    oracle.check(table[table.contrast == "x - f"], oracle.difference({"sex": "f"}, {"sex": "x"}))
    smoking = oracle.difference({"smoker": False}, {"smoker": True})
    oracle.check(table[table.contrast == "True - False"], smoking)
    if oracle.case.is_categorical:
        assert list(table.group[:4]) == [0, 1, 2, 3]


def test_comparisons_and_predictions(oracle):
    res = oracle.res
    oracle.check(
        res.avg_comparisons("income"), oracle.difference({}, {"income": oracle.data.income + 1})
    )
    oracle.check(
        res.avg_comparisons({"age": -0.5}), oracle.difference({}, {"age": oracle.data.age - 0.5})
    )
    low, high = oracle.mean(age=3), oracle.mean(age=5)
    ratio = res.avg_comparisons({"age": (3, 5)}, comparison="ratio")
    oracle.check(ratio, lambda p: high(p) / low(p))
    own = ratio[ratio.estimate > 0]
    assert_allclose(own.statistic, np.log(own.estimate) * own.estimate / own.std_error)
    oracle.check(res.avg_predictions(), oracle.mean())
    grid = res.avg_predictions({"sex": None, "age": [3, 4]})
    oracle.check(grid[grid.contrast == "m, 4"], oracle.mean(sex="m", age=4))


def test_subgroups(oracle):
    table, data = oracle.res.avg_slopes("age", by=["sex", "x3"]), oracle.data
    assert len(table) == 6 * (4 if oracle.case.is_categorical else 1)
    chosen = table[(table.sex == "m") & (table.x3 == 1)]
    oracle.check(chosen, oracle.slope("age", (data.sex == "m") & (data.x3 == 1)))


@pytest.mark.parametrize("at", ["mean", "median"])
def test_typical_row_and_new_data(kind, at):
    data = survey(kind)
    res = kind.from_formula(data, TERMS, offset="shift").fit()
    row = (
        data[["x1", "age", "income", "shift"]]
        .agg([at])
        .assign(sex=data.sex.mode()[0], smoker=False)
    )
    assert_allclose(res.avg_predictions(newdata=at).estimate, np.ravel(res.predict(row)))
    typical, given = (res.avg_slopes(newdata=newdata) for newdata in (at, row))
    assert_allclose(typical.estimate, given.estimate, rtol=1e-6, atol=1e-9)
    assert_allclose(res.avg_slopes(newdata=data).estimate, res.avg_slopes().estimate)


def test_without_a_formula_the_variables_are_the_columns(kind):
    sample = kind.simulate()
    res = sample.fit()
    assert_allclose(res.avg_slopes().estimate, res.get_margeff().margeff.ravel())
    change = res.avg_comparisons({"x3": (0, 1)})
    assert_allclose(change.std_error, res.get_margeff(dummy=True).margeff_se[2])
    by = res.avg_predictions(by=sample.x[:, 3])
    assert_allclose(by.estimate[by.by == 1], res.predict()[sample.x[:, 3] == 1].mean(axis=0))


def test_contrasts_use_the_chosen_base_and_numeric_factors(anes):
    res = qt.OLS.from_formula("vote ~ C(educ, Treatment(4)) + age", anes).fit()
    table = res.avg_slopes("educ")
    assert list(table.contrast) == [f"{level} - 4" for level in (1, 2, 3, 5, 6, 7)]
    assert_allclose(table.estimate, res.params[1:7])
    assert_allclose(table.p_value, res.pvalues[1:7])


def test_jumps_and_logarithms_near_zero(anes):
    data = anes.assign(size=anes.popul + 1e-9)
    res = qt.OLS.from_formula("vote ~ age + I(age >= 40) + np.log(size) + I(educ > 3)", data).fit()
    with pytest.warns(UserWarning, match="flat in 'educ'"):
        table = res.avg_slopes()
    assert_allclose(
        table.estimate,
        [res.params["age"], res.params.iloc[3] * (1 / data["size"]).mean(), 0],
        rtol=1e-6,
    )


def test_bad_arguments():
    case = BY_NAME["logit"]
    res = case.from_formula(survey(case), "np.log(age) + sex").fit()
    for call, message in [
        (lambda: res.avg_slopes("height"), "'height' is not a variable"),
        (lambda: res.avg_slopes(by="height"), "no column 'height'"),
        (lambda: res.avg_slopes(newdata="mode"), "newdata must be"),
        (lambda: res.avg_comparisons({"sex": 1}), "pair"),
        (lambda: res.avg_comparisons({"sex": ("f", "q")}), "level 'q'"),
        (lambda: res.avg_comparisons({"age": -5}), "not finite at these values of 'age'"),
        (lambda: res.avg_comparisons(comparison="odds"), "comparison must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
def test_intervals_for_effects_cover_95_percent(kind):
    """The design is fixed, so the target is the true average slope over its rows."""
    sample, rng, covered = kind.simulate(1000, signal=0.6), np.random.default_rng(1), []
    moved = differences(lambda t: kind.mean(sample.truth, sample.x + t * [0, 1, 0, 0]), np.zeros(1))
    truth = moved.mean(axis=0).ravel()
    for _ in range(600):
        res = sample.model(y=kind.draw_outcome(rng, sample.truth, sample.x)).fit()
        table = res.avg_slopes("x1")
        covered.append((table.conf_low < truth) & (truth < table.conf_high))
    # 600 draws give a standard error of 0.009.
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.028)
