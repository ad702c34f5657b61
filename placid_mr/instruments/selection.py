"""From the scan's candidates to the instruments of a run, and why each other gene has none."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.compute import blocks
from placid_mr.instruments.calls import filled
from placid_mr.instruments.clump import Clumper
from placid_mr.instruments.scan import Scan


@dataclass(frozen=True)
class Selection:
    table: pd.DataFrame  # one row an instrument, strongest first
    genotypes: NDArray  # (instruments, samples), copies of the minor allele, without gaps
    locus_genes: list[list[int]]  # for each instrument, the other genes that lost a candidate to it
    notes: dict[int, str]  # gene → why it may have no instrument


def _on_minor_allele(kept: pd.DataFrame, variants: pd.DataFrame, clumper: Clumper) -> tuple[pd.DataFrame, NDArray]:
    """So that nothing depends on which allele the source counts. At 50% it is the first in the alphabet."""
    rows = variants.iloc[kept["variant"]]
    counted, other = (rows[name].to_numpy(object) for name in ("counted_allele", "other_allele"))
    genotypes = np.empty((len(kept), len(clumper.samples)), np.float32)
    for part in blocks(len(kept), 256):
        genotypes[part] = clumper.read(kept["variant"].to_numpy()[part])
    frequency = np.array([np.nanmean(calls, dtype=float) / 2 for calls in genotypes])
    flip = (frequency > 0.5) | ((frequency == 0.5) & (counted > other))
    for calls, flipped in zip(genotypes, flip, strict=True):
        calls[:] = filled(2 - calls if flipped else calls)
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


def select_instruments(
    scan: Scan, variants: pd.DataFrame, gene_ids: list[str], clumper: Clumper, threads: int
) -> Selection:
    """One greedy clumping across all genes. A variant that several genes chose stays with the strongest."""
    candidates = scan.candidates.assign(
        gene_id=[gene_ids[gene] for gene in scan.candidates["gene"]],
        variant_id=variants["variant_id"].iloc[scan.candidates["variant"]].to_numpy(object),
        step=scan.candidates.groupby("gene").cumcount(),
        rounded=scan.candidates["priority"].round(8),  # So that exact ties are not settled by rounding error.
    ).sort_values(["rounded", "gene_id", "step", "variant_id"], ignore_index=True)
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
