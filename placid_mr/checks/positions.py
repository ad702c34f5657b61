"""What a run says of the positions of its genes and variants."""

import numpy as np
import pandas as pd

from placid_mr.checks.identity import POSITIONS
from placid_mr.core.errors import counted, some
from placid_mr.core.journal import Journal
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.io.chromosomes import chromosome_keys, plain_chromosome, rank_of_copy

_OTHER_UNIT = 300  # A ratio of the largest positions that kilobases or megabases explain, and a gene panel does not.
_FEWEST_FOR_UNITS = 5  # A handful may all lie at the start of a chromosome.


def note_chromosomes(variants: pd.DataFrame, genes: pd.DataFrame, journal: Journal) -> None:
    sides = chromosome_keys(variants["chrom"].cat.categories, set(genes["chrom"]))
    if coded := [
        f"{name} as {key}"
        for side in sides
        for name, key in sorted(side.items())
        if plain_chromosome(name).isdecimal() and key.isalpha()
    ]:
        journal.note(f"Chromosome codes were read in PLINK's way: {some(coded)}.")
    only = [
        sorted(name for name, key in own.items() if key and key not in other.values() and rank_of_copy(name) < 2)
        for own, other in (sides, sides[::-1])
    ]
    if all(only):
        tell = journal.warn if genes["chrom"].isin(only[1]).mean() > 0.5 else journal.note
        tell(
            f"Chromosomes that match nothing: {some(only[0], 30)} only in the genotypes, and {some(only[1], 30)} "
            "only in the gene positions. If any of these are one chromosome, name it alike in both."
        )


def check_units(genome: Genome, journal: Journal) -> None:
    shared = genome.shared_chromosomes()
    genes, variants = (
        genome.gene_end[np.isin(genome.gene_chrom, shared)],
        genome.variant_pos[np.isin(genome.variant_chrom, shared)],
    )
    if min(len(genes), len(variants)) < _FEWEST_FOR_UNITS:
        return
    (low, side), (high, other) = sorted([(float(genes.max()), "gene"), (float(variants.max()), "variant")])
    if high > _OTHER_UNIT * low:
        journal.failed(
            POSITIONS,
            f"The {side} positions end at {low:,.0f}, and the {other} positions at {high:,.0f}. They seem to be in "
            f"different units: give the {side} positions in base pairs, and not in kilobases, megabases or cM.",
        )


def note_unplaced(genome: Genome, listed: bool, journal: Journal) -> None:
    if not genome.places_genes:
        journal.failed(
            POSITIONS,
            "No gene has a position, so --min-distance cannot apply, and neighbours that share an eQTL may appear "
            "as edges. Give --genes if you can.",
        )
    elif unplaced := int((genome.gene_chrom == UNKNOWN).sum()):
        journal.note(f"{counted(unplaced, 'gene')} without a position: no cis scan, and no distance rule as a target.")
    if genome.places_genes and (unplaced := int((genome.variant_chrom == UNKNOWN).sum())):
        use = "clumped by r² alone, and placed at their gene" if listed else "left out of the cis scan"
        journal.note(f"{counted(unplaced, 'variant')} without a position: {use}.")
