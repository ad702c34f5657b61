"""Genotype files at the edges of their specifications, and BGEN."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import placid_mr
from placid_mr.core.journal import Journal
from placid_mr.core.settings import Inputs
from placid_mr.io.genotypes.opening import open_genotypes
from placid_mr.io.genotypes.spool import Spooling
from tests.io.test_genotypes import WITH_ALLELES
from tests.support import assert_same_network, execute, library, notes, program, real_data

pytestmark = pytest.mark.thorough

NAN = np.nan


def opened(**given):
    source = open_genotypes(Inputs(**given), (), Spooling(), journal := Journal())
    calls = source.read(np.arange(len(source.variants)), np.arange(len(source.samples)))
    return source, calls, "\n".join(journal.notes)


def vcf(folder, *records, version="4.2", dosage="Float"):
    library("cyvcf2")
    types = {"GT": "1,Type=String", "DS": f"1,Type={dosage}", "GP": "G,Type=Float"}
    head = [f"##fileformat=VCFv{version}", '##INFO=<ID=R2,Number=1,Type=Float,Description="">']
    head += [f'##FORMAT=<ID={key},Number={kind},Description="">' for key, kind in types.items()]
    head.append("#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT x y z".replace(" ", "\t"))
    lines = [f"3B {5_000_000_000 + k} v{k} A G . {record}".replace(" ", "\t") for k, record in enumerate(records)]
    (folder / "g.vcf.gz").write_bytes(gzip.compress("\n".join([*head, *lines, ""]).encode()))
    return folder / "g.vcf.gz"


@pytest.mark.parametrize(
    ("record", "expected", "options"),
    [
        ("GT |0|0 /0/1 |1", [0, 1, 2], {"version": "4.4"}),
        ("GP 0.9,0.1,0 0,0,0 0,0.5,0.5", [0.1, NAN, 1.5], {}),
        ("GP 0,30,60 60,0,60 .", [0.001, 1, NAN], {}),
        ("GP 0.25,0.75 0,1,0 1,0", [1.5, 1, 0], {}),
        ("GT:DS ./.:0.4 1/1:1.9 0/1:1", [0.4, 1.9, 1], {}),
        ("GT:DS ./.:. 1/1:1.9 0/1:1", [NAN, 2, 1], {}),
        ("GT:DS .:0.5 1:0.9 0/1:1", [0.5, 1.8, 1], {}),
        ("DS 0 . 2", [0, NAN, 2], {"dosage": "Integer"}),
        ("DS 0 . 1.5", [0, NAN, 1.5], {"dosage": "String"}),
    ],
)
def test_calls_probabilities_and_dosages(tmp_path, record, expected, options):
    source, calls, _ = opened(vcf=vcf(tmp_path, f"PASS . {record}", **options))
    np.testing.assert_allclose(calls[0], expected, atol=1e-3)
    assert source.variants["pos"].tolist() == [5_000_000_000]


def test_records_of_poor_quality_are_skipped_and_named(tmp_path):
    sites = ["LowQual .", "PASS;GENOTYPED R2=0.9", ". R2=0.1", ". ."]
    source, _, said = opened(vcf=vcf(tmp_path, *(f"{site} GT 0/0 0/1 1/1" for site in sites)))
    assert source.variants["variant_id"].tolist() == ["v1", "v3"]
    assert "1 FILTER failure skipped (v0)" in said
    assert "below 0.3) record skipped (v2)" in said
    with pytest.raises(placid_mr.InputError, match=r"no usable variant.*FILTER failure"):
        opened(vcf=vcf(tmp_path, "LowQual . GT 0/0 0/1 1/1"))


def test_positions_past_32_bits_run_through_to_the_files(cohort, network, tmp_path):
    far = 3 * 2**31
    genes = cohort.genes.assign(start=cohort.genes["start"] + far, end=cohort.genes["end"] + far)
    bfile = cohort.plink(tmp_path, bim=cohort.bim.assign(pos=cohort.bim["pos"] + far))
    cohort.run(bfile=bfile, genes=genes, out=tmp_path / "out")
    assert_same_network(found := placid_mr.load(tmp_path / "out"), network)
    assert (found.instruments["pos"] - network.instruments["pos"] == far).all()
    assert 'attr.name="start" attr.type="long"' in (tmp_path / "out" / "loci.graphml").read_text(encoding="utf-8")


def test_a_fam_of_mixed_white_space_and_a_bim_without_cm(cohort, network, tmp_path):
    bfile = cohort.plink(tmp_path, bim=cohort.bim.drop(columns="cm"))
    Path(f"{bfile}.fam").write_text("".join(f"F {name}\t0\t0\t1\t-9\t\n" for name in cohort.fam["iid"]))
    assert_same_network(cohort.run(bfile=bfile), network, WITH_ALLELES)


def test_a_negative_position_excludes_a_variant(cohort, network, tmp_path):
    out = cohort.bim["id"].isin(network.instruments["variant_id"][:3]).to_numpy()
    marked = cohort.plink(tmp_path, bim=cohort.bim.assign(pos=np.where(out, -1, 1) * cohort.bim["pos"]))
    removed = cohort.plink(tmp_path, "removed", calls=cohort.calls[:, ~out], bim=cohort.bim[~out])
    assert_same_network(found := cohort.run(bfile=marked, genes=None), cohort.run(bfile=removed, genes=None))
    assert "3 variants excluded by a negative position" in notes(found)


def test_the_eqtl_catalogues_dosages(cohort, network):
    sites = cohort.bim[["chrom", "pos", "a2", "a1"]].set_axis(["CHROM", "POS", "REF", "ALT"], axis=1)
    found = cohort.run(genotypes=sites.join(pd.DataFrame(cohort.calls.T, columns=cohort.fam["iid"])))
    assert_same_network(found, network, ("gene_id", "pos", "effect_allele", "effect"))


def test_a_psam_whose_samples_differ_only_by_sid(cohort, tmp_path):
    library("pgenlib")
    execute(program("plink2"), "--bfile", cohort.bfile, "--make-pgen", "--out", tmp_path / "g")
    rows = ["P\tblood\t1", "P\tsaliva\t1", *(f"{name}\tblood\t2" for name in cohort.fam["iid"][2:])]
    (tmp_path / "g.psam").write_text("\n".join(["#IID\tSID\tSEX", *rows, ""]))
    assert opened(pfile=tmp_path / "g")[0].samples.ids[:3] == ["P_blood", "P_saliva", "P00003"]


def test_a_pysnptools_reader_with_named_chromosomes(cohort, network, tmp_path):
    bfile = cohort.plink(tmp_path, bim=cohort.bim.assign(chrom=cohort.bim["chrom"].map("chr{}".format)))
    reader = library("pysnptools.snpreader").Bed(str(bfile), count_A1=True)
    for genotypes in (reader, reader[::-1, ::-1]):
        assert_same_network(cohort.run(genotypes=genotypes), network)


@pytest.mark.parametrize("version", ["bgen-1.1", "bgen-1.2 bits=8", "bgen-1.3"])
def test_bgen_that_plink_writes(cohort, network, tmp_path, version):
    library("bgen")
    execute(program("plink2"), "--bfile", cohort.bfile, "--export", *version.split(), "--out", tmp_path / "g")
    assert_same_network(cohort.run(bgen=tmp_path / "g.bgen"), network, WITH_ALLELES)


def test_a_real_cohort_as_bgen_and_as_plink(tmp_path):
    library("bgen")
    prefix = real_data("formats") / "bgen" / "hapmap3CeuChr20B37Mb6RandomStrand"
    (ours, calls, _), (theirs, expected, _) = opened(bgen=prefix), opened(bfile=prefix)
    assert ours.samples.ids == theirs.samples.ids
    assert ours.variants["counted_allele"].tolist() == theirs.variants["other_allele"].tolist()
    np.testing.assert_array_equal(2 - calls, expected)


def test_bgen_of_mixed_ploidy_and_many_alleles():
    library("bgen")
    _, calls, said = opened(bgen=real_data("formats") / "bgen" / "complex.bgen")
    assert calls.tolist() == [[0, 0, 0, 1], [0, 0, 0, 2], [0, 2, 0, 1]]  # as in complex.vcf
    assert "5 multi-allelic records skipped (M4, M6, M7, M8, M9)" in said
    assert "2 polyploid records skipped (M5, M10)" in said


def test_damaged_bgen_is_refused(cohort, tmp_path):
    library("bgen")
    execute(program("plink2"), "--bfile", cohort.bfile, "--export", "bgen-1.1", "--out", tmp_path / "g")
    bgen, sample = tmp_path / "g.bgen", tmp_path / "g.sample"
    for spoil, expected in [
        (lambda: bgen.write_bytes(bgen.read_bytes()[:-40]), "g.bgen is truncated"),
        (lambda: sample.write_text(sample.read_text() + "a b 0 0 0\n"), "lists 302 samples"),
        (lambda: sample.write_text("ID_1,ID_2\n,\nA,A\n"), "is not a .sample file"),
        (sample.unlink, "Put its .sample file beside it"),
        (lambda: shutil.copy(f"{cohort.bfile}.bed", bgen), "does not start as a BGEN"),
    ]:
        spoil()
        assert expected in cohort.refusal(bgen=bgen)
