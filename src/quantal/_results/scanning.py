"""``scan``: testing many candidate columns against one fit."""

from collections.abc import Mapping
from typing import Any

from quantal._inference.fit import Fit
from quantal._typing import Data


class Scanning:
    """A method of `Results`."""

    _fit: Fit
    model: Any

    def scan(
        self,
        candidates: Data,
        test: str = "score",
        *,
        fallback: str | None = None,
        saddlepoint: bool = False,
        missing: str = "mean",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        n_threads: int | None = None,
        progress: bool | None = None,
    ) -> Any:
        """Test many columns, each added to this model on its own.

        Parameters
        ----------
        candidates : array_like, frame or sparse matrix
            A column for each, in any numeric type and layout; or a Dask array. In a two-part model
            they join the count part.
        test : {"score", "wald", "lr"}
            The score test needs no further fit: its estimate is the first Newton step. The others
            fit each model. The statistic is a signed z, or for ``"lr"`` chi-squared.
        fallback : {"firth"}, optional
            Refit a separated `Logit` with Firth's penalty, which ``"lr"`` then keeps too.
        saddlepoint : bool
            Correct the tails of a binary model's score test, for rare events or rare candidates.
        missing : {"mean", "drop"}
            Put a candidate's mean in its gaps, or leave those rows out of its test.
        cov_type, cov_kwds
            As in ``fit``. By default the fit's own type; clusters must be given again.
        n_threads : int, optional
            They go across the candidates, and do not change any result.
        progress : bool, optional
            Show progress on standard error; by default, for long runs at a terminal or notebook.

        Returns
        -------
        pandas.DataFrame
            A row for each candidate, with ``estimate``, ``std_error``, ``statistic``, ``p_value``,
            ``nobs`` and ``status``. For `MNLogit` the test is of all its equations, and each
            level's estimate has a column of its own.

        Warns
        -----
        ConvergenceWarning
            Once, with the counts, if some candidates have no test.
        """
        from quantal._results.scan_table import scan_table

        return scan_table(
            self._fit,
            self.model,
            candidates,
            test,
            fallback=fallback,
            saddlepoint=saddlepoint,
            missing=missing,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            n_threads=n_threads,
            progress=progress,
        )
