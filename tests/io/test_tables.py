"""Ordinary files, however they were saved, give the same network; ambiguous ones are refused."""

import bz2
import csv
import gzip

import numpy as np
import pandas as pd
import pytest

from tests.support import assert_same_network, library, notes


def as_text(table, path, change=lambda text: text, encoding="utf-8", **options):
    path.write_bytes(change(table.to_csv(**{"sep": "\t", "lineterminator": "\n"} | options)).encode(encoding))


def packed(compress):
    return lambda table, path: path.write_bytes(compress(table.to_csv(sep="\t").encode()))


def saved(**options):
    return lambda table, path: as_text(table, path, **options)


def in_workbook(table, path):
    with path.open("wb") as stream, pd.ExcelWriter(stream, engine="openpyxl") as writer:
        table.to_excel(writer, startrow=2)
        writer.sheets["Sheet1"]["A1"] = "Supplementary table 2"


def in_parquet(table, path):
    library("pyarrow")
    table.to_parquet(path)


WAYS_TO_SAVE = {
    "commas": saved(sep=","),
    "semicolons with decimal commas": saved(sep=";", decimal=","),
    "tabs with decimal commas": saved(decimal=","),
    "commas with quoted decimal commas": saved(sep=",", decimal=","),
    "spaces": saved(sep=" "),
    "aligned with spaces": saved(change=lambda text: text.replace("\t", "   ")),
    "gzip": packed(gzip.compress),
    "bzip2": packed(lambda data: bz2.compress(data, 5)),
    "byte-order mark": saved(encoding="utf-8-sig"),
    "UTF-16": saved(encoding="utf-16"),
    "UTF-16 without a mark": saved(encoding="utf-16-be"),
    "Windows-1252": saved(encoding="cp1252"),
    "CRLF": saved(lineterminator="\r\n"),
    "CR": saved(lineterminator="\r"),
    "quoted": saved(sep=",", quoting=csv.QUOTE_ALL),
    "blank and comment lines": saved(change=lambda t: "# by hand\n\n" + t.replace("\n", "\n\n# so\n", 3) + "\t\t\n"),
    "commented header": saved(change=lambda text: "## source\n#" + text),
    "title": saved(change=lambda text: "Table S1, all of our data\n" + text),
    "padded title": saved(sep=",", change=lambda text: "Table S1" + "," * text.split("\n")[0].count(",") + "\n" + text),
    "trailing separators": saved(sep=",", lineterminator=",\n"),
    "R: header one field short": saved(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "R: empty first name": saved(sep=",", index_label=""),
    "xlsx": in_workbook,
    "Parquet": in_parquet,
}


@pytest.fixture(scope="module")
def adjusted(cohort):
    return cohort.run(covariates=cohort.covariates)


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.thorough
def test_any_ordinary_file_gives_the_same_network(cohort, adjusted, tmp_path, way, transposed):
    tables = {
        "expression": cohort.expression,
        "genes": cohort.genes.set_index("gene_id"),
        "covariates": cohort.covariates,
    }
    if transposed:
        covariates = pd.get_dummies(cohort.covariates, dtype=float, drop_first=True)
        tables |= {"expression": cohort.expression.T.rename_axis("id"), "covariates": covariates.T.rename_axis("id")}
    for name, table in tables.items():
        WAYS_TO_SAVE[way](table, tmp_path / name)
    assert_same_network(cohort.run(**{name: tmp_path / name for name in tables}), adjusted)


@pytest.mark.parametrize(
    "header",
    [
        ["gene", "Chr", "Start", "END"],
        ["phenotype_id", "chromosome", "left", "right"],
        ["Gene ID", "seqname", "TSS", "x"],
    ],
)
def test_common_column_names(cohort, network, header):
    assert_same_network(cohort.run(genes=cohort.genes.set_axis(header, axis=1).iloc[::-1, ::-1]), network)


def position_files(genes):
    rows = list(genes.itertuples(index=False))
    gtf = '{c}\tsrc\t{kind}\t{s}\t{e}\t.\t+\t.\tgene_id "{g}"; gene_name "sym{g}";\n'
    return {
        "genes.bed": "track name=genes\n" + "".join(f"chr{c}\t{s - 1}\t{e}\t{g}\t0\t+\n" for g, c, s, e in rows),
        "genes.gtf": "#!build 1\n" + "".join(gtf.format(c=c, kind="gene", s=s, e=e, g=g) for g, c, s, e in rows),
        "exons.gtf": "".join(gtf.format(c=c, kind="exon", s=at, e=at, g=g) for g, c, s, e in rows for at in (e, s)),
        "genes.gff3": "##gff-version 3\n"
        + "".join(f"{c}\tsrc\tgene\t{s}\t{e}\t.\t-\t.\tID=gene:{g};Name=sym{g}\n" for g, c, s, e in rows)
        + "##FASTA\n>1\nACGT\n",
        "thousands.tsv": "gene\tchr\tstart\tend\tsymbol\n"
        + "".join(f"{g}\t{c}\t{s:,}\t{e:,}\tsym{g}\n" for g, c, s, e in rows),
    }


@pytest.mark.parametrize("name", ["genes.bed", "genes.gtf", "exons.gtf", "genes.gff3", "thousands.tsv"])
def test_positions_come_out_one_based_with_symbols_as_labels(cohort, tmp_path, name):
    (tmp_path / name).write_text(position_files(cohort.genes)[name])
    found = cohort.run(genes=tmp_path / name)
    assert found.genes[["start", "end"]].to_numpy().tolist() == cohort.genes[["start", "end"]].to_numpy().tolist()
    assert (found.edges["source_label"] == ("" if name == "genes.bed" else "sym") + found.edges["source"]).all()


@pytest.mark.parametrize("tensorqtl", [False, True])
def test_a_phenotype_bed_brings_its_positions(cohort, network, tmp_path, tensorqtl):
    lead = cohort.genes.assign(start=cohort.genes["start"] - 1, gid="group", strand="+")
    lead = lead[["chrom", "start", "end", "gene_id"] + ([] if tensorqtl else ["gid", "strand"])]
    table = lead.join(cohort.expression, on="gene_id").rename(columns={"chrom": "#chr", "gene_id": "pid"})
    table.to_csv(tmp_path / "phenotypes.bed.gz", sep="\t", index=False)
    found = cohort.run(expression=tmp_path / "phenotypes.bed.gz", genes=None)
    assert_same_network(found, network)
    assert found.genes["start"].tolist() == cohort.genes["start"].tolist()


def test_gct_and_annotation_columns(cohort, network, tmp_path):
    table = cohort.expression.rename_axis("Name").reset_index()
    table.insert(1, "Description", "sym" + table["Name"])
    (tmp_path / "e.gct").write_text("#1.2\n12\t301\n" + table.to_csv(sep="\t", index=False))
    found = cohort.run(expression=tmp_path / "e.gct")
    assert_same_network(found, network)
    assert found.genes["label"].iloc[0] == "symG01"
    (tmp_path / "e.gct").write_text("#1.2\n13\t301\n" + table.to_csv(sep="\t", index=False))
    assert "declares 13 by 301" in cohort.refusal(expression=tmp_path / "e.gct")
    annotated = cohort.genes.assign(Length=9, biotype="coding").join(cohort.expression, on="gene_id")
    assert_same_network(cohort.run(expression=annotated, genes=None), network)


def test_anndata(cohort, network, tmp_path):
    anndata = library("anndata")
    from scipy import sparse

    data = anndata.AnnData(cohort.expression.T)
    assert_same_network(cohort.run(expression=data), network)
    dense = data.X
    for form in (np.asarray, sparse.csr_matrix, sparse.csc_matrix):
        data.X = form(dense)
        data.write_h5ad(tmp_path / "e.h5ad")
        assert_same_network(cohort.run(expression=tmp_path / "e.h5ad"), network)
    assert_same_network(cohort.run(expression=data[::-1]), network)


@pytest.mark.parametrize("header", ["", "#FID\tIID\tPC1\tPC2\n"])
def test_plinks_eigenvec(cohort, tmp_path, header):
    pcs = pd.DataFrame(np.random.default_rng(0).normal(size=(301, 2)), cohort.fam["iid"])
    (tmp_path / "pca.eigenvec").write_text(header + "".join(f"0\t{i}\t{a}\t{b}\n" for i, a, b in pcs.itertuples()))
    found = cohort.run(covariates=tmp_path / "pca.eigenvec")
    assert_same_network(found, cohort.run(covariates=pcs))
    assert (found.provenance["counts"]["covariates"], found.provenance["counts"]["samples_used"]) == (2, 301)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("high", "line 3, column 'P00001': 'high' is not a number"),
        ("1,5", "decimal"),
        ("inf", "gene G02 is infinite in sample P00001"),
    ],
)
def test_a_bad_cell_is_named(cohort, tmp_path, cell, expected):
    table = cohort.expression.astype(object)
    table.iloc[1, 0] = cell
    as_text(table, tmp_path / "e.tsv")
    message = cohort.refusal(expression=tmp_path / "e.tsv")
    assert expected in message
    assert "e.tsv" in message


