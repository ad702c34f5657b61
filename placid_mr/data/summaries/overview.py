"""Passes over the stored rows of each phenotype: its sample size, its strongest variant, and where it has rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.journal import Journal
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.summaries.keys import NOT_FOUND
from placid_mr.data.summaries.reading import MEDIAN_NULL_Z, only_significant
from placid_mr.data.summaries.sample_sizes import slope_on_frequency, variance_if_sizes_vary
from placid_mr.data.summaries.statistics import Statistics
from placid_mr.data.summaries.store import Records, Store

# The standard errors are studied in one row of so many, but in at least this number.
_STUDIED_ONE_IN = 100
_LEAST_STUDIED = 3000
_COMMON_SHARE = 0.05  # The variants with this share of the smallest standard errors are taken to have a MAF near 0.5.
_SD_AT_HALF = 0.5**0.5  # √(2f(1 − f)), the SD of a genotype, at a frequency of 0.5
# Where n is not given, it is what the standard errors imply for a phenotype of variance 1. In other units that may be
# far too small. It shapes only the priors and the tails of t, so a floor does no harm.
_LEAST_IMPLIED_N = 1000


@dataclass(frozen=True)
class _Extent:
    """Where one phenotype has rows. The fields are those of Overview."""

    rows: int
    strongest: int
    strongest_z: float
    on_one_chromosome: bool
    end_variants: tuple[int, int]


@dataclass(frozen=True)
class _Precision:
    """What one phenotype's standard errors and sample sizes are like. The fields are those of Overview."""

    n: float
    n_is_given: bool
    least_se: float
    variance: float
    error_slope: float


def _extent_of(records: Records, genome: Genome) -> _Extent:
    chrom = genome.variant_chrom.take(records.variant)
    positions = genome.variant_pos.take(records.variant)
    z = np.abs(records.z)
    z[chrom == UNKNOWN] = 0
    has_strongest = bool(z.any())
    return _Extent(
        rows=len(records),
        strongest=int(records.variant[z.argmax()]) if has_strongest else NOT_FOUND,
        strongest_z=float(z.max(initial=0)),
        on_one_chromosome=len(records) > 0 and bool(chrom.min() == chrom.max()),
        end_variants=records.variant[[positions.argmin(), positions.argmax()]].tolist() if len(records) else (0, 0),
    )


