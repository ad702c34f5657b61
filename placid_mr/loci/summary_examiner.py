"""The evidence at a locus from summary statistics: that of the genotypes, and of any residuals that they show."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.data.layers import Layers
from placid_mr.data.nearby import Neighbourhoods
from placid_mr.data.summaries.linkage import ONE_LOCUS, Linkage, effective_df
from placid_mr.data.summaries.predictions import Predictions
from placid_mr.data.summaries.statistics import Statistics, is_comparable
from placid_mr.loci.evidence import Basis, Evidence, GeneticEvidence, Profile, join_targets
from placid_mr.loci.finemap import Signal
from placid_mr.loci.genetic import CisModel, CrossProducts, variants_to_weigh
from placid_mr.loci.leads import Leads
from placid_mr.loci.markers import RIVAL_R2, Markers
from placid_mr.loci.pairs import Pair
from placid_mr.loci.peaks import Locus
from placid_mr.loci.summary_residuals import SummaryResiduals, TargetGroup
from placid_mr.stats.linkage import FARTHEST_LD, linked

_RIDGE = 0.02  # This is added to the LD's eigenvalues, as markers in full LD in the reference need not be in the study.


@dataclass(frozen=True, kw_only=True)
class SummaryRegion:
    """Some of a locus's targets, and the variants around it."""

    targets: NDArray  # (targets,)
    variants: NDArray  # (variants,) ascending
    marker_r2: NDArray  # (variants,) each one's largest r² with a candidate's marker
    correlations: NDArray  # (targets, variants), with NaN where the target has no usable row

    def rows_with_the_same_variants(self) -> list[list[int]]:
        """Return the indices of the targets, grouped by the variants at which they have a usable row."""
        groups = defaultdict(list)
        for row, has_row in enumerate(np.isfinite(self.correlations)):
            groups[has_row.tobytes()].append(row)
        return list(groups.values())

    def of_group(self, rows: list[int]) -> "SummaryRegion":
        """Return the region of one such group, which has no NaN."""
        has_row = np.isfinite(self.correlations[rows[0]])
        return SummaryRegion(
            targets=self.targets[rows],
            variants=self.variants[has_row],
            marker_r2=self.marker_r2[has_row],
            correlations=self.correlations[np.ix_(rows, has_row)],
        )


def _markers_of(predictions: Predictions, linkage: Linkage) -> Markers:
    ld = predictions.ld.copy() if linkage.reference else linkage.one_locus(predictions.variants, predictions.genes)
    is_linked = linked(ld.data, linkage.size, RIVAL_R2) | (ld.data == 1)
    ld.data = np.where(is_linked, ld.data**2, 0)
    ld.eliminate_zeros()
    return Markers(variants=predictions.variants, genes=predictions.genes, ld=ld, df=linkage.size, structured=False)


