"""Read what variants do to genes: the output of VEP or SnpEff, as a table or a VCF, or a plain table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, is_path, suffix_of, text_lines
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import is_missing, text
from placid_mr.io.tables.sheets import Row
from placid_mr.io.tables.tables import Table, read_named_table

UNCHANGED = 0
ALTERED = 1
DISRUPTED = 2
# The Sequence Ontology's terms whose impact Ensembl rates as high or moderate, with SnpEff's and ANNOVAR's own words.
_DISRUPTING = re.compile(
    r"transcript_ablation|splice_(acceptor|donor)(?!_(5th|region))|stop_?(gain|los[st])|(?<!non)frame_?shift|start_?los[st]|"
    r"exon_loss|gene_fusion|feature_(elongation|truncation)|transcript_amplification|nonsense(?!_mediated)|^(high|lof)$"
)
_ALTERING = re.compile(r"missense|non_?synonymous|inframe|nonframeshift|protein_altering|rare_amino_acid|^moderate$")
_HARMLESS = re.compile(r"variant|synonymous|region|intron|intergenic|stream|utr|^(low|modifier)$")

# SnpSift heads its columns ANN[*].EFFECT and the like, and VEP's own tables have Location in place of two columns.
_CONSEQUENCE = names.spellings(
    "consequence consequences mostsevereconsequence anneffect ann0effect annotation effect exonicfuncrefgene impact"
)
_GENE_ID = names.spellings("geneid anngeneid ann0geneid gene ensemblgeneid")
_GENE_SYMBOL = names.spellings("symbol genename anngene ann0gene genesymbol generefgene")
_LOCATION = ("location",)
_EXTRA_SYMBOL = re.compile(r"\bSYMBOL=([^;]+)")  # VEP's default table has the symbol within its column Extra.
_LOCATION_TEXT = re.compile(r"(?P<chrom>[^:]+):(?P<pos>\d+)(-\d+)?")

_VCF_FIELDS = 8  # A VCF has at least this many, and the last of them is INFO.
_ANNOTATION_HEADER = re.compile(r"##INFO=<ID=(?P<key>CSQ|ANN|vep),.*(Format: |annotations: ')(?P<fields>[^'\"]+)")


class _Effect(NamedTuple):
    chrom: str
    pos: float
    gene: str  # an ID, or empty
    symbol: str
    consequence: str


@dataclass(frozen=True)
class VariantEffects:
    """The variants of one file that change a protein."""

    where: str  # the name of the source in messages
    read: int  # how many consequences the file has, harmless ones included
    # chrom, pos, gene, symbol and severity. A variant has one row for each gene, with its worst consequence.
    changes: pd.DataFrame


@cache
def _severity(consequence: str) -> int | None:
    """Return what a consequence, or a list of them, does to a protein at worst. It is None for an unknown word."""
    words = consequence.strip().lower().replace(" ", "_")
    if _DISRUPTING.search(words):
        return DISRUPTED
    if _ALTERING.search(words):
        return ALTERED
    return UNCHANGED if _HARMLESS.search(words) else None


def _is_vcf(source: Any) -> bool:
    if not is_path(source) or suffix_of(source) in {".xlsx", ".parquet"}:
        return False
    if suffix_of(source) == ".bcf":
        raise InputError(f"{source} is BCF, which --variant-effects does not read. Convert it with bcftools view -G.")
    first_lines = [line for _, line in islice(text_lines(existing_file(source), Journal()), 1)]
    return suffix_of(source) == ".vcf" or any(line.startswith("##fileformat=VCF") for line in first_lines)


def _vcf_effects(path: Path, journal: Journal) -> Iterator[_Effect]:
    """Yield each consequence in the INFO field that VEP or SnpEff wrote."""
    info_key = ""
    fields: list[str] = []
    for number, line in text_lines(path, journal):
        if line.startswith("#"):
            declared = _ANNOTATION_HEADER.match(line)
            if declared and not info_key:
                info_key = declared["key"] + "="
                fields = declared["fields"].split("|")
                wanted = [names.find_column(fields, each) for each in (_GENE_ID, _GENE_SYMBOL, _CONSEQUENCE)]
            continue
        if not fields or wanted[-1] is None:
            raise InputError(f"{path} declares no CSQ or ANN field with consequences. Annotate it with VEP or SnpEff.")
        cells = line.split("\t", _VCF_FIELDS)
        if len(cells) < _VCF_FIELDS or not cells[1].isdecimal():
            raise InputError(f"{path}, line {number} is not a VCF record of at least eight fields. Mend it.")
        for entry in cells[_VCF_FIELDS - 1].split(";"):
            if not entry.startswith(info_key):
                continue
            for of_transcript in entry.removeprefix(info_key).split(","):
                values = of_transcript.split("|")
                gene, symbol, consequence = ("" if at is None or at >= len(values) else values[at] for at in wanted)
                yield _Effect(chrom=cells[0], pos=float(cells[1]), gene=gene, symbol=symbol, consequence=consequence)


def _place(table: Table, row: Row, chrom_column: int | None, pos_column: int) -> tuple[str, float]:
    """Return a row's chromosome and position. Without a column of chromosomes, the other holds both, as 1:5000."""
    line, cells = row
    if chrom_column is not None:
        return text(cells[chrom_column]), table.position(row, pos_column)
    location = _LOCATION_TEXT.fullmatch(text(cells[pos_column]))
    if location is None:
        raise table.bad_cell(line, pos_column, cells[pos_column], wanted="a location such as 1:5000")
    return location["chrom"], float(location["pos"])


