"""Write files that need the latest format: ``python -m tests.storage.make_fixtures``.

Run it only when the format gets a new version. The files of earlier versions never change.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import quantal as qt
from quantal._results.penalized import PenalizedResults
from quantal._storage.files import FORMAT_VERSION
from tests.cases import BY_NAME
from tests.mixed.problems import simulate

FIXTURES = Path(__file__).parent / "fixtures"
TERMS = "x1 + bs(x2, df=4) + scale(x3) + C(g, Sum) + poly(year, 2) + h"
NEW = {
    "x1": [0.3, -1.0], "x2": [0.5, 1.2], "x3": [0.0, 1.0], "year": [1995, 2012],
    "g": ["b", "c"], "h": ["u", "v"], "shift": [0.1, 0.0], "size": ["small", "large"],
}  # fmt: skip


def fitted(case, terms=TERMS, dispersion=None, **options):
    rows = np.arange(400)
    extra = {"g": np.array(list("abc"))[rows % 3], "h": np.where(rows % 7 < 3, "u", "v")}
    frame = case.simulate(offset=True).frame().assign(year=1990 + rows % 31, c=rows // 8, **extra)
    frame["size"] = pd.Categorical.from_codes(rows % 11 % 3, ["small", "medium", "large"], True)
    given = {"dispersion": dispersion} if dispersion else {}
    model = case.from_formula(frame, terms, "np.exp(x1 / 3)", offset="shift", **given)
    return model.fit(cov_type="cluster", cov_kwds={"groups": "c"}, **options)


def observations(res):
    """What a loaded model must still give."""
    if isinstance(res, PenalizedResults):
        return {
            "params": res.params.tolist(),
            "statistics": [res.llf, res.llnull, res.nobs, res.n_nonzero],
            "predictions": np.asarray(res.predict({**NEW, "trip": [0, 0]})).tolist(),
        }
    return {
        "table": res.summary_frame().to_numpy().tolist(),
        "statistics": [res.llf, res.llnull, res.deviance, res.bic, res.nobs, res.df_model],
        "predictions": np.asarray(res.predict(NEW)).tolist(),
        "slopes": res.avg_slopes(newdata=NEW)[["estimate", "std_error"]].to_numpy().tolist(),
    }


def newest():
    """One for each key that version 5 added."""
    yield fitted(BY_NAME["multinomial"])
    yield fitted(BY_NAME["nb2"], "x1 + I(x2 > 0) | g + h")
    yield fitted(BY_NAME["ols"], "x1 * g + C(year) * h")
    yield fitted(BY_NAME["tweedie"])
    yield fitted(BY_NAME["gamma"], scale="pearson")
    yield fitted(BY_NAME["beta"], dispersion="~ g")
    frame = simulate("poisson", "crossed slopes").frame.rename(columns={"x": "x1", "z": "x2"})
    yield qt.Poisson.from_formula("y ~ x1 + (x1 | a) + (x2 || b)", frame).fit()
    yield fitted(BY_NAME["logit"], "s(x1, by=h) + h + te(x2, year, k=3) + i(g, x3, ref='a')")
    yield fitted(BY_NAME["probit"], "x1 + x2").with_cov("CR2", {"groups": "size"})
    yield fitted(BY_NAME["cloglog"], "x1 + x2").with_cov("survey", {"strata": "g", "psu": "c"})


if __name__ == "__main__":
    folder, expected = FIXTURES / f"v{FORMAT_VERSION}", {}
    folder.mkdir(exist_ok=True)
    for res in newest():
        res.save(folder / (name := f"{type(res.model).__name__}.json"))
        res.remove_data()
        expected[name] = observations(res)
    (folder / "expected.txt").write_text(json.dumps(expected) + "\n")