class SummaryLoci:
    """Both the `Associations` from which loci are found, and the examiner of those loci.

    `untested`, (nodes, nodes), is true at [source, target] for the pairs that are not to be tested.
    """

    def __init__(
        self,
        statistics: Statistics,
        linkage: Linkage,
        predictions: Predictions,
        signals: Mapping[int, Sequence[Signal]],
        untested: sparse.csr_array,
        layers: Layers | None = None,
    ) -> None:
        self.layers = layers
        self._statistics = statistics
        self._linkage = linkage
        self._signals = signals
        self._untested = untested
        self._residuals: SummaryResiduals | None = None
        self._predictions = predictions.of_rows(np.flatnonzero(~statistics.is_trait[predictions.genes]))
        # With no LD to say otherwise, every variant around a signal is taken to be of its locus.
        farthest = FARTHEST_LD if linkage.reference else ONE_LOCUS // 2
        self._neighbourhoods = Neighbourhoods(statistics.genome, farthest=farthest)

        self.leads = Leads.empty()  # Summaries get no trans scan.
        self.gene_chrom = statistics.genome.gene_chrom
        self.markers = _markers_of(self._predictions, linkage)
        self.basis = Basis(summaries=True, with_selected_rows=tuple(np.flatnonzero(statistics.selected).tolist()))

    def tested(self, sources: NDArray, targets: NDArray) -> NDArray:
        """A trait is fine-mapped by itself, and is no target here."""
        return self.markers.could_act(sources, targets, self._untested) & ~self._statistics.is_trait[targets]

    def df_of(self, target: int) -> float:
        return float(self._statistics.n[target])

    def as_rows(self, markers: NDArray, target: int) -> tuple[NDArray, NDArray]:
        """Return rows for some markers and one for a target, from a square root of the markers' LD.

        A marker for which the target has no statistics gets a row of zeros, and so is no peak.
        """
        [correlations] = self._statistics.slopes(np.array([target]), self.markers.variants[markers]).correlations
        has_row = np.isfinite(correlations)
        present = markers[has_row]
        ld = self._predictions.ld[present][:, present].toarray()
        eigenvalues, vectors = np.linalg.eigh(ld)
        roots = np.sqrt(np.maximum(eigenvalues, 0) + _RIDGE)

        marker_rows = np.zeros((len(markers), len(markers)))
        marker_rows[has_row, : len(present)] = vectors * roots
        target_row = np.zeros(len(markers))
        target_row[: len(present)] = correlations[has_row] @ vectors / roots
        return marker_rows, target_row

    def examiner(self, screened: Collection[Pair]) -> "SummaryLoci":
        """Return itself, once it has learned from the pairs that passed the screen whether there are residuals."""
        self._residuals = SummaryResiduals.of(self._statistics, self._predictions, screened, self.layers)
        self.basis = replace(self.basis, residuals=self._residuals is not None)
        return self

    def examine(self, locus: Locus) -> Evidence:
        genes = np.array(locus.genes)
        markers = self.markers.of_genes(locus.genes)
        region = self.region(locus)

        fitted = [self._fit_group(genes, region, rows) for rows in region.rows_with_the_same_variants()]
        order = np.argsort([row for group, _ in fitted for row in group.rows])
        genetic = join_targets([evidence for _, evidence in fitted], order, axis=0)
        evidence = Evidence(
            locus=locus,
            genetic=genetic,
            one_instrument=self._instruments_with_rows(genes, region.targets, markers) <= 1,
            linear_log_p=self._linear_log_p(genes, locus.targets, markers),
            profile=self._profile(genes, region, genetic.lead_variants),
        )
        if self._residuals is None:
            return evidence
        residual, correlations, hotspot = self._residuals.examine(genes, region.targets, [group for group, _ in fitted])
        return replace(evidence, residual=residual, residual_correlations=correlations, hotspot=hotspot)

    def nearby(self, locus: Locus) -> NDArray:
        """Return the variants around the candidates' signals, ascending, whether or not they have rows."""
        marker_variants = self.markers.variants[self.markers.of_genes(locus.genes)]
        signal_variants = [signal.variants for gene in locus.genes for signal in self._signals[gene]]
        return np.unique(np.concatenate([self._neighbourhoods.around(marker_variants), *signal_variants]))

    def region(self, locus: Locus) -> SummaryRegion:
        """Return the region of all the targets, with the variants at which any of them has a usable row."""
        targets = np.array(locus.targets)
        marker_variants = self.markers.variants[self.markers.of_genes(locus.genes)]
        nearby = self.nearby(locus)
        slopes = self._statistics.slopes(targets, nearby)
        # A marker's row is used whatever its sample size.
        correlations = np.where(np.isin(nearby, marker_variants) | is_comparable(slopes), slopes.correlations, np.nan)
        has_row = np.isfinite(correlations).any(axis=0)
        variants = nearby[has_row]

        reference = self._linkage.reference
        if reference:
            marker_r2 = np.max(reference.between(variants, marker_variants) ** 2, axis=1)
        else:
            marker_r2 = np.ones(len(variants))
        return SummaryRegion(
            targets=targets, variants=variants, marker_r2=marker_r2, correlations=correlations[:, has_row]
        )

    def _fit_group(self, genes: NDArray, whole: SummaryRegion, rows: list[int]) -> tuple[TargetGroup, GeneticEvidence]:
        """Return the fit and the evidence of some targets that have their rows at the same variants."""
        region = whole.of_group(rows)
        signals = [self._signals_within(gene, region.variants) for gene in genes]
        products, possible_variants = self._cross_products(region, signals)
        one_variant_log_bf = products.one_variant_log_bf(possible_variants)
        two_variants_log_bf = None
        if self._linkage.reference:
            two_variants_log_bf = products.two_variants_log_bf(one_variant_log_bf, possible_variants)

        # A gene's correlations enter its model only at its own signals, so missing ones elsewhere do no harm.
        with_genes = np.nan_to_num(self._statistics.slopes(genes, products.variants).correlations)
        models = [CisModel(products, own, row) if own else None for own, row in zip(signals, with_genes, strict=True)]
        predictions = [model.predictions() if model else None for model in models]
        group = TargetGroup(rows=rows, products=products, with_genes=with_genes, models=models, predictions=predictions)
        # Where the targets tell nothing of a gene's signals, it does as well as any one variant.
        return group, GeneticEvidence(
            lead_variants=products.variants[np.abs(products.with_targets).argmax(axis=0)],
            gene_log_bf=np.column_stack([each.whole.log_bf if each else one_variant_log_bf for each in predictions]),
            signal_log_bf=np.column_stack([each.signal_log_bf if each else one_variant_log_bf for each in predictions]),
            one_variant_log_bf=one_variant_log_bf,
            two_variants_log_bf=two_variants_log_bf,
        )

    def _signals_within(self, gene: int, variants: NDArray) -> list[Signal]:
        """Return a gene's signals, cut down to some variants. A signal that has none of those is left out."""
        signals = [signal.likeliest(np.isin(signal.variants, variants)) for signal in self._signals[gene]]
        return [signal for signal in signals if len(signal.variants)]

    def _cross_products(self, region: SummaryRegion, signals: Sequence[Sequence[Signal]]) -> tuple[CrossProducts, int]:
        """Return the cross-products of the variants to weigh, and how many variants could have been a cause."""
        all_signals = [signal for of_gene in signals for signal in of_gene]
        sample_sizes = self._statistics.n[region.targets]
        variants, possible_variants = variants_to_weigh(
            region.variants,
            marker_r2=region.marker_r2,
            strengths=np.max(region.correlations**2 * sample_sizes[:, None], axis=0),
            required=[signal.variants for signal in all_signals],
        )
        with_targets = region.correlations[:, region.variants.searchsorted(variants)].T
        explained = np.max(with_targets**2, axis=0)
        products = CrossProducts(
            variants=variants,
            ld=self._ld(variants, all_signals),
            with_targets=with_targets,
            df=effective_df(sample_sizes, explained, self._linkage.size),
            ld_df=self._linkage.size,
        )
        return products, possible_variants

    def _ld(self, variants: NDArray, signals: Sequence[Signal]) -> NDArray:
        """Return the correlations, (variants, variants), from the reference if there is one."""
        reference = self._linkage.reference
        if reference:
            return reference.among(variants)
        # The variants that could carry one signal are taken to be in full LD.
        ld = np.eye(len(variants))
        for signal in signals:
            indices = variants.searchsorted(signal.variants)
            ld[np.ix_(indices, indices)] = np.outer(signal.signs, signal.signs)
        return ld

    def _instruments_with_rows(self, genes: NDArray, targets: NDArray, markers: NDArray) -> NDArray:
        """Return at how many of each candidate's markers each target has a row, (targets, candidates)."""
        has_row = np.isfinite(self._statistics.slopes(targets, self.markers.variants[markers]).correlations)
        is_of_gene = self.markers.genes[markers, None] == genes  # (markers, candidates)
        return has_row.astype(int) @ is_of_gene

    def _linear_log_p(self, genes: NDArray, targets: Sequence[int], markers: NDArray) -> NDArray:
        """Return Bonferroni's log p, (targets, candidates). A pair that cannot be tested has p = 1."""
        predictions = self._predictions.of_rows(markers)
        log_p = np.zeros((len(targets), len(genes)))
        for row, target in enumerate(targets):
            tests = predictions.tests(self._statistics, target)
            log_p[row, genes.searchsorted(tests.genes)] = tests.best_log_p
        return log_p

    def _profile(self, genes: NDArray, region: SummaryRegion, lead_variants: NDArray) -> Profile:
        nodes = np.append(region.targets, genes)
        variants = np.union1d(region.variants[region.marker_r2 > RIVAL_R2], lead_variants)
        correlations = self._statistics.slopes(nodes, variants).correlations
        return Profile.of(variants, correlations, df=self._statistics.n[nodes])
