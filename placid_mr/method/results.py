"""What goes into a fit and what comes out of it. Nodes and instruments are known by their indices."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, nan

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.loci.pairs import Pair, PairValues
from placid_mr.method.layer_links import LayerLinks
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.subsets import Subset, TraitSamples

LISTED_PROBABILITY = 0.2  # A pair more probable than this has a row among the edges, whatever the screen said.
SMALLEST_P = 1e-300  # A p-value is raised to this, so that it never underflows to zero.

# This takes the pairs that need a probability that the source acts on the target. It returns the probabilities of all
# the pairs that have been weighed so far.
Weigh = Callable[[Collection[Pair]], PairValues]


def stored_indices(matrix: sparse.csc_array | sparse.csr_array, index: int) -> NDArray:
    """Return the rows that have an entry in one column of a CSC matrix, or the columns in one row of a CSR matrix."""
    start = matrix.indptr[index]
    stop = matrix.indptr[index + 1]
    return matrix.indices[start:stop]


@dataclass(frozen=True)
class Question:
    """The pairs that the user asked about. Only they are reported, and the error rate is counted over them alone."""

    pairs: frozenset[Pair]
    # The genes among them that lost an eQTL in the clumping across genes. Each has the instruments that it had before,
    # and those of its neighbours to which it lost them.
    restored: Mapping[int, list[int]] = field(default_factory=dict)
    lost_to: Mapping[int, set[int]] = field(default_factory=dict)

    @cached_property
    def both_ways(self) -> frozenset[Pair]:
        """The pairs and their reverses, which are estimated as a check."""
        return self.pairs | {(target, source) for source, target in self.pairs}


@dataclass(frozen=True)
class Problem:
    """The individuals' data, as the method sees them."""

    phenotypes: Phenotypes
    instruments: NDArray  # (instruments, samples)
    untested: sparse.csc_array  # (nodes, nodes) true at [source, target] for a pair that is too near or is excluded
    traits: tuple[int, ...] = ()  # the nodes that are not genes
    trait_samples: TraitSamples | None = None  # None if there are no traits
    selected: NDArray | None = None  # (nodes,) true for the nodes that may be targets; None if all may
    question: Question | None = None  # None if all pairs are wanted
    links: LayerLinks | None = None  # None if no layer is named

    def subsets_for_tests(self, traits: Iterable[int]) -> Iterator[tuple[Subset, list[int]]]:
        """Yield each subset of the samples in which some of these traits are tested, with those traits."""
        if self.trait_samples is None:
            return iter(())
        return self.trait_samples.for_tests(traits)

    def gene_targets(self, block: slice) -> NDArray:
        """Return a mask of the nodes of a block that are tested as targets in all the samples.

        It leaves out the traits, since each is tested in the samples that have it.
        """
        nodes = np.arange(block.start, block.stop)
        varies = self.phenotypes.scale[block] > 0
        is_target = varies & ~np.isin(nodes, self.traits)
        if self.selected is not None:
            is_target &= self.selected[block]
        return is_target

    def untested_on(self, target: int) -> NDArray:
        """Return the sources whose pair with this target is not tested."""
        return stored_indices(self.untested, target)

    def is_untested(self, regulator: int, target: int) -> bool:
        return bool(regulator in self.untested_on(target))


@dataclass(frozen=True)
class Estimate:
    """An effect with its 95% interval and its test. The defaults say that the data hold no information."""

    effect: float = nan
    se: float = nan
    ci_low: float = -inf
    ci_high: float = inf
    p_value: float = 1.0
    f_statistic: float = 0.0  # of the first stage

    def rescaled(self, unit: float) -> "Estimate":
        """Return the estimate with its effect, standard error and interval multiplied by a positive number."""
        return Estimate(
            effect=self.effect * unit,
            se=self.se * unit,
            ci_low=self.ci_low * unit,
            ci_high=self.ci_high * unit,
            p_value=self.p_value,
            f_statistic=self.f_statistic,
        )


@dataclass
class PairResult:
    """The direct effect of one source on one target, in the user's units."""

    source: int
    target: int
    test: str  # "surrogate", "union" or "joint"; "none" if the pair was not estimated
    estimate: Estimate
    pooled: Estimate  # from all the source's instruments together, taken as valid
    mediators: list[int]
    by_instrument: dict[int, Estimate] = field(default_factory=dict)  # from each alone, with the others as controls
    without_instrument: dict[int, Estimate] = field(default_factory=dict)  # from all but each, with that as a control
    total: Estimate | None = None  # over all paths, with no mediator held fixed; only for a pair that was asked for
    heterogeneity_p: float = nan  # of Cochran's Q
    joint_p: float = 1.0  # of the instruments that agree, so that one invalid instrument cannot supply it
    flags: set[str] = field(default_factory=set)
    q_value: float = 1.0
    influence: NDArray | None = None  # (samples,) each one's part in the error of `pooled`, where that was asked for


@dataclass
class Fit:
    """Everything that a method concludes about one network."""

    instruments_of: dict[int, list[int]]
    pairs: list[PairResult]
    pairs_tested: int
    ancestral_pairs: list[Pair] = field(default_factory=list)  # strongest first
    detectable_effect: dict[int, float] = field(default_factory=dict)  # each regulator's least, at 80% power
    inflation: float = nan  # genomic control's λ, of the screen
    # (points, 2) the screen's expected and observed −log₁₀ p
    qq_points: NDArray = field(default_factory=lambda: np.empty((0, 2)))
    pairs_screened: int = 0  # how many tests the inflation is judged from
    hidden_factors: int = 0
    reverses: list[PairResult] = field(default_factory=list)  # of the pairs that were asked for, if not asked for too
    # This many of `pairs` were corrected for multiple testing. The rest are pairs into traits, which are listed
    # whatever the screen said.
    pairs_with_evidence: int = 0
