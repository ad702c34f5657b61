"""The variants of a run: those of the LD reference or, without one, those of the genes' files.

Millions of rows are matched at a time, so IDs and positions are looked up as 64-bit keys, and alleles as numbers.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.io.chromosomes import SSF_25, is_unplaced, plain_chromosome
from placid_mr.io.genotypes.source import variant_table

UNKNOWN_ALLELE, REFERENCE = 0, -1
POSITION_BITS = 40
_BASES = ["A", "C", "G", "T"]  # codes 1 to 4, so that a base and its complement add up to 5
# PLINK's codes in people. Other species have such autosomes.
_OTHER_NAME = {"23": "X", "X": "23", "24": "Y", "Y": "24", "26": "MT", "MT": "26"}
_NO_ALLELE = {"0", ".", "?"}
_BETWEEN_IDS = re.compile(r"[,;|]")
# chr1_845402_A_G_b38 and 1:845402:A:G, with the reference allele first; and 1:845402:SNP, with the variant's type.
_DESCRIBING_ID = (
    r"^(?P<chrom>(?:chr)?(?:\d{1,2}|[XYM]|MT))[_:-](?P<pos>\d+)"
    r"(?:[_:-](?P<ref>[ACGTN]+)[_:/-](?P<alt>[ACGTN]+))?(?:[_:](?:b\d+|SNP|SNV|INDEL|INS|DEL|ID|I|D))?$"
)
_MOST_AT_ONE_KEY = 16  # records of a multi-allelic site


def complement(alleles: NDArray) -> NDArray:
    """−1 for anything but one base."""
    return np.where((alleles >= 1) & (alleles <= len(_BASES)), len(_BASES) + 1 - alleles, -1)


def id_keys(ids: NDArray) -> NDArray:
    return pd.util.hash_array(np.asarray(ids, object), categorize=False).view(np.int64)


def _by_category(column: pd.Series, values: NDArray) -> NDArray:
    """Each row's value of its category, and 0 where it has none."""
    return np.append(values, 0).astype(values.dtype)[column.cat.codes.to_numpy()]


@dataclass
class Described:
    """Variants as a file has them. Zero is unknown."""

    id_key: NDArray
    other_id_key: NDArray
    site: NDArray  # chromosome and position
    effect: NDArray
    other: NDArray

    def take(self, rows: NDArray) -> "Described":
        return Described(*(getattr(self, field.name)[rows] for field in fields(self)))


