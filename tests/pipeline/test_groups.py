from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import placid_mr
from benchmarks.groups import differences, two_groups


@pytest.fixture(scope="module")
def grouped():
    return two_groups(0, removed=True)


def test_a_removed_edge_is_the_only_difference(grouped):
    network, edge = grouped
    table = placid_mr.compare(network).differences
    assert table.loc[table["significant"], ["source", "target", "found_in"]].to_numpy().tolist() == [[*edge, "a"]]
    assert table["effect_b"].iloc[0] == pytest.approx(0, abs=0.15)
    assert len(table) == len({*network.groups["a"].to_networkx().edges, *network.groups["b"].to_networkx().edges})
    assert table[["effect_a", "effect_b"]].notna().all(axis=None)


def test_groups_share_instruments_and_mediators(grouped):
    a, b = grouped[0].groups.values()
    assert a.instruments["variant_id"].equals(b.instruments["variant_id"])
    assert a.comparable[["source", "target"]].equals(b.comparable[["source", "target"]])
    assert (a.comparable["mediators"] == b.comparable["mediators"]).mean() > 0.9  # A control may turn mediator in one.


def test_groups_and_comparisons_are_written_and_loaded(grouped, tmp_path):
    network, edge = grouped
    network.write(tmp_path / "run")
    comparison = placid_mr.compare(tmp_path / "run")
    pd.testing.assert_frame_equal(comparison.differences, placid_mr.compare(network).differences)
    turned = placid_mr.compare(tmp_path / "run/groups/b", tmp_path / "run/groups/a")
    np.testing.assert_allclose(turned.differences["difference"], -comparison.differences["difference"])
    for taken in ("run", "run/groups/a"):
        with pytest.raises(placid_mr.InputError, match="holds a network"):
            comparison.write(tmp_path / taken)
    comparison.write(tmp_path / "compared")
    pd.testing.assert_frame_equal(placid_mr.load(tmp_path / "compared").differences, comparison.differences)
    assert list(nx.read_graphml(tmp_path / "compared/network.graphml").edges) == [edge]


def test_what_cannot_be_compared_is_refused(grouped, network):
    a = grouped[0].groups["a"]
    renamed = network.genes.assign(gene_id="other" + network.genes["gene_id"], label="other" + network.genes["label"])
    other = replace(network, genes=renamed, candidates=network.candidates.iloc[:0])
    for pair, cause in (((network, None), "--groups"), ((a, a), "both group a"), ((a, other), "no gene in common")):
        with pytest.raises(placid_mr.InputError, match=cause):
            placid_mr.compare(*pair)
    with pytest.raises(placid_mr.InputError, match="--sample-map is for two separate runs"):
        placid_mr.compare(grouped[0], sample_map={"s0": "s1"})


def test_groups_with_no_edge_compare_as_empty(cohort, tmp_path):
    halves = {name: row % 2 for row, name in enumerate(cohort.fam["iid"])}
    comparison = placid_mr.compare(cohort.run(groups=halves, eqtl_p=1e-200))
    comparison.write(tmp_path / "empty")
    assert "nothing to compare" in placid_mr.load(tmp_path / "empty").summary()


def test_one_group_or_a_tiny_one_is_refused(cohort):
    assert "1 group" in cohort.refusal(groups=dict.fromkeys(cohort.fam["iid"], "all"))
    assert "group True: too few" in cohort.refusal(groups={name: str(name < "P00005") for name in cohort.fam["iid"]})


@pytest.mark.slow
def test_halves_of_one_cohort_do_not_differ():
    assert [differences(seed, snps=1, size=400) for seed in range(6)] == [(False, 0)] * 6
