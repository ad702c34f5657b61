"""Genomic control for each locus (Devlin and Roeder 1999), across the distant genes.

A variant that moves a hidden factor moves most genes a little. So does a hub's eQTL once expression PCs are held fixed,
as those are then colliders. With individuals the factors can be seen; here only their sum in the z-scores can.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, thinned
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.summaries.linkage import ONE_LOCUS
from placid_mr.data.summaries.reading import MEDIAN_NULL_Z
from placid_mr.data.summaries.statistics import Statistics

_FEWEST_GENES = 100  # Among fewer, a hub's true targets could be the majority.
_MOST_GENES = 1000  # More are thinned to this number.
_INSTRUMENTS_AT_ONCE = 1000
_SE_OF_FACTOR = 2.33  # The standard error of the inflation factor is this over the root of the number of genes.
_LEAST_EXCESS_IN_SES = 4  # A factor must lie so many standard errors above 1.
_LEAST_FACTOR = 2.5  # Co-expression makes the factor vary more than its standard error says, and true targets lift it.


@dataclass(frozen=True)
class GenomicControl:
    inflated: NDArray  # (inflated instruments,) the variants at which the distant genes are inflated
    widening: NDArray  # (variants,) the factor on the distant genes' standard errors
    distant_from: int  # Beyond so many base pairs, a gene counts as distant.

    def applied_to(self, statistics: Statistics) -> Statistics:
        return replace(statistics, widening=self.widening, distant_from=self.distant_from)


def _inflation_factors(statistics: Statistics, *, genes: NDArray, instruments: NDArray, distant_from: int) -> NDArray:
    """Return the (instruments,) median χ² of the distant genes over its null value, or 1 unless it is clearly more."""
    z = np.abs(statistics.slopes(genes, instruments).z)  # (genes, instruments)
    z[statistics.genome.is_near(genes[:, None], instruments, distant_from)] = np.nan
    distant_genes = np.isfinite(z).sum(axis=0)
    # Sorting puts NaN last, so this is the middle one of each instrument's known z-scores.
    median_z = np.sort(z, axis=0)[distant_genes // 2, np.arange(len(instruments))]
    factors = (median_z / MEDIAN_NULL_Z) ** 2

    beyond_chance = 1 + _LEAST_EXCESS_IN_SES * _SE_OF_FACTOR / np.sqrt(np.maximum(distant_genes, 1))
    is_inflated = (distant_genes >= _FEWEST_GENES) & (factors > np.maximum(beyond_chance, _LEAST_FACTOR))
    return np.where(is_inflated, factors, 1)


def _widening(genome: Genome, instruments: NDArray, factors: NDArray) -> NDArray:
    """Return the (variants,) factors on standard errors, given the (instruments,) inflation factors.

    A whole locus gets one factor, which keeps the pattern of LD in its z-scores. Where loci overlap, the largest wins.
    """
    widening = np.ones(len(genome.variant_pos), np.float32)
    placed = np.flatnonzero(genome.variant_chrom != UNKNOWN)
    placed = placed[np.argsort(genome.along(placed), kind="stable")]
    positions = genome.along(placed)
    for index in np.argsort(factors, kind="stable"):
        instrument = instruments[index]
        centre = genome.along(instrument)
        start, stop = positions.searchsorted([centre - ONE_LOCUS // 2, centre + ONE_LOCUS // 2])
        locus = np.append(placed[start:stop], instrument)  # The instrument itself may have no position.
        widening[locus] = factors[index] ** 0.5
    return widening


def genomic_control(statistics: Statistics, instruments: NDArray, distant_from: int) -> GenomicControl | None:
    """Return the control for some (instruments,) variants, or None if none of them inflates the distant genes."""
    genes = np.flatnonzero(statistics.has_distant_rows & ~statistics.is_trait & ~statistics.selected)
    if len(genes) < _FEWEST_GENES:
        return None
    genes = thinned(genes, _MOST_GENES)
    instruments = np.unique(instruments)
    factors = np.ones(len(instruments))
    for block in blocks(len(instruments), _INSTRUMENTS_AT_ONCE):
        factors[block] = _inflation_factors(
            statistics, genes=genes, instruments=instruments[block], distant_from=distant_from
        )
    is_inflated = factors > 1
    if not is_inflated.any():
        return None
    inflated = instruments[is_inflated]
    widening = _widening(statistics.genome, inflated, factors[is_inflated])
    return GenomicControl(inflated=inflated, widening=widening, distant_from=distant_from)
