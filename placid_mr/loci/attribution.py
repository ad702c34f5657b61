"""The steps from signals to a probability for each gene and target. docs/method.md gives the reasons."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.compute import in_parallel
from placid_mr.core.journal import Journal
from placid_mr.core.limits import refuse_too_many_pairs
from placid_mr.loci.evidence import Basis, Evidence
from placid_mr.loci.linear import LinearScreen
from placid_mr.loci.markers import values_at
from placid_mr.loci.pairs import Pair, PairValues
from placid_mr.loci.peaks import Locus, Peak, find_loci, peaks_of
from placid_mr.loci.posterior import terms_of
from placid_mr.loci.problem import Associations
from placid_mr.loci.weighing import ScreenedLocus, Weighing, weigh_loci
from placid_mr.stats.multiplicity import benjamini_hochberg

# However few pairs pass, this many may pass by chance, up to a p-value: they cost little, and the weighing sorts them.
_CHANCE_PAIRS, _LENIENT_P = 20, 0.001


class Examining(Protocol):
    basis: Basis

    def examine(self, locus: Locus) -> Evidence: ...


class Attribution:
    """Finds the loci when it is made, and weighs them when asked. `weigh` adds pairs as more come to matter."""

    def __init__(
        self,
        problem: Associations,
        examiner: Callable[[set[Pair]], Examining],
        linear: LinearScreen,
        pair_screen: sparse.csr_array,
        pairs_tested: int,
        examined: Iterable[ScreenedLocus],
        *,
        selected: NDArray | None,
        level: float,
        journal: Journal,
        threads: int,
    ) -> None:
        """pair_screen: (nodes, nodes) −log p of the method's own screen of pairs, where it is small.

        selected: a mask of the genes whose pairs are wanted. All genes are weighed, so that none lacks its rivals.
        """
        self._selected = selected
        self.problem, self.journal, self.threads = problem, journal, threads
        self.pair_screen, self.pairs_tested = pair_screen, pairs_tested
        self.markers, self._genes = problem.markers, pair_screen.shape[0]
        self._examiner = examiner(screened := self._passing(linear, level))
        self.basis = self._examiner.basis
        self._examined = {each.evidence.locus: each for each in examined}
        self._sources_of: dict[int, set[int]] = defaultdict(set)
        self._peaks: dict[int, list[Peak]] = {}
        self._latest: Weighing | None = None
        self._locate(screened)

    def _passing(self, linear: LinearScreen, level: float) -> set[Pair]:
        """The pairs whose best test, linear or not, passes Benjamini–Hochberg."""
        problem, pair_screen = self.problem, self.pair_screen.tocoo()
        lenient = min(_CHANCE_PAIRS / self.pairs_tested, _LENIENT_P)
        tested = problem.tested(pair_screen.row, pair_screen.col)
        sources = np.append(linear.sources, pair_screen.row[tested])
        targets = np.append(linear.targets, pair_screen.col[tested])
        log_p = np.append(linear.log_p, self._pair_screen_log_p(pair_screen.row[tested], pair_screen.col[tested]))
        order = np.argsort(log_p)
        best = order[np.unique((sources * self._genes + targets)[order], return_index=True)[1]]
        # Many genes can share one trans-eQTL, which must not count as many discoveries.
        chrom = np.where(problem.gene_chrom[sources] < 0, -1 - sources, problem.gene_chrom[sources])
        counted = order[np.unique((chrom * self._genes + targets)[order], return_index=True)[1]]
        discoveries = np.sum(benjamini_hochberg(np.exp(log_p[counted]), self.pairs_tested) <= level)
        passed = best[np.exp(log_p[best]) <= max(level * int(discoveries) / self.pairs_tested, lenient)]
        refuse_too_many_pairs(len(passed))
        return set(zip(sources[passed].tolist(), targets[passed].tolist(), strict=True))

    def _pair_screen_log_p(self, sources: NDArray, targets: NDArray) -> NDArray:
        counts = np.bincount(self.markers.genes, minlength=self._genes)[sources]
        return np.log(2 + counts * (counts > 1)) - values_at(self.pair_screen, sources, targets)

    def _locate(self, more: Collection[Pair]) -> None:
        for source, target in more:
            self._sources_of[target].add(source)
        for target in {target for _, target in more}:
            self._peaks[target] = peaks_of(target, self._sources_of[target], self.problem)
        peaks = (peak for target in sorted(self._peaks) for peak in self._peaks[target])
        self._loci, self._locus_of = find_loci(peaks, self.problem)
        self._examined = {locus: self._examined[locus] for locus in self._loci if locus in self._examined}
        self._latest = None

    def examine(self, shard: slice = slice(None)) -> list[ScreenedLocus]:
        """The evidence at all loci, or at a slice of them."""
        loci: Sequence[Locus] = self._loci[shard]
        if new := [locus for locus in loci if locus not in self._examined]:
            examined = in_parallel(self._examine, new, self.threads)
            self._examined.update(zip(new, self.journal.track(examined, "Weighing loci", len(new)), strict=True))
        return [self._examined[locus] for locus in loci]

    @property
    def latest(self) -> Weighing:
        if self._latest is None:
            # A gene that passed only by LD with a locus at which it is no candidate is not the cause.
            ruled_out = {pair: at for pair, at in self._locus_of.items() if pair[0] not in self._loci[at].genes}
            self._latest = weigh_loci(self.examine(), ruled_out, self.pairs_tested, self.basis)
            if self._selected is not None:
                self._latest = self._latest.of_selected(self._selected)
        return self._latest

    def weigh(self, pairs: Collection[Pair] = ()) -> PairValues:
        """The probability of every pair weighed so far, now with these among them."""
        weighed = self.latest.locus_of
        unseen = np.array([pair for pair in pairs if pair not in weighed], int).reshape(-1, 2)
        if len(unseen := unseen[self.problem.tested(*unseen.T)]):
            self._locate(unseen.tolist())
        return self.latest.probability

    def _examine(self, locus: Locus) -> ScreenedLocus:
        evidence, pairs = self._examiner.examine(locus), np.meshgrid(locus.genes, locus.targets)
        tested, best = self.problem.tested(*pairs), np.minimum(evidence.linear_log_p, self._pair_screen_log_p(*pairs))
        span = self.markers.variants[[locus.peaks[0], *locus.markers]]
        return ScreenedLocus(evidence, terms_of(evidence), span, tested, np.min(best, axis=1, where=tested, initial=0))
