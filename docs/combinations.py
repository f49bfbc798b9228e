"""The manual's tables of what combines, from the one that the refusals come from."""

from quantal._combinations import REFUSALS, Feature, Request

_FEATURES, _REQUESTS = list(Feature), list(Request)
_FIRST_OF_INFERENCE, _FIRST_DIAGNOSTIC = map(
    _REQUESTS.index, (Request.ROBUST, Request.LIKELIHOOD_TEST)
)


def refusal(request: Request, feature: Feature) -> str | None:
    """Crossed effects are random effects too."""
    implied = Feature.RANDOM if feature is Feature.CROSSED else feature
    return REFUSALS[request].get(implied) or REFUSALS[request].get(feature)


def _with_a_refusal(requests: list[Request]) -> tuple[list[Feature], list[Request]]:
    return [f for f in _FEATURES if any(f in REFUSALS[r] for r in requests)], requests


# Each table's rows and columns.
TABLES = {
    "fitting": (
        [Feature.BINARY_OR_COUNT, *_with_a_refusal(_REQUESTS[:_FIRST_OF_INFERENCE])[0]],
        _REQUESTS[:_FIRST_OF_INFERENCE],
    ),
    "inference": _with_a_refusal(_REQUESTS[_FIRST_OF_INFERENCE:_FIRST_DIAGNOSTIC]),
    "diagnostics": _with_a_refusal(_REQUESTS[_FIRST_DIAGNOSTIC:-2]),
    "many": _with_a_refusal(_REQUESTS[-2:]),
}


def with_tables(page: str) -> str:
    """The page with each table between its two markers, if it has them."""
    for name, (features, requests) in TABLES.items():
        if (marker := f"<!-- combinations: {name} -->") not in page:
            continue
        lines = [["", *(request.value for request in requests)], ["---"] * (1 + len(requests))]
        for feature in features:
            cells = ("no" if refusal(request, feature) else "yes" for request in requests)
            lines.append([feature.value, *cells])
        table = "\n".join("| " + " | ".join(line) + " |" for line in lines)
        before, _, after = page.split(marker)
        page = f"{before}{marker}\n{table}\n{marker}{after}"
    return page
