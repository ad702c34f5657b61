"""Layers of summary statistics."""

import numpy as np
import pandas as pd
import pytest

import placid_mr
from tests.layers.making import RnaAndProtein, edge, gene_probabilities, largest_change, significant
from tests.layers.tissues import write_tissue_studies
from tests.support import real_data


@pytest.mark.thorough
def test_the_run_learns_which_tissue_matters(tmp_path):
    shares = {"fat": 0, "liver": 1, "blood": 0}
    studies = write_tissue_studies(tmp_path, 1, shares=shares, regions=200, variants_per_region=30)
    network = placid_mr.run(**studies.options)
    layers = network.layers
    assert layers["layer"].iloc[0] == "liver"
    assert layers["weight"].iloc[0] > 0.5
    assert layers["weight"].sum() == pytest.approx(1)
    at_loci = network.edges.query("locus != ''")
    by_layer = at_loci.groupby(at_loci["source"].str.partition("@")[2])["probability"].sum()
    in_weak_layers = layers["causal_genes"].to_numpy() - by_layer[layers["layer"]].to_numpy()
    assert in_weak_layers.min() >= 0
    assert in_weak_layers.sum() < 0.15 * by_layer.sum()

    named = network.causes.query("significant")
    assert len(named) >= 5
    assert named["gene"].isin(studies.causes).mean() >= 0.85


def test_a_layer_whose_eqtl_just_falls_short_is_not_ruled_out(studies):
    """A copy of liver with a quarter of the people has the same eQTLs, and finds few of them."""
    files = studies.options["sumstats"]
    small = pd.read_csv(files["liver"], sep="\t").eval("se = 2 * se").eval("n = n // 4")
    alone, together = (
        placid_mr.run(**studies.options | {"sumstats": {"liver": files["liver"], "trait": files["trait"]} | more})
        for more in ({}, {"small": small})
    )
    assert together.layers.set_index("layer").at["small", "regulators"] < 0.3 * alone.layers.at[0, "regulators"]
    assert largest_change(gene_probabilities(alone, "trait"), gene_probabilities(together, "trait")) < 0.1
    assert (alone.causes.query("probability > 0.5")["layer"] == "liver").any()
    assert set(together.causes.query("probability > 0.5")["layer"]) == {""}
    assert together.layers["weight"].min() > 0.25


def test_the_order_of_the_layers_does_not_matter(studies, in_studies):
    backwards = dict(reversed(studies.options["sumstats"].items()))
    network = placid_mr.run(**studies.options | {"sumstats": backwards})
    assert largest_change(gene_probabilities(network, "trait"), gene_probabilities(in_studies, "trait")) < 0.02


@pytest.mark.parametrize("added", ["copy", "noise"])
def test_a_copy_of_a_layer_or_noise_changes_no_genes_probability(studies, added):
    files = studies.options["sumstats"]
    other = pd.read_csv(files["liver"], sep="\t")
    if added == "noise":
        other["beta"] = np.random.default_rng(0).normal(0, other["se"])
    alone = placid_mr.run(**studies.options | {"sumstats": [files["liver"], files["trait"]]})
    layers = {"liver": files["liver"], "other": other, "trait": files["trait"]}
    together = placid_mr.run(**studies.options | {"sumstats": layers})
    before = gene_probabilities(alone, "trait")
    assert before.between(0.1, 0.9).sum() >= 5
    assert largest_change(before, gene_probabilities(together, "trait")) < 0.05


def test_a_traits_file_is_simply_given_its_name(studies):
    files = studies.options["sumstats"]
    network = placid_mr.run(**studies.options | {"sumstats": [files["liver"], f"ldl={files['trait']}"]})
    assert set(network.edges["target"]) == {"ldl"}
    assert network.layers.empty


def test_tissues_without_names_are_refused_with_the_way_to_name_them(studies):
    files = studies.options["sumstats"]
    with pytest.raises(placid_mr.InputError, match="NAME=PATH"):
        placid_mr.run(**studies.options | {"sumstats": list(files.values())})
    with pytest.raises(placid_mr.InputError, match="NAME=PATH"):
        placid_mr.run(**studies.options | {"sumstats": [{"liver": files["liver"]}, files["fat"], files["trait"]]})


def test_rna_and_protein_from_summaries_give_the_effects_of_their_individuals(assays, in_assays):
    network = assays.as_summaries(variant_effects=assays.changes([12]))
    for pair in [(f"g{number}@rna", f"g{number}@protein") for number in range(13)]:
        found = edge(network, *pair)
        assert found.significant
        assert found.effect == pytest.approx(edge(in_assays, *pair).effect, rel=0.03)
        assert ("protein_altering" in found.flags) == (pair[0] == "g12@rna")
    assert ("g13@rna", "g13@protein") not in significant(network.edges)
    assert gene_probabilities(network, "g20@rna").idxmax() == "g0"


def test_with_no_ld_a_protein_that_peaks_elsewhere_is_flagged(tmp_path):
    study = RnaAndProtein(tmp_path, people=2000)
    study.add_pqtl(14, ld=0.7)
    # The test of colocalisation needs five variants.
    for gene in (3, 14):
        for number in range(4):
            study.calls = np.column_stack([study.calls, study.rng.binomial(2, 0.3, 2000)])
            idle = study.bim.iloc[[gene]].assign(id=f"idle{gene}_{number}", pos=study.bim.at[gene, "pos"] - 1 - number)
            study.bim = pd.concat([study.bim, idle], ignore_index=True)
    network = study.as_summaries(bfile=None)
    real, by_ld = (edge(network, f"g{gene}@rna", f"g{gene}@protein") for gene in (3, 14))
    assert real.coloc_probability > 0.9 > 0.1 > by_ld.coloc_probability
    assert ("not_colocalised" in real.flags, "not_colocalised" in by_ld.flags) == (False, True)


def test_liver_leads_at_the_sort1_locus():
    folder = real_data("human/sort1_ldl")
    tissues = {name: folder / f"eqtl_{name}.tsv.gz" for name in ("adipose", "muscle", "liver")}
    network = placid_mr.run(sumstats=tissues | {"ldl": folder / "ldl.tsv"}, genes=folder / "genes.tsv")
    assert network.layers["layer"].iloc[0] == "liver"
    assert network.layers["weight"].iloc[0] > 1.3 * network.layers["weight"].iloc[1]
    assert "only a rough guide" in network.summary()
