"""The results of the choice models."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from quantal._effects.averages import Effects
from quantal._effects.contrasts import contrasted
from quantal._effects.table import COMPARISONS, Average, Table, change_text, compared
from quantal._effects.unseen import checked_unseen, predictor_of
from quantal._engine.requests import SweepRequest
from quantal._errors import one_of
from quantal._immutable import cached_property
from quantal._inference.bounds import PROBABILITY, UNBOUNDED, Bounds
from quantal._inference.estimability import warn_of_undetermined
from quantal._inference.statistics import Baselines
from quantal._results.averages import averages_frame, read_adjustment
from quantal._results.choice_prediction import ChoicePrediction
from quantal._results.effect_methods import EffectMethods
from quantal._results.penalized import PenalizedResults
from quantal._results.results import Results
from quantal._results.summary import Estimates
from quantal._structures.choice import predictions
from quantal._structures.choice.differences import as_conditional
from quantal._structures.choice.recipe import Market
from quantal._structures.choice.sets import GroupedRows
from quantal._structures.choice.units import grouped_rows
from quantal._structures.choice.valuation import willingness_to_pay
from quantal._tables.column import Column
from quantal._tables.levels import as_list
from quantal._typing import Array, Data, Labelled


def as_index(labels: Column) -> Any:
    """Labels as a pandas index."""
    import pandas as pd

    return pd.Index(as_list(labels), name=labels.name)


def _no_meaning(name: str, instead: str) -> Callable[..., Any]:
    def refuse(self: Any, *arguments: Any, **options: Any) -> Any:
        raise ValueError(f"{name} has no meaning where rows compete within a group; use {instead}.")

    refuse.__doc__ = f"Not for choice models; use {instead}."
    return refuse


class ChoiceMethods(EffectMethods):
    """What the results of a choice model have, with or without a penalty."""

    @cached_property
    def _baselines(self) -> Baselines:
        fit = self._fit
        rows, layout = self._rows, fit.estimate.layout
        if not layout.family.concave:
            rows, layout = as_conditional(rows, layout.bases[0])
        null = fit.engine.bind(rows, layout).sweep(np.zeros(layout.n_params), SweepRequest())
        return Baselines(null.loglike, 0.0, True)

    @property
    def _rows(self) -> GroupedRows:
        return grouped_rows(self._fit.spec, "This")

    @property
    def _n_null_params(self) -> int:
        return 0

    def _by_row(self, values: Array, market: Market) -> Labelled:
        if not market.new.labelled:
            return values
        import pandas as pd

        return pd.Series(values, market.new.names.index)

    def _check(self, values: Array, what: str) -> None:
        if self._fit.has_aliases:
            warn_of_undetermined(self._fit, what if np.isnan(values).any() else None)

    def _each_row(self, market: Market, n_events: Data, wants_errors: bool) -> Array:
        counts = predictions.events_per_group(self._fit, market, n_events)
        value = (found := predictions.each_row(self._fit, market, counts, wants_errors))[0]
        kept, counted = market.new.names.kept, market.rows.grouping.given(slice(None))
        self._check((value if kept is None else value[kept])[counted], "some groups' probabilities")
        return found

    def predict(
        self,
        exog: Data = None,
        transform: bool = True,
        *,
        which: str = "mean",
        n_events: Data = None,
        unseen: str | None = None,
        **arguments: Data,
    ) -> Labelled:
        """Each row's probability of being chosen, in the order given.

        Parameters
        ----------
        exog : array_like or frame, optional
            New rows; by default, all that the model was given. An unavailable one gives 0, and one
            that is left out NaN.
        transform : bool
            For a formula model, whether `exog` is data for the formula.
        which : {"mean", "prob", "linear"}
            The probability; or the utility, at the mean of any random coefficient.
        n_events : int or array_like, optional
            If the fit's groups had several events: how many each new row's group has.
        unseen : {"raise", "nan", "base", "average"}, optional
            As in other models, for a level of a categorical term. A new alternative is an error.
        **arguments
            ``groups``, ``alternatives``, ``available``, ``panel``, ``offset`` and any other design,
            unless `exog` has the columns that they were named by.

        Returns
        -------
        ndarray or Series
        """
        reader = predictor_of(self._fit, None, checked_unseen(unseen, exog)).fit
        market = predictions.market_of(reader, {"exog": exog, **arguments}, transform)
        if one_of("which", which, ("mean", "prob", "linear")) == "linear":
            return self._by_row(predictions.utilities(self._fit, market), market)
        return self._by_row(self._each_row(market, n_events, False)[0], market)

    @cached_property
    def fittedvalues(self) -> Labelled:
        """Each row's utility."""
        return self.predict(which="linear")

    def _residuals(self, kind: str) -> Labelled:
        market = predictions.market_of(self._fit, {})
        rows, p = market.rows, self._each_row(market, None, False)[0]
        y = np.zeros(len(market.new.rows))
        y[rows.grouping.given(slice(None))] = rows.y
        residual = np.nan_to_num(market.new.scatter(y)) - p
        with np.errstate(all="ignore"):
            if kind == "pearson":
                residual = np.where(residual == 0, 0, residual / np.sqrt(p * (1 - p)))
        return self._by_row(residual, market)

    resid_dev = property(_no_meaning("resid_dev", "model.loglikeobs, which has each group's"))
    get_margeff = _no_meaning("get_margeff", "avg_slopes or elasticities")

    def _table(
        self,
        effects: Effects,
        alpha: float,
        index: Any = None,
        bounds: Bounds = UNBOUNDED,
    ) -> Any:
        from quantal._results.frames import EstimatesFrame

        fit = self._fit
        jacobian = np.where(np.isnan(effects.value)[:, None], np.nan, effects.jacobian)
        fit.warn_of_errors(jacobian)
        estimates = Estimates.wald(
            effects.value, fit.std_errors(jacobian), fit.df_of(jacobian), alpha, 0, bounds
        )
        return EstimatesFrame(estimates.columns(), index)

    def _scenarios(
        self, newdata: Data, arguments: dict[str, Data], which: str = "mean"
    ) -> predictions.Scenarios:
        one_of("which", which, ("mean", "prob"))
        return predictions.Scenarios(
            self._fit, predictions.market_of(self._fit, {"exog": newdata, **arguments})
        )

    def _lines(
        self,
        averages: Iterator[Average],
        levels: list[Any],
        alpha: float,
        hypothesis: Data,
        adjust: str | None,
    ) -> Any:
        adjust = read_adjustment(adjust, hypothesis)
        table = contrasted(Table.of(list(averages), levels, self._fit.n_derivatives), hypothesis)
        self._check(table.effects.value, "some effects")
        return averages_frame(self._fit, table, alpha, adjust)

    def shares(self, newdata: Data = None, *, alpha: float = 0.05, **arguments: Data) -> Any:
        """Each alternative's average probability.

        Parameters
        ----------
        newdata : frame, optional
            A scenario, whose groups each count once; by default, the fit's rows and weights.
        alpha : float
            One minus the intervals' coverage.
        **arguments
            As in `predict`.

        Returns
        -------
        pandas.DataFrame
            By alternative: ``estimate``, ``std_error``, and its test and interval.
        """
        import pandas as pd

        scenarios = self._scenarios(newdata, arguments)
        self._check((effects := scenarios.shares()).value, "the shares")
        index = pd.Index(scenarios.levels, name="alternative", tupleize_cols=False)
        return self._table(effects, alpha, index, PROBABILITY)

    def elasticities(
        self, variable: str, newdata: Data = None, *, std_error: bool = False, **arguments: Data
    ) -> Any:
        """The percentage change in each share, when one alternative's attribute rises by 1%.

        Parameters
        ----------
        variable : str
            A numeric attribute. It changes in every term that it appears in.
        newdata, **arguments
            As in `shares`.
        std_error : bool
            Give the standard errors, in place of the elasticities.

        Returns
        -------
        pandas.DataFrame
            A row for each alternative whose attribute changes, and a column for each share.
        """
        import pandas as pd

        scenarios = self._scenarios(newdata, arguments)
        scenarios.variables(variable)
        base, levels = scenarios.shares(), scenarios.levels
        with np.errstate(all="ignore"):
            found = [scenarios.response(variable, j, True).over(base) for j in range(len(levels))]
        values = np.array(
            [self._fit.std_errors(e.jacobian) if std_error else e.value for e in found]
        )
        self._check(values[:, base.value != 0], "some elasticities")
        return pd.DataFrame(
            values, pd.Index(levels, name=f"{variable} of"), pd.Index(levels, name="share of")
        )

    def _changes(
        self, scenarios: predictions.Scenarios, name: str, given: Any, comparison: str
    ) -> Iterator[Average]:
        population = scenarios.population
        levels = population.levels(name)
        if np.ndim(given) == 1 and len(given) == 2:
            pairs = [
                (change_text(str(given[0]), str(given[1]), comparison), {name: given[0]}, given[1])
            ]
        elif levels is not None and given is None:
            pairs = [
                (change_text(str(levels[0]), str(level), comparison), {name: levels[0]}, level)
                for level in levels[1:]
            ]
        elif levels is None and (given is None or isinstance(given, int | float)):
            step = 1 if given is None else given
            pairs = [(f"{step:+g}", {}, population.values(name) + step)]
        else:
            raise ValueError(
                f"variables[{name!r}] must be a pair (from, to), or a step; got {given!r}."
            )
        for target in scenarios.targets(name):
            place = "" if target is None else f" in {scenarios.levels[target]}"
            for text, before, after in pairs:
                low, high = (
                    scenarios.shares(before, target),
                    scenarios.shares({name: after}, target),
                )
                yield compared(name, text + place, low, high, comparison, PROBABILITY)

    def avg_slopes(  # type: ignore[override]
        self,
        variables: Data = None,
        newdata: Data = None,
        *,
        which: str = "mean",
        hypothesis: Data = None,
        adjust: str | None = None,
        alpha: float = 0.05,
        **arguments: Data,
    ) -> Any:
        """The effect of each variable on each alternative's share.

        An attribute changes in one alternative at a time, and a chooser's trait in all at once.

        Parameters
        ----------
        variables : str or sequence of str, optional
            By default, all of the model's.
        hypothesis, adjust
            As in the other models.
        which : {"mean", "prob"}
            Either is the share.
        newdata, alpha, **arguments
            As in `shares`.

        Returns
        -------
        pandas.DataFrame
            As in the other models; ``group`` is the alternative whose share changes.
        """
        scenarios = self._scenarios(newdata, arguments, which)

        def lines() -> Iterator[Average]:
            for name in scenarios.variables(variables):
                if scenarios.population.levels(name) is not None:
                    yield from self._changes(scenarios, name, None, "difference")
                    continue
                for target in scenarios.targets(name):
                    place = "" if target is None else f" in {scenarios.levels[target]}"
                    yield Average(name, "dY/dX" + place, scenarios.response(name, target, False))

        return self._lines(lines(), scenarios.levels, alpha, hypothesis, adjust)

    def avg_comparisons(  # type: ignore[override]
        self,
        variables: Data = None,
        newdata: Data = None,
        *,
        comparison: str = "difference",
        which: str = "mean",
        hypothesis: Data = None,
        adjust: str | None = None,
        alpha: float = 0.05,
        **arguments: Data,
    ) -> Any:
        """Compare the shares at two values of each variable.

        Parameters
        ----------
        variables, comparison, hypothesis, adjust
            As in the other models.
        which : {"mean", "prob"}
            Either is the share.
        newdata, alpha, **arguments
            As in `shares`.

        Returns
        -------
        pandas.DataFrame
            As in `avg_slopes`.
        """
        comparison = one_of("comparison", comparison, COMPARISONS)
        scenarios = self._scenarios(newdata, arguments, which)
        chosen = scenarios.variables(variables).items()
        lines = (
            line
            for name, given in chosen
            for line in self._changes(scenarios, name, given, comparison)
        )
        return self._lines(lines, scenarios.levels, alpha, hypothesis, adjust)

    def avg_predictions(  # type: ignore[override]
        self,
        variables: Data = None,
        newdata: Data = None,
        *,
        which: str = "mean",
        hypothesis: Data = None,
        adjust: str | None = None,
        alpha: float = 0.05,
        **arguments: Data,
    ) -> Any:
        """The shares: as observed, or with every row set to each of some values.

        Parameters
        ----------
        variables, hypothesis, adjust
            As in the other models.
        which : {"mean", "prob"}
            Either is the share.
        newdata, alpha, **arguments
            As in `shares`.

        Returns
        -------
        pandas.DataFrame
            As in `avg_slopes`.
        """
        import itertools

        scenarios = self._scenarios(newdata, arguments, which)
        population, grid = scenarios.population, {}
        for name, given in ({} if variables is None else scenarios.variables(variables)).items():
            values = (
                population.levels(name) or population.quartiles(name) if given is None else given
            )
            grid[name] = list(values) if np.ndim(values) else [values]
        lines = (
            Average(
                ", ".join(grid) or None,
                ", ".join(map(str, point)) or None,
                scenarios.shares(dict(zip(grid, point, strict=True))),
                bounds=PROBABILITY,
            )
            for point in itertools.product(*grid.values())
        )
        return self._lines(lines, scenarios.levels, alpha, hypothesis, adjust)

    def logsum(self, newdata: Data = None, *, alpha: float = 0.05, **arguments: Data) -> Any:
        """Each choice's expected maximum utility, up to a constant.

        Its change between scenarios, over minus the cost coefficient, is that in consumer surplus.

        Parameters
        ----------
        newdata, alpha, **arguments
            As in `shares`.

        Returns
        -------
        pandas.DataFrame
            By group: ``estimate``, ``std_error``, and its test and interval.
        """
        market = predictions.market_of(self._fit, {"exog": newdata, **arguments})
        if (
            predictions.events_per_group(
                self._fit, market, 1 if self._fit.spec.family.twin.name == "matched" else None
            )
            is not None
        ):
            raise ValueError(
                "A log-sum is of one choice, and this fit's groups had several events."
            )
        self._check((effects := predictions.logsums(self._fit, market.rows)).value, "some log-sums")
        return self._table(effects, alpha, as_index(market.rows.grouping.label_of_groups()))

    def wtp(self, cost: str, *, alpha: float = 0.05) -> Any:
        """The willingness to pay for a unit of each other column: ``-b / b_cost``.

        With random coefficients it is the mean over people. It is negative for a bad, such as time.
        If the cost is in several terms, ``b_cost`` is the utility's derivative by it, averaged over
        the rows of the fit.

        Parameters
        ----------
        cost : str
            The name of the cost: a variable, or a coefficient. It must be fixed or lognormal.
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        pandas.DataFrame
            By coefficient: ``estimate``, ``std_error``, and its test and interval.
        """
        effects, names = willingness_to_pay(self._fit, cost)
        self._check(effects.value, "some willingness to pay")
        return self._table(effects, alpha, np.array(names))


class ChoiceResults(ChoiceMethods, Results):
    """The results of a choice model.

    ``nobs`` counts groups, and the null model gives every row of a group the same utility. New data
    is a frame with the columns that the fit named; or else a design, with ``groups=`` and any other
    arguments that the model had.
    """

    def get_prediction(  # type: ignore[override]
        self, exog: Data = None, transform: bool = True, *, n_events: Data = None, **arguments: Data
    ) -> ChoicePrediction:
        """Each row's probability, with its standard error and interval.

        Parameters
        ----------
        exog, transform, n_events, **arguments
            As in `predict`.

        Returns
        -------
        ChoicePrediction
        """
        market = predictions.market_of(self._fit, {"exog": exog, **arguments}, transform)
        value, std_error, each = self._each_row(market, n_events, True)
        covariance = self._fit.covariance
        df = each if covariance.terms and covariance.df else covariance.df
        return ChoicePrediction(value, std_error, df, market.new.names.index)


class PenalizedChoiceResults(ChoiceMethods, PenalizedResults):
    """A conditional logit under a lasso or ridge penalty. Its standard errors are NaN."""
