"""Sharing a process, a machine and their limits."""

import contextlib
import os
import subprocess
import sys
import textwrap
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from quantal import _runtime
from tests.cases import BY_NAME

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc, or forks")
needs_openmp = pytest.mark.skipif(not qt.show_config("dicts")["openmp"], reason="a serial build")

PRELUDE = """
import os, sys, numpy as np, quantal as qt
rng = np.random.default_rng(0)
x = qt.add_constant(rng.normal(size=(100_000, 5)))
y = rng.logistic(size=len(x)) < x[:, 1]
fit = lambda **options: qt.Logit(y, x).fit(**options).params
"""


def run(script, **environment):
    """The words that a script prints, in a process of its own."""
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + textwrap.dedent(script)],
        env=os.environ | environment, capture_output=True, text=True, timeout=120, check=False,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@linux_only
def test_fit_then_fork_then_fit():
    script = """
    import multiprocessing
    def job(n_threads): return fit(n_threads=n_threads)
    before = job(4)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        print(all((child == before).all() for child in pool.map(job, [None, 4, 2])))
    print((job(4) == before).all())
    """
    assert run(script) == ["True", "True"]


@linux_only
@needs_openmp
@pytest.mark.parametrize("parent_has_threads", [True, False])
def test_import_after_another_library_ran_openmp_and_forked(parent_has_threads):
    from threadpoolctl import threadpool_info

    paths = [pool["filepath"] for pool in threadpool_info() if pool["prefix"] == "libgomp"]
    if not (paths := [path for path in paths if ".libs" not in path]):
        pytest.skip("this build does not use the system's libgomp")
    script = f"""
import ctypes, os, signal
if {parent_has_threads}:
    nothing = ctypes.cast(ctypes.CDLL(None).getpid, ctypes.c_void_p)
    ctypes.CDLL({paths[0]!r}).GOMP_parallel(nothing, None, 2, 0)
if os.fork():
    raise SystemExit(os.wait()[1] != 0)
signal.alarm(60)
{PRELUDE}
print(np.isfinite(fit(n_threads=2)).all(), qt._core.max_threads())
"""
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, check=True
    )
    assert done.stdout.split() == [b"True", b"1" if parent_has_threads else b"2"]


def test_fits_from_several_threads(kind):
    model = kind.simulate(40_000).model()
    with ThreadPoolExecutor(4) as pool:
        for bse in pool.map(lambda _: model.fit(cov_type="HC0").bse, range(4)):
            assert_array_equal(bse, model.fit(cov_type="HC0").bse)


