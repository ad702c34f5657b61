"""The steps from signals to a probability for each gene and target. docs/method.md gives the reasons."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from math import nan

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.compute import in_parallel
from placid_mr.journal import Journal
from placid_mr.limits import MAX_ESTIMATED_PAIRS, refuse_too_many_pairs
from placid_mr.loci.evidence import Evidence, Examiner, Genotypes
from placid_mr.loci.finemap import Signal
from placid_mr.loci.linear import linear_screen
from placid_mr.loci.markers import Markers
from placid_mr.loci.peaks import Locus, Peak, find_loci, peaks_of
from placid_mr.loci.posterior import Posterior, Priors, genetic_posterior, learn_priors, posterior
from placid_mr.loci.residual import Confounding, reference_genes
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.multiplicity import benjamini_hochberg
from placid_mr.stats.panel import Panel, orthonormal, unit_length, without

Pair = tuple[int, int]
_SCREEN_SLACK = 2  # The screen passes pairs at twice the rate, because a locus may sharpen their p-values.
# However few pairs pass, this many may pass by chance, up to a p-value: they cost little, and the weighing sorts them.
_CHANCE_PAIRS, _LENIENT_P = 20, 0.001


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


@dataclass(frozen=True)
class WeighedLocus:
    """Arrays have one row for each target."""

    evidence: Evidence
    posterior: Posterior
    genetic_posterior: Posterior  # without the residual evidence
    other_log_bf: NDArray  # of the genotypes, for any cause but a measured gene
    weighed: bool  # false if there was neither a rival gene nor residual evidence
    span: NDArray  # variants: the locus's index, then the signals in LD with its peaks
    log_p: NDArray
    q_values: NDArray
    distinct: NDArray  # false where another locus found the same trans-eQTL


@dataclass(frozen=True)
class Weighing:
    loci: list[WeighedLocus] = field(default_factory=list)
    locus_of: dict[Pair, int] = field(default_factory=dict)
    probability: dict[Pair, float] = field(default_factory=dict)
    rival: dict[Pair, float] = field(default_factory=dict)  # the probability of the likeliest other gene
    priors: Priors | None = None
    used_residuals: bool = False


def _at(matrix: sparse.csr_array, rows: NDArray, columns: NDArray) -> NDArray:
    return np.asarray(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape) if rows.size else np.zeros(rows.shape)


class Attribution:
    """Screens when it is made. `weigh` may then be called again as more pairs come to matter."""

    _NEAR_GENES = 5_000_000  # Base pairs within which genes share too much to stand for unrelated ones.

    def __init__(self, problem: LocusProblem, level: float, journal: Journal, threads: int) -> None:
        self.problem, self.journal, self.threads = problem, journal, threads
        self.residuals = self._own_residuals()
        factors = HiddenFactors.find(self.residuals, problem.panel.df)
        basis = orthonormal(unit_length(factors.scores))
        screened = self._screen(basis, level * _SCREEN_SLACK)
        targets_of = defaultdict(set)
        for source, target in screened:
            targets_of[source].add(target)
        self.confounding = self._confounding(basis, screened)
        self._examiner = Examiner(
            problem.genotypes, problem.signals, problem.markers, problem.panel.genes, factors, self.confounding,
            lambda gene: targets_of.get(gene, ()),
        )  # fmt: skip
        self._examined: dict[Locus, Evidence] = {}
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
        cutoff = min(level, 1) * min(1, MAX_ESTIMATED_PAIRS / problem.pairs_tested)
        sources, targets, log_p = linear_screen(
            problem.markers, problem.panel.genes, self.residuals, factors, self._tested, cutoff, self.threads
        )
        tested = self._tested(nonlinear.row, nonlinear.col)
        sources, targets = np.append(sources, nonlinear.row[tested]), np.append(targets, nonlinear.col[tested])
        log_p = np.append(log_p, self._nonlinear_log_p(nonlinear.row[tested], nonlinear.col[tested]))
        order = np.argsort(log_p)
        best = order[np.unique((sources * len(self.residuals) + targets)[order], return_index=True)[1]]
        # Many genes can share one trans-eQTL, which must not count as many discoveries.
        chrom = np.maximum(problem.gene_chrom[sources], 0) + (problem.gene_chrom[sources] < 0) * (sources + 1) * 2**16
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
        related = (chrom == chrom.T) & (chrom >= 0) & (np.abs(pos - pos.T) < self._NEAR_GENES)
        place = dict(zip(genes.tolist(), range(len(genes)), strict=True))
        for source, target in screened:
            if source in place and target in place:
                related[place[source], place[target]] = True
        return Confounding.fit(genes, self.residuals[genes], factors, ~(related | related.T), problem.panel.df)

    def weigh(self, pairs: Collection[Pair] = ()) -> Mapping[Pair, float]:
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
        new = [locus for locus in loci if locus not in self._examined]
        examined = self.journal.track(in_parallel(self._examiner.examine, new, self.threads), "Weighing loci", len(new))
        known = self._examined | {evidence.locus: evidence for evidence in examined}
        self._examined = {locus: known[locus] for locus in loci}
        evidence, residuals = list(self._examined.values()), self.confounding is not None
        priors = learn_priors(evidence, self.problem.pairs_tested)
        tested = [self._tested(*np.meshgrid(locus.genes, locus.targets)) for locus in loci]
        log_p = [self._locus_log_p(each, mask) for each, mask in zip(evidence, tested, strict=True)]
        distinct = _distinct(evidence, log_p)
        # Each trans-eQTL counts once as a discovery, against all pairs as tests (Brzyski et al. 2017).
        p_values = np.where(distinct, np.exp(np.concatenate([np.empty(0), *log_p])), 1.0)
        q_values, start = benjamini_hochberg(p_values, self.problem.pairs_tested), 0
        result = Weighing([], locus_of, priors=priors, used_residuals=residuals)
        for each, own_log_p in zip(evidence, log_p, strict=True):
            rows = slice(start, start := start + len(own_log_p))
            genetic, other_log_bf = genetic_posterior(each, priors)
            both = posterior(each, priors) if residuals else genetic
            weighed = residuals or len(each.locus.genes) > 1
            span = markers.variants[[each.locus.peaks[0], *each.locus.markers]]
            result.loci.append(
                WeighedLocus(
                    each, both, genetic, other_log_bf, weighed, span, own_log_p, q_values[rows], distinct[rows]
                )
            )
        # A gene that passed only by LD with a locus at which it is no candidate is not the cause.
        result.probability.update({pair: 0.0 for pair, at in locus_of.items() if pair[0] not in loci[at].genes})
        _enter_pairs(result, tested)
        return result

    def _locus_log_p(self, evidence: Evidence, tested: NDArray) -> NDArray:
        nonlinear = self._nonlinear_log_p(*np.meshgrid(evidence.locus.genes, evidence.locus.targets))
        return np.min(np.minimum(evidence.linear_log_p, nonlinear), axis=1, where=tested, initial=0)


def _distinct(loci: Sequence[Evidence], log_p: Sequence[NDArray]) -> NDArray:
    """Signals on either side of a trans-eQTL can each make a locus edge of it. The stronger stands."""
    keys = [key for each in loci for key in zip(each.locus.targets, each.lead_variants.tolist(), strict=True)]
    first: dict[Pair, int] = {}
    for row in np.argsort(np.concatenate([np.empty(0), *log_p]), kind="stable").tolist():
        first.setdefault(keys[row], row)
    return np.isin(np.arange(len(keys)), list(first.values()))


def _enter_pairs(result: Weighing, tested: Sequence[NDArray]) -> None:
    """A gene that is a candidate for one target at two loci keeps its likelier one."""
    entries = [np.empty((0, 5))]
    for place, (each, mask) in enumerate(zip(result.loci, tested, strict=True)):
        genes = each.posterior.genes
        top = np.sort(np.column_stack([genes, np.zeros(len(genes))]), axis=1)[:, -2:]
        rivals = np.where(genes == top[:, 1:], top[:, :1], top[:, 1:])
        pairs = np.meshgrid(each.evidence.locus.genes, each.evidence.locus.targets)
        columns = [*pairs, np.full(mask.shape, place), genes if each.weighed else genes * nan, rivals]
        entries.append(np.stack(columns, axis=-1)[mask])
    table = np.vstack(entries)
    table = table[np.argsort(np.nan_to_num(table[:, 3], nan=-1), kind="stable")]
    sources, targets, places = table[:, :3].T.astype(int).tolist()
    keys, first = list(zip(sources, targets, strict=True)), int(np.isnan(table[:, 3]).sum())
    result.locus_of.update(zip(keys, places, strict=True))
    result.probability.update(zip(keys[first:], table[first:, 3].tolist(), strict=True))
    result.rival.update(zip(keys[first:], table[first:, 4].tolist(), strict=True))
