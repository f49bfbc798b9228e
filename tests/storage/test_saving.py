"""Saving, loading, pickling and letting go of the rows."""

import copy
import datetime
import json
import os
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from quantal._models.loading import _CLASSES
from quantal._storage.files import FORMAT_VERSION
from tests.cases import BY_NAME
from tests.storage.make_fixtures import FIXTURES, NEW, fitted, observations


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def reloaded(res, path):
    res.save(path)
    return qt.load(path)


def stripped(res, path):
    res = copy.copy(res)
    res.remove_data()
    return res


COPIES = [
    reloaded,
    stripped,
    lambda res, _: pickle.loads(pickle.dumps(res)),
    lambda res, _: copy.deepcopy(res),
]


def test_a_copy_gives_the_same_answers(case, path):
    res = fitted(case)
    expected = observations(res)
    for make in COPIES:
        other = make(res, path)
        assert type(other.model) is case.cls
        assert str(other.summary()) == str(res.summary())
        assert observations(other) == expected
        assert other.history == res.history
        assert_array_equal(other.get_prediction(NEW).conf_int(), res.get_prediction(NEW).conf_int())
        pd.testing.assert_frame_equal(other.wald_test_terms().table, res.wald_test_terms().table)


def test_array_models_with_aliased_and_ill_conditioned_columns(kind, path):
    sample = kind.simulate()
    x = np.c_[sample.x + np.array([0, 1e7, 0, 0]), sample.x[:, 2]]
    with pytest.warns(qt.CollinearityWarning):
        res = sample.model(x=x).fit()
    loaded, new = reloaded(res, path), sample.designs(x[:1])
    assert str(loaded.summary()) == str(res.summary())
    assert_array_equal(loaded.predict(**new), res.predict(**new))
    rows = {"newdata": new.pop("exog"), **new}
    with pytest.warns(qt.CollinearityWarning, match="Not estimable"):
        pd.testing.assert_frame_equal(loaded.avg_slopes(**rows), res.avg_slopes(**rows))
    assert reloaded(loaded, path.with_name("again.json")).llnull == res.llnull
    for call in (loaded.predict, loaded.get_margeff, loaded.model.fit, lambda: loaded.resid_dev):
        with pytest.raises(qt.DataError, match="needs the rows of the fit"):
            call()


