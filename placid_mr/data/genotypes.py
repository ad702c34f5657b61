"""Genotypes made fit for regression: filtered, imputed and counted on the minor allele."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, compiled
from placid_mr.core.settings import Settings
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import unit_length

_ROUNDING = 1e-9  # so that a value at a threshold passes it
_LEAST_LEFT = 1e-6  # A variant with a smaller share of its variance left is one of the covariates.


@compiled
def _sum_of_squares(row: NDArray) -> float:
    """Shared, so that every format of the same calls gives the same last bit."""
    total = 0.0
    for sample in range(len(row)):
        total += row[sample] * row[sample]
    return total


@compiled
def _centre(calls: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    centred = np.empty(calls.shape)
    means, missing, squares = np.empty(len(calls)), np.empty(len(calls)), np.empty(len(calls))
    for row in range(len(calls)):
        total, called = 0.0, 0
        for sample in range(calls.shape[1]):
            value = np.float64(calls[row, sample])
            total += value if value == value else 0.0
            called += value == value
        mean = total / max(called, 1)
        for sample in range(calls.shape[1]):
            value = np.float64(calls[row, sample])
            centred[row, sample] = value - mean if value == value else 0.0
        means[row], missing[row], squares[row] = mean, calls.shape[1] - called, _sum_of_squares(centred[row])
    return centred, means, missing, squares


@compiled
def _centre_compact(calls: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The same for int8 with −1 for missing, whose sums are whole numbers and so quicker."""
    centred = np.empty(calls.shape)
    means, missing, squares = np.empty(len(calls)), np.empty(len(calls)), np.empty(len(calls))
    for row in range(len(calls)):
        total, absent = np.int32(0), np.int32(0)
        for sample in range(calls.shape[1]):
            total, absent = np.int32(total + calls[row, sample]), np.int32(absent + (calls[row, sample] < 0))
        mean = (total + absent) / max(calls.shape[1] - absent, 1)
        for sample in range(calls.shape[1]):
            centred[row, sample] = calls[row, sample] - mean if calls[row, sample] >= 0 else 0.0
        means[row], missing[row], squares[row] = mean, absent, _sum_of_squares(centred[row])
    return centred, means, missing, squares


def variant_blocks(variants: int, samples: int) -> list[slice]:
    """Split so many variants into blocks of about 4 MiB in double precision."""
    return blocks(variants, int(np.clip(2**19 // samples, 32, 2048)))


@dataclass(frozen=True)
class Block:
    centred: NDArray  # a missing call is zero, which is the mean
    frequency: NDArray  # of the counted allele
    missing: NDArray  # calls
    squares: NDArray
    failures: dict[str, NDArray]  # the filters in PLINK's order; a variant fails only the first

    @classmethod
    def read(cls, source: GenotypeSource, variants: NDArray, samples: NDArray, settings: Settings) -> "Block":
        calls = np.ascontiguousarray(source.read_compact(variants, samples))
        centred, means, missing, squares = (_centre_compact if calls.dtype == np.int8 else _centre)(calls)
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


@dataclass(frozen=True)
class AdjustedGenotypes:
    """The genotypes of a run's samples, with its covariates taken out."""

    source: GenotypeSource
    samples: NDArray
    phenotypes: Phenotypes
    settings: Settings
    # For each variant, NaN until known. Whitening is dear, and a scan passes over its variants several times.
    whitened_squares: NDArray | None = None

    def block(self, variants: NDArray) -> Block:
        return Block.read(self.source, variants, self.samples, self.settings)

    def parts(self, variants: int) -> list[slice]:
        return variant_blocks(variants, self.phenotypes.n)

    def squares(self, variants: NDArray, block: Block) -> tuple[NDArray, NDArray]:
        """Each variant's sum of squares after the covariates, and whether it can be used."""
        if self.phenotypes.mixed is None and self.phenotypes.weights is None:
            squares = block.squares - np.sum((self.phenotypes.covariates[1:] @ block.centred.T) ** 2, axis=0)
        elif self.whitened_squares is None or np.isnan(squares := self.whitened_squares[variants]).any():
            squares = np.sum(self.phenotypes.adjusted(block.centred) ** 2, axis=1)
            if self.whitened_squares is not None:
                self.whitened_squares[variants] = squares
        return squares, block.passes & (squares > _LEAST_LEFT * block.squares)

    def read(self, variants: NDArray) -> NDArray:
        """Rows of length 1; zero for a variant that does not vary."""
        return unit_length(self.phenotypes.adjusted(self.block(variants).centred))

    def correlations(self, variants: NDArray, rows: NDArray) -> NDArray:
        """(variants, rows), for adjusted rows of length 1; NaN for a variant that cannot be used."""
        correlations, rows = np.empty((len(variants), len(rows))), self.phenotypes.for_raw_rows(rows)
        for part in self.parts(len(variants)):
            squares, usable = self.squares(variants[part], block := self.block(variants[part]))
            correlations[part] = block.centred @ rows.T / np.sqrt(np.where(usable, squares, np.nan))[:, None]
        return correlations


def filled(calls: NDArray) -> NDArray:
    """A missing call takes the observed genotype nearest the mean, so that calls stay calls."""
    present = calls[~np.isnan(calls)]
    levels = np.unique(present)
    return np.where(np.isnan(calls), levels[np.argmin(np.abs(levels - present.mean(dtype=float)))], calls)
