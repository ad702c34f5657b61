"""Gene positions from a table, BED, GTF or GFF3. All come out 1-based, with both ends included."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.chromosomes import is_unplaced, plain_chromosome, rank_of_copy, spelled_like
from placid_mr.io.files import existing_file, suffix_of, text_lines
from placid_mr.io.ids import match_genes
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import Numbers, is_missing, text
from placid_mr.io.tables.tables import Table, read_named_table

_GTF_ATTRIBUTE = re.compile(r'(\w+) +(?:"([^"]*)"|([^;\s]+))')
_SAME_GENE = 250_000  # Rows of one ID that lie this near are its transcripts or exons.
_KNOWN = names.GENE + names.CHROM + names.START + names.END + names.TSS


@dataclass(frozen=True)
class Annotation:
    where: str
    form: str
    ids: list[list[str]]  # each column that might hold the expression's gene IDs
    genes: pd.DataFrame  # symbol, chrom, start, end


def _tidy(symbols: Sequence[str], chroms: Sequence[str], starts: Any, ends: Any, zero_based: bool) -> pd.DataFrame:
    """Ends given the wrong way round, as for the minus strand, are swapped."""
    start, end = np.asarray(starts, float), np.asarray(ends, float)
    start, end = np.fmin(start, end), np.fmax(start, end)
    unplaced = {chrom for chrom in set(chroms) if is_unplaced(chrom) or is_missing(chrom)}
    placed = ~np.isnan(start) & np.array([chrom not in unplaced for chrom in chroms], bool)
    return pd.DataFrame(
        {
            "symbol": ["" if is_missing(symbol) else symbol for symbol in symbols],
            "chrom": np.where(placed, np.array(chroms, object), ""),
            "start": np.where(placed, np.minimum(start + zero_based, end), np.nan),
            "end": np.where(placed, end, np.nan),
        }
    )


def _span_columns(header: Sequence[str]) -> tuple[int | None, int | None]:
    start, end, site = (names.find_column(header, spellings) for spellings in (names.START, names.END, names.TSS))
    start = site if start is None else start
    return start, start if end is None else end


def embedded_positions(where: str, header: list[str], columns: list[list[str]], is_bed: bool) -> pd.DataFrame | None:
    """Positions among the annotation columns of an expression matrix."""
    chrom, (start, end) = names.find_column(header, names.CHROM), _span_columns(header)
    if chrom is None or start is None or end is None:
        return None
    try:
        # featureCounts lists every exon, with semicolons between.
        starts = [min(map(Numbers().position, cell.split(";"))) for cell in columns[start]]
        ends = [max(map(Numbers().position, cell.split(";"))) for cell in columns[end]]
    except ValueError as error:
        raise InputError(
            f"{where}: a gene's start or end is not a position ({error}). Correct it, or write NA."
        ) from None
    chroms = [cell.split(";")[0] for cell in columns[chrom]]
    return _tidy([""] * len(chroms), chroms, starts, ends, is_bed)


def _attributes(field: str) -> dict[str, str]:
    if re.match(r"\s*\w+=", field):
        pairs = (item.strip().partition("=") for item in field.split(";"))
        return {name: unquote(value) for name, _, value in pairs}
    return {name: quoted or bare for name, quoted, bare in _GTF_ATTRIBUTE.findall(field)}


def _read_gtf(path: Path, journal: Journal) -> Annotation:
    """Gene records; in a file that has none, the span of each gene's other records."""
    spans: dict[bool, dict[tuple[str, str], list[Any]]] = {True: {}, False: {}}
    for number, line in text_lines(path, journal):
        if line.startswith(("##FASTA", ">")):
            break
        if line.startswith(("#", "track ", "browser ")):
            continue
        fields = line.split("\t")
        if len(fields) < 9 or not (fields[3].isdecimal() and fields[4].isdecimal()):
            raise InputError(
                f"{path}, line {number} is not a GTF or GFF3 record of nine tab-separated fields. Mend it."
            )
        is_gene = fields[2].lower().endswith("gene")
        if is_gene or not spans[True]:
            found = _attributes(fields[8])
            name = found.get("gene_id") or (re.sub("^gene[:-]", "", found.get("ID", "")) if is_gene else "")
            if name:
                symbol = found.get("gene_name") or found.get("gene") or found.get("Name", "")
                start, end = float(fields[3]), float(fields[4])
                span = spans[is_gene].setdefault((name, fields[0]), [symbol, start, end])
                span[1:] = min(span[1], start), max(span[2], end)
    if not (genes := spans[True] or spans[False]):
        raise InputError(f"{path} has no gene record and no gene_id attribute. Give a gene annotation.")
    ids, chroms = zip(*genes, strict=True)
    symbols, starts, ends = zip(*genes.values(), strict=True)
    return Annotation(str(path), "GTF or GFF3", [list(ids), list(symbols)], _tidy(symbols, chroms, starts, ends, False))


