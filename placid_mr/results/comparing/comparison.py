"""From two groups of one run, or two separate runs, to a `Comparison`."""

from typing import Any

import numpy as np
import pandas as pd

from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.core.settings import MethodSettings
from placid_mr.results.comparing.edges import edge_differences
from placid_mr.results.comparing.loci import LocusComparison, Signs
from placid_mr.results.comparing.studies import GivenResult, Studies
from placid_mr.results.labels import versions
from placid_mr.results.network import Comparison
from placid_mr.tables.columns import GENES
from placid_mr.tables.comparison_columns import DIFFERENCES
from placid_mr.tables.symbols import with_symbols


def _genes(studies: Studies, differences: pd.DataFrame) -> pd.DataFrame:
    """Return a's genes and then those that only b has, with degrees that count the significant differences."""
    of_b = studies.renamed(studies.b.genes, "gene_id")
    genes = GENES.stacked([studies.a.genes, of_b[~of_b["gene_id"].isin(studies.a.genes["gene_id"])]])
    significant = differences[differences["significant"]]
    table = genes.assign(
        in_degree=genes["gene_id"].map(significant["target"].value_counts()).fillna(0),
        out_degree=genes["gene_id"].map(significant["source"].value_counts()).fillna(0),
        min_detectable_effect=np.nan,
    )
    return GENES.frame(table)


def _pass_on_warnings(studies: Studies, journal: Journal) -> None:
    """Give the warnings that both studies have, and then each one's own."""
    shared = [text for text in studies.a.warnings if text in studies.b.warnings]
    for text in shared:
        journal.warn(text)
    for name, network in zip(studies.names, (studies.a, studies.b), strict=True):
        for text in network.warnings:
            if text not in shared:
                journal.warn(f"{'Group' if studies.are_groups else 'In'} {name}: {text}")


def _inputs(studies: Studies) -> dict[str, list[Any]]:
    inputs = {option: list(files) for option, files in studies.a.provenance["inputs"].items()}
    for option, files in studies.b.provenance["inputs"].items():
        inputs[option] = inputs.get(option, []) + [file for file in files if file not in inputs.get(option, [])]
    return inputs


def compare_results(first: GivenResult, second: GivenResult | None, *, fdr: float, sample_map: Any) -> Comparison:
    """Say what replicates, pool the effects, and test their differences."""
    fdr = MethodSettings(fdr=fdr).fdr  # The settings check the value.
    journal = Journal()
    studies = Studies.of(first, second, sample_map, journal)
    counts = [network.provenance["counts"] for network in (studies.a, studies.b)]

    loci = LocusComparison(studies, journal)
    n_tests = max(own["pairs_tested"] for own in counts)
    differences = edge_differences(studies, signs_agree=loci.signs is Signs.SAME, n_tests=n_tests, fdr=fdr)
    differences = with_symbols(DIFFERENCES, differences, studies.symbols)

    _pass_on_warnings(studies, journal)
    untested = int((differences["reason"] != "").sum())
    if untested and not studies.overlap:
        journal.warn(f"{counted(untested, 'pair')} not tested. The column reason of differences.tsv says why.")
    if not studies.overlap and all("samples_used" in own for own in counts):
        journal.count(samples_used=sum(own["samples_used"] for own in counts))
    journal.count(pairs_tested=n_tests, pairs_compared=len(differences))

    provenance = {
        "versions": versions(),
        "settings": studies.a.provenance["settings"] | {"fdr": fdr},
        "inputs": _inputs(studies),
        "compared": studies.names,
        "compared_as": "groups" if studies.are_groups else "runs",
        "counts": journal.counts,
        "warnings": journal.warnings,
    }
    genes = _genes(studies, differences)
    return Comparison(differences=differences, genes=genes, provenance=provenance, **loci.tables(fdr))
