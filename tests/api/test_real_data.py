import gzip
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed

import placid_mr
from benchmarks import real_noise
from benchmarks.causes import PROVEN_CAUSES
from placid_mr.core.journal import Journal
from placid_mr.core.settings import Inputs, Settings
from placid_mr.datasets.individuals.prepare import prepare_individuals
from placid_mr.io.covariates import read_covariates
from placid_mr.io.expression import orient_expression, read_labelled_matrix
from placid_mr.io.genotypes.plink2 import Plink2Source
from placid_mr.io.genotypes.plink_files import read_sample_file
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.io.genotypes.vcf import VcfSource
from placid_mr.io.ids import Samples
from placid_mr.io.positions import read_annotation
from tests.support import execute, library, program, real_data

pytestmark = pytest.mark.thorough


def run(name, **options):
    folder = real_data(name)
    files = {"bfile": folder / "genotypes", "expression": folder / "expression.tsv.gz", "genes": folder / "genes.tsv"}
    return placid_mr.run(**files | options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["yeast_brem2005", "yeast_smith2008"])
def test_yeast_hotspots_go_to_no_bystander_and_textbook_pairs_keep_their_gene(name):
    network = run(name, cis_window="20kb")
    found, genes = network.locus_edges.query("significant"), network.genes
    assert len(found) >= 450
    proven = [gene for ids in PROVEN_CAUSES.values() for gene in ids]
    assert genes.loc[~genes["gene_id"].isin(proven), "out_degree"].max() <= 15
    textbook = dict.fromkeys(["YFL026W", "YJR004C"], ("YCR039C", "YCR040W"))
    if name == "yeast_brem2005":  # The other lacks URA3 and most of these targets.
        textbook |= dict.fromkeys(["YDR461W", "YIL015W", "YKL209C"], ("YCR039C", "YCR040W"))
        textbook |= dict.fromkeys(["YPL187W", "YKL178C", "YJR004C"], ("YCR040W",))
        textbook |= dict.fromkeys(["YKL216W", "YLR420W"], ("YEL021W",))
    best = found.drop_duplicates("target").set_index("target")
    for target, causes in textbook.items():
        assert set(causes) & set(best.at[target, "candidates"].split(",")), target
        assert best.at[target, "source"] in ("", *causes)


def test_nnt_mediates_the_distant_qtl_of_tmem68():
    network = run("mouse_do192_nnt", covariates=real_data("mouse_do192_nnt") / "covariates.tsv")
    assert network.edges.query("significant")[["source_label", "target_label"]].to_numpy().tolist() == [
        ["Nnt", "Tmem68"]
    ]


@pytest.mark.slow
def test_geuvadis_has_many_independent_regulators_and_few_edges():
    network, bfile = run("geuvadis_chr13_22"), real_data("geuvadis_chr13_22") / "genotypes"
    assert (network.genes["role"] == "regulator").sum() >= 230
    assert network.edges["significant"].sum() <= 6
    pseudogene = network.edges.query("significant").set_index(["source_label", "target_label"]).loc["PIGH", "PIGHP1"]
    assert (pseudogene["effect"], "cross_mapping" in pseudogene["flags"]) == (pytest.approx(0.85, abs=0.1), True)
    bed, kept = open_bed(f"{bfile}.bed"), network.instruments
    people = np.isin(bed.iid, pd.read_csv(bfile.with_name("expression.tsv.gz"), sep="\t", nrows=0).columns)
    r2 = pd.DataFrame(bed.read((people, pd.Index(bed.sid).get_indexer(kept["variant_id"])))).corr().to_numpy() ** 2
    near = [
        r2[a.Index, b.Index]
        for a, b in combinations(kept.itertuples(), 2)
        if a.chrom == b.chrom and abs(a.pos - b.pos) < 1e7
    ]
    assert len(near) > 500
    assert max(near) <= 0.1


def test_geuvadis_from_fastqtl_files():
    folder = real_data("geuvadis_chr22")
    network = run(
        "geuvadis_chr22", expression=folder / "phenotypes.bed.gz", genes=None, covariates=folder / "covariates.txt.gz"
    )
    counts = network.provenance["counts"]
    assert (counts["samples_used"], counts["covariates"], counts["regulators"] > 40) == (353, 4, True)
    assert network.genes["start"].tolist() == pd.read_csv(folder / "genes.tsv", sep="\t")["start"].tolist()


