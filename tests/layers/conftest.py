import pytest

import placid_mr
from tests.layers.making import RnaAndProtein, TwoLayers
from tests.layers.tissues import write_tissue_studies


@pytest.fixture(scope="session")
def tissues(tmp_path_factory):
    return TwoLayers(tmp_path_factory.mktemp("tissues"))


@pytest.fixture(scope="session")
def in_tissues(tissues):
    return tissues.run()


@pytest.fixture(scope="session")
def assays(tmp_path_factory):
    return RnaAndProtein(tmp_path_factory.mktemp("assays"))


@pytest.fixture(scope="session")
def in_assays(assays):
    return assays.run(variant_effects=assays.changes([12]))


@pytest.fixture(scope="session")
def studies(tmp_path_factory):
    shares = {"liver": 1, "fat": 0, "blood": 0}
    return write_tissue_studies(
        tmp_path_factory.mktemp("studies"), 1, shares=shares, regions=44, variants_per_region=40
    )


@pytest.fixture(scope="session")
def in_studies(studies):
    return placid_mr.run(**studies.options, quiet=True, threads=1)
