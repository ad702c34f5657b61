"""The measures of a locus from summary statistics, which have no residuals and so no co-expression."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from placid_mr.causes.genes import GeneMap
from placid_mr.causes.measures import LEAST_R2, Factor, Measures, Mediation, Proxies, Region, most_in_any_layer
from placid_mr.data.summaries.reference import LdReference
from placid_mr.data.summaries.statistics import Statistics
from placid_mr.loci.edges import LocusEdges
from placid_mr.loci.summary_examiner import SummaryLoci
from placid_mr.stats.linkage import USUAL_LD
from placid_mr.stats.projections import NEGLIGIBLE

# Summaries do not show how the targets of one cause correlate. This is what an effect of 0.5 on each would give.
_ASSUMED_CORRELATION = 0.25


class SummaryMeasurer:
    def __init__(
        self, statistics: Statistics, loci: SummaryLoci, reference: LdReference | None, gene_map: GeneMap
    ) -> None:
        self._statistics = statistics
        self._loci = loci
        self._reference = reference
        self._gene_map = gene_map

    def measure(self, edges: LocusEdges) -> Measures:
        statistics = self._statistics
        targets = np.array(edges.locus.targets)
        lead_variants, lead_of_target = np.unique(edges.lead_variants, return_inverse=True)
        region, chi2 = self._region_and_chi2(edges, lead_variants)

        at_leads = statistics.slopes(targets, lead_variants)[np.arange(len(targets)), lead_of_target]
        # Genomic control has widened the errors where a variant moves most of the distant genes.
        is_inflated = statistics.widening is not None and bool((statistics.widening[lead_variants] > 1).any())
        ld = None if self._reference is None else self._reference.between(region.variants, lead_variants)
        genes = len(np.unique(self._gene_map.gene_of_node[targets]))  # A target's layers count as copies of it.
        return Measures(
            region=region,
            proxies=Proxies.of(lead_variants, region.variants, ld),
            chi2=chi2,
            independent_share=genes / len(targets) / (1 + _ASSUMED_CORRELATION * (genes - 1)),
            eqtl_r2=self._eqtl_r2(region),
            coexpression=None,
            shifted_factor=Factor.BROAD if is_inflated and not statistics.is_trait[targets].all() else Factor.NONE,
            may_be_echo=np.zeros(len(targets), bool),
            effects=at_leads.beta,
            standard_errors=at_leads.se,
        )

    def _region_and_chi2(self, edges: LocusEdges, lead_variants: NDArray) -> tuple[Region, NDArray]:
        """Return the region, and the targets' χ² at its variants, (variants, targets).

        A missing row is unknown. Its variant is as likely the cause as the best proxy with a row, times their r².
        """
        if edges.fine_mapped is not None:
            variants = edges.fine_mapped.variants
            region = Region.of(edges, variants, np.ones(len(variants)), self._gene_map)
            return region, edges.fine_mapped.chi2[variants.searchsorted(region.variants), None].astype(float)

        with_rows = self._loci.region(edges.locus)
        nearby = self._loci.nearby(edges.locus)
        sample_sizes = self._statistics.n[with_rows.targets, None]
        chi2 = np.full((len(sample_sizes), len(nearby)), np.nan)
        chi2[:, nearby.searchsorted(with_rows.variants)] = -sample_sizes * np.log1p(-(with_rows.correlations**2))

        r2 = None
        if self._reference is not None:
            r2 = np.where(np.isin(nearby, lead_variants), 1, self._r2(nearby, lead_variants).max(axis=1))
            is_linked = r2 > LEAST_R2
            nearby, r2, chi2 = nearby[is_linked], r2[is_linked], chi2[:, is_linked]
        chi2, proxy_r2 = self._at_proxies(chi2, nearby)
        chi2 = np.maximum(chi2 + 2 * np.log(proxy_r2 + NEGLIGIBLE), 0)
        if r2 is None:  # With one causal variant, χ² is in proportion to the r² with it.
            r2 = np.max(chi2 / (chi2.max(axis=1, keepdims=True) + NEGLIGIBLE), axis=0)

        region = Region.of(edges, nearby, r2, self._gene_map)
        return region, chi2[:, nearby.searchsorted(region.variants)].T

    def _eqtl_r2(self, region: Region) -> NDArray:
        nodes, places = self._gene_map.nodes_of(region.genes)
        of_genes = self._statistics.slopes(nodes, region.variants)
        r2, proxy_r2 = self._at_proxies(np.maximum(of_genes.correlations**2 - 1 / of_genes.n, 0), region.variants)
        return most_in_any_layer((r2 * proxy_r2).T, places, len(region.genes))

    def _r2(self, variants: NDArray, others: NDArray) -> NDArray:
        """Return r², (variants, others). Without a reference it is guessed from their distance."""
        if self._reference is not None:
            return self._reference.between(variants, others) ** 2
        pos = self._statistics.genome.variant_pos
        return np.nan_to_num(np.exp(-np.abs(pos[variants, None] - pos[others]) / USUAL_LD))

    def _at_proxies(self, values: NDArray, variants: NDArray) -> tuple[NDArray, NDArray]:
        """Return `values`, (nodes, variants), with each NaN taken from the best proxy, and the r² with that proxy."""
        is_missing = np.isnan(values)
        rows_by_gaps = defaultdict(list)
        for row in np.flatnonzero(is_missing.any(axis=1) & ~is_missing.all(axis=1)).tolist():
            rows_by_gaps[is_missing[row].tobytes()].append(row)

        filled = np.nan_to_num(values)
        proxy_r2 = np.where(is_missing, 0.0, 1.0)
        for rows in map(np.array, rows_by_gaps.values()):
            missing = np.flatnonzero(is_missing[rows[0]])
            present = np.flatnonzero(~is_missing[rows[0]])
            r2 = self._r2(variants[missing], variants[present])
            proxies = present[r2.astype(np.float32).argmax(axis=1)]
            filled[np.ix_(rows, missing)] = values[np.ix_(rows, proxies)]
            proxy_r2[np.ix_(rows, missing)] = r2.max(axis=1)
        return filled, proxy_r2

    def mediation(self, edges: LocusEdges, mediators: Mapping[int, Sequence[int]]) -> dict[int, Mediation]:
        """A level cannot be held fixed without the individuals."""
        return {}
