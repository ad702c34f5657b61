"""Each gene's cis signals, fine-mapped from the variants that the scan picked.

A window's whole LD matrix would cost more than the scan. So LD is exact among the variants that could carry a signal,
and any other variant is correlated with those only through the picked ones.
"""

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, in_parallel, threads_for
from placid_mr.core.journal import Journal
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.loci.finemap import COVERAGE, LEAST_PURITY, MOST_VARIANTS, Signal, likeliest, single_effects
from placid_mr.stats.projections import NEGLIGIBLE

_GENES_AT_ONCE, _CALLS_AT_ONCE = 16, 2**24  # neighbours, whose windows overlap and are read once
_EXACT_R2 = 0.2  # LD with a picked variant from which a variant could share its signal
_EXACT_CHI2 = 12  # or its χ² given the picked ones, from which it could carry one of its own
_MOST_EXACT = 400  # Their LD costs the square of this.
_KEPT_WEIGHT = 0.999  # of a signal


class Window:
    """One gene's correlations with the usable variants of its cis window."""

    def __init__(self, variants: NDArray, on_gene: NDArray, on_picked: NDArray, picked: NDArray, df: float) -> None:
        """on_picked: (variants, picked). picked: places in `variants`."""
        self.variants, self.on_gene, self.df = variants, on_gene, df
        whitening = np.linalg.inv(np.linalg.cholesky(on_picked[picked]))
        sizes = whitening.T @ whitening @ on_gene[picked]
        self.start = np.zeros((len(picked), len(variants)))
        self.start[np.arange(len(picked)), picked] = sizes
        self.through_picked, self.closest_r2 = on_picked @ whitening.T, np.max(on_picked**2, axis=1)
        new = np.maximum(1 - np.sum(self.through_picked**2, axis=1), 1e-3)
        chi2 = (on_gene - on_picked @ sizes) ** 2 / new * df / max(1 - float(sizes @ on_gene[picked]), NEGLIGIBLE)
        claim = np.round(np.maximum(self.closest_r2 / _EXACT_R2, chi2 / _EXACT_CHI2), 8)
        self.exact = np.sort(np.argsort(-claim, kind="stable")[: min(int(np.sum(claim >= 1)), _MOST_EXACT)])

    def signals(self, ld: NDArray) -> list[Signal]:
        """ld: the correlations among the `exact` variants."""
        exact, through = self.exact, self.through_picked
        correction = ld - through[exact] @ through[exact].T

        def times_ld(effects: NDArray) -> NDArray:
            product = through @ (effects @ through)
            product[exact] += correction @ effects[exact]
            return product

        signals = []
        for weights, means in zip(*single_effects(self.on_gene, times_ld, self.start, self.df), strict=True):
            credible, inside = likeliest(weights, COVERAGE), np.zeros(len(weights), bool)
            inside[credible] = True
            purity = min(
                np.abs(ld[inside[exact]][:, inside[exact]]).min(initial=1), self.closest_r2[inside].min() ** 0.5
            )
            size = len(credible) if purity >= LEAST_PURITY else 0
            kept = likeliest(weights, _KEPT_WEIGHT)[: max(size, MOST_VARIANTS)]
            signals.append(Signal(self.variants[kept], weights[kept], np.sign(means[kept]), size))
        return signals


def fine_map(
    genotypes: AdjustedGenotypes,
    windows: dict[int, NDArray],
    picked: dict[int, NDArray],
    journal: Journal,
    threads: int,
) -> dict[int, list[Signal]]:
    """The signals of each gene in `picked`, whose windows should be in order along a chromosome."""
    genes, phenotypes = [gene for gene in windows if gene in picked], genotypes.phenotypes

    def map_neighbours(part: slice) -> dict[int, list[Signal]]:
        variants = np.unique(np.concatenate([windows[gene] for gene in genes[part]]))
        leads = np.unique(np.concatenate([picked[gene] for gene in genes[part]]))
        known = np.vstack([phenotypes.rows[genes[part]], genotypes.read(leads)])
        products = genotypes.correlations(variants, known)
        found = {}
        for column, gene in enumerate(genes[part]):
            rows = np.searchsorted(variants, windows[gene])
            rows = rows[~np.isnan(products[rows, column])]
            on_picked = products[rows][:, len(genes[part]) + np.searchsorted(leads, picked[gene])]
            places = np.argmax(variants[rows] == picked[gene][:, None], axis=1)
            found[gene] = Window(variants[rows], products[rows, column], on_picked, places, phenotypes.df)
        exact = np.unique(np.concatenate([window.variants[window.exact] for window in found.values()]))
        read, signals = genotypes.read(exact), {}
        for gene, window in found.items():
            own = read[np.searchsorted(exact, window.variants[window.exact])]
            signals[gene] = window.signals(own @ own.T)
        return signals

    at_once = int(np.clip(_CALLS_AT_ONCE // (_MOST_EXACT * phenotypes.n), 1, _GENES_AT_ONCE))
    parts = blocks(len(genes), at_once)
    found = journal.track(
        in_parallel(map_neighbours, parts, threads_for(phenotypes.n, threads)), "Fine-mapping", len(parts)
    )
    return {gene: signals for part in found for gene, signals in part.items()}
