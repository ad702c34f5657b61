"""What a column holds is checked against its name, and the user has the last word."""

import numpy as np
import pandas as pd
import pytest

import placid_mr
from placid_mr.io.files import zstd
from tests.summaries.making import edge, warned
from tests.summaries.test_formats import assert_same_effects, described, written
from tests.support import execute, notes, real_data

pytestmark = pytest.mark.thorough

PLACE = "SNP=variant_id A1=effect_allele A2=other_allele"
SAIGE = "CHR=chrom POS=pos MarkerID=variant_id Allele1=other_allele Allele2=effect_allele BETA=beta SE=se"
HTP = "Name=variant_id Chr=chrom Pos=pos Ref=other_allele Alt=effect_allele Model=model Pval=p AAF=eaf Num_Cases=half "
CLEAN = {
    "SAIGE without counts or frequencies": f"{SAIGE} Tstat=score var=score p.value=p N=n",
    "SAIGE at its barest": SAIGE,
    "SAIGE of old": SAIGE.replace("MarkerID", "SNPID"),
    "SAIGE renamed": "MarkerName=variant_id A1=other_allele A2=effect_allele BETA=beta SE=se p.value.NA=p Is.SPA=na",
    "a named allele beside numbered ones": "SNP=variant_id A1=other_allele A2=effect_allele effect_allele beta se",
    "named alleles beside SAIGE's columns": "rsid=variant_id effect_allele other_allele beta se p.value.NA=p Is.SPA=na",
    "METAL after R": "MarkerName=variant_id Allele1=effect_allele Allele2=other_allele Effect=beta StdErr=se P.value=p",
    "GEMMA": "chr=chrom rs=variant_id ps=pos n_miss=two allele1=effect_allele allele0=other_allele af=eaf beta se",
    "PLINK's meta-analysis": "CHR=chrom BP=pos SNP=variant_id A1=effect_allele A2=unknown N=two P=p P(R)=p BETA=beta",
    "regenie's htp of a disease": f"{HTP} Num_Controls=half Effect=odds LCI_Effect=low UCI_Effect=high",
    "regenie's htp of a quantity": f"{HTP} Num_Controls=na Effect=beta LCI_Effect=below UCI_Effect=above",
    "PGC": f"{PLACE} FRQ_A_1000=eaf FRQ_U_3000=eaf OR=odds SE=se",
    "several IDs": "rsids=several ref=other_allele alt=effect_allele beta sebeta=se",
    "typed markers": "MarkerName=typed Allele1=effect_allele Allele2=other_allele Effect=beta StdErr=se",
    "TwoSampleMR": "SNP=variant_id beta.outcome=beta se.outcome=se effect_allele.outcome=effect_allele "
    "other_allele.outcome=other_allele id.outcome=model",
    "the other allele's frequency": f"{PLACE} beta se other_allele_frequency=rest",
}
MISNAMED = {
    "odds ratios are. They were read as such": f"{PLACE} beta=odds se",
    "They were read as such": f"{PLACE} beta=odds se p",
    "It was read as −log10 p": f"{PLACE} beta P=log10p",
    "read as p and not as a logarithm": f"{PLACE} beta LOG10P=p",
    "They were read as logarithms": f"{PLACE} OR=beta se",
    "no plausible sample size": f"{PLACE} beta se N=two",
    "so it is no frequency": f"{PLACE} beta se freq=percent",
    "of A2, whose frequency it gives": "SNP=variant_id A1=other_allele A2=effect_allele A2_FREQ_STUDY=eaf beta se",
    "as in METAL but not": "SNP=variant_id Allele1=effect_allele Allele2=other_allele beta se",
    "but not in SAIGE": "SNP=variant_id Allele1=effect_allele Allele2=other_allele b=beta se p.value=p",
    "some columns are like METAL's": f"{SAIGE} Is.SPA=na Direction=unknown",
    "taken to be of risk_allele": "SNP=variant_id A1=other_allele A2=effect_allele risk_allele=effect_allele beta se",
}


@pytest.fixture(scope="module")
def gwas(study):
    """On a scale that log odds could have, with the further columns that the layouts need."""
    rows = study.ldl.assign(beta=study.ldl["beta"] / 10, se=study.ldl["se"] / 10)
    ids, margin = rows["variant_id"].astype(str), 1.959964 * rows["se"]
    return rows.assign(
        two=2, half=2000, unknown="?", score=37.5, model="ADD-WGR-FIRTH",
        rest=1 - rows["eaf"], percent=100 * rows["eaf"],
        below=rows["beta"] - margin, above=rows["beta"] + margin, several=ids + "00001," + ids,
        typed=rows["chrom"].astype(str) + ":" + rows["pos"].astype(str) + ":SNP",
    )  # fmt: skip


