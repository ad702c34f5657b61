"""Sex as a covariate, where the genotypes need it.

Men count 0 or 2 on X, so being heterozygous there means being a woman. Without sex among the covariates, every variant
on X then seems to move every gene that differs by sex.
"""

from dataclasses import dataclass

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

_COVARIATE_NAME = "sex, as inferred from the genotypes"
_SEX_CHROMOSOMES = ("X", "Z", "23")  # In a species where 23 is an autosome, no sign of sex will be found on it.
_MAX_VARIANTS = 1000  # Heterozygous calls are counted at no more variants than this.

# A sample has one copy if it has under this share of the other sex's heterozygosity. Errors and the pseudoautosomal
# regions stay below it.
_HEMIZYGOUS_BELOW = 0.25
_UNCLEAR_ABOVE = 0.15  # A sample's sex is unclear from this share of that heterozygosity.
_UNCLEAR_BELOW = 0.4  # It is clear again from this share.
_MAX_UNCLEAR = 0.01  # The sexes are told apart if no more than this share of the samples are unclear.
_MIN_HETEROZYGOUS = 8  # A typical woman must have this many heterozygous calls. With fewer, many women have none.
_MIN_OF_A_SEX = 5  # Fewer samples than this are not taken for a sex.
_MIN_AGREEMENT = 0.9  # Reported sex, with its few gaps and errors, explains more than this. Height explains half.
# A chromosome lacks heterozygotes below this share of the autosomes' heterozygosity, from which any one chromosome
# differs a little.
_DEFICIT_BELOW = 0.97


@dataclass(frozen=True)
class _Heterozygosity:
    """The number of heterozygous calls at some variants."""

    counts: NDArray  # (samples,)
    expected: float  # for one sample, in Hardy–Weinberg equilibrium


def _heterozygosity(source: GenotypeSource, variants: NDArray, samples: NDArray, settings: Settings) -> _Heterozygosity:
    """Count the heterozygous calls at an even spread of the variants, leaving out those that fail the filters."""
    variants = variants[evenly(len(variants), _MAX_VARIANTS)]
    counts = np.zeros(len(samples))
    expected = 0.0
    for block in row_blocks(len(variants), len(samples)):
        genotypes = Block.read(source, variants[block], samples=samples, settings=settings)
        passes = genotypes.passes
        centred = genotypes.centred[passes]  # (variants, samples)
        frequency = genotypes.frequency[passes]
        # Centring makes a missing call zero, so a zero counts only at a variant that has no missing calls.
        is_called = (centred != 0) | (genotypes.missing[passes, None] == 0)
        dosages = centred + 2 * frequency[:, None]
        counts += np.sum(is_called & (np.abs(dosages - 1) < 0.5), axis=0)
        expected += float(np.sum(2 * frequency * (1 - frequency)))
    return _Heterozygosity(counts=counts, expected=expected)


def _hemizygous(counts: NDArray) -> NDArray | None:
    """Return a mask of the samples that have one copy, or None unless the samples fall clearly into two sexes."""
    typical_with_two = np.median(counts[counts > _HEMIZYGOUS_BELOW * counts.max()])
    has_one_copy = counts < _HEMIZYGOUS_BELOW * typical_with_two
    is_unclear = (counts > _UNCLEAR_ABOVE * typical_with_two) & (counts < _UNCLEAR_BELOW * typical_with_two)
    sexes_are_clear = typical_with_two >= _MIN_HETEROZYGOUS and is_unclear.mean() <= _MAX_UNCLEAR
    if sexes_are_clear and has_one_copy.sum() >= _MIN_OF_A_SEX:
        return has_one_copy
    return None


def _explained_share(values: NDArray, covariates: NDArray) -> float:
    """Return the share of the variance of `values`, (samples,), that the covariates, (covariates, samples), explain."""
    basis, _ = covariate_basis(covariates)
    correlations = basis @ unit_length(values - values.mean())
    return float(np.sum(correlations**2))


