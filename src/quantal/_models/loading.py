"""Opening a saved model."""

import os
from typing import Any

from quantal._errors import DataError
from quantal._models import binary, categorical, choices, counts, linear, two_part
from quantal._models.model import Model
from quantal._storage.files import read

_CLASSES: dict[str, type[Model[Any]]] = {
    name: cls
    for module in (binary, categorical, choices, counts, linear, two_part)
    for name, cls in vars(module).items()
    if isinstance(cls, type) and issubclass(cls, Model) and cls is not Model and name[0] != "_"
}


def load(path: str | os.PathLike[str]) -> Any:
    """Open a model that ``results.save`` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Results
        With the same summary and tests, and the same predictions and effects on new data. It has
        none of the rows of the fit.

    Raises
    ------
    DataError
        If the file is truncated, is not a Quantal model, or comes from a newer Quantal.
    """
    saved = read(path)
    if (cls := _CLASSES.get(str(saved.model))) is None:
        raise DataError(f"{os.fspath(path)!r} holds a model of the unknown class {saved.model!r}.")
    kind = cls._results_class if saved.fit.covariance.exists else cls._penalized_class
    results = kind(cls._without_rows(saved.fit.spec), saved.fit)
    results._remember(saved)
    return results
