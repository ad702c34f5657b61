"""Which genes can be used, and the scale that they are put on."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.errors import InputError, counted
from placid_mr.io.expression import is_tally
from placid_mr.journal import Journal

_MOST_MISSING_IN_GENE = 0.2
_MOST_TIED = 0.5
_LARGE_COUNT = 10


def reason_to_drop(gene_id: str, values: NDArray) -> str:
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
    order, scores = values.argsort(), np.empty(len(values))
    ordered = values[order]
    scores[order] = special.ndtri(
        (ordered.searchsorted(ordered) + ordered.searchsorted(ordered, "right")) / 2 / len(values)
    )
    return scores


def _looks_like_counts(values: NDArray) -> bool:
    return bool(np.nanmin(values) >= 0 and np.nanmax(values) >= _LARGE_COUNT and np.mean(values % 1 > 0) < 0.5)


def transform_in_place(values: NDArray, gene_ids: Sequence[str], transform: str, where: str, journal: Journal) -> None:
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
