"""From the scan's candidates to the instruments of a run, and why each other gene has none."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from placid_mr.data.genome import UNKNOWN
from placid_mr.instruments.clump import Clumping
from placid_mr.instruments.scan import Scan
from placid_mr.loci.markers import RIVAL_R2


@dataclass(frozen=True)
class Selection:
    table: (
        pd.DataFrame
    )  # One row an instrument, in the order of clumping. `flipped` marks those whose source counts the major allele.
    locus_genes: list[list[int]]  # for each instrument, the other genes that lost a candidate to it
    notes: dict[int, str]  # gene → why it may have no instrument


def _on_minor_allele(kept: pd.DataFrame, variants: pd.DataFrame, clumper: Clumping) -> pd.DataFrame:
    """So that nothing depends on which allele the source counts. At 50% it is the first in the alphabet."""
    rows, frequency = variants.iloc[kept["variant"]], clumper.frequencies(kept["variant"].to_numpy())
    counted, other = (rows[name].to_numpy(object) for name in ("counted_allele", "other_allele"))
    flip = (frequency > 0.5) | ((frequency == 0.5) & (counted > other))
    effect_allele, other_allele = np.where(flip, other, counted), np.where(flip, counted, other)
    placed = clumper.genome.variant_chrom[kept["variant"]] != UNKNOWN
    return kept.assign(
        variant_id=rows["variant_id"].to_numpy(object),
        chrom=clumper.genome.chromosome_names(kept["variant"].to_numpy(), rows["chrom"]),
        pos=np.where(placed, rows["pos"].to_numpy(), np.nan),
        effect_allele=[allele or "minor" for allele in effect_allele],
        other_allele=[allele or "major" for allele in other_allele],
        maf=np.minimum(frequency, 1 - frequency),
        effect=np.where(flip, -1, 1) * kept["effect"],
        flipped=flip,
    )


def _strongest_first(scan: Scan, variants: pd.DataFrame, gene_ids: list[str]) -> pd.DataFrame:
    return scan.candidates.assign(
        gene_id=[gene_ids[gene] for gene in scan.candidates["gene"]],
        variant_id=variants["variant_id"].iloc[scan.candidates["variant"]].to_numpy(object),
        step=scan.candidates.groupby("gene").cumcount(),
        rounded=scan.candidates["priority"].round(8),  # So that exact ties are not settled by rounding error.
    ).sort_values(["rounded", "gene_id", "step", "variant_id"], ignore_index=True)


def select_within_genes(
    scan: Scan, variants: pd.DataFrame, gene_ids: list[str], clumper: Clumping, most: int
) -> Selection:
    """Every gene keeps its strongest candidates that are independent of each other. No gene loses one to another."""
    candidates = _strongest_first(scan, variants, gene_ids)
    rows_of, kept = list(candidates.groupby("gene").indices.values()), []
    several, all_variants = [rows for rows in rows_of if len(rows) > 1], candidates["variant"].to_numpy()
    for rows, r2 in zip(several, clumper.r2_within([all_variants[rows] for rows in several]), strict=True):
        places = [0]
        for place in range(1, len(rows)):
            if len(places) < most and r2[places, place].max() <= RIVAL_R2:
                places.append(place)
        kept += rows[places].tolist()
    kept += [rows[0] for rows in rows_of if len(rows) == 1]
    table = _on_minor_allele(candidates.iloc[sorted(kept)].reset_index(drop=True), variants, clumper)
    return Selection(table, [[] for _ in kept], scan.notes)


def select_instruments(
    scan: Scan,
    variants: pd.DataFrame,
    gene_ids: list[str],
    clumper: Clumping,
    credit: Mapping[int, float],
    threads: int,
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
    table = _on_minor_allele(kept, variants, clumper)
    return Selection(table, [list(locus_genes[row]) for row in range(len(kept))], notes | lost)
