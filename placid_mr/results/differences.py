"""Groups fitted on the same instruments and expression scale, and the test of their differences."""

import os
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandas as pd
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

GroupResult = Network | str | os.PathLike[str]
FittedGroup = tuple[Fitting, Labeller, Network]


def labels_within(labels: Labels, group: Fitting, pooled: Fitting) -> Labels:
    frequency = group.problem.instruments.mean(axis=1, dtype=float) / 2
    # Without the scan's statistics, which are of all samples, the group's own are worked out.
    own = labels.instruments.drop(columns="log_p").assign(maf=np.minimum(frequency, 1 - frequency))
    notes = dict(labels.notes) | dict.fromkeys(pooled.instruments_of, "it or its instruments do not vary in this group")
    return replace(labels, instruments=own, notes=notes, listed=False)


def with_comparable(fitted: dict[str, FittedGroup], pooled: Fitting, study: str) -> dict[str, Network]:
    """Each group's own network, with its estimate of every pair that any group found."""
    fits = [labeller.fit for _, labeller, _ in fitted.values()]
    found = {(pair.source, pair.target) for fit in fits for pair in fit.pairs if pair.q_value <= pooled.settings.fdr}
    # One ancestry for all, so that a direct effect means the same in each group.
    ancestral = [pair for rank in zip_longest(*(fit.ancestral_pairs for fit in fits)) for pair in rank if pair]
    tested = [pair for fit in fits for pair in fit.pairs if pair.test != "joint"]
    direct = {(gene, pair.target) for pair in tested for gene in (pair.source, *pair.mediators)}
    networks, common = {}, set(pooled.journal.warnings)
    for name, (fitting, labeller, network) in fitted.items():
        estimates = fitting.robust().estimate_given(found, ancestral, direct)
        comparable = columns.COMPARABLE.frame(labeller.pair_row(pair) | vars(pair.pooled) for pair in estimates)
        provenance = network.provenance | {"group": {"name": name, "study": study}}
        networks[name] = replace(network, comparable=comparable, provenance=provenance)
        for text in network.warnings:
            if text not in common:
                pooled.journal.warn(f"Group {name}: {text}")
    return networks


def _two_groups(first: GroupResult, second: GroupResult | None) -> list[Network]:
    given = [result for result in (first, second) if result is not None]
    where = " and ".join("the network" if isinstance(result, Network) else str(result) for result in given)
    networks = [result if isinstance(result, Network) else load_network(result) for result in given]
    if len(networks) == 1:
        if len(groups := networks[0].groups) > 2:
            raise InputError(
                f"{where} has {len(groups)} groups ({some(groups)}). Give the two to compare, from groups/."
            )
        networks = list(groups.values())
    records = [network.provenance.get("group", {}) for network in networks]
    if len(records) != 2 or not all(records) or records[0]["study"] != records[1]["study"]:
        raise InputError(
            f"{where}: not two groups of one run. Separate runs differ in instruments and expression scale, so their "
            "effects cannot be compared. Fit both with placid-mr run --groups, and compare that result."
        )
    if records[0]["name"] == records[1]["name"]:
        raise InputError(f"{where} are both group {records[0]['name']}. Give two different groups.")
    return networks


def _paired_estimates(first: Network, second: Network) -> pd.DataFrame:
    """Both groups' estimates of each pair that either found."""
    keys, tables = ["source", "target"], []
    for network in (first, second):
        assert network.comparable is not None
        found = network._significant()[keys].assign(found=1)
        tables.append(network.comparable.merge(found, "left", keys))
    both = tables[0].merge(tables[1], "outer", [*keys, "source_label", "target_label"], suffixes=("_a", "_b"))
    return both[both["found_a"].notna() | both["found_b"].notna()]


def compare_groups(first: GroupResult, second: GroupResult | None, fdr: float) -> Comparison:
    fdr = MethodSettings(fdr=fdr).fdr
    a, b = _two_groups(first, second)
    table = _paired_estimates(a, b)
    difference, se = table["effect_a"] - table["effect_b"], np.hypot(table["se_a"], table["se_b"])
    # With a weak first stage an estimate is far from normal, and its standard error means little.
    testable = (table["f_statistic_a"] >= STRONG_F) & (table["f_statistic_b"] >= STRONG_F)
    p_values = np.where(testable, np.maximum(2 * special.ndtr(-np.abs(difference / se)), 1e-300), 1.0)
    margin = np.where(testable, Z_95 * se, np.inf)
    # The pairs were chosen on these data, so the correction counts every pair that could have been.
    tested = max(network.provenance["counts"]["pairs_tested"] for network in (a, b))
    q_values = benjamini_hochberg(p_values, tested)

    def either(column: str) -> list[list[str]]:
        cells = table[f"{column}_a"].fillna("") + "," + table[f"{column}_b"].fillna("")
        return [list(dict.fromkeys(filter(None, cell.split(",")))) for cell in cells]

    flags = [
        found if strong else [*found, "weak_instrument"]
        for found, strong in zip(either("flags"), testable, strict=True)
    ]
    table = table.assign(
        difference=difference,
        se=se,
        ci_low=difference.fillna(0) - margin,
        ci_high=difference.fillna(0) + margin,
        p_value=p_values,
        q_value=q_values,
        significant=q_values <= fdr,
        found_in=np.where(table["found_a"].isna(), "b", np.where(table["found_b"].isna(), "a", "both")),
        mediators=[",".join(genes) for genes in either("mediators")],
        flags=[",".join(flag for flag in columns.FLAGS if flag in raised) for raised in flags],
    )
    differences = columns.DIFFERENCES.frame(table.sort_values(["q_value", "p_value", "source", "target"]))
    names = [network.provenance["group"]["name"] for network in (a, b)]
    warnings = [text for text in a.warnings if text in b.warnings]
    warnings += [
        f"Group {name}: {t}" for name, one in zip(names, (a, b), strict=True) for t in one.warnings if t not in warnings
    ]
    if untestable := int((~testable).sum()):
        warnings.append(
            f"{counted(untestable, 'pair')} not tested: in one group F is below 10, or a gene does not vary."
        )
    significant = differences[differences["significant"]]
    genes = a.genes.assign(
        in_degree=a.genes["gene_id"].map(significant["target"].value_counts()).fillna(0),
        out_degree=a.genes["gene_id"].map(significant["source"].value_counts()).fillna(0),
        min_detectable_effect=np.nan,
    )
    samples = sum(network.provenance["counts"]["samples_used"] for network in (a, b))
    provenance = {
        "versions": versions(),
        "settings": a.provenance["settings"] | {"fdr": fdr},
        "inputs": a.provenance["inputs"],
        "compared": names,
        "counts": {"samples_used": samples, "pairs_tested": tested, "pairs_compared": len(differences)},
        "warnings": warnings,
    }
    return Comparison(differences, columns.GENES.frame(genes), provenance)
