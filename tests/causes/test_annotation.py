"""The four options of annotation: their files, and what they may and may not change."""

import gzip
from math import comb

import numpy as np
import pandas as pd
import pytest

import placid_mr
from placid_mr.core.journal import Journal
from placid_mr.io.gene_sets import read_gene_sets
from placid_mr.io.variant_effects import ALTERED, DISRUPTED, read_variant_effects
from tests.causes.making import candidates_for, variant_in
from tests.support import notes

VCF_COLUMNS = "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"
# Each file has a missense variant of gene E1, in two transcripts, a stop in E2, and a harmless variant.
FILES = {
    "plain.csv": "chrom,pos,gene_id,consequence\n1,100,E1,missense_variant\n1,200,E2,stop_gained\n"
    "1,300,E2,intron_variant\n",
    "vep.txt": "## ENSEMBL VARIANT EFFECT PREDICTOR v110.1\n## Consequence : Consequence type\n"
    "#Uploaded_variation\tLocation\tAllele\tGene\tFeature\tFeature_type\tConsequence\tExtra\n"
    "rs1\t1:100\tA\tE1\tT1\tTranscript\tmissense_variant,splice_region_variant\tIMPACT=MODERATE\n"
    "rs1\t1:100\tA\tE1\tT2\tTranscript\tmissense_variant,NMD_transcript_variant\tIMPACT=MODERATE\n"
    "rs2\t1:200-201\t-\tE2\tT3\tTranscript\tstop_gained,frameshift_variant\tIMPACT=HIGH\n"
    "rs3\t1:300\tC\t-\t-\t-\tintergenic_variant\tIMPACT=MODIFIER\n"
    "rs4\t1:400\tC\tE2\tT3\tTranscript\tsplice_donor_5th_base_variant,intron_variant\tIMPACT=LOW\n",
    "vep.vcf.gz": '##fileformat=VCFv4.2\n##INFO=<ID=CSQ,Number=.,Type=String,Description="Consequence annotations from '
    f'Ensembl VEP. Format: Allele|Consequence|IMPACT|SYMBOL|Gene|Feature">\n{VCF_COLUMNS}'
    "1\t100\t.\tG\tA\t.\t.\tAF=0.2;CSQ=A|missense_variant|MODERATE|S1|E1|T1,A|missense_variant&NMD_transcript_variant|"
    "MODERATE|S1|E1|T2,A|upstream_gene_variant|MODIFIER|S2|E2|T3\n"
    "1\t200\t.\tG\tT\t.\t.\tCSQ=T|stop_gained|HIGH|S2|E2|T3\n1\t300\t.\tG\tC\t.\t.\t.\n",
    "snpeff.vcf": '##fileformat=VCFv4.1\n##INFO=<ID=ANN,Number=.,Type=String,Description="Functional annotations: '
    f"'Allele | Annotation | Annotation_Impact | Gene_Name | Gene_ID | Feature_Type' \">\n{VCF_COLUMNS}"
    "1\t100\t.\tG\tA\t.\t.\tANN=A|missense_variant|MODERATE|S1|E1|transcript\n"
    "1\t200\t.\tG\tT\t.\t.\tANN=T|stop_gained|HIGH|S2|E2|transcript,"
    "T|intron_variant|MODIFIER|S1|E1|transcript\n",
    "snpsift.tsv": "CHROM\tPOS\tANN[*].EFFECT\tANN[*].GENEID\n1\t100\tmissense_variant,upstream_gene_variant\tE1,E2\n"
    "1\t200\tintron_variant,stop_gained&splice_region_variant\tE1,E2\n",
}


@pytest.mark.parametrize("name", FILES)
def test_each_annotators_output_gives_the_same_changes(tmp_path, name):
    content = FILES[name].encode()
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    changes = read_variant_effects(tmp_path / name, Journal()).changes.sort_values("pos")
    found = changes[["chrom", "pos", "gene", "severity"]].to_numpy().tolist()
    assert found == [["1", 100, "E1", ALTERED], ["1", 200, "E2", DISRUPTED]]


def test_veps_table_gives_the_symbol_in_its_last_column(tmp_path):
    (tmp_path / "vep.txt").write_text(FILES["vep.txt"].replace("IMPACT=HIGH", "IMPACT=HIGH;SYMBOL=S2;HGNC_ID=7"))
    changes = read_variant_effects(tmp_path / "vep.txt", Journal()).changes.sort_values("pos")
    assert changes["symbol"].tolist() == ["", "S2"]


