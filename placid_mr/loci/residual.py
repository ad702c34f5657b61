"""The residual evidence: whether a gene and a target also vary together apart from the genotypes.

If a gene acts on a target with slope b, their residuals correlate by b · ρ · sd(gene) / sd(target), where ρ is the
share of the gene's residual variance that is real and not assay noise. Confounding adds to that an amount whose
spread is read off the pairs of distant genes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import evenly
from placid_mr.loci.genetic import Prediction
from placid_mr.stats.projections import NEGLIGIBLE, unit_length, without
from placid_mr.stats.subsets import Subset

_STEP = 0.1  # Finer than ρ can be told.
RELIABILITIES = np.arange(_STEP / 2, 1, _STEP)  # ρ, as the middles of ten bins
FEWEST_GENES, _FEWEST_PAIRS = 10, 30  # With fewer, the spread of the confounding is a guess.
_MOST_REFERENCE_GENES = 600  # 180,000 pairs
_WIDEST = 0.6  # About the standard deviation of a correlation that could be anything.
# A cause may leave no trace in the residuals: a gene that is off in some people and ample in the rest, as with a
# deletion. So the residuals never count against a gene by more than this factor.
_SILENT = 0.03
_BINS, _EM_STEPS = 400, 200  # A bin is narrower than the noise of a correlation in 100,000 people.


def reference_genes(genes: NDArray) -> NDArray:
    return genes[evenly(len(genes), _MOST_REFERENCE_GENES)]


@dataclass(frozen=True)
class Confounding:
    """Residual correlations of unrelated genes, as a mixture of normals with mean zero."""

    genes: NDArray  # the reference genes
    residuals: NDArray  # theirs, with the factors still in
    sds: NDArray
    weights: NDArray
    median: float  # of the absolute correlations

    @classmethod
    def fit(
        cls, genes: NDArray, residuals: NDArray, factors: NDArray, unrelated: NDArray, df: int
    ) -> "Confounding | None":
        """unrelated: (genes, genes), true for the pairs to use. None if they are too few."""
        adjusted = unit_length(without(residuals, factors.astype(residuals.dtype)))
        sizes = np.abs(adjusted @ adjusted.T)[np.triu(unrelated, 1)]
        if len(genes) < FEWEST_GENES or len(sizes) < _FEWEST_PAIRS:
            return None
        counts, ends = np.histogram(np.minimum(sizes, 1), _BINS, (0, 1))
        sds = np.geomspace(min(df**-0.5, _WIDEST), _WIDEST, 8)
        densities = np.exp(-0.5 * ((ends[1:] + ends[:-1])[:, None] / 2 / sds) ** 2) / sds
        weights = np.full(len(sds), 1 / len(sds))
        for _ in range(_EM_STEPS):  # One imagined pair, shared by all widths, keeps every tail open.
            weights = (weights * ((counts / (densities @ weights)) @ densities) + 1 / len(sds)) / (len(sizes) + 1)
        return cls(genes, residuals, sds, weights, max(float(np.median(sizes)), NEGLIGIBLE))

    def excess(self, rows: NDArray, factors: NDArray, apart_from: NDArray) -> NDArray:
        """How much wider than usual each row's correlations with the reference genes are; at least 1.

        The rows are free of the factors, which may be fewer than those of the fit, and have at most length 1.
        """
        others = ~np.isin(self.genes, apart_from)
        if others.sum() < FEWEST_GENES:
            return np.ones(len(rows))
        products = (np.vstack([factors, rows], dtype=self.residuals.dtype) @ self.residuals.T)[:, others]
        lengths = np.sqrt(np.maximum(1 - np.sum(products[: len(factors)] ** 2, axis=0), NEGLIGIBLE))
        return np.maximum(np.median(np.abs(products[len(factors) :]) / lengths, axis=1) / self.median, 1)

    def excess_in(self, subset: Subset, traits: NDArray, factors: NDArray, apart_from: NDArray) -> NDArray:
        """The same for traits, which are rows of a subset and keep the factors. Only the genes are free of those."""
        others = ~np.isin(self.genes, apart_from)
        by_chance = max(subset.whole.df / subset.phenotypes.df, 1) ** 0.5
        if others.sum() < FEWEST_GENES:
            return np.full(len(traits), by_chance)
        references = subset.carried(without(self.residuals[others].astype(float), factors))
        return np.maximum(np.median(np.abs(traits @ references.T), axis=1) / self.median, 1)

    def bayes_factors(
        self, correlations: NDArray, excess: NDArray, prediction: Prediction, sd_ratio: NDArray
    ) -> NDArray:
        """(targets, RELIABILITIES): the gene acts with the slope that the genotypes gave, against not at all.

        Σ w N(r; b ρ sd_ratio, s² + the slope's doubt) / Σ w N(r; 0, s²), over the mixture's weights w and sds s.
        """
        spread = np.minimum(self.sds[:, None] * excess, _WIDEST)[:, :, None] ** 2

        def density(deviations: NDArray, variances: NDArray) -> NDArray:
            each = np.exp(-0.5 * deviations**2 / variances)
            each /= np.sqrt(variances)
            return (self.weights @ each.reshape(len(each), -1)).reshape(each.shape[1:])

        full = (prediction.slope * sd_ratio)[:, None]
        doubt = ((prediction.se * sd_ratio)[:, None] * RELIABILITIES) ** 2 + (full * _STEP) ** 2 / 12
        acting = density(correlations[:, None] - full * RELIABILITIES, spread + doubt)
        return _SILENT + (1 - _SILENT) * acting / density(correlations[:, None], spread)
