"""Sex as a covariate, where the genotypes need it.

Men count 0 or 2 on X, so being heterozygous there means being a woman. Without sex among the covariates, every variant
on X then seems to move every gene that differs by sex.
"""

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import evenly
from placid_mr.core.journal import Journal
from placid_mr.core.rows import row_blocks
from placid_mr.core.settings import Settings
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.genotypes import Block
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.stats.linkage import BEYOND_CHANCE_Z
from placid_mr.stats.projections import covariate_basis, unit_length

SEX = "sex, as inferred from the genotypes"
_SEX_CHROMOSOMES = ("X", "Z", "23")  # In a species where 23 is an autosome, no sign of sex will be found on it.
_MOST_VARIANTS = 1000
_HEMIZYGOUS = 0.25  # of the other sex's heterozygosity. Errors and the pseudoautosomal regions stay below it.
_UNCLEAR, _MOST_UNCLEAR = (0.15, 0.4), 0.01  # The sexes are told apart if hardly anyone lies in this range of it.
_FEWEST_HETEROZYGOUS = 8  # calls of a typical woman. With fewer, many women have none.
_FEWEST_OF_A_SEX = 5
_LEAST_AGREEMENT = 0.9  # Reported sex, with its few gaps and errors, explains more than this. Height explains half.
_LEAST_DEFICIT = 0.97  # of the autosomes' heterozygosity, from which one chromosome differs a little anyway


def _heterozygous_calls(
    source: GenotypeSource, variants: NDArray, samples: NDArray, settings: Settings
) -> tuple[NDArray, float]:
    """Each sample's count among some of the variants, and the count that Hardy–Weinberg equilibrium would give."""
    variants, counts, expected = variants[evenly(len(variants), _MOST_VARIANTS)], np.zeros(len(samples)), 0.0
    for part in row_blocks(len(variants), len(samples)):
        block = Block.read(source, variants[part], samples, settings)
        centred, frequency = block.centred[block.passes], block.frequency[block.passes]
        is_called = (centred != 0) | (block.missing[block.passes, None] == 0)
        counts += np.sum(is_called & (np.abs(centred + 2 * frequency[:, None] - 1) < 0.5), axis=0)
        expected += float(np.sum(2 * frequency * (1 - frequency)))
    return counts, expected


def _explained_share(single: NDArray, covariates: NDArray) -> float:
    basis = covariate_basis(covariates)[0]
    return float(np.sum((basis @ unit_length(single - single.mean())) ** 2))


def _marks_one_sex(covariate: NDArray, counts: NDArray) -> bool:
    """Whether it has two values, give or take a few gaps, and the samples with one are hardly ever heterozygous."""
    values, sizes = np.unique(covariate, return_counts=True)
    commonest = np.argsort(sizes)[-2:]
    if len(values) < 2 or sizes[commonest].sum() < _LEAST_AGREEMENT * len(covariate):
        return False
    fewer, more = sorted(counts[covariate == value].mean() for value in values[commonest])
    return bool(fewer < _HEMIZYGOUS * more and sizes[commonest].min() >= _FEWEST_OF_A_SEX)


def _hemizygous(counts: NDArray) -> NDArray | None:
    """A mask of the samples with one copy; None unless the samples fall clearly into two such sets."""
    typical = np.median(counts[counts > _HEMIZYGOUS * counts.max()])
    single = counts < _HEMIZYGOUS * typical
    unclear = (counts > _UNCLEAR[0] * typical) & (counts < _UNCLEAR[1] * typical)
    is_clear = typical >= _FEWEST_HETEROZYGOUS and unclear.mean() <= _MOST_UNCLEAR
    return single if is_clear and single.sum() >= _FEWEST_OF_A_SEX else None


def with_sex(cohort: Cohort, source: GenotypeSource, genome: Genome, settings: Settings, journal: Journal) -> Cohort:
    numbers = [number for number, name in enumerate(genome.names) if name in _SEX_CHROMOSOMES]
    on_x = np.isin(genome.variant_chrom, numbers)
    counts, expected = _heterozygous_calls(source, np.flatnonzero(on_x), cohort.samples, settings)
    if not counts.any():
        return cohort
    name = genome.names[genome.variant_chrom[on_x][0]]
    single = _hemizygous(counts)
    if single is None and any(_marks_one_sex(covariate, counts) for covariate in cohort.given_covariates):
        return cohort
    if single is not None:
        if _explained_share(single.astype(float), cohort.given_covariates) > _LEAST_AGREEMENT:
            return cohort
        journal.note(
            f"On chromosome {name}, {single.sum():,} samples have one copy and {np.sum(~single):,} have two, and no "
            "covariate says which. So sex was inferred from the genotypes, and added as a covariate."
        )
        journal.count(covariates=len(cohort.covariates) + 1)
        return cohort.with_covariate(SEX, single.astype(float))
    autosomal = np.flatnonzero(~on_x & (genome.variant_chrom != UNKNOWN))
    elsewhere, expected_elsewhere = _heterozygous_calls(source, autosomal, cohort.samples, settings)
    usual = elsewhere.mean() / expected_elsewhere if expected_elsewhere else 1
    chance = counts.std() / len(counts) ** 0.5 / expected
    if counts.mean() / expected < usual * _LEAST_DEFICIT - BEYOND_CHANCE_Z * chance:
        journal.warn(
            f"Chromosome {name} lacks heterozygotes, as it does where men count 0 or 2, but no covariate gives sex and "
            "the variants do not tell it. Variants there will seem to move every gene that differs by sex: give sex "
            "with --covariates."
        )
    elif not name.isdecimal():  # Men who count 0 or 1 leave no such sign.
        journal.note(f"Chromosome {name} shows no sign of two sexes. If there are two, give sex with --covariates.")
    return cohort
