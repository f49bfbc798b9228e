"""Choice models against xlogit, from arrays to standard errors."""

from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import quantal as qt
from benchmarks.memory import peak_megabytes
from benchmarks.timing import best_times, machine, publish, seconds, table

PAGE = "performance.md"
ELECTRICITY = Path(__file__).parents[2] / "shared" / "data" / "electricity.csv"
Market = dict[str, Any]


def simulate(n_people: int, n_choices: int, size: int, width: int, spread: float) -> Market:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n_people, n_choices, size, width))
    beta = np.linspace(-1, 1, width) + spread * rng.normal(size=(n_people, width))
    utility = np.einsum("ptjk,pk->ptj", x, beta) + rng.gumbel(size=x.shape[:3])
    rows = np.arange(utility.size)
    return {
        "X": x.reshape(-1, width), "y": (utility == utility.max(axis=2, keepdims=True)).ravel(),
        "varnames": [f"x{j + 1}" for j in range(width)], "alts": rows % size, "ids": rows // size,
        "panels": rows // (size * n_choices),
    }  # fmt: skip


def electricity() -> Market:
    data, names = pd.read_csv(ELECTRICITY), ["pf", "cl", "loc", "wk", "tod", "seas"]
    columns = {"X": names, "y": "choice", "alts": "alt", "ids": "chid", "panels": "id"}
    arrays = {key: data[column].to_numpy() for key, column in columns.items()}
    return {**arrays, "varnames": [f"x{j + 1}" for j in range(len(names))]}


def ours(cls: Any, market: Market, **options: Any) -> float:
    res = cls(
        market["y"], market["X"], groups=market["ids"], alternatives=market["alts"], **options
    ).fit()
    assert np.isfinite(res.bse).all()
    return float(res.llf)


def our_mixed(market: Market, n_draws: int, draws: str = "sobol") -> float:
    random = dict.fromkeys(market["varnames"], "normal")
    return ours(
        qt.MixedLogit, market, random=random, panel=market["panels"], n_draws=n_draws, draws=draws
    )


def theirs(market: Market, **options: Any) -> float:
    import xlogit

    if "n_draws" in options:
        model, options["randvars"] = xlogit.MixedLogit(), dict.fromkeys(market["varnames"], "n")
    else:
        model, market = (
            xlogit.MultinomialLogit(),
            {k: v for k, v in market.items() if k != "panels"},
        )
    model.fit(**market, verbose=0, **options)
    return float(model.loglikelihood)


def choices() -> None:
    plain, panel = simulate(200_000, 1, 5, 10, 0), simulate(1000, 10, 4, 6, 0.7)
    races = {
        "conditional, 200,000 x 5 x 10": {
            "Quantal": partial(ours, qt.ConditionalLogit, plain),
            "Quantal, with two nests": partial(
                ours, qt.NestedLogit, plain, nests={"a": [0, 1], "b": [2, 3]}
            ),
            "xlogit": partial(theirs, plain),
            "xlogit, errors from BFGS": partial(theirs, plain, num_hess=False),
        }
    }
    mixed = {"mixed, 1,000 x 10 x 4, 500 draws": (panel, 500)}
    if ELECTRICITY.exists():
        mixed["mixed, electricity, 600 draws"] = electricity(), 600
    for label, job in mixed.items():
        races[label] = {
            "Quantal": partial(our_mixed, *job),
            "Quantal, Halton's draws": partial(our_mixed, *job, "halton"),
            "xlogit": partial(theirs, job[0], n_draws=job[1]),
        }
    rows = []
    for label, jobs in races.items():
        found = best_times(jobs)
        rows += [
            [
                label * (name == "Quantal"),
                name,
                seconds(t),
                f"{t / found['Quantal'][0]:.3g}",
                f"{llf:.2f}",
            ]
            for name, (t, llf) in found.items()
        ]
    sizes = [partial(our_mixed, market, 500) for market in (panel, simulate(10_000, 10, 4, 6, 0.7))]
    few, many = (t for t, _ in best_times(dict(zip("ab", sizes, strict=True))).values())
    publish(
        PAGE,
        "choices",
        f"{table(['job', 'contender', 'time', 'over Quantal', 'log-likelihood'], rows)}\n\n"
        f"Ten times the people take {many / few:.1f} times as long, and "
        f"{peak_megabytes(sizes[1]):.0f} MB "
        f"beyond the inputs.\nOn {machine()}; xlogit {version('xlogit')}.",
    )
