"""Which genes can be used, and the scale that they are put on."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.rows import row_blocks
from placid_mr.data.individuals import counts
from placid_mr.io.expression import is_control, is_tally
from placid_mr.stats.ranks import normal_scores

_MAX_MISSING_IN_GENE = 0.2  # Filling in the mean shrinks a gene's slopes by its missing share.
_MAX_TIED = 0.5  # With a larger share of ties a gene is mostly on or off, and normal scores do not fit it.

# The names of two checks in the report's table of the data's health.
_SCALE_TOPIC = "Expression scale"
_MISSING_TOPIC = "Missing expression"


def _tied_with_median(values: NDArray, present: NDArray) -> NDArray:
    """Return how many samples have each gene's median value, (genes,).

    `values` is (genes, samples), and `present` counts each gene's values. A value that over half of the samples share
    must be the median.
    """
    ordered = np.sort(values, axis=1)  # Missing values go last.
    medians = ordered[np.arange(len(values)), present // 2]
    return np.sum(ordered == medians[:, None], axis=1)


def reasons_to_drop(gene_ids: Sequence[str], values: NDArray, *, as_counts: bool) -> NDArray:
    """Return the first reason to drop each gene, or an empty string, (genes,). `values` is (genes, samples)."""
    samples = values.shape[1]
    missing = np.isnan(values).sum(axis=1)
    present = samples - missing
    tied = _tied_with_median(values, present)

    failures = {
        "a total or a read counter's tally, not a gene": np.array([is_tally(gene) for gene in gene_ids]),
        "a control, a decoy or a contaminant, not a gene": np.array([is_control(gene) for gene in gene_ids]),
        f"missing in over {_MAX_MISSING_IN_GENE:.0%} of samples": missing > _MAX_MISSING_IN_GENE * samples,
    }
    if as_counts:
        reason = f"too few reads: {counts.MIN_READS} or more in under {counts.MIN_SHARE_WITH_READS:.0%} of samples"
        failures[reason] = ~counts.have_enough_reads(values, present)
    failures["constant expression"] = tied == present
    failures[f"mostly ties: one value in over {_MAX_TIED:.0%} of samples"] = tied > _MAX_TIED * present
    return np.select(list(failures.values()), list(failures), default="").astype(object)


def require_counts(values: NDArray, sample_ids: Sequence[str], *, has_negative: bool, where: str) -> None:
    """Raise an InputError unless the expression holds read counts, with some reads in every sample.

    `values` is (usable genes, samples). `has_negative` is of the whole matrix, as it was read.
    """
    if has_negative or len(values) == 0:
        cause = "it has negative values" if has_negative else "no gene has enough reads"
        raise InputError(
            f"{where} does not hold read counts: {cause}. Use --transform rank-normal for values that are "
            "already normalised."
        )
    largest_counts = np.fmax.reduce(values, axis=0, initial=0)
    without_reads = [name for name, largest in zip(sample_ids, largest_counts, strict=True) if largest == 0]
    if without_reads:
        raise InputError(f"{where} has no reads for {some(without_reads)}. Leave those out.")


def _check_scale(values: NDArray, transform: str, journal: Journal) -> None:
    """Tell the journal whether the transform suits the values, (genes, samples)."""
    if transform == "tmm":
        text = "Expression is counts over TMM-scaled totals, then rank-normal."
        journal.note(text)
        journal.passed(_SCALE_TOPIC, text)
        return

    fold = counts.unequal_libraries(values)
    if fold is not None:
        kind = "raw counts" if counts.are_raw_counts(values) else "raw counts, their logs or other unnormalised values"
        journal.failed(
            _SCALE_TOPIC,
            f"The expression looks like {kind}: whole samples differ {fold:.1f}-fold. --transform {transform} does "
            "not allow for library size, which then drowns the eQTLs. Give counts with --transform tmm, or normalise.",
        )
    elif transform == "none" and counts.are_raw_counts(values):
        journal.failed(
            _SCALE_TOPIC,
            "The expression looks like raw counts, and effects are taken to be linear. Use --transform tmm.",
        )
    else:
        journal.passed(_SCALE_TOPIC, f"The values look normalised. --transform is {transform}.")


def _log_in_place(values: NDArray, gene_ids: Sequence[str], *, where: str, journal: Journal) -> None:
    """Replace each value x by log₂(x), or by log₂(1 + x) if any value is zero."""
    lowest = np.nanmin(values, axis=1)
    negative_genes = np.flatnonzero(lowest < 0)
    if len(negative_genes):
        raise InputError(
            f"{where}: gene {gene_ids[negative_genes[0]]} has negative values, so --transform log cannot "
            "apply. If the values are already logged, use --transform none or rank-normal."
        )
    if (lowest == 0).any():
        np.log1p(values, out=values)  # In single precision, 1 + x would lose a small x.
        np.divide(values, np.log(2), out=values)
        journal.note("Expression is log2(1 + x), because it holds zeros.")
    else:
        np.log2(values, out=values)
        journal.note("Expression is log2(x).")


def _impute_in_place(values: NDArray) -> int:
    """Set each missing value to its gene's mean, and return how many there were."""
    is_missing = np.isnan(values)
    if not is_missing.any():
        return 0
    means = np.nanmean(values, axis=1, dtype=float, keepdims=True)
    np.copyto(values, means, where=is_missing)
    return int(is_missing.sum())


def _note_imputed(imputed: int, total: int, journal: Journal) -> None:
    journal.count(expression_values_imputed=imputed)
    if imputed == 0:
        journal.passed(_MISSING_TOPIC, "None.")
        return
    text = f"{counted(imputed, 'missing expression value')} set to the gene's mean."
    journal.note(text)
    journal.passed(_MISSING_TOPIC, f"{text} That is {100 * imputed / total:.2g}% of those in use.")


def transform_in_place(values: NDArray, gene_ids: Sequence[str], transform: str, where: str, journal: Journal) -> None:
    """Put the values, (genes, samples), on the scale of `transform`. A missing value then takes its gene's mean."""
    _check_scale(values, transform, journal)
    if transform == "tmm":
        values /= counts.effective_library_sizes(values)
    elif transform == "log":
        _log_in_place(values, gene_ids, where=where, journal=journal)

    imputed = 0
    for block in row_blocks(*values.shape):
        if transform in {"rank-normal", "tmm"}:
            values[block] = normal_scores(values[block])
        imputed += _impute_in_place(values[block])
    _note_imputed(imputed, values.size, journal)
