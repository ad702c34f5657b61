"""Each row's variant in the catalogue, and the sign that puts its effect on the counted allele."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.data.summaries.catalogue import (
    POSITION_BITS,
    REFERENCE,
    UNKNOWN_ALLELE,
    Catalogue,
    Described,
    Index,
    complement,
)
from placid_mr.data.summaries.effects import Effects

_CLEAR_MAF = 0.42  # TwoSampleMR's limit for telling a palindromic variant's alleles apart by their frequency.
_FREQUENCY_GAP = 0.2  # GCTA's and SMR's --diff-freq
_FEWEST_FOR_BUILD = 5  # A few IDs move between releases of dbSNP.
MOST_LOST = 0.05  # of the rows found, to other alleles or frequencies. SMR stops at this share.
_ADDITIVE = re.compile(r"ADD(-(CONDTL|WGR|LR|LOG|FIRTH|SPA|COX))*", re.IGNORECASE)  # PLINK's and regenie's
_SETTLED = REFERENCE - 1  # the origin of a reference's variant without alleles, once a file has been put on it
_FITS_BY_ID = 4  # what an ID adds to a row's fit, which is as much as all else can give
_MIXER = np.int64(6364136223846793005)  # Knuth's multiplier, to fold several keys into one

# What becomes of a row. Those before `palindromic_dropped` are used.
OUTCOMES = {
    "same": "as given",
    "swapped": "with the alleles swapped",
    "other_strand": "on the other strand",
    "palindromic_settled": "palindromic and settled by frequency",
    "unnamed_settled": "without alleles and settled by frequency",
    "assumed": "taken to count the reference's allele",
    "palindromic_dropped": "palindromic and not settled",
    "unnamed_dropped": "without alleles and not settled",
    "other_alleles": "with other alleles",
    "other_frequency": f"with a frequency off by over {_FREQUENCY_GAP}",
    "absent": "absent",
    "filtered": "failing --maf or --geno",
    "no_effect": "without an effect or its standard error",
    "other_test": "of a test other than ADD",
    "failed": "marked as failed",
    "other_indel": "of another indel at the same site",
}
_CODE = {name: code for code, name in enumerate(OUTCOMES)}
USED = list(OUTCOMES)[: _CODE["palindromic_dropped"]]


def _distinct(*keys: NDArray) -> tuple[NDArray, NDArray]:
    """The first row of each combination of keys, and each row's combination."""
    folded = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        folded = folded * _MIXER + key
    same = pd.factorize(folded)[0]
    return np.flatnonzero(np.diff(np.maximum.accumulate(same), prepend=-1)), same


def _ids(chunk: pd.DataFrame, rows: NDArray) -> NDArray:
    ids = np.full(len(rows), None, object)
    for role in chunk.columns.intersection(["id", "other_id"]).sort_values():
        ids = np.where(pd.isna(ids), chunk[role].iloc[rows].to_numpy(object, na_value=None), ids)
    return ids


def _letters(found: Described, counted: NDArray, other: NDArray) -> tuple[NDArray, NDArray]:
    """+1, −1, or 0 if the alleles are others; and whether it took the other strand."""

    def sign(effect: NDArray, second: NDArray) -> NDArray:
        unnamed = (second == UNKNOWN_ALLELE) | (other == UNKNOWN_ALLELE)
        same = (effect == counted) & ((second == other) | unnamed)
        swapped = np.where(
            other == UNKNOWN_ALLELE, second == counted, (effect == other) & ((second == counted) | unnamed)
        )
        return same.astype(int) - (swapped & ~same)

    direct, across = sign(found.effect, found.other), sign(complement(found.effect), complement(found.other))
    return np.where(direct != 0, direct, across), (direct == 0) & (across != 0)


