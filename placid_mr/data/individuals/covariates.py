"""Covariates as independent rows: categories dummy-coded, and expression PCs."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.compute import thinned
from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal
from placid_mr.data.individuals.matching import require_enough_samples
from placid_mr.io.covariates import Covariate
from placid_mr.stats.factors import leading_components
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import covariate_basis

_GENES_PER_PC = 100  # With fewer, a PC is much like single genes, and carries their eQTLs.
_CATEGORY_NAME = re.compile(
    r"(?!.*(days|years|months|weeks|hours|time|distance))(.*[\W_])?"
    r"(\w*batch|sex|gender|plate|site|cent(er|re)|lane|flow_?cell|chip|slide|cohort|study|lab|pool|ethnicity|race)"
    r"([\W_]?(id|no|num|number|code))?",
    re.IGNORECASE,
)
_MOST_UNNAMED_LEVELS, _SAMPLES_PER_LEVEL = 30, 5  # More codes, or emptier ones, are a measurement.
_NOT_A_SLOPE_P = 0.001  # Strict, as a category costs degrees of freedom.


def _departs_from_a_slope(values: NDArray, levels: NDArray, genes: NDArray) -> bool:
    """The genes' mean F for lack of fit, judged as one test: they may all move together."""
    beyond = covariate_basis(np.vstack([values, values == levels[2:, None]]))[0][2:]
    share = np.sum((Phenotypes.adjust(thinned(genes, 500), values[None]).rows.dot(beyond)) ** 2, axis=1).mean()
    df = len(values) - len(levels)
    return bool(special.fdtrc(len(beyond), df, share / len(beyond) / (max(1 - share, 1e-12) / df)) < _NOT_A_SLOPE_P)


def coded_categories(
    covariates: Sequence[Covariate], samples: NDArray, genes: NDArray, journal: Journal
) -> list[Covariate]:
    """A few numbers become a category if their name says so, or if the genes follow them and not as a line."""
    found = []
    for covariate in covariates:
        values = covariate.values[samples]
        levels, why = np.unique(values), ""
        if covariate.levels is None and len(levels) > 2:
            few = len(levels) * _SAMPLES_PER_LEVEL <= len(samples)
            if _CATEGORY_NAME.fullmatch(covariate.name):
                why = "by its name" if few else ""
                if not few and not (levels % 1).any():
                    journal.warn(
                        f"{covariate.where}: {covariate.name} has too many values for a category, and is fitted as a "
                        "slope. If they are codes, join the small ones, or start each with a letter."
                    )
            elif (
                few
                and len(levels) <= _MOST_UNNAMED_LEVELS
                and len(genes)
                and _departs_from_a_slope(values, levels, genes)
            ):
                why = "as the genes do not follow it in a line"
        if why:
            journal.note(f"{covariate.where}: {covariate.name} is fitted as a category of {len(levels)} codes, {why}.")
            codes = np.searchsorted(levels, covariate.values).astype(float)
            covariate = replace(covariate, values=codes, levels=[f"{level:g}" for level in levels])
        found.append(covariate)
    return found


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
    return leading_components(Phenotypes.adjust(values, covariates).rows, count)[1]
