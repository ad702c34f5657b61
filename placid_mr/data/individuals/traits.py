"""Measured traits of the same people, which join the genes as nodes."""

from collections.abc import Sequence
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

_YES_WORDS = {"yes", "y", "true", "t", "case", "cases", "affected", "disease", "diseased", "patient", "positive"}
_NO_WORDS = {"no", "n", "false", "f", "control", "controls", "unaffected", "healthy", "normal", "negative"}
_NO_YES_CODES = ([0, 1], [1, 2])  # These pairs of numbers mean no and yes. The second pair is PLINK's.
_MIN_PER_ANSWER = 10  # Each answer needs this many samples, which is the usual ten events for one regressor.


def _subject(trait: Covariate) -> str:
    """Return the words that open a message about a trait."""
    return f"{trait.where}: trait {trait.name}"


def _index_of_yes(trait: Covariate, words: Sequence[str]) -> int:
    """Return which of a trait's two words means yes. One known word is enough, but two must not mean the same."""
    if len(words) == 2:
        first = words[0].lower()
        second = words[1].lower()
        first_is_yes = first in _YES_WORDS or second in _NO_WORDS
        second_is_yes = second in _YES_WORDS or first in _NO_WORDS
        if first_is_yes != second_is_yes:
            return 0 if first_is_yes else 1
    raise InputError(
        f"{_subject(trait)} holds {some(words)}. Expected numbers, or two answers such as yes and no, case and "
        "control, or 1 and 0."
    )


def _as_yes_or_no(trait: Covariate, values: NDArray, journal: Journal) -> NDArray | None:
    """Return the values, (samples,), as 1 for yes, 0 for no and NaN where missing, or None for a continuous trait."""
    is_missing = np.isnan(values)
    codes = np.unique(values[~is_missing])
    if trait.levels is not None:
        words = [trait.levels[int(code)] for code in codes]
        yes = _index_of_yes(trait, words)
    elif codes.tolist() in _NO_YES_CODES:
        words = [f"{code:g}" for code in codes]
        yes = 1
    else:
        if codes.tolist() == [0, 1, 2]:
            journal.warn(
                f"{_subject(trait)} holds 0, 1 and 2, and is taken as continuous. If 0 is PLINK's missing, write NA."
            )
        return None

    counts = [int(np.sum(values == code)) for code in codes]
    if min(counts) < _MIN_PER_ANSWER:
        raise InputError(
            f"{_subject(trait)} is {words[np.argmin(counts)]} in only {min(counts)} of the samples used. Each answer "
            f"needs {_MIN_PER_ANSWER}: leave it out."
        )
    journal.note(
        f"{_subject(trait)} is yes or no, with {words[yes]} as yes in {counts[yes]:,} of {sum(counts):,} samples."
    )
    return np.where(is_missing, np.nan, values == codes[yes])


def _require_room_for_covariates(trait: Covariate, values: NDArray, covariates: NDArray) -> None:
    """Raise an InputError if the covariates leave a trait too few degrees of freedom, or no variance.

    `values` is (samples that have the trait,), and `covariates` is (covariates, those samples).
    """
    basis, _ = covariate_basis(covariates)
    if len(values) < len(basis) + MIN_RESIDUAL_DF:
        raise InputError(
            f"{_subject(trait)} is known in {len(values)} samples, too few for {len(covariates)} covariates. "
            "Leave it out."
        )
    if Phenotypes.adjust(values[None], covariates).scale[0] == 0:
        raise InputError(f"{trait.where}: the covariates wholly explain trait {trait.name}. Leave one of them out.")


def _require_variation_within_layers(trait: Covariate, values: NDArray, cohort: Cohort) -> None:
    """Who is in which layer is a covariate. `values` is (samples,), with NaN where the trait is missing."""
    if cohort.has_the_same_people:
        return
    of_layers = [values[layer.members] for layer in cohort.layers]
    distinct_counts = [len(np.unique(own[np.isfinite(own)])) for own in of_layers]
    if max(distinct_counts) < 2:
        raise InputError(
            f"{_subject(trait)} is constant within each layer, so no gene can be tested on it. If the layers are cases "
            "and controls, leave it out, or give them as one --expression, with --groups."
        )


def _checked_values(trait: Covariate, cohort: Cohort, journal: Journal) -> tuple[NDArray, str]:
    """Return a trait's values, (samples,), with NaN where it is missing, and its scale."""
    values = trait.values[cohort.samples]
    is_known = np.isfinite(values)
    if is_known.sum() < MIN_SAMPLES or np.nanmin(values) == np.nanmax(values):
        raise InputError(
            f"{_subject(trait)} is constant, or known in under {MIN_SAMPLES} of the samples used. Leave it out."
        )
    scale = AS_GIVEN
    answers = _as_yes_or_no(trait, values, journal)
    if answers is not None:
        values = answers
        scale = RISK
    _require_variation_within_layers(trait, values, cohort)
    _require_room_for_covariates(trait, values[is_known], cohort.given_covariates[:, is_known])
    if not is_known.all():
        journal.note(
            f"{_subject(trait)} is missing in {np.sum(~is_known):,} samples, and is analysed in the other "
            f"{is_known.sum():,}."
        )
    return values, scale


def _imputed(values: NDArray, covariates: NDArray) -> NDArray:
    """Return the values, (samples,), with each missing one set to what the covariates predict.

    No test or estimate rests on those, but a node that serves as a control must have a value in every sample.
    """
    basis, _ = covariate_basis(covariates)
    is_known = np.isfinite(values)
    coefficients, *_ = np.linalg.lstsq(basis.T[is_known], values[is_known], rcond=None)
    return np.where(is_known, values, coefficients @ basis)


def _require_new_names(traits: Sequence[Covariate], cohort: Cohort) -> None:
    taken = {*cohort.nodes.table["gene_id"], *cohort.covariate_names}
    for trait in traits:
        if trait.name in taken:
            raise InputError(
                f"{trait.where}: {trait.name} is also a gene, a covariate or another trait. Rename it, or leave it out."
            )
        taken.add(trait.name)


def with_traits(cohort: Cohort, tables: Any, samples: Samples, journal: Journal) -> Cohort:
    """Return the cohort with one more node for each trait. `tables` is the value of --traits."""
    traits: list[Covariate] = []
    for table in each(tables):
        traits += read_covariates(table, samples, journal, noun="trait")
    if not traits:
        return cohort
    _require_new_names(traits, cohort)

    rows = []
    scales = []
    known = {}
    for node, trait in enumerate(traits, start=len(cohort.nodes)):
        values, scale = _checked_values(trait, cohort, journal)
        rows.append(_imputed(values, cohort.given_covariates))
        scales.append(scale)
        known[node] = np.isfinite(values)
    journal.count(traits=len(traits))
    return replace(
        cohort,
        nodes=cohort.nodes.with_traits([trait.name for trait in traits], scales),
        expression=np.vstack([cohort.expression, np.array(rows, cohort.expression.dtype)]),
        known=known,
    )