@pytest.fixture(scope="module")
def plain(study, gwas):
    return study.run(study.cis, gwas[study.ldl.columns])


def new_warnings(network, plain):
    return [warning for warning in network.warnings if warning not in plain.warnings]


@pytest.mark.parametrize("name", CLEAN)
def test_a_programs_own_layout_is_read_with_no_warning(study, gwas, plain, tmp_path, name):
    network = study.run(study.cis, written(gwas, CLEAN[name], tmp_path / "ldl.tsv"))
    assert_same_effects(network, plain, 2e-3)
    assert new_warnings(network, plain) == []


@pytest.mark.parametrize("said", MISNAMED)
def test_a_misnamed_column_is_read_for_what_it_holds_with_a_warning(study, gwas, plain, tmp_path, said):
    network = study.run(study.cis, written(gwas, MISNAMED[said], tmp_path / "ldl.tsv"))
    assert_same_effects(network, plain, 2e-3)
    [warning] = new_warnings(network, plain)
    assert said in warning


def test_spaces_around_a_cell_are_no_part_of_it(study, gwas, plain, tmp_path):
    path = written(gwas, f"beta se {PLACE}", tmp_path / "ldl.tsv")
    path.write_text(path.read_text().replace("\t", " \t ").replace("\n", "  \n"))
    assert_same_effects(study.run(study.cis, path), plain, 2e-3)


def test_betas_near_one_that_fit_their_p_values_are_betas(study, tmp_path):
    leads = study.cis.iloc[4::30].assign(beta=np.linspace(0.8, 1.3, 12))
    network = study.run(written(leads, f"gene_id {PLACE} beta se p", tmp_path / "leads.tsv"))
    assert sorted(network.instruments["effect"]) == pytest.approx(leads["beta"].tolist())
    assert not warned(network, "odds")


def test_logarithms_of_p_to_an_unknown_base_are_refused(study, gwas, tmp_path):
    path = written(gwas.assign(ln=-np.abs(gwas["beta"] / gwas["se"])), f"{PLACE} beta P=ln", tmp_path / "ldl.tsv")
    with pytest.raises(placid_mr.InputError, match=r"no standard error.*so it is no p-value"):
        study.run(study.cis, path)


@pytest.mark.parametrize(
    ("layout", "columns", "noted"),
    [
        (
            "SNP=variant_id A1=other_allele A2=effect_allele Freq1=rest beta se",
            "ldl.tsv:effect_allele=A2",
            "frequency=F",
        ),
        ("SNP=variant_id REF=effect_allele ALT=other_allele af_alt=rest beta se", "effect_allele=REF", "y=af_alt"),
        (f"{PLACE} size=beta spread=se", ["beta=size", "se=spread"], "beta=size, se=spread"),
        (f"{PLACE} beta=odds se", {"ldl": {"odds_ratio": "beta"}}, "odds_ratio=beta"),
        (f"{PLACE} Gene=chrom beta se", {"ldl:gene_id": None}, "for the trait ldl"),
        (MISNAMED["as in METAL but not"], {"effect_allele": "Allele1"}, "effect_allele=Allele1"),
    ],
)
def test_the_user_can_say_what_each_column_holds(study, gwas, plain, tmp_path, layout, columns, noted):
    network = study.run(study.cis, written(gwas, layout, tmp_path / "ldl.tsv"), sumstats_columns=columns)
    assert_same_effects(network, plain, 2e-3)
    assert new_warnings(network, plain) == []
    assert noted in notes(network)


def test_the_advice_of_a_warning_changes_no_other_file(study, gwas, tmp_path):
    metal = written(gwas, CLEAN["METAL after R"], tmp_path / "metal.tsv")
    unclear = written(gwas, MISNAMED["as in METAL but not"], tmp_path / "unclear.tsv")
    [warning] = [text for text in study.run(study.cis, metal, unclear).warnings if "SAIGE" in text]
    advice = warning.split("--sumstats-columns ")[1].split()[0].replace("Allele1", "Allele2")
    network = study.run(study.cis, metal, unclear, sumstats_columns=advice)
    assert edge(network, "B", "metal").effect == -edge(network, "B", "unclear").effect > 0


