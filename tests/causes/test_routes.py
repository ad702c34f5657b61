"""A gene is named by whichever route it acts, and no gene where the data cannot tell."""

import json

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import placid_mr
from placid_mr.simulate.scoring import significant_pairs
from tests.causes.making import Routes, candidates_for, cause, significant_causes, variant_in
from tests.pipeline.test_shards import assert_same_files, staged, with_later_stages
from tests.studies.making import Sketch, names, standardised
from tests.summaries.making import summarise
from tests.support import library, notes

BY_FUNCTION = [("g1_2", "g11_1"), ("g1_2", "g12_1"), ("g1_2", "g13_1"), ("g11_1", "g14_1")]


def test_a_cause_by_function_is_named_and_is_no_edge(routes):
    network = routes.clean
    assert significant_causes(network) == {("g0_0", "g10_1"), *BY_FUNCTION, ("g1_2", "g14_1"), ("g2_4", "g15_1")}
    assert significant_pairs(network) == {("g0_0", "g10_1")}
    assert all(cause(network, *pair)["probability_level"] < 0.01 for pair in BY_FUNCTION)
    assert network.candidates.query("gene_id == 'g11_1'")["coexpression_log10_bf"].item() > 1


def test_an_edges_probability_is_that_of_its_cause_by_level(routes):
    network = routes.clean
    both = network.edges.merge(network.causes, on=["source", "target"], suffixes=("", "_of_cause"))
    assert len(both) > 0
    assert both["probability"].tolist() == both["probability_level"].tolist()
    assert (both["probability_of_cause"] >= both["probability"]).all()


def test_a_cause_through_another_named_gene_is_not_direct(routes):
    assert cause(routes.clean, "g1_2", "g14_1")["probability_direct"] < 0.2
    assert all(cause(routes.clean, *pair)["probability_direct"] > 0.9 for pair in BY_FUNCTION)


def test_a_level_that_acts_through_a_gene_with_no_instrument_makes_a_cause_and_no_edge(tmp_path):
    study = Routes(tmp_path)
    study.levels["g16_1"] += 0.8 * study.levels["g3_0"]
    study.levels["g17_1"] += 0.8 * (study.levels["g16_1"] + study.calls[:, variant_in(16, 1)])
    network = study.run()
    edges = network.edges.set_index(["source", "target"])
    assert edges.at[("g3_0", "g16_1"), "significant"]
    assert edges.loc[("g3_0", "g17_1"), ["q_value", "flags"]].tolist() == [1, "single_instrument,indirect"]
    assert cause(network, "g3_0", "g17_1")["significant"]


def test_a_target_of_the_target_is_not_held_fixed_as_a_mediator(network):
    """G06 acts on G03 and both act on G04, near which lies a variant that moves G03 by another route."""
    causes = network.causes.set_index(["source", "target"])
    assert 0.5 < causes.at[("G04", "G03"), "probability"] < causes.at[("G03", "G04"), "probability"]
    assert causes.at[("G06", "G03"), "probability_direct"] > 0.9
    assert ("G06", "G03") in significant_pairs(network)


def test_an_unmeasured_gene_is_a_candidate(routes):
    first = candidates_for(routes.clean, "g15_1").iloc[0]
    assert (first.name, first["label"], first["measured"], first["distance"]) == ("g2_4", "G2_4", False, 0)
    assert np.isnan(first["eqtl_log10_bf"])
    assert cause(routes.clean, "g2_4", "g15_1")["flags"] == "unmeasured"
    locus = routes.clean.loci.set_index("first_candidate").loc["g2_4"]
    assert locus["cause_start"] <= routes.bim["pos"][variant_in(2, 4)] <= locus["cause_end"]


def test_probabilities_are_ordered_and_leave_room_for_no_gene(routes):
    causes, candidates = routes.clean.causes, routes.clean.candidates
    assert (causes["probability"].is_monotonic_decreasing, causes["q_value"].is_monotonic_increasing) == (True, True)
    assert (causes["probability_direct"] <= causes["probability"]).all()
    assert causes["probability"].min() >= 0.01
    assert causes.groupby(["locus", "target"])["probability"].sum().max() < 1
    for _, at_locus in candidates.groupby("locus"):
        assert at_locus["rank"].tolist() == list(range(1, len(at_locus) + 1))
        assert at_locus["probability"].sum() < 1
        above = at_locus["probability"].cumsum() - at_locus["probability"]
        assert at_locus["in_credible_set"].tolist() == (above < 0.95).tolist()


