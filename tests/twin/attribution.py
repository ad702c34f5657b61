"""From a locus to a gene, as docs/method.md gives it, for listed instruments, no hidden factors and no hotspots.

Columns are variables, centred and of length 1. Fine-mapping has its own twin, in susieR.
"""

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from tests.twin.method import after

RELIABILITIES = np.arange(0.05, 1, 0.1)
GENE_SDS, VARIANT_SDS = np.array([0.15, 0.3, 0.6, 1.2]), np.array([0.05, 0.1, 0.2, 0.4])
START_SHARES, START_LOCI = np.array([0.5, 0.25, 0.2, 0.05]), 10  # a gene, a signal, one variant, two
START_RELIABILITY = np.minimum(RELIABILITIES, 0.4) ** 2 / np.sum(np.minimum(RELIABILITIES, 0.4) ** 2)


def unit(columns):
    return columns / np.linalg.norm(columns, axis=0)


class Twin:
    def __init__(self, x, y, snps_of, variant_chrom, gene_chrom, loci):
        """snps_of: each gene's columns of x. loci: for each, its candidate genes and its targets."""
        self.x, self.y, self.df = unit(x - x.mean(axis=0)), unit(y - y.mean(axis=0)), len(x) - 1
        self.snps_of, self.variant_chrom, self.loci = snps_of, variant_chrom, loci
        self.residuals = unit(np.column_stack([after(self.y[:, g], self.x[:, own]) for g, own in enumerate(snps_of)]))
        unrelated = gene_chrom[:, None] != gene_chrom
        self.pairs_tested = unrelated.sum()
        for genes, targets in loci:
            unrelated[np.ix_(genes, targets)] = unrelated[np.ix_(targets, genes)] = False
        null = (self.residuals.T @ self.residuals)[np.triu(unrelated)]
        self.sds, self.weights, self.median = (
            np.geomspace(self.df**-0.5, 0.6, 8),
            np.full(8, 1 / 8),
            np.median(abs(null)),
        )
        for _ in range(200):  # a mixture of normals, by EM, with one imagined pair
            each = self.weights * stats.norm.pdf(null[:, None], 0, self.sds)
            self.weights = ((each / each.sum(axis=1, keepdims=True)).sum(axis=0) + 1 / 8) / (len(null) + 1)

    def bayes_factor(self, r, prior_sds, unexplained):
        """Zellner's, averaged over the prior's sizes, as a logarithm."""
        g = self.df * prior_sds**2 / unexplained
        return logsumexp(-0.5 * np.log(1 + g) - self.df / 2 * np.log(1 - r**2 * g / (1 + g)), b=1 / len(g))

    def _residual_bf(self, gene, target_left, others, slope, slope_se, unexplained):
        """For each reliability: the residuals correlate as the slope predicts, against only by confounding."""
        own, ratio = (
            self.residuals[:, gene],
            np.linalg.norm(after(self.y[:, gene], self.x[:, self.snps_of[gene]])) / unexplained**0.5,
        )
        wider = np.prod(
            [max(np.median(abs(row @ self.residuals[:, others])) / self.median, 1) for row in (own, target_left)]
        )
        r, sds = own @ target_left, np.minimum(self.sds * wider, 0.6)
        doubts = (slope_se * ratio * RELIABILITIES) ** 2 + (slope * ratio * 0.1) ** 2 / 12
        acting = [
            self.weights @ stats.norm.pdf(r, slope * ratio * rho, np.sqrt(sds**2 + doubt))
            for rho, doubt in zip(RELIABILITIES, doubts, strict=True)
        ]
        return 0.03 + 0.97 * np.array(acting) / (self.weights @ stats.norm.pdf(r, 0, sds))

    def evidence(self, genes, targets, target):
        """Log Bayes factors: (genes, reliabilities) for a gene, and for one of its signals; one variant; and two."""
        markers = [snp for gene in genes for snp in self.snps_of[gene]]
        nearby = np.flatnonzero(self.variant_chrom == self.variant_chrom[markers[0]])
        x = self.x[:, nearby[np.max((self.x[:, nearby].T @ self.x[:, markers]) ** 2, axis=1) > 0.1]]
        y = self.residuals[:, target]
        lead = x[:, [np.argmax(abs(y @ x))]]
        unexplained, left = np.sum(after(y, lead) ** 2), unit(after(y, lead))
        one = logsumexp([self.bayes_factor(y @ each, VARIANT_SDS, unexplained) for each in x.T], b=1 / x.shape[1])
        partial = [left @ unit(new) if new @ new > 0.02 else 0 for new in after(x, lead).T]
        two = one + logsumexp([self.bayes_factor(r, VARIANT_SDS, unexplained) for r in partial], b=2 / x.shape[1])
        others = [gene for gene in range(self.y.shape[1]) if gene not in (*genes, *targets)]

        def following(gene, prediction):
            size = np.linalg.norm(prediction)
            residual = self._residual_bf(
                gene, left, others, y @ prediction / size**2, (unexplained / self.df) ** 0.5 / size, unexplained
            )
            return self.bayes_factor(y @ prediction / size, GENE_SDS * size, unexplained), np.log(residual)

        whole, signal = [], []
        for gene in genes:
            own = self.x[:, self.snps_of[gene]]
            parts = own * np.linalg.lstsq(own, self.y[:, gene], rcond=None)[0]
            whole.append(following(gene, parts.sum(axis=1)))
            signal.append([following(gene, part) for part in parts.T])
        with_residuals = [
            logsumexp([genetic + residual for genetic, residual in own], axis=0, b=1 / len(own)) for own in signal
        ]
        alone = [logsumexp([genetic for genetic, _ in own], b=1 / len(own)) for own in signal]
        return (
            np.array([g for g, _ in whole]),
            np.array([g + r for g, r in whole]),
            np.array(alone),
            np.array(with_residuals),
            one,
            two,
        )

    def probabilities(self):
        """(gene, target) → its genetic log₁₀ Bayes factor and its probability, with the priors learned by EM."""
        edges = [
            (genes, len(targets), target, self.evidence(genes, targets, target))
            for genes, targets in self.loci
            for target in targets
        ]
        locus = np.repeat(range(len(self.loci)), [len(targets) for _, targets in self.loci])
        rate, shares, reliability = (len(edges) + 1) / (self.pairs_tested + 1), START_SHARES, START_RELIABILITY
        for _ in range(31):
            causes, kinds = [], []
            for genes, *_, (_, whole, alone, signal, one, two) in edges:
                gene, signal, alone = np.exp(whole - one), np.exp(signal - one), np.exp(alone - one)
                cause = shares[0] * gene * reliability
                confounded = shares[0] * np.sum((0.02 * signal + 0.002 * gene) * reliability)
                route = shares[1] * (0.7 * alone.sum() + 0.3 * signal[:, :2].mean(axis=1).sum()) + confounded
                rest = [route, shares[2] * len(genes), shares[3] * len(genes) * np.exp(two - one)]
                total = cause.sum() + sum(rest) + np.exp(-one) / rate
                causes.append(cause / total)
                kinds.append(np.array([cause.sum(), *rest]) / total)
            real = np.bincount(locus, np.sum(kinds, axis=1))
            once = 1 / np.maximum(real, 1)[locus]  # A locus counts once.
            shares = START_SHARES * START_LOCI + once @ np.array(kinds)
            reliability = START_RELIABILITY * START_LOCI + once @ np.array([each.sum(axis=0) for each in causes])
            rate, shares, reliability = (
                (real.sum() + 1) / (self.pairs_tested + 1),
                shares / shares.sum(),
                reliability / reliability.sum(),
            )
        return {
            (gene, target): (genetic[place] / np.log(10), cause[place].sum())
            for (genes, _, target, (genetic, *_)), cause in zip(edges, causes, strict=True)
            for place, gene in enumerate(genes)
        }
