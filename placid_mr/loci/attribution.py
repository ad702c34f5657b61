"""The steps from signals to a probability for each gene and target. docs/method.md gives the reasons."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.compute import in_parallel, threads_for
from placid_mr.journal import Journal
from placid_mr.limits import MAX_ESTIMATED_PAIRS, refuse_too_many_pairs
from placid_mr.loci.evidence import Examiner, Genotypes
from placid_mr.loci.finemap import Signal
from placid_mr.loci.linear import linear_screen
from placid_mr.loci.markers import Markers
from placid_mr.loci.pairs import Pair, PairValues
from placid_mr.loci.peaks import Locus, Peak, find_loci, peaks_of
from placid_mr.loci.posterior import terms_of
from placid_mr.loci.residual import Confounding, reference_genes
from placid_mr.loci.weighing import ScreenedLocus, Weighing, weigh_loci
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.multiplicity import benjamini_hochberg
from placid_mr.stats.panel import Panel, orthonormal, unit_length, without

# However few pairs pass, this many may pass by chance, up to a p-value: they cost little, and the weighing sorts them.
_CHANCE_PAIRS, _LENIENT_P = 20, 0.001
_NEAR_GENES = 5_000_000  # Base pairs within which genes share too much to stand for unrelated ones.


@dataclass(frozen=True)
class LocusProblem:
    panel: Panel
    genotypes: Genotypes
    signals: Mapping[int, Sequence[Signal]]
    markers: Markers
    untested: sparse.csr_array  # (genes, genes), true at [source, target] for pairs that are not distant
    nonlinear: sparse.csr_array  # the same shape: −log p of the nonlinear screen, where it is small
    pairs_tested: int
    gene_chrom: NDArray  # negative if unknown
    gene_pos: NDArray


def _at(matrix: sparse.csr_array, rows: NDArray, columns: NDArray) -> NDArray:
    if rows.ndim == 2:  # a grid from np.meshgrid, which is quicker to cut out whole
        return matrix[rows[0]][:, columns[:, 0]].toarray().T
    return np.asarray(matrix[rows, columns]).ravel() if rows.size else np.zeros(0)


class Attribution:
    """Screens when it is made. `weigh` may then be called again as more pairs come to matter."""

    def __init__(self, problem: LocusProblem, level: float, journal: Journal, threads: int) -> None:
        self.problem, self.journal, self.threads = problem, journal, threads
        self.residuals = self._own_residuals()
        factors = HiddenFactors.find(self.residuals, problem.panel.df)
        basis = unit_length(factors.scores)  # Orthogonal already. A rotation would spread a moved factor over all.
        screened = self._screen(basis, level)
        targets_of = defaultdict(set)
        for source, target in screened:
            targets_of[source].add(target)
        self.confounding = self._confounding(basis, screened)
        self._examiner = Examiner(
            problem.genotypes, problem.signals, problem.markers, problem.panel.genes, factors, self.confounding,
            lambda gene: targets_of.get(gene, ()),
        )  # fmt: skip
        self._examined: dict[Locus, ScreenedLocus] = {}
        self._sources_of: dict[int, set[int]] = defaultdict(set)
        self._peaks: dict[int, list[Peak]] = {}
        self.latest = self._weigh(screened)

    def _own_residuals(self) -> NDArray:
        """Each gene after its own signals. A gene's other markers, in LD with these, are left to the locus."""
        markers, residuals = self.problem.markers, self.problem.panel.genes.copy()
        for gene, own in markers.of_gene.items():
            residuals[gene] = unit_length(without(residuals[gene], orthonormal(markers.genotypes[own])))
        return residuals

    def _tested(self, sources: NDArray, targets: NDArray) -> NDArray:
        left_out = _at(self.problem.untested, sources, targets).astype(bool)
        return ~left_out & (sources != targets) & (self.problem.panel.scale[targets] > 0)

    def _screen(self, factors: NDArray, level: float) -> set[Pair]:
        """The pairs whose best test, linear or not, passes Benjamini–Hochberg."""
        problem, nonlinear = self.problem, self.problem.nonlinear.tocoo()
        lenient = min(_CHANCE_PAIRS / problem.pairs_tested, _LENIENT_P)
        cutoff = level * min(1, MAX_ESTIMATED_PAIRS / problem.pairs_tested)
        sources, targets, log_p = linear_screen(
            problem.markers, problem.panel.genes, self.residuals, factors, self._tested, cutoff, self.threads
        )
        tested = self._tested(nonlinear.row, nonlinear.col)
        sources, targets = np.append(sources, nonlinear.row[tested]), np.append(targets, nonlinear.col[tested])
        log_p = np.append(log_p, self._nonlinear_log_p(nonlinear.row[tested], nonlinear.col[tested]))
        order = np.argsort(log_p)
        best = order[np.unique((sources * len(self.residuals) + targets)[order], return_index=True)[1]]
        # Many genes can share one trans-eQTL, which must not count as many discoveries.
        chrom = np.where(problem.gene_chrom[sources] < 0, -1 - sources, problem.gene_chrom[sources])
        counted = order[np.unique((chrom * len(self.residuals) + targets)[order], return_index=True)[1]]
        discoveries = np.sum(benjamini_hochberg(np.exp(log_p[counted]), problem.pairs_tested) <= level)
        passed = best[np.exp(log_p[best]) <= max(level * int(discoveries) / problem.pairs_tested, lenient)]
        refuse_too_many_pairs(len(passed))
        return set(zip(sources[passed].tolist(), targets[passed].tolist(), strict=True))

    def _nonlinear_log_p(self, sources: NDArray, targets: NDArray) -> NDArray:
        counts = np.bincount(self.problem.markers.genes, minlength=len(self.residuals))[sources]
        return np.log(2 + counts * (counts > 1)) - _at(self.problem.nonlinear, sources, targets)

    def _confounding(self, factors: NDArray, screened: set[Pair]) -> Confounding | None:
        problem = self.problem
        genes = reference_genes(np.flatnonzero(problem.panel.scale > 0))
        chrom, pos = problem.gene_chrom[genes, None], problem.gene_pos[genes, None]
        related = (chrom == chrom.T) & (chrom >= 0) & (np.abs(pos - pos.T) < _NEAR_GENES)
        place = dict(zip(genes.tolist(), range(len(genes)), strict=True))
        for source, target in screened:
            if source in place and target in place:
                related[place[source], place[target]] = True
        return Confounding.fit(genes, self.residuals[genes], factors, ~(related | related.T), problem.panel.df)

    def weigh(self, pairs: Collection[Pair] = ()) -> PairValues:
        """The probability of every pair weighed so far, now with these among them."""
        unseen = np.array([pair for pair in pairs if pair not in self.latest.locus_of], int).reshape(-1, 2)
        if len(unseen := unseen[self._tested(*unseen.T)]):
            self.latest = self._weigh(unseen.tolist())
        return self.latest.probability

    def _weigh(self, more: Collection[Pair]) -> Weighing:
        markers = self.problem.markers
        for source, target in more:
            self._sources_of[target].add(source)
        for target in {target for _, target in more}:
            self._peaks[target] = peaks_of(target, self._sources_of[target], markers, self.residuals[target])
        peaks = (peak for target in sorted(self._peaks) for peak in self._peaks[target])
        loci, locus_of = find_loci(peaks, markers, self.residuals)
        self._examined = {locus: self._examined[locus] for locus in loci if locus in self._examined}
        new = [locus for locus in loci if locus not in self._examined]
        examined = in_parallel(self._examine, new, threads_for(self.problem.panel.n, self.threads))
        self._examined.update(zip(new, self.journal.track(examined, "Weighing loci", len(new)), strict=True))
        # A gene that passed only by LD with a locus at which it is no candidate is not the cause.
        ruled_out = {pair: place for pair, place in locus_of.items() if pair[0] not in loci[place].genes}
        screened, residuals = [self._examined[locus] for locus in loci], self.confounding is not None
        return weigh_loci(screened, ruled_out, self.problem.pairs_tested, residuals=residuals)

    def _examine(self, locus: Locus) -> ScreenedLocus:
        evidence, pairs = self._examiner.examine(locus), np.meshgrid(locus.genes, locus.targets)
        tested, best = self._tested(*pairs), np.minimum(evidence.linear_log_p, self._nonlinear_log_p(*pairs))
        span = self.problem.markers.variants[[locus.peaks[0], *locus.markers]]
        return ScreenedLocus(evidence, terms_of(evidence), span, tested, np.min(best, axis=1, where=tested, initial=0))
