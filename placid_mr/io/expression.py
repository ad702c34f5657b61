"""Expression in any of its layouts, into genes × samples."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_GENES, MAX_SAMPLES, refuse_above
from placid_mr.core.rows import row_blocks
from placid_mr.io.files import existing_file, optional_module, suffix_of, text_lines
from placid_mr.io.ids import Samples
from placid_mr.io.positions import embedded_positions
from placid_mr.io.tables import names
from placid_mr.io.tables.codes import blank_codes
from placid_mr.io.tables.long import Pivoted, read_adat, read_long
from placid_mr.io.tables.matrices import Layout, sample_column, samples_in_columns
from placid_mr.io.tables.tables import read_matrix_table, refuse_repeats
from placid_mr.io.tables.values import gathered

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(rf"\d{{1,2}}[-/ ]{_MONTH}([-/ ]\d+)?|{_MONTH}[-/]\d{{2}}|\d{{4}}-\d\d-\d\d.*|\d+/\d+/\d+", re.I)
_TALLY = re.compile(  # A spreadsheet's sum, and the rows that HTSeq and STAR add to their counts.
    r"(grand )?totals?|__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)",
    re.I,
)
_ASSAY_CONTROL = re.compile(  # of MaxQuant, ERCC's spike-ins, Affymetrix, NanoString and Olink
    r"(REV|CON)__.*|ERCC-\d{5}|AFFX-.*|(NEG|POS)_[A-H](\(.*\))?|(inc|det|ext|amp)[a-z]*[ _.](ctrl|control)[ _.]?\d*.*",
    re.I,
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Expression:
    where: str
    genes: list[str]
    samples: list[str]
    values: NDArray  # (genes, samples)
    symbols: list[str]
    positions: pd.DataFrame | None  # chrom, start, end for each gene, where the file brings them
    by_assay: bool = False  # whether a gene may be one of several assays of its symbol


@dataclass(frozen=True)
class LabelledMatrix:
    """As it stands in the file: which side is the samples is not known yet."""

    where: str
    form: str
    label_names: list[str]
    labels: list[list[str]]  # one list for each label column
    columns: list[str]
    values: NDArray
    is_bed: bool = False
    by_assay: bool = False

    def all_ids(self) -> set[str]:
        return set(self.columns).union(*self.labels[:2])


def _from_anndata(data: Any, where: str, journal: Journal) -> LabelledMatrix:
    if ("X" not in data.file) if getattr(data, "isbacked", False) else data.X is None:
        raise InputError(f"{where} has no X matrix. Put the expression to use in X.")

    matrix = data.X  # Once, as a view copies itself each time that it is asked.
    by_gene = getattr(matrix, "format", "") == "csc" or isinstance(matrix, np.ndarray)

    def read(part: slice) -> NDArray:
        block = matrix[:, part] if by_gene else matrix[part]
        block = block.toarray() if hasattr(block, "toarray") else np.asarray(block)
        return block.T if by_gene else block

    values = gathered(read, data.shape[::-1] if by_gene else data.shape, where, journal)
    kept = [
        name for name in data.var.columns if names.key(name) in names.ANNOTATION - set(names.GENE) | set(names.SYMBOL)
    ]
    labels = [[str(cell) for cell in column] for column in (data.var_names, *(data.var[name] for name in kept))]
    samples = list(map(str, data.obs_names))
    return LabelledMatrix(where, "AnnData", ["gene_id", *kept], labels, samples, values if by_gene else values.T)


def _from_pivoted(read: Pivoted, where: str) -> LabelledMatrix:
    return LabelledMatrix(
        where, read.form, ["gene_id", "symbol"], [read.genes, read.symbols], read.samples, read.values, by_assay=True
    )


def _check_gct_size(source: Any, matrix: LabelledMatrix) -> None:
    lines = text_lines(existing_file(source), Journal())
    version, size = next(lines)[1].strip(), next(lines)[1].split()
    if version.startswith("#1.3") and size[3:4] != ["0"]:
        raise InputError(f"{source} is GCT 1.3 with sample annotation rows. Remove those rows, or write GCT 1.2.")
    if version.startswith("#1.") and size[:2] != [str(length) for length in matrix.values.shape]:
        raise InputError(
            f"{source} declares {' by '.join(size[:2])} values but holds {len(matrix.values)} by "
            f"{len(matrix.columns)}. It may be cut short: copy it again, or correct line 2."
        )


def read_labelled_matrix(source: Any, journal: Journal) -> LabelledMatrix:
    if suffix_of(source) == ".h5ad":
        path = existing_file(source)
        anndata = optional_module("anndata", "anndata", path)
        try:
            data = anndata.read_h5ad(path, backed="r")  # So that other layers stay on the disk.
            try:
                return _from_anndata(data, str(path), journal)
            finally:
                data.file.close()
        except (OSError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a readable AnnData file ({error}). Write it again.") from error
    if hasattr(source, "obs_names"):
        return _from_anndata(source, "the expression AnnData", journal)
    if suffix_of(source) == ".adat":
        return _from_pivoted(read_adat(existing_file(source), journal), str(source))
    table = read_matrix_table(source, "expression", journal)
    if pivoted := read_long(table, journal):
        return _from_pivoted(pivoted, table.where)
    header, longest = table.header or [], max(MAX_GENES, MAX_SAMPLES)
    refuse_above(longest, len(header), "columns", table.where, "Check that it is an expression matrix.")
    layout = Layout.of(table, scattered=True)
    labels, values = layout.read_whole(table, longest, journal)
    label_names = [header[column] for column in layout.labels]
    is_bed = suffix_of(source) == ".bed" or (header[0].startswith("#") and names.key(header[0]) in names.CHROM)
    columns = [header[column] for column in layout.values]
    matrix = LabelledMatrix(table.where, table.form, label_names, labels, columns, values, is_bed)
    if suffix_of(source) == ".gct":
        _check_gct_size(source, matrix)
    return matrix


def is_tally(gene_id: str) -> bool:
    return _TALLY.fullmatch(gene_id) is not None


def is_control(gene_id: str) -> bool:
    return _ASSAY_CONTROL.fullmatch(gene_id) is not None


def check_gene_ids(genes: list[str], where: str, journal: Journal) -> None:
    refuse_above(MAX_GENES, len(genes), "genes", where, "Keep one row for each gene.")
    if dates := [gene for gene in genes if _DATE.fullmatch(gene)]:
        journal.warn(
            f"{where}: a spreadsheet seems to have made dates of gene names: {some(dates, 10)}. "
            "Restore them (2-Sep was SEPT2), or they will not match other files."
        )
    if unusable := [repr(gene) for gene in genes if not gene or _CONTROL.search(gene)]:
        raise InputError(
            f"{where} has gene IDs that are empty or hold control characters: {some(unusable)}. Name them."
        )
    refuse_repeats(genes, "gene", where)


def _gene_column(matrix: LabelledMatrix) -> int:
    """The first column, unless it holds row numbers, symbols or positions and another is named for IDs."""
    first = names.key(matrix.label_names[0])
    if first in names.CHROM and len(matrix.labels) > 3 and matrix.is_bed:
        return 3
    yields = first in names.ANNOTATION or (not first and all(map(str.isdigit, matrix.labels[0])))
    named = names.find_columns(matrix.label_names, names.GENE)
    if first not in names.SYMBOL and first in names.GENE:
        named = [column for column in named if names.key(matrix.label_names[column]) not in names.SYMBOL]
    return named[0] if named and yields else 0


def _without_repeated_controls(
    ids: list[str], values: NDArray, samples: Samples, where: str, journal: Journal
) -> tuple[list[str], NDArray]:
    """A name that repeats and is nobody's, as of a control on each plate or a column of p-values beside each sample."""
    repeated = [name for name, times in Counter(ids).items() if times > 1]
    if not (aside := {name for name, place in zip(repeated, samples.match(repeated), strict=True) if place < 0}):
        return ids, values
    journal.note(f"{where}: set aside, as they repeat and have no genotypes: {some(sorted(aside), 10)}.")
    return [name for name in ids if name not in aside], values[:, [name not in aside for name in ids]]