def test_cut_files_are_refused(cohort, tmp_path):
    text = cohort.expression.to_csv(sep="\t").encode()
    (tmp_path / "cut.tsv").write_bytes(text[:-500])
    (tmp_path / "cut.tsv.gz").write_bytes(gzip.compress(text)[:-500])
    assert "cut.tsv, line 13" in cohort.refusal(expression=tmp_path / "cut.tsv")
    assert "cut.tsv.gz is truncated" in cohort.refusal(expression=tmp_path / "cut.tsv.gz")


def test_repeated_ids_are_listed(cohort, tmp_path):
    as_text(cohort.expression.rename(columns={"P00002": "P00001"}), tmp_path / "e.tsv")
    assert "repeats sample IDs: P00001" in cohort.refusal(expression=tmp_path / "e.tsv")
    assert "repeats gene IDs: G01" in cohort.refusal(expression=cohort.expression.rename(index={"G02": "G01"}))
    assert "different positions: G01" in cohort.refusal(genes=cohort.genes.replace({"G02": "G01"}))


def test_dates_for_gene_names_are_warned_of(cohort):
    assert "2-Sep" in cohort.run(expression=cohort.expression.rename(index={"G02": "2-Sep"})).warnings[0]


def test_a_typo_does_not_turn_a_number_into_a_category(cohort):
    covariates = cohort.covariates.astype(object)
    covariates.iloc[7, 0] = "5o"
    assert "covariate age holds mostly numbers, but also '5o'" in cohort.refusal(covariates=covariates)


def test_a_code_page_is_noted(cohort, tmp_path):
    as_text(cohort.covariates, tmp_path / "c.tsv", encoding="cp1252")
    assert "Windows-1252" in notes(cohort.run(covariates=tmp_path / "c.tsv"))
