"""The evidence at one locus, for each of its targets and candidate genes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import evenly
from placid_mr.loci.peaks import Locus
from placid_mr.stats.projections import NEGLIGIBLE

_FREE_R2 = 0.1  # A variant in less LD than this with every signal could hardly have made a signal pass the screen.
_MOST_FREE = 400  # The most associated of them. The rest count in the prior, and add next to nothing to the sum.
_PROFILE_POINTS = 60  # enough to draw a locus


@dataclass(frozen=True)
class Profile:
    """A locus thinned for plots: z-scores of its targets, then of its candidates, along its variants."""

    variants: NDArray
    z: NDArray  # NaN where summary statistics have no row

    @classmethod
    def of(cls, variants: NDArray, correlations: NDArray, df: int | NDArray) -> "Profile":
        """Each gene's best variant, and others spread evenly."""
        even = evenly(len(variants), _PROFILE_POINTS)
        shown = np.union1d(even, np.argmax(np.round(np.nan_to_num(correlations) ** 2, 12), axis=1))
        squared = np.minimum(correlations[:, shown] ** 2, 1 - NEGLIGIBLE)
        return cls(variants[shown], np.sqrt(-df * np.log1p(-squared)).astype(np.float32))


@dataclass(frozen=True)
class Basis:
    """What the evidence at all loci rests on."""

    residuals: bool = False
    summaries: bool = False
    with_selected_rows: tuple[int, ...] = ()  # the targets of which those hold only the significant rows


@dataclass(frozen=True)
class Evidence:
    """Arrays have targets first and candidate genes second. Bayes factors are against no association."""

    locus: Locus
    lead_variants: NDArray
    linear_log_p: NDArray  # Bonferroni's, over each gene's tests
    gene_log_bf: NDArray  # the gene's whole cis prediction
    one_variant_log_bf: NDArray
    two_variants_log_bf: NDArray
    signal_log_bf: NDArray  # one of the gene's signals alone
    # The residual evidence that goes with the gene, and with a signal. RELIABILITIES are third. 1 if there is none.
    residual_bf: NDArray
    signal_residual_bf: NDArray
    residual_correlations: NDArray
    tracking: NDArray  # (genes,) each one's tracking_ratio
    profile: Profile
    one_instrument: NDArray | None = None  # for summaries, which have no other evidence of a route

    @property
    def outranked(self) -> NDArray:
        return self.tracking < 1


def variants_to_weigh(nearby: NDArray, r2: NDArray, strengths: NDArray, own: list[NDArray]) -> tuple[NDArray, int]:
    """The signals' own variants and the most associated in LD with them; and how many there were to choose from.

    r2, strengths: for each nearby variant, its largest r² with a marker, and with a target.
    """
    strengths = np.round(np.maximum(strengths, NEGLIGIBLE), 10) * (r2 > _FREE_R2)
    free = np.argsort(-strengths, kind="stable")[: min(np.count_nonzero(strengths), _MOST_FREE)]
    variants = np.unique(np.concatenate([nearby[free], *own]))
    return variants, max(int(np.count_nonzero(strengths)), len(variants))
