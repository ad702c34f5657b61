"""The first stages of all regulators, without holding them all in memory."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import in_parallel, threads_for_rows
from placid_mr.core.journal import Journal
from placid_mr.core.rows import Rows, row_blocks
from placid_mr.method.results import Problem
from placid_mr.method.robust.regulators import Regulator, fit_regulator
from placid_mr.method.strength import f_test_of, still_varying
from placid_mr.stats.projections import unit_length
from placid_mr.stats.subsets import Subset

_CACHED_SAMPLES = 2**21  # regulators × samples. A regulator has about six rows, so this is 100 MB.
_CACHED_SUBSETS = 3  # Work goes target by target, and each subset has such a cache of its own.


class Regulators(Mapping[int, Regulator]):
    """Each is fitted when it is asked for, and the latest are remembered."""

    def __init__(self, problem: Problem, instruments_of: Mapping[int, list[int]], degree: int, weighed: bool) -> None:
        self.problem, self._degree, self._weighed = problem, degree, weighed
        phenotypes = problem.phenotypes
        self.instruments_of = own = {g: rows for g, rows in sorted(instruments_of.items()) if phenotypes.scale[g] > 0}
        # A trait is local to no variant, so it is never weighed at a locus.
        self.fit = lambda g: fit_regulator(
            phenotypes, problem.instruments, g, own[g], degree, weighed and g not in problem.traits
        )
        self._cached = lru_cache(max(_CACHED_SAMPLES // phenotypes.n, 32))(self.fit)
        self._within = lru_cache(_CACHED_SUBSETS)(self._refitted)

    def _refitted(self, subset: Subset) -> "Regulators":
        instruments = self.problem.instruments[:, subset.members]
        problem = replace(self.problem, phenotypes=subset.phenotypes, instruments=instruments)
        kept = still_varying(subset.phenotypes, instruments, self.instruments_of)
        return Regulators(problem, kept, self._degree, self._weighed)

    def within(self, subset: Subset) -> "Regulators":
        """The same regulators in some of the samples, less any that do not vary there."""
        return self if subset.phenotypes is self.problem.phenotypes else self._within(subset)

    def having(self, target: int, others: Iterable[int] = (), *, for_tests: bool = False) -> "Regulators | None":
        """The same, in the samples that have a target and some other nodes. None if no fit is possible there."""
        if self.problem.trait_samples is None:
            return self
        subset = self.problem.trait_samples.having(target, others, for_tests=for_tests)
        return None if subset is None else self.within(subset)

    def __getitem__(self, gene: int) -> Regulator:
        return self._cached(int(gene))

    def __contains__(self, gene: object) -> bool:
        return gene in self.instruments_of

    def __iter__(self) -> Iterator[int]:
        return iter(self.instruments_of)

    def __len__(self) -> int:
        return len(self.instruments_of)


@dataclass(frozen=True)
class FirstStages:
    """Arrays have a row for each of `genes`."""

    genes: NDArray  # the regulators, ascending
    fitted: Rows  # at unit length
    explained: NDArray  # the share of the gene's variance
    weakest: NDArray  # what its γ weakest voters explain; infinite if all its instruments are trusted
    columns: NDArray

    @classmethod
    def of(cls, regulators: Regulators, genes: list[int]) -> "FirstStages":
        """For a few regulators, without `weakest`."""
        genes, phenotypes = sorted(genes), regulators.problem.phenotypes
        fitted = np.array([regulators[gene].fitted(phenotypes.rows[gene]) for gene in genes])
        columns = np.array([len(regulators[gene].design) for gene in genes])
        explained = np.sum(fitted**2, axis=1)
        return cls(np.array(genes), Rows(unit_length(fitted)), explained, np.full(len(genes), np.inf), columns)

    def rows_of(self, genes: list[int]) -> NDArray:
        return self.genes.searchsorted(genes)

    def f_test(self, gene: int, df: int) -> tuple[float, float]:
        [row] = self.rows_of([gene])
        return f_test_of(self.explained[row], int(self.columns[row]), df)


def first_stages(
    problem: Problem, regulators: Regulators, among: slice, gamma: int, journal: Journal, threads: int
) -> tuple[FirstStages, Rows]:
    """For a range of genes. Also gives each gene after its own instruments, at unit length."""
    phenotypes, genes = problem.phenotypes, np.array(list(regulators), int)
    stages = FirstStages(genes, Rows.zeros(len(genes), phenotypes.n), *np.zeros((3, len(genes))))
    residuals = Rows.zeros(*phenotypes.rows.shape)

    def fill(part: slice) -> None:
        block, places = phenotypes.rows[part].copy(), slice(*stages.rows_of([part.start, part.stop]))
        fitted = np.empty((places.stop - places.start, phenotypes.n))
        for row, (place, gene) in enumerate(enumerate(genes[places].tolist(), places.start)):
            own = regulators.fit(gene)
            fitted[row], valid = own.fitted(block[gene - part.start]), own.valid_voters(gamma)
            stages.columns[place], stages.weakest[place] = len(own.design), np.inf
            if len(own.instruments) > valid:
                stages.weakest[place] = np.sort(np.sum(own.voter_parts() ** 2, axis=1))[:valid].sum()
        block[genes[places] - part.start] = unit_length(block[genes[places] - part.start] - fitted)
        stages.explained[places] = np.einsum("ij,ij->i", fitted, fitted)
        residuals[part], stages.fitted[places] = block, unit_length(fitted)

    parts = row_blocks(among.stop, phenotypes.n, among.start)
    for _ in journal.track(
        in_parallel(fill, parts, threads_for_rows(phenotypes.n, threads)), "First stages", len(parts)
    ):
        pass
    return stages, residuals
