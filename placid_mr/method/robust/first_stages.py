"""The first stages of all the regulators, without holding them all in memory."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import in_parallel, threads_for_rows
from placid_mr.core.journal import Journal
from placid_mr.core.rows import Rows, row_blocks
from placid_mr.method.ancestral_graph import AncestralGraph
from placid_mr.method.results import Problem
from placid_mr.method.robust.regulators import Regulator, fit_regulator
from placid_mr.method.strength import FTest, f_test_of_r2, still_varying
from placid_mr.stats.projections import orthonormal, unit_length
from placid_mr.stats.subsets import Subset

_CACHED_SAMPLES = 2**21  # This bounds regulators × samples. A regulator has about six rows, so it is 100 MB.
_MIN_CACHED_REGULATORS = 32  # This many are cached however large the cohort is.
_CACHED_SUBSETS = 3  # Work goes target by target, and each subset has a cache of regulators of its own.
_SAMPLES_PER_PARENT = 10  # These are the usual ten samples for each regressor.


class Regulators(Mapping[int, Regulator]):
    """The nodes that vary and have instruments. Each is fitted when it is asked for, and the latest are remembered."""

    def __init__(
        self, problem: Problem, instruments_of: Mapping[int, list[int]], *, degree: int, weighed: bool
    ) -> None:
        phenotypes = problem.phenotypes
        self.problem = problem
        self.instruments_of = {gene: own for gene, own in sorted(instruments_of.items()) if phenotypes.scale[gene] > 0}
        self._degree = degree
        self._weighed = weighed
        cache_size = max(_CACHED_SAMPLES // phenotypes.n, _MIN_CACHED_REGULATORS)
        self._cached_fit: Callable[[int], Regulator] = lru_cache(maxsize=cache_size)(self.fit)
        self._cached_subset = lru_cache(maxsize=_CACHED_SUBSETS)(self._build_subset)

    def on_instruments(self, gene: int, own: list[int]) -> Regulator:
        """Return a regulator's first stage on some of its instruments."""
        return self[gene] if own == self.instruments_of[gene] else self.fit(gene, own)

    def fit(self, gene: int, own: list[int] | None = None) -> Regulator:
        """Fit one regulator, and leave the cache as it is."""
        # A trait is local to no variant, so it is never weighed at a locus.
        weighed = self._weighed and gene not in self.problem.traits
        return fit_regulator(
            self.problem.phenotypes,
            self.problem.instruments,
            gene=gene,
            own=own or self.instruments_of[gene],
            degree=self._degree,
            weighed=weighed,
        )

    def borrow_fits(self, others: "Regulators") -> None:
        """Take from other regulators of the same samples the fit of each gene that has the same instruments there."""
        own_fit = self._cached_fit

        def fit(gene: int) -> Regulator:
            return others[gene] if others.instruments_of.get(gene) == self.instruments_of[gene] else own_fit(gene)

        self._cached_fit = fit

    def _build_subset(self, subset: Subset) -> "Regulators":
        instruments = self.problem.instruments[:, subset.members]
        problem = replace(self.problem, phenotypes=subset.phenotypes, instruments=instruments)
        instruments_of = still_varying(subset.phenotypes, instruments, self.instruments_of)
        return Regulators(problem, instruments_of, degree=self._degree, weighed=self._weighed)

    def within(self, subset: Subset) -> "Regulators":
        """Return the same regulators in some of the samples, less any that do not vary there."""
        if subset.phenotypes is self.problem.phenotypes:
            return self
        return self._cached_subset(subset)

    def having(self, target: int, others: Iterable[int] = (), *, for_tests: bool = False) -> "Regulators | None":
        """Do as `within` does, for the samples that have a target and some other nodes.

        The result is None if no fit is possible there. `for_tests` is as in `TraitSamples.having`.
        """
        if self.problem.trait_samples is None:
            return self
        subset = self.problem.trait_samples.having(target, others, for_tests=for_tests)
        if subset is None:
            return None
        return self.within(subset)

    def __getitem__(self, gene: int) -> Regulator:
        return self._cached_fit(int(gene))

    def __contains__(self, gene: object) -> bool:
        return gene in self.instruments_of

    def __iter__(self) -> Iterator[int]:
        return iter(self.instruments_of)

    def __len__(self) -> int:
        return len(self.instruments_of)


