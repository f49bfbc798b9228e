"""Opening a saved model."""

from typing import Any

from quantal._combinations import Feature
from quantal._errors import DataError
from quantal._models import (
    amounts,
    binary,
    categorical,
    choices,
    counts,
    linear,
    proportions,
    two_part,
)
from quantal._models.model import Model
from quantal._storage.files import name_of, read
from quantal._typing import File

_CLASSES: dict[str, type[Model[Any]]] = {
    name: cls
    for module in (amounts, binary, categorical, choices, counts, linear, proportions, two_part)
    for name, cls in vars(module).items()
    if isinstance(cls, type) and issubclass(cls, Model) and cls is not Model and name[0] != "_"
}


def load(path: File) -> Any:
    """Open a model that ``results.save`` wrote. No code from the file is run.

    Parameters
    ----------
    path : str, path or file
        A file may be binary or text, and is read from where it stands.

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
        raise DataError(f"{name_of(path)} holds a model of the unknown class {saved.model!r}.")
    is_penalized = saved.fit.spec.shrinkage.feature is Feature.PENALTY
    kind = cls._penalized_class if is_penalized else cls._results_class
    results = kind(cls._without_rows(saved.fit.spec), saved.fit)
    results._remember(saved)
    return results
