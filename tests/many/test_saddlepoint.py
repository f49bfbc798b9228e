"""The tails of a binary model's score test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

import quantal as qt
from benchmarks.tails import rejection_rates

pytestmark = pytest.mark.grid


def test_the_tail_of_a_sum_that_can_be_convolved():
    """With an intercept and fine scores, the exact law of the score is within reach."""
    n, rng = 3000, np.random.default_rng(0)
    g = np.where(np.arange(n) < 60, rng.integers(1, 101, n), 0)
    y = np.arange(n) >= n - 49
    y[:11] = True
    null, chance = qt.Logit(y, np.ones(n)).fit(), y.mean()
    # The chance of each number of events among the carriers, and each sum of their doses.
    joint = np.zeros((61, g.sum() + 1))
    joint[0, 0] = 1
    for dose in g[:60]:
        joint[1:, dose:] = (1 - chance) * joint[1:, dose:] + chance * joint[:-1, :-dose]
        joint[0] *= 1 - chance
        joint[1:, :dose] *= 1 - chance
    law = stats.binom.pmf(y.sum() - np.arange(61), n - 60, chance) @ joint
    exact = law[g @ y :].sum() / law.sum()
    plain, corrected = (null.scan(g, saddlepoint=flag).p_value[0] for flag in (False, True))
    assert 1e-6 < exact < 1e-3
    assert plain < exact / 100
    assert_allclose(corrected, exact, rtol=0.3)


@pytest.mark.parametrize("cls", [qt.Logit, qt.Probit])
def test_weights_trials_and_gaps_are_the_same_as_their_rows(cls):
    rng = np.random.default_rng(1)
    x, size = qt.add_constant(rng.normal(size=500)), rng.integers(1, 5, 500)
    g = rng.binomial(2, 0.02, (500, 4)).astype(float)
    events = rng.binomial(size, expit(x @ [-3, 0.5] + g @ [2, 1.5, 0, 0]))
    rows = np.repeat(np.arange(500), size)
    y = np.concatenate([np.arange(n) < k for n, k in zip(size, events, strict=True)])
    null = cls(y, x[rows]).fit()
    expected, plain = null.scan(g[rows], saddlepoint=True), null.scan(g[rows])
    assert_array_equal(expected.statistic, plain.statistic)
    assert_array_equal(expected.p_value != plain.p_value, plain.statistic.abs() > 2)
    assert expected.p_value[0] > plain.p_value[0]
    counted = np.r_[events, size - events]
    for model, values in (
        (cls(events, x, trials=size), g),
        (cls(np.arange(1000) < 500, np.r_[x, x], freq_weights=counted), np.r_[g, g]),
    ):
        assert_allclose(model.fit().scan(values, saddlepoint=True).p_value, expected.p_value, 1e-5)
    has_gaps = np.where(rows[:, None] < 450, g[rows], np.nan)
    complete = cls(y[rows < 450], x[rows[rows < 450]]).fit()
    assert_allclose(
        null.scan(has_gaps, saddlepoint=True, missing="drop").p_value,
        complete.scan(g[rows[rows < 450]], saddlepoint=True).p_value,
        1e-5,
    )


@pytest.mark.parametrize(
    ("n_tests", "levels"),
    [(20_000, [1e-2, 1e-3]), pytest.param(5_000_000, [1e-3, 1e-4, 1e-5], marks=pytest.mark.slow)],
)
def test_size_with_rare_events_and_rare_variants(n_tests, levels):
    plain, corrected = rejection_rates(0.01, 0.005, n_tests, levels)
    noise = 3 / np.sqrt(n_tests * np.array(levels))
    assert plain[-1] > 4 * levels[-1]
    assert (corrected / levels < 1.1 + noise).all()
    assert (corrected / levels > 0.5 - noise).all()
