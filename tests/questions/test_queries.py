"""targets, regulators, total_effects, to_networkx and plot_pair."""

from dataclasses import replace

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import placid_mr
from placid_mr.tables.columns import EDGES
from tests.export.test_folder import FORMAT_1
from tests.questions.making import ID_OF, row


def test_targets_and_regulators_join_the_three_tables(whole):
    targets = whole.targets("top")
    assert sorted(targets.loc[targets["finding"] == "edge", "target_label"]) == ["END", "MID"]
    joined, cause = row(targets, "TOP", "MID"), row(whole.causes, "TOP", "MID")
    [locus_edge] = whole.locus_edges.query("locus == @cause.locus and target_label == 'MID'").itertuples()
    assert (joined.effect, joined.probability) == (row(whole.edges, "TOP", "MID").effect, cause.probability)
    assert (joined.locus_p_value, joined.locus_effect) == (locus_edge.p_value, locus_edge.effect)
    regulators = whole.regulators(ID_OF["END"])
    assert sorted(regulators.loc[regulators["significant"], "source_label"]) == ["MID", "TOP"]
    assert whole.targets("MUTE").columns.equals(targets.columns)


def test_a_locus_with_no_gene_is_a_regulator(whole):
    unresolved = replace(whole, edges=whole.edges.iloc[:0], causes=whole.causes.iloc[:0]).regulators("OUT")
    assert set(unresolved["finding"]) == {"locus edge"}
    assert set(unresolved["source"]) == set(whole.locus_edges.query("significant and target_label == 'OUT'")["locus"])


def test_an_unknown_or_ambiguous_name_is_refused(whole):
    with pytest.raises(placid_mr.InputError, match="nearest names are TRIPLE"):
        whole.targets("TRIPEL")
    twice = replace(whole, genes=whole.genes.assign(label=whole.genes["label"].replace("MID", "TOP")))
    with pytest.raises(placid_mr.InputError, match="the symbol of g0, g1"):
        twice.total_effects("TOP")


def test_a_total_effect_adds_the_paths(whole, focused):
    totals = whole.total_effects("TOP").set_index("target_label")
    effect = {pair: row(whole.edges, *pair).effect for pair in (("TOP", "MID"), ("MID", "END"), ("TOP", "END"))}
    assert totals.at["END", "effect"] == pytest.approx(
        effect["TOP", "END"] + effect["TOP", "MID"] * effect["MID", "END"]
    )
    assert totals.at["END", "ci_low"] < 0.7 < totals.at["END", "ci_high"]
    assert whole.total_effects("LONE").empty
    # A focused run lacks MID's edges, and so must not add up its own.
    asked = focused.total_effects("TOP").set_index("target_label").loc["END"]
    assert (asked["basis"], asked["effect"]) == ("instruments", pytest.approx(totals.at["END", "effect"], abs=0.02))


def test_a_total_effect_keeps_its_cautions(whole, focused):
    assert "single_instrument" in whole.total_effects("TOP").set_index("target_label").at["END", "flags"]
    of_bystander = focused.total_effects("TWIN").set_index("target_label").loc["END"]
    assert (of_bystander["ci_low"] > 0, of_bystander["probability"] < 0.1) == (True, True)
    assert "shared_instrument" in of_bystander["flags"]


def with_edges(network, direct, margin):
    rows = [
        network.edges.iloc[0].to_dict()
        | {
            "source": f"g{source}",
            "target": f"g{target}",
            "effect": effect,
            "ci_low": effect - margin,
            "ci_high": effect + margin,
        }
        for (source, target), effect in np.ndenumerate(direct)
        if effect
    ]
    return replace(network, edges=EDGES.frame(rows))


