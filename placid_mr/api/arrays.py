"""The method alone, on the caller's own arrays or DataFrames."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal
from placid_mr.core.methods import abilities_of
from placid_mr.core.scales import AS_GIVEN
from placid_mr.core.settings import MethodSettings
from placid_mr.data.individuals.covariates import dummy_coded, independent_covariates
from placid_mr.data.nodes import GENE, Nodes
from placid_mr.datasets.individuals.fits import with_first_stages
from placid_mr.datasets.instruments import instruments_in_use
from placid_mr.instruments.selection import Selection
from placid_mr.io.covariates import Covariate
from placid_mr.io.expression import check_gene_ids
from placid_mr.io.tables.tables import refuse_repeats
from placid_mr.loci.weighing import Weighing
from placid_mr.method.anchors import NO_GENE, assign_genes
from placid_mr.method.estimator import estimator_for, fit_without_loci
from placid_mr.method.results import Problem
from placid_mr.results.edges import EdgeTables
from placid_mr.results.labelling import label_network
from placid_mr.results.labels import Labels
from placid_mr.results.network import Network
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.screening import as_calls
from placid_mr.tables.result import INDIVIDUALS, Individuals


def _as_numbers(data: Any, name: str) -> NDArray:
    try:
        values = np.ma.filled(data.astype(float), np.nan) if np.ma.isMA(data) else np.asarray(data)
        if values.dtype.kind in "fiub":
            return values
        if isinstance(data, pd.DataFrame):
            return data.to_numpy(float, na_value=np.nan)
        return values.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold only numbers ({error}). Move IDs into the index.") from None


@dataclass(frozen=True)
class Variables:
    """The columns of one of the caller's arguments."""

    name: str
    rows: NDArray  # (variables, samples), a view of the caller's data where that is possible
    labels: list[Any]

    @classmethod
    def of(cls, data: Any, name: str) -> "Variables":
        if isinstance(data, pd.Series):
            data = data.to_frame()
        values = _as_numbers(data, name)
        if values.ndim not in (1, 2) or not values.size:
            raise InputError(f"{name} has shape {values.shape}. Expected samples in rows and at least one column.")
        if values.dtype.kind == "b":
            values = values.astype(np.uint8)
        rows = np.atleast_2d(values.T)
        is_table = isinstance(data, pd.DataFrame)
        labels = list(data.columns) if is_table else list(range(len(rows)))
        is_finite = np.isfinite(rows)
        if not is_finite.all():
            column, sample = np.argwhere(~is_finite)[0]
            row = data.index[sample] if is_table else sample
            raise InputError(
                f"{name} is missing or infinite in column {labels[column]}, row {row}. Impute or drop such values, "
                "or use placid_mr.run, which has rules for them."
            )
        return cls(name=name, rows=rows, labels=labels)

    @property
    def ids(self) -> list[str]:
        return [str(label) for label in self.labels]

    def columns_named(self, wanted: list[Any]) -> NDArray:
        column_of = {name: column for column, name in enumerate(self.ids)}
        unknown = [label for label in wanted if str(label) not in column_of]
        if unknown:
            raise InputError(f"anchors names {some(unknown)}, but the columns of {self.name} are {some(self.labels)}.")
        return np.array([column_of[str(label)] for label in wanted], int)


def _has_an_index(table: Any) -> bool:
    return isinstance(table, pd.DataFrame | pd.Series)


def _names_samples(table: Any) -> bool:
    return _has_an_index(table) and not table.index.equals(pd.RangeIndex(len(table)))


def in_same_order(reference: Any, other: Any, name: str, reference_name: str = "X") -> Any:
    """Return `other` with its rows in the order of `reference`: by index if both have one, and else by position."""
    if _has_an_index(reference) and _has_an_index(other) and not reference.index.equals(other.index):
        wanted = reference.index
        given = other.index
        if len(wanted) == len(given) and wanted.is_unique and given.is_unique and wanted.isin(given).all():
            return other.loc[wanted]
        if _names_samples(reference) and _names_samples(other):
            raise InputError(
                f"{reference_name} and {name} have different samples in their index: [{some(wanted, 3)}] and "
                f"[{some(given, 3)}]. Give both the same samples, each once."
            )
    if np.ndim(reference) and np.ndim(other) and len(reference) != len(other):
        raise InputError(
            f"{reference_name} has {len(reference)} rows and {name} has {len(other)}. Put the same samples in rows."
        )
    return other


def _covariate(name: Any, column: pd.Series) -> Covariate:
    """A column that is not numeric is a category, whose values become the numbers of its levels."""
    levels = None
    if not pd.api.types.is_numeric_dtype(column):
        codes, distinct = pd.factorize(column, sort=True)
        levels = [str(level) for level in distinct]
        column = pd.Series(np.where(codes < 0, np.nan, codes), column.index, name=name)
    [values] = Variables.of(column, "covariates").rows
    return Covariate(where="covariates", name=str(name), values=values, levels=levels)


