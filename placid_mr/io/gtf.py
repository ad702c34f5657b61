"""Read the span of each gene from a GTF or GFF3 file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, suffix_of, text_lines

# A record has nine fields, of which these are read.
_FIELD_COUNT = 9
_CHROM = 0
_FEATURE_TYPE = 2
_START = 3
_END = 4
_ATTRIBUTES = 8

_RECORD = re.compile(r"([^\t]*\t){3}\d+\t\d+\t[^\t]*\t[-+.?]\t[.012]\t.*(gene_id |ID=)")
_LINES_SEARCHED = 50  # A .txt or .tsv file is taken for a GTF if it has a record among this many lines.
_GFF3_ATTRIBUTE_START = re.compile(r"\s*\w+=")  # ID=gene:A;Name=B
_GTF_ATTRIBUTE = re.compile(r'(\w+) +(?:"([^"]*)"|([^;\s]+))')  # gene_id "A"; level 2;


@dataclass
class GeneSpan:
    """The extent of a gene on one chromosome. It is 1-based, with both ends included."""

    gene_id: str
    symbol: str
    chrom: str
    start: float
    end: float
    biotype: str


def is_gtf(source: Any) -> bool:
    """Return whether a source is a GTF or GFF3 file, by its name or by its first lines."""
    suffix = suffix_of(source)
    if suffix in {".gtf", ".gff", ".gff3"}:
        return True
    if suffix not in {".txt", ".tsv"}:
        return False
    first_lines = islice(text_lines(existing_file(source), Journal()), _LINES_SEARCHED)
    return any(_RECORD.match(line) for _, line in first_lines)


def read_gene_spans(path: Path, journal: Journal) -> list[GeneSpan]:
    """Return the file's gene records or, if it has none, the span of each gene's other records."""
    # Both are keyed by gene ID and chromosome.
    from_gene_records: dict[tuple[str, str], GeneSpan] = {}
    from_other_records: dict[tuple[str, str], GeneSpan] = {}
    for fields in _records(path, journal):
        if fields[_FEATURE_TYPE].lower().endswith("gene"):
            _add_record(from_gene_records, fields, is_gene=True)
        elif not from_gene_records:
            _add_record(from_other_records, fields, is_gene=False)

    spans = from_gene_records or from_other_records
    if not spans:
        raise InputError(f"{path} has no gene record and no gene_id attribute. Give a gene annotation.")
    return list(spans.values())


def _records(path: Path, journal: Journal) -> Iterator[list[str]]:
    """Yield the fields of each record, up to any sequences at the end of the file."""
    for number, line in text_lines(path, journal):
        if line.startswith(("##FASTA", ">")):
            return
        if line.startswith(("#", "track ", "browser ")):
            continue
        fields = line.split("\t")
        if len(fields) < _FIELD_COUNT or not fields[_START].isdecimal() or not fields[_END].isdecimal():
            raise InputError(
                f"{path}, line {number} is not a GTF or GFF3 record of nine tab-separated fields. Mend it."
            )
        yield fields


def _add_record(spans: dict[tuple[str, str], GeneSpan], fields: list[str], *, is_gene: bool) -> None:
    """Start or widen the span of the record's gene. A record that names no gene is ignored."""
    attributes = _parse_attributes(fields[_ATTRIBUTES])
    gene_id = attributes.get("gene_id")
    if not gene_id and is_gene:
        gene_id = re.sub("^gene[:-]", "", attributes.get("ID", ""))
    if not gene_id:
        return

    chrom = fields[_CHROM]
    start = float(fields[_START])
    end = float(fields[_END])
    span = spans.get((gene_id, chrom))
    if span is None:
        symbol = attributes.get("gene_name") or attributes.get("gene") or attributes.get("Name", "")
        biotype = attributes.get("gene_biotype") or attributes.get("gene_type") or attributes.get("biotype", "")
        spans[gene_id, chrom] = GeneSpan(
            gene_id=gene_id, symbol=symbol, chrom=chrom, start=start, end=end, biotype=biotype
        )
    else:
        span.start = min(span.start, start)
        span.end = max(span.end, end)


def _parse_attributes(field: str) -> dict[str, str]:
    if _GFF3_ATTRIBUTE_START.match(field):
        items = (item.strip().partition("=") for item in field.split(";"))
        return {name: unquote(value) for name, _, value in items}
    return {name: quoted or bare for name, quoted, bare in _GTF_ATTRIBUTE.findall(field)}
