"""The tables of loci, with the IDs and positions of the nodes and variants that the weighing knows only by index."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.loci.finemap import COVERAGE, Signal, ranked
from placid_mr.loci.weighing import WeighedLocus, Weighing
from placid_mr.method.results import LISTED_PROBABILITY, PairResult
from placid_mr.results.explanation_table import LOG_10, explanation_columns
from placid_mr.stats.tails import p_from_log
from placid_mr.tables import locus_columns

Row = dict[str, Any]
_PROBABLE = 0.5  # Above this probability, a gene is likelier the cause than not.
_CLEAR_SHARE = 0.8  # A gene with less of all the genes' probability has a competitor that is worth naming.


@dataclass(frozen=True)
class LocusLabels:
    variants: pd.DataFrame  # as a genotype source has them
    genome: Genome
    signals: Mapping[int, Sequence[Signal]]  # by gene


def _why_no_gene(weighing: Weighing, locus: WeighedLocus, row: int, estimated: Mapping[int, PairResult]) -> str:
    """Return the key of `locus_columns.REASONS` for a locus edge that has no source.

    `row` is the index of its target at the locus, and `estimated` holds the pairs into that target, by their source.
    """
    probabilities = locus.posterior.genes[row]
    best_column = int(np.argmax(probabilities))
    best_gene = locus.evidence.locus.genes[best_column]
    of_best_gene = probabilities[best_column]
    of_any_gene = probabilities.sum()

    if of_best_gene > _PROBABLE and not weighing.is_selected(best_gene):
        return "not_selected"
    if of_best_gene > _PROBABLE or not locus.weighed:
        pair = estimated.get(best_gene)
        if pair is not None and pair.mediators:
            return "indirect"
        if of_best_gene >= COVERAGE or not locus.weighed:
            return "unconfirmed"
    if of_any_gene > _PROBABLE and of_best_gene < _CLEAR_SHARE * of_any_gene:
        return "rivals"
    if of_any_gene > LISTED_PROBABILITY:
        return "uncertain"
    # A gene fits the genotypes if its Bayes factor is over a tenth of that of the other causes.
    fits_genotypes = locus.evidence.genetic.gene_log_bf[row] > locus.other_log_bf[row] - LOG_10
    if (fits_genotypes & locus.evidence.outranked).any():
        return "hotspot"
    return "other_cause"


def _numbered_if_repeated(names: Sequence[str]) -> list[str]:
    """Return the names, with "#2" after the second of the same name, and so on."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return distinct


