"""From associated pairs of genes, and from the trans scan's leads, to loci.

Each trans-eQTL is one peak, and peaks in LD are one locus.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.markers import OF_NO_GENE, RIVAL_R2, Markers
from placid_mr.loci.pairs import Pair
from placid_mr.loci.problem import Associations
from placid_mr.stats.projections import NEGLIGIBLE, orthonormal, unit_length, without

NO_LEAD = -1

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
    lead: int = NO_LEAD  # an index into the leads, if the trans scan found it


@dataclass(frozen=True, kw_only=True)
class Locus:
    peaks: tuple[int, ...]  # markers, with the index marker first
    markers: tuple[int, ...]  # all the genes' markers that are in LD with a peak
    genes: tuple[int, ...]  # the candidates, whose markers those are, ascending. There may be none.
    targets: tuple[int, ...]  # ascending
    leads: tuple[int, ...]  # each target's strongest lead here, or NO_LEAD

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
    """Return a target's trans-eQTLs: those of its leads, and then any that its associated genes add."""
    leads = data.leads.of_target(target)
    leads = leads[data.leads.is_distant[leads]]
    peaks = []
    if len(leads):
        peaks = _peaks_at_leads(target, leads, np.array(sorted(sources), int), data)
    unexplained = set(sources).difference(*(peak.sources for peak in peaks))
    if unexplained:
        peaks += _peaks_among_genes(target, np.array(sorted(unexplained)), data)
    return peaks


def _peaks_at_leads(target: int, leads: NDArray, genes: NDArray, data: Associations) -> list[Peak]:
    """Return a peak for each lead, with those of the target's associated genes that it accounts for.

    A lead in strong LD with one of those genes' markers takes that marker. Several signals of one gene make one peak.
    """
    markers = data.markers.of_genes(genes)
    lead_markers = data.markers.of_leads(data.leads.variants[leads])
    rows, target_row = data.as_rows(np.append(markers, lead_markers), target)
    marker_rows, lead_rows = np.split(rows, [len(markers)])
    strengths, lead_strengths = np.split(((rows @ target_row) ** 2).round(_TIE_DIGITS), [len(markers)])
    owners = data.markers.genes[markers]

    peaks: list[Peak] = []
    peak_of_lead = []
    peak_of_tagged_gene: dict[int, int] = {}
    is_in_ld = np.zeros(len(markers), bool)
    for lead, lead_marker, lead_strength in zip(leads.tolist(), lead_markers.tolist(), lead_strengths, strict=True):
        r2_with_lead = data.markers.r2_with(lead_marker)
        is_in_ld |= r2_with_lead[markers] > RIVAL_R2
        [tags] = np.nonzero(r2_with_lead[markers] > _SAME_LOCUS_R2)
        earlier = [peak_of_tagged_gene[gene] for gene in owners[tags].tolist() if gene in peak_of_tagged_gene]
        if earlier and r2_with_lead[peaks[min(earlier)].marker] <= RIVAL_R2:
            peak_of_lead.append(min(earlier))
            continue
        peak = Peak(target=target, marker=lead_marker, strength=float(lead_strength), sources=[], lead=lead)
        if len(tags):
            best = tags[np.argmax(strengths[tags])]
            peak = replace(peak, marker=int(markers[best]), strength=float(strengths[best]))
        for gene in owners[tags].tolist():
            peak_of_tagged_gene.setdefault(gene, len(peaks))
        peak_of_lead.append(len(peaks))
        peaks.append(peak)

    if not len(genes):
        return peaks

    # A gene out of LD with all the leads is left for a peak of its own if one of its markers stands, given them.
    starts = owners.searchsorted(genes)
    is_separate = ~np.logical_or.reduceat(is_in_ld, starts)
    if is_separate.any():
        r2_left = (unit_length(without(marker_rows, orthonormal(lead_rows))) @ target_row) ** 2
        r2_before = np.maximum.reduceat(strengths, starts)[genes.searchsorted(owners)]
        is_separate &= np.logical_or.reduceat(_still_associated(r2_left, r2_before, data.markers), starts)
    through_lead = np.maximum.reduceat((marker_rows @ lead_rows.T) ** 2 * lead_strengths, starts)  # (genes, leads)
    nearest_leads = through_lead.round(_TIE_DIGITS).argmax(axis=1)
    for gene, lead in zip(genes[~is_separate].tolist(), nearest_leads[~is_separate].tolist(), strict=True):
        peaks[peak_of_lead[lead]].sources.append(gene)
    return peaks


def _peaks_among_genes(target: int, genes: NDArray, data: Associations) -> list[Peak]:
    """Return the trans-eQTLs among some associated genes: the strongest first, and each given those before it."""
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
    gene = markers.genes[index_marker]
    of_same_gene = (markers.genes[waiting] == gene) & (gene != OF_NO_GENE)
    return np.isin(waiting, [*explained, *in_strong_ld]) | of_same_gene


def _locus_of_peaks(peak_markers: list[int], peaks: Iterable[Peak], markers: Markers) -> Locus:
    in_ld = np.unique(np.concatenate([markers.in_ld(marker, r2=_CANDIDATE_R2) for marker in peak_markers]))
    in_ld = in_ld[markers.genes[in_ld] != OF_NO_GENE]
    lead_of: dict[int, int] = {}
    for peak in sorted(peaks, key=lambda peak: (peak.lead == NO_LEAD, peak.lead)):
        lead_of.setdefault(peak.target, peak.lead)
    targets = sorted(lead_of)
    return Locus(
        peaks=tuple(peak_markers),
        markers=tuple(in_ld.tolist()),
        genes=tuple(np.unique(markers.genes[in_ld]).tolist()),
        targets=tuple(targets),
        leads=tuple(lead_of[target] for target in targets),
    )


def find_loci(peaks: Iterable[Peak], data: Associations) -> tuple[list[Locus], dict[Pair, int]]:
    """Return the loci, and the index of the locus of each associated pair. Those with candidates come first.

    The waiting marker with the most evidence starts a locus, and others join it. A peak that joins brings no others
    with it, so loci do not chain along a chromosome.
    """
    peaks_at = defaultdict(list)
    for peak in peaks:
        peaks_at[peak.marker].append(peak)
    strongest_at = {marker: max(own, key=lambda peak: peak.strength) for marker, own in peaks_at.items()}
    total_strength = {marker: sum(peak.strength for peak in own) for marker, own in peaks_at.items()}
    waiting = np.array(sorted(peaks_at, key=lambda marker: (-total_strength[marker], marker)), int)

    found: list[tuple[Locus, list[Peak]]] = []
    while len(waiting):
        joins = _joining(waiting[0], waiting, strongest_at, data)
        peak_markers = waiting[joins].tolist()
        waiting = waiting[~joins]
        own_peaks = [peak for marker in peak_markers for peak in peaks_at[marker]]
        found.append((_locus_of_peaks(peak_markers, own_peaks, data.markers), own_peaks))
    found.sort(key=lambda locus_and_peaks: not locus_and_peaks[0].genes)

    locus_of: dict[Pair, int] = {}
    for index, (_, own_peaks) in enumerate(found):
        for peak in own_peaks:
            locus_of.update(((source, peak.target), index) for source in peak.sources)
    return [locus for locus, _ in found], locus_of
