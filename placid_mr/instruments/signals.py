"""Each gene's cis signals, fine-mapped from the variants that the scan picked.

A window's whole LD matrix would cost more than the scan. So LD is exact among the variants that could carry a signal,
and any other variant is correlated with those only through the picked ones.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.compute import blocks, in_parallel
from placid_mr.instruments.calls import AdjustedGenotypes
from placid_mr.loci.finemap import COVERAGE, LEAST_PURITY, Signal, likeliest, single_effects
from placid_mr.stats.panel import NEGLIGIBLE

_GENES_AT_ONCE = 16  # neighbours, whose windows overlap and are read once
_EXACT_R2 = 0.2  # LD with a picked variant from which a variant could share its signal
_EXACT_CHI2 = 12  # or its χ² given the picked ones, from which it could carry one of its own
_MOST_EXACT = 400
_KEPT_WEIGHT, _MOST_KEPT = 0.999, 100  # of a signal, beyond its credible set


@dataclass(frozen=True)
class _Window:
    """Correlations of the variants that pass the filters."""

    variants: NDArray
    on_gene: NDArray
    on_picked: NDArray  # (variants, picked)
    picked: NDArray  # places in `variants`


def _fine_map(window: _Window, genotypes: AdjustedGenotypes) -> list[Signal]:
    df, among_picked = genotypes.panel.df, window.on_picked[window.picked]
    sizes = np.linalg.lstsq(among_picked, window.on_gene[window.picked], rcond=None)[0]
    through_picked = window.on_picked @ np.linalg.inv(np.linalg.cholesky(among_picked)).T
    new = np.maximum(1 - np.sum(through_picked**2, axis=1), 1e-3)
    noise = max(1 - float(sizes @ window.on_gene[window.picked]), NEGLIGIBLE) / df
    chi2 = (window.on_gene - window.on_picked @ sizes) ** 2 / new / noise
    closeness = np.round(np.maximum(np.max(window.on_picked**2, axis=1) / _EXACT_R2, chi2 / _EXACT_CHI2), 8)
    exact = np.sort(np.argsort(-closeness, kind="stable")[: min(np.sum(closeness >= 1), _MOST_EXACT)])
    rows = genotypes.read(window.variants[exact])
    ld = rows @ rows.T
    correction = ld - through_picked[exact] @ through_picked[exact].T

    def times_ld(effects: NDArray) -> NDArray:
        product = through_picked @ (effects @ through_picked)
        product[exact] += correction @ effects[exact]
        return product

    start = np.zeros((len(sizes), len(window.variants)))
    start[range(len(sizes)), window.picked] = sizes
    signals = []
    for weights, means in zip(*single_effects(window.on_gene, times_ld, start, df), strict=True):
        credible, kept = likeliest(weights, COVERAGE), likeliest(weights, _KEPT_WEIGHT)
        known = np.isin(exact, credible)
        purity = min(
            np.abs(ld[np.ix_(known, known)]).min(initial=1),
            np.abs(window.on_picked[np.setdiff1d(credible, exact)]).max(axis=1).min(initial=1),
        )
        size = len(credible) if purity >= LEAST_PURITY else 0
        kept = kept[: max(size, _MOST_KEPT)]
        signals.append(Signal(window.variants[kept], weights[kept], np.sign(means[kept]), size))
    return signals


def fine_map(
    genotypes: AdjustedGenotypes, windows: dict[int, NDArray], picked: dict[int, NDArray], threads: int
) -> dict[int, list[Signal]]:
    """The signals of each gene in `picked`, whose windows should be in order along a chromosome."""
    genes, panel = [gene for gene in windows if gene in picked], genotypes.panel

    def map_neighbours(part: slice) -> dict[int, list[Signal]]:
        variants = np.unique(np.concatenate([windows[gene] for gene in genes[part]]))
        leads = np.unique(np.concatenate([picked[gene] for gene in genes[part]]))
        known = np.vstack([panel.genes[genes[part]], genotypes.read(leads)])
        products = genotypes.correlations(variants, known)
        found = {}
        for column, gene in enumerate(genes[part]):
            rows = np.searchsorted(variants, windows[gene])
            rows = rows[~np.isnan(products[rows, column])]
            on_picked = products[np.ix_(rows, len(genes[part]) + np.searchsorted(leads, picked[gene]))]
            places = np.argmax(variants[rows] == picked[gene][:, None], axis=1)
            found[gene] = _fine_map(_Window(variants[rows], products[rows, column], on_picked, places), genotypes)
        return found

    parts = in_parallel(map_neighbours, blocks(len(genes), _GENES_AT_ONCE), threads)
    return {gene: signals for part in parts for gene, signals in part.items()}
