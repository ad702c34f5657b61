"""The evidence at a locus from summary statistics. It is genetic alone, as there are no residuals."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.data.nearby import Neighbourhoods
from placid_mr.data.summaries.linkage import ONE_LOCUS, Linkage, effective_df
from placid_mr.data.summaries.predictions import Predictions
from placid_mr.data.summaries.statistics import Statistics, comparable
from placid_mr.loci.evidence import Basis, Evidence, Profile, variants_to_weigh
from placid_mr.loci.finemap import Signal
from placid_mr.loci.genetic import CisModel, CrossProducts
from placid_mr.loci.markers import RIVAL_R2, Markers
from placid_mr.loci.peaks import Locus
from placid_mr.loci.residual import RELIABILITIES
from placid_mr.stats.linkage import FARTHEST_LD, linked

_RIDGE = 0.02  # Markers in full LD in the reference need not be so in the study.
_IMPOSSIBLE = -1e6  # a log Bayes factor


class SummaryLoci:
    def __init__(
        self,
        statistics: Statistics,
        linkage: Linkage,
        predictions: Predictions,
        signals: Mapping[int, Sequence[Signal]],
        untested: sparse.csr_array,
    ) -> None:
        self.statistics, self.linkage, self.signals, self._untested = statistics, linkage, signals, untested
        self.predictions = own = predictions.of_rows(np.flatnonzero(~statistics.is_trait[predictions.genes]))
        self.gene_chrom = statistics.genome.gene_chrom
        # With no LD to say otherwise, every variant around a signal is taken to be of its locus.
        self._nearby = Neighbourhoods(statistics.genome, farthest=FARTHEST_LD if linkage.reference else ONE_LOCUS // 2)
        self.basis = Basis(summaries=True, with_selected_rows=tuple(np.flatnonzero(statistics.selected).tolist()))
        r2 = own.ld.copy() if linkage.reference else linkage.one_locus(own.variants)
        r2.data = r2.data**2 * (linked(r2.data, linkage.size, RIVAL_R2) | (r2.data == 1))
        r2.eliminate_zeros()
        self.markers = Markers(own.variants, own.genes, r2, linkage.size, False)

    def tested(self, sources: NDArray, targets: NDArray) -> NDArray:
        return self.markers.could_act(sources, targets, self._untested)

    def df_of(self, target: int) -> float:
        return float(self.statistics.n[target])

    def as_rows(self, markers: NDArray, target: int) -> tuple[NDArray, NDArray]:
        """A marker for which the target has no row is a row of zeros, and so is no peak."""
        [r] = self.statistics.slopes(np.array([target]), self.markers.variants[markers]).correlations
        rows, present = np.zeros((len(markers),) * 2), np.isfinite(r)
        ld = self.predictions.ld[markers[present]][:, markers[present]].toarray()
        values, vectors = np.linalg.eigh(ld)
        roots = np.sqrt(np.maximum(values, 0) + _RIDGE)
        rows[present, : len(ld)] = vectors * roots
        return rows, np.pad(r[present] @ vectors / roots, (0, len(markers) - len(ld)))

    def _ld(self, variants: NDArray, signals: Sequence[Sequence[Signal]]) -> NDArray:
        if reference := self.linkage.reference:
            return (rows := reference.read(variants)) @ rows.T
        ld = np.eye(len(variants))  # The variants that could carry one signal are taken to be in full LD.
        for signal in (signal for own in signals for signal in own):
            ld[np.ix_(*[variants.searchsorted(signal.variants)] * 2)] = np.outer(signal.signs, signal.signs)
        return ld

    def _weigh(
        self, genes: NDArray, targets: NDArray, nearby: NDArray, r2: NDArray, on_targets: NDArray
    ) -> tuple[NDArray, ...]:
        """For targets that all have a row at each nearby variant. A signal with none of those tells nothing."""
        signals = [[each.likeliest(np.isin(each.variants, nearby)) for each in self.signals[gene]] for gene in genes]
        signals = [[each for each in own if len(each.variants)] for own in signals]
        own = [each.variants for of_gene in signals for each in of_gene]
        strengths = np.max(on_targets**2 * self.statistics.n[targets, None], axis=0)
        variants, among = variants_to_weigh(nearby, r2, strengths, own)
        on_targets = on_targets[:, nearby.searchsorted(variants)].T
        df = effective_df(self.statistics.n[targets], np.max(on_targets**2, axis=0), self.linkage.size)
        products = CrossProducts(variants, self._ld(variants, signals), on_targets, df, self.linkage.size)
        one, two = products.free_variants(among)
        # Elsewhere than at its own signals, a gene's correlations do not enter its model.
        on_genes = np.nan_to_num(self.statistics.slopes(genes, variants).correlations)
        log_bfs = np.array(
            [
                CisModel(products, own, r).explanations(None)[:2] if own else (one, one)
                for own, r in zip(signals, on_genes, strict=True)
            ]
        )
        two = two if self.linkage.reference else np.full(len(targets), _IMPOSSIBLE)
        return variants[np.abs(on_targets).argmax(axis=0)], log_bfs[:, 0].T, one, two, log_bfs[:, 1].T

    def examine(self, locus: Locus) -> Evidence:
        genes, targets, statistics = np.array(locus.genes), np.array(locus.targets), self.statistics
        markers = np.concatenate([self.markers.of_gene[gene] for gene in locus.genes])
        leads, own = self.markers.variants[markers], [each.variants for gene in genes for each in self.signals[gene]]
        nearby = np.unique(np.concatenate([self._nearby.around(leads), *own]))
        slopes = statistics.slopes(targets, nearby)
        on_targets = np.where(np.isin(nearby, leads), slopes.correlations, comparable(slopes))
        nearby, on_targets = nearby[seen := np.isfinite(on_targets).any(axis=0)], on_targets[:, seen]
        r2 = np.ones(len(nearby))
        if reference := self.linkage.reference:
            r2 = np.max(np.nan_to_num(reference.correlations(nearby, reference.read(leads))) ** 2, axis=1)

        shape = (len(targets), len(genes))
        lead_variants, (one, two), (gene_log_bf, signal_log_bf, log_p) = (
            np.empty(len(targets), int),
            np.empty((2, len(targets))),
            np.zeros((3, *shape)),
        )
        alike = defaultdict(list)
        for row, present in enumerate(np.isfinite(on_targets)):
            alike[present.tobytes()].append(row)
        for rows in alike.values():
            at = np.isfinite(on_targets[rows[0]])
            found = self._weigh(genes, targets[rows], nearby[at], r2[at], on_targets[np.ix_(rows, at)])
            lead_variants[rows], gene_log_bf[rows], one[rows], two[rows], signal_log_bf[rows] = found
        predictions = self.predictions.of_rows(markers)
        for row, target in enumerate(locus.targets):
            tested, _, best = predictions.tests(statistics, target)
            log_p[row, genes.searchsorted(tested)] = best
        phenotypes, nothing = np.append(targets, genes), np.ones((*shape, len(RELIABILITIES)))
        shown = np.union1d(nearby[r2 > RIVAL_R2], lead_variants)
        profile = Profile.of(shown, statistics.slopes(phenotypes, shown).correlations, statistics.n[phenotypes, None])
        has_row = np.isfinite(statistics.slopes(targets, leads).correlations)
        instruments_seen = has_row.astype(int) @ (self.markers.genes[markers, None] == genes)
        return Evidence(
            locus, lead_variants, log_p, gene_log_bf, one, two, signal_log_bf, nothing, nothing,
            np.full(shape, np.nan), np.full(len(genes), np.inf), profile, instruments_seen <= 1,
        )  # fmt: skip
