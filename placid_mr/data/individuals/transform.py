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

_MOST_MISSING_IN_GENE = 0.2  # Filling in the mean shrinks a gene's slopes by its missing share.
_MOST_TIED = 0.5  # Past this a gene is mostly on or off, and normal scores do not fit it.
_SCALE, _GAPS = "Expression scale", "Missing expression"


def reasons_to_drop(gene_ids: Sequence[str], values: NDArray, as_counts: bool) -> NDArray:
    """For each of some genes the first reason that applies, or an empty string."""
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))  # Missing values go last.
    present = values.shape[1] - np.isnan(values).sum(axis=1)
    tied = np.sum(ordered == ordered[rows, present // 2, None], axis=1)
    tests = {
        "a total or a read counter's tally, not a gene": list(map(is_tally, gene_ids)),
        "a control, a decoy or a contaminant, not a gene": list(map(is_control, gene_ids)),
        f"missing in over {_MOST_MISSING_IN_GENE:.0%} of samples": (
            values.shape[1] - present > _MOST_MISSING_IN_GENE * values.shape[1]
        ),
        f"too few reads: {counts.LEAST_READS} or more in under {counts.LEAST_SHARE:.0%} of samples": (
            as_counts & ~counts.have_enough_reads(values, present)
        ),
        "constant expression": tied == present,
        f"mostly ties: one value in over {_MOST_TIED:.0%} of samples": tied > _MOST_TIED * present,
    }
    return np.select([np.asarray(failed) for failed in tests.values()], list(tests), "").astype(object)


def require_counts(where: str, negative: bool, usable: NDArray, samples: Sequence[str]) -> None:
    if negative or not len(usable):
        cause = "it has negative values" if negative else "no gene has enough reads"
        raise InputError(
            f"{where} does not hold read counts: {cause}. Use --transform rank-normal for values that are "
            "already normalised."
        )
    if len(empty := np.flatnonzero(np.fmax.reduce(usable, axis=0, initial=0) == 0)):
        raise InputError(f"{where} has no reads for {some(samples[k] for k in empty.tolist())}. Leave those out.")


def _check_scale(values: NDArray, transform: str, journal: Journal) -> None:
    if transform == "tmm":
        journal.note(said := "Expression is counts over TMM-scaled totals, then rank-normal.")
        journal.passed(_SCALE, said)
    elif spread := counts.unequal_libraries(values):
        kind = "raw counts" if counts.are_whole(values) else "raw counts, their logs or other unnormalised values"
        journal.failed(
            _SCALE,
            f"The expression looks like {kind}: whole samples differ {spread:.1f}-fold. --transform {transform} does "
            "not allow for library size, which then drowns the eQTLs. Give counts with --transform tmm, or normalise.",
        )
    elif transform == "none" and counts.are_whole(values):
        journal.failed(
            _SCALE, "The expression looks like raw counts, and effects are taken to be linear. Use --transform tmm."
        )
    else:
        journal.passed(_SCALE, f"The values look normalised. --transform is {transform}.")


def transform_in_place(values: NDArray, gene_ids: Sequence[str], transform: str, where: str, journal: Journal) -> None:
    """In place. A missing value then takes its gene's mean."""
    lowest, gaps = np.nanmin(values, axis=1), 0
    _check_scale(values, transform, journal)
    if transform == "tmm":
        values /= counts.effective_library_sizes(values)
    elif transform == "log":
        if (lowest < 0).any():
            raise InputError(
                f"{where}: gene {gene_ids[int(np.argmax(lowest < 0))]} has negative values, so --transform log cannot "
                "apply. If the values are already logged, use --transform none or rank-normal."
            )
        offset = int((lowest == 0).any())
        if offset:  # In single precision, 1 + x would lose a small x.
            np.divide(np.log1p(values, out=values), np.log(2), out=values)
        else:
            np.log2(values, out=values)
        journal.note("Expression is log2(1 + x), because it holds zeros." if offset else "Expression is log2(x).")
    for block in (values[part] for part in row_blocks(*values.shape)):
        if transform in {"rank-normal", "tmm"}:
            block[:] = normal_scores(block)
        if (missing := np.isnan(block)).any():
            np.copyto(block, np.nanmean(block, axis=1, dtype=float, keepdims=True), where=missing)
            gaps += int(missing.sum())
    journal.count(expression_values_imputed=gaps)
    journal.passed(_GAPS, "None.")
    if gaps:
        journal.note(said := f"{counted(gaps, 'missing expression value')} set to the gene's mean.")
        journal.passed(_GAPS, f"{said} That is {100 * gaps / values.size:.2g}% of those in use.")