class LocusTables:
    """Names the loci, and builds their tables. `ids` and `symbols` are those of all the nodes."""

    def __init__(self, labels: LocusLabels, weighing: Weighing, ids: Sequence[str], symbols: Sequence[str]) -> None:
        self._labels = labels
        self._weighing = weighing
        self._ids = ids
        self._symbols = symbols
        self._variant_columns = [labels.variants[name].array for name in ("variant_id", "chrom", "pos")]

        index_variants = np.array([locus.span[0] for locus in weighing.loci], int)
        self._index_variants = self._described(index_variants)
        self.names = self._locus_names(index_variants)
        self._listed = [index for index, locus in enumerate(weighing.loci) if self._is_listed(locus)]

    def tables(self, pairs: Sequence[PairResult], fdr: float, journal: Journal) -> dict[str, pd.DataFrame]:
        """Return each table by its name. `pairs` are all those whose effect was estimated."""
        pairs_into: dict[int, dict[int, PairResult]] = {}  # by target, and then by source
        for pair in pairs:
            pairs_into.setdefault(pair.target, {})[pair.source] = pair

        rows: dict[str, list[Row]] = {spec.name: [] for spec in locus_columns.LOCUS_TABLES}
        explanations = []
        for index in self._listed:
            edges = self._edge_rows(index, pairs_into, fdr)
            columns = explanation_columns(
                self._weighing.loci[index], list(edges), name=self.names[index], ids=self._ids
            )
            variants, profiles = self._profile_rows(index, wanted_ids={*columns["target"], *columns["gene_id"]})
            explanations.append(columns)
            rows["loci"].append(self._locus_row(index, edges.values()))
            rows["locus_edges"] += edges.values()
            rows["locus_variants"] += variants
            rows["locus_profiles"] += profiles
        rows["signals"] = self._signal_rows(journal)
        rows["loci"].sort(key=lambda row: (-row["n_targets"], row["locus"]))
        rows["locus_edges"].sort(key=lambda row: (row["q_value"], row["p_value"], row["locus"], row["target"]))

        if self._weighing.pairs_tested:
            significant = [edge for edge in rows["locus_edges"] if edge["significant"]]
            with_gene = [edge for edge in significant if edge["source"]]
            journal.count(loci=len(self._listed), locus_edges=len(significant), locus_edges_with_gene=len(with_gene))

        tables = {spec.name: spec.frame(rows[spec.name]) for spec in locus_columns.LOCUS_TABLES}
        if explanations:
            joined = {name: np.concatenate([columns[name] for columns in explanations]) for name in explanations[0]}
            tables["explanations"] = locus_columns.EXPLANATIONS.frame(pd.DataFrame(joined))
        return tables

    def _described(self, variants: NDArray) -> list[Row]:
        """Return the ID, chromosome and position of each variant. One with no chromosome has no position."""
        ids, chroms, positions = (column.take(variants).to_numpy().tolist() for column in self._variant_columns)
        chrom_names = self._labels.genome.chromosome_names(variants, chroms)
        return [
            {"variant_id": variant_id, "chrom": chrom, "pos": pos if chrom else None}
            for variant_id, chrom, pos in zip(ids, chrom_names, positions, strict=True)
        ]

    def _locus_names(self, index_variants: NDArray) -> list[str]:
        """Return a name for each locus, from the position of its index variant, or else from that variant's ID."""
        # The name spells the chromosome as the table of variants does.
        chroms = self._labels.variants["chrom"].array.take(index_variants)
        names = []
        for variant, chrom in zip(self._index_variants, chroms, strict=True):
            if variant["chrom"]:
                names.append(f"locus:{chrom}:{variant['pos']}")
            else:
                names.append(f"locus:{variant['variant_id']}")
        return _numbered_if_repeated(names)

    def _is_listed(self, locus: WeighedLocus) -> bool:
        """Return whether a locus has a selected candidate and a selected target, as it must after --select."""
        has_candidate = any(self._weighing.is_selected(gene) for gene in locus.evidence.locus.genes)
        has_target = any(self._weighing.is_selected(target) for target in locus.evidence.locus.targets)
        return has_candidate and has_target

    def _edge_rows(self, index: int, pairs_into: Mapping[int, Mapping[int, PairResult]], fdr: float) -> dict[int, Row]:
        """Return the rows of locus_edges.tsv for one locus, by the index of their target at the locus."""
        weighing = self._weighing
        locus = weighing.loci[index]
        genes = locus.evidence.locus.genes
        leads = self._described(locus.evidence.genetic.lead_variants)
        likeliest_first, credible_counts = ranked(locus.posterior.given_a_gene, COVERAGE)
        p_values = p_from_log(locus.log_p)

        edges = {}
        for row, target in enumerate(locus.evidence.locus.targets):
            if not weighing.is_selected(target):
                continue
            estimated = {
                source: pair
                for source, pair in pairs_into.get(target, {}).items()
                if weighing.locus_of.get((source, target)) == index
            }
            probabilities = locus.posterior.genes[row]
            with_edge = [
                column for column, gene in enumerate(genes) if gene in estimated and estimated[gene].q_value <= fdr
            ]
            # A trans-eQTL that another locus found more strongly is repeated only if a gene here may be its cause.
            if not locus.distinct[row] and not with_edge and probabilities.max() <= LISTED_PROBABILITY:
                continue

            if with_edge:
                best_column = max(with_edge, key=probabilities.__getitem__)
                source_id = self._ids[genes[best_column]]
                reason = ""
            else:
                source_id = ""
                reason = _why_no_gene(weighing, locus, row, estimated)
            credible_columns = likeliest_first[row, : credible_counts[row]].tolist()
            edges[row] = {
                "locus": self.names[index],
                "target": self._ids[target],
                "lead_variant": leads[row]["variant_id"],
                "p_value": p_values[row],
                "q_value": locus.q_values[row],
                "significant": locus.q_values[row] <= fdr,
                "source": source_id,
                "probability_other": max(1 - probabilities.sum(), 0.0) if locus.weighed else math.nan,
                "candidates": ",".join(self._ids[genes[column]] for column in credible_columns),
                "reason": reason,
                "target_label": self._symbols[target],
                "flags": "",
                "similar_genes": "",
            }
        return edges

    def _locus_row(self, index: int, edges: Collection[Row]) -> Row:
        """Return a row of loci.tsv. The locus spans its markers and lead variants on its index variant's chromosome."""
        locus = self._weighing.loci[index]
        genome = self._labels.genome
        variants = np.append(locus.span, locus.evidence.genetic.lead_variants)
        chroms = genome.variant_chrom[variants]
        index_chrom = chroms[0]
        positions = genome.variant_pos[variants[(chroms == index_chrom) & (chroms != UNKNOWN)]].tolist()
        return {
            "locus": self.names[index],
            "chrom": self._index_variants[index]["chrom"],
            "start": min(positions, default=None),
            "end": max(positions, default=None),
            "genes": ",".join(self._ids[gene] for gene in locus.evidence.locus.genes),
            "n_targets": sum(edge["significant"] for edge in edges),
        }

    def _profile_rows(self, index: int, wanted_ids: set[str]) -> tuple[list[Row], list[Row]]:
        """Return one locus's rows of locus_variants.tsv, and those of locus_profiles.tsv for some of its nodes."""
        evidence = self._weighing.loci[index].evidence
        profile = evidence.profile
        name = self.names[index]
        by_position = np.argsort(self._labels.genome.variant_pos[profile.variants], kind="stable")
        variant_rows = [{"locus": name} | variant for variant in self._described(profile.variants[by_position])]

        # A gene that is both a target and a candidate gets one row, with its z-scores as a candidate.
        node_ids = [self._ids[node] for node in (*evidence.locus.targets, *evidence.locus.genes)]
        z_of_node = dict(zip(node_ids, profile.z[:, by_position], strict=True))
        z_format = ",".join("%.1f" for _ in by_position)
        profile_rows = [
            {"locus": name, "gene_id": node_id, "z": z_format % tuple(z.tolist())}
            for node_id, z in z_of_node.items()
            if node_id in wanted_ids
        ]
        return variant_rows, profile_rows

    def _signal_rows(self, journal: Journal) -> list[Row]:
        """Return the rows of signals.tsv: the credible sets of the selected genes and of the listed candidates."""
        candidates = {gene for index in self._listed for gene in self._weighing.loci[index].evidence.locus.genes}
        rows = []
        variants = [np.empty(0, int)]
        diffuse_signals = 0
        for gene, signals in sorted(self._labels.signals.items()):
            if not self._weighing.is_selected(gene) and gene not in candidates:
                continue
            for number, signal in enumerate(signals, start=1):
                if not signal.credible:
                    diffuse_signals += 1
                variants.append(signal.variants[: signal.credible])
                for weight in signal.weights[: signal.credible].tolist():
                    rows.append({"gene_id": self._ids[gene], "signal": number, "pip": min(weight, 1.0)})

        if diffuse_signals:
            count = counted(diffuse_signals, "signal")
            journal.note(f"{count} too diffuse for a credible set: used, but not in signals.tsv.")
        for row, variant in zip(rows, self._described(np.concatenate(variants)), strict=True):
            row.update(variant)
        return rows