def test_a_small_sample_size_is_believed_if_the_errors_fit_it(study):
    cross = study.ldl.assign(n=90, se=0.2)
    assert not warned(study.run(study.cis, cross), "no plausible sample size")
    assert warned(study.run(study.cis, cross.assign(se=0.003)), "no plausible sample size")


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ("slope=beta", "NAME is one of variant_id"),
        ("beta", "must be NAME=COLUMN"),
        ("beta=size", "no table of --sumstats has a column size"),
        ("hdl:beta=beta", "no table of --sumstats is called hdl"),
        ("ldl:beta=size", "has no column size"),
        ("ldl:odds_ratio=beta", "negative values"),
    ],
)
def test_a_choice_that_fits_nothing_is_refused(study, columns, said):
    with pytest.raises(placid_mr.InputError, match=said):
        study.run(study.cis, study.ldl, sumstats_columns=columns)


@pytest.mark.slow
def test_the_command_line_takes_the_choices_and_log_odds_give_odds_ratios(study, gwas, tmp_path):
    study.cis.to_csv(tmp_path / "cis.csv", index=False)
    path = written(gwas, f"{PLACE} size=beta spread=se", tmp_path / "cad.tsv")
    flags = ["--sumstats-columns=log_odds=size", "--sumstats-columns=se=spread", f"--bfile={study.reference}"]
    execute("placid-mr", "run", "--sumstats", tmp_path / "cis.csv", "--sumstats", path, *flags, "--out", tmp_path / "o")
    found = edge(placid_mr.load(tmp_path / "o"), "B", "cad")
    odds = found[["odds_ratio", "odds_ratio_low", "odds_ratio_high"]].tolist()
    assert odds == pytest.approx(np.exp([found.effect, found.ci_low, found.ci_high]))


@pytest.mark.parametrize("errors", ["standard_error=se", "ci_lower=low ci_upper=high", "ci_lower=from ci_upper=to"])
@pytest.mark.parametrize("prefix", ["", "hm_"])
def test_the_gwas_catalogs_hazard_ratios_are_turned_with_their_alleles(study, gwas, plain, tmp_path, prefix, errors):
    code = np.resize([10, 11, 13, 12, 6, 5, 11], 360)
    authors = described(gwas.assign(beta=gwas["beta"] * np.where(np.isin(code, [6, 11, 13]), -1, 1)))
    rows = gwas.assign(code=code, hazard=authors["odds"], **{"from": authors["low"], "to": authors["high"]})
    alleles = f"{prefix}effect_allele=effect_allele {prefix}other_allele=other_allele"
    alleles += " hm_beta=na hm_odds_ratio=na" * bool(prefix)
    layout = f"rsid=variant_id {alleles} hazard_ratio=hazard hm_code=code {errors.replace('ci_', prefix + 'ci_')}"
    network = study.run(study.cis, written(rows, layout, tmp_path / "ldl.h.tsv"))
    assert_same_effects(network, plain, 2e-3)
    assert "log hazard ratios" in network.summary()


