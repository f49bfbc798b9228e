"""A family as JSON data."""

from dataclasses import asdict
from typing import Any

from quantal._families.amounts import Quasi
from quantal._families.beta import Beta
from quantal._families.beta_binomial import BetaBinomial
from quantal._families.binomial import Binomial
from quantal._families.count import Count
from quantal._families.family import Family
from quantal._families.firth import Firth
from quantal._families.gamma import Gamma
from quantal._families.gaussian import Gaussian
from quantal._families.hurdle import Hurdle
from quantal._families.inflated import Inflated
from quantal._families.links import Link
from quantal._families.multinomial import Multinomial
from quantal._families.ordered import Ordered
from quantal._families.sequential import Sequential
from quantal._families.truncated import Truncated
from quantal._families.tweedie import Tweedie
from quantal._structures.choice.family import ChoiceFamily
from quantal._structures.choice.matched import Matched
from quantal._structures.choice.nested import Nested
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.random.integrated import Integrated
from quantal._structures.random.mixed.family import Mixed, Term

_FAMILIES: dict[str, type[Family]] = {
    "binomial": Binomial, "count": Count, "firth": Firth, "gaussian": Gaussian, "hurdle": Hurdle,
    "inflated": Inflated, "multinomial": Multinomial, "ordered": Ordered, "truncated": Truncated,
    "matched": Matched, "mixed": RandomCoefficients, "nested": Nested, "beta": Beta,
    "beta-binomial": BetaBinomial, "gamma": Gamma, "quasi": Quasi, "sequential": Sequential,
    "tweedie": Tweedie,
}  # fmt: skip
_OPTIONS = (
    "distribution", "totals", "base", "may_cross", "varies", "power", "known_log_phi", "most_trials"
)  # fmt: skip


def write_family(family: Family) -> dict[str, Any]:
    """Its name, and its options under the names of its fields."""
    if isinstance(family, Integrated):
        sizes = {key: getattr(family, key) for key in ("mean_outcome", "n_nodes")}
        return {"name": "integrated", "inner": write_family(family.inner), **sizes}
    if isinstance(family, Mixed):
        own = {"terms": [list(term) for term in family.terms], "n_nodes": family.n_nodes}
        return {"name": "multilevel", "inner": write_family(family.inner), **own}
    if isinstance(family, ChoiceFamily):
        return {"name": family.twin.name, **asdict(family)}
    options = {name: getattr(family, name) for name in _OPTIONS if hasattr(family, name)}
    return {"name": family.twin.name, **options} | (
        {"link": family.twin.link} if hasattr(family, "link") else {}
    )


def read_family(data: Any) -> Family:
    """The inverse of `write_family`."""
    if data["name"] == "integrated":
        inner = read_family(data["inner"])
        return Integrated(inner, float(data["mean_outcome"]), int(data["n_nodes"]))
    if data["name"] == "multilevel":
        terms = tuple(Term(*fields) for fields in data["terms"])
        return Mixed(read_family(data["inner"]), terms, int(data["n_nodes"]))
    options = {key: value for key, value in data.items() if key != "name"}
    if "link" in options:
        options["link"] = Link(data["link"])
    if "totals" in options:
        options["totals"] = tuple(map(float, data["totals"]))
    options = {
        key: tuple(value) if isinstance(value, list) else value for key, value in options.items()
    }
    if not 1 < (options.get("power") or 1.5) <= 2:
        raise ValueError("its power is out of range")
    return _FAMILIES[data["name"]](**options)
