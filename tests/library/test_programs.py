"""Outside programs, built against the installed library.

With QUANTAL_FROM_PKG_CONFIG set, that is the one which pkg-config finds, and not the package's own.
CFLAGS go to every compiler, which is how CI adds the sanitizers.
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import quantal as qt

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the commands are for Linux")
ROOT = Path(__file__).parents[2]


def output(*command, **options):
    done = subprocess.run(command, text=True, capture_output=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    assert not done.stderr
    return done.stdout


def need(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    return program


def flags(is_static):
    if "QUANTAL_FROM_PKG_CONFIG" in os.environ:
        includes = output("pkg-config", "--cflags", "quantal").split()
        folder = output("pkg-config", "--variable=libdir", "quantal").strip()
        linked = output("pkg-config", "--libs", *["--static"] * is_static, "quantal").split()
    else:
        includes, folder = [f"-I{qt.get_include()}"], qt.get_library_dir()
        linked = [f"-L{folder}", "-lquantal", *["-fopenmp"] * qt.show_config("dicts")["openmp"]]
    linked = [f"{folder}/libquantal.a" if is_static and f == "-lquantal" else f for f in linked]
    return [*includes, *linked, "-lm", f"-Wl,-rpath,{folder}"]


def run(compiler, source, folder, *more, is_static=False):
    strict = "-Wall", "-Wextra", "-Werror", *shlex.split(os.environ.get("CFLAGS", ""))
    output(need(compiler), ROOT / source, *strict, *more, *flags(is_static), "-o", folder / "a")
    return output(folder / "a")


@pytest.mark.parametrize("is_static", [False, True])
def test_c(tmp_path, is_static):
    ratio, error = np.log(30 * 45 / (10 * 15)), np.sqrt(1 / 30 + 1 / 10 + 1 / 15 + 1 / 45)
    printed = run(
        "cc", "examples/c/logit.c", tmp_path, "-std=c99", "-pedantic", is_static=is_static
    )
    assert printed == f"converged: log odds ratio {ratio:.4f} ({error:.4f}), from 0.25 to 0.75\n"
    assert printed in (ROOT / "docs" / "c.md").read_text()


def test_cpp(tmp_path):
    printed = run("c++", "examples/c/counts.cpp", tmp_path, "-std=c++11", "-pedantic", "-pthread")
    assert printed == "2.00 5.00 0.50\n7.50 1.00 10.00\n"


@pytest.mark.thorough
def test_failed_allocations(tmp_path):
    wrap = "-Wl,--wrap=malloc,--wrap=aligned_alloc"
    printed = run("cc", "tests/library/starved.c", tmp_path, wrap, is_static=True)
    assert int(printed.split()[0]) > 1000


def test_r():
    folder = Path(qt.get_library_dir()) / "pkgconfig"
    if not (folder / "quantal.pc").exists():
        pytest.skip("an editable install has no folder for pkg-config")
    need("pkg-config")
    environment = os.environ | {"PKG_CONFIG_PATH": str(folder)}
    assert "tensionH" in output(need("Rscript"), ROOT / "examples/r/fit.R", env=environment)
