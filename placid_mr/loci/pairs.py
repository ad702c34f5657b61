"""A number for each of many pairs of genes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Pair = tuple[int, int]  # (source, target)
_SHIFT = 32


class PairValues(Mapping[Pair, Any]):
    """A read-only dict in a tenth of the memory: a hotspot has hundreds of targets for each of dozens of genes."""

    def __init__(self, sources: NDArray, targets: NDArray, values: NDArray) -> None:
        """Of a pair given twice, the last value stands."""
        self._keys, last = np.unique(
            (sources.astype(np.int64) << _SHIFT | targets.astype(np.int64))[::-1], return_index=True
        )
        self._values = values[::-1][last]

    def __getitem__(self, pair: Pair) -> Any:
        key = int(pair[0]) << _SHIFT | int(pair[1])
        place = self._keys.searchsorted(key)
        if place == len(self._keys) or self._keys[place] != key:
            raise KeyError(pair)
        return self._values[place].item()

    def __iter__(self) -> Iterator[Pair]:
        return (divmod(key, 1 << _SHIFT) for key in self._keys.tolist())

    def __len__(self) -> int:
        return len(self._keys)

    def among(self, genes: NDArray) -> "PairValues":
        """The pairs of which both are in a mask of the genes."""
        sources, targets = np.divmod(self._keys, 1 << _SHIFT)
        kept = genes[sources] & genes[targets]
        return PairValues(sources[kept], targets[kept], self._values[kept])

    def above(self, least: float) -> dict[Pair, Any]:
        kept = self._values > least
        return dict(
            zip(
                (divmod(key, 1 << _SHIFT) for key in self._keys[kept].tolist()),
                self._values[kept].tolist(),
                strict=True,
            )
        )


NO_PAIRS = PairValues(np.empty(0), np.empty(0), np.empty(0))
