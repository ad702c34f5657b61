"""The linear half of the screen: every gene's signals against every distant target, with hidden factors held fixed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from placid_mr.core.compute import in_parallel
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_ESTIMATED_PAIRS
from placid_mr.core.rows import product_blocks, row_blocks
from placid_mr.loci.problem import CisFits, LocusProblem, TraitData
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.linkage import BEYOND_CHANCE_Z
from placid_mr.stats.projections import NEGLIGIBLE, unit_length
from placid_mr.stats.score import score_log_p
from placid_mr.stats.tails import log_t_tail

_LEAST_VARIANCE_LEFT = 1e-6  # The factors are taken to leave a target at least this share of its variance.


def log_bonferroni_factor(marker_counts: NDArray) -> NDArray:
    """Return the log of the number of tests of genes with so many markers.

    Each marker is one test, and so is the nonlinear screen. Where there are several, their prediction is one more.
    """
    return np.log(np.where(marker_counts > 1, marker_counts + 2, 2))


def correlation_log_p(correlations: NDArray, df: int) -> NDArray:
    """Return the two-sided log p, from t = r √((df − 1) / (1 − r²))."""
    r2 = np.minimum(np.square(correlations, dtype=float), 1 - NEGLIGIBLE)
    return log_t_tail(np.sqrt((df - 1) * r2 / (1 - r2)), df - 1)


@dataclass(frozen=True, kw_only=True)
class Scores:
    """The linear tests of some genes: first all their markers, and then the cis prediction of each that has several."""

    genes: NDArray  # (tests,) the gene of each test
    log_bonferroni: NDArray  # (tests,) the `log_bonferroni_factor` of that gene
    predictions: sparse.csr_array  # (genes with several markers, markers) weights

    @classmethod
    def of(cls, cis: CisFits, markers: NDArray | slice = slice(None)) -> "Scores":
        """Return the tests of all the markers, or of all those of some genes, in ascending order."""
        genes, owners, counts = np.unique(cis.markers.genes[markers], return_inverse=True, return_counts=True)
        has_several = counts > 1
        columns = np.flatnonzero(has_several[owners])
        row_starts = np.cumsum(np.append(0, counts[has_several]))
        predictions = sparse.csr_array(
            (cis.weights[markers][columns], columns, row_starts), shape=(len(row_starts) - 1, len(owners))
        )
        owner_of_test = np.append(owners, np.flatnonzero(has_several))
        return cls(
            genes=genes[owner_of_test],
            log_bonferroni=log_bonferroni_factor(counts)[owner_of_test],
            predictions=predictions,
        )

    def from_markers(self, values: NDArray) -> NDArray:
        """Return (tests, columns) from (markers, columns), for any values that are linear in the genotypes."""
        return np.vstack([values, self.predictions.astype(values.dtype, copy=False) @ values])

    def best(self, log_p: NDArray) -> NDArray:
        """Return Bonferroni's log p, (targets, genes) with the genes ascending, from that of (targets, tests)."""
        by_gene = np.argsort(self.genes, kind="stable")
        _, starts = np.unique(self.genes[by_gene], return_index=True)
        return np.minimum.reduceat((log_p + self.log_bonferroni)[:, by_gene], starts, axis=1)


@dataclass(frozen=True)
class LinearScreen:
    """The tests that could pass. A pair may have several."""

    sources: NDArray  # (tests,)
    targets: NDArray  # (tests,)
    log_p: NDArray  # (tests,) Bonferroni's

    @classmethod
    def empty(cls) -> "LinearScreen":
        """Return the screen of no pairs."""
        return cls(sources=np.empty(0, int), targets=np.empty(0, int), log_p=np.empty(0))

    @classmethod
    def join(cls, parts: Sequence["LinearScreen"]) -> "LinearScreen":
        parts = [cls.empty(), *parts]
        return cls(
            sources=np.concatenate([part.sources for part in parts]),
            targets=np.concatenate([part.targets for part in parts]),
            log_p=np.concatenate([part.log_p for part in parts]),
        )


