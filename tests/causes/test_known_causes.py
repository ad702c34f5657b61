"""Causes that are known from experiments, or from a simulator that is not ours."""

import networkx as nx
import pandas as pd
import pytest

import placid_mr
from benchmarks import causes
from benchmarks.common import cohort_files
from tests.support import real_data

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("is_annotated", [False, True])
def test_the_proven_causes_of_yeast_hotspots_lead(is_annotated):
    real_data("yeast_annotation")
    annotation = causes.YEAST_ANNOTATION if is_annotated else {}
    found = causes.at_proven_causes(causes.yeast_network(real_data("yeast_brem2005"), **annotation))
    assert len(found) == 8
    assert found["in_set"].sum() >= 7
    assert (found["rank"] == 1).sum() >= (5 if is_annotated else 4)
    assert found["rival"].max() < 0.9


def test_the_causes_of_a_simulated_cross_hold_their_error_rate():
    folder = real_data("sysgensim_sparse")
    graph = nx.from_pandas_edgelist(
        pd.read_csv(folder / "true_edges.tsv", sep="\t"), "regulator", "target", create_using=nx.DiGraph
    )
    network = placid_mr.run(**cohort_files(folder), quiet=True)
    significant = causes.judged_cross(network.causes, graph).query("significant")
    assert significant["true"].mean() > 0.95
    assert significant["direct"].sum() > 1000
