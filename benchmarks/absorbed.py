"""Absorbed effects against pyfixest, from a frame to cluster errors."""

from functools import partial
from importlib.metadata import version

import numpy as np
import pandas as pd

import quantal as qt
from benchmarks.memory import peak_megabytes
from benchmarks.timing import best_times, machine, publish, seconds, table

FORMULA = "y ~ x1 + x2 + x3 + x4 + x5 | a + b + c"
MILLION = 1_000_000


def simulate(model: str, sizes: tuple[int, ...] | None, n_rows: int = MILLION) -> pd.DataFrame:
    """Random factors of these sizes, or else the poorly connected ones."""
    rng, rows = np.random.default_rng(0), np.arange(n_rows)
    codes = [rng.integers(s, size=n_rows) for s in sizes or ()] or [
        rows // 10,
        rows % 4348,
        rows % 10,
    ]
    effect = sum(0.3 * rng.normal(size=line.max() + 1)[line] for line in codes)
    x = rng.normal(size=(5, n_rows)) + effect / 2
    eta = np.linspace(-0.3, 0.3, 5) @ x + effect
    if model == "Poisson":
        y = rng.poisson(np.exp(eta))
    else:
        y = eta + rng.normal(size=n_rows) if model == "OLS" else eta > rng.logistic(size=n_rows)
    columns = {f"x{j}": line for j, line in enumerate(x, 1)} | dict(zip("abc", codes, strict=True))
    return pd.DataFrame({"y": y * 1.0, **columns})


def ours(model: str, frame: pd.DataFrame) -> tuple[float, float]:
    made = getattr(qt, model).from_formula(FORMULA, frame)
    res = made.fit(cov_type="cluster", cov_kwds={"groups": "a"})
    return res.params["x1"], res.bse["x1"]


def theirs(model: str, frame: pd.DataFrame, demeaner: str) -> tuple[float, float]:
    import pyfixest as pf

    fit = {"OLS": pf.feols, "Poisson": pf.fepois, "Logit": partial(pf.feglm, family="logit")}[model]
    res = fit(
        FORMULA, frame, vcov={"CRV1": "a"}, demeaner=getattr(pf, demeaner)(),
        copy_data=False, store_data=False, lean=True,
    )  # fmt: skip
    return res.coef()["x1"], res.se()["x1"]


def absorbed() -> None:
    rows, sizes = [], (50_000, 1000, 20)
    jobs = [(model, sizes) for model in ("Poisson", "Logit", "OLS")]
    for model, shape in [*jobs, ("Poisson", None), ("OLS", None)]:
        frame = simulate(model, shape)
        contenders = {"Quantal": partial(ours, model, frame)}
        contenders["LSMR"] = partial(theirs, model, frame, "LsmrDemeaner")
        if shape:
            contenders["projections"] = partial(theirs, model, frame, "MapDemeaner")
        found = best_times(contenders)
        elapsed, (slope, error) = found.pop("Quantal")
        for _, answer in found.values():
            np.testing.assert_allclose(answer, (slope, error), atol=error / 50)
        times = {name: seconds(t) for name, (t, _) in found.items()}
        ratio = min(t for t, _ in found.values()) / elapsed
        rows.append(
            [
                f"{model}, {'random' if shape else 'poorly connected'}", seconds(elapsed),
                times.get("projections", ""), times["LSMR"], f"**{ratio:.1f}x**",
            ]
        )  # fmt: skip
    frames = simulate("Poisson", sizes), simulate("Poisson", (MILLION, 1000, 20), 10 * MILLION)
    small, large = (partial(ours, "Poisson", frame) for frame in frames)
    few, many = (t for t, _ in best_times({"small": small, "large": large}).values())
    header = ["job", "Quantal", "pyfixest, projections", "pyfixest, LSMR", "against the faster"]
    publish(
        "performance.md",
        "absorbed",
        f"{table(header, rows)}\n\nPoisson with 10,000,000 rows and 1,000,000 levels takes "
        f"{seconds(many)}, or {many / few:.1f} times as long, and\n"
        f"{peak_megabytes(large) * 2**20 / len(frames[1]):.0f} bytes a row beyond the frame.\n"
        f"On {machine()}; pyfixest {version('pyfixest')}.",
    )
