"""A file with any one field edited is refused by `load`, or else is a model that works."""

import contextlib
import json
import random
import warnings

import pandas as pd
import pytest

import quantal as qt
from tests.choices import markets
from tests.storage.make_fixtures import FIXTURES, NEW

FILES = [
    *(FIXTURES / "v1" / f"{name}.json" for name in ("OrderedModel", "HurdlePoisson", "FirthLogit")),
    *(FIXTURES / "v2" / f"{name}.json" for name in ("MNLogit", "OLS", "GeneralizedOrderedLogit")),
    *(FIXTURES / "v3" / f"{name}.json" for name in ("ZeroInflatedNegativeBinomialP", "Logit")),
    *sorted([*FIXTURES.glob("v[4-9]/*.json"), *FIXTURES.parents[1].glob("*/saved/*.json")]),
]
GONE = object()


def places(value, path=()):
    """Every field; of a long list, the first and last items."""
    keys = list(value) if isinstance(value, dict) else []
    if isinstance(value, list) and value:
        keys = sorted({0, len(value) - 1})
    for key in keys:
        yield (*path, key), value[key]
        yield from places(value[key], (*path, key))


def edits(value):
    yield from (GONE, None, "x", 10**9, -1, 0.5, True, [], {}, [[1]])
    if isinstance(value, list):
        yield value + value[-1:]
    if type(value) is int:
        yield from (value + 1, value - 1)


def edited(text, path, value):
    holder = data = json.loads(text)
    for key in path[:-1]:
        holder = holder[key]
    if value is GONE:
        del holder[path[-1]]
    else:
        holder[path[-1]] = value
    return json.dumps(data)


def new_rows(file):
    if file.parent.parent.name == "choices":
        return markets.trips(2)
    spec = json.loads(file.read_text())["specification"]
    extra = {"trip": 0, "x": 0.5, "t": 1}
    for factor in spec.get("absorbed", {}).get("factors", spec.get("grouping", ())):
        for name, labels in zip(factor["variables"], factor["labels"], strict=True):
            extra[name] = labels["levels"][0]
    return pd.DataFrame(NEW | extra)


def use(res, new, path):
    """Names and labels may have been edited too, and then the new rows do not suit."""
    str(res.summary())
    res.save(path)
    calls = [lambda: res.predict(new)]
    if hasattr(res, "bse"):
        res.conf_int(), res.cov_params(), res.aic, res.wald_test_terms()
        calls += [lambda: res.avg_slopes(newdata=new)] * (
            "Matched" not in repr(res._fit.spec.family)
        )
    for call in calls:
        with contextlib.suppress(qt.DataError):
            call()


def failures(file, count, path):
    text, new = file.read_text(), new_rows(file)
    cases = [(at, edit) for at, value in places(json.loads(text)) for edit in edits(value)]
    with warnings.catch_warnings(action="ignore"):
        assert file.stem == "matched" or len(qt.load(file).predict(new)) == len(new)
        for at, edit in random.Random(0).sample(cases, min(count, len(cases))):
            path.write_text(edited(text, at, edit))
            try:
                res = qt.load(path)
            except qt.DataError:
                continue
            try:
                use(res, new, path)
            except Exception as error:
                yield at, edit, repr(error)


@pytest.mark.parametrize("count", [40, pytest.param(10**6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_any_edit(file, count, tmp_path):
    assert not list(failures(file, count, tmp_path / "model.json"))


@pytest.mark.parametrize(
    ("model", "at", "value", "message"),
    [
        ("MNLogit", ("predictors", 0, "n_sets"), 10**9, "n_sets cannot be 1000000000"),
        ("MNLogit", ("parameters", "names", 0), GONE, "parameters and the designs do not agree"),
        ("MNLogit", ("nobs",), "400", 'nobs cannot be "400"'),
        ("MNLogit", ("outcome", "levels", 0), GONE, "outcome's levels do not agree"),
        ("FirthLogit", ("parameters", "columns"), [], "lists of parameters do not agree"),
        ("OrderedModel", ("predictors", 2), GONE, "family and the predictors do not agree"),
    ],
)
def test_the_field_is_named(model, at, value, message, tmp_path):
    text = edited((FIXTURES / "v1" / f"{model}.json").read_text(), ("specification", *at), value)
    (tmp_path / "m.json").write_text(text)
    with pytest.raises(qt.DataError, match=f"m.json.* damaged.*{message}"):
        qt.load(tmp_path / "m.json")
