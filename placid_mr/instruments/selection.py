"""From the scan's candidates to the instruments of a run, and why each other gene has none."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.instruments.calls import filled
from placid_mr.instruments.clump import Clumper
from placid_mr.instruments.scan import Scan
from placid_mr.loci.markers import RIVAL_R2
from placid_mr.rows import row_blocks
from placid_mr.stats.panel import standardised
from placid_mr.stats.screening import as_calls


@dataclass(frozen=True)
class Selection:
    table: pd.DataFrame  # one row an instrument, in the order of clumping
    genotypes: NDArray  # (instruments, samples), copies of the minor allele, without gaps
    locus_genes: list[list[int]]  # for each instrument, the other genes that lost a candidate to it
    notes: dict[int, str]  # gene → why it may have no instrument


def _on_minor_allele(kept: pd.DataFrame, variants: pd.DataFrame, clumper: Clumper) -> tuple[pd.DataFrame, NDArray]:
    """So that nothing depends on which allele the source counts. At 50% it is the first in the alphabet."""
    rows = variants.iloc[kept["variant"]]
    counted, other = (rows[name].to_numpy(object) for name in ("counted_allele", "other_allele"))
    genotypes: NDArray = np.zeros((len(kept), len(clumper.samples)), np.uint8)
    frequency, flip = np.empty(len(kept)), np.empty(len(kept), bool)
    for part in row_blocks(*genotypes.shape):
        calls = clumper.read(kept["variant"].to_numpy()[part])
        frequency[part] = np.nanmean(calls, axis=1, dtype=float) / 2
        flip[part] = (frequency[part] > 0.5) | ((frequency[part] == 0.5) & (counted[part] > other[part]))
        calls = np.where(flip[part, None], 2 - calls, calls)
        for row in np.flatnonzero(np.isnan(calls).any(axis=1)):
            calls[row] = filled(calls[row])
        calls = as_calls(calls)  # Bytes serve until the first dosage.
        genotypes = genotypes.astype(np.promote_types(genotypes.dtype, calls.dtype), copy=False)
        genotypes[part] = calls
    effect_allele, other_allele = np.where(flip, other, counted), np.where(flip, counted, other)
    table = kept.assign(
        variant_id=rows["variant_id"].to_numpy(object),
        chrom=rows["chrom"].to_numpy(object),
        pos=rows["pos"].to_numpy(),
        effect_allele=[allele or "minor" for allele in effect_allele],
        other_allele=[allele or "major" for allele in other_allele],
        maf=np.minimum(frequency, 1 - frequency),
        effect=np.where(flip, -1, 1) * kept["effect"],
    )
    return table, genotypes


def _strongest_first(scan: Scan, variants: pd.DataFrame, gene_ids: list[str]) -> pd.DataFrame:
    return scan.candidates.assign(
        gene_id=[gene_ids[gene] for gene in scan.candidates["gene"]],
        variant_id=variants["variant_id"].iloc[scan.candidates["variant"]].to_numpy(object),
        step=scan.candidates.groupby("gene").cumcount(),
        rounded=scan.candidates["priority"].round(8),  # So that exact ties are not settled by rounding error.
    ).sort_values(["rounded", "gene_id", "step", "variant_id"], ignore_index=True)


def select_within_genes(
    scan: Scan, variants: pd.DataFrame, gene_ids: list[str], clumper: Clumper, most: int
) -> Selection:
    """Every gene keeps its strongest candidates that are independent of each other. No gene loses one to another."""
    candidates = _strongest_first(scan, variants, gene_ids)
    rows_of, kept = list(candidates.groupby("gene").indices.values()), []
    for part in row_blocks(len(rows_of), 2 * len(clumper.samples)):
        calls = clumper.read(candidates["variant"].to_numpy()[np.concatenate(rows_of[part])]).astype(float)
        scaled = standardised(np.where(np.isnan(calls), np.nanmean(calls, axis=1, keepdims=True), calls))
        for rows in rows_of[part]:
            own, scaled = scaled[: len(rows)], scaled[len(rows) :]
            places = [0]
            for place in range(1, len(rows)):
                if len(places) < most and np.max((own[places] @ own[place]) ** 2) <= RIVAL_R2:
                    places.append(place)
            kept += rows[places].tolist()
    table, genotypes = _on_minor_allele(candidates.iloc[sorted(kept)].reset_index(drop=True), variants, clumper)
    return Selection(table, genotypes, [[] for _ in kept], scan.notes)


def select_instruments(
    scan: Scan, variants: pd.DataFrame, gene_ids: list[str], clumper: Clumper, credit: Mapping[int, float], threads: int
) -> Selection:
    """One greedy clumping across all genes. A variant that several genes chose stays with the first.

    Genes with credit go first, most credit first, and each with its strongest candidate before any gene's second.
    The others follow, strongest first.
    """
    candidates = _strongest_first(scan, variants, gene_ids)
    earned = np.round([credit.get(gene, 0.0) for gene in candidates["gene"]], 6)
    turn = np.where(earned > 0, candidates.groupby("gene").cumcount(), len(candidates))
    candidates = candidates.iloc[np.lexsort([-earned, turn])].reset_index(drop=True)
    distinct = candidates.drop_duplicates("variant", ignore_index=True)
    order = np.arange(len(distinct))
    leader = clumper.clump(distinct["variant"].to_numpy(), order, np.ones(len(distinct), bool), threads)
    kept = distinct[leader == order].reset_index(drop=True)
    instrument_of = dict(zip(distinct["variant"], np.searchsorted(order[leader == order], leader), strict=True))

    notes, locus_genes = dict(scan.notes), defaultdict[int, dict[int, None]](dict)
    owners, names = kept["gene"].tolist(), kept["variant_id"].tolist()
    lost: dict[int, str] = {}
    for variant, name, gene in candidates[["variant", "variant_id", "gene"]].itertuples(index=False):
        if gene != owners[instrument := instrument_of[variant]]:
            locus_genes[instrument][gene] = None
            relation = "is also" if name == names[instrument] else f"is in LD with {names[instrument]},"
            lost.setdefault(
                gene, f"clumped away: its eQTL {name} {relation} an instrument of {gene_ids[owners[instrument]]}"
            )
    table, genotypes = _on_minor_allele(kept, variants, clumper)
    return Selection(table, genotypes, [list(locus_genes[row]) for row in range(len(kept))], notes | lost)
