"""A model's dispersion: one parameter, or an equation of its own."""

from collections.abc import Sequence
from dataclasses import replace

from quantal._design.checks import Inputs
from quantal._design.outcomes import Outcome
from quantal._design.recipe import ONES, Design
from quantal._families.dispersed import Dispersed
from quantal._families.tweedie import POWERS
from quantal._models.equations import Equations
from quantal._typing import Array

ARGUMENT = "exog_dispersion"


def formula_part(dispersion: object) -> str:
    """The terms of the argument ``dispersion``."""
    left, tilde, terms = str(dispersion).partition("~")
    if not isinstance(dispersion, str) or left.strip() or not tilde or "~" in terms:
        raise ValueError(
            f'dispersion must be a formula with no left side, such as "~ z"; got {dispersion!r}.'
        )
    return terms


def dispersed_equations(
    inputs: Inputs, coded: tuple[Array, Outcome], family: Dispersed, designs: Sequence[Design]
) -> Equations:
    """A predictor on each design; and then on that of any dispersion, and of any power."""
    table, name, k = inputs.tables.get(ARGUMENT), family.dispersion_name, family.dispersion_equation
    if k is None:
        if table is not None:
            raise ValueError(
                "This model has no dispersion to give an equation to. Use the negative binomial "
                '"nb2" or "nb1".'
            )
        return Equations.in_turn(coded, family, designs)
    own = (
        Design(None, (), (ONES,), f"{name}_") if table is None else Design.of(table, "dispersion:")
    )
    has_power = "power" in family.roles
    designs = [*designs, own, *[Design(None, (), (ONES,), "power_")] * has_power]
    family = family if table is None else replace(family, varies=True)
    equations = Equations.in_turn(coded, family, designs)
    parameters, place = equations.parameters, equations.predictors[k].params
    names, signs = list(parameters.names), [1] * len(parameters.names)
    if table is None:
        names[place] = [name]
    if has_power:
        names[-1] = "power"
    signs[place] = [family.dispersion_sign] * len(own.columns)
    parameters = replace(
        parameters, names=tuple(names), signs=tuple(signs) if min(signs) < 0 else None,
        exponentials=(place.start,) * (table is None),
        logistics=((len(names) - 1, *POWERS),) * has_power,
    )  # fmt: skip
    return equations._replace(parameters=parameters)
