"""From associated pairs of genes to loci: one peak for each trans-eQTL, and peaks in LD as one locus."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.markers import Markers
from placid_mr.loci.pairs import Pair
from placid_mr.loci.problem import Associations
from placid_mr.stats.projections import NEGLIGIBLE, orthonormal, unit_length, without

_SAME_LOCUS_R2 = 0.5  # This is PLINK's default for a clump.
_SUPPORT_CHI2 = 13.8  # This is a drop of 3 in LOD. The support interval is wide, as many weak targets try it.
_CANDIDATE_R2 = 0.2  # A signal in less LD with a peak has under a fifth of its χ², and cannot compete.
_LEFT_IF_SEPARATE = 0.5  # An association that loses more of its χ² to a stronger peak was mostly LD with that peak.
# Among relatives, unlinked variants correlate too, and a strong peak lifts others past the screen. So an association
# must there keep this share of its χ², or else reach genome-wide significance without the stronger peak.
_LEFT_AMONG_RELATIVES = 0.95
_GENOME_WIDE_CHI2 = 30
_TIE_DIGITS = 10  # Ties between markers in perfect LD must not be settled by rounding.


@dataclass(frozen=True, kw_only=True)
class Peak:
    """One trans-eQTL of one target."""

    target: int
    marker: int
    strength: float  # the marker's r² with the target
    sources: list[int]  # the associated genes that it accounts for


@dataclass(frozen=True, kw_only=True)
class Locus:
    peaks: tuple[int, ...]  # markers, with the index marker first
    markers: tuple[int, ...]  # all those in LD with a peak
    genes: tuple[int, ...]  # the candidates, whose markers those are, ascending
    targets: tuple[int, ...]  # ascending

    @property
    def index_marker(self) -> int:
        """The peak with the most evidence, after which the locus is named."""
        return self.peaks[0]


def _mask_of(indices: NDArray, size: int) -> NDArray:
    mask = np.zeros(size, bool)
    mask[indices] = True
    return mask


def _still_associated(r2_left: NDArray, r2_before: NDArray, markers: Markers) -> NDArray:
    """Return a mask of the associations that stand once a stronger peak is held fixed."""
    stands = r2_left > _LEFT_IF_SEPARATE * r2_before
    if markers.structured:
        stands &= (r2_left > _LEFT_AMONG_RELATIVES * r2_before) | (r2_left * markers.df > _GENOME_WIDE_CHI2)
    return stands


def peaks_of(target: int, sources: Collection[int], data: Associations) -> list[Peak]:
    """Return a target's trans-eQTLs among its associated genes: the strongest first, and each given those before it."""
    genes = np.array(sorted(sources))
    markers = data.markers.of_genes(genes)
    marker_rows, target_row = data.as_rows(markers, target)
    strengths = ((marker_rows @ target_row) ** 2).round(_TIE_DIGITS)

    def peak_at(index: int, accounted_for: NDArray) -> Peak:
        marker = int(markers[index])
        return Peak(target=target, marker=marker, strength=float(strengths[index]), sources=accounted_for.tolist())

    if len(genes) == 1:
        return [peak_at(int(strengths.argmax()), genes)]

    owners = np.searchsorted(genes, data.markers.genes[markers])  # (markers,) indices into `genes`
    gene_strengths = np.zeros(len(genes))
    np.maximum.at(gene_strengths, owners, strengths)

    peaks = []
    waiting = np.ones(len(genes), bool)  # the genes that no peak accounts for yet
    while waiting.any():
        best = int(np.argmax(np.where(waiting[owners], strengths, -1)))
        markers_in_ld = data.markers.in_ld(markers[best], markers)
        in_ld = _mask_of(owners[np.searchsorted(markers, markers_in_ld)], len(genes))

        # A gene out of LD with the peak keeps waiting if one of its markers stands, given the genes that are in LD.
        separate = np.zeros(len(genes), bool)
        to_retest = (waiting & ~in_ld)[owners]  # (markers,)
        if to_retest.any():
            held_fixed = orthonormal(marker_rows[in_ld[owners]])
            r2_left = (unit_length(without(marker_rows[to_retest], held_fixed)) @ target_row) ** 2
            retested_genes = owners[to_retest]
            stands = _still_associated(r2_left, gene_strengths[retested_genes], data.markers)
            separate[retested_genes[stands]] = True
        peaks.append(peak_at(best, genes[waiting & ~separate]))
        waiting = separate
    return peaks


def _explains(index_marker: int, peak: Peak, data: Associations) -> bool:
    """Return whether a locus's index marker explains a peak's target nearly as well as the peak does."""
    [marker_row], target_row = data.as_rows(np.array([index_marker]), peak.target)
    left_by_index = 1 - (marker_row @ target_row) ** 2 + NEGLIGIBLE
    left_by_peak = 1 - peak.strength + NEGLIGIBLE
    lost_chi2 = data.df_of(peak.target) * np.log(left_by_index / left_by_peak)
    return bool(lost_chi2 < _SUPPORT_CHI2)


def _joining(index_marker: int, waiting: NDArray, strongest_at: Mapping[int, Peak], data: Associations) -> NDArray:
    """Return a mask of the waiting markers whose peaks join the locus of an index marker.

    They are those of its own gene, those in strong LD with it, and those in weaker LD whose best target it explains.
    """
    markers = data.markers
    in_strong_ld = markers.in_ld(index_marker, waiting, r2=_SAME_LOCUS_R2)
    in_some_ld = markers.in_ld(index_marker, waiting, r2=_CANDIDATE_R2)
    explained = [marker for marker in in_some_ld if _explains(index_marker, strongest_at[marker], data)]
    of_same_gene = markers.genes[waiting] == markers.genes[index_marker]
    return np.isin(waiting, [*explained, *in_strong_ld]) | of_same_gene


def _locus_of_peaks(peak_markers: list[int], peaks: Iterable[Peak], markers: Markers) -> Locus:
    in_ld = np.unique(np.concatenate([markers.in_ld(marker, r2=_CANDIDATE_R2) for marker in peak_markers]))
    return Locus(
        peaks=tuple(peak_markers),
        markers=tuple(in_ld.tolist()),
        genes=tuple(np.unique(markers.genes[in_ld]).tolist()),
        targets=tuple(sorted({peak.target for peak in peaks})),
    )


def find_loci(peaks: Iterable[Peak], data: Associations) -> tuple[list[Locus], dict[Pair, int]]:
    """Return the loci, and the index of the locus of each associated pair.

    The waiting marker with the most evidence starts a locus, and others join it. A peak that joins brings no others
    with it, so loci do not chain along a chromosome.
    """
    peaks_at = defaultdict(list)
    for peak in peaks:
        peaks_at[peak.marker].append(peak)
    strongest_at = {marker: max(own, key=lambda peak: peak.strength) for marker, own in peaks_at.items()}
    total_strength = {marker: sum(peak.strength for peak in own) for marker, own in peaks_at.items()}
    waiting = np.array(sorted(peaks_at, key=lambda marker: (-total_strength[marker], marker)), int)

    loci: list[Locus] = []
    locus_of: dict[Pair, int] = {}
    while len(waiting):
        joins = _joining(waiting[0], waiting, strongest_at, data)
        peak_markers = waiting[joins].tolist()
        waiting = waiting[~joins]
        own_peaks = [peak for marker in peak_markers for peak in peaks_at[marker]]
        for peak in own_peaks:
            for source in peak.sources:
                locus_of[source, peak.target] = len(loci)
        loci.append(_locus_of_peaks(peak_markers, own_peaks, data.markers))
    return loci, locus_of
