"""From the scan's candidates to the instruments of a run, and why each other gene has none."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.data.genome import UNKNOWN
from placid_mr.data.nodes import Nodes
from placid_mr.instruments.clump import Clumper
from placid_mr.instruments.scan import Scan
from placid_mr.loci.markers import RIVAL_R2

# Both are rounded before sorting, so that exact ties are not settled by rounding error.
_PRIORITY_DECIMALS = 8
_CREDIT_DECIMALS = 6


@dataclass(frozen=True)
class Selection:
    """The candidates that were kept as instruments."""

    # This has a row for each instrument, in the order of clumping. Effects are those of the minor allele, and the
    # column `flipped` marks the variants whose source counts the major one.
    table: pd.DataFrame
    locus_genes: list[list[int]]  # for each instrument, the other genes that lost a candidate to it
    notes: dict[int, str]  # for a gene, the reason to give if it has no instrument

    def followed_by(self, rows: pd.DataFrame) -> "Selection":
        """Return the selection with more instruments, which are given back to their genes after the clumping."""
        return Selection(
            table=pd.concat([self.table, rows], ignore_index=True),
            locus_genes=self.locus_genes + [[] for _ in range(len(rows))],
            notes=self.notes,
        )


def _on_minor_allele(kept: pd.DataFrame, variants: pd.DataFrame, clumper: Clumper) -> pd.DataFrame:
    """Return the kept candidates with their variants described, and their effects given for the minor allele.

    Then nothing depends on which allele the source counts. At a frequency of 50%, the minor allele is the first in the
    alphabet.
    """
    indices = kept["variant"].to_numpy()
    described = variants.iloc[indices]
    frequency = clumper.frequencies(indices)
    counted = described["counted_allele"].to_numpy(object)
    other = described["other_allele"].to_numpy(object)

    flipped = (frequency > 0.5) | ((frequency == 0.5) & (counted > other))
    minor_alleles = np.where(flipped, other, counted)
    major_alleles = np.where(flipped, counted, other)
    signs = np.where(flipped, -1, 1)
    is_placed = clumper.genome.variant_chrom[indices] != UNKNOWN
    return kept.assign(
        variant_id=described["variant_id"].to_numpy(object),
        chrom=clumper.genome.chromosome_names(indices, described["chrom"]),
        pos=np.where(is_placed, described["pos"].to_numpy(), np.nan),
        effect_allele=[allele or "minor" for allele in minor_alleles],
        other_allele=[allele or "major" for allele in major_alleles],
        maf=np.minimum(frequency, 1 - frequency),
        effect=signs * kept["effect"],
        flipped=flipped,
    )


def _strongest_first(scan: Scan, variants: pd.DataFrame, gene_ids: list[str]) -> pd.DataFrame:
    """Return the candidates in order of priority. Ties go by ID, so that the order of the inputs changes nothing."""
    candidates = scan.candidates
    with_keys = candidates.assign(
        gene_id=[gene_ids[gene] for gene in candidates["gene"]],
        variant_id=variants["variant_id"].iloc[candidates["variant"]].to_numpy(object),
        step=candidates.groupby("gene").cumcount(),
        rounded=candidates["priority"].round(_PRIORITY_DECIMALS),
    )
    return with_keys.sort_values(["rounded", "gene_id", "step", "variant_id"], ignore_index=True)


def _independent(r2: NDArray, most: int) -> list[int]:
    """Return the index of the first variant and of each later one that is independent of those kept, up to `most`.

    `r2` is (variants, variants).
    """
    kept = [0]
    for index in range(1, len(r2)):
        if len(kept) < most and r2[kept, index].max() <= RIVAL_R2:
            kept.append(index)
    return kept


def select_within_genes(
    scan: Scan, variants: pd.DataFrame, gene_ids: list[str], clumper: Clumper, most: int
) -> Selection:
    """Keep each gene's strongest candidates that are independent of each other. No gene loses one to another."""
    candidates = _strongest_first(scan, variants, gene_ids)
    rows_by_gene = list(candidates.groupby("gene").indices.values())
    kept_rows = [rows[0] for rows in rows_by_gene if len(rows) == 1]

    with_several = [rows for rows in rows_by_gene if len(rows) > 1]
    candidate_variants = candidates["variant"].to_numpy()
    r2_matrices = clumper.r2_within([candidate_variants[rows] for rows in with_several])
    for rows, r2 in zip(with_several, r2_matrices, strict=True):
        kept_rows += rows[_independent(r2, most)].tolist()

    kept = candidates.iloc[sorted(kept_rows)].reset_index(drop=True)
    return Selection(
        table=_on_minor_allele(kept, variants, clumper), locus_genes=[[] for _ in kept_rows], notes=scan.notes
    )


