import numpy as np
import pandas as pd
import pytest
import statsmodels.regression.linear_model as sm

from placid_mr.data.genotypes import AdjustedGenotypes
from tests.support import execute, notes, program


def plain_forward_selection(gene, calls, covariates, level):
    chosen = []
    while len(chosen) < 3:
        fits = {
            name: sm.OLS(gene, np.column_stack([calls[[name, *chosen]], covariates])).fit()
            for name in calls.columns.difference(chosen)
        }
        name = min(fits, key=lambda name: fits[name].pvalues[0])
        if fits[name].pvalues[0] > level:
            return
        chosen.append(name)
        yield name, abs(fits[name].params[0]), fits[name].pvalues[0]


def test_the_scan_equals_forward_selection_by_least_squares(cohort, monkeypatch):
    monkeypatch.setattr(
        AdjustedGenotypes, "parts", lambda _, count: [slice(i, min(i + 7, count)) for i in range(0, count, 7)]
    )
    found = cohort.run(
        transform="none", covariates=cohort.covariates[["age"]], eqtl_p=1e-3, clump_r2=1, maf=0
    ).instruments
    calls, covariates = (
        pd.DataFrame(cohort.calls.astype(float), columns=cohort.bim["id"]),
        np.vander(cohort.covariates["age"], 2),
    )
    assert found["gene_id"].duplicated().any()
    for gene in cohort.genes.itertuples():
        near = cohort.bim.query("chrom == @gene.chrom and @gene.start - 1e6 <= pos <= @gene.end + 1e6")["id"]
        expected = list(
            plain_forward_selection(cohort.expression.loc[gene.gene_id].to_numpy(), calls[near], covariates, 1e-3)
        )
        own = found[found["gene_id"] == gene.gene_id]
        assert own["variant_id"].tolist() == [name for name, *_ in expected]
        np.testing.assert_allclose(
            own[["effect", "p_value"]].abs(), np.reshape([e[1:] for e in expected], (-1, 2)), rtol=1e-6
        )


def test_filters_keep_what_plink_keeps(cohort, tmp_path):
    rng, calls = np.random.default_rng(0), cohort.calls.copy()
    calls[rng.random(calls.shape) < rng.uniform(0, 0.08, 360)] = np.nan
    calls[:, 5] = 0
    bfile = cohort.plink(tmp_path, calls=calls)
    execute(program("plink1.9"), "--bfile", bfile, "--maf", 0.2, "--geno", 0.05, "--write-snplist", "--out", bfile)
    network = cohort.run(bfile=bfile, maf=0.2)
    assert network.provenance["counts"]["variants_passing"] == len((tmp_path / "changed.snplist").read_text().split())
    assert "missing calls imputed" in notes(network)


def test_a_neighbour_that_shares_the_eqtl_is_named_and_not_tested(cohort, network):
    regulator = network.edges["source"].iloc[0]
    twin = cohort.expression.loc[regulator] + np.random.default_rng(0).normal(0, 0.5, 301)
    genes = pd.concat([cohort.genes, cohort.genes[cohort.genes["gene_id"] == regulator].assign(gene_id="twin")])
    expression = pd.concat([cohort.expression, twin.to_frame("twin").T])
    found = cohort.run(expression=expression, genes=genes, max_instruments=1)
    table = found.genes.set_index("gene_id")
    assert table.at[regulator, "locus_genes"] == "twin"
    assert table.at["twin", "reason"].startswith("clumped away")
    assert found.edges.query("source == @regulator and probability > 0.2")["flags"].str.contains("shared_locus").all()
    assert (found.edges.query("source == 'twin'")["probability"] > 0.05).any()
    assert not found.to_networkx().has_edge(regulator, "twin")
    assert (
        cohort.run(expression=expression, genes=genes, max_instruments=1, min_distance=0)
        .to_networkx()
        .has_edge(regulator, "twin")
    )


def test_excluded_pairs_are_not_tested_in_either_direction(cohort, network):
    source, target = network.edges.loc[0, ["source", "target"]]
    found = cohort.run(exclude_pairs=[(target, source)])
    assert found.edges.query("source == @source and target == @target").empty
    assert found.provenance["counts"]["pairs_tested"] < network.provenance["counts"]["pairs_tested"]


def test_listed_instruments_replace_the_scan(cohort, network):
    listed = network.instruments[["gene_id", "variant_id"]]
    found = cohort.run(instruments=listed)
    assert set(found.instruments["variant_id"]) == set(listed["variant_id"])
    from_list, from_scan = (each.edges.set_index(["source", "target"]) for each in (found, network))
    # Only the second run has a trans scan. That finds more targets, without which the hidden factors are rebuilt.
    edges = from_scan.query("significant")
    assert len(edges) > 5
    assert ((from_list["effect"] - edges["effect"]).abs().loc[edges.index] < 0.1 * edges["se"]).all()
    assert from_list.loc[edges.index, "significant"].all()


def test_an_absent_variant_is_reported_as_absent(cohort):
    found = cohort.run(instruments=pd.DataFrame({"gene": ["G01", "G02"], "SNP": ["rs404", "snp40"]}))
    reasons = found.genes.set_index("gene_id")["reason"]
    assert (reasons["G01"], reasons["G03"]) == (
        "its instrument rs404 is absent from the genotypes",
        "not in --instruments",
    )
    assert "rs404" in found.warnings[0]


def test_a_variant_without_a_position_is_clumped_by_r2_and_placed_at_its_gene(cohort, network, tmp_path):
    listed = network.instruments[["gene_id", "variant_id"]]
    lead = int(listed["variant_id"].iloc[0][3:]) - 1
    bim = pd.concat([cohort.bim, cohort.bim.iloc[[lead]].assign(id="copy")]).assign(chrom=0, pos=0)
    bfile = cohort.plink(tmp_path, calls=cohort.calls[:, [*range(360), lead]], bim=bim)
    more = pd.concat([listed, pd.DataFrame({"gene_id": ["G12"], "variant_id": ["copy"]})])
    found, placed = cohort.run(bfile=bfile, instruments=more, min_distance="13Mb"), cohort.run(min_distance="13Mb")
    assert "copy" not in set(found.instruments["variant_id"])
    assert found.instruments["pos"].isna().all()
    tested = [each.provenance["counts"]["pairs_tested"] for each in (found, placed, network)]
    assert tested[0] == tested[1] < tested[2]


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_without_positions_instruments_come_from_anywhere_unanchored(cohort, method):
    found = cohort.run(genes=None, method=method)
    chromosome = cohort.genes.set_index("gene_id")["chrom"].astype(str)
    assert len(found.instruments) >= 6
    assert not found.instruments["anchored"].any()
    assert (found.instruments["gene_id"].map(chromosome) == found.instruments["chrom"]).mean() > 0.8
    assert "No gene has a position" in found.warnings[0]