class Index:
    def __init__(self) -> None:
        self._keys, self._places = np.empty(0, np.int64), np.empty(0, np.int32)

    def add(self, keys: NDArray, places: NDArray) -> None:
        order = np.flatnonzero(keys)[np.argsort(keys[keys != 0], kind="stable")]
        at = self._keys.searchsorted(keys[order], "right")
        self._keys, self._places = np.insert(self._keys, at, keys[order]), np.insert(self._places, at, places[order])

    def candidates(self, keys: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
        """Rows of `keys` with their first variants, then those that have a second, and so on."""
        rows = np.argsort(keys)  # Sorted keys are found several times as fast.
        at = self._keys.searchsorted(keys[rows])
        for _ in range(_MOST_AT_ONE_KEY):
            rows, at = rows[at < len(self._keys)], at[at < len(self._keys)]
            rows, at = rows[found := self._keys[at] == keys[rows]], at[found]
            if not len(rows):
                return
            yield rows, self._places[at]
            at = at + 1


class Catalogue:
    def __init__(self, reference: pd.DataFrame | None) -> None:
        self.has_reference, self.by_id, self.by_site = reference is not None, Index(), Index()
        self._allele_codes = {"": UNKNOWN_ALLELE} | {base: code for code, base in enumerate(_BASES, 1)}
        self._chrom_codes, self._chrom_names, self._ids = (
            {"": 0},
            ["0"],
            list[bytes](),
        )  # IDs joined take a sixth of the room.
        self.site, self.frequency = np.empty(0, np.int64), np.empty(0, np.float32)  # of the counted allele
        self.counted, self.other = np.empty(0, np.int32), np.empty(0, np.int32)
        self.origin = np.empty(0, np.int32)  # the file that named its alleles, or REFERENCE
        self._reference, self.chromosomes_of_file = reference, set[str]()
        if reference is not None:
            keys = id_keys(reference["variant_id"].to_numpy(object))
            alias = self._keys_of(reference["alias"]) if "alias" in reference else np.zeros(len(keys), np.int64)
            sites = self._sites(self.chromosomes(reference["chrom"]), reference["pos"].to_numpy())
            alleles = (self._alleles(reference[name]) for name in ("counted_allele", "other_allele"))
            self.add(Described(keys, alias, sites, *alleles), np.empty(0, object), REFERENCE)

    def __len__(self) -> int:
        return len(self.site)

    def _alleles(self, column: pd.Series) -> NDArray:
        codes = self._allele_codes
        words = (
            "" if (word := str(each).strip().upper()) in _NO_ALLELE else word for each in column.cat.categories.tolist()
        )
        return _by_category(column, np.array([codes.setdefault(word, len(codes)) for word in words], np.int32))

    def _has_an_autosome_25(self) -> bool:
        """In people, PLINK's 25 is the pseudoautosomal region. It then comes with 26, and with no X or 27."""
        known = self._chrom_codes.keys()
        return "25" in known and ("26" not in known or not known.isdisjoint({"X", "27"}))

    def chromosomes(self, column: pd.Series) -> NDArray:
        meaning_of_25 = "25" if self._has_an_autosome_25() else "MT"
        names = [meaning_of_25 if name == SSF_25 else str(name) for name in column.cat.categories]
        codes, keys = [], ["" if is_unplaced(name) else plain_chromosome(name) for name in names]
        self.chromosomes_of_file.update(keys)
        for name, key in zip(names, keys, strict=True):
            other = _OTHER_NAME.get(key)
            if key not in self._chrom_codes and other in self._chrom_codes and other not in self.chromosomes_of_file:
                key = other
            elif key not in self._chrom_codes:
                self._chrom_codes[key] = len(self._chrom_names)
                self._chrom_names.append(name)
            codes.append(self._chrom_codes[key])
        return _by_category(column, np.array(codes, np.int64))

    @staticmethod
    def _sites(chromosomes: NDArray, positions: NDArray) -> NDArray:
        placed = (chromosomes > 0) & (positions > 0) & (positions < 2**POSITION_BITS)
        return np.where(placed, chromosomes << POSITION_BITS | np.where(placed, positions, 0).astype(np.int64), 0)

    @staticmethod
    def _keys_of(column: pd.Series) -> NDArray:
        return _by_category(column, id_keys(column.cat.categories.to_numpy(object)))

    def _keys_of_any(self, column: pd.Series) -> NDArray:
        """A cell may list all of a variant's IDs. The first that is known stands for it, or else the first."""
        cells = column.cat.categories.to_numpy(object)
        keys = id_keys(cells)
        if _BETWEEN_IDS.search("".join(cells.tolist())):
            listing = [place for place, cell in enumerate(cells.tolist()) if _BETWEEN_IDS.search(cell)]
            options = [[*map(str.strip, _BETWEEN_IDS.split(cell)), cell] for cell in cells[listing]]
            ids = pd.Series(options, listing, dtype=object).explode()
            is_unknown = self.named(ids.tolist()) < 0
            ids = ids.iloc[np.argsort(is_unknown, kind="stable")]
            best = ids[~ids.index.duplicated()]
            keys[best.index] = id_keys(best.to_numpy(object))
        return _by_category(column, keys)

    def _from_ids(self, column: pd.Series) -> list[NDArray] | None:
        """Site, alternative allele and reference allele."""
        ids = pd.Series(column.cat.categories, dtype=object)
        if not ids.iloc[:: len(ids) // 50 + 1].str.match(_DESCRIBING_ID).any():
            return None
        parts = ids.str.extract(_DESCRIBING_ID)
        sites = self._sites(self.chromosomes(parts["chrom"].astype("category")), parts["pos"].to_numpy(float))
        alleles = (self._alleles(parts[name].astype("category")) for name in ("alt", "ref"))
        return [_by_category(column, values) for values in (sites, *alleles)]

    def describe(self, chunk: pd.DataFrame) -> Described:
        none = np.zeros(len(chunk), np.int64)
        ids = [chunk[role] for role in ("id", "other_id") if role in chunk]
        id_key, other_id_key, *_ = *map(self._keys_of_any, ids), none, none
        effect, other, ref, alt = (
            self._alleles(chunk[role]) if role in chunk else none
            for role in ("effect_allele", "other_allele", "ref", "alt")
        )
        placed = "chrom" in chunk and "pos" in chunk
        site = self._sites(self.chromosomes(chunk["chrom"]), chunk["pos"].to_numpy()) if placed else none
        lacking = not placed or not (other.any() or ref.any())
        if lacking and (found := next(filter(None, map(self._from_ids, ids)), None)):
            site, alt, ref = (own if own.any() else theirs for own, theirs in zip((site, alt, ref), found, strict=True))
        effect = effect if "effect_allele" in chunk else alt
        if "other_allele" not in chunk:  # PLINK 2 tests A1, which may be either.
            other = np.where(effect == ref, alt, np.where(effect == alt, ref, UNKNOWN_ALLELE))
        return Described(id_key, other_id_key, site, effect, other)

    def add(self, new: Described, ids: NDArray, origin: int) -> NDArray:
        places = np.arange(len(self), len(self) + len(new.site))
        self.by_id.add(np.append(new.id_key, new.other_id_key), np.tile(places, 2))
        self.by_site.add(new.site, places)
        if len(ids):
            self._ids.append("\0".join(np.where(pd.isna(ids), "", ids).tolist()).encode())
        self.site = np.append(self.site, new.site)
        self.counted = np.append(self.counted, new.effect.astype(np.int32))
        self.other = np.append(self.other, new.other.astype(np.int32))
        self.frequency = np.append(self.frequency, np.full(len(places), np.nan, np.float32))
        self.origin = np.append(self.origin, np.full(len(places), origin, np.int32))
        return places

    def positions(self, places: NDArray | slice = slice(None)) -> NDArray:
        return self.site[places] % 2**POSITION_BITS

    def chromosome_names(self, codes: NDArray) -> NDArray:
        return np.array(self._chrom_names, object)[codes]

    def named(self, ids: list[str]) -> NDArray:
        """The place of each, or −1."""
        places = np.full(len(ids), -1)
        for rows, found in reversed(list(self.by_id.candidates(id_keys(np.array(ids, object))))):
            places[rows] = found
        return places

    def table(self) -> pd.DataFrame:
        """As a genotype source has it. To be asked for once, when all files are read."""
        chroms = pd.Categorical.from_codes(self.site >> POSITION_BITS, self._chrom_names).remove_unused_categories()
        alleles = [pd.Categorical.from_codes(codes, list(self._allele_codes)) for codes in (self.counted, self.other)]
        if self._reference is not None:
            return variant_table(self._reference["variant_id"], chroms, self.positions(), *alleles)
        self.by_site, pieces, keys = Index(), [pd.Series([], dtype=str)], [np.empty(0, np.int64)]
        while self._ids:
            keys.append(id_keys(piece := np.array(self._ids.pop(0).decode().split("\0"), object)))
            pieces.append(pd.Series(piece, dtype=str))
        ids, ordered = pd.concat(pieces, ignore_index=True), np.sort(all_keys := np.concatenate(keys))
        repeated = np.append(ordered[1:][ordered[1:] == ordered[:-1]], id_keys(np.array([""], object)))
        rows = np.flatnonzero(np.isin(all_keys, repeated))
        described = zip(
            ids.iloc[rows], chroms[rows], self.positions(rows), *(each[rows] for each in alleles), strict=True
        )
        if names := [
            ":".join([f"{chrom}:{pos}" if pos else name, *sorted(pair)]) for name, chrom, pos, *pair in described
        ]:
            ids.iloc[rows] = names
        return variant_table(ids, chroms, self.positions(), *alleles)
