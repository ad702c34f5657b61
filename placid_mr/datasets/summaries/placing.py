"""Positions for the genes of summary statistics: from --genes, from the files, or from each gene's strongest variant.

The tables here have a row for each phenotype that the files name.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.checks.topics import POSITIONS
from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.nodes import GENE
from placid_mr.data.summaries.overview import Overview
from placid_mr.io.ids import match_genes
from placid_mr.io.positions import Annotation, positions_of, read_annotation, with_own_positions

_GENOME_WIDE_Z = 5.45  # p = 5e-8
_CIS_SHARE = 0.95  # A few genes lie on another chromosome in another release of the annotation.


def _are_in(annotation: Annotation, ids: list[str]) -> NDArray:
    """Return a mask of the IDs that any of the annotation's columns of names has."""
    found = np.zeros(len(ids), bool)
    for column in annotation.ids:
        found |= match_genes(ids, list(dict.fromkeys(column)), "", Journal()) >= 0
    return found


def with_annotation(table: pd.DataFrame, annotation_file: Any, journal: Journal) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table with the symbols and positions of --genes, and the annotation's other genes."""
    annotation = read_annotation(annotation_file, journal)
    genes = table[table["kind"] == GENE]
    ids = genes["gene_id"].tolist()
    labels = genes["label"].tolist()

    # The eQTL Catalogue's exons and proteins have IDs of their own, and name their gene in a second column.
    found_by_id = _are_in(annotation, ids)
    placed, unmeasured = positions_of(ids if found_by_id.any() else labels, annotation, journal)
    other_labels = [label for label, found in zip(labels, found_by_id, strict=True) if not found]
    if found_by_id.any() and any(set(other_labels).intersection(column) for column in annotation.ids):
        by_label, _ = positions_of(other_labels, annotation, journal)
        by_label = by_label.set_axis(np.flatnonzero(~found_by_id))
        placed = pd.concat([placed[found_by_id], by_label]).sort_index()

    placed = placed.set_axis(genes.index).reindex(table.index)
    has_symbol = placed["symbol"].fillna("") != ""
    annotated = table.assign(
        label=placed["symbol"].where(has_symbol, table["label"]),
        chrom=placed["chrom"].fillna(""),
        start=placed["start"],
        end=placed["end"],
        biotype=placed["biotype"].fillna(""),
        alias=placed["alias"].fillna(""),
    )
    return with_own_positions(annotated, table, "--sumstats", journal), unmeasured


def _in_cis_only_files(table: pd.DataFrame, overview: Overview, genome: Genome) -> NDArray:
    """Return, for each gene, whether the placed genes of its files have rows on their own chromosome alone."""
    is_cis = overview.on_one_chromosome & (genome.variant_chrom[overview.strongest] == genome.gene_chrom)
    can_be_judged = (genome.gene_chrom != UNKNOWN) & (overview.strongest >= 0)
    verdicts = np.where(can_be_judged, is_cis, np.nan)

    files = table["files"].explode().astype(int)  # one entry for each gene and file, indexed by the gene
    verdict_by_entry = pd.Series(verdicts[files.index], files.index)
    cis_share_of_file = verdict_by_entry.groupby(files.to_numpy()).transform("mean")
    return (cis_share_of_file > _CIS_SHARE).groupby(level=0).all().to_numpy()


def at_strongest_variants(
    table: pd.DataFrame, overview: Overview, variants: pd.DataFrame, journal: Journal, *, annotated: bool
) -> pd.DataFrame:
    """Return the table with each gene that lacks a position put at its strongest variant, where that is safe."""
    lacks_position = (table["chrom"] == "").to_numpy()
    unplaced = (table["kind"] == GENE).to_numpy() & lacks_position & (overview.strongest >= 0)
    if annotated and unplaced.any():  # Such a gene would pass for a distant target of the neighbours at its rows.
        unplaced &= _in_cis_only_files(table, overview, Genome.of(variants, table))
    # Where a file places its other genes, one more doubtful regulator is not worth the risk.
    worth_a_guess = (overview.strongest_z > _GENOME_WIDE_Z) & lacks_position.all()
    rows = np.flatnonzero(unplaced & (overview.on_one_chromosome | worth_a_guess))

    strongest = variants.iloc[overview.strongest[rows]]
    table = table.copy()
    table.loc[rows, "chrom"] = strongest["chrom"].to_numpy(object)
    table.loc[rows, "start"] = strongest["pos"].to_numpy(float)
    table.loc[rows, "end"] = strongest["pos"].to_numpy(float)

    text = f"The files give no position for {counted(len(rows), 'gene')}, so each is placed at its strongest variant."
    if not overview.on_one_chromosome[rows].all():
        journal.failed(
            POSITIONS, f"{text} That may be a trans-eQTL, and the gene then a false regulator. Give --genes."
        )
    elif len(rows) and annotated:
        journal.note(text)
    elif len(rows):
        journal.unchecked(POSITIONS, text)
    return table