def known_causes(regulators: Regulators, node: int, graph: AncestralGraph) -> NDArray:
    """Return an orthonormal basis, (rank, samples), of a node's strongest parents and its own instruments."""
    phenotypes = regulators.problem.phenotypes
    most_parents = phenotypes.df // _SAMPLES_PER_PARENT
    parents = np.array(graph.parents(node)[:most_parents], int)
    causes = [phenotypes.rows[parents]]
    if node in regulators:
        causes.append(regulators[node].design)
    return orthonormal(np.vstack(causes))


@dataclass(frozen=True)
class FirstStages:
    """What the later steps need of every regulator's first stage at once."""

    genes: NDArray  # (regulators,) ascending
    fitted: Rows  # (regulators, samples) at unit length
    r2: NDArray  # (regulators,) the share of the gene's variance that its instruments explain
    weakest_r2: NDArray  # (regulators,) that of its γ weakest voters; infinite if all its instruments are trusted
    column_counts: NDArray  # (regulators,) the rank of its design

    @classmethod
    def of(cls, regulators: Regulators, genes: list[int], *, gamma: int) -> "FirstStages":
        """Return the first stages of a few regulators."""
        phenotypes = regulators.problem.phenotypes
        genes = sorted(genes)
        fitted = np.array([regulators[gene].fitted(phenotypes.rows[gene]) for gene in genes])
        return cls(
            genes=np.array(genes),
            fitted=Rows(unit_length(fitted)),
            r2=np.sum(fitted**2, axis=1),
            weakest_r2=np.array([_weakest_r2(regulators[gene], gamma) for gene in genes]),
            column_counts=np.array([len(regulators[gene].design) for gene in genes]),
        )

    def rows_of(self, genes: list[int]) -> NDArray:
        """Return the rows that some regulators have in these arrays."""
        return self.genes.searchsorted(genes)

    def f_test(self, gene: int, df: int) -> FTest:
        [row] = self.rows_of([gene])
        return f_test_of_r2(self.r2[row], int(self.column_counts[row]), df)


def _weakest_r2(regulator: Regulator, gamma: int) -> float:
    valid = regulator.valid_voters(gamma)
    if len(regulator.instruments) <= valid:
        return np.inf
    r2_of_voters = np.sum(regulator.voter_contributions() ** 2, axis=1)
    return np.sort(r2_of_voters)[:valid].sum()


def fit_first_stages(
    regulators: Regulators, among: slice, *, gamma: int, journal: Journal, threads: int
) -> tuple[FirstStages, Rows]:
    """Return the first stages, and each node after its own instruments, at unit length, (nodes, samples).

    Only the range of nodes `among` is fitted. The rows of the others are zero.
    """
    phenotypes = regulators.problem.phenotypes
    genes = np.array(list(regulators), int)
    stages = FirstStages(
        genes=genes,
        fitted=Rows.zeros(len(genes), phenotypes.n),
        r2=np.zeros(len(genes)),
        weakest_r2=np.zeros(len(genes)),
        column_counts=np.zeros(len(genes)),
    )
    residuals = Rows.zeros(*phenotypes.rows.shape)

    def fill_block(block: slice) -> None:
        values = phenotypes.rows[block].copy()
        # The block's regulators have these rows in `stages`, and these in `values`.
        start, stop = genes.searchsorted([block.start, block.stop])
        rows_in_stages = slice(start, stop)
        rows_in_block = genes[rows_in_stages] - block.start

        fitted = np.empty((stop - start, phenotypes.n))
        for index, gene in enumerate(genes[rows_in_stages].tolist()):
            regulator = regulators.fit(gene)
            fitted[index] = regulator.fitted(values[gene - block.start])
            stages.column_counts[start + index] = len(regulator.design)
            stages.weakest_r2[start + index] = _weakest_r2(regulator, gamma)

        values[rows_in_block] = unit_length(values[rows_in_block] - fitted)
        residuals[block] = values
        stages.r2[rows_in_stages] = np.einsum("ij,ij->i", fitted, fitted)
        stages.fitted[rows_in_stages] = unit_length(fitted)

    node_blocks = row_blocks(among.stop, phenotypes.n, among.start)
    filling = in_parallel(fill_block, node_blocks, threads_for_rows(phenotypes.n, threads))
    for _ in journal.track(filling, "First stages", len(node_blocks)):
        pass
    return stages, residuals
