"""The residual evidence: whether a gene and a target also vary together apart from the genotypes.

If a gene acts on a target with slope b, their residuals correlate by b · ρ · sd(gene) / sd(target). The reliability ρ
is the share of the gene's residual variance that is real and not assay noise. Confounding adds to that correlation an
amount whose spread is read off the pairs of distant genes.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import evenly
from placid_mr.data.layers import Layers, strata_of
from placid_mr.loci.genetic import Prediction
from placid_mr.stats.projections import NEGLIGIBLE, unit_length, without
from placid_mr.stats.subsets import Subset

_RELIABILITY_STEP = 0.1  # This is finer than ρ can be told.
RELIABILITIES = np.arange(_RELIABILITY_STEP / 2, 1, _RELIABILITY_STEP)  # ρ, as the middles of ten bins

# A cause may leave no trace in the residuals, as when a deletion turns a gene off in some people and it is ample in the
# rest. So the residual Bayes factor of a gene is never below this.
_SILENT = 0.03

_FEWEST_GENES = 10  # With fewer genes, the spread of the confounding is a guess.
_FEWEST_PAIRS = 30  # So it is with fewer unrelated pairs.
_MOST_REFERENCE_GENES = 600  # These make 180,000 pairs.
_FEWEST_OF_A_LAYER = 50  # However many layers there are, each may have this many, which make 1,225 pairs.
_WIDE_LAYER = 1.5  # The common mixture leaves out a layer that is so much wider, as one with under half the people is.
_WIDEST_SD = 0.6  # This is about the standard deviation of a correlation that could be anything.
_COMPONENTS = 8  # The mixture has this many normals, from the width of sampling noise to the widest.
_BINS = 400  # A bin is narrower than the noise of a correlation in 100,000 people.
_EM_STEPS = 200  # The mixture's weights are updated this many times.


def reference_genes(genes: NDArray, layers: Layers | None) -> NDArray:
    """Return the genes, or an even spread of them, whose pairs show how much residuals correlate by confounding."""
    by_layer = [genes[rows] for rows, _ in strata_of(genes, layers)]
    most = max(_MOST_REFERENCE_GENES // len(by_layer), _FEWEST_OF_A_LAYER)
    return np.sort(np.concatenate([own[evenly(len(own), most)] for own in by_layer]))


def _mixture_weights(sizes: NDArray, sds: NDArray) -> NDArray:
    """Return the weights, (components,), of normals with mean zero that fit some absolute correlations, by EM."""
    counts, edges = np.histogram(np.minimum(sizes, 1), bins=_BINS, range=(0, 1))
    middles = (edges[1:] + edges[:-1]) / 2
    densities = np.exp(-0.5 * (middles[:, None] / sds) ** 2) / sds  # (bins, components)
    weights = np.full(len(sds), 1 / len(sds))
    for _ in range(_EM_STEPS):
        expected_pairs = weights * ((counts / (densities @ weights)) @ densities)
        # One imagined pair, shared by all the components, keeps every tail open.
        weights = (expected_pairs + 1 / len(sds)) / (len(sizes) + 1)
    return weights


@dataclass(frozen=True, kw_only=True)
class Confounding:
    """The residual correlations of unrelated genes, as a mixture of normals with mean zero."""

    genes: NDArray  # (reference genes,)
    residuals: NDArray  # (reference genes, samples) with the hidden factors still in
    sds: NDArray  # (components,)
    weights: NDArray  # (components,), or (components, targets) from `for_targets`
    median: float  # of the absolute correlations
    layers: Layers | None = None
    # Layers differ in their people and their confounding, so each has its own weights and median, if it has the genes.
    of_layers: dict[int, tuple[NDArray, float]] = field(default_factory=dict)

    @classmethod
    def fit(
        cls,
        *,
        genes: NDArray,
        residuals: NDArray,
        factors: NDArray,
        unrelated: NDArray,
        df: int,
        layers: Layers | None = None,
    ) -> "Confounding | None":
        """Return the mixture for the pairs in a mask, (genes, genes), or None if they are too few.

        `factors`, (factors, samples), are orthonormal, and are taken out of the residuals first. Only pairs within a
        layer count, since those across layers are confounded less, or not at all.
        """
        layer_of = np.zeros(len(genes), int) if layers is None else layers.of_node[genes]
        is_counted = np.triu(unrelated & (layer_of[:, None] == layer_of), k=1)
        adjusted = unit_length(without(residuals, factors.astype(residuals.dtype)))
        sizes = np.abs(adjusted @ adjusted.T)[is_counted]
        if len(genes) < _FEWEST_GENES or len(sizes) < _FEWEST_PAIRS:
            return None
        sds = np.geomspace(min(df**-0.5, _WIDEST_SD), _WIDEST_SD, _COMPONENTS)

        def mixture(own_sizes: NDArray) -> tuple[NDArray, float]:
            return _mixture_weights(own_sizes, sds), max(float(np.median(own_sizes)), NEGLIGIBLE)

        of_layers = {}
        if layers is not None:
            layer_of_pair = layer_of[np.nonzero(is_counted)[0]]
            enough = np.flatnonzero(np.bincount(layer_of_pair) >= _FEWEST_PAIRS).tolist()
            of_layers = {layer: mixture(sizes[layer_of_pair == layer]) for layer in enough}
            least_median = min((median for _, median in of_layers.values()), default=1)
            wide = [layer for layer, (_, median) in of_layers.items() if median > _WIDE_LAYER * least_median]
            sizes = sizes[~np.isin(layer_of_pair, wide)]
        weights, median = mixture(sizes)
        return cls(
            genes=genes,
            residuals=residuals,
            sds=sds,
            weights=weights,
            median=median,
            layers=layers,
            of_layers=of_layers,
        )

    def _of_layer(self, layer: int) -> tuple[NDArray, float]:
        """Return a layer's weights and median. A trait, or a layer with too few genes, gets the common ones."""
        return self.of_layers.get(layer, (self.weights, self.median))

    def for_targets(self, targets: NDArray) -> "Confounding":
        """Return the mixture with the weights of each target's layer, which are then the same for every candidate."""
        if self.layers is None:
            return self
        layers, layer_of_target = np.unique(self.layers.of_node[targets], return_inverse=True)
        weights = np.array([self._of_layer(layer)[0] for layer in layers.tolist()])
        return replace(self, weights=weights[layer_of_target].T)

    def excess(self, rows: NDArray, *, factors: NDArray, apart_from: NDArray, subset: Subset | None = None) -> NDArray:
        """Return how much wider than usual each row's correlations with the reference genes are. It is at least 1.

        Of several layers, the one counts whose genes the row correlates with most.

        The reference genes are freed of `factors`, which may be fewer than those of the fit, and the genes in
        `apart_from` are not used. The rows, (rows, samples), have at most length 1. Those of genes must be free of the
        same factors. Those of traits keep the factors, and have only the samples of a `subset`.
        """
        usable = ~np.isin(self.genes, apart_from)
        if usable.sum() < _FEWEST_GENES:
            # All that is known then is that correlations in fewer samples are wider by chance.
            df_ratio = 1 if subset is None else subset.whole.df / subset.phenotypes.df
            return np.full(len(rows), max(df_ratio, 1) ** 0.5)

        if subset is None:
            correlations = self._correlations_in_all_samples(rows, factors, usable)
        else:
            references = subset.carried(without(self.residuals[usable].astype(float), factors))
            correlations = rows @ references.T
        layer_of_gene = np.zeros(usable.sum(), int) if self.layers is None else self.layers.of_node[self.genes[usable]]
        layers = np.flatnonzero(np.bincount(layer_of_gene) >= _FEWEST_GENES)
        ratios = [
            np.median(np.abs(correlations[:, layer_of_gene == layer]), axis=1) / self._of_layer(layer)[1]
            for layer in layers.tolist()
        ]
        return np.max([np.ones(len(rows)), *ratios], axis=0)

    def _correlations_in_all_samples(self, rows: NDArray, factors: NDArray, usable: NDArray) -> NDArray:
        """Return the correlations, (rows, usable reference genes), from one product with the stored residuals.

        The rows are free of the factors, so taking those out of a reference gene would change only its length.
        """
        products = (np.vstack([factors, rows], dtype=self.residuals.dtype) @ self.residuals.T)[:, usable]
        with_factors, with_rows = np.split(products, [len(factors)])
        lengths = np.sqrt(np.maximum(1 - np.sum(with_factors**2, axis=0), NEGLIGIBLE))
        return with_rows / lengths

    def bayes_factors(
        self, prediction: Prediction, *, correlations: NDArray, excess: NDArray, sd_ratio: NDArray
    ) -> NDArray:
        """Return the Bayes factors, (targets, reliabilities), that a gene acts with the slope that the genotypes gave.

        Against its not acting at all, and over the mixture's weights w and standard deviations s, that is

            Σ w N(r; b ρ sd_ratio, s² + the doubt about b ρ sd_ratio) / Σ w N(r; 0, s²)

        The residual `correlations` r, the `excess` by which s is widened, and `sd_ratio` are each (targets,).
        """
        null_variances = np.minimum(self.sds[:, None] * excess, _WIDEST_SD)[:, :, None] ** 2  # (components, targets, 1)
        if_reliable = (prediction.slope * sd_ratio)[:, None]  # the correlation at ρ = 1
        doubt_of_slope = ((prediction.se * sd_ratio)[:, None] * RELIABILITIES) ** 2
        doubt_within_bin = (if_reliable * _RELIABILITY_STEP) ** 2 / 12  # as ρ is uniform within its bin
        doubt = doubt_of_slope + doubt_within_bin

        acting = self._density(correlations[:, None] - if_reliable * RELIABILITIES, null_variances + doubt)
        not_acting = self._density(correlations[:, None], null_variances)
        return _SILENT + (1 - _SILENT) * acting / not_acting

    def _density(self, deviations: NDArray, variances: NDArray) -> NDArray:
        """Return the mixture's density but for a constant factor. `variances` has the components on its first axis."""
        densities = np.exp(-0.5 * deviations**2 / variances)
        densities /= np.sqrt(variances)
        if self.weights.ndim > 1:
            return np.einsum("ct,ctr->tr", self.weights, densities)
        mixed = self.weights @ densities.reshape(len(densities), -1)
        return mixed.reshape(densities.shape[1:])