def _most_studied(rows: int) -> int:
    return max(rows // _STUDIED_ONE_IN, _LEAST_STUDIED)


def _precision_of(records: Records, reference_frequency: NDArray, reference_size: float) -> _Precision:
    """The records are of one phenotype, and the frequencies are (rows,)."""
    errors = records.se[records.has_se_per_allele]
    least_se = float(np.quantile(errors, _COMMON_SHARE)) if len(errors) else np.nan
    given_n = records.n[np.isfinite(records.n)]
    # For a phenotype of variance 1 and a frequency of 0.5, se² = 2 / n.
    n = float(np.median(given_n)) if len(given_n) else np.fmax(2 / least_se**2, _LEAST_IMPLIED_N)
    return _Precision(
        n=n,
        n_is_given=len(given_n) > 0,
        least_se=least_se,
        variance=variance_if_sizes_vary(records, reference_frequency, n=n, reference_size=reference_size),
        error_slope=slope_on_frequency(records, reference_frequency, n),
    )


@dataclass(frozen=True)
class Overview:
    """What the rows show of each phenotype in the store. Each array is (phenotypes,)."""

    rows: NDArray  # how many it has
    strongest: NDArray  # its strongest variant among those with a position, or NOT_FOUND
    strongest_z: NDArray  # that variant's |z|
    on_one_chromosome: NDArray
    end_variants: NDArray  # (phenotypes, 2) those with the least position and with the greatest
    n: NDArray  # the median sample size, or the one that the standard errors imply
    n_is_given: NDArray
    least_se: NDArray  # for one allele of a common variant; NaN if its effects are standardised
    variance: NDArray  # K, from which each row's n is worked out; NaN where there is no need
    error_slope: NDArray  # from slope_on_frequency

    @classmethod
    def of(
        cls,
        store: Store,
        *,
        phenotypes: range,
        genome: Genome,
        frequency: NDArray,  # (variants,)
        reference_size: float,
        journal: Journal,
    ) -> "Overview":
        extents = []
        precisions = []
        for phenotype in journal.track(phenotypes, "Looking over the rows", len(phenotypes)):
            records = store.rows_of(phenotype)
            extents.append(_extent_of(records, genome))
            records = records[:: len(records) // _most_studied(len(records)) + 1]
            precisions.append(_precision_of(records, frequency[records.variant], reference_size))
        return cls(
            rows=np.array([extent.rows for extent in extents]),
            strongest=np.array([extent.strongest for extent in extents]),
            strongest_z=np.array([extent.strongest_z for extent in extents]),
            on_one_chromosome=np.array([extent.on_one_chromosome for extent in extents]),
            end_variants=np.array([extent.end_variants for extent in extents]),
            n=np.array([precision.n for precision in precisions]),
            n_is_given=np.array([precision.n_is_given for precision in precisions]),
            least_se=np.array([precision.least_se for precision in precisions]),
            variance=np.array([precision.variance for precision in precisions]),
            error_slope=np.array([precision.error_slope for precision in precisions]),
        )

    def standard_deviations(self) -> NDArray:
        """Return each phenotype's, from se² = 2 sd² / n at a frequency of 0.5. It is NaN where n is not given."""
        return np.where(self.n_is_given, self.least_se * np.sqrt(self.n / 2), np.nan)

    def followed_by(self, other: "Overview") -> "Overview":
        if not len(other.rows):
            return self
        return Overview(**{name: np.concatenate([values, vars(other)[name]]) for name, values in vars(self).items()})


def _guess_missing_sds(sds: NDArray, store: Store, overview: Overview) -> bool:
    """Fill gaps in the (variants,) SDs of the genotypes, and return whether any was filled.

    The standard error of an effect for one allele is in inverse proportion to that SD.
    """
    guessed = False
    for phenotype in np.flatnonzero(np.isfinite(overview.least_se)).tolist():
        records = store.rows_of(phenotype)
        records = records[np.isnan(sds[records.variant]) & records.has_se_per_allele]
        share_of_largest_sd = np.minimum(overview.least_se[phenotype] / records.se, 1)
        sds[records.variant] = _SD_AT_HALF * share_of_largest_sd
        guessed |= len(records) > 0
    return guessed


def genotype_sds(store: Store, overview: Overview, frequency: NDArray) -> tuple[NDArray, bool]:
    """Return the (variants,) SDs of the genotypes, and whether any had to be guessed from standard errors.

    They put standardised effects on the scale of one allele. An SD that stays unknown is 1.
    """
    sds = np.sqrt(2 * frequency * (1 - frequency))
    is_standardised = np.isnan(overview.least_se) & (overview.rows > 0)
    guessed = False
    if np.isnan(sds).any() and is_standardised.any():
        guessed = _guess_missing_sds(sds, store, overview)
    return np.where(sds > 0, sds, 1), guessed


@dataclass(frozen=True)
class _DistantRows:
    """Counts of the rows whose variant is far from their node. All the rows of a trait are."""

    of_node: NDArray  # (nodes,)
    of_node_with_small_z: NDArray  # (nodes,)
    of_genes_at_variant: NDArray  # (variants,)
    of_traits_at_variant: NDArray  # (variants,)


def _count_distant_rows(
    store: Store, genome: Genome, overview: Overview, *, used: NDArray, is_trait: NDArray, reach: int
) -> _DistantRows:
    counts = _DistantRows(
        of_node=np.zeros(len(used), int),
        of_node_with_small_z=np.zeros(len(used), int),
        of_genes_at_variant=np.zeros(len(genome.variant_pos), np.int32),
        of_traits_at_variant=np.zeros(len(genome.variant_pos), np.int32),
    )
    ends_are_near = genome.is_near(np.arange(len(used))[:, None], overview.end_variants[used], reach)
    is_cis_only = ends_are_near.all(axis=1) & overview.on_one_chromosome[used]
    for node in np.flatnonzero(~is_cis_only).tolist():
        phenotype = used[node]
        at_variant = counts.of_traits_at_variant if is_trait[node] else counts.of_genes_at_variant
        records = store.rows_of(phenotype)
        is_distant = ~genome.is_near(node, records.variant, reach)
        if is_distant.any():
            at_variant[records.variant[is_distant]] += 1
            counts.of_node[node] = np.count_nonzero(is_distant)
            counts.of_node_with_small_z[node] = np.count_nonzero(is_distant & (np.abs(records.z) < MEDIAN_NULL_Z))
    return counts


def _has_only_significant_rows(distant: _DistantRows, is_trait: NDArray, in_significant_only_file: NDArray) -> NDArray:
    """Return a (nodes,) mask of those whose distant rows are the significant ones alone."""
    gene_rows = distant.of_node[~is_trait].sum()
    gene_rows_with_small_z = distant.of_node_with_small_z[~is_trait].sum()
    if not gene_rows:
        return in_significant_only_file & is_trait
    # A file can have every cis row, and only the significant trans rows.
    if only_significant(gene_rows, gene_rows_with_small_z):
        return in_significant_only_file | ~is_trait
    return in_significant_only_file


def _coverage(distant: _DistantRows) -> NDArray:
    """Return the (variants,) scores that Statistics.coverage describes."""
    genes = distant.of_genes_at_variant
    coverage = 2 * distant.of_traits_at_variant
    coverage[genes > 0] += 1
    coverage[genes > genes.max(initial=0) / 2] += 1
    return coverage


def statistics_of_nodes(
    store: Store,
    genome: Genome,
    *,
    used: NDArray,  # (nodes,) each node's index in the store
    is_trait: NDArray,  # (nodes,)
    first_file: NDArray,  # (nodes,)
    overview: Overview,
    sds: NDArray,  # (variants,) from genotype_sds
    frequency: NDArray,  # (variants,)
    in_significant_only_file: NDArray,  # (nodes,) whether any of its files has only the significant rows
    shared_variants: int,
    reach: int,  # Beyond so many base pairs, a variant is distant from a gene.
) -> Statistics:
    """Return the statistics of the nodes in use, after one more pass over their rows."""
    distant = _count_distant_rows(store, genome, overview, used=used, is_trait=is_trait, reach=reach)
    return Statistics(
        store=store,
        genome=genome,
        used=used,
        is_trait=is_trait,
        first_file=first_file,
        n=overview.n[used],
        variance=overview.variance[used],
        has_distant_rows=distant.of_node > 0,
        selected=_has_only_significant_rows(distant, is_trait, in_significant_only_file),
        genotype_sd=sds,
        frequency=frequency,
        distant_rows=distant.of_genes_at_variant + distant.of_traits_at_variant,
        trait_rows=distant.of_traits_at_variant,
        coverage=_coverage(distant),
        shared_variants=shared_variants,
    )