def _covariate_rows(covariates: Any, samples: int, journal: Journal) -> NDArray:
    """Return (covariates, samples), dummy coded, and without any that the others explain."""
    if covariates is None or not np.size(covariates):
        rows, _ = independent_covariates(np.empty((0, samples)), [], "X and Y", journal)
        return rows
    if not np.ndim(covariates) and not isinstance(covariates, Mapping):
        raise InputError(f"covariates must be an array or a DataFrame, not {covariates!r}. For files, use run.")
    given = [_covariate(name, column) for name, column in pd.DataFrame(covariates).infer_objects().items()]
    rows, names = dummy_coded(given, np.arange(samples))
    rows, _ = independent_covariates(rows, names, "covariates", journal)
    return rows


def _variant_table(instruments: Variables, anchors: NDArray) -> pd.DataFrame:
    """An instrument has a frequency only if its values could be counts of an allele."""
    rows = instruments.rows
    could_be_genotypes = (rows.min(axis=1) >= 0) & (rows.max(axis=1) <= 2)
    frequency = np.where(could_be_genotypes, rows.mean(axis=1) / 2, np.nan)
    table = pd.DataFrame({"variant_id": instruments.ids, "anchor": anchors})
    return table.assign(
        chrom="", pos=np.nan, effect_allele="", other_allele="", maf=np.minimum(frequency, 1 - frequency)
    )


def _nodes(genes: Variables, varies: NDArray) -> Nodes:
    reason = np.where(varies, "", "constant, or wholly explained by the covariates")
    table = pd.DataFrame({"gene_id": genes.ids, "label": genes.ids, "reason": reason})
    table = table.assign(kind=GENE, scale=AS_GIVEN, chrom="", start=np.nan, end=np.nan)
    return Nodes.of(table, used=np.flatnonzero(varies))


def _anchored_columns(anchors: Any, instruments: Variables, genes: Variables) -> tuple[NDArray, NDArray]:
    """Return the columns of X that have an anchor, and each one's column of Y."""
    if anchors is not None and not hasattr(anchors, "items"):
        raise InputError(f"anchors must map columns of X to columns of Y, not be a {type(anchors).__name__}.")
    given = {} if anchors is None else dict(anchors.items())
    return instruments.columns_named(list(given)), genes.columns_named(list(given.values()))


def fit_arrays(
    X: Any,
    Y: Any,
    *,
    anchors: Mapping[Any, Any] | None,
    covariates: Any,
    settings: MethodSettings,
    journal: Journal,
    threads: int,
) -> Network:
    Y = in_same_order(X, Y, "Y")
    instruments = Variables.of(X, "X")
    genes = Variables.of(Y, "Y")
    refuse_repeats(instruments.ids, "column", "X")
    check_gene_ids(genes.ids, "Y", journal)
    if _names_samples(Y):
        covariates = in_same_order(Y, covariates, "covariates", reference_name="Y")
    else:
        covariates = in_same_order(X, covariates, "covariates")
    covariate_rows = _covariate_rows(covariates, genes.rows.shape[1], journal)

    expression = genes.rows
    phenotypes = Phenotypes.adjust(expression, covariate_rows)
    varies = phenotypes.scale > 0
    if not varies.all():
        expression = expression[varies]
        phenotypes = Phenotypes.adjust(expression, covariate_rows)
    nodes = _nodes(genes, varies)

    values = as_calls(instruments.rows)
    anchored, anchor_columns = _anchored_columns(anchors, instruments, genes)
    anchor_of = np.full(len(values), NO_GENE)
    anchor_of[anchored] = np.where(varies[anchor_columns], nodes.at_rows(anchor_columns), NO_GENE)
    orphans = anchored[~varies[anchor_columns]]
    if len(orphans):  # The instrument of a dropped gene must not pass to another.
        values = values.copy()
        values[orphans] = 0

    instruments_of = {}
    if abilities_of(settings).uses_anchors and len(nodes):
        instruments_of = assign_genes(
            phenotypes, values, anchors=anchor_of, settings=settings, journal=journal, threads=threads
        )
    elif len(anchored):
        journal.note("Method paper ignores anchors.")
    journal.count(
        candidates=len(values),
        genes_input=len(varies),
        genes_used=len(nodes),
        covariates=len(covariate_rows),
        samples_used=phenotypes.n,
    )

    none_untested = sparse.csc_array((len(nodes), len(nodes)), dtype=bool)
    problem = Problem(phenotypes=phenotypes, instruments=values, untested=none_untested)
    fit = fit_without_loci(estimator_for(problem, instruments_of, settings, journal, threads=threads))

    table = _variant_table(instruments, anchor_of)
    labels = Labels(
        nodes=nodes,
        selection=Selection(table=table, locus_genes=[[] for _ in anchor_of], notes={}),
        first_stages=with_first_stages(instruments_in_use(table, fit.instruments_of), problem, settings.degree),
        analysed=INDIVIDUALS,
        standard_deviations=phenotypes.scale,
    )
    network = label_network(EdgeTables(fit=fit, weighing=Weighing(), labels=labels, settings=settings), journal)
    individuals = Individuals(
        expression=dict(zip(nodes.ids, expression, strict=True)),
        instruments=dict(zip(instruments.ids, values, strict=True)),
        covariates=covariate_rows,
    )
    return replace(network, _individuals=individuals)