def _is_gtf(source: Any) -> bool:
    if suffix_of(source) in {".gtf", ".gff", ".gff3"}:
        return True
    if suffix_of(source) not in {".txt", ".tsv"}:
        return False
    record = re.compile(r"([^\t]*\t){3}\d+\t\d+\t[^\t]*\t[-+.?]\t[.012]\t.*(gene_id |ID=)")
    return any(record.match(line) for _, line in islice(text_lines(existing_file(source), Journal()), 50))


def _layout(table: Table, is_bed: bool) -> tuple[list[int], int, int, int]:
    """ID columns, then the chromosome, start and end columns."""
    if table.header is None and is_bed and table.width >= 4:
        return [3], 0, 1, 2
    header = table.header or []
    ids = names.find_columns(header, names.GENE) + (
        [0] if header and names.key(header[0]) not in names.ANNOTATION else []
    )
    start, end = _span_columns(header)
    if not ids or start is None or end is None:
        table.require(gene_id=names.GENE, chrom=names.CHROM, start=names.START, end=names.END)
    return ids, table.require(chrom=names.CHROM)[0], start or 0, end or 0


def read_annotation(source: Any, journal: Journal) -> Annotation:
    if _is_gtf(source):
        return _read_gtf(existing_file(source), journal)
    # Genes are often called things like S1, which must not make a BED record pass for a header.
    is_bed = suffix_of(source) == ".bed"
    table = read_named_table(source, "genes", names.CHROM if is_bed else _KNOWN, journal)
    is_bed = is_bed or "chromstart" in map(names.key, table.header or [])
    ids, chrom, start, end = _layout(table, is_bed)
    symbol = next((c for c in names.find_columns(table.header or [], names.SYMBOL) if c != ids[0]), None)
    if symbol is not None and names.key((table.header or [])[symbol]) == "description":
        symbol = None
    rows = list(table.rows)
    genes = _tidy(
        ["" if symbol is None else text(cells[symbol]) for _, cells in rows],
        [text(cells[chrom]) for _, cells in rows],
        [table.position(row, start) for row in rows],
        [table.position(row, end) for row in rows],
        is_bed,
    )
    form = "BED, with 0-based starts" if is_bed else f"{table.form}, with 1-based starts"
    return Annotation(table.where, form, [[text(cells[column]) for _, cells in rows] for column in ids], genes)


