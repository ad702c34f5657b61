"""The steps from signals to a probability for each gene and target. docs/method.md gives the reasons."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import cache
from itertools import compress
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.compute import in_parallel
from placid_mr.core.journal import Journal
from placid_mr.core.limits import refuse_too_many_pairs
from placid_mr.data.layers import strata_of
from placid_mr.loci.edges import CandidateTests, locus_edges
from placid_mr.loci.evidence import Basis, Evidence
from placid_mr.loci.explanations import add_up, over_candidates
from placid_mr.loci.linear import LinearScreen, log_bonferroni_factor
from placid_mr.loci.markers import OF_NO_GENE, values_at
from placid_mr.loci.pairs import Pair, PairValues
from placid_mr.loci.peaks import Locus, Peak, find_loci, peaks_of
from placid_mr.loci.problem import Associations
from placid_mr.loci.weighing import ScreenedLocus, Weighing, weigh_loci
from placid_mr.stats.linkage import PROXY_R2
from placid_mr.stats.multiplicity import benjamini_hochberg

# However few pairs pass the screen, this many may pass by chance. They cost little, and the weighing sorts them out.
_CHANCE_PAIRS = 20
_LENIENT_P = 0.001  # No pair passes in that way with a larger p-value.
_NARROWINGS = 3  # Each step towards the threshold of Benjamini and Hochberg gains less than the one before.


class Examining(Protocol):
    """Gathers the evidence at a locus, from individuals or from summary statistics."""

    basis: Basis

    def examine(self, locus: Locus) -> Evidence: ...


def _first_of_each(keys: NDArray, order: NDArray) -> NDArray:
    """Return, for each distinct key, the index of the item that comes first in an order."""
    _, firsts = np.unique(keys[order], return_index=True)
    return order[firsts]


def _distinct_share(problem: Associations) -> float:
    """Return the share of the genes' markers that are left if an eQTL that several layers have counts once."""
    markers = problem.markers
    of_genes = np.flatnonzero(markers.genes != OF_NO_GENE)
    if problem.layers is None or not len(of_genes):
        return 1
    first, second = (markers.ld[of_genes][:, of_genes] > PROXY_R2).nonzero()
    genes = problem.layers.gene_of_node[markers.genes[of_genes]]
    copies = np.bincount(first[genes[first] == genes[second]], minlength=len(of_genes))
    return float(np.mean(1 / np.maximum(copies, 1)))


