"""What real tables of choices are like, and what is refused."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from quantal._structures.choice.sampled import SampledKernel
from tests.choices.markets import COLUMNS, LABELS, make
from tests.choices.markets import trips as simulate

pytestmark = pytest.mark.grid

EXACT = ["conditional", "matched", "nested", "sobol"]


def same(a, b, rtol=1e-6):
    assert_allclose([a.params, a.bse], [b.params, b.bse], rtol=rtol, atol=1e-8)
    assert_allclose([a.llf, a.nobs], [b.llf, b.nobs])


@pytest.mark.parametrize("name", EXACT)
def test_order_library_and_engine_do_not_matter(name, trips):
    res, ordered = make(name, trips).fit(), trips.sort_values(["trip", "mode"])
    same(res, other := make(name, ordered).fit())
    assert_allclose(res.predict(), other.predict().loc[trips.index], rtol=1e-6)
    same(res, make(name, pl.from_pandas(trips)).fit())
    same(res, make(name, trips).fit(backend="numpy"))
    same(res, make(name, trips).fit(method="bfgs"), 1e-5)


def test_units_and_origins_do_not_matter(trips):
    for name in EXACT:
        res = make(name, trips).fit()
        moved = make(name, trips.assign(time=trips["time"] * 1e6, wait=trips["wait"] + 1e7)).fit()
        assert_allclose(moved.tvalues, res.tvalues, rtol=1e-5)


def test_arrays_and_a_chosen_label(trips):
    res = make("conditional", trips).fit()
    same(
        res,
        qt.ConditionalLogit(
            trips["chosen"].to_numpy(), trips[COLUMNS].to_numpy(), groups=trips["trip"].to_numpy()
        ).fit(),
    )
    label = trips["trip"].map(trips[trips["chosen"]].set_index("trip")["mode"])
    same(res, make("conditional", trips.assign(chosen=label)).fit())


def test_the_second_part_is_a_multinomial_logit(anes):
    long = anes.reset_index().merge(pd.DataFrame({"party": sorted(set(anes["PID"]))}), "cross")
    res = qt.ConditionalLogit.from_formula(
        "PID ~ 0 | age + C(vote)", long, groups="index", alternatives="party"
    ).fit(cov_type="HC0")
    wide = qt.MNLogit.from_formula("PID ~ age + C(vote)", anes).fit(cov_type="HC0")
    assert_allclose([res.params, res.bse], [np.ravel(wide.params), np.ravel(wide.bse)], rtol=1e-6)
    assert_allclose(
        qt.diagnostics.hausman_mcfadden(res)["statistic"],
        qt.diagnostics.hausman_mcfadden(wide)["statistic"],
        atol=1e-5,
    )
    assert_allclose(
        res.avg_slopes("age")[["estimate", "std_error"]],
        wide.avg_slopes("age")[["estimate", "std_error"]],
        rtol=1e-5,
    )


@pytest.mark.parametrize("name", ["conditional", "matched", "nested"])
def test_frequency_weights_are_repeats(name, trips):
    copies = [
        trips[trips["weight"] > i].assign(trip=lambda d, i=i: d["trip"] + 10_000 * i)
        for i in range(3)
    ]
    for options in (
        {},
        {"cov_type": "HC1"},
        {"cov_type": "cluster", "cov_kwds": {"groups": "person"}},
    ):
        same(
            make(name, trips, freq_weights="weight").fit(**options),
            make(name, pd.concat(copies, ignore_index=True)).fit(**options),
        )


def test_gaps_and_unavailable_alternatives(trips):
    data = trips.assign(available=trips["chosen"] | (trips["toll"] < 0.3))
    data.loc[~data["available"], "cost"] = np.nan
    data.loc[data["trip"].isin(range(10)) & data["chosen"], "time"] = np.nan
    res = make("nested", data, available="available").fit()
    same(res, make("nested", data[data["available"] & (data["trip"] >= 10)]).fit())
    assert (res.predict()[~data["available"]] == 0).all()
    assert "no event dropped" in str(res.summary())
    assert "nothing but events dropped" in str(res.summary())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"available": 0}, {"available": "available"}, "Group 7 chose an alternative"),
        ({"person": 99}, {}, "Group 7 is under two people"),
        ({"weight": 9}, {"freq_weights": "weight", "panel": None}, "Group 7 has two values"),
    ],
)
def test_errors_name_the_group(trips, change, options, message):
    data = trips.assign(available=1)
    data.loc[(data["trip"] == 7) & data["chosen"], list(change)] = list(change.values())
    with pytest.raises(qt.DataError, match=message):
        make("sobol", data, **options)


def test_other_refusals(trips):
    with pytest.raises(qt.DataError, match=r"Group 7 lists the alternative '\w+' twice"):
        make(
            "conditional",
            pd.concat([trips, trips[(trips["trip"] == 7) & ~trips["chosen"]]], ignore_index=True),
        )
    with pytest.raises(qt.DataError, match=r"Group \d+ lies in two clusters"):
        make("conditional", trips).fit(cov_type="cluster", cov_kwds={"groups": "mode"})
    with pytest.raises(qt.DataError, match=r"Person \d+ lies in two clusters"):
        make("sobol", trips).fit(cov_type="cluster", cov_kwds={"groups": "trip"})
    with pytest.raises(qt.DataError, match="has several events"):
        make("nested", trips.assign(chosen=trips["top_two"]))
    with pytest.raises(qt.DataError, match="needs its rows in memory"):
        make("conditional", pl.from_pandas(trips).lazy())
    with pytest.raises(qt.DataError, match="cost"):
        make("conditional", trips.assign(cost=np.where(trips["trip"] == 7, np.inf, trips["cost"])))
    res = make("conditional", trips).fit()
    for refused in (
        lambda: res.with_cov("HC3"),
        res.get_margeff,
        lambda: qt.diagnostics.vuong(res, res),
    ):
        with pytest.raises(ValueError, match=r"(?i)use "):
            refused()


@pytest.mark.parametrize("name", EXACT)
def test_a_trait_of_the_chooser_is_aliased(name, trips):
    with pytest.warns(qt.CollinearityWarning, match="'income' never varies.*second part"):
        res = make(name, trips, "chosen ~ income + cost + time | 0").fit()
    plain = make(name, trips, "chosen ~ cost + time | 0").fit()
    assert np.isnan(res.params["income"])
    assert_allclose(res.params.iloc[1:], plain.params, rtol=1e-6)
    assert_allclose(res.predict(), plain.predict(), rtol=1e-6)
    with pytest.warns(qt.CollinearityWarning):
        assert (
            res.predict(
                trips.assign(income=trips["toll"]), **({"n_events": 1} if name == "matched" else {})
            )
            .isna()
            .all()
        )


@pytest.mark.parametrize("name", ["conditional", "nested", "sobol"])
def test_separation(name, trips):
    data = trips.assign(coupon=1.0 * (trips["chosen"] & (trips["trip"] < 6)))
    model = make(name, data, "chosen ~ cost + time + coupon | 0")
    assert qt.diagnostics.separation(model).columns == ["coupon"]
    with pytest.warns(qt.SeparationWarning, match="coupon"):
        assert not model.fit().converged
    res = model.fit(separation="drop")
    assert (res.separated == (data["trip"] < 6)).all()
    expected = make(name, data[data["trip"] >= 6], "chosen ~ cost + time | 0").fit()
    assert_allclose(res.params.dropna(), expected.params, rtol=1e-6)


def test_complete_separation_names_its_column(trips):
    with pytest.warns(qt.SeparationWarning, match="Complete separation.* by 'cost',? so"):
        make("conditional", trips.assign(cost=1.0 * trips["chosen"])).fit()


def test_lambdas_that_are_not_identified(trips):
    for nests in ({"one": ["bus"]}, {"all": list(set(trips["mode"]))}):
        with pytest.raises(qt.DataError, match="not identified"):
            make("nested", trips, nests=nests)
    full = trips[trips.groupby("trip")["mode"].transform("size") == 5]
    with pytest.raises(qt.DataError, match="not identified"):
        make("nested", full, "chosen ~ 0 | 1").fit()


def test_a_lambda_outside_its_range(trips):
    with pytest.warns(UserWarning, match=r"lambda:odd is 1\.\d+, outside \(0, 1\]"):
        make("nested", trips, nests={"odd": ["bus", "car"]}).fit()


def test_a_spread_of_zero_is_a_boundary():
    n_held = 0
    for seed in range(6):
        data = simulate(seed=seed, spread=0)
        plain = make("conditional", data).fit()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            res = make("sobol", data, n_draws=100).fit()
        assert res.converged
        assert_allclose(res.model.loglike(res.params), res.llf, rtol=1e-13)
        assert [w.category for w in caught] == [qt.BoundaryWarning] * int(
            res.params["sd:time"] <= 0
        )
        if caught:
            n_held += 1
            assert np.isnan(res.bse["sd:time"])
            assert_allclose([res.params[:4], res.bse[:4]], [plain.params, plain.bse], rtol=1e-6)
            assert qt.diagnostics.lr_test(plain, res).pvalue == 1
    assert n_held >= 2


def test_statsmodels_form(trips):
    from statsmodels.discrete.conditional_models import ConditionalLogit

    import quantal.api as sm

    y, x = trips["top_two"].astype(int), trips[COLUMNS]
    with pytest.warns(UserWarning, match="Dropped"):
        theirs = ConditionalLogit(y, x, groups=trips["trip"]).fit(method="newton")
    by_formula = sm.formula.conditional_logit(
        "y ~ 0 + " + "+".join(COLUMNS), trips.assign(y=y), groups=LABELS["groups"]
    )
    for model in (sm.ConditionalLogit(y, x, groups=trips["trip"]), by_formula):
        ours = model.fit()
        pd.testing.assert_frame_equal(ours.conf_int(), theirs.conf_int(), rtol=1e-4)
        assert_allclose(
            [ours.llf, ours.nobs, ours.n_groups], [theirs.llf, theirs.nobs, theirs.n_groups]
        )
        assert "No. groups" in str(ours.summary())


@pytest.mark.parametrize("nests", [None, {"a": [0, 1]}])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e200])
@pytest.mark.parametrize("row", [1, 77_777, 119_999])
def test_a_large_design_is_checked_by_its_fit(row, value, nests):
    rng, rows = np.random.default_rng(0), np.arange(120_000)
    x = pd.DataFrame(rng.normal(size=(len(rows), 3)), columns=COLUMNS[:3])
    utility = (x.sum(axis=1).to_numpy() + rng.gumbel(size=len(rows))).reshape(-1, 3)
    chosen = (utility == utility.max(axis=1, keepdims=True)).ravel()
    x.iloc[row, 1] = value
    cls, options = (qt.NestedLogit, {"nests": nests}) if nests else (qt.ConditionalLogit, {})
    model = cls(chosen, x, groups=rows // 3, alternatives=rows % 3, **options)
    with pytest.raises(qt.DataError, match=f"{COLUMNS[1]}.* row {row}"):
        model.fit()


@pytest.mark.parametrize("formula", ["chosen ~ 0 + cost", "chosen ~ cost - 1"])
def test_no_intercept_means_no_constants(formula):
    data = simulate(60)
    res = qt.ConditionalLogit.from_formula(formula, data, **LABELS).fit()
    expected = qt.ConditionalLogit.from_formula("chosen ~ cost", data, groups="trip").fit()
    assert_allclose(res.params, expected.params)


def test_willingness_to_pay_takes_the_whole_derivative():
    data = simulate()
    formula = "chosen ~ cost + cost:income + I(cost**2) + time | 0"
    res = make("conditional", data, formula).fit()
    b = res.params
    slope = b["cost"] + b["cost:income"] * data.income + 2 * b["I(cost ** 2)"] * data.cost
    assert res.wtp("cost").estimate["time"] == pytest.approx(-b["time"] / slope.mean())


@pytest.mark.parametrize("terms", ["cost", "cost + size"])
@pytest.mark.filterwarnings("ignore::quantal.CollinearityWarning")
def test_sampled_alternatives_as_a_sparse_factor(terms):
    rng, shape = np.random.default_rng(0), (2000, 3)
    zone = (rng.integers(0, 80, (2000, 1)) + np.cumsum(rng.integers(1, 20, shape), 1)) % 80
    cost, trip = rng.normal(size=shape), np.arange(6000) // 3
    utility = rng.gumbel(size=shape) - cost
    data = {
        "y": (utility == utility.max(1)[:, None]).ravel(), "cost": 1e4 + cost.ravel(),
        "zone": zone.ravel(), "size": np.sin(zone).ravel(), "trip": trip, "w": 1 + trip % 3,
        "toll": rng.normal(size=6000) / 9,
    }  # fmt: skip
    model = qt.ConditionalLogit.from_formula(
        f"y ~ {terms}", data, groups="trip", alternatives="zone", prob_weights="w", offset="toll"
    )
    res, expected = model.fit(), model.fit(backend="numpy")
    assert isinstance(res._fit.bind(res._fit.spec.rows("")), SampledKernel)
    for measure in (
        lambda r: [*r.params, *r.bse, r.llf, r.llnull],
        lambda r: r.with_cov("cluster", {"groups": trip % 500}).bse,
    ):
        assert_allclose(measure(res), measure(expected), rtol=1e-6, atol=1e-9)
    assert_allclose(res.predict(), expected.get_prediction().predicted, rtol=1e-6)
