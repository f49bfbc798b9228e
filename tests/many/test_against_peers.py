"""Cox and Reid's dispersions against edgeR and glmGamPoi, and scans against PLINK 2."""

import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.special import expit

import quantal as qt
from benchmarks.plink import plink_scan, write_study
from benchmarks.timing import works
from quantal._devices import switched_off
from tests.many.oracle import assert_same_bits, quietly

EDGER = """
library(edgeR)
estimate <- function(y) dispCoxReid(rbind(y), x, offset = log(size), min.row.sum = 0, tol = 1e-9,
                                    interval = c(0, 30))
alpha <- apply(counts, 2, estimate)
fit <- function(x) mglmLevenberg(t(counts), x, alpha, log(size), maxit = 5000, tol = 1e-14)
found <- cbind(alpha, fit(x)$coefficients, fit(x[, -2])$deviance - fit(x)$deviance)
"""
GLMGAMPOI = """
library(glmGamPoi)
means <- size * exp(x %*% t(as.matrix(read.table("params"))))
found <- overdispersion_mle(t(counts), t(means), model_matrix = x)$estimate
"""


def experiment(n_rows=12, n_genes=40):
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(n_rows), np.arange(n_rows) % 2, rng.normal(size=n_rows)]
    size = rng.lognormal(0, 0.3, n_rows)
    mean = size[:, None] * np.exp(x @ rng.normal([3.5, 0, 0], [1, 0.5, 0.2], (n_genes, 3)).T)
    shape = rng.lognormal(1.5, 1.5, n_genes)
    return rng.poisson(mean * rng.gamma(shape, 1 / shape, mean.shape)), x, size


def adjusted(counts, x, size, **options):
    options |= {"exposure": size, "dispersion_method": "cox-reid"}
    return quietly(qt.NegativeBinomial.fit_outcomes, counts, x, **options)


def in_r(package, script, folder, **arrays):
    if not works("Rscript", "-e", f"stopifnot(nzchar(system.file(package = '{package}')))"):
        pytest.skip(f"needs R with {package}")
    for name, values in arrays.items():
        np.savetxt(folder / name, values)
    start = "for (n in c('counts', 'x', 'size')) assign(n, drop(as.matrix(read.table(n))))"
    end = "write.table(found, 'found', row.names = FALSE, col.names = FALSE)"
    (folder / "run.R").write_text(f"{start}\n{script}\n{end}\n")
    subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, capture_output=True)
    return np.loadtxt(folder / "found")


@pytest.mark.thorough
def test_cox_reid_against_edger(tmp_path):
    counts, x, size = experiment()
    fits, theirs = (
        adjusted(counts, x, size),
        in_r("edgeR", EDGER, tmp_path, counts=counts, x=x, size=size),
    )
    assert set(fits.status) == {"converged", "boundary"}
    assert_allclose(fits.params.alpha, theirs[:, 0], rtol=1e-3, atol=1e-6)
    assert_allclose(fits.params.iloc[:, :3], theirs[:, 1:4], atol=1e-3)
    assert_allclose(fits.test("x1", "lr").statistic, theirs[:, 4], rtol=1e-3, atol=1e-4)


@pytest.mark.thorough
def test_cox_reid_against_glmgampoi(tmp_path):
    """It holds the means fixed, and takes 0.99 of the adjustment, so it agrees less closely."""
    counts, x, size = experiment(200)
    fits = adjusted(counts, x, size)
    arrays = {"counts": counts, "x": x, "size": size, "params": fits.params.iloc[:, :3]}
    theirs = in_r("glmGamPoi", GLMGAMPOI, tmp_path, **arrays)
    assert (np.abs(fits.params.alpha - theirs) < 0.01 * fits.bse.alpha).all()


def test_cox_reid_for_two_groups_whose_means_are_known():
    """Each group's estimate is its mean, whatever alpha, so the adjusted profile is explicit."""
    counts, x, _ = experiment(8, 6)
    fits = adjusted(counts, x[:, :2], None)
    for j, y in enumerate(counts.T):
        means = np.array([y[::2].mean(), y[1::2].mean()])

        def loss(log_alpha, y=y, means=means):
            shrunk = 1 / (1 + np.exp(log_alpha) * means)
            loglike = stats.nbinom.logpmf(y, np.exp(-log_alpha), np.tile(shrunk, 4)).sum()
            return np.log(4 * means * shrunk).sum() / 2 - loglike

        best = optimize.minimize_scalar(loss, bounds=(-16, 4), options={"xatol": 1e-9}).x
        assert_allclose(fits.params.alpha[j], np.exp(best), rtol=1e-4, atol=1e-5)
        assert_allclose(fits.bse.const[j] ** 2, (1 / means[0] + np.exp(best)) / 4, rtol=1e-3)


def test_cox_reid_is_the_same_by_either_path():
    counts, x, size = experiment(8, 14)
    counts[1::2, 0] = counts[:, 1] = 0
    fits = adjusted(counts, x, size, n_threads=1)
    assert_same_bits(fits, adjusted(counts, x, size, n_threads=3))
    with switched_off("core_loop"):
        slow = adjusted(counts, x, size)
        ratios = slow.test("x1", "lr").statistic
    assert list(fits.status[:2]) == ["separated", "constant"]
    assert_array_equal(fits.status, slow.status)
    assert_allclose(fits.params, slow.params, rtol=2e-5, atol=1e-6)
    assert_allclose(fits.bse, slow.bse, rtol=1e-4)
    assert_allclose(fits.test("x1", "lr").statistic, ratios, rtol=1e-4, atol=1e-5)
    res = quietly(fits.__getitem__, 5)
    assert_allclose(res.bse, fits.bse.loc[5], rtol=1e-4)
    assert "Cox and Reid" in str(res.summary())


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs PLINK 2")
@pytest.mark.parametrize("method", ["firth-fallback", "firth"])
def test_scans_against_plink(method, tmp_path):
    """It works in single precision, and stops early."""
    rng = np.random.default_rng(0)
    x = qt.add_constant(rng.normal(size=(3000, 4)))
    y = rng.random(3000) < expit(x @ [-2.5, 0.4, -0.3, 0.2, 0])
    g = rng.binomial(2, np.geomspace(0.002, 0.5, 120), (3000, 120)).astype(np.int8)
    g[rng.random(g.shape) < 0.02 * (np.arange(120) % 2)] = -1
    write_study(tmp_path, y, x[:, 1:], g)
    theirs = plink_scan(tmp_path, method)
    null = (qt.FirthLogit if method == "firth" else qt.Logit)(y, x).fit()
    ours = null.scan(np.ma.masked_less(g, 0), "wald", fallback="firth", missing="drop")
    assert_array_equal(ours.nobs, theirs.OBS_CT)
    if method != "firth":
        assert 0 < (ours.status == "firth").sum() < 30
        assert_array_equal(ours.status == "firth", theirs["FIRTH?"] == "Y")
    assert_allclose((ours.estimate - theirs.BETA) / ours.std_error, 0, atol=2e-3)
    assert_allclose(ours.std_error, theirs.SE, rtol=2e-3)
    assert_allclose(ours.p_value, theirs.P, rtol=1e-2)