def orient_expression(matrix: LabelledMatrix, samples: Samples, journal: Journal) -> Expression:
    where = matrix.where
    if min(matrix.values.shape) == 1:
        if len(matrix.labels) > 1 and all(len(set(column)) < len(column) / 2 for column in matrix.labels[:2]):
            raise InputError(
                f"{where} is a long table, with one value a row. Name its columns sample_id, gene_id and value, or "
                "reshape it into a matrix."
            )
        raise InputError(
            f"{where} holds {counted(len(matrix.values), 'row')} and {counted(len(matrix.columns), 'column')} of "
            "values, so only one sample or one gene. A network needs many samples and at least two genes."
        )
    down = sample_column(matrix.label_names, matrix.labels, samples)
    if samples_in_columns(where, matrix.label_names[0], matrix.columns, down, samples):
        id_column = _gene_column(matrix)
        genes, sample_ids, values, side = matrix.labels[id_column], matrix.columns, matrix.values, "rows"
        symbol = next((c for c in names.find_columns(matrix.label_names, names.SYMBOL) if c != id_column), None)
        symbols = matrix.labels[symbol] if symbol is not None else [""] * len(genes)
        positions = embedded_positions(where, matrix.label_names, matrix.labels, matrix.is_bed)
    else:
        genes, sample_ids, values, side = matrix.columns, down[1], matrix.values.T, "columns"
        symbols, positions = [""] * len(genes), None
    others = f"; annotation columns: {some(matrix.label_names, 60)}" if len(matrix.labels) > 1 else ""
    journal.note(f"{where}: {matrix.form}; {len(genes):,} genes in {side}, {len(sample_ids):,} samples{others}.")
    check_gene_ids(genes, where, journal)
    sample_ids, values = _without_repeated_controls(sample_ids, values, samples, where, journal)
    refuse_repeats(sample_ids, "sample", where)
    # Among the genotyped samples alone: any other column may be a gene's length, or a blank well.
    blank_codes(values, where, journal, samples.match(sample_ids) >= 0)
    if any(np.isinf(values[part]).any() for part in row_blocks(*values.shape)):
        gene, sample = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"{where}: gene {genes[gene]} is infinite in sample {sample_ids[sample]}, perhaps from log(0). "
            "Write NA there, or give the values before the log."
        )
    return Expression(where, genes, sample_ids, values, symbols, positions, matrix.by_assay)
