"""The tables of causes by any route: causes.tsv and candidates.tsv."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.causes.evidence import Kind
from placid_mr.causes.measures import Factor
from placid_mr.causes.naming import Causes
from placid_mr.data.asked import Asked
from placid_mr.data.nodes import Nodes
from placid_mr.loci.finemap import COVERAGE
from placid_mr.loci.pairs import Pair
from placid_mr.loci.weighing import Weighing
from placid_mr.stats.multiplicity import clustered_q_values
from placid_mr.stats.tails import p_from_log
from placid_mr.tables.cause_columns import CANDIDATES, CAUSE_FLAGS, CAUSES, LEAST_LISTED

# A gene is listed at a locus if it has this probability, from all the evidence or from its position alone.
_LEAST_CANDIDATE = 0.001
_DIGITS = 3  # of a Bayes factor's logarithm
# A cause's layer is named if its level there has this share of the gene's probability: odds of 4 to 1 against the other
# layers and the other routes together. Against the other layers alone it needs more, as the priors can give 4 to 1.
_CLEAR_LAYER = 0.8
_CLEAR_AMONG_LEVELS = 0.9
_NO_NODE = -1

Columns = dict[str, NDArray]


def _joined(parts: Sequence[Columns]) -> pd.DataFrame:
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _flag_cells(raised: pd.DataFrame) -> NDArray:
    """Return each row's flags, from a table with a true or false column for some of CAUSE_FLAGS."""
    cells = np.full(len(raised), "", object)
    for flag in CAUSE_FLAGS:
        if flag in raised:
            cells[raised[flag].to_numpy()] += f",{flag}"
    return np.array([cell[1:] for cell in cells], object)


