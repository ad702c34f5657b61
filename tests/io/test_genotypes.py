"""One cohort in every format. PLINK writes the files where it can."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from placid_mr.core.journal import Journal
from placid_mr.io.genotypes import plink1
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.io.genotypes.vcf import VcfSource
from tests.support import assert_same_network, execute, library, notes, program

WITH_ALLELES = ("variant_id", "gene_id", "p_value", "effect", "effect_allele", "other_allele", "maf", "pos")
VCF_HEADER = (
    '##fileformat=VCFv4.2\n##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
    '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t'
)


@pytest.fixture(scope="module")
def gappy(cohort, tmp_path_factory):
    """The cohort with missing calls, and its network."""
    calls = np.where(np.random.default_rng(0).random(cohort.calls.shape) < 0.01, np.nan, cohort.calls)
    bfile = cohort.plink(tmp_path_factory.mktemp("gappy"), calls=calls)
    return bfile, cohort.run(bfile=bfile), pd.DataFrame(calls, cohort.fam["iid"], cohort.bim["id"])


@pytest.mark.parametrize(
    ("writer", "flags", "option", "suffix", "needs"),
    [
        ("plink1.9", "--make-bed", "bfile", ".bed", None),
        ("plink1.9", "--recode vcf", "vcf", ".vcf", "cyvcf2"),
        ("plink1.9", "--recode A-transpose", "genotypes", ".traw", None),
        ("plink2", "--make-pgen", "pfile", "", "pgenlib"),
        ("plink2", "--make-pgen vzs", "pfile", "", "pgenlib"),
        ("plink2", "--export vcf bgz id-paste=iid", "vcf", ".vcf.gz", "cyvcf2"),
        ("plink2", "--export bcf", "vcf", ".bcf", "cyvcf2"),
    ],
)
def test_files_that_plink_writes(cohort, gappy, tmp_path, writer, flags, option, suffix, needs):
    if needs:
        library(needs)
    execute(program(writer), "--bfile", gappy[0], *flags.split(), "--out", tmp_path / "g")
    assert_same_network(cohort.run(**{option: f"{tmp_path}/g{suffix}"}), gappy[1], WITH_ALLELES)


@pytest.mark.thorough
def test_text_matrices_and_dataframes(cohort, gappy, tmp_path):
    bfile, expected, frame = gappy
    (2 - frame).T.rename_axis("snpid").to_csv(tmp_path / "SNP.txt", sep="\t", na_rep="NA")
    cohort.bim[["id", "chrom", "pos"]].set_axis(["snpid", "chr", "pos"], axis=1).to_csv(
        tmp_path / "loc", sep="\t", index=False
    )
    execute(program("plink1.9"), "--bfile", bfile, "--recode", "A", "--out", tmp_path / "g")
    for genotypes in (
        tmp_path / "SNP.txt",
        tmp_path / "g.raw",
        frame,
        frame.T,
        frame.rename_axis(index=None, columns=None),
    ):
        assert_same_network(cohort.run(genotypes=genotypes, variant_positions=tmp_path / "loc"), expected)
    assert "--variant-positions" in cohort.refusal(genotypes=frame)
    assert "is 3 in sample" in cohort.refusal(genotypes=frame.fillna(3))
    assert "add 1 to each" in cohort.refusal(genotypes=frame - 1)
    for code in (-9, -1, 9):
        found = cohort.run(genotypes=frame.fillna(code), variant_positions=tmp_path / "loc")
        assert_same_network(found, expected)
        assert f": {code} is taken as a missing call" in notes(found)


@pytest.mark.parametrize("count_a1", [True, False])
@pytest.mark.thorough
def test_pysnptools(cohort, gappy, count_a1):
    reader = library("pysnptools.snpreader").Bed(str(gappy[0]), count_A1=count_a1)
    for genotypes in (reader, reader[::-1, ::-1], reader.read()):
        assert_same_network(cohort.run(genotypes=genotypes), gappy[1], ("variant_id", "gene_id", "effect"))


def test_pandas_plink(cohort, gappy):
    pandas_plink, (bfile, expected, _) = library("pandas_plink"), gappy
    for genotypes in (
        pandas_plink.read_plink(str(bfile), verbose=False),
        pandas_plink.read_plink1_bin(f"{bfile}.bed", verbose=False),
    ):
        assert_same_network(cohort.run(genotypes=genotypes), expected, WITH_ALLELES)
    assert_same_network(
        cohort.run(genotypes=pandas_plink.read_plink1_bin(f"{bfile}.bed", verbose=False, ref="a0")), expected
    )


def test_one_fileset_for_each_chromosome_with_samples_in_any_order(cohort, network, tmp_path):
    parts = []
    for chrom in (3, 1, 4, 2):
        on, order = (cohort.bim["chrom"] == chrom).to_numpy(), np.random.default_rng(chrom).permutation(301)
        parts.append(
            cohort.plink(
                tmp_path,
                f"chr{chrom}",
                calls=cohort.calls[order][:, on],
                bim=cohort.bim[on],
                fam=cohort.fam.iloc[order],
            )
        )
    assert_same_network(cohort.run(bfile=parts), network, WITH_ALLELES)
    assert "repeats file" in cohort.refusal(bfile=parts + parts[:1])


def test_an_unsorted_space_delimited_bim_that_counts_the_other_allele(cohort, network, tmp_path):
    order = np.random.default_rng(0).permutation(360)
    bim = cohort.bim.assign(a1=cohort.bim["a2"], a2=cohort.bim["a1"]).iloc[order]
    bfile = cohort.plink(tmp_path, calls=2 - cohort.calls[:, order])
    bim.to_csv(f"{bfile}.bim", sep=" ", header=False, index=False, lineterminator="\r\n")
    assert_same_network(cohort.run(bfile=bfile), network, WITH_ALLELES)


def test_the_effect_allele_is_true(cohort, network):
    for row in network.instruments.itertuples():
        calls = cohort.calls[:, int(row.variant_id[3:]) - 1]
        copies = calls if row.effect_allele == "A" else 2 - calls
        assert np.sign(np.corrcoef(copies, cohort.expression.loc[row.gene_id])[0, 1]) == np.sign(row.effect)
        assert copies.mean() / 2 == pytest.approx(row.maf)


@pytest.mark.parametrize("name", [".", "same"])
def test_variants_without_an_id_of_their_own_are_named_by_position(cohort, network, tmp_path, name):
    found = cohort.run(bfile=cohort.plink(tmp_path, bim=cohort.bim.assign(id=name)))
    assert found.instruments["variant_id"].tolist() == [
        f"{r.chrom}:{r.pos}:A:G" for r in network.instruments.itertuples()
    ]


def test_vcf_records_of_every_kind(tmp_path):
    library("cyvcf2")
    records = [
        "a\tA\tG\t.\t.\t.\tGT\t0|1\t1/1\t./.",
        "b\tA\tG,T\t.\t.\t.\tGT\t0/2\t1/1\t0/0",
        "c\tAT\tA\t.\t.\t.\tGT\t1\t0/1\t./1",
    ]
    records += [
        "d\tA\tG\t.\t.\t.\tDS\t0.25\t.\t2",
        "e\tA\tG\t.\t.\t.\tGT:DS\t0/0:0.4\t1/1:1.6\t0/1:1",
        "f\tA\tG\t.\t.\t.\tGT\t0\t1\t.",
    ]
    (tmp_path / "g.vcf").write_text(
        VCF_HEADER + "x\ty\tz\n" + "".join(f"X\t{i + 1}\t{r}\n" for i, r in enumerate(records))
    )
    source = VcfSource(tmp_path / "g.vcf", Spooling(), journal := Journal())
    expected = [[1, 2, np.nan], [2, 1, np.nan], [0.25, np.nan, 2], [0, 2, 1], [0, 2, np.nan]]
    np.testing.assert_array_equal(source.read(np.arange(5), np.arange(3)), expected)
    assert [note.split(": ")[1][:16] for note in journal.notes] == [
        "1 multi-allelic ",
        "3 haploid calls ",
        "dosages used for",
    ]


def as_vcf_and_pgen(cohort, folder, field, values, first_records=()):
    library("cyvcf2")
    lines = [
        f"{v.chrom}\t{v.pos}\t{v.id}\tG\tA\t.\t.\t.\t{field}\t" + "\t".join(column)
        for v, column in zip(cohort.bim.itertuples(), values.T, strict=True)
    ]
    (folder / "g.vcf").write_text(VCF_HEADER + "\n".join(["\t".join(cohort.fam["iid"]), *first_records, *lines, ""]))
    dosage = ["dosage=DS"] if field == "DS" else []
    execute(program("plink2"), "--vcf", folder / "g.vcf", *dosage, "--make-pgen", "--out", folder / "g")
    return cohort.run(vcf=folder / "g.vcf"), cohort.run(pfile=folder / "g")


def test_dosages(cohort, network, tmp_path):
    dosages = np.clip(cohort.calls + np.random.default_rng(0).normal(0, 0.03, cohort.calls.shape), 0, 2)
    from_vcf, from_pgen = as_vcf_and_pgen(cohort, tmp_path, "DS", np.char.mod("%.3f", dosages))
    assert_same_network(from_pgen, from_vcf, rtol=0.02)
    assert len(set(from_vcf.to_networkx().edges) ^ set(network.to_networkx().edges)) <= 1


def test_multi_allelic_records_are_skipped_and_counted(cohort, network, tmp_path):
    calls = np.array(["0/0", "0/1", "1/1"])[cohort.calls.astype(int)]
    for found in as_vcf_and_pgen(cohort, tmp_path, "GT", calls, ["1\t5\tm\tG\tA,T\t.\t.\t.\tGT" + "\t1/2" * 301]):
        assert_same_network(found, network, WITH_ALLELES)
        assert "1 multi-allelic record skipped" in notes(found)


@pytest.mark.parametrize(("suffix", "cut"), [(".bed", 10), (".bim", 7), (".bim", 200), (".fam", 24 * 8), (".fam", 10)])
def test_a_cut_plink_file_is_refused(cohort, tmp_path, suffix, cut):
    path = Path(f"{cohort.plink(tmp_path)}{suffix}")
    path.write_bytes(path.read_bytes()[:-cut])
    message = cohort.refusal(bfile=tmp_path / "changed")
    assert path.name in message
    assert "expected" in message.lower()


def test_a_fam_that_lost_a_line_is_refused_although_the_size_fits(cohort, tmp_path):
    bfile = cohort.plink(tmp_path, calls=cohort.calls[:300], fam=cohort.fam[1:300])
    assert "more samples than the 299" in cohort.refusal(bfile=bfile)


def test_cut_vcf_and_pgen_files_are_refused(cohort, tmp_path):
    library("cyvcf2")
    for flags in (["--make-pgen"], ["--export", "vcf"], ["--export", "vcf", "bgz"]):
        execute(program("plink2"), "--bfile", cohort.bfile, *flags, "--out", tmp_path / "g")
    (tmp_path / "plain.vcf.gz").write_bytes(gzip.compress((tmp_path / "g.vcf").read_bytes()))
    for option, name, cut in [
        ("pfile", "g.pgen", 300),
        ("vcf", "g.vcf", 302),
        ("vcf", "g.vcf.gz", 28),
        ("vcf", "plain.vcf.gz", 9),
    ]:
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-cut])
        assert name in cohort.refusal(**{option: tmp_path / name})


def test_a_missing_extra_gives_the_command(cohort, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyvcf2", None)
    (tmp_path / "g.vcf").touch()
    assert "pip install cyvcf2" in cohort.refusal(vcf=tmp_path / "g.vcf")


def test_input_past_a_limit_is_refused_before_it_is_read(cohort, monkeypatch):
    monkeypatch.setattr("placid_mr.io.genotypes.source.MAX_VARIANTS", 100)
    monkeypatch.delattr(plink1, "_read_bim")
    assert "360 variants is past the limit of 100" in cohort.refusal()
