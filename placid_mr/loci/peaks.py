"""From associated pairs of genes to loci: one peak for each trans-eQTL, and peaks in LD as one locus."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from placid_mr.loci.problem import Associations
from placid_mr.stats.projections import NEGLIGIBLE, orthonormal, unit_length, without

_SAME_LOCUS_R2 = 0.5  # PLINK's default for a clump.
_SUPPORT_CHI2 = 13.8  # A drop of 3 in LOD: a wide support interval, as many weak targets try it.
_CANDIDATE_R2 = 0.2  # A signal in less LD with a peak has under a fifth of its χ², and cannot compete.
_LEFT_IF_SEPARATE = 0.5  # An association that loses more of its χ² to a stronger peak was mostly LD with that peak.
# Among relatives, unlinked variants correlate too, and a strong peak lifts others past the screen. So one that loses
# anything to a stronger peak must reach genome-wide significance without it.
_LEFT_AMONG_RELATIVES, _CLEAR_CHI2 = 0.95, 30
_DIGITS = 10  # Ties between markers in perfect LD must not be settled by rounding.


@dataclass(frozen=True)
class Peak:
    target: int
    marker: int
    strength: float  # r² with the target
    sources: list[int]  # the associated genes that it accounts for


@dataclass(frozen=True)
class Locus:
    peaks: tuple[int, ...]  # markers, the locus's index first
    markers: tuple[int, ...]  # all those in LD with a peak
    genes: tuple[int, ...]  # the candidates, whose markers those are
    targets: tuple[int, ...]


def peaks_of(target: int, sources: Collection[int], data: Associations) -> list[Peak]:
    """A target's trans-eQTLs among its associated genes: the strongest first, and each given those before it."""
    genes, markers = np.array(sorted(sources)), data.markers
    own = np.concatenate([markers.of_gene[gene] for gene in genes])
    owner, (rows, residual) = np.searchsorted(genes, markers.genes[own]), data.as_rows(own, target)
    strength, strongest = ((rows @ residual) ** 2).round(_DIGITS), np.zeros(len(genes))
    if len(genes) == 1:
        return [Peak(target, int(own[strength.argmax()]), float(strength.max()), genes.tolist())]
    np.maximum.at(strongest, owner, strength)
    waiting, peaks = np.ones(len(genes), bool), []
    while waiting.any():
        best = int(np.argmax(np.where(waiting[owner], strength, -1)))
        linked = np.zeros(len(genes), bool)
        linked[owner[np.searchsorted(own, markers.in_ld(own[best], own))]] = True
        separate = np.zeros(len(genes), bool)
        if (rest := (waiting & ~linked)[owner]).any():
            left = (unit_length(without(rows[rest], orthonormal(rows[linked[owner]]))) @ residual) ** 2
            before = strongest[owner[rest]]
            stands = left > _LEFT_IF_SEPARATE * before
            if markers.structured:
                stands &= (left > _LEFT_AMONG_RELATIVES * before) | (left * markers.df > _CLEAR_CHI2)
            separate[owner[rest][stands]] = True
        peaks.append(Peak(target, int(own[best]), float(strength[best]), genes[waiting & ~separate].tolist()))
        waiting = separate
    return peaks


def _fits(index: int, peak: Peak, data: Associations) -> bool:
    """Whether a locus's index marker explains a peak's target nearly as well as the peak does."""
    [marker], target = data.as_rows(np.array([index]), peak.target)
    at_index = (marker @ target) ** 2
    return bool(
        data.df_of(peak.target) * np.log((1 - at_index + NEGLIGIBLE) / (1 - peak.strength + NEGLIGIBLE)) < _SUPPORT_CHI2
    )


def find_loci(found: Iterable[Peak], data: Associations) -> tuple[list[Locus], dict[tuple[int, int], int]]:
    """The loci, and the locus of each associated pair.

    The marker with the most evidence is the index. It takes the peaks of its own gene, those in strong LD with it,
    and those in weaker LD whose targets it fits. A peak that joins takes no others with it, so loci do not chain
    along a chromosome.
    """
    peaks_at, markers = defaultdict(list), data.markers
    for peak in found:
        peaks_at[peak.marker].append(peak)
    strongest = {marker: max(peaks, key=lambda peak: peak.strength) for marker, peaks in peaks_at.items()}
    waiting = np.array(sorted(peaks_at, key=lambda m: (-sum(peak.strength for peak in peaks_at[m]), m)), int)
    loci: list[Locus] = []
    locus_of: dict[tuple[int, int], int] = {}
    while len(waiting):
        index = waiting[0]
        fitting = [m for m in markers.in_ld(index, waiting, _CANDIDATE_R2) if _fits(index, strongest[m], data)]
        joins = np.isin(waiting, [*fitting, *markers.in_ld(index, waiting, _SAME_LOCUS_R2)])
        joins |= markers.genes[waiting] == markers.genes[index]
        members, waiting = waiting[joins].tolist(), waiting[~joins]
        peaks = [peak for marker in members for peak in peaks_at[marker]]
        locus_of |= {(source, peak.target): len(loci) for peak in peaks for source in peak.sources}
        in_ld = np.unique(np.concatenate([markers.in_ld(marker, r2=_CANDIDATE_R2) for marker in members]))
        genes, targets = np.unique(markers.genes[in_ld]).tolist(), sorted({peak.target for peak in peaks})
        loci.append(Locus(tuple(members), tuple(in_ld.tolist()), tuple(genes), tuple(targets)))
    return loci, locus_of
