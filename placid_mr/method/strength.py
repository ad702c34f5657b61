"""How strongly instruments predict a gene, and whether they add to one another."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.rows import row_blocks
from placid_mr.method import surrogates
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE, orthonormal, standardised, unit_length, without

STRONG_F = 10.0  # Staiger and Stock's (1997) rule of thumb
GENOME_WIDE_P = 5e-8  # The best of a million null variants seldom does better.
LEAST_NEW_VARIANCE = 0.1  # An instrument that a gene's others predict better than this is their proxy.


def are_distinct(instruments: NDArray) -> bool:
    """True only if `without_proxies` would keep them all, in any order."""
    rows = standardised(instruments.astype(float))
    return bool(np.linalg.eigvalsh(rows @ rows.T)[0] > LEAST_NEW_VARIANCE)


def without_proxies(instruments: NDArray, strongest_first: Sequence[int]) -> list[int]:
    """Leave out each instrument that the stronger ones predict almost wholly: it could confirm nothing."""
    kept, basis = [], np.empty((0, instruments.shape[1]))
    for index in strongest_first:
        new = without(standardised(instruments[index].astype(float)), basis)
        if new @ new > LEAST_NEW_VARIANCE:
            kept.append(index)
            basis = np.vstack([basis, unit_length(new)])
    return kept


def informative(phenotypes: Phenotypes, instruments: NDArray) -> NDArray:
    """Which instruments still vary once the covariates are taken out."""
    varies = np.zeros(len(instruments), bool)
    for part in row_blocks(*instruments.shape):
        varies[part] = unit_length(phenotypes.adjusted(standardised(instruments[part].astype(float)))).any(axis=1)
    return varies


def still_varying(
    phenotypes: Phenotypes, instruments: NDArray, instruments_of: Mapping[int, list[int]]
) -> dict[int, list[int]]:
    """Each gene's instruments that are informative in some of the samples, for the genes that keep any."""
    usable = informative(phenotypes, instruments)
    kept = {gene: [index for index in own if usable[index]] for gene, own in instruments_of.items()}
    return {gene: own for gene, own in kept.items() if own}


def f_test(phenotypes: Phenotypes, rows: NDArray, gene: int) -> tuple[float, float]:
    """F statistic and p-value of some adjusted rows, each of about unit length, as predictors of a gene."""
    basis = orthonormal(rows)
    if not 0 < len(basis) < phenotypes.df:
        return 0.0, 1.0
    return f_test_of(float(np.sum((basis @ phenotypes.rows[gene]) ** 2)), len(basis), phenotypes.df)


def f_test_of(explained: float, columns: int, df: int) -> tuple[float, float]:
    """F = (R² / k) / ((1 − R²) / (df − k)), from the share R² of the gene that k columns explain; and its p-value."""
    f_statistic = explained / max(columns, 1) / (max(1 - explained, NEGLIGIBLE) / (df - columns))
    return f_statistic, max(float(special.fdtrc(columns, df - columns, f_statistic)), 1e-300)


def first_stage(phenotypes: Phenotypes, values: NDArray, gene: int, degree: int) -> tuple[float, float, float]:
    """One instrument by itself: its linear slope in the user's units, then F and p of its whole basis."""
    trend = phenotypes.adjusted(np.subtract(values, values.mean(dtype=float), dtype=float))
    slope = float(trend @ phenotypes.rows[gene] / (trend @ trend) * phenotypes.scale[gene] * phenotypes.n**0.5)
    return slope, *f_test(phenotypes, phenotypes.adjusted(surrogates.instrument_basis(values, degree)), gene)