def _credited_first(candidates: pd.DataFrame, credit: Mapping[int, float]) -> pd.DataFrame:
    """Move the candidates of the genes that have credit to the front. The others keep their order.

    The genes with credit take turns, most credit first, so each places its strongest candidate before any its second.
    """
    credits = np.round([credit.get(gene, 0.0) for gene in candidates["gene"]], _CREDIT_DECIMALS)
    rank_in_gene = candidates.groupby("gene").cumcount()
    last_turn = len(candidates)
    turns = np.where(credits > 0, rank_in_gene, last_turn)
    return candidates.iloc[np.lexsort([-credits, turns])].reset_index(drop=True)


def _clump_in_order(candidates: pd.DataFrame, clumper: Clumper, threads: int) -> tuple[pd.DataFrame, dict[int, int]]:
    """Return the candidates that lead a clump, and for each variant the row among them of its clump's lead."""
    distinct = candidates.drop_duplicates("variant", ignore_index=True)
    rows = np.arange(len(distinct))
    lead_of = clumper.clump(
        distinct["variant"].to_numpy(), priority=rows, may_lead=np.ones(len(distinct), bool), threads=threads
    )
    is_lead = lead_of == rows
    leads = distinct[is_lead].reset_index(drop=True)
    row_among_leads = np.searchsorted(rows[is_lead], lead_of)
    return leads, dict(zip(distinct["variant"], row_among_leads, strict=True))


def _losses(
    candidates: pd.DataFrame, *, kept: pd.DataFrame, instrument_of: Mapping[int, int], labels: list[str]
) -> tuple[list[list[int]], dict[int, str]]:
    """Return the genes that lost a candidate to each kept instrument, and a note on each such gene's first loss."""
    owners = kept["gene"].tolist()
    instrument_ids = kept["variant_id"].tolist()
    losers: list[list[int]] = [[] for _ in owners]
    notes: dict[int, str] = {}
    for variant, variant_id, gene in candidates[["variant", "variant_id", "gene"]].itertuples(index=False):
        instrument = instrument_of[variant]
        owner = owners[instrument]
        if gene == owner:
            continue
        losers[instrument].append(gene)
        if gene not in notes:
            instrument_id = instrument_ids[instrument]
            relation = "is also" if variant_id == instrument_id else f"is in LD with {instrument_id},"
            notes[gene] = f"clumped away: its eQTL {variant_id} {relation} an instrument of {labels[owner]}"
    distinct_losers = [list(dict.fromkeys(genes)) for genes in losers]
    return distinct_losers, notes


def select_instruments(
    scan: Scan,
    variants: pd.DataFrame,
    nodes: Nodes,
    clumper: Clumper,
    credit: Mapping[int, float],
    threads: int,
) -> Selection:
    """Run one greedy clumping across all the genes of each layer. A variant that several picked stays with the first.

    The genes with credit go first. The others follow, strongest first.
    """
    candidates = _strongest_first(scan, variants, nodes.ids)
    candidates = _credited_first(candidates, credit)
    by_layer = [candidates]
    if nodes.layers is not None and len(candidates):
        by_layer = [own for _, own in candidates.groupby(nodes.layers.of_node[candidates["gene"]])]

    tables = []
    locus_genes = []
    notes = dict(scan.notes)
    for of_layer in by_layer:
        kept, instrument_of = _clump_in_order(of_layer, clumper, threads)
        losers, loss_notes = _losses(of_layer, kept=kept, instrument_of=instrument_of, labels=nodes.labels)
        tables.append(kept)
        locus_genes += losers
        notes.update(loss_notes)
    table = _on_minor_allele(pd.concat(tables, ignore_index=True), variants, clumper)
    return Selection(table=table, locus_genes=locus_genes, notes=notes)
