"""What a comparison found, as the sentences of its summary."""

from typing import TYPE_CHECKING

import pandas as pd

from placid_mr.core.errors import counted

if TYPE_CHECKING:
    from placid_mr.tables.result import ComparisonTables

# Parts of some reasons, each of which begins with "a" or "b".
LACKS = "lacks"
NOT_ASKED = "was not asked about it"
NOT_ESTIMATED = "did not estimate the pair"


def _differences(differences: pd.DataFrame, names: list[str], *, fdr: float, n_tests: int) -> list[str]:
    first, second = names
    if differences.empty:
        return [f"Neither {first} nor {second} has a significant edge, so there is nothing to compare among the edges."]
    tested = differences[differences["reason"] == ""]
    if tested.empty:
        # What stands in the way of the pairs that both estimated says more than why others lack an estimate.
        in_both = differences.dropna(subset=["effect_a", "effect_b"])
        commonest = (in_both if len(in_both) else differences)["reason"].value_counts().index[0]
        return [f"No effect could be pooled or tested between {first} (a) and {second} (b), mostly as {commonest}."]

    lines = [
        f"{tested['significant'].sum():,} of {counted(len(tested), 'effect')} differ between {first} (a) and "
        f"{second} (b) at a false discovery rate of {fdr:g}."
    ]
    if n_tests > len(differences):
        lines[0] += f" That allows for the {n_tests:,} pairs from which they were chosen."
    n_in_one = int((tested["found_in"].isin(["a", "b"]) & ~tested["significant"]).sum())
    if n_in_one:
        verb = "is" if n_in_one == 1 else "are"
        lines.append(f"{n_in_one:,} more {verb} significant in one only, which is not evidence of a difference.")
    return lines


def _replication(table: pd.DataFrame, noun: str, names: list[str]) -> list[str]:
    """Return a line for each study that has such findings."""
    lines = []
    for side, other, (name, other_name) in (("a", "b", names), ("b", "a", names[::-1])):
        found = table[table["found_in"].isin([side, "both"])]
        is_not_asked = found["reason"].str.endswith(NOT_ASKED)
        found = found[~is_not_asked]
        if found.empty:
            continue
        is_untestable = found["reason"].str.startswith(
            tuple(start for it in (other, other_name) for start in (f"in {it}, ", f"{it} {LACKS}"))
        )
        if is_untestable.all():
            reason = found["reason"].value_counts().index[0].removeprefix(f"in {other_name}, ")
            lines.append(f"The {counted(len(found), noun)} in {name} could not be tested in {other_name}: {reason}.")
            continue
        line = f"Of {counted(len(found), noun)} in {name}, {found['replicated'].sum():,} replicated in {other_name}."
        n_unestimated = int((found["reason"] == f"{other} {NOT_ESTIMATED}").sum())
        if n_unestimated:
            line += f" That run did not estimate {n_unestimated:,} of them: --pairs would."
        if is_untestable.any():
            line += f" It has no data for {is_untestable.sum():,}: the column reason says why."
        if is_not_asked.any():
            line += f" Left out are {is_not_asked.sum():,} that were not asked for."
        lines.append(line)
    return lines


def comparison_findings(comparison: "ComparisonTables") -> list[str]:
    """Return the lines that say what replicates, and how many effects differ."""
    provenance = comparison.provenance
    names = provenance["compared"]
    fdr = provenance["settings"]["fdr"]
    differences = _differences(comparison.differences, names, fdr=fdr, n_tests=provenance["counts"]["pairs_tested"])
    if "compared_as" not in provenance:  # The first folders say nothing of replication.
        return differences

    replication = _replication(comparison.differences, "edge", names)
    replication += _replication(comparison.cause_differences, "cause", names)
    replication += _replication(comparison.locus_differences, "locus edge", names)
    n_locus_edges = int(comparison.locus_differences["significant"].sum())
    if n_locus_edges:
        differences.append(f"The effects of {counted(n_locus_edges, 'locus edge')} differ: see locus_differences.tsv.")
    if provenance["compared_as"] == "layers":
        replication.append(
            "The tests allow for the people whom the layers share. In those, agreement is no independent replication."
        )
    return replication + differences if provenance["compared_as"] == "runs" else differences + replication
