"""Each layout is as its maker documents it, and must give the network of the plain form."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import placid_mr
from placid_mr.io.sumstats import text_tables
from tests.summaries.making import edge, found, warned
from tests.support import assert_same_network, execute, library, program, real_data

pytestmark = pytest.mark.thorough


def p_as_text(z):
    log10 = (special.log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10)
    return [f"{10 ** (value % 1):.6f}e{int(value // 1)}" for value in log10]


def described(t):
    t = t.astype(dict.fromkeys(("chrom", "effect_allele", "other_allele"), str))
    name = "chr" + t["chrom"] + "_" + t["pos"].astype(str) + "_" + t["other_allele"] + "_" + t["effect_allele"]
    z, odds = t["beta"] / t["se"], np.exp(t["beta"])
    low, high = (np.exp(t["beta"] + side * 1.959964 * t["se"]) for side in (-1, 1))
    return t.assign(
        name=name, b38=name + "_b38", z=z, p=p_as_text(z), odds=odds, low=low, high=high, na=np.nan, add="ADD",
        distance=t["pos"] - 5_050_000, tss=5_050_000, ac=t["eaf"] * 2 * t["n"], an=2 * t["n"], strand="+",
        log10p=-(special.log_ndtr(-z.abs()) + np.log(2)) / np.log(10),
    )  # fmt: skip


def written(table, layout, path, sep="\t"):
    columns = dict(pair.split("=") if "=" in pair else (pair, pair) for pair in layout.split())
    table = described(table)[list(columns.values())].set_axis(list(columns), axis=1)
    table.to_parquet(path) if path.suffix == ".parquet" else table.to_csv(path, sep=sep, index=False, na_rep="NA")
    return path


GENES = {
    "catalogue.tsv.gz": "molecular_trait_id=gene_id chromosome=chrom position=pos ref=other_allele alt=effect_allele "
    "variant=name maf=eaf pvalue=p beta se ac an r2=na gene_id rsid=variant_id",
    "gtex.txt.gz": "gene_id variant_id=b38 tss_distance=distance ma_count=ac maf=eaf pval_nominal=p "
    "slope=beta slope_se=se",
    "tensorqtl.parquet": "phenotype_id=gene_id variant_id start_distance=distance af=eaf ma_count=ac "
    "slope=beta slope_se=se",
    "tensorqtl_trans.txt": "variant_id=name phenotype_id=gene_id pval=p b=beta b_se=se af=eaf",
    "query.txt": "SNP=variant_id Chr=chrom BP=pos A1=effect_allele A2=other_allele Freq=eaf Probe=gene_id "
    "Probe_Chr=chrom Probe_bp=tss Gene=gene_id Orientation=strand b=beta SE=se p",
}
TRAITS = {
    "ldl.ma": "SNP=variant_id A1=effect_allele A2=other_allele freq=eaf b=beta se p N=n",
    "ldl.h.tsv.gz": "chromosome=chrom base_pair_location=pos effect_allele other_allele odds_ratio=odds "
    "standard_error=se effect_allele_frequency=eaf neg_log_10_p_value=log10p rsid=variant_id n",
    "ldl.tsv": "hm_variant_id=name hm_other_allele=other_allele hm_effect_allele=effect_allele hm_beta=na "
    "hm_odds_ratio=odds hm_ci_lower=low hm_ci_upper=high effect_allele=other_allele other_allele=effect_allele "
    "standard_error=na n",
    "ldl.regenie": "CHROM=chrom GENPOS=pos ID=variant_id ALLELE0=other_allele ALLELE1=effect_allele A1FREQ=eaf N=n "
    "TEST=add BETA=beta SE=se LOG10P=log10p EXTRA=na",
    "ldl.txt": "MarkerID=variant_id Allele1=other_allele Allele2=effect_allele AF_Allele2=eaf BETA=beta SE=se N=n",
    "ldl.csv": "rsid=variant_id EA=effect_allele NEA=other_allele beta P=p n",
}


def assert_same_effects(network, expected, rtol):
    assert found(network) == found(expected) != set()
    ours, theirs = (n.edges.sort_values("source")[["effect", "se"]].to_numpy() for n in (network, expected))
    np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=1e-3)


@pytest.mark.parametrize("name", GENES)
def test_files_of_genes(study, tmp_path, name):
    library("pyarrow")
    network = study.run(written(study.cis, GENES[name], tmp_path / name), study.ldl, genes=None)
    assert_same_effects(network, study.into_ldl, 1e-4)
    assert (network.genes["start"] == 5_050_000).sum() == (0 if name.startswith(("cat", "tensorqtl_")) else 12)


@pytest.mark.parametrize("name", TRAITS)
def test_files_of_traits(study, tmp_path, name):
    path = written(study.ldl, TRAITS[name], tmp_path / name, {"ldl.regenie": " ", "ldl.csv": ","}.get(name, "\t"))
    network = study.run(study.cis, path)
    assert_same_effects(network, study.into_ldl, 1e-4)
    assert ("log odds ratios" in network.summary()) == ("odds" in TRAITS[name])


@pytest.mark.parametrize("reference", [True, False])
def test_eqtlgen_has_only_z_scores(study, tmp_path, reference):
    layout = (
        "Pvalue=p SNP=variant_id SNPChr=chrom SNPPos=pos AssessedAllele=effect_allele OtherAllele=other_allele "
        "Zscore=z Gene=gene_id GeneSymbol=gene_id GeneChr=chrom GenePos=tss NrSamples=n"
    )
    options = {"genes": None} | ({} if reference else {"bfile": None})
    network = study.run(written(study.cis, layout, tmp_path / "cis.txt.gz"), study.ldl, **options)
    plain = edge(study.run(study.cis, study.ldl, **options), "B", "ldl")
    assert edge(network, "B", "ldl").effect == pytest.approx(plain.effect * study.expression["B"].std(), rel=0.05)
    assert network.genes["scale"][0] == "standard deviation"


def test_p_values_below_the_range_of_a_float(study, tmp_path):
    sharp = study.ldl.assign(se=study.ldl["se"] / 10)
    assert any(float(p) == 0 for p in described(sharp)["p"])
    path = written(sharp, TRAITS["ldl.csv"], tmp_path / "ldl.csv", ",")
    assert edge(study.run(study.cis, path), "B", "ldl").se == pytest.approx(
        edge(study.run(study.cis, sharp), "B", "ldl").se, rel=1e-4
    )
    assert warned(study.run(study.cis, pd.read_csv(path)), "p is written as 0")


def test_plink2_glm(study, tmp_path):
    traits = study.traits.assign(ill=study.traits["ill"] + 1, age=np.arange(4000) % 7)
    traits.rename_axis("IID").reset_index().eval("FID = IID")[["FID", "IID", *traits]].to_csv(
        tmp_path / "t", sep="\t", index=False
    )
    named = ["--pheno", tmp_path / "t", "--pheno-name", "ldl,ill", "--covar", tmp_path / "t", "--covar-name", "age"]
    flipped = study.plink("major", 2 - study.calls, study.bim.assign(a1="G", a2="A"))  # A1 is then PLINK's REF.
    execute(program("plink2"), "--bfile", flipped, *named, "--glm", "--out", tmp_path / "g")
    network = study.run(study.cis, *tmp_path.glob("g.*.glm.*"))
    assert edge(network, "B", "g.ldl").effect == pytest.approx(edge(study.into_ldl, "B", "ldl").effect, rel=0.01)
    odds = pd.read_csv(next(tmp_path.glob("g.ill.glm.*")), sep="\t").query("TEST == 'ADD'").set_index("ID")["OR"]
    wald = np.log(odds) / study.cis.set_index("variant_id")["beta"]
    assert wald[["rs35", "rs55"]].min() < edge(network, "B", "g.ill").effect < wald[["rs35", "rs55"]].max()
    assert network.genes.set_index("gene_id")["scale"]["g.ill"] == "log odds"
    assert network.provenance["counts"]["rows_other_test"] == 720


@pytest.mark.parametrize("kind", [0, 5, 3, 0x40400000, 0x40000000, 0x3F800000])
def test_besd(study, tmp_path, kind):
    study.bim.assign(f=study.calls.mean(axis=0) / 2).to_csv(tmp_path / "x.esi", sep="\t", header=False, index=False)
    (tmp_path / "x.epi").write_text(
        "".join(f"{k + 1}\t{g}\t0\t5050000\t{g}\t+\n" for k, g in enumerate(study.expression))
    )
    values = study.cis[["beta", "se"]].to_numpy("<f4").reshape(12, 30, 2).transpose(0, 2, 1)
    parts = [np.array([kind, 4000, 360, 12, *[-9] * 12] if kind in (3, 5) else [kind], "<i4")]
    if kind in (0, 5):
        dense = np.full((12, 2, 12, 30), -9, "<f4")
        dense[range(12), :, range(12)] = values
        parts.append(dense)
    else:
        variants = np.arange(360, dtype="<u4").reshape(12, 1, 30).repeat(2, axis=1)
        count, start, variant = {0x40000000: ("<u8", "<u4", "<u4"), 0x3F800000: ("<f4",) * 3}.get(
            kind, ("<u8", "<u8", "<u4")
        )
        parts += [np.array([720], count), np.arange(0, 721, 30).astype(start), variants.astype(variant), values]
    (tmp_path / "x.besd").write_bytes(whole := b"".join(part.tobytes() for part in parts))
    assert_same_effects(study.run(tmp_path / "x", study.ldl, genes=None), study.into_ldl, 1e-4)
    (tmp_path / "x.besd").write_bytes(whole[:-4])
    with pytest.raises(placid_mr.InputError, match=r"does not fit its \.esi"):
        study.run(tmp_path / "x.besd")


def test_blocks_and_threads_change_nothing(study, tmp_path, monkeypatch):
    monkeypatch.setattr(text_tables, "_BLOCK_CHARACTERS", 20_000)
    study.table.sample(frac=1, random_state=0).to_csv(
        path := tmp_path / "all.csv", sep=";", decimal=",", encoding="utf-16"
    )
    assert_same_network(study.run(path, study.ldl, threads=2), study.clean)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda lines: [*lines[:-1], lines[-1][:20]], "line 361 has"),
        (lambda lines: [*lines[:7], lines[7].replace("\t4000", "\tmany"), *lines[8:]], "line 8, column 'n': 'many'"),
        (lambda lines: [lines[0].replace("beta", "size"), *lines[1:]], "has no effect"),
        (lambda lines: lines[:1], "no rows"),
    ],
)
def test_damage_is_named(study, tmp_path, change, said):
    (path := tmp_path / "ldl.tsv").write_text("\n".join(change(study.ldl.to_csv(sep="\t", index=False).splitlines())))
    with pytest.raises(placid_mr.InputError, match=rf"ldl\.tsv.*{said}"):
        study.run(study.cis, path)


@pytest.mark.parametrize(
    ("name", "rows", "genes", "selected"),
    [
        ("eqtl_catalogue_sort1/GTEx_ge_liver.all.tsv.gz", 54458, 41, False),
        ("eqtl_catalogue_susie/QTD000584.credible_sets.tsv.gz", 200, 1, True),
        ("gtex_v8/Brain_Amygdala.v8.example.signif_variant_gene_pairs.txt.gz", 100, 1, True),
        ("gwas_catalog/GCST006090.old_format.h.tsv.gz", 999, 0, False),
        ("gwas_catalog/GCST90293086.h.tsv.gz", 999, 0, True),
        ("regenie/test_bin_out_firth_Y1.regenie.gz", 1000, 0, False),
    ],
)
def test_real_files(name, rows, genes, selected):
    network = placid_mr.run(sumstats=real_data(f"formats/sumstats/{name}"))
    counts = network.provenance["counts"]
    assert (counts["rows_read"], warned(network, "Only the significant rows")) == (rows, selected)
    assert counts["rows_no_effect"] < 0.2 * rows
    assert counts["genes_used"] >= genes
    assert (counts["regulators"] > 0) == (genes > 0)


def test_fine_mapping_output_is_refused():
    with pytest.raises(placid_mr.InputError, match="output of fine-mapping"):
        placid_mr.run(sumstats=real_data("formats/sumstats/eqtl_catalogue_susie/QTD000584.lbf_variable.txt.gz"))


def test_a_row_without_its_beta_stays_on_the_scale_of_the_others(study):
    ldl = study.ldl.assign(z=study.ldl["beta"] / study.ldl["se"], beta=study.ldl["beta"].mask(study.ldl.index == 34))
    assert_same_effects(study.run(study.cis, ldl), study.into_ldl, 1e-4)


def test_a_trait_may_come_by_chromosome(study, tmp_path):
    paths = [
        written(own, TRAITS["ldl.ma"], tmp_path / f"ldl_chr{c}.ma")
        for c, own in study.ldl.groupby("chrom", observed=True)
    ]
    assert_same_effects(study.run(study.cis, *paths), study.into_ldl, 1e-4)


@pytest.mark.parametrize(
    ("layout", "said"),
    [
        ("SNP=variant_id REF=effect_allele ALT=other_allele MyAllele=effect_allele beta se", "not of MyAllele"),
        ("SNP=name beta se", "last allele in each variant's ID"),
        ("SNP=variant_id A1=effect_allele A2=other_allele Gene=chrom beta se", "only annotates its variants"),
        ("SNP=variant_id A1=effect_allele A2=other_allele TEST=strand beta se", "no row can be used (360 of a test"),
    ],
)
def test_a_guess_or_a_loss_is_never_silent(study, tmp_path, layout, said):
    assert warned(study.run(study.cis, written(study.ldl, layout, tmp_path / "ldl.tsv")), said)


def test_harmonised_alleles_do_not_go_with_the_authors_z(study, tmp_path):
    layout = "hm_rsid=variant_id hm_effect_allele=other_allele hm_other_allele=effect_allele hm_beta=na z n p"
    assert warned(study.run(study.cis, written(study.ldl, layout, tmp_path / "ldl.tsv")), "no row can be used")


def test_ids_that_look_like_numbers_stay_text(study, tmp_path):
    names = dict(zip("ABCDEFGHIJKL", ["01", "1", *map(str, range(2, 12))], strict=True))
    study.cis.assign(gene_id=study.cis["gene_id"].map(names)).to_csv(tmp_path / "cis.csv", index=False)
    assert found(study.run(tmp_path / "cis.csv", study.ldl, genes=None)) == {("01", "ldl"), ("1", "ldl")}
