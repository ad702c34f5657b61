"""Groups fitted on the same instruments and expression scale, and the test of their differences."""

import os
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.settings import MethodSettings
from placid_mr.method.anchors import Fitting
from placid_mr.method.strength import STRONG_F
from placid_mr.results.labelling import Labeller, Labels, versions
from placid_mr.results.network import Comparison, Network, load_network
from placid_mr.stats.multiplicity import benjamini_hochberg
from placid_mr.stats.tails import Z_95
from placid_mr.tables import columns

GroupResult = Network | str | os.PathLike[str]  # a network, or the folder that holds it
FittedGroup = tuple[Fitting, Labeller, Network]
_Pair = tuple[int, int]  # the indices of a source and a target

_SMALLEST_P_VALUE = 1e-300  # No p-value is written as zero.
_PAIR_COLUMNS = ["source", "target"]


def labels_within(labels: Labels, group: Fitting, pooled: Fitting) -> Labels:
    """Return the labels for one group, from those of all samples. The instruments get the group's own frequencies."""
    frequency = group.problem.instruments.mean(axis=1, dtype=float) / 2  # (instruments,)
    maf = np.minimum(frequency, 1 - frequency)
    # The scan's p-values are of all samples. Once they are dropped, the labeller works out the group's own.
    instruments = labels.instruments.drop(columns="log_p").assign(maf=maf)
    # These notes are the reason that is given if a regulator of all samples is not one in this group.
    regulator_notes = dict.fromkeys(pooled.instruments_of, "it or its instruments do not vary in this group")
    return replace(labels, instruments=instruments, notes=dict(labels.notes) | regulator_notes, listed=False)


def _significant_in_any(labellers: list[Labeller], fdr: float) -> set[_Pair]:
    pairs: set[_Pair] = set()
    for labeller in labellers:
        pairs.update((pair.source, pair.target) for pair in labeller.fit.pairs if pair.q_value <= fdr)
    return pairs


def _ancestral_in_any(labellers: list[Labeller]) -> list[_Pair]:
    """Return the ancestral pairs of all the groups: each group's first, then each group's second, and so on."""
    pairs: list[_Pair] = []
    for of_one_rank in zip_longest(*(labeller.fit.ancestral_pairs for labeller in labellers)):
        pairs.extend(pair for pair in of_one_rank if pair is not None)
    return pairs


def _possibly_direct_in_any(labellers: list[Labeller]) -> set[_Pair]:
    """Return the pairs that some group did not rule out in a joint fit, and those from their mediators."""
    pairs: set[_Pair] = set()
    for labeller in labellers:
        for pair in labeller.fit.pairs:
            if pair.test != "joint":
                pairs.update((regulator, pair.target) for regulator in (pair.source, *pair.mediators))
    return pairs


def with_comparable(fitted: dict[str, FittedGroup], pooled: Fitting, study: str) -> dict[str, Network]:
    """Return each group's own network, with its estimate of every pair that any group found.

    `study` is the fingerprint by which a comparison knows two groups of one run. A group's warnings that are not
    already those of all samples are passed on to the pooled journal.
    """
    labellers = [labeller for _, labeller, _ in fitted.values()]
    significant = _significant_in_any(labellers, pooled.settings.fdr)
    # All groups use one ancestral graph, so that a direct effect means the same in each.
    ancestral = _ancestral_in_any(labellers)
    possibly_direct = _possibly_direct_in_any(labellers)
    pooled_warnings = set(pooled.journal.warnings)

    networks = {}
    for name, (fitting, labeller, network) in fitted.items():
        estimates = fitting.robust().estimate_given(significant, ancestral, possibly_direct)
        # Here `pair.pooled` is the group's estimate from all of the source's instruments together.
        comparable = columns.COMPARABLE.frame(labeller.pair_row(pair) | vars(pair.pooled) for pair in estimates)
        provenance = network.provenance | {"group": {"name": name, "study": study}}
        networks[name] = replace(network, comparable=comparable, provenance=provenance)
        for text in network.warnings:
            if text not in pooled_warnings:
                pooled.journal.warn(f"Group {name}: {text}")
    return networks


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
