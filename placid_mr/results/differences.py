"""The test of which effects differ between two groups, which share their instruments and expression scale."""

import os
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.settings import MethodSettings
from placid_mr.method.strength import STRONG_F
from placid_mr.results.labels import versions
from placid_mr.results.network import Comparison, Network, load_network
from placid_mr.stats.multiplicity import benjamini_hochberg
from placid_mr.stats.tails import Z_95
from placid_mr.tables import columns

GroupResult = Network | str | os.PathLike[str]  # a network, or the folder that holds it

_SMALLEST_P_VALUE = 1e-300  # No p-value is written as zero.
_PAIR_COLUMNS = ["source", "target"]


def _two_groups(first: GroupResult, second: GroupResult | None) -> list[Network]:
    """Return the two groups to compare: those that were given, or those of the one network that was given."""
    given = [result for result in (first, second) if result is not None]
    where = " and ".join("the network" if isinstance(result, Network) else str(result) for result in given)
    networks = [result if isinstance(result, Network) else load_network(result) for result in given]
    if len(networks) == 1:
        groups = networks[0].groups
        if len(groups) > 2:
            raise InputError(
                f"{where} has {len(groups)} groups ({some(groups)}). Give the two to compare, from groups/."
            )
        networks = list(groups.values())

    records = [network.provenance.get("group", {}) for network in networks]
    are_two_groups = len(records) == 2 and all(records)
    if not are_two_groups or records[0]["study"] != records[1]["study"]:
        raise InputError(
            f"{where}: not two groups of one run. Separate runs differ in instruments and expression scale, so their "
            "effects cannot be compared. Fit both with placid-mr run --groups, and compare that result."
        )
    if records[0]["name"] == records[1]["name"]:
        raise InputError(f"{where} are both group {records[0]['name']}. Give two different groups.")
    return networks


def _group_estimates(group: Network) -> pd.DataFrame:
    """Return a group's comparable estimates, with a column `found` that is missing unless its edge is significant."""
    assert group.comparable is not None
    found = group._significant()[_PAIR_COLUMNS].assign(found=1)
    return group.comparable.merge(found, how="left", on=_PAIR_COLUMNS)


def _paired_estimates(group_a: Network, group_b: Network) -> pd.DataFrame:
    """Return both groups' estimates of each pair that either found, in columns that end in _a and _b."""
    estimates_a = _group_estimates(group_a)
    estimates_b = _group_estimates(group_b)
    shared_columns = [*_PAIR_COLUMNS, "source_label", "target_label"]
    paired = estimates_a.merge(estimates_b, how="outer", on=shared_columns, suffixes=("_a", "_b"))
    return paired[paired["found_a"].notna() | paired["found_b"].notna()]


def _listed_in_either(paired: pd.DataFrame, column: str) -> list[list[str]]:
    """Return, for each pair, the distinct items in the two groups' cells of a comma-separated column."""
    cells = paired[f"{column}_a"].fillna("") + "," + paired[f"{column}_b"].fillna("")
    lists = []
    for cell in cells:
        items = [item for item in cell.split(",") if item]
        lists.append(list(dict.fromkeys(items)))
    return lists


def _merged_flags(paired: pd.DataFrame, testable: pd.Series) -> list[str]:
    """Return each pair's flags from both groups, with weak_instrument added if the pair cannot be tested."""
    cells = []
    for raised, is_testable in zip(_listed_in_either(paired, "flags"), testable, strict=True):
        if not is_testable:
            raised.append("weak_instrument")
        cells.append(",".join(flag for flag in columns.FLAGS if flag in raised))
    return cells


def _found_in(paired: pd.DataFrame) -> NDArray:
    """Return "a", "b" or "both" for where each pair's edge is significant, with shape (pairs,)."""
    only_in_b = paired["found_a"].isna()
    only_in_a = paired["found_b"].isna()
    return np.select([only_in_b, only_in_a], ["b", "a"], default="both")


