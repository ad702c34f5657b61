"""The people and genes of a run: matched, filtered, transformed and given their covariates."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.core.methods import abilities_of
from placid_mr.core.rows import row_blocks
from placid_mr.core.scales import OF_TRANSFORM
from placid_mr.core.settings import Settings
from placid_mr.data.individuals.covariates import coded_categories, dummy_coded, expression_pcs, independent_covariates
from placid_mr.data.individuals.matching import Choices, match_samples
from placid_mr.data.individuals.roster import Roster
from placid_mr.data.individuals.transform import reasons_to_drop, require_counts, transform_in_place
from placid_mr.data.nodes import GENE, NOT_SELECTED, Nodes, note_unselected
from placid_mr.io.covariates import Covariate
from placid_mr.io.expression import Expression
from placid_mr.io.ids import Samples
from placid_mr.stats.mixed import MixedModel
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.subsets import TraitSamples


@dataclass(frozen=True)
class Cohort:
    samples: NDArray  # places in the genotype source
    nodes: Nodes
    expression: NDArray  # (nodes, samples)
    covariates: NDArray  # (covariates, samples)
    covariate_names: list[str]  # of the first rows; the rest are expression PCs
    groups: NDArray | None
    roster: Roster
    mixed: MixedModel | None = None
    known: Mapping[int, NDArray] = field(default_factory=dict)  # from a trait's row to a mask of the samples with it
    weights: NDArray | None = None  # of the samples, which undo the oversampling of cases
    oversampled: tuple[int, ...] = ()  # the rows of those diseases

    def phenotypes(self, only: NDArray | None = None) -> Phenotypes:
        return Phenotypes.adjust(self.expression, self.covariates, self.mixed, only, self.weights)

    def phenotypes_of(self, members: NDArray) -> Phenotypes:
        """For some of the samples."""
        return Phenotypes.of(
            lambda rows: self.expression[rows][:, members],
            len(self.nodes),
            self.covariates[:, members],
            mixed=self.mixed and self.mixed.of_samples(members),
            weights=None if self.weights is None else self.weights[members],
        )

    def trait_samples(self, phenotypes: Phenotypes, members: NDArray | slice = slice(None)) -> TraitSamples | None:
        """panel: of those members."""
        if not self.nodes.traits:
            return None
        known = {trait: mask[members] for trait, mask in self.known.items()}
        covariates = self.covariates[:, members]
        return TraitSamples(
            phenotypes, lambda rows: self.expression[rows][:, members], covariates, known, self.oversampled
        )

    @property
    def given_covariates(self) -> NDArray:
        """Without the expression PCs."""
        return self.covariates[: len(self.covariate_names)]

    def without_pcs(self) -> "Cohort":
        return replace(self, covariates=self.given_covariates)

    def with_covariate(self, name: str, values: NDArray) -> "Cohort":
        covariates = np.insert(self.covariates, len(self.covariate_names), values, axis=0)
        return replace(self, covariates=covariates, covariate_names=[*self.covariate_names, name])


def _usable_values(expression: Expression, columns: NDArray, counts: bool) -> tuple[NDArray, NDArray]:
    """The usable genes in some samples, and each gene's reason to be dropped. This overwrites the values as read."""
    given, reasons, filled = expression.values, list[str](), 0
    # Each row moves towards the start, over rows that were read already. Only a matrix to transpose is copied.
    room = given.reshape(-1) if given.flags.c_contiguous else np.empty(len(given) * len(columns), given.dtype)
    for part in row_blocks(*given.shape):
        block = given[part].take(columns, axis=1)
        reasons.extend(own := reasons_to_drop(expression.genes[part], block, counts))
        usable = block[own == ""].ravel()
        room[filled : (filled := filled + len(usable))] = usable
    values = room[:filled].reshape(-1, len(columns))
    return values.copy() if 2 * filled < len(room) else values, np.array(reasons, object)


def build_cohort(
    expression: Expression,
    genes: pd.DataFrame,
    unmeasured: pd.DataFrame | None,
    genotyped: Samples,
    covariates: Sequence[Covariate],
    choices: Choices,
    settings: Settings,
    journal: Journal,
) -> Cohort:
    roster = match_samples(expression, genotyped, covariates, choices, journal)
    columns, samples, counts = roster.columns, roster.used, settings.transform == "tmm"
    negative = counts and bool(np.nanmin(expression.values) < 0)
    values, reasons = _usable_values(expression, columns, counts)
    usable = np.flatnonzero(reasons == "")
    if counts:
        require_counts(expression.where, negative, values, [roster.measured[column] for column in columns])
    if len(usable):
        transform_in_place(
            values, genes["gene_id"].iloc[usable].tolist(), settings.transform, expression.where, journal
        )

    rows, names = dummy_coded(coded_categories(covariates, samples, values, journal), samples)
    groups = None if choices.groups is None else np.array([choices.groups[sample] for sample in samples])
    if groups is not None:  # So that a difference in level between groups is not taken for an eQTL.
        others = np.unique(groups)[1:]
        rows, names = (np.vstack([rows, groups == others[:, None]]), [*names, *(f"group={name}" for name in others)])
    where = " and ".join(dict.fromkeys(covariate.where for covariate in covariates)) or expression.where
    rows, names = independent_covariates(rows, names, where, journal)
    if settings.expression_pcs:  # From all usable genes: a few selected ones would be their own PCs.
        rows = np.vstack([rows, expression_pcs(values, rows, settings.expression_pcs, expression.where, journal)])

    unselected = np.empty(0, int) if choices.select is None else np.setdiff1d(usable, choices.select)
    if len(unselected) and not abilities_of(settings).weighs_loci:  # Nothing else has a use for them.
        reasons[unselected] = NOT_SELECTED
        values = values[reasons[usable] == ""]
    if len(rows):
        explained = Phenotypes.adjust(values, rows).scale == 0
        reasons[np.flatnonzero(reasons == "")[explained]] = "wholly explained by the covariates"
        values = values[~explained] if explained.any() else values
    for reason, count in Counter(reasons[reasons != ""]).items():
        journal.note(f"{counted(count, 'gene')} dropped: {reason}.")
    used, rivals = np.flatnonzero(reasons == ""), unselected[reasons[unselected] == ""]
    reasons[rivals] = NOT_SELECTED
    note_unselected(len(rivals), journal)
    journal.count(genes_input=len(genes), genes_used=len(used) - len(rivals), covariates=len(rows))
    table = genes.assign(reason=reasons, kind=GENE, scale=OF_TRANSFORM[settings.transform])
    return Cohort(
        samples=samples,
        nodes=Nodes.of(table, used, unmeasured=unmeasured),
        expression=values,
        covariates=rows,
        covariate_names=names,
        groups=groups,
        roster=roster,
    )
