"""Expression, covariates and annotation as archives, read counters, vendors and people write them."""

import numpy as np
import pandas as pd
import pytest

from placid_mr import InputError
from placid_mr.core.journal import Journal
from placid_mr.io.chromosomes import chromosome_keys
from placid_mr.io.tables.codes import blank_codes
from tests.support import assert_same_network, notes

pytestmark = pytest.mark.thorough


def told(network):
    return "\n".join([notes(network), *network.warnings])


@pytest.fixture(scope="module")
def gappy(cohort):
    expression = cohort.expression.mask(np.random.default_rng(0).random(cohort.expression.shape) < 0.03)
    return expression, cohort.run(expression=expression)


@pytest.mark.parametrize("code", ["-9", "-99.0", "-999", "9999", "ND", "missing", "--", "n.a."])
def test_missing_codes_in_expression(cohort, gappy, tmp_path, code):
    (gappy[0] / 2).to_csv(tmp_path / "e.csv", na_rep=code)
    assert_same_network(cohort.run(expression=tmp_path / "e.csv"), gappy[1])


@pytest.mark.parametrize("code", [-9, -999, 999, "unknown"])
def test_missing_codes_in_covariates(cohort, code):
    age = (cohort.covariates["age"] - 50).mask(np.arange(301) < 4) / 10
    found = cohort.run(covariates=age.astype(object).fillna(code))
    assert found.provenance["counts"]["samples_used"] == 297


def test_a_code_that_could_be_real_is_kept_and_named_only_if_it_is_oddly_common():
    values = np.random.default_rng(0).normal(-5, 3, 5000).round(2)
    for times, warnings in ((3, 0), (300, 1)):
        values[:times] = -9
        blank_codes(values, "e.tsv", journal := Journal())
        assert not np.isnan(values).any()
        assert len(journal.warnings) == warnings


@pytest.mark.parametrize(("name", "why"), [("batch", "by its name"), ("b", "do not follow it in a line")])
def test_a_category_coded_as_numbers(cohort, name, why):
    rng = np.random.default_rng(0)
    codes = pd.Series(rng.integers(1, 7, 301), cohort.covariates.index, name=name)
    expression = cohort.expression + rng.normal(0, 2, (12, 7))[:, codes]
    found = cohort.run(expression=expression, covariates=codes)
    assert_same_network(found, cohort.run(expression=expression, covariates=codes.map("b{}".format)))
    assert why in notes(found)


def test_whole_numbers_that_are_quantities_stay_slopes(cohort):
    counts = pd.DataFrame({"age": np.arange(301) % 50 + 20, "children": np.arange(301) % 4}, cohort.covariates.index)
    assert cohort.run(covariates=counts).provenance["counts"]["covariates"] == 2


def test_a_covariate_that_nobody_in_the_study_has_is_named(cohort):
    covariates = pd.concat([cohort.covariates, pd.DataFrame({"age": 1, "site": "Oslo", "bmi": 24.5}, ["outsider"])])
    found = cohort.run(covariates=covariates)
    assert "covariate bmi is missing for every genotyped sample" in told(found)
    assert_same_network(found, cohort.run(covariates=cohort.covariates))


def numbered(last, *others):
    return [*map(str, range(1, last + 1)), *others]


WORM = ["I", "II", "III", "IV", "V", "X"]


@pytest.mark.parametrize(
    ("in_genotypes", "in_genes", "same", "different"),
    [
        (numbered(30), numbered(29, "X"), [("30", "X")], [("23", "X")]),
        (numbered(29), [*numbered(22), *numbered(29)[23:], "X"], [], [("23", "X")]),
        (numbered(29), numbered(22, "X"), [], [("23", "X")]),
        (numbered(20), numbered(19, "X"), [("20", "X")], []),
        (numbered(42), numbered(38, "X", "MT"), [("39", "X"), ("41", "X"), ("42", "MT")], [("40", "X")]),
        (numbered(23, "25"), numbered(22, "X"), [("23", "X"), ("25", "X")], []),
        (numbered(23), numbered(21, "X"), [("23", "X")], [("22", "X")]),
        (numbered(23), numbered(20, "X"), [("23", "X")], [("21", "X")]),
        (numbered(22), numbered(21, "X"), [], [("22", "X")]),
        (numbered(22, "X", "XY", "PAR1", "25"), numbered(22, "chrX"), [(n, "chrX") for n in ("XY", "PAR1", "25")], []),
        (numbered(29), numbered(28, "Z", "W"), [("29", "Z")], []),
        (numbered(6), WORM, [("6", "X"), ("5", "V")], []),
        (numbered(5, "23"), WORM, [("23", "X")], []),
        (numbered(5, "X"), WORM, [("X", "X")], []),
        (numbered(16), ["I", "IX", "X", "XVI"], [("10", "X")], []),
    ],
)
def test_sex_chromosomes_of_any_species(in_genotypes, in_genes, same, different):
    ours, theirs = chromosome_keys(in_genotypes, in_genes)
    assert [ours[a] == theirs[b] for a, b in same + different] == [True] * len(same) + [False] * len(different)
    assert chromosome_keys(in_genes, in_genotypes) == [theirs, ours]


