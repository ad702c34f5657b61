"""The people and genes of a run: matched, filtered, transformed and given their covariates."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from placid_mr.errors import InputError, counted, some
from placid_mr.io.covariates import Covariate
from placid_mr.io.expression import Expression, is_tally
from placid_mr.io.ids import Samples
from placid_mr.journal import Journal
from placid_mr.limits import MIN_RESIDUAL_DF, MIN_SAMPLES
from placid_mr.method.factors import leading_components
from placid_mr.method.panel import Panel, covariate_basis
from placid_mr.settings import Settings

_MOST_MISSING_IN_GENE = 0.2
_MOST_MISSING_IN_SAMPLE = 0.5
_MOST_TIED = 0.5
_LARGE_COUNT = 10
_GENES_PER_PC = 100


@dataclass(frozen=True)
class Cohort:
    samples: NDArray  # places in the genotype source
    genes: pd.DataFrame  # every input gene; `reason` is empty for those in use
    used: NDArray  # rows of `genes`, in the order of `expression`
    expression: NDArray  # (genes in use, samples)
    covariates: NDArray  # (covariates, samples)
    groups: NDArray | None

    def panel(self) -> Panel:
        return Panel.adjust(self.expression, self.covariates)

    def genes_in_use(self) -> pd.DataFrame:
        return self.genes.iloc[self.used].reset_index(drop=True)

    def place_in_use(self, rows: NDArray) -> NDArray:
        """Rows of `genes` as rows of `expression`, with −1 for a gene not in use."""
        places = np.full(len(self.genes), -1)
        places[self.used] = np.arange(len(self.used))
        return places[rows]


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


def _match_samples(
    expression: Expression, genotyped: Samples, covariates: Sequence[Covariate], choices: Choices, journal: Journal
) -> tuple[NDArray, NDArray]:
    """Columns of the expression, and the same people's places in the genotypes, in the genotypes' order."""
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
    gaps = np.isnan(expression.values)
    measured = ~gaps.all(axis=1)
    passes = {
        "most of their expression is missing": gaps[measured].sum(axis=0) <= _MOST_MISSING_IN_SAMPLE * measured.sum()
    }
    if choices.keep is not None:
        passes["not in --keep"] = np.isin(places, choices.keep)
    if choices.groups is not None:
        passes["in no group"] = np.isin(places, list(choices.groups))
    for where in dict.fromkeys(covariate.where for covariate in covariates):
        values = np.array([covariate.values[places] for covariate in covariates if covariate.where == where])
        passes[f"a covariate is missing in {where}"] = ~np.isnan(values).any(axis=0)
    for reason, passed in passes.items():
        if dropped := int((~passed[columns]).sum()):
            tell = journal.warn if "missing" in reason and dropped > 0.1 * len(columns) else journal.note
            tell(f"{counted(dropped, 'sample')} dropped: {reason}.")
            columns = columns[passed[columns]]
            require_enough_samples(len(columns), 0, f"{expression.where}, after dropping {dropped} ({reason})")
    require_enough_samples(len(columns), 0, f"{expression.where}, matched with the genotypes")
    journal.count(samples_used=len(columns))
    return columns, places[columns]


def _reason_to_drop(gene_id: str, values: NDArray) -> str:
    if is_tally(gene_id):
        return "a total or a read counter's tally, not a gene"
    present = values[~np.isnan(values)]
    if len(values) - len(present) > _MOST_MISSING_IN_GENE * len(values):
        return f"missing in over {_MOST_MISSING_IN_GENE:.0%} of samples"
    ordered = np.sort(present)
    if ordered[0] == ordered[-1]:
        return "constant expression"
    mostly_tied = (ordered == ordered[len(ordered) // 2]).mean() > _MOST_TIED
    return f"mostly ties: one value in over {_MOST_TIED:.0%} of samples" if mostly_tied else ""


def _rank_normal(values: NDArray) -> NDArray:
    """Tied values share their mean rank."""
    _, level, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return special.ndtri((np.cumsum(sizes) - sizes / 2) / len(values))[level]


def _looks_like_counts(values: NDArray) -> bool:
    return bool(np.nanmin(values) >= 0 and np.nanmax(values) >= _LARGE_COUNT and np.mean(values % 1 > 0) < 0.5)


def _transform(values: NDArray, gene_ids: Sequence[str], transform: str, where: str, journal: Journal) -> None:
    """In place. A missing value then takes its gene's mean."""
    lowest, gaps = np.nanmin(values, axis=1), np.isnan(values)
    if transform == "log":
        if (lowest < 0).any():
            raise InputError(
                f"{where}: gene {gene_ids[int(np.argmax(lowest < 0))]} has negative values, so --transform log cannot "
                "apply. If the values are already logged, use --transform none or rank-normal."
            )
        offset = int((lowest == 0).any())
        np.log2(values + offset, out=values)
        journal.note("Expression is log2(1 + x), because it holds zeros." if offset else "Expression is log2(x).")
    elif transform == "none" and _looks_like_counts(values):
        journal.warn(
            "The expression looks like raw counts, and --transform is none. Effects are assumed to be linear: "
            "normalise for library size, and use --transform rank-normal or log."
        )
    for row, missing in zip(values, gaps, strict=True):
        if transform == "rank-normal":
            row[~missing] = _rank_normal(row[~missing])
        if missing.any():
            row[missing] = row[~missing].mean()
    journal.count(expression_values_imputed=gaps.sum())
    if gaps.any():
        journal.note(f"{counted(int(gaps.sum()), 'missing expression value')} set to the gene's mean.")


