"""Allele counts as a table: MatrixEQTL's layout, PLINK's .traw and .raw, or a DataFrame."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, is_path
from placid_mr.io.genotypes.source import GenotypeSource, checked_samples, variant_table
from placid_mr.io.genotypes.spool import Record, SpooledSource, Spooling, Variant
from placid_mr.io.ids import Samples
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import text
from placid_mr.io.tables.matrices import Layout
from placid_mr.io.tables.tables import Table, read_matrix_table, read_named_table, refuse_repeats

# The eQTL Catalogue, VCFtools, PLINK and EIGENSTRAT write such codes for a missing call.
_MISSING_CODES = (-1, -9, -99, -999, 9, 99)
_PLINK_RAW_START = ["fid", "iid", "pat", "mat"]  # The first columns of a .raw file.
_UNKNOWN_LOCATION = ("0", 0)  # A chromosome and a position.


def _is_plink_raw(table: Table) -> bool:
    header = table.header or []
    return [names.key(name) for name in header[: len(_PLINK_RAW_START)]] == _PLINK_RAW_START


def _share_of_samples(ids: list[str], sample_ids: list[str]) -> float:
    """Return the share of `ids` that match one of `sample_ids`."""
    samples = Samples(family=[""] * len(ids), ids=ids)
    matched = samples.match(sample_ids) >= 0
    return matched.sum() / len(ids)


def _rows_are_samples(table: Table, column_ids: list[str], other_ids: Collection[str]) -> bool:
    """Say whether the table has a row for each sample, rather than a column.

    The samples are on the side whose IDs match the other inputs better, or else on the side with more IDs. A first
    column that is named for samples or families decides for the rows in any case.
    """
    row_ids = [text(cells[0]) for _, cells in table.head]
    sample_ids = sorted(other_ids)
    column_share = _share_of_samples(column_ids, sample_ids)
    row_share = _share_of_samples(row_ids, sample_ids)
    if row_share > column_share or (row_share == column_share and len(row_ids) > len(column_ids)):
        return True
    header = table.header or []
    return names.key(header[0]) in names.SAMPLE + names.FAMILY


def _allele_columns(header: list[str]) -> tuple[int | None, int | None]:
    """Return the columns of the counted allele and of the other one. Both are None unless both are found.

    ALT stands in for whichever is not named. In a .traw it is the allele that is not counted; beside REF it is the
    counted one.
    """
    alt_column = names.find_column(header, ("alt",))
    counted_column = names.find_column(header, names.COUNTED_ALLELE)
    if counted_column is None:
        counted_column = alt_column
    other_column = names.find_column(header, names.OTHER_ALLELE)
    if other_column is None:
        other_column = alt_column
    if counted_column is None or other_column is None or counted_column == other_column:
        return None, None
    return counted_column, other_column


def _whole_position(position: float) -> int:
    """Return a position as an integer, with 0 for a missing one."""
    return int(np.nan_to_num(position))


def _records_by_row(table: Table, layout: Layout) -> Iterator[Record]:
    """Yield the records of a table that has a row for each variant."""
    header = table.header or []
    label_names = [header[column] for column in layout.labels]
    id_column = names.find_column(label_names, names.VARIANT)
    chrom_column = names.find_column(label_names, names.CHROM)
    pos_column = names.find_column(label_names, names.POSITION)
    counted_column, other_column = _allele_columns(label_names)
    if id_column is None and chrom_column != 0:
        id_column = 0  # Under any other name than the chromosome's, the first column holds the IDs.

    for line_number, labels, dosages in layout.read(table):
        chrom, pos = _UNKNOWN_LOCATION
        if chrom_column is not None and pos_column is not None:
            chrom = labels[chrom_column]
            pos = _whole_position(table.position((line_number, labels), pos_column))
        variant = Variant(
            variant_id="." if id_column is None else labels[id_column],
            chrom=chrom,
            pos=pos,
            counted_allele="" if counted_column is None else labels[counted_column],
            other_allele="" if other_column is None else labels[other_column],
        )
        yield variant, dosages


class MatrixSource(SpooledSource):
    """A table of allele counts or dosages, either way round."""

    def __init__(self, source: Any, other_ids: Collection[str], spooling: Spooling, journal: Journal) -> None:
        """`other_ids` are the IDs seen in the other inputs, which tell on which side the samples are."""
        table = read_matrix_table(source, "genotypes", journal)
        self.where = table.where
        self.files = [existing_file(source)] if is_path(source) else []
        # The sex column of a .raw holds numbers, and would pass for a variant.
        layout = Layout.of(table, ["sex"] if _is_plink_raw(table) else [])
        header = table.header or []
        column_ids = [header[column] for column in layout.values]
        if _rows_are_samples(table, column_ids, other_ids):
            records = self._records_by_column(table, layout, column_ids)
        else:
            self.samples = checked_samples(column_ids, self.where)
            records = _records_by_row(table, layout)
        self.spool(self._with_codes_as_missing(records, journal), spooling, journal)

    def _records_by_column(self, table: Table, layout: Layout, column_ids: list[str]) -> Iterator[Record]:
        """Yield the records of a table that has a column for each variant. `samples` is set before the first."""
        _, labels_by_sample, dosages_by_sample = zip(*layout.read(table), strict=True)
        id_column = table.column(names.SAMPLE) or 0
        id_label = layout.labels.index(id_column)
        ids = [labels[id_label] for labels in labels_by_sample]
        family = None
        if id_column != 0 and table.column(names.FAMILY) == 0:
            family = [labels[0] for labels in labels_by_sample]
        self.samples = checked_samples(ids, self.where, family=family)

        is_plink_raw = _is_plink_raw(table)
        dosages_by_variant = np.array(dosages_by_sample, np.float32).T  # (variants, samples)
        for column_id, dosages in zip(column_ids, dosages_by_variant, strict=True):
            if is_plink_raw:  # Its columns are named for the variant and the counted allele, as in rs1_A.
                variant_id, _, allele = column_id.rpartition("_")
            else:
                variant_id = column_id
                allele = ""
            yield Variant(variant_id=variant_id, chrom="0", pos=0, counted_allele=allele, other_allele=""), dosages

    def _with_codes_as_missing(self, records: Iterator[Record], journal: Journal) -> Iterator[Record]:
        """Yield the records with NaN for each code that means a missing call, and then report those codes."""
        code_counts: Counter[float] = Counter()
        highest_dosage = 0.0
        for variant, dosages in records:
            is_code = np.isin(dosages, _MISSING_CODES)
            if is_code.any():
                code_counts.update(dosages[is_code].tolist())
                dosages = np.where(is_code, np.nan, dosages)
            highest_dosage = max(highest_dosage, np.nanmax(dosages, initial=0))
            yield variant, dosages
        has_minus_one = -1 in code_counts
        if has_minus_one and highest_dosage <= 1:
            raise InputError(f"{self.where} runs from -1 to 1. Expected allele counts from 0 to 2: add 1 to each.")
        for code, count in code_counts.items():
            journal.note(f"{self.where}: {code:g} is taken as a missing call ({counted(count, 'time')}).")


def _read_locations(table: Table) -> dict[str, tuple[str, int]]:
    """Return the chromosome and position of each variant ID. An ID may repeat only with the same location."""
    id_column, chrom_column, pos_column = table.require(
        variant_id=(*names.VARIANT, ""), chrom=names.CHROM, pos=names.POSITION
    )
    rows = []
    for row in table.rows:
        _, cells = row
        rows.append((text(cells[id_column]), text(cells[chrom_column]), table.position(row, pos_column)))
    rows = list(dict.fromkeys(rows))
    refuse_repeats([variant_id for variant_id, _, _ in rows], "variant", table.where)
    return {variant_id: (chrom, _whole_position(pos)) for variant_id, chrom, pos in rows}


def place_variants(source: GenotypeSource, positions: Any, journal: Journal) -> None:
    """Give the source's variants the chromosomes and positions of a table such as MatrixEQTL's snpsloc."""
    table = read_named_table(positions, "variant_positions", names.VARIANT + names.CHROM + names.POSITION, journal)
    location_of_id = _read_locations(table)
    variants = source.variants
    ids = variants["variant_id"]
    absent = [variant_id for variant_id in ids if variant_id not in location_of_id]
    if len(absent) == len(variants):
        raise InputError(
            f"{table.where} has no variant in common with {source.where}. It has [{some(location_of_id, most=3)}]; the "
            f"genotypes have [{some(absent, most=3)}]. Use the same IDs in both."
        )
    if absent:
        journal.note(f"{table.where} has no position for {counted(len(absent), 'variant')} ({some(absent)}).")
    locations = [location_of_id.get(variant_id, _UNKNOWN_LOCATION) for variant_id in ids]
    source.variants = variant_table(
        ids=ids,
        chroms=[chrom for chrom, _ in locations],
        positions=[pos for _, pos in locations],
        counted=variants["counted_allele"],
        other=variants["other_allele"],
    )
