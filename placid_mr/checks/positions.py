"""What a run says of the positions of its genes and variants."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from placid_mr.checks.survey import Survey
from placid_mr.checks.topics import POSITIONS
from placid_mr.core.errors import counted, some
from placid_mr.core.journal import Finding
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.io.chromosomes import chromosome_keys, plain_chromosome, rank_of_copy

_OTHER_UNIT = 300  # A ratio of the largest positions that kilobases or megabases explain, and a gene panel does not.
_FEWEST_FOR_UNITS = 5  # A handful may all lie at the start of a chromosome.
_SURE_SHARE = 0.05  # of the genes surveyed: five times as many as have an eQTL by chance


def check_chromosomes(variants: pd.DataFrame, genes: pd.DataFrame) -> Iterator[Finding]:
    sides = chromosome_keys(variants["chrom"].cat.categories, set(genes["chrom"]))
    if coded := [
        f"{name} as {key}"
        for side in sides
        for name, key in sorted(side.items())
        if plain_chromosome(name).isdecimal() and key.isalpha()
    ]:
        yield Finding.note(f"Chromosome codes were read in PLINK's way: {some(coded)}.")
    only = [
        sorted(name for name, key in own.items() if key and key not in other.values() and rank_of_copy(name) < 2)
        for own, other in (sides, sides[::-1])
    ]
    if all(only):
        finding = Finding.warning if genes["chrom"].isin(only[1]).mean() > 0.5 else Finding.note
        yield finding(
            f"Chromosomes that match nothing: {some(only[0], 30)} only in the genotypes, and {some(only[1], 30)} "
            "only in the gene positions. If any of these are one chromosome, name it alike in both."
        )


def check_units(genome: Genome) -> Iterator[Finding]:
    shared = genome.shared_chromosomes()
    genes, variants = (
        genome.gene_end[np.isin(genome.gene_chrom, shared)],
        genome.variant_pos[np.isin(genome.variant_chrom, shared)],
    )
    if min(len(genes), len(variants)) < _FEWEST_FOR_UNITS:
        return
    (low, side), (high, other) = sorted([(float(genes.max()), "gene"), (float(variants.max()), "variant")])
    if high > _OTHER_UNIT * low:
        yield Finding.failed(
            POSITIONS,
            f"The {side} positions end at {low:,.0f}, and the {other} positions at {high:,.0f}. They seem to be in "
            f"different units: give the {side} positions in base pairs, and not in kilobases, megabases or cM.",
        )


def check_unplaced(genome: Genome, *, listed: bool) -> Iterator[Finding]:
    if not genome.places_genes:
        yield Finding.failed(
            POSITIONS,
            "No gene has a position, so --min-distance cannot apply, and neighbours that share an eQTL may appear "
            "as edges. Give --genes if you can.",
        )
    elif unplaced := int((genome.gene_chrom == UNKNOWN).sum()):
        yield Finding.note(
            f"{counted(unplaced, 'gene')} without a position: no cis scan, and no distance rule as a target."
        )
    if genome.places_genes and (unplaced := int((genome.variant_chrom == UNKNOWN).sum())):
        use = "clumped by r² alone, and placed at their gene" if listed else "left out of the cis scan"
        yield Finding.note(f"{counted(unplaced, 'variant')} without a position: {use}.")


def check_build(survey: Survey, window: int) -> Iterator[Finding]:
    if distance := survey.displacement(window):
        yield Finding.failed(
            POSITIONS,
            f"Genes and variants seem to be on different genome builds: eQTLs lie about {distance / 1e6:.1f} Mb from "
            "their genes, with neighbours displaced alike. Use gene positions of the genotypes' build, or lift over.",
        )
    elif (found := len(survey.found())) > _SURE_SHARE * survey.genes:
        yield Finding.passed(
            POSITIONS, f"{found:,} of {survey.genes:,} genes sampled have an eQTL, with no harmful common offset."
        )
