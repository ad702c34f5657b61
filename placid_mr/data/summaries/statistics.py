"""The harmonised summary statistics of the phenotypes in use, and what is known of each."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.limits import MIN_SAMPLES
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.summaries.sample_sizes import implied_sizes
from placid_mr.data.summaries.slopes import Overlap, Slopes
from placid_mr.data.summaries.store import RECORD, Store, variants_of

_PROBE_SPACING, _MOST_PROBES = 200_000, 3000  # Base pairs at which LD has mostly faded; and enough for ±0.04.
_FEWEST_PROBES, _NULL_Z = 30, 4  # Fewer give no correlation worth having; a larger z is an effect.
# A row of so much fewer people than its neighbours has a smaller z, which would pass for a pattern of LD.
_LEAST_SHARE_OF_N = 0.5


def _in_best_band(sizes: NDArray) -> NDArray:
    """A mask of the rows of comparable size that hold the most people. A few rows of a far larger study are not it."""
    ordered = np.sort(sizes[np.isfinite(sizes)])
    totals = np.append(0, np.cumsum(ordered))
    in_band = totals[1:] - totals[ordered.searchsorted(_LEAST_SHARE_OF_N * ordered)]
    largest = ordered[np.argmax(in_band)]
    return (sizes >= _LEAST_SHARE_OF_N * largest) & (sizes <= largest)


def comparable(slopes: Slopes) -> NDArray:
    """Correlations, without those of the rows whose sample size is far from that of the others of their phenotype."""
    sizes = np.atleast_2d(np.where(np.isnan(slopes.beta), np.nan, slopes.n))
    largest = np.fmax.reduce(sizes, axis=1, keepdims=True, initial=0)
    kept = np.isfinite(sizes)
    for row in np.flatnonzero((sizes < _LEAST_SHARE_OF_N * largest).any(axis=1)):
        kept[row] = _in_best_band(sizes[row])
    return np.where(kept.reshape(slopes.beta.shape), slopes.correlations, np.nan)


@dataclass(frozen=True)
class Statistics:
    store: Store
    genome: Genome
    used: NDArray  # each phenotype's number in the store
    is_trait: NDArray
    n: NDArray  # for rows that give none
    variance: NDArray  # of a phenotype whose rows' sizes follow from their errors; NaN for any other
    genotype_sd: NDArray
    frequency: NDArray
    has_distant_rows: NDArray  # any outside its cis window
    selected: NDArray  # whether those are only the significant ones
    distant_rows: NDArray  # at each variant
    coverage: NDArray  # at each variant: two for each trait with a row, one if any distant gene has one, two if most
    widening: NDArray | None = None  # at each variant, of the distant genes' standard errors
    distant: int = 0  # base pairs from which a gene counts as that

    def _slopes(self, records: NDArray, phenotypes: NDArray | int, variants: NDArray) -> Slopes:
        per_allele = np.where(records["se"] < 0, 1 / self.genotype_sd[variants].astype(float), 1)
        sizes = np.where(np.isnan(records["n"]), self.n[phenotypes], records["n"]).astype(float)
        variance = self.variance[phenotypes]
        if np.isfinite(variance).any():
            sizes = implied_sizes(records, self.frequency[variants], variance, sizes)
        return Slopes(records["beta"] * per_allele, np.abs(records["se"]) * per_allele, np.maximum(sizes, MIN_SAMPLES))

    def slopes(self, phenotypes: NDArray, variants: NDArray) -> Slopes:
        found = self._slopes(self.store.look_up(self.used[phenotypes], variants), phenotypes[:, None], variants)
        if self.widening is None:
            return found
        as_given = self.is_trait[phenotypes, None] | self.genome.is_near(phenotypes[:, None], variants, self.distant)
        return Slopes(found.beta, found.se * np.where(as_given, 1, self.widening[variants]), found.n)

    def in_window(self, gene: int, reach: int) -> tuple[NDArray, Slopes]:
        found = [np.empty(0, RECORD)]
        for records in self.store.rows_of(self.used[gene]):
            found.append(records[self.genome.is_near(gene, variants_of(records), reach)])
        variants = variants_of(records := np.concatenate(found))
        return variants, self._slopes(records, gene, variants)

    @cached_property
    def _null_z(self) -> Any:
        """Of a phenotype, at variants that lie apart; NaN where there is no row or a real effect."""
        variants = np.flatnonzero((self.distant_rows > 0) & (self.genome.variant_chrom != UNKNOWN))
        variants = variants[np.argsort(-self.distant_rows[variants], kind="stable")]
        first = np.sort(np.unique(self.genome.along(variants) // _PROBE_SPACING, return_index=True)[1])
        probes = variants[first[:_MOST_PROBES]]

        @lru_cache(2000)
        def null_z(phenotype: int) -> NDArray:
            [z] = self.slopes(np.array([phenotype]), probes).z
            return np.where((np.abs(z) < _NULL_Z) & ~self.selected[phenotype], z, np.nan)

        return null_z

    def overlap(self, phenotypes: list[int]) -> Overlap:
        """From the correlation of z-scores where there is no effect, as in LD score regression's intercept."""
        z = np.array([self._null_z(phenotype) for phenotype in phenotypes])
        present, z = np.isfinite(z).astype(float), np.nan_to_num(z)
        shared, squares = present @ present.T, z**2 @ present.T
        known, own = shared >= _FEWEST_PROBES, np.eye(len(z), dtype=bool)
        correlations = z @ z.T / np.sqrt(np.maximum(squares * squares.T, 1)) * known
        margins = np.where(known, 2 / np.sqrt(np.maximum(shared, 1)), 1.0)  # two standard errors
        return Overlap(np.where(own, 1.0, correlations), margins * ~own)
