"""libquantal through ctypes, as any outside caller would reach it."""

import ctypes as ct
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

import quantal as qt

COV_TYPES = {"nonrobust": 0, "HC0": 1, "HC1": 2}
POLL = ct.CFUNCTYPE(ct.c_int, ct.c_void_p)


def _struct(**fields):
    class Struct(ct.Structure):
        _fields_ = (("size", ct.c_size_t), *fields.items())

    def make(**values):
        """Arrays are passed by address, and kept alive."""
        made = Struct(ct.sizeof(Struct))
        made.kept = values
        for name, value in values.items():
            is_struct, is_array = isinstance(value, ct.Structure), isinstance(value, np.ndarray)
            value = ct.addressof(value) if is_struct else value.ctypes.data if is_array else value
            setattr(made, name, value)
        return made

    return make


_P, _I, _D = ct.c_void_p, ct.c_int32, ct.c_double
Columns = _struct(layout=_I, n_columns=_I, values=_P, starts=_P, indices=_P)
Model = _struct(
    family=ct.c_char_p, n_rows=ct.c_int64, x=_P, y=_P, offset=_P, freq_weights=_P,
    prob_weights=_P, trials=_P, z=_P, n_levels=ct.c_int64, power=_D,
)  # fmt: skip
Options = _struct(cov_type=_I, n_threads=_I, tolerance=_D, interrupted=POLL, context=_P)
Result = _struct(params=_P, covariance=_P, status=_I, rank=_I, loglike=_D, nobs=_D)


@cache
def library():
    folder = Path(qt.get_library_dir())
    path = next(p for s in ("so", "dylib", "dll") if (p := folder / f"libquantal.{s}").exists())
    loaded = ct.CDLL(str(path))
    loaded.qt_version.restype = loaded.qt_status_text.restype = ct.c_char_p
    return loaded


class LibraryError(Exception):
    pass


def call(name, *arguments):
    message = ct.create_string_buffer(256)
    pointers = [
        a.ctypes if isinstance(a, np.ndarray) else None if a is None else ct.byref(a)
        for a in arguments
    ]
    if (status := getattr(library(), name)(*pointers, message)) < 0:
        raise LibraryError(f"{text(status)}: {message.value.decode()}")
    return status


def text(status):
    return library().qt_status_text(status).decode()


def columns(x):
    if x is None or isinstance(x, ct.Structure):
        return x
    if sparse.issparse(x):
        return Columns(
            layout=2 if x.format == "csr" else 3, n_columns=x.shape[1], values=x.data,
            starts=x.indptr.astype(np.int32), indices=x.indices.astype(np.int32),
        )  # fmt: skip
    x = x if x.flags.f_contiguous else np.ascontiguousarray(x)
    return Columns(layout=int(not x.flags.c_contiguous), n_columns=x.shape[1], values=x)


def model(family, x, y=None, z=None, n_levels=0, power=0.0, **vectors):
    given = {k: np.array(v, float) for k, v in (vectors | {"y": y}).items() if v is not None}
    return Model(
        family=family.encode(), n_rows=x.shape[0], x=columns(x), z=columns(z), n_levels=n_levels,
        power=power, **given,
    )  # fmt: skip


class Fit(NamedTuple):
    status: str
    params: np.ndarray
    cov: np.ndarray
    llf: float
    nobs: float
    rank: int
    result: ct.Structure

    @property
    def bse(self):
        return np.sqrt(self.cov.diagonal())


def room(of):
    n = call("qt_n_params", of)
    return Result(params=np.zeros(n), covariance=np.zeros((n, n)))


def _read(result, arrays):
    return Fit(
        text(result.status), *arrays.values(), result.loglike, result.nobs, result.rank, result
    )


def fit(of, cov_type="nonrobust", **options):
    result = room(of)
    status = call("qt_fit", of, Options(cov_type=COV_TYPES[cov_type], **options), result)
    assert status == result.status
    return _read(result, result.kept)


def fit_outcomes(of, outcomes, cov_type="nonrobust", **options):
    rooms = [room(of) for _ in range(outcomes.shape[1])]
    results = (type(rooms[0]) * len(rooms))(*rooms)
    chosen = Options(cov_type=COV_TYPES[cov_type], **options)
    call("qt_fit_outcomes", of, columns(outcomes), chosen, results)
    return [_read(result, own.kept) for result, own in zip(results, rooms, strict=True)]


def predict(of, fitted):
    means = np.zeros((of.n_rows, of.n_levels) if of.n_levels else of.n_rows)
    call("qt_predict", of, fitted.result, None, means)
    return means


def family_of(case):
    if case.is_count:
        link = "probit-" if case.link == "probit" else ""
        return case.counts if case.kind == "count" else f"{link}{case.kind}-{case.counts}"
    named = {"binary": case.link, "linear": "gaussian", "sequential": "sequential-logit"}
    return named.get(case.kind, f"ordered-{case.link}" if case.is_ordered else case.kind)


def model_of(sample, x=None, store=np.asarray, **vectors):
    """That of a sample from tests.cases."""
    case, x, z = sample.case, sample.x if x is None else x, None
    if case.zero_argument:
        z = store(x[:, :2])
    if case.kind == "generalized":
        x, z = x[:, 2:], x[:, 1:2]
    elif case.is_ordered:
        x = x[:, 1:]
    vectors = {"y": sample.y, "offset": sample.offset, **case.per_row(len(sample.y))} | vectors
    vectors["power"] = case.options.get("power", 0.0)
    return model(family_of(case), store(x), z=z, n_levels=4 * case.is_categorical, **vectors)
