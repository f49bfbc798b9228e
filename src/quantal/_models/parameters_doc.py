"""The parameter descriptions that the model classes share."""

import re
import textwrap
from typing import TypeVar

ClassT = TypeVar("ClassT", bound=type)

_EXOG = """exog : array_like or frame
    The design, with one row per observation. It gets no intercept; see `add_constant`."""

_PASSAGES = {
    "exog": _EXOG,
    "binary": f"""endog : array_like
    0 and 1, booleans, fractions, or two labels, of which the second in order is modelled.
    With `trials`, the number of successes.
{_EXOG}
event : label, optional
    Which of the outcome's two values is modelled.
trials : array_like, optional
    The number of trials in each row.""",
    "counts": f"""endog : array_like
    Counts.
{_EXOG}
exposure : array_like, optional
    Positive; its logarithm is added to the count part's linear predictor.""",
    "amounts": f"""{_EXOG}
exposure : array_like, optional
    Positive; its logarithm is added to the linear predictor.""",
    "dispersion": """exog_dispersion : array_like or frame, optional
    A design for the logarithm of the dispersion, whose coefficients ``dispersion:*`` then take its
    place in ``params``. In ``from_formula``, write ``dispersion="~ z"``.""",
    "absorb": """absorb : array_like, frame or list of them, optional
    Columns of labels, whose levels each get a fixed effect: the part of a formula after ``|``.
    They take the place of the intercept.""",
    "random_intercept": """random_intercept : array_like, optional
    Columns of labels, whose groups each get a normal intercept: ``(1 | school)`` in a formula,
    which also takes random slopes. ``params`` then ends with the standard deviations.""",
    "loglike_method": """loglike_method : {"nb2", "nb1", "geometric"}
    The variance is ``mu + alpha * mu**2``, ``mu + alpha * mu``, or ``mu + mu**2``.""",
    "inflated": """exog_infl : array_like or frame, optional
    The design of the zero part; by default an intercept.
inflation : {"logit", "probit"}
    The link of the zero part.""",
    "hurdle": """exog_zero : array_like or frame, optional
    The design of the zero part; by default `exog`.""",
    "ordered": """endog : array_like
    Numbers, an ordered categorical, or any labels together with `levels`.
exog : array_like or frame
    The design, with no intercept. A formula drops its own.
levels : sequence, optional
    The outcome's levels, from lowest to highest.""",
    "choices": """endog : array_like
    Whether each row was chosen: 0 and 1, booleans, or two labels. With `alternatives`, it may
    instead be the label of the one that was.
exog : array_like or frame
    Attributes that have one coefficient for all alternatives: a formula's first part.
exog_chooser : array_like or frame, optional
    Traits of the chooser, with a coefficient for each alternative but the base: a formula's second
    part, which is ``1`` unless it is given. A constant here gives each alternative its own.
exog_specific : array_like or frame, optional
    Attributes that have a coefficient for each alternative: a formula's third part.
groups : array_like or str
    Each row's choice, or matched set. A group's rows need not lie together.
alternatives : array_like or str, optional
    Each row's alternative.
base : label, optional
    The alternative whose `exog_chooser` coefficients are 0; by default, the first in order.
available : array_like or str, optional
    0 in the rows of alternatives that could not be chosen.
event : label, optional
    Which of the outcome's two values marks a chosen row.""",
    "shared": """offset : array_like, optional
    Added to the linear predictor.
freq_weights : array_like, optional
    How many times each row is repeated.
prob_weights : array_like, optional
    Sampling weights, which make the default covariance robust.
domain : array_like of bool, optional
    The rows of a subpopulation. Only they are fitted, but a survey's design counts the others too.
missing : {"raise", "drop"}
    What to do with a row that has a missing value in any argument.""",
}


def document(cls: ClassT) -> ClassT:
    """Replace each line of the form ``{name}`` in a class's docstring with that passage."""
    cls.__doc__ = re.sub(
        r"(?m)^( *)\{(\w+)\}$",
        lambda match: textwrap.indent(_PASSAGES[match[2]], match[1]),
        cls.__doc__ or "",
    )
    return cls
