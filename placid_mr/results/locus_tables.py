"""From weighed loci on row numbers to their tables."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import nan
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
from placid_mr.stats.tails import p_from_log
from placid_mr.tables import locus_columns

Row = dict[str, Any]
_MOST_EXPLAINED, _SHOWN_COVERAGE = 5, 0.99  # genes for each locus edge; the best by genetics alone joins them
_MOSTLY = 0.8  # of the genes' probability. A gene with less has a rival worth naming.
_LOG_10 = np.log(10)


@dataclass(frozen=True)
class LocusLabels:
    variants: pd.DataFrame
    genome: Genome
    signals: Mapping[int, Sequence[Signal]]


def _rounded(values: NDArray) -> NDArray:
    """More digits would only triple the size of the file."""
    return np.round(values, 4) + 0.0


def _why_no_gene(weighing: Weighing, locus: WeighedLocus, row: int, estimated: Mapping[int, PairResult]) -> str:
    """A key of REASONS. estimated: the pairs into this target, by their source."""
    genes = locus.posterior.genes[row]
    best = int(np.argmax(genes))
    pair = estimated.get(locus.evidence.locus.genes[best])
    if genes[best] > 0.5 and not weighing.is_selected(locus.evidence.locus.genes[best]):
        return "not_selected"
    if genes[best] > 0.5 or not locus.weighed:
        if pair is not None and pair.mediators:
            return "indirect"
        if genes[best] >= COVERAGE or not locus.weighed:
            return "unconfirmed"
    if genes.sum() > 0.5 and genes[best] < _MOSTLY * genes.sum():
        return "rivals"
    if genes.sum() > LISTED_PROBABILITY:
        return "uncertain"
    fits = locus.evidence.gene_log_bf[row] > locus.other_log_bf[row] - _LOG_10
    return "hotspot" if (fits & locus.evidence.outranked).any() else "other_cause"


class LocusTables:
    def __init__(self, labels: LocusLabels, weighing: Weighing, ids: Sequence[str], symbols: Sequence[str]) -> None:
        self.labels, self.weighing, self.ids, self.symbols = labels, weighing, ids, symbols
        self._columns = [labels.variants[name].array for name in ("variant_id", "chrom", "pos")]
        indexes = np.array([locus.span[0] for locus in weighing.loci], int)
        self._index = self._described(indexes)
        # A locus is named after its chromosome as the variants have it.
        described = zip(self._index, labels.variants["chrom"].array.take(indexes), strict=True)
        names = pd.Series(
            [f"locus:{chrom}:{v['pos']}" if v["chrom"] else f"locus:{v['variant_id']}" for v, chrom in described],
            dtype=object,
        )
        self.names: list[str] = [
            f"{name}#{nth + 1}" if nth else name
            for name, nth in zip(names, names.groupby(names).cumcount(), strict=True)
        ]
        self._listed = [place for place in range(len(weighing.loci)) if self._is_listed(place)]

    def _described(self, variants: NDArray) -> list[Row]:
        ids, chroms, positions = (column.take(variants).to_numpy().tolist() for column in self._columns)
        rows = zip(ids, self.labels.genome.chromosome_names(variants, chroms), positions, strict=True)
        return [{"variant_id": name, "chrom": chrom, "pos": pos if chrom else None} for name, chrom, pos in rows]

    def _is_listed(self, place: int) -> bool:
        """After --select, a locus needs a selected gene among its candidates and a selected target."""
        locus, is_selected = self.weighing.loci[place].evidence.locus, self.weighing.is_selected
        return any(map(is_selected, locus.genes)) and any(map(is_selected, locus.targets))

    def _signals(self, journal: Journal) -> list[Row]:
        rivals = {gene for place in self._listed for gene in self.weighing.loci[place].evidence.locus.genes}
        sets = [
            (gene, number, signal)
            for gene, own in sorted(self.labels.signals.items())
            if self.weighing.is_selected(gene) or gene in rivals
            for number, signal in enumerate(own, start=1)
        ]
        if diffuse := sum(not signal.credible for *_, signal in sets):
            journal.note(f"{counted(diffuse, 'signal')} too diffuse for a credible set: used, but not in signals.tsv.")
        variants = np.concatenate([np.empty(0, int), *(signal.variants[: signal.credible] for *_, signal in sets)])
        rows = (
            {"gene_id": self.ids[gene], "signal": number, "pip": min(weight, 1.0)}
            for gene, number, signal in sets
            for weight in signal.weights[: signal.credible].tolist()
        )
        return [row | variant for row, variant in zip(rows, self._described(variants), strict=True)]

    def _locus_edges(
        self, place: int, into: Mapping[int, Mapping[int, PairResult]], fdr: float
    ) -> Iterator[tuple[int, Row]]:
        locus = self.weighing.loci[place]
        genes, leads = locus.evidence.locus.genes, self._described(locus.evidence.lead_variants)
        order, counts = ranked(locus.posterior.given_a_gene, COVERAGE)
        p_values = p_from_log(locus.log_p)
        for row, target in enumerate(locus.evidence.locus.targets):
            if not self.weighing.is_selected(target):
                continue
            here = {s: p for s, p in into.get(target, {}).items() if self.weighing.locus_of.get((s, target)) == place}
            probabilities = locus.posterior.genes[row]
            named = [column for column, gene in enumerate(genes) if gene in here and here[gene].q_value <= fdr]
            if not locus.distinct[row] and not named and probabilities.max() <= LISTED_PROBABILITY:
                continue
            yield (
                row,
                {
                    "locus": self.names[place],
                    "target": self.ids[target],
                    "lead_variant": leads[row]["variant_id"],
                    "p_value": p_values[row],
                    "q_value": locus.q_values[row],
                    "significant": locus.q_values[row] <= fdr,
                    "source": self.ids[genes[max(named, key=probabilities.__getitem__)]] if named else "",
                    "probability_other": max(1 - probabilities.sum(), 0.0) if locus.weighed else nan,
                    "candidates": ",".join(self.ids[genes[c]] for c in order[row, : counts[row]].tolist()),
                    "reason": "" if named else _why_no_gene(self.weighing, locus, row, here),
                    "target_label": self.symbols[target],
                    "flags": "",
                    "similar_genes": "",
                },
            )

    def _explanations(self, place: int, rows: list[int]) -> dict[str, NDArray]:
        """By column: for each of some targets its likeliest genes, then another cause, then chance."""
        locus = self.weighing.loci[place]
        evidence, both, genetic = locus.evidence, locus.posterior, locus.genetic_posterior
        (order, counts), (targets, genes) = ranked(both.given_a_gene, _SHOWN_COVERAGE), both.genes.shape
        shown = np.arange(genes) < np.minimum(counts, _MOST_EXPLAINED)[:, None]
        shown |= order == np.argmax(genetic.given_a_gene, axis=1)[:, None]
        order = np.hstack([order, np.tile([genes, genes + 1], (targets, 1))])
        row, rank = np.nonzero(np.hstack([shown, np.ones((targets, 2), bool)])[rows])
        row = np.array(rows, int)[row]
        column = order[row, rank]

        def of(each_gene: NDArray, other: Any = nan, chance: Any = nan) -> NDArray:
            return np.column_stack([each_gene, *(np.broadcast_to(v, targets) for v in (other, chance))])[row, column]

        weighed, used = (1.0 if known else nan for known in (locus.weighed, self.weighing.used_residuals))
        return {
            "locus": np.full(len(row), self.names[place], object),
            "target": np.array([self.ids[gene] for gene in evidence.locus.targets], object)[row],
            "explanation": np.array(["gene"] * genes + ["other", "chance"], object)[column],
            "gene_id": np.array([*(self.ids[gene] for gene in evidence.locus.genes), "", ""], object)[column],
            "probability": _rounded(of(both.genes, both.other, both.chance) * weighed),
            "genetic_probability": _rounded(of(genetic.genes, genetic.other, genetic.chance) * weighed),
            "genetic_log10_bf": _rounded(of(evidence.gene_log_bf, locus.other_log_bf, 0.0) / _LOG_10),
            "residual_log10_bf": _rounded(of(both.residual_log_bf) / _LOG_10 * used),
            "residual_correlation": _rounded(of(evidence.residual_correlations)),
            "outranked": np.append(evidence.outranked, [False, False])[column],
        }

    def _locus(self, place: int, edges: list[Row]) -> Row:
        locus, genome = self.weighing.loci[place], self.labels.genome
        variants = np.append(locus.span, locus.evidence.lead_variants)
        chrom = genome.variant_chrom[variants]
        positions = genome.variant_pos[variants[(chrom == chrom[0]) & (chrom != UNKNOWN)]].tolist()
        return {
            "locus": self.names[place],
            "chrom": self._index[place]["chrom"],
            "start": min(positions, default=None),
            "end": max(positions, default=None),
            "genes": ",".join(self.ids[gene] for gene in locus.evidence.locus.genes),
            "n_targets": sum(edge["significant"] for edge in edges),
        }

    def _profiles(self, place: int, wanted: set[str]) -> tuple[list[Row], list[Row]]:
        evidence, name = self.weighing.loci[place].evidence, self.names[place]
        order = np.argsort(self.labels.genome.variant_pos[evidence.profile.variants], kind="stable")
        genes = (self.ids[gene] for gene in (*evidence.locus.targets, *evidence.locus.genes))
        layout = ",".join(["%.1f"] * len(order))
        z_of = dict(zip(genes, evidence.profile.z[:, order], strict=True))
        return [{"locus": name} | variant for variant in self._described(evidence.profile.variants[order])], [
            {"locus": name, "gene_id": gene, "z": layout % tuple(z.tolist())}
            for gene, z in z_of.items()
            if gene in wanted
        ]

    def tables(self, pairs: Sequence[PairResult], fdr: float, journal: Journal) -> dict[str, pd.DataFrame]:
        into: dict[int, dict[int, PairResult]] = {}
        for pair in pairs:
            into.setdefault(pair.target, {})[pair.source] = pair
        rows: dict[str, list[Row]] = {spec.name: [] for spec in locus_columns.LOCUS_TABLES}
        explained = []
        for place in self._listed:
            edges = dict(self._locus_edges(place, into, fdr))
            explained.append(why := self._explanations(place, list(edges)))
            variants, profiles = self._profiles(place, {*why["target"], *why["gene_id"]})
            rows["loci"].append(self._locus(place, list(edges.values())))
            rows["locus_edges"] += edges.values()
            rows["locus_variants"] += variants
            rows["locus_profiles"] += profiles
        rows["signals"] = self._signals(journal)
        rows["loci"].sort(key=lambda row: (-row["n_targets"], row["locus"]))
        rows["locus_edges"].sort(key=lambda row: (row["q_value"], row["p_value"], row["locus"], row["target"]))
        if self.weighing.pairs_tested:
            found = Counter(bool(row["source"]) for row in rows["locus_edges"] if row["significant"])
            journal.count(loci=len(self._listed), locus_edges=found.total(), locus_edges_with_gene=found[True])
        tables = {spec.name: spec.frame(rows[spec.name]) for spec in locus_columns.LOCUS_TABLES}
        if explained:
            joined = {name: np.concatenate([why[name] for why in explained]) for name in explained[0]}
            tables["explanations"] = locus_columns.EXPLANATIONS.frame(pd.DataFrame(joined))
        return tables
