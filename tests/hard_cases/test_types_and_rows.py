"""Awkward types, missing values, and bad input."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import BY_NAME, CASES, TRIALS, assert_same_fit

BINARY = [case for case in CASES if case.kind in ("binary", "firth")]
COUNTS = [case for case in CASES if case.is_count]
ORDERED = [case for case in CASES if case.is_ordered]


@pytest.mark.parametrize("case", BINARY, ids=str)
def test_binary_outcome_in_any_form(case):
    sample = case.simulate()
    words = np.where(sample.y, "yes", "no")
    forms = [
        (sample.y == 1, "True"),
        (sample.y.astype("int8"), "1"),
        (pd.array(sample.y == 1, "boolean"), "True"),
        (list(words), "yes"),
        (pl.Series(words), "yes"),
        (pd.Categorical(np.where(sample.y, "alive", "dead"), ["dead", "lost", "alive"]), "alive"),
        (pl.Series(np.where(sample.y, "a", "b"), dtype=pl.Enum(["b", "a"])), "a"),
        (pd.Categorical(sample.y.astype(int), [1, 0]), "1"),
    ]
    for y, level in forms:
        for res in (
            sample.model(y=y).fit(),
            case.from_formula(sample.frame().assign(y=pd.Series(y))).fit()
            if not isinstance(y, pl.Series)
            else sample.model(y=y).fit(),
        ):
            assert_same_fit(res, sample.fit())
            assert f"P(y = {level})" in str(res.summary())


@pytest.mark.parametrize("case", BINARY, ids=str)
def test_miscoded_binary_outcome(case):
    sample = case.simulate()
    with pytest.raises(qt.DataError, match=r"values 1.0, 2.0, .* \(y == 2\)"):
        sample.model(y=sample.y + 1)
    with pytest.raises(qt.DataError, match=r"values -1.0, 1.0, .* \(y == 1\)"):
        sample.model(y=2 * sample.y - 1)
    with pytest.raises(qt.DataError, match="3 levels"):
        sample.model(y=["maybe", *np.where(sample.y, "yes", "no")[1:]])
    with pytest.raises(qt.DataError, match=r"is 3 in row 0\. With trials"):
        sample.model(y=np.r_[3, sample.y[1:]], trials=np.full(400, 2))


@pytest.mark.parametrize("case", COUNTS, ids=str)
def test_negative_and_fractional_counts(case):
    sample = case.simulate()
    sample.y[7] = -99
    with pytest.raises(qt.DataError, match=r"endog is -99 in row 7\. .* make it NaN"):
        sample.model()
    sample.y[7] = 1.5
    if case.name == "poisson":
        assert_allclose(sample.fit(cov_type="HC0").resid_response @ sample.x, 0, atol=1e-8)
    else:
        with pytest.raises(qt.DataError, match=rf"1.5 in row 7\. {case.cls.__name__} needs whole"):
            sample.model()
    if case.kind == "truncated":
        sample.y[7] = 0
        with pytest.raises(qt.DataError, match=r"0 in row 7\. .* cannot be zero"):
            sample.model()


@pytest.mark.parametrize("case", ORDERED, ids=str)
def test_ordered_outcome_needs_an_order(case):
    sample, levels = case.simulate(), ["none", "low", "mid", "high"]
    words = np.array(levels)[sample.y.astype(int)]
    for y in (
        words,
        pd.Categorical(words),
        pl.Series(words, dtype=pl.Categorical),
        pa.array(words).dictionary_encode(),
    ):
        with pytest.raises(qt.DataError, match=r"levels=.* ordered categorical"):
            sample.model(y=y)
    ordered = pd.Categorical(words, levels, ordered=True)
    for y in (ordered, pa.array(ordered), pl.Series(words, dtype=pl.Enum(levels))):
        assert_same_fit(sample.model(y=y).fit(), sample.fit())
    assert_same_fit(sample.model(y=words, levels=levels).fit(), sample.fit())
    with pytest.raises(qt.DataError, match="'high', which levels omits"):
        sample.model(y=words, levels=levels[:3])
    with pytest.raises(qt.DataError, match=r"column 0 is constant.* cutpoints are the intercepts"):
        sample.model(exog=sample.x)


def test_graduate_school_is_never_put_in_alphabetical_order(real_data):
    with pytest.raises(qt.DataError, match="levels="):
        qt.OrderedLogit.from_formula("apply ~ gpa", real_data("graduate_school.csv"))


LIBRARIES = {"pandas": lambda f: f, "polars": pl.from_pandas, "pyarrow": pa.Table.from_pandas}


@pytest.mark.parametrize("library", LIBRARIES)
def test_mixed_column_types(kind, library):
    sample, rng = kind.simulate(), np.random.default_rng(0)
    plain = pd.DataFrame(
        {name: rng.integers(0, 2 if name in "ad" else 120, 400) * 1.0 for name in "abcdef"}
    )
    types = ["bool", "int8", "float32", "boolean", "Int8", "int8[pyarrow]"]
    plain = plain.assign(x1=sample.x[:, 1], y=sample.y, m=TRIALS)
    mixed = plain.astype(dict(zip("abcdef", types, strict=True))).assign(
        g=pd.array(list("uvwx") * 100, "string")
    )
    plain["g"] = list("uvwx") * 100
    for frame in (plain, mixed):
        frame.loc[3, "e"] = frame.loc[5, "d"] = frame.loc[8, "g"] = None
    terms = "x1 + I(a + d) + I(b**2) + I(c**4) + b:e + I(f * f) + d + g"
    res = kind.from_formula(LIBRARIES[library](mixed), terms).fit()
    assert_same_fit(res, kind.from_formula(plain, terms).fit())
    assert res.nobs == 397
    columns = ["x1", *"abcdef"]
    fits = (
        sample.model(exog=x, missing="drop").fit()
        for x in (LIBRARIES[library](mixed[columns]), plain[columns].to_numpy())
    )
    assert_same_fit(*fits)


@pytest.mark.parametrize("text", ["1,5", " 12", "NA"])
def test_numbers_held_as_text(text):
    frame = BY_NAME["ols"].simulate().frame().assign(dose=[text, *map(str, np.arange(399) % 9)])
    with pytest.raises(qt.DataError, match=f"column 'dose' holds text, such as {text!r}"):
        qt.OLS(frame.y, frame[["x1", "dose"]])
    with pytest.raises(qt.DataError, match=f"column 1 holds text, such as {text!r}"):
        qt.OLS(frame.y, frame[["x1", "dose"]].to_numpy())
    with pytest.warns(UserWarning, match="'dose' looks like numbers held as text"):
        qt.OLS.from_formula("y ~ dose", frame)
    assert len(qt.OLS.from_formula("y ~ C(dose)", frame).exog_names) == 10


@pytest.mark.parametrize("name", ["my var", "âge", "a.b", "<b>", "1st", "class", "x-y"])
def test_awkward_column_names(name):
    frame = BY_NAME["logit"].simulate().frame()
    renamed = frame.rename(columns={"x1": name, "y": f"y {name}"})
    res = qt.Logit.from_formula(
        f"`y {name}` ~ `{name}` + I(`{name}`**2) + np.abs(`{name}`):x2", renamed
    ).fit()
    plain = qt.Logit.from_formula("y ~ x1 + I(x1**2) + np.abs(x1):x2", frame).fit()
    assert_same_fit(res, plain)
    assert_allclose(res.predict(renamed), plain.predict())
    assert_allclose(res.avg_slopes(name).estimate, plain.avg_slopes("x1").estimate)
    assert res.t_test(f"`{name}` = 0").pvalue == pytest.approx(plain.pvalues["x1"])


@pytest.mark.parametrize("blank", [np.nan, None, pd.NA])
def test_one_row_mask_for_every_input(kind, blank):
    frame = kind.simulate(offset=True).frame()
    frame = frame.assign(z=frame.x1, f=2.0, p=1 + frame.x3, e=2 - frame.x3, c=np.arange(400) % 20)
    per_row = {"offset": "shift", "freq_weights": "f", "prob_weights": "p"} | (
        {"exposure": "e"} if kind.is_count else {}
    )
    used = ["y", "x2", "c", *per_row.values(), *(["z"] if kind.zero_argument else [])]
    holed = frame.astype(dict.fromkeys(used, object))
    for row, name in enumerate(used):
        holed.loc[row, name] = blank

    def from_arrays(data, **options):
        designs = {
            "exog": data[["x1", "x2", "x3"]].assign(**({} if kind.is_ordered else {"one": 1}))
        }
        designs |= {kind.zero_argument: data[["z"]].assign(one=1)} if kind.zero_argument else {}
        vectors = {name: data[column] for name, column in per_row.items()}
        vectors |= kind.per_row(len(data))
        model = kind.cls(data.y, **designs, **vectors, **kind.options, **options)
        return model.fit(cov_type="cluster", cov_kwds={"groups": data.c})

    def from_formula(data):
        model = kind.from_formula(data, zero_terms="z", **per_row)
        return model.fit(cov_type="cluster", cov_kwds={"groups": "c"})

    complete = frame[len(used) :]
    for res, expected in (
        (from_arrays(holed, missing="drop"), from_arrays(complete)),
        (from_formula(holed), from_formula(complete)),
    ):
        assert_same_fit(res, expected)
        assert res.resid_dev.index.equals(complete.index)
        assert f"{len(used)} rows dropped for missing values" in str(res.summary())
    for row, name in enumerate(used):
        with pytest.raises(qt.DataError, match=f'missing.* in row {row}.*missing="drop"'):
            from_arrays(frame.assign(**{name: holed[name]}))


def spoiled(values, value, at=5):
    values = np.array(values, dtype=float)
    values[at] = value
    return values


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: {"x": spoiled(s.x, np.inf, (5, 2))}, r"exog column \d is inf in row 5"),
        (
            lambda s: {"x": spoiled(s.x, 1e200, (5, 2))},
            r"exog column \d is 1e\+200 in row 5. Rescale",
        ),
        (lambda s: {"y": spoiled(s.y, -np.inf)}, "endog is -inf in row 5"),
        (lambda s: {"offset": spoiled(s.y, np.inf)}, "offset is inf in row 5"),
        (lambda s: {"freq_weights": spoiled(s.x[:, 0], -1)}, "freq_weights is -1 in row 5"),
        (lambda s: {"prob_weights": spoiled(s.x[:, 0], -1)}, "prob_weights is -1 in row 5"),
        (lambda s: {"freq_weights": 0 * s.y}, "freq_weights is 0 in every row"),
        (lambda s: {"offset": s.y[1:]}, "offset has 399 rows but endog has 400"),
        (lambda s: {"y": s.y[:0], "x": s.x[:0]}, "no rows"),
        (lambda s: {"y": np.nan * s.y, "missing": "drop"}, "no rows are left"),
        (lambda s: {"x": np.tile(s.x[:, 1:], 150)}, r"fewer rows \(400\) than columns"),
        (lambda s: {"y": np.ones(400)}, "endog is constant"),
        (lambda s: {"freq_weights": s.y == s.y[0]}, "endog is constant"),
        (lambda s: {"y": np.c_[s.y, s.y]}, r"one value per observation; got shape \(400, 2\)"),
        (lambda s: {"x": s.x * 1j}, "type complex128"),
        (
            lambda s: {"y": pd.Series(s.y)[::-1], "x": pd.DataFrame(s.x)},
            "indexes of endog and exog differ",
        ),
        (
            lambda s: {"y": pd.Series(s.y), "offset": pd.Series(0.0, range(1, 401))},
            "indexes of endog and offset",
        ),
    ],
)
def test_bad_input(kind, change, message):
    sample = kind.simulate()
    if kind.kind == "beta-binomial" and "endog is constant" in message:
        change = lambda sample: {"y": 0 * sample.y}  # noqa: E731
    with pytest.raises(qt.DataError, match=message):
        sample.model(**change(sample)).fit()


@pytest.mark.parametrize("case", COUNTS, ids=str)
@pytest.mark.parametrize("value", [0, -2])
def test_exposure_must_be_positive(case, value):
    with pytest.raises(qt.DataError, match=f"exposure is {value} in row 5"):
        case.simulate().model(exposure=spoiled(np.ones(400), value))


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
@pytest.mark.parametrize("weight", [0, 1])
def test_a_bad_cell_of_a_large_design_is_found_by_the_fit(kind, value, weight):
    sample = kind.simulate(90_000)
    sample.x[77_777, 2] = value
    with pytest.raises(qt.DataError, match=r"exog column \d is .* in row 77777"):
        sample.model(freq_weights=spoiled(np.ones(90_000), weight, 77_777)).fit()


def test_errors_name_the_row_of_the_users_frame():
    frame = BY_NAME["poisson"].simulate().frame().set_axis([f"r{i}" for i in range(400)])
    frame.loc["r1", "x1"], frame.loc["r9", "y"] = np.nan, -1
    with pytest.raises(qt.DataError, match=r"endog \('y'\) is -1 in row 9 \(index 'r9'\)"):
        qt.Poisson.from_formula("y ~ x1", frame)
    with pytest.raises(qt.DataError, match="index of groups differs"):
        qt.Poisson.from_formula("x3 ~ x1", frame).fit(
            cov_type="cluster", cov_kwds={"groups": frame.y[::-1]}
        )


def test_containers(kind):
    sample = kind.simulate()
    designs = sample.designs()
    for y, convert in [
        (sample.y[:, None], np.asarray),
        (pd.DataFrame({"y": sample.y}), np.asarray),
        (sample.y.tolist(), np.ndarray.tolist),
        (sample.y.astype(">f8"), lambda x: x.astype(">f8")),
        (np.ma.array(sample.y), np.ma.array),
    ]:
        res = sample.model(y=y, **{name: convert(x) for name, x in designs.items()}).fit()
        assert_same_fit(res, sample.fit())
    masked = np.ma.array(sample.y, mask=np.arange(400) < 3)
    assert_same_fit(sample.model(y=masked, missing="drop").fit(), sample.take(slice(3, None)).fit())


@pytest.mark.parametrize("library", LIBRARIES)
def test_new_data(kind, library):
    frame = kind.simulate().frame().assign(g=list("abcd") * 100, z=np.sin(np.arange(400)))
    res = kind.from_formula(frame, "x1 + bs(x2, df=4) + center(x3) + g", "scale(z)").fit()
    new = frame[frame.g > "b"].iloc[:9, ::-1].assign(extra="text", y=np.nan)
    expected = res.predict().loc[new.index]
    new.loc[new.index[1], "x2"] = new.loc[new.index[4], "g"] = expected.iloc[[1, 4]] = np.nan
    found = res.predict(LIBRARIES[library](new))
    assert_allclose(found, expected)
    assert library != "pandas" or found.index.equals(new.index)
    assert_allclose(res.get_prediction(LIBRARIES[library](new)).predicted, expected)
    assert np.isnan(res.predict(new.iloc[[1]])).all(axis=None)
    assert len(res.predict(new[:0])) == 0
    assert_allclose(res.predict(new.iloc[0].to_dict()), expected[:1])
    with pytest.raises(qt.DataError, match="'g' has the level 'e', which the fit did not see"):
        res.predict(LIBRARIES[library](new.assign(g="e")))
    with pytest.raises(qt.DataError, match="no column 'x3'"):
        res.predict(LIBRARIES[library](new.drop(columns="x3")))
    with pytest.raises(qt.DataError, match="'x1' holds text"):
        res.predict(new.assign(x1="high"))


def test_new_frames_without_a_formula_are_matched_by_name(kind):
    sample = kind.simulate()
    x = pd.DataFrame(sample.x, columns=["one", "a", "b", "c"])
    res, new = sample.model(x=x).fit(), x.iloc[:5, ::-1].assign(extra="text")
    assert_allclose(res.predict(new), res.predict()[:5])
    with pytest.raises(qt.DataError, match="no column 'b'"):
        res.predict(new.drop(columns="b"))
    with pytest.raises(qt.DataError, match="has 2 columns, but the model was fitted to"):
        sample.fit().predict(**sample.designs() | {"exog": sample.x[:, :2]})


@pytest.mark.parametrize("case", COUNTS, ids=str)
def test_new_data_needs_what_the_fit_used(case):
    sample = case.simulate()
    frame = sample.frame().assign(years=1 + sample.x[:, 3])
    res = case.from_formula(frame, exposure="years").fit()
    assert_allclose(
        res.predict(frame.drop(columns="years"), exposure=frame.years), res.predict(frame)
    )
    assert_allclose(res.predict(exposure=2), res.predict(frame.assign(years=2)))
    with pytest.raises(
        qt.DataError, match="fit used an exposure, so new data needs the column 'years'"
    ):
        res.predict(frame.drop(columns="years"))
    with pytest.raises(qt.DataError, match="fit used an offset"):
        sample.model(offset=sample.x[:, 1]).fit().predict(**sample.designs())
    if case.zero_argument:
        with pytest.raises(qt.DataError, match=f"needs {case.zero_argument}"):
            sample.fit().predict(sample.x)


@pytest.mark.parametrize("n", [800, 200_000])
@pytest.mark.parametrize(
    ("cls", "formula", "limit"), [(qt.Logit, "y ~ C(id)", "5,000"), (qt.MNLogit, "id ~ y", "500")]
)
def test_an_identifier_is_refused_before_anything_large_is_allocated(cls, formula, limit, n):
    data = pd.DataFrame({"id": np.arange(n), "y": np.arange(n) % 2})
    qt.Logit.from_formula("y ~ id", data[:9])
    tracemalloc.start()
    with pytest.raises(
        qt.DataError, match=f"id.* has {n:,} distinct values.* limit here is {limit} "
    ):
        cls.from_formula(formula, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20 + 300 * n


def test_too_many_parameters():
    rows = np.arange(30_000)
    data = {"y": rows % 2, "a": rows % 200, "b": rows // 150}
    with pytest.raises(qt.DataError, match="40,000 parameters, and the limit is 10,000"):
        qt.Logit.from_formula("y ~ C(a) * C(b)", data).fit()
    with pytest.raises(qt.DataError, match="11,970 parameters"):
        qt.MNLogit(rows % 400, np.broadcast_to(rows[:, None], (30_000, 30))).fit()