def test_a_locus_edge_has_the_effect_of_a_regression(routes):
    edge = routes.clean.locus_edges.set_index("target").loc["g15_1"]
    calls = routes.calls[:, routes.bim["id"].tolist().index(edge["lead_variant"])]
    fit = (
        library("statsmodels.api").OLS(routes.levels["g15_1"].to_numpy(), np.column_stack([calls, calls * 0 + 1])).fit()
    )
    assert (edge["effect_allele"], edge["other_allele"]) == ("A", "G")
    assert edge["effect"] == pytest.approx(fit.params[0], abs=0.2 * fit.bse[0])
    assert edge["se"] == pytest.approx(fit.bse[0], rel=0.1)


def test_the_summary_leads_with_the_largest_locus_by_symbol(routes):
    lines = routes.clean.summary().splitlines()
    assert "locus edges" in lines[0]
    assert "4 targets: G1_2 0.9" in lines[2]
    assert "G0_0 → G10_1 (+0." in routes.clean.summary()
    assert "Only the measured genes" not in routes.clean.summary()


def test_an_annotation_of_measured_genes_alone_is_trusted_less(routes):
    network = routes.run(genes=routes.genes[routes.genes["gene_id"].isin(routes.levels.columns)])
    assert "Only the measured genes were candidates" in network.summary()
    assert network.provenance["cause_model"]["no_gene"] > 5 * routes.clean.provenance["cause_model"]["no_gene"]
    assert network.locus_edges.set_index("target").at["g15_1", "reason"] == "undetermined"


def test_genes_without_ends_are_trusted_less(routes):
    network = routes.run(genes=routes.genes.drop(columns="end").rename(columns={"start": "tss"}))
    assert "Give their starts and ends" in network.summary()
    assert "Give their starts and ends" not in routes.clean.summary()
    assert network.provenance["cause_model"]["no_gene"] > 5 * routes.clean.provenance["cause_model"]["no_gene"]


def test_the_graph_of_causes_marks_the_edges_and_has_the_unresolved_loci(routes, tmp_path):
    network = routes.run(genes=routes.genes.query("gene_id != 'g2_4'"))
    network.write(tmp_path)
    graph = nx.read_graphml(tmp_path / "causes.graphml")
    unresolved = network.locus_edges.set_index("target").at["g15_1", "locus"]
    assert set(graph.edges) == significant_causes(network) | {(unresolved, "g15_1")}
    assert [(source, target) for source, target, is_edge in graph.edges(data="is_edge") if is_edge] == [
        ("g0_0", "g10_1")
    ]
    assert graph.nodes[unresolved]["role"] == "locus"
    read = library("ndex2.cx2").RawCX2NetworkFactory().get_cx2network(str(tmp_path / "causes.cx2"))
    assert (len(read.get_nodes()), len(read.get_edges())) == (len(graph), len(graph.edges))
    pd.testing.assert_frame_equal(placid_mr.load(tmp_path).causes, network.causes, check_exact=True)


def test_a_locus_that_is_no_eqtl_is_drawn(routes):
    target = routes.clean.plot_locus("G2_4")
    assert "→ G15_1" in target.get_title("left")
    assert target.figure.axes[-4].get_yticklabels()[0].get_text() == "G2_4"
    plt.close("all")


def test_without_the_trans_scan_only_eqtls_make_loci(routes):
    network = routes.run(trans_variants=0)
    assert {"g10_1", "g12_1", "g15_1"} & set(network.locus_edges["target"]) == {"g10_1"}
    assert (network.loci["genes"] != "").all()
    assert "The trans scan has the eQTLs and 300 of the 600 variants" in notes(routes.run(trans_variants=300))


def test_a_cohort_without_any_eqtl_still_has_causes(routes):
    network = routes.run(eqtl_p=0)
    assert network.edges.empty
    assert all(cause(network, *pair)["probability"] > 0.5 for pair in BY_FUNCTION)


