"""Covariates as independent rows: categories dummy-coded, and expression PCs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from placid_mr.cohort.matching import require_enough_samples
from placid_mr.errors import InputError, some
from placid_mr.io.covariates import Covariate
from placid_mr.journal import Journal
from placid_mr.stats.factors import leading_components
from placid_mr.stats.panel import Panel, covariate_basis

_GENES_PER_PC = 100


def independent_covariates(
    rows: NDArray, names: Sequence[str], where: str, journal: Journal
) -> tuple[NDArray, list[str]]:
    """Without those that are constant or follow from earlier ones."""
    redundant = covariate_basis(rows)[1]
    # With more covariates than samples some are redundant by arithmetic alone, which is no excuse.
    saturated = len(rows) - len(redundant) >= rows.shape[1] - 1
    require_enough_samples(rows.shape[1], len(rows) if saturated else len(rows) - len(redundant), where)
    if redundant:
        journal.note(f"Covariates dropped as constant or collinear: {some((names[row] for row in redundant), 50)}.")
    return np.delete(rows, redundant, axis=0), [name for row, name in enumerate(names) if row not in redundant]


def dummy_coded(covariates: Sequence[Covariate], samples: NDArray) -> tuple[NDArray, list[str]]:
    """A category becomes one dummy for each level but its first."""
    rows, names = [], []
    for covariate in covariates:
        values = covariate.values[samples]
        levels = np.unique(values)[1:] if covariate.levels else np.empty(0)
        if covariate.levels and len(levels) >= max(len(samples) // 2, 1):
            raise InputError(
                f"{covariate.where}: covariate {covariate.name} has {len(levels) + 1} different texts for "
                f"{len(samples)} samples, too many for a category. Remove it if it is an ID."
            )
        if covariate.levels and len(levels):
            rows += [values == level for level in levels]
            names += [f"{covariate.name}={covariate.levels[int(level)]}" for level in levels]
        else:
            rows.append(values)
            names.append(covariate.name)
    return np.array(rows, float).reshape(len(rows), len(samples)), names


def expression_pcs(values: NDArray, covariates: NDArray, count: int, where: str, journal: Journal) -> NDArray:
    require_enough_samples(values.shape[1], len(covariates) + count, f"{where} with --expression-pcs {count}")
    if count > len(values) // 2:
        raise InputError(
            f"--expression-pcs {count} would remove most of the signal in the {len(values)} genes of {where}. "
            f"Use at most {len(values) // 2}."
        )
    if len(values) < _GENES_PER_PC * count:
        journal.warn(
            f"--expression-pcs {count} is many for {len(values):,} genes. Each PC then carries single genes' eQTLs to "
            "the others, which makes false edges. Leave it out, or give the whole matrix and narrow it with --select."
        )
    return leading_components(Panel.adjust(values, covariates).genes, count)[1]
