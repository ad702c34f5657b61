"""The samples and genes of a run: matched, filtered, transformed and given their covariates."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.core.methods import abilities_of
from placid_mr.core.rows import row_blocks
from placid_mr.core.scales import OF_TRANSFORM
from placid_mr.core.settings import UNNAMED_LAYER, Settings
from placid_mr.data.individuals.covariates import (
    dummy_coded,
    expression_pcs,
    independent_covariates,
    with_group_dummies,
    with_numbered_categories,
)
from placid_mr.data.individuals.matching import Choices, match_samples
from placid_mr.data.individuals.sample_sheet import SampleSheet
from placid_mr.data.individuals.transform import reasons_to_drop, require_counts, transform_in_place
from placid_mr.data.nodes import GENE, NOT_SELECTED, Nodes, note_unselected
from placid_mr.io.covariates import Covariate
from placid_mr.io.expression import Expression
from placid_mr.io.ids import Samples
from placid_mr.stats.mixed import MixedModel
from placid_mr.stats.phenotypes import LayerRows, Phenotypes
from placid_mr.stats.subsets import TraitSamples

_NOT_ASKED = "not asked for, and --method paper has no use for other genes"


@dataclass(frozen=True, kw_only=True)
class Layer:
    """One named layer of a cohort, as `stacking` makes it."""

    name: str
    start: int  # its first node
    stop: int  # the one past its last
    members: NDArray  # (members,) indices among the cohort's samples
    weight: float  # Its rows of the cohort's expression are its values times this.
    covariates: NDArray  # (covariates, members) as in `Cohort`, with those that every layer has
    covariate_names: list[str]
    sample_sheet: SampleSheet
    standard_deviations: NDArray  # (its nodes,) among its members, after the covariates


@dataclass(frozen=True)
class Cohort:
    """The samples and nodes in use, with their measured values and all that those are to be adjusted for."""

    samples: NDArray  # (samples,) indices among the samples of the genotype source
    nodes: Nodes
    expression: NDArray  # (nodes, samples) transformed, and not yet adjusted; a trait has a row too
    covariates: NDArray  # (covariates, samples)
    covariate_names: list[str]  # These name the first rows of `covariates`. Any later rows are expression PCs.
    groups: NDArray | None  # (samples,) the name of each sample's group
    sample_sheet: SampleSheet
    mixed: MixedModel | None = None
    known: dict[int, NDArray] = field(default_factory=dict)  # for each trait, a mask of the samples that have it
    weights: NDArray | None = None  # (samples,) They undo the oversampling of cases.
    oversampled: tuple[int, ...] = ()  # the diseases whose cases were oversampled, as indices of nodes
    layers: tuple[Layer, ...] = ()  # Empty unless they are named. The covariates above are then those that all share.
    uneven: tuple[int, ...] = ()  # the nodes whose ties the stacking of layers has made or split

    @property
    def has_the_same_people(self) -> bool:
        """Whether every layer has all the samples."""
        return all(len(layer.members) == len(self.samples) for layer in self.layers)

    def _with_layers(self, phenotypes: Phenotypes, members: NDArray | slice = slice(None)) -> Phenotypes:
        everyone = np.arange(len(self.samples))
        layers = [LayerRows(each.start, each.stop, np.isin(everyone, each.members)[members]) for each in self.layers]
        phenotypes.split_ties[list(self.uneven)] = True
        return replace(phenotypes, layers=tuple(layers))

    def phenotypes(self, only: NDArray | None = None) -> Phenotypes:
        """Return the nodes' values, adjusted in all samples. If `only` lists some nodes, the others stay zero."""
        return self._with_layers(
            Phenotypes.adjust(self.expression, self.covariates, mixed=self.mixed, only=only, weights=self.weights)
        )

    def phenotypes_of(self, members: NDArray) -> Phenotypes:
        """Return the nodes' values in some of the samples, adjusted among those alone."""
        phenotypes = Phenotypes.of(
            read=lambda nodes: self.expression[nodes][:, members],
            count=len(self.nodes),
            covariates=self.covariates[:, members],
            mixed=None if self.mixed is None else self.mixed.of_samples(members),
            weights=None if self.weights is None else self.weights[members],
        )
        return self._with_layers(phenotypes, members)

    def sheet_of(self, layer: Layer) -> SampleSheet:
        """Return a layer's sample sheet, with those of the cohort's duplicates that it has."""
        pairs = np.array(self.sample_sheet.same_genotypes, int).reshape(-1, 2)
        own_pairs = layer.members.searchsorted(pairs[np.isin(pairs, layer.members).all(axis=1)])
        return replace(layer.sample_sheet, same_genotypes=[(first, second) for first, second in own_pairs.tolist()])

    def of_layer(self, layer: Layer) -> "Cohort":
        """Return one layer's people and genes alone, with the genes numbered from 0."""
        members = layer.members
        own_nodes = slice(layer.start, layer.stop)
        mixed = self.mixed
        if mixed is not None:
            mixed = mixed if len(members) == len(self.samples) else mixed.of_samples(members)
            mixed = replace(mixed, heritabilities=mixed.heritabilities[own_nodes])
        shared = [row for row, name in enumerate(self.covariate_names) if name not in layer.covariate_names]
        return Cohort(
            samples=self.samples[members],
            nodes=replace(self.nodes, used=self.nodes.used[own_nodes]),
            expression=self.expression[own_nodes][:, members] / layer.weight,
            covariates=np.vstack([self.covariates[shared][:, members], layer.covariates]),
            covariate_names=[*(self.covariate_names[row] for row in shared), *layer.covariate_names],
            groups=None if self.groups is None else self.groups[members],
            sample_sheet=self.sheet_of(layer),
            mixed=mixed,
            weights=None if self.weights is None else self.weights[members],
        )

    def trait_samples(self, phenotypes: Phenotypes, members: NDArray | slice = slice(None)) -> TraitSamples | None:
        """Return which of `members` have each trait, or None if there are no traits.

        `phenotypes` must be those of the same members.
        """
        if not self.nodes.traits:
            return None
        return TraitSamples(
            phenotypes=phenotypes,
            read=lambda nodes: self.expression[nodes][:, members],
            covariates=self.covariates[:, members],
            known={trait: has_trait[members] for trait, has_trait in self.known.items()},
            oversampled=self.oversampled,
        )

    @property
    def given_covariates(self) -> NDArray:
        """The covariates without the expression PCs, (named covariates, samples)."""
        return self.covariates[: len(self.covariate_names)]

    def without_pcs(self) -> "Cohort":
        """Return the cohort with no expression PCs among its covariates."""
        return replace(self, covariates=self.given_covariates)

    def with_covariate(self, name: str, values: NDArray) -> "Cohort":
        """Return the cohort with one more covariate, (samples,), which goes before any expression PCs."""
        covariates = np.insert(self.covariates, len(self.covariate_names), values, axis=0)
        return replace(self, covariates=covariates, covariate_names=[*self.covariate_names, name])


