"""The linear half of the screen: every gene's signals against every distant gene, with hidden factors held fixed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.compute import blocks, in_parallel
from placid_mr.loci.markers import Markers
from placid_mr.stats.panel import NEGLIGIBLE, orthonormal, unit_length
from placid_mr.stats.tails import log_t_tail

MOVED_Z = 3.3  # Two-sided 0.1%. A factor that a locus moves may be the locus's own activity, so it is not held fixed.


@dataclass(frozen=True)
class Scores:
    """What is tested for each gene: its whole cis prediction and, if it has several markers, each of them."""

    rows: NDArray
    genes: NDArray
    log_tests: NDArray  # for each row, the Bonferroni factor: its gene's rows and the nonlinear test

    @classmethod
    def of(cls, genes: list[int], markers: Markers, expression: NDArray) -> "Scores":
        rows = []
        for gene in genes:
            own = markers.genotypes[markers.of_gene[gene]]
            if len(own) > 1:
                basis = orthonormal(own)
                own = np.vstack([unit_length(basis @ expression[gene] @ basis), own])
            rows.append(own)
        counts = np.array([len(own) for own in rows])
        return cls(np.vstack(rows), np.repeat(genes, counts), np.repeat(np.log(counts + 1), counts))


def correlation_log_p(correlations: NDArray, df: int) -> NDArray:
    squared = np.minimum(np.square(correlations, dtype=float), 1 - NEGLIGIBLE)
    return log_t_tail(np.sqrt((df - 1) * squared / (1 - squared)), df - 1)


def linear_screen(
    markers: Markers,
    expression: NDArray,
    residuals: NDArray,
    factors: NDArray,
    tested: Callable[[NDArray, NDArray], NDArray],
    p_value: float,
    threads: int,
) -> tuple[NDArray, NDArray, NDArray]:
    """Sources, targets and Bonferroni log p of the tests below a p-value. `factors` are orthonormal."""
    df = markers.df - len(factors)
    t = special.stdtrit(df - 1, p_value / 4)
    least = float(t**2 / (t**2 + df - 1))
    single, loadings = residuals.astype(np.float32), np.square(factors @ residuals.T, dtype=np.float32)
    genes = list(markers.of_gene)

    def look(part: slice) -> tuple[NDArray, NDArray, NDArray]:
        scores = Scores.of(genes[part], markers, expression)
        on_factors = scores.rows @ factors.T
        held = on_factors**2 * markers.df < MOVED_Z**2
        rows = unit_length(scores.rows - (on_factors * held) @ factors).astype(np.float32)
        products, left = rows @ single.T, np.maximum(1 - held.astype(np.float32) @ loadings, 1e-6)
        row, target = np.nonzero(products**2 > least * left)
        wanted = tested(scores.genes[row], target)
        row, target = row[wanted], target[wanted]
        log_p = correlation_log_p(products[row, target] / np.sqrt(left[row, target]), df)
        return scores.genes[row], target, log_p + scores.log_tests[row]

    sources, targets, log_p = zip(*in_parallel(look, blocks(len(genes), 128), threads), strict=True)
    return np.concatenate(sources), np.concatenate(targets), np.concatenate(log_p)


def unmoved(factors: NDArray, variants: NDArray, df: int) -> NDArray:
    """An orthonormal basis of the factors, of length 1, that none of some variants moves."""
    z = factors @ variants.T * df**0.5
    return orthonormal(factors[np.abs(z).max(axis=1, initial=0) < MOVED_Z])
