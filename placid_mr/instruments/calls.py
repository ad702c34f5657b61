"""Genotypes made fit for regression: filtered, imputed and counted on the minor allele."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.compute import compiled
from placid_mr.settings import Settings

_ROUNDING = 1e-9


@compiled
def _centre(calls: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    centred = np.empty(calls.shape)
    means, missing, squares = np.empty(len(calls)), np.empty(len(calls)), np.empty(len(calls))
    for row in range(len(calls)):
        total, called, square = 0.0, 0, 0.0
        for sample in range(calls.shape[1]):
            value = np.float64(calls[row, sample])
            total += value if value == value else 0.0
            called += value == value
        mean = total / max(called, 1)
        for sample in range(calls.shape[1]):
            value = np.float64(calls[row, sample])
            deviation = value - mean if value == value else 0.0
            centred[row, sample] = deviation
            square += deviation * deviation
        means[row], missing[row], squares[row] = mean, calls.shape[1] - called, square
    return centred, means, missing, squares


@dataclass(frozen=True)
class Block:
    centred: NDArray  # a missing call is zero, which is the mean
    frequency: NDArray  # of the counted allele
    missing: NDArray  # calls
    squares: NDArray
    failures: dict[str, NDArray]  # the filters in PLINK's order; a variant fails only the first

    @classmethod
    def of(cls, calls: NDArray, settings: Settings) -> "Block":
        centred, means, missing, squares = _centre(np.ascontiguousarray(calls))
        patchy = missing / calls.shape[1] > settings.geno + _ROUNDING
        constant = ~patchy & (squares < _ROUNDING)
        rare = ~patchy & ~constant & (np.minimum(means, 2 - means) / 2 < settings.maf - _ROUNDING)
        return cls(
            centred, means / 2, missing, squares, {"failed_geno": patchy, "monomorphic": constant, "failed_maf": rare}
        )

    @property
    def passes(self) -> NDArray:
        return ~np.any(list(self.failures.values()), axis=0)

    def counts(self) -> Counter[str]:
        counts = Counter({f"variants_{name}": int(failed.sum()) for name, failed in self.failures.items()})
        counts.update(
            variants_considered=len(self.squares),
            variants_passing=int(self.passes.sum()),
            calls_imputed=int(self.missing[self.passes].sum()),
        )
        return counts


def filled(calls: NDArray) -> NDArray:
    """A missing call takes the observed genotype nearest the mean, so that calls stay calls."""
    present = calls[~np.isnan(calls)]
    levels = np.unique(present)
    return np.where(np.isnan(calls), levels[np.argmin(np.abs(levels - present.mean(dtype=float)))], calls)
