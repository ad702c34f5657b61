"""Which samples a run uses: those that are in every input, and in the user's lists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MIN_RESIDUAL_DF, MIN_SAMPLES
from placid_mr.core.rows import row_blocks
from placid_mr.data.individuals.sample_sheet import SampleSheet, distinct_ids
from placid_mr.io.covariates import Covariate
from placid_mr.io.expression import Expression
from placid_mr.io.ids import Samples

_MAX_MISSING_IN_SAMPLE = 0.5  # Past this share of its genes the assay failed, and most values would be filled in.
_MAX_QUIET_LOSS = 0.1  # If missing values cost a larger share of the samples, the note becomes a warning.


@dataclass(frozen=True)
class Choices:
    """What the user's lists ask for. A field is None if its list is not given."""

    keep: NDArray | None = None  # (kept samples,) indices among the genotyped samples
    select: NDArray | None = None  # (selected genes,) indices among the expression's genes, and then the unmeasured
    # The same indices of the genes that were asked for, if the method has no use for the others.
    only_genes: NDArray | None = None
    groups: Mapping[int, str] | None = None  # a sample's group, by its index among the genotyped


def require_enough_samples(samples: int, covariates: int, where: str) -> None:
    """Raise an InputError if the samples are too few for a network with so many covariates."""
    needed = max(MIN_SAMPLES, covariates + 1 + MIN_RESIDUAL_DF)
    if samples < needed:
        advice = "Use fewer covariates or expression PCs" if needed > MIN_SAMPLES else "A network needs a larger cohort"
        raise InputError(
            f"{where}: too few samples. There are {samples}, but with {counted(covariates, 'covariate')} at least "
            f"{needed} were expected. {advice}."
        )


def _note_unmatched(expression: Expression, genotyped: Samples, genotyped_of_column: NDArray, journal: Journal) -> None:
    only_expression = [name for name, index in zip(expression.samples, genotyped_of_column, strict=True) if index < 0]
    matched = len(genotyped_of_column) - len(only_expression)
    only_genotypes = len(genotyped) - matched
    journal.count(
        samples_genotyped=len(genotyped), samples_with_expression=len(genotyped_of_column), samples_matched=matched
    )
    if only_expression or only_genotypes > 0:
        examples = f" ({some(only_expression, most=3)})" if only_expression else ""
        journal.note(
            f"{counted(matched, 'sample')} matched; {only_genotypes:,} have only genotypes and "
            f"{len(only_expression):,} only expression{examples}."
        )


def _has_enough_expression(values: NDArray) -> NDArray:
    """Return a mask of the columns of `values`, (genes, columns), that are not mostly missing.

    A gene that is missing in every column counts against none.
    """
    missing_in_column = np.zeros(values.shape[1], int)
    measured_genes = 0
    for block in row_blocks(*values.shape):
        is_missing = np.isnan(values[block])
        is_missing = is_missing[~is_missing.all(axis=1)]
        missing_in_column += np.count_nonzero(is_missing, axis=0)
        measured_genes += len(is_missing)
    return missing_in_column <= _MAX_MISSING_IN_SAMPLE * measured_genes


def _sample_filters(
    expression: Expression, genotyped_of_column: NDArray, covariates: Sequence[Covariate], choices: Choices
) -> dict[str, NDArray]:
    """Return each reason to drop a sample, in the order of their use, with a mask of the columns that pass.

    A mask is (columns,), and means nothing at a column that has no genotypes.
    """
    filters = {"most of their expression is missing": _has_enough_expression(expression.values)}
    if choices.keep is not None:
        filters["not in --keep"] = np.isin(genotyped_of_column, choices.keep)
    if choices.groups is not None:
        filters["in no group"] = np.isin(genotyped_of_column, list(choices.groups))

    has_genotypes = genotyped_of_column >= 0
    for where in dict.fromkeys(covariate.where for covariate in covariates):
        missing_of_name = {
            covariate.name: np.isnan(covariate.values[genotyped_of_column])
            for covariate in covariates
            if covariate.where == where
        }
        incomplete = [name for name, is_missing in missing_of_name.items() if is_missing[has_genotypes].any()]
        reason = f"a covariate is missing in {Path(where).name} ({some(incomplete)})"
        is_complete = ~np.any(list(missing_of_name.values()), axis=0)
        # Files of one name in different folders give the same reason.
        filters[reason] = filters.get(reason, True) & is_complete
    return filters


def _apply_filters(
    columns: NDArray, filters: dict[str, NDArray], where: str, journal: Journal
) -> tuple[NDArray, dict[int, str]]:
    """Return those of the columns that pass every filter, and the first reason to drop each of the others."""
    drop_reasons: dict[int, str] = {}
    for reason, passes in filters.items():
        dropped = columns[~passes[columns]].tolist()
        if not dropped:
            continue
        text = f"{counted(len(dropped), 'sample')} dropped: {reason}."
        if "missing" in reason and len(dropped) > _MAX_QUIET_LOSS * len(columns):
            journal.warn(text)
        else:
            journal.note(text)
        drop_reasons.update(dict.fromkeys(dropped, reason))
        columns = columns[passes[columns]]
        require_enough_samples(len(columns), covariates=0, where=f"{where}, after dropping {len(dropped)} ({reason})")
    return columns, drop_reasons


def _ungenotyped_ids(covariates: Sequence[Covariate]) -> list[str]:
    """Return the samples of the covariates' files that have no genotypes, file by file."""
    ids_of_file = {covariate.where: covariate.strangers for covariate in covariates}
    return [name for ids in ids_of_file.values() for name in ids]


def match_samples(
    expression: Expression, genotyped: Samples, covariates: Sequence[Covariate], choices: Choices, journal: Journal
) -> SampleSheet:
    """Pair the expression's columns with the genotyped samples, and drop the samples that cannot be used."""
    genotyped_of_column = genotyped.match_once(expression.samples, expression.where, journal)
    _note_unmatched(expression, genotyped, genotyped_of_column, journal)
    matched_columns = np.flatnonzero(genotyped_of_column >= 0)
    in_genotype_order = matched_columns[np.argsort(genotyped_of_column[matched_columns])]

    filters = _sample_filters(expression, genotyped_of_column, covariates, choices)
    used_columns, drop_reasons = _apply_filters(in_genotype_order, filters, expression.where, journal)
    require_enough_samples(len(used_columns), covariates=0, where=f"{expression.where}, matched with the genotypes")
    journal.count(samples_used=len(used_columns))
    return SampleSheet(
        genotype_ids=distinct_ids(genotyped),
        expression_ids=expression.samples,
        genotyped_of_column=genotyped_of_column,
        used_columns=used_columns,
        drop_reasons=drop_reasons,
        ungenotyped_covariate_ids=_ungenotyped_ids(covariates),
    )
