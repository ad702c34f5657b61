"""Allele counts as a table: MatrixEQTL's layout, PLINK's .traw and .raw, or a DataFrame."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, is_path
from placid_mr.io.genotypes.source import GenotypeSource, checked_samples, variant_table
from placid_mr.io.genotypes.spool import Record, SpooledSource, Spooling
from placid_mr.io.ids import Samples
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import text
from placid_mr.io.tables.matrices import Layout
from placid_mr.io.tables.tables import Table, read_matrix_table, read_named_table, refuse_repeats

_MISSING_CODES = (-1, -9, -99, -999, 9, 99)  # of the eQTL Catalogue and VCFtools, of PLINK, and of EIGENSTRAT


def _allele_columns(header: list[str]) -> tuple[int | None, int | None]:
    """In a .traw, ALT is the allele that is not counted. Beside REF it is the counted one."""
    counted_allele, other = (
        names.find_column(header, names.COUNTED_ALLELE),
        names.find_column(header, names.OTHER_ALLELE),
    )
    alt = names.find_column(header, ("alt",))
    found = (alt if counted_allele is None else counted_allele, alt if other is None else other)
    return found if None not in found and found[0] != found[1] else (None, None)


class MatrixSource(SpooledSource):
    def __init__(self, source: Any, other_ids: Collection[str], spooling: Spooling, journal: Journal) -> None:
        """`other_ids` are the IDs seen in the other inputs, which tell where the samples are."""
        table = read_matrix_table(source, "genotypes", journal)
        self.where, self.files = table.where, [existing_file(source)] if is_path(source) else []
        header = table.header or []
        is_raw = [names.key(name) for name in header[:4]] == ["fid", "iid", "pat", "mat"]
        layout = Layout.of(table, ["sex"] if is_raw else [])
        across = [header[column] for column in layout.values]
        down = [text(cells[0]) for _, cells in table.head]
        wanted = sorted(other_ids)
        in_header, in_rows = (
            ((Samples([""] * len(ids), ids).match(wanted) >= 0).sum() / len(ids), len(ids)) for ids in (across, down)
        )
        if in_rows > in_header or names.key(header[0]) in names.SAMPLE + names.FAMILY:
            records = self._by_column(table, layout, across, is_raw)
        else:
            self.samples = checked_samples([""] * len(across), across, self.where)
            records = self._by_row(table, layout)
        self.spool(self._without_codes(records, journal), spooling, journal)

    def _without_codes(self, records: Iterator[Record], journal: Journal) -> Iterator[Record]:
        seen: Counter[float] = Counter()
        highest = 0.0
        for row, values in records:
            if (coded := np.isin(values, _MISSING_CODES)).any():
                seen.update(values[coded].tolist())
                values = np.where(coded, np.nan, values)
            highest = max(highest, np.nanmax(values, initial=0))
            yield row, values
        if seen[-1] and highest <= 1:
            raise InputError(f"{self.where} runs from -1 to 1. Expected allele counts from 0 to 2: add 1 to each.")
        for code, times in seen.items():
            journal.note(f"{self.where}: {code:g} is taken as a missing call ({counted(times, 'time')}).")

    def _by_row(self, table: Table, layout: Layout) -> Iterator[Record]:
        header = [(table.header or [])[column] for column in layout.labels]
        name, chrom, pos = (names.find_column(header, n) for n in (names.VARIANT, names.CHROM, names.POSITION))
        counted_allele, other = _allele_columns(header)
        for line, labels, values in layout.read(table):
            place = ("0", 0)
            if chrom is not None and pos is not None:
                place = (labels[chrom], int(np.nan_to_num(table.position((line, labels), pos))))
            alleles = ("", "") if counted_allele is None or other is None else (labels[counted_allele], labels[other])
            yield ("." if name is None and chrom == 0 else labels[name or 0], *place, *alleles), values

    def _by_column(self, table: Table, layout: Layout, variants: list[str], is_raw: bool) -> Iterator[Record]:
        _, labels, rows = zip(*layout.read(table), strict=True)
        column = table.column(names.SAMPLE) or 0
        family = [row[0] if column and table.column(names.FAMILY) == 0 else "" for row in labels]
        self.samples = checked_samples(family, [row[layout.labels.index(column)] for row in labels], self.where)
        for name, values in zip(variants, np.array(rows, np.float32).T, strict=True):
            variant, _, allele = name.rpartition("_") if is_raw else (name, "", "")  # A .raw has rs1_A.
            yield (variant, "0", 0, allele, ""), values


def place_variants(source: GenotypeSource, positions: Any, journal: Journal) -> None:
    """Take chromosomes and positions from a table such as MatrixEQTL's snpsloc."""
    table = read_named_table(positions, "variant_positions", names.VARIANT + names.CHROM + names.POSITION, journal)
    name, chrom, pos = table.require(variant_id=(*names.VARIANT, ""), chrom=names.CHROM, pos=names.POSITION)
    rows = list(
        dict.fromkeys((text(row[1][name]), text(row[1][chrom]), table.position(row, pos)) for row in table.rows)
    )
    refuse_repeats([row[0] for row in rows], "variant", table.where)
    place_of = {variant: (chromosome, int(np.nan_to_num(position))) for variant, chromosome, position in rows}
    variants = source.variants
    absent = [variant for variant in variants["variant_id"] if variant not in place_of]
    if len(absent) == len(variants):
        raise InputError(
            f"{table.where} has no variant in common with {source.where}. It has [{some(place_of, 3)}]; the "
            f"genotypes have [{some(absent, 3)}]. Use the same IDs in both."
        )
    if absent:
        journal.note(f"{table.where} has no position for {counted(len(absent), 'variant')} ({some(absent)}).")
    chroms, places = zip(*(place_of.get(variant, ("0", 0)) for variant in variants["variant_id"]), strict=True)
    source.variants = variant_table(
        variants["variant_id"], chroms, places, variants["counted_allele"], variants["other_allele"]
    )
