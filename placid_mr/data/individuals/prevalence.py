"""Weights that make a case–control study stand for its population.

Choosing people by a disease joins its causes: among the chosen, one gene's eQTL predicts the other genes that raise
the risk. Inverse-probability weights undo that.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal
from placid_mr.core.rows import row_blocks
from placid_mr.core.scales import RISK, SD
from placid_mr.core.settings import Settings
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.stats.tails import Z_95

# This share of cases suggests a case–control study, which seldom takes more than four controls for a case. Few diseases
# are so common.
_CASE_CONTROL_SHARE = 0.2
_MAX_RAKING_STEPS = 200  # Prevalences that are not met after this many steps are taken to conflict.
_RAKING_TOLERANCE = 1e-6  # A prevalence is met once the weighted share of cases is within this relative error of it.


def _diseases(cohort: Cohort) -> dict[str, int]:
    """Return the node of each yes/no trait, by its name."""
    table = cohort.nodes.in_use
    return {table["gene_id"][trait]: trait for trait in cohort.nodes.traits if table["scale"][trait] == RISK}


def _prevalence_by_node(given: float | dict[str, float] | None, diseases: dict[str, int]) -> dict[int, float]:
    """Return the prevalence of each disease that --prevalence is for."""
    if given is None:
        return {}
    if not diseases:
        raise InputError(
            "--prevalence is for a yes/no trait, and --traits gives none. Add the disease, or leave it out."
        )
    if isinstance(given, dict):
        unknown = [name for name in given if name not in diseases]
        if unknown:
            raise InputError(f"--prevalence names {some(unknown)}, but the yes/no traits are {some(diseases)}.")
        return {diseases[name]: prevalence for name, prevalence in given.items()}

    first_name = next(iter(diseases))
    if len(diseases) > 1:
        raise InputError(
            f"--prevalence {given:g} could be of any of {some(diseases)}. Name the disease by which people were "
            f"chosen, as in --prevalence {first_name}={given:g}."
        )
    return {diseases[first_name]: given}


def _describe_share(name: str, share: float) -> str:
    return f"{name} is yes in {share:.0%} of the samples"


def _needs_weights(name: str, answers: NDArray, *, prevalence: float, journal: Journal) -> bool:
    """Return whether the share of cases differs from the prevalence beyond chance, and tell the journal.

    `answers` is (samples that have the trait,), with 1 for a case and 0 for a control.
    """
    share = float(answers.mean())
    standard_error = (prevalence * (1 - prevalence) / len(answers)) ** 0.5
    observed = _describe_share(name, share)
    if abs(share - prevalence) > Z_95 * standard_error:
        journal.note(f"{observed}, which are weighted to its prevalence of {prevalence:g}.")
        return True
    journal.note(f"{observed}, which fits its prevalence of {prevalence:g}, so no weights are needed.")
    return False


def _note_no_prevalence(name: str, share: float, journal: Journal) -> None:
    observed = _describe_share(name, share)
    if share >= _CASE_CONTROL_SHARE:
        journal.warn(
            f"{observed}, as in a case–control study. If cases were oversampled, genes that raise the risk will seem "
            f"to act on each other, and effects on it will be wrong: give its share of the population with "
            f"--prevalence {name}=NUMBER. If they were not, give --prevalence {name}={share:.3g}."
        )
    else:
        journal.note(f"{observed}, which is taken as its prevalence. If cases were oversampled, give --prevalence.")


def _raked_weights(cohort: Cohort, prevalences: dict[int, float]) -> NDArray:
    """Return the weights, (samples,), under which each disease has its prevalence.

    They come from iterative proportional fitting, which for one disease takes one step. A sample with no answer for a
    disease keeps its weight in that disease's step.
    """
    weights = np.ones(len(cohort.samples))
    for _ in range(_MAX_RAKING_STEPS):
        largest_error = 0.0
        for disease, prevalence in prevalences.items():
            is_known = cohort.known[disease]
            is_case = cohort.expression[disease] == 1
            share = weights[is_known & is_case].sum() / weights[is_known].sum()
            largest_error = max(largest_error, abs(share / prevalence - 1))
            weights[is_known] *= np.where(is_case[is_known], prevalence / share, (1 - prevalence) / (1 - share))
        if largest_error < _RAKING_TOLERANCE:
            return weights
    raise InputError(
        "No weighting of the samples gives all the values of --prevalence at once. Give only those of the diseases by "
        "which people were chosen."
    )


def _rescale_to_population(cohort: Cohort, weights: NDArray) -> None:
    """Divide each gene that is in normal scores, in place, by its standard deviation in the population.

    Normal scores have a standard deviation of 1 among the samples, where the excess of cases widens it.
    """
    genes = np.flatnonzero((cohort.nodes.in_use["scale"] == SD) & ~cohort.nodes.is_trait)
    for block in row_blocks(len(genes), len(weights)):
        values = cohort.expression[genes[block]]
        centred = values - np.average(values, axis=1, weights=weights)[:, None]
        sds = np.sqrt(np.average(centred**2, axis=1, weights=weights))
        values /= sds[:, None]
        cohort.expression[genes[block]] = values


def with_prevalence(cohort: Cohort, settings: Settings, journal: Journal) -> Cohort:
    """Return the cohort with weights, if its share of cases is not the prevalence that the user gives.

    Normal scores are then rescaled in place.
    """
    diseases = _diseases(cohort)
    prevalences = _prevalence_by_node(settings.prevalence, diseases)
    oversampled = []
    for name, disease in diseases.items():
        answers = cohort.expression[disease, cohort.known[disease]]
        if not prevalences:
            _note_no_prevalence(name, float(answers.mean()), journal)
        elif disease in prevalences and _needs_weights(name, answers, prevalence=prevalences[disease], journal=journal):
            oversampled.append(disease)
    if not oversampled:
        return cohort

    weights = _raked_weights(cohort, prevalences)
    journal.count(samples_effective=weights.sum() ** 2 / np.sum(weights**2))
    _rescale_to_population(cohort, weights)
    return replace(cohort, weights=weights, oversampled=tuple(oversampled))