@given(seed=st.integers(0, 10_000))
def test_total_effects_agree_with_the_inverse_and_its_numerical_slopes(whole, seed):
    rng, genes, margin = np.random.default_rng(seed), 7, 0.1
    direct = np.triu(rng.normal(size=(genes, genes)) * (rng.random((genes, genes)) < 0.5), 1)
    direct[0, 1] = 0.5

    def totals(effects):
        return np.linalg.inv(np.eye(genes) - effects)[0]

    steps = np.eye(genes * genes).reshape(-1, genes, genes)[direct.ravel() != 0]
    slopes = np.array([totals(direct + step) - totals(direct) for step in steps])  # A total is linear in each edge.
    found = with_edges(whole, direct, margin).total_effects("g0")
    reached = found["target"].str[1:].astype(int).to_numpy()
    assert sorted(reached) == (np.flatnonzero(totals(np.abs(direct))[1:] > 1e-12) + 1).tolist()
    np.testing.assert_allclose(found["effect"], totals(direct)[reached])
    np.testing.assert_allclose(found["ci_high"] - found["effect"], margin * np.linalg.norm(slopes, axis=0)[reached])


def test_the_interval_allows_for_a_direct_edge_that_fell_short(whole):
    is_direct = (whole.edges["source_label"] == "TOP") & (whole.edges["target_label"] == "END")
    missed = replace(whole, edges=whole.edges.assign(significant=whole.edges["significant"] & ~is_direct))
    total = missed.total_effects("TOP").set_index("target_label").loc["END"]
    assert (total["steps"], total["effect"] < 0.4, total["ci_high"] > 0.7) == (2, True, True)


def test_the_graph_can_have_the_causes_and_the_loci(network):
    def arcs(table, source):
        return set(table.loc[table["significant"], [source, "target"]].itertuples(index=False, name=None))

    edges, causes = arcs(network.edges, "source"), arcs(network.causes, "source")
    assert causes - edges
    assert set(network.to_networkx(causes=True).edges) == edges | causes
    graph = network.to_networkx(causes=True, loci=True)
    expected = dict.fromkeys(causes, "cause") | dict.fromkeys(edges, "edge")
    expected |= dict.fromkeys(arcs(network.locus_edges, "locus"), "locus edge")
    assert nx.get_edge_attributes(graph, "finding") == expected
    assert set(dict(graph.nodes(data="kind")).values()) == {"gene", "locus"}


def test_such_a_graph_can_be_written_though_a_trait_has_no_position(study, tmp_path):
    graph = study.run().to_networkx(causes=True, loci=True)
    nx.write_graphml(graph, tmp_path / "graph.graphml")
    assert "ldl" in nx.read_graphml(tmp_path / "graph.graphml")


def test_the_figure_of_a_pair_has_the_locus_and_every_check(focused, tmp_path):
    focused.write(tmp_path)
    figure = placid_mr.load(tmp_path).plot_pair("TRIPLE", "OUT")
    figure.savefig(tmp_path / "pair.pdf")
    source_track, pleiotropy, _, forest = figure.axes
    edge = row(focused.edges, "TRIPLE", "OUT")
    evidence = focused.evidence.query("source_label == 'TRIPLE' and target_label == 'OUT'")
    drawn = [line.get_xdata()[0] for line in forest.lines[:-1]]
    assert drawn == [edge.effect, *evidence["effect"], *evidence["effect_without"], edge.reverse_effect]
    assert len(source_track.collections[1].get_offsets()) == 3
    assert pleiotropy.lines[1].get_xdata()[0] == edge.pleiotropy_share
    with pytest.raises(placid_mr.InputError, match="MUTE has no instrument"):
        focused.plot_pair("MUTE", "OUT")
    plt.close("all")


def test_awkward_names_and_the_first_format_can_be_asked(marked_up):
    for network in (marked_up, placid_mr.load(FORMAT_1 / "run")):
        for edge in network.edges.query("significant").head(3).itertuples():
            network.plot_pair(edge.source, edge.target).canvas.draw()
            assert edge.target in network.targets(edge.source)["target"].tolist()
            assert edge.target in network.total_effects(edge.source)["target"].tolist()
    plt.close("all")
