"""What a run says of the positions of its genes and variants."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from placid_mr.checks.survey import Survey
from placid_mr.checks.topics import POSITIONS
from placid_mr.core.errors import counted, some
from placid_mr.core.journal import Finding
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.io.chromosomes import RANK_ON_PATCH, chromosome_keys, plain_chromosome, rank_of_copy

# Kilobases or megabases explain this ratio between the largest positions of two files. A selection of genes does not.
_OTHER_UNIT_RATIO = 300
_MIN_POSITIONS_FOR_UNITS = 5  # Fewer positions may all lie at the start of a chromosome.
_SURE_SHARE = 0.05  # The build passes if over this share of the genes have an eQTL: five times as many as by chance.


def _read_as_plink_codes(key_of_name: dict[str, str]) -> list[str]:
    """Return a phrase such as "23 as X" for each of a file's chromosomes whose number was read as letters."""
    return [
        f"{name} as {key}"
        for name, key in sorted(key_of_name.items())
        if plain_chromosome(name).isdecimal() and key.isalpha()
    ]


def _unmatched_chromosomes(key_of_name: dict[str, str], other_file: dict[str, str]) -> list[str]:
    """Return the names of a file's chromosomes that the other file lacks, leaving out patches."""
    other_keys = set(other_file.values())
    return sorted(
        name
        for name, key in key_of_name.items()
        if key and key not in other_keys and rank_of_copy(name) < RANK_ON_PATCH
    )


def check_chromosomes(variants: pd.DataFrame, genes: pd.DataFrame) -> Iterator[Finding]:
    """Say how chromosome codes were read, and whether the two files may have different names for one chromosome."""
    variant_keys, gene_keys = chromosome_keys(variants["chrom"].cat.categories, set(genes["chrom"]))
    recoded = _read_as_plink_codes(variant_keys) + _read_as_plink_codes(gene_keys)
    if recoded:
        yield Finding.note(f"Chromosome codes were read in PLINK's way: {some(recoded)}.")

    only_in_variants = _unmatched_chromosomes(variant_keys, other_file=gene_keys)
    only_in_genes = _unmatched_chromosomes(gene_keys, other_file=variant_keys)
    if not only_in_variants or not only_in_genes:
        return
    text = (
        f"Chromosomes that match nothing: {some(only_in_variants, most=30)} only in the genotypes, and "
        f"{some(only_in_genes, most=30)} only in the gene positions. If any of these are one chromosome, name it alike "
        "in both."
    )
    concerns_most_genes = genes["chrom"].isin(only_in_genes).mean() > 0.5
    yield Finding.warning(text) if concerns_most_genes else Finding.note(text)


def check_units(genome: Genome) -> Iterator[Finding]:
    """Warn if the positions of the genes and of the variants seem to be in different units."""
    shared = genome.shared_chromosomes()
    gene_ends = genome.gene_end[np.isin(genome.gene_chrom, shared)]
    variant_positions = genome.variant_pos[np.isin(genome.variant_chrom, shared)]
    if min(len(gene_ends), len(variant_positions)) < _MIN_POSITIONS_FOR_UNITS:
        return
    last_position = {"gene": float(gene_ends.max()), "variant": float(variant_positions.max())}
    smaller, larger = sorted(last_position, key=lambda kind: last_position[kind])
    if last_position[larger] > _OTHER_UNIT_RATIO * last_position[smaller]:
        yield Finding.failed(
            POSITIONS,
            f"The {smaller} positions end at {last_position[smaller]:,.0f}, and the {larger} positions at "
            f"{last_position[larger]:,.0f}. They seem to be in different units: give the {smaller} positions in base "
            "pairs, and not in kilobases, megabases or cM.",
        )


def check_unplaced(genome: Genome, *, listed: bool) -> Iterator[Finding]:
    """Say what becomes of genes and variants that have no position. `listed` says that --instruments names genes."""
    if not genome.places_genes:
        yield Finding.failed(
            POSITIONS,
            "No gene has a position, so --min-distance cannot apply, and neighbours that share an eQTL may appear "
            "as edges. Give --genes if you can.",
        )
        return
    unplaced_genes = int((genome.gene_chrom == UNKNOWN).sum())
    if unplaced_genes:
        yield Finding.note(
            f"{counted(unplaced_genes, 'gene')} without a position: no cis scan, and no distance rule as a target."
        )
    unplaced_variants = int((genome.variant_chrom == UNKNOWN).sum())
    if unplaced_variants:
        treatment = "clumped by r² alone, and placed at their gene" if listed else "left out of the cis scan"
        yield Finding.note(f"{counted(unplaced_variants, 'variant')} without a position: {treatment}.")


def check_build(survey: Survey, window: int) -> Iterator[Finding]:
    """Say whether the genes and the variants are on one genome build, if the survey's eQTLs are enough to tell."""
    distance = survey.displacement(window)
    with_eqtl = len(survey.found())
    if distance is not None:
        yield Finding.failed(
            POSITIONS,
            f"Genes and variants seem to be on different genome builds: eQTLs lie about {distance / 1e6:.1f} Mb from "
            "their genes, with neighbours displaced alike. Use gene positions of the genotypes' build, or lift over.",
        )
    elif with_eqtl > _SURE_SHARE * survey.genes:
        yield Finding.passed(
            POSITIONS, f"{with_eqtl:,} of {survey.genes:,} genes sampled have an eQTL, with no harmful common offset."
        )
