"""The methods of a results object that take its prediction elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from quantal._combinations import Request
from quantal._effects.predictions import Target
from quantal._effects.unseen import Predictor, predictor_of
from quantal._errors import one_of
from quantal._extras import import_extra
from quantal._inference.covariance import Covariance
from quantal._inference.fit import Fit
from quantal._results.saving import Saving
from quantal._typing import Data

# The exports load only when one is asked for.
if TYPE_CHECKING:
    from quantal._results.scorer import Scorer

_Method = TypeVar("_Method", bound=Callable[..., Any])
_OPTIONS = """which, y_values, re, unseen
            As in `predict`.
        offset, exposure : str, optional
            The columns that hold them, if the fit was given values, or other names."""


def _documented(method: _Method) -> _Method:
    method.__doc__ = method.__doc__ and method.__doc__.replace("{options}", _OPTIONS)
    return method


def _stripped(fit: Fit) -> Fit:
    """Without its matrices, which a pickle would hold whole."""
    nothing = np.empty((0, 0))
    estimate = replace(
        fit.estimate,
        information=nothing,
        inverse_information=nothing,
        demeaning=None,
        separation=None,
    )
    spec = replace(fit.spec, shrinkage=fit.spec.shrinkage._replace(penalty=None))
    return Fit(spec, estimate, Covariance.absent(0, ""), fit.engine)


@contextmanager
def _refusing(method: str) -> Iterator[None]:
    from quantal._symbols.symbol import NotExportable

    try:
        yield
    except NotExportable as part:
        raise ValueError(
            f"{method} cannot export {part}. A scorer or predict has no such limit; or compute "
            "what is at fault as a column, before fitting."
        ) from None


class Deploying(Saving):
    """Part of `Results`."""

    def _deployed(
        self,
        method: str,
        which: str,
        y_values: Data,
        re: str | None,
        unseen: str | None,
        **extras: str | None,
    ) -> tuple[Predictor, Target]:
        self._fit.spec.require(Request.EXPORTS, method)
        fit = _stripped(self._detached(with_counts=unseen == "average"))
        named = {name: [column] for name, column in extras.items() if column is not None}
        if not all(isinstance(column, str) for (column,) in named.values()):
            raise TypeError(f"In {method}, offset and exposure are the names of columns.")
        if "exposure" in named and not fit.spec.family.takes_exposure:
            raise TypeError(f"This {fit.spec.title} model has no exposure.")
        recipe = replace(fit.spec.recipe, extras={**fit.spec.recipe.extras, **named})
        predictor = predictor_of(replace(fit, spec=replace(fit.spec, recipe=recipe)), re, unseen)
        return predictor, Target.read(predictor.fit.spec, which, y_values)

    @_documented
    def scorer(
        self,
        which: str = "mean",
        *,
        unseen: str | None = None,
        re: str | None = None,
        y_values: Data = None,
        offset: str | None = None,
        exposure: str | None = None,
    ) -> "Scorer":
        """A small object whose ``predict`` scores a dict in microseconds.

        Parameters
        ----------
        {options}

        Returns
        -------
        Scorer
        """
        from quantal._results.scorer import Scorer

        return Scorer(
            *self._deployed("scorer", which, y_values, re, unseen, offset=offset, exposure=exposure)
        )

    @_documented
    def to_polars(
        self,
        which: str = "mean",
        *,
        unseen: str | None = None,
        re: str | None = None,
        y_values: Data = None,
        offset: str | None = None,
        exposure: str | None = None,
    ) -> Any:
        """The prediction as an expression of Polars, which is null where `predict` is NaN.

        Parameters
        ----------
        {options}

        Returns
        -------
        polars.Expr
            Named ``prediction``. For categories or counts, it is a struct with a field for each.

        Raises
        ------
        ValueError
            If some part cannot be exported. It is named.
        """
        import_extra("polars", "polars")
        from quantal._export.description import describe
        from quantal._export.polars import as_polars

        predictor, target = self._deployed(
            "to_polars", which, y_values, re, unseen, offset=offset, exposure=exposure
        )
        fields = None if target.labels is None else list(map(str, target.labels))
        with _refusing("to_polars"):
            return as_polars(describe(predictor, target).guarded(), fields, "prediction")

    @_documented
    def to_sql(
        self,
        which: str = "mean",
        dialect: str = "duckdb",
        *,
        unseen: str | None = None,
        re: str | None = None,
        y_values: Data = None,
        offset: str | None = None,
        exposure: str | None = None,
    ) -> str | dict[Any, str]:
        """The prediction as an expression of SQL, which is NULL where `predict` is NaN.

        Parameters
        ----------
        dialect : {"duckdb", "postgres", "sqlite"}
        {options}

        Returns
        -------
        str or dict
            To follow ``SELECT``. For categories or counts, a dict with one for each.

        Raises
        ------
        ValueError
            If some part cannot be exported. It is named.
        """
        from quantal._export.description import describe
        from quantal._export.sql import DIALECTS, as_sql

        dialect = one_of("dialect", dialect, DIALECTS)
        predictor, target = self._deployed(
            "to_sql", which, y_values, re, unseen, offset=offset, exposure=exposure
        )
        with _refusing("to_sql"):
            texts = [as_sql(value, dialect) for value in describe(predictor, target).guarded()]
        return texts[0] if target.labels is None else dict(zip(target.labels, texts, strict=True))
