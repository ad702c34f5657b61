"""IDs and sites of variants as 64-bit keys, so that millions of rows can be looked up at a time.

A site is a chromosome's code and a position, packed into one number.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

NO_KEY = 0  # The key of an ID or a site that is unknown.
NOT_FOUND = -1  # This stands for the index of a variant that no key leads to.

_POSITION_BITS = 40  # The lowest bits of a site hold its position.
_MOST_AT_ONE_KEY = 16  # A multi-allelic site has several records. No more than this many are tried.


def id_keys(ids: NDArray) -> NDArray:
    """Return the (ids,) hashes of some texts."""
    return pd.util.hash_array(np.asarray(ids, object), categorize=False).view(np.int64)


def site_keys(chromosomes: NDArray, positions: NDArray) -> NDArray:
    """Return the (variants,) sites, with NO_KEY where the chromosome's code or the position is unknown."""
    is_placed = (chromosomes > 0) & (positions > 0) & (positions < 2**_POSITION_BITS)
    positions = np.where(is_placed, positions, 0).astype(np.int64)
    return np.where(is_placed, (chromosomes << _POSITION_BITS) | positions, NO_KEY)


def chromosomes_of(sites: NDArray) -> NDArray:
    return sites >> _POSITION_BITS


def positions_of(sites: NDArray) -> NDArray:
    return sites % 2**_POSITION_BITS


class KeyIndex:
    """Finds variants by their keys. Several variants may have one key."""

    def __init__(self) -> None:
        self._keys = np.empty(0, np.int64)  # (entries,) sorted
        self._variants = np.empty(0, np.int32)  # (entries,)

    def add(self, keys: NDArray, variants: NDArray) -> None:
        """Enter each variant under its key, unless that is NO_KEY. Both arrays are (entries,)."""
        order = np.flatnonzero(keys != NO_KEY)
        order = order[np.argsort(keys[order], kind="stable")]
        entries = self._keys.searchsorted(keys[order], "right")
        self._keys = np.insert(self._keys, entries, keys[order])
        self._variants = np.insert(self._variants, entries, variants[order])

    def matches(self, keys: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
        """Yield indexes into `keys` and a variant for each: every key's first variant, then any second, and so on."""
        rows = np.argsort(keys)  # Sorted keys are found several times as fast.
        entries = self._keys.searchsorted(keys[rows])
        for _ in range(_MOST_AT_ONE_KEY):
            is_inside = entries < len(self._keys)
            rows = rows[is_inside]
            entries = entries[is_inside]

            is_match = self._keys[entries] == keys[rows]
            rows = rows[is_match]
            entries = entries[is_match]
            if not len(rows):
                return
            yield rows, self._variants[entries]
            entries = entries + 1

    def first_matches(self, keys: NDArray) -> NDArray:
        """Return the (keys,) variants that were entered first under each key, or NOT_FOUND."""
        first = np.full(len(keys), NOT_FOUND)
        for rows, variants in reversed(list(self.matches(keys))):
            first[rows] = variants
        return first