class Attribution:
    """Finds the loci when it is made, and weighs them when asked. `weigh` adds pairs as more come to matter.

    `examiner` is called with the pairs that passed the screen. `pair_screen`, (nodes, nodes), holds −log p from the
    method's own screen of pairs, where p is small. The loci in `examined` are not examined again. `selected` is a mask
    of the nodes whose pairs are wanted; all genes are weighed even so, so that no candidate lacks its competitors.
    `of_traits` returns the weighing of any traits that are fine-mapped by themselves, and are no targets here.
    `asked` holds any pairs that the user asked about.
    """

    def __init__(
        self,
        problem: Associations,
        examiner: Callable[[set[Pair]], Examining],
        linear: LinearScreen,
        pair_screen: sparse.csr_array,
        pairs_tested: int,
        examined: Iterable[ScreenedLocus],
        *,
        of_traits: Callable[[], Weighing] | None,
        selected: NDArray | None,
        asked: Collection[Pair],
        level: float,
        journal: Journal,
        threads: int,
    ) -> None:
        self._problem = problem
        self._pair_screen = pair_screen
        self._pairs_tested = round(pairs_tested * _distinct_share(problem))
        self._of_traits = of_traits and cache(of_traits)
        self._selected = selected
        self._journal = journal
        self._threads = threads
        self._node_count = pair_screen.shape[0]
        self._marker_counts = problem.markers.counts(self._node_count)

        screened = self._passing_pairs(linear, level)
        self._examiner = examiner(screened)
        self._asked = self._tested_among(asked)
        self.basis = self._examiner.basis

        self._examined = {each.evidence.locus: each for each in examined}
        self._sources_of: dict[int, set[int]] = defaultdict(set)  # by target
        self._peaks_of: dict[int, list[Peak]] = {}  # by target
        self._latest: Weighing | None = None
        self._add_pairs(screened, more_targets=problem.leads.targets.tolist())

    def examine(self, shard: slice = slice(None)) -> list[ScreenedLocus]:
        """Return the evidence at all the loci that have candidates, or at a slice of them."""
        loci = [locus for locus in self._loci if locus.genes][shard]
        new_loci = [locus for locus in loci if locus not in self._examined]
        if new_loci:
            examined = in_parallel(self._examine_locus, new_loci, self._threads)
            tracked = self._journal.track(examined, "Weighing loci", len(new_loci))
            self._examined.update(zip(new_loci, tracked, strict=True))
        return [self._examined[locus] for locus in loci]

    @property
    def latest(self) -> Weighing:
        """The weighing of all the pairs so far."""
        if self._latest is None:
            self._latest = self._weigh_all()
        return self._latest

    def weigh(self, pairs: Collection[Pair] = ()) -> PairValues:
        """Add these pairs to those that are weighed, and return the probability of them all."""
        weighed = self.latest.locus_of
        new_pairs = self._tested_among([pair for pair in pairs if pair not in weighed])
        if new_pairs:
            self._add_pairs(new_pairs)
        return self.latest.probability

    def _tested_among(self, pairs: Collection[Pair]) -> set[Pair]:
        sources, targets = np.array(list(pairs), int).reshape(-1, 2).T
        return set(compress(pairs, self._problem.tested(sources, targets)))

    @staticmethod
    def _lenient_p(tests: float) -> float:
        return min(_CHANCE_PAIRS / tests, _LENIENT_P)

    def _largest_possible_p(self, log_p: NDArray, level: float, tests: int) -> float:
        """Return a p-value above which no test can pass, so that those need not be sorted."""
        largest_p = level
        for _ in range(_NARROWINGS):
            largest_p = level * min(np.count_nonzero(log_p <= np.log(largest_p)) / tests, 1)
            largest_p = max(largest_p, self._lenient_p(tests))
        return largest_p

    def _passing_pairs(self, linear: LinearScreen, level: float) -> set[Pair]:
        """Return the pairs whose best test, linear or not, passes Benjamini–Hochberg in its target's stratum."""
        if not self._pairs_tested:
            return set()
        in_pair_screen = self._pair_screen.tocoo()
        is_tested = self._problem.tested(in_pair_screen.row, in_pair_screen.col)
        more_sources = in_pair_screen.row[is_tested]
        more_targets = in_pair_screen.col[is_tested]
        sources = np.append(linear.sources, more_sources)
        targets = np.append(linear.targets, more_targets)
        log_p = np.append(linear.log_p, self._pair_screen_log_p(more_sources, more_targets))

        passed: set[Pair] = set()
        for rows, share in strata_of(targets, self._problem.layers):
            tests = max(round(self._pairs_tested * share), 1)
            passed |= self._passing_among(LinearScreen(sources[rows], targets[rows], log_p[rows]), level, tests)
        return passed

    def _passing_among(self, screen: LinearScreen, level: float, tests: int) -> set[Pair]:
        could_pass = screen.log_p <= np.log(self._largest_possible_p(screen.log_p, level, tests))
        sources, targets, log_p = screen.sources[could_pass], screen.targets[could_pass], screen.log_p[could_pass]
        strongest_first = np.argsort(log_p)

        # Many genes can share one trans-eQTL, which must not count as many discoveries. So a target counts once for
        # each chromosome. A gene with no position stands for a chromosome of its own.
        known_chrom = self._problem.gene_chrom[sources]
        chrom = np.where(known_chrom < 0, -1 - sources, known_chrom)
        counted = _first_of_each(chrom * self._node_count + targets, strongest_first)
        q_values = benjamini_hochberg(np.exp(log_p[counted]), tests)
        discoveries = int(np.sum(q_values <= level))

        largest_p = max(level * discoveries / tests, self._lenient_p(tests))
        best_tests = _first_of_each(sources * self._node_count + targets, strongest_first)
        passed = best_tests[np.exp(log_p[best_tests]) <= largest_p]
        refuse_too_many_pairs(len(passed))
        return set(zip(sources[passed].tolist(), targets[passed].tolist(), strict=True))

    def _pair_screen_log_p(self, sources: NDArray, targets: NDArray) -> NDArray:
        """Return Bonferroni's log p from the screen of pairs, which is one among each source's tests."""
        return log_bonferroni_factor(self._marker_counts[sources]) - values_at(self._pair_screen, sources, targets)

    def _add_pairs(self, pairs: Collection[Pair], more_targets: Collection[int] = ()) -> None:
        """Take some more pairs as associated, find the peaks of their targets and of some more, and then the loci."""
        for source, target in pairs:
            self._sources_of[target].add(source)
        for target in {target for _, target in pairs}.union(more_targets):
            self._peaks_of[target] = peaks_of(target, self._sources_of[target], self._problem)

        peaks = (peak for target in sorted(self._peaks_of) for peak in self._peaks_of[target])
        self._loci, self._locus_of = find_loci(peaks, self._problem)
        self._examined = {locus: self._examined[locus] for locus in self._loci if locus in self._examined}
        self._latest = None

    def _examine_locus(self, locus: Locus) -> ScreenedLocus:
        evidence = self._examiner.examine(locus)
        sources, targets = np.meshgrid(locus.genes, locus.targets)  # each (targets, candidates)
        tested = self._problem.tested(sources, targets)
        pair_log_p = np.minimum(evidence.linear_log_p, self._pair_screen_log_p(sources, targets))
        return ScreenedLocus(
            evidence=evidence,
            log_support=over_candidates(add_up(evidence)),
            tested=tested,
            log_p=np.min(pair_log_p, axis=1, where=tested, initial=0),
        )

    def _weigh_all(self) -> Weighing:
        # A gene that passed only by LD with a locus at which it is no candidate is not the cause.
        ruled_out = {
            (source, target): index
            for (source, target), index in self._locus_of.items()
            if source not in self._loci[index].genes
        }
        examined = self.examine()
        candidate_tests = [
            CandidateTests(log_p=locus.log_p, lead_variants=locus.evidence.genetic.lead_variants) for locus in examined
        ]
        edges = locus_edges(self._loci, candidate_tests, self._problem, pairs_tested=self._pairs_tested)
        weighing = weigh_loci(
            examined,
            edges,
            ruled_out=ruled_out,
            pairs_tested=self._pairs_tested,
            basis=self.basis,
            asked=self._asked,
            layers=self._problem.layers,
        )
        if self._of_traits is not None:
            weighing = Weighing.join([weighing, self._of_traits()])
        if self._selected is None:
            return weighing
        return weighing.of_selected(self._selected)
