"""Which samples a run uses: those in every input, and in the user's lists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MIN_RESIDUAL_DF, MIN_SAMPLES
from placid_mr.core.rows import row_blocks
from placid_mr.data.individuals.roster import Roster, distinct_ids
from placid_mr.io.covariates import Covariate
from placid_mr.io.expression import Expression
from placid_mr.io.ids import Samples

_MOST_MISSING_IN_SAMPLE = 0.5  # Past this the assay failed, and most values would be filled in.


@dataclass(frozen=True)
class Choices:
    """What the user's lists ask for. Samples are places in the genotype source."""

    keep: NDArray | None = None
    select: NDArray | None = None
    groups: Mapping[int, str] | None = None


def require_enough_samples(samples: int, covariates: int, where: str) -> None:
    needed = max(MIN_SAMPLES, covariates + 1 + MIN_RESIDUAL_DF)
    if samples < needed:
        advice = "Use fewer covariates or expression PCs" if needed > MIN_SAMPLES else "A network needs a larger cohort"
        raise InputError(
            f"{where}: too few samples. There are {samples}, but with {counted(covariates, 'covariate')} at least "
            f"{needed} were expected. {advice}."
        )


def match_samples(
    expression: Expression, genotyped: Samples, covariates: Sequence[Covariate], choices: Choices, journal: Journal
) -> Roster:
    places = genotyped.match_once(expression.samples, expression.where, journal)
    columns = np.flatnonzero(places >= 0)
    columns = columns[np.argsort(places[columns])]
    journal.count(samples_genotyped=len(genotyped), samples_with_expression=len(places), samples_matched=len(columns))
    if len(columns) < max(len(places), len(genotyped)):
        unmatched = [name for name, place in zip(expression.samples, places, strict=True) if place < 0]
        journal.note(
            f"{counted(len(columns), 'sample')} matched; {len(genotyped) - len(columns):,} have only genotypes and "
            f"{len(unmatched):,} only expression" + (f" ({some(unmatched, 3)})." if unmatched else ".")
        )
    gaps, measured = np.zeros(len(places), int), 0
    for part in row_blocks(*expression.values.shape):
        block = np.isnan(expression.values[part])
        block = block[~block.all(axis=1)]
        gaps, measured = gaps + np.count_nonzero(block, axis=0), measured + len(block)
    passes = {"most of their expression is missing": gaps <= _MOST_MISSING_IN_SAMPLE * measured}
    if choices.keep is not None:
        passes["not in --keep"] = np.isin(places, choices.keep)
    if choices.groups is not None:
        passes["in no group"] = np.isin(places, list(choices.groups))
    for where in dict.fromkeys(covariate.where for covariate in covariates):
        gaps_of = {c.name: np.isnan(c.values[places]) for c in covariates if c.where == where}
        gappy = some(name for name, missing in gaps_of.items() if missing[columns].any())
        passes[f"a covariate is missing in {Path(where).name} ({gappy})"] = ~np.any(list(gaps_of.values()), axis=0)
    reasons: dict[int, str] = {}
    for reason, passed in passes.items():
        if dropped := int((~passed[columns]).sum()):
            tell = journal.warn if "missing" in reason and dropped > 0.1 * len(columns) else journal.note
            tell(f"{counted(dropped, 'sample')} dropped: {reason}.")
            reasons |= dict.fromkeys(columns[~passed[columns]].tolist(), reason)
            columns = columns[passed[columns]]
            require_enough_samples(len(columns), 0, f"{expression.where}, after dropping {dropped} ({reason})")
    require_enough_samples(len(columns), 0, f"{expression.where}, matched with the genotypes")
    journal.count(samples_used=len(columns))
    strangers = [name for ids in {c.where: c.strangers for c in covariates}.values() for name in ids]
    return Roster(distinct_ids(genotyped), expression.samples, places, columns, reasons, strangers)