def _usable_values(expression: Expression, columns: NDArray, *, as_counts: bool) -> tuple[NDArray, NDArray]:
    """Return the usable genes' values in some columns, (usable genes, columns), and why to drop each gene, (genes,).

    The reason is empty for a usable gene. To save memory, this overwrites `expression.values`.
    """
    as_read = expression.values
    # Each row moves towards the start, over rows that were read already. Only a matrix that lies transposed is copied.
    buffer = as_read.reshape(-1) if as_read.flags.c_contiguous else np.empty(len(as_read) * len(columns), as_read.dtype)

    reasons: list[str] = []
    filled = 0
    for block in row_blocks(*as_read.shape):
        block_values = as_read[block].take(columns, axis=1)
        block_reasons = reasons_to_drop(expression.genes[block], block_values, as_counts=as_counts)
        reasons.extend(block_reasons)
        usable = block_values[block_reasons == ""].ravel()
        buffer[filled : filled + len(usable)] = usable
        filled += len(usable)

    values = buffer[:filled].reshape(-1, len(columns))
    if 2 * filled < len(buffer):  # A view would keep the whole of a mostly empty buffer alive.
        values = values.copy()
    return values, np.array(reasons, object)


def _transformed_values(
    expression: Expression, genes: pd.DataFrame, columns: NDArray, *, transform: str, journal: Journal
) -> tuple[NDArray, NDArray]:
    """Do as `_usable_values` does, and put the values on the scale of `transform`."""
    as_counts = transform == "tmm"
    has_negative = as_counts and bool(np.nanmin(expression.values) < 0)  # The next step overwrites these values.
    values, reasons = _usable_values(expression, columns, as_counts=as_counts)
    if as_counts:
        sample_ids = [expression.samples[column] for column in columns]
        require_counts(values, sample_ids, has_negative=has_negative, where=expression.where)
    if len(values):
        gene_ids = genes["gene_id"][reasons == ""].tolist()
        transform_in_place(values, gene_ids, transform=transform, where=expression.where, journal=journal)
    return values, reasons


