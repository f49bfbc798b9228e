"""What importing and using Quantal brings with it, and what it exports."""

import importlib
import importlib.metadata
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import quantal as qt
from quantal import _core
from tests.hard_cases.test_process import run


def test_array_fits_load_nothing_heavy_and_print_nothing():
    script = """
    counts = rng.poisson(2 * rng.gamma(2, size=len(x))) * y
    for model in (
        qt.Logit(y, x),
        qt.ZeroInflatedNegativeBinomialP(counts, x),
        qt.OrderedProbit(counts % 3, x[:, 1:]),
    ):
        res = model.fit(cov_type="HC1")
        str(res.summary()), res.predict(), res.get_margeff().margeff_se
    heavy = "pandas formulaic matplotlib scipy.stats narwhals sklearn pyarrow polars dask"
    print(*(name for name in heavy.split() if name in sys.modules))
    """
    assert run(script) == []


def test_a_model_class_loads_only_what_a_fit_needs():
    script = (
        "import sys, numpy; before = set(sys.modules); from quantal import Logit; "
        "print(*set(sys.modules) - before)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    loaded = set(done.stdout.split())
    assert "quantal._solver.fit" in loaded
    assert not loaded & {"numpy.random", "scipy", "quantal._storage", "quantal._families.count"}


def test_import_changes_no_global_state():
    script = (
        "import os, sys, warnings, numpy as np; "
        "state = lambda: (dict(os.environ), list(warnings.filters), np.geterr(), "
        "np.get_printoptions(), np.float64(1e-300) * 1e-10, list(sys.path)); "
        "before = state(); import quantal; assert state() == before; "
        "assert 'scipy' not in sys.modules"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize(
    ("module", "extra", "use"),
    [
        ("sklearn", "sklearn", "qt.sklearn"),
        ("matplotlib", "plot", "qt.plots.roc(qt.Logit(y, x).fit())"),
    ],
)
def test_a_missing_extra_gives_the_install_command(module, extra, use):
    with pytest.raises(AssertionError, match=rf'ImportError: .* pip install "\.\[{extra}\]"'):
        run(f"sys.modules[{module!r}] = None; {use}")


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("nm"), reason="needs GNU nm")
def test_the_extension_exports_only_its_init_symbol():
    listed = subprocess.check_output(["nm", "-D", "--defined-only", _core.__file__], text=True)
    assert [line.split()[-1] for line in listed.splitlines()] == ["PyInit__core"]


@pytest.mark.parametrize("name", ["", *qt._MODULES])
def test_only_what_is_declared_is_public(name):
    module = importlib.import_module(f"quantal.{name}".rstrip("."))
    public = {key for key in dir(module) if not key.startswith("_")} - set(qt._MODULES)
    assert public == set(module.__all__) - {"__version__"}


def test_the_stub_lists_every_export():
    stub = Path(qt.__file__).with_suffix(".pyi").read_text()
    assert set(re.findall(r" as (\w+)", stub)) == set(dir(qt)) - {"__version__"}


def test_typing_files_and_version_are_installed():
    folder = Path(qt.__file__).parent
    assert all((folder / name).exists() for name in ("py.typed", "_core.pyi", "kernels.pxd"))
    assert importlib.metadata.version("quantal") == qt.__version__
