"""Fine-mapping on GEUVADIS genotypes with simulated genes: coverage, and agreement with susieR."""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from bed_reader import open_bed

import placid_mr
from benchmarks.common import DATA, Part, joined, main, print_heading, print_row, replicate

BFILE = DATA / "geuvadis_chr22" / "genotypes"
CIS_WINDOW = 500_000  # in base pairs
_CAUSAL_WINDOW = 100_000  # A gene's causal variants lie within this many base pairs of it.
_MAX_CAUSAL_VARIANTS = 3
_CAUSAL_VARIANCES = (0.06, 0.2)  # the range of the share of a gene's variance that each explains
_MIN_MAF = 0.05

# Each argument is a file whose first column is a gene, and whose other columns are its cis variants.
_SUSIE_SCRIPT = """
for (gene in commandArgs(TRUE)) {
  data <- as.matrix(read.table(gene))
  fit <- susieR::susie(data[, -1], data[, 1], L = 10)
  for (name in names(fit$sets$cs)) for (variant in fit$sets$cs[[name]])
    cat(gene, name, variant, fit$pip[variant], "\\n")
}
"""


@dataclass(frozen=True)
class SimulatedGenes:
    positions: pd.DataFrame  # gene_id, chrom, start and end
    expression: pd.DataFrame  # (samples, genes)
    cis_calls: dict  # from each gene to a table, (samples, cis variants)
    causal_variants: dict  # from each gene to a list of variant IDs


class Agreement(NamedTuple):
    ours_cover: list  # whether each of our credible sets holds a causal variant
    theirs_cover: list  # the same for susieR's
    overlaps: list  # the Jaccard index of each of our sets with the most similar of susieR's
    pips: np.ndarray  # (variants in any set, 2), ours and then susieR's


def _common_variants():
    """Return the calls of all variants, (samples, variants), and the positions of the common ones with no gaps."""
    bed = open_bed(f"{BFILE}.bed")
    calls = pd.DataFrame(bed.read(dtype="float64"), index=bed.iid, columns=bed.sid)
    frequencies = calls.mean() / 2
    is_common = np.minimum(frequencies, 1 - frequencies) >= _MIN_MAF
    positions = pd.Series(bed.bp_position, index=bed.sid)
    return calls, positions[is_common & calls.notna().all()]


def _draw_expression(rng, causal_calls):
    """Return a gene's expression, (samples,), given the calls of its causal variants, (samples, variants)."""
    samples, variants = causal_calls.shape
    variances = rng.uniform(*_CAUSAL_VARIANCES, variants)
    effects = np.sqrt(variances) * rng.choice([-1, 1], variants)
    standardised = (causal_calls - causal_calls.mean()) / causal_calls.std()
    return standardised @ effects + rng.normal(0, np.sqrt(1 - variances.sum()), samples)


def simulate_genes(seed, genes):
    """Return `SimulatedGenes` that lie at random variants, and that each have a few causal variants close by."""
    rng = np.random.default_rng(seed)
    calls, variant_positions = _common_variants()
    gene_ids = [f"g{index}" for index in range(genes)]
    starts = rng.choice(variant_positions, genes)

    expression = {}
    cis_calls = {}
    causal_variants = {}
    for gene, start in zip(gene_ids, starts, strict=True):
        distances = (variant_positions - start).abs()
        cis_calls[gene] = calls[distances.index[distances <= CIS_WINDOW]]
        shuffled_nearby = rng.permutation(distances.index[distances < _CAUSAL_WINDOW])
        causal_count = rng.integers(1, _MAX_CAUSAL_VARIANTS + 1)
        causal_variants[gene] = list(shuffled_nearby[:causal_count])
        expression[gene] = _draw_expression(rng, calls[causal_variants[gene]])
    return SimulatedGenes(
        positions=pd.DataFrame({"gene_id": gene_ids, "chrom": 22, "start": starts, "end": starts}),
        expression=pd.DataFrame(expression),
        cis_calls=cis_calls,
        causal_variants=causal_variants,
    )