def _looks_like_sex(covariate: NDArray, counts: NDArray) -> bool:
    """Return whether a covariate has two values, but for a few gaps, and those with one are seldom heterozygous."""
    values, sizes = np.unique(covariate, return_counts=True)
    two_commonest = np.argsort(sizes)[-2:]
    if len(values) < 2 or sizes[two_commonest].sum() < _MIN_AGREEMENT * len(covariate):
        return False
    mean_counts = [counts[covariate == value].mean() for value in values[two_commonest]]
    one_is_hemizygous = min(mean_counts) < _HEMIZYGOUS_BELOW * max(mean_counts)
    return bool(one_is_hemizygous and sizes[two_commonest].min() >= _MIN_OF_A_SEX)


def _lacks_heterozygotes(on_x: _Heterozygosity, on_autosomes: _Heterozygosity) -> bool:
    """Return whether X falls further short of its expected heterozygosity than the autosomes do, beyond chance."""
    autosomal_ratio = on_autosomes.counts.mean() / on_autosomes.expected if on_autosomes.expected else 1
    ratio = on_x.counts.mean() / on_x.expected
    standard_error = on_x.counts.std() / len(on_x.counts) ** 0.5 / on_x.expected
    return bool(ratio < autosomal_ratio * _DEFICIT_BELOW - BEYOND_CHANCE_Z * standard_error)


def _with_inferred_sex(cohort: Cohort, has_one_copy: NDArray, *, chromosome: str, journal: Journal) -> Cohort:
    """Return the cohort with sex as one more covariate, unless its covariates give sex already."""
    sex = has_one_copy.astype(float)
    if _explained_share(sex, cohort.given_covariates) > _MIN_AGREEMENT:
        return cohort
    journal.note(
        f"On chromosome {chromosome}, {has_one_copy.sum():,} samples have one copy and {np.sum(~has_one_copy):,} have "
        "two, and no covariate says which. So sex was inferred from the genotypes, and added as a covariate."
    )
    journal.count(covariates=len(cohort.covariates) + 1)
    return cohort.with_covariate(_COVARIATE_NAME, sex)


def with_sex(cohort: Cohort, source: GenotypeSource, genome: Genome, settings: Settings, journal: Journal) -> Cohort:
    """Return the cohort with sex among its covariates, if the genotypes tell the sexes apart and no covariate does.

    If neither does, the journal is told that sex may be needed.
    """
    sex_chromosomes = [chrom for chrom, name in enumerate(genome.names) if name in _SEX_CHROMOSOMES]
    is_on_x = np.isin(genome.variant_chrom, sex_chromosomes)
    x_variants = np.flatnonzero(is_on_x)
    on_x = _heterozygosity(source, x_variants, samples=cohort.samples, settings=settings)
    if not on_x.counts.any():
        return cohort
    chromosome = genome.names[genome.variant_chrom[x_variants[0]]]
    has_one_copy = _hemizygous(on_x.counts)
    if has_one_copy is not None:
        return _with_inferred_sex(cohort, has_one_copy, chromosome=chromosome, journal=journal)
    if any(_looks_like_sex(covariate, on_x.counts) for covariate in cohort.given_covariates):
        return cohort

    autosomal_variants = np.flatnonzero(~is_on_x & (genome.variant_chrom != UNKNOWN))
    on_autosomes = _heterozygosity(source, autosomal_variants, samples=cohort.samples, settings=settings)
    if _lacks_heterozygotes(on_x, on_autosomes):
        journal.warn(
            f"Chromosome {chromosome} lacks heterozygotes, as it does where men count 0 or 2, but no covariate gives "
            "sex and the variants do not tell it. Variants there will seem to move every gene that differs by sex: "
            "give sex with --covariates."
        )
    elif not chromosome.isdecimal():  # Men who count 0 or 1 leave no such sign.
        journal.note(
            f"Chromosome {chromosome} shows no sign of two sexes. If there are two, give sex with --covariates."
        )
    return cohort
