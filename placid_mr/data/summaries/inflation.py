"""Genomic control for each locus (Devlin and Roeder 1999), across the distant genes.

A variant that moves a hidden factor moves most genes a little. So does a hub's eQTL once expression PCs are held fixed,
as those are then colliders. With individuals the factors can be seen; here only their sum in the z-scores can.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, thinned
from placid_mr.data.genome import UNKNOWN
from placid_mr.data.summaries.linkage import ONE_LOCUS
from placid_mr.data.summaries.reading import MEDIAN_NULL_Z
from placid_mr.data.summaries.statistics import Statistics

_FEWEST_GENES, _MOST_GENES = 100, 1000  # Among fewer, a hub's true targets could be the most.
_SPREAD = 2.33  # The standard error of the inflation factor, times the root of the number of genes.
_LEAST_Z, _LEAST_INFLATION = 4, 2.5  # Co-expression makes the factor vary more than that, and true targets lift it.


@dataclass(frozen=True)
class GenomicControl:
    inflated: NDArray  # the instruments, as variants, at which the distant genes are inflated
    widening: NDArray  # (variants,) the factor on the distant genes' standard errors
    distant: int  # base pairs from which a gene counts as distant

    def applied_to(self, statistics: Statistics) -> Statistics:
        return replace(statistics, widening=self.widening, distant=self.distant)


def genomic_control(statistics: Statistics, instruments: NDArray, distant: int) -> GenomicControl | None:
    """Return None if no instrument inflates the distant genes."""
    genome, instruments = statistics.genome, np.unique(instruments)
    genes = np.flatnonzero(statistics.has_distant_rows & ~statistics.is_trait & ~statistics.selected)
    if len(genes) < _FEWEST_GENES:
        return None
    genes, factors = thinned(genes, _MOST_GENES), np.ones(len(instruments))
    for part in blocks(len(instruments), 1000):
        z = np.abs(statistics.slopes(genes, instruments[part]).z)
        z[genome.is_near(genes[:, None], instruments[part], distant)] = np.nan
        counts = np.isfinite(z).sum(axis=0)
        found = (np.sort(z, axis=0)[counts // 2, range(len(counts))] / MEDIAN_NULL_Z) ** 2
        least = np.maximum(1 + _LEAST_Z * _SPREAD / np.sqrt(np.maximum(counts, 1)), _LEAST_INFLATION)
        factors[part] = np.where((counts >= _FEWEST_GENES) & (found > least), found, 1)
    if not len(inflated := np.flatnonzero(factors > 1)):
        return None
    widening, placed = np.ones(len(genome.variant_pos), np.float32), np.flatnonzero(genome.variant_chrom != UNKNOWN)
    placed = placed[np.argsort(genome.along(placed), kind="stable")]
    along = genome.along(placed)
    for at in inflated[np.argsort(factors[inflated], kind="stable")]:
        # One factor for the whole locus, which keeps the pattern of LD in the z-scores.
        ends = along.searchsorted(genome.along(instruments[at]) + np.array([-ONE_LOCUS, ONE_LOCUS]) // 2)
        widening[np.append(placed[slice(*ends)], instruments[at])] = factors[at] ** 0.5
    return GenomicControl(inflated=instruments[inflated], widening=widening, distant=distant)
