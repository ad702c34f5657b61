"""A matrix with labels on both sides, and how a plain table or an AnnData becomes one."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_GENES, MAX_SAMPLES, refuse_above
from placid_mr.io.files import existing_file, optional_module, suffix_of, text_lines
from placid_mr.io.tables import names
from placid_mr.io.tables.matrices import TOO_LARGE_ADVICE, Layout
from placid_mr.io.tables.tables import Table
from placid_mr.io.tables.values import copy_in_blocks

# These columns of an AnnData's `var` are kept. Its `var_names` are the gene IDs, so no other column may claim to be.
_ANNDATA_LABELS = (names.ANNOTATION - set(names.GENE)) | set(names.SYMBOL)


@dataclass(frozen=True)
class LabelledMatrix:
    """A matrix as it stands in its file. It is not yet known which side holds the samples."""

    where: str  # the name of the source in messages
    form: str  # the name of its format in messages
    label_names: list[str]  # the name of each column of labels
    labels: list[list[str]]  # each column of labels
    columns: list[str]  # the name of each column of values
    values: NDArray  # (rows, columns)
    is_bed: bool = False
    by_assay: bool = False  # whether a gene may be one of several assays of its symbol

    def all_ids(self) -> set[str]:
        """Return every name that may be a sample's: those in the header, and in the first two columns of labels."""
        return set(self.columns).union(*self.labels[:2])


def matrix_from_table(table: Table, source: Any, journal: Journal) -> LabelledMatrix:
    """Read the rows of a table. The name of the `source` that it came from tells BED and GCT files."""
    header = table.header or []
    longest_side = max(MAX_GENES, MAX_SAMPLES)
    refuse_above(longest_side, len(header), "columns", table.where, TOO_LARGE_ADVICE)
    layout = Layout.of(table, scattered=True)
    labels, values = layout.read_whole(table, longest_side, journal)

    has_bed_header = header[0].startswith("#") and names.key(header[0]) in names.CHROM
    matrix = LabelledMatrix(
        where=table.where,
        form=table.form,
        label_names=[header[column] for column in layout.labels],
        labels=labels,
        columns=[header[column] for column in layout.values],
        values=values,
        is_bed=suffix_of(source) == ".bed" or has_bed_header,
    )
    if suffix_of(source) == ".gct":
        _check_gct_size(source, matrix)
    return matrix


def _check_gct_size(source: Any, matrix: LabelledMatrix) -> None:
    lines = text_lines(existing_file(source), Journal())
    _, version_line = next(lines)
    _, size_line = next(lines)
    version = version_line.strip()
    # The line gives the rows and columns of values. In GCT 1.3 the annotation's columns and rows follow.
    sizes = size_line.split()
    declared_shape = sizes[:2]
    annotation_rows = sizes[3] if len(sizes) > 3 else None

    if version.startswith("#1.3") and annotation_rows != "0":
        raise InputError(f"{source} is GCT 1.3 with sample annotation rows. Remove those rows, or write GCT 1.2.")
    if version.startswith("#1.") and declared_shape != [str(length) for length in matrix.values.shape]:
        raise InputError(
            f"{source} declares {' by '.join(declared_shape)} values but holds {len(matrix.values)} by "
            f"{len(matrix.columns)}. It may be cut short: copy it again, or correct line 2."
        )


def read_h5ad(path: Path, journal: Journal) -> LabelledMatrix:
    anndata = optional_module("anndata", extra="anndata", needed_for=path)
    try:
        data = anndata.read_h5ad(path, backed="r")  # The other layers stay on the disk.
        try:
            return matrix_from_anndata(data, str(path), journal)
        finally:
            data.file.close()
    except (OSError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a readable AnnData file ({error}). Write it again.") from error


def matrix_from_anndata(data: Any, where: str, journal: Journal) -> LabelledMatrix:
    """Return an AnnData's X, with genes in rows."""
    is_on_disk = getattr(data, "isbacked", False)
    has_x = ("X" in data.file) if is_on_disk else (data.X is not None)
    if not has_x:
        raise InputError(f"{where} has no X matrix. Put the expression to use in X.")

    values = _anndata_values(data, where, journal)
    label_names = [name for name in data.var.columns if names.key(name) in _ANNDATA_LABELS]
    label_columns = [data.var_names] + [data.var[name] for name in label_names]
    return LabelledMatrix(
        where=where,
        form="AnnData",
        label_names=["gene_id", *label_names],
        labels=[list(map(str, column)) for column in label_columns],
        columns=list(map(str, data.obs_names)),
        values=values,
    )


def _anndata_values(data: Any, where: str, journal: Journal) -> NDArray:
    """Return a dense copy of X, with shape (genes, samples)."""
    stored = data.X  # It is asked for once, because a view copies itself each time.
    sample_count, gene_count = data.shape

    def read_genes(genes: slice) -> NDArray:
        return _dense(stored[:, genes]).T

    def read_samples(samples: slice) -> NDArray:
        return _dense(stored[samples])

    if getattr(stored, "format", "") == "csc" or isinstance(stored, np.ndarray):
        return copy_in_blocks(read_genes, shape=(gene_count, sample_count), where=where, journal=journal)
    return copy_in_blocks(read_samples, shape=(sample_count, gene_count), where=where, journal=journal).T


def _dense(block: Any) -> NDArray:
    return block.toarray() if hasattr(block, "toarray") else np.asarray(block)
