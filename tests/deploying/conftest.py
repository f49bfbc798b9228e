from functools import partial

import pytest

from tests.deploying import engines


@pytest.fixture(scope="session")
def postgres():
    with engines.postgres_server() as connection:
        yield connection


@pytest.fixture(params=engines.NAMES)
def engine(request):
    function = getattr(engines, f"by_{request.param}")
    is_served = request.param == "postgres"
    found = partial(function, *[request.getfixturevalue("postgres")] if is_served else [])
    found.name = request.param
    return found