def _our_signals(simulated):
    network = placid_mr.run(
        bfile=BFILE,
        expression=simulated.expression,
        genes=simulated.positions,
        transform="none",
        cis_window=CIS_WINDOW,
        geno=0,
        threads=1,
    )
    return network.signals


def _susie_signals(simulated):
    """Return susieR's credible sets with its defaults, in the columns of signals.tsv."""
    with tempfile.TemporaryDirectory() as folder:
        for gene, calls in simulated.cis_calls.items():
            np.savetxt(Path(folder) / gene, np.column_stack([simulated.expression[gene], calls]), fmt="%.6g")
        command = ["Rscript", "-e", _SUSIE_SCRIPT, *simulated.cis_calls]
        printed = subprocess.check_output(command, cwd=folder, text=True)

    rows = []
    for line in printed.splitlines():
        gene, signal, variant_number, pip = line.split()
        variant_id = simulated.cis_calls[gene].columns[int(variant_number) - 1]  # R counts from 1.
        rows.append((gene, signal, variant_id, float(pip)))
    return pd.DataFrame(rows, columns=["gene_id", "signal", "variant_id", "pip"])


def _credible_sets(signals):
    """Return the gene and the set of variant IDs of each signal."""
    return [(gene, set(rows["variant_id"])) for (gene, _), rows in signals.groupby(["gene_id", "signal"])]


def _hold_a_causal_variant(credible_sets, simulated):
    return [not variants.isdisjoint(simulated.causal_variants[gene]) for gene, variants in credible_sets]


def _best_overlap(gene, variants, credible_sets):
    """Return the largest Jaccard index of some variants with any of a gene's credible sets, or 0 if it has none."""
    of_gene = [others for other_gene, others in credible_sets if other_gene == gene]
    return max((len(variants & others) / len(variants | others) for others in of_gene), default=0)


def agreement_with_susie(seed, genes=40):
    """Fine-map some simulated genes with placid-mr and with susieR, and return their `Agreement`."""
    simulated = simulate_genes(seed, genes)
    ours = _our_signals(simulated)
    theirs = _susie_signals(simulated)
    our_sets = _credible_sets(ours)
    their_sets = _credible_sets(theirs)
    both = ours.merge(theirs, how="outer", on=["gene_id", "variant_id"], suffixes=("_ours", "_theirs"))
    return Agreement(
        ours_cover=_hold_a_causal_variant(our_sets, simulated),
        theirs_cover=_hold_a_causal_variant(their_sets, simulated),
        overlaps=[_best_overlap(gene, variants, their_sets) for gene, variants in our_sets],
        pips=both[["pip_ours", "pip_theirs"]].fillna(0).to_numpy(),
    )


def against_susie(seeds):
    runs = replicate(agreement_with_susie, seeds)
    ours_cover = joined(run.ours_cover for run in runs)
    theirs_cover = joined(run.theirs_cover for run in runs)
    print_heading("", "Credible sets", "Holding a causal variant")
    print_row("placid-mr", f"{len(ours_cover):,}", f"{np.mean(ours_cover):.3f}")
    print_row("susieR", f"{len(theirs_cover):,}", f"{np.mean(theirs_cover):.3f}")

    overlaps = np.concatenate([run.overlaps for run in runs])
    our_pips, their_pips = np.concatenate([run.pips for run in runs]).T
    pip_correlation = np.corrcoef(our_pips, their_pips)[0, 1]
    print(
        f"\nOf our sets, {np.mean(overlaps == 1):.0%} equal one of susieR's, and the mean Jaccard index is "
        f"{overlaps.mean():.3f}. The correlation of PIPs, over the variants in either's sets, is {pip_correlation:.3f}."
    )


PARTS = {"susie": Part(against_susie, replicates=10)}

if __name__ == "__main__":
    main(__doc__, PARTS)