def _one_copy_each(table: pd.DataFrame, where: str, journal: Journal) -> pd.DataFrame:
    """A gene's copy on Y or on a patch gives way, and rows that lie together, as transcripts do, become their span."""
    repeated = table["id"].duplicated(keep=False)
    if not repeated.any():
        return table
    copies = table[repeated]
    rank = copies["chrom"].map(rank_of_copy)
    has_x = (copies["chrom"].map(plain_chromosome) == "X").groupby(copies["id"]).transform("any")
    rank = rank.mask((rank == 1) & ~has_x, 0)  # Y gives way to X alone.
    spare = rank > rank.groupby(copies["id"]).transform("min")
    if spare.any():
        names = copies["id"][spare].unique()
        journal.note(
            f"{where}: copies on Y or on patches passed over for {counted(len(names), 'gene')} ({some(names)})."
        )
    copies = copies[~spare]
    by_gene = copies.groupby("id")
    joined = (by_gene["chrom"].transform("nunique") == 1) & (
        by_gene["start"].transform("max") <= by_gene["end"].transform("min") + _SAME_GENE
    )
    if len(names := copies["id"][joined & copies["id"].duplicated()].unique()):
        journal.note(f"{where}: neighbouring rows joined for {counted(len(names), 'gene')} ({some(names)}).")
    spans = copies.assign(start=by_gene["start"].transform("min"), end=by_gene["end"].transform("max"))
    return pd.concat([table[~repeated], copies[~joined], spans[joined].drop_duplicates("id")])


def with_own_positions(annotated: pd.DataFrame, own: pd.DataFrame, where: str, journal: Journal) -> pd.DataFrame:
    """A gene that the annotation lacks keeps the position that its own file gives. The two have the same rows."""
    lacking = (annotated["chrom"] == "") & (own["chrom"] != "")
    if not lacking.any():
        return annotated
    chrom = own["chrom"].map(spelled_like(set(own["chrom"]), set(annotated["chrom"])))
    journal.note(f"{counted(int(lacking.sum()), 'gene')} absent from --genes kept the position given in {where}.")
    return annotated.assign(
        chrom=annotated["chrom"].mask(lacking, chrom),
        start=annotated["start"].mask(lacking, own["start"]),
        end=annotated["end"].mask(lacking, own["end"]),
    )


def positions_of(genes: list[str], annotation: Annotation, journal: Journal) -> tuple[pd.DataFrame, pd.DataFrame]:
    """symbol, chrom, start and end for each of the expression's genes; and the other genes, with gene_id and label."""
    where = annotation.where
    options = [list(dict.fromkeys(column)) for column in annotation.ids]
    found = [int((match_genes(genes, option, where, Journal()) >= 0).sum()) for option in options]
    best = found.index(max(found))
    if not found[best]:
        raise InputError(
            f"{where} has no gene in common with the expression. It has [{some(options[0], 3)}]; the expression "
            f"has [{some(genes, 3)}]. Use the same kind of gene ID in both."
        )
    places = match_genes(genes, options[best], where, journal)
    matched = [options[best][place] if place >= 0 else None for place in places]
    table = annotation.genes.assign(id=annotation.ids[best])
    measured = table["id"].astype(object).isin(matched)  # Arrow's strings are slow to match against a list.
    others = table.assign(gene_id=annotation.ids[0])[~measured].drop_duplicates("gene_id")
    others = others.assign(label=others["symbol"].mask(others["symbol"] == "", others["gene_id"]))
    table = table[measured].drop_duplicates(["id", "chrom", "start", "end"])
    table = _one_copy_each(table, where, journal)
    repeated = table["id"].duplicated(keep=False)
    if repeated.any() and best == 0:
        raise InputError(
            f"{where} repeats gene IDs with different positions: {some(table['id'][repeated].unique(), 10)}. "
            "Keep one row for each gene."
        )
    if repeated.any():
        unclear = table["id"][repeated].unique()
        journal.warn(
            f"{where}: {counted(len(unclear), 'gene name')} with several positions got none ({some(unclear)})."
        )
    table = table[~repeated].set_index("id").reindex(matched).reset_index(drop=True)
    table = table.assign(symbol=table["symbol"].fillna(""), chrom=table["chrom"].fillna(""))
    journal.note(f"{where}: {annotation.form}; positions for {table['start'].count():,} of {len(genes):,} genes.")
    return table, others
