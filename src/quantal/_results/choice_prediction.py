"""What `get_prediction` returns for a choice model."""

from typing import Any

import numpy as np

from quantal._inference.bounds import PROBABILITY
from quantal._typing import Array


class ChoicePrediction:
    """Probabilities with their uncertainty.

    Attributes
    ----------
    predicted, se : ndarray
        For each row. ``predicted_mean`` and ``se_mean`` are the same.
    """

    def __init__(
        self, value: Array, std_error: Array, df: Array | float | None, index: Any
    ) -> None:
        self.predicted = self.predicted_mean = value
        self.se = self.se_mean = std_error
        self._df, self._index = df, index

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Intervals that are symmetric in the log odds.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        ndarray of shape (rows, 2)
        """
        return PROBABILITY.interval(self.predicted, self.se, alpha, self._df)

    def summary_frame(self, alpha: float = 0.05) -> Any:
        """The probabilities, their standard errors and intervals.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        pandas.DataFrame
        """
        import pandas as pd

        values = np.column_stack([self.predicted, self.se, self.conf_int(alpha)])
        return pd.DataFrame(values, self._index, ["predicted", "se", "ci_lower", "ci_upper"])
