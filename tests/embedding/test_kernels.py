import importlib.util
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import quantal as qt
from quantal import kernels
from tests.cases import BY_NAME, differences


def test_elementwise_functions_keep_the_shape():
    x = np.linspace(-50, 30, 24, dtype="f4").reshape(2, 3, 4).T
    assert_allclose(kernels.log1pexp(x), np.logaddexp(0, x.astype(float)), rtol=1e-15)
    assert_allclose(kernels.log_ndtr(x), special.log_ndtr(x.astype(float)), rtol=1e-12)
    assert kernels.log_ndtr(0) == pytest.approx(np.log(0.5))


def test_gram_with_weights_of_either_sign():
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(999, 7)), rng.normal(size=999)
    assert_allclose(kernels.gram(x, weights), x.T @ (x * weights[:, None]), atol=1e-11)
    assert_allclose(kernels.gram(x.T.copy().T, n_threads=1), x.T @ x, atol=1e-11)
    assert not kernels.gram(x[:0]).any()


@pytest.mark.parametrize("family", kernels.FAMILIES[1:])
def test_sweep(family):
    case = BY_NAME[family]
    sample, weights = case.simulate(offset=True), np.linspace(0, 2, 400)

    def loglike(theta):
        params = np.r_[theta[:4], np.exp(theta[4:])]
        return weights @ case.loglikeobs(params, sample.y, sample.x, sample.offset)

    def sweep(theta, **options):
        return kernels.sweep(
            family, sample.y, sample.x, theta, offset=sample.offset, weights=weights, **options
        )

    found = sweep(sample.truth)
    assert found.loglike == pytest.approx(loglike(sample.truth))
    assert_allclose(found.score, differences(loglike, sample.truth), atol=1e-6)
    assert_allclose(found.hessian, differences(lambda t: sweep(t).score, sample.truth), atol=1e-6)
    assert sweep(sample.truth, hessian=False).hessian is None


def test_shapes_and_names_are_checked():
    x = np.ones((5, 2))
    for arguments, message in [
        (("tobit", x[:, 0], x, [0, 0]), "family must be"),
        (("logit", x[1:, 0], x, [0, 0]), "y must be a vector of length 5"),
        (("nb2", x[:, 0], x, [0, 0]), "params must be a vector of length 3"),
    ]:
        with pytest.raises(ValueError, match=message):
            kernels.sweep(*arguments)


def test_a_downstream_extension_calls_them_without_the_gil(tmp_path):
    source = Path(__file__).parents[2] / "examples" / "downstream" / "logit_loss.pyx"
    generated, library = tmp_path / "logit_loss.c", tmp_path / "logit_loss.so"
    # Cython searches sys.path, and an editable install is not on it.
    home = Path(qt.__file__).parents[1]
    cython = [sys.executable, "-m", "cython", *([] if str(home) in sys.path else ["-I", home])]
    subprocess.run([*cython, source, "-o", generated], check=True, cwd=tmp_path)
    flags = ["-shared", "-fPIC", f"-I{sysconfig.get_path('include')}"]
    flags += ["-undefined", "dynamic_lookup"] * (sys.platform == "darwin")
    subprocess.run([os.environ.get("CC", "cc"), *flags, generated, "-o", library], check=True)
    spec = importlib.util.spec_from_file_location("logit_loss", library)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)

    sample, score, products = BY_NAME["logit"].simulate(), np.empty(4), np.empty((4, 4))
    assert module.loss(sample.y, sample.x, sample.truth, score) == pytest.approx(
        -sample.objective(sample.truth)
    )
    assert_allclose(score, qt.Logit(sample.y, sample.x).score(sample.truth))
    assert module.cross_products(np.asfortranarray(sample.x), sample.y, products) == 0
    assert_allclose(products, sample.x.T @ (sample.x * sample.y[:, None]))
    assert_allclose(module.tails(-3), [np.logaddexp(0, -3), special.log_ndtr(-3)])