def test_chromosomes_that_match_nothing_are_named(cohort):
    found = cohort.run(genes=cohort.genes.assign(chrom=cohort.genes["chrom"].astype(object).replace(4, "LG4")))
    assert "4 only in the genotypes, and LG4 only in the gene positions" in notes(found)


@pytest.mark.parametrize("unit", [1e3, 1e6])
def test_positions_in_other_units_are_named(cohort, tmp_path, unit):
    genes = cohort.genes.assign(start=cohort.genes["start"] / unit, end=cohort.genes["end"] / unit)
    genes.to_csv(tmp_path / "g.tsv", sep="\t", index=False, float_format="%.0f" if unit == 1e3 else "%.3f")
    assert "gene positions in base pairs" in told(cohort.run(genes=tmp_path / "g.tsv"))
    assert "megabases" in cohort.refusal(genes=genes.assign(start=genes["start"] + 0.0625))


def test_another_genome_build_is_named(field):
    offsets = field.genes["chrom"] % 3 * 700_000 + 900_000
    moved = field.genes.assign(start=field.genes["start"] + offsets, end=field.genes["end"] + offsets)
    assert "different genome builds" in field.run(genes=moved).warnings[0]


@pytest.mark.parametrize("attributes", ['gene_id "{0}"; gene_name "{0}";', "ID={0}_{1};gene_id={0}"])
def test_a_genes_copies_on_y_and_on_patches_give_way(cohort, network, tmp_path, attributes):
    genes = cohort.genes.assign(chrom=cohort.genes["chrom"].astype(object).replace(4, "X"))
    rows = [("G01", "1_KI270706v1_random", 5, 9), *genes.itertuples(index=False), ("G12", "Y", 5, 9)]
    (tmp_path / "g.gff3").write_text(
        "".join(f"chr{c}\t.\tgene\t{s}\t{e}\t.\t+\t.\t{attributes.format(g, c)}\n" for g, c, s, e in rows)
    )
    found = cohort.run(
        genes=tmp_path / "g.gff3", bfile=cohort.plink(tmp_path, bim=cohort.bim.replace({"chrom": {4: 23}}))
    )
    assert_same_network(found, network)
    assert "passed over for 2 genes" in notes(found)


def test_transcripts_of_one_gene_are_joined(cohort, network):
    found = cohort.run(genes=pd.concat([cohort.genes.assign(end=cohort.genes["end"] - 500), cohort.genes]))
    assert found.genes.equals(network.genes)


def test_the_eqtl_catalogues_metadata(cohort, network):
    genes = cohort.genes.set_axis(["phenotype_id", "chromosome", "phenotype_pos", "strand"], axis=1).assign(strand=1)
    assert_same_network(cohort.run(genes=genes), network)


def geo(table):
    about = '!Series_title\t"A study"\n\n!Sample_title' + '\t"x"' * 301 + "\n!series_matrix_table_begin\n"
    return about + table.rename_axis("ID_REF").to_csv(sep="\t", quoting=2) + "!series_matrix_table_end\n"


def feature_counts(table):
    table = table.rename(columns="/data/bam/{}.Aligned.sortedByCoord.out.bam".format).rename_axis("Geneid")
    table.insert(0, "Length", 9999)
    return "# Program:featureCounts\n" + table.to_csv(sep="\t")


def illumina(table):
    p_values = [pd.Series(0.01, table.index, name="Detection Pval")]
    return pd.concat([each for name in table for each in (table[name], *p_values)], axis=1).to_csv(sep="\t")


def olink(table):
    long = table.assign(CONTROL=0.5).T.stack().rename_axis(["SampleID", "Assay"]).rename("NPX").reset_index()
    long = pd.concat([long, long.query("SampleID == 'CONTROL'")])
    return long.assign(OlinkID="OID" + long["Assay"], PlateID=1, LOD=0.1, QC_Warning="PASS").to_csv(
        sep=";", index=False
    )


