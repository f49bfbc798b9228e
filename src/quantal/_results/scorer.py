"""What ``scorer`` returns."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from quantal._effects.predictions import Target, predict_anywhere
from quantal._effects.unseen import Predictor
from quantal._export.description import describe
from quantal._export.python import compile_row
from quantal._sources.source import kind_of
from quantal._symbols.symbol import NotExportable
from quantal._tables.reading import is_records
from quantal._typing import Data

# What the compiled function raises for a row that is not plain.
_DECLINED = ArithmeticError, LookupError, TypeError, ValueError


class Scorer:
    """A fit's prediction, for a row at a time. It pickles, and any number of threads may use it.

    Attributes
    ----------
    labels : tuple or None
        The categories or counts, if the prediction has a value for each.
    """

    def __init__(self, predictor: Predictor, target: Target) -> None:
        self._predictor, self._target, self._score = predictor, target, None
        self.labels = None if target.labels is None else tuple(target.labels)
        with suppress(NotExportable, RecursionError):
            self._score = compile_row(describe(predictor, target))

    def __reduce__(self) -> tuple[Any, ...]:
        return Scorer, (self._predictor, self._target)

    def __repr__(self) -> str:
        manner = "compiled" if self._score else "not compiled"
        return f"<{self._predictor.fit.spec.title} scorer of {self._target.which!r}, {manner}>"

    def predict(self, rows: Data) -> Any:
        """Predict, with the values, warnings and errors of the results' own ``predict``.

        Parameters
        ----------
        rows : dict, list of dicts or table
            A dict of single values is one row.

        Returns
        -------
        float or ndarray
            For one row, a float; for several, a vector. Any `labels` are along a last axis.
        """
        if (score := self._score) is not None:
            try:
                if isinstance(rows, dict):
                    values = score(rows)
                    return values[0] if self.labels is None else np.array(values)
                if is_records(rows):
                    table = np.array(list(map(score, rows)))
                    return table[:, 0] if self.labels is None else table
            except _DECLINED:
                pass
        if isinstance(rows, list | tuple) and not rows:
            return np.empty((0, len(self.labels)) if self.labels else 0)
        if rows is None or kind_of(rows):
            raise TypeError(
                "A scorer takes a dict, a list of dicts or a table in memory. For a lazy table, "
                "use to_polars or the results' predict."
            )
        found = np.asarray(predict_anywhere(self._predictor, {"exog": rows}, True, self._target))
        if not (isinstance(rows, Mapping) and all(np.ndim(v) == 0 for v in rows.values())):
            return found
        return float(found[0]) if self.labels is None else found[0]
