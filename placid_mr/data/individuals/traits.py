"""Measured traits of the same people, which join the genes as targets."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MIN_RESIDUAL_DF, MIN_SAMPLES
from placid_mr.core.scales import AS_GIVEN, RISK
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.io.covariates import Covariate, read_covariates
from placid_mr.io.files import each
from placid_mr.io.ids import Samples
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import covariate_basis

_YES = {"yes", "y", "true", "t", "case", "cases", "affected", "disease", "diseased", "patient", "positive"}
_NO = {"no", "n", "false", "f", "control", "controls", "unaffected", "healthy", "normal", "negative"}
_FEWEST_IN_CLASS = 10  # the usual ten events for one regressor


def _yes_or_no(trait: Covariate, values: NDArray, journal: Journal) -> NDArray | None:
    """1 for yes, 0 for no; or None if the trait is continuous."""
    levels, said = np.unique(values[~np.isnan(values)]), f"{trait.where}: trait {trait.name}"
    if trait.levels is None:
        if levels.tolist() == [0, 1, 2]:
            journal.warn(f"{said} holds 0, 1 and 2, and is taken as continuous. If 0 is PLINK's missing, write NA.")
        if levels.tolist() not in ([0, 1], [1, 2]):
            return None
        words, yes = [f"{level:g}" for level in levels], 1
    else:
        words = [trait.levels[int(level)] for level in levels]
        first_is_yes = {
            word.lower() in _YES if place == 0 else word.lower() in _NO
            for place, word in enumerate(words)
            if word.lower() in _YES | _NO
        }
        if len(words) != 2 or len(first_is_yes) != 1:
            raise InputError(
                f"{said} holds {some(words)}. Expected numbers, or two answers such as yes and no, case and control, "
                "or 1 and 0."
            )
        yes = 0 if first_is_yes.pop() else 1
    counts = [int(np.sum(values == level)) for level in levels]
    if min(counts) < _FEWEST_IN_CLASS:
        raise InputError(
            f"{said} is {words[np.argmin(counts)]} in only {min(counts)} of the samples used. Each answer needs "
            f"{_FEWEST_IN_CLASS}: leave it out."
        )
    journal.note(f"{said} is yes or no, with {words[yes]} as yes in {counts[yes]:,} of {sum(counts):,} samples.")
    return np.where(np.isnan(values), np.nan, values == levels[yes])


def _values(trait: Covariate, cohort: Cohort, journal: Journal) -> tuple[NDArray, str]:
    """Its values, with NaN where it is missing, and its scale."""
    values, said = trait.values[cohort.samples], f"{trait.where}: trait {trait.name}"
    present = np.isfinite(values)
    if present.sum() < MIN_SAMPLES or np.nanmin(values) == np.nanmax(values):
        raise InputError(f"{said} is constant, or known in under {MIN_SAMPLES} of the samples used. Leave it out.")
    answers = _yes_or_no(trait, values, journal)
    values = values if answers is None else answers
    covariates = cohort.given_covariates[:, present]
    if present.sum() < len(covariate_basis(covariates)[0]) + MIN_RESIDUAL_DF:
        raise InputError(
            f"{said} is known in {present.sum()} samples, too few for {len(covariates)} covariates. Leave it out."
        )
    if Phenotypes.adjust(values[None, present], covariates).scale[0] == 0:
        raise InputError(f"{trait.where}: the covariates wholly explain trait {trait.name}. Leave one of them out.")
    if not present.all():
        journal.note(
            f"{said} is missing in {np.sum(~present):,} samples, and is analysed in the other {present.sum():,}."
        )
    return values, AS_GIVEN if answers is None else RISK


def _filled(values: NDArray, covariates: NDArray) -> NDArray:
    """A gap takes what the covariates predict. No test or estimate rests on it, but a control must have a value."""
    basis, present = covariate_basis(covariates)[0], np.isfinite(values)
    fitted = np.linalg.lstsq(basis.T[present], values[present], rcond=None)[0] @ basis
    return np.where(present, values, fitted)


def with_traits(cohort: Cohort, tables: Any, samples: Samples, journal: Journal) -> Cohort:
    traits = [trait for table in each(tables) for trait in read_covariates(table, samples, journal, "trait")]
    if not traits:
        return cohort
    names, taken = [trait.name for trait in traits], {*cohort.nodes.table["gene_id"], *cohort.covariate_names}
    for place, trait in enumerate(traits):
        if trait.name in taken or trait.name in names[:place]:
            raise InputError(
                f"{trait.where}: {trait.name} is also a gene, a covariate or another trait. Rename it, or leave it out."
            )
    values, scales = zip(*(_values(trait, cohort, journal) for trait in traits), strict=True)
    rows = np.array([_filled(own, cohort.given_covariates) for own in values], cohort.expression.dtype)
    journal.count(traits=len(traits))
    return replace(
        cohort,
        nodes=cohort.nodes.with_traits(names, scales),
        expression=np.vstack([cohort.expression, rows]),
        known={row: np.isfinite(own) for row, own in enumerate(values, start=len(cohort.nodes))},
    )