def wells(table):
    table = table.T.rename_axis("SampleId").reset_index()
    for place, name in enumerate(["PlateId", "Subarray", "NormScale_20", "HybControlNormScale"]):
        table.insert(3 * place, name, np.arange(301) % 7 + 0.5)
    table.insert(8, "Comment", "fine")
    return table.to_csv(index=False)


def olink_wide(table):
    rows = [["NPX data"], ["Panel", *["Cardio"] * 12], ["Assay", *table.index], ["OlinkID", *["OID1"] * 12], []]
    rows += [*([name, *table[name]] for name in table), [], ["LOD", *[0.1] * 12], ["Missing Data freq.", *["3%"] * 12]]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def array_express(table):
    head, rest = table.rename_axis("Hybridization REF").to_csv(sep="\t").split("\n", 1)
    return f"{head}\nReporter REF" + "\tlog2 RMA" * 301 + f"\n{rest}"


def nanostring(table):
    table = table.add_suffix(".RCC").rename_axis("Name").reset_index()
    table.insert(0, "Code Class", "Endogenous")
    return table.to_csv(index=False)


def adat(table):
    about = [["", "", "SeqId", *(f"1000{k}-1" for k in range(12))], ["", "", "EntrezGeneSymbol", *table.index]]
    rows = [["PlateId", "SampleId", *[""] * 13], *(["1", name, "", *map(str, table[name])] for name in table)]
    return "^HEADER\n!Version\t1.2\n^TABLE_BEGIN\n" + "".join("\t".join(row) + "\n" for row in about + rows)


@pytest.mark.parametrize(
    ("written", "named"),
    [
        (geo, "GEO's lines"),
        (feature_counts, "Length"),
        (illumina, "Detection Pval"),
        (olink, "PlateID, LOD, QC_Warning"),
        (wells, "Subarray, NormScale_20, Comment, HybControlNormScale"),
        (adat, "PlateId"),
        (olink_wide, "Panel, OlinkID"),
        (array_express, "Reporter REF"),
        (nanostring, "Code Class"),
    ],
)
def test_tables_of_archives_counters_and_vendors(cohort, network, tmp_path, written, named):
    (path := tmp_path / f"e.{'adat' if written is adat else 'txt'}").write_text(written(cohort.expression))
    found = cohort.run(expression=path)
    assert found.genes["gene_id"].tolist() == network.genes["gene_id"].tolist()
    assert_same_network(found, network)
    assert named in notes(found)


def test_an_adat_file_with_too_few_symbols_is_refused(cohort, tmp_path):
    last_symbol = cohort.expression.index[-1]
    (tmp_path / "e.adat").write_text(adat(cohort.expression).replace(f"\t{last_symbol}\n", "\n"))
    with pytest.raises(InputError, match=r"e\.adat has 11 cells of EntrezGeneSymbol for 12 assays"):
        cohort.run(expression=tmp_path / "e.adat")


def test_a_long_table_with_failures_controls_and_two_assays_of_a_protein(cohort, tmp_path):
    table = cohort.expression.T.assign(**{"Incubation control 1": np.arange(301.0), "again": np.arange(301.0)})
    long = table.stack().rename_axis(["SampleID", "OlinkID"]).rename("NPX").reset_index()
    long = long.assign(Assay=long["OlinkID"].replace("again", "G01"), SampleQC="PASS")
    long.loc[0, "NPX"], long.loc[long["SampleID"] == "P00002", "SampleQC"] = np.nan, "FAIL"
    long.to_csv(tmp_path / "e.csv", index=False, na_rep="NA")
    found = cohort.run(expression=tmp_path / "e.csv")
    genes = found.genes.set_index("gene_id")
    assert genes.loc[["G01_G01", "G01_again"], "start"].tolist() == [cohort.genes["start"][0]] * 2
    assert genes.loc["Incubation control 1", "reason"].startswith("a control")
    assert found.samples["used"].tolist() == [True, False, *[True] * 299]


@pytest.mark.parametrize(
    ("scale", "code"), [(lambda e: e + 25, 0), (lambda e: 2 ** (e + 25), 0), (np.exp, -1), (abs, 88)]
)
def test_any_other_value_that_stands_apart_is_named(cohort, gappy, scale, code):
    found = cohort.run(expression=scale(gappy[0]).fillna(code))
    assert f"holds {code} " in found.warnings[0]
    assert cohort.run(expression=scale(gappy[0])).warnings == gappy[1].warnings


def test_a_long_table_with_unknown_columns_is_named(cohort):
    long = cohort.expression.stack().rename_axis(["a", "b"]).rename("c").reset_index()
    assert "is a long table" in cohort.refusal(expression=long)