def _test_differences(paired: pd.DataFrame, testable: pd.Series, *, n_tests: int, fdr: float) -> pd.DataFrame:
    """Return the table of differences, best first, from a z-test of each pair that is testable."""
    difference = paired["effect_a"] - paired["effect_b"]
    se = np.hypot(paired["se_a"], paired["se_b"])
    two_sided_p = 2 * special.ndtr(-np.abs(difference / se))
    p_values = np.where(testable, np.maximum(two_sided_p, _SMALLEST_P_VALUE), 1.0)
    q_values = benjamini_hochberg(p_values, n_tests)

    # A pair that is not testable gets an unbounded interval, even if one group has no estimate of it.
    centre = difference.fillna(0)
    margin = np.where(testable, Z_95 * se, np.inf)

    table = paired.assign(
        difference=difference,
        se=se,
        ci_low=centre - margin,
        ci_high=centre + margin,
        p_value=p_values,
        q_value=q_values,
        significant=q_values <= fdr,
        found_in=_found_in(paired),
        mediators=[",".join(mediators) for mediators in _listed_in_either(paired, "mediators")],
        flags=_merged_flags(paired, testable),
    )
    return columns.DIFFERENCES.frame(table.sort_values(["q_value", "p_value", "source", "target"]))


def _genes_of_comparison(genes: pd.DataFrame, differences: pd.DataFrame) -> pd.DataFrame:
    """Return a group's table of genes, with degrees that count the significant differences."""
    significant = differences[differences["significant"]]
    table = genes.assign(
        in_degree=genes["gene_id"].map(significant["target"].value_counts()).fillna(0),
        out_degree=genes["gene_id"].map(significant["source"].value_counts()).fillna(0),
        min_detectable_effect=np.nan,
    )
    return columns.GENES.frame(table)


def _group_name(group: Network) -> str:
    return group.provenance["group"]["name"]


def _merged_warnings(group_a: Network, group_b: Network, n_untestable: int) -> list[str]:
    """Return the warnings that both groups have, then each group's own, then one for the pairs not tested."""
    shared = [text for text in group_a.warnings if text in group_b.warnings]
    warnings = list(shared)
    for group in (group_a, group_b):
        warnings += [f"Group {_group_name(group)}: {text}" for text in group.warnings if text not in shared]
    if n_untestable:
        warnings.append(
            f"{counted(n_untestable, 'pair')} not tested: in one group F is below 10, or a gene does not vary."
        )
    return warnings


def compare_groups(first: GroupResult, second: GroupResult | None, fdr: float) -> Comparison:
    """Test whether each effect that either of two groups found differs between them."""
    fdr = MethodSettings(fdr=fdr).fdr  # The settings check the value.
    group_a, group_b = _two_groups(first, second)
    counts_a = group_a.provenance["counts"]
    counts_b = group_b.provenance["counts"]

    paired = _paired_estimates(group_a, group_b)
    # With a weak first stage an estimate is far from normal, and its standard error means little.
    testable = (paired["f_statistic_a"] >= STRONG_F) & (paired["f_statistic_b"] >= STRONG_F)
    # The pairs were chosen on these data, so the correction counts every pair that could have been.
    n_tests = max(counts_a["pairs_tested"], counts_b["pairs_tested"])
    differences = _test_differences(paired, testable, n_tests=n_tests, fdr=fdr)

    provenance: dict[str, Any] = {
        "versions": versions(),
        "settings": group_a.provenance["settings"] | {"fdr": fdr},
        "inputs": group_a.provenance["inputs"],
        "compared": [_group_name(group_a), _group_name(group_b)],
        "counts": {
            "samples_used": counts_a["samples_used"] + counts_b["samples_used"],
            "pairs_tested": n_tests,
            "pairs_compared": len(differences),
        },
        "warnings": _merged_warnings(group_a, group_b, n_untestable=int((~testable).sum())),
    }
    genes = _genes_of_comparison(group_a.genes, differences)
    return Comparison(differences=differences, genes=genes, provenance=provenance)
