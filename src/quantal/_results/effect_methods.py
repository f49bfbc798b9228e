"""The methods of a results object that predict, and give effects."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from quantal._effects.averager import Averager
from quantal._effects.by_variable import (
    average_comparisons,
    average_predictions,
    average_slopes,
)
from quantal._effects.margins import marginal_effects
from quantal._effects.predictions import Target, predict_anywhere, rows_to_predict
from quantal._effects.unseen import checked_unseen, predictor_of
from quantal._errors import listing
from quantal._inference.fit import Fit
from quantal._results.averages import averages_frame, read_adjustment
from quantal._results.margins import MarginalEffects
from quantal._results.prediction import Prediction
from quantal._typing import Data, Labelled

_PER_ROW = (
    "offset",
    "exposure",
    "exog_infl",
    "exog_zero",
    "exog_dispersion",
    "absorb",
    "random_intercept",
)


def _check_keywords(method: Callable[..., Any], given: Mapping[str, Data], fit: Fit) -> None:
    """Refuse a keyword that is neither the method's own, nor some model's per-row argument."""
    if unknown := [
        name for name, value in given.items() if name not in _PER_ROW and value is not None
    ]:
        parameters = inspect.signature(method).parameters.values()
        own = [p.name for p in parameters if p.kind is not p.VAR_KEYWORD]
        designs = (design.argument for design in fit.spec.recipe.designs if design.prefix)
        exposure = ["exposure"] if fit.spec.family.takes_exposure else []
        known = dict.fromkeys([*own, "offset", *exposure, *filter(None, designs)])
        raise TypeError(
            f"{method.__name__}() takes no argument {listing(unknown)}. "
            f"It takes {listing(known, 20)}."
        )


class EffectMethods:
    """Part of `Results`."""

    _fit: Fit

    def predict(
        self,
        exog: Data = None,
        transform: bool = True,
        *,
        which: str = "mean",
        offset: Data = None,
        exposure: Data = None,
        y_values: Data = None,
        re: str | None = None,
        unseen: str | None = None,
        **designs: Data,
    ) -> Labelled:
        """Predict for the rows of the fit, or for new ones.

        Parameters
        ----------
        exog : array_like or frame, optional
            New rows. Frames are matched by column name. A row with a missing value gives NaN.
        transform : bool
            For a formula model, whether `exog` is data for the formula, not a finished design.
        which : str
            ``"mean"``, ``"linear"``, ``"var"``, ``"prob"``, or another quantity that the model's
            class lists.
        offset, exposure : array_like, scalar or str, optional
            Needed with new rows if the fit had them, unless `exog` has the columns that they
            were named by.
        y_values : array_like of int, optional
            The counts for ``which="prob"``; by default, from 0 to the largest that was seen.
        re : {"marginal", "zero", "fitted"}, optional
            With random effects: average over them, which is the default; set them to 0; or use each
            group's modes, which new rows then name in the frame or in ``random_intercept``.
        unseen : {"raise", "nan", "base", "average"}, optional
            For a level that the fit lacked: raise `DataError`, give NaN, take the base level's
            effect, or take the levels' effects weighted by their rows. By default a factor raises,
            and an absorbed or random effect gives NaN with a warning.
        **designs
            ``exog_infl``, ``exog_zero`` or ``exog_dispersion``, of a fit to arrays; or ``absorb``,
            if the fit had it as arrays.

        Returns
        -------
        ndarray, Series or DataFrame
            A value for each row, or a column for each count or category. For Dask data it is a
            lazy collection, and for a dataset or a lazy frame an iterator of batches.
        """
        predictor = predictor_of(self._fit, re, checked_unseen(unseen, exog))
        _check_keywords(self.predict, designs, predictor.fit)
        given = {"exog": exog, "offset": offset, "exposure": exposure, **designs}
        target = Target.read(predictor.fit.spec, which, y_values)
        return predict_anywhere(predictor, given, transform, target)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Data = None,
        dummy: bool = False,
        count: bool = False,
        *,
        wts: Data = None,
        re: str | None = None,
    ) -> MarginalEffects:
        """The effect of each design column on the mean, or on each category's probability.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            Average the effect over the rows; take it at one typical row; or give each row's.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, or an elasticity: ``e`` marks the side that is in logarithms.
        atexog : dict or array_like, optional
            Values at which to hold columns, by name or by position in ``exog``.
        dummy : bool
            For 0/1 columns, give the change from 0 to 1.
        count : bool
            For other columns of counts, give half the change from x - 1 to x + 1.
        wts : str, array_like or False, optional
            The weights of the average or the typical row, as in `avg_slopes`.
        re : {"marginal", "zero", "fitted"}, optional
            As in `predict`.

        Returns
        -------
        MarginalEffects
        """
        fit = self._fit.spec.effects.for_predictions(self._fit, re)
        margins = marginal_effects(fit, at, method, atexog, dummy, count, wts)
        return MarginalEffects(fit, margins)

    def get_prediction(
        self,
        exog: Data = None,
        transform: bool = True,
        which: str = "mean",
        *,
        average: bool = False,
        agg_weights: Data = None,
        y_values: Data = None,
        re: str | None = None,
        **arguments: Data,
    ) -> Prediction:
        """Predict, with standard errors and intervals.

        Parameters
        ----------
        exog, transform, which, y_values
            As in `predict`; `which` is any mean or probability, or ``"linear"``.
        average : bool
            Give the average over the rows.
        agg_weights : array_like, optional
            Weights for that average, in place of the weights and trials of the fit.
        re : {"marginal", "zero", "fitted"}, optional
            As in `predict`.
        **arguments
            ``offset``, ``exposure`` and any second design, as in `predict`.

        Returns
        -------
        Prediction
        """
        fit = self._fit.spec.effects.for_predictions(self._fit, re)
        _check_keywords(self.get_prediction, arguments, fit)
        target = Target.read(fit.spec, which, y_values, variance=False)
        new = rows_to_predict(fit.spec, {"exog": exog, **arguments}, transform)
        return Prediction(fit, new, target, average, agg_weights)

    def avg_slopes(
        self,
        variables: Data = None,
        newdata: Data = None,
        by: Data = None,
        *,
        which: str = "mean",
        y_values: Data = None,
        hypothesis: Data = None,
        adjust: str | None = None,
        wts: Data = None,
        alpha: float = 0.05,
        re: str | None = None,
        **arguments: Data,
    ) -> Any:
        """The average effect of each variable, through every term that it appears in.

        A numeric variable gives a derivative. A categorical or boolean one gives each level's
        difference from the base level.

        Parameters
        ----------
        variables : str or sequence of str, optional
            By default, all of the model's.
        newdata : frame, "mean", "median" or "balanced", optional
            Rows to average over, in place of those of the fit; one typical row; or a row for each
            combination of the factors' levels, with numbers at their means.
        by : str, sequence of str or array_like, optional
            Columns, or labels, whose subgroups each get their own average.
        which, y_values
            The quantity to average, as in `predict`.
        hypothesis : {"pairwise", "reference", "sequential"} or array_like, optional
            Give contrasts of the result's lines: each less every earlier one, less the first, or
            less the one before. A matrix has a row for each contrast, and a weight for each line.
        adjust : {"holm", "bonferroni", "fdr_bh", "fdr_by", "single-step", "tukey"}, optional
            Allow for the number of lines, in ``p_value``. ``"bonferroni"``, ``"single-step"``
            (which uses their correlations) and ``"tukey"`` (for pairs) widen the intervals too.
        wts : str, array_like or False, optional
            The weights of the average: a column, a value for each row, or False for none. By
            default, the rows of the fit count by its weights and their trials, and new rows once.
        alpha : float
            One minus the intervals' coverage.
        re : {"marginal", "zero", "fitted"}, optional
            As in `predict`.
        **arguments
            ``offset``, ``exposure`` and any second design, as in `predict`.

        Returns
        -------
        pandas.DataFrame
            ``term``, ``contrast``, ``group`` (the outcome's level, or event), any `by` columns,
            ``estimate``, ``std_error``, ``statistic``, ``p_value``, ``conf_low``, ``conf_high``.
            Contrasts keep the labels that all the lines share, and are named in ``hypothesis``.
        """
        fit = self._fit.spec.effects.for_predictions(self._fit, re)
        _check_keywords(self.avg_slopes, arguments, fit)
        target, adjust = Target.read(fit.spec, which, y_values), read_adjustment(adjust, hypothesis)
        averager = Averager(fit, newdata, by, arguments, wts, target, hypothesis)
        return averages_frame(fit, average_slopes(averager, variables), alpha, adjust)

    def avg_comparisons(
        self,
        variables: Data = None,
        newdata: Data = None,
        by: Data = None,
        *,
        comparison: str = "difference",
        which: str = "mean",
        y_values: Data = None,
        hypothesis: Data = None,
        adjust: str | None = None,
        wts: Data = None,
        alpha: float = 0.05,
        re: str | None = None,
        **arguments: Data,
    ) -> Any:
        """Compare average predictions at two values of each variable.

        Parameters
        ----------
        variables : str, sequence of str or dict, optional
            A numeric variable is raised by 1, and each level of a categorical one is compared with
            the base. A dict gives a variable another step, or a pair ``(from, to)``.
        newdata, by, which, y_values, hypothesis, adjust, wts, alpha, re, **arguments
            As in `avg_slopes`.
        comparison : {"difference", "ratio", "lnratio", "lnor"}
            The last two are the logarithms of the ratio, and of the ratio of the odds.
            A ratio is that of the two averages, and is tested against 1. Its test and interval
            are on the log scale, so neither depends on which value is the base.

        Returns
        -------
        pandas.DataFrame
            As in `avg_slopes`.
        """
        fit = self._fit.spec.effects.for_predictions(self._fit, re)
        _check_keywords(self.avg_comparisons, arguments, fit)
        target, adjust = Target.read(fit.spec, which, y_values), read_adjustment(adjust, hypothesis)
        averager = Averager(fit, newdata, by, arguments, wts, target, hypothesis)
        return averages_frame(
            fit, average_comparisons(averager, variables, comparison), alpha, adjust
        )

    def avg_predictions(
        self,
        variables: Data = None,
        newdata: Data = None,
        by: Data = None,
        *,
        which: str = "mean",
        y_values: Data = None,
        hypothesis: Data = None,
        adjust: str | None = None,
        wts: Data = None,
        alpha: float = 0.05,
        re: str | None = None,
        **arguments: Data,
    ) -> Any:
        """The average prediction: as observed, or with every row set to each of some values.

        Parameters
        ----------
        variables : str, sequence of str or dict, optional
            A categorical variable takes each level, and a numeric one its extremes and quartiles.
            A dict gives the values. Several variables take every combination.
        newdata, by, which, y_values, hypothesis, adjust, wts, alpha, re, **arguments
            As in `avg_slopes`.

        Returns
        -------
        pandas.DataFrame
            As in `avg_slopes`, with the values in ``contrast``. Intervals are symmetric in the log
            odds of a probability, or the log of a count.
        """
        fit = self._fit.spec.effects.for_predictions(self._fit, re)
        _check_keywords(self.avg_predictions, arguments, fit)
        target, adjust = Target.read(fit.spec, which, y_values), read_adjustment(adjust, hypothesis)
        averager = Averager(fit, newdata, by, arguments, wts, target, hypothesis)
        return averages_frame(fit, average_predictions(averager, variables), alpha, adjust)
