"""What the C library says of bad input, and what it exports."""

import ctypes as ct
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import quantal as qt
from quantal._many.lines import Status
from tests.cases import BY_NAME
from tests.library import binding as c

X = np.c_[np.ones(6), [0.0, 1, 2, 3, 4, 5]]
Y = [0, 1, 0, 1, 1, 0]


def spoiled(values, place, value):
    values = np.array(values, float)
    values[place] = value
    return values


def compressed(starts, indices):
    starts, indices = np.array(starts, np.int32), np.array(indices, np.int32)
    x = c.Columns(layout=3, n_columns=2, values=np.ones(9), starts=starts, indices=indices)
    return c.Model(family=b"logit", n_rows=6, x=x, y=np.array(Y, float))


GAP = spoiled(X, (4, 1), np.nan)
REFUSALS = {
    'family is "logistic", which is unknown': c.model("logistic", X, Y),
    "y is NULL": c.model("logit", X),
    "x is NULL": c.Model(family=b"logit", n_rows=6),
    "x has no columns": c.model("logit", X[:, :0], Y),
    "trials has no meaning in the family poisson": c.model("poisson", X, Y, trials=np.ones(6)),
    "z has no meaning": c.model("nb2", X, Y, z=X),
    "z is sparse": c.model("ordered-logit", X, Y, z=sparse.csr_array(X), n_levels=2),
    "n_levels is 0": c.model("multinomial", X, Y),
    "20000 parameters, and the limit": c.model("multinomial", np.ones((6, 200)), Y, n_levels=101),
    "y is 2 in row 3, but in the family logit": c.model("logit", X, spoiled(Y, 3, 2)),
    "y is nan in row 1": c.model("gaussian", X, spoiled(Y, 1, np.nan)),
    "y is 0.5 in row 2.*whole number": c.model("nb2", X, spoiled(Y, 2, 0.5)),
    "y is 0 in row 0.*1 or more": c.model("truncated-poisson", X, Y),
    "y is 3 in row 5.*n_levels - 1": c.model("multinomial", X, spoiled(Y, 5, 3), n_levels=3),
    "x is nan in row 4, column 1": c.model("logit", GAP, Y),
    "x is nan in row 4, column 1.": c.model("logit", np.asfortranarray(GAP), Y),
    "x is nan in row 4, column 1. ": c.model("logit", sparse.csr_array(GAP), Y),
    "z is nan in row 4, column 1": c.model("hurdle-nb2", X, Y, z=sparse.csc_array(GAP)),
    "offset is inf in row 2": c.model("logit", X, Y, offset=spoiled(Y, 2, np.inf)),
    "freq_weights is -1 in row 0": c.model("logit", X, Y, freq_weights=spoiled(Y, 0, -1)),
    "squares of a column overflow": c.model("logit", X * 1e200, Y),
    r"starts\[2\] is 1": compressed([0, 2, 1], [0, 1]),
    r"indices\[1\] is 6, but there are 6 rows": compressed([0, 2, 3], [0, 6, 1]),
    r"indices\[2\] repeats": compressed([0, 1, 3], [0, 4, 4]),
}


@pytest.mark.parametrize("message", list(REFUSALS))
def test_refusals(message):
    with pytest.raises(c.LibraryError, match=message):
        c.fit(REFUSALS[message])


def test_a_bad_outcome_is_named():
    with pytest.raises(c.LibraryError, match="Outcome 1 is -1 in row 2"):
        c.fit_outcomes(c.model("poisson", X), np.c_[Y, spoiled(Y, 2, -1)])


def test_structs_may_be_shorter_or_longer():
    whole, model = c.fit(c.model("logit", X, Y)), c.model("logit", X, Y, offset=np.full(6, np.nan))
    model.size = type(model).offset.offset
    np.testing.assert_array_equal(c.fit(model).params, whole.params)

    result = c.room(model)
    result.size, result.loglike = type(result).loglike.offset, 7
    assert c.call("qt_fit", model, None, result) == 0
    assert (result.rank, result.loglike) == (2, 7)

    class Later(ct.Structure):
        _fields_ = (("known", type(c.Options())), ("added", ct.c_double))

    later = Later(c.Options())
    later.known.size = ct.sizeof(Later)
    assert c.call("qt_fit", model, later, result) == 0
    later.added = 1
    with pytest.raises(c.LibraryError, match=r"options sets a field that version .* lacks"):
        c.call("qt_fit", model, later, result)
    model.size = 0
    with pytest.raises(c.LibraryError, match=r"model\.size is not set"):
        c.fit(model)


def test_interruption():
    sample, seen = BY_NAME["logit"].simulate(100_000, 60), []
    poll = c.POLL(lambda context: seen.append(context) or 1)
    with pytest.raises(c.LibraryError, match="interrupted"):
        c.fit(c.model_of(sample), interrupted=poll, context=42, n_threads=1)
    assert seen == [42]


def test_the_version_and_the_statuses_are_pythons():
    assert c.library().qt_version().decode() == qt.__version__
    assert [c.text(status) for status in range(7)] == [Status(status).text for status in range(7)]
    assert c.text(99) == "unknown"


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("nm"), reason="needs GNU nm")
def test_it_exports_its_header_and_calls_nothing_that_prints_or_exits():
    def symbols(name, *flags):
        path = Path(qt.get_library_dir()) / name
        lines = subprocess.check_output(["nm", *flags, path], text=True).splitlines()
        return {line.split()[-1].split("@")[0] for line in lines if len(line.split()) > 1}

    header = (Path(qt.get_include()) / "quantal" / "fit.h").read_text()
    declared = set(re.findall(r"QT_API .*?(qt_\w+)\(", header))
    assert symbols("libquantal.so", "-D", "--defined-only") == declared
    assert all(s.startswith("qt_") for s in symbols("libquantal.a", "-g", "--defined-only"))
    noisy = {"printf", "fprintf", "puts", "fputs", "fwrite", "perror", "exit", "abort"}
    assert not noisy & symbols("libquantal.so", "-D", "--undefined-only")
