"""One cohort from those of several layers, which may share all, some or none of their people.

The cohort has everyone who is in any layer. A layer's values are freed of its own covariates among its own people, and
are zero for the others. They are then divided by the layer's share of the people. That is inverse probability
weighting: a row's slope on any variant, over all the people, estimates its slope in the layer. So a pair within a layer
is estimated as in that layer alone, and a pair across layers with no person in common as in two-sample MR.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.core.rows import row_blocks
from placid_mr.data.individuals.cohort import Cohort, Layer
from placid_mr.data.individuals.covariates import independent_covariates
from placid_mr.data.individuals.sample_sheet import SampleSheet
from placid_mr.data.layered_nodes import layered_nodes
from placid_mr.data.nodes import Nodes
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import covariate_basis, without


def _nodes_of(cohorts: Mapping[str, Cohort], journal: Journal) -> Nodes:
    all_nodes = [cohort.nodes for cohort in cohorts.values()]
    tables = [cohort.nodes.table.assign(layer=name) for name, cohort in cohorts.items()]
    first_rows = np.cumsum([0, *map(len, tables)])
    used = np.concatenate([nodes.used + first for nodes, first in zip(all_nodes, first_rows, strict=False)])

    unmeasured = all_nodes[0].unmeasured
    for nodes in all_nodes[1:]:
        if unmeasured is not None and nodes.unmeasured is not None:
            unmeasured = unmeasured[unmeasured["gene_id"].astype(object).isin(nodes.unmeasured["gene_id"].tolist())]
    return layered_nodes(pd.concat(tables, ignore_index=True), used, unmeasured, journal)


def _sheet_of_everyone(genotype_ids: list[str], samples: NDArray) -> SampleSheet:
    """Return a sheet that only names the people. Each layer's own says how they were matched."""
    return SampleSheet(
        genotype_ids=genotype_ids,
        expression_ids=[genotype_ids[sample] for sample in samples],
        genotyped_of_column=samples,
        used_columns=np.arange(len(samples)),
        drop_reasons={},
        ungenotyped_covariate_ids=[],
    )


def _note_people(names: Sequence[str], is_in: NDArray, journal: Journal) -> None:
    """`is_in` is (layers, samples)."""
    sizes = ", ".join(f"{name} has {count:,}" for name, count in zip(names, is_in.sum(axis=1), strict=True))
    if is_in.all():
        journal.note(f"Every layer has the same {counted(is_in.shape[1], 'sample')}.")
    else:
        journal.note(
            f"Of {counted(is_in.shape[1], 'sample')}, {sizes}, and {np.sum(is_in.sum(axis=0) > 1):,} are in more than "
            "one layer. An edge between layers takes the people of both to be from one population."
        )


def _count_samples(sheets: Sequence[SampleSheet], journal: Journal) -> None:
    """Count each person once, in however many layers they are."""
    matched = set()
    unmatched: set[str] = set()
    for sheet in sheets:
        matched.update(sheet.genotyped_of_column[sheet.genotyped_of_column >= 0].tolist())
        unmatched.update(compress(sheet.expression_ids, sheet.genotyped_of_column < 0))
    journal.count(samples_with_expression=len(matched) + len(unmatched), samples_matched=len(matched))


def _fill_rows(rows: NDArray, own: Cohort, members: NDArray, shared: list[str]) -> tuple[float, NDArray]:
    """Write one layer's values into its rows, (its nodes, all samples). `shared` names the covariates of all layers.

    Return the layer's weight, and a mask of the nodes that only a linear test with a robust variance suits.
    """
    basis, _ = covariate_basis(own.given_covariates)
    is_partial = len(members) < rows.shape[1]
    if not is_partial and set(own.covariate_names) <= set(shared):
        rows[:] = own.expression
        return 1.0, np.zeros(len(rows), bool)

    # A genotype keeps the part that the layer's own covariates explain, which takes as much from every slope.
    weight = (rows.shape[1] - 1 - len(shared)) / (len(members) - len(basis))
    for block in row_blocks(*own.expression.shape):
        rows[block, members] = weight * without(own.expression[block].astype(float), basis)
    if is_partial:
        return weight, np.ones(len(rows), bool)
    return weight, Phenotypes.adjust(own.expression, own.given_covariates).split_ties


def stacked_cohort(
    cohorts: Mapping[str, Cohort], *, samples: NDArray, covariates: NDArray, names: list[str], journal: Journal
) -> Cohort:
    """Return the cohort of all the layers, with no groups.

    `samples` are those of any layer, ascending. `covariates`, (covariates, samples), are those that all layers have.
    """
    is_in = np.array([np.isin(samples, cohort.samples) for cohort in cohorts.values()])
    _note_people(list(cohorts), is_in, journal)
    # The people of two layers may differ in allele frequencies, which must not count as variation within either.
    membership_names = [f"layer={name}" for name in cohorts]
    covariates, names = independent_covariates(
        np.vstack([covariates, is_in]), [*names, *membership_names], where="the layers", journal=Journal()
    )

    nodes = _nodes_of(cohorts, journal)
    dtype = np.result_type(*(cohort.expression for cohort in cohorts.values()))
    expression = np.zeros((len(nodes), len(samples)), dtype)
    layers = []
    needs_linear_test = []
    start = 0
    for (name, own), has_layer in zip(cohorts.items(), is_in, strict=True):
        stop = start + len(own.nodes)
        members = np.flatnonzero(has_layer)
        weight, of_layer = _fill_rows(expression[start:stop], own, members, names)
        needs_linear_test.append(of_layer)
        layers.append(
            Layer(
                name=name,
                start=start,
                stop=stop,
                members=members,
                weight=weight,
                covariates=own.covariates,
                covariate_names=own.covariate_names,
                sample_sheet=own.sample_sheet,
                standard_deviations=Phenotypes.adjust(own.expression, own.given_covariates).scale,
            )
        )
        start = stop

    _count_samples([layer.sample_sheet for layer in layers], journal)
    journal.count(samples_used=len(samples), covariates=len(covariates), layers=len(layers))
    cohort = Cohort(
        samples=samples,
        nodes=nodes,
        expression=expression,
        covariates=covariates,
        covariate_names=names,
        groups=None,
        sample_sheet=_sheet_of_everyone(layers[0].sample_sheet.genotype_ids, samples),
    )
    return replace(cohort, layers=tuple(layers), uneven=tuple(np.flatnonzero(np.hstack(needs_linear_test)).tolist()))
