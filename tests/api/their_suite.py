"""Run statsmodels' own tests with Quantal's classes in their place.

``python -m tests.api.their_suite`` takes pytest's options. Tests of what is absent here fail.
"""

import sys
from types import SimpleNamespace

import pytest
import statsmodels.api
import statsmodels.formula.api

import quantal.api
import quantal.formula.api

MODULES = [
    *(f"statsmodels.discrete.tests.test_{name}" for name in (
        "conditional", "count_model", "discrete", "margins", "predict", "sandwich_cov",
        "truncated_model",
    )),
    *(f"statsmodels.genmod.tests.test_{name}" for name in ("glm", "glm_weights", "score_test")),
]  # fmt: skip
MODELS = {name: value for name, value in vars(quantal.api).items() if hasattr(value, "fit")}


def ours(value):
    """Our counterpart of a model's class, or a module with ours among its names."""
    name = getattr(value, "__name__", "")
    if isinstance(value, type) and hasattr(value, "fit") and "statsmodels" in value.__module__:
        return MODELS.get(name, value)
    if value is statsmodels.formula.api:
        own = {n: getattr(quantal.formula.api, n) for n in quantal.formula.api.__all__}
        return SimpleNamespace(**vars(value) | own)
    if value is statsmodels.api or name == "statsmodels.discrete.discrete_model":
        return SimpleNamespace(**{n: ours(each) for n, each in vars(value).items()})
    return value


def pytest_collection_modifyitems(items):
    for module in {item.module for item in items}:
        vars(module).update({n: ours(v) for n, v in vars(module).items() if n[:2] != "__"})


if __name__ == "__main__":
    options = ["-p", "tests.api.their_suite", "-c", "/dev/null", "-p", "no:cacheprovider", "-q"]
    sys.exit(pytest.main([*options, "--disable-warnings", "--pyargs", *MODULES, *sys.argv[1:]]))
