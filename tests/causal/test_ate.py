import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import quantal as qt
from quantal.causal import ate
from tests.cases import differences

METHODS = ["ipw", "hajek", "aipw"]


def study(n=500, seed=0, strength=0.5):
    """The true average effect is 2."""
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, n))
    t = rng.logistic(size=n) < strength * (a - b)
    return pd.DataFrame({"a": a, "b": b, "t": t, "y": 1 + a - b + t * (2 + a) + rng.normal(size=n)})


@pytest.mark.parametrize(
    ("method", "expected"), [("ipw", -3.144458), ("hajek", 0.577549), ("aipw", 0.421703)]
)
def test_online_course(method, expected, real_data):
    with pytest.warns(qt.CollinearityWarning, match="Fa19"):
        effect = ate(real_data("online_course.csv"), "ObjExam", "Online ~ .", method)
    assert effect.estimate == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize("method", METHODS)
def test_errors_are_those_of_the_stacked_equations(method):
    data, w = study(), np.linspace(0.5, 2, 500)
    x, z = np.c_[np.ones(500), data.a, data.b], np.c_[np.ones(500), data.a]
    t, y = 1.0 * data.t.to_numpy(), data.y.to_numpy()

    def equations(theta):
        e, parts = special.expit(x @ theta[:3]), []
        for arm, chance, beta, mean in (
            (1 - t, 1 - e, theta[3:5], theta[7]),
            (t, e, theta[5:7], theta[8]),
        ):
            fitted = {"ipw": 0, "hajek": mean, "aipw": z @ beta}[method]
            parts += [
                (arm * (y - z @ beta))[:, None] * z,
                fitted + arm * (y - fitted) / chance - mean,
            ]
        return w[:, None] * np.c_[(t - e)[:, None] * x, parts[0], parts[2], parts[1], parts[3]]

    theta = optimize.fsolve(lambda p: equations(p).sum(axis=0), np.zeros(9), xtol=1e-11)
    bread = np.linalg.inv(differences(lambda p: equations(p).sum(axis=0), theta))
    influence = equations(theta) @ (bread[8] - bread[7])
    effect = ate(data, "y", "t ~ a + b", method, "a" if method == "aipw" else None, prob_weights=w)
    assert_allclose(
        [effect.estimate, effect.std_error],
        [theta[8] - theta[7], np.linalg.norm(influence)],
        rtol=1e-6,
    )


@pytest.mark.parametrize("method", METHODS)
def test_weights_missing_rows_and_the_bootstrap(method):
    data = study().assign(n=np.arange(500) % 3)
    data.loc[4, "y"] = data.loc[5, "b"] = np.nan
    weighted = ate(data, "y", "t ~ a + b", method, freq_weights="n")
    repeated = ate(data.loc[data.index.repeat(data.n)].dropna(), "y", "t ~ a + b", method)
    assert_allclose(weighted.conf_int(), repeated.conf_int())
    assert_allclose(weighted.balance(), repeated.balance(), atol=1e-9)
    resampled = ate(
        data, "y", "t ~ a + b", method, freq_weights="n", se="bootstrap", nrep=200, seed=0
    )
    assert resampled.std_error == pytest.approx(weighted.std_error, rel=0.2)


def test_balance():
    data = study(5000)
    table = ate(data, "y", "t ~ a + b").balance()
    arms = data.groupby("t").a
    assert table.smd_before["a"] == pytest.approx(
        arms.mean().diff().iloc[1] / np.sqrt(arms.var(ddof=0).mean())
    )
    assert table.smd_after.abs().max() < 0.02 < 0.3 < table.smd_before.abs().min()


def test_poor_overlap_and_extreme_weights():
    with pytest.warns(UserWarning, match="Poor overlap|Extreme weights") as caught:
        ate(study(3000, strength=2.5), "y", "t ~ a + b")
    assert [str(w.message)[:4] for w in caught] == ["Poor", "Extr"]
    with pytest.warns(qt.SeparationWarning), pytest.raises(qt.DataError, match="no overlap"):
        ate(study().assign(c=lambda d: d.t & (d.a > 1)), "y", "t ~ a + c")


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:Extreme weights")
@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover(method):
    limits = np.array(
        [ate(study(800, seed), "y", "t ~ a + b", method).conf_int() for seed in range(500)]
    )
    assert np.mean((limits[:, 0] < 2) & (limits[:, 1] > 2)) == pytest.approx(0.95, abs=0.03)
