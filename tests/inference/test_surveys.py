"""Survey designs, against R's survey package."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.choices import markets
from tests.inference.references import DESIGNS, SAMPLE

DESIGN = {"strata": "stratum", "psu": "psu"}


def fit(design=DESIGN, cls=qt.Logit, formula="event ~ x + arm", data=SAMPLE, **options):
    model = cls.from_formula(formula, data, prob_weights="w", **options)
    return model.fit(cov_type="survey", cov_kwds=design)


def assert_as_in_r(res, key):
    expected, order = DESIGNS["surveys"][key], [0, 1, 2, 3]
    assert_allclose(res.params.iloc[order], expected["params"], 1e-6)
    assert_allclose(res.bse.iloc[order], expected["se"], 1e-6)
    joint = res.wald_test_terms()
    assert joint.df_denom == expected["df"]
    assert_allclose(joint.table.loc["arm"].iloc[:2], [expected["F"], expected["p"]], 1e-5)


LINEARISED = {
    "full": {},
    "poisson": {"cls": qt.Poisson, "formula": "count ~ x + arm"},
    "probit": {"cls": qt.Probit},
    "ols": {"cls": qt.OLS, "formula": "count ~ x + arm"},
    "fpc": {"design": DESIGN | {"fpc": "size"}},
    "strata": {"design": {"strata": "stratum"}},
    "domain": {"domain": "inside"},
    "gaps": {"formula": "event ~ gappy + arm"},
    **{
        way: {"design": {"strata": "alone", "psu": "psu", "lonely": way}}
        for way in ("adjust", "average", "certainty", "remove")
    },
}


@pytest.mark.parametrize("key", LINEARISED)
@pytest.mark.grid
def test_linearisation(key):
    assert_as_in_r(fit(**LINEARISED[key]), key)


def replicates(key):
    unit = SAMPLE.groupby(["stratum", "psu"]).ngroup()
    return np.array(DESIGNS["surveys"][key]["factors"])[unit] * SAMPLE.w.to_numpy()[:, None]


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("brr", {"kind": "brr"}),
        ("fay", {"kind": "fay", "rho": 0.3}),
        ("jk1", {"kind": "jackknife"}),
        ("jkn", {"kind": "jackknife", "mse": True, "scale": DESIGNS["surveys"]["jkn"]["scale"]}),
        ("bootstrap", {"kind": "bootstrap"}),
    ],
)
def test_replicate_weights(key, options):
    assert_as_in_r(fit({"replicates": replicates(key), **options}), key)


def test_replicates_by_name_in_a_domain():
    weights = {f"r{j}": line for j, line in enumerate(replicates("fay").T)}
    data, design = SAMPLE.assign(**weights), {"replicates": [*weights], "kind": "fay", "rho": 0.3}
    within = fit(design, data=data, domain="inside")
    assert_allclose(within.bse, fit(design, data=data[data.inside]).bse, 1e-7)


def test_a_domain_of_arrays():
    x = qt.add_constant(np.column_stack([SAMPLE.x, SAMPLE.arm == "b", SAMPLE.arm == "c"]))
    model = qt.Logit(SAMPLE.event, x, prob_weights=SAMPLE.w, domain=SAMPLE.inside)
    res = model.fit(cov_type="survey", cov_kwds={"strata": SAMPLE.stratum, "psu": SAMPLE.psu})
    assert_allclose(res.bse, DESIGNS["surveys"]["domain"]["se"], 1e-6)
    assert "dropped" not in str(res.summary())


def test_nhanes(real_data):
    data, design = real_data("nhanes.csv"), {"strata": "SDMVSTRA", "psu": "SDMVPSU"}

    def sex(formula, **options):
        model = qt.Logit.from_formula(formula, data, prob_weights="WTMEC2YR", **options)
        return model.fit(cov_type="survey", cov_kwds=design).t_test("C(RIAGENDR)[T.2] = 0")

    test = sex("HI_CHOL ~ agecat + C(RIAGENDR)")
    assert_allclose(
        [test.effect, test.sd, test.pvalue], [[0.2056159], [0.0863239], [0.034642]], 2e-5
    )
    assert test.df == 12
    test = sex("HI_CHOL ~ C(RIAGENDR)", domain=data.race == 4)
    assert_allclose([test.effect, test.sd], [[-0.2817161], [0.4103957]], 2e-5)
    assert test.df == 13


def test_effects_follow_the_design():
    found, expected = fit().avg_slopes("x"), DESIGNS["effects"]["survey"]
    assert_allclose(
        found[["estimate", "std_error", "p_value"]].iloc[0], list(expected.values()), 1e-4
    )


def test_there_is_no_likelihood():
    res, small = fit(), fit(formula="event ~ x")
    unweighted = qt.Logit.from_formula("event ~ x", SAMPLE).fit(cov_type="survey", cov_kwds=DESIGN)
    assert np.isnan([res.aic, res.bic, res.llr_pvalue, unweighted.aic]).all()
    with pytest.raises(ValueError, match="Wald"):
        qt.diagnostics.lr_test(small, res)


def test_every_model_with_one_stratum_is_clustered(kind):
    if kind.cls is qt.FirthLogit:
        pytest.skip("a design centres the scores, and Firth's do not add up to 0")
    frame = kind.simulate(400).frame().assign(unit=np.arange(400) % 40)
    extra = {"trials": "m"} if "m" in frame else {}
    model = kind.cls.from_formula("y ~ x1 + x2", frame, **kind.options | extra)
    survey = model.fit(cov_type="survey", cov_kwds={"psu": "unit"}, information="observed")
    clustered = survey.with_cov(
        "cluster", {"groups": "unit", "use_correction": "stata"}, information="observed"
    )
    assert_allclose(survey.bse, clustered.bse, 1e-9)


def test_choices_in_a_domain():
    frame = markets.trips(120)
    groups = frame[markets.make("conditional", frame, "chosen ~ cost | 0")._columns["groups"]]
    frame = frame.assign(inside=groups % 3 > 0, unit=groups // 6)
    model = markets.make("conditional", frame, "chosen ~ cost | 0", domain="inside")
    res = model.fit(cov_type="survey", cov_kwds={"psu": "unit"})
    alone = markets.make("conditional", frame[frame.inside], "chosen ~ cost | 0").fit()
    assert_allclose(res.params, alone.params)
    assert "missing" not in str(res.summary())


def test_it_is_saved():
    res, file = fit(), io.StringIO()
    res.save(file)
    file.seek(0)
    loaded = qt.load(file)
    assert str(loaded.summary()) == str(res.summary())
    assert_allclose(loaded.conf_int(), res.conf_int())


@pytest.mark.parametrize(
    ("design", "changes", "message"),
    [
        ({"strata": "alone", "psu": "psu"}, {}, r"one sampling unit in stratum 8.*lonely"),
        (DESIGN | {"fpc": "size"}, {"size": SAMPLE["size"] - 1}, r"stratum 5.*smaller.*leave fpc"),
        (DESIGN | {"fpc": "w"}, {}, "fpc varies within stratum 1"),
        (DESIGN, {"psu": SAMPLE.psu.where(SAMPLE.index != 319)}, "psu is missing.*stratum 7"),
        (
            DESIGN,
            {"stratum": SAMPLE.stratum.where(SAMPLE.index != 3)},
            "strata is missing in row 3",
        ),
        (DESIGN | {"kind": "brr"}, {}, "described either by"),
        ({"replicates": replicates("jkn"), "kind": "jackknife"}, {}, "within strata. Pass scale"),
        ({"replicates": replicates("fay"), "kind": "fay"}, {}, "needs rho"),
        ({"replicates": -replicates("fay"), "kind": "brr"}, {}, "must not be negative"),
    ],
)
def test_a_design_without_a_variance(design, changes, message):
    with pytest.raises(ValueError, match=message):
        fit(design, data=SAMPLE.assign(**changes))


@pytest.mark.parametrize(
    ("domain", "message"),
    [("stratum", "marks the rows"), ("gappy", "domain is missing"), (SAMPLE.x > 9, "every row")],
)
def test_a_bad_domain(domain, message):
    with pytest.raises(qt.DataError, match=message):
        fit(domain=domain)