def _gene_nodes(
    genes: pd.DataFrame,
    *,
    reasons: NDArray,  # (genes,) why each gene is dropped, or an empty string
    unselected: NDArray,  # indices of the usable genes that --select does not list
    unmeasured: pd.DataFrame | None,
    transform: str,
    journal: Journal,
) -> Nodes:
    """Return the genes as nodes, and tell the journal which of them are left out."""
    for reason, count in Counter(reasons[reasons != ""]).items():
        journal.note(f"{counted(count, 'gene')} dropped: {reason}.")
    used = np.flatnonzero(reasons == "")

    # An unselected gene that was not dropped stays in use, as a candidate at its locus.
    candidates_only = unselected[reasons[unselected] == ""]
    note_unselected(len(candidates_only), journal)
    journal.count(genes_input=len(genes), genes_used=len(used) - len(candidates_only))
    shown_reasons = reasons.copy()
    shown_reasons[candidates_only] = NOT_SELECTED
    table = genes.assign(reason=shown_reasons, kind=GENE, scale=OF_TRANSFORM[transform])
    return Nodes.of(table, used, unmeasured=unmeasured)


def build_cohort(
    expression: Expression,
    genes: pd.DataFrame,  # a row for each gene of the expression
    unmeasured: pd.DataFrame | None,  # the annotation's other genes
    genotyped: Samples,
    covariates: Sequence[Covariate],
    choices: Choices,
    settings: Settings,
    journal: Journal,
    layer: str = UNNAMED_LAYER,
) -> Cohort:
    """Return the cohort that one layer's inputs and the user's lists make. This overwrites `expression.values`."""
    transform = settings.transform_of(layer)
    pc_count = settings.expression_pcs_of(layer)
    sheet = match_samples(expression, genotyped, covariates=covariates, choices=choices, journal=journal)
    samples = sheet.used_genotyped
    values, reasons = _transformed_values(
        expression, genes, columns=sheet.used_columns, transform=transform, journal=journal
    )
    usable = np.flatnonzero(reasons == "")

    covariates = with_numbered_categories(covariates, samples, expression=values, journal=journal)
    covariate_rows, names = dummy_coded(covariates, samples)
    groups = None
    if choices.groups is not None:
        groups = np.array([choices.groups[sample] for sample in samples])
        covariate_rows, names = with_group_dummies(covariate_rows, names, groups)
    covariate_files = dict.fromkeys(covariate.where for covariate in covariates)
    where = " and ".join(covariate_files) or expression.where
    covariate_rows, names = independent_covariates(covariate_rows, names, where=where, journal=journal)
    if pc_count:
        # The PCs come from all usable genes, since a few selected genes would be their own PCs.
        pcs = expression_pcs(values, covariate_rows, count=pc_count, where=expression.where, journal=journal)
        covariate_rows = np.vstack([covariate_rows, pcs])

    unselected = np.empty(0, int) if choices.select is None else np.setdiff1d(usable, choices.select)
    if len(unselected) and not abilities_of(settings).weighs_loci:  # Only the weighing of loci has a use for them.
        reasons[unselected] = NOT_SELECTED
    if choices.only_genes is not None:
        reasons[np.setdiff1d(usable, choices.only_genes)] = _NOT_ASKED
    if (reasons[usable] != "").any():
        values = values[reasons[usable] == ""]
    if len(covariate_rows):
        is_explained = Phenotypes.adjust(values, covariate_rows).scale == 0
        if is_explained.any():
            remaining = np.flatnonzero(reasons == "")
            reasons[remaining[is_explained]] = "wholly explained by the covariates"
            values = values[~is_explained]

    nodes = _gene_nodes(
        genes,
        reasons=reasons,
        unselected=unselected,
        unmeasured=unmeasured,
        transform=transform,
        journal=journal,
    )
    if choices.select is not None:
        nodes = nodes.with_selection(choices.select)
    journal.count(covariates=len(covariate_rows))
    return Cohort(
        samples=samples,
        nodes=nodes,
        expression=values,
        covariates=covariate_rows,
        covariate_names=names,
        groups=groups,
        sample_sheet=sheet,
    )