def test_a_fit_on_the_boundary(path):
    with pytest.warns(qt.BoundaryWarning):
        res = qt.ZeroInflatedNegativeBinomialP([0, *[1, 2, 3] * 30], np.ones(91)).fit()
    assert_array_equal(reloaded(res, path).params[[0, 2]], [-np.inf, 0])
    json.loads(path.read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize(
    "levels",
    [
        [datetime.date(2020, 1, day) for day in (1, 2, 3)],
        pd.date_range("2020-01-01", periods=3),
        pd.interval_range(0, 3),
        [1.5, 2.5, 3.5],
        ["é", '"', "日本"],
    ],
)
def test_levels_keep_their_type(levels, path):
    frame = BY_NAME["logit"].simulate(300).frame().assign(g=list(levels) * 100)
    res = qt.Logit.from_formula("y ~ C(g)", frame).fit()
    assert_array_equal(reloaded(res, path).predict(frame), res.predict())


@pytest.mark.parametrize("folder", sorted(FIXTURES.iterdir()), ids=lambda folder: folder.name)
@pytest.mark.filterwarnings("ignore:The model is flat in 'x2'", "ignore:.*each level's effect")
def test_files_of_every_release_open(folder):
    expected = json.loads((folder / "expected.txt").read_text())
    assert {name.removesuffix(".json") for name in expected} <= set(_CLASSES)
    for name, values in expected.items():
        res = qt.load(folder / name)
        assert type(res.model).__name__ + ".json" == name
        assert ("Penalised" if folder.name == "v4" else "Regression Results") in str(res.summary())
        for key, value in observations(res).items():
            assert_allclose(value, values[key], rtol=1e-7, atol=1e-10, err_msg=f"{name}: {key}")


def test_size_is_free_of_the_number_of_rows(kind, path):
    sizes = []
    for n in (400, 20_000):
        res = kind.from_formula(kind.simulate(n).frame(), "x1 + bs(x2, df=4)").fit()
        assert len(res.resid_dev) == n
        res.save(path)
        res.remove_data()
        sizes.append([len(pickle.dumps(res)), path.stat().st_size])
    assert_allclose(sizes[1], sizes[0], atol=600)


def test_constants_and_modules_from_the_callers_scope(path):
    frame, knots = BY_NAME["logit"].simulate().frame(), np.array([-0.5, 0.5])  # noqa: F841
    res = qt.Logit.from_formula("y ~ bs(x1, knots=knots)", frame).fit()
    assert_array_equal(reloaded(res, path).predict(frame), res.predict())
    res = qt.Logit.from_formula("y ~ pd.to_numeric(x1)", frame).fit()
    assert_array_equal(pickle.loads(pickle.dumps(res)).predict(frame), res.predict())


@pytest.mark.parametrize(
    "term", ["double(x1)", "x1.fillna(0)", "np.nan_to_num(x1)", "pd.to_numeric(x1)"]
)
def test_an_unlisted_transform_is_refused_and_nothing_is_lost(term, path):
    def double(x):
        return 2 * x

    path.write_text("earlier")
    res = qt.Logit.from_formula(f"y ~ {term}", BY_NAME["logit"].simulate().frame()).fit()
    with pytest.raises(ValueError, match=r"cannot be saved.* not one of the listed transforms"):
        res.save(path)
    assert path.read_text() == "earlier"


def test_a_failed_write_leaves_the_old_file_and_no_other(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"could not be saved: No space.*model\.json"):
        BY_NAME["logit"].simulate().fit().save(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    "code",
    [
        "open('ran', 'w')",
        "np.save('ran', _0)",
        "_0.to_csv('ran')",
        "I.__globals__",
        "[x for x in _0]",
        "bs(_0, **_0)",
    ],
)
def test_code_in_a_file_is_refused(code, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    data = json.loads((FIXTURES / "v1" / "Logit.json").read_text())
    data["specification"]["designs"][0]["encoding"]["factors"][0]["code"] = code
    path.write_text(json.dumps(data))
    with pytest.raises(qt.DataError, match="not one of the listed transforms"):
        qt.load(path)
    assert os.listdir() == ["model.json"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:900], "truncated"),
        (lambda text: b"", "truncated"),
        (lambda text: pickle.dumps([1]), "not a saved Quantal model"),
        (lambda text: b'{"a": 1}', "not a saved Quantal model"),
        (lambda text: b"[1, 2]", "not a saved Quantal model"),
        (
            lambda text: text.replace(b'"version": 1', b'"version": 99'),
            "version 99 .* newer Quantal",
        ),
        (lambda text: text.replace(b'"theta"', b'"beta"'), "lacks 'theta'"),
        (lambda text: text.replace(b'"theta": [', b'"theta": [1, '), "has shape"),
        (lambda text: text.replace(b'"params": [', b'"params": [9, 9], "x": ['), "damaged"),
        (
            lambda text: text.replace(b'"model": "Logit"', b'"model": "Tobit"'),
            "unknown class 'Tobit'",
        ),
    ],
)
def test_bad_files(spoil, message, path):
    path.write_bytes(spoil((FIXTURES / "v1" / "Logit.json").read_bytes()))
    with pytest.raises(qt.DataError, match=f"model.json.* {message}"):
        qt.load(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_that_an_editor_saved_again(encoding, path):
    original = FIXTURES / "v1" / "Logit.json"
    path.write_text(original.read_text(), encoding, newline="\r\n")
    assert observations(qt.load(path)) == observations(qt.load(original))


def test_a_penalised_file_of_version_3_opens():
    # The lasso of y = 0, 1, 2, 5 on x = -1, -1, 1, 1, whose slope is 1.5 - lambda.
    res = qt.load(FIXTURES.parent / "third_version_lasso.json")
    assert_allclose(res.predict({"x": [0, 1]}), [2, 3])
    assert "lambda=0.5" in str(res.summary())


def test_a_note_that_is_not_text_is_damage(path):
    text = (FIXTURES.parent / "third_version_lasso.json").read_text()
    path.write_text(text.replace('"note": "Penalised', '"note": null, "was": "Penalised'))
    with pytest.raises(qt.DataError, match=r"damaged.*shrinkage.note cannot be null"):
        qt.load(path)


def test_a_file_of_version_2_with_gaps_opens():
    # y ~ g * h with an empty cell and a cell of one row, under HC3 with a scaling factor.
    res = qt.load(FIXTURES.parent / "second_version_gaps.json")
    assert "leverage is 1" in " ".join(str(res.summary()).split())
    assert "multiplied by 2" in str(res.summary())
    with pytest.warns(qt.CollinearityWarning, match="Not estimable"):
        assert_allclose(res.predict({"g": ["a", "b"], "h": ["u", "v"]}), [2, np.nan])
    assert res.bse.isna().tolist() == [False, False, True, True]


def keys_of(value, path=""):
    if isinstance(value, dict):
        return {f"{path}.{key}" for key in value}.union(
            *(keys_of(inner, f"{path}.{key}") for key, inner in value.items())
        )
    return set().union(*(keys_of(v, path) for v in value)) if isinstance(value, list) else set()


@pytest.mark.parametrize(
    "file",
    sorted([*FIXTURES.glob("*/*.json"), *FIXTURES.parents[1].glob("*/saved/*.json")]),
    ids=lambda file: f"{file.parent.name}-{file.stem}",
)
@pytest.mark.filterwarnings("ignore")
def test_a_file_is_saved_again_whole(file, path):
    """And in the newest version under the same keys, whatever the code calls those things."""
    res = qt.load(file)
    assert str(reloaded(res, path).summary()) == str(res.summary())
    old, new = (json.loads(each.read_text()) for each in (file, path))
    assert new["version"] == FORMAT_VERSION
    assert keys_of(new) == keys_of(old) or old["version"] < FORMAT_VERSION
