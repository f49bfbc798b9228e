"""The notation; edges of the model; and what is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.mixed.problems import simulate

pytestmark = pytest.mark.filterwarnings("ignore:Laplace's approximation is likely")


@pytest.fixture(scope="module")
def frame():
    return simulate("poisson", "(1 | a/c) + (1 + z | b)", n_groups=30).frame


def poisson(data, terms, **options):
    return qt.Poisson.from_formula(f"y ~ x + {terms}", data, **options)


def assert_same(a, b):
    assert_allclose(a.llf, b.llf, 1e-10)
    assert_allclose(a.params, b.params, 1e-6)
    assert_allclose(a.bse, b.bse, 3e-6)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("(z | b)", ["sd:b", "sd:z|b", "corr:Intercept,z|b"]),
        ("(0 + z | b)", ["sd:z|b"]),
        ("(1 + z || b)", ["sd:b", "sd:z|b"]),
        ("(1 | a/c)", ["sd:a", "sd:a:c"]),
        ("(1 | a:c) + z + (1 | b)", ["sd:a:c", "sd:b"]),
    ],
)
def test_names(terms, names, frame):
    assert poisson(frame, terms).exog_names[-len(names) :] == names


@pytest.mark.parametrize(
    ("terms", "others"),
    [
        ("(1 + z || b)", "(1 | b) + (0 + z | b)"),
        ("(1 | a/c)", "(1 | a) + (1 | a:c)"),
        ("(1 + np.exp(z / 9) | b)", "(grown | b)"),
    ],
)
def test_spellings(terms, others, frame):
    frame = frame.assign(grown=np.exp(frame.z / 9))
    assert_same(poisson(pl.from_pandas(frame), terms).fit(), poisson(frame, others).fit())


def test_arrays_take_several_groupings(frame):
    res = qt.Poisson(
        frame.y, qt.add_constant(frame[["x"]]), random_intercept=frame[["b", "a"]]
    ).fit()
    assert_same(res, poisson(frame, "(1 | b) + (1 | a)").fit())
    exog, groups = qt.add_constant(frame[["x"]]), frame[["b", "a"]]
    assert_allclose(
        res.predict(exog, re="fitted", random_intercept=groups), res.predict(re="fitted")
    )


def test_gaps_in_any_column_drop_the_row(frame):
    gaps = frame.assign(z=frame.z.mask(frame.index % 17 == 0), a=frame.a.mask(frame.a == "a3"))
    res = poisson(gaps, "(1 | a) + (z | b)").fit()
    assert_same(res, poisson(gaps.dropna(), "(1 | a) + (z | b)").fit())
    assert len(res.random_effects_by["a"]) == 29


def test_frequency_weights_repeat_rows(frame):
    counts = np.arange(len(frame)) % 3
    repeated = frame.loc[frame.index.repeat(counts)].reset_index(drop=True)
    terms = "(1 | a) + (z | b)"
    assert_same(poisson(frame, terms, freq_weights=counts).fit(), poisson(repeated, terms).fit())


@pytest.mark.parametrize(("terms", "n_nodes"), [("(1 | a/c)", 1), ("(1 + z | a)", 3)])
def test_sampling_weights_repeat_the_outermost_groups(terms, n_nodes, frame):
    weights = frame.a.str[1:].astype(int) % 3
    copies = [frame[weights > k].assign(a=lambda d, k=k: d.a + "+" * k) for k in range(2)]
    res = poisson(frame, terms, prob_weights=weights).fit(n_nodes=n_nodes)
    expected = poisson(pd.concat(copies, ignore_index=True), terms).fit(n_nodes=n_nodes)
    assert_allclose(res.params, expected.params, 1e-6)
    assert_allclose(res.llf, expected.llf, 1e-10)
    assert res.cov_type == "HC0"


@pytest.mark.parametrize(("scale", "origin"), [(1e-6, 0), (1, 2000), (86_400, 1.7e9), (-3, 1)])
def test_neither_units_nor_origin_matter(scale, origin):
    data = simulate("logit", "slope", 2).frame
    moved = data.assign(x=origin + scale * data.x)
    plain, other = (qt.Logit.from_formula("y ~ z + x + (x | a)", d).fit() for d in (data, moved))
    assert_allclose(other.llf, plain.llf, 1e-10)
    assert_allclose(other.predict(re="fitted"), plain.predict(re="fitted"), 1e-6)
    for name, factor in (("z", 1), ("x", abs(scale)), ("sd:x|a", abs(scale))):
        assert_allclose(abs(other.params[name]) * factor, abs(plain.params[name]), 1e-6)
        assert_allclose(other.bse[name] * factor, plain.bse[name], 3e-6)


def test_a_variance_of_zero_is_a_result(frame):
    halves = pd.concat([frame.assign(half=k) for k in range(2)], ignore_index=True)
    with pytest.warns(qt.BoundaryWarning, match=r"variance of 'Intercept\|half' is 0"):
        res = poisson(halves, "(1 | a) + (1 | half)").fit()
    without = poisson(halves, "(1 | a)").fit(n_nodes=1)
    assert res.converged
    assert res.params["sd:half"] == 0
    assert np.isnan(res.bse["sd:half"])
    assert_allclose(res.params[:-1], without.params, 1e-6)
    assert_allclose(res.bse[:-1], without.bse, 3e-6)
    assert qt.diagnostics.lr_test(without, res).pvalue == 1
    assert (res.random_effects_by["half"] == 0).all(axis=None)


def test_a_correlation_of_one_is_a_result():
    problem = simulate("poisson", "slope", 1, spreads=(0.7, 0, 0, 0, 0))
    with pytest.warns(qt.BoundaryWarning, match=r"'Intercept\|a', 'x\|a' are perfectly correlated"):
        res = problem.model().fit()
    assert res.converged
    sign = res.params.iloc[-1]
    assert abs(sign) == 1
    assert np.isnan(res.bse.iloc[-1])

    def loglike(free):
        return res.model.loglike([*free, sign])

    at, steps = res.params.to_numpy()[:-1], 2e-4 * np.eye(5)
    hessian = [
        [
            loglike(at + a + b) + loglike(at - a - b) - loglike(at + a - b) - loglike(at - a + b)
            for a in steps
        ]
        for b in steps
    ]
    assert_allclose(res.bse[:-1], np.sqrt(-np.linalg.inv(hessian).diagonal()) * 4e-4, 1e-4)
    low, high = res.conf_int(method="profile").iloc[-1]
    assert -1 <= low < high <= 1
    assert sign in (low, high)


def test_a_dispersion_that_vanishes_beside_the_effects(frame):
    with pytest.warns(qt.BoundaryWarning, match="alpha is 0"):
        res = qt.NegativeBinomial.from_formula("y ~ x + z + (1 | a/c) + (z | b)", frame).fit()
    expected = poisson(frame, "z + (1 | a/c) + (z | b)").fit()
    assert_allclose(res.params.drop("alpha"), expected.params, 1e-6)
    assert_allclose(res.bse.drop("alpha"), expected.bse, 3e-6)


def test_a_dispersion_may_have_an_equation():
    data = simulate("gamma", "crossed").frame
    res, constant = (
        qt.Gamma.from_formula("y ~ x + (1 | a) + (1 | b)", data, dispersion=terms).fit()
        for terms in ("~ z", "~ 1")
    )
    assert_allclose(
        constant.llf, qt.Gamma.from_formula("y ~ x + (1 | a) + (1 | b)", data).fit().llf
    )
    assert qt.diagnostics.lr_test(constant, res).df == 1


def test_aliased_and_separated_columns(frame):
    terms, data = "(1 | a) + (z | b)", frame.assign(twice=2 * frame.x)
    with pytest.warns(qt.CollinearityWarning, match="twice"):
        res = poisson(data, f"twice + {terms}").fit()
    assert_allclose(res.params.dropna(), poisson(frame, terms).fit().params, 1e-6)
    data["never"] = 1.0 * ((data.y == 0) & (data.index % 5 == 0))
    with pytest.warns(qt.SeparationWarning, match="never"):
        res = poisson(data, f"never + {terms}").fit()
    expected = poisson(data[data.never == 0], terms).fit()
    assert not res.converged
    assert_allclose(res.params.drop("never"), expected.params, 1e-5)
    dropped = poisson(data, f"never + {terms}").fit(separation="drop")
    assert_allclose(dropped.bse.dropna(), expected.bse, 3e-6)
    with pytest.warns(qt.SeparationWarning, match="Complete"):
        res = qt.Logit.from_formula(f"I(x > 0) ~ x + {terms}", data).fit()
    assert res.params[-4:].isna().all()


def test_outcomes_that_are_given_exactly(frame):
    with pytest.warns(qt.BoundaryWarning), pytest.warns(qt.ConvergenceWarning, match="runs away"):
        res = qt.Logit.from_formula("I(a > 'a17') ~ x + (1 | b) + (1 | a)", frame).fit()
    assert not res.converged
    with pytest.warns(qt.BoundaryWarning, match="phi is 0"):
        res = qt.Gamma.from_formula("np.exp(x) ~ x + (z | a)", frame).fit()
    assert_allclose(res.params, [0, 1, 0, np.nan, np.nan, np.nan], 0, 1e-9)


def test_huge_counts_and_exposures(frame):
    rng = np.random.default_rng(0)
    exposure = 10 ** rng.uniform(-2, 6, len(frame))
    eta = 0.3 * frame.x + rng.normal(size=30)[frame.a.str[1:].astype(int)]
    eta += 0.01 * rng.normal(size=30)[frame.b.str[1:].astype(int)]
    res = poisson(
        frame.assign(y=rng.poisson(exposure * np.exp(eta))), "(1 | a) + (1 | b)", exposure=exposure
    ).fit()
    assert res.converged
    assert (np.abs(res.params - [0, 0.3, 1, 0.01]) < 3 * res.bse).all()
    # With the effects as good as seen, a spread's error is that of a normal sample's.
    assert_allclose(res.bse["sd:a"], res.params["sd:a"] / np.sqrt(60), 1e-2)


def test_the_fit_says_where_laplace_is_biased():
    problem = simulate("logit", "slope", n_groups=300, size=4, spreads=(2, 1, 0, 0, 0))
    with pytest.warns(UserWarning, match="each group of 'a' has too few.*n_nodes=7"):
        laplace = problem.model().fit()
    assert laplace.params["sd:a"] < 0.95 * problem.model().fit(n_nodes=7).params["sd:a"]
    assert "likely to matter" not in str(
        simulate("logit", "slope", size=80).model().fit().summary()
    )


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda d: poisson(d, "(1 | a) + (1 + z | a)").fit(), "same effects in the same groups"),
        (lambda d: poisson(d.assign(k=d.a + "'"), "(1 | a/k)").fit(), r"'Intercept\|a:k' is not"),
        (lambda d: poisson(d.assign(t=d.a > "a2"), "(t | a)").fit(), "constant within its groups"),
        (lambda d: poisson(d.assign(t=5), "(t | a)").fit(), r"'t\|a' is not identified"),
        (lambda d: poisson(d.assign(t=0), "(0 + t | a)").fit(), "column is 0"),
        (lambda d: poisson(d.assign(t=0), "(1 | a) + (1 | t)").fit(), "only one group"),
        (lambda d: poisson(d, "c + (1 | a) + (1 | c)").fit(), "already give each group"),
        (lambda d: poisson(d, "c:z + (0 + z | c)").fit(), "already give each group"),
        (
            lambda d: qt.Logit.from_formula(
                "I(y > 1) ~ (1 | a) + (1 | x)", d.assign(x=d.index)
            ).fit(),
            "no group has two observations",
        ),
        (lambda d: poisson(d, "(0 | a)"), "no effects"),
        (lambda d: poisson(d, "(offset(z) | a)"), "an offset"),
        (lambda d: poisson(d, "(1 | a | b)"), "not a random term"),
        (lambda d: poisson(d, "(z | nowhere)"), "no column 'nowhere'"),
        (lambda d: poisson(d.assign(z=d.z / (d.index > 0)), "(z | a)"), "'z'.*inf"),
        (lambda d: poisson(d, "(z | a) | b"), "both absorbed"),
        (lambda d: qt.ZeroInflatedPoisson.from_formula("y ~ x | (1 | a)", d), "zero part takes no"),
        (lambda d: qt.MNLogit.from_formula("c ~ x + (x | a)", d), "cannot have random effects"),
        (lambda d: poisson(d, "(1 | a) + (1 | b)").fit(n_nodes=3), "needs one grouping"),
        (lambda d: poisson(d, "(x * z | a)").fit(n_nodes=3), "at most three"),
        (lambda d: poisson(d, "(x + z | a)").fit(n_nodes=99), "970,299 nodes"),
        (lambda d: poisson(d, "(1 | a/c)", prob_weights=1 + (d.c == "c0")), "outermost group"),
    ],
)
def test_refusals(action, message, frame):
    with pytest.raises(ValueError, match=message):
        action(frame)


def test_a_fill_that_would_not_fit_is_refused_with_its_size(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(8000, size=(80_000, 2)), columns=["a", "b"])
    monkeypatch.setattr("quantal._limits._caps", lambda: [2 * 10**8])
    with pytest.raises(
        qt.DataError, match=r"The [\d,]+ entries .* 1[56],\d+ random effects need .* GB"
    ):
        poisson(data.assign(x=data.a % 7, y=data.b % 3), "(1 | a) + (1 | b)").fit()
