"""Quantal against its peers, in one run: ``python -m benchmarks.run``.

It rewrites the tables and the chart of docs/performance.md, and the first table of docs/scaling.md.
Name sections to run only those: ``flights``, ``peers``, ``levels``, ``choices``, ``absorbed``,
``intercepts``, ``mixed``, ``smooths``, ``surveys``, ``families``, ``paths``, ``many``,
``deploying``, ``inputs``, ``growth``, ``roofline`` or ``effects``.
"""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import quantal as qt
from benchmarks.absorbed import absorbed
from benchmarks.choices import choices
from benchmarks.deploying import deploying
from benchmarks.families import families
from benchmarks.flights import flights
from benchmarks.intercepts import intercepts
from benchmarks.many import many
from benchmarks.memory import peak_megabytes
from benchmarks.mixed import mixed
from benchmarks.paths import paths
from benchmarks.peers import peers_for, statsmodels_fit
from benchmarks.problems import MODELS, Data, fit, simulate
from benchmarks.scaling import levels
from benchmarks.smooths import smooths
from benchmarks.surveys import surveys
from benchmarks.timing import (
    DOCS,
    best_time,
    best_times,
    machine,
    median_times,
    publish,
    seconds,
    table,
)
from quantal import _core
from quantal._engine.requests import SweepRequest

PAGE = "performance.md"
MILLION = 1_000_000
# A peer counts as having done the job if it ends within this many standard errors.
NEAR = 0.1


class Job(NamedTuple):
    label: str
    model: str
    n_rows: int
    n_columns: int
    shape: str = ""


JOBS = [
    Job("logit", "Logit", MILLION, 20),
    Job("logit, rare events", "Logit", MILLION, 20, "rare"),
    Job("logit, strong signal", "Logit", MILLION, 20, "strong"),
    Job("logit, skewed columns", "Logit", MILLION, 20, "skewed"),
    Job("Poisson", "Poisson", MILLION, 20),
    Job("probit", "Probit", MILLION, 20),
    Job("NB2", "NB2", MILLION, 20),
    Job("multinomial, 5 outcomes", "MNLogit", MILLION, 20),
    Job("ordered logit, 5 levels", "OrderedLogit", 100_000, 20),
    Job("zero-inflated Poisson", "ZeroInflatedPoisson", 100_000, 20),
    Job("zero-inflated NB", "ZeroInflatedNB", 100_000, 20),
    Job("wide logit", "Logit", 200_000, 200),
    Job("small logit", "Logit", 500, 5),
    Job("small NB2", "NB2", 500, 5),
    Job("small zero-inflated Poisson", "ZeroInflatedPoisson", 500, 5),
    Job("Firth logit", "FirthLogit", 100_000, 20),
]


def data_for(model: str, n_rows: int = MILLION, n_columns: int = 20, shape: str = "") -> Data:
    return simulate(MODELS[model][0], n_rows, n_columns, shape=shape)


def race(job: Job) -> tuple[str, dict[str, tuple[float, float]]]:
    """The data's size, and each contender's time and distance from the exact estimate."""
    data = data_for(job.model, job.n_rows, job.n_columns, job.shape)
    exact = fit(job.model, data, tol=1e-10)
    params, errors = (np.ravel(values, order="F") for values in (exact.params, exact.bse))

    def ours(backend: str, data: Data) -> np.ndarray:
        return np.ravel(fit(job.model, data, backend=backend).params, order="F")

    contenders = {"Quantal": partial(ours, "native"), "NumPy engine": partial(ours, "numpy")}
    contenders |= peers_for(job.model, job.n_rows)
    # A slow first call is the only one that is timed, so it must not import or compile.
    for run in contenders.values():
        run(data_for(job.model, 500, 5))
    jobs = {name: partial(run, data) for name, run in contenders.items()}
    results = {
        name: (elapsed, float(np.abs((found - params[: len(found)]) / errors[: len(found)]).max()))
        for name, (elapsed, found) in best_times(jobs).items()
    }
    return "{:,} x {}".format(*data.x.shape), results


