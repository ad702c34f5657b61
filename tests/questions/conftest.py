import pytest

from tests.questions.making import ASKED, Chain
from tests.summaries.making import Study


@pytest.fixture(scope="package")
def chain(tmp_path_factory):
    return Chain(tmp_path_factory.mktemp("chain"))


@pytest.fixture(scope="package")
def whole(chain):
    return chain.run()


@pytest.fixture(scope="package")
def focused(chain):
    return chain.run(focus=ASKED)


@pytest.fixture(scope="package")
def study(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("study"), people=2500)
