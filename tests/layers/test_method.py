"""What a run makes of a gene's layers, from individuals."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from scipy.stats import linregress

import placid_mr
from placid_mr.results.show.account import account
from placid_mr.simulate.cohort import CohortDesign
from placid_mr.simulate.layered import LayerDesign, write_layered_cohort
from tests.layers.making import EFFECT, RnaAndProtein, TwoLayers, edge, gene_probabilities, largest_change, significant
from tests.studies.making import dummies, names, standardised
from tests.support import library, real_data

OWN_PROTEINS = {(f"g{number}@rna", f"g{number}@protein") for number in range(13)}


def two_stage(target, source, calls):
    """Return the effect and its standard error, as linearmodels has them."""
    model = library("linearmodels.iv").IV2SLS(target, np.ones(len(target)), source, dummies(calls))
    fit = model.fit(cov_type="robust")
    return fit.params.iloc[1], fit.std_errors.iloc[1]


@pytest.mark.parametrize(
    ("first", "second"),
    [(slice(None), slice(None)), (slice(800), slice(400, None)), (slice(600), slice(600, None))],
    ids=["all", "some", "none"],
)
def test_an_edge_within_a_layer_is_that_of_its_own_people_whoever_is_shared(tissues, first, second):
    network = tissues.run(expression=tissues.matrices(first, second))
    for name, levels, people in (("liver", tissues.levels, first), ("muscle", tissues.second, second)):
        effect, se = two_stage(levels[people, 20], levels[people, 0], tissues.calls[people, 0])
        found = edge(network, f"g0@{name}", f"g20@{name}")
        assert found.significant
        assert found.effect == pytest.approx(effect, abs=0.25 * se)
        assert found.se == pytest.approx(se, rel=0.06)


@pytest.mark.parametrize("with_trait", [slice(600), slice(450, None)], ids=["one layer's", "mostly the other's"])
def test_an_effect_on_a_trait_keeps_its_scale_whoever_has_the_trait(tissues, with_trait):
    ldl = tissues.levels[:, 5] + 0.3 * np.random.default_rng(0).normal(size=1200)
    network = tissues.run(
        expression=tissues.matrices(slice(600), slice(600, None)), traits=tissues.table(ldl=ldl).iloc[with_trait]
    )
    found = edge(network, "g5@liver", "ldl")
    assert found.ci_low < 1 < found.ci_high < 2
    is_warned = any("both ldl and the layer muscle" in warning for warning in network.warnings)
    assert is_warned == (with_trait.stop == 600)


def test_a_tiny_layer_costs_a_large_one_neither_probability_nor_stated_power(tissues):
    liver, muscle = tissues.matrices(second=slice(20)).values()
    alone, together = (tissues.run(expression={"liver": liver} | more) for more in ({}, {"muscle": muscle}))
    pair = ("g0@liver", "g20@liver")
    assert edge(together, *pair).probability == pytest.approx(edge(alone, *pair).probability, abs=0.003)
    needed = [network.genes.at[0, "min_detectable_effect"] for network in (alone, together)]
    assert needed[1] == pytest.approx(needed[0], rel=0.1)


def test_an_edge_between_layers_of_other_people_is_that_of_two_sample_mr(assays):
    first, second = slice(600), slice(600, None)
    found = edge(assays.run(expression=assays.matrices(first, second)), "g3@rna", "g3@protein")
    on_rna = linregress(assays.calls[first, 3], assays.levels[first, 3])
    on_protein = linregress(assays.calls[second, 3], assays.second[second, 3])
    ratio = on_protein.slope / on_rna.slope
    se = np.hypot(on_protein.stderr, ratio * on_rna.stderr) / on_rna.slope
    assert found.effect == pytest.approx(ratio, abs=0.25 * se)
    assert se < found.se < 1.25 * se  # Weighting by the layers' shares costs a little precision.


@pytest.mark.parametrize("added", ["copy", "noise"])
def test_a_copy_of_a_layer_or_noise_changes_no_genes_probability(tmp_path, added):
    study = TwoLayers(tmp_path)
    # A neighbour with the same eQTL, which the target follows a little, keeps the probabilities away from 0 and 1.
    study.genes.loc[27, ["chrom", "start"]] = study.genes.at[1, "chrom"], study.genes.at[1, "start"] + 5000
    study.levels[:, 27] = study.levels[:, 1] + 0.05 * study.noise()
    liver = study.matrices()["liver"]
    other = liver if added == "copy" else pd.DataFrame(study.rng.normal(size=liver.shape), liver.index, liver.columns)

    before = gene_probabilities(study.run(expression=liver), "g21")
    after = gene_probabilities(study.run(expression={"liver": liver, "other": other}), "g21@liver")
    assert 0.1 < before["g1"] < 0.9
    assert largest_change(before, after) < 0.03


def test_no_layer_is_named_among_copies(tissues):
    liver = tissues.matrices()["liver"]
    causes = tissues.run(expression={"liver": liver, "copy": liver}).causes.query("significant")
    assert (len(causes), set(causes["layer"])) == (6, {""})


def test_the_layer_is_named_only_where_the_evidence_tells_the_layers_apart(tmp_path):
    study = TwoLayers(tmp_path)
    study.second[:, 5] = study.levels[:, 5]
    traits = study.table(
        same=0.5 * study.levels[:, 5] + study.noise(), of_muscle=0.5 * study.second[:, 6] + study.noise()
    )
    network = study.run(traits=traits)
    causes = network.causes.query("significant").set_index("target")
    assert causes.loc["of_muscle", ["source", "gene", "layer"]].tolist() == ["g6@muscle", "g6", "muscle"]
    assert causes.loc["same", ["source", "gene", "layer"]].tolist() == ["g5", "g5", ""]

    by_layer = [edge(network, f"g5@{name}", "same") for name in study.names]
    assert [(own.significant, "other_layer" in own.flags) for own in by_layer] == [(False, True)] * 2
    assert causes.at["same", "probability_level"] == pytest.approx(sum(own.probability for own in by_layer))
    assert causes.at["same", "probability_level"] > 0.9
    weights = network.layers.set_index(["trait", "layer"])["weight"]
    assert weights["of_muscle", "muscle"] > 0.75
    assert weights["same", "muscle"] == pytest.approx(0.5, abs=0.05)


def test_an_rna_is_tested_on_its_own_protein_and_flagged_where_the_assay_may_be_fooled(assays, in_assays):
    edges = in_assays.edges
    assert significant(edges) >= OWN_PROTEINS
    assert edges.loc[edges["flags"].str.contains("protein_altering"), "source"].tolist() == ["g12@rna"]
    assert not edge(in_assays, "g13@rna", "g13@protein").significant
    found = edge(in_assays, "g3@rna", "g3@protein")
    expected = two_stage(assays.second[:, 3], assays.levels[:, 3], assays.calls[:, 3])
    assert (found.effect, found.se) == pytest.approx(expected, rel=0.02)
    assert not any(source.split("@")[0] == target.split("@")[0] for source, target in significant(edges) - OWN_PROTEINS)
    assert "for 13 of the 16 genes tested. For 1 of those, a change of the protein" in in_assays.summary()


@pytest.mark.parametrize("is_copy", [False, True])
def test_of_two_tissues_with_one_eqtl_the_residuals_tell_which_makes_the_protein(assays, is_copy):
    rna, protein = assays.matrices().values()
    other = pd.DataFrame(np.random.default_rng(0).normal(size=rna.shape), rna.index, rna.columns)
    other.iloc[:16] += 0.6 * standardised(assays.calls).T
    network = assays.run(expression={"blood": rna if is_copy else other, "rna": rna, "protein": protein})
    with_real_effect = {(f"g{number}@rna", f"g{number}@protein") for number in range(12)}
    own = {(source, target) for source, target in significant(network.edges) if target.endswith("@protein")}
    assert own == (set() if is_copy else with_real_effect)
    assert f"For {'13 more genes' if is_copy else '1 more gene'}, the protein follows an eQTL" in network.summary()
    assert "the same eQTLs in another layer" in account(network, "g3@blood", "g3@protein")


def test_a_gene_is_not_tested_on_itself_in_another_tissue(in_tissues):
    genes = [in_tissues.edges[end].str.partition("@")[0] for end in ("source", "target")]
    assert not (genes[0] == genes[1]).any()


@pytest.mark.parametrize("kind", ["individuals", "summaries"])
def test_a_pqtl_in_ld_with_the_eqtl_does_not_pass_for_the_rnas_effect(tmp_path, kind):
    study = RnaAndProtein(tmp_path, people=10_000)
    for gene, ld in ((13, 0.4), (14, 0.7), (15, 0.85), (3, 0.6)):
        study.add_pqtl(gene, ld)
    network = study.run() if kind == "individuals" else study.as_summaries()
    assert significant(network.edges) - {("g0@protein", "g20@rna")} == OWN_PROTEINS
    real = edge(network, "g3@rna", "g3@protein")
    assert real.ci_low < 0.7 < real.ci_high


def test_a_protein_mediates_its_rnas_effect_on_another_gene(tmp_path):
    study = RnaAndProtein(tmp_path, people=3000)
    study.levels[:, 20] += EFFECT * study.add_pqtl(0, ld=0)

    network = study.run()
    by_protein = edge(network, "g0@protein", "g20@rna")
    assert by_protein.significant
    assert by_protein.ci_low < EFFECT < by_protein.ci_high
    assert ("g0@rna", "g20@rna") not in significant(network.edges)
    total = network.total_effects("g0@rna").set_index("target").loc["g20@rna"]
    assert total["ci_low"] < 0.7 * EFFECT < total["ci_high"]


def test_groups_split_every_layer(tissues):
    network = tissues.run(groups=tissues.table(group=np.arange(1200) % 2))
    for group in network.groups.values():
        assert ("g0@muscle", "g20@muscle") in significant(group.edges)
    assert not placid_mr.compare(network).differences["significant"].any()


@pytest.mark.thorough
def test_in_the_simulator_two_layers_find_more_causes_than_either_and_few_false_ones(tmp_path):
    design = CohortDesign(1200, 200, 6000, 8, eqtl_share=0.7, edges_per_gene=0.6, pleiotropy=0.1, seed=1)
    truth = write_layered_cohort(design, LayerDesign(("liver", "muscle"), overlap=0.5), tmp_path / "cohort")
    files = {name: tmp_path / "cohort" / f"{name}.tsv.gz" for name in ("liver", "muscle")}

    def causes(expression):
        others = {"bfile": tmp_path / "cohort/genotypes", "genes": tmp_path / "cohort/genes.tsv"}
        table = placid_mr.run(**others, expression=expression).causes.query("significant")
        return set(zip(table["gene"], table["target"], strict=True))

    def true_pairs_of_genes(found):
        return len({(gene, target.partition("@")[0]) for gene, target in found & truth.acts})

    together = causes(files)
    assert len(together - truth.acts) <= 0.1 * len(together)
    for name, path in files.items():
        assert true_pairs_of_genes(together) > true_pairs_of_genes(causes({name: path})) > 0


@pytest.mark.slow
def test_relatives_in_different_layers_make_no_false_locus_edges():
    """Real mice of many families get polygenic levels with a cis-eQTL each, and nothing in trans."""
    bfile = real_data("mouse_hs1940") / "genotypes"
    bed = open_bed(f"{bfile}.bed")
    calls = bed.read()
    is_common = (np.nanstd(calls, axis=0) > 0.4) & (bed.bp_position > 0)
    genotypes = standardised(np.nan_to_num(calls[:, is_common], nan=1))
    rng = np.random.default_rng(1)
    eqtls = np.sort(rng.choice(genotypes.shape[1], 60, replace=False))
    starts = bed.bp_position[is_common][eqtls]
    genes = pd.DataFrame({"gene_id": names(range(60)), "chrom": bed.chromosome[is_common][eqtls], "start": starts})

    def layer(people):
        polygenic = standardised(genotypes @ rng.normal(size=(genotypes.shape[1], 60)))
        levels = 0.45 * genotypes[:, eqtls] + 0.65 * polygenic + 0.6 * rng.normal(size=polygenic.shape)
        return pd.DataFrame(levels.T, genes["gene_id"], bed.iid).iloc[:, people]

    expression = {"liver": layer(slice(0, None, 2)), "muscle": layer(slice(1, None, 2))}
    network = placid_mr.run(bfile=bfile, expression=expression, genes=genes.assign(end=starts + 1000))
    assert network.provenance["counts"]["regulators"] > 80
    assert network.locus_edges["significant"].sum() <= 2
