"""A number for each of many pairs of nodes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Pair = tuple[int, int]  # (source, target)
_TARGET_BITS = 32  # A pair's key is one integer, with the target in these low bits and the source above them.


def _pairs_of(keys: NDArray) -> Iterator[Pair]:
    return (divmod(key, 1 << _TARGET_BITS) for key in keys.tolist())


class PairValues(Mapping[Pair, Any]):
    """A read-only dict in a tenth of the memory, as a hotspot has hundreds of targets for each of dozens of genes.

    It is built from three arrays, each (pairs,). Of a pair that is given twice, the last value stands.
    """

    def __init__(self, sources: NDArray, targets: NDArray, values: NDArray) -> None:
        keys = (sources.astype(np.int64) << _TARGET_BITS) | targets.astype(np.int64)
        # np.unique finds the first of equal keys, so it is given them in reverse.
        self._keys, from_the_end = np.unique(keys[::-1], return_index=True)
        self._values = values[::-1][from_the_end]

    @classmethod
    def join(cls, parts: Sequence["PairValues"]) -> "PairValues":
        """Return the pairs of one or more parts. Of a pair that is in several, the last value stands."""
        parts = [part for part in parts if len(part)] or parts[:1]
        sources, targets = np.divmod(np.concatenate([part._keys for part in parts]), 1 << _TARGET_BITS)
        return cls(sources, targets, np.concatenate([part._values for part in parts]))

    def plus(self, offset: int) -> "PairValues":
        sources, targets = np.divmod(self._keys, 1 << _TARGET_BITS)
        return PairValues(sources, targets, self._values + offset)

    def renumbered(self, kept: Sequence[int]) -> "PairValues":
        """Return the pairs whose value is one of some ascending integers, each with that one's place among them."""
        is_kept = np.isin(self._values, kept)
        sources, targets = np.divmod(self._keys[is_kept], 1 << _TARGET_BITS)
        return PairValues(sources, targets, np.searchsorted(kept, self._values[is_kept]))

    def __getitem__(self, pair: Pair) -> Any:
        source, target = pair
        key = (int(source) << _TARGET_BITS) | int(target)
        index = self._keys.searchsorted(key)
        if index == len(self._keys) or self._keys[index] != key:
            raise KeyError(pair)
        return self._values[index].item()

    def __iter__(self) -> Iterator[Pair]:
        return _pairs_of(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def among(self, genes: NDArray) -> "PairValues":
        """Return the pairs whose source and target are both in a mask of the nodes."""
        sources, targets = np.divmod(self._keys, 1 << _TARGET_BITS)
        kept = genes[sources] & genes[targets]
        return PairValues(sources[kept], targets[kept], self._values[kept])

    def above(self, least: float) -> dict[Pair, Any]:
        """Return the pairs whose value is above `least`, with their values."""
        kept = self._values > least
        return dict(zip(_pairs_of(self._keys[kept]), self._values[kept].tolist(), strict=True))


NO_PAIRS = PairValues(sources=np.empty(0), targets=np.empty(0), values=np.empty(0))
