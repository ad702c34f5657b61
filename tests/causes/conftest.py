import pytest

from tests.causes.making import Routes


@pytest.fixture(scope="session")
def routes(tmp_path_factory):
    return Routes(tmp_path_factory.mktemp("routes"))
