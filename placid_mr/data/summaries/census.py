"""A pass over the stored rows of each phenotype: its size, its strongest variant, and where it has rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import thinned
from placid_mr.core.journal import Journal
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.summaries.reading import MEDIAN_NULL_Z, only_significant
from placid_mr.data.summaries.sample_sizes import slope_on_frequency, variance_if_sizes_vary
from placid_mr.data.summaries.statistics import Statistics
from placid_mr.data.summaries.store import RECORD, Store, variants_of

_MOST_SAMPLED = 10_000  # rows of each million
_COMMON = 0.05  # The variants with this share of the smallest standard errors are taken to have a frequency near 0.5.
# Where n is not given, it is what the standard errors imply for a phenotype of variance 1. In other units that may be
# far too small. It shapes only the priors and the tails of t, so a floor does no harm.
_LEAST_IMPLIED_N = 1000


@dataclass(frozen=True)
class Sizes:
    """For each phenotype of the store."""

    rows: NDArray
    n: NDArray
    n_is_given: NDArray
    least_se: NDArray  # for one allele of a common variant; NaN if its effects are standardised
    strongest: NDArray  # a variant with a position, or −1
    strongest_z: NDArray
    on_one_chromosome: NDArray
    variance: NDArray  # from which each row's n is worked out; NaN where there is no need
    error_slope: NDArray  # from slope_on_frequency

    @classmethod
    def of(
        cls,
        store: Store,
        phenotypes: int,
        variant_chrom: NDArray,
        frequency: NDArray,
        reference_size: float,
        journal: Journal,
    ) -> "Sizes":
        found = []
        for number in journal.track(range(phenotypes), "Looking over the rows", phenotypes):
            rows, best, chromosomes, sample = 0, (0.0, -1), set(), [np.empty(0, RECORD)]
            for records in filter(len, store.rows_of(number)):
                chrom = variant_chrom[variants := variants_of(records)]
                z = np.abs(records["beta"] / records["se"]) * (chrom != UNKNOWN)
                rows, best = (
                    rows + len(records),
                    max(best, (float(z.max()), int(variants[z.argmax()]) if z.any() else -1)),
                )
                chromosomes |= {chrom.min(), chrom.max()}
                sample.append(thinned(records, _MOST_SAMPLED))
            records = np.concatenate(sample)
            sizes, errors = records["n"][np.isfinite(records["n"])], records["se"][records["se"] > 0]
            least_se = float(np.quantile(errors, _COMMON)) if len(errors) else np.nan
            n = float(np.median(sizes)) if len(sizes) else np.fmax(2 / least_se**2, _LEAST_IMPLIED_N)
            frequencies = frequency[variants_of(records)]
            variance = variance_if_sizes_vary(records, frequencies, n, reference_size)
            slope = slope_on_frequency(records, frequencies, n)
            found.append((rows, n, len(sizes) > 0, least_se, best[1], best[0], len(chromosomes) == 1, variance, slope))
        return cls(*map(np.array, zip(*found, strict=True)))


def genotype_sds(store: Store, sizes: Sizes, frequency: NDArray) -> tuple[NDArray, bool]:
    """To put standardised effects on the scale of one allele; and whether that took a guess from standard errors."""
    sds, guessed = np.sqrt(2 * frequency * (1 - frequency)), False
    if np.isnan(sds).any() and (np.isnan(sizes.least_se) & (sizes.rows > 0)).any():
        for number in np.flatnonzero(np.isfinite(sizes.least_se)).tolist():
            for records in store.rows_of(number):
                records = records[np.isnan(sds[variants_of(records)]) & (records["se"] > 0)]
                sds[variants_of(records)] = 0.5**0.5 * np.minimum(sizes.least_se[number] / records["se"], 1)
                guessed |= len(records) > 0
    return np.where(sds > 0, sds, 1), guessed


def take_census(
    store: Store,
    genome: Genome,
    used: NDArray,
    is_trait: NDArray,
    sizes: Sizes,
    sds: NDArray,
    frequency: NDArray,
    in_selected_file: NDArray,
    reach: int,
) -> Statistics:
    at_variant = np.zeros((2, len(genome.variant_pos)), np.int32)  # rows of distant genes, and of traits
    rows, small = np.zeros((2, len(used)), int)
    for gene, number in enumerate(used.tolist()):
        for records in store.rows_of(number):
            records = records[~genome.is_near(gene, variants_of(records), reach)]
            at_variant[int(is_trait[gene]), variants_of(records)] += 1
            rows[gene] += len(records)
            small[gene] += np.sum(np.abs(records["beta"] / records["se"]) < MEDIAN_NULL_Z)
    # A file can have every cis row, and only the significant trans rows.
    genes_selected = only_significant(rows[~is_trait].sum(), small[~is_trait].sum())
    selected = np.where(is_trait, in_selected_file, (in_selected_file | genes_selected) & rows[~is_trait].any())
    coverage = 2 * at_variant[1] + (at_variant[0] > 0) + (at_variant[0] > at_variant[0].max(initial=0) / 2)
    return Statistics(
        store=store,
        genome=genome,
        used=used,
        is_trait=is_trait,
        n=sizes.n[used],
        variance=sizes.variance[used],
        genotype_sd=sds,
        frequency=frequency,
        has_distant_rows=rows > 0,
        selected=selected,
        distant_rows=at_variant.sum(axis=0),
        coverage=coverage,
    )