class FactorTests:
    """Tests of genes on genotypes that hold a hidden factor fixed, unless they move it or the gene may drive it.

    `with_factors`, (tests, factors), holds the correlations of the tested genotypes with the factors. The work is in
    single precision.
    """

    def __init__(self, factors: HiddenFactors, with_factors: NDArray, df: int) -> None:
        self._driven = factors.driven
        self._basis = factors.basis.astype(np.float32)
        is_held = self.unmoved(with_factors, df)
        self._is_moved = ~is_held  # (tests, factors)
        self._with_held = np.where(is_held, with_factors, 0).astype(np.float32)  # (tests, factors)
        self._test_variances = 1 - np.sum(self._with_held**2, axis=1)  # (tests,) after those factors

    @staticmethod
    def unmoved(correlations: NDArray, df: int) -> NDArray:
        return correlations**2 * df < BEYOND_CHANCE_Z**2

    def strong(
        self, correlations: NDArray, residuals: NDArray, genes: slice, *, least_r2: float
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Return the test, the gene's index in its block, and the size of each squared partial correlation over a bar.

        `residuals`, (genes, samples), are those of a block of genes, and `correlations` is (tests, genes).
        """
        loadings = self._basis @ residuals.T  # (factors, genes)
        loadings[self._driven[:, genes]] = 0
        least_left = np.maximum(1 - np.sum(loadings**2, axis=0), _LEAST_VARIANCE_LEFT)  # (genes,) after all factors

        found = [(np.empty(0, int), np.empty(0, int), np.empty(0, np.float32))]
        for block in product_blocks(len(correlations)):
            covariances = correlations[block] - self._with_held[block] @ loadings
            # No variance is below the least, so most pairs are ruled out before their own is worked out.
            bar = least_r2 * self._test_variances[block].min() * least_left
            flat_indices = np.flatnonzero(np.square(covariances, out=covariances) > bar)
            rows, columns = np.divmod(flat_indices, len(residuals))
            tests = rows + block.start
            not_held = np.einsum("pf,fp->p", self._is_moved[tests], loadings[:, columns] ** 2)
            r2 = covariances.ravel()[flat_indices] / ((least_left[columns] + not_held) * self._test_variances[tests])
            is_strong = r2 > least_r2
            found.append((tests[is_strong], columns[is_strong], r2[is_strong]))
        tests, columns, r2 = (np.concatenate(part) for part in zip(*found, strict=True))
        return tests, columns, r2


class _GeneScreen:
    """Finds the tests of targets that are genes whose Bonferroni p-value could be below `largest_p`."""

    def __init__(self, problem: LocusProblem, largest_p: float) -> None:
        self._problem = problem
        self._markers = problem.cis.markers
        self._factors = problem.cis.factors
        self._scores = Scores.of(problem.cis)
        self._df = self._markers.df - len(self._factors.basis)

        # A test has two tails, and a gene has at least two tests.
        t = special.stdtrit(self._df - 1, largest_p / 4)
        self._least_r2 = float(t**2 / (t**2 + self._df - 1))

        with_factors = self._scores.from_markers(self._markers.genotypes.dot(self._factors.basis))
        self._tests = FactorTests(self._factors, with_factors=with_factors, df=self._markers.df)

    def screen(self, targets: slice) -> LinearScreen:
        residuals = self._factors.residuals.single(targets)  # (targets, samples)
        genotypes = self._markers.genotypes
        of_markers = [genotypes.single(block) @ residuals.T for block in product_blocks(len(self._markers.genes))]
        correlations = self._scores.from_markers(np.vstack(of_markers))  # (tests, targets)
        tests, columns, r2 = self._tests.strong(correlations, residuals, targets, least_r2=self._least_r2)

        sources = self._scores.genes[tests]
        target_nodes = columns + targets.start
        is_tested = self._problem.tested(sources, target_nodes)
        log_p = correlation_log_p(np.sqrt(r2[is_tested]), self._df) + self._scores.log_bonferroni[tests[is_tested]]
        return LinearScreen(sources=sources[is_tested], targets=target_nodes[is_tested], log_p=log_p)


def _screen_traits(
    problem: LocusProblem, data: TraitData, traits: list[int], largest_p: float
) -> Iterator[LinearScreen]:
    """Yield the pairs below a p-value. Each trait is tested in its own samples, with no factor held fixed."""
    all_genes = np.array(list(problem.markers.of_gene))
    for subset, own_traits in data.samples.for_tests(traits):
        trait_rows = subset.phenotypes.normal_scores(np.array(own_traits))
        for block in row_blocks(len(all_genes), subset.phenotypes.n):
            genes = all_genes[block]
            markers = problem.markers.of_genes(genes.tolist())
            scores = Scores.of(problem.cis, markers)
            tests = unit_length(scores.from_markers(subset.genotypes(data.calls(markers))))
            log_p = scores.best(score_log_p(subset.phenotypes, trait_rows, tests))  # (traits, genes)

            rows, columns = np.nonzero(log_p < np.log(largest_p))
            sources = genes[columns]
            targets = np.array(own_traits)[rows]
            is_tested = problem.tested(sources, targets)
            yield LinearScreen(
                sources=sources[is_tested], targets=targets[is_tested], log_p=log_p[rows, columns][is_tested]
            )


def linear_screen(problem: LocusProblem, targets: slice, level: float, journal: Journal, threads: int) -> LinearScreen:
    """Return the tests that could pass at a level of the false discovery rate, for one shard of the targets.

    The shard has the traits within the range, and the whole blocks of genes that start within it. So no rounding
    depends on how the genes are split.
    """
    nodes = len(problem.cis.factors.residuals)
    if not problem.markers.of_gene:
        return LinearScreen.empty()
    # No test above this p-value can pass, unless more pairs pass than could be estimated.
    largest_p = level * min(1, MAX_ESTIMATED_PAIRS / (len(problem.markers.of_gene) * nodes))

    blocks = [block for block in product_blocks(nodes) if targets.start <= block.start < targets.stop]
    of_blocks = in_parallel(_GeneScreen(problem, largest_p).screen, blocks, threads)
    screens = list(journal.track(of_blocks, "Screening loci", len(blocks)))
    if problem.traits is not None:
        traits = [trait for trait in problem.traits.rows if targets.start <= trait < targets.stop]
        screens += _screen_traits(problem, problem.traits, traits, largest_p)
    return LinearScreen.join(screens)