@dataclass
class Harmoniser:
    """For one file."""

    catalogue: Catalogue
    file: int
    adds: Callable[[Described], NDArray]  # which of its variants may join the catalogue
    passes: Callable[[NDArray], NDArray] | None  # the reference's filters, which also fill in its frequencies
    least_maf: float
    outcomes: Counter[str] = field(default_factory=Counter)
    placed_by_id: int = 0
    moved: int = 0  # of those, at another position
    example: tuple[int, int] = (0, 0)  # one that moved, and the file's position for it
    compared: int = 0  # variants whose alleles told their sign, and that have a frequency on both sides
    apart: int = 0  # of those, with frequencies far apart
    best_fit: NDArray = field(default_factory=lambda: np.empty(0, np.int8))  # of any row, for each known variant

    @property
    def frequencies_agree(self) -> bool:
        """If not, the file's may be of the other allele, and would turn each palindromic variant round."""
        return self.apart <= MOST_LOST * self.compared

    @property
    def other_build(self) -> bool:
        return self.placed_by_id >= _FEWEST_FOR_BUILD and 2 * self.moved > self.placed_by_id

    def _frequencies(self, places: NDArray) -> NDArray:
        if self.passes:
            self.passes(places)
        return self.catalogue.frequency[places]

    def _look_up(self, found: Described, eaf: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Places, or −1; how well each row fits its place; and which were found but with other alleles."""
        known = self.catalogue
        places, seen = np.full(len(found.site), -1), np.zeros(len(found.site), bool)
        best = np.zeros(len(places), np.int8)

        def look(index: Index, keys: NDArray) -> None:
            waiting = np.flatnonzero((places < 0) & (keys != 0))
            for rows, at in index.candidates(keys[waiting]):
                own = found.take(rows := waiting[rows])
                unnamed = (own.effect == UNKNOWN_ALLELE) | (known.counted[at] == UNKNOWN_ALLELE)
                sign = _letters(own, known.counted[at], known.other[at])[0]
                # An insertion and a deletion at one site have the same alleles, the other way round. An ID tells
                # them apart best, then a frequency, and then the order of the alleles.
                gap = np.abs(np.where(sign > 0, eaf[rows], 1 - eaf[rows]) - self._frequencies(at))
                fit = 1 + (sign > 0) + 2 * ~(gap > _FREQUENCY_GAP) + _FITS_BY_ID * (index is known.by_id)
                better = (unnamed | (sign != 0)) & (fit > best[rows])
                seen[rows], places[rows[better]], best[rows[better]] = True, at[better], fit[better]

        look(known.by_id, found.id_key)
        look(known.by_id, found.other_id_key)
        both = np.flatnonzero((places >= 0) & (found.site != 0))
        both = both[(known.site[places[both]] != 0) & (known.origin[places[both]] != self.file)]
        # Programs place an indel a base apart.
        moved = both[np.abs(known.positions(places[both]) - found.site[both] % 2**POSITION_BITS) > 1]
        self.placed_by_id, self.moved = self.placed_by_id + len(both), self.moved + len(moved)
        if len(moved):
            self.example = int(places[moved[0]]), int(found.site[moved[0]] % 2**POSITION_BITS)
        if not self.other_build:  # In another build, the same position is another variant.
            look(known.by_site, found.site)
        return places, best, seen & (places < 0)

    def _outdone(self, found: Described, places: NDArray, fit: NDArray) -> NDArray:
        """The rows of indels that were taken for the reverse indel at their site, which is another variant."""
        is_snp = (complement(found.effect) > 0) & (complement(found.other) > 0)
        indels = np.flatnonzero((places >= 0) & ~is_snp & (found.other != UNKNOWN_ALLELE))
        if len(indels) and len(self.best_fit) < len(self.catalogue):
            self.best_fit = np.pad(self.best_fit, (0, len(self.catalogue) - len(self.best_fit)))
        np.maximum.at(self.best_fit, places[indels], fit[indels])
        outdone = fit[indels] < self.best_fit[places[indels]]
        if 2 * np.sum(fit > _FITS_BY_ID) > np.sum(fit > 0):  # Where most IDs are known, an unknown one is a sign too.
            is_reversed = found.effect[indels] != self.catalogue.counted[places[indels]]
            outdone |= is_reversed & (fit[indels] > 0) & (fit[indels] <= _FITS_BY_ID) & (found.id_key[indels] != 0)
        return indels[outdone]

    def _orient(self, found: Described, places: NDArray, eaf: NDArray) -> tuple[NDArray, NDArray]:
        """Signs and outcomes, for variants that are in the catalogue."""
        known = self.catalogue
        counted, other, frequency = known.counted[places], known.other[places], known.frequency[places]
        sign, across = _letters(found, counted, other)
        outcome = np.select([across, sign < 0], [_CODE["other_strand"], _CODE["swapped"]], _CODE["same"])
        foreign, unnamed = (
            known.origin[places] != self.file,
            (found.effect == UNKNOWN_ALLELE) | (counted == UNKNOWN_ALLELE),
        )
        palindromic = ~unnamed & ((complement(counted) == other) | (complement(found.effect) == found.other))
        clear = (np.abs(eaf - 0.5) > 0.5 - _CLEAR_MAF) & (np.abs(frequency - 0.5) > 0.5 - _CLEAR_MAF)
        gaps = np.abs(np.where(sign > 0, eaf, 1 - eaf) - frequency)[foreign & ~unnamed & ~palindromic]
        self.compared, self.apart = self.compared + np.isfinite(gaps).sum(), self.apart + np.sum(gaps > _FREQUENCY_GAP)
        clear &= self.frequencies_agree
        for name, rows in (("palindromic", palindromic & foreign), ("unnamed", unnamed & foreign)):
            sign[rows] = np.where((eaf[rows] > 0.5) == (frequency[rows] > 0.5), 1, -1)
            outcome[rows] = np.where(clear[rows], _CODE[f"{name}_settled"], _CODE[f"{name}_dropped"])
        # Genotypes without alleles give only the sign of LD, which the check of LD then tries.
        assumed = (counted == UNKNOWN_ALLELE) & (known.origin[places] == REFERENCE) & np.isnan(eaf)
        assumed &= found.effect != UNKNOWN_ALLELE
        sign[assumed | (unnamed & ~foreign)], outcome[assumed] = 1, _CODE["assumed"]
        gap = np.abs(np.where(sign > 0, eaf, 1 - eaf) - frequency) > _FREQUENCY_GAP
        outcome[gap & foreign & (outcome < len(USED))] = _CODE["other_frequency"]
        return sign, outcome

    def _learn(self, found: Described, places: NDArray, sign: NDArray, eaf: NDArray) -> None:
        """Fill in what the catalogue lacks, so that later files are compared with this one."""
        known = self.catalogue
        lacking = known.counted[places] == UNKNOWN_ALLELE
        named = lacking & (found.effect != UNKNOWN_ALLELE)
        known.counted[places[named]] = np.where(sign > 0, found.effect, found.other)[named]
        known.other[places[named]] = np.where(sign > 0, found.other, found.effect)[named]
        known.origin[places[named]] = self.file
        known.origin[places[lacking & (known.origin[places] == REFERENCE)]] = _SETTLED
        known.site[places] = np.where(known.site[places] == 0, found.site, known.site[places])
        frequency = known.frequency[places]
        known.frequency[places] = np.where(np.isnan(frequency), np.where(sign > 0, eaf, 1 - eaf), frequency)

    def _add(self, found: Described, rows: NDArray, ids: NDArray) -> NDArray:
        """The eQTL Catalogue repeats a variant for each of its IDs, and a SNP may come with either allele first."""
        own = found.take(rows)
        turned = (complement(own.effect) > 0) & (complement(own.other) > 0) & (own.effect > own.other)
        alleles = np.where(turned, [own.other, own.effect], [own.effect, own.other])
        first, same = _distinct(np.where(own.site != 0, own.site, own.id_key), *alleles)
        return self.catalogue.add(own.take(first), ids[first], self.file)[same]

    def finish(self) -> None:
        """The counts are kept for the report. What is held for each variant is let go."""
        self.best_fit = np.empty(0, np.int8)

    def harmonise(self, chunk: pd.DataFrame, effects: Effects) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """The rows that can be used, their variants, their signs, and their sites as the file has them."""
        described = self.catalogue.describe(chunk)
        first, same = _distinct(*vars(described).values())
        found, eaf, rare = described.take(first), effects.eaf[first], effects.maf[first] < self.least_maf
        places, fit, other_alleles = self._look_up(found, eaf)
        outcome, sign = np.where(other_alleles, _CODE["other_alleles"], _CODE["absent"]), np.ones(len(first), int)
        if self.passes is None:
            outcome[rare], places[rare] = _CODE["filtered"], -1
            is_new = (places < 0) & ~rare & ((found.site != 0) | (found.id_key != 0)) & self.adds(found)
            if len(new := np.flatnonzero(is_new)):
                places[new] = self._add(found, new, _ids(chunk, first[new]))
        else:
            failing = np.flatnonzero(places >= 0)[~self.passes(places[places >= 0])]
            outcome[failing], places[failing] = _CODE["filtered"], -1
        outdone = self._outdone(found, places, fit)
        outcome[outdone], places[outdone] = _CODE["other_indel"], -1
        rows = np.flatnonzero(places >= 0)
        sign[rows], outcome[rows] = self._orient(found.take(rows), places[rows], eaf[rows])
        rows = np.flatnonzero(outcome < len(USED))
        self._learn(found.take(rows), places[rows], sign[rows], eaf[rows])

        outcome = np.where(effects.usable, outcome[same], _CODE["no_effect"])
        if "failed" in chunk:
            outcome[chunk["failed"].to_numpy()] = _CODE["failed"]
        if "test" in chunk:  # PLINK writes a row for each covariate too.
            additive = [name for name in chunk["test"].cat.categories if _ADDITIVE.fullmatch(name)]
            outcome[~chunk["test"].isin(additive).to_numpy()] = _CODE["other_test"]
        self.outcomes.update(dict(zip(OUTCOMES, np.bincount(outcome, minlength=len(OUTCOMES)).tolist(), strict=True)))
        rows = np.flatnonzero(outcome < len(USED))
        return rows, places[same[rows]], sign[same[rows]], described.site[rows]
