"""A gene is found by the name that a file has for it, whether or not it was measured."""

import networkx as nx
import pandas as pd
import pytest

import placid_mr
from tests.causes.making import candidates_for, significant_causes


def test_select_may_list_an_unmeasured_cause(routes):
    network = routes.run(select=["G2_4", "g15_1", "g12_1"])
    assert significant_causes(network) == {("g2_4", "g15_1")}


def test_select_needs_a_measured_gene(routes):
    with pytest.raises(placid_mr.InputError, match=r"none of its genes \(g2_4\) was measured"):
        routes.run(select=["g2_4"])


def test_an_excluded_pair_may_have_an_unmeasured_gene(routes):
    network = routes.run(exclude_pairs=[("g15_1", "G2_4")])
    assert significant_causes(network) == significant_causes(routes.clean) - {("g2_4", "g15_1")}


def test_annotation_by_id_finds_a_gene_that_the_expression_calls_by_symbol(routes):
    genes = routes.genes.assign(symbol="Sym" + routes.genes["gene_id"])
    network = routes.run(expression=routes.levels.add_prefix("Sym").T, genes=genes, likely_regulators=["g1_2"])
    assert candidates_for(network, "Symg12_1").at["Symg1_2", "likely_regulator_log10_bf"] > 0


def test_a_measured_gene_keeps_the_symbol_that_its_copy_on_a_patch_has_too(routes):
    copy = routes.genes.query("gene_id == 'g1_2'").assign(gene_id="copy", chrom="HG1_PATCH")
    network = routes.run(genes=pd.concat([copy, routes.genes]), likely_regulators=["G1_2"])
    assert candidates_for(network, "g12_1").at["g1_2", "likely_regulator_log10_bf"] > 0


def test_a_trait_and_an_unmeasured_gene_of_one_name_are_two_nodes(routes, tmp_path):
    trait = routes.levels["g15_1"]
    others = routes.levels.drop(columns="g15_1")
    network = routes.run(expression=others.T, traits=trait.rename("g2_4").rename_axis("sample_id").to_frame())
    network.write(tmp_path)
    graph = nx.read_graphml(tmp_path / "causes.graphml")
    assert ("g2_4#gene", "g2_4") in graph.edges
    assert graph.nodes["g2_4#gene"]["label"] == "G2_4"


@pytest.mark.parametrize("header", [["target", "protein"], ["gene", "source"]])
def test_one_known_heading_settles_the_direction_of_known_edges(routes, header):
    network = routes.run(known_edges=pd.DataFrame([["G15_1", "G2_4"]], columns=header))
    assert candidates_for(network, "g15_1").at["g2_4", "known_edges_log10_bf"] > 0