def _table_effects(table: Table) -> Iterator[_Effect]:
    consequence_column = table.column(_CONSEQUENCE)
    gene_column = table.column(_GENE_ID)
    symbol_column = table.column(_GENE_SYMBOL)
    extra_column = table.column(("extra",))
    chrom_column = table.column(names.CHROM)
    pos_column = table.column(_LOCATION if chrom_column is None else names.POSITION + names.START)
    if consequence_column is None or pos_column is None or (gene_column is None and symbol_column is None):
        raise table.missing_columns(
            chrom=names.CHROM + _LOCATION,
            pos=names.POSITION + names.START,
            gene_id=_GENE_ID + _GENE_SYMBOL,
            consequence=_CONSEQUENCE,
        )

    for row in table.rows:
        _, cells = row
        chrom, pos = _place(table, row, chrom_column, pos_column)
        consequence = text(cells[consequence_column])
        genes, symbols = ([""] if at is None else text(cells[at]).split(",") for at in (gene_column, symbol_column))
        if symbol_column is None and extra_column is not None:
            symbols = _EXTRA_SYMBOL.findall(text(cells[extra_column]))
        # SnpSift lists a variant's transcripts in one row, with commas between. VEP lists one gene's consequences so.
        count = max(len(genes), len(symbols))
        consequences = consequence.split(",")
        if len(consequences) != count:
            consequences = [consequence] * count
        for index, own_consequence in enumerate(consequences):
            gene, symbol = (listed[index] if len(listed) == count else "" for listed in (genes, symbols))
            yield _Effect(chrom=chrom, pos=pos, gene=gene, symbol=symbol, consequence=own_consequence)


def read_variant_effects(source: Any, journal: Journal) -> VariantEffects:
    if _is_vcf(source):
        where = str(source)
        effects = _vcf_effects(existing_file(source), journal)
    else:
        table = read_named_table(source, "variant_effects", _CONSEQUENCE + _LOCATION + _GENE_ID, journal)
        where = table.where
        effects = _table_effects(table)

    read = 0
    changes = []
    unknown_words: dict[str, int] = {}
    for effect in effects:
        read += 1
        severity = _severity(effect.consequence)
        if severity is None and not is_missing(effect.consequence):
            unknown_words[effect.consequence] = unknown_words.get(effect.consequence, 0) + 1
        elif severity:
            changes.append((effect.chrom, effect.pos, effect.gene.strip(), effect.symbol.strip(), severity))

    unknown = sum(unknown_words.values())
    if unknown == read:
        seen = f" It has {some(unknown_words, most=3)}." if unknown else ""
        raise InputError(f"{where} has no consequence such as missense_variant.{seen} Give Sequence Ontology terms.")
    if unknown:
        journal.note(f"{where}: {unknown:,} consequences are not known, and count as harmless ({some(unknown_words)}).")
    frame = pd.DataFrame(changes, columns=["chrom", "pos", "gene", "symbol", "severity"])
    worst_first = frame.sort_values("severity", ascending=False, kind="stable")
    return VariantEffects(
        where=where, read=read, changes=worst_first.drop_duplicates(["chrom", "pos", "gene", "symbol"])
    )
