"""The evidence at one locus, for each of its targets and candidate genes.

Evidence cannot be changed once it is built, and a part that the data do not give is None. `explanations` says how each
part bears on each explanation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import evenly
from placid_mr.loci.peaks import Locus
from placid_mr.stats.projections import NEGLIGIBLE

PROFILE_POINTS = 60  # This many variants are enough to draw a locus.
_TIE_DIGITS = 12  # Ties between variants in perfect LD must not be settled by rounding.


@dataclass(frozen=True)
class ReadOnly:
    """A dataclass whose arrays cannot be written to, whether it is built in memory or decoded from a stage file."""

    def __post_init__(self) -> None:
        for content in vars(self).values():
            values = content.values() if isinstance(content, dict) else [content]
            for value in values:
                if isinstance(value, np.ndarray):
                    value.flags.writeable = False


@dataclass(frozen=True, kw_only=True)
class Basis:
    """What the evidence at all loci rests on."""

    residuals: bool = False  # whether it includes residual evidence
    summaries: bool = False  # whether it comes from summary statistics
    with_selected_rows: tuple[int, ...] = ()  # the targets for which the summaries hold only the significant rows


@dataclass(frozen=True, kw_only=True)
class GeneticEvidence(ReadOnly):
    """What the targets follow in the genotypes. Each Bayes factor is against no association."""

    lead_variants: NDArray  # (targets,) each one's most associated variant
    gene_log_bf: NDArray  # (targets, candidates) for the candidate's whole cis prediction
    signal_log_bf: NDArray  # (targets, candidates) for one of the candidate's signals alone
    one_variant_log_bf: NDArray  # (targets,) for any one variant at the locus
    two_variants_log_bf: NDArray | None  # (targets,) for any two. It is None where the LD is unknown.


@dataclass(frozen=True, kw_only=True)
class ResidualEvidence(ReadOnly):
    """Whether each candidate and target correlate, apart from the genotypes, as much as the genotypes' slope predicts.

    Each Bayes factor is against confounding alone, and is given at each of `residual.RELIABILITIES`.
    """

    gene_log_bf: NDArray  # (reliabilities, targets, candidates) with the slope from the whole cis prediction
    signal_log_bf: NDArray  # (reliabilities, targets, candidates) with the slope from one signal alone


@dataclass(frozen=True, kw_only=True)
class HotspotEvidence(ReadOnly):
    """Which candidates follow the activity of a hotspot worse than its best target does."""

    outranked: NDArray  # (candidates,) mask
    far_outranked: NDArray  # (candidates,) mask of those that do so much worse that assay noise rarely explains it


@dataclass(frozen=True, kw_only=True)
class LayerPriors(ReadOnly):
    """How the candidates that are layers of one gene share its prior."""

    genes: NDArray  # (candidates,) a number for each one's gene, counted from 0
    of_level: NDArray  # (targets, candidates) a factor on the odds that its level acts
    of_other_causes: NDArray  # (candidates,) the same for the causes that owe nothing to its layer


def summed_by_gene(values: NDArray, genes: NDArray) -> NDArray:
    """Return (..., genes) from (..., candidates). `genes`, (candidates,), numbers them from 0."""
    return values @ (genes[:, None] == np.arange(genes.max(initial=-1) + 1))


def most_associated(correlations: NDArray, axis: int) -> NDArray:
    """Return the index of the largest squared correlation along an axis. Of several that tie, the first is taken."""
    return np.argmax(np.round(correlations**2, _TIE_DIGITS), axis=axis)


@dataclass(frozen=True, kw_only=True)
class Profile(ReadOnly):
    """A locus thinned for plots: the z-scores of its targets, and then of its candidates, along its variants."""

    variants: NDArray  # (variants shown,)
    z: NDArray  # (targets + candidates, variants shown), with NaN where summary statistics have no row

    @classmethod
    def of(cls, variants: NDArray, correlations: NDArray, df: NDArray) -> "Profile":
        """Return the profile of some correlations, (nodes, variants). `df` is (nodes,)."""
        return cls.thinned(variants, z=cls.z_of(correlations, df))

    @staticmethod
    def z_of(correlations: NDArray, df: NDArray) -> NDArray:
        r2 = np.minimum(correlations**2, 1 - NEGLIGIBLE)
        return np.sqrt(-df[:, None] * np.log1p(-r2))

    @classmethod
    def thinned(cls, variants: NDArray, z: NDArray) -> "Profile":
        """Return the profile at each node's best variant, and at others that are spread evenly."""
        spread = evenly(len(variants), PROFILE_POINTS)
        best = np.argmax(np.nan_to_num(z).astype(np.float32), axis=1)
        shown = np.union1d(spread, best)
        return cls(variants=variants[shown], z=z[:, shown].astype(np.float32))


@dataclass(frozen=True, kw_only=True)
class Evidence(ReadOnly):
    """All that is known about one locus. Targets and candidates are in the order of `locus.targets` and `.genes`."""

    locus: Locus
    genetic: GeneticEvidence
    # This is None where the genes are too few to tell how much residuals correlate by confounding, and where summaries
    # do not show how they correlate at all.
    residual: ResidualEvidence | None = None
    # This is None without residual evidence, and where the targets are too few to measure a hotspot's activity.
    hotspot: HotspotEvidence | None = None
    # (targets, candidates) mask of the pairs that rest on at most one instrument. Only summaries need it, as they
    # have no other evidence of the route.
    one_instrument: NDArray | None = None
    layer_priors: LayerPriors | None = None  # They are set as the loci are weighed, if the layers are named.

    # The rest is reported, but not weighed.
    linear_log_p: NDArray  # (targets, candidates) Bonferroni's, over each candidate's tests
    residual_correlations: NDArray | None = None  # (targets, candidates). It is None for most summaries.
    profile: Profile

    @property
    def outranked(self) -> NDArray:
        """A mask, (candidates,), of those that are outranked. Away from a hotspot none is."""
        if self.hotspot is None:
            return np.zeros(len(self.locus.genes), bool)
        return self.hotspot.outranked

    @property
    def gene_numbers(self) -> NDArray:
        """A number for each candidate's gene, (candidates,), which only the layers of one gene share."""
        return np.arange(len(self.locus.genes)) if self.layer_priors is None else self.layer_priors.genes

    def without_residuals(self) -> "Evidence":
        """Return the evidence less the parts that are weighed from the residuals."""
        return replace(self, residual=None, hotspot=None)


_Part = TypeVar("_Part", GeneticEvidence, ResidualEvidence)


def join_targets(parts: Sequence[_Part], order: NDArray, *, axis: int) -> _Part:
    """Return one part of the evidence for all targets, from that part for several sets of them.

    The targets lie along `axis`, and `order` sorts them once the sets are put end to end.
    """
    joined = {}
    for field in fields(parts[0]):
        arrays = [getattr(part, field.name) for part in parts]
        if arrays[0] is not None:
            joined[field.name] = np.concatenate(arrays, axis=axis).take(order, axis=axis)
    return replace(parts[0], **joined)