def test_joblib_workers_with_read_only_memory_maps():
    def job(y, x):
        return qt.Poisson(y, x).fit().params, x.flags.writeable, qt.show_config("dicts")["threads"]

    sample = BY_NAME["poisson"].simulate(50_000)
    jobs = (joblib.delayed(job)(sample.y, sample.x) for _ in range(2))
    for params, is_writeable, n_threads in joblib.Parallel(2, max_nbytes=1000)(jobs):
        assert_array_equal(params, sample.fit().params)
        assert not is_writeable
        assert n_threads <= max(joblib.cpu_count() // 2, 1)


@linux_only
@needs_openmp
def test_thread_limits_decide_how_many_threads_start():
    script = """
    import threadpoolctl
    tasks = lambda: len(os.listdir("/proc/self/task"))
    qt._runtime.cpu_quota = lambda: quota
    before, quota = tasks(), 1
    fit(); print(tasks() - before)
    quota = 99
    with threadpoolctl.threadpool_limits(2, "openmp"):
        fit(); print(tasks() - before)
    fit(); print(tasks() - before)
    fit(n_threads=5); print(tasks() - before)
    """
    assert run(script, OMP_NUM_THREADS="3") == ["0", "1", "2", "4"]


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000"}, 2),
        (
            {
                "cpu.max": "max 100000",
                "pod/cpu.max": "300000 100000",
                "pod/job/cpu.max": "max 100000",
            },
            3,
        ),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, _runtime.MAX_THREADS),
    ],
)
def test_cpu_quota_of_a_container(files, cores, tmp_path):
    for name, text in (files | {"membership": "0::/pod/job\n"}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text(text)
    assert _runtime.cpu_quota(str(tmp_path), str(tmp_path / "membership")) == cores


def test_instruction_set_can_be_forced():
    assert run("print(qt.show_config('dicts')['instruction_set'])", QUANTAL_ISA="baseline") == [
        "baseline"
    ]
    with pytest.raises(AssertionError, match="QUANTAL_ISA='mmx' is not available"):
        run("", QUANTAL_ISA="mmx")


@linux_only
def test_ctrl_c_stops_a_sweep_and_the_process_goes_on():
    """The sweep would take hours, so only an interrupt within it lets the script end."""
    script = """
    import signal, threading
    from quantal import _core
    before, n = fit(), 10**12
    endless = _core.Problem(
        n, [([np.broadcast_to(1.0, (n, 20))], None, None)],
        ("binomial", "logit", "poisson", 0, 0, 0.0, 0.0, 0.0),
        [(0, 0, 20, 0, 0, 0, None, None)], 20,
    )
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    try:
        endless.sweep(np.zeros(20), 2, "observed", None, 0, False, False)
    except KeyboardInterrupt:
        print((fit() == before).all())
    """
    assert run(script) == ["True"]


@linux_only
def test_a_failed_allocation_is_a_memory_error():
    script = """
    import resource
    from quantal import _core
    before, width = fit(n_threads=2), 1_000_000
    wide = _core.Problem(9, [([np.broadcast_to(1.0, (9, width))], None, None)])
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, -1))
    try:
        wide.scan(2)
    except MemoryError:
        print((fit(n_threads=2) == before).all())
    """
    assert run(script) == ["True"]


@linux_only
def test_every_limit_refuses_before_it_allocates():
    script = """
    import resource
    n, rng = 400_000, np.random.default_rng(0)
    d = {"y": rng.integers(0, 2, n), "x": rng.normal(size=n), "id": np.arange(n)}
    d |= {name: rng.integers(0, 4000, n) for name in "ab"}
    formula = lambda text, model=qt.Logit: lambda: model.from_formula(text, d).fit()
    wide = lambda kind, *shape: np.broadcast_to(kind(1), shape)
    formula("y ~ bs(x, df=4)")()
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, -1))
    for call in (
        *map(formula, ("y ~ C(id)", "y ~ C(a):C(b)", "y ~ C(a) + C(b)", "y ~ C(a, Helmert)")),
        *map(formula, ("y ~ poly(x, 1001)", "y ~ poly(x, 900)", "y ~ bs(x, df=2000)")),
        *map(formula, ("y ~ bs(x, df=30):bs(id, df=30)", "y ~ C(a % 600) | id")),
        formula("a ~ x", qt.MNLogit),
        lambda: qt.Logit(d["y"], wide(np.float16, n, 10_001)),
        lambda: qt.Logit(d["y"][:5], wide(float, 5, n)).fit(),
        lambda: qt.Logit(d["y"][:5], wide(float, 5, 10 * n)),
        lambda: qt.Logit(d["y"], d["x"], absorb=wide(np.int8, n, 5000)),
        lambda: qt.Poisson(d["y"], d["x"]).fit().predict(which="prob", y_values=range(5000)),
        lambda: qt.Logit(d["y"], d["x"]).fit_path(n_lambdas=10**10),
    ):
        try:
            call()
        except qt.DataError as error:
            print("limit" in str(error))
    """
    assert run(script) == ["True"] * 16


@pytest.mark.slow
def test_more_than_two_billion_cells():
    block = np.random.default_rng(0).integers(0, 3, (1000, 21), dtype=np.int8)
    x, y = np.tile(block[:, 1:], (110_000, 1)), np.tile(block[:, 0], 110_000)
    assert x.size > 2**31
    small, large = qt.Poisson(block[:, 0], block[:, 1:]).fit(), qt.Poisson(y, x).fit()
    assert_allclose((large.params - small.params) / large.bse, 0, atol=1e-6)
    assert_allclose(large.bse * np.sqrt(110_000), small.bse, rtol=1e-6)


def test_a_fit_touches_nothing_of_the_callers(kind):
    frame = kind.simulate(offset=True).frame()
    kind.from_formula(frame, "x1 + bs(x2, df=4)").fit().avg_slopes()
    frame.loc[0, "x2"] = np.nan

    def state():
        random = np.random.get_state()[1].tolist()  # noqa: NPY002
        subnormal = np.float64(1e-300) * np.float64(1e-10)
        return (
            frame.to_numpy().tobytes(),
            random,
            list(warnings.filters),
            np.geterr(),
            subnormal,
            dict(os.environ),
        )

    with np.errstate(all="raise", under="ignore"):
        before = state()
        res = kind.from_formula(frame, "x1 + bs(x2, df=4)", offset="shift").fit(cov_type="HC1")
        res.summary(), res.avg_slopes(), res.get_margeff("mean", dummy=True), res.bootstrap(2)
        assert state() == before


def test_changing_the_inputs_after_the_fit(kind):
    sample, groups = kind.simulate(offset=True), np.arange(400) % 20
    res, expected = (
        s.fit(cov_type="cluster", cov_kwds={"groups": g})
        for s, g in ((sample, groups), (kind.simulate(offset=True), groups.copy()))
    )
    sample.x[:], sample.y[:], sample.offset[:], groups[:] = np.nan, -1, 9, 0
    assert_array_equal(res.summary_frame(), expected.summary_frame())
    assert_array_equal(res.cov_params(), expected.cov_params())
    assert res.llf == expected.llf
    with pytest.raises(qt.DataError, match=r"endog has changed|offset has changed"):
        res.summary()


GARBAGE = [
    None, -1, 2**70, np.nan, "x", b"x", [], [[]], {}, object(), [1, [2]], np.zeros((0, 0)),
    np.zeros((400, 0)), np.zeros((2, 2, 2)), np.full(400, np.inf), np.full(400, 1e99),
    np.full(400, None), np.arange(400) * 1e15, -np.ones(4), np.full(4, 1e308),
    np.zeros(400, "M8[s]"),
]  # fmt: skip


def test_no_argument_crashes_the_interpreter(kind):
    """Anything may raise; afterwards the same fit must come out."""
    sample = kind.simulate()
    res, model = sample.fit(), sample.model()
    calls = [
        *(
            lambda g, name=name: sample.model(**{name: g}).fit(maxiter=5)
            for name in ("endog", "exog", "offset", "freq_weights", "trials", "exposure")
        ),
        *(
            lambda g, name=name: model.fit(**{name: g})
            for name in ("start_params", "n_threads", "tol")
        ),
        lambda g: sample.model(y=g).fit(maxiter=5),
        lambda g: res.with_cov("cluster", {"groups": g}),
        lambda g: res.predict(offset=g),
        lambda g: res.get_margeff(atexog=g),
        lambda g: res.avg_slopes(by=g[:400:40] if np.ndim(g) == 1 else g),
        *(res.predict, res.t_test, model.loglike, model.hessian, model.score_obs, qt.add_constant),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for call in calls:
            for garbage in GARBAGE:
                with contextlib.suppress(ValueError, TypeError, OverflowError):
                    call(garbage)
    assert_array_equal(sample.fit().params, res.params)