def test_select_and_excluded_pairs_hold_for_causes(routes):
    excluded = routes.run(exclude_pairs=[("g12_1", "g1_2")])
    assert significant_causes(excluded) == significant_causes(routes.clean) - {("g1_2", "g12_1")}
    selected = routes.run(select=["g1_2", "g12_1", "g15_1"])
    assert selected.causes[["source", "target"]].to_numpy().tolist() == [["g1_2", "g12_1"]]


def test_a_gene_without_a_position_gets_no_cause_from_its_own_eqtl(routes):
    network = routes.run(genes=routes.genes.query("gene_id != 'g5_0'"))
    assert network.causes.query("target == 'g5_0'").empty
    assert significant_causes(network) == significant_causes(routes.clean)


def test_a_trait_gets_its_cause_by_function_in_the_samples_that_have_it(routes):
    protein = routes.levels["g3_2"] + routes.calls[:, variant_in(3, 2)]
    trait = (10 * (0.6 * protein + np.random.default_rng(1).normal(size=len(protein)))).iloc[300:]
    network = routes.run(traits=trait.rename("ldl").rename_axis("sample_id").to_frame())
    assert cause(network, "g3_2", "ldl")["significant"]
    edge = network.locus_edges.set_index("target").loc["ldl"]
    assert abs(edge["effect"] - 6) < 3 * edge["se"] < 2.5


@pytest.mark.thorough
def test_groups_and_a_kinship_have_causes(routes):
    groups = {person: "ab"[number % 2] for number, person in enumerate(routes.ids)}
    kinship = pd.DataFrame(np.kron(np.eye(750), [[1, 0.5], [0.5, 1]]), routes.ids, routes.ids)
    network = routes.run(groups=groups, kinship=kinship)
    for each in (network, *network.groups.values()):
        assert set(BY_FUNCTION) <= significant_causes(each) <= significant_causes(routes.clean)


@pytest.mark.thorough
def test_shards_write_the_same_causes(routes, tmp_path):
    routes.levels.T.to_csv(tmp_path / "expression.tsv", sep="\t")
    routes.genes.to_csv(tmp_path / "genes.tsv", sep="\t", index=False)
    (tmp_path / "sets.gmt").write_text("pathway\t\tg1_2\tg11_1\tg12_1\tg13_1\n")
    (tmp_path / "known.tsv").write_text("source\ttarget\ng2_4\tg15_1\n")
    (tmp_path / "factors.txt").write_text("g2_4\ng1_2\n")
    (tmp_path / "effects.tsv").write_text("chrom\tpos\tgene_id\tconsequence\n2\t5280000\tg1_2\tstop_gained\n")
    files = {"expression": "expression.tsv", "genes": "genes.tsv", "gene_sets": "sets.gmt", "known_edges": "known.tsv"}
    files |= {"likely_regulators": "factors.txt", "variant_effects": "effects.tsv"}
    inputs = routes.files() | {option: tmp_path / name for option, name in files.items()}
    placid_mr.run(**inputs, out=tmp_path / "whole", quiet=True)
    with_later_stages(staged(tmp_path / "work", inputs, 3), 3).finish(3, tmp_path / "shards")
    assert_same_files(tmp_path / "shards", tmp_path / "whole")
    row_counts = json.loads((tmp_path / "whole/run.json").read_text())["tables"]
    # No pair was asked for, and no layer was named.
    assert [name for name, rows in row_counts.items() if not rows] == ["pair_profiles", "layers", "paired_effects"]


def test_summaries_name_an_unmeasured_neighbour_beside_the_gene_with_the_eqtl(routes):
    twin = routes.genes.query("gene_id == 'g0_0'").assign(gene_id="twin", symbol="TWIN")
    table = summarise(routes.calls, routes.bim, routes.levels)
    network = placid_mr.run(
        sumstats=table, bfile=routes.files()["bfile"], genes=pd.concat([routes.genes, twin]), quiet=True
    )
    by_level = cause(network, "g0_0", "g10_1")
    assert by_level["probability"] > by_level["probability_level"] > 0.5
    assert cause(network, "twin", "g10_1")["flags"] == "unmeasured"
    edge = network.locus_edges.set_index("target").loc["g10_1"]
    row = table.set_index(["gene_id", "variant_id"]).loc["g10_1", edge["lead_variant"]]
    assert (edge["effect_allele"], edge["effect"]) == (row["effect_allele"], pytest.approx(row["beta"], rel=1e-4))