@pytest.mark.slow
def test_geuvadis_with_listed_instruments():
    folder = real_data("geuvadis_leads")
    network = run("geuvadis_chr13_22", bfile=folder / "genotypes", instruments=folder / "lead_eqtls.tsv")
    assert network.instruments["pos"].isna().sum() > 600
    assert 2 <= network.edges["significant"].sum() < 30
    assert (
        network.instruments["f_statistic"].median() > 20
    )  # Published eQTLs, which wrong samples or alleles would hide.


@pytest.mark.slow
def test_planted_edges_come_back_and_a_shuffle_gives_none():
    real_data("geuvadis_chr13_22")
    found, wrong = real_noise.planted_edge_scores(0)
    assert (found >= 0.9, wrong <= 0.05, real_noise.edges_after_shuffling(0)) == (True, True, 0)


def test_the_vcf_cohort_runs_with_its_maps_and_annotation():
    library("cyvcf2")
    folder = real_data("formats/vcf")
    network = placid_mr.run(
        vcf=folder / "Geuvadis_chr1.vcf.gz",
        expression=folder / "Geuvadis_CEU_YRI_Expr.txt.gz",
        genes=folder / "Geuvadis_CEU_YRI_Annot.txt",
        sample_map=sorted(folder.glob("*_gte.txt")),
    )
    assert network.provenance["counts"]["samples_used"] > 150
    assert network.instruments["f_statistic"].max() > 50  # Wrongly paired samples would leave no strong eQTL.
    assert network.genes.set_index("gene_id").at["ENSG00000156990", "label"] == "RPUSD3"


@pytest.mark.parametrize("option", ["vcf", "pfile"])
def test_the_sample_genotypes_read_as_plink2_reads_them(option, tmp_path):
    library("cyvcf2")
    path = real_data("formats") / {"vcf": "vcf/Geuvadis_chr1.vcf.gz", "pfile": "pgen/cineca_synthetic_subset"}[option]
    source = VcfSource(path, Spooling(), Journal()) if option == "vcf" else Plink2Source(path, Journal())
    execute(program("plink2"), f"--{option}", path, "--max-alleles", 2, "--export", "Av", "--out", tmp_path / "g")
    expected = pd.read_csv(tmp_path / "g.traw", sep="\t")
    assert expected["ALT"].tolist() == source.variants["counted_allele"].tolist()
    values = source.read(np.arange(len(expected)), np.arange(len(source.samples)))
    np.testing.assert_allclose(values, 2 - expected.iloc[:, 6:], atol=1e-3)


def test_matrixeqtls_toy_is_read_and_called_small():
    folder = real_data("formats/matrixeqtl")
    names = {
        "genotypes": "SNP",
        "variant_positions": "snpsloc",
        "expression": "GE",
        "genes": "geneloc",
        "covariates": "Covariates",
    }
    files = {option: folder / f"{name}.txt" for option, name in names.items()}
    study = prepare_individuals(Inputs(**files), Settings(transform="none"), Journal())
    np.testing.assert_array_equal(
        study.source.read(np.arange(15), np.arange(16)), pd.read_csv(files["genotypes"], sep="\t", index_col=0)
    )
    np.testing.assert_array_equal(study.cohort.expression, pd.read_csv(files["expression"], sep="\t", index_col=0))
    assert "small cohort" in " ".join(placid_mr.run(**files).warnings)


def test_the_other_format_samples():
    folder = real_data("formats")
    samples = read_sample_file(next(folder.glob("tensorqtl/*.psam")), Journal())
    path = next(folder.glob("tensorqtl/*covariates.txt"))
    expected = pd.read_csv(path, sep="\t", index_col=0)[samples.ids]
    np.testing.assert_allclose([covariate.values for covariate in read_covariates(path, samples, Journal())], expected)

    path = next(folder.glob("gtf/*"))
    annotation = read_annotation(path, Journal())
    assert len(annotation.genes) == gzip.decompress(path.read_bytes()).count(b"\tgene\t")
    assert annotation.genes.iloc[annotation.ids[0].index("YEL021W")].tolist() == [
        "URA3",
        "V",
        116167,
        116970,
        "protein_coding",
    ]

    with pytest.raises(placid_mr.InputError, match="only one sample"):
        orient_expression(
            read_labelled_matrix(next(folder.glob("gct/*")), Journal()), Samples([""], ["TPM"]), Journal()
        )
