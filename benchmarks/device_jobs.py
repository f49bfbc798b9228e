"""The jobs on which the devices for speed are measured. Each is made ready, and then timed."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from formulaic import model_matrix

import quantal as qt
from benchmarks import absorbed, choices, intercepts, many
from benchmarks.problems import fit, simulate
from examples.flights import FORMULA, load_flights
from quantal.datasets import load_anes96, load_randhie

Job: TypeAlias = Callable[[], object]
SHARED = Path(__file__).parents[2] / "shared" / "data"
TERMS = FORMULA.partition("~")[2]
NARROW = "bs(hour, df=6) + bs(month, df=6) + bs(distance, df=7)"
WIDE = "bs(hour, df=6) * bs(month, df=8) + bs(distance, df=6) * bs(month, df=8)"
RAND = "mdvis ~ lncoins + idp + lpi + fmde + physlm + disea + hlthg + hlthf + hlthp"
ANES = "PID ~ selfLR + ClinLR + DoleLR + age + TVnews + logpopul + educ + income"
PSID = "LFP ~ KID1 + KID2 + KID3 + np.log(INCH)"
TRADE = "Euros ~ np.log(dist_km) | Origin + Destination + Product + Year"


@cache
def flights(copies: int = 3) -> pd.DataFrame:
    frame = load_flights(copies)
    quarters, band = frame.arr_delay.clip(lower=0) // 15, np.digitize(frame.arr_delay, [1, 31])
    return frame.assign(quarters=quarters, band=band)


@cache
def splines(terms: str, copies: int) -> tuple[np.ndarray, np.ndarray]:
    frame = flights(copies)
    return frame.late.to_numpy(float), np.ascontiguousarray(model_matrix(terms, frame))


@cache
def shared(name: str) -> pd.DataFrame:
    return pd.read_csv(SHARED / name)


def by_formula(model: Any, formula: str, frame: pd.DataFrame) -> Job:
    return lambda: model.from_formula(formula, frame).fit().bse


def by_arrays(model: Any, *arrays: np.ndarray) -> Job:
    return lambda: model(*arrays).fit().bse


def rand(model: Any, step: int = 1, is_binary: bool = False) -> Job:
    y, x = (np.array(part) for part in model_matrix(RAND, load_randhie()[::step]))
    return by_arrays(model, 1.0 * (y[:, 0] > 0) if is_binary else y[:, 0], x[:, :7].copy())


def simulated(name: str, *problem: Any, **options: Any) -> Job:
    return partial(fit, name, simulate(*problem, **options))


def path(y: np.ndarray, x: np.ndarray, min_ratio: float) -> Job:
    return lambda: qt.Logit(y, x).fit_path(min_ratio=min_ratio)


def profile(y: np.ndarray, x: np.ndarray) -> Job:
    return lambda: qt.Logit(y, x).fit().conf_int(method="profile")


def toenail() -> Job:
    frame = shared("toenail.csv").assign(y=lambda frame: frame.outcome == "moderate or severe")
    return by_formula(qt.Logit, "y ~ treatment * time + (1 | patientID)", frame)


def toenail_by_laplace() -> Job:
    frame = shared("toenail.csv").assign(y=lambda frame: frame.outcome == "moderate or severe")
    return lambda: qt.Logit.from_formula("y ~ time + (1 | patientID)", frame).fit(n_nodes=1)


def of_flights(model: Any, formula: str, copies: int = 3) -> Callable[[], Job]:
    return lambda: by_formula(model, formula, flights(copies))


# By kind. Those on third-party data raise FileNotFoundError without ../shared/data.
JOBS: dict[str, dict[str, Callable[[], Job]]] = {
    "factors": {
        "flights, logit": of_flights(qt.Logit, FORMULA),
        "flights, logit with an interaction": of_flights(qt.Logit, f"{FORMULA} + origin:C(month)"),
        "flights, logit on months": of_flights(qt.Logit, "late ~ C(month) * hour + C(day)"),
        "flights, NB2": of_flights(qt.NegativeBinomial, f"quarters ~ {TERMS}"),
    },
    "many levels": {
        "flights, a dummy for each aircraft": of_flights(qt.OLS, "arr_delay ~ hour + tailnum", 1),
    },
    "ordered": {
        "flights, ordered logit": of_flights(qt.OrderedLogit, f"band ~ {TERMS}"),
        "simulated ordered logit": partial(simulated, "OrderedLogit", "ordered", 100_000, 20),
    },
    "dense": {
        "flights, logit on 20 splines": lambda: by_arrays(qt.Logit, *splines(NARROW, 3)),
        "simulated logit": partial(simulated, "Logit", "logit", 1_000_000, 20),
        "simulated multinomial": partial(simulated, "MNLogit", "multinomial", 500_000, 20),
    },
    "wide": {
        "flights, logit on 117 splines": lambda: by_arrays(qt.Logit, *splines(WIDE, 1)),
        "simulated wide logit": partial(simulated, "Logit", "logit", 200_000, 200),
        "simulated wide logit, strong signal": partial(
            simulated, "Logit", "logit", 200_000, 200, shape="strong"
        ),
        "simulated wide logit, rare events": partial(
            simulated, "Logit", "logit", 200_000, 200, shape="rare"
        ),
        "flights, long delays on 117 splines": lambda: by_arrays(
            qt.Logit, 1.0 * (flights(1).arr_delay.to_numpy() > 180), splines(WIDE, 1)[1]
        ),
        "simulated logit, 60 columns": partial(simulated, "Logit", "logit", 1_000_000, 60),
        "simulated logit, 400 columns": partial(simulated, "Logit", "logit", 400_000, 400),
    },
    "dispersion": {
        "RAND, NB2": partial(rand, qt.NegativeBinomial),
        "simulated NB2": partial(simulated, "NB2", "nb", 1_000_000, 20),
    },
    "small": {
        "RAND's 40th, logit": partial(rand, qt.Logit, 40, is_binary=True),
        "RAND's 40th, NB2": partial(rand, qt.NegativeBinomial, 40),
    },
    "starts": {
        "RAND's 40th, zero-inflated Poisson": partial(rand, qt.ZeroInflatedPoisson, 40),
        "simulated small zero-inflated": partial(simulated, "ZeroInflatedPoisson", "zero", 500, 5),
    },
    "profile": {"flights, profile intervals": lambda: profile(*splines(NARROW, 1))},
    "path": {
        "flights, lasso on 117 splines": lambda: path(*(a[::4] for a in splines(WIDE, 1)), 1e-3),
        "RAND, NB2 lasso": lambda: qt.NegativeBinomial.from_formula(RAND, load_randhie()).fit_path,
        "ANES, multinomial lasso": lambda: qt.MNLogit.from_formula(ANES, load_anes96()).fit_path,
        "simulated tall lasso": lambda: path(*simulate("logit", 100_000, 101)[:2], 1e-3),
        "simulated wide lasso": lambda: path(*simulate("logit", 2000, 5001)[:2], 0.05),
    },
    "absorbed": {
        "trade, absorbed Poisson": lambda: by_formula(qt.Poisson, TRADE, shared("trade.csv.gz")),
        "PSID, absorbed logit": lambda: by_formula(
            qt.Logit, f"{PSID} | ID + TIME", shared("psid.csv")
        ),
        "flights, absorbed logit": of_flights(qt.Logit, "late ~ hour | tailnum + dest + month"),
        "simulated absorbed Poisson": lambda: partial(
            absorbed.ours, "Poisson", absorbed.simulate("Poisson", (50_000, 1000, 20))
        ),
        "simulated absorbed logit": lambda: partial(
            absorbed.ours, "Logit", absorbed.simulate("Logit", (50_000, 1000, 20))
        ),
        "simulated poorly connected Poisson": lambda: partial(
            absorbed.ours, "Poisson", absorbed.simulate("Poisson", None)
        ),
    },
    "many": {
        "simulated Wald scan": lambda: many.Study.simulate(1000).wald,
        "simulated NB2 by outcome": lambda: many.Counts.simulate().fit,
    },
    "huge": {
        "simulated OLS, 1,000,000 levels": lambda: partial(
            absorbed.ours, "OLS", absorbed.simulate("OLS", (1_000_000, 1000, 20), 5_000_000)
        ),
    },
    "random": {
        "toenail, random intercept": toenail,
        "toenail, Laplace": toenail_by_laplace,
        "flights, random intercept": of_flights(qt.Logit, "late ~ hour + (1 | tailnum)", 1),
        "PSID, random intercept": lambda: by_formula(
            qt.Probit, f"{PSID} + (1 | ID)", shared("psid.csv")
        ),
        "flights, Poisson with a random intercept": of_flights(
            qt.Poisson, "quarters ~ hour + (1 | tailnum)", 1
        ),
        "simulated random intercept": lambda: partial(intercepts.ours, *intercepts.simulate()),
    },
    "mixed": {
        "electricity, mixed logit": lambda: partial(choices.our_mixed, choices.electricity(), 600),
        "simulated mixed logit": lambda: partial(
            choices.our_mixed, choices.simulate(1000, 10, 4, 6, 0.7), 500
        ),
    },
}