@pytest.mark.parametrize("has_reference", [True, False])
def test_a_targets_missing_rows_do_not_narrow_the_place_of_its_cause(routes, has_reference):
    table = summarise(routes.calls, routes.bim, routes.levels)
    is_lost = (table["gene_id"] == "g10_1") & (table["variant_id"] != routes.bim["id"][variant_in(0, 0)])
    reference = {"bfile": routes.files()["bfile"]} if has_reference else {}
    whole, lead_only = (
        placid_mr.run(sumstats=rows, genes=routes.genes, quiet=True, **reference) for rows in (table, table[~is_lost])
    )
    by_position = [candidates_for(each, "g10_1").at["g0_0", "probability_position"] for each in (whole, lead_only)]
    assert by_position[0] > by_position[1] + 0.1


def test_a_cell_types_marker_at_its_locus_is_no_confident_cause(tmp_path):
    study = Routes(tmp_path)
    share = 0.5 * study.calls[:, variant_in(4, 2)] + study.noise()
    loadings = pd.Series(study.rng.uniform(-0.8, 0.8, study.levels.shape[1]), study.levels.columns)
    loadings["g4_2"] = 3
    study.levels += np.outer(share, loadings)
    of_marker = study.run().causes.query("source == 'g4_2'")
    assert len(of_marker) > 20
    assert not of_marker["significant"].any()
    assert (of_marker["probability"] - of_marker["probability_level"]).max() <= 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_locus_that_shifts_a_cell_types_share_yields_no_confident_gene(tmp_path, seed):
    study = Routes(tmp_path, seed)
    share = 0.5 * study.calls[:, variant_in(4, 2)] + study.noise()
    study.levels += np.outer(share, study.rng.uniform(-0.8, 0.8, study.levels.shape[1]))
    network = study.run()
    largest = network.loci.iloc[0]
    assert (largest["chrom"], largest["n_targets"] > 20, largest["first_candidate_probability"] < 0.3) == (
        "5",
        True,
        True,
    )
    there = network.locus_edges.query("locus == @largest.locus and significant")
    assert (there["reason"] == "undetermined").mean() > 0.9
    assert not network.causes.query("locus == @largest.locus")["significant"].any()
    assert f"{largest['locus']}, {largest['n_targets']} targets: undetermined" in network.summary()


@pytest.mark.parametrize("is_measured", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_a_gene_that_acts_on_a_trait_which_moves_many_genes_is_no_bystander(tmp_path, seed, is_measured):
    sketch = Sketch(tmp_path, seed, people=3000, eqtls=16, genes=200, strength=0.6)
    trait = 0.5 * sketch.levels[:, 0] + 0.75**0.5 * sketch.noise()
    sketch.levels[:, -20:] += 0.5 * standardised(trait)[:, None]
    network = sketch.run(traits=sketch.table(bmi=trait) if is_measured else None)
    of_gene = network.causes.query("source == 'g0'").set_index("target")["probability_level"]
    assert of_gene[names(range(180, 200))].median() > 0.9
    assert not is_measured or ("g0", "bmi") in significant_pairs(network)


def test_a_gene_with_its_own_eqtl_that_follows_a_cell_type_is_not_taken_for_its_cause(tmp_path):
    # The gene's slope on the share is the one that it would have if it acted on the share.
    sketch = Sketch(tmp_path, 0, people=3000, eqtls=16, genes=200, strength=0.6)
    genotype = standardised(sketch.calls[:, 0])
    share = 0.4 * genotype + sketch.noise()
    sketch.levels[:, 0] = 0.6 * genotype + 0.5 * share + 0.75**0.5 * sketch.noise()
    sketch.levels[:, 16:] += np.outer(share, sketch.rng.uniform(-0.6, 0.6, 184))
    network = sketch.run()
    assert network.loci["n_targets"].max() > 50
    assert not network.causes.query("source == 'g0'")["significant"].any()
