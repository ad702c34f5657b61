"""Read expression in any of its layouts, into a matrix of genes by samples.

There are two steps. `read_labelled_matrix` takes the matrix as it stands. Once the genotyped samples are known,
`orient_expression` works out which side holds them.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_GENES, refuse_above
from placid_mr.core.rows import row_blocks
from placid_mr.io.files import existing_file, suffix_of
from placid_mr.io.ids import Samples
from placid_mr.io.positions import BED_NAME_COLUMN, embedded_positions
from placid_mr.io.tables import names
from placid_mr.io.tables.codes import blank_codes
from placid_mr.io.tables.labelled import LabelledMatrix, matrix_from_anndata, matrix_from_table, read_h5ad
from placid_mr.io.tables.long import read_adat, read_long
from placid_mr.io.tables.orientation import best_sample_column, has_samples_in_columns
from placid_mr.io.tables.tables import read_matrix_table, refuse_repeats

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"\d{{1,2}}[-/ ]{_MONTH}([-/ ]\d+)?"  # 2-Sep or 2-Sep-2020
    rf"|{_MONTH}[-/]\d{{2}}"  # Sep-02
    r"|\d{4}-\d\d-\d\d.*"  # 2020-09-02
    r"|\d+/\d+/\d+",  # 9/2/2020
    re.IGNORECASE,
)
# These rows are added to the counts of the genes.
_TALLY = re.compile(
    r"(grand )?totals?"  # by a spreadsheet
    r"|__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"  # by HTSeq
    r"|N_(unmapped|multimapping|noFeature|ambiguous)",  # by STAR
    re.IGNORECASE,
)
_ASSAY_CONTROL = re.compile(
    r"(REV|CON)__.*"  # MaxQuant
    r"|ERCC-\d{5}"  # ERCC's spike-ins
    r"|AFFX-.*"  # Affymetrix
    r"|(NEG|POS)_[A-H](\(.*\))?"  # NanoString
    r"|(inc|det|ext|amp)[a-z]*[ _.](ctrl|control)[ _.]?\d*.*",  # Olink
    re.IGNORECASE,
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Expression:
    """The expression as it was given, with genes in rows. Its samples need not all be genotyped."""

    where: str  # the name of the source in messages
    genes: list[str]
    samples: list[str]
    values: NDArray  # (genes, samples)
    symbols: list[str]  # each gene's symbol, which is empty if the file gives none
    positions: pd.DataFrame | None  # chrom, start and end for each gene, where the file brings them
    by_assay: bool = False  # whether a gene may be one of several assays of its symbol


def read_labelled_matrix(source: Any, journal: Journal) -> LabelledMatrix:
    """Read expression from a file or an object, without deciding which side holds the samples."""
    if suffix_of(source) == ".h5ad":
        return read_h5ad(existing_file(source), journal)
    if hasattr(source, "obs_names"):
        return matrix_from_anndata(source, "the expression AnnData", journal)
    if suffix_of(source) == ".adat":
        return read_adat(existing_file(source), where=str(source), journal=journal)

    table = read_matrix_table(source, "expression", journal)
    pivoted = read_long(table, journal)
    if pivoted is not None:
        return pivoted
    return matrix_from_table(table, source, journal)


def is_tally(gene_id: str) -> bool:
    """Return whether a row is a total, or a count of reads that belong to no gene."""
    return _TALLY.fullmatch(gene_id) is not None


def is_control(gene_id: str) -> bool:
    """Return whether a row is one of an assay's own controls."""
    return _ASSAY_CONTROL.fullmatch(gene_id) is not None


def check_gene_ids(genes: list[str], where: str, journal: Journal) -> None:
    """Refuse gene IDs that are too many, empty, unprintable or repeated, and warn of any that look like dates."""
    refuse_above(MAX_GENES, len(genes), "genes", where, "Keep one row for each gene.")
    dates = [gene for gene in genes if _DATE.fullmatch(gene)]
    if dates:
        journal.warn(
            f"{where}: a spreadsheet seems to have made dates of gene names: {some(dates, most=10)}. "
            "Restore them (2-Sep was SEPT2), or they will not match other files."
        )
    unusable = [repr(gene) for gene in genes if not gene or _CONTROL_CHARACTER.search(gene)]
    if unusable:
        raise InputError(
            f"{where} has gene IDs that are empty or hold control characters: {some(unusable)}. Name them."
        )
    refuse_repeats(genes, "gene", where)


def orient_expression(matrix: LabelledMatrix, samples: Samples, journal: Journal) -> Expression:
    """Put the genes in rows, and check the IDs and values. Codes for missing become NaN, in `matrix` too."""
    _refuse_single_row_or_column(matrix)
    expression = _oriented(matrix, samples, journal)
    check_gene_ids(expression.genes, expression.where, journal)
    expression = _without_repeated_controls(expression, samples, journal)
    refuse_repeats(expression.samples, "sample", expression.where)

    # Codes are sought among the genotyped samples alone: any other column may be a gene's length, or a blank well.
    is_genotyped = samples.match(expression.samples) >= 0
    blank_codes(expression.values, expression.where, journal, column_mask=is_genotyped)
    _refuse_infinite_values(expression)
    return expression


