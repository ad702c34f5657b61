"""The tables of loci, with the IDs and positions of the nodes and variants that the weighing knows only by index."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.causes.naming import Causes
from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.data.asked import Asked
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.nodes import Nodes
from placid_mr.loci.finemap import Signal
from placid_mr.loci.weighing import Weighing
from placid_mr.method.results import PairResult
from placid_mr.results.cause_tables import CauseTables
from placid_mr.results.explanation_table import explanation_columns
from placid_mr.results.level_columns import level_columns
from placid_mr.stats.tails import p_from_log
from placid_mr.tables import locus_columns
from placid_mr.tables.cause_columns import NAMED

Row = dict[str, Any]
_ALLELES = ("counted_allele", "other_allele")
_NO_LEVEL_FITS = ("hotspot", "other_cause")  # These reasons give way to "undetermined" if no gene is named at all.


@dataclass(frozen=True)
class LocusLabels:
    variants: pd.DataFrame  # as a genotype source has them
    genome: Genome
    signals: Mapping[int, Sequence[Signal]]  # by gene
    excluded: NDArray  # (pairs, 2) the genes of --exclude-pairs, as in `Dataset`


def _numbered_if_repeated(names: Sequence[str]) -> list[str]:
    """Return the names, with "#2" after the second of the same name, and so on."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return distinct