def gwas_vcf(rows, studies):
    head = ["##fileformat=VCFv4.2", '##FORMAT=<ID=ES,Number=A,Type=Float,Description="Effect">']
    head += [f"##SAMPLE=<ID={name},TotalCases=1000,TotalControls=3000,StudyType=CaseControl>" for name in studies]
    lines = [*head, "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *studies])]
    for number, row in enumerate(rows.itertuples()):
        keys = "SE:ES:ID" if number % 2 else "ES:SE:AF"
        values = [
            f"{row.se}:{sign * row.beta}:{row.variant_id}" if number % 2 else f"{sign * row.beta}:{row.se}:."
            for sign in studies.values()
        ]
        fixed = [row.chrom, str(row.pos), ".", row.other_allele, row.effect_allele, ".", "PASS", ".", keys]
        lines.append("\t".join(fixed + values))
    return "\n".join(lines) + "\n"


def test_gwas_vcf(study, gwas, plain, tmp_path):
    (path := tmp_path / "ldl.vcf").write_text(gwas_vcf(gwas, {"ieu-1": 1}))
    network = study.run(study.cis, path)
    assert_same_effects(network, plain, 1e-4)
    assert "risk differences" in network.summary()
    assert network.edges["odds_ratio"].isna().all()
    path.write_text(gwas_vcf(gwas.assign(beta=gwas["beta"] * 20, se=gwas["se"] * 20), {"ieu-1": 1}))
    logistic = edge(study.run(study.cis, path), "B", "ldl")
    assert logistic.odds_ratio == pytest.approx(np.exp(20 * edge(plain, "B", "ldl").effect), rel=1e-3)
    path.write_text(text := gwas_vcf(gwas, {"up": 1, "down": -1}))
    both = study.run(study.cis, path)
    assert edge(both, "B", "up").effect == -edge(both, "B", "down").effect > 0
    for damaged, said in ((text[:-60], "line 365 is no record"), (text.replace("ID=ES", "ID=GT"), "give it as --vcf")):
        path.write_text(damaged)
        with pytest.raises(placid_mr.InputError, match=said):
            study.run(study.cis, path)


def test_a_real_gwas_vcf_gives_what_its_table_gives():
    folder = real_data("human/hmgcr_ldl")
    table, vcf = (
        placid_mr.run(sumstats=[folder / "eqtl_muscle.tsv.gz", folder / name]).edges[["effect", "se", "probability"]]
        for name in ("ldl.tsv.gz", "ldl_as_published.vcf.gz")
    )
    assert len(table) > 0
    pd.testing.assert_frame_equal(vcf, table, rtol=1e-4)


def test_zstandard(study, gwas, plain, tmp_path):
    text = written(gwas, f"{PLACE} beta se n", tmp_path / "plain.tsv").read_bytes()
    (path := tmp_path / "ldl.glm.linear.zst").write_bytes(packed := zstd.compress(text))
    assert_same_effects(study.run(study.cis, path), plain, 1e-4)
    path.write_bytes(packed[:-20])
    with pytest.raises(placid_mr.InputError, match="truncated or damaged"):
        study.run(study.cis, path)


def test_rows_that_plink_marks_as_failed_are_left_out(study, gwas, tmp_path):
    rows = gwas.assign(
        code=np.where(gwas.index == 154, "UNFINISHED", "."), beta=gwas["beta"].mask(gwas.index == 154, 30)
    )
    network = study.run(study.cis, written(rows, f"{PLACE} beta se n ERRCODE=code", tmp_path / "ldl.tsv"))
    assert_same_effects(network, study.run(study.cis, gwas[study.ldl.columns].drop(index=154)), 1e-4)
    assert network.provenance["counts"]["rows_failed"] == 1


@pytest.mark.parametrize(("in_reference", "in_genes"), [("MT", "MT"), ("26", "MT"), ("25", "25")])
def test_chromosome_25_of_gwas_ssf_is_mt_unless_an_autosome(study, gwas, plain, tmp_path, in_reference, in_genes):
    def moved(table, name):
        return table.assign(chrom=table["chrom"].astype(str).replace("2", name))

    layout = "chromosome=chrom base_pair_location=pos effect_allele other_allele beta standard_error=se n"
    path = written(moved(gwas, "25"), layout, tmp_path / "ldl.tsv")
    reference = study.plink("mitochondrial", study.outsiders, moved(study.bim, in_reference))
    network = study.run(moved(study.cis, in_genes), path, bfile=reference, genes=moved(study.genes, in_genes))
    assert_same_effects(network, plain, 1e-4)


@pytest.mark.parametrize("told_by", ["ID", "frequency", "order"])
def test_an_insertion_is_not_the_deletion_at_its_site(study, gwas, plain, tmp_path, told_by):
    def as_indels(table):
        return table.assign(effect_allele="AT", other_allele="A")

    insertions = as_indels(gwas)
    ids = insertions["variant_id"].astype(str) + "00001"
    deletions = insertions.assign(variant_id=ids, effect_allele="A", other_allele="AT", eaf=0.06, beta=0.3)
    more = {"ID": "rsid=variant_id", "frequency": "eaf", "order": ""}[told_by]
    layout = f"chrom pos ref=other_allele alt=effect_allele beta se n {more}"
    path = written(pd.concat([deletions, insertions]), layout, tmp_path / "ldl.tsv")
    reference = study.plink("indels", study.outsiders, study.bim.assign(a1="AT", a2="A"))
    network = study.run(as_indels(study.cis), path, bfile=reference)
    assert_same_effects(network, plain, 1e-4)
    assert network.provenance["counts"]["rows_other_indel"] == 360


def test_effects_for_one_sd_of_the_genotype_are_named_beside_those_for_one_allele(study):
    frequency = np.resize(np.linspace(0.06, 0.5, 30), 360)
    sd = np.sqrt(2 * frequency * (1 - frequency))
    cis, ldl = study.cis.assign(eaf=frequency, se=0.02 / sd), study.ldl.assign(eaf=frequency)
    assert warned(study.run(cis, ldl.assign(se=0.2), bfile=None), "one standard deviation of the genotype")
    assert not warned(study.run(cis, ldl.assign(se=0.2 / sd), bfile=None), "one standard deviation of the genotype")
