"""Genotypes made fit for regression: filtered, centred, imputed and adjusted for covariates."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, compiled
from placid_mr.core.settings import Settings
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import unit_length, without

_ROUNDING = 1e-9  # This margin lets a value that is exactly at a threshold pass it.
_LEAST_VARIANCE_LEFT = 1e-6  # A variant that keeps a smaller share of its variance is itself one of the covariates.
_CALLS_IN_BLOCK = 2**19  # These take 4 MiB in double precision.
_FEWEST_VARIANTS_IN_BLOCK = 32
_MOST_VARIANTS_IN_BLOCK = 2048


class _Centred(NamedTuple):
    values: NDArray  # (variants, samples) each call less its variant's mean, or zero if it is missing
    means: NDArray  # (variants,) of the calls that are present
    missing: NDArray  # (variants,) the number of missing calls
    squares: NDArray  # (variants,) the sum of the squared values


@compiled
def _sum_of_squares(row: NDArray) -> float:
    """Both centring kernels use this sum, so that every format of the same calls gives the same last bit."""
    total = 0.0
    for sample in range(len(row)):
        total += row[sample] * row[sample]
    return total


@compiled
def _centre(calls: NDArray) -> _Centred:
    """Centre floating-point calls or dosages, (variants, samples), that have NaN where missing."""
    n_variants, n_samples = calls.shape
    values = np.empty(calls.shape)
    means = np.empty(n_variants)
    missing = np.empty(n_variants)
    squares = np.empty(n_variants)
    for variant in range(n_variants):
        total = 0.0
        n_called = 0
        for sample in range(n_samples):
            call = np.float64(calls[variant, sample])
            is_called = not np.isnan(call)
            total += call if is_called else 0.0
            n_called += is_called
        mean = total / max(n_called, 1)
        for sample in range(n_samples):
            call = np.float64(calls[variant, sample])
            values[variant, sample] = 0.0 if np.isnan(call) else call - mean
        means[variant] = mean
        missing[variant] = n_samples - n_called
        squares[variant] = _sum_of_squares(values[variant])
    return _Centred(values=values, means=means, missing=missing, squares=squares)


@compiled
def _centre_compact(calls: NDArray) -> _Centred:
    """Centre int8 calls, (variants, samples), that have −1 where missing. Sums of whole numbers are quicker."""
    n_variants, n_samples = calls.shape
    values = np.empty(calls.shape)
    means = np.empty(n_variants)
    missing = np.empty(n_variants)
    squares = np.empty(n_variants)
    for variant in range(n_variants):
        total = np.int32(0)
        n_missing = np.int32(0)
        for sample in range(n_samples):
            call = calls[variant, sample]
            # Without the casts, numba would widen both sums to 64 bits.
            total = np.int32(total + call)
            n_missing = np.int32(n_missing + (call < 0))
        # Each missing call took 1 from the total.
        mean = (total + n_missing) / max(n_samples - n_missing, 1)
        for sample in range(n_samples):
            call = calls[variant, sample]
            values[variant, sample] = call - mean if call >= 0 else 0.0
        means[variant] = mean
        missing[variant] = n_missing
        squares[variant] = _sum_of_squares(values[variant])
    return _Centred(values=values, means=means, missing=missing, squares=squares)


def variant_blocks(variants: int, samples: int) -> list[slice]:
    """Split so many variants into blocks of about 4 MiB in double precision."""
    size = np.clip(_CALLS_IN_BLOCK // samples, _FEWEST_VARIANTS_IN_BLOCK, _MOST_VARIANTS_IN_BLOCK)
    return blocks(variants, int(size))


@dataclass(frozen=True)
class Block:
    """The centred genotypes of some variants, and the filters that each fails."""

    centred: NDArray  # (variants, samples) with zero, which is the mean, for a missing call
    frequency: NDArray  # (variants,) of the counted allele
    missing: NDArray  # (variants,) the number of missing calls
    squares: NDArray  # (variants,) the sum of squares of `centred`
    # A (variants,) mask for each filter, in PLINK's order. A variant is marked only at the first that it fails.
    failures: dict[str, NDArray]

    @classmethod
    def read(cls, source: GenotypeSource, variants: NDArray, samples: NDArray, settings: Settings) -> "Block":
        """Read some variants at some samples. Both are given as indices into the source."""
        calls = np.ascontiguousarray(source.read_compact(variants, samples))
        centred = _centre_compact(calls) if calls.dtype == np.int8 else _centre(calls)

        missing_rate = centred.missing / calls.shape[1]
        maf = np.minimum(centred.means, 2 - centred.means) / 2
        failed_geno = missing_rate > settings.geno + _ROUNDING
        monomorphic = ~failed_geno & (centred.squares < _ROUNDING)
        failed_maf = ~failed_geno & ~monomorphic & (maf < settings.maf - _ROUNDING)
        return cls(
            centred=centred.values,
            frequency=centred.means / 2,
            missing=centred.missing,
            squares=centred.squares,
            failures={"failed_geno": failed_geno, "monomorphic": monomorphic, "failed_maf": failed_maf},
        )

    @property
    def passes(self) -> NDArray:
        """Whether each variant passes every filter, (variants,)."""
        return ~np.any(list(self.failures.values()), axis=0)

    def counts(self) -> Counter[str]:
        """Return how many variants fail each filter, how many pass, and how many calls of those are imputed."""
        counts = Counter({f"variants_{name}": int(failed.sum()) for name, failed in self.failures.items()})
        passes = self.passes
        counts.update(
            variants_considered=len(passes),
            variants_passing=int(passes.sum()),
            calls_imputed=int(self.missing[passes].sum()),
        )
        return counts


@dataclass(frozen=True)
class AdjustedGenotypes:
    """The genotypes of a run's samples, with its covariates taken out."""

    source: GenotypeSource
    samples: NDArray  # (samples,) indices into the source
    phenotypes: Phenotypes  # The genotypes are adjusted in the same way as these.
    settings: Settings
    # This caches the sums of squares of all the source's variants, (variants,), with NaN until one is known.
    # Whitening is costly, and a scan passes over its variants several times.
    whitened_squares: NDArray | None = None

    def block(self, variants: NDArray) -> Block:
        """Read some variants, centred but not yet adjusted."""
        return Block.read(source=self.source, variants=variants, samples=self.samples, settings=self.settings)

    def parts(self, variants: int) -> list[slice]:
        """Split so many variants into blocks to read at once."""
        return variant_blocks(variants, self.phenotypes.n)

    def _adjusted(self, block: Block) -> NDArray:
        phenotypes = self.phenotypes
        if phenotypes.mixed is None and phenotypes.weights is None:
            return without(block.centred, phenotypes.covariates[1:])  # The centring has taken out the intercept.
        return phenotypes.adjusted(block.centred)

    def _adjusted_squares(self, variants: NDArray, block: Block) -> NDArray:
        phenotypes = self.phenotypes
        if phenotypes.mixed is None and phenotypes.weights is None:
            # The first covariate is the intercept, which the centring has taken out.
            on_covariates = phenotypes.covariates[1:] @ block.centred.T
            return block.squares - np.sum(on_covariates**2, axis=0)

        if self.whitened_squares is not None:
            cached = self.whitened_squares[variants]
            if not np.isnan(cached).any():
                return cached
        squares = np.sum(phenotypes.adjusted(block.centred) ** 2, axis=1)
        if self.whitened_squares is not None:
            self.whitened_squares[variants] = squares
        return squares

    def squares(self, variants: NDArray, block: Block) -> tuple[NDArray, NDArray]:
        """Return each variant's sum of squares after the covariates, and whether the variant can be used.

        `block` must hold these variants. Both results are (variants,).
        """
        squares = self._adjusted_squares(variants, block)
        usable = block.passes & (squares > _LEAST_VARIANCE_LEFT * block.squares)
        return squares, usable

    def read(self, variants: NDArray) -> NDArray:
        """Return adjusted genotypes, (variants, samples). A row has length 1, or is zero if it does not vary."""
        return unit_length(self.read_per_allele(variants))

    def read_passing(self, variants: NDArray) -> NDArray:
        """Do as `read` does, in single precision, and with a row of zeros for a variant that cannot be used."""
        rows = np.empty((len(variants), self.phenotypes.n), np.float32)
        for part in self.parts(len(variants)):
            block = self.block(variants[part])
            adjusted = self._adjusted(block)
            squares = np.einsum("ij,ij->i", adjusted, adjusted)
            usable = block.passes & (squares > _LEAST_VARIANCE_LEFT * block.squares)
            np.multiply(adjusted, np.where(usable, squares, np.inf)[:, None] ** -0.5, out=rows[part], casting="unsafe")
        return rows

    def read_per_allele(self, variants: NDArray) -> NDArray:
        """Return adjusted genotypes, (variants, samples), in copies of the counted allele."""
        return self._adjusted(self.block(variants))

    def correlations(self, variants: NDArray, rows: NDArray) -> NDArray:
        """Return the correlations, (variants, rows), with adjusted rows of length 1, (rows, samples).

        They are NaN for a variant that cannot be used.
        """
        correlations = np.empty((len(variants), len(rows)))
        rows = self.phenotypes.for_raw_rows(rows)
        for part in self.parts(len(variants)):
            block = self.block(variants[part])
            squares, usable = self.squares(variants[part], block)
            lengths = np.sqrt(np.where(usable, squares, np.nan))
            correlations[part] = block.centred @ rows.T / lengths[:, None]
        return correlations


def filled(calls: NDArray) -> NDArray:
    """Return one variant's calls, (samples,), with each missing one set to the observed genotype nearest the mean.

    Unlike the mean itself, that keeps whole calls whole.
    """
    is_missing = np.isnan(calls)
    present = calls[~is_missing]
    observed = np.unique(present)
    distances = np.abs(observed - present.mean(dtype=float))
    return np.where(is_missing, observed[np.argmin(distances)], calls)
