"""The measures of a locus from summary statistics, which have no residuals and so no co-expression."""

from collections.abc import Mapping, Sequence

import numpy as np

from placid_mr.causes.genes import NOT_MEASURED, GeneMap
from placid_mr.causes.measures import Factor, Measures, Mediation, Region
from placid_mr.data.summaries.statistics import Statistics
from placid_mr.loci.edges import LocusEdges
from placid_mr.loci.summary_examiner import SummaryLoci

# Summaries do not show how the targets of one cause correlate. This is what an effect of 0.5 on each would give.
_ASSUMED_CORRELATION = 0.25


class SummaryMeasurer:
    def __init__(self, statistics: Statistics, loci: SummaryLoci, gene_map: GeneMap) -> None:
        self._statistics = statistics
        self._loci = loci
        self._gene_map = gene_map

    def measure(self, edges: LocusEdges) -> Measures:
        statistics = self._statistics
        targets = np.array(edges.locus.targets)
        around = self._loci.region(edges.locus)
        r2 = np.where(np.isin(around.variants, edges.lead_variants), 1, around.marker_r2)
        region = Region.of(edges, around.variants, r2, self._gene_map)

        correlations = np.nan_to_num(around.correlations[:, around.variants.searchsorted(region.variants)])
        chi2 = -statistics.n[targets] * np.log1p(-(correlations.T**2))

        nodes = self._gene_map.node_of_gene[region.genes]
        is_measured = nodes != NOT_MEASURED
        eqtl_r2 = np.full((len(region.variants), len(nodes)), np.nan)
        of_genes = statistics.slopes(nodes[is_measured], region.variants)
        eqtl_r2[:, is_measured] = np.nan_to_num(np.maximum(of_genes.correlations**2 - 1 / of_genes.n, 0)).T

        lead_variants, lead_of_target = np.unique(edges.lead_variants, return_inverse=True)
        at_leads = statistics.slopes(targets, lead_variants)[np.arange(len(targets)), lead_of_target]
        # Genomic control has widened the errors where a variant moves most of the distant genes.
        is_inflated = statistics.widening is not None and bool((statistics.widening[lead_variants] > 1).any())
        return Measures(
            region=region,
            chi2=chi2,
            independent_share=1 / (1 + _ASSUMED_CORRELATION * (len(targets) - 1)),
            eqtl_r2=eqtl_r2,
            coexpression=None,
            shifted_factor=Factor.BROAD if is_inflated and not statistics.is_trait[targets].all() else Factor.NONE,
            may_be_echo=np.zeros(len(targets), bool),
            effects=at_leads.beta,
            standard_errors=at_leads.se,
        )

    def mediation(self, edges: LocusEdges, mediators: Mapping[int, Sequence[int]]) -> dict[int, Mediation]:
        """A level cannot be held fixed without the individuals."""
        return {}
