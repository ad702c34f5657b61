"""The method alone, on the caller's own arrays or DataFrames."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal
from placid_mr.core.scales import AS_GIVEN
from placid_mr.core.settings import MethodSettings
from placid_mr.data.individuals.covariates import dummy_coded, independent_covariates
from placid_mr.io.covariates import Covariate
from placid_mr.io.expression import check_gene_ids
from placid_mr.io.tables.tables import refuse_repeats
from placid_mr.method.anchors import NO_GENE, Fitting, assign_genes
from placid_mr.method.results import Problem
from placid_mr.results.labelling import Labeller, Labels
from placid_mr.results.network import Network
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.screening import as_calls


@dataclass(frozen=True)
class Variables:
    name: str
    rows: NDArray  # (variables, samples), a view of the caller's data where that is possible
    labels: list[Any]

    @classmethod
    def of(cls, data: Any, name: str) -> "Variables":
        data = data.to_frame() if isinstance(data, pd.Series) else data
        try:
            values = np.ma.filled(data.astype(float), np.nan) if np.ma.isMA(data) else np.asarray(data)
            if values.dtype.kind not in "fiub":
                values = (
                    data.to_numpy(float, na_value=np.nan) if isinstance(data, pd.DataFrame) else values.astype(float)
                )
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must hold only numbers ({error}). Move IDs into the index.") from None
        if values.ndim not in (1, 2) or not values.size:
            raise InputError(f"{name} has shape {values.shape}. Expected samples in rows and at least one column.")
        rows = np.atleast_2d(values.T.astype(np.uint8) if values.dtype.kind == "b" else values.T)
        labels = list(data.columns) if isinstance(data, pd.DataFrame) else list(range(len(rows)))
        if not (finite := np.isfinite(rows)).all():
            column, sample = np.argwhere(~finite)[0]
            row = data.index[sample] if isinstance(data, pd.DataFrame) else sample
            raise InputError(
                f"{name} is missing or infinite in column {labels[column]}, row {row}. Impute or drop such values, "
                "or use placid_mr.run, which has rules for them."
            )
        return cls(name, rows, labels)

    def place_of(self, wanted: list[Any]) -> list[int]:
        places = {str(label): place for place, label in enumerate(self.labels)}
        if unknown := [label for label in wanted if str(label) not in places]:
            raise InputError(f"anchors names {some(unknown)}, but the columns of {self.name} are {some(self.labels)}.")
        return [places[str(label)] for label in wanted]


def _names_samples(table: Any) -> bool:
    return isinstance(table, pd.DataFrame | pd.Series) and not table.index.equals(pd.RangeIndex(len(table)))


def in_same_order(reference: Any, other: Any, name: str, reference_name: str = "X") -> Any:
    """Rows of two labelled tables are joined by their index; anything else goes by position."""
    labelled = all(isinstance(table, pd.DataFrame | pd.Series) for table in (reference, other))
    if labelled and not reference.index.equals(other.index):
        ours, theirs = reference.index, other.index
        if len(ours) == len(theirs) and ours.is_unique and theirs.is_unique and ours.isin(theirs).all():
            return other.loc[ours]
        if _names_samples(reference) and _names_samples(other):
            raise InputError(
                f"{reference_name} and {name} have different samples in their index: [{some(ours, 3)}] and "
                f"[{some(theirs, 3)}]. Give both the same samples, each once."
            )
    if np.ndim(reference) and np.ndim(other) and len(reference) != len(other):
        raise InputError(
            f"{reference_name} has {len(reference)} rows and {name} has {len(other)}. Put the same samples in rows."
        )
    return other


def _covariate_rows(covariates: Any, samples: int, journal: Journal) -> NDArray:
    if covariates is None or not np.size(covariates):
        return independent_covariates(np.empty((0, samples)), [], "X and Y", journal)[0]
    if not np.ndim(covariates) and not isinstance(covariates, Mapping):
        raise InputError(f"covariates must be an array or a DataFrame, not {covariates!r}. For files, use run.")
    coded = []
    for name, column in pd.DataFrame(covariates).infer_objects().items():
        levels = None
        if not pd.api.types.is_numeric_dtype(column):
            codes, found = pd.factorize(column, sort=True)
            column, levels = (
                pd.Series(np.where(codes < 0, np.nan, codes), column.index, name=name),
                list(map(str, found)),
            )
        coded.append(Covariate("covariates", str(name), Variables.of(column, "covariates").rows[0], levels))
    return independent_covariates(*dummy_coded(coded, np.arange(samples)), "covariates", journal)[0]


def _labels(instruments: Variables, genes: Variables, used: NDArray, anchors: NDArray, varies: NDArray) -> Labels:
    ids = list(map(str, genes.labels))
    reason = np.where(varies, "", "constant, or wholly explained by the covariates")
    table = pd.DataFrame({"gene_id": ids, "label": ids, "chrom": "", "start": np.nan, "end": np.nan, "reason": reason})
    table = table.assign(kind="gene", scale=AS_GIVEN)
    rows = instruments.rows
    frequency = np.where((rows.min(axis=1) >= 0) & (rows.max(axis=1) <= 2), rows.mean(axis=1) / 2, np.nan)
    variants = pd.DataFrame({"variant_id": list(map(str, instruments.labels)), "anchor": anchors}).assign(
        chrom="", pos=np.nan, effect_allele="", other_allele="", maf=np.minimum(frequency, 1 - frequency)
    )
    return Labels(table, used, variants, [[] for _ in anchors], {}, {})


def fit_arrays(
    X: Any,
    Y: Any,
    anchors: Mapping[Any, Any] | None,
    covariates: Any,
    settings: MethodSettings,
    journal: Journal,
    threads: int,
) -> Network:
    Y = in_same_order(X, Y, "Y")
    instruments, genes = Variables.of(X, "X"), Variables.of(Y, "Y")
    refuse_repeats(list(map(str, instruments.labels)), "column", "X")
    check_gene_ids(list(map(str, genes.labels)), "Y", journal)
    samples = genes.rows.shape[1]
    reference, its_name = (Y, "Y") if _names_samples(Y) else (X, "X")
    adjusted_for = _covariate_rows(in_same_order(reference, covariates, "covariates", its_name), samples, journal)
    phenotypes, values = Phenotypes.adjust(genes.rows, adjusted_for), as_calls(instruments.rows)
    varies, expression = phenotypes.scale > 0, genes.rows
    if not varies.all():
        phenotypes = Phenotypes.adjust(expression := expression[varies], adjusted_for)

    if anchors is not None and not hasattr(anchors, "items"):
        raise InputError(f"anchors must map columns of X to columns of Y, not be a {type(anchors).__name__}.")
    given = {} if anchors is None else dict(anchors.items())
    anchored, owners = instruments.place_of(list(given)), np.array(genes.place_of(list(given.values())), int)
    gene_of = np.full(len(values), NO_GENE)
    gene_of[anchored] = np.where(varies[owners], np.cumsum(varies)[owners] - 1, NO_GENE)
    if orphans := [index for index, gene in zip(anchored, owners, strict=True) if not varies[gene]]:
        values = values.copy()
        values[orphans] = 0  # The anchor of a dropped gene must not pass to another.

    instruments_of = {}
    if settings.method == "robust" and varies.any():
        instruments_of = assign_genes(phenotypes, values, gene_of, settings, journal, threads)
    elif given:
        journal.note("Method paper ignores anchors.")
    problem = Problem(phenotypes, values, sparse.csc_array((len(expression),) * 2, dtype=bool))
    fitting = Fitting(problem, instruments_of, settings, journal, threads)
    journal.count(
        candidates=len(values), genes_input=len(varies), genes_used=varies.sum(), covariates=len(adjusted_for)
    )
    labels = _labels(instruments, genes, np.flatnonzero(varies), gene_of, varies)
    return Labeller(fitting.fit(), labels, settings, journal, problem).network_of(expression, adjusted_for)
