"""What must not change a fit, on problems that Hypothesis chooses."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import BY_NAME, assert_same_fit

QUICK = settings(
    max_examples=4,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
PROBLEMS = st.fixed_dictionaries(
    {
        "n": st.integers(150, 700),
        "width": st.integers(4, 9),
        "seed": st.integers(0, 2**32),
        "signal": st.floats(0.1, 1.5),
        "offset": st.booleans(),
    }
)
SEEDS = st.integers(0, 2**32).map(np.random.default_rng)


def interior_fit(sample):
    """The fit, for a problem whose maximum is an ordinary one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = sample.fit()
    assume(not caught and np.max(res.bse) < 5)
    return res


@QUICK
@given(PROBLEMS, SEEDS)
def test_row_order_layout_and_engine(case, problem, rng):
    sample = case.simulate(**problem)
    res = interior_fit(sample)
    assert_same_fit(sample.take(rng.permutation(len(sample.y))).fit(), res)
    assert_same_fit(sample.model(x=np.asfortranarray(sample.x)).fit(), res)
    assert_same_fit(sample.fit(backend="numpy"), res)
    for table in (pd.DataFrame, pl.DataFrame, pa.table):
        designs = {
            k: table({f"c{j}": c for j, c in enumerate(x.T)}) for k, x in sample.designs().items()
        }
        assert_same_fit(sample.model(**designs).fit(), res)


@QUICK
@given(PROBLEMS, SEEDS)
def test_column_order_units_and_origin(case, problem, rng):
    sample = case.simulate(**problem)
    res, width = interior_fit(sample), problem["width"]
    units = np.r_[1, 10.0 ** rng.uniform(-9, 9, width - 1) * rng.choice([-1, 1], width - 1)]
    order = np.r_[0, 1, 2 + rng.permutation(width - 2)]
    moved = sample.model(
        x=((sample.x + np.r_[0, 10 ** rng.uniform(-1, 6, width - 1)]) * units)[:, order]
    ).fit()
    assert_allclose(moved.llf, res.llf, rtol=1e-9)
    assert_allclose(moved.predict(), res.predict(), rtol=1e-6, atol=1e-8)
    margins = moved.get_margeff().margeff_se.T * np.abs(units[order][1:])
    assert_allclose(margins.T, res.get_margeff().margeff_se[order[1:] - 1], rtol=2e-6)


@QUICK
@given(PROBLEMS, SEEDS)
def test_weights_equal_repeated_rows(case, problem, rng):
    sample = case.simulate(**problem)
    counts = rng.integers(0, 4, len(sample.y))
    res = interior_fit(sample.take(np.repeat(np.arange(len(counts)), counts)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Some fitted probabilities are negative")
        assert_same_fit(sample.model(freq_weights=counts).fit(), res)


@QUICK
@given(PROBLEMS)
def test_probabilities_sum_to_one(case, problem):
    if case.is_amount:
        pytest.skip("an amount has no complement")
    sample = case.simulate(**problem | {"offset": False})
    res, new = (
        interior_fit(sample),
        sample.designs(sample.x[:3] * [1, *[0.3] * (problem["width"] - 1)]),
    )
    if case.is_count:
        total = res.predict(**new, which="prob", y_values=range(300)).sum(axis=1)
    elif case.is_categorical:
        total = res.predict().sum(axis=1)
    else:
        flipped = (
            sample.model(y=case.per_row(len(sample.y)).get("trials", 1) - sample.y).fit().predict()
            if case.link != "cloglog"
            else 1 - res.predict()
        )
        total = res.predict() + flipped
    assert_allclose(total, 1, atol=1e-9)


@settings(QUICK, max_examples=15)
@given(PROBLEMS, st.sampled_from(["logit", "probit"]))
def test_two_classes_are_the_binary_model(problem, link):
    sample = BY_NAME[link].simulate(**problem)
    res = interior_fit(sample)
    ordered = replace(sample, case=BY_NAME[f"ordered-{link}"]).fit()
    assert_allclose(ordered.params, np.r_[res.params[1:], -res.params[0]], atol=1e-7)
    assert_allclose(ordered.bse, np.roll(res.bse, -1), rtol=2e-6)
    if link == "logit":
        assert_same_fit(qt.MNLogit(sample.y, sample.x, offset=sample.offset).fit(), res)
        assert_same_fit(
            qt.GeneralizedOrderedLogit(sample.y, sample.x[:, 1:], sample.offset).fit(), ordered
        )