class LocusTables:
    """Names the loci, and builds their tables and those of the causes."""

    def __init__(
        self, labels: LocusLabels, weighing: Weighing, causes: Causes, nodes: Nodes, asked: Asked | None
    ) -> None:
        self._asked = asked
        self._labels = labels
        self._weighing = weighing
        self._causes = causes
        self._cause_tables = CauseTables(causes, weighing, nodes, labels.excluded, asked)
        self._ids = nodes.ids
        self._symbols = nodes.labels
        self._variant_columns = {name: column.array for name, column in labels.variants.items()}

        index_variants = np.array([edges.span[0] for edges in weighing.edges], int)
        self._index_variants = self._described(index_variants)
        self.names = self._locus_names(index_variants)

    def tables(self, pairs: Sequence[PairResult], fdr: float, journal: Journal) -> dict[str, pd.DataFrame]:
        """Return each table by its name. `pairs` are all those whose effect was estimated."""
        pairs_into: dict[int, dict[int, PairResult]] = {}  # by target, and then by source
        for pair in pairs:
            pairs_into.setdefault(pair.target, {})[pair.source] = pair

        rows: dict[str, list[Row]] = {spec.name: [] for spec in locus_columns.LOCUS_TABLES}
        explanations = []
        listed_rows: dict[int, list[int]] = {}  # among the targets of each listed locus, by its index
        for index in range(len(self._weighing.edges)):
            edges = self._edge_rows(index, pairs_into, fdr)
            if not self._is_listed(index, edges):
                continue
            listed_rows[index] = list(edges)
            columns = explanation_columns(self._weighing, index, list(edges), name=self.names[index], ids=self._ids)
            variants, profiles = self._profile_rows(index, wanted_ids={*columns["target"], *columns["gene_id"]})
            explanations.append(columns)
            rows["loci"].append(self._locus_row(index, edges.values()))
            rows["locus_edges"] += edges.values()
            rows["locus_variants"] += variants
            rows["locus_profiles"] += profiles
        rows["signals"] = self._signal_rows(listed_rows, journal)
        rows["loci"].sort(key=lambda row: (-row["n_targets"], row["log_p"], row["locus"]))
        rows["locus_edges"].sort(key=lambda row: (row["q_value"], row["p_value"], row["locus"], row["target"]))

        tables = {spec.name: spec.frame(rows[spec.name]) for spec in locus_columns.LOCUS_TABLES}
        if explanations:
            joined = {name: np.concatenate([columns[name] for columns in explanations]) for name in explanations[0]}
            tables["explanations"] = locus_columns.EXPLANATIONS.frame(pd.DataFrame(joined))
        if listed_rows:
            tables["proxies"] = self._proxies(listed_rows)
        index_of_name = {name: index for index, name in enumerate(self.names)}
        largest_first = {index_of_name[row["locus"]]: row["locus"] for row in rows["loci"]}
        tables["candidates"] = self._cause_tables.candidates(largest_first)
        gene_edges = {(pair.source, pair.target) for pair in pairs if pair.q_value <= fdr}
        tables["causes"] = self._cause_tables.causes(listed_rows, self.names, gene_edges, fdr)

        significant = [edge for edge in rows["locus_edges"] if edge["significant"]]
        journal.count(
            loci=len(listed_rows),
            locus_edges=len(significant),
            locus_edges_with_gene=sum(bool(edge["source"]) for edge in significant),
            causes=tables["causes"]["significant"].sum(),
        )
        return tables

    def _of_variants(self, column: str, variants: NDArray) -> list[Any]:
        return self._variant_columns[column].take(variants).to_numpy().tolist()

    def _described(self, variants: NDArray) -> list[Row]:
        """Return the ID, chromosome and position of each variant. One with no chromosome has no position."""
        ids, chroms, positions = (self._of_variants(name, variants) for name in ("variant_id", "chrom", "pos"))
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

    def _is_listed(self, index: int, edges: Mapping[int, Row]) -> bool:
        """Return whether a locus has an edge to list and, as it must after --select, a selected gene."""
        weighing = self._weighing
        if weighing.selected is None:
            return bool(edges)
        has_eqtl_gene = any(map(weighing.is_selected, weighing.edges[index].locus.genes))
        return bool(edges) and (has_eqtl_gene or any(edge["cause"] for edge in edges.values()))

    def _edge_rows(self, index: int, pairs_into: Mapping[int, Mapping[int, PairResult]], fdr: float) -> dict[int, Row]:
        """Return the rows of locus_edges.tsv for one locus, by the index of their target at the locus."""
        edges = self._weighing.edges[index]
        evidence = self._causes.loci[index].evidence
        levels = level_columns(self._weighing, index, pairs_into, ids=self._ids, fdr=fdr, asked=self._asked)
        leads = self._described(edges.lead_variants)
        counted_alleles, other_alleles = (self._of_variants(name, edges.lead_variants) for name in _ALLELES)
        p_values = p_from_log(edges.log_p)
        causes, cause_probabilities = self._cause_tables.likeliest(index)
        is_named = self._causes.loci[index].posterior.of_targets.max(axis=1, initial=0) > NAMED

        rows = {}
        for row, of_levels in levels.items():
            target = edges.locus.targets[row]
            if of_levels["reason"] in _NO_LEVEL_FITS and not is_named[row]:
                of_levels["reason"] = "undetermined"
            rows[row] = of_levels | {
                "locus": self.names[index],
                "target": self._ids[target],
                "lead_variant": leads[row]["variant_id"],
                "chrom": leads[row]["chrom"],
                "pos": leads[row]["pos"],
                "p_value": p_values[row],
                "q_value": edges.q_values[row],
                "significant": edges.q_values[row] <= fdr,
                "target_label": self._symbols[target],
                "flags": "",
                "similar_genes": "",
                "effect_allele": counted_alleles[row],
                "other_allele": other_alleles[row],
                "effect": evidence.effects[row],
                "se": evidence.standard_errors[row],
                "cause": causes[row],
                "cause_probability": cause_probabilities[row],
            }
        return rows

    def _locus_row(self, index: int, rows: Collection[Row]) -> Row:
        """Return a row of loci.tsv. The locus spans its markers and lead variants on its index variant's chromosome."""
        edges = self._weighing.edges[index]
        genome = self._labels.genome
        variants = np.append(edges.span, edges.lead_variants)
        chroms = genome.variant_chrom[variants]
        index_chrom = chroms[0]
        positions = genome.variant_pos[variants[(chroms == index_chrom) & (chroms != UNKNOWN)]].tolist()
        return {
            "locus": self.names[index],
            "chrom": self._index_variants[index]["chrom"],
            "start": min(positions, default=None),
            "end": max(positions, default=None),
            "genes": ",".join(self._ids[gene] for gene in edges.locus.genes),
            "n_targets": sum(row["significant"] for row in rows),
            "log_p": round(edges.log_p.min()) if edges.fine_mapped else 0,  # A trait's loci go by their strength.
            **self._cause_tables.of_locus(index),
        }

    def _profile_rows(self, index: int, wanted_ids: set[str]) -> tuple[list[Row], list[Row]]:
        """Return one locus's rows of locus_variants.tsv, and those of locus_profiles.tsv for some of its nodes."""
        locus = self._weighing.edges[index].locus
        weighed = self._weighing.weighed_at(index)
        profile = self._causes.loci[index].evidence.profile if weighed is None else weighed.evidence.profile
        name = self.names[index]
        by_position = np.argsort(self._labels.genome.variant_pos[profile.variants], kind="stable")
        variant_rows = [{"locus": name} | variant for variant in self._described(profile.variants[by_position])]

        # A gene that is both a target and a candidate gets one row, with its z-scores as a candidate.
        node_ids = [self._ids[node] for node in (*locus.targets, *locus.genes)]
        z_of_node = dict(zip(node_ids, profile.z[:, by_position], strict=True))
        z_format = ",".join("%.1f" for _ in by_position)
        profile_rows = [
            {"locus": name, "gene_id": node_id, "z": z_format % tuple(z.tolist())}
            for node_id, z in z_of_node.items()
            if node_id in wanted_ids
        ]
        return variant_rows, profile_rows

    def _proxies(self, listed_rows: Mapping[int, list[int]]) -> pd.DataFrame:
        """Return proxies.tsv, for the lead variants of some rows among the targets of each locus."""
        parts = []
        for index, rows in listed_rows.items():
            proxies = self._causes.loci[index].evidence.proxies
            is_listed = np.isin(proxies.leads, self._weighing.edges[index].lead_variants[rows])
            parts.append([proxies.leads[is_listed], proxies.variants[is_listed], proxies.r[is_listed]])
        leads, variants, r = map(np.concatenate, zip(*parts, strict=True))
        counted_alleles, other_alleles = (self._of_variants(name, variants) for name in _ALLELES)
        table = pd.DataFrame(self._described(variants)).assign(
            lead_variant=self._of_variants("variant_id", leads),
            effect_allele=counted_alleles,
            other_allele=other_alleles,
            r=r,
        )
        table = table.iloc[np.argsort(leads, kind="stable")]
        return locus_columns.PROXIES.frame(table.drop_duplicates(list(locus_columns.PROXIES.key)))

    def _signal_rows(self, listed_loci: Collection[int], journal: Journal) -> list[Row]:
        """Return the rows of signals.tsv: the credible sets of the wanted genes and of the listed candidates."""
        candidates = {gene for index in listed_loci for gene in self._weighing.edges[index].locus.genes}
        rows = []
        variants = [np.empty(0, int)]
        diffuse_signals = 0
        for gene, signals in sorted(self._labels.signals.items()):
            is_wanted = self._weighing.is_selected(gene) and (self._asked is None or gene in self._asked.genes)
            if not is_wanted and gene not in candidates:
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
