"""Models of choices among alternatives, and of matched sets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from quantal._combinations import Feature
from quantal._design.recipe import Design
from quantal._errors import DataError, listing, one_of, whole_number
from quantal._limits import MAX_DRAWS
from quantal._models.choice_model import ChoiceModel
from quantal._models.parameters_doc import document
from quantal._results.choices import ChoiceResults
from quantal._results.mixed import MixedResults
from quantal._structures.choice import draws as drawing
from quantal._structures.choice.family import ChoiceFamily
from quantal._structures.choice.matched import Matched
from quantal._structures.choice.nested import Nested
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.choice.sets import GroupedRows
from quantal._tables.levels import factorize
from quantal._typing import Data


@document
class ConditionalLogit(ChoiceModel[ChoiceResults]):
    """The logit of which rows of a group are its events, given how many it has.

    With one event in each group, that is McFadden's model: ``P(j) = exp(V_j) / sum of exp(V)``.
    With several, it is the exact likelihood of matched sets and of fixed-effects panels.

    Parameters
    ----------
    {choices}
    {shared}
    """

    _kind = Feature.CONDITIONAL

    def __init__(
        self,
        endog: Data,
        exog: Data,
        exog_chooser: Data = None,
        exog_specific: Data = None,
        *,
        groups: Data = None,
        alternatives: Data = None,
        base: Any = None,
        available: Data = None,
        event: Any = None,
        offset: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        missing: str = "raise",
    ) -> None:
        labels = {"groups": groups, "alternatives": alternatives, "available": available}
        self._read(
            endog, missing, labels, base, event, exog=exog, exog_chooser=exog_chooser,
            exog_specific=exog_specific, offset=offset, freq_weights=freq_weights,
            prob_weights=prob_weights, domain=domain,
        )  # fmt: skip

    def _family(
        self, design: Design, rows: GroupedRows, levels: list[Any], several: int | None
    ) -> tuple[ChoiceFamily, list[str], list[str]]:
        return Nested() if several is None else Matched(), [], []


@document
class NestedLogit(ChoiceModel[ChoiceResults]):
    """A choice of a nest and then within it, in the form that follows from maximising utility.

    Within a nest, utilities are divided by its ``lambda``, which is 1 in the conditional logit and
    nears 0 as its alternatives become perfect substitutes. ``params`` ends with the lambdas.

    Parameters
    ----------
    {choices}
    nests : dict
        Each nest's name and its alternatives. An alternative in no nest stands alone.
    shared_lambda : bool
        Give all the nests one lambda.
    {shared}
    """

    def __init__(
        self,
        endog: Data,
        exog: Data,
        exog_chooser: Data = None,
        exog_specific: Data = None,
        *,
        groups: Data = None,
        alternatives: Data = None,
        nests: Mapping[Any, Sequence[Any]] | None = None,
        shared_lambda: bool = False,
        base: Any = None,
        available: Data = None,
        event: Any = None,
        offset: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        missing: str = "raise",
    ) -> None:
        if alternatives is None or not (isinstance(nests, Mapping) and nests):
            raise TypeError('NestedLogit needs alternatives=, and nests={"name": [some of them]}.')
        self._nests = {
            name: [m] if np.ndim(m) == 0 and not isinstance(m, set) else list(m)
            for name, m in nests.items()
        }
        self._shares_lambda = bool(shared_lambda)
        labels = {"groups": groups, "alternatives": alternatives, "available": available}
        self._read(
            endog, missing, labels, base, event, exog=exog, exog_chooser=exog_chooser,
            exog_specific=exog_specific, offset=offset, freq_weights=freq_weights,
            prob_weights=prob_weights, domain=domain,
        )  # fmt: skip

    def _family(
        self, design: Design, rows: GroupedRows, levels: list[Any], several: int | None
    ) -> tuple[ChoiceFamily, list[str], list[str]]:
        self._need_one_event(rows, several)
        members, known = (
            [m for nest in self._nests.values() for m in nest],
            factorize(self._labels["alternatives"])[1],
        )
        if unknown := [member for member in members if member not in known]:
            raise DataError(
                f"nests has {listing(unknown)}, which is not an alternative: {listing(known)}."
            )
        if repeated := [member for member in known if members.count(member) > 1]:
            raise DataError(
                f"nests has {listing(repeated)} twice; an alternative lies in one nest."
            )
        nests = {name: [m for m in nest if m in levels] for name, nest in self._nests.items()}
        lone = [name for name, nest in nests.items() if len(nest) < 2]
        whole = [name for name, nest in nests.items() if len(nest) == len(levels)]
        if whole or (lone and not (self._shares_lambda and len(lone) < len(nests))):
            cause = (
                "has every alternative, so its lambda only rescales the coefficients"
                if whole
                else "has under two alternatives, so its lambda cancels"
            )
            raise DataError(
                f"The nest {(whole or lone)[0]!r} {cause}, and is not identified. Remove that "
                "nest; an alternative in no nest stands alone."
            )
        nest_of = [
            next((i for i, nest in enumerate(nests.values()) if level in nest), len(nests))
            for level in levels
        ]
        lambda_of = [0 if self._shares_lambda else i for i in range(len(nests))]
        names = ["lambda"] if self._shares_lambda else [f"lambda:{name}" for name in nests]
        text = "; ".join(f"{name}: {', '.join(map(str, nest))}" for name, nest in nests.items())
        return Nested(tuple(nest_of), (*lambda_of, -1)), names, [f"Nests: {text}."]


@document
class MixedLogit(ChoiceModel[MixedResults]):
    """A logit whose coefficients vary across people, by maximum simulated likelihood.

    ``params`` has each coefficient's location and then the spreads: ``sd:name`` or, for correlated
    normals, their covariance's Cholesky factor as ``chol:row:column``.

    Parameters
    ----------
    {choices}
    random : dict
        Each random coefficient's name and distribution. With location m, spread s and a standard
        normal z: ``"normal"`` is m + s z, ``"lognormal"`` exp(m + s z), and ``"-lognormal"`` minus
        that. ``"uniform"`` and ``"triangular"`` lie between m - s and m + s.
    panel : array_like or str, optional
        Each row's person, whose coefficients are the same in all their choices.
    correlated : bool
        Let the normal coefficients be correlated.
    n_draws : int
        For each person.
    draws : {"sobol", "halton"}
        Sobol's points with a random shift for each person; or Halton's, as in mlogit and xlogit.
    seed : int
        Of those shifts.
    {shared}
    """

    _results_class = MixedResults

    def __init__(
        self,
        endog: Data,
        exog: Data,
        exog_chooser: Data = None,
        exog_specific: Data = None,
        *,
        groups: Data = None,
        alternatives: Data = None,
        random: Mapping[str, str] | None = None,
        panel: Data = None,
        correlated: bool = False,
        n_draws: int = 1000,
        draws: str = "sobol",
        seed: int = 0,
        base: Any = None,
        available: Data = None,
        event: Any = None,
        offset: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        missing: str = "raise",
    ) -> None:
        if not (isinstance(random, Mapping) and random):
            raise TypeError('MixedLogit needs random={"coefficient": "normal"}, or another shape.')
        self._random = {
            name: one_of(f"random[{name!r}]", shape, drawing.SHAPES)
            for name, shape in random.items()
        }
        draws, seed = one_of("draws", draws, ("sobol", "halton")), whole_number("seed", seed, 0)
        if draws == "halton" and seed:
            raise ValueError('Halton\'s points are fixed, and take no seed; use draws="sobol".')
        if correlated and list(self._random.values()).count("normal") < 2:
            raise ValueError('correlated needs at least two coefficients that are "normal".')
        seed = drawing.HALTON_START if draws == "halton" else seed % (1 << 63)
        if (n_draws := whole_number("n_draws", n_draws, 2)) > MAX_DRAWS:
            raise DataError(f"n_draws is {n_draws:,}, and the limit is {MAX_DRAWS:,}. Lower it.")
        self._mixing = bool(correlated), n_draws, draws, seed
        labels = {
            "groups": groups,
            "alternatives": alternatives,
            "available": available,
            "panel": panel,
        }
        self._read(
            endog, missing, labels, base, event, exog=exog, exog_chooser=exog_chooser,
            exog_specific=exog_specific, offset=offset, freq_weights=freq_weights,
            prob_weights=prob_weights, domain=domain,
        )  # fmt: skip

    def _family(
        self, design: Design, rows: GroupedRows, levels: list[Any], several: int | None
    ) -> tuple[ChoiceFamily, list[str], list[str]]:
        self._need_one_event(rows, several)
        names = design.names
        if unknown := [name for name in self._random if names.count(name) != 1]:
            raise DataError(
                f"random has {listing(unknown)}, which is not a coefficient: {listing(names, 20)}."
            )
        chosen = [name for name in names if name in self._random]
        shapes = tuple(self._random[name] for name in chosen)
        family = RandomCoefficients(tuple(map(names.index, chosen)), shapes, *self._mixing)
        spreads = [
            f"chol:{chosen[r]}:{chosen[d]}"
            if family.correlated and shapes[r] == "normal"
            else f"sd:{chosen[r]}"
            for r, d in family.spreads
        ]
        text = ", ".join(f"{name} ({shape})" for name, shape in zip(chosen, shapes, strict=True))
        return (
            family,
            spreads,
            [f"Random: {text}; {family.n_draws:,} {family.draws.title()} draws."],
        )
