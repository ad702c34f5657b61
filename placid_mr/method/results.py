"""What goes into a fit and what comes out. Genes and instruments are row numbers."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from math import inf, nan

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.loci.pairs import PairValues
from placid_mr.method.ancestral_graph import Pair
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.subsets import Subset, TraitSamples

LISTED_PROBABILITY = 0.2  # A pair more probable than this has a row among the edges, whatever the screen said.

# Takes pairs that need a probability that the source acts on the target, and gives those of all pairs weighed so far.
Weigh = Callable[[Collection[Pair]], PairValues]


def rows_in_column(matrix: sparse.csc_array | sparse.csr_array, column: int) -> NDArray:
    """A matrix that is stored by rows must be symmetric."""
    return matrix.indices[slice(*matrix.indptr[column : column + 2])]


@dataclass(frozen=True)
class Problem:
    phenotypes: Phenotypes
    instruments: NDArray  # (q, n)
    untested: sparse.csc_array  # (p, p), true at [regulator, target] for pairs to leave alone
    traits: tuple[int, ...] = ()  # the nodes that are not genes
    trait_samples: TraitSamples | None = None  # where there are traits
    selected: NDArray | None = None  # (p,) true for the nodes that may be targets, if not all may

    def subsets_for_tests(self, traits: Iterable[int]) -> Iterator[tuple[Subset, list[int]]]:
        return self.trait_samples.for_tests(traits) if self.trait_samples else iter(())

    def gene_targets(self, part: slice) -> NDArray:
        """A mask of the nodes in a range that are tested in the whole panel. A trait is tested in its own samples."""
        nodes = np.arange(part.start, part.stop)
        wanted = (self.phenotypes.scale[part] > 0) & ~np.isin(nodes, self.traits)
        return wanted if self.selected is None else wanted & self.selected[part]

    def untested_on(self, target: int) -> NDArray:
        return rows_in_column(self.untested, target)

    def is_untested(self, regulator: int, target: int) -> bool:
        return bool(regulator in self.untested_on(target))


@dataclass(frozen=True)
class Estimate:
    """The defaults say that the data hold no information."""

    effect: float = nan
    se: float = nan
    ci_low: float = -inf
    ci_high: float = inf
    p_value: float = 1.0
    f_statistic: float = 0.0

    def rescaled(self, unit: float) -> "Estimate":
        sizes = (self.effect, self.se, self.ci_low, self.ci_high)
        effect, se, ci_low, ci_high = (size * unit for size in sizes)
        return Estimate(effect, se, ci_low, ci_high, self.p_value, self.f_statistic)


@dataclass
class PairResult:
    source: int
    target: int
    test: str
    estimate: Estimate
    pooled: Estimate  # all instruments together, taken as valid
    mediators: list[int]
    by_instrument: dict[int, Estimate] = field(default_factory=dict)
    heterogeneity_p: float = nan
    joint_p: float = 1.0  # of the instruments that agree, so that one invalid instrument cannot supply it
    flags: set[str] = field(default_factory=set)
    q_value: float = 1.0


@dataclass
class Fit:
    instruments_of: dict[int, list[int]]
    pairs: list[PairResult]
    pairs_tested: int
    ancestral_pairs: list[Pair] = field(default_factory=list)  # strongest first
    detectable_effect: dict[int, float] = field(default_factory=dict)
    inflation: float = nan
    qq_points: NDArray = field(default_factory=lambda: np.empty((0, 2)))  # expected, observed −log₁₀ p
    hidden_factors: int = 0
    pairs_with_evidence: int = 0  # Any others are pairs into traits, listed whatever the screen said.