class CauseTables:
    """`excluded`, (pairs, 2), holds the genes of --exclude-pairs."""

    def __init__(
        self, causes: Causes, weighing: Weighing, nodes: Nodes, excluded: NDArray, asked: Asked | None
    ) -> None:
        self._asked = asked
        self._nodes = nodes
        self._causes = causes
        self._weighing = weighing
        self._gene_map = causes.gene_map
        self._genes = nodes.with_unmeasured()
        self._ids = self._genes["gene_id"].to_numpy(object)
        self._labels = self._genes["label"].to_numpy(object)

        self._may_be_source = np.ones(len(self._gene_map), bool)
        if weighing.selected is not None:
            unmeasured = len(nodes.table) + np.array(nodes.selected_unmeasured, int)
            selected = np.append(self._gene_map.gene_of_node[weighing.selected], unmeasured)
            self._may_be_source = np.isin(np.arange(len(self._gene_map)), selected)
        self._excluded_from: dict[int, list[int]] = {}  # the genes that may not be a source, by the target's node
        for source, target in self._as_gene_and_node(np.vstack([excluded, excluded[:, ::-1]])).tolist():
            self._excluded_from.setdefault(target, []).append(source)

    def _as_gene_and_node(self, pairs: NDArray) -> NDArray:
        """Return pairs of rows of `Nodes.with_unmeasured`, (pairs, 2), as the source's gene and the target's node."""
        pairs = pairs[(pairs < len(self._genes)).all(axis=1)]
        gene_of_row = np.append(self._nodes.gene_of_row, np.arange(len(self._nodes.table), len(self._genes)))
        return np.column_stack([gene_of_row[pairs[:, 0]], self._nodes.at_rows(pairs[:, 1])])

    def _probabilities(self, index: int) -> NDArray:
        """Return one locus's probabilities, (targets, genes), with 0 for each pair that may not be listed."""
        locus = self._causes.loci[index]
        genes = locus.evidence.genes
        targets = locus.evidence.edges.locus.targets
        is_allowed = self._may_be_source[genes] & (genes != self._gene_map.gene_of_node[list(targets), None])
        for row, target in enumerate(targets):
            if target in self._excluded_from:
                is_allowed[row, np.isin(genes, self._excluded_from[target])] = False
        weighed = self._weighing.weighed_at(index)
        if weighed is not None:
            with_eqtl = self._gene_map.gene_of_node[list(weighed.evidence.locus.genes)]
            np.logical_and.at(is_allowed.T, genes.searchsorted(with_eqtl), weighed.tested.T)
        return np.where(is_allowed, locus.posterior.of_targets, 0)

    def likeliest(self, index: int) -> tuple[list[str], list[float]]:
        """Return the ID and the probability of each target's likeliest cause at one locus, or "" and NaN."""
        probabilities = self._probabilities(index)
        targets, genes = probabilities.shape
        if genes == 0:
            return [""] * targets, [np.nan] * targets
        best = probabilities.astype(np.float32).argmax(axis=1)
        of_best = probabilities[np.arange(targets), best]
        is_listed = of_best >= LEAST_LISTED
        ids = self._ids[self._causes.loci[index].evidence.genes[best]]
        return np.where(is_listed, ids, "").tolist(), np.where(is_listed, of_best, np.nan).tolist()

    def of_locus(self, index: int) -> dict[str, Any]:
        """Return the columns of loci.tsv that speak of its main cause."""
        locus = self._causes.loci[index]
        start, end = locus.evidence.interval
        columns: dict[str, Any] = {
            "cause_start": None if np.isnan(start) else max(int(start), 1),
            "cause_end": None if np.isnan(end) else int(np.ceil(end)),
            "first_candidate": "",
            "first_candidate_label": "",
            "first_candidate_probability": np.nan,
        }
        for column in self._ranked(index)[:1]:
            gene = locus.evidence.genes[column]
            columns.update(
                first_candidate=self._ids[gene],
                first_candidate_label=self._labels[gene],
                first_candidate_probability=locus.posterior.of_main_cause[column],
            )
        return columns

    def _ranked(self, index: int) -> NDArray:
        """Return the listed genes of a locus, as indices among its genes, from the likeliest down."""
        posterior = self._causes.loci[index].posterior
        largest = np.maximum(posterior.of_main_cause, posterior.by_nearness)
        largest = np.maximum(largest, posterior.of_targets.max(axis=0))
        listed = np.flatnonzero(largest >= _LEAST_CANDIDATE)
        return listed[np.argsort(-posterior.of_main_cause[listed].astype(np.float32), kind="stable")]

    def _candidate_columns(self, index: int, name: str) -> Columns:
        locus = self._causes.loci[index]
        posterior = locus.posterior
        ranked = self._ranked(index)
        probabilities = posterior.of_main_cause[ranked]
        columns = {
            "locus": np.full(len(ranked), name, object),
            "gene": locus.evidence.genes[ranked],
            "rank": np.arange(1, len(ranked) + 1),
            "probability": probabilities,
            "in_credible_set": np.cumsum(probabilities) - probabilities < COVERAGE,
            "probability_own_data": posterior.from_own_data[ranked],
            "probability_level": posterior.by_level[ranked],
            "probability_position": posterior.by_nearness[ranked],
            "distance": locus.evidence.distances[ranked],
        }
        factors = self._causes.weights.factors(locus.evidence.bayes_factors)
        for kind in Kind:
            log10_bfs = np.full(len(ranked), np.nan)
            if kind in factors:
                is_known = ~np.isnan(locus.evidence.bayes_factors[kind][ranked])
                log10_bfs[is_known] = np.log10(factors[kind][ranked[is_known]]).round(_DIGITS) + 0.0
            columns[f"{kind}_log10_bf"] = log10_bfs
        return columns

    def candidates(self, names: Mapping[int, str]) -> pd.DataFrame:
        """Return the table for some loci, whose `names` are given by their index, in that order."""
        if not names:
            return CANDIDATES.frame([])
        table = _joined([self._candidate_columns(index, name) for index, name in names.items()])
        genes = self._genes.iloc[table["gene"]].reset_index(drop=True)
        is_measured = self._gene_map.has_node[table["gene"]]
        return CANDIDATES.frame(table.join(genes).assign(measured=is_measured))

    def _likeliest_nodes(self, index: int, rows: NDArray, genes: NDArray) -> tuple[NDArray, NDArray]:
        """Return, for some genes and targets, the node likeliest to act by level, or _NO_NODE, and its probability."""
        evidence = self._causes.loci[index].evidence
        nodes = np.array([_NO_NODE, *evidence.edges.locus.genes])
        is_of_gene = self._gene_map.gene_of_node[nodes[1:]] == genes[:, None]
        levels = np.where(is_of_gene, np.nan_to_num(evidence.level_of_nodes[rows]), -np.inf)
        levels = np.column_stack([np.full(len(rows), -np.inf), levels])  # Where no node is the gene's, this one wins.
        return nodes[levels.argmax(axis=1)], levels.max(axis=1).clip(min=0)

    def _cause_columns(self, index: int, rows: Sequence[int], name: str) -> Columns:
        locus = self._causes.loci[index]
        evidence = locus.evidence
        posterior = locus.posterior
        probabilities = self._probabilities(index)
        at_row, columns = np.nonzero(probabilities[list(rows)] >= LEAST_LISTED)
        listed = np.array(rows, int)[at_row]
        genes = evidence.genes[columns]
        nodes = np.array(evidence.edges.locus.targets)[listed]
        source_nodes, of_source_nodes = self._likeliest_nodes(index, listed, genes)
        return {
            "gene": genes,
            "source_node": source_nodes,
            "probability_layer": of_source_nodes,
            "node": nodes,
            "locus": np.full(len(listed), name, object),
            "probability": probabilities[listed, columns],
            "probability_direct": probabilities[listed, columns] * locus.directness.shares[listed],
            "probability_level": evidence.level[listed, columns],
            "p_value": p_from_log(evidence.edges.log_p[listed]),
            "unmeasured": ~self._gene_map.has_node[genes],
            "annotation": posterior.from_own_data[columns] < posterior.of_main_cause[columns] / 2,
            "hidden_factor": np.full(len(listed), evidence.shifted_factor is not Factor.NONE),
            "unplaced_target": ~(self._gene_map.is_placed | self._gene_map.is_trait)[
                self._gene_map.gene_of_node[nodes]
            ],
        }

    def causes(
        self, rows: Mapping[int, Sequence[int]], names: Sequence[str], edges: Collection[Pair], fdr: float
    ) -> pd.DataFrame:
        """Return the table for some `rows` among the targets of each locus, by its index.

        `names` are those of all the loci, and `edges` are the significant pairs.
        """
        if not rows:
            return CAUSES.frame([])
        table = _joined([self._cause_columns(index, own_rows, names[index]) for index, own_rows in rows.items()])
        # A gene near two of a target's loci keeps the likelier, as it does in edges.tsv.
        table["probability_level"] = table.groupby(["gene", "node"])["probability_level"].transform("max")
        table = table.sort_values(["probability", "gene", "node"], ascending=[False, True, True], kind="stable")
        table = table.drop_duplicates(["gene", "node"])
        if self._asked is not None:
            asked = pd.MultiIndex.from_arrays(list(self._as_gene_and_node(self._asked.pairs).T))
            table = table[pd.MultiIndex.from_frame(table[["gene", "node"]]).isin(asked)].copy()

        genes = table["gene"].to_numpy()
        targets = self._nodes.used[table["node"]]
        # An edge was shown to be direct with its mediators instrumented, which is the surer test.
        pairs = list(zip(table["source_node"].tolist(), table["node"].tolist(), strict=True))
        is_edge = np.array([pair in edges for pair in pairs], bool)
        as_edge = table["probability_level"].where(is_edge)
        table["probability_direct"] = np.fmax(table["probability_direct"], as_edge)
        q_values = clustered_q_values(table["probability"].to_numpy(), clusters=genes)

        if self._weighing.in_weak_layers:  # Those have taken part of each node's probability.
            as_pair = [self._weighing.probability.get(pair, 1) for pair in pairs]
            table["probability_layer"] = np.minimum(table["probability_layer"], as_pair)
        needed = np.fmax(_CLEAR_LAYER * table["probability"], _CLEAR_AMONG_LEVELS * table["probability_level"])
        has_layer = is_edge | (table["probability_layer"] >= needed)
        has_layer &= self._nodes.layers is not None
        source_rows = self._nodes.used[table["source_node"]]
        sources = np.where(has_layer, source_rows, genes)
        return CAUSES.frame(
            table.assign(
                source=self._ids[sources],
                target=self._ids[targets],
                source_label=self._labels[sources],
                target_label=self._labels[targets],
                gene="" if self._nodes.layers is None else self._ids[genes],
                layer=np.where(has_layer, self._nodes.table["layer"].to_numpy(object)[source_rows], ""),
                probability_layer=table["probability_layer"].where(has_layer),
                q_value=q_values,
                significant=q_values <= fdr,
                flags=_flag_cells(table),
            )
        )
