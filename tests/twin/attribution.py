"""From a locus to a gene, as docs/method.md gives it, for listed instruments, no hidden factors and no hotspots.

Columns are variables, centred and of length 1. Fine-mapping has its own twin, in susieR.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from tests.twin.method import after

RELIABILITIES = np.arange(0.05, 1, 0.1)
GENE_SDS = np.array([0.15, 0.3, 0.6, 1.2])
VARIANT_SDS = np.array([0.05, 0.1, 0.2, 0.4])
START_SHARES = np.array([0.5, 0.25, 0.2, 0.05])  # a gene, another route, one variant, two variants
START_RELIABILITY = np.minimum(RELIABILITIES, 0.4) ** 2 / np.sum(np.minimum(RELIABILITIES, 0.4) ** 2)
START_LOCI = 10
EM_STEPS = 30


def unit(columns):
    return columns / np.linalg.norm(columns, axis=0)


class Target(NamedTuple):
    """One target at one locus."""

    values: np.ndarray  # (samples,) apart from its own instruments
    residual: np.ndarray  # (samples,) apart from its lead variant too
    unexplained: float  # the share of its variance that the lead variant leaves


class Edge(NamedTuple):
    """A locus edge and its log Bayes factors."""

    candidates: list[int]
    target: int
    gene: np.ndarray  # (candidates,) from the genotypes alone
    signal: np.ndarray  # (candidates,) the same for one of a candidate's signals
    gene_with_residuals: np.ndarray  # (candidates, reliabilities)
    signal_with_residuals: np.ndarray  # (candidates, reliabilities)
    one_variant: float
    two_variants: float


class Priors(NamedTuple):
    rate: float
    shares: np.ndarray  # in the order of START_SHARES
    reliability: np.ndarray


def posterior(edge, priors):
    """Return the probability of each candidate at each reliability, and of each kind of cause in START_SHARES."""
    gene_share, route_share, one_share, two_share = priors.shares
    # All Bayes factors are taken over that of one variant, which keeps them from overflowing.
    gene = np.exp(edge.gene_with_residuals - edge.one_variant)
    signal = np.exp(edge.signal_with_residuals - edge.one_variant)
    signal_alone = np.exp(edge.signal - edge.one_variant)
    faintly_coexpressed = signal[:, RELIABILITIES < 0.25].mean(axis=1)

    causes = gene_share * gene * priors.reliability
    confounded = gene_share * np.sum((0.02 * signal + 0.002 * gene) * priors.reliability)
    other_route = route_share * (0.7 * signal_alone.sum() + 0.3 * faintly_coexpressed.sum())
    one_variant = one_share * len(edge.candidates)
    two_variants = two_share * len(edge.candidates) * np.exp(edge.two_variants - edge.one_variant)
    chance = np.exp(-edge.one_variant) / priors.rate

    kinds = np.array([causes.sum(), other_route + confounded, one_variant, two_variants])
    total = kinds.sum() + chance
    return causes / total, kinds / total


class Twin:
    """`snps_of` has each gene's columns of the genotypes x. `loci` has each locus's candidates and its targets."""

    def __init__(self, x, y, snps_of, variant_chrom, gene_chrom, loci):
        self.x = unit(x - x.mean(axis=0))
        self.y = unit(y - y.mean(axis=0))
        self.df = len(x) - 1
        self.snps_of = snps_of
        self.variant_chrom = variant_chrom
        self.loci = loci
        self.residuals = unit(np.column_stack([self._after_own_snps(gene) for gene in range(len(snps_of))]))

        unrelated = gene_chrom[:, None] != gene_chrom
        self.pairs_tested = unrelated.sum()
        for candidates, targets in loci:
            unrelated[np.ix_(candidates, targets)] = False
            unrelated[np.ix_(targets, candidates)] = False
        null = (self.residuals.T @ self.residuals)[np.triu(unrelated)]
        self.null_median = np.median(abs(null))

        # The null is a mixture of normals, fitted by EM with one imagined pair.
        self.null_sds = np.geomspace(self.df**-0.5, 0.6, 8)
        self.null_weights = np.full(8, 1 / 8)
        for _ in range(200):
            joint = self.null_weights * stats.norm.pdf(null[:, None], scale=self.null_sds)
            memberships = joint / joint.sum(axis=1, keepdims=True)
            self.null_weights = (memberships.sum(axis=0) + 1 / 8) / (len(null) + 1)

    def _after_own_snps(self, gene):
        return after(self.y[:, gene], self.x[:, self.snps_of[gene]])

    def _log_bf(self, r, prior_sds, target):
        """Return the log of Zellner's Bayes factor for a correlation r, averaged over the prior's sizes."""
        g = self.df * prior_sds**2 / target.unexplained
        return logsumexp(-0.5 * np.log(1 + g) - self.df / 2 * np.log(1 - r**2 * g / (1 + g)), b=1 / len(g))

    def _excess(self, residual, reference_genes):
        median = np.median(abs(residual @ self.residuals[:, reference_genes]))
        return max(median / self.null_median, 1)

    def _residual_bf(self, gene, prediction, target, reference_genes):
        """Return, for each reliability, that the residuals correlate as the slope predicts, against by confounding."""
        size = np.linalg.norm(prediction)
        slope = target.values @ prediction / size**2
        slope_se = (target.unexplained / self.df) ** 0.5 / size
        sd_ratio = np.linalg.norm(self._after_own_snps(gene)) / target.unexplained**0.5

        residual = self.residuals[:, gene]
        r = residual @ target.residual
        excess = self._excess(residual, reference_genes) * self._excess(target.residual, reference_genes)
        sds = np.minimum(self.null_sds * excess, 0.6)
        acting = []
        for reliability in RELIABILITIES:
            doubt = (slope_se * sd_ratio * reliability) ** 2 + (slope * sd_ratio * 0.1) ** 2 / 12
            densities = stats.norm.pdf(r, loc=slope * sd_ratio * reliability, scale=np.sqrt(sds**2 + doubt))
            acting.append(self.null_weights @ densities)
        not_acting = self.null_weights @ stats.norm.pdf(r, scale=sds)
        return 0.03 + 0.97 * np.array(acting) / not_acting

    def _following(self, gene, predictions, target, reference_genes):
        """Return the log Bayes factor that a target follows any one of some predictions of a gene.

        It comes first from the genotypes alone, and then with the residuals at each reliability.
        """
        genetic = []
        with_residuals = []
        for prediction in predictions:
            size = np.linalg.norm(prediction)
            log_bf = self._log_bf(target.values @ prediction / size, GENE_SDS * size, target)
            genetic.append(log_bf)
            with_residuals.append(log_bf + np.log(self._residual_bf(gene, prediction, target, reference_genes)))
        prior = 1 / len(predictions)
        return logsumexp(genetic, b=prior), logsumexp(with_residuals, axis=0, b=prior)

    def _variants_in_ld(self, candidates):
        markers = [snp for gene in candidates for snp in self.snps_of[gene]]
        nearby = self.x[:, self.variant_chrom == self.variant_chrom[markers[0]]]
        largest_r2 = np.max((nearby.T @ self.x[:, markers]) ** 2, axis=1)
        return nearby[:, largest_r2 > 0.1]

    def _any_variant(self, correlations, target):
        return logsumexp([self._log_bf(r, VARIANT_SDS, target) for r in correlations], b=1 / len(correlations))

    def edge(self, candidates, all_targets, target_gene):
        variants = self._variants_in_ld(candidates)
        values = self.residuals[:, target_gene]
        lead = variants[:, [np.argmax(abs(values @ variants))]]
        after_lead = after(values, lead)
        target = Target(values=values, residual=unit(after_lead), unexplained=np.sum(after_lead**2))

        one_variant = self._any_variant(values @ variants, target)
        partial_correlations = [
            target.residual @ unit(new) if new @ new > 0.02 else 0 for new in after(variants, lead).T
        ]
        two_variants = one_variant + self._any_variant(partial_correlations, target) + np.log(2)

        reference_genes = [gene for gene in range(self.y.shape[1]) if gene not in (*candidates, *all_targets)]
        of_genes = []
        of_signals = []
        for gene in candidates:
            snps = self.x[:, self.snps_of[gene]]
            slopes, *_ = np.linalg.lstsq(snps, self.y[:, gene], rcond=None)
            signals = (snps * slopes).T  # (signals, samples)
            of_genes.append(self._following(gene, [signals.sum(axis=0)], target, reference_genes))
            of_signals.append(self._following(gene, signals, target, reference_genes))
        return Edge(
            candidates=candidates,
            target=target_gene,
            gene=np.array([genetic for genetic, _ in of_genes]),
            signal=np.array([genetic for genetic, _ in of_signals]),
            gene_with_residuals=np.array([both for _, both in of_genes]),
            signal_with_residuals=np.array([both for _, both in of_signals]),
            one_variant=one_variant,
            two_variants=two_variants,
        )

    def _learned_priors(self, edges, locus_of_edge):
        priors = Priors((len(edges) + 1) / (self.pairs_tested + 1), START_SHARES, START_RELIABILITY)
        for _ in range(EM_STEPS):
            posteriors = [posterior(edge, priors) for edge in edges]
            by_reliability = np.array([causes.sum(axis=0) for causes, _ in posteriors])
            by_kind = np.array([kinds for _, kinds in posteriors])
            real_edges = np.bincount(locus_of_edge, weights=by_kind.sum(axis=1))
            edge_weights = 1 / np.maximum(real_edges, 1)[locus_of_edge]  # A locus counts once.
            shares = START_SHARES * START_LOCI + edge_weights @ by_kind
            reliability = START_RELIABILITY * START_LOCI + edge_weights @ by_reliability
            priors = Priors(
                rate=(real_edges.sum() + 1) / (self.pairs_tested + 1),
                shares=shares / shares.sum(),
                reliability=reliability / reliability.sum(),
            )
        return priors

    def probabilities(self):
        """Return the genetic log₁₀ Bayes factor and the probability of each (candidate, target)."""
        edges = []
        locus_of_edge = []
        for locus, (candidates, targets) in enumerate(self.loci):
            for target in targets:
                edges.append(self.edge(candidates, targets, target))
                locus_of_edge.append(locus)
        priors = self._learned_priors(edges, locus_of_edge)

        results = {}
        for edge in edges:
            causes, _ = posterior(edge, priors)
            for gene, log_bf, by_reliability in zip(edge.candidates, edge.gene, causes, strict=True):
                results[gene, edge.target] = (log_bf / np.log(10), by_reliability.sum())
        return results
