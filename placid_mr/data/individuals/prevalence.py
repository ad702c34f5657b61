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
from placid_mr.core.scales import OF_TRANSFORM, RISK, SD
from placid_mr.core.settings import Settings
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.stats.tails import Z_95

# A case–control study seldom takes more than four controls for a case, and few diseases are so common.
_CASE_CONTROL_SHARE = 0.2
_RAKING_STEPS, _RAKED = 200, 1e-6


def _prevalence_by_row(given: float | dict[str, float] | None, diseases: dict[str, int]) -> dict[int, float]:
    if given is None:
        return {}
    if not diseases:
        raise InputError(
            "--prevalence is for a yes/no trait, and --traits gives none. Add the disease, or leave it out."
        )
    if not isinstance(given, dict):
        if len(diseases) > 1:
            raise InputError(
                f"--prevalence {given:g} could be of any of {some(diseases)}. Name the disease by which people were "
                f"chosen, as in --prevalence {next(iter(diseases))}={given:g}."
            )
        return dict.fromkeys(diseases.values(), given)
    if unknown := [name for name in given if name not in diseases]:
        raise InputError(f"--prevalence names {some(unknown)}, but the yes/no traits are {some(diseases)}.")
    return {diseases[name]: share for name, share in given.items()}


def _raked(cohort: Cohort, prevalences: dict[int, float]) -> NDArray:
    """Iterative proportional fitting, which for one disease takes one step. Whoever lacks it keeps their weight."""
    weights = np.ones(len(cohort.samples))
    for _ in range(_RAKING_STEPS):
        largest_gap = 0.0
        for row, prevalence in prevalences.items():
            known, ill = cohort.known[row], cohort.expression[row] == 1
            share = weights[known & ill].sum() / weights[known].sum()
            largest_gap = max(largest_gap, abs(share / prevalence - 1))
            weights[known] *= np.where(ill[known], prevalence / share, (1 - prevalence) / (1 - share))
        if largest_gap < _RAKED:
            return weights
    raise InputError(
        "No weighting of the samples gives all the values of --prevalence at once. Give only those of the diseases by "
        "which people were chosen."
    )


def _in_population_sds(cohort: Cohort, weights: NDArray) -> None:
    """In place. Normal scores have a standard deviation of 1 in the sample, where the cases widen it."""
    all_genes = cohort.nodes.genes
    for part in row_blocks(len(all_genes), len(weights)):
        genes = cohort.expression[all_genes[part]]
        centred = genes - np.average(genes, axis=1, weights=weights)[:, None]
        genes /= np.sqrt(np.average(centred**2, axis=1, weights=weights))[:, None]
        cohort.expression[all_genes[part]] = genes


def with_prevalence(cohort: Cohort, settings: Settings, journal: Journal) -> Cohort:
    nodes = cohort.nodes.in_use
    diseases = {nodes["gene_id"][row]: row for row in cohort.nodes.traits if nodes["scale"][row] == RISK}
    prevalences, oversampled = _prevalence_by_row(settings.prevalence, diseases), {}
    for name, row in diseases.items():
        answers = cohort.expression[row, cohort.known[row]]
        share = float(answers.mean())
        said = f"{name} is yes in {share:.0%} of the samples"
        if row in prevalences:
            prevalence = prevalences[row]
            if abs(share - prevalence) > Z_95 * (prevalence * (1 - prevalence) / len(answers)) ** 0.5:
                oversampled[row] = prevalence
                journal.note(f"{said}, which are weighted to its prevalence of {prevalence:g}.")
            else:
                journal.note(f"{said}, which fits its prevalence of {prevalence:g}, so no weights are needed.")
        elif not prevalences and share >= _CASE_CONTROL_SHARE:
            journal.warn(
                f"{said}, as in a case–control study. If cases were oversampled, genes that raise the risk will seem "
                f"to act on each other, and effects on it will be wrong: give its share of the population with "
                f"--prevalence {name}=NUMBER. If they were not, give --prevalence {name}={share:.3g}."
            )
        elif not prevalences:
            journal.note(f"{said}, which is taken as its prevalence. If cases were oversampled, give --prevalence.")
    if not oversampled:
        return cohort
    weights = _raked(cohort, prevalences)
    journal.count(samples_effective=weights.sum() ** 2 / np.sum(weights**2))
    if OF_TRANSFORM[settings.transform] == SD:
        _in_population_sds(cohort, weights)
    return replace(cohort, weights=weights, oversampled=tuple(oversampled))