@pytest.mark.parametrize(
    ("option", "name", "content", "expected"),
    [
        ("variant_effects", "a.vcf", f"##fileformat=VCFv4.2\n{VCF_COLUMNS}1\t5\t.\tA\tG\t.\t.\t.\n", "no CSQ or ANN"),
        ("variant_effects", "a.tsv", "chrom\tpos\tgene_id\n1\t5\tg0_0\n", "no consequence column"),
        ("variant_effects", "a.tsv", "chrom\tpos\tgene_id\tconsequence\n1\t5\tg0_0\t0.7\n", "Sequence Ontology"),
        ("variant_effects", "a.tsv", "Location\tGene\tConsequence\nrs5\tg0_0\tstop_gained\n", "line 2"),
        ("gene_sets", "a.gmt", "g0_0\ng0_1\n", "line 1 is not GMT"),
        ("gene_sets", "a.gmt", "set\t\t7157\t672\n", "same kind of gene ID"),
        ("known_edges", "a.tsv", "g0_0\ng0_1\n", "a source and a target"),
        ("known_edges", "a.tsv", "source\ttarget\n", "names no gene"),
        ("likely_regulators", "a.txt", "TP53\nMYC\n", "same kind of gene ID"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(routes, tmp_path, option, name, content, expected):
    (tmp_path / name).write_text(content)
    with pytest.raises(placid_mr.InputError, match=f"{name}.*{expected}"):
        routes.run(**{option: tmp_path / name})


def test_gmt_may_have_weights_blank_cells_and_repeated_names(tmp_path):
    (tmp_path / "a.gmt").write_bytes(b"one\thttp://x\tA\tB,1.0\t\t\r\n\r\ntwo\t\tC\r\none\tna\tD\r\n")
    assert read_gene_sets(tmp_path / "a.gmt", Journal()).members == {"one": ["A", "B", "D"], "two": ["C"]}


def change_in(routes, gene_id, variant):
    place = routes.bim.loc[[variant], ["chrom", "pos"]]
    return place.assign(gene_id=gene_id, consequence="missense_variant")


@pytest.mark.parametrize("kind", ["protein_change", "gene_sets", "known_edges", "likely_regulator"])
def test_each_annotation_raises_its_gene_in_a_column_of_its_own(routes, kind):
    others = {f"set{number}": [f"g{number}_2", f"g{number}_3"] for number in range(4, 8)}
    options, target, favoured = {
        "protein_change": ({"variant_effects": change_in(routes, "G2_4", variant_in(2, 4))}, "g15_1", "g2_4"),
        "gene_sets": ({"gene_sets": others | {"pathway": ["G1_2", "G11_1", "G12_1", "G13_1"]}}, "g12_1", "g1_2"),
        "known_edges": ({"known_edges": pd.DataFrame({"target": ["G15_1"], "TF": ["G2_4"]})}, "g15_1", "g2_4"),
        "likely_regulator": ({"likely_regulators": ["G2_4", "G7_1", "NOT_A_GENE"]}, "g15_1", "g2_4"),
    }[kind]
    network = routes.run(**options)
    before, after = candidates_for(routes.clean, target), candidates_for(network, target)
    assert after.at[favoured, "probability"] > before.at[favoured, "probability"]
    assert after[f"{kind}_log10_bf"].idxmax() == favoured
    assert before[f"{kind}_log10_bf"].isna().all()
    assert after.at[favoured, "probability_own_data"] == pytest.approx(before.at[favoured, "probability"])
    assert network.edges.equals(routes.clean.edges)
    assert kind in network.provenance["cause_model"]["weights"]
    assert "The share of causes that each annotation marks" in network.summary()
    assert ("2 of 3 gene names matched; not NOT_A_GENE" if kind == "likely_regulator" else " matched.") in notes(
        network
    )


def test_a_set_without_any_target_does_not_support_its_gene(routes):
    network = routes.run(gene_sets={"unrelated": ["g2_3", "g7_1", "g8_1"]})
    assert candidates_for(network, "g15_1").at["g2_3", "gene_sets_log10_bf"] <= 0


def test_annotation_alone_cannot_settle_a_locus(routes):
    network = routes.run(
        variant_effects=change_in(routes, "g2_3", variant_in(2, 4)),
        known_edges=[("g2_3", "g15_1")],
        likely_regulators=["g2_3"],
    )
    wrong = candidates_for(network, "g15_1").loc["g2_3"]
    assert (wrong["rank"], wrong["probability_own_data"] < 0.2, wrong["probability"] < 0.9) == (1, True, True)
    assert network.causes.set_index(["source", "target"]).at[("g2_3", "g15_1"), "flags"] == "annotation"


def test_changes_on_another_build_are_left_out_with_a_warning(routes):
    moved = change_in(routes, "g2_4", variant_in(2, 4)).assign(pos=90_000_000)
    assert any("same genome build" in warning for warning in routes.run(variant_effects=moved).warnings)


def test_a_gene_that_codes_for_no_protein_is_less_likely(routes):
    biotypes = np.where(routes.genes["gene_id"] == "g2_4", "lncRNA", "protein_coding")
    network = routes.run(genes=routes.genes.assign(gene_biotype=biotypes))
    found = candidates_for(network, "g15_1").loc["g2_4"]
    assert found["protein_coding_log10_bf"] < -0.5
    assert found["probability"] < candidates_for(routes.clean, "g15_1").at["g2_4", "probability"]


def test_enrichment_is_the_hypergeometric_test_for_loci_and_regulators(routes):
    sets = {"pathway": ["g11_1", "g12_1", "g13_1", "g5_1", "g6_1", "g2_4"], "other": ["g7_1", "g8_1"]}
    table = routes.run(gene_sets=sets).enrichment
    assert sorted(table["gene_id"]) == ["", "g1_2"]
    at_least_three = sum(comb(5, inside) * comb(75, 4 - inside) for inside in (3, 4)) / comb(80, 4)
    for row in table.itertuples():
        assert (row.set, row.n_overlap, row.n_targets, row.n_set, row.n_genes) == ("pathway", 3, 4, 5, 80)
        assert (row.p_value, row.targets, row.significant) == (pytest.approx(at_least_three), "G11_1,G12_1,G13_1", True)
