"""The linear half of the screen: every gene's signals against every distant gene, with hidden factors held fixed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from placid_mr.core.compute import in_parallel
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_ESTIMATED_PAIRS
from placid_mr.core.rows import product_blocks, row_blocks
from placid_mr.loci.problem import LocusProblem, TraitData
from placid_mr.stats.linkage import BEYOND_CHANCE_Z
from placid_mr.stats.projections import NEGLIGIBLE, orthonormal, unit_length
from placid_mr.stats.score import score_log_p
from placid_mr.stats.tails import log_t_tail


@dataclass(frozen=True)
class Scores:
    """What is tested for each gene: each of its markers and, if it has several, its whole cis prediction."""

    genes: NDArray  # for each test
    log_tests: NDArray  # for each test, the Bonferroni factor: its gene's tests and the nonlinear one
    predictions: sparse.csr_array  # (genes with several markers, markers)

    @classmethod
    def of(cls, owners: NDArray, weights: NDArray) -> "Scores":
        """For all markers of some genes, in order: each one's gene, and its weight in that gene's prediction."""
        genes, owner, counts = np.unique(owners, return_inverse=True, return_counts=True)
        several = counts > 1
        ends = np.cumsum(np.append(0, counts[several]))
        columns = np.flatnonzero(several[owner])
        predictions = sparse.csr_array((weights[columns], columns, ends), (len(ends) - 1, len(owners)))
        tests = np.append(owner, np.flatnonzero(several))
        return cls(genes[tests], np.log(counts + several + 1)[tests], predictions)

    def from_markers(self, values: NDArray) -> NDArray:
        """Anything linear in the markers' genotypes, in rows, for each test."""
        return np.vstack([values, self.predictions.astype(values.dtype, copy=False) @ values])

    def best(self, log_p: NDArray) -> NDArray:
        """From (targets, tests) to Bonferroni's log p for (targets, genes), with the genes ascending."""
        order = np.argsort(self.genes, kind="stable")
        starts = np.unique(self.genes[order], return_index=True)[1]
        return np.minimum.reduceat((log_p + self.log_tests)[:, order], starts, axis=1)


@dataclass(frozen=True)
class LinearScreen:
    """The tests that could pass, with their Bonferroni log p."""

    sources: NDArray
    targets: NDArray
    log_p: NDArray

    @classmethod
    def empty(cls) -> "LinearScreen":
        """Return the screen of no pairs."""
        return cls.join([])

    @classmethod
    def join(cls, parts: Sequence["LinearScreen"]) -> "LinearScreen":
        parts = [cls(np.empty(0, int), np.empty(0, int), np.empty(0)), *parts]
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def correlation_log_p(correlations: NDArray, df: int) -> NDArray:
    """Two-sided, from t = r √((df − 1) / (1 − r²))."""
    squared = np.minimum(np.square(correlations, dtype=float), 1 - NEGLIGIBLE)
    return log_t_tail(np.sqrt((df - 1) * squared / (1 - squared)), df - 1)


def _screen_traits(problem: LocusProblem, data: TraitData, traits: list[int], p_value: float) -> list[LinearScreen]:
    """Each trait in its own samples, with no factor held fixed."""
    of_gene, found = problem.markers.of_gene, []
    genes = np.array(list(of_gene))
    for subset, own in data.samples.for_tests(traits):
        rows = subset.phenotypes.normal_scores(np.array(own))
        for some in (genes[part] for part in row_blocks(len(genes), subset.phenotypes.n)):
            markers = np.concatenate([of_gene[gene] for gene in some.tolist()])
            scores = Scores.of(problem.markers.genes[markers], problem.cis.weights[markers])
            tests = unit_length(scores.from_markers(subset.genotypes(data.calls(markers))))
            log_p = scores.best(score_log_p(subset.phenotypes, rows, tests))
            row, column = np.nonzero(log_p < np.log(p_value))
            sources, targets = some[column], np.array(own)[row]
            wanted = problem.tested(sources, targets)
            found.append(LinearScreen(sources[wanted], targets[wanted], log_p[row, column][wanted]))
    return found


def linear_screen(problem: LocusProblem, targets: slice, level: float, journal: Journal, threads: int) -> LinearScreen:
    """For the blocks of genes that start within a range, so that no rounding depends on how the genes are split."""
    cis, markers, residuals = problem.cis, problem.cis.markers, problem.cis.factors.residuals
    parts = [part for part in product_blocks(len(residuals)) if targets.start <= part.start < targets.stop]
    factors, scores = cis.factors.basis, Scores.of(markers.genes, cis.weights)
    # No test above this p-value can pass, unless more pairs pass than could be estimated.
    p_value = level * min(1, MAX_ESTIMATED_PAIRS / (len(markers.of_gene) * len(residuals)))
    df = markers.df - len(factors)
    t = special.stdtrit(df - 1, p_value / 4)
    least = float(t**2 / (t**2 + df - 1))
    on_factors = scores.from_markers(markers.genotypes.dot(factors)).astype(np.float32)
    held = (on_factors**2 * markers.df < BEYOND_CHANCE_Z**2).astype(np.float32)
    on_factors *= held
    score_left = 1 - np.sum(on_factors**2, axis=1, keepdims=True)

    def look(part: slice) -> LinearScreen:
        genes = residuals.single(part)
        products = [markers.genotypes.single(some) @ genes.T for some in product_blocks(len(markers.genes))]
        stacked, loadings, found = scores.from_markers(np.vstack(products)), factors.astype(np.float32) @ genes.T, []
        loadings *= ~cis.factors.driven[:, part]
        for some in product_blocks(len(stacked)):
            squared = (stacked[some] - on_factors[some] @ loadings) ** 2
            left = np.maximum(1 - held[some] @ loadings**2, 1e-6) * score_left[some]
            hits = np.flatnonzero(squared > least * left)
            found.append((hits + some.start * len(genes), np.sqrt(squared.ravel()[hits] / left.ravel()[hits])))
        places, correlations = map(np.concatenate, zip(*found, strict=True))
        test, target = np.divmod(places, len(genes))
        wanted = problem.tested(scores.genes[test], target + part.start)
        log_p = correlation_log_p(correlations[wanted], df) + scores.log_tests[test[wanted]]
        return LinearScreen(scores.genes[test[wanted]], target[wanted] + part.start, log_p)

    screens = list(journal.track(in_parallel(look, parts, threads), "Screening loci", len(parts)))
    if problem.traits:
        traits = [trait for trait in problem.traits.rows if targets.start <= trait < targets.stop]
        screens += _screen_traits(problem, problem.traits, traits, p_value)
    return LinearScreen.join(screens)


def unmoved(factors: NDArray, variants: NDArray, df: int) -> NDArray:
    """An orthonormal basis of the factors, of length 1, that none of some variants moves."""
    z = factors @ variants.T * df**0.5
    return orthonormal(factors[np.abs(z).max(axis=1, initial=0) < BEYOND_CHANCE_Z])
