"""Ordinary sets of files: versions of genes, sparse rows, top hits, and meta-analyses."""

import numpy as np
import pandas as pd
import pytest

import placid_mr
from tests.summaries.making import edge, found, genotypes, summarise, warned
from tests.support import assert_same_network, notes

pytestmark = pytest.mark.thorough


def test_a_gene_is_one_gene_with_or_without_its_version(study):
    ensembl = {gene: f"ENSG{number:011}" for number, gene in enumerate(study.expression)}
    table = study.table.assign(gene_id=study.table["gene_id"].astype(str).map(ensembl))
    cis, trans = table.loc[study.cis.index], table.drop(study.cis.index)
    genes = study.genes.assign(gene_id=study.genes["gene_id"].map(ensembl) + ".9_2")
    mixed = study.run(cis, trans.assign(gene_id=trans["gene_id"] + ".4"), genes=genes)
    assert_same_network(mixed, study.run(table, genes=genes))
    assert mixed.genes["gene_id"].tolist() == list(ensembl.values())


@pytest.mark.parametrize("file_has_positions", [True, False])
def test_a_neighbour_that_the_annotation_lacks_is_no_distant_target(study, file_has_positions):
    neighbour = study.cis.query("gene_id == 'B'").assign(gene_id="beside")
    rows = pd.concat([study.cis, neighbour])
    if file_has_positions:
        rows = rows.assign(gene_chrom=rows["chrom"], gene_start=5_060_000)
    network = study.run(rows, study.ldl)
    assert set(network.edges["target"]) == {"ldl"}
    assert network.genes.set_index("gene_id").at["beside", "chrom"] == "2"
    assert network.genes.set_index("gene_id").at["B", "start"] == 5_050_000


def test_a_gene_with_only_trans_rows_is_not_placed_at_them(study):
    trans = study.table.query("gene_id == 'C' and chrom == '2'")
    network = study.run(study.cis.query("gene_id != 'C'"), trans, genes=study.genes.query("gene_id != 'C'"))
    assert found(network) == {("B", "C")}


def test_lead_variants_far_apart_are_different_loci():
    positions = 3_000_000 * np.arange(1, 7)
    rows = pd.DataFrame({"chrom": 1, "pos": positions, "effect_allele": "C", "other_allele": "T", "eaf": 0.25})
    genes = rows.assign(gene_id=list("UVWXYZ"), beta=0.6, se=0.04, n=1500)
    network = placid_mr.run(sumstats=[genes, rows.assign(beta=0.03 * np.arange(1, 7), se=0.004, n=150_000)])
    assert network.loci.sort_values("start")[["start", "end"]].to_numpy().tolist() == [[at, at] for at in positions]
    assert not network.edges["flags"].str.contains("not_colocalised").any()
    assert not warned(network, "inflated")


def test_a_trait_with_only_its_top_hits_leaves_the_other_pairs_alone(study):
    hits = study.ldl[(study.ldl["beta"] / study.ldl["se"]).abs() > 4]
    with_hits, without = study.run(study.table, hits), study.run(study.table)
    assert warned(with_hits, "Only the significant rows")
    assert edge(with_hits, "D", "E").probability == pytest.approx(edge(without, "D", "E").probability, abs=0.002)


def test_inflation_in_summaries_does_not_call_for_covariates(study):
    network = study.run(
        study.table.assign(se=study.table["se"] / np.where(study.table.index.isin(study.cis.index), 1, 2))
    )
    [warning] = [text for text in network.warnings if "inflated" in text]
    assert "use statistics that were adjusted" in warning
    assert "covariates" not in warning


@pytest.fixture(scope="module", params=[(1 / 3, 1 / 3, 1 / 3), (0.93, 0, 0.07)], ids=["even", "few in all"])
def meta_analysis(study, request):
    """Each variant was typed in one, two or all of three cohorts. Gives the eQTLs, and the GWAS with its true n."""
    rng = np.random.default_rng(0)
    calls, bim = genotypes(rng, 45_000, loci=6)
    genes = (0.55 * calls[:, 4::30] + 0.45 * calls[:, 24::30]) + rng.normal(size=(45_000, 6))
    trait = pd.DataFrame({"t": 0.4 * genes.sum(axis=1) + rng.normal(size=45_000)})
    eqtls = summarise(calls[:5000], bim, pd.DataFrame(genes[:5000], columns=list("ABCDEF")))
    by_size = [summarise(calls[5000:stop], bim, trait[5000:stop]) for stop in (15_000, 30_000, 45_000)]
    cohorts = rng.choice(3, 180, p=request.param)
    rows = pd.concat([table[cohorts == number] for number, table in enumerate(by_size)]).drop(columns="gene_id")
    return eqtls[eqtls["gene_id"].cat.codes + 1 == eqtls["chrom"].astype(int)], rows


@pytest.mark.parametrize("frequencies", [True, False])
@pytest.mark.parametrize("size", ["absent", "constant"])
def test_a_sample_size_that_varies_is_read_from_the_errors(study, meta_analysis, size, frequencies):
    eqtls, rows = meta_analysis
    told = study.run(eqtls, rows)
    rows = rows.drop(columns="n") if size == "absent" else rows.assign(n=40_000)
    untold = study.run(eqtls, rows if frequencies else rows.drop(columns="eaf"))
    assert found(untold) == found(told) == {(gene, "trait2") for gene in "ABCDEF"}
    assert not warned(untold, "LD mismatch")
    assert "differs from variant to variant" in notes(untold)
    assert "differs from variant to variant" not in notes(told) + notes(study.clean)
