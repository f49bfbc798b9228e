import os
import zlib
from pathlib import Path

import pandas as pd
import pytest

import quantal as qt
from quantal import _core
from tests.cases import CASES, KINDS

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_configure(config):
    # Parallel workers inherit this. Each has one core; tests of threads ask for them by number.
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        os.environ.setdefault("OMP_WAIT_POLICY", "passive")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A large grid, as over every model, runs a fixed fifth by default, and CI runs the rest."""
    for item in items:
        over_models = {"case", "kind", "name"} & set(item.fixturenames)
        if (
            (over_models or (item.get_closest_marker("grid") and hasattr(item, "callspec")))
            and zlib.crc32(item.name.encode()) % 5
            and not item.get_closest_marker("slow")
        ):
            item.add_marker(pytest.mark.thorough)


@pytest.fixture(params=CASES, ids=str)
def case(request):
    return request.param


@pytest.fixture(params=KINDS, ids=str)
def kind(request):
    return request.param


@pytest.fixture(params=_core.available_isas())
def isa(request):
    before = _core.current_isa()
    _core.select_isa(request.param)
    yield request.param
    _core.select_isa(before)


@pytest.fixture(scope="session")
def real_data():
    """Read a table that is not the project's to distribute."""

    def read(name):
        if not (SHARED_DATA / name).exists():
            pytest.skip(f"{name} is third-party data, expected in ../shared/data")
        return pd.read_csv(SHARED_DATA / name)

    return read


@pytest.fixture(scope="session")
def rand():
    return qt.datasets.load_randhie()


@pytest.fixture(scope="session")
def anes():
    return qt.datasets.load_anes96()
