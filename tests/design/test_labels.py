"""Every kind of label, in every role and library, gives the fit that plain codes give."""

import datetime as dt
import uuid
import zlib
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import quantal as qt

# Each gives the label of a code. Neighbours would be merged by a float, or by a careless reader.
KINDS = {
    "int64": lambda k: 2**60 + k,
    "uint64": lambda k: 2**63 + k,
    "huge": lambda k: 2**70 + k,
    "decimal": lambda k: Decimal(10**17 + k),
    "cents": lambda k: Decimal(10**17 + k) / 100,
    "text": lambda k: "a" + "\0" * k,
    "bytes": lambda k: bytes([k, 1]),
    "date": lambda k: dt.date(2020, 1, 1 + k),
    "time": lambda k: pd.Timestamp("2020-01-01") + pd.Timedelta(k + 1, "ns"),
    "zoned": lambda k: pd.Timestamp("2020-11-01 07:00Z").tz_convert("US/Pacific") + k * HOUR,
    "clock": lambda k: dt.time(9, k),
    "duration": lambda k: pd.Timedelta(days=400, nanoseconds=k + 1),
    "period": lambda k: pd.Period("2020-01", "M") + k,
    "interval": lambda k: pd.Interval(k, k + 1),
    "tuple": lambda k: (k // 2, "ab"[k % 2]),
    "uuid": lambda k: uuid.UUID(int=k),
    "mixed": lambda k: [k, f"x{k}", (k,)][k % 3],
}
HOUR = pd.Timedelta(hours=1)
PANDAS_ONLY = {"huge", "period", "interval", "uuid", "mixed"}
N_LEVELS, N = 12, 720


def column(kind, codes):
    return pd.Series([KINDS[kind](int(k)) for k in codes])


def in_arrow(frame):
    def convert(values):
        if isinstance(values[0], tuple):
            return pa.array([{"n": n, "s": s} for n, s in values])
        return pa.Array.from_pandas(values)

    return pa.table({name: convert(values) for name, values in frame.items()})


def masked(frame):
    """With one more row, whose labels are hidden."""
    longer = pd.concat([frame, frame[:1]])
    hidden = np.arange(len(longer)) == len(frame)
    return {name: np.ma.array(values.to_numpy(), mask=hidden) for name, values in longer.items()}


def categorical(frame):
    # Left to find the categories, pandas 2 merges texts that differ only after a NUL.
    is_text = all(isinstance(label, str) for label in frame.g)
    return frame.astype({"g": pd.CategoricalDtype(sorted(set(frame.g)) if is_text else None)})


LIBRARIES = {
    "pandas": lambda frame: frame,
    "categorical": categorical,
    "masked": masked,
    "arrow": in_arrow,
    "polars": lambda frame: pl.from_arrow(in_arrow(frame)),
}


def sample(seed):
    rng = np.random.default_rng(seed)
    x, rows = rng.normal(size=N), np.arange(N)
    g = rng.permutation(rows % N_LEVELS)
    count = rng.poisson(np.exp(x / 2 + rng.normal(size=N_LEVELS)[g] / 2))
    return pd.DataFrame({"x": x, "g": g, "y": count, "noise": rng.gumbel(size=N)})


def choices(frame, trip, **others):
    frame = frame.assign(trip=trip, **others)
    utility = frame.x * (1 + frame.g % 2) + frame.noise
    return frame.assign(y=utility == utility.groupby(trip).transform("max"))


ROWS = np.arange(N)
# For each role: the table of codes, and the fit.
ROLES = {
    "factor": (lambda d: d, lambda d: qt.Poisson.from_formula("y ~ x + C(g)", d).fit()),
    "outcome": (lambda d: d, lambda d: qt.MNLogit.from_formula("g ~ x", d).fit()),
    "cluster": (
        lambda d: d,
        lambda d: qt.Poisson.from_formula("y ~ x", d).fit(
            cov_type="cluster", cov_kwds={"groups": "g"}
        ),
    ),
    "absorbed": (lambda d: d, lambda d: qt.Poisson.from_formula("y ~ x | g", d).fit()),
    "random": (lambda d: d, lambda d: qt.Poisson.from_formula("y ~ x + (1 | g)", d).fit()),
    "choice": (
        lambda d: choices(d[:96], d.g[:96]),
        lambda d: qt.ConditionalLogit.from_formula("y ~ x", d, groups="g").fit(),
    ),
    "chooser": (
        lambda d: choices(d.assign(g=ROWS // 60), ROWS // 3),
        lambda d: qt.MixedLogit.from_formula(
            "y ~ x", d, groups="trip", panel="g", random={"x": "normal"}, n_draws=200
        ).fit(),
    ),
    "alternative": (
        lambda d: choices(d.assign(g=ROWS % 4), ROWS // 4),
        lambda d: qt.ConditionalLogit.from_formula(
            "y ~ x", d, groups="trip", alternatives="g"
        ).fit(),
    ),
}
GRID = [
    pytest.param(*cell, marks=[pytest.mark.thorough] * bool(zlib.crc32("".join(cell).encode()) % 8))
    for cell in ((k, r, library) for k in KINDS for r in ROLES for library in LIBRARIES)
    if not (cell[0] in PANDAS_ONLY and cell[2] in ("arrow", "polars"))
]


def predictions(res, data, role):
    values = np.asarray(res.predict(data, **{"re": "fitted"} if role == "random" else {}))
    return np.sort(values, axis=1) if role == "outcome" else values


@pytest.mark.filterwarnings(
    "ignore::quantal.BoundaryWarning", "ignore:.*differ only by", "ignore:1 rows have a missing"
)
@pytest.mark.parametrize(("label", "role", "library"), GRID)
def test_labels_are_only_labels(label, role, library, tmp_path):
    arrange, fit = ROLES[role]
    coded = arrange(sample(zlib.crc32(f"{label}{role}".encode())))
    data = LIBRARIES[library](coded.assign(g=column(label, coded.g)))
    res, expected = fit(data), fit(coded)
    # A chooser's draws go by the rank of the label, which mixed kinds give another way.
    rtol = 0.1 if (label, role) == ("mixed", "chooser") else 1e-7
    assert res.nobs == expected.nobs
    assert res.llf == pytest.approx(expected.llf, rel=rtol)
    if role != "outcome":
        assert res.bse["x"] == pytest.approx(expected.bse["x"], rel=max(rtol, 1e-5))
    res.save(tmp_path / "model.json")
    wanted = predictions(expected, coded, role)
    for each in (res, qt.load(tmp_path / "model.json")):
        assert_allclose(predictions(each, data, role)[: len(coded)], wanted, atol=10 * rtol)


class Hidden(np.ma.MaskedArray):
    pass


def test_a_subclass_keeps_its_mask():
    d = sample(0)
    ids = np.ma.array(2**60 + d.g, mask=d.g == 3).view(Hidden)
    res = qt.Poisson(d.y, d[["x"]], absorb=ids, missing="drop").fit()
    assert_allclose(res.params, qt.Poisson.from_formula("y ~ x | g", d[d.g != 3]).fit().params)


@pytest.mark.parametrize("role", ROLES)
def test_a_number_and_its_text_are_shown(role):
    arrange, fit = ROLES[role]
    coded = arrange(sample(1))
    data = coded.assign(g=coded.g.astype(object).where(coded.g != 1, "2"))
    with pytest.warns(UserWarning, match="2 and '2'|'2' and 2|variance|is 0") as caught:
        fit(data)
    assert any("'2'" in str(each.message) for each in caught)


def test_new_times_are_read_in_the_zone_of_the_fit(tmp_path):
    times = pd.date_range("2021-03-01", periods=96, freq="h", tz="America/Los_Angeles")
    res = qt.OLS.from_formula("y ~ I(t.dt.hour)", {"t": times, "y": times.hour + np.cos(range(96))})
    res = res.fit()
    assert_allclose(res.predict({"t": times.tz_convert("UTC")}), res.predict())


def test_dask_labels_in_another_order_are_refused():
    dd = pytest.importorskip("dask.dataframe")
    d = sample(0)
    lazy, labels = (dd.from_pandas(each, npartitions=1, sort=False) for each in (d, d.g[::-1]))
    with pytest.raises(qt.DataError, match="index"):
        qt.Poisson.from_formula("y ~ x", lazy).fit(cov_type="cluster", cov_kwds={"groups": labels})


def test_an_enum_gives_the_order_of_an_outcome():
    from quantal.sklearn import OrdinalClassifier

    d, order = sample(0), ["low", "middle", "high"]
    codes = np.digitize(d.x + d.noise, [0, 1])
    y = pl.Series(np.array(order)[codes], dtype=pl.Enum(order))
    found, expected = (OrdinalClassifier().fit(d[["x"]], each) for each in (y, codes))
    assert_allclose(found.coef_, expected.coef_)


def test_an_unseen_group_has_a_warning_of_its_own():
    res = qt.Poisson.from_formula("y ~ x | g", sample(0)).fit()
    with pytest.warns(qt.UnseenLevelWarning):
        assert np.isnan(res.predict({"x": [0], "g": [99]})).all()
