import pytest

from tests.choices import markets


@pytest.fixture(scope="session")
def trips():
    return markets.trips()


@pytest.fixture(params=markets.OPTIONS)
def name(request):
    return request.param