def draw(ratios: dict[str, float]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7.5, 5.6), layout="constrained")
    ax = figure.subplots()
    ax.bar_label(
        ax.barh(list(ratios), list(ratios.values()), log=True),
        [f"{r:,.0f}x" if r >= 10 else f"{r:.1f}x" for r in ratios.values()],
        padding=3,
    )
    ax.set(
        xlim=(min(1, 0.8 * min(ratios.values())), 3 * max(ratios.values())),
        xlabel="times as fast as the fastest peer, in the same run",
    )
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "pictures" / "speed.png", dpi=110)


def peers() -> None:
    headline, details, ratios = [], [], {}

    def add(label: str, size: str, ours: float, peer: str, theirs: float) -> None:
        ratios[label] = theirs / ours
        headline.append(
            [
                label,
                size,
                seconds(ours),
                f"{peer}: {seconds(theirs)}",
                f"**{theirs / ours:,.1f}x**",
            ]
        )
        print(*headline[-1], file=sys.stderr, flush=True)

    for job in JOBS:
        size, results = race(job)
        others = list(results)[2:]
        fastest = min(
            [n for n in others if results[n][1] < NEAR] or others, key=lambda n: results[n][0]
        )
        add(job.label, size, results["Quantal"][0], fastest, results[fastest][0])
        details += [
            [job.label, name, seconds(t), f"{gap:.0e}"] for name, (t, gap) in results.items()
        ]

    data = data_for("Logit")
    res, theirs = fit("Logit", data), statsmodels_fit("Logit", data)
    times = [best_time(lambda r=r: r.get_margeff().margeff_se) for r in (res, theirs)]
    add("logit average effects", "1,000,000 x 20", times[0], "statsmodels", times[1])
    draw(ratios)
    names = ["numpy", "statsmodels", "scikit-learn", "glum", "rustystats", "firthmodels"]
    versions = ", ".join(f"{name} {version(name)}" for name in names)
    header = ["job", "rows x columns", "Quantal", "fastest peer", "ratio"]
    publish(
        PAGE,
        "headline",
        f"{table(header, headline)}\n\nOn {machine()}; {versions}.".replace("*:", "\\*:"),
    )
    publish(
        PAGE,
        "contenders",
        table(["job", "contender", "time", "distance"], details).replace("*", "\\*"),
    )


def inputs() -> None:
    data, best_isa = data_for("Logit"), _core.current_isa()
    variants: dict[str, Any] = {
        "C order, all threads": lambda: fit("Logit", data),
        "one thread": lambda: fit("Logit", data, n_threads=1),
    }
    forms = {
        "Fortran order": np.asfortranarray,
        "pandas frame": pd.DataFrame,
        "float32": np.float32,
    }
    for label, convert in forms.items():
        variants[label] = partial(fit, "Logit", data._replace(x=convert(data.x)))
    with_gaps = np.where(np.random.default_rng(0).random(MILLION) < 0.03, np.nan, data.y)
    frame = pd.DataFrame(np.asfortranarray(data.x))
    variants["pandas frame, 3% of outcomes missing"] = lambda: (
        qt.Logit(with_gaps, frame, missing="drop").fit().bse
    )

    def on_isa(isa: str) -> None:
        _core.select_isa(isa)
        fit("Logit", data)
        _core.select_isa(best_isa)

    for isa in _core.available_isas()[:-1]:
        variants[f"instruction set {isa}"] = partial(on_isa, isa)
    times = median_times(variants, 25)
    first = next(iter(times.values()))
    rows = [[label, seconds(t), f"{t / first:.2f}"] for label, t in times.items()]
    publish(PAGE, "inputs", table(["logit, 1,000,000 x 20", "time", "relative"], rows))


def growth() -> None:
    rows = []
    for n_rows in 10 ** np.arange(3, 8):
        job = partial(fit, "Logit", data_for("Logit", int(n_rows)))
        elapsed = best_time(job)
        rows.append(
            [
                f"{n_rows:,}",
                seconds(elapsed),
                f"{elapsed / n_rows * 1e9:,.0f}",
                f"{peak_megabytes(job):.1f} MB",
            ]
        )
    publish(
        PAGE, "growth", table(["rows", "time", "ns per row", "peak memory beyond the inputs"], rows)
    )


