"""A gene's partial residuals against one instrument, with a straight and a smooth fit."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, some
from placid_mr.export.plot_common import NEUTRAL_COLOUR, given_or_new_axes
from placid_mr.export.style import LOWERS_COLOUR, RAISES_COLOUR
from placid_mr.tables.names import find_gene
from placid_mr.tables.result import Individuals, NetworkTables

_GENOTYPE_CLASSES = 3  # An instrument with no more values than this is drawn as classes.
_JITTER = 0.04  # How far a point may move sideways from its class, as a share of the instrument's range.
_LOWESS_WINDOW = 2 / 3  # the share of the samples in each local fit
_LOWESS_STEP = 0.01  # The smoother interpolates over distances below this share of the instrument's range.


def _without_regulators(network: NetworkTables, individuals: Individuals, gene_id: str) -> NDArray:
    """Return a gene's expression less the effects of its significant regulators, with shape (samples,)."""
    edges = network._significant()
    incoming = edges[edges["target"] == gene_id]
    # A regulator in another layer explains nothing in the people who lack that layer.
    explained = sum(edge.effect * np.nan_to_num(individuals.gene(edge.source)) for edge in incoming.itertuples())
    return individuals.gene(gene_id) - explained


def _partial_residuals(expression: NDArray, genotypes: NDArray, controls: list[NDArray]) -> tuple[NDArray, float]:
    """Regress expression on the genotypes and controls. Return it less the controls' part, and the genotypes' slope.

    Every array, and each control, has shape (samples,).
    """
    centred = genotypes - genotypes.mean()
    intercept = np.ones(len(genotypes))
    design = np.column_stack([centred, intercept, *controls])  # (samples, 2 + controls)
    slopes, *_ = np.linalg.lstsq(design, expression, rcond=None)
    # The genotypes are the first column, and all the others are taken out.
    residuals = expression - design[:, 1:] @ slopes[1:]
    return residuals, slopes[0]


def _draw_fits(ax: Axes, genotypes: NDArray, residuals: NDArray, slope: float) -> None:
    """Draw the samples, the linear fit and a lowess curve. Both arrays have shape (samples,)."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    ends = np.array([genotypes.min(), genotypes.max()])
    span = np.ptp(ends)
    if len(np.unique(genotypes)) <= _GENOTYPE_CLASSES:
        jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, len(genotypes))
        drawn_at = genotypes + jitter * span
        window = 1.0  # A window narrower than one genotype class would have no width.
    else:
        drawn_at = genotypes
        window = _LOWESS_WINDOW

    ax.scatter(drawn_at, residuals, s=8, color=NEUTRAL_COLOUR, alpha=0.25, linewidths=0)
    ax.plot(ends, slope * (ends - genotypes.mean()), "--", color=LOWERS_COLOUR, label="linear fit")
    curve_x, curve_y = lowess(residuals, genotypes, frac=window, it=0, delta=_LOWESS_STEP * span).T
    ax.plot(curve_x, curve_y, color=RAISES_COLOUR, label="lowess")


def plot_partial_residuals(network: NetworkTables, gene: str, variant: str | None, ax: Axes | None) -> Axes:
    """Draw a gene against one instrument, after its regulators, its other instruments and the covariates."""
    individuals = network._individuals
    if individuals is None:
        raise InputError(
            "A result folder holds no individual's data, nor do summary statistics, so this network cannot draw "
            "partial residuals. Use the network that placid_mr.run or placid_mr.placid returned from individuals."
        )
    gene_id = find_gene(network, gene)
    own_variants = network.instruments.loc[network.instruments["gene_id"] == gene_id, "variant_id"].tolist()
    if variant is None:
        variant = own_variants[0] if own_variants else ""
    variant_id = str(variant)
    if gene_id not in individuals.expression or variant_id not in individuals.instruments:
        listed = some(own_variants) or "none"
        raise InputError(f"Name a gene in use and one of the instruments. Those of {gene_id} are: {listed}.")

    expression = _without_regulators(network, individuals, gene_id)
    is_measured = ~np.isnan(expression)
    genotypes = individuals.instruments[variant_id][is_measured].astype(float)
    other_instruments = [individuals.instruments[other] for other in own_variants if other != variant_id]
    controls = [control[is_measured] for control in (*other_instruments, *individuals.covariates)]
    residuals, slope = _partial_residuals(expression[is_measured], genotypes, controls)

    ax = given_or_new_axes(ax, width=5, height=4)
    _draw_fits(ax, genotypes, residuals, slope)
    label = network.genes.set_index("gene_id").at[gene_id, "label"]
    ax.set_xlabel(variant_id, parse_math=False)
    ax.set_ylabel(f"{label}, partial residual", parse_math=False)
    ax.legend(frameon=False)
    return ax