def _refuse_single_row_or_column(matrix: LabelledMatrix) -> None:
    if min(matrix.values.shape) != 1:
        return
    # In a long table the first two columns, of samples and of genes, both repeat themselves.
    id_columns = matrix.labels[:2]
    if len(id_columns) == 2 and all(len(set(column)) < len(column) / 2 for column in id_columns):
        raise InputError(
            f"{matrix.where} is a long table, with one value a row. Name its columns sample_id, gene_id and value, or "
            "reshape it into a matrix."
        )
    raise InputError(
        f"{matrix.where} holds {counted(len(matrix.values), 'row')} and {counted(len(matrix.columns), 'column')} of "
        "values, so only one sample or one gene. A network needs many samples and at least two genes."
    )


def _oriented(matrix: LabelledMatrix, samples: Samples, journal: Journal) -> Expression:
    sample_column = best_sample_column(matrix.label_names, matrix.labels, samples)
    genes_are_rows = has_samples_in_columns(
        where=matrix.where,
        first_name=matrix.label_names[0],
        header_ids=matrix.columns,
        sample_column=sample_column,
        samples=samples,
    )
    expression = _from_gene_rows(matrix) if genes_are_rows else _from_gene_columns(matrix, sample_column.ids)

    side = "rows" if genes_are_rows else "columns"
    contents = f"{len(expression.genes):,} genes in {side}, {len(expression.samples):,} samples"
    if len(matrix.labels) > 1:
        contents += f"; annotation columns: {some(matrix.label_names, most=60)}"
    journal.note(f"{matrix.where}: {matrix.form}; {contents}.")
    return expression


def _from_gene_rows(matrix: LabelledMatrix) -> Expression:
    id_column = _gene_id_column(matrix)
    genes = matrix.labels[id_column]
    symbol_columns = [column for column in names.find_columns(matrix.label_names, names.SYMBOL) if column != id_column]
    return Expression(
        where=matrix.where,
        genes=genes,
        samples=matrix.columns,
        values=matrix.values,
        symbols=matrix.labels[symbol_columns[0]] if symbol_columns else [""] * len(genes),
        positions=embedded_positions(matrix.where, matrix.label_names, matrix.labels, is_bed=matrix.is_bed),
        by_assay=matrix.by_assay,
    )


def _from_gene_columns(matrix: LabelledMatrix, sample_ids: list[str]) -> Expression:
    return Expression(
        where=matrix.where,
        genes=matrix.columns,
        samples=sample_ids,
        values=matrix.values.T,
        symbols=[""] * len(matrix.columns),
        positions=None,
        by_assay=matrix.by_assay,
    )


def _gene_id_column(matrix: LabelledMatrix) -> int:
    """Return the first column, unless it holds row numbers, symbols or positions and another is named for IDs."""
    keys = [names.key(name) for name in matrix.label_names]
    first_key = keys[0]
    if matrix.is_bed and first_key in names.CHROM and len(matrix.labels) > BED_NAME_COLUMN:
        return BED_NAME_COLUMN

    holds_row_numbers = not first_key and all(label.isdigit() for label in matrix.labels[0])
    if first_key not in names.ANNOTATION and not holds_row_numbers:
        return 0

    named = names.find_columns(matrix.label_names, names.GENE)
    if first_key in names.GENE and first_key not in names.SYMBOL:  # A column of IDs never gives way to symbols.
        named = [column for column in named if keys[column] not in names.SYMBOL]
    return named[0] if named else 0


def _without_repeated_controls(expression: Expression, samples: Samples, journal: Journal) -> Expression:
    """Drop the columns whose name repeats and is no genotyped sample's.

    Such a column is a control on each plate, say, or the p-values that stand beside each sample.
    """
    repeated = [name for name, count in Counter(expression.samples).items() if count > 1]
    dropped = {name for name, index in zip(repeated, samples.match(repeated), strict=True) if index < 0}
    if not dropped:
        return expression

    shown = some(sorted(dropped), most=10)
    journal.note(f"{expression.where}: set aside, as they repeat and have no genotypes: {shown}.")
    is_kept = [name not in dropped for name in expression.samples]
    kept = [name for name in expression.samples if name not in dropped]
    return replace(expression, samples=kept, values=expression.values[:, is_kept])


def _refuse_infinite_values(expression: Expression) -> None:
    values = expression.values
    if any(np.isinf(values[rows]).any() for rows in row_blocks(*values.shape)):
        gene, sample = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"{expression.where}: gene {expression.genes[gene]} is infinite in sample {expression.samples[sample]}, "
            "perhaps from log(0). Write NA there, or give the values before the log."
        )