def sweep_of(res: Any, backend: str = "native") -> Any:
    """One sweep with a Hessian, at the estimate."""
    record = res._fit
    kernel = record.engine._replace(backend=backend).bind(
        record.spec.observed.rows, record.estimate.layout
    )
    return partial(kernel.sweep, record.estimate.theta, SweepRequest("observed"))


def _peak_flops(isa: str) -> float:
    """NumPy's, with OpenBLAS held to AVX2 if that is not the processor's best."""
    script = (
        "import numpy, timeit; a = numpy.ones((2000, 2000)); "
        "print(2 * 2000**3 / min(timeit.repeat(lambda: a @ a, number=1, repeat=12)))"
    )
    held = {} if isa == _core.available_isas()[-1] else {"OPENBLAS_CORETYPE": "Haswell"}
    return float(subprocess.check_output([sys.executable, "-c", script], env=os.environ | held))


def roofline() -> None:
    n_threads, usual = qt.show_config("dicts")["threads"], _core.current_isa()
    peaks = {isa: _peak_flops(isa) for isa in _core.available_isas()[1:] or [usual]}
    rows = []
    for model, n_rows, width, n_blocks in [
        *((name, MILLION, 20, 1) for name in ("Logit", "Poisson", "Probit", "NB2")),
        ("MNLogit", MILLION, 20, 10),
        ("Logit", 200_000, 200, 1),
    ]:
        data = data_for(model, n_rows, width)
        with ThreadPoolExecutor(n_threads) as pool:
            parts = np.array_split(data.x, n_threads)
            read = best_time(lambda parts=parts: list(pool.map(np.max, parts)), 0.2)
        res = fit(model, data)
        twin = best_time(sweep_of(res, "numpy"))
        for isa, peak in peaks.items():
            _core.select_isa(isa)
            native, arithmetic = (
                best_time(sweep_of(res)),
                n_rows * n_blocks * width * (width + 5) / peak,
            )
            ratios = f"{native / max(read, arithmetic):.1f}", f"{twin / native:.1f}x"
            rows.append(
                [
                    f"{model}, {n_rows:,} x {width}",
                    isa,
                    *map(seconds, (native, read, arithmetic)),
                    *ratios,
                ]
            )
        _core.select_isa(usual)
    header = [
        "sweep",
        "on",
        "time",
        "read time",
        "flop time",
        "times the roofline",
        "against NumPy",
    ]
    reached = " and ".join(f"{peak / 1e9:.0f} GFLOP/s on {isa}" for isa, peak in peaks.items())
    publish(PAGE, "roofline", f"{table(header, rows)}\n\nMatrix multiplication reached {reached}.")


def effects() -> None:
    rows = []
    for model in (
        "Logit",
        "Poisson",
        "NB2",
        "MNLogit",
        "OrderedLogit",
        "ZeroInflatedNB",
        "HurdleNB",
    ):
        res = fit(model, data_for(model))
        jobs = {"sweep": sweep_of(res), "effects": lambda r=res: r.get_margeff().margeff_se}
        sweep, elapsed = (found for found, _ in best_times(jobs, 0.3).values())
        rows.append([model, seconds(elapsed), f"{elapsed / sweep:.1f}"])
    publish(PAGE, "effects", table(["1,000,000 x 20", "average effects", "in sweeps"], rows))


if __name__ == "__main__":
    if pinned := sorted({"OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"} & os.environ.keys()):
        sys.exit(f"Unset {' and '.join(pinned)} for this run: a pinned BLAS can slow the peers.")
    warnings.simplefilter("ignore")
    sections = {
        section.__name__: section
        for section in (
            flights,
            peers,
            levels,
            choices,
            absorbed,
            intercepts,
            mixed,
            smooths,
            surveys,
            families,
            paths,
            many,
            deploying,
            inputs,
            growth,
            roofline,
            effects,
        )
    }
    for name in sys.argv[1:] or sections:
        sections[name]()
