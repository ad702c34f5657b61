import doctest
import logging

import numpy as np
import pandas as pd
import pytest

import placid_mr
from placid_mr.cli.main import simulate

PUBLIC = [name for name in placid_mr.__all__ if name != "__version__"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    simulate(cohort := folder / "cohort", samples=600, genes=8)
    files = {"bfile": cohort / "genotypes", "expression": cohort / "expression.tsv.gz", "genes": cohort / "genes.tsv"}
    placid_mr.run(**files, out=folder / "results")
    return folder


@pytest.mark.parametrize("name", sorted(set(PUBLIC) - {"Comparison"}))  # `compare` shows that one.
def test_the_example_in_the_docstring_runs(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    names = {"placid_mr": placid_mr, "np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(getattr(placid_mr, name).__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert (failed, attempted > 0) == (0, True)


def test_the_library_logs_its_notes_and_warnings(cohort, caplog):
    with caplog.at_level(logging.INFO, "placid_mr"):
        network = cohort.run(genes=None, quiet=True)
    said = {level: [r.getMessage() for r in caplog.records if r.levelname == level] for level in ("INFO", "WARNING")}
    assert said["WARNING"] == network.warnings != []
    assert set(network.provenance["notes"]) < set(said["INFO"])