def independent_covariates(rows: NDArray, names: Sequence[str], where: str, journal: Journal) -> NDArray:
    """Without those that are constant or follow from earlier ones."""
    redundant = covariate_basis(rows)[1]
    # With more covariates than samples some are redundant by arithmetic alone, which is no excuse.
    saturated = len(rows) - len(redundant) >= rows.shape[1] - 1
    require_enough_samples(rows.shape[1], len(rows) if saturated else len(rows) - len(redundant), where)
    if redundant:
        journal.note(f"Covariates dropped as constant or collinear: {some((names[row] for row in redundant), 50)}.")
    return np.delete(rows, redundant, axis=0)


def dummy_coded(covariates: Sequence[Covariate], samples: NDArray) -> tuple[NDArray, list[str]]:
    """A category becomes one dummy for each level but its first."""
    rows, names = [], []
    for covariate in covariates:
        values = covariate.values[samples]
        levels = np.unique(values)[1:] if covariate.levels else np.empty(0)
        if covariate.levels and len(levels) >= max(len(samples) // 2, 1):
            raise InputError(
                f"{covariate.where}: covariate {covariate.name} has {len(levels) + 1} different texts for "
                f"{len(samples)} samples, too many for a category. Remove it if it is an ID."
            )
        if covariate.levels and len(levels):
            rows += [values == level for level in levels]
            names += [f"{covariate.name}={covariate.levels[int(level)]}" for level in levels]
        else:
            rows.append(values)
            names.append(covariate.name)
    return np.array(rows, float).reshape(len(rows), len(samples)), names


def _expression_pcs(values: NDArray, covariates: NDArray, count: int, where: str, journal: Journal) -> NDArray:
    require_enough_samples(values.shape[1], len(covariates) + count, f"{where} with --expression-pcs {count}")
    if count > len(values) // 2:
        raise InputError(
            f"--expression-pcs {count} would remove most of the signal in the {len(values)} genes of {where}. "
            f"Use at most {len(values) // 2}."
        )
    if len(values) < _GENES_PER_PC * count:
        journal.warn(
            f"--expression-pcs {count} is many for {len(values):,} genes. Each PC then carries single genes' eQTLs to "
            "the others, which makes false edges. Leave it out, or give the whole matrix and narrow it with --select."
        )
    return leading_components(Panel.adjust(values, covariates).genes, count)[1]


def build_cohort(
    expression: Expression,
    genes: pd.DataFrame,
    genotyped: Samples,
    covariates: Sequence[Covariate],
    choices: Choices,
    settings: Settings,
    journal: Journal,
) -> Cohort:
    columns, samples = _match_samples(expression, genotyped, covariates, choices, journal)
    reasons = np.array(
        [_reason_to_drop(gene, row[columns]) for gene, row in zip(expression.genes, expression.values, strict=True)],
        object,
    )
    usable = np.flatnonzero(reasons == "")
    values = expression.values[np.ix_(usable, columns)]
    if len(usable):
        _transform(values, genes["gene_id"].iloc[usable].tolist(), settings.transform, expression.where, journal)

    rows, names = dummy_coded(covariates, samples)
    groups = None if choices.groups is None else np.array([choices.groups[sample] for sample in samples])
    if groups is not None:  # So that a difference in level between groups is not taken for an eQTL.
        others = np.unique(groups)[1:]
        rows, names = (np.vstack([rows, groups == others[:, None]]), [*names, *(f"group={name}" for name in others)])
    where = " and ".join(dict.fromkeys(covariate.where for covariate in covariates)) or expression.where
    rows = independent_covariates(rows, names, where, journal)
    if settings.expression_pcs:  # From all usable genes: a few selected ones would be their own PCs.
        rows = np.vstack([rows, _expression_pcs(values, rows, settings.expression_pcs, expression.where, journal)])

    if choices.select is not None:
        reasons[np.setdiff1d(usable, choices.select)] = "not in --select"
        values = values[reasons[usable] == ""]
    if len(rows):
        explained = Panel.adjust(values, rows).scale == 0
        reasons[np.flatnonzero(reasons == "")[explained]] = "wholly explained by the covariates"
        values = values[~explained]
    for reason, count in Counter(reasons[reasons != ""]).items():
        journal.note(f"{counted(count, 'gene')} dropped: {reason}.")
    journal.count(genes_input=len(genes), genes_used=len(values), covariates=len(rows))
    return Cohort(samples, genes.assign(reason=reasons), np.flatnonzero(reasons == ""), values, rows, groups)
